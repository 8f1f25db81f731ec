"""Least squares for a parabola that is level beyond its vertex."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._types import Floats
from ..capabilities import BinsRatios
from ..columns.layout import Layout, Term, layout_of
from ..kinks.knots import Pieces
from ..linalg.regression import Regression
from ..problem import Trait
from ..results import Solution
from ..score.alternative import SplitAlternative
from ..search.candidates import Candidates, Splits
from .absorbed_kink import AbsorbedKinkProblem
from .kink import KinkProblem
from .normal import Derivatives
from .ramps import RampSearch, search_ramps


class _SquaredPieces(Pieces):
    def columns(self, q: Floats) -> Floats:
        return super().columns(q) ** 2


@dataclass(frozen=True, eq=False)
class QuadraticPlateau(KinkProblem):
    """The linear plateau of one knot, with its ramp squared: c min(q - knot, 0)^2.

    A solution reports the parabola as a + b q + c q^2, whose last term is `square`.
    """

    shape: str = field(default="flat_above", kw_only=True)
    square: Term = field(kw_only=True)

    title = "Quadratic plateau by least squares"
    linear_title = KinkProblem.title
    # Hats do not span a parabola, and the model is itself a smooth curve.
    offers = KinkProblem.offers - {BinsRatios, Trait.CURVES}

    @cached_property
    def candidates(self) -> Candidates:
        """The rows below a vertex place it, so to require rows above would invent a plateau."""
        candidates = super().candidates
        candidates.is_open_above = self.rules.trim in ("auto", 0)
        return candidates

    def _pieces(self, knots: Floats) -> Pieces:
        return _SquaredPieces.of(self.sample.q, knots, self.shape, self.has_intercept)

    def _steps(self, knots: Floats) -> Floats:
        """Return the slope in q of the knot's column."""
        return 2 * np.minimum(self.sample.q[:, None] - knots, 0.0)

    def _layout(self, count: int) -> Layout:
        line = super()._layout(count)
        if not count:
            return line
        square = self.square._replace(omitted=frozenset({1}))
        return layout_of((*line.terms[:2], square, *line.terms[2:]), 2)

    def _report(self, knots: Floats, ramps: Floats) -> Floats:
        matrix = super()._report(knots, ramps)
        for knot, c in zip(knots, ramps, strict=True):
            parabola = self._layout(1).slots[0, :3]
            matrix[parabola, -2] = knot**2, -2 * knot, 1.0
            matrix[parabola, -1] = 2 * c * knot, -2 * c, 0.0
        return matrix

    def _reported(self, knots: Floats, linear: Regression) -> Regression:
        regression = super()._reported(knots, linear)
        if len(knots):  # b is zero at a knot of zero, but no less known than c
            regression.identified[self._layout(1).slots[0, 1]] = linear.identified[-1]
        return regression

    def derived(self, solution: Solution) -> list[int]:
        return solution.layout.slots[:-1, :2].ravel().tolist()

    def _search(self, fixed: Floats, j: int, splits: Splits) -> RampSearch:
        sample = self.sample
        return search_ramps(self._unbent, sample, sample.q, splits, np.inf, power=2)

    def hessian(self, solution: Solution, derivatives: Derivatives) -> Floats:
        hessian = super().hessian(solution, derivatives)
        for c in self._ramps(solution):
            below = solution.regimes[0]
            score = self.sample.weights[below] @ solution.residuals[below]
            hessian[-1, -1] -= 2 * c * score
        return hessian

    def _ramp_alternative(self, splits: Splits, roots: Floats) -> SplitAlternative:
        q = self.sample.q
        added = roots[:, None] * np.vander(q - q[0], 3, increasing=True)
        mixing = np.vander(q[0] - splits.values, 3) * [1, 2, 1]
        return SplitAlternative(added, splits, mixing)


@dataclass(frozen=True, eq=False)
class AbsorbedQuadraticPlateau(QuadraticPlateau, AbsorbedKinkProblem):
    """The same beside fixed effects."""

    title = "Quadratic plateau with fixed effects"
    offers = QuadraticPlateau.offers & AbsorbedKinkProblem.offers
