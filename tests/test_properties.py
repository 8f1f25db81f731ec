import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as some
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_threshold import ThresholdRegressor

from . import plain, zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)
repeatable = settings(derandomize=True, deadline=None, database=None, max_examples=40)
# A smaller seed is no simpler, so there is nothing to shrink.
briefly = settings(repeatable, max_examples=3, phases=[Phase.generate])
seeds = some.integers(0, 2**32 - 1)


@some.composite
def problems(draw):
    """Small data with ties and dummies, and any options."""
    X, y, weights = plain.simulate(draw(some.integers(15, 50)), draw(seeds))
    X[:, 0] = X[:, 0].round(draw(some.sampled_from([0, 1, 8])))
    if draw(some.booleans()):
        X[:, 2] = (X[:, 0] > draw(some.floats(-1, 1))) & (X[:, 2] > -2)
    options = draw(some.sampled_from(list(plain.OPTIONS.values())))
    return X, y, weights, options | {"trim": draw(some.sampled_from([0.0, 0.15, 0.3]))}


def fit(X, y, weights, options):
    return ThresholdRegressor(threshold_variable=0, **options).fit(X, y, weights)


@repeatable
@given(problems())
def test_equals_brute_force(problem):
    X, y, weights, options = problem
    values, ssr = plain.profile(X, y, weights, **options)
    fitted = fit(*problem)
    assert_array_equal(fitted.candidates_, values)
    assert_allclose(fitted.criterion_, ssr, rtol=1e-8)


@repeatable
@given(problems(), some.sampled_from([np.exp, np.arctan, lambda q: q**3]))
def test_a_monotone_change_of_q_keeps_the_split(problem, change):
    X, y, weights, options = problem
    options = options | {
        "threshold_variable": 3,
        "regressors": options.get("regressors", [0, 1, 2]),
    }
    first, second = (
        ThresholdRegressor(**options).fit(np.column_stack([X, q]), y, weights)
        for q in (X[:, 0], change(X[:, 0]))
    )
    assert_allclose(second.thresholds_, change(first.thresholds_))
    assert_array_equal(second.coef_, first.coef_)


@repeatable
@given(problems(), seeds)
def test_weights_equal_repeated_rows(problem, seed):
    X, y, _, options = problem
    counts = np.random.default_rng(seed).integers(0, 4, len(y))
    weighted = fit(X, y, counts, options)
    repeated = fit(X.repeat(counts, axis=0), y.repeat(counts), None, options)
    # Repeated rows can fill a regime that has too few distinct ones.
    assume(weighted.n_thresholds_)
    shared = np.isin(repeated.candidates_, weighted.candidates_)
    assert_allclose(repeated.criterion_[shared], weighted.criterion_, rtol=1e-8)


@settings(repeatable, max_examples=60)
@given(
    some.sampled_from(list(zoo.MODELS)),
    seeds,
    some.lists(some.integers(-8, 8), min_size=5, max_size=5),
)
def test_order_units_and_offsets_do_not_matter(name, seed, exponents):
    X, y = zoo.data(80, seed)
    rng = np.random.default_rng(seed)
    moved = (X + np.append(1e3 * rng.normal(size=5), 0)) * np.append(
        10.0 ** np.array(exponents), 1
    )
    order = rng.permutation(80)
    first = zoo.model(name).fit(X, y)
    second = zoo.model(name).fit(moved.iloc[order], 7 - 3 * y.iloc[order])
    assert second.ssr_ == pytest.approx(9 * first.ssr_, rel=1e-7)
    assert_allclose(second.predict(moved), 7 - 3 * first.predict(X), atol=1e-5)


def loss(fitted):
    if hasattr(fitted, "random_covariance_"):  # its deviance is a logarithm
        return np.exp(fitted.deviance_ / fitted.regime_sizes_.sum())
    name = next(n for n in ("deviance_", "loss_", "ssr_") if hasattr(fitted, n))
    return getattr(fitted, name)


@pytest.mark.parametrize("name", zoo.OUTCOMES | zoo.VARIANTS)
@briefly
@given(seeds)
def test_order_units_and_offsets_do_not_matter_to_the_others(name, seed):
    X, y = zoo.labelled_data(120, seed, name)
    rng, moved, numbers = np.random.default_rng(seed), X.copy(), list("qxwzv")
    reach = 0 if name == "through" else 1e3  # its point is the origin
    moved[numbers] += reach * rng.normal(size=5)
    moved[numbers] *= 10.0 ** rng.integers(-8, 9, 5)
    shift, unit = (0, 1) if name in zoo.OUTCOMES else (reach, -3)
    if name == "density":  # a mirrored y sends the chains along other paths
        unit = 3
    order = rng.permutation(120)
    first = zoo.model(name).fit(X, y)
    second = zoo.model(name).fit(moved.iloc[order], shift + unit * y[order])
    assert loss(second) == pytest.approx(unit**2 * loss(first), rel=1e-6)
    assert_array_equal(second.predict_regime(moved), first.predict_regime(X))
    # A quantile's fit need not be unique, and a log hazard has no level.
    if "quantile" not in name:
        gaps = second.predict(moved) - shift - unit * first.predict(X)
        assert_allclose(gaps, gaps[0] if "cox" in name else 0, atol=1e-4)


# Efron's rule takes repeated rows for ties.
@pytest.mark.parametrize("name", [name for name in zoo.OUTCOMES if "cox" not in name])
@briefly
@given(seeds)
def test_weights_equal_repeated_outcomes(name, seed):
    X, y = zoo.labelled_data(120, seed, name)
    counts = np.random.default_rng(seed).integers(0, 4, 120)
    rows = np.arange(120).repeat(counts)
    weighted = zoo.model(name, trim=0.15).fit(X, y, counts)
    repeated = zoo.model(name, trim=0.15).fit(X.iloc[rows], y[rows])
    assert loss(weighted) == pytest.approx(loss(repeated), rel=1e-6)


@settings(repeatable, max_examples=60)
@given(
    some.sampled_from(zoo.PAIRS), seeds, some.floats(0.6, 0.8), some.floats(0.85, 0.95)
)
def test_sets_are_nested_and_hold_the_estimate(pair, seed, low, high):
    X, y = zoo.data(120, seed)
    inner, outer = (
        zoo.infer(pair[0], X, y, pair[1], level=level) for level in (low, high)
    )
    for small, large, estimate in zip(
        inner.threshold_set_,
        outer.threshold_set_,
        outer.estimator_.thresholds_,
        strict=True,
    ):
        assert (
            ((large[:, 0] <= small[:, :1]) & (small[:, 1:] <= large[:, 1]))
            .any(axis=1)
            .all()
        )
        # Nothing keeps a posterior mean within given quantiles.
        assert (
            pair[1] == "posterior"
            or ((small[:, 0] <= estimate) & (estimate <= small[:, 1])).any()
        )
    assert (
        np.diff(inner.parameter_bounds_) <= np.diff(outer.parameter_bounds_) + 1e-12
    ).all()
