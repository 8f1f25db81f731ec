"""Least squares with ramps: the slope of the threshold variable changes at each knot."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats
from ..capabilities import (
    BinsRatios,
    Differentiable,
    RedrawsNoise,
    SimulatesRatios,
    TakesRows,
    Testable,
)
from ..kinks.hats import NetHats
from ..kinks.knot_subsets import GRID_SIZE, best_subsets, ramp_products
from ..kinks.knots import KinkGeometry, gap_ends
from ..linalg.covariance import Scores
from ..linalg.regression import Regression, invert, regress, times
from ..problem import Trait, thin
from ..results import Solution
from ..runtime.multipliers import Multipliers
from ..score.alternative import SplitAlternative
from ..score.null_model import NullModel
from ..search.candidates import CriterionCurve, Splits
from .binned_ratios import BinnedRatios
from .held_ratios import SweptRatios
from .normal import Derivatives, NormalProblem
from .ramps import RampSearch, search_ramps

_MOST_STARTS = 10
_START_ROWS = 200_000
BINS = 100


@dataclass(frozen=True, eq=False)
class KinkProblem(KinkGeometry, NormalProblem):
    """Knots by least squares, searched exactly."""

    title = "Regression kink by least squares"
    default_method = "grid_bootstrap"
    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.HESSIAN,
            Trait.INFLUENCE,
            Trait.CURVES,
            Differentiable,
            TakesRows,
            RedrawsNoise,
            SimulatesRatios,
            BinsRatios,
            Testable,
        }
    )

    def _within(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return what any effects leave of unweighted columns, and a floor for `invert`."""
        return columns, np.zeros(columns.shape[1])

    def _null(self, fixed: Floats, width: int) -> NullModel:
        if (columns := self._columns(fixed, width)) is self.design.rows:
            return self._unsplit
        return NullModel.of(columns, self.sample, self.effects)

    @cached_property
    def _unbent(self) -> NullModel:
        """The null of a lone knot, which its search and its checks share."""
        return self._null(np.empty(0), self._width(1))

    def ramps_null(self, fixed: Floats) -> NullModel:
        """Return the fit to which one more ramp is added."""
        return self._null(fixed, self._width(1)) if len(fixed) else self._unbent

    def _search(self, fixed: Floats, j: int, splits: Splits) -> RampSearch:
        null = self.ramps_null(fixed)
        low, high = np.concatenate([[-np.inf], fixed, [np.inf]])[j : j + 2]
        # The held knots fit the other regimes' slopes, so those rows need not reach far.
        q = self.sample.q.clip(low, high) if len(fixed) else self.sample.q
        turn = np.inf if self.shape == "flat_above" else -np.inf
        is_sloped = self.shape == "segmented" or j != self._anchor(len(fixed))
        if self._has_level and is_sloped:
            # Both ramps give one model, and the shorter one's sums cancel least.
            turn = q[0] / 2 + q[-1] / 2
        return search_ramps(null, self.sample, q, splits, turn)

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        return self._search(fixed, j, splits).ssr

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve:
        criterion, knot, least, rounding = self._search(fixed, j, splits)
        if len(criterion) > 1 and abs(criterion[-1] - criterion[-2]) <= rounding:
            criterion[-1] = criterion[-2]  # all of the last gap fits alike
        if not (self._is_exact and least < criterion.min() - rounding / 10):
            return CriterionCurve(splits, criterion)
        return self._with_knot(CriterionCurve(splits, criterion), knot, least)

    def starts(self, count: int) -> list[Floats]:
        values, nearest = self._start_grid(GRID_SIZE)
        grid = self.at(values)
        ramps = ramp_products(
            self._unbent, self.sample, grid, self.shape == "flat_above"
        )
        subsets = best_subsets(ramps, nearest, count)
        affordable = min(max(_START_ROWS // self.n_rows, 1), _MOST_STARTS)
        return [grid.values[subset] for subset in subsets[:affordable]]

    def joint_moves(self, thresholds: Floats) -> Iterator[Floats]:
        """Yield Gauss-Newton steps, which are exact while no row changes regime."""
        if not self._is_exact:
            return
        solution, count = self.solve(thresholds), len(thresholds)
        derivatives, q = self.derivatives(solution), self.sample.q
        (gradients, residuals), width = derivatives.scores[0], self._width(count)
        # A knot on a row, or at its limit, sits in a corner that the step cannot see.
        ends = gap_ends(q, np.array(solution.edges[1:-1]))
        is_cornered = np.isin(thresholds, q) | (thresholds >= ends)
        is_free = np.append(np.ones(width + count, dtype=bool), ~is_cornered)
        inverse = invert(derivatives.information * np.outer(is_free, is_free))[0]
        step = inverse @ (residuals @ gradients)
        before = self._ramps(solution)
        after = before + self._pieces(thresholds).ramps @ step[width:-count]
        move = np.divide(step[-count:] * before, after, 0 * after, where=after != 0)
        low, high = self.rules.limits or (q[0], q[-1])
        for share in (1.0, 0.5, 0.1):
            moved = thresholds + share * move
            if move.any() and (np.diff([low, *moved, high]) >= 0).all():
                yield moved

    def _linear_fit(self, knots: Floats) -> tuple[Regression, Floats]:
        """Return the regression on `_columns` and its residuals, with no copy of the rows."""
        rows, gram, width = self.design.rows, self.design.gram, self._width(len(knots))
        gram = self._normal_equations(rows) if gram is None else gram
        pieces = self._pieces(knots).columns(self.sample.q)
        weighted = self.sample.weigh(self.sample.weigh(pieces)).T
        cross, last = weighted @ rows, len(gram) - 1
        gram = np.block([[gram, cross.T], [cross, weighted @ pieces]])
        used = np.array([*range(width), *range(last + 1, len(gram)), last])
        to_raw, order = (
            self._to_raw(len(knots), len(used) - 1),
            np.arange(len(used) - 1),
        )
        linear = regress(gram[np.ix_(used, used)][None], to_raw, order).at(0)
        vector = np.zeros(len(gram))
        vector[used] = np.append(-linear.working, 1.0)
        residuals = times(rows, vector[: last + 1])
        residuals += times(pieces, vector[last + 1 :])
        return linear, residuals

    def solve(self, thresholds: Floats) -> Solution:
        linear, residuals = self._linear_fit(thresholds)
        layout, regression = (
            self._layout(len(thresholds)),
            self._reported(thresholds, linear),
        )
        edges, ssr = self.sample.edges(thresholds), self.weighted_ssr(residuals)
        return Solution(thresholds, edges, layout, regression, residuals, ssr)

    def derivatives(self, solution: Solution) -> Derivatives:
        count = len(solution.thresholds)
        columns = self._columns(solution.thresholds, self._width(count))
        moves = -self._steps(solution) * self._ramps(solution)
        gradients, floor = self._within(np.hstack([columns[:, :-1], moves]))
        gradients = self.sample.weigh(gradients)
        size = gradients.shape[1]
        scores = Scores(gradients, self.sample.weigh(solution.residuals))
        to_raw = self._to_raw(count, size)
        return Derivatives(
            [scores], gradients.T @ gradients, to_raw, size - count, floor
        )

    def hessian(self, solution: Solution, derivatives: Derivatives) -> Floats:
        hessian, count = derivatives.information.copy(), len(solution.thresholds)
        knots = slice(derivatives.n_linear, None)
        slopes = slice(self._width(count), derivatives.n_linear)
        scores = derivatives.scores[0].residuals @ self.sample.weigh(
            self._steps(solution)
        )
        hessian[knots, slopes] += (
            scores[:, None] * self._pieces(solution.thresholds).ramps
        )
        hessian[slopes, knots] = hessian[knots, slopes].T
        return hessian

    def ramps(self, splits: Splits) -> SplitAlternative:
        """Return the weighted ramp at each split."""
        return self._ramp_alternative(splits, self.sample.roots)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        null = NullModel.of(self._null_columns(fixed), self.sample, self.effects)
        return null, self.ramps(splits)

    def _around_estimate(self, solution: Solution, j: int, knots: Floats) -> Floats:
        """Return closer knots where those at hand are coarse beside the estimate's error."""
        influence = self.influence(solution)
        row = influence.basis[j - len(solution.thresholds)]
        error = np.sqrt(abs(row @ influence.bread @ row) * self.dispersion(solution))
        near = solution.thresholds[j] + error * np.linspace(-5, 5, 61)
        near = near.clip(knots[0], knots[-1])
        between = knots[(near[0] < knots) & (knots < near[-1])]
        gaps = np.diff([near[0], *between, near[-1]])
        return near if gaps.max() > error / 2 else near[:0]

    def restricted_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        fixed = solution.without(j)
        knots = self.splits(fixed, j).values
        if self._is_exact:  # a fine grid stands in for the search between candidates
            knots = np.union1d(knots, np.linspace(knots[0], knots[-1], 100))
            knots = np.union1d(knots, self._around_estimate(solution, j, knots))
        alternatives = map(self.ramps, map(self.at, (knots, values)))
        return SweptRatios.of(self.ramps_null(fixed), *alternatives)

    def hats(self, fixed: Floats, candidates: Floats, values: Floats) -> NetHats:
        """Return a basis for the ramps at `values`, and at some of the `candidates`."""
        knots = np.union1d(thin(candidates, BINS), values)
        return NetHats(self.ramps_null(fixed), self.sample, knots)

    def binned_ratios(
        self, solution: Solution, j: int, values: Floats, multipliers: Multipliers
    ) -> Callable[[np.random.Generator, int], Floats]:
        fixed, sample = solution.without(j), self.sample
        hats = self.hats(fixed, self.splits(fixed, j).values, values)
        ramps = hats.ramps(self.shape == "flat_above")
        residuals = sample.weigh(solution.residuals)
        return BinnedRatios.of(hats, ramps, values, sample, residuals, multipliers)
