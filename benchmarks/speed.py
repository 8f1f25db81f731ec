"""CPU time and memory, each as a ratio to a baseline in the same run."""

import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from sklearn.linear_model import LinearRegression

import sklearn_threshold as st

from .common import Table, compare_times, regression_data

HEADER = ["task", "baseline", "ms", "ratio", "limit"]


def row(name, task, against, baseline, limit, **options):
    spent, base = compare_times(task, baseline, **options)
    return [name, against, f"{1e3 * spent:,.1f}", f"{spent / base:.2f}", limit]


def fit_row(name, model, X, y, limit, k=4):
    regressors = np.ascontiguousarray(X[:, :k])
    return row(
        name,
        lambda: model.fit(X, y),
        "LinearRegression",
        lambda: LinearRegression().fit(regressors, y),
        limit,
    )


def scaling_row(name, model, limit, n=100_000, k=4):
    small, large = regression_data(n, k), regression_data(10 * n, k)
    return row(
        f"{name}, {10 * n:,} rows",
        lambda: model.fit(*large),
        "a tenth of the rows",
        lambda: model.fit(*small),
        limit,
    )


def peak_bytes(task):
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def least_squares():
    model = st.ThresholdRegressor(threshold_variable=0)
    rows = [
        fit_row(
            f"fit, {n:,} rows, {k} regressors", model, *regression_data(n, k), limit, k
        )
        for n, k, limit in [
            (10**5, 4, 1.5),
            (10**5, 20, 2),
            (20_000, 100, 5),
        ]
    ]
    X, y = regression_data(10**6)
    for library, frame in [
        ("pandas", pd.DataFrame(X, columns=list("qabc"))),
        ("polars", pl.DataFrame(X, schema=list("qabc"))),
    ]:
        rows.append(
            row(
                f"fit, 1,000,000 rows, 4 regressors, a {library} frame",
                lambda frame=frame: model.fit(frame, y),
                "LinearRegression",
                lambda: LinearRegression().fit(X, y),
                1.5,
            )
        )
    rows.append(scaling_row("fit, 20 regressors", model, 12, k=20))
    rows.append(scaling_row("fit, 100 regressors", model, 12, n=20_000, k=100))
    for n in (1000, 10**5, 10**6):
        for effect, name in [(1.0, "narrow"), (0.0, "wide")]:
            data = regression_data(n, effect=effect)
            result = st.ConfidenceSet(model)
            rows.append(
                row(
                    f"ConfidenceSet, {n:,} rows, {name} set",
                    lambda result=result, data=data: result.fit(*data),
                    "LinearRegression",
                    lambda data=data: LinearRegression().fit(*data),
                    "",
                )
            )
    for n, effect in [(1000, 0.0), (10**5, 1.0)]:
        data, groups = regression_data(n, effect=effect), np.arange(n) // 20
        rows.append(
            row(
                f"ConfidenceSet, {n:,} rows, {'narrow' if effect else 'wide'} set, clusters",
                lambda data=data, groups=groups: st.ConfidenceSet(model).fit(
                    *data, groups=groups
                ),
                "LinearRegression",
                lambda data=data: LinearRegression().fit(*data),
                "",
            )
        )
    X, y = regression_data(10**7)
    ratio = peak_bytes(lambda: model.fit(X, y)) / (X.nbytes + y.nbytes)
    rows.append(
        ["peak memory of fit, 10,000,000 rows", "X and y", "", f"{ratio:.2f}", 4]
    )
    return Table("Least squares: wider rows, frames and sets", HEADER, rows)


def draw_normals(n_threads):
    def draw(seed):
        np.random.default_rng(seed).standard_normal(300_000)

    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(draw, range(300)))


def resampling():
    model = st.ThresholdRegressor(threshold_variable=0)
    X, y = regression_data(5000)

    def test(**options):
        return lambda: st.threshold_test(model, X, y, verbose=False, **options)

    rows = [
        row(
            "threshold_test, 5,000 rows, 999 draws",
            test(),
            "5000 x 999 normals",
            lambda: np.random.default_rng(0).standard_normal((5000, 999)),
            1.5,
        ),
        row(
            "the same, 100,000 draws, one worker (wall time)",
            test(n_resamples=100_000),
            "two workers",
            test(n_resamples=100_000, n_jobs=2),
            "at least 1.6",
            seconds=20,
            clock=time.perf_counter,
        ),
    ]
    rows.append(
        row(
            "what this machine allows: normals on one thread (wall time)",
            lambda: draw_normals(1),
            "two threads",
            lambda: draw_normals(2),
            "",
            clock=time.perf_counter,
        )
    )
    X, y = regression_data(10**6)
    rows.append(
        [
            "peak GB, 1,000,000 rows, 999 draws",
            "",
            "",
            f"{peak_bytes(test()) / 1e9:.2f}",
            2,
        ]
    )
    return Table("The test for a threshold", HEADER, rows)


def estimators():
    roles = {"threshold_variable": 0, "instruments": [4]}
    X, y = regression_data(10**5, 5)
    X[:, :2] += X[:, 4:]
    rows = []
    for correction, limit in [("control_function", 4), ("mills", 50)]:
        model = st.StructuralThresholdRegressor(correction=correction, **roles)
        rows.append(
            fit_row(f"structural, {correction}, 100,000 rows", model, X, y, limit)
        )
    bayes = st.BayesThresholdRegressor(threshold_variable=0)
    rows.append(
        fit_row("exact posterior, 1,000,000 rows", bayes, *regression_data(10**6), 3)
    )
    gibbs = st.BayesThresholdRegressor(threshold_variable=0, errors="t", n_draws=1000)
    rows.append(scaling_row("Gibbs, 1,000 draws", gibbs, 12, n=2000))
    X, y = regression_data(10**6)
    y += (X[:, 0] > -0.7) + (X[:, 0] > 0.7) * 1.0
    three = st.ThresholdRegressor(threshold_variable=0, n_thresholds=3)
    rows.append(fit_row("three thresholds, 1,000,000 rows", three, X, y, 12))
    return Table("Other fits, with 4 regressors", HEADER, rows)


def prediction():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1_000_000, 2)), columns=["q", "x"])
    y, rows = X["x"] + (X["q"] > 0) + rng.normal(size=len(X)), []
    for n_levels in (30, 300):
        X["site"] = pd.Categorical(rng.integers(n_levels, size=len(X)))
        model = st.ThresholdRegressor(
            threshold_variable="q", regressors="x", common="site"
        )
        peak = peak_bytes(partial(model.fit(X[:6000], y[:6000]).predict, X))
        dummies = 8 * len(X) * n_levels
        rows.append([n_levels, f"{peak / 1e6:.0f}", f"{peak / dummies:.2f}", 300])
    header = ["Levels", "Peak (MB)", "Over all rows' dummies", "Limit (MB)"]
    return Table("Memory of predict on 1,000,000 rows with a category", header, rows)


ALL = [prediction, least_squares, resampling, estimators]
