import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.stats import rankdata

from sklearn_threshold import ConfidenceSet, KinkThresholdRegressor, ThresholdRegressor
from sklearn_threshold.datasets import make_kink, make_threshold
from sklearn_threshold.inference import Bootstrap, GridBootstrap, LikelihoodRatio
from sklearn_threshold.inference._sets.pivots import argmax_tail

from .. import plain, zoo


def infer(X, y, options=None, groups=None, weights=None, **settings):
    model = ThresholdRegressor(threshold_variable=0, **(options or {}))
    return ConfidenceSet(model, **settings).fit(X, y, weights, groups)


@pytest.mark.parametrize(
    ("scale", "first", "second"),
    [
        ("global", [594, 1794], [19, 57]),
        ("none", [594, 1794], [16, 62]),
        ("kernel", [539, 4802], [14, 62]),
        ("quadratic", [533, 5119], [13, 71]),
        ("local", [539, 4802], [10, 98]),
        ("auto", [539, 4802], [10, 98]),
    ],
)
def test_growth(growth, scale, first, second):
    X, y = growth
    model = ThresholdRegressor(
        threshold_variable="gdp60", regressors=plain.GROWTH, trim=7
    )
    result = ConfidenceSet(model, method=LikelihoodRatio(scale)).fit(X, y)
    assert_array_equal(result.threshold_observed_bounds_, [first])
    assert result.threshold_bounds_[0, 1] == X["gdp60"][X["gdp60"] > first[1]].min()
    rich = X["gdp60"] > 863
    result.set_params(estimator__threshold_variable="literacy60").fit(X[rich], y[rich])
    assert_array_equal(result.threshold_observed_bounds_, [second])


@pytest.mark.parametrize("options", **plain.each(plain.OPTIONS))
@pytest.mark.parametrize("clustered", [False, True])
def test_local_scale_equals_its_formula(options, clustered):
    X, y, weights = plain.simulate(150, ties=True)
    groups = np.arange(150) // 5 if clustered else np.arange(150)
    settings = {"method": LikelihoodRatio("local")} if clustered else {}
    result = infer(X, y, options, groups if clustered else None, weights, **settings)
    roots, n = np.sqrt(weights), len(y)
    below = X[:, 0] <= result.estimator_.threshold_

    def columns(lower):
        return plain.design(X, [lower * 1.0, 1.0 - lower], **options).to_numpy()

    coef, residuals, ssr = plain.fit(columns(below), y, weights)
    effects = roots * ((columns(np.ones(n)) - columns(np.zeros(n))) @ coef)
    leverage = (np.linalg.qr(columns(below) * roots[:, None])[0] ** 2).sum(axis=1)
    distance = (rankdata(X[:, 0]) - 0.5 - below.sum()) / n
    kernel = np.maximum(1 - (distance / (2.344 * n**-0.2 / 12**0.5)) ** 2, 0)
    for end in (X[:, 0] == X[:, 0].min(), X[:, 0] == X[:, 0].max()):
        kernel[end] *= end.sum() == 1
    scores = np.sqrt(kernel) * effects * roots * residuals / (1 - leverage)
    a, b = (
        max(np.sum(scores[side] ** 2), np.sum(np.bincount(groups, scores * side) ** 2))
        / (ssr / n * kernel[side] @ effects[side] ** 2)
        for side in (below, ~below)
    )
    critical = brentq(
        lambda c: np.expm1(-c / 2 / a) * np.expm1(-c / 2 / b) - 0.95, 0, 1e3
    )
    profile = result.profiles_[0]
    assert profile.critical_value == pytest.approx(critical)
    assert_allclose(
        profile.statistic, n * (result.estimator_.criterion_ / ssr - 1), atol=1e-8
    )


@pytest.mark.parametrize("method", ["lr", "limit_law"])
@pytest.mark.parametrize(
    "options", [{}, {"max_candidates": 12}, {"location": "middle"}]
)
def test_pvalues_agree_with_the_set(method, options):
    X, y, _ = plain.simulate(effect=0.5)
    result = infer(X, y, options, method=method)
    pieces, values = result.threshold_set_[0], result.estimator_.candidates_
    for value in np.linspace(values[0], values[-1], 200)[1:-1]:
        inside = ((pieces[:, 0] <= value) & (value < pieces[:, 1])).any()
        assert inside == (result.threshold_pvalue(value) > 0.05)
    assert result.threshold_pvalue(result.estimator_.threshold_) == 1
    with pytest.raises(ValueError, match="range that was searched"):
        result.threshold_pvalue(99)


def test_a_coarse_grid_widens_the_set_on_both_sides():
    X, y, _ = plain.simulate(400, effect=5)
    result = infer(X, y, {"candidates": [-0.5, 0.0, 0.25, 0.6, 0.8]})
    assert_array_equal(result.threshold_bounds_, [[0.0, 0.6]])


@pytest.mark.filterwarnings("ignore:Smoothing blurs")  # the jump is ten deviations
@pytest.mark.parametrize(("name", "method"), zoo.PAIRS)
def test_every_method_allows_for_a_grid_that_misses_the_threshold(name, method):
    X, _ = zoo.data(600)
    step = 1 if name == "kink" else 1 / X["q"]
    y = 5 * np.maximum(X["q"], 0) * step + np.random.default_rng(1).normal(0, 0.5, 600)
    if name == "two thresholds":
        y += 5 * (X["q"] > 0.9)
    grid = [-1.0, -0.6, -0.17, 0.18, 0.45, 0.9]
    result = zoo.infer(name, X, y, method, candidates=grid)
    low, high = result.threshold_bounds_[0]
    assert low <= 0 < high
    assert result.threshold_pvalue(0) > 0.05


@pytest.mark.parametrize(
    "method", [GridBootstrap(199, n_grid=3), Bootstrap("wild", "lr", 199)]
)
def test_simulated_critical_values_do_not_collapse_on_a_coarse_grid(method):
    data = make_kink(500, effect=10, random_state=0)
    model = KinkThresholdRegressor(threshold_variable=0, candidates=[1.5, 2.0, 2.5])
    result = ConfidenceSet(model, method=method, random_state=0).fit(*data)
    # The chi-square quantile is 3.84; that of 199 draws has an error of 0.5.
    assert_allclose(result.profiles_[0].critical_value, 3.84, atol=1.5)


def test_coefficient_bounds_allow_for_the_splits_that_a_grid_skips():
    X, y, _ = plain.simulate(400, effect=5)
    coarse = infer(X, y, {"candidates": [-0.5, 0.0, 0.4, 0.8]}).coef_bounds_
    exact = infer(X, y, bonferroni=None).coef_bounds_
    assert (coarse[..., 0] <= exact[..., 0] + 1e-9).all()
    assert (coarse[..., 1] >= exact[..., 1] - 1e-9).all()


def test_default_set_covers():
    """Under the hardest errors of the benchmark coverage.default."""
    rng = np.random.default_rng(0)
    samples = (
        make_threshold(200, errors="regime", random_state=rng) for _ in range(1000)
    )
    bounds = np.array(
        [infer(*data, bonferroni=None).threshold_bounds_[0] for data in samples]
    )
    assert np.mean((bounds[:, 0] <= 2) & (bounds[:, 1] > 2)) > 0.93


def test_limit_law_quantiles():
    # Bai (1997) tabulates 7.687 and 11.033.
    assert_allclose([argmax_tail(7.687), argmax_tail(11.033)], [0.1, 0.05], atol=1e-4)


def test_limit_law_has_the_scale_of_the_theorem():
    X, y = make_threshold(40_000, effect=0.25, random_state=0)
    result = infer(X, y, {"regressors": [1]}, method="limit_law")
    expected = 2 * 11.033 / (40_000 * 0.25**2 / np.sqrt(2 * np.pi))
    # The jump is estimated to 4%, and enters squared.
    assert np.ptp(result.threshold_bounds_) == pytest.approx(expected, rel=0.25)


def test_a_negative_quadratic_scale_is_refused():
    X, y, _ = plain.simulate(200, effect=0.0)
    y = X[:, 0] ** 3 * y + 30 * (X[:, 0] > 0)
    with pytest.raises(ValueError, match="negative.*scale='local'"):
        infer(X, y, {"regressors": []}, method=LikelihoodRatio("quadratic"))
