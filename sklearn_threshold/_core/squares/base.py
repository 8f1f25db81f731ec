"""What the problems share whose criterion is a weighted sum of squares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Ints
from ..alternative import SplitAlternative
from ..capabilities import Redraw
from ..design import Design
from ..layout import Layout
from ..null_model import NullModel, regime_columns
from ..problem import Problem
from ..results import Solution
from ..search.candidates import Splits
from .held_ratios import RefittedRatios


@dataclass(frozen=True, eq=False)
class SquaresProblem(Problem):
    """A regression on `design`. A subclass offers those of the abilities that hold for it."""

    design: Design

    def layout(self, n_thresholds: int) -> Layout:
        return self.design.layout(n_thresholds)

    def deviance(self, criterion: float) -> float:
        ssr = max(criterion, 100 * self.resolution, 1e-300)
        return self.n_rows * math.log(ssr / self.n_rows)

    @property
    def resolution(self) -> float:
        return 1e-22 * float(self.design.squares[-1])

    def tolerance(self, least: float) -> float:
        # A huge effect must not blur a small one, so the fit's own noise sets a limit.
        return max(self.resolution, 1e-9 * min(1e18 * self.resolution, least))

    def is_exact(self) -> bool:
        return bool(self.design.squares[-1] == 0)

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        excess = criterion - (least + self.tolerance(least))
        excess *= len(self.sample) / max(abs(least), self.resolution, 1e-300)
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

    def held_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        return RefittedRatios(self, solution, j, values)

    def null_model(
        self, held: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        columns, switching = regime_columns(self.design, self.sample, held)
        null = NullModel.least_squares(columns[:, :-1], columns[:, -1])
        return null, SplitAlternative(switching, splits)

    def weighted_ssr(self, residuals: Floats, rows: slice = slice(None)) -> float:
        """Return the weighted sum of squares of some rows' residuals."""
        weighted = self.sample.weigh(residuals[rows], rows)
        return float(weighted @ weighted)
