"""The smoothed and the Bayes default, which correct their estimators' own intervals."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import sklearn_threshold as st
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from sklearn_threshold.inference import Bootstrap
from sklearn_threshold.inference._defaults import smoothing_corrected
from sklearn_threshold.inference._defaults.smoothing_corrected import SmoothingCorrected

from .test_agreement import check_contrasts, check_thresholds

pytestmark = pytest.mark.filterwarnings(
    "ignore:Smoothing blurs", "ignore::sklearn_threshold.exceptions.BandwidthWarning"
)
ROLES = {"threshold_variable": 0, "regressors": [1]}
ABSOLUTE = {"loss": "absolute_error", "max_candidates": 12}
INDEX = {"index_variables": [2]}


def data(n=200, jump=8.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, (X[:, 0] > 0) * (jump + X[:, 1]) + rng.normal(size=n)


def smoothed(method="auto", cov_type="auto", **options):
    model = st.SmoothedThresholdRegressor(**ROLES, **options)
    return st.ConfidenceSet(model, method=method, cov_type=cov_type, random_state=0)


def bayes(method="auto", cov_type="auto", **options):
    model = st.BayesThresholdRegressor(**{"n_draws": 400} | ROLES | options)
    return st.ConfidenceSet(model, method=method, cov_type=cov_type)


def holds(bounds, values):
    return (bounds[..., 0] <= values) & (values <= bounds[..., 1])


def contains(outer, inner):
    return holds(outer, inner.T).all()


@pytest.mark.parametrize("dependence", ["auto", "cluster", "hac"])
@pytest.mark.parametrize("count", [1, 2])
def test_sharp_is_least_squares_stretched_to_the_estimates(count, dependence):
    X, y = data()
    y += 6 * (X[:, 0] > 0.7) * (count - 1)
    groups = np.arange(200) // 5 if dependence == "cluster" else None
    ours = smoothed("sharp", dependence, n_thresholds=count).fit(X, y, groups=groups)
    model = st.ThresholdRegressor(n_thresholds=count, **ROLES)
    theirs = st.ConfidenceSet(model, cov_type=dependence).fit(X, y, groups=groups)
    low, high = theirs.parameter_bounds_.T
    expected = np.c_[
        np.minimum(low, ours.parameters_), np.maximum(high, ours.parameters_)
    ]
    q = np.sort(X[:, 0])
    gap_ends = q[q.searchsorted(ours.estimator_.thresholds_, "right")]
    expected[-count:, 1] = np.maximum(expected[-count:, 1], gap_ends)
    assert_allclose(ours.parameter_bounds_, expected)
    assert ours.draws_ is None


@pytest.mark.parametrize("options", [ABSOLUTE, INDEX])
def test_sharp_refuses_what_least_squares_does_not_estimate(options):
    with pytest.raises(ValueError, match="neither index_variables nor loss"):
        smoothed("sharp", **options).fit(*data(100))


@pytest.mark.parametrize(("jump", "count"), [(8, 1), (0.3, 1), (2, 2)])
def test_the_smoothed_default_is_sharp_with_errors_for_the_thresholds(jump, count):
    X, y = data()
    y -= (8 - jump) / 8 * (X[:, 0] > 0) * (8 + X[:, 1])
    default, sharp, wald = (
        smoothed(each, n_thresholds=count).fit(X, y)
        for each in ("auto", "sharp", "wald")
    )
    assert_array_equal(default.parameter_bounds_, sharp.parameter_bounds_)
    assert_allclose(default.coef_se_, sharp.coef_se_)
    ends = np.array([each.flat[[0, -1]] for each in default.threshold_set_])
    gaps = ends - default.parameters_[-count:, None]
    expected = np.maximum(abs(gaps).max(axis=1) / 1.959964, wald.parameter_se_[-count:])
    assert_allclose(default.parameter_se_[-count:], expected, rtol=1e-6)
    assert len(default.draws_) == 999
    assert_allclose(default.draws_.std(axis=0), default.parameter_se_, rtol=0.1)
    copy = pickle.loads(pickle.dumps(default))
    assert str(copy.summary()) == str(default.summary())


@pytest.mark.parametrize(
    ("options", "dependence"),
    [(ABSOLUTE, "cluster"), (INDEX, "hac"), (ABSOLUTE | {"candidates": [0.0]}, "auto")],
)
def test_without_a_sharp_set_the_default_still_escapes_the_bias(options, dependence):
    X, y = data(150, jump=100)
    groups = np.arange(150) // 3 if dependence == "cluster" else None
    result = smoothed(SmoothingCorrected(19), dependence, **options).fit(
        X, y, groups=groups
    )
    # The margin is two standard errors, so that this asks about bias and not about chance.
    assert holds(result.intercept_bounds_ + np.array([-0.2, 0.2]), [0, 100]).all()
    assert holds(result.parameter_bounds_, result.parameters_).all()
    if "candidates" not in options:
        check_thresholds(result, 0.95)
    check_contrasts(result, 0.95)


def test_large_data_are_not_refitted_999_times(monkeypatch):
    X, y = data(1500, jump=2)
    drawn = smoothed(Bootstrap(n_resamples=199)).fit(X, y)
    monkeypatch.setattr(smoothing_corrected, "BOOTSTRAP_REFIT_ROWS", 1000)
    # The way of an index or absolute loss, whose own refits are slow.
    monkeypatch.setattr(SmoothingCorrected, "_infer", SmoothingCorrected._from_draws)
    strong = smoothed().fit(X, y)
    assert "normal limit" in str(strong.summary())
    assert strong.draws_.shape == (999, 5)
    assert_allclose(strong.draws_.std(axis=0), strong.parameter_se_, rtol=0.1)
    assert_allclose(strong.parameter_se_, drawn.parameter_se_, rtol=0.3)
    weak = smoothed().fit(X[:200], X[:200, 2])
    assert weak.draws_.shape == (99, 5)


def test_the_tempered_posterior_equals_a_plain_one():
    rng = np.random.default_rng(0)
    q, x = np.sort(rng.normal(size=150)), rng.normal(size=150)
    y = x * (q > 0) + rng.standard_t(3, 150) * (0.5 + np.abs(x))
    result = bayes(trim=0.15).fit(np.c_[q, x], y)
    model, Z = result.estimator_, np.c_[np.ones(150), x]
    stops = q.searchsorted(model.candidates_, "right")

    def fits(stop):
        for rows in (slice(stop), slice(stop, None)):
            coef = np.linalg.lstsq(Z[rows], y[rows])[0]
            yield (
                coef,
                y[rows] - Z[rows] @ coef,
                (Z[rows] @ np.linalg.pinv(Z[rows])).diagonal(),
            )

    gaps = q[stops] - q[stops - 1]
    logs = np.log(model.posterior_ / gaps)
    coefs, residuals, leverages = zip(*fits(stops[logs.argmax()]), strict=True)
    squares = np.concatenate([e**2 / np.mean(e**2) for e in residuals])
    shares = (Z @ (coefs[1] - coefs[0])) ** 2
    tails = (np.mean(squares**2) - 1) / 2
    first = np.average(squares / (1 - np.concatenate(leverages)), weights=shares)
    first = max(first, tails**0.25)
    assert 1 < first < tails
    means = np.array([-75 * np.log(sum(e @ e for _, e, _ in fits(s))) for s in stops])
    masses = special.softmax(means / first + (logs - means) / tails + np.log(gaps))
    edges = np.append(q[stops - 1], q[stops[-1]])
    expected = np.interp([0.025, 0.975], np.append(0, masses.cumsum()), edges)
    assert_allclose(result.threshold_set_[0], [expected])


@pytest.mark.parametrize("errors", ["normal", "t", "laplace"])
def test_bayes_allows_for_noise_in_proportion_to_a_regressor(errors):
    X, _ = data(1000)
    y = X[:, 1] * (2 * (X[:, 0] > 0) + X[:, 2])
    options = {"errors": errors, "candidates": [0.0], "n_draws": 1000}
    default, plain = (
        bayes(each, **options).fit(X, y) for each in ("auto", "posterior")
    )
    assert_array_equal(default.draws_, plain.draws_)
    assert_array_equal(default.parameter_se_, plain.parameter_se_)
    assert contains(default.parameter_bounds_, plain.parameter_bounds_)
    # For least squares the slopes' errors are understated by the root of three.
    ratios = np.diff(default.coef_bounds_[:, 1]) / np.diff(plain.coef_bounds_[:, 1])
    assert_allclose(ratios, 3**0.5, rtol=0.3)


@pytest.mark.parametrize("dependence", ["cluster", "hac"])
def test_bayes_allows_for_dependent_rows(dependence):
    X, y = (each.repeat(4, axis=0) for each in data(100, jump=1))
    groups = np.arange(400) // 4 if dependence == "cluster" else None
    ours = bayes(cov_type=dependence).fit(X, y, groups=groups)
    theirs = st.ConfidenceSet(st.ThresholdRegressor(**ROLES), cov_type=dependence)
    assert contains(
        ours.threshold_bounds_, theirs.fit(X, y, groups=groups).threshold_bounds_
    )
    theirs.set_params(estimator__candidates=ours.estimator_.thresholds_)
    assert_allclose(ours.coef_se_, theirs.fit(X, y, groups=groups).coef_se_)
    assert "take the rows as independent" in str(ours.summary())
    check_thresholds(ours, 0.95)


def test_the_bayes_set_holds_the_whole_gap_of_a_discrete_variable():
    X, y = data()
    X[:, 0] = np.ceil(X[:, 0])
    assert_array_equal(bayes(estimate="mle").fit(X, y).threshold_bounds_, [[0, 1]])


def test_bayes_warns_of_skewed_errors_and_not_of_heavy_tails():
    X, _ = data(300)
    rng = np.random.default_rng(1)
    for _ in range(10):
        bayes().fit(X, 2 * (X[:, 0] > 0) + rng.standard_t(3, 300))
    with pytest.warns(UnreliableInferenceWarning, match="skewness of -"):
        bayes().fit(X, 2 * (X[:, 0] > 0) - rng.lognormal(size=300))
