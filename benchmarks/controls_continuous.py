"""Kinks and smoothed fits with many controls, or many rows."""

import numpy as np
from sklearn.linear_model import LinearRegression

import sklearn_threshold as st

from .common import Table, compare_times, regression_data, replicate


def _bent(n, k):
    X, y = regression_data(n, k, effect=0.0)
    return X, y + np.maximum(X[:, 0], 0)


def _fits(model, X, y):
    return lambda: model.fit(X, y), lambda: LinearRegression().fit(X, y)


def _kink(n, k):
    return _fits(st.KinkThresholdRegressor(threshold_variable=0), *_bent(n, k))


def _smoothed(n, k):
    model = st.SmoothedThresholdRegressor(threshold_variable=0, common=range(2, k))
    return _fits(model, *regression_data(n, k))


def _kink_set(n, cluster_size, absorbs=False):
    (X, y), firms = _bent(n, 4), np.arange(n) // cluster_size
    X, groups = np.column_stack([X, firms]), firms if cluster_size > 1 else None
    model = st.KinkThresholdRegressor(
        threshold_variable=0, regressors=range(4), absorb=4 if absorbs else None
    )
    result = st.ConfidenceSet(model, random_state=0)
    return lambda: result.fit(X, y, groups=groups), lambda: model.fit(X, y)


def speed():
    linear = "LinearRegression"
    cases = [
        ("kink, 200 controls", linear, 20_000, lambda n: _kink(n, 201)),
        ("kink, 4 regressors", linear, 1_000_000, lambda n: _kink(n, 4)),
        ("smoothed, 200 controls", linear, 20_000, lambda n: _smoothed(n, 202)),
        ("kink's set", "its fit", 100_000, lambda n: _kink_set(n, 1)),
        ("kink's set, clusters of 10", "its fit", 100_000, lambda n: _kink_set(n, 10)),
        ("the same, absorbed", "its fit", 100_000, lambda n: _kink_set(n, 10, True)),
    ]
    rows = []
    for label, beside, n, tasks in cases:
        own, other = compare_times(*tasks(n), seconds=1.0)
        tenth = compare_times(*tasks(n // 10), seconds=0.5)[0]
        figures = f"{own:.2f}", beside, f"{own / other:.1f}", f"{own / tenth:.1f}"
        rows.append([label, f"{n:,}", *figures])
    header = ["", "rows", "seconds", "beside", "ratio", "over a tenth of the rows"]
    return Table("Kinks and smoothed fits: CPU time on one thread", header, rows)


def _sample(rng, case, n=6000):
    q, x, errors = rng.normal(size=(3, n))
    size = {"30 clusters": 200, "1,000 clusters": 6, "absorbed pairs": 2}.get(case, 1)
    firms, weights = np.arange(n) // size, None
    if size > 1:
        q = (q + rng.normal(size=n)[firms]) / 2**0.5
        errors += rng.normal(size=n)[firms]
    if case == "ties":
        q = (2 * q).round() / 2
    if case == "long tails, weights":
        q, errors = np.exp(q) - 1, rng.standard_t(3, n)
        weights = rng.lognormal(size=n)
    effect = {"weak": 0.15, "precise": 1e4}.get(case, 1.0)
    y = x + effect * np.maximum(q - 0.2, 0) + errors * (1 + np.tanh(q) / 2)
    if case == "two kinks":
        y += 2 * np.minimum(q + 0.6, 0)
    groups = firms if "clusters" in case else None
    return np.column_stack([q, x, firms]), y, weights, groups


CASES = ["plain", "weak", "precise", "ties", "long tails, weights", "two kinks"]
CASES += ["30 clusters", "1,000 clusters", "absorbed pairs"]


def coverage(times=1000):
    rows = []
    for case in CASES:
        model = st.KinkThresholdRegressor(
            threshold_variable=0,
            regressors=[1],
            n_thresholds=1 + (case == "two kinks"),
            absorb=2 if case == "absorbed pairs" else None,
        )

        def trial(rng, case=case, model=model):
            X, y, weights, groups = _sample(rng, case)
            result = st.ConfidenceSet(model, random_state=rng)
            low, high = result.fit(X, y, weights, groups=groups).threshold_bounds_[-1]
            return low <= 0.2 <= high

        rows.append([case, f"{replicate(trial, times).mean():.3f}"])
    caption = f"The kink's default 95% set on 6,000 rows ({times:,} samples a cell)"
    return Table(caption, ["", "coverage"], rows)


ALL = [speed, coverage]
