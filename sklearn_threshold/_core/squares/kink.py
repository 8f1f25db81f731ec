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
from ..kinks.knots import KinkGeometry, regime_ends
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

    def _null(self, fixed: Floats) -> NullModel:
        if (columns := self._columns(fixed, self._width(1))) is self.design.rows:
            return self._unsplit
        return NullModel.of(columns, self.sample, self.effects)

    @cached_property
    def _unbent(self) -> NullModel:
        """The null of a lone knot, which its search and its checks share."""
        return self._null(np.empty(0))

    def ramps_null(self, fixed: Floats) -> NullModel:
        """Return the fit to which one more ramp is added."""
        return self._null(fixed) if len(fixed) else self._unbent

    def _search(self, fixed: Floats, j: int, splits: Splits) -> RampSearch:
        null = self.ramps_null(fixed)
        low, high = regime_ends(fixed)[j : j + 2]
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
        derivatives = self.derivatives(solution)
        (gradients, residuals), width = derivatives.scores[0], self._width(count)
        is_free = np.append(
            np.ones(width + count, bool), ~self._is_cornered(thresholds)
        )
        inverse = invert(derivatives.information * np.outer(is_free, is_free))[0]
        step = inverse @ (residuals @ gradients)
        before = self._ramps(solution)
        after = before + self._pieces(thresholds).ramps @ step[width:-count]
        move = np.divide(step[-count:] * before, after, 0 * after, where=after != 0)
        yield from self._moved_by(thresholds, move)

    def _linear_fit(self, knots: Floats) -> tuple[Regression, Floats]:
        """Return the regression on `_columns` and its residuals, with no copy of the rows."""
        rows, gram, width = self.design.rows, self.design.gram, self._width(len(knots))
        gram = self._normal_equations(rows) if gram is None else gram
        pieces = self._pieces(knots).columns(self.sample.q)
        weighted = self.sample.weigh(self.sample.weigh(pieces)).T
        cross, last = weighted @ rows, len(gram) - 1
        gram = np.block([[gram, cross.T], [cross, weighted @ pieces]])
        used = np.array([*range(width), *range(last + 1, len(gram)), last])
        to_raw = self._to_raw(len(knots), len(used) - 1)
        order = np.arange(len(used) - 1)
        linear = regress(gram[np.ix_(used, used)][None], to_raw, order).at(0)
        vector = np.zeros(len(gram))
        vector[used] = np.append(-linear.working, 1.0)
        residuals = times(rows, vector[: last + 1])
        residuals += times(pieces, vector[last + 1 :])
        return linear, residuals

    def solve(self, thresholds: Floats) -> Solution:
        linear, residuals = self._linear_fit(thresholds)
        layout = self._layout(len(thresholds))
        regression = self._reported(thresholds, linear)
        edges, ssr = self.sample.edges(thresholds), self.weighted_ssr(residuals)
        return Solution(thresholds, edges, layout, regression, residuals, ssr)

    def derivatives(self, solution: Solution) -> Derivatives:
        count = len(solution.thresholds)
        columns = self._columns(solution.thresholds)
        moves = -self._steps(solution.thresholds) * self._ramps(solution)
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
        steps = self.sample.weigh(self._steps(solution.thresholds))
        scores = derivatives.scores[0].residuals @ steps
        ramps = self._pieces(solution.thresholds).ramps
        hessian[knots, slopes] += scores[:, None] * ramps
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

    def hats(self, fixed: Floats, j: int, knots: Floats) -> tuple[NetHats, Floats]:
        """Return a basis, and in it the column that knot `j` adds at each of its knots."""
        hats = NetHats(self.ramps_null(fixed), self.sample, knots)
        return hats, hats.ramps(self.shape == "flat_above")

    def _bin_edges(self, fixed: Floats, j: int, values: Floats) -> Floats:
        """Return `values`, and some of the candidates for knot `j`."""
        return np.union1d(thin(self.splits(fixed, j).values, BINS), values)

    def binned_ratios(
        self, solution: Solution, j: int, values: Floats, multipliers: Multipliers
    ) -> Callable[[np.random.Generator, int], Floats]:
        fixed, sample = solution.without(j), self.sample
        hats, ramps = self.hats(fixed, j, self._bin_edges(fixed, j, values))
        residuals = sample.weigh(solution.residuals)
        return BinnedRatios.of(hats, ramps, values, sample, residuals, multipliers)
