"""One huge value, a long tail or a mirrored q changes nothing but what it must."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold._core.squares.smooth_step import step

from .. import plain, zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)
N = 90
ENTITY = np.arange(N) // 5
DUMMIES = np.eye(N // 5)[ENTITY]
SPOILS = {
    "huge first": [(0, 1, 1e6)],
    "huge inside": [(40, 1, -1e6)],
    "huge last": [(-1, 1, 1e6)],
    "huge at both ends": [(0, 1, 1e6), (-1, 1, 1e6)],
    "huge in two columns": [(0, 1, 1e6), (-1, 2, 1e6)],
    "lognormal": [],
}


def spoiled(cells, seed=0):
    """q, two regressors and the entity. `cells` are (rank in q, column, value)."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.uniform(size=N), rng.normal(size=(N, 2)), ENTITY])
    for rank, column, value in cells:
        X[X[:, 0].argsort()[rank], column] = value
    if not cells:
        X[:, 1] = np.exp(14 * X[:, 0] + X[:, 1] - 4)
    return X, X[:, 1] + X[:, 2] + 2 * (X[:, 0] > 0.5) + 0.5 * rng.normal(size=N)


def least_squares(columns, y):
    sizes = np.linalg.norm(columns, axis=0)
    return plain.fit(columns[:, sizes > 0] / sizes[sizes > 0], y)[2]


def by_regime(X, shares):
    own = np.column_stack([np.ones(N), X[:, 1:3]])
    return np.hstack([own * share[:, None] for share in shares])


ROLES = {"threshold_variable": 0, "regressors": [1, 2]}


@pytest.mark.parametrize("cells", **plain.each(SPOILS))
@pytest.mark.parametrize("is_panel", [False, True])
@pytest.mark.parametrize("count", [1, 2])
def test_sharp_searches_equal_brute_force(cells, is_panel, count):
    X, y = spoiled(cells)
    model = st.ThresholdRegressor(n_thresholds=count, **ROLES)
    if is_panel:
        model = st.PanelThresholdRegressor(entity=3, n_thresholds=count, **ROLES)
    model.fit(X, y)

    def ssr(*thresholds):
        columns = by_regime(X, plain.memberships(X[:, 0], np.sort(thresholds)))
        return least_squares(np.hstack([columns, DUMMIES]) if is_panel else columns, y)

    assert model.ssr_ == pytest.approx(ssr(*model.thresholds_), rel=1e-6)
    assert_allclose(model.criterion_, list(map(ssr, model.candidates_)), rtol=1e-4)
    if count == 2:
        held = model.thresholds_[0]
        others = np.sort(X[X[:, 0] > held, 0])[13:-14]
        assert model.ssr_ <= min(ssr(held, value) for value in others) * (1 + 1e-4)


@pytest.mark.parametrize("cells", **plain.each(SPOILS))
def test_the_smoothed_search_equals_brute_force(cells):
    X, y = spoiled(cells)
    model = st.SmoothedThresholdRegressor(bandwidth=0.02, **ROLES).fit(X, y)
    steps = step((X[:, 0] - model.candidates_[:, None]) / 0.02)
    expected = np.array([least_squares(by_regime(X, [1 - s, s]), y) for s in steps])
    is_near = expected < 3 * expected.min()
    assert model.threshold_ == model.candidates_[expected.argmin()]
    assert_allclose(model.criterion_[is_near], expected[is_near], rtol=1e-3)
    assert model.coef_[:, 1:3].all()


@pytest.mark.parametrize("codes", [{-1: 999999}, {0: -999999}, {0: -1e6, -1: 1e6}])
@pytest.mark.parametrize("shape", ["segmented", "flat_below", "flat_above"])
@pytest.mark.parametrize("count", [1, 2])
def test_kinks_with_a_missing_value_code_in_q(codes, shape, count):
    q = np.linspace(0, 1, N)
    y = np.interp(q, [0.3, 0.7], [0, 2]) + 0.1 * np.random.default_rng(0).normal(size=N)
    q[list(codes)] = list(codes.values())
    model = st.KinkThresholdRegressor(shape=shape, n_thresholds=count).fit(
        q[:, None], y
    )

    def ssr(*knots):
        ends = [-np.inf, *knots, np.inf]
        pieces = [q.clip(*pair) for pair in zip(ends, ends[1:], strict=False)]
        kept = pieces[shape == "flat_below" : len(pieces) - (shape == "flat_above")]
        return least_squares(np.column_stack([np.ones(N), *kept]), y)

    assert model.ssr_ == pytest.approx(ssr(*model.thresholds_), rel=1e-8)
    assert np.sum((y - model.predict(q[:, None])) ** 2) == pytest.approx(model.ssr_)
    assert_allclose(model.criterion_, list(map(ssr, model.candidates_)), rtol=1e-7)
    if count == 2:
        inner = q[14:-14:3]
        pairs = [(a, b) for i, a in enumerate(inner) for b in inner[i + 5 :]]
        assert model.ssr_ <= min(ssr(*pair) for pair in pairs)


def test_a_kinks_set_does_not_depend_on_how_huge_a_code_is():
    q = np.linspace(0, 1, N)
    y = -3 * np.minimum(q, 0.5) + 0.1 * np.random.default_rng(0).normal(size=N)
    result = st.ConfidenceSet(st.KinkThresholdRegressor(), random_state=0)
    mild, huge = (
        result.fit(np.append(q[:-1], code)[:, None], y).threshold_bounds_
        for code in (1e3, 1e7)
    )
    assert_allclose(huge, mild, atol=2e-3)


@pytest.mark.parametrize("rank", [0, 40, -1])
@pytest.mark.parametrize(
    "options",
    [{}, {"cov_type": "robust"}, {"cov_type": "homoskedastic"}, {"kind": "wald"}],
    ids=str,
)
@pytest.mark.parametrize(
    "model",
    [st.ThresholdRegressor(**ROLES), st.PanelThresholdRegressor(entity=3, **ROLES)],
    ids=["pooled", "panel"],
)
def test_a_test_does_not_depend_on_how_huge_a_value_is(model, options, rank):
    statistics = []
    for value in (1e4, 1e7):
        X, y = spoiled([(rank, 1, value)])
        y += 3 * (X[:, 0] > 0.5) * np.where(np.abs(X[:, 1]) < 9, X[:, 1], 0)
        test = st.threshold_test(model, X, y - X[:, 1], n_resamples=1, **options)
        statistics.append(test.statistic)
    assert statistics[1] == pytest.approx(statistics[0], rel=5e-3)


@pytest.mark.parametrize("size", [1e6, 1e9])
@pytest.mark.parametrize("count", [2, "bic"])
@pytest.mark.parametrize("common", [None, [2]])
def test_a_small_jump_beside_a_huge_change_of_slope(size, count, common):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(400.0), rng.normal(size=(400, 2))])
    y = size * X[:, 1] * (X[:, 0] > 100) + (X[:, 0] > 280) + 0.1 * rng.normal(size=400)
    model = st.ThresholdRegressor(n_thresholds=count, common=common, **ROLES)
    result = st.ConfidenceSet(model).fit(X, y)
    assert_array_equal(result.threshold_bounds_, [[100, 101], [280, 281]])


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("name", ["least squares", "two thresholds", "panel"])
def test_mirroring_q_mirrors_a_partition(name, ties):
    X, y = zoo.data()
    X["q"] = X["q"].round(1 if ties else 9)
    mirrored = X.assign(q=-X["q"])
    left, right = (zoo.model(name).fit(each, y) for each in (X, mirrored))
    regimes = left.n_thresholds_ - right.predict_regime(mirrored)
    assert_array_equal(left.predict_regime(X), regimes)
    assert left.ssr_ == pytest.approx(right.ssr_)


@pytest.mark.parametrize(
    "shapes", [("segmented", "segmented"), ("flat_below", "flat_above")]
)
@pytest.mark.parametrize(
    ("levels", "count"), [(5, 1), (12, 1), (60, 1), (5, 3), (12, 3), (30, 3)]
)
def test_mirroring_q_mirrors_a_kink(levels, shapes, count):
    q = np.repeat(np.linspace(0, 40, levels), 60 // levels)
    for truth in (3, 6, 21, 37):
        rng = np.random.default_rng(truth)
        y = 0.5 * np.maximum(q - truth, 0) + 0.2 * rng.normal(size=60)
        left, right = (
            st.KinkThresholdRegressor(shape=shape, n_thresholds=count, trim=0.05).fit(
                pd.DataFrame({"q": sign * q}), y
            )
            for sign, shape in zip((1, -1), shapes, strict=True)
        )
        assert left.ssr_ == pytest.approx(right.ssr_, rel=1e-6)
        if count == 1:
            assert left.threshold_ == pytest.approx(-right.threshold_)
