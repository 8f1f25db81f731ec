"""Least squares for broken lines with flat regimes, or through a given point."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ..kinks.constrained import ConstrainedGeometry
from ..kinks.hats import NetHats
from ..linalg.covariance import Influence
from ..linalg.regression import cross_products, invert
from ..results import Solution
from ..score.null_model import NullModel
from ..search.candidates import Splits
from .absorbed_kink import AbsorbedKinkProblem
from .binned_ratios import HatRatios
from .kink import KinkProblem
from .ramps import RampSearch, search_ramps
from .tied_ramps import search_tied


@dataclass(frozen=True, eq=False)
class ConstrainedKink(ConstrainedGeometry, KinkProblem):
    """The design's response is measured from the given point's height."""

    offers = KinkProblem.offers

    def _coefficients(self, columns: Floats) -> Floats:
        columns, floor = self._within(columns)
        [gram] = cross_products(columns, self.sample.roots)
        return invert(gram[:-1, :-1], floor=floor)[0] @ gram[:-1, -1]

    def _fit_of(self, columns: Floats) -> NullModel:
        return NullModel.of(columns, self.sample, self.effects)

    def _search(self, fixed: Floats, j: int, splits: Splits) -> RampSearch:
        null = self._fit_of(self._unbent_columns(fixed, j))
        ssr = np.empty(len(splits.stops))
        at, searches = self._origin_within(fixed, j), []
        for part, q, above, is_tied in self._bends(fixed, j, splits.values):
            given = null, self.sample, q, splits.take(part)
            searches.append(
                search_tied(*given, at, above)
                if is_tied
                else search_ramps(*given, -np.inf if above else np.inf)
            )
            ssr[part] = searches[-1].ssr
        return min(searches, key=lambda each: each.least)._replace(ssr=ssr)

    def starts(self, count: int) -> list[Floats]:
        null = self._fit_of(self.design.rows.take([*range(self._width(count)), -1], 1))
        return self._grid_starts(null, self.sample, count)

    def wald_influence(
        self, solution: Solution, *, observed: bool, joint: bool
    ) -> Influence:
        influence = super().wald_influence(solution, observed=observed, joint=joint)
        return self._with_known_levels(solution, influence)

    def hats(self, fixed: Floats, j: int, knots: Floats) -> tuple[NetHats, Floats]:
        null, q = self._fit_of(self._unbent_columns(fixed, j)), self.sample.q
        at = self._origin_within(fixed, j)
        if self.form.through is not None and knots[0] < at < knots[-1]:
            knots = np.union1d(knots, at)
        hats = NetHats(null, self.sample, knots, fixed)
        ends = np.concatenate([q[:1], fixed, q[-1:]])[j : j + 2]
        nodes = hats.nodes[:, None].clip(*ends)
        ramps = np.empty((len(hats.nodes), len(knots)))
        for part, _, above, is_tied in self._bends(fixed, j, knots):
            bent = (np.maximum if above else np.minimum)(nodes, knots[part])
            ramps[:, part] = bent - (at if is_tied else knots[part])
        return hats, ramps

    def restricted_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        fixed = solution.without(j)
        hats, ramps = self.hats(fixed, j, self._bin_edges(fixed, j, values))
        return HatRatios.of(hats, ramps, values)


@dataclass(frozen=True, eq=False)
class AbsorbedConstrainedKink(ConstrainedKink, AbsorbedKinkProblem):
    """Flat regimes beside fixed effects."""

    offers = AbsorbedKinkProblem.offers
