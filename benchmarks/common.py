"""Timing, simulation and tables for the benchmarks."""

import itertools
import time
import warnings
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from sklearn_threshold.datasets import make_threshold

SETTINGS = {"n_jobs": 1, "share": 1.0}
SIZES = [(100, 0.25), (100, 1.0), (500, 0.25), (500, 0.5), (500, 2.0)]
ERRORS = ["normal", "t", "regime", "heteroskedastic"]
REGRESSORS = {"threshold": "x = q", "independent": "x normal"}


class Table(NamedTuple):
    caption: str
    header: list
    rows: list


def compare_times(task, baseline, seconds=3.0, clock=time.process_time):
    """Return the median time of each on one thread, run by turns after a warm-up."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        task(), baseline()
        times, deadline = [], time.perf_counter() + seconds
        while len(times) < 3 or time.perf_counter() < deadline:
            start = clock()
            task()
            middle = clock()
            baseline()
            times.append((middle - start, clock() - middle))
    return np.median(times, axis=0)


def regression_data(n, k=4, effect=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, k))
    return X, X.sum(axis=1) + effect * (X[:, 0] > 0) + rng.normal(size=n)


def _batch(trial, seeds):
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [trial(np.random.default_rng(seed)) for seed in seeds]


_CELLS = itertools.count()


def restart_seeds():
    global _CELLS
    _CELLS = itertools.count()


def replicate(trial, times):
    """Return `trial(rng)` for `times` seeds, which differ from cell to cell."""
    count = max(int(times * SETTINGS["share"]), 2)
    seeds = np.random.SeedSequence(next(_CELLS)).spawn(count)
    batches = Parallel(SETTINGS["n_jobs"])(
        delayed(_batch)(trial, seeds[start : start + 50])
        for start in range(0, count, 50)
    )
    return np.array([result for batch in batches for result in batch], dtype=float)


def covers(bounds, truth):
    return bool(bounds[0] <= truth <= bounds[1])


def coverage_grid(caption, interval, times, errors=ERRORS):
    """Tabulate how often `interval(X, y, rng)` holds the threshold of 2."""
    rows = []
    for (regressor, label), (n, effect) in itertools.product(REGRESSORS.items(), SIZES):
        row = [label, n, effect]
        for kind in errors:
            design = {"effect": effect, "regressor": regressor, "errors": kind}

            def trial(rng, n=n, design=design):
                X, y = make_threshold(n, random_state=rng, **design)
                return covers(interval(X, y, rng), 2)

            row.append(f"{replicate(trial, times).mean():.3f}")
        rows.append(row)
    return Table(
        f"{caption} ({times:,} samples a cell)", ["", "n", "effect", *errors], rows
    )
