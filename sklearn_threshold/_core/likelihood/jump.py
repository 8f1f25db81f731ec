"""Jumps in a linear predictor, for any family of outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Bools, Floats, Ints
from ..capabilities import HasJump, Testable
from ..columns.layout import INTERCEPT, Layout
from ..linalg.covariance import Influence
from ..linalg.regression import orthonormalizer
from ..problem import Trait
from ..results import LocalJump, Solution
from ..score.alternative import SplitAlternative
from ..score.score_null import ScoreNull
from ..search.candidates import Splits
from .family import Demand, Profile
from .problem import LikelihoodProblem, as_likelihood
from .regimes import Columns, RegimeFits

# A screen pays with more splits, and if it leaves at most this share of some probes.
_MANY_SPLITS, _MOST_NEAR, _PROBES = 5000, 0.5, 50
_SLACK = 10.0  # a first guess at what common columns lose, beyond twice their number


@dataclass(frozen=True, eq=False)
class LikelihoodJump(LikelihoodProblem):
    """The coefficients jump at each threshold.

    Where the family absorbs the level, the first intercept is the reference, and zero.
    """

    offers = frozenset({Trait.PROFILE, HasJump, Testable})

    def _expanded(self, edges: list[int], layout: Layout | None = None) -> Floats:
        layout = layout or self.layout(len(edges) - 2)
        columns = np.zeros((self.n_rows, layout.size))
        for regime, rows in enumerate(map(slice, edges[:-1], edges[1:])):
            layout.spread(self.design.rows[rows], regime, columns[rows])
        return columns

    def _shifts(self, layout: Layout) -> Ints:
        """Return the intercepts that are solved for as shifts from the first.

        One that a baseline or effects absorb is then held at the first regime's.
        """
        if not (self.family.absorbs_level or self._holds_mean):
            return np.empty(0, dtype=np.int64)
        # A common intercept is the first coefficient, but not the first term.
        term = [each.column for each in layout.terms].index(INTERCEPT)
        return np.unique(layout.slots[:, term])[1:]

    def _basis(self, layout: Layout) -> tuple[Floats, Ints]:
        """Return the change to raw columns, and the order in which collinear ones are kept."""
        to_raw = layout.to_raw([self.design.transform] * layout.n_regimes)
        order = layout.pivot_order.copy()
        others = self._shifts(layout)
        to_raw[others] -= to_raw[0]
        if self.family.absorbs_level:
            to_raw[0], to_raw[:, 0] = 0.0, np.eye(len(to_raw))[0]
            order[: len(others) + 1] = [*others, 0]
        return to_raw, order

    def _levels(self, solution: Solution) -> list[int]:
        return [0]

    def _sides(self, fixed: Floats, j: int) -> tuple[Floats, Floats]:
        if not len(fixed) and not self.family.has_nuisance:
            # Each side is then a fixed mixture of the design's columns.
            rows, layout = self.design.rows, self.layout(1)
            spreads = np.zeros((2, rows.shape[1], layout.size))
            for regime, spread in enumerate(spreads):
                layout.spread(np.eye(rows.shape[1]), regime, spread)
            gram = (spreads.swapaxes(1, 2) @ (rows.T @ rows) @ spreads).sum(axis=0)
            below, above = spreads @ orthonormalizer(gram) * (2 * len(rows)) ** 0.5
            return rows @ below, rows @ above
        edges = self.sample.edges(fixed)
        sides = (
            self._expanded([*edges[: j + 1], edges[end], *edges[j + 1 :]])
            for end in (j + 1, j)
        )
        low, high = self._standard(*sides)
        return low, high

    @cached_property
    def _has_independent_rows(self) -> bool:
        return not self.family.has_nuisance and self.family.take(slice(1)) is not None

    @cached_property
    def _regimes(self) -> RegimeFits:
        return RegimeFits(self.family, self.design.rows[:, :-1])

    @cached_property
    def _starts(self) -> dict[int, Floats | None]:
        """Coefficients near the best, at the stop that a search for one threshold chose."""
        return {}

    def _along(
        self, fixed: Floats, j: int, splits: Splits, demand: Demand | None = None
    ) -> Floats:
        layout, edges = self.layout(len(fixed) + 1), self.sample.edges(fixed)
        if not self._has_independent_rows or not np.diff(edges).all():
            return super()._along(fixed, j, splits, demand)
        terms = [tuple(active[:-1].tolist()) for active in layout.active]
        asked, stops = demand or self._demand(fixed, j, splits), splits.stops
        if len(fixed) and not layout.n_common:
            return self._regimes.along(
                edges, terms, j, stops, asked, self._dispersion_at
            )
        if not layout.n_common:
            profile = self._regimes.profile(0, self.n_rows, terms, stops, asked)
            self._starts[int(stops[profile.place])] = profile.start
            return profile.criterion
        is_quick = self.family.is_quick_apart(len(self.design.terms))
        if not len(fixed) and len(stops) > _MANY_SPLITS and is_quick:
            screened = self._screened(terms, splits, asked, layout.n_common)
            if screened is not None:
                return screened
        return super()._along(fixed, j, splits, demand)

    def _screened(
        self, terms: list[Columns], splits: Splits, demand: Demand, n_common: int
    ) -> Floats | None:
        """Search only where a split could matter if the common columns switched too.

        That deviance is a lower bound. Give up where it would rule out too little.
        """
        penalty = np.broadcast_to(demand.penalty, len(splits.stops))
        slack = 2.0 * n_common + _SLACK

        def bound(step: int) -> tuple[Profile, Floats, Bools]:
            wider = Demand(demand.margin + slack, 1.0, penalty[::step])
            stops = splits.stops[::step]
            free = self._regimes.profile(0, self.n_rows, terms, stops, wider)
            totals = free.criterion + free.scale * wider.penalty
            reach = free.scale * (wider.margin + wider.tolerance) + self.resolution
            return free, totals, totals <= totals.min() + reach

        while bound(max(len(penalty) // _PROBES, 1))[2].mean() <= _MOST_NEAR:
            free, totals, is_near = bound(1)
            near, own = np.flatnonzero(is_near), penalty[is_near]
            asked = demand._replace(penalty=own)
            exact = super()._along(np.empty(0), 0, splits.take(near), asked)
            loss = (exact + free.scale * own).min() - totals.min()
            if loss <= slack * free.scale or is_near.all():
                criterion = free.criterion + loss
                criterion[near] = exact
                return criterion
            slack = 2 * loss / free.scale
        return None

    def solve(self, thresholds: Floats) -> Solution:
        layout, edges = self.layout(len(thresholds)), self.sample.edges(thresholds)
        start = self._starts.pop(edges[1], None) if len(thresholds) == 1 else None
        regression, fit, separated = self._fit_columns(
            self._expanded(edges), *self._basis(layout), start
        )
        n_free = int(regression.identified.sum())
        regression.identified[0] |= self.family.absorbs_level
        if self._holds_mean:
            regression.to_raw[self._shifts(layout)] += regression.to_raw[0]
            regression.identified[self._shifts(layout)] = True
        for r in range(layout.n_regimes) if len(thresholds) else ():
            own = layout.slots[r, layout.active[r][: layout.n_regime_params[r]]]
            separated[own] = separated[own].any()
        separated[0] &= not self.family.absorbs_level
        plain = Solution(
            thresholds, edges, layout, regression, fit.linear, fit.criterion
        )
        return self._solution(plain, fit, n_free, separated)

    def is_free(self, solution: Solution) -> Bools:
        if not self._holds_mean:
            return super().is_free(solution)
        defined = self.influence(solution).defined[: solution.layout.size]
        return defined | as_likelihood(solution).separated

    def _fitted_columns(self, solution: Solution) -> Floats:
        return self._expanded(solution.edges)

    def influence(self, solution: Solution) -> Influence:
        layout, count = solution.layout, len(solution.thresholds)
        influence = self._influence(
            solution, self._expanded(solution.edges), *self._basis(layout)
        )
        if self._holds_mean:
            influence.basis[self._shifts(layout)] += influence.basis[0]
        defined = influence.defined & solution.regression.identified
        defined[0] |= self.family.absorbs_level
        return replace(
            influence,
            basis=np.pad(influence.basis, ((0, count), (0, 0))),
            defined=np.pad(defined & ~as_likelihood(solution).separated, (0, count)),
        )

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        vectors = solution.combinations
        working, influence = as_likelihood(solution).working, self.influence(solution)
        roots = working.roots[rows]
        effects = roots * (self.design.rows[rows] @ (vectors[j] - vectors[j + 1]))
        return LocalJump(
            effects, working.scores[rows] / roots, influence.leverage()[rows], 1.0
        )

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[ScoreNull, SplitAlternative]:
        layout, edges = self.design.full_layout(len(fixed)), self.sample.edges(fixed)
        [columns] = self._standard(self._expanded(edges, layout))
        null = self.family.score_null(columns, edges)
        added = self.design.rows[:, : layout.n_regime_params[0]] * null.roots[:, None]
        return null, SplitAlternative(added, splits)
