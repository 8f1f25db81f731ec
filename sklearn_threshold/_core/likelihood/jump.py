"""Jumps in a linear predictor, for any family of outcomes."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Floats, Ints
from ..capabilities import HasJump, Testable
from ..columns.layout import INTERCEPT, Layout, layout_of
from ..linalg.covariance import Influence
from ..linalg.regression import orthonormalizer
from ..problem import Trait
from ..results import LocalJump, Solution
from ..score.alternative import SplitAlternative
from ..score.score_null import ScoreNull
from ..search.candidates import Splits
from .family import Demand, Family, standardized
from .problem import LikelihoodProblem, as_likelihood

_KEPT_CURVES = 6  # for each row: a round of the search reads it in three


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

    def _basis(self, layout: Layout) -> tuple[Floats, Ints]:
        """Return the change to raw columns, and the order in which collinear ones are kept."""
        to_raw = layout.to_raw([self.design.transform] * layout.n_regimes)
        order = layout.pivot_order.copy()
        if self.family.absorbs_level:
            # A common intercept is the first coefficient, but not the first term.
            term = [each.column for each in layout.terms].index(INTERCEPT)
            others = np.unique(layout.slots[:, term])[1:]
            to_raw[others] -= to_raw[0]
            to_raw[0], to_raw[:, 0] = 0.0, np.eye(len(to_raw))[0]
            order[: len(others) + 1] = [*others, 0]
        return to_raw, order

    def _levels(self, solution: Solution) -> list[int]:
        return [0]

    def _sides(self, fixed: Floats, j: int) -> tuple[Floats, Floats]:
        if not len(fixed) and not self.family.absorbs_level:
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
    def _regimes(self) -> dict[Hashable, float]:
        """The criterion of each range of rows and set of columns that has been fitted."""
        return {}

    @cached_property
    def _curves(self) -> dict[Hashable, Floats]:
        """The latest curves of ranges of rows, which other thresholds' moves leave alone."""
        return {}

    @cached_property
    def _starts(self) -> dict[int, Floats | None]:
        """Coefficients near the best, at the stop that a search for one threshold chose."""
        return {}

    def _outcomes(self, start: int, stop: int) -> Family:
        if stop - start == self.n_rows:
            return self.family
        family = self.family.take(slice(start, stop))
        assert family is not None
        return family

    def _own_columns(self, start: int, stop: int, terms: tuple[int, ...]) -> Floats:
        rows = self.design.rows[start:stop]
        return rows[:, :-1] if len(terms) == rows.shape[1] - 1 else rows[:, list(terms)]

    def _regime(self, start: int, stop: int, terms: tuple[int, ...]) -> float:
        if (key := (start, stop, terms)) not in self._regimes:
            columns = standardized(self._own_columns(*key))
            if not columns.shape[1]:
                columns = np.zeros((stop - start, 1))
            self._regimes[key] = self._outcomes(start, stop).fit(columns).criterion
        return self._regimes[key]

    def _along(
        self, fixed: Floats, j: int, splits: Splits, demand: Demand | None = None
    ) -> Floats:
        layout, edges = self.layout(len(fixed) + 1), self.sample.edges(fixed)
        if layout.n_common or self.family.absorbs_level or not np.diff(edges).all():
            return super()._along(fixed, j, splits, demand)
        # Regimes that share no coefficient are fitted apart.
        terms = [tuple(active[:-1].tolist()) for active in layout.active]
        start, stop = edges[j : j + 2]
        low, high = (self._own_columns(start, stop, each) for each in terms[j : j + 2])
        asked, stops = demand or self._demand(fixed, j, splits), splits.stops - start
        if not len(fixed):
            criterion, values, place = self.family.profile_apart(low, high, stops, asked)
            self._starts[int(stops[place])] = values
            return criterion
        rest = sum(
            self._regime(edges[r], edges[r + 1], terms[r + (r > j)])
            for r in range(len(fixed) + 1)
            if r != j
        )
        # A curve serves again while its penalty weighs about the same.
        scale = self._dispersion_at(rest + self._regime(start, stop, terms[j]))
        weight = round(4 * math.log(scale)) if np.any(asked.penalty) else 0
        key = (start, stop, *terms[j : j + 2], demand, weight, hash(stops.tobytes()))
        if (curve := self._curves.pop(key, None)) is None:
            asked = asked._replace(scale=lambda own: self._dispersion_at(rest + own))
            curve = self._outcomes(start, stop).profile_apart(low, high, stops, asked)[0]
        self._curves[key] = curve
        while sum(map(len, self._curves.values())) > _KEPT_CURVES * self.n_rows:
            del self._curves[next(iter(self._curves))]
        return rest + curve

    def solve(self, thresholds: Floats) -> Solution:
        layout, edges = self.layout(len(thresholds)), self.sample.edges(thresholds)
        start = self._starts.pop(edges[1], None) if len(thresholds) == 1 else None
        regression, fit, separated = self._fit_columns(
            self._expanded(edges), *self._basis(layout), start
        )
        n_free = int(regression.identified.sum())
        regression.identified[0] |= self.family.absorbs_level
        for slots, n_regime_params, active in zip(
            layout.slots, layout.n_regime_params, layout.active, strict=True
        ):
            if layout.n_regimes > 1:
                separated[slots[active[:n_regime_params]]] = separated[
                    slots[active[:n_regime_params]]
                ].any()
        separated[0] &= not self.family.absorbs_level
        plain = Solution(
            thresholds, edges, layout, regression, fit.linear, fit.criterion
        )
        return self._solution(plain, fit, n_free, separated)

    def influence(self, solution: Solution) -> Influence:
        layout, count = solution.layout, len(solution.thresholds)
        influence = self._influence(
            solution, self._expanded(solution.edges), *self._basis(layout)
        )
        defined = influence.defined & solution.regression.identified
        defined[0] |= self.family.absorbs_level
        return replace(
            influence,
            basis=np.pad(influence.basis, ((0, count), (0, 0))),
            defined=np.pad(defined & ~as_likelihood(solution).separated, (0, count)),
        )

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        vectors = solution.layout.combinations(solution.regression.working)
        working, influence = as_likelihood(solution).working, self.influence(solution)
        roots = working.roots[rows]
        effects = roots * (self.design.rows[rows] @ (vectors[j] - vectors[j + 1]))
        return LocalJump(
            effects, working.scores[rows] / roots, influence.leverage()[rows], 1.0
        )

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[ScoreNull, SplitAlternative]:
        terms = tuple(term._replace(omitted=frozenset()) for term in self.design.terms)
        layout, edges = layout_of(terms, len(fixed) + 1), self.sample.edges(fixed)
        [columns] = self._standard(self._expanded(edges, layout))
        null = self.family.score_null(columns, edges)
        added = self.design.rows[:, : layout.n_regime_params[0]] * null.roots[:, None]
        return null, SplitAlternative(added, splits)
