"""Simulated series: paths of a threshold system, and random walks."""

import numpy as np

from .compile import (
    IndexMatrix,
    Matrix,
    OutMatrix,
    OutStack,
    OutVector,
    Stack,
    Vector,
    helper_with,
    kernel,
)


def _add_at_once(multiple: float, values: Vector, total: OutVector) -> None:
    if multiple != 0.0:
        total += multiple * values


@helper_with(_add_at_once)
def _add_multiple(multiple: float, values: Vector, total: OutVector) -> None:
    """A value that has no weight may be missing."""
    if multiple != 0.0:
        for p in range(len(total)):
            total[p] += multiple * values[p]


@kernel
def run_paths(
    slopes: Stack,
    taps: Vector,
    cuts: Vector,
    noise: Stack,
    picks: IndexMatrix,
    hits: Matrix,
    width: int,
    values: OutMatrix,
) -> None:
    """Carry the first of `width` series forward. `values` has their periods in turn, by path.

    A step reads a window of rows up to its own period. The `taps` make q of it, and each regime's
    `slopes` the means, with the intercepts last. It then adds its pick of that regime's `noise`,
    and the first step its `hits`.
    """
    (steps, n_paths), (n_regimes, m), size = picks.shape, hits.shape, len(taps)
    q, fits = np.empty(n_paths), np.empty((n_regimes, m, n_paths))
    for t in range(steps):
        q[:] = 0.0
        for r in range(n_regimes):
            for e in range(m):
                fits[r, e] = slopes[r, e, size] + (hits[r, e] if t == 0 else 0.0)
        for c in range(size):
            _add_multiple(taps[c], values[t * width + c], q)
            for r in range(n_regimes):
                for e in range(m):
                    _add_multiple(slopes[r, e, c], values[t * width + c], fits[r, e])
        first = t * width + size - width
        for p in range(n_paths):
            regime, pick = 0, picks[t, p]
            for j in range(len(cuts)):
                regime += q[p] > cuts[j]
            for e in range(m):
                values[first + e, p] = fits[regime, e, p] + noise[regime, pick, e]


@kernel
def add_echoes(slopes: Matrix, changes: OutStack) -> None:
    """Turn each draw's noise into an autoregression. `slopes` has lag 1's series, then lag 2's."""
    n_draws, n_times, m = changes.shape
    lags = slopes.shape[1] // m
    for d in range(n_draws):
        for t in range(lags, n_times):
            for e in range(m):
                echo = 0.0
                for lag in range(lags):
                    for s in range(m):
                        echo += slopes[e, lag * m + s] * changes[d, t - lag - 1, s]
                changes[d, t, e] += echo
