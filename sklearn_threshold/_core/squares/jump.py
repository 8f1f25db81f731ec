"""The least-squares problem, on which the other jump models build."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats
from ..capabilities import (
    Generates,
    HasJump,
    RedrawsNoise,
    SimulatesRatios,
    TakesRows,
    Testable,
)
from ..linalg.covariance import CovarianceRule, Influence, Scores
from ..linalg.regression import cross_products, regress
from ..problem import PATH_REFIT_ROWS, Problem, Trait, coefficient_influence, thin
from ..results import Estimates, LocalJump, Solution
from ..search.candidates import Splits
from ..search.penalty import Optimum, Penalty
from ..search.thresholds import greedy_criterion
from .base import SquaresProblem
from .common_basis import MANY_COMMON
from .held_ratios import SweptRatios
from .partition import best_partitions, is_affordable
from .path import rescaled, running_path
from .split_sweep import split_ssr

# Beyond this count, the common columns are taken out once even where the fit is so
# close that the slower way is more exact.
_TOO_MANY_COMMON = 64
_FEW_SPLITS = 5000


@dataclass(frozen=True, eq=False)
class LeastSquaresProblem(SquaresProblem):
    """Regimes of a linear regression, with a jump between them (Hansen, 2000)."""

    middle: bool = False

    title = "Threshold regression by least squares"
    # For many splits, taking out even three is faster, but it costs a copy of the rows.
    many_common = MANY_COMMON
    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.INFLUENCE,
            Trait.CURVES,
            HasJump,
            RedrawsNoise,
            SimulatesRatios,
            TakesRows,
            Generates,
            Testable,
        }
    )

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        edges, n_common = self.sample.edges(fixed), self.layout(0).n_common
        is_dense = len(splits.stops) > _FEW_SPLITS + self.n_rows // 3
        if n_common >= (self.many_common if is_dense else MANY_COMMON):
            ssr = self._partialled_ssr(fixed, j, splits)
            if n_common > _TOO_MANY_COMMON or not self._loses_digits(1e3 * ssr.min()):
                return ssr
        ssr = split_ssr(self.design, self.sample, edges, j, splits.stops)
        best = int(ssr.argmin())
        if not self._loses_digits(ssr[best]):
            return ssr
        origin = self._least_squares(np.insert(fixed, j, splits.values[best]))
        return split_ssr(self.design, self.sample, edges, j, splits.stops, origin)

    def _loses_digits(self, ssr: float) -> bool:
        """Tell whether cross-products of the response are too large to resolve this SSR."""
        return ssr < 1e-6 * self.design.squares[-1]

    def _partitions(self, most: int) -> list[Optimum]:
        if any(term.common or term.omitted for term in self.design.terms):
            return []
        if not is_affordable(self.design, self.splits(np.empty(0), 0)):
            return []
        variance, spare = 0.0, self.n_rows - self.layout(most).size
        if self.candidates.full_rows:
            variance = greedy_criterion(self, most) / spare
        found = best_partitions(
            self.design, self.sample, self.candidates, most, variance
        )
        return [Penalty(self).on(*each) for each in found]

    def global_optima(self, most: int) -> list[Optimum]:
        optima = self._partitions(most)
        return [] if any(self._loses_digits(o.criterion) for o in optima) else optima

    def starts(self, count: int) -> list[Floats]:
        return [found.thresholds for found in self._partitions(count)[-1:]]

    def fit(self) -> Solution:
        solution = super().fit()
        if not self.middle:
            return solution
        return replace(solution, thresholds=self.located(solution.thresholds))

    def located(self, thresholds: Floats) -> Floats:
        """Return the candidates themselves, or with `middle` the middles of their gaps."""
        return gap_middles(self, thresholds) if self.middle else thresholds

    def generate(self, solution: Solution, rng: np.random.Generator) -> Problem:
        errors = self._model_errors(solution, rng)
        return self.simulate(solution, lambda _: errors[:, None])

    def _model_errors(self, solution: Solution, rng: np.random.Generator) -> Floats:
        """Draw weighted errors from the fitted distribution."""
        sizes = np.diff(solution.edges)
        ssr = [self.weighted_ssr(solution.residuals, rows) for rows in solution.regimes]
        deviations = np.sqrt(ssr / sizes).repeat(sizes)
        return deviations * rng.standard_normal(len(self.sample))

    def solve(self, thresholds: Floats) -> Solution:
        return self._least_squares(thresholds)

    def _least_squares(self, thresholds: Floats) -> Solution:
        design, edges = self.design, self.sample.edges(thresholds)
        layout = design.layout(len(thresholds))
        regimes = list(map(slice, edges, edges[1:]))
        shifts = [design.shift(rows.start, rows.stop) for rows in regimes]
        gram = layout.assemble(
            cross_products(design.rows[rows], self.sample.roots[rows], shift)
            for rows, shift in zip(regimes, shifts, strict=True)
        )
        to_raw = layout.to_raw(map(design.shifted_transform, shifts))
        regression = regress(gram, to_raw, layout.pivot_order).at(0)
        residuals = layout.residuals(design.rows, edges, regression.working)
        combinations = layout.combinations(regression.working)
        for rows, shift, vector in zip(regimes, shifts, combinations, strict=True):
            residuals[rows] -= shift @ vector
        ssr = self.weighted_ssr(residuals)
        return Solution(thresholds, edges, layout, regression, residuals, ssr)

    def _shifted(self, solution: Solution, regime: int, rows: slice) -> Floats:
        """Return weighted rows in the working columns of one regime."""
        shift = self.design.shift(*solution.edges[regime : regime + 2])
        return self.sample.weigh(self.design.rows[rows] - shift, rows)

    def gradients(self, solution: Solution) -> Floats:
        """Return the weighted working columns, one for each coefficient."""
        gradients = np.zeros((len(self.sample), solution.layout.size), order="F")
        for regime, rows in enumerate(solution.regimes):
            shifted = self._shifted(solution, regime, rows)
            solution.layout.spread(shifted, regime, gradients[rows])
        return gradients

    def influence(self, solution: Solution) -> Influence:
        residuals = self.sample.weigh(solution.residuals)
        scores = Scores(self.gradients(solution), residuals)
        return coefficient_influence(solution, [scores])

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        layout, regression = solution.layout, solution.regression
        vectors = solution.combinations
        sides = [self._shifted(solution, regime, rows) for regime in (j, j + 1)]
        effects = sides[0] @ vectors[j] - sides[1] @ vectors[j + 1]
        cut = solution.edges[j + 1] - rows.start
        leverage = []
        for regime, own in ((j, sides[0][:cut]), (j + 1, sides[1][cut:])):
            active = layout.active[regime][:-1]
            slots = layout.slots[regime, active]
            columns = own[:, active]
            bread = regression.bread[slots][:, slots]
            leverage.append(np.einsum("ij,ij->i", columns @ bread, columns))
        return LocalJump(
            effects,
            self.sample.weigh(solution.residuals[rows], rows),
            np.concatenate(leverage),
            solution.criterion / len(self.sample),
        )

    def restricted_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        if any(term.omitted for term in self.design.terms):
            return super().restricted_ratios(solution, j, values)
        fixed = solution.without(j)
        null, alternative = self.null_model(fixed, self.splits(fixed, j))
        return SweptRatios.of(
            null, alternative, replace(alternative, splits=self.at(values))
        )

    def _affordable_inversions(self, solution: Solution) -> float:
        """Return how many points of a path cost about what the fit does, or next to nothing."""
        size = solution.layout.size
        return max(self.n_rows / (6 * size), 2e7 / size**3)

    def coef_path(
        self,
        solution: Solution,
        j: int,
        values: Floats,
        rule: CovarianceRule,
        centre: Estimates | None = None,
    ) -> Estimates:
        affordable = self._affordable_inversions(solution)
        values = thin(values, self.path_size(solution, affordable))
        if not (rule.has_dependent_rows or rule.leaves_out):
            return running_path(self.design, self.sample, solution, j, values, rule)
        # A refit with serial errors costs several plain ones.
        cost = self.refit_cost(solution) * (1 + 2 * rule.max_lags)
        if len(values) * cost <= PATH_REFIT_ROWS:
            return super().coef_path(solution, j, values, rule)
        values = np.union1d(values, solution.thresholds[j])
        path = running_path(
            self.design, self.sample, solution, j, values, CovarianceRule()
        )
        anchor = int(values.searchsorted(solution.thresholds[j]))
        return rescaled(path, anchor, centre or self.estimates(solution, rule))


def gap_middles(problem: Problem, thresholds: Floats) -> Floats:
    """Return the middle of each estimate's gap between two observed values."""
    if problem.rules.is_known:
        return thresholds
    stops = problem.at(thresholds).stops
    left, right = problem.sample.q[stops - 1], problem.sample.q[stops]
    middle = left + (right - left) / 2
    # Between neighbouring floats the middle would round up into the next regime.
    return np.where(middle < right, middle, left)
