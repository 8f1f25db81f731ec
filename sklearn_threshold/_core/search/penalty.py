"""The choice among splits, where trim="auto" makes a small regime pay a penalty.

The penalty is in units of the likelihood ratio. It grows with a small regime's own noise,
so that neither a noisy tail nor an outlier can buy a regime.
"""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ..._types import Floats
from .candidates import Candidates, CriterionCurve, Splits
from .sample import Sample


class Optimum(NamedTuple):
    """Thresholds, their criterion, and the penalty of their small regimes."""

    thresholds: Floats
    criterion: float
    penalty: float = 0.0


NOTHING = Optimum(np.empty(0), math.inf)
# Up to this likelihood ratio from its optimum, any problem's curve is accurate.
EXACT_MARGIN = 15.0


class Priced(Protocol):
    """What a penalty needs. `Problem` says what each means."""

    @property
    def sample(self) -> Sample: ...

    @property
    def candidates(self) -> Candidates: ...

    @property
    def n_rows(self) -> int: ...

    @property
    def is_continuous(self) -> bool: ...

    def tolerance(self, least: float) -> float: ...

    def n_parameters(self, n_thresholds: int) -> int: ...

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats: ...

    def regime_noise(self, thresholds: Floats) -> Floats: ...

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve: ...


def _inserted(fixed: Floats, j: int, value: float) -> Floats:
    return np.concatenate([fixed[:j], [value], fixed[j:]])


def with_noise(
    sides: list[Floats],
    ratios: Floats,
    noise: Callable[[int, int], float],
    is_lazy: bool = True,
) -> Floats:
    """Add the penalties below and above each split, each times the noise of its best split.

    `noise` takes a split's place and a side. A lazy sum leaves out the noise of a side whose
    splits lose without it.
    """
    unseen = {0, 1}
    while unseen:
        totals = ratios + sides[0] + sides[1]
        small = [
            s
            for s in unseen
            if (sides[s][totals.argmin()] if is_lazy else sides[s]).any()
        ]
        if not small:
            break
        side = small[0]
        best = int(np.where(sides[side] > 0, totals, np.inf).argmin())
        sides[side] = sides[side] * max(noise(best, side), 1.0)
        unseen.remove(side)
    return sides[0] + sides[1]


class Penalty:
    """The penalties of one problem. Unless it `sees_noise`, they cost no fit."""

    def __init__(self, problem: Priced, sees_noise: bool = True) -> None:
        self._problem, self._sees_noise = problem, sees_noise
        self._noises: dict[bytes, Floats] = {}

    def _noise(self, thresholds: Floats) -> Floats:
        if not self._sees_noise:
            return np.ones(len(thresholds) + 1)
        if (key := thresholds.tobytes()) not in self._noises:
            self._noises[key] = np.fmax(self._problem.regime_noise(thresholds), 1.0)
        return self._noises[key]

    def _unit(self, count: int) -> float:
        """A likelihood ratio measures the noise by the rows, and not by those to spare."""
        n_rows = self._problem.n_rows
        return n_rows / max(n_rows - self._problem.n_parameters(count) + count, 1)

    def _has_small_regime(self, edges: list[int]) -> bool:
        candidates = self._problem.candidates
        return bool(candidates.full_rows) and any(
            candidates.size(*pair) < candidates.full_rows for pair in pairwise(edges)
        )

    def on(self, thresholds: Floats, criterion: float) -> Optimum:
        """Return some thresholds with their penalty."""
        edges = self._problem.sample.edges(thresholds)
        if criterion == math.inf or not self._has_small_regime(edges):
            return Optimum(thresholds, criterion)
        plain = self._problem.candidates.penalty(
            np.array(edges[:-1]), np.array(edges[1:])
        )
        penalty = self._unit(len(thresholds)) * plain @ self._noise(thresholds)
        return Optimum(thresholds, criterion, float(penalty))

    def along(
        self,
        fixed: Floats,
        j: int,
        splits: Splits,
        ratios: Floats,
        is_lazy: bool = True,
    ) -> Floats:
        """Return the penalty of the two regimes that each split of regime `j` makes."""
        (values, stops), candidates = splits, self._problem.candidates
        start, stop = self._problem.sample.edges(fixed)[j : j + 2]
        sides = candidates.penalty(start, stops), candidates.penalty(stops, stop)

        def noise(place: int, side: int) -> float:
            return self._noise(_inserted(fixed, j, values[place]))[j + side]

        unit = self._unit(len(fixed) + 1)
        return with_noise([unit * each for each in sides], ratios, noise, is_lazy)

    def best_split(
        self, fixed: Floats, j: int, curve: CriterionCurve
    ) -> tuple[Optimum, CriterionCurve]:
        """Return the best split of regime `j`, and the curve with it among the others."""
        problem, stops = self._problem, curve.splits.stops
        if not len(stops):
            return NOTHING, curve
        place, least = curve.first_minimum(problem.tolerance)
        if least == math.inf:
            return NOTHING, curve
        start, stop = problem.sample.edges(fixed)[j : j + 2]
        if self._has_small_regime([start, int(stops[place]), stop]):
            place, curve = self._overruled(fixed, j, curve)
            least = float(curve.criterion[place])
        return self.on(_inserted(fixed, j, curve.splits.values[place]), least), curve

    def _overruled(
        self, fixed: Floats, j: int, curve: CriterionCurve
    ) -> tuple[int, CriterionCurve]:
        """Return the best place with the penalty, and a curve that is exact around it."""
        problem, (splits, criterion) = self._problem, curve
        ratios = problem.likelihood_ratio(criterion, criterion.min())
        inner = problem.candidates.unpenalized(
            splits.stops, *problem.sample.edges(fixed)[j : j + 2]
        )
        # No split can win that fits worse than one without a penalty, but for a kink's dip.
        live = np.flatnonzero(ratios <= ratios[inner].min(initial=np.inf) + 1)
        penalties = self.along(fixed, j, splits.take(live), ratios[live])
        totals = ratios[live] + penalties
        if not problem.is_continuous:
            place, reach = int(live[totals.argmin()]), 0
            # A likelihood's curve is rough beyond the best split, which noise has now undone.
            is_rough = ratios[place] > EXACT_MARGIN
        else:
            # A kink takes the criterion's own minimum, if that is within a standard error.
            is_dip = curve.is_dip
            place, reach = int(live[(totals - is_dip[live]).argmin()]), 1
            # The sweep looked between the candidates only for the optimum that has lost.
            is_rough = is_dip[place] and ratios[place] > 0
        if not is_rough:
            return place, curve
        ends = [inner.start, inner.stop - 1]
        if inner.start >= inner.stop:
            ends = live[penalties == penalties.min()].tolist()
        first = min(max(place - reach, 0), ends[0])
        last = max(place + reach, ends[-1])
        near = problem.curve(fixed, j, splits.take(slice(first, last + 1)))
        value = near.splits.values[near.first_minimum(problem.tolerance)[0]]
        curve = near.joined(curve)
        return int(curve.splits.values.searchsorted(value)), curve


def best_of(problem: Priced, trials: Iterable[Optimum]) -> Optimum:
    """Return the first of the best, among trials with equally many thresholds."""
    found = [each for each in trials if each.criterion < math.inf]
    best = min(found, key=lambda each: each.criterion, default=NOTHING)
    if not best.penalty:
        return best
    criteria, penalties = np.array([each[1:] for each in found]).T
    ratios = problem.likelihood_ratio(criteria, best.criterion)
    return found[int((ratios + penalties).argmin())]


def is_better(problem: Priced, trial: Optimum, found: Optimum) -> bool:
    """Tell whether a trial wins by more than rounding."""
    if trial.penalty != found.penalty:
        return best_of(problem, [found, trial]) is trial
    return trial.criterion < found.criterion - 10 * problem.tolerance(trial.criterion)
