"""Kinks beside fixed effects."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ..capabilities import TakesRows
from ..linalg.absorber import ABSORBED
from ..linalg.regression import Regression, regress, times
from ..results import Solution
from .kink import KinkProblem


@dataclass(frozen=True, eq=False)
class AbsorbedKinkProblem(KinkProblem):
    """The overall means stay in the columns, so that the intercepts hold the mean effect."""

    title = "Regression kink with fixed effects"
    offers = KinkProblem.offers - {TakesRows}

    def _within(self, columns: Floats) -> tuple[Floats, Floats]:
        assert self.effects is not None
        squares = np.einsum("ij,ij,i->j", columns, columns, self.sample.weights)
        columns = np.array(columns, order="C")
        self.effects.remove(columns, self.has_intercept)
        return columns, ABSORBED * squares

    def _linear_fit(self, knots: Floats) -> tuple[Regression, Floats]:
        columns, floor = self._within(self._columns(knots))
        gram, size = self._normal_equations(columns), columns.shape[1] - 1
        to_raw = self._to_raw(len(knots), size)
        linear = regress(gram[None], to_raw, np.arange(size), floor).at(0)
        return linear, times(columns, np.append(-linear.working, 1.0))

    def effect_levels(self, solution: Solution) -> list[Floats]:
        assert self.effects is not None
        columns = self._columns(solution.thresholds)
        left = columns @ np.append(-solution.regression.working, 1.0)
        return self.effects.levels(left)
