"""Additive thresholds, against an exhaustive search and the estimators of one variable."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.model_selection import GridSearchCV

import sklearn_threshold as st
from sklearn_threshold import Jump, Kink

from .. import plain, zoo

pytestmark = plain.at_limits


def sample(n=300, seed=0, effect=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "x"])
    X["b"] += X.a / 2
    X["site"] = np.resize(["south", "north"], n)
    knots = np.where(X.site == "north", -0.3, 0.4)
    signal = (X.a > 0) * (1 + X.x) + 2 * np.maximum(X.b - knots, 0)
    return X, X.x + effect * signal + 0.4 * rng.normal(size=n)


def ssr(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    return np.sum((y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) ** 2)


def additive(*terms, regressors="x", **options):
    return st.AdditiveThresholdRegressor(
        terms=list(terms), regressors=regressors, **options
    )


@pytest.mark.parametrize("effect", [0, 0.5])
def test_two_jumps_equal_an_exhaustive_search(effect):
    X, y = sample(40, effect=effect)
    grids = (np.sort(X[name])[5:-6] for name in "ab")
    expected = min(
        ssr(y, X.x, X.a > a, (X.a > a) * X.x, X.b > b)
        for a, b in itertools.product(*grids)
    )
    fitted = additive(Jump("a", ["x"]), Jump("b")).fit(X, y)
    assert fitted.ssr_ == pytest.approx(expected)
    assert fitted.ssr_ == pytest.approx(np.sum((y - fitted.predict(X)) ** 2))


@pytest.mark.parametrize("shape", ["segmented", "flat_below", "flat_above"])
def test_a_kink_for_each_level_is_an_optimum(shape):
    X, y = sample(effect=1 if shape != "flat_above" else -1)
    X["b"] *= -1 if shape == "flat_above" else 1
    fitted = additive(Jump("a", "x"), Kink("b", shape, by="site")).fit(X, y)
    north, above = X.site == "north", X.a > fitted.thresholds_[0]
    ramp = np.minimum if shape == "flat_above" else np.maximum

    def criterion(knots):
        own = [
            ramp(X.b - k, 0) * rows
            for k, rows in zip(knots, (north, ~north), strict=True)
        ]
        own += [X.b, X.b * north] if shape == "segmented" else []
        return ssr(y, X.x, north, above, above * X.x, *own)

    assert fitted.ssr_ == pytest.approx(criterion(fitted.thresholds_[1:]))
    nearby = optimize.minimize(
        criterion, fitted.thresholds_[1:] + 0.05, method="Nelder-Mead"
    )
    assert fitted.ssr_ <= nearby.fun + 1e-7
    assert_array_equal(fitted.predict_regime(X)[:, 1] >= 0, north)


@pytest.mark.parametrize(
    ("term", "single"),
    [
        (
            Jump("a", ["x"]),
            st.ThresholdRegressor(threshold_variable="a", regressors="x"),
        ),
        (Kink("b"), st.KinkThresholdRegressor(threshold_variable="b", regressors="x")),
    ],
)
@plain.wavy
def test_one_term_is_the_ordinary_estimator(term, single):
    X, y = sample()
    weights, groups = 1.0 + np.arange(300) % 3, np.arange(300) // 5
    models = additive(term), single
    ours, theirs = (
        st.ConfidenceSet(m, random_state=0).fit(X, y, weights, groups) for m in models
    )
    assert_allclose(ours.threshold_bounds_, theirs.threshold_bounds_)
    assert_allclose(ours.coef_se_[0, 2], theirs.coef_se_[0, 2])
    ours, theirs = (st.threshold_test(m, X, y, n_resamples=19) for m in models)
    assert ours.statistic == pytest.approx(theirs.statistic)


@pytest.mark.parametrize("first", [Jump("a", "b"), Jump("a", "site"), Kink("b")])
def test_what_the_levels_span_gets_no_second_coefficient(first):
    X, y = sample()
    result = st.ConfidenceSet(additive(first, Kink("b", by="site")), method="lr")
    fitted = result.fit(X, y).estimator_
    cut, *knots = fitted.thresholds_
    north, south = 1.0 * (X.site == "north"), 1.0 * (X.site == "south")
    rest = [X.b * north, X.b * south, np.ones(300), X.x, south]
    rest += [
        np.maximum(X.b - k, 0) * rows
        for k, rows in zip(knots, (north, south), strict=True)
    ]

    def own(value):
        if isinstance(first, Kink):
            return [np.maximum(X.b - value, 0)]
        return [
            X.a > value,
            (X.a > value) * (X.b if first.regressors == "b" else south),
        ]

    slopes = np.linalg.lstsq(np.column_stack(rest + own(cut)), y, rcond=None)[0][:2]
    names = "b:site[north]", "b:site[south]"
    assert_allclose([fitted.changes_[name] for name in names], slopes)
    assert np.isfinite(result.parameter_se_[:-3]).all()
    assert fitted.ssr_ == pytest.approx(np.sum((y - fitted.predict(X)) ** 2))
    grid = np.sort(X[first.variable])[45:-46]
    assert fitted.ssr_ <= min(ssr(y, *rest, *own(value)) for value in grid) + 1e-7


def test_a_date_beside_kinks_that_are_compared():
    X, y = sample(600)
    X["a"] = pd.Timestamp("2000-01-01") + pd.to_timedelta((1000 * X.a).round(), "D")
    X.loc[0, "site"] = None
    model = additive(Jump("a", "x"), Kink("b", by="site"), missing="drop")
    result = pickle.loads(
        pickle.dumps(st.ConfidenceSet(model, random_state=0).fit(X, y))
    )
    assert abs(
        result.threshold_bounds_[0, 0] - np.datetime64("2000-01-01")
    ) < np.timedelta64(40, "D")
    assert result.threshold_pvalue(result.estimator_.thresholds_[0]) == 1
    gap = result.contrast({"threshold[2]": 1, "threshold[1]": -1})
    assert gap.pvalue < 0.01 and gap.estimate == pytest.approx(0.7, abs=4 * gap.se)
    test = st.threshold_test(model, X, y, n_resamples=99, random_state=0)
    assert test.pvalue == 0.01 and len(test.by_variable) == 2
    assert "given the other terms" in test.method
    assert "b:site[north]" in str(result.summary(test=test))
    assert "kink at the third threshold" in str(st.compare({"one": result}))
    assert np.isnan(result.predict(X)).sum() == 1
    st.plot.ProfileDisplay.from_confidence_set(result, threshold=1)
    st.plot.CoefficientDisplay.from_confidence_set(result)
    for kind in ("mean", "prediction"):
        assert np.isnan(result.predict_band(X, kind=kind)).sum() == 2
    assert result.marginal_effects(X, "x").n_rows.sum() == len(X) - 1
    with pytest.raises(ValueError, match="needs thresholds in one variable"):
        result.transform(X)


def test_many_rows_start_from_a_few():
    X, y = sample(45_000)
    fitted = additive(Jump("a", "x"), Kink("b", by="site")).fit(X, y)
    assert_allclose(fitted.thresholds_, [0, -0.3, 0.4], atol=0.03)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([], "terms must be a list"),
        (["a"], "terms must be a list"),
        ([Kink("b", "flat")], "shape must be one of"),
        ([Jump("A")], "Did you mean 'a'"),
        ([Kink("b", by="site")], r"'b:site\[west\]' is not identified.* 3 sample"),
    ],
)
def test_terms_that_get_an_error(terms, message):
    X, y = sample()
    X.loc[:2, "site"] = "west"
    with pytest.raises(ValueError, match=message):
        additive(*terms).fit(X, y)


def test_the_continuity_test_says_what_it_takes():
    with pytest.raises(ValueError, match="not valid for this estimator"):
        st.continuity_test(additive(Jump("a"), Kink("b")), *sample())


def test_a_terms_fields_are_nested_parameters():
    terms = [st.Jump("q"), st.Kink("v")]
    model = st.AdditiveThresholdRegressor(terms=terms, regressors=["w"])
    assert model.get_params()["terms__1__shape"] == "segmented"
    search = GridSearchCV(model, {"terms__0__trim": [0.2, 0.3]}, cv=2).fit(
        *zoo.data(60)
    )
    assert search.best_estimator_.terms[0].trim == search.best_params_["terms__0__trim"]
    model.set_params(terms__1__trim=5, terms__1=st.Jump("v"), missing="drop")
    assert model.terms == [st.Jump("q"), st.Jump("v", trim=5)]
    assert terms == [st.Jump("q"), st.Kink("v")]
    for name in ("terms__2__trim", "terms__0__shape"):
        with pytest.raises(ValueError, match=f"{name}.*terms__0__trim"):
            model.set_params(**{name: 1})


def test_weights_may_name_a_column():
    X, y = zoo.data(100)
    X, model = X.assign(weight=1.0 + np.arange(100) % 3), zoo.model("additive")
    named, given = (
        st.ConfidenceSet(model, random_state=0)
        .fit(X, y, sample_weight=each)
        .parameters_
        for each in ("weight", X["weight"])
    )
    np.testing.assert_allclose(named, given)
