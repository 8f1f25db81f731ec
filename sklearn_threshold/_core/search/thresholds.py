"""The search for thresholds, for any problem that can sweep one of them."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..._types import Floats
from .candidates import CriterionCurve, SearchRules
from .count import Countable, bic_path
from .penalty import NOTHING, Optimum, Penalty, Priced, best_of, is_better

# The fixed cost of one sweep, in rows.
_SWEEP_OVERHEAD = 3000
_MAX_ROUNDS = 100


class Searchable(Priced, Countable, Protocol):
    """What the search needs. It sees neither rows nor a loss; `Problem` says what each means."""

    @property
    def rules(self) -> SearchRules: ...

    @property
    def search_budget(self) -> int: ...

    def n_regime_params(self, n_thresholds: int) -> list[int]: ...

    def admits(self, thresholds: Floats) -> bool: ...

    def sweep(self, fixed: Floats, j: int) -> CriterionCurve: ...

    def global_optima(self, most: int) -> list[Optimum]: ...

    def starts(self, count: int) -> list[Floats]: ...

    def joint_moves(self, thresholds: Floats) -> Iterator[Floats]: ...

    def criterion(self, thresholds: Floats) -> float: ...


class Searched(NamedTuple):
    """The best thresholds, the curve if there is just one, and the BIC of each number tried."""

    thresholds: Floats
    curve: CriterionCurve | None = None
    bic_path: tuple[float, ...] = ()
    penalty: float = 0.0


def search(problem: Searchable) -> Searched:
    """Find the best thresholds, and by BIC their number if the rules ask for that."""
    rules = problem.rules
    most = most_thresholds(problem, rules.n_thresholds)
    if most == 0 or (most < rules.n_thresholds and not rules.by_bic):
        return Searched(NOTHING.thresholds)
    path: tuple[float, ...] = ()
    if most > 1 or rules.by_bic:
        optima = problem.global_optima(most) or list(grow(problem, most, rules.by_bic))
        best = optima[-1]
        if rules.by_bic:
            optima = [Optimum(np.empty(0), problem.criterion(np.empty(0))), *optima]
            path = bic_path(problem, optima)
            best = optima[path.index(min(path))]
        if len(best.thresholds) != 1:
            return Searched(best.thresholds, None, path, best.penalty)

    curve = problem.sweep(NOTHING.thresholds, 0)
    best, curve = Penalty(problem).best_split(NOTHING.thresholds, 0, curve)
    if best.criterion < math.inf:
        return Searched(best.thresholds, curve, path, best.penalty)
    return Searched(NOTHING.thresholds, None, path)


def most_thresholds(problem: Searchable, limit: int) -> int:
    """Return how many thresholds, up to `limit`, the data have room for."""
    for count in range(limit, 0, -1):
        if next(_placements(problem, count, count), None) is not None:
            return count
    return 0


_Placed = Iterator[tuple[list[float], int]]  # thresholds, and the row after the last


def _placements(problem: Searchable, count: int, depth: int) -> Iterator[list[float]]:
    """Yield, earliest first, the first `depth` of `count` admissible thresholds."""
    n_rows, n_regime_params = problem.n_rows, problem.n_regime_params(count)
    if n_rows <= problem.n_parameters(count):
        return
    candidates = problem.candidates
    values, stops = candidates.splits
    # Working down from the top, the last split that leaves room for those above it.
    lasts: list[int] = []
    end = candidates.n_stops
    for regime in range(count, 0, -1):
        latest = candidates.last_start(end, n_regime_params[regime])
        place = int(stops.searchsorted(latest, "right"))
        if place == 0:
            return
        lasts.insert(0, place)
        end = int(stops[place - 1])

    # A closure that called itself would keep the rows until the next collection.
    def extend(placed: _Placed, regime: int) -> _Placed:
        for chosen, start in placed:
            earliest = candidates.first_stop(start, n_regime_params[regime])
            for place in range(stops.searchsorted(earliest), lasts[regime]):
                yield [*chosen, values[place]], int(stops[place])

    placed: _Placed = iter([([], 0)])
    for regime in range(depth):
        placed = extend(placed, regime)
    yield from (chosen for chosen, _ in placed)


def _insert(problem: Searchable, penalty: Penalty, fixed: Floats, j: int) -> Optimum:
    return penalty.best_split(fixed, j, problem.sweep(fixed, j))[0]


def greedy_criterion(problem: Searchable, most: int) -> float:
    """Return the criterion that adding up to `most` thresholds one by one reaches."""
    found, least, penalty = NOTHING, math.inf, Penalty(problem, sees_noise=False)
    for count in range(1, most + 1):
        found = _add_one(problem, penalty, found, count)
        least = min(least, found.criterion)
    return least


def grow(problem: Searchable, most: int, needs_all: bool) -> Iterator[Optimum]:
    """Yield the best found for each number of thresholds from one to `most`."""
    found, penalty = NOTHING, Penalty(problem)
    for count in range(1, most + 1):
        is_wanted = count > 1 and (needs_all or count == most)
        exhaustive = _every_placement(problem, count) if is_wanted else []
        starts = (
            [penalty.on(*_best_last(problem, exhaustive)[:2])] if exhaustive else []
        )
        # Where noise has bought that one a regime, it may be far from the optimum.
        if not starts or starts[0].penalty:
            starts.append(_add_one(problem, penalty, found, count))
        if is_wanted and starts[0].criterion < math.inf:
            starts += [
                penalty.on(s, problem.criterion(s)) for s in problem.starts(count)
            ]
        found = NOTHING
        for start in (each for each in starts if each.criterion < math.inf):
            trial = _refine(problem, penalty, start) if count > 1 else start
            found = trial if is_better(problem, trial, found) else found
        yield found


def _every_placement(problem: Searchable, count: int) -> list[list[float]]:
    """Return all placements of all but the last threshold, if they are affordable."""
    affordable = problem.search_budget // (problem.n_rows + _SWEEP_OVERHEAD)
    placements = list(
        itertools.islice(_placements(problem, count, count - 1), affordable + 1)
    )
    return placements if len(placements) <= affordable else []


def _best_last(problem: Searchable, placements: list[list[float]]) -> Optimum:
    """Return the best of these placements, each with its best last threshold."""
    found, penalty = NOTHING, Penalty(problem, sees_noise=False)
    for fixed in map(np.array, placements):
        curve = problem.sweep(fixed, len(fixed))
        unpenalized = Optimum(fixed, curve.criterion.min(initial=math.inf))
        if best_of(problem, [found, unpenalized]) is unpenalized:
            trial = penalty.best_split(fixed, len(fixed), curve)[0]
            found = best_of(problem, [found, trial])
    return found


def _add_one(
    problem: Searchable, penalty: Penalty, previous: Optimum, count: int
) -> Optimum:
    found = NOTHING
    if len(previous.thresholds) == count - 1:
        trials = (
            _insert(problem, penalty, previous.thresholds, j) for j in range(count)
        )
        found = best_of(problem, trials)
    if found.criterion < math.inf and problem.admits(found.thresholds):
        return found
    # The thresholds so far leave no room, so start again from the earliest that do.
    earliest = next(_placements(problem, count, count - 1), None)
    if earliest is None:
        return NOTHING
    return _insert(problem, penalty, np.array(earliest), count - 1)


def _refine(problem: Searchable, penalty: Penalty, found: Optimum) -> Optimum:
    """Re-estimate each threshold given the others, and all at once, until none moves."""
    count, settled = len(found.thresholds), 0
    for step in range(_MAX_ROUNDS * count):
        j = step % count
        trial = _insert(problem, penalty, np.delete(found.thresholds, j), j)
        if is_better(problem, trial, found):
            found, settled = trial, 0
        settled += 1
        if j == count - 1 or settled == count:
            moves = filter(problem.admits, problem.joint_moves(found.thresholds))
            for trial in (penalty.on(move, problem.criterion(move)) for move in moves):
                if is_better(problem, trial, found):
                    found, settled = trial, 0
                    break
        if settled == count:
            break
    return found
