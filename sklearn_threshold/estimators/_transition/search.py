"""The global search: a ladder of widths, and Newton steps from its best points."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.problem import thin
from ..._types import Bools, Floats

Criterion = Callable[[Floats, Floats], Floats]

_LEAST_LOCATIONS, _MOST_LOCATIONS = 10, 2000
_N_STARTS, _MOST_STEPS = 10, 60
_STENCIL = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)], dtype=np.float64)
_STEP, _MET = 2e-3, 0.05
_DAMPINGS = np.array([0.0, 0.01, 0.1, 1.0, 10.0])
_LENGTHS = np.array([1.0, 0.25, 3.0])


def ladder(narrowest: float, widest: float, factor: float = 2.0) -> Floats:
    """Return widths that are at most `factor` apart."""
    count = math.ceil(math.log(widest / narrowest, factor) - 1e-9)
    return np.geomspace(narrowest, widest, count + 1)


def spaced(low: float, high: float, width: float) -> Floats:
    """Return locations that are at most half a width apart."""
    count = math.ceil(min(2 * (high - low) / width, _MOST_LOCATIONS) - 1e-9) + 1
    return np.unique(np.linspace(low, high, max(count, _LEAST_LOCATIONS)))


def _rung(locations: Floats, middle: tuple[float, float], width: float) -> Floats:
    """Return even steps across the middle, and beyond it steps of as many rows."""
    inner = spaced(*middle, width)
    start = locations.searchsorted(middle[0])
    stop = locations.searchsorted(middle[1], "right")
    tails = locations[:start], locations[stop:]
    size = max(len(inner) // 4, _LEAST_LOCATIONS // 2)
    return np.concatenate([thin(tails[0], size), inner, thin(tails[1], size)])


def _starts(criterion: Criterion, widths: Floats, grids: list[Floats]) -> Floats:
    """Return the best dips along the rungs, as rows of location and log width."""
    sizes = list(map(len, grids))
    points = np.column_stack([np.concatenate(grids), widths.repeat(sizes)])
    values = criterion(*points.T)
    is_dip = []
    for rung in np.split(values, np.cumsum(sizes)[:-1]):
        padded = np.pad(rung, 1, constant_values=np.inf)
        is_dip.append((rung < padded[:-2]) & (rung <= padded[2:]))
    dips = np.flatnonzero(np.concatenate(is_dip))
    best = points[dips[values[dips].argsort(kind="stable")[:_N_STARTS]]]
    return np.column_stack([best[:, 0], np.log(best[:, 1])])


def _moves(around: Floats, is_low: Bools, is_high: Bools) -> Floats:
    """Return damped Newton steps from values on the stencil, by point and damping."""
    v = around.T
    gradient = np.array([v[7] - v[1], v[5] - v[3]]).T / (2 * _STEP)
    cross = (v[8] - v[6] - v[2] + v[0]) / 4
    own = v[7] + v[1] - 2 * v[4], v[5] + v[3] - 2 * v[4]
    hessian = np.array([[own[0], cross], [cross, own[1]]]).T / _STEP**2
    is_free = ~(is_low & (gradient >= 0) | is_high & (gradient <= 0))
    bends, directions = np.linalg.eigh(hessian * is_free[:, None] * is_free[..., None])
    pulls = np.einsum("pa,pab->pb", gradient * is_free, directions)
    scale = np.abs(pulls).max(axis=1)[:, None, None]
    damped = np.abs(bends)[:, None] + (_DAMPINGS[:, None] + 1e-9) * scale + 1e-300
    moves = -np.einsum("pab,pdb->pda", directions, pulls[:, None] / damped)
    moves = np.concatenate([moves * length for length in _LENGTHS], axis=1)
    return moves * is_free[:, None]


def _is_behind(points: Floats, values: Floats, low: Floats) -> Bools:
    """Tell which points have met a better one with the same bounds, and would only follow it."""
    gaps = np.abs(points[:, None] - points)
    ranks = values.argsort(kind="stable").argsort()
    gaps[..., 0] /= np.exp(points[:, 1])
    have_met = ((gaps < _MET) & (low[:, None] == low)).all(axis=2)
    return (have_met & (ranks < ranks[:, None])).any(axis=1)


def polish(
    criterion: Criterion, points: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Move each row of location and log width to a minimum within its bounds.

    A location steps in units of its width, so the path does not depend on those of q.
    """
    points, values = points.copy(), np.empty(len(points))
    low, high = (np.broadcast_to(each, points.shape) for each in (low, high))
    moving = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        here, bounds = points[moving], (low[moving], high[moving])
        units = np.column_stack([np.exp(here[:, 1]), np.ones(len(here))])[:, None]
        nearby = here[:, None] + _STEP * _STENCIL * units
        around = criterion(nearby[..., 0], np.exp(nearby[..., 1]))
        moves = _moves(around, here <= bounds[0], here >= bounds[1]).clip(-2, 2)
        trials = here[:, None] + moves * units
        trials = trials.clip(bounds[0][:, None], bounds[1][:, None])
        tried = criterion(trials[..., 0], np.exp(trials[..., 1]))
        # Near the optimum only rounding tells the trials apart, so the plain step leads.
        tried[:, 0] *= 1 - 1e-12
        best, least = tried.argmin(axis=1), tried.min(axis=1)
        is_better = least < around[:, 4]
        points[moving[is_better]] = trials[is_better, best[is_better]]
        values[moving] = np.minimum(least, around[:, 4])
        moving = moving[least < around[:, 4] * (1 - 1e-11)]
        if len(points) > 1:
            is_behind = _is_behind(points, values, low)[moving]
            values[moving[is_behind]], moving = np.inf, moving[~is_behind]
        if not len(moving):
            break
    return points, values


def best_point(
    criterion: Criterion,
    widths: tuple[float, float],
    locations: Floats,
    middle: tuple[float, float] | None = None,
) -> tuple[float, float]:
    """Return the best location and width. It is one of the `locations`.

    Given their `middle`, it may lie between them too.
    """
    rungs, ends = ladder(*widths), (locations[0], locations[-1])
    grids = [_rung(locations, middle, w) if middle else locations for w in rungs]
    starts = _starts(criterion, rungs, grids)
    corners = np.column_stack([ends, np.log(widths)])
    low, high = (np.tile(each, (len(starts), 1)) for each in corners)
    if not middle:
        low[:, 0] = high[:, 0] = starts[:, 0]
    points, values = polish(criterion, starts, low, high)
    first = (values <= values.min() * (1 + 1e-10)).argmax()
    location, log_width = points[first]
    on_bounds = {low[0, 1]: widths[0], high[0, 1]: widths[1]}
    return float(location), float(on_bounds.get(log_width, math.exp(log_width)))
