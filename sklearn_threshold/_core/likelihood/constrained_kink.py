"""Broken lines with flat regimes, or through a given point, for any family of outcomes."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats
from ..kinks.constrained import ConstrainedGeometry
from ..linalg.covariance import Influence
from ..results import Solution
from ..score.null_model import NullModel
from ..search.candidates import Splits
from .family import Lines
from .kink import LikelihoodKink


@dataclass(frozen=True, eq=False)
class ConstrainedLikelihoodKink(ConstrainedGeometry, LikelihoodKink):
    """The family's linear predictor is measured from the given point's height.

    A knot's column differs on the two sides of that point, so each is searched apart.
    """

    offers = LikelihoodKink.offers

    def _coefficients(self, columns: Floats) -> Floats:
        size = columns.shape[1] - 1
        fit = self._fit_columns(columns[:, :-1], np.eye(size + 1), np.arange(size))
        return fit[0].working

    def _lines(self, fixed: Floats, j: int, splits: Splits) -> Lines:
        [bend] = self._bends(fixed, j, splits.values)
        [base] = self._standard(self._unbent_columns(fixed, j)[:, :-1])
        level, sloped = np.pad(base, ((0, 0), (0, 2))), np.pad(base, ((0, 0), (0, 2)))
        sloped[:, -1] = self._scaled(bend.q)
        if bend.is_tied:
            at = self._scaled(np.array(self._origin_within(fixed, j)))
            level[:, -2], level[:, -1] = -1.0, -at
            sloped[:, -1] -= at
        else:
            sloped[:, -2] = 1.0
        low, high = (level, sloped) if bend.slopes_above else (sloped, level)
        knots = splits.values
        if bend.slopes_above and not bend.is_tied:
            knots = self._out_of_last_gap(knots, fixed[j:])
        return Lines(low, high, splits.stops, self._scaled(knots))

    def _parts(self, fixed: Floats, j: int, splits: Splits) -> list[slice]:
        return [bend.part for bend in self._bends(fixed, j, splits.values)]

    def starts(self, count: int) -> list[Floats]:
        """Take them from the weighted regression that approximates a line's likelihood."""
        line, rows = self._linear, self.design.rows[:, : self._width(count)]
        null = self.null_model(np.empty(0), self.splits(np.empty(0), 0))[0]
        roots = null.roots
        curvature = line.working.information.sum() / (roots @ roots)
        sample = replace(self.sample, given_weights=roots**2)
        response = roots * line.linear + null.residuals / curvature
        if self.family.absorbs_level:
            rows = np.column_stack([rows, np.ones(len(rows))])
        others = NullModel.of(
            np.column_stack([rows, response / roots]), sample, null.effects
        )
        return self._grid_starts(others, sample, count)

    def influence(self, solution: Solution) -> Influence:
        return self._with_known_levels(solution, super().influence(solution))
