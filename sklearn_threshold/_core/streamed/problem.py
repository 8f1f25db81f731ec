"""Jumps and kinks on stand-in rows, which the ordinary search takes as they are."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..._types import Floats, Ints
from ..capabilities import (
    BinsRatios,
    Differentiable,
    HasJump,
    SimulatesRatios,
    SumsNoise,
    Testable,
)
from ..columns.clock import Clock, TimeOrder
from ..columns.layout import INTERCEPT
from ..linalg.covariance import CovarianceRule, Influence, Scores
from ..linalg.regression import cross_products, invert
from ..linalg.serial import Serial
from ..problem import Problem, Trait, thin
from ..results import Estimates, Solution
from ..runtime.multipliers import Multipliers
from ..score.alternative import SplitAlternative
from ..score.null_model import BinnedNull, NullModel
from ..search.candidates import Candidates, Splits
from ..search.sample import Sample, epanechnikov, local_reach
from ..squares.base import SquaresProblem
from ..squares.binned_ratios import BinnedRatios
from ..squares.jump import LeastSquaresProblem
from ..squares.kink import BINS, KinkProblem
from .atlas import Atlas, StandIns, design_of, n_bins
from .bounds import jump_bounds, kink_bounds
from .cells import Bins
from .change import ChangeSurveyor, Formulas
from .noise import Moments, NoiseSurveyor

Self = TypeVar("Self", bound="StreamedProblem")
_NOISE_BINS, _KERNEL_POINTS = 1000, 4000
_FAINT = 1e-15  # the weight of the rows that carry the scores, beside the data's


class Twin(NamedTuple):
    """An ordinary problem with the same fit, and rows too faint to change it.

    Those rows' `residuals`, and no others, give the sums of squares of the data's scores.
    """

    problem: SquaresProblem
    residuals: Floats
    loo_residuals: Floats
    moments: Moments


@dataclass(frozen=True, eq=False)
class StreamedProblem(SquaresProblem):
    """Its criterion is exact wherever a threshold lies outside the cells of the `atlas`."""

    sample: StandIns
    atlas: Atlas = field(kw_only=True)
    twin: Twin | None = field(default=None, kw_only=True)

    @abstractmethod
    def bounds(self, solution: Solution, j: int, cells: Ints) -> Floats:
        """Return the least SSR that threshold `j` could give within each of some cells."""

    @abstractmethod
    def _plain(self) -> SquaresProblem:
        """Return the ordinary problem on these rows."""

    def on(self: Self, atlas: Atlas) -> Self:
        """Return the same model on another atlas."""
        sample, design = atlas.arrays(self.is_continuous)
        return replace(self, sample=sample, design=design, atlas=atlas)

    def _spaced(self, splits: Splits) -> Splits:
        """Return some of the splits, with about equal numbers of rows between them."""
        size = min(_NOISE_BINS, n_bins(self.atlas.columns.width))
        if len(splits.stops) <= size:
            return splits
        rows = self.sample.counted[splits.stops]
        marks = np.linspace(rows[0], rows[-1], size)
        return splits.take(np.unique(rows.searchsorted(marks)))

    def _kernel(self, solution: Solution, j: int) -> tuple[Floats, Floats]:
        """Return the weights of `VarianceRatio.local` at some values of q."""
        sample, (start, cut, stop) = self.sample, solution.edges[j : j + 3]
        q, firsts = np.unique(sample.q[start:stop], return_index=True)
        ranks = sample.counted[np.append(start + firsts, stop)]
        ranks = (ranks[1:] + ranks[:-1]) / 2
        low, high = self.atlas.cells.low, self.atlas.cells.high
        is_inside = (low < high) & (q[0] <= low) & (high <= q[-1])
        ranks[q.searchsorted(high[is_inside])] = sample.counted[sample.ends[is_inside]]
        distances = (ranks - sample.counted[cut]) / local_reach(self.n_rows)
        closeness = epanechnikov(distances)
        nearest = q.searchsorted(sample.q[cut]) - np.arange(2)
        closeness[nearest] += closeness[nearest] == 0
        counts = np.diff(sample.counted[np.append(start + firsts, stop)])
        closeness[
            (counts > 1)
            & np.isin(q, sample.q[[0, -1]])
            & ~np.isin(q, [*low[is_inside], *high[is_inside]])
        ] = 0.0
        spaced = np.arange(0, len(q), len(q) // _KERNEL_POINTS + 1)
        kept = np.union1d(spaced, [*nearest, len(q) - 1])
        return q[kept], closeness[kept]

    def _atlas_rows(self) -> Floats:
        """Return the stand-ins in the columns that a pass reads."""
        working = np.linalg.solve(self.design.transform, self.atlas.columns.transform)
        return np.column_stack([self.sample.q, self.design.rows @ working])

    def noise_of_change(self, fewer: Floats, more: Floats) -> float:
        rows, roots, solution = self._atlas_rows(), self.sample.roots, self.solved(more)
        influence = self._plain().influence(solution)
        gradients = influence.scores[0].gradients / roots[:, None]
        before = Formulas.of(self.solved(fewer), rows, roots, gradients[:, :0])
        after = Formulas.of(solution, rows, roots, gradients)
        task = ChangeSurveyor(self.atlas.columns, before, after, influence.bread)
        variance, size = self.atlas.source.reduce(task)
        return float(variance / size) if size else 0.0

    def _regimes(self, solution: Solution) -> tuple[Floats, Floats, Floats]:
        """Return the `fits`, `origins` and `inverses` of a `NoiseSurveyor`."""
        columns, sample, terms = self.atlas.columns, self.sample, self.design.terms
        rows = self._atlas_rows()
        is_slope = np.array([True, *(term.column != INTERCEPT for term in terms), True])
        middles = [(own.start + own.stop) // 2 for own in solution.regimes]
        origins = rows[np.minimum(middles, len(rows) - 1)]
        origins *= is_slope * (not is_slope.all())
        # The stand-ins span what their rows do, so a regression finds the residuals' formula.
        is_used = np.append(self.is_continuous, np.ones(len(terms) + 1, dtype=bool))
        fits = np.zeros(origins.shape)
        inverses = np.zeros((*origins.shape, columns.width))
        for r, own in enumerate(solution.regimes):
            shifted = (rows[own] - origins[r]) * is_used
            shifted[:, -1] -= solution.residuals[own]
            gram = cross_products(shifted, sample.roots[own])[0]
            inverses[r, :-1, :-1] = invert(gram[:-1, :-1])[0]
            fits[r] = np.append(-inverses[r, :-1] @ gram[-1], 1.0)
        return fits, origins, inverses

    def _twin(self, solution: Solution, values: Floats) -> Twin:
        """Make the pass that sums the scores of a solution, between `values` and beyond."""
        columns, count = self.atlas.columns, len(solution.thresholds)
        cell_ends = self.sample.at_cell_ends(np.arange(1, len(self.sample) + 1))
        outside = self._spaced(Splits(self.sample.q[cell_ends - 1], cell_ends)).values
        if len(values):
            outside = outside[(outside < values[0]) | (outside > values[-1])]
        bins = Bins(np.unique(np.concatenate([solution.thresholds, values, outside])))
        jumps = range(0 if self.is_continuous else count)
        kernels = [self._kernel(solution, j) for j in jumps]
        regimes = self._regimes(solution)
        task = NoiseSurveyor(columns, bins, solution.thresholds, *regimes, kernels)
        moments = self.atlas.source.reduce(task)
        parts = [cells.take(cells.weight > 0).stand_ins() for cells in moments.cells]
        rows = np.concatenate([rows.reshape(-1, columns.width) for rows, _ in parts])
        kinds = np.repeat(np.arange(3), [weights.size for _, weights in parts])
        weights = np.concatenate([weights.ravel() for _, weights in parts])
        scale = _FAINT * weights[kinds == 0].sum() / (weights[kinds > 0].sum() or 1.0)
        sample = Sample.sort(rows[:, 0], weights * np.where(kinds, scale, 1.0))
        design = design_of(columns, rows[sample.order, 1:], sample)
        plain, loo_residuals = ((kinds[sample.order] == k) / scale**0.5 for k in (1, 2))
        problem = replace(self._plain(), sample=sample, design=design)
        return Twin(problem, plain, loo_residuals, moments)

    def for_inference(self: Self, solution: Solution) -> Self:
        if self.twin:
            return self
        return replace(self, twin=self._twin(solution, np.empty(0)))

    def influence(self, solution: Solution) -> Influence:
        assert self.twin is not None
        problem = replace(self.twin.problem, rules=self.rules)
        influence = problem.influence(problem.solve(solution.thresholds))
        spare = max(self.n_rows - int(np.count_nonzero(influence.bread.diagonal())), 1)
        return replace(
            influence,
            scores=[Scores(influence.scores[0].gradients, self.twin.residuals)],
            model_covariance=influence.bread * solution.criterion / spare,
            stands_for=(self.n_rows, self.twin.loo_residuals),
        )

    def refit_cost(self, solution: Solution) -> float:
        return super().refit_cost(solution) * len(self.sample) / self.n_rows

    def coef_path(
        self,
        solution: Solution,
        j: int,
        values: Floats,
        rule: CovarianceRule,
        centre: Estimates | None = None,
    ) -> Estimates:
        ready = self.for_inference(solution)
        return Problem.coef_path(ready, solution, j, values, rule)

    def serial(self, clock: Clock, residuals: Floats, n_splits: int) -> Serial | None:
        """Only the pass for inference sees neighbouring rows, where a partition runs along q."""
        return None if self.twin is None else self._neighbours(self.twin)

    def _neighbours(self, twin: Twin) -> Serial | None:
        squares, products, fourths = twin.moments.lags
        if squares <= self.resolution or not fourths:
            return None
        order = TimeOrder(np.empty(0, dtype=np.int64), repr(self.variable.name))
        found = Serial(order, products / squares, products / np.sqrt(fourths))
        return found if found.is_plain else None

    def serial_noise(self, fits: list[Floats]) -> list[float]:
        """With no rows to follow, take the long-run variance of an AR(1)."""
        last, noise = self.solved(fits[-1]), 0.0
        if found := self._neighbours(self._twin(last, np.empty(0))):
            ratio = (1 + found.correlation) / max(1 - found.correlation, 1e-6)
            noise = ratio * last.criterion / self.n_rows
        return [noise] * (len(fits) - 1)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        values = self._spaced(splits).values
        twin = self._twin(self.solve(fixed), values)
        null, alternative = twin.problem.null_model(fixed, twin.problem.at(values))
        count, _, squares, _ = twin.moments.powers
        is_data = (twin.residuals == 0) & (twin.loo_residuals == 0)
        equal = np.sqrt(squares / count) * is_data
        return BinnedNull(
            null.stages,
            noise=twin.residuals,
            equal_noise=equal,
            skewness=twin.moments.skewness,
            persists=self._neighbours(twin) is not None,
        ), alternative


@dataclass(frozen=True, eq=False)
class StreamedJump(StreamedProblem, LeastSquaresProblem):
    """No candidate lies within a cell."""

    offers = frozenset({Trait.PROFILE, HasJump, SumsNoise, Testable})

    @cached_property
    def candidates(self) -> Candidates:
        sizes = self.n_regime_params(max(self.rules.n_thresholds, 1))
        ends = self.sample.at_cell_ends
        return Candidates(self.sample, self.rules, sizes, ends, self.barred_stops)

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        stops = self.sample.at_cell_ends(splits.stops)
        stops = np.minimum(stops, self.sample.edges(fixed)[j + 1] - 1)
        return super().criterion_at(fixed, j, Splits(splits.values, stops))

    def bounds(self, solution: Solution, j: int, cells: Ints) -> Floats:
        starts, ends = self.sample.starts[cells], self.sample.ends[cells]
        return jump_bounds(self, solution, j, starts, ends)

    def _plain(self) -> SquaresProblem:
        return LeastSquaresProblem(self.sample, self.rules, self.variable, self.design)

    def local_noise(self, solution: Solution, j: int) -> tuple[float, float]:
        assert self.twin is not None
        variance = solution.criterion / self.n_rows
        lower, upper = (
            noise / (variance * signal) if signal > 0 else np.nan
            for noise, signal in self.twin.moments.local[j].tolist()
        )
        return lower, upper


@dataclass(frozen=True, eq=False)
class StreamedKink(StreamedProblem, KinkProblem):
    """Within a cell the criterion is nearly exact, since a ramp hardly bends there."""

    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.INFLUENCE,
            Differentiable,
            SimulatesRatios,
            BinsRatios,
            Testable,
        }
    )

    def bounds(self, solution: Solution, j: int, cells: Ints) -> Floats:
        lows, highs = self.atlas.cells.low[cells], self.atlas.cells.high[cells]
        starts, ends = self.sample.starts[cells], self.sample.ends[cells]
        return kink_bounds(self, solution.without(j), j, lows, highs, starts, ends)

    def _plain(self) -> KinkProblem:
        return KinkProblem(
            self.sample, self.rules, self.variable, self.design, shape=self.shape
        )

    def wald_influence(
        self, solution: Solution, *, observed: bool, joint: bool
    ) -> Influence:
        return self.influence(solution)

    def binned_ratios(
        self, solution: Solution, j: int, values: Floats, multipliers: Multipliers
    ) -> Callable[[np.random.Generator, int], Floats]:
        assert self.twin is not None and isinstance(self.twin.problem, KinkProblem)
        fixed = solution.without(j)
        candidates = self._spaced(self.splits(fixed, j)).values
        knots = np.union1d(thin(candidates, BINS), values)
        hats, ramps = self.twin.problem.hats(fixed, j, knots)
        noise = self.twin.residuals, solution.criterion, self.n_rows
        return BinnedRatios.normal(hats, ramps, values, *noise)
