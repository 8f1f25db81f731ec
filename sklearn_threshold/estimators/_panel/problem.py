"""Least squares after the within transformation, which follows the split by regime."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.capabilities import HasJump, HoldsRatios, RedrawsNoise, Testable
from ..._core.covariance import Effects, Influence, Scores, group_sums
from ..._core.layout import AUXILIARY, INTERCEPT, Layout
from ..._core.null_model import NullModel, SplitAlternative, regime_columns
from ..._core.problem import Trait, coefficient_influence
from ..._core.regression import COLLINEAR, cross_products, eliminate, regress
from ..._core.results import Crossing, Solution
from ..._core.search.candidates import Splits
from ..._core.squares.base import SquaresProblem
from ..._kernels.panel import demean, sweep_within
from ..._types import Floats, Ints

_CHUNK_CELLS = 1 << 17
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
        return (
            self.solve(np.empty(0)).criterion <= 1e-9 * self.resolution
            or super().is_exact()
        )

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
        return NullModel.least_squares(
            columns[:, :-1], columns[:, -1], _ABSORBED * gross[:-1]
        )

    def criterion_at(self, held: Floats, j: int, splits: Splits) -> Floats:
        design, layout = self.design, self.design.layout(len(held) + 1)
        edges = self.sample.edges(held)
        start, stop = edges[j : j + 2]
        lower, upper = layout.slots[j, :-1], layout.slots[j + 1, :-1]
        switching = np.flatnonzero(lower != upper)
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
        null = self._null(np.ascontiguousarray(columns))
        basis, residuals = null.stages[0].lever, null.residuals
        signs, k = np.where(only_upper[switching], -1.0, 1.0), len(switching)
        sums, loadings = np.zeros((len(self.totals), k)), np.zeros((k, basis.shape[1]))
        gram = np.zeros((k + 1, k + 1))
        gram[k, k] = residuals @ residuals

        def cross(
            rows: slice, signs: Floats, stops: Ints, mask: Floats | float = 1.0
        ) -> Floats:
            moves = (
                self.sample.weigh(design.rows[rows].take(switching, axis=1), rows)
                * mask
            )
            grams = np.empty((k + 1, k + 1, len(stops)))
            arrays = (
                basis[rows],
                residuals[rows],
                self.entities[rows],
                self._shares[rows],
            )
            sweep_within(
                moves, signs, *arrays, stops - rows.start, sums, gram, loadings, grams
            )
            return grams

        if only_upper.any():
            cross(slice(start, stop), np.ones(k), np.array([stop]), (1 - signs) / 2)
        floor, pieces = COLLINEAR * np.append(design.squares[switching], 0.0), []
        length = max(_CHUNK_CELLS // gram.size, 64)
        for first in range(0, len(splits.stops), length):
            stops = splits.stops[first : first + length]
            pieces.append(
                eliminate(cross(slice(start, stops[-1]), signs, stops), floor)[-1]
            )
            start = stops[-1]
        return np.maximum(np.concatenate(pieces), 0.0)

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
        basis = sparse.csr_array(
            (self._shares, self.entities, np.arange(len(self.sample) + 1))
        )
        return replace(null, effects=basis, entities=self.entities), SplitAlternative(
            switching, splits
        )
