import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold.datasets import make_kink
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from sklearn_threshold.inference import Bootstrap, GridBootstrap, Wald

from .. import plain, zoo

SHAPES = ["segmented", "flat_below", "flat_above"]


def model(**options):
    return st.KinkThresholdRegressor(threshold_variable=0, **options)


def columns(X, knots, shape="segmented", fit_intercept=True):
    clip = np.minimum if shape == "flat_above" else np.maximum
    first = [np.ones(len(X))] * fit_intercept + [X[:, 0]] * (shape == "segmented")
    return np.column_stack([*first, X[:, 1:], clip(X[:, :1] - knots, 0)])


# A plateau needs an intercept.
LINES = [(s, c) for s in SHAPES for c in (True, False) if c or s != "flat_above"]


def simulate(n=60, decimals=9, effect=2.0):
    X, y = make_kink(n, effect=effect, errors="heteroskedastic", random_state=n)
    X[:, 0] = X[:, 0].round(decimals)
    return X, y - X[:, 0], np.random.default_rng(0).uniform(0.5, 2, n)


@pytest.mark.parametrize(("shape", "fit_intercept"), LINES)
@pytest.mark.parametrize(("n", "decimals"), [(30, 9), (61, 9), (62, 0), (63, 1)])
@plain.at_limits
def test_no_grid_beats_the_estimate(shape, fit_intercept, n, decimals):
    X, y, weights = simulate(n, decimals)
    fitted = model(trim=0.15, shape=shape, fit_intercept=fit_intercept).fit(
        X, y, weights
    )

    def ssr(knots):
        return [
            plain.fit(columns(X, g, shape, fit_intercept), y, weights)[2] for g in knots
        ]

    assert_allclose(fitted.criterion_, ssr(fitted.candidates_), rtol=1e-10)
    assert fitted.ssr_ <= min(ssr(np.linspace(*fitted.candidates_[[0, -1]], 400))) * (
        1 + 1e-12
    )
    residuals = plain.fit(
        columns(X, fitted.threshold_, shape, fit_intercept), y, weights
    )[1]
    assert_allclose(fitted.predict(X), y - residuals, atol=1e-10)
    ends = fitted.intercept_ + fitted.coef_[:, 0] * fitted.threshold_
    assert ends[0] == pytest.approx(ends[1], abs=1e-10)


def test_debt_and_growth(published):
    data = published("us_debt_growth")
    X, y = data[["debt", "gdp"]][:-1], data["gdp"][1:].to_numpy()
    fitted = model().fit(X, y)
    assert_allclose(
        [fitted.threshold_, fitted.ssr_], [43.860664, 3738.267286], atol=5e-7, rtol=0
    )
    assert_allclose(fitted.coef_[:, 0], [0.033427, -0.067265], atol=5e-7)
    assert model(candidates=np.arange(100, 701) / 10).fit(X, y).threshold_ == 43.8


@pytest.mark.parametrize("count", [1, 2])
def test_at_least_as_good_as_segmented(peers, count):
    data, results = peers
    fitted = model(regressors=["x"], n_thresholds=count).fit(data, data["bent"])
    assert fitted.ssr_ <= results.loc["segmented", count].ssr * (1 + 1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_several_kinks_and_bic(shape):
    X, noise = make_kink(300, effect=0, random_state=0)
    y = columns(X, [1.4, 2.6], shape)[:, -2:] @ [8, -12] + noise
    fitted = model(shape=shape, n_thresholds="bic", max_thresholds=3).fit(X, y)
    assert_allclose(fitted.thresholds_, [1.4, 2.6], atol=0.1)
    assert_allclose(
        fitted.predict(X),
        y - plain.fit(columns(X, fitted.thresholds_, shape), y)[1],
        atol=1e-9,
    )
    nearby = fitted.thresholds_ + np.random.default_rng(0).normal(size=(100, 2)) * 0.003
    assert fitted.ssr_ <= min(
        plain.fit(columns(X, knots, shape), y)[2] for knots in nearby
    )
    assert (
        st.sequential_test(fitted, X, y, significance=0.01, random_state=0).n_thresholds
        == 2
    )
    result = st.ConfidenceSet(fitted, method=GridBootstrap(99), random_state=0).fit(
        X, y
    )
    assert_allclose(result.threshold_bounds_, [[1.4, 1.4], [2.6, 2.6]], atol=0.2)


def test_the_range_may_end_between_observations():
    X, y, _ = simulate(200, 0, effect=8)
    assert model(search_range=(2.3, 2.7), trim=0.05).fit(X, y).threshold_ == 2.3


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("information", ["opg", "hessian"])
def test_errors_are_those_of_nonlinear_least_squares(shape, information):
    X, y, weights = simulate(200, 0, effect=0)
    # Between two values of q the criterion is smooth, and both kinds of information agree.
    y = y + X[:, 0] + columns(X, 2.4, shape)[:, -1] * 9
    result = st.ConfidenceSet(model(shape=shape), method=Wald(information)).fit(
        X, y, weights
    )
    knot = result.estimator_.threshold_
    linear = columns(X, knot, shape)
    coef, residuals, _ = plain.fit(linear, y, weights)
    reached = linear[:, -1] != 0
    gradients = np.column_stack([linear, -coef[-1] * reached]) * weights[:, None] ** 0.5
    bread = np.linalg.inv(gradients.T @ gradients)
    covariance = bread @ (gradients.T * weights * residuals**2) @ gradients @ bread
    assert result.parameter_se_[-1] == pytest.approx(covariance[-1, -1] ** 0.5)
    assert len(result.parameter_names_) == len(covariance)
    level = np.zeros(len(covariance))
    level[[0, -2, -1]] = 1, -knot, -coef[-1]
    regime = 0 if shape == "flat_above" else 1
    assert result.intercept_se_[regime] == pytest.approx(
        (level @ covariance @ level) ** 0.5
    )
    errors = (
        np.einsum("ij,jk,ik->i", gradients, covariance, gradients) ** 0.5 / weights**0.5
    )
    assert_allclose(
        np.diff(result.predict_band(X))[:, 0], 2 * 1.959964 * errors, rtol=1e-6
    )


def test_the_chi_square_set_ends_where_the_ratio_is_critical():
    X, y, _ = simulate(200, effect=4)
    result = st.ConfidenceSet(model(), method=st.inference.LikelihoodRatio("none")).fit(
        X, y
    )
    for end in result.threshold_bounds_[0]:
        ratio = 200 * (plain.fit(columns(X, end), y)[2] / result.estimator_.ssr_ - 1)
        assert ratio == pytest.approx(3.841, abs=0.02)
        assert result.threshold_pvalue(end) == pytest.approx(0.05)
    with pytest.raises(ValueError, match="not valid"):
        st.ConfidenceSet(model(), method="limit_law").fit(X, y)


@pytest.mark.parametrize(("shape", "fit_intercept"), LINES)
@plain.at_limits
def test_grid_draws_and_the_test_equal_numpy(shape, fit_intercept):
    X, y, weights = simulate(50, 1)
    fitted = model(shape=shape, fit_intercept=fit_intercept, max_candidates=9)
    _, problem, solution = zoo.refit(fitted, X, y, weights)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 50)
    ratio = problem.restricted_ratios(solution, 0, fitted.candidates_[[2]])(
        signs[problem.sample.order, None]
    )
    designs = [columns(X, g, shape, fit_intercept) for g in fitted.candidates_]
    drawn = y + (signs - 1) * plain.fit(designs[2], y, weights)[1]
    ssr = np.array([plain.fit(each, drawn, weights)[2] for each in designs])
    assert ratio[0, 0] == pytest.approx(50 * (ssr[2] / ssr.min() - 1), abs=1e-8)
    line = columns(X, 0, "segmented", fit_intercept)[:, :-1]
    errors = plain.fit(line, y, weights)[1]
    scores = np.array(
        [weights * errors * plain.fit(line, d[:, -1], weights)[1] for d in designs]
    )
    expected = (scores.sum(axis=1) ** 2 / (scores**2).sum(axis=1)).max()
    assert st.threshold_test(
        fitted, X, y, sample_weight=weights
    ).statistic == pytest.approx(expected)


def test_with_a_clear_kink_the_methods_agree():
    X, y, _ = simulate(1000, effect=5)
    methods = ["wald", "lr", "auto", Bootstrap(n_resamples=299)]
    results = [
        st.ConfidenceSet(model(), method=m, random_state=0).fit(X, y) for m in methods
    ]
    for result in results[1:]:
        assert_allclose(
            np.diff(result.parameter_bounds_),
            np.diff(results[0].parameter_bounds_),
            rtol=0.25,
        )
    assert "grid bootstrap" in str(results[2].summary())


@pytest.mark.parametrize(
    "kind",
    [
        st.KinkThresholdRegressor,
        st.ThresholdRegressor,
        st.SmoothedThresholdRegressor,
        st.IVThresholdRegressor,
    ],
)
def test_continuity_statistic(kind):
    X, y, weights = simulate(150)
    y = y + 3 * (X[:, 0] > 2)
    result = st.continuity_test(
        kind(threshold_variable=0), X, y, n_resamples=49, sample_weight=weights
    )
    jump = plain.profile(X, y, weights, common=[1])[1].min()
    assert result.statistic == pytest.approx(
        150 * (model().fit(X, y, weights).ssr_ / jump - 1)
    )
    assert "Continuity rejected" in str(result.summary())
    with pytest.warns(UnreliableInferenceWarning, match="too often"):
        wald = st.continuity_test(kind(threshold_variable=0), X, y, method="wald")
    assert 0 < wald.pvalue < 1e-4
    assert_array_equal(
        np.round(list(wald.critical_values.values()), 2), [2.71, 3.84, 6.63]
    )


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (st.BayesThresholdRegressor(), "not valid"),
        (model(n_thresholds=2), "n_thresholds=1"),
        (model(trim=50), "no admissible"),
    ],
)
def test_continuity_refusals(estimator, message):
    with pytest.raises(ValueError, match=message):
        st.continuity_test(estimator, *simulate()[:2])


@plain.wavy
def test_a_set_that_holds_no_observation_has_the_one_below_it():
    q = np.arange(60.0)
    y = np.maximum(q - 30.5, 0) + 0.01 * np.sin(7 * q)
    result = st.ConfidenceSet(st.KinkThresholdRegressor(), method="lr").fit(
        q[:, None], y
    )
    assert result.threshold_observed_bounds_.tolist() == [[30, 30]]


DOSES = np.repeat([0.0, 10, 20, 30, 40], 6)


def test_a_hockey_stick_in_the_first_gap():
    y = (
        1
        + 0.5 * np.maximum(DOSES - 6, 0)
        + 0.1 * np.random.default_rng(0).normal(size=30)
    )
    slope, level = np.polyfit(DOSES[6:], y[6:], 1)
    model = st.KinkThresholdRegressor(shape="flat_below")
    result = st.ConfidenceSet(model, random_state=0).fit(DOSES[:, None], y)
    assert result.estimator_.threshold_ == pytest.approx((y[:6].mean() - level) / slope)
    # The draws must resolve an error far smaller than a gap.
    wald = st.ConfidenceSet(model, method="wald").fit(DOSES[:, None], y)
    assert np.ptp(result.threshold_bounds_) > 0.9 * np.ptp(wald.threshold_bounds_)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_kink_that_the_doses_cannot_place_spans_its_gap(sign):
    y = np.maximum(DOSES - 6, 0) + 0.1 * np.random.default_rng(1).normal(size=30)
    result = st.ConfidenceSet(st.KinkThresholdRegressor(), random_state=0)
    low, high = sorted(sign * result.fit(sign * DOSES[:, None], y).threshold_bounds_[0])
    assert low == 0
    assert 10 <= high < 11


def test_four_kinks_on_a_wave_reach_the_global_optimum():
    q = np.linspace(0, 10, 100)
    y = np.sin(q * np.pi / 2) + 0.05 * np.random.default_rng(0).normal(size=100)
    knots = [3.3132, 4.9165, 7.0091, 9.0084]  # found by pwlf's differential evolution
    columns = np.column_stack([q**0, q, np.maximum(q[:, None] - knots, 0)])
    model = st.KinkThresholdRegressor(n_thresholds=4, trim=0.05).fit(q[:, None], y)
    assert model.ssr_ <= plain.fit(columns, y)[2]


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (0.1, 0), (1, 2000), (1, -4)])
def test_a_kink_that_may_lie_at_the_last_dose_has_no_bound_on_its_slope(unit, origin):
    doses = np.repeat(np.arange(5.0), 20)
    y = 3.0 * (doses == 4) + np.random.default_rng(0).normal(size=100)
    X = (origin + unit * doses)[:, None]
    result = st.ConfidenceSet(st.KinkThresholdRegressor(), random_state=0).fit(X, y)
    low, high = result.coef_bounds_[1, 0]
    assert 0 < low < high == np.inf
    # Any kink in the last gap gives the last dose its own mean.
    known = st.ConfidenceSet(st.KinkThresholdRegressor(candidates=X[60])).fit(X, y)
    np.testing.assert_allclose(
        result.predict_band(X[-1:]), known.predict_band(X[-1:]), rtol=0.02
    )


def test_a_kink_test_beside_effects_ignores_the_unit_of_the_doses():
    rng = np.random.default_rng(0)
    doses, firms = np.repeat(np.arange(5.0), 20), rng.integers(10, size=100)
    y, weights = rng.normal(size=100), rng.lognormal(size=100)
    model = st.KinkThresholdRegressor(threshold_variable=0, absorb=[1])
    statistics = [
        st.threshold_test(
            model, np.column_stack([q, firms]), y, sample_weight=weights, n_resamples=19
        ).statistic
        for q in (doses / unit - 1 for unit in range(1, 12))
    ]
    np.testing.assert_allclose(statistics, statistics[0], rtol=1e-5)


@pytest.mark.parametrize("through", [None, (0, 1.0)])
@pytest.mark.parametrize(
    "model", [st.GLMThresholdRegressor, st.QuantileThresholdRegressor]
)
def test_a_likelihoods_set_holds_all_of_the_last_gap_between_doses(model, through):
    X = np.repeat(np.arange(5.0), 30)[:, None]
    y = np.random.default_rng(0).gamma(4, np.exp(1.0 * (X[:, 0] == 4)))
    result = st.ConfidenceSet(model(shape="segmented", through=through)).fit(X, y)
    profile = result.profiles_[0]
    assert np.ptp(profile.statistic[profile.candidates >= 3]) < 1e-3
    assert result.threshold_bounds_[0, 1] == pytest.approx(4)
