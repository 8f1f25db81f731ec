"""Least squares after the within transformation, which follows the split by regime."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats
from ..absorber import ABSORBED, Absorber
from ..capabilities import HasJump, HoldsRatios, RedrawsNoise, Testable
from ..covariance import Influence, Scores
from ..layout import AUXILIARY, INTERCEPT, Layout
from ..problem import Trait, coefficient_influence
from ..regression import cross_products, regress
from ..results import Crossing, Solution
from ..search.candidates import Splits
from .base import SquaresProblem
from .jump import gap_middles


@dataclass(frozen=True, eq=False)
class AbsorbedProblem(SquaresProblem):
    """Regimes of a linear regression, beside fixed effects (Hansen, 1999)."""

    middle: bool = False

    title = "Threshold regression with fixed effects"
    path_points = 100
    offers = frozenset(
        {Trait.PROFILE, Trait.INFLUENCE, HasJump, RedrawsNoise, HoldsRatios, Testable}
    )

    @property
    def _absorber(self) -> Absorber:
        assert self.effects is not None
        return self.effects

    def criterion_at(self, held: Floats, j: int, splits: Splits) -> Floats:
        return self._partialled_ssr(held, j, splits)

    def fit(self) -> Solution:
        solution = super().fit()
        if not self.middle:
            return solution
        return replace(solution, thresholds=gap_middles(self, solution.thresholds))

    def _columns(self, layout: Layout, edges: list[int]) -> tuple[Floats, Floats]:
        """Return the within columns, and the matrix that made the first intercept a constant.

        As in Stata, the overall means stay in, so that the constant is the mean effect.
        """
        columns = layout.expand(self.design.rows, edges, order="C")
        levels = np.eye(layout.size + 1)
        if self.design.has_own_intercept:
            levels[layout.slots[:, 0], 0] = 1.0
            columns[:, 0] = 1.0
        self._absorber.remove(columns, self.has_intercept)
        return columns, levels

    def solve(self, thresholds: Floats) -> Solution:
        design, edges = self.design, self.sample.edges(thresholds)
        layout = design.layout(len(thresholds))
        columns, levels = self._columns(layout, edges)
        to_raw = layout.to_raw([design.transform] * layout.n_regimes) @ levels
        # The effects come first, so that a regressor which they absorb is what drops out.
        kinds = np.array(
            [{INTERCEPT: 2, AUXILIARY: 1}.get(t.column, 0) for t in design.terms]
            + [0.0]
        )
        ranks = layout.by_coefficient(kinds)[:-1]
        fit = regress(
            cross_products(columns, self.sample.roots),
            (2 * np.eye(len(levels)) - levels) @ to_raw,  # the inverse of levels
            np.argsort(-ranks, kind="stable"),
            ABSORBED * layout.by_coefficient(design.squares),
        ).at(0)
        # An intercept whose shift is absorbed still has a level: that of the first regime.
        fit = fit._replace(to_raw=to_raw, identified=fit.identified | (ranks == 2))
        residuals = columns @ np.append(-fit.working, 1.0)
        return Solution(
            thresholds, edges, layout, fit, residuals, self.weighted_ssr(residuals)
        )

    def is_free(self, solution: Solution) -> Bools:
        return solution.regression.bread.diagonal() != 0

    def effect_levels(self, solution: Solution) -> list[Floats]:
        working = solution.regression.working.copy()
        if self.design.has_own_intercept:
            working[solution.layout.slots[1:, 0]] += working[0]
        left = solution.layout.residuals(self.design.rows, solution.edges, working)
        return self._absorber.levels(left)

    def influence(self, solution: Solution) -> Influence:
        gradients = self.sample.weigh(
            self._columns(solution.layout, solution.edges)[0]
        )[:, :-1]
        own = coefficient_influence(
            solution, [Scores(gradients, self.sample.weigh(solution.residuals))]
        )
        own.defined[: solution.layout.size] &= self.is_free(solution)
        return replace(own, effects=self._absorber.effects(self.has_intercept))

    def jump(self, solution: Solution, j: int, rows: slice) -> Crossing:
        lower, upper = solution.layout.combinations(solution.regression.working)[
            j : j + 2
        ]
        if self.design.has_own_intercept and j == 0:
            lower[0] = 0.0  # the first regime's shift from the constant
        effects = self.sample.weigh(self.design.rows[rows], rows) @ (lower - upper)
        influence = self.influence(solution)
        residuals = influence.scores[0].residuals[rows]
        return Crossing(
            effects,
            residuals,
            influence.leverage()[rows],
            solution.criterion / len(self.sample),
        )
