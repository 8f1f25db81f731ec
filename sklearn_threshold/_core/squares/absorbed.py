"""Least squares after the within transformation, which follows the split by regime."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ..capabilities import HasJump, RedrawsNoise, SimulatesRatios, Testable
from ..columns.layout import AUXILIARY, INTERCEPT
from ..linalg.absorber import ABSORBED, Absorber
from ..linalg.covariance import Influence, Scores
from ..linalg.design import Design
from ..linalg.regression import Regression, regress
from ..problem import Trait, coefficient_influence
from ..results import LocalJump, Solution
from ..search.candidates import Splits
from .base import SquaresProblem
from .jump import LeastSquaresProblem, gap_middles


class Within:
    """A design's unweighted columns by coefficient, after the within transformation.

    As in Stata, the overall means stay in, so that the constant is the mean effect. It
    stands in the first intercept's place, and the other intercepts are shifts from it.
    Where the regimes blend, their `columns` are given, and used up.
    """

    def __init__(
        self,
        design: Design,
        effects: Absorber,
        edges: list[int],
        columns: Floats | None = None,
    ) -> None:
        self.layout = layout = design.layout(len(edges) - 2)
        self.columns = (
            layout.expand(design.rows, edges, order="C") if columns is None else columns
        )
        self._levels = np.eye(layout.size + 1)
        if design.has_own_intercept:
            self._levels[layout.slots[:, 0], 0] = 1.0
            self.columns[:, 0] = 1.0
        kinds = [{INTERCEPT: 2, AUXILIARY: 1}.get(t.column, 0) for t in design.terms]
        self.ranks = layout.by_coefficient(np.array([*kinds, 0.0]))[:-1]
        self.has_constant = 2 in kinds
        effects.remove(self.columns, self.has_constant)
        self.floor = ABSORBED * layout.by_coefficient(design.squares)
        self._to_raw = layout.to_raw([design.transform] * layout.n_regimes)

    def regress(
        self, gram: Floats, order: Ints, floor: Floats | float = 0.0
    ) -> Regression:
        """Solve normal equations in these columns."""
        to_raw = self._to_raw @ self._levels
        from_levels = 2 * np.eye(len(to_raw)) - self._levels  # their inverse
        to_shifts = from_levels @ to_raw
        fit = regress(gram[None], to_shifts, order, np.maximum(self.floor, floor)).at(0)
        # An intercept whose shift is absorbed still has a level: that of the first regime.
        identified = fit.identified | (self.ranks == 2)
        return fit._replace(to_raw=to_raw, identified=identified)


@dataclass(frozen=True, eq=False)
class AbsorbedProblem(SquaresProblem):
    """Regimes of a linear regression, beside fixed effects (Hansen, 1999)."""

    middle: bool = False

    title = "Threshold regression with fixed effects"
    path_points = 100
    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.INFLUENCE,
            Trait.CURVES,
            HasJump,
            RedrawsNoise,
            SimulatesRatios,
            Testable,
        }
    )

    @property
    def _absorber(self) -> Absorber:
        assert self.effects is not None
        return self.effects

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        return self._partialled_ssr(fixed, j, splits)

    def fit(self) -> Solution:
        solution = super().fit()
        if not self.middle:
            return solution
        return replace(solution, thresholds=gap_middles(self, solution.thresholds))

    def solve(self, thresholds: Floats) -> Solution:
        edges = self.sample.edges(thresholds)
        within = Within(self.design, self._absorber, edges)
        # The effects come first, so that a regressor which they absorb is what drops out.
        order = np.argsort(-within.ranks, kind="stable")
        fit = within.regress(self._normal_equations(within.columns), order)
        residuals = within.columns @ np.append(-fit.working, 1.0)
        ssr = self.weighted_ssr(residuals)
        return Solution(thresholds, edges, within.layout, fit, residuals, ssr)

    def is_free(self, solution: Solution) -> Bools:
        return solution.regression.bread.diagonal() != 0

    def effect_levels(self, solution: Solution) -> list[Floats]:
        working = solution.regression.working.copy()
        if self.design.has_own_intercept:
            working[solution.layout.slots[1:, 0]] += working[0]
        left = solution.layout.residuals(self.design.rows, solution.edges, working)
        return self._absorber.levels(left)

    def influence(self, solution: Solution) -> Influence:
        within = Within(self.design, self._absorber, solution.edges)
        gradients = self.sample.weigh(within.columns)[:, :-1]
        scores = Scores(gradients, self.sample.weigh(solution.residuals))
        own = coefficient_influence(solution, [scores])
        own.defined[: solution.layout.size] &= self.is_free(solution)
        return replace(own, effects=self._absorber.effects(self.has_intercept))

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        combinations = solution.layout.combinations(solution.regression.working)
        lower, upper = combinations[j : j + 2]
        if self.design.has_own_intercept and j == 0:
            lower[0] = 0.0  # the first regime's shift from the constant
        effects = self.sample.weigh(self.design.rows[rows], rows) @ (lower - upper)
        influence = self.influence(solution)
        residuals = influence.scores[0].residuals[rows]
        variance = solution.criterion / len(self.sample)
        return LocalJump(effects, residuals, influence.leverage()[rows], variance)


def plain_regression(
    problem: SquaresProblem, design: Design
) -> AbsorbedProblem | LeastSquaresProblem:
    """Return the least-squares jump in `design`, on another problem's rows and effects."""
    sample, effects = problem.sample, problem.effects
    kind = LeastSquaresProblem if effects is None else AbsorbedProblem
    return kind(sample, problem.rules, problem.variable, design, effects=effects)
