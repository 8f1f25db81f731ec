import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_threshold as st
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from tests import zoo

DESIGN = {"sample_weight": "weight", "groups": "psu", "strata": "stratum"}


def survey(name=None):
    """Ten strata of three units, of which one stratum and one unit lie outside the domain."""
    X, y = zoo.data(300, name=name)
    rows = np.arange(300)
    weight = np.random.default_rng(1).lognormal(size=300) * (rows >= 40)
    return X.assign(stratum=rows // 30, psu=rows // 10 % 3, weight=weight), y


def plain_errors(columns, y, X, psu):
    weights = X.weight.to_numpy()
    bread = np.linalg.inv((columns.T * weights) @ columns)
    residuals = y - columns @ bread @ (columns.T * weights) @ y
    scores, meat = columns * (weights * residuals)[:, None], 0.0
    for stratum in X.stratum.unique():
        own = (X.stratum == stratum).to_numpy()
        totals = np.array([scores[own & (psu == j)].sum(axis=0) for j in set(psu[own])])
        meat += len(totals) * np.cov(totals.T)
    return np.sqrt(np.diag(bread @ meat @ bread))


@pytest.mark.parametrize("has_units", [True, False])
def test_errors_count_the_units_outside_a_subpopulation(has_units):
    X, y = survey()
    X.loc[40:49, "x"] = np.nan
    model = zoo.model(
        "least squares", regressors=["x"], candidates=[0.0], missing="drop"
    )
    result = st.ConfidenceSet(model).fit(
        X, y, **DESIGN | {"groups": "psu" if has_units else None}
    )
    X.loc[40:49, ["x", "weight"]] = 0.0
    below = (X.q <= 0).to_numpy()
    columns = np.column_stack([below, below * X.x, ~below, ~below * X.x]).astype(float)
    psu = X.psu.to_numpy() if has_units else np.arange(300)
    errors = np.column_stack([result.intercept_se_, result.coef_se_[:, 1]]).ravel()
    assert_allclose(errors, plain_errors(columns, y.to_numpy(), X, psu))
    degrees = (25 if has_units else 250) - 9
    assert result.diagnostics_["design_df"] == degrees
    half = np.ptp(result.intercept_bounds_, axis=1) / 2
    assert_allclose(half, stats.t.ppf(0.975, degrees) * result.intercept_se_)


def test_errors_are_those_of_svyglm(published):
    people = published("nhanes_2011")
    model = st.ThresholdClassifier(
        threshold_variable="Age",
        regressors=["BMI"],
        shape="segmented",
        candidates=[60],
        missing="drop",
    )
    weights = people.WTMEC2YR * (people.Age >= 20)
    result = st.ConfidenceSet(model).fit(
        people, people.Diabetes, weights, "SDMVPSU", "SDMVSTRA"
    )
    found = [
        result.contrast(each) for each in ({"Age[0]": 1}, {"Age[1]": 1, "Age[0]": -1})
    ]
    expected = [[0.0774431, 0.00677704], [-0.0601179, 0.00712879]]
    assert_allclose([[each.estimate, each.se] for each in found], expected, rtol=1e-6)
    assert result.diagnostics_["design_df"] == 17


def test_a_kinks_set_is_cut_by_the_f_law_of_the_design():
    X, y = survey()
    result = st.ConfidenceSet(zoo.model("kink")).fit(X, y, **DESIGN)
    law = result._results.threshold_sets[0].law
    assert_allclose(
        result.profiles_[0].critical_value, law.factor * 2 * stats.f.ppf(0.95, 2, 17)
    )
    assert "survey design (26 units in 9 strata)" in str(result.summary())


def test_tests_put_signs_on_units_within_strata():
    X, y = survey("logistic")
    model, options = zoo.model("logistic"), {"n_resamples": 99, "random_state": 0}
    nested = st.threshold_test(model, X, y, **DESIGN, **options)
    labelled = st.threshold_test(
        model, X, y, sample_weight=X.weight, groups=3 * X.stratum + X.psu, **options
    )
    assert_allclose(nested.null_distribution, labelled.null_distribution)


def test_a_report_follows_the_design_through_a_pipeline():
    X, y = survey()
    step = FunctionTransformer(lambda frame: frame[["q", "x", "w"]])
    report = st.analyze(
        make_pipeline(step, zoo.model("kink")), X, y, **DESIGN, random_state=0
    )
    alone = st.ConfidenceSet(zoo.model("kink")).fit(X, y, **DESIGN)
    assert_allclose(report.confidence_set.parameter_bounds_, alone.parameter_bounds_)
    assert not report.left_out and "survey design" in report.test.method
    assert "of stratum" in report.sensitivity.index[-1]


def test_a_lone_unit_warns():
    X, y = survey()
    X.loc[X.stratum == 5, "psu"] = 0
    with pytest.warns(
        UnreliableInferenceWarning, match="such as 5, have one sampling unit"
    ):
        st.ConfidenceSet(zoo.model("kink")).fit(X, y, **DESIGN)


@pytest.mark.parametrize(
    ("model", "options", "changes", "match"),
    [
        (
            "kink",
            {},
            {"strata": "gappy"},
            r"strata \('gappy'\) has 1 missing .* row 3\. .* Fill",
        ),
        ("kink", {}, {"groups": "gappy"}, r"groups \('gappy'\) has 1 missing"),
        ("kink", {}, {"groups": "stratum"}, "no degrees of freedom"),
        ("kink", {}, {"groups": ["psu", "id"]}, "first stage alone"),
        ("kink", {}, {"strata": "stratun"}, "'stratum'"),
        ("kink", {"cov_type": "robust"}, {}, "design gives the errors"),
        ("kink", {"method": "bootstrap"}, {}, "does not follow a survey"),
        ("smoothed", {}, {}, "has no sets for a survey"),
        ("iv", {}, {}, "has no sets for a survey"),
    ],
)
def test_a_broken_design_is_refused(model, options, changes, match):
    X, y = survey()
    X["gappy"] = X.stratum.mask(X.index == 3)
    with pytest.raises(ValueError, match=match):
        st.ConfidenceSet(zoo.model(model, missing="drop"), **options).fit(
            X, y, **DESIGN | changes
        )


def test_the_design_does_not_become_a_regressor():
    model = st.ThresholdRegressor(threshold_variable="q")
    with pytest.raises(ValueError, match="regressors=None takes every column"):
        st.ConfidenceSet(model).fit(*survey(), **DESIGN)


def test_skewed_scores_take_the_models_draws_too():
    X, y = survey("cox")
    options = {"n_resamples": 999, "random_state": 0, "sample_weight": "weight"}
    model, units = zoo.model("cox"), 3 * X.stratum + X.psu
    guarded, signs, own = (
        st.threshold_test(model, X, y, **options, **each).critical_values[0.1]
        for each in ({"groups": units}, {"groups": units, "cov_type": "cluster"}, {})
    )
    assert guarded > 0.9 * max(signs, own)
