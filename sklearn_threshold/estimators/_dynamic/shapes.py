"""The jump and the kink of a dynamic panel."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..._core.capabilities import BinsRatios, Differentiable, HasInstruments, Testable
from ..._core.linalg.covariance import Influence, Scores
from ..._core.linalg.regression import invert, remaining
from ..._core.problem import Offers, Trait
from ..._core.results import Solution
from ..._core.score.alternative import SplitAlternative
from ..._core.score.moments import AddedMoments, JumpMoments, RampMoments
from ..._core.search.candidates import CriterionCurve, Splits
from ..._core.squares.absorbed import AbsorbedProblem
from ..._core.squares.absorbed_kink import AbsorbedKinkProblem
from ..._core.squares.normal import Derivatives
from ..._types import Floats
from .problem import MomentProblem

_OFFERS: Offers = frozenset(
    {Trait.INFLUENCE, Differentiable, BinsRatios, HasInstruments, Testable}
)
_BANDWIDTH = 1.59  # xthenreg's: 1.5 times Silverman's constant


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentJump(MomentProblem, AbsorbedProblem):
    """Regimes of a linear model (Seo and Shin, 2016)."""

    linear_title = "Dynamic panel regression by GMM"
    title = f"{linear_title} with a threshold"
    offers = _OFFERS

    def _unsplit_columns(self, for_test: bool) -> Floats:
        in_both = [for_test or not term.omitted for term in self.design.terms]
        return self.design.rows[:, [*in_both, True]]

    def _added(
        self, instruments: Floats, splits: Splits, for_test: bool = False
    ) -> AddedMoments:
        own = {
            t: frozenset() if for_test else term.omitted
            for t, term in enumerate(self.design.terms)
            if not term.common and (for_test or len(term.omitted) < 2)
        }
        added = np.ascontiguousarray(self.sample.weigh(self.design.rows[:, list(own)]))
        is_upper = np.array([0 in omitted for omitted in own.values()])
        return JumpMoments(instruments, added, is_upper, splits.stops)

    def _alternative(self, splits: Splits) -> SplitAlternative:
        switching = [not term.common for term in self.design.terms]
        return SplitAlternative(
            self.sample.weigh(self.design.rows[:, [*switching, False]]), splits
        )

    def _threshold_slope(self, solution: Solution) -> Floats:
        """Return each row's jump, spread by a normal kernel: the fit's slope in the threshold."""
        lower, upper = solution.layout.combinations(solution.regression.working)
        if self.design.has_own_intercept:
            lower[0] = 0.0  # the first regime's shift from the constant
        spread = np.nanstd(self.history.values[self.variable.position], ddof=1)
        bandwidth = _BANDWIDTH * spread * (self.entities.max() + 1) ** -0.2
        distance = (self.sample.q - solution.thresholds[0]) / bandwidth
        density = np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * bandwidth)
        slope = (self.design.rows @ (upper - lower) * density)[:, None]
        self._absorber.remove(slope, self.has_intercept)
        return self.sample.weigh(slope)

    def _linearised(self, solution: Solution, with_threshold: bool) -> Influence:
        plain = AbsorbedProblem.influence(self, solution)
        if not (with_threshold and len(solution.thresholds)):
            return plain
        columns, residuals = plain.scores[0]
        columns = np.hstack(
            [columns * self.is_free(solution), self._threshold_slope(solution)]
        )
        bread, pivots = invert(self._information(columns))
        basis = block_diag(plain.basis[:-1], 1.0)
        defined = np.append(plain.defined[:-1], pivots[-1] > 0)
        return Influence([Scores(columns, residuals)], bread, basis, defined)


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentKink(MomentProblem, AbsorbedKinkProblem):
    """A change of slope in the threshold variable (Seo, Kim and Kim, 2019)."""

    linear_title = "Dynamic panel regression by GMM"
    title = f"{linear_title} with a kink"
    offers = _OFFERS

    def _unsplit_columns(self, for_test: bool) -> Floats:
        return self._columns(np.empty(0), self._width(0 if for_test else 1))

    def _added(
        self, instruments: Floats, splits: Splits, for_test: bool = False
    ) -> RampMoments:
        sample, is_upper = self.sample, self.shape != "flat_above"
        return RampMoments.of(instruments, sample.roots, sample.q, splits, is_upper)

    def _alternative(self, splits: Splits) -> SplitAlternative:
        return self.ramps(splits)

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve:
        instruments, moments = self._netted
        added, total = self._added(instruments, splits), float(moments @ moments)
        falls = added.each_fall(moments)
        curve = CriterionCurve(splits, remaining(total, falls) / self._variance)
        knot, fall = added.best_between(moments) if self._is_exact else (0.0, 0.0)
        if fall <= falls.max() + 1e-14 * total:
            return curve
        return self._with_knot(curve, knot, max(total - fall, 0.0) / self._variance)

    def _splits_of_draws(self) -> Splits:
        knots = super()._splits_of_draws().values
        # A fine grid stands in for the search between candidates.
        return self.at(np.union1d(knots, np.linspace(knots[0], knots[-1], 100)))

    def derivatives(self, solution: Solution) -> Derivatives:
        plain = super().derivatives(solution)
        return plain._replace(information=self._information(plain.scores[0].gradients))

    def _linearised(self, solution: Solution, with_threshold: bool) -> Influence:
        return AbsorbedKinkProblem.wald_influence(
            self, solution, observed=False, joint=True
        )
