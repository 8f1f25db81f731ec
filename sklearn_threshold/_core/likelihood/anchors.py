"""The deviance at every split from a few fits, with a bound on its error.

From an anchor's coefficients, one Newton step estimates the deviance at the splits nearby.
Anchors are added until no split could be the best unseen, or matter to a set and be wrong.
"""

import bisect
from abc import abstractmethod
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..._calibration import SMALL_REGIME_GAIN
from ..._types import Floats, Ints
from ..runtime.progress import tracked
from .family import Demand, Family, Fitted, Lines, Profile

MANY_ROWS, THINNING = 16_000, 17
_NEAR = 2.0  # a Newton step that moves no row by more makes a fair anchor
_FAR = 20.0  # a move that takes a separated row's information below rounding
_MOST_MISSES = 3  # guesses that land far, as with rare events, before all are given up


class NewtonSteps(NamedTuple):
    """At some stops: the deviance, a step's gain, bounds on the error and the step, and its end."""

    deviance: Floats
    gain: Floats
    error: Floats
    moves: Floats
    coefficients: Floats

    def after_unknown(self, count: int) -> "NewtonSteps":
        """Put `count` stops in front, of which nothing is known."""
        return NewtonSteps(
            *(np.insert(each, [0] * count, np.inf, axis=0) for each in self)
        )


def error_bound(lengths: Floats, moves: Floats) -> Floats:
    """Bound a Newton step's error, for a loss whose third derivative is within its second.

    `lengths` are the steps' squares in the information; `moves` their largest effect on a row.
    """
    return np.where(moves < 1, lengths * moves / np.maximum(3 - 2 * moves, 1.0), np.inf)


class Reach:
    """Bounds how far a step moves any row's linear predictor."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._width = lines.low.shape[1] - 2 * (lines.knots is not None)
        low, high = (each[:, : self._width] for each in (lines.low, lines.high))
        below = np.maximum.accumulate(np.einsum("ij,ij->i", low, low))
        above = np.maximum.accumulate(np.einsum("ij,ij->i", high, high)[::-1])[::-1]
        self._norms = np.sqrt(np.maximum(np.append(0.0, below), np.append(above, 0.0)))

    def largest_move(self, steps: Floats, stops: Ints) -> Floats:
        """Return the bound for a step at each stop."""
        own = steps[:, : self._width]
        moves = self._norms[stops] * np.sqrt(np.einsum("ij,ij->i", own, own))
        if self._lines.knots is None:
            return moves
        # A line is largest at one of its ends.
        low, high = self._lines.low[:, -2:], self._lines.high[:, -2:]
        ends = [low[:1], low[stops - 1]] if low[[0, -1]].any() else []
        ends += [high[stops], high[-1:]] if high[[0, -1]].any() else []
        return moves + reduce(
            np.maximum,
            (np.abs(steps[:, -2] * e[:, 0] + steps[:, -1] * e[:, 1]) for e in ends),
        )


class SmoothFamily(Family):
    """A family whose deviance has derivatives."""

    @abstractmethod
    def step(
        self, lines: Lines, reach: Reach, anchor: Floats, place: int, chosen: Ints
    ) -> NewtonSteps:
        """Estimate the `chosen` stops from the `anchor`, which was fitted at `place`."""

    def _dispersion(self, fit: Fitted) -> float:
        if self.has_unit_scale:
            return 1.0
        edges = [0, len(fit.linear)]
        return self.working(fit.linear, edges, len(fit.coefficients)).dispersion

    @cached_property
    def _few(self) -> Family | None:
        return self.take(slice(None, None, THINNING))

    def guess(self, columns: Floats) -> tuple[Fitted, float] | None:
        """Return the fit to thinned rows, if they are enough, and its dispersion."""
        few = self._few if len(columns) * THINNING >= MANY_ROWS else None
        if not isinstance(few, SmoothFamily) or not few.has_optimum:
            return None
        fit = few.fit(np.ascontiguousarray(columns))
        if fit.drift is not None:
            return None
        return fit._replace(criterion=fit.criterion * THINNING), few._dispersion(fit)

    def profile(self, lines: Lines, demand: Demand) -> Profile:
        size = len(lines.stops)
        if not lines.low.shape[1]:  # every column is zero
            return Profile(np.full(size, self.fit(lines.low).criterion))
        deviance, (gain, error, moves) = np.zeros(size), np.full((3, size), np.inf)
        coefficients = np.zeros((size, lines.low.shape[1]))
        known = NewtonSteps(deviance, gain, error, moves, coefficients)
        visits, anchors = np.zeros(size, dtype=np.int64), [-1, size]
        thinned = lines.thinned(THINNING)
        live, reach, first, misses = np.arange(size), Reach(lines), None, 0
        totals, is_small = deviance, np.greater(demand.penalty, 0)
        for _ in tracked(range(4 * size), "fit"):
            place, near = _next_anchor(known._replace(deviance=totals), live, anchors)
            visits[place] += 1
            # A step from an anchor also improves that anchor, so most need no fit of their own.
            is_far, is_new = moves[place] >= _NEAR, visits[place] == 1
            may_guess = is_far and is_new and misses < _MOST_MISSES
            if may_guess and (guess := self.guess(thinned.at(place))):
                coefficients[place] = lines.widen(guess[0].coefficients, place)
                first = first or (guess[0].criterion, guess[1])
            elif is_far or visits[place] > 3:
                columns = lines.at(place)
                fit = self.fit(columns, _start(lines, known, anchors, place))
                first = first or (fit.criterion, self._dispersion(fit))
                deviance[place], error[place], moves[place] = fit.criterion, 0.0, 0.0
                coefficients[place] = lines.widen(_settled(fit, columns), place)
                near = near[near != place]
            if is_new:
                bisect.insort(anchors, place)
            if len(near):
                new = self.step(lines, reach, coefficients[place].copy(), place, near)
                _keep_better(known, new, near)
            misses += bool(may_guess and moves[place] >= _NEAR)
            assert first is not None
            scale = 1.0
            if demand.scale is not None:
                scale = demand.scale((deviance + error).min())
            elif not self.has_unit_scale:
                # The dispersion falls with the deviance.
                scale = first[1] * min(
                    (deviance + error).min() / (first[0] or 1.0), 1.0
                )
            totals = deviance + scale * demand.penalty
            # A few rows bound no step, and would each need a fit of all rows.
            doubt = error.copy()
            np.minimum(error, (SMALL_REGIME_GAIN - 1) * gain, out=doubt, where=is_small)
            lowest, ceiling = totals - doubt, (totals + error).min()
            is_rough = error > demand.tolerance * min(scale, 1.0) + self.rounding
            is_read = lowest < ceiling + demand.margin * scale
            is_rival = (lowest < ceiling - self.rounding) & (error > self.rounding)
            live = np.flatnonzero(is_rival | is_read & is_rough)
            if not len(live):
                break
        best = int(totals.argmin())
        return Profile(deviance, coefficients[best].copy(), best)


def _settled(fit: Fitted, columns: Floats) -> Floats:
    """Return the coefficients, moved on until separated rows drop out of a Newton step.

    Otherwise every step would move those rows by one, and so bound nothing.
    """
    if fit.drift is None:
        return fit.coefficients
    return fit.coefficients + _FAR / np.abs(columns @ fit.drift).max() * fit.drift


def _keep_better(known: NewtonSteps, new: NewtonSteps, places: Ints) -> None:
    error = known.error[places]
    is_better = np.where(
        error < np.inf, new.error < error, new.moves < known.moves[places]
    )
    is_better &= np.isfinite(new.deviance) & ~np.isnan(new.error)
    is_run = is_better.all() and places[-1] - places[0] == len(places) - 1
    for kept, values in zip(known, new, strict=True):
        if is_run:
            kept[places[0] : places[-1] + 1] = values
        else:
            kept[places[is_better]] = values.compress(is_better, axis=0)


def _next_anchor(
    known: NewtonSteps, live: Ints, anchors: list[int]
) -> tuple[int, Ints]:
    """Return a split that may be the best, or else one amid the doubtful; and those near it."""
    deviance, error = known.deviance, known.error
    place = int(live[np.where(error[live] < np.inf, deviance[live], np.inf).argmin()])
    before, after = bisect.bisect_left(anchors, place), bisect.bisect(anchors, place)
    near = live[slice(*live.searchsorted([anchors[before - 1] + 1, anchors[after]]))]
    if error[place] == np.inf or deviance[place] > (deviance + error).min():
        return int(near[len(near) // 2]), near
    # An anchor that only refines the best cannot reach what the last one could not.
    reach = 1.0 if before == after else max(4 * known.moves[place], 0.02)
    return place, near[known.moves[near] <= reach]


def _start(
    lines: Lines, known: NewtonSteps, anchors: list[int], place: int
) -> Floats | None:
    """Return the split's own estimate if it is near, and else its anchors' mean."""
    if known.moves[place] < _NEAR:
        return lines.narrow(known.coefficients[place])
    after = bisect.bisect(anchors, place)
    beside = [a for a in anchors[after - 1 : after + 1] if 0 <= a < len(known.error)]
    return lines.narrow(known.coefficients[beside].mean(axis=0)) if beside else None
