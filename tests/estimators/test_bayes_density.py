import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from sklearn_threshold import BayesThresholdRegressor, ConfidenceSet, threshold_test
from sklearn_threshold._kernels import gibbs
from sklearn_threshold.datasets import make_variance_threshold
from sklearn_threshold.estimators._bayes.density import Density
from sklearn_threshold.inference import LimitLaw, Subsampling

from .. import plain

SKEWED = stats.gumbel_r()
short_chains = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SamplingWarning"
)


def model(errors, **options):
    options = {"threshold_variable": 0, "regressors": [1]} | options
    return BayesThresholdRegressor(errors=errors, **options)


def simulate(n=120, law=SKEWED, jump=2.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    errors = law.rvs(n, random_state=rng) - law.mean()
    return X, X[:, 1] + jump * (X[:, 0] > 0) + errors


@pytest.mark.parametrize(
    "law", [stats.t(3), stats.laplace(2, 1e-4), stats.skewnorm(6), SKEWED]
)
def test_the_table_equals_scipy(law):
    density, points = Density.of(law), law.ppf(np.linspace(1e-4, 1 - 1e-4, 999))
    assert_allclose(density.at(points - law.mean())[0], law.logpdf(points), atol=1e-4)
    draws = density.draw(np.random.default_rng(0), 20_000) + law.mean()
    assert stats.kstest(draws, law.cdf).statistic < 0.015
    far = density.at(law.std() * np.geomspace(10, 1e29, 50) * [[-1], [1]])[0]
    assert np.isfinite(far).all() and (np.diff(far) < 0).all()


@short_chains
@pytest.mark.parametrize(
    ("name", "law", "options"),
    [
        ("t", stats.t(4), {}),
        ("laplace", stats.laplace(), {"common": [2], "common_variance": True}),
        # The dummy is constant in small lower regimes, so it has a prior there. The tails
        # of the threshold's posterior are then thin and long, and take more draws.
        ("t", stats.t(4, 7), {"regressors": [1, 3], "n_draws": 16_000}),
    ],
)
def test_scipy_agrees_with_the_built_in_law(monkeypatch, name, law, options):
    X, y = simulate(law=stats.t(4), jump=1.5)
    X = np.column_stack([X, (X[:, 0] > -0.6) & (X[:, 2] > 0)])
    weights = 1.0 + np.arange(len(y)) % 3

    def results(errors):
        mle = model(errors, estimate="mle", max_candidates=8, **options)
        mle.set_params(n_draws=40)
        return mle.fit(X, y, weights), ConfidenceSet(model(errors, **options)).fit(
            X, y, weights
        )

    known_mle, known = results(name)
    for kernel in ("sample", "maximize"):
        monkeypatch.delattr(gibbs, kernel)
    mle, ours = results(law)
    assert ours.estimator_.diagnostics_["r_hat"] < 1.05
    assert mle.threshold_ == known_mle.threshold_
    assert_allclose(mle.criterion_, known_mle.criterion_, atol=0.1)
    gaps = np.cumsum(ours.estimator_.posterior_ - known.estimator_.posterior_)
    assert np.abs(gaps).max() < 0.04
    widths = np.diff(known.parameter_bounds_)
    assert (np.abs(ours.parameter_bounds_ - known.parameter_bounds_) < widths / 8).all()
    assert_allclose(
        ours.estimator_.predict(X, True), known.estimator_.predict(X, True), atol=0.1
    )


def test_a_skewed_posterior_equals_numerical_integration():
    X, y = make_variance_threshold(20, effect=0.3, random_state=0)
    fitted = model(SKEWED, regressors=[], trim=7, n_draws=20_000).fit(X, y)
    means, scales = np.meshgrid(np.linspace(-4, 4, 801), np.geomspace(0.02, 20, 150))
    errors = (y[:, None, None] - means) / scales + SKEWED.mean()
    each_row = SKEWED.logpdf(errors) - np.log(scales)
    sides = [(X[:, 0] <= g, X[:, 0] > g) for g in fitted.candidates_]
    logs = np.array([[each_row[side].sum(axis=0) for side in pair] for pair in sides])
    q = np.sort(X[:, 0])
    gaps = np.diff(q)[q.searchsorted(fitted.candidates_)]
    masses = special.softmax(special.logsumexp(logs, (2, 3)).sum(axis=1) + np.log(gaps))
    assert_allclose(fitted.posterior_, masses, atol=0.02)
    given = (special.softmax(logs, (2, 3)) * means).sum(axis=(2, 3))
    assert_allclose(fitted.intercept_, masses @ given, atol=0.01)


@short_chains
def test_a_skewed_likelihood_equals_a_plain_search():
    X, y = simulate()
    fitted = model(SKEWED, estimate="mle", candidates=[0.0], n_draws=40).fit(X, y)
    least = 0.0
    for regime, side in enumerate((X[:, 0] <= 0, X[:, 0] > 0)):

        def depth(p, x=X[side, 1], y=y[side]):
            errors = (y - p[0] - p[1] * x) / np.exp(p[2]) + SKEWED.mean()
            return -2 * (SKEWED.logpdf(errors) - p[2]).sum()

        found = optimize.minimize(depth, [2.0 * regime, 1.0, 0.0])
        ours = fitted.intercept_[regime], fitted.coef_[regime, 1]
        assert_allclose(ours, found.x[:2], atol=1e-3)
        least += found.fun
    assert fitted.criterion_[0] == pytest.approx(least, abs=1e-3)


@plain.at_limits
@short_chains
@pytest.mark.parametrize(
    "method", ["auto", "posterior", LimitLaw(n_resamples=199)], ids=str
)
def test_a_mirrored_law_mirrors_the_inference(method):
    X, y = simulate(200)
    right, left = (
        ConfidenceSet(model(law, n_draws=1000), method=method, random_state=0).fit(X, z)
        for law, z in ((SKEWED, y), (stats.gumbel_l(5, 1e3), -y))
    )
    assert_allclose(left.coef_bounds_, -right.coef_bounds_[..., ::-1], atol=0.1)
    assert_allclose(left.threshold_bounds_, right.threshold_bounds_, atol=0.1)
    restored = pickle.loads(pickle.dumps(right))
    assert_allclose(restored.predict(X), right.predict(X))


@plain.at_limits
@short_chains
def test_other_inference_takes_a_density():
    X, y = simulate(80, jump=4)
    estimator = model(SKEWED, n_draws=40, max_candidates=3, estimate=np.abs)
    for method, groups in (
        ("auto", np.arange(80) // 2),
        (Subsampling("parametric", 40, n_resamples=19), None),
    ):
        result = ConfidenceSet(estimator, method=method, random_state=0)
        assert np.isfinite(result.fit(X, y, groups=groups).coef_bounds_).all()
    test = threshold_test(estimator, X, y, n_resamples=19, random_state=0)
    assert "gumbel_r() errors" in str(test.summary())


@plain.at_limits
@short_chains
@pytest.mark.parametrize("law", [stats.t(4), SKEWED])
def test_hard_responses(law):
    X, y = simulate(60, jump=9)
    estimator = model(law, n_draws=200)
    fitted = estimator.fit(X, y).predict(X)
    assert_allclose(estimator.fit(X, 1e-20 * y).predict(X) * 1e20, fitted, atol=0.5)
    exact = X[:, 1] + 3 * (X[:, 0] > 0)
    assert_allclose(estimator.fit(X, exact).predict(X), exact, atol=1e-6)
    assert_allclose(estimator.fit(X, np.full(60, 2.0)).predict(X), 2)
    y[X[:, 0].argmin()] = -1e9
    assert np.isfinite(estimator.fit(X, y).predict(X)).all()
    if law is not SKEWED:
        assert_allclose(estimator.coef_[:, 1], 1, atol=0.7)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ("cauchy", "frozen continuous"),
        (stats.t, "frozen continuous"),
        (stats.poisson(2), "frozen continuous"),
        (stats.t(-1), "not one valid"),
        (stats.t([3, 4]), "not one valid"),
        (stats.lognorm(1), "whole line"),
        (stats.dgamma(0.5), "zero, infinite or undefined"),
    ],
)
def test_bad_laws(errors, message):
    with pytest.raises(ValueError, match=message):
        model(errors).fit(*simulate())


@short_chains
def test_no_spread_without_a_variance():
    X, y = simulate()
    with pytest.raises(ValueError, match=r"errors=cauchy\(\) has none\."):
        model(stats.cauchy(), n_draws=40).fit(X, y).predict(X, return_std=True)
