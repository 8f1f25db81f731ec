"""Least squares after the within transformation, which follows the split by regime."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.alternative import SplitAlternative
from ..._core.capabilities import HasJump, HoldsRatios, RedrawsNoise, Testable
from ..._core.covariance import Effects, Influence, Scores, group_sums
from ..._core.layout import AUXILIARY, INTERCEPT, Layout
from ..._core.net_sweep import NetSweep
from ..._core.null_model import NullModel, regime_columns
from ..._core.problem import Trait, coefficient_influence
from ..._core.regression import cross_products, regress
from ..._core.results import Crossing, Solution
from ..._core.search.candidates import Splits
from ..._core.squares.base import SquaresProblem
from ..._kernels.panel import demean
from ..._types import Floats, Ints

_ABSORBED = (
    1e-22  # what rounding leaves of a column's squares when the effects absorb it
)


@dataclass(frozen=True, eq=False)
class PanelProblem(SquaresProblem):
    """`entities` are each sorted row's code. Time effects are common terms."""

    entities: Ints

    title = "Panel threshold regression with fixed effects"
    path_points = 100
    offers = frozenset(
        {Trait.PROFILE, Trait.INFLUENCE, HasJump, RedrawsNoise, HoldsRatios, Testable}
    )

    @cached_property
    def totals(self) -> Floats:
        """Each entity's weight."""
        return np.bincount(self.entities, self.sample.given_weights).astype(np.float64)

    @cached_property
    def _shares(self) -> Floats:
        """The entries of the effects' orthonormal basis."""
        return self.sample.roots / np.sqrt(self.totals)[self.entities]

    @cached_property
    def _has_intercept(self) -> bool:
        return any(term.column == INTERCEPT for term in self.design.terms)

    @property
    def default_clusters(self) -> Ints:
        return self.entities[self.sample.ranks]

    def n_parameters(self, n_thresholds: int) -> int:
        return (
            super().n_parameters(n_thresholds) + len(self.totals) - self._has_intercept
        )

    def is_exact(self) -> bool:
        return self.criterion(np.empty(0)) <= self.resolution or super().is_exact()

    def within(self, rows: Floats, keeps_mean: bool = False) -> Floats:
        """Demean unweighted rows by entity, in place. Return the means that were removed."""
        means = np.zeros((len(self.totals), rows.shape[1]))
        demean(rows, self.entities, self.sample.weights, self.totals, keeps_mean, means)
        return means

    def _null(self, columns: Floats) -> NullModel:
        """Fit the effects and these unweighted columns, of which the response is the last."""
        gross = np.einsum("ij,ij,i->j", columns, columns, self.sample.weights)
        self.within(columns)
        columns = self.sample.weigh(columns)
        null = NullModel.least_squares(
            columns[:, :-1], columns[:, -1], _ABSORBED * gross[:-1]
        )
        effects = sparse.csr_array(
            (self._shares, self.entities, np.arange(len(self.sample) + 1))
        )
        return replace(null, effects=effects, entities=self.entities)

    def _split_null(self, held: Floats, j: int) -> NullModel:
        """Fit the model before regime `j` is split."""
        design, layout = self.design, self.design.layout(len(held) + 1)
        edges = self.sample.edges(held)
        lower, upper = layout.slots[j : j + 2, :-1]
        only_upper = (lower < 0) & (upper >= 0)
        # The null has the whole range in the upper regime, less what only that one has.
        if len(held):
            columns = layout.expand(design.rows, [*edges[: j + 1], *edges[j:]])
            columns = np.delete(
                columns,
                [*lower[(lower != upper) & (lower >= 0)], *upper[only_upper]],
                axis=1,
            )
        else:
            columns = design.rows.compress(
                np.append((lower >= 0) & (upper >= 0), True), axis=1
            )
        return self._null(np.ascontiguousarray(columns))

    @cached_property
    def _linear_null(self) -> NullModel:
        """The null of a lone threshold, which its search and its checks share."""
        return self._split_null(np.empty(0), 0)

    def criterion_at(self, held: Floats, j: int, splits: Splits) -> Floats:
        lower, upper = self.layout(len(held) + 1).slots[j : j + 2, :-1]
        switching = np.flatnonzero(lower != upper)
        rows = slice(*self.sample.edges(held)[j : j + 2])
        added = self.sample.weigh(self.design.rows[rows].take(switching, axis=1), rows)
        null = self._split_null(held, j) if len(held) else self._linear_null
        return NetSweep(null, added, rows, lower[switching] < 0).ssr(splits.stops)

    def _columns(self, layout: Layout, edges: list[int]) -> tuple[Floats, Floats]:
        """Return the within columns, and the matrix that made the first intercept a constant.

        As in Stata, the overall means stay in, so that the constant is the mean effect.
        """
        columns = layout.expand(self.design.rows, edges, order="C")
        levels = np.eye(layout.size + 1)
        if self.design.has_own_intercept:
            levels[layout.slots[:, 0], 0] = 1.0
            columns[:, 0] = 1.0
        self.within(columns, self._has_intercept)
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
            _ABSORBED * layout.by_coefficient(design.squares),
        ).at(0)
        # An intercept whose shift is absorbed still has a level: that of the first regime.
        fit = fit._replace(to_raw=to_raw, identified=fit.identified | (ranks == 2))
        residuals = columns @ np.append(-fit.working, 1.0)
        return Solution(
            thresholds, edges, layout, fit, residuals, self.weighted_ssr(residuals)
        )

    def effects(self, solution: Solution) -> Floats:
        """Return each entity's mean of what the coefficients leave of the design's response."""
        working = solution.regression.working.copy()
        if self.design.has_own_intercept:
            working[solution.layout.slots[1:, 0]] += working[0]
        left = solution.layout.residuals(self.design.rows, solution.edges, working)
        return group_sums(left * self.sample.weights, self.entities) / self.totals

    def influence(self, solution: Solution) -> Influence:
        gradients = self.sample.weigh(
            self._columns(solution.layout, solution.edges)[0]
        )[:, :-1]
        own = coefficient_influence(
            solution, [Scores(gradients, self.sample.weigh(solution.residuals))]
        )
        own.defined[: solution.layout.size] &= solution.regression.bread.diagonal() != 0
        overall = self._has_intercept * self.sample.weights / self.sample.total_weight()
        effects = Effects(
            self.entities,
            len(self.totals) - self._has_intercept,
            self._shares**2 - overall,
        )
        return replace(own, effects=effects)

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

    def null_model(
        self, held: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        columns, switching = regime_columns(self.design, self.sample, held)
        null = self._null(np.ascontiguousarray(columns / self.sample.roots[:, None]))
        return null, SplitAlternative(switching, splits)
