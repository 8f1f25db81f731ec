"""Kinks with flat regimes, or through a point, against plain refits."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from sklearn_threshold import (
    ConfidenceSet,
    CoxThresholdRegressor,
    GLMThresholdRegressor,
    KinkThresholdRegressor,
    QuantileThresholdRegressor,
    ThresholdClassifier,
    continuity_test,
    threshold_test,
)
from sklearn_threshold._core.runtime.multipliers import Multipliers
from sklearn_threshold._core.squares.held_ratios import RefittedRatios
from sklearn_threshold.inference._defaults import catalog
from sklearn_threshold.plot import CoefficientDisplay, ProfileDisplay, RegimeDisplay

from .. import zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SearchWarning"
)

ROLES = {"threshold_variable": 0, "regressors": [1]}
MODELS = {
    "squares": KinkThresholdRegressor,
    "logit": ThresholdClassifier,
    "poisson": GLMThresholdRegressor,
    "quantile": QuantileThresholdRegressor,
    "cox": CoxThresholdRegressor,
}
ONE_KNOT = [
    (flat, (at, 0.3)) for flat in ([], [0], [1]) for at in (-1.0, 2.5, 5.0, 7.5, 12.0)
]
TWO_KNOTS = [([1], None), ([0, 2], None), ([1], (5.0, 0.3)), ([0, 2], (4.0, 0.3))]
TWO_KNOTS += [([], (0.0, 0.3)), ([1], (9.0, 0.3)), ([2], (0.0, 0.3))]


def columns(X, knots, flat, through):
    ends = [-np.inf, *knots, np.inf]
    at = 0.0 if through is None else through[0]
    pieces = [
        X[:, 0].clip(*ends[r : r + 2]) - np.clip(at, *ends[r : r + 2])
        for r in range(len(knots) + 1)
        if r not in flat
    ]
    return np.column_stack([*pieces, X[:, 1]] + [np.ones(len(X))] * (through is None))


def draw(kind, n, count, flat, through, seed=0, size=0.4):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.uniform(0, 10, n), rng.normal(size=n)])
    own = columns(X, np.linspace(0, 10, count + 2)[1:-1], flat, through)
    n_slopes = count + 1 - len(flat)
    slopes = size * (-1.0) ** np.arange(n_slopes)
    linear = own[:, :n_slopes] @ slopes + 0.3 * X[:, 1] + 0.3
    if kind == "logit":
        return X, 1.0 * (rng.random(n) < special.expit(linear))
    if kind == "poisson":
        return X, 1.0 * rng.poisson(np.exp(linear))
    if kind == "cox":
        time = rng.exponential(np.exp(-linear))
        return X, np.column_stack([rng.random(n) < 0.8, time])
    return X, linear + 0.5 * rng.normal(size=n)


def make(kind, count, flat, through, **options):
    options = ROLES | {"shape": "segmented", "n_thresholds": count} | options
    return MODELS[kind](flat=flat, through=through, **options)


def loss(kind, y, linear):
    if kind == "logit":
        return 2 * np.sum(np.logaddexp(0, linear) - y * linear)
    if kind == "poisson":
        return 2 * np.sum(special.xlogy(y, y) - y - y * linear + np.exp(linear))
    if kind == "cox":
        risks = (y[:, 1] >= y[:, 1:]) @ np.exp(linear)
        return 2 * y[:, 0] @ (np.log(risks) - linear)
    return np.sum((y - linear) ** 2 if kind == "squares" else np.abs(y - linear) / 2)


def plain(kind, X, y, knots, flat, through):
    """Return the least loss with the knots given."""
    A, level = columns(X, knots, flat, through), 0.0 if through is None else through[1]
    if kind == "squares":
        return loss(kind, y, level + A @ np.linalg.lstsq(A, y - level, rcond=None)[0])
    if kind == "quantile":
        dual = optimize.linprog(level - y, A_eq=A.T, b_eq=0 * A[0], bounds=(-0.5, 0.5))
        return -dual.fun
    if kind == "cox":
        A = A[:, :-1] - A[:, :-1].mean(axis=0)
        return optimize.minimize(lambda b: loss(kind, y, A @ b), 0 * A[0]).fun
    linear = np.full(len(y), level)
    for _ in range(12):
        mean = special.expit(linear) if kind == "logit" else np.exp(linear)
        weights = mean * (1 - mean) if kind == "logit" else mean
        step = A @ np.linalg.solve((A.T * weights) @ A, A.T @ (y - mean))
        linear += step / max(np.abs(step).max() / 2, 1)
    return loss(kind, y, linear)


def brute_force(kind, X, y, count, flat, through, trim, size):
    """Return the least loss on a grid, polished between its points."""
    q = np.sort(X[:, 0])

    def at(knots):
        sizes = np.diff([0, *q.searchsorted(knots, "right"), len(q)])
        return plain(kind, X, y, knots, flat, through) if sizes.min() >= trim else 1e9

    grid = np.linspace(q[trim - 1], q[-trim] - 1e-9, size)
    start = min(itertools.combinations(grid, count), key=at)
    options = {"maxfev": 40 * count, "xatol": 1e-6, "fatol": 1e-9}
    return optimize.minimize(at, start, method="Nelder-Mead", options=options).fun


def fitted_loss(model):
    return next(
        getattr(model, name)
        for name in ("ssr_", "deviance_", "loss_")
        if hasattr(model, name)
    )


def check(kind, n, count, flat, through, size, seed=0):
    X, y = draw(kind, n, count, flat, through, seed)
    model = make(kind, count, flat, through, trim=n // 6).fit(X, y)
    own, regimes = fitted_loss(model), model.predict_regime(X)
    linear = model.intercept_[regimes] + (model.coef_[regimes] * X).sum(axis=1)
    assert loss(kind, y, linear) == pytest.approx(own, rel=1e-8)
    assert own == pytest.approx(plain(kind, X, y, model.thresholds_, flat, through))
    at_knots = (X[:, :1] == model.thresholds_).sum(axis=0)
    assert (model.regime_sizes_ + np.append(0, at_knots)).min() >= n // 6
    assert not model.coef_[flat, 0].any()
    if through is not None:
        r = model.thresholds_.searchsorted(through[0])
        height = model.intercept_[r] + model.coef_[r, 0] * through[0]
        assert height == pytest.approx(through[1])
    assert own <= brute_force(kind, X, y, count, flat, through, n // 6, size) + 1e-7


@pytest.mark.parametrize(("flat", "through"), ONE_KNOT)
def test_one_knot_equals_brute_force(flat, through):
    check("squares", 24, 1, flat, through, 300)


@pytest.mark.parametrize(("flat", "through"), TWO_KNOTS)
def test_two_knots_equal_brute_force(flat, through):
    check("squares", 30, 2, flat, through, 50)


@pytest.mark.parametrize("kind", ["logit", "poisson", "quantile"])
@pytest.mark.parametrize(("flat", "at"), [([], 5.0), ([0], 7.5), ([1], 2.5)])
def test_a_likelihood_through_a_point_equals_brute_force(kind, flat, at):
    check(kind, 60, 1, flat, (at, 0.3), 30)


@pytest.mark.parametrize("kind", ["logit", "poisson", "quantile", "cox"])
def test_a_likelihood_with_a_flat_middle_equals_brute_force(kind):
    check(kind, 90 if kind == "logit" else 30, 2, [1], None, 8)


@pytest.mark.parametrize("kind", ["squares", "logit", "poisson", "quantile"])
@pytest.mark.parametrize("flat", [[], [0], [1]])
def test_the_criterion_is_right_on_both_sides_of_the_point(kind, flat):
    X, y = draw(kind, 150, 1, flat, (5.0, 0.3))
    model = make(kind, 1, flat, (5.0, 0.3)).set_params(trim=0.15).fit(X, y)
    expected = [
        plain(kind, X, y, [k], flat, (5.0, 0.3)) for k in model.candidates_[::12]
    ]
    # A smooth likelihood's search is held to 0.02, and only within 15 of the least.
    is_smooth = kind in ("logit", "poisson")
    is_read = np.less(expected, fitted_loss(model) + (15 if is_smooth else np.inf))
    errors = (model.criterion_[::12] - expected)[is_read]
    np.testing.assert_allclose(errors, 0, atol=0.02 if is_smooth else 1e-7)


def test_a_flat_end_is_a_shape():
    X, y = draw("squares", 100, 2, [0], None)
    for flat, shape in ([0], "flat_below"), ([2], "flat_above"):
        given = make("squares", 2, flat, None).fit(X, y)
        named = make("squares", 2, None, None, shape=shape).fit(X, y)
        np.testing.assert_array_equal(given.coef_, named.coef_)


def test_the_origin_is_a_line_without_an_intercept():
    X, y = draw("squares", 200, 1, [], (0.0, 0.0))
    weights = np.linspace(1, 3, 200)
    models = (
        make("squares", 1, None, (0, 0)),
        make("squares", 1, None, None, fit_intercept=False),
    )
    given, named = (
        ConfidenceSet(each, method="wald").fit(X, y, sample_weight=weights)
        for each in models
    )
    np.testing.assert_allclose(given.estimator_.predict(X), named.estimator_.predict(X))
    np.testing.assert_allclose(given.threshold_bounds_, named.threshold_bounds_)
    np.testing.assert_allclose(given.predict_band(X), named.predict_band(X))


def test_absorbed_effects_equal_dummies():
    X, y = draw("squares", 60, 2, [1], None)
    frame = pd.DataFrame(X, columns=["q", "z"]).assign(g=list("abcd") * 15)
    y = y + np.arange(60) % 4
    fits = [
        ConfidenceSet(make("squares", 2, [1], None, **roles), random_state=0).fit(
            frame, y
        )
        for roles in ({"absorb": "g"}, {"regressors": ["z", "g"]})
    ]
    np.testing.assert_allclose(*(each.estimator_.predict(frame) for each in fits))
    np.testing.assert_allclose(*(each.threshold_bounds_ for each in fits), rtol=1e-6)


def test_the_point_may_be_a_date():
    X, y = draw("squares", 100, 1, [], (2.0, 0.3))
    days = pd.DataFrame(
        {"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(X[:, 0], "D")}
    )
    dated = KinkThresholdRegressor(through=("2020-01-03", 0.3)).fit(days, y)
    counted = KinkThresholdRegressor(through=(2, 0.3)).fit(X[:, :1], y)
    np.testing.assert_allclose(
        dated.predict(days), counted.predict(X[:, :1]), atol=1e-6
    )


@pytest.mark.parametrize(("flat", "through"), TWO_KNOTS[:4])
def test_errors_are_those_of_numerical_gradients(flat, through):
    X, y = draw("squares", 60, 2, flat, through, size=1.5)
    model = make("squares", 2, flat, through)
    result = ConfidenceSet(model, method="wald", cov_type="robust").fit(X, y)
    knots = result.estimator_.thresholds_
    A, level = columns(X, knots, flat, through), 0.0 if through is None else through[1]
    slopes = np.linalg.lstsq(A, y - level, rcond=None)[0]
    moves = [
        (columns(X, knots + h, flat, through) - A) @ slopes / 1e-7
        for h in 1e-7 * np.eye(2)
    ]
    influence = np.linalg.pinv(np.column_stack([A, *moves])) * (y - level - A @ slopes)
    fit = zoo.refit(model, X, y, None)
    own = fit.problem.influence(fit.solution)
    [(gradients, residuals)] = own.scores
    rows = own.basis[-2:] @ own.bread @ gradients.T * residuals
    np.testing.assert_allclose(
        rows @ rows.T, influence[-2:] @ influence[-2:].T, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("count", "flat", "through"),
    [
        (2, [1], None),
        (1, [], (5.0, 0.3)),
        (1, [0], (6.0, 0.3)),
        (2, [0, 2], (4.0, 0.3)),
    ],
)
def test_simulated_ratios_equal_refits(count, flat, through):
    X, y = draw("squares", 80, count, flat, through)
    _, problem, solution = zoo.refit(make("squares", count, flat, through), X, y, None)
    signs = Multipliers(80).draw(np.random.default_rng(0), 5)
    for j in range(count):
        values = problem.splits(solution.without(j), j).values[[2, -3]]
        expected = RefittedRatios(problem, solution, j, values)(signs)
        ratios = problem.restricted_ratios(solution, j, values)(signs)
        np.testing.assert_allclose(ratios, expected, atol=1e-5)


def test_the_tested_ramps_leave_the_point():
    X, y = draw("squares", 60, 1, [], (5.0, 0.3))
    _, problem, _ = zoo.refit(make("squares", 1, None, (5.0, 0.3)), X, y, None)
    splits, q = problem.further_splits(np.empty(0)), problem.sample.q
    null, ramps = problem.null_model(np.empty(0), splits)
    k = splits.values
    added = np.where(
        k < 5, np.minimum(q[:, None] - k, 0), np.maximum(q[:, None] - k, 0)
    )
    np.testing.assert_allclose(
        np.hstack([ramps.columns(i) for i in range(len(k))]), added, atol=1e-12
    )
    scores = null.partial(added) * null.residuals[:, None]
    statistics = scores.sum(axis=0) ** 2 / np.square(scores).sum(axis=0)
    factors = ramps.factors(*ramps.variances(null, None))
    peak, total, scaled = ramps.reduce(null.residuals[:, None], factors)[:, 0]
    assert (peak, total) == pytest.approx((statistics.max(), statistics.sum()))
    assert scaled == pytest.approx(np.exp((statistics - peak) / 2).sum())


@pytest.mark.parametrize(
    ("kind", "count", "flat", "through"),
    [(kind, 2, [1], None) for kind in MODELS]
    + [(kind, 1, [0], (1.0, 0.3)) for kind in ("squares", "logit")]
    + [(kind, 1, [], (0.0, 0.3)) for kind in ("poisson", "quantile")],
)
def test_sets_tables_plots_and_tests(monkeypatch, kind, count, flat, through):
    few_draws = partial(catalog.GridBootstrap, 39, n_grid=3)
    monkeypatch.setitem(catalog._DEFAULTS, "grid_bootstrap", few_draws)
    X, y = draw(kind, 200, count, flat, through, size=0.7)
    model = make(kind, count, flat, through)
    result = ConfidenceSet(model, random_state=0).fit(X, y)
    (low, high), knots = result.threshold_bounds_.T, result.estimator_.thresholds_
    assert ((low <= knots) & (knots <= high)).all()
    assert "nan" not in str(result.summary()).lower()
    assert np.isfinite(result.predict_band(X)).all()
    assert 0 < threshold_test(model, X, y, n_resamples=99, random_state=0).pvalue <= 1
    if kind not in ("squares", "cox"):
        return
    RegimeDisplay.from_confidence_set(result, X, y)
    ProfileDisplay.from_confidence_set(result)
    CoefficientDisplay.from_confidence_set(result)


def test_the_band_closes_at_the_point():
    X, y = draw("squares", 200, 1, [], (2.0, 0.3))
    result = ConfidenceSet(make("squares", 1, None, (2.0, 0.3)), random_state=0).fit(
        X, y
    )
    np.testing.assert_allclose(result.predict_band([[2.0, 0.0]]), 0.3, atol=1e-6)
    assert "held at 0.3 where x0 is 2" in str(result.summary())


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("squares", {"flat": [0, 1]}, "every regime flat"),
        ("logit", {"flat": [1], "shape": "flat_below"}, "every regime flat"),
        ("squares", {"flat": [1, 2], "n_thresholds": 2}, "regimes 1 and 2"),
        ("squares", {"flat": [2]}, "names regime 2"),
        ("squares", {"flat": 1}, "list of regimes"),
        ("squares", {"flat": [True]}, "list of regimes"),
        ("squares", {"flat": [1], "n_thresholds": "bic"}, "number open"),
        (
            "squares",
            {"flat": [1], "n_thresholds": 2, "fit_intercept": False},
            "needs fit",
        ),
        ("squares", {"through": 0}, "must be a point"),
        ("squares", {"through": (0, np.nan)}, "finite y"),
        ("squares", {"through": (np.inf, 0)}, "finite q"),
        ("squares", {"through": ("a", 0)}, "must hold numbers"),
        ("squares", {"through": (0, 0), "fit_intercept": False}, "each fix"),
        ("squares", {"through": (0, 0), "absorb": 1}, "absorb=1"),
        ("squares", {"through": (0, 0), "threshold_variable": [0, 1]}, "one column"),
        ("logit", {"flat": [0]}, "shape='jump'"),
        ("quantile", {"through": (0, 0)}, "shape='jump'"),
        ("cox", {"through": (0, 0), "shape": "segmented"}, "baseline hazard"),
    ],
)
def test_refusals(kind, options, message):
    with pytest.raises(ValueError, match=message):
        MODELS[kind](**ROLES | options).fit(*draw(kind, 50, 1, [], None))


def test_continuity_test_refuses_a_point():
    with pytest.raises(ValueError, match="through=None"):
        continuity_test(
            make("squares", 1, None, (0, 0)), *draw("squares", 50, 1, [], None)
        )


@pytest.mark.parametrize(("flat", "through"), [([1], None), (None, (0, 0))])
def test_a_dask_frame_is_refused(flat, through):
    dd = pytest.importorskip("dask.dataframe")
    X, y = draw("squares", 100, 2, [1], None)
    frame = pd.DataFrame(X, columns=["q", "z"])
    model = make("squares", 2, flat, through)
    with pytest.raises(TypeError, match="flat" if flat else "through"):
        model.fit(dd.from_pandas(frame, 2), dd.from_pandas(pd.Series(y), 2))
