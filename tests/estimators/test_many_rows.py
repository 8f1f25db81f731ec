"""The short cuts that only many rows take, against plain versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sklearn_threshold as st
from sklearn_threshold._core.squares import absorbed, jump
from sklearn_threshold._core.squares.smooth_step import Binned
from sklearn_threshold.estimators._additive import search


def draw(n_rows, is_skewed):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 3))
    if is_skewed:
        X[:, [0, 2]] = np.exp(X[:, [0, 2]])
    y = X.sum(axis=1) + rng.normal(size=n_rows)
    return X, y, rng.uniform(0.5, 2, n_rows)


def least_squares(columns, y, weights):
    roots = np.sqrt(weights)
    coef = np.linalg.lstsq(columns * roots[:, None], y * roots, rcond=None)[0]
    return coef, weights @ (y - columns @ coef) ** 2


def test_a_bin_is_interpolated_only_where_the_function_is_smooth():
    positions, sizes = np.append(np.linspace(0, 2.999, 900), 7.5), []

    def function(x):
        return np.where(x > 2.9, np.inf, np.sin(x) + np.maximum(x - 1.3, 0))

    def at(points):
        sizes.append(len(points.bins))
        return function(points.labels[points.bins] + (points.local + 1) / 2)

    found = Binned.of(positions).interpolate(at, 1e-14)
    assert_allclose(found, function(positions), atol=1e-13, rtol=0)
    assert sizes == [48, 601]


@pytest.mark.parametrize("is_skewed", [False, True])
def test_the_smoothed_criterion_between_its_nodes(is_skewed):
    X, y, weights = draw(4000, is_skewed)
    y += X[:, 0] > 0.8
    model = st.SmoothedThresholdRegressor(threshold_variable=0, bandwidth=0.3)
    model.fit(X, y, sample_weight=weights)
    plain = np.column_stack([np.ones(len(y)), X])
    for value, found in zip(
        model.candidates_[::199], model.criterion_[::199], strict=True
    ):
        u = (X[:, :1] - value) / 0.3
        columns = np.hstack(
            [plain, plain * (stats.norm.cdf(u) + u * stats.norm.pdf(u))]
        )
        assert found == pytest.approx(least_squares(columns, y, weights)[1], rel=1e-9)


@pytest.mark.parametrize("is_skewed", [False, True])
@pytest.mark.parametrize(("effect", "share"), [(0, 0.5), (2, 0.4), (6, 0.999)])
def test_a_bound_keeps_the_additive_thresholds(monkeypatch, is_skewed, effect, share):
    X, y, weights = draw(9000, is_skewed)
    y += effect * (X[:, 0] > np.quantile(X[:, 0], share)) + (X[:, 1] > 0)
    model = st.AdditiveThresholdRegressor(terms=[st.Jump(0, [2]), st.Jump(1)])
    monkeypatch.setattr(search, "_SOME_STARTS", 0)
    monkeypatch.setattr(search, "_MANY_SPLITS", 1000)
    found = model.fit(X, y, sample_weight=weights).thresholds_
    monkeypatch.setattr(search, "_MANY_SPLITS", len(y))
    monkeypatch.setattr(jump, "_FEW_SPLITS", len(y))
    assert_array_equal(found, model.fit(X, y, sample_weight=weights).thresholds_)


@pytest.mark.parametrize("spread", [1.0, 1e5])
def test_a_panel_from_its_entities_sums(monkeypatch, spread):
    monkeypatch.setattr(absorbed, "_MANY_ROWS", 0)
    X, y, weights = draw(300, True)
    entities, weights = np.arange(300) // 10, np.tile(weights[:10], 30)
    levels = spread * (np.arange(30) % 3 - 1)  # large ones would cancel in the sums
    given = np.column_stack([X, entities])
    given[:, 1] += levels[entities]
    y += np.cos(entities) + 2 * (X[:, 0] > 1)
    model = st.PanelThresholdRegressor(threshold_variable=0, entity=3, common=[1])
    model.fit(given, y, sample_weight=weights)
    above = X[:, :1] > model.thresholds_
    columns = np.hstack([X, X[:, [0, 2]] * above, above, np.eye(30)[entities]])
    coef, ssr = least_squares(columns, y, weights)
    assert_allclose(model.coef_[0, :3], coef[:3], rtol=1e-8)
    assert_allclose(np.diff(model.coef_, axis=0)[0, [0, 2]], coef[3:5], rtol=1e-8)
    effects = coef[6:] - coef[1] * levels
    assert_allclose(model.intercept_[0] + model.entity_effects_, effects, rtol=1e-7)
    assert model.ssr_ == pytest.approx(ssr, rel=1e-9)


def test_the_structural_criterion_net_of_its_controls(monkeypatch):
    X, y = st.datasets.make_endogenous(9000, as_frame=True, random_state=0)
    model = st.StructuralThresholdRegressor(
        threshold_variable="q", regressors=["x"], instruments=["z"]
    )
    found = model.fit(X, y).criterion_
    monkeypatch.setattr(jump, "_FEW_SPLITS", len(y))
    assert_allclose(found, model.fit(X, y).criterion_, rtol=1e-10)
