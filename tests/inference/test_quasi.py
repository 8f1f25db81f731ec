"""Errors, sets and tests for few rows of counts."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import sklearn_threshold as st

DOSES = np.column_stack([np.arange(8.0), np.full(8, 500)])
SUCCESSES = np.array([25, 24, 26, 25, 60, 130, 240, 360])


def model(**options):
    roles = {"threshold_variable": 0, "regressors": [], "exposure": 1, "trim": 2}
    return st.GLMThresholdRegressor(**roles | {"shape": "segmented"} | options)


def rates(shape="segmented", n=24, extra=0.2):
    """Unsorted years with unequal populations."""
    rng = np.random.default_rng(0)
    q, sizes = rng.permutation(n) * 1.0, rng.lognormal(4, 1, n)
    change = 1.5 * (q > 11) if shape == "jump" else 0.3 * np.maximum(q - 11, 0)
    y = rng.poisson(sizes * np.exp(change + extra * rng.normal(size=n)))
    return np.column_stack([q, sizes]), y


def poisson(X, y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    return sm.GLM(y, design, sm.families.Poisson(), exposure=X[:, 1]).fit(tol=1e-12)


def williams(fit, gradients, n_jumps=0):
    """Return each row's variance, and the degrees of freedom, by whole matrices."""
    weighted = gradients * fit.mu[:, None] ** 0.5
    rest = np.eye(len(weighted)) - weighted @ np.linalg.pinv(weighted)
    excess = fit.pearson_chi2 - rest.trace() + n_jumps
    variances = 1 + fit.mu * max(excess, 0) / (fit.mu @ rest.diagonal())
    product = rest * variances
    return variances, product.trace() ** 2 / (product @ product).trace() - n_jumps


def test_doses_that_fit_too_well_keep_their_sampling_noise():
    estimator = model(family="binomial")
    result = st.ConfidenceSet(estimator).fit(DOSES, SUCCESSES)
    assert result.parameter_se_[1] == pytest.approx(0.092, abs=1e-3)
    assert_allclose(result.parameter_bounds_[-1], [2.37, 3.69], atol=0.015)
    assert "quasi-likelihood" in str(result.summary())
    own = st.ConfidenceSet(estimator, cov_type="homoskedastic").fit(DOSES, SUCCESSES)
    assert_allclose(own.parameter_bounds_[-1], result.parameter_bounds_[-1])
    assert_allclose(own.parameter_se_, result.parameter_se_)
    test = st.threshold_test(estimator, DOSES, SUCCESSES, random_state=0)
    assert test.pvalue < 0.05 and "quasi-likelihood" in test.method


@pytest.mark.parametrize("shape", ["segmented", "jump"])
def test_errors_and_sets_are_those_of_whole_matrices(shape):
    X, y = rates(shape)
    result = st.ConfidenceSet(model(shape=shape), bonferroni=0.8).fit(X, y)
    result = pickle.loads(pickle.dumps(result))
    q, at, is_jump = X[:, 0], result.estimator_.threshold_, shape == "jump"

    def fitted(value):
        added = [q > value] if is_jump else [q, np.maximum(q - value, 0)]
        return poisson(X, y, *added)

    fit = fitted(at)
    gradients = fit.model.exog
    if not is_jump:
        gradients = np.column_stack([gradients, -fit.params[2] * (q > at)])
    variances, degrees = williams(fit, gradients, is_jump)
    bread = np.linalg.inv(gradients.T * fit.mu @ gradients)
    covariance = bread @ (gradients.T * fit.mu * variances) @ gradients @ bread
    assert variances.min() > 1
    assert_allclose(result.parameter_se_[0], covariance[0, 0] ** 0.5, rtol=1e-5)
    critical = result._results.threshold_sets[0].critical_value(0.95)
    if is_jump:
        # The set holds one split, so the union is one t interval.
        half = stats.t.ppf(0.975, degrees) * result.parameter_se_[0]
        assert_allclose(np.ptp(result.parameter_bounds_[0]), 2 * half, rtol=1e-5)
        rng, size = np.random.default_rng(0), 200_000
        draws = rng.chisquare(2, (2, size)).max(axis=0) / rng.chisquare(degrees, size)
        draws *= degrees * np.average(variances, weights=fit.mu)
        assert np.mean(draws <= critical) == pytest.approx(0.95, abs=0.002)
    else:
        ratio = covariance[-1, -1] / bread[-1, -1]
        assert_allclose(critical, ratio * 2 * stats.f.ppf(0.95, 2, degrees), rtol=1e-5)
        rises = [
            fitted(g).deviance - fit.deviance for g in result.parameter_bounds_[-1]
        ]
        assert_allclose(rises, critical, rtol=0.01)


@pytest.mark.parametrize("extra", [0.0, 0.2])
def test_the_test_takes_the_larger_pvalue(extra):
    X, y = rates(extra=extra)
    X[:, 1] *= np.exp(0.29 * np.maximum(X[:, 0] - 11, 0))
    q, null = X[:, 0], poisson(X, y, X[:, 0])
    base = np.linalg.qr(null.model.exog * null.mu[:, None] ** 0.5)[0]
    rest = np.eye(len(q)) - base @ base.T
    knots = model().fit(X, y).candidates_
    knots = knots[knots % 1 == 0]
    ramps = rest @ (np.maximum(q[:, None] - knots, 0) * null.mu[:, None] ** 0.5)
    ramps /= np.linalg.norm(ramps, axis=0)
    statistic = np.max((null.resid_pearson @ ramps) ** 2)
    plain = np.random.default_rng(0).normal(size=(20_000, len(q)))
    spread = plain * williams(null, null.model.exog)[0] ** 0.5 @ rest
    spread *= (null.pearson_chi2 / (spread**2).sum(axis=1, keepdims=True)) ** 0.5
    pvalues = [
        np.mean(((d @ ramps) ** 2).max(axis=1) >= statistic) for d in (plain, spread)
    ]
    for cov_type, expected in ("auto", max(pvalues)), ("homoskedastic", pvalues[0]):
        options = {"cov_type": cov_type, "n_resamples": 19_999, "random_state": 0}
        result = st.threshold_test(model(), X, y, **options)
        assert result.statistic == pytest.approx(statistic)
        assert result.pvalue == pytest.approx(expected, abs=0.015)


def test_auto_is_quasi_only_for_few_plain_counts():
    def kind(X, y, **given):
        result = st.ConfidenceSet(model(shape="jump")).fit(X, y, **given)
        return result._results.labels.errors.kind

    X, y = rates("jump")
    assert kind(X, y, sample_weight=np.full(24, 3)) == "quasi-likelihood"
    assert kind(X, y, sample_weight=X[:, 1]) == kind(X, y + 0.5) == "robust"
    assert kind(*rates("jump", 100)) == "robust"
    assert kind(X, y, groups=np.arange(24)) == "clustered"


@pytest.mark.parametrize(
    "estimator", [model(family="gamma"), st.ThresholdRegressor(regressors=[])]
)
@pytest.mark.parametrize("is_test", [False, True])
def test_quasi_needs_counts(estimator, is_test):
    with pytest.raises(ValueError, match="cov_type='quasi' needs whole counts"):
        if is_test:
            st.threshold_test(estimator, DOSES, SUCCESSES, cov_type="quasi")
        st.ConfidenceSet(estimator, cov_type="quasi").fit(DOSES, SUCCESSES)
