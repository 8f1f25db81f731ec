"""The short cuts of a likelihood's search, against plain refits at every split."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import sklearn_threshold as st
from sklearn_threshold._core.likelihood import apart, glm, jump, problem

from .. import plain

pytestmark = [
    plain.at_limits,
    pytest.mark.filterwarnings(
        "ignore::sklearn_threshold.exceptions.SeparationWarning"
    ),
]
KINDS = ["plain", "skewed", "ties", "heavy", "rare level", "collinear", "no events"]


def counts(kind, n=120):
    rng = np.random.default_rng(KINDS.index(kind))
    q, x, z = rng.normal(size=(3, n))
    linear = x / 2 + (q > 0.3)
    if kind == "no events":
        linear[q < -0.3] = -50.0
    q = {"skewed": np.exp(2 * q), "ties": q.round(1)}.get(kind, q)
    z = {"heavy": z**5, "rare level": z > 1.3, "collinear": 2 * x}.get(kind, z)
    X = np.column_stack([q, x, z, rng.integers(1, 4, n)])
    return X, rng.poisson(X[:, 3] * np.exp(linear)), rng.uniform(0.5, 2, n)


def poisson_deviance(columns, y, weights, exposure):
    """Damped iteratively reweighted least squares."""

    def deviance(linear):
        mean = exposure * np.exp(linear.clip(-300, 50))
        return 2 * weights @ special.kl_div(y, mean), mean

    linear = np.zeros(len(y))
    least, mean = deviance(linear)
    for _ in range(100):
        roots = np.sqrt(weights * mean)
        target = weights * (y - mean) / roots
        move = columns @ np.linalg.lstsq(columns * roots[:, None], target, 1e-9)[0]
        while deviance(linear + move)[0] > least + 1e-12:
            move /= 2
        linear, before = linear + move, least
        least, mean = deviance(linear)
        if before - least < 1e-9:
            break
    return least


@pytest.mark.parametrize("common", [None, [2]])
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_counts_give_the_split_of_plain_refits(kind, common, monkeypatch):
    monkeypatch.setattr(jump, "_MANY_SPLITS", 0)
    monkeypatch.setattr(jump, "_MOST_NEAR", 1)
    X, y, weights = counts(kind)
    regressors = [1] if common else [1, 2]
    model = st.GLMThresholdRegressor(
        threshold_variable=0, regressors=regressors, common=common, exposure=3, trim=12
    ).fit(X, y, weights)
    own = np.column_stack([np.ones(len(X)), X[:, regressors]])
    expected = np.array(
        [
            poisson_deviance(
                np.column_stack([own, own * (X[:, :1] > value), X[:, common or []]]),
                y,
                weights,
                X[:, 3],
            )
            for value in model.candidates_
        ]
    )
    assert model.deviance_ == pytest.approx(expected.min(), abs=1e-6)
    is_read = expected < expected.min() + 7
    assert_allclose(model.criterion_[is_read], expected[is_read], atol=0.03)


def steps(kind, n=400):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(size=n), rng.normal(size=(n, 2))])
    linear = X[:, 1] / 2 + 2 * (X[:, 0] > 0.3) - 2 * (X[:, 0] > 0.7) - 1
    linear += X[:, 2] * (X[:, 0] > 0.3)
    roles = {"threshold_variable": 0, "regressors": [1, 2]}
    if kind == "logistic":
        y = rng.random(n) < special.expit(linear)
        return st.ThresholdClassifier(**roles), X, y
    y = rng.gamma(2, np.exp(linear))
    if kind == "quantile":
        return st.QuantileThresholdRegressor(**roles), X, y
    return st.GLMThresholdRegressor(family=kind, **roles), X, y


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("logistic", {}),
        ("logistic", {"n_thresholds": 2, "max_candidates": 12, "omit": {1: [2]}}),
        ("gamma", {"n_thresholds": 3, "max_candidates": 30, "trim": 0.1}),
        ("gamma", {"regressors": [1], "common": [2]}),
        ("quantile", {"n_thresholds": 2, "max_candidates": 12}),
    ],
)
def test_regimes_fitted_apart_equal_the_joint_search(kind, options, monkeypatch):
    for name, value in [("_EVERY_SPLIT", 50), ("_FIRST_SPLITS", 20)]:
        monkeypatch.setattr(apart, name, value)
    monkeypatch.setattr(jump, "_MANY_SPLITS", 0)
    monkeypatch.setattr(jump, "_MOST_NEAR", 1)
    model, X, y = steps(kind)
    found = model.set_params(**options).fit(X, y).thresholds_
    monkeypatch.setattr(jump.LikelihoodJump, "_along", problem.LikelihoodProblem._along)
    assert_array_equal(found, model.fit(X, y).thresholds_)


@pytest.mark.parametrize("kind", KINDS)
def test_updating_the_inverse_equals_solving_at_every_split(kind, monkeypatch):
    X, y, weights = counts(kind, 300)
    model = st.GLMThresholdRegressor(
        threshold_variable=0, regressors=[2], common=[1], exposure=3, trim=0.1
    )
    expected = model.fit(X, y, weights).criterion_
    monkeypatch.setattr(glm, "_WIDE", 0)
    found, is_read = model.fit(X, y, weights).criterion_, expected < expected.min() + 7
    assert found.min() == pytest.approx(expected.min(), abs=1e-6)
    assert_allclose(found[is_read], expected[is_read], atol=0.04)


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_a_count_whose_mean_is_all_but_zero_pays_in_full():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(120, 3)), rng.poisson(1.0, 120).astype(float)
    y[5] = 1e6
    model = st.GLMThresholdRegressor(threshold_variable=0, trim=0.1).fit(X, y)
    assert model.deviance_ == pytest.approx(model.criterion_.min(), rel=1e-6)
