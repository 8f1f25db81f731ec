"""Add one threshold at a time, and re-estimate each until none moves."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..._core.problem import thin
from ..._core.search.penalty import NOTHING, Optimum, Penalty
from ..._core.squares.base import SquaresProblem
from ..._types import Floats
from .jump import JumpProblem
from .terms import Change

_NONE = np.empty(0)
_MOST_ROUNDS, _PILOT_ROWS, _DESCENTS = 100, 10_000, 3
_MANY_SPLITS = 40_000  # from which a bound costs less than it spares
_ALL_STARTS = 120  # of two thresholds, the first starts from up to so many candidates
_SOME_STARTS = 12  # otherwise each starts from at most so many
_START_WORK = 200_000  # rows that the starting values may sweep, beyond those


class Additive(Protocol):
    """What the search needs."""

    @property
    def changes(self) -> Sequence[Change]: ...

    @property
    def n_rows(self) -> int: ...

    def given(self, thresholds: Floats, j: int) -> SquaresProblem: ...

    def thinned(self, step: int) -> "Additive": ...

    def cramped_change(self) -> Change | None: ...

    def tolerance(self, least: float) -> float: ...


class Found(NamedTuple):
    """Thresholds, their SSR, and the penalty of each one's smaller side."""

    thresholds: Floats
    ssr: float
    penalties: Floats

    @classmethod
    def unfitted(cls, thresholds: Floats) -> "Found":
        return cls(thresholds, np.inf, np.zeros(len(thresholds)))

    def criterion(self, n_rows: int) -> float:
        """Return the SSR with the penalties."""
        return self.ssr * (1 + self.penalties.sum() / n_rows)


def _best(own: SquaresProblem) -> Optimum:
    """Return the best split, from a few contenders where a bound leaves few."""
    splits, penalty = own.splits(_NONE, 0), Penalty(own)
    if not len(splits.stops):
        return NOTHING
    if len(splits.stops) > _MANY_SPLITS and isinstance(own, JumpProblem):
        some = own.contenders(splits)
        if 3 * len(some.stops) < len(splits.stops):
            place, least = own.curve(_NONE, 0, some).first_minimum(own.tolerance)
            best = penalty.on(some.values[[place]], least)
            if not best.penalty:  # else a split that fits worse may win
                return best
    return penalty.best_split(_NONE, 0, own.curve(_NONE, 0, splits))[0]


def _move(problem: Additive, found: Found, j: int) -> Found:
    best = _best(problem.given(found.thresholds, j))
    moved = Found(found.thresholds.copy(), best.criterion, found.penalties.copy())
    moved.thresholds[j] = best.thresholds[0] if len(best.thresholds) else np.nan
    moved.penalties[j] = best.penalty
    return moved


def _fill(problem: Additive, thresholds: Floats) -> Found:
    found = Found.unfitted(thresholds)
    for j in np.flatnonzero(np.isnan(thresholds)).tolist():
        found = _move(problem, found, j)
    return found


def _descend(problem: Additive, start: Floats) -> Found:
    count, settled = len(problem.changes), 0
    found, least = Found.unfitted(start), np.inf
    for step in range(_MOST_ROUNDS * count):
        trial = _move(problem, found, step % count)
        criterion = trial.criterion(problem.n_rows)
        # A smaller gain than this moves no other threshold to speak of.
        enough = max(
            10 * problem.tolerance(criterion), 1e-7 * criterion / problem.n_rows
        )
        settled = 1 if criterion < least - enough else settled + 1
        # Until each threshold has moved, its penalty is not known.
        if criterion < least or step < count:
            found, least = trial, criterion
        if settled == count:
            break
    return found


def _starts(problem: Additive) -> Iterator[Floats]:
    """Yield thresholds of which at most one is set."""
    count = len(problem.changes)
    empty = np.full(count, np.nan)
    yield empty
    # The levels of one term meet only through the shared controls.
    if len({change.place for change in problem.changes}) == 1:
        return
    size = min(
        _START_WORK // (problem.n_rows + 3000) // (count * (count - 1)), _SOME_STARTS
    )
    for j in range(count):
        values = problem.given(empty, j).splits(_NONE, 0).values
        is_exhaustive = count == 2 and j == 0 and len(values) <= _ALL_STARTS
        for value in values if is_exhaustive else thin(values, size + 2)[1:-1]:
            yield np.where(np.arange(count) == j, value, np.nan)


def search(problem: Additive) -> Floats:
    """Return the thresholds. On many rows, those of a few are the start."""
    if len(problem.changes) == 1:
        return _fill(problem, np.full(1, np.nan)).thresholds
    if problem.n_rows > 4 * _PILOT_ROWS:
        pilot = problem.thinned(problem.n_rows // _PILOT_ROWS)
        if not pilot.cramped_change():
            return _descend(problem, search(pilot)).thresholds
    criterion = partial(Found.criterion, n_rows=problem.n_rows)
    trials = sorted(
        (_fill(problem, start) for start in _starts(problem)), key=criterion
    )
    ends = (_descend(problem, trial.thresholds) for trial in trials[:_DESCENTS])
    return min(ends, key=criterion).thresholds
