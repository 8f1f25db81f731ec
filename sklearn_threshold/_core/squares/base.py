"""What the problems share whose criterion is a weighted sum of squares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Floats, Ints
from ..capabilities import Redraw
from ..linalg.regression import cross_products
from ..linear import LinearProblem
from ..results import Solution
from ..score.alternative import SplitAlternative
from ..score.null_model import NullModel, regime_columns
from ..search.candidates import Splits
from ..search.count import noise_along, studentized
from ..search.penalty import Optimum
from .held_ratios import RefittedRatios
from .partialled import partialled_ssr, unsplit_null


@dataclass(frozen=True, eq=False)
class SquaresProblem(LinearProblem):
    """A subclass offers those of the abilities that hold for it."""

    @cached_property
    def _unsplit(self) -> NullModel:
        """The null of a lone threshold, which its search and its checks share."""
        return unsplit_null(self.design, self.sample, self.effects, np.empty(0), 0)

    def _partialled_ssr(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        """Return the SSR of a jump at each split, at a cost that is linear in the controls."""
        arrays = self.design, self.sample
        null = (
            unsplit_null(*arrays, self.effects, fixed, j)
            if len(fixed)
            else self._unsplit
        )
        return partialled_ssr(*arrays, null, fixed, j, splits.stops)

    def _normal_equations(self, columns: Floats) -> Floats:
        """Return the cross-products that a fit on these unweighted columns solves."""
        return cross_products(columns, self.sample.roots)[0]

    def deviance(self, criterion: float) -> float:
        ssr = max(criterion, 100 * self.resolution, 1e-300)
        return self.n_rows * math.log(ssr / self.n_rows)

    def gain(self, fewer: Optimum, more: Optimum, noise: float) -> float:
        spare = self.n_rows - self.n_parameters(len(more.thresholds))
        ssr = max(more.criterion, 100 * self.resolution, 1e-300)
        noise = max(noise, ssr / max(spare, 1))
        return studentized(fewer.criterion - ssr, noise, spare)

    def noise_of_change(self, fewer: Floats, more: Floats) -> float:
        solution, clusters = self.solved(more), self.default_clusters
        return noise_along(
            self.change_of_fit(solution, self.solved(fewer)),
            self.working_residuals(solution),
            self.influence(solution).leverage(),
            None if clusters is None else clusters[self.sample.order],
        )

    @property
    def resolution(self) -> float:
        return 1e-22 * float(self.design.squares[-1])

    def tolerance(self, least: float) -> float:
        # A huge effect must not blur a small one, so the fit's own noise sets a limit.
        return max(self.resolution, 1e-9 * min(1e18 * self.resolution, least))

    def is_exact(self) -> bool:
        if self.effects is not None and self.criterion(np.empty(0)) <= self.resolution:
            return True
        return bool(self.design.squares[-1] == 0)

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        excess = criterion - (least + self.tolerance(least))
        excess *= self.n_rows / max(abs(least), self.resolution, 1e-300)
        return np.maximum(excess, 0.0, out=excess)

    def take(self, rows: Ints) -> "SquaresProblem":
        sample, rows = self.sample.take(rows)
        return replace(self, sample=sample, design=self.design.take(rows))

    def prediction_errors(self, solution: Solution) -> Floats:
        """Return the response less what `predict` gives, in sorted order."""
        return solution.residuals

    def noise(self, solution: Solution) -> Floats:
        """Return the residuals that `simulate` redraws."""
        return solution.residuals

    def simulate(self, solution: Solution, redraw: Redraw) -> "SquaresProblem":
        noise = self.noise(solution)
        drawn = redraw(self.sample.weigh(noise)[:, None])[:, 0] / self.sample.roots
        response = self.design.rows[:, -1] - noise + drawn
        return replace(self, design=self.design.with_response(response))

    def restricted_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        return RefittedRatios(self, solution, j, values)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        columns, switching = regime_columns(self.design, self.sample, fixed)
        if self.effects is None:
            null = NullModel.least_squares(columns[:, :-1], columns[:, -1])
        else:
            rows = columns / self.sample.roots[:, None]
            null = NullModel.of(rows, self.sample, self.effects)
        return null, SplitAlternative(switching, splits)

    def weighted_ssr(self, residuals: Floats, rows: slice = slice(None)) -> float:
        """Return the weighted sum of squares of some rows' residuals."""
        weighted = self.sample.weigh(residuals[rows], rows)
        return float(weighted @ weighted)
