"""Metropolis within Gibbs, for two regimes whose errors have a tabulated density.

Rows, slots and states are as in `gibbs`. A `table` holds the errors' median and spread,
and then their log density at evenly spaced places from -1 to 1. An error that is z spreads
from the median lies at s / (REACH + s), with the sign of z, where s = log(1 + |z|).
"""

import math

import numpy as np

from .compile import (
    Generator,
    IndexMatrix,
    Indices,
    OutMatrix,
    OutVector,
    Stack,
    Vector,
    helper,
    kernel,
)

REACH = 8.0
_CUT_OFF = 40.0  # a split whose log chance is this far below the best has none
_STRIDE, _SWEEPS = 2.4, 2  # the best stride for one normal coordinate


@helper
def _look_up(table: Vector, error: float) -> tuple[float, float]:
    """Return the log density and its slope."""
    z = (error - table[0]) / table[1]
    size = abs(z) if abs(z) < 1e30 else 1e30
    shrink = REACH / (REACH + math.log(1 + size))
    half = (len(table) - 3) / 2
    place = 2 + half + math.copysign(half * (1 - shrink), z)
    node = int(place)
    rise = table[node + 1] - table[node]
    slope = rise * half * shrink * shrink / (REACH * (1 + size) * table[1])
    return table[node] + (place - node) * rise, slope


@kernel
def look_up(table: Vector, errors: Vector, logs: OutVector, slopes: OutVector) -> None:
    """Fill in the log density and its slope at each error."""
    for i in range(len(errors)):
        logs[i], slopes[i] = _look_up(table, errors[i])


@helper
def _fill_vector(slots: IndexMatrix, r: int, state: Vector, vector: OutVector) -> None:
    """Fill in what turns a row of regime r into its standardised residual."""
    scale = state[len(state) - 4 + r]
    for a in range(len(vector) - 1):
        vector[a] = -state[slots[r, a]] / scale if slots[r, a] >= 0 else 0.0
    vector[len(vector) - 1] = 1 / scale


@helper
def _row(rows: Stack, r: int, i: int, vector: Vector, table: Vector) -> float:
    error = 0.0
    for a in range(len(vector)):
        error += rows[r, i, a] * vector[a]
    return _look_up(table, error)[0]


@helper
def _regime(
    rows: Stack,
    priors: Stack,
    table: Vector,
    r: int,
    stop: int,
    vector: Vector,
) -> float:
    """Return one regime's part of the log posterior, given the split."""
    first, last = (0, stop) if r == 0 else (stop, rows.shape[1])
    total = (last - first) * math.log(vector[len(vector) - 1])
    for i in range(first, last):
        total += _row(rows, r, i, vector, table)
    for a in range(len(vector)):
        for b in range(len(vector)):
            total -= vector[a] * priors[r, a, b] * vector[b] / 2
    return total


@helper
def _along_splits(
    rows: Stack,
    slots: IndexMatrix,
    table: Vector,
    stops: Indices,
    state: Vector,
    out: OutVector,
) -> None:
    """Fill `out` with the log likelihood at each split.

    Each regime is summed from its own end: in a thin tail, one row of the other regime
    would swamp a running difference.
    """
    vector = np.empty(rows.shape[2])
    _fill_vector(slots, 0, state, vector)
    total, done, by_scale = 0.0, 0, math.log(state[-4])
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            total += _row(rows, 0, i, vector, table) - by_scale
        out[s], done = total, stops[s]
    _fill_vector(slots, 1, state, vector)
    total, done, by_scale = 0.0, rows.shape[1], math.log(state[-3])
    for s in range(len(stops) - 1, -1, -1):
        for i in range(stops[s], done):
            total += _row(rows, 1, i, vector, table) - by_scale
        out[s], done = out[s] + total, stops[s]


@kernel
def along_splits(
    rows: Stack,
    slots: IndexMatrix,
    table: Vector,
    stops: Indices,
    state: Vector,
    out: OutVector,
) -> None:
    """Fill `out` with one state's log likelihood at each split."""
    _along_splits(rows, slots, table, stops, state, out)


@helper
def _draw_split(chances: OutVector, uniform: float, mass: OutVector) -> int:
    """Draw from log chances, and add the chances themselves to `mass`."""
    peak, total = -np.inf, 0.0
    for s in range(len(chances)):
        peak = max(peak, chances[s])
    for s in range(len(chances)):
        gap = chances[s] - peak
        chances[s] = math.exp(gap) if gap > -_CUT_OFF else 0.0
        total += chances[s]
    remaining, chosen = uniform * total, 0
    for s in range(len(chances)):
        mass[s] += chances[s] / total
        if remaining >= 0 and chances[s] > 0:
            chosen, remaining = s, remaining - chances[s]
    return chosen


@helper
def _moves(slots: IndexMatrix, r: int, direction: Vector) -> bool:
    """Tell whether a direction changes regime r."""
    size = len(direction) - 2
    for a in range(slots.shape[1] - 1):
        if slots[r, a] >= 0 and direction[slots[r, a]] != 0:
            return True
    return direction[size + r] != 0


@kernel
def sample(
    rows: Stack,
    slots: IndexMatrix,
    table: Vector,
    stops: Indices,
    priors: Stack,
    floors: Vector,
    directions: Stack,
    zones: Indices,
    log_prior: Vector,
    rng: Generator,
    state: OutVector,
    records: OutMatrix,
    mass: OutVector,
) -> None:
    """Fill `records` with successive states, and add each split's chance to `mass`.

    At split s, the coefficients and log scales step along each of `directions[zones[s]]`.
    """
    size, vector = len(state) - 4, np.empty(rows.shape[2])
    chances, trial = np.empty(len(stops)), np.empty(len(state))
    heights, proposed = np.empty(2), np.empty(2)
    for record in range(len(records)):
        _along_splits(rows, slots, table, stops, state, chances)
        for s in range(len(stops)):
            chances[s] += log_prior[s]
        chosen = _draw_split(chances, rng.random(), mass)
        state[-1], stop = chosen, stops[chosen]
        for r in range(2):
            _fill_vector(slots, r, state, vector)
            heights[r] = _regime(rows, priors, table, r, stop, vector)
        for step in range(_SWEEPS * directions.shape[1]):
            direction = directions[zones[chosen], step % directions.shape[1]]
            stride = _STRIDE * rng.standard_normal()
            for a in range(size):
                trial[a] = state[a] + stride * direction[a]
            for r in range(2):
                scale = state[size + r] * math.exp(stride * direction[size + r])
                trial[size + r], proposed[r] = scale, heights[r]
                if scale < floors[r]:
                    proposed[r] = -np.inf
                elif _moves(slots, r, direction):
                    _fill_vector(slots, r, trial, vector)
                    proposed[r] = _regime(rows, priors, table, r, stop, vector)
            gain = (proposed[0] - heights[0]) + (proposed[1] - heights[1])
            if math.log(rng.random()) < gain:
                heights[0], heights[1] = proposed[0], proposed[1]
                for a in range(size + 2):
                    state[a] = trial[a]
        for a in range(len(state)):
            records[record, a] = state[a]
