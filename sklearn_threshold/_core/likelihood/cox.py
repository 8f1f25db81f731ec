"""Survival times under proportional hazards."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._kernels.likelihood import solve_steps
from ..._kernels.survival import sweep_risk_sets
from ..._types import Floats, Ints
from ..linalg.covariance import Scores, group_sums
from ..linalg.regression import cross_products, invert, orthonormalizer
from ..runtime.progress import tracked
from ..score.alternative import SplitAlternative
from ..score.null_model import Stage
from ..score.score_null import ScoreNull
from .anchors import NewtonSteps, Reach, SmoothFamily, error_bound
from .family import Fitted, Lines, Sandwich, Working
from .newton import Slopes, descend
from .risk_sets import RiskSets

_CHUNK_CELLS = 1 << 17
_LEAST_EXPONENT = -150.0  # of a risk beside the largest, so that squares stay finite
_LEAST_TOTAL = 1e-4  # of the mean risk; a smaller risk set loses digits to late entries


class Baseline(NamedTuple):
    """Each row's weighted risk, its sum at each death, and each row's cumulative hazard.

    The risk's logarithm is less by `shift`. The `sets` keep the digits of sums of these risks.
    """

    risk: Floats
    totals: Floats
    hazard: Floats
    shift: float
    sets: RiskSets


@dataclass(frozen=True, eq=False)
class Cox(SmoothFamily):
    """The criterion is -2 times the log partial likelihood."""

    sets: RiskSets
    weights: Floats

    absorbs_level = has_nuisance = has_follow_up = True

    @cached_property
    def events(self) -> Floats:
        """Each row's weight if it is a death."""
        return self.weights * self.sets.event

    @cached_property
    def counts(self) -> Floats:
        """The weight of each death, in order of time. Tied ones share theirs."""
        return self.sets.tied_means(self.weights[self.sets.dying])

    @property
    def rounding(self) -> float:
        return 1e-12 * len(self.weights)

    def with_given_weights(self, criterion: Floats, mean_weight: float) -> Floats:
        return mean_weight * (criterion + 2 * self.counts.sum() * np.log(mean_weight))

    def identifying(self, columns: Floats, like: Floats | None = None) -> Floats:
        like, strata = columns if like is None else like, self.sets.strata
        if not strata.any():
            return columns - like.mean(axis=0)
        return columns - (group_sums(like, strata).T / np.bincount(strata)).T[strata]

    def _risk(self, linear: Floats, shift: float, rows: slice = slice(None)) -> Floats:
        exponents = (linear - shift).clip(_LEAST_EXPONENT, -_LEAST_EXPONENT)
        return self.weights[rows] * np.exp(exponents)

    def baseline(self, linear: Floats) -> Baseline:
        """Return the hazard that goes with a linear predictor."""
        shift = float(linear.max())
        risk = self._risk(linear, shift)
        sets, ones = self.sets, np.ones(len(risk))
        totals = sets.sums(risk[:, None], ones)[:, 0]
        if len(sets.entries) and totals.min() < _LEAST_TOTAL * risk.mean():
            sets = sets.unsubtracted
            totals = sets.sums(risk[:, None], ones)[:, 0]
        return Baseline(
            risk, totals, sets.accumulate(self.counts / totals), shift, sets
        )

    def _deviance(self, linear: Floats, base: Baseline) -> float:
        own = self.events @ (linear - base.shift).clip(_LEAST_EXPONENT)
        return 2 * float(self.counts @ np.log(base.totals) - own)

    def _means(self, columns: Floats, base: Baseline) -> Floats:
        """Return the columns' means over each death's risk set."""
        return base.sets.sums(columns, base.risk) / base.totals[:, None]

    def _slopes(self, columns: Floats, base: Baseline) -> tuple[Floats, Floats]:
        expected, sums = base.risk * base.hazard, base.sets.sums(columns, base.risk)
        within = cross_products(columns, np.sqrt(expected))[0]
        between = cross_products(sums, np.sqrt(self.counts) / base.totals)[0]
        return (self.events - expected) @ columns, within - between

    def fit(self, columns: Floats, start: Floats | None = None) -> Fitted:
        def evaluate(linear: Floats) -> tuple[float, Slopes]:
            base = self.baseline(linear)
            return self._deviance(linear, base), lambda: self._slopes(columns, base)

        return descend(columns, evaluate, start, lambda: np.zeros(columns.shape[1]))

    @property
    def has_unit_scale(self) -> bool:
        return True

    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        base = self.baseline(linear)
        expected = base.risk * base.hazard
        return Working(self.events - expected, expected, 1.0)

    def residuals(self, working: Working) -> Floats:
        return working.scores

    def expected_gains(self, by_death: Floats, base: Baseline) -> Floats:
        """Return each row's gain in expected deaths, if each death counts `by_death` more."""
        hazards = base.sets.accumulate(by_death / base.totals[:, None])
        return base.risk[:, None] * hazards

    def _loadings(self, columns: Floats, base: Baseline, means: Floats) -> Floats:
        """Return the derivatives of each row's expected deaths, as the baseline follows."""
        own = (base.risk * base.hazard)[:, None] * columns
        return own - self.expected_gains(self.counts[:, None] * means, base)

    def sandwich(self, columns: Floats, linear: Floats, working: Working) -> Sandwich:
        base, dying, roots = self.baseline(linear), self.sets.dying, working.roots
        means = self._means(columns, base)
        loadings = self._loadings(columns, base, means)
        exact = -loadings
        exact[dying] += self.weights[dying, None] * (
            columns[dying] - self.sets.tied_means(means)
        )
        # Leverage needs a gradient times a residual, which is most of a row's score.
        own = Scores(loadings / roots[:, None], working.scores / roots)
        rest = exact - own.gradients * own.residuals[:, None]
        information = self._slopes(columns, base)[1]
        return Sandwich(
            [own, Scores(rest, np.ones(len(rest)))], information, information
        )

    def sweep(
        self, lines: Lines, anchor: Floats, base: Baseline, stops: Ints
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Yield, for some stops at a time, what `sweep_risk_sets` finds from `base`."""
        sets, first, last = base.sets, int(stops[0]), int(stops[-1])
        moving, width = slice(first, last), len(anchor)
        rows = np.ones((len(base.risk), width + 1))
        rows[:first, :-1], rows[first:, :-1] = lines.low[:first], lines.high[first:]
        risk = self._risk(rows @ np.append(anchor, 0.0), base.shift)
        sums, squares = sets.sums(rows, risk), self.counts / base.totals**2
        singles = cross_products(rows, np.sqrt(risk * base.hazard))[0]
        pairs = cross_products(sums, np.sqrt(squares))[0]
        overlaps = sets.accumulate(sums * squares[:, None], moving)
        ends = sets.ends[:, moving].T
        weights = np.column_stack(
            [sets.up_to_groups(squares, power) for power in (1, 2)]
        )
        terms = np.column_stack(
            [
                self._risk(lines.low[moving] @ anchor, base.shift, moving),
                risk[moving],
                base.hazard[moving],
                *(weights.take(each, axis=0) for each in ends.T),
            ]
        )
        groups, places = np.unique(ends.ravel(), return_inverse=True)
        strata, places = sets.firsts[groups], places.reshape(ends.shape)
        starts, lasts = (
            strata.searchsorted(strata),
            strata.searchsorted(strata, "right"),
        )
        spans = np.column_stack([starts, lasts - starts])[places[:, 0]].astype(float)
        trees, moved = np.zeros((2, len(groups), 2 * width + 2))
        length, done = max(_CHUNK_CELLS // width**2, 1), 0
        for start in tracked(range(0, len(stops), length), "block"):
            part = slice(start, start + length)
            own = stops[part] - first
            some = slice(done, own[-1])
            results, scores = np.empty((len(own), 2)), np.empty((len(own), width))
            informations = np.empty((len(own), width, width))
            sweep_risk_sets(
                lines.low[moving][some],
                lines.high[moving][some],
                terms[some],
                overlaps[some],
                places[some].ravel(),
                spans[some],
                own - done,
                float(self.counts.sum()),
                trees,
                moved,
                singles,
                pairs,
                results,
                scores,
                informations,
            )
            done = some.stop
            yield part, results, scores, informations

    def step(
        self, lines: Lines, reach: Reach, anchor: Floats, place: int, chosen: Ints
    ) -> NewtonSteps:
        stops, cut, total = lines.stops[chosen], lines.stops[place], self.counts.sum()
        linear = lines.linear(anchor, place)
        base, events = self.baseline(linear), self.events
        span = slice(min(stops[0], cut), max(stops[-1], cut))
        changes = lines.low[span] - lines.high[span]
        gains = np.zeros((len(changes) + 1, len(anchor)))
        np.cumsum(changes * events[span, None], axis=0, out=gains[1:])
        gains = gains[stops - span.start] - gains[cut - span.start]
        own = events[:cut] @ lines.low[:cut] + events[cut:] @ lines.high[cut:]
        misses, knots = lines.misses(anchor, chosen)
        steps = np.empty((len(stops), len(anchor)))
        results, shifts = np.empty((2, len(stops), 2))
        with np.errstate(all="ignore"):
            for part, shifts[part], scores, informations in self.sweep(
                lines, anchor, base, stops
            ):
                scores += own + gains[part]
                kink, out = (misses[part], knots[part]), (steps[part], results[part])
                solve_steps(scores, informations, *kink, 1e-12 * total, *out)
            (change, lengths), (factors, squares) = results.T, np.abs(shifts.T)
            deviance = self._deviance(linear, base) + change - squares
            deviance -= 2 * (gains @ anchor + total * np.log(factors))
            # The partial likelihood's third derivative goes by the range of a move.
            moves = 2 * reach.largest_move(steps, stops)
            # The baseline's step leaves its square times the largest change of a log hazard.
            largest = np.fmin(
                np.abs(changes @ anchor).max(initial=0.0),
                -np.log1p(-np.sqrt(squares / self.counts.min())),
            )
            error = error_bound(lengths, moves) + squares * (2 * largest + moves)
            error += lengths * np.sqrt(squares / total)
        return NewtonSteps(deviance, lengths, error, moves, anchor + steps)

    def _simulate(self, base: Baseline, uniforms: Floats) -> Floats:
        deaths = np.where(uniforms < 0.5, 1.0, -1.0) * self.events[:, None]
        return deaths - self.expected_gains(deaths[self.sets.dying], base)

    def score_null(self, columns: Floats, edges: list[int]) -> ScoreNull:
        fit = self.fit(columns)
        base = self.baseline(fit.linear)
        whiten = orthonormalizer(self._slopes(columns, base)[1])
        loadings = self._loadings(columns, base, self._means(columns, base))
        residuals = self.events - base.risk * base.hazard
        return _CoxNull(
            [Stage(loadings @ whiten, columns @ whiten, residuals)],
            roots=np.ones(len(columns)),
            dispersion=1.0,
            simulate=partial(self._simulate, base),
            family=self,
            columns=columns,
            fit=fit,
            base=base,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _CoxNull(ScoreNull):
    """Its residuals are martingale residuals, and its draws refit the baseline hazard."""

    family: Cox
    columns: Floats
    fit: Fitted
    base: Baseline

    def model_variances(self, alternative: SplitAlternative) -> tuple[Floats, Floats]:
        added, stops = alternative.added, alternative.splits.stops
        width, k = self.columns.shape[1], added.shape[1]
        sides = np.hstack([self.columns, added]), np.pad(self.columns, ((0, 0), (0, k)))
        low, high = sides[::-1] if alternative.from_top else sides
        anchor = np.pad(self.fit.coefficients, (0, k))
        variances, sizes = np.empty((len(stops), k, k)), np.empty((len(stops), k))
        sweep = self.family.sweep(Lines(low, high, stops), anchor, self.base, stops)
        for part, _, _, each in sweep:
            cross = each[:, width:, :width]
            explained = (
                cross @ invert(each[0, :width, :width])[0] @ cross.swapaxes(1, 2)
            )
            variances[part] = each[:, width:, width:] - explained
        sizes[:] = (self.base.risk * self.base.hazard) @ added**2
        return alternative.mixed(variances, sizes)

    def perturb(self, multipliers: Floats) -> Floats:
        family, (risk, totals, _, _, sets) = self.family, self.base
        multipliers = multipliers.astype(np.float64)
        deaths = sets.tied_means((multipliers * family.events[:, None])[sets.dying])
        expected = sets.sums(multipliers, risk) * (family.counts / totals)[:, None]
        draws = self.residuals[:, None] * multipliers
        return self.residualize(
            draws - family.expected_gains(deaths - expected, self.base)
        )

    def respond(self, errors: list[Floats]) -> Floats:
        raise ValueError(
            "The test on survival times has no cov_type='hac'. Give periods as groups."
        )
