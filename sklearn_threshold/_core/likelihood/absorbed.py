"""Poisson counts with fixed effects, of which the largest never becomes columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._kernels.likelihood import add_to_levels, solve_steps, sweep_levels
from ..._types import Floats, Ints
from ..linalg.absorber import Absorber
from ..linalg.covariance import weighted_sums
from ..linalg.regression import cross_products
from ..runtime.progress import tracked
from ..score.null_model import NullModel
from .anchors import NewtonSteps, Reach, SmoothFamily, error_bound
from .family import Demand, Fitted, Lines, Profile, Sandwich, Working
from .glm import Tweedie
from .newton import Slopes, descend

_CHUNK_CELLS = 1 << 17


@dataclass(frozen=True, eq=False)
class AbsorbedPoisson(SmoothFamily):
    """At its best effect, a level's means add up to its events. Each level has some.

    So the deviance is that of how the events are shared within levels. The smaller effects
    are `dummies`, which go in front of any columns. A fit's linear predictor includes all
    effects, and with `has_intercept` their mean over the events is zero.
    """

    counts: Tweedie
    absorber: Absorber
    dummies: Floats
    has_intercept: bool

    has_nuisance = True

    @classmethod
    def of(
        cls, counts: Tweedie, codes: list[Ints], has_intercept: bool
    ) -> "AbsorbedPoisson":
        """Return the family of these counts, given each row's level of each effect."""
        levels = max(codes, key=np.max)
        events = np.bincount(levels, counts.weights * counts.y) / np.bincount(levels)
        weights = events[levels] / events[levels].mean()
        effects = Absorber(codes, weights)
        dummies = (
            effects.minor_basis(slice(None)) * np.sqrt(len(levels) / weights)[:, None]
        )
        return cls(counts, effects, dummies, has_intercept)

    @property
    def effects(self) -> Absorber:
        return self.absorber

    @property
    def rounding(self) -> float:
        return self.counts.rounding

    @property
    def least_dispersion(self) -> float:
        return self.counts.least_dispersion

    @cached_property
    def _events(self) -> Floats:
        return self.counts.weights * self.counts.y

    @cached_property
    def _totals(self) -> Floats:
        return np.bincount(self.absorber.entities, self._events).astype(np.float64)

    def identifying(self, columns: Floats, like: Floats | None = None) -> Floats:
        if like is None:
            return self.absorber.within(columns)
        return columns - like + self.absorber.within(like)

    def _shifts(self, linear: Floats) -> Floats:
        """Return each row's best effect of the largest kind."""
        levels, logs = self.absorber.entities, linear + self.counts.offset
        tops = np.full(len(self._totals), -np.inf)
        np.maximum.at(tops, levels, logs)
        sums = np.bincount(levels, self.counts.weights * np.exp(logs - tops[levels]))
        return (np.log(self._totals / sums) - tops)[levels]

    def _with_dummies(self, columns: Floats) -> Floats:
        return np.hstack([self.dummies, columns]) if self.dummies.size else columns

    def fit(self, columns: Floats, start: Floats | None = None) -> Fitted:
        columns, n_dummies = self._with_dummies(columns), self.dummies.shape[1]
        levels = self.absorber.entities

        def slopes(scores: Floats, means: Floats) -> tuple[Floats, Floats]:
            centres = weighted_sums(columns, levels, means) / self._totals[:, None]
            net = columns - centres.take(levels, axis=0)
            return scores @ net, cross_products(net, np.sqrt(means))[0]

        def evaluate(linear: Floats) -> tuple[float, Slopes]:
            deviance, scores, means = self.counts.terms(linear + self._shifts(linear))
            return float(deviance.sum()), lambda: slopes(scores, means)

        start = None if start is None else np.pad(start, (n_dummies, 0))
        coefficients, linear, deviance, drift = descend(
            columns, evaluate, start, lambda: np.zeros(columns.shape[1])
        )
        return Fitted(
            coefficients[n_dummies:],
            linear + self._shifts(linear),
            max(deviance, 0.0),
            None if drift is None else drift[n_dummies:],
        )

    def profile(self, lines: Lines, demand: Demand) -> Profile:
        low, high = map(self._with_dummies, lines[:2])
        bare = replace(self, dummies=self.dummies[:, :0])
        found = SmoothFamily.profile(bare, lines._replace(low=low, high=high), demand)
        start = None if found.start is None else found.start[self.dummies.shape[1] :]
        return found._replace(start=start)

    def step(
        self, lines: Lines, reach: Reach, anchor: Floats, place: int, chosen: Ints
    ) -> NewtonSteps:
        stops, width, levels = lines.stops[chosen], len(anchor), self.absorber.entities
        counts, events, linear = self.counts, self._events, lines.linear(anchor, place)
        shifts, done = self._shifts(linear), int(stops[0])
        low, high = (
            counts.weights
            * np.exp((each @ anchor + shifts + counts.offset).clip(max=150))
            for each in lines[:2]
        )
        sums = np.zeros((len(self._totals), width + 1, width + 1))
        add_to_levels(lines.low[:done], low[:done], levels[:done], sums)
        add_to_levels(lines.high[done:], high[done:], levels[done:], sums)
        gains = np.zeros((len(events) + 1, width))
        np.cumsum((lines.low - lines.high) * events[:, None], axis=0, out=gains[1:])
        own = events @ lines.high + gains[stops]
        rises = (gains[stops] - gains[lines.stops[place]]) @ anchor
        misses, knots = lines.misses(anchor, chosen)
        steps, results = np.empty((len(stops), width)), np.empty((len(stops), 2))
        logs, peaks = np.empty(len(stops)), sums[:, -1, -1].copy()
        length = max(_CHUNK_CELLS // width**2, len(sums))
        for start in tracked(range(0, len(stops), length), "block"):
            part = slice(start, start + length)
            some, ends = slice(done, stops[part][-1]), stops[part] - done
            scores, informations = own[part], np.empty((len(ends), width, width))
            sides = lines.low[some], lines.high[some], low[some], high[some]
            out = logs[part], scores, informations
            sweep_levels(*sides, levels[some], self._totals, ends, sums, peaks, *out)
            kink, floor = (misses[part], knots[part]), 1e-12 * self._totals.sum()
            solve_steps(scores, informations, *kink, floor, steps[part], results[part])
            done = some.stop
        deviance = counts.terms(linear + shifts)[0].sum() + 2 * (logs - rises)
        # As in a Cox model, the third derivative goes by the range of a move.
        (change, lengths), moves = results.T, 2 * reach.largest_move(steps, stops)
        error = error_bound(lengths, moves)
        return NewtonSteps(deviance + change, lengths, error, moves, anchor + steps)

    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        return self.counts.working(linear, edges, n_parameters + self.absorber.rank)

    def sandwich(self, columns: Floats, linear: Floats, working: Working) -> Sandwich:
        effects = Absorber(self.absorber.codes, working.roots**2)
        net = np.array(columns, order="C")
        effects.remove(net, self.has_intercept)
        sandwich = self.counts.sandwich(net, linear, working)
        return sandwich._replace(effects=effects.effects(self.has_intercept))

    def _regression(self, columns: Floats, working: Working) -> NullModel:
        effects = Absorber(self.absorber.codes, working.roots**2)
        null = super()._regression(effects.within(columns), working)
        return replace(null, effects=effects)
