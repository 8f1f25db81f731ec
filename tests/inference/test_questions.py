"""Joint tests, functions of the parameters, marginal effects and prediction bands."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.compose import TransformedTargetRegressor

import sklearn_threshold as st
from sklearn_threshold.estimators._shared.fitted import LOGIT
from sklearn_threshold.inference import Bootstrap
from sklearn_threshold.inference._sets import band
from sklearn_threshold.inference._sets.draws import draw_bounds
from sklearn_threshold.inference._sets.spread import Spread
from sklearn_threshold.inference._sets.switching import switching_of

from .. import zoo
from ..reference import snapshot

FORMULA = "~ x + I(x**2) + np.log(w) + x:w + g"
CHANGE = {"x[1]": 1, "x[0]": -1}


class Logit(st.ThresholdRegressor):
    """Least squares behind a link, which is all that the questions see of a GLM."""

    def _fitted(self):
        return replace(super()._fitted(), link=LOGIT)


def sample(n=300, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"q": rng.normal(size=n), "x": rng.normal(size=n)})
    X = X.assign(w=rng.lognormal(size=n), g=rng.choice(list("abc"), n))
    y = X.x + 0.3 * X.x**2 + np.log(X.w) + (X.g == "b") + (X.q > 0) * (1 + X.x)
    return X, y + rng.normal(size=n)


def infer(X, y, regressors=FORMULA, kind=st.ThresholdRegressor, roles=None, **options):
    roles = {"threshold_variable": "q", "regressors": regressors} | (roles or {})
    return st.ConfidenceSet(kind(**roles), random_state=0, **options).fit(X, y)


@pytest.fixture(scope="module")
def plain():
    """A result without the union, and statsmodels' fit of the upper regime."""
    X, y = sample()
    result = infer(X, y, bonferroni=None)
    upper = X.assign(y=y)[X.q > result.estimator_.threshold_]
    return result, X, upper, smf.ols("y" + FORMULA, upper).fit(cov_type="HC0")


@pytest.fixture(scope="module")
def default():
    X, y = sample()
    return infer(X, y), X


@pytest.mark.parametrize("clustered", [False, True])
def test_joint_test_equals_statsmodels(clustered):
    X, y = sample()
    groups = np.arange(len(y)) % 30 if clustered else None
    model = st.ThresholdRegressor(threshold_variable="q", regressors=["x", "w"])
    result = st.ConfidenceSet(model, bonferroni=None).fit(X, y, groups=groups)
    data = X.assign(y=y, d=1.0 * (X.q > result.estimator_.threshold_))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    fit = smf.ols("y ~ d * (x + w)", data).fit(
        **options if clustered else {"cov_type": "HC0"}
    )
    theirs = fit.wald_test("d:x = 1, d:w = 0, x = 1", use_f=False, scalar=True)
    ours = result.wald_test([CHANGE, {"w[1]": 1, "w[0]": -1}, "x[0]"], [1, 0, 1])
    assert_allclose(
        [ours.statistic, ours.pvalue, ours.plain_pvalue, ours.df],
        [theirs.statistic, theirs.pvalue, theirs.pvalue, 3],
    )


def test_delta_method_equals_statsmodels(plain):
    from statsmodels.stats._delta_method import NonlinearDeltaCov

    result, _, _, fit = plain
    a, b = map(list(fit.params.index).index, ["x", "I(x ** 2)"])
    theirs = NonlinearDeltaCov(
        lambda p: np.array([p[a] / (1 - p[b])]),
        fit.params.values,
        fit.cov_params().values,
    )
    ours = result.contrast(lambda p: p["x[1]"] / (1 - p["I(x ** 2)[1]"]), value=2)
    assert_allclose(ours.se, theirs.se_vectorized()[0])
    assert_allclose(ours.bounds, theirs.conf_int()[0])
    assert_allclose(ours.pvalue, 2 * stats.norm.sf(abs(ours.estimate - 2) / ours.se))


def test_marginal_effects_equal_statsmodels(plain):
    result, X, upper, fit = plain
    effects = result.marginal_effects(X).xs(1, level="regime")
    weights = {
        "x": {"x": 1, "I(x ** 2)": 2 * upper.x.mean(), "x:w": upper.w.mean()},
        "w": {"np.log(w)": (1 / upper.w).mean(), "x:w": upper.x.mean()},
        "g[T.b]": {"g[T.b]": 1},
        "g[T.c]": {"g[T.c]": 1},
    }
    assert list(effects.index) == list(weights)
    rows = pd.DataFrame(weights.values(), columns=fit.params.index).fillna(0.0)
    theirs = fit.t_test(rows.to_numpy()).summary_frame().iloc[:, [0, 1, 4, 5, 3]]
    assert_allclose(effects.iloc[:, :5], theirs, rtol=1e-6, atol=1e-12)
    assert (effects.n_rows == len(upper)).all()


def test_effects_through_a_link_equal_statsmodels():
    X, y = sample()
    result = infer(X, y, ["x", "w", "g"], Logit, bonferroni=None)
    upper = X.assign(y=y, b=X.g == "b", c=X.g == "c")[
        X.q > result.estimator_.threshold_
    ]
    upper = upper.astype({"b": float, "c": float})
    squares = smf.ols("y ~ x + w + b + c", upper).fit(cov_type="HC0")
    logit = smf.logit("I(1.0 * (y > 1)) ~ x + w + b + c", upper).fit(disp=0)._results
    logit.params, logit.cov_params = (
        squares.params.values,
        lambda: squares.cov_params().values,
    )
    theirs, ours = logit.get_margeff(), result.marginal_effects(X).xs(1, level="regime")
    assert_allclose(ours.estimate[:2], theirs.margeff[:2], rtol=1e-6)
    assert_allclose(ours.se[:2], theirs.margeff_se[:2], rtol=1e-6)

    def rise(p):
        rest = (
            p["intercept[1]"] + p["x[1]"] * upper.x.values + p["w[1]"] * upper.w.values
        )
        return np.mean(special.expit(rest + p["g[T.b][1]"]) - special.expit(rest))

    by_hand = result.contrast(rise)
    assert_allclose(ours.loc["g[T.b]"][:2], [by_hand.estimate, by_hand.se], rtol=1e-6)


@pytest.mark.parametrize("kind", [st.ThresholdRegressor, Logit])
@pytest.mark.parametrize(
    "formula", ["~ x * g + I(w * (g == 'c'))", "~ w + C(g, Sum) + C(g, Sum):x"]
)
def test_the_effect_of_a_level_is_the_change_of_the_predictions(kind, formula):
    X, y = sample()
    result = infer(X, y, formula, kind, bonferroni=None)
    effects, regimes = (
        result.marginal_effects(X, "g"),
        result.estimator_.predict_regime(X),
    )
    at = {level: result.predict(X.assign(g=level)) for level in "abc"}
    expected = [
        (at[level] - at["a"])[regimes == r].mean() for level in "bc" for r in (0, 1)
    ]
    assert_allclose(effects.estimate, expected, rtol=1e-8)


def test_a_band_does_not_depend_on_which_rows_go_together(monkeypatch):
    X, y = sample()
    model = st.BayesThresholdRegressor(threshold_variable="q", regressors=["x"])
    result = st.ConfidenceSet(model).fit(X, y)
    monkeypatch.setattr(band, "_CHUNK_CELLS", 1)
    chunked = result.predict_band(X)
    monkeypatch.setattr(Spread, "merged", lambda spread: spread)
    whole = result._results.distribution.bounds(
        switching_of(result._results).function(
            result.estimator_._fitted().read(X), slice(None)
        ),
        0.95,
    )
    assert_allclose(chunked, whole, atol=1e-7)


def test_bounds_of_draws_are_quantiles_of_those_that_are_numbers():
    draws = np.random.default_rng(0).normal(size=(57, 4))
    draws[::3, 1] = draws[1:, 2] = draws[:, 3] = np.nan
    bounds = draw_bounds(draws, np.zeros(4), 0.9, "equal_tailed", "quantiles")
    assert_allclose(bounds[:3], np.nanquantile(draws[:, :3], [0.05, 0.95], axis=0).T)
    assert np.isnan(bounds[3]).all()


def test_a_link_bends_the_band_and_has_no_prediction_band(default):
    linear, X = default
    result = infer(*sample(), kind=Logit)
    assert_allclose(result.predict(X), special.expit(linear.predict(X)))
    assert_allclose(result.predict_band(X), special.expit(linear.predict_band(X)))
    with pytest.raises(ValueError, match="Logit is not. Use kind='mean'"):
        result.predict_band(X, kind="prediction")


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, None) for name in zoo.MODELS),
        ("least squares", "wild"),
        ("smoothed", "sharp"),
        ("bayes", "tempered"),
    ],
)
def test_every_estimator_answers_as_its_coefficients_do(name, method):
    X, y = zoo.data(120)
    result = zoo.infer(name, X, y, method)
    slope, other = ("w", "x") if name == "kink" else ("w[1]", "x[1]")
    linear, function = (
        result.contrast({slope: 1}, 0.9),
        result.contrast(lambda p: p[slope], 0.9),
    )
    assert_allclose(
        [*function.bounds, function.pvalue], [*linear.bounds, linear.pvalue], 1e-6
    )
    assert result.wald_test([slope], 0.9).pvalue == linear.pvalue
    if name != "transition":  # whose rows have a share of both regimes
        assert_allclose(result.marginal_effects(X).loc[("w", 1)][2:4], linear.bounds)
    estimates = np.array([linear.estimate, result.contrast({other: 1}).estimate])
    assert result.wald_test([slope, other], estimates).pvalue > 0.5
    assert result.wald_test([slope, other], estimates + 5).pvalue <= 0.05
    assert_allclose(result.predict(X), result.estimator_.predict(X))
    mean, band = result.predict_band(X), result.predict_band(X, kind="prediction")
    assert (band[:, 0] <= mean[:, 0]).all() and (band[:, 1] >= mean[:, 1]).all()
    assert ((band[:, 0] <= y) & (y <= band[:, 1])).mean() > 0.93


def test_a_pvalue_agrees_with_the_bounds(default):
    result, _ = default

    def ratio(p):
        return p["x[1]"] / p["x[0]"]

    for bound in result.contrast(ratio).bounds:
        assert result.contrast(ratio, bound).pvalue == pytest.approx(0.05)


def test_a_joint_test_depends_on_the_hypothesis_alone(default):
    result, _ = default
    one = result.wald_test(["x[0]", "x[1]"], [1.2, 1.7])
    other = result.wald_test(
        [{"x[0]": 1e6}, lambda p: p["x[1]"] - p["x[0]"]], [1.2e6, 0.5]
    )
    assert_allclose([one.statistic, one.pvalue], [other.statistic, other.pvalue], 1e-6)
    assert one.pvalue > one.plain_pvalue


def test_draws_outside_a_functions_domain_are_left_out():
    result = infer(*sample(), ["x"], method=Bootstrap("wild", n_resamples=39))
    edge = result.contrast({"x[0]": 1}).estimate - 0.05
    assert np.isfinite(result.contrast(lambda p: np.log(p["x[0]"] - edge)).bounds).all()


def test_effects_of_steps_truth_values_dates_and_missing_rows():
    X, y = sample()
    days = pd.to_timedelta(np.arange(len(y)), "D")
    X = X.assign(on=X.w > 1, day=pd.Timestamp("2020-01-01") + days, k=X.x.round())
    X.loc[:4, "x"] = np.nan
    formula = "~ x + on + on:x + day + I(w > 2) + k + I(k > 0)"
    result = infer(X, y, formula, roles={"missing": "drop"})
    effects, model = result.marginal_effects(X), result.estimator_
    assert list(effects.index.unique("column")) == ["x", "on[T.True]", "day", "k"]
    lower = X.dropna()[lambda rows: rows.q <= model.threshold_]
    rises = [
        model.predict(lower.assign(x=lower.x + 1)) - model.predict(lower),
        model.predict(lower.assign(on=True)) - model.predict(lower.assign(on=False)),
        model.predict(lower.assign(day=lower.day + days[1])) - model.predict(lower),
        model.predict(lower.assign(k=lower.k - 1 + 0.5)) * -2
        + model.predict(lower) * 2,
    ]
    assert_allclose(
        effects.xs(0, level="regime").estimate, np.mean(rises, axis=1), 1e-6
    )
    assert np.isnan(result.predict_band(X, kind="prediction")).any(axis=1).sum() == 5
    assert len(result.marginal_effects(X.iloc[[7]], "x")) == 1
    with pytest.raises(ValueError, match="'w', which has no marginal effect"):
        result.marginal_effects(X, "w")


def test_prediction_band_follows_skewed_noise_of_changing_size():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (24_000, 2)), columns=["q", "x"])
    y = X.x + 3 * (X.q > 0) + np.exp(X.x) * (rng.exponential(size=len(X)) - 1)
    low, high = infer(X[:4000], y[:4000], ["x"]).predict_band(X, kind="prediction").T
    for rows in (X.x < -0.5, X.x > 0.5):
        assert 0.93 < ((low <= y) & (y <= high))[rows].mean() < 0.985
    width = np.diff(stats.expon.ppf([0.025, 0.975])) * np.exp(X.x.values)
    assert np.median((high - low) / width) == pytest.approx(1, abs=0.1)


def test_predictions_are_in_the_units_of_a_transformed_target(default):
    inner, X = default
    model = TransformedTargetRegressor(
        inner.estimator, func=np.log, inverse_func=np.exp
    )
    result = st.ConfidenceSet(model).fit(X, np.exp(sample()[1]))
    assert_allclose(result.predict(X), result.estimator_.predict(X))
    band = inner.predict_band(X, kind="prediction")
    assert_allclose(result.predict_band(X, kind="prediction"), np.exp(band))


def test_an_unseen_level_has_no_prediction_band():
    X, y = sample()
    result = infer(X, y, ["x"], roles={"absorb": "g"})
    with pytest.raises(ValueError, match="level of 'g' that fit did not see"):
        result.predict_band(X.assign(g="z"), kind="prediction")
    X = X.assign(firm=X.index // 5, year=X.index % 5)
    roles = {"entity": "firm", "time": "year", "time_effects": True}
    panel = infer(X, y, ["x"], st.PanelThresholdRegressor, roles)
    with pytest.raises(ValueError, match="60 row.* level of 'year'"):
        panel.predict_band(X.assign(year=X.year + 1), kind="prediction")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r, X: r.contrast(lambda p: p["X[1]"]), r"Did you mean 'x\[1\]'"),
        (lambda r, X: r.wald_test(["x[0]", "X[1]"]), r"Did you mean 'x\[1\]'"),
        (lambda r, X: r.contrast(lambda p: p["threshold[0]"]), "threshold_pvalue"),
        (lambda r, X: r.contrast(lambda p: [p["x[0]"]]), "one finite number"),
        (lambda r, X: r.contrast(lambda p: p["x[0]"] / 0), "one finite number"),
        (lambda r, X: r.contrast(lambda p: 1.0), "no slope"),
        (lambda r, X: r.contrast(CHANGE, "1"), "value must be a finite number"),
        (lambda r, X: r.wald_test([]), "weights must be a list"),
        (lambda r, X: r.wald_test(["x[0]"], [0, 1]), "each of the 1 restriction"),
        (lambda r, X: r.wald_test(["x[0]", "x[1]", CHANGE]), "Only 2 of the 3"),
        (lambda r, X: r.marginal_effects(X, "q"), "no marginal effect"),
        (lambda r, X: r.marginal_effects(X, "X"), "Did you mean 'x'"),
        (lambda r, X: r.predict_band(X, kind="obs"), "kind must be one of"),
        (
            lambda r, X: r.predict_band(X, kind="prediction", reference=X[:1]),
            "reference needs kind='mean'",
        ),
    ],
)
def test_bad_questions(default, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(*default)


def test_stored_results_answer_or_ask_for_a_refit(default):
    X = snapshot.data()[0].drop(columns="t")
    records = snapshot.load("format_1")[1].values()
    stored = [old for old, _ in records if isinstance(old, st.ConfidenceSet)]
    assert len(stored) > 10
    for old in stored:
        assert 0 <= old.wald_test(old.parameter_names_[1:3]).pvalue <= 1
        assert np.isfinite(old.marginal_effects(X, "w").to_numpy()).all()
        assert_array_equal(old.predict(X), old.estimator_.predict(X))
        with pytest.raises(ValueError, match="Fit it again"):
            old.predict_band(X, kind="prediction")
    result, X = default
    assert_array_equal(
        pickle.loads(pickle.dumps(result)).predict_band(X, kind="prediction"),
        result.predict_band(X, kind="prediction"),
    )
