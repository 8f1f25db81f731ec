"""The inverse Mills ratio estimator of Kourtellos, Stengos and Tan."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.capabilities import HasJump, Redraw, RedrawsNoise
from ..._core.columns.layout import AUXILIARY, Term
from ..._core.linalg.covariance import CovarianceRule, Influence, Scores
from ..._core.problem import Trait, Variable
from ..._core.results import Diagnosis, LocalJump, Solution
from ..._core.search.candidates import SearchRules, Splits
from ..._core.squares.base import SquaresProblem
from ..._core.squares.common_basis import CommonBasis
from ..._core.squares.jump import LeastSquaresProblem
from ..._findings import warn
from ..._types import Floats
from .control import (
    ControlProblem,
    by_row,
    deviation_scores,
    exogeneity,
    first_stage_deviation,
)
from .diagnostics import curved_in_q, instrument_strength, warn_of_curves
from .first_stage import FirstStage
from .iv_problem import IVProblem, fitted_design
from .mills_search import hazard, mills_ssr
from .system import System

_CRITICAL = 7.35  # the likelihood ratio's 95% point at a jump (Hansen 2000, Table 1)


def _rejects(problem: SquaresProblem, own: Solution, other: Solution) -> bool:
    """Tell whether another fit's threshold lies beyond this one's likelihood-ratio set."""
    if not len(own.thresholds) or not len(other.thresholds):
        return False
    splits, ratios = problem.profile(own, 0)
    accepted = splits.stops[ratios <= _CRITICAL]
    return not accepted[0] <= other.edges[1] <= accepted[-1]


@dataclass(frozen=True, eq=False)
class MillsProblem(SquaresProblem):
    """The design holds zeros for the ratio, which each threshold fills in anew."""

    system: System
    first: FirstStage
    kappa: Term
    is_efficient: bool

    title = "Structural threshold regression, inverse Mills ratio"
    path_points = 50

    @classmethod
    def of(
        cls,
        system: System,
        rules: SearchRules,
        variable: Variable,
        common_kappa: bool,
        is_efficient: bool,
    ) -> "MillsProblem":
        """Sort the rows and fit the first stage."""
        sample, kappa = system.sort(), Term("kappa", AUXILIARY, common_kappa)
        first = FirstStage.of(system, sample, with_intercept=True)
        design = system.design(sample, system.terms, {kappa: np.zeros(len(sample))})
        return cls(sample, rules, variable, design, system, first, kappa, is_efficient)

    offers = frozenset(
        {Trait.PROFILE, Trait.INFLUENCE, HasJump, RedrawsNoise, Trait.REDRAWS_Q}
    )

    @cached_property
    def _deviation(self) -> float:
        return first_stage_deviation(self.first)

    def _standardized(self, threshold: float) -> Floats:
        """Return how far the threshold lies above each row's first-stage fit."""
        distances = threshold - self.sample.q + self.first.residuals[:, 0]
        return distances / self._deviation

    def _ratio(self, thresholds: Floats) -> Floats:
        if not (len(thresholds) and self._deviation):
            return np.zeros(len(self.sample))
        sign = np.where(self.sample.q <= thresholds[0], -1.0, 1.0)
        return sign * hazard(sign * self._standardized(thresholds[0]))

    def _at(self, thresholds: Floats) -> IVProblem | LeastSquaresProblem:
        """Return the problem in which the ratio of these thresholds is a plain regressor."""
        built = {self.kappa: self._ratio(thresholds)}
        design = self.system.design(self.sample, self.system.terms, built)
        fields = (self.sample, self.rules, self.variable, design)
        if self.system.instrumented:
            return IVProblem(*fields, self.system, self.first, self.is_efficient, built)
        return LeastSquaresProblem(*fields)

    @cached_property
    def _common(self) -> CommonBasis:
        """The columns of the search, with fits for the endogenous regressors."""
        design, system = self.design, self.system
        if system.instrumented:
            design = fitted_design(design, system, self.sample, self.first.residuals)
        return CommonBasis.of(design, self.sample)

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        if not self._deviation:
            return self._at(fixed).criterion_at(fixed, j, splits)
        origin = splits.values[0]
        fitted = -self._standardized(origin)
        values = (splits.values - origin) / self._deviation
        return mills_ssr(
            self._common, self.sample, self.kappa, fitted, values, splits.stops
        )

    def solve(self, thresholds: Floats) -> Solution:
        return self._at(thresholds).solve(thresholds)

    def prediction_errors(self, solution: Solution) -> Floats:
        correction = by_row(solution, self.kappa) * self._ratio(solution.thresholds)
        return solution.residuals + correction

    def influence(self, solution: Solution) -> Influence:
        own = self._at(solution.thresholds).influence(solution)
        if not self._deviation:
            return own
        gradients = own.scores[0].gradients
        t = self._standardized(solution.thresholds[0])
        ratio = self._ratio(solution.thresholds)
        # The residual's derivative in the first-stage fit.
        slopes = by_row(solution, self.kappa) * ratio * (ratio - t) / self._deviation
        errors = self.sample.weigh(self.first.residuals[:, 0])
        earlier = [
            Scores(self.first.pulled(slopes, gradients), errors),
            deviation_scores(self.first, gradients, slopes * t),
        ]
        return replace(own, scores=own.scores + earlier)

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        jump = self._at(solution.thresholds).jump(solution, j, rows)
        if not self._deviation:
            return jump
        # A row that crosses the threshold changes its ratio too.
        t = self._standardized(solution.thresholds[0])[rows]
        lower, upper = by_row(solution, self.kappa)[[0, -1]]
        counted = (upper - lower) * self._ratio(solution.thresholds)[rows]
        change = upper * hazard(t) + lower * hazard(-t) - counted
        return jump._replace(effects=jump.effects + self.sample.weigh(change, rows))

    def simulate(self, solution: Solution, redraw: Redraw) -> SquaresProblem:
        errors, is_common = self.first.residuals, self.kappa.common
        system = self.system.simulate(self.sample, solution, errors, redraw)
        return self.of(system, self.rules, self.variable, is_common, self.is_efficient)

    def _warn_if_misled(self, own: Solution) -> None:
        """Judge by the control function, whose estimates stay right where these do not."""
        control = ControlProblem.of(
            self.system, self.rules, self.variable, common_kappa=True
        )
        solution = control.fit()
        if not len(solution.thresholds):
            return
        rows = self.sample.near(solution.edges[1], 0, len(self.sample))[0]
        effects = control.jump(solution, 0, rows).effects
        jump = (effects @ effects / self.sample.weights[rows].sum()) ** 0.5
        kappa = abs(by_row(solution, control.kappa)[0])
        if kappa > jump:
            warn(
                "mills_inconsistent",
                f"kappa, {kappa:.3g}, exceeds the jump, {jump:.3g}. The Mills estimator can "
                "then converge to the wrong threshold, and its likelihood-ratio set covers "
                "far too little. Use correction='auto'.",
            )
        elif _rejects(self, own, solution) and _rejects(control, solution, own):
            warn(
                "mills_inconsistent",
                "The Mills estimator and the control function reject each other's threshold. "
                "The former can converge to the wrong one, above all with an endogenous "
                "regressor, and its set then covers far too little. Use "
                "correction='auto'.",
            )

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        self._warn_if_misled(solution)
        if names := curved_in_q(self.system, self.sample)[0]:
            warn_of_curves(names)
        figures = self._at(solution.thresholds).diagnose(solution, rule).figures
        if not figures:
            figures = instrument_strength(self.system, self.first, solution, rule)
        return Diagnosis(figures | exogeneity(self, solution, (self.kappa,), rule))
