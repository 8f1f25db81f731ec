"""The step in the fit at a threshold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_threshold as st

from .. import zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)


def data(n=200):
    rng = np.random.default_rng(3)
    X = pd.DataFrame({"q": rng.uniform(1, 9, n), "x": 3 + rng.normal(size=n)})
    X["kind"] = np.array(list("ab"))[np.arange(n) % 2]
    y = np.log(X["q"]) + (X["q"] > 4) * (2 + 0.5 * X["x"]) + 0.3 * rng.normal(size=n)
    return X, y


def step(model, X, at, weights=None):
    """The mean change in the predictions, as every row crosses the threshold."""
    below, above = (model.predict(X.assign(q=q)) for q in (at, at + 1e-10))
    return np.average(above - below, weights=weights)


@pytest.mark.parametrize(
    "regressors",
    [
        ["x"],
        ["q", "x", "kind"],
        "~ q + I(q**2) + x",
        "~ q * x + q:kind",
        "~ log(q + x) + center(q)",
        "~ bs(q, df=4)",
    ],
    ids=str,
)
@pytest.mark.parametrize("location", ["left", "middle"])
def test_it_is_the_step_in_the_predictions(regressors, location):
    X, y = data()
    weights = 1.0 + np.arange(len(y)) % 3
    model = st.ThresholdRegressor(
        threshold_variable="q",
        regressors=regressors,
        location=location,
        prediction="plain",
    )
    result = st.ConfidenceSet(model).fit(X, y, weights)
    fitted = result.estimator_
    jump = result.jump()
    assert jump.estimate == pytest.approx(step(fitted, X, fitted.threshold_, weights))
    assert jump.bounds[0] < jump.estimate < jump.bounds[1]
    assert np.isnan([jump.pvalue, jump.plain_pvalue]).all()
    at_row = result.jump(reference=X.iloc[7]).estimate
    assert at_row == pytest.approx(step(fitted, X.iloc[[7]], fitted.threshold_))
    assert pickle.loads(pickle.dumps(result)).jump().estimate == jump.estimate


def test_terms_follow_a_threshold_variable_that_is_derived():
    X, y = data()
    model = st.ThresholdRegressor(
        threshold_variable="~ log(q)", regressors=["q", "x"], prediction="plain"
    )
    result = st.ConfidenceSet(model).fit(X, y)
    fitted = result.estimator_
    at = X["q"][fitted.predict_regime(X) == 0].max()
    assert result.jump().estimate == pytest.approx(step(fitted, X, at))


def test_at_a_known_threshold_it_is_a_contrast():
    X, y = data()
    model = st.ThresholdRegressor(
        threshold_variable="q", regressors=["q", "x"], candidates=[2.0]
    )
    result = st.ConfidenceSet(model).fit(X, y)
    row = {"intercept": 1, "q": 2.0, "x": X["x"].mean()}
    weights = {f"{t}[{r}]": (2 * r - 1) * v for t, v in row.items() for r in (0, 1)}
    jump, contrast = result.jump(), result.contrast(weights)
    for name in ("estimate", "se", "bounds", "pvalue", "plain_pvalue"):
        assert_allclose(getattr(jump, name), getattr(contrast, name))


def test_the_origin_of_a_break_date_moves_nothing():
    years = np.arange(1980, 2020)
    noise = np.random.default_rng(0).normal(size=40)
    y = 0.5 * (years - 1980) + 5 * (years > 1999) + 0.5 * noise
    dates = pd.Timestamp("1980") + pd.to_timedelta(365 * (years - 1980), "D")
    model = st.ThresholdRegressor(threshold_variable="t", regressors="t")
    first, *others = (
        st.ConfidenceSet(model).fit(pd.DataFrame({"t": t}), y)
        for t in (years, years - 2000, dates)
    )
    for other in others:
        assert_allclose(other.jump().bounds, first.jump().bounds, rtol=1e-6)
    row = first.summary().to_frame().iloc[-1]
    assert (row["term"], row["estimate"]) == ("jump[0]", first.jump().estimate)
    assert 3 < row["lower"] < 5 < row["upper"] < 7
    assert "Jump at the threshold" in str(first.summary())
    assert "jump" not in str(first.summary(drop="jump[0]"))


def test_the_unexposed_need_no_slope_in_the_dose():
    rng = np.random.default_rng(0)
    dose = 1 + np.r_[np.zeros(100), rng.exponential(3, 100)]
    y = 2 * (dose > 1) + 0.3 * dose + 0.3 * rng.normal(size=200)
    jump = st.ConfidenceSet(st.ThresholdRegressor()).fit(dose[:, None], y).jump()
    assert jump.bounds[0] < 2 < jump.bounds[1] < 2.3


@pytest.mark.parametrize(
    "name",
    [
        "two thresholds",
        "smoothed",
        "iv",
        "control",
        "bayes",
        "panel",
        "logistic",
        "cox",
        "dynamic",
    ],
)
def test_every_jump_model_has_one(name):
    X, y = zoo.labelled_data(name=name)
    result = st.ConfidenceSet(zoo.model(name), random_state=0).fit(X, y)
    fitted = result.estimator_
    means = X.assign(kind=0).mean().to_numpy()[: fitted.coef_.shape[1]]
    for j in range(fitted.n_thresholds_):
        expected = np.diff(fitted.coef_ @ means + fitted.intercept_)[j]
        jump = result.jump(threshold=j)
        assert jump.estimate == pytest.approx(expected)
        assert jump.bounds[0] < jump.estimate < jump.bounds[1]
        assert f"jump[{j}]" in result.summary().to_frame()["term"].tolist()


def test_an_additive_model_and_an_index_have_one():
    X, y = zoo.labelled_data()
    result = st.ConfidenceSet(zoo.model("additive"), random_state=0).fit(X, y)
    expected = result.contrast({"jump[0]": 1, "jump[0]:x": X["x"].mean()})
    assert result.jump().estimate == pytest.approx(expected.estimate)
    with pytest.raises(
        ValueError, match="at threshold 1, since a kink's fit is continuous"
    ):
        result.jump(threshold=1)
    model = zoo.model("smoothed", regressors=["q"], index_variables=["w"])
    method = st.inference.Wald()
    result = st.ConfidenceSet(model, method=method).fit(X, y)
    mean = X["w"].mean()

    def jump(p):
        q = p["threshold[0]"] - p["index[w]"] * mean
        return p["intercept[1]"] - p["intercept[0]"] + (p["q[1]"] - p["q[0]"]) * q

    assert_allclose(result.jump().bounds, result.contrast(jump).bounds, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (zoo.model("kink"), "continuous"),
        (zoo.model("dynamic", shape="segmented", regressors=["q", "x"]), "continuous"),
        (zoo.model("transition"), "regimes blend"),
        (zoo.model("least squares", n_thresholds=0), "no threshold"),
    ],
)
def test_models_without_a_jump_say_why(model, reason):
    result = st.ConfidenceSet(model).fit(*zoo.labelled_data())
    with pytest.raises(ValueError, match=reason):
        result.jump()
    assert "Jump at" not in str(result.summary())


def test_a_change_of_level_is_not_printed_twice():
    X, y = zoo.data(name="cox")
    for regressors in (["x"], []):
        result = st.ConfidenceSet(zoo.model("cox", regressors=regressors)).fit(X, y)
        terms = result.summary().to_frame()["term"].tolist()
        assert terms.count("intercept") == 1
        assert ("jump[0]" in terms) == bool(regressors)
