"""Least squares after the within transformation, which follows the split by regime."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Bools, Floats, Ints
from ..capabilities import HasJump, RedrawsNoise, SimulatesRatios, Testable
from ..columns.layout import AUXILIARY, INTERCEPT
from ..linalg.absorber import ABSORBED, Absorber
from ..linalg.covariance import Influence, Scores
from ..linalg.design import Design
from ..linalg.regression import Regression, cross_products, pivots_of, regress
from ..problem import Trait, coefficient_influence
from ..results import LocalJump, Solution
from ..search.candidates import Splits
from .base import SquaresProblem
from .jump import LeastSquaresProblem, gap_middles

_MANY_ROWS = 20_000  # beyond which the columns outgrow the processor's cache
_KEPT = 1e-3  # the least share of a sum of squares that a subtraction may leave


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
        self._design, self._effects, self._edges = design, effects, edges
        self._given = columns
        self._levels = np.eye(layout.size + 1)
        if design.has_own_intercept:
            self._levels[layout.slots[:, 0], 0] = 1.0
        kinds = [{INTERCEPT: 2, AUXILIARY: 1}.get(t.column, 0) for t in design.terms]
        self.ranks = layout.by_coefficient(np.array([*kinds, 0.0]))[:-1]
        self.has_constant = 2 in kinds
        self.floor = ABSORBED * layout.by_coefficient(design.squares)
        self._to_raw = layout.to_raw([design.transform] * layout.n_regimes)

    @cached_property
    def columns(self) -> Floats:
        """The columns, and last the response."""
        columns = self._given
        if columns is None:
            columns = self.layout.expand(self._design.rows, self._edges, order="C")
        if self._design.has_own_intercept:
            columns[:, 0] = 1.0
        self._effects.remove(columns, self.has_constant)
        return columns

    def gram_by_sums(self, roots: Floats) -> Floats | None:
        """Return their cross-products without building them, if that loses few digits.

        Those are the design's, less those of the entities' means.
        """
        layout, effects, rows = self.layout, self._effects, self._design.rows
        if not effects.takes_means:
            return None
        regimes = list(map(slice, self._edges, self._edges[1:]))
        [gross] = layout.assemble(cross_products(rows[r], roots[r]) for r in regimes)
        sums = np.zeros((len(effects.totals), len(gross)))
        for regime, picks in zip(regimes, layout.selectors, strict=True):
            sums += effects.sums(rows[regime], regime) @ picks
        gram = gross - sums.T @ (sums / effects.totals[:, None])
        if self.has_constant:
            overall = sums.sum(axis=0)
            gram += np.outer(overall, overall / effects.totals.sum())
        gram, gross = (self._levels.T @ each @ self._levels for each in (gram, gross))
        return gram if (pivots_of(gram) > _KEPT * gross.diagonal()).all() else None

    def residuals(self, working: Floats) -> Floats:
        """Return the residuals under these coefficients, with the effects still in them."""
        values = self._levels[:-1, :-1] @ working
        return self.layout.residuals(self._design.rows, self._edges, values)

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
        gram = None
        if len(self.sample) > _MANY_ROWS:
            gram = within.gram_by_sums(self.sample.roots)
        if gram is None:
            fit = within.regress(self._normal_equations(within.columns), order)
            residuals = within.columns @ np.append(-fit.working, 1.0)
        else:
            fit = within.regress(gram, order)
            residuals = within.residuals(fit.working)
            self._absorber.remove(residuals[:, None], within.has_constant)
        ssr = self.weighted_ssr(residuals)
        return Solution(thresholds, edges, within.layout, fit, residuals, ssr)

    def is_free(self, solution: Solution) -> Bools:
        return solution.regression.bread.diagonal() != 0

    def effect_levels(self, solution: Solution) -> list[Floats]:
        within = Within(self.design, self._absorber, solution.edges)
        return self._absorber.levels(within.residuals(solution.regression.working))

    def influence(self, solution: Solution) -> Influence:
        within = Within(self.design, self._absorber, solution.edges)
        gradients = self.sample.weigh(within.columns)[:, :-1]
        scores = Scores(gradients, self.sample.weigh(solution.residuals))
        own = coefficient_influence(solution, [scores])
        own.defined[: solution.layout.size] &= self.is_free(solution)
        return replace(own, effects=self._absorber.effects(self.has_intercept))

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        lower, upper = solution.combinations[j : j + 2]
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
