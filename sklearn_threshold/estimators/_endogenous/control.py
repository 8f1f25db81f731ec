"""An endogenous threshold variable, with first-stage residuals as controls."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._calibration import CURVATURE_LEVEL
from ..._core.capabilities import (
    HasInstruments,
    HasJump,
    Redraw,
    RedrawsNoise,
    Testable,
)
from ..._core.columns.layout import AUXILIARY, Term, Terms
from ..._core.linalg.covariance import CovarianceRule, Influence, Scores
from ..._core.linalg.regression import COLLINEAR, orthonormalizer, quadratic_form
from ..._core.problem import Problem, Trait, Variable
from ..._core.results import Diagnosis, Solution
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import NullModel, Stage
from ..._core.search.candidates import SearchRules, Splits
from ..._core.squares.base import SquaresProblem
from ..._core.squares.jump import LeastSquaresProblem
from ..._types import Floats
from .diagnostics import (
    chi_square,
    curved_in_q,
    hansens_j,
    instrument_strength,
    warn_of_curves,
)
from .first_stage import FirstStage
from .gmm import moment_variance
from .system import System


def first_stage_deviation(first: FirstStage) -> float:
    """Return the standard deviation of the threshold variable's first-stage error."""
    errors, sample = first.residuals[:, 0], first.sample
    return math.sqrt(sample.weights @ errors**2 / sample.total_weight())


def deviation_scores(first: FirstStage, gradients: Floats, slopes: Floats) -> Scores:
    """Return the scores of that deviation, in which the residuals have these `slopes`."""
    sample, deviation = first.sample, first_stage_deviation(first) or 1.0
    errors = sample.weights * (first.residuals[:, 0] ** 2 - deviation**2)
    pull = sample.weigh(slopes) @ gradients / (2 * deviation * sample.total_weight())
    return Scores(np.broadcast_to(pull, gradients.shape), errors)


def by_row(solution: Solution, term: Term) -> Floats:
    """Return a term's coefficient in each sorted row's regime."""
    slots = solution.layout.slots[:, solution.layout.terms.index(term)]
    return np.repeat(solution.regression.raw[slots], np.diff(solution.edges))


def exogeneity(
    problem: Problem, solution: Solution, kappas: Terms, rule: CovarianceRule
) -> dict[str, Any]:
    """Return the Wald test that these terms' coefficients are zero."""
    layout = solution.layout
    slots = np.unique(layout.slots[:, list(map(layout.terms.index, kappas))])
    estimates = problem.estimates(solution, rule)
    basis, values = estimates.basis[0, slots], estimates.values[0, slots]
    variance = basis @ estimates.covariance[0] @ basis.T
    return chi_square("exogeneity", *quadratic_form(values, variance))


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlProblem(LeastSquaresProblem):
    """Least squares with controls. `controls` are sorted; the first belongs to kappa."""

    system: System
    first: FirstStage
    controls: dict[Term, Floats]

    title = "Structural threshold regression, control function"

    @classmethod
    def of(
        cls, system: System, rules: SearchRules, variable: Variable, common_kappa: bool
    ) -> "ControlProblem":
        """Sort the rows, fit the first stage, and add its residuals."""
        sample = system.sort()
        first = FirstStage.of(system, sample, with_intercept=True)
        names = ["kappa", *(f"control[{term.name}]" for term in system.endogenous[1:])]
        columns = list(first.residuals.T)
        columns[0] = columns[0] / (first_stage_deviation(first) or 1.0)
        terms = (Term(name, AUXILIARY, common_kappa) for name in names)
        controls = dict(zip(terms, columns, strict=True))
        fields = sample, rules, variable, system.design(sample, system.terms, controls)
        return cls(*fields, system=system, first=first, controls=controls)

    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.INFLUENCE,
            HasJump,
            RedrawsNoise,
            Trait.REDRAWS_Q,
            Testable,
        }
    )

    @cached_property
    def kappa(self) -> Term:
        """The term of the threshold variable's control."""
        return next(iter(self.controls))

    def correction(self, solution: Solution) -> Floats:
        """Return the part of the fit that `predict` leaves out."""
        total = np.zeros(len(self.sample))
        for term, column in self.controls.items():
            total += by_row(solution, term) * column
        return total

    def prediction_errors(self, solution: Solution) -> Floats:
        return solution.residuals + self.correction(solution)

    def _scores_of(self, term: Term, solution: Solution, gradients: Floats) -> Scores:
        """Return what the error in one control's linear first stage adds."""
        pulled = self.first.pulled(by_row(solution, term), gradients)
        return Scores(pulled, self.sample.weigh(self.controls[term]))

    def _earlier_scores(self, solution: Solution, gradients: Floats) -> list[Scores]:
        """Return what the first stage's error adds to the equations of `gradients`."""
        scores = [self._scores_of(term, solution, gradients) for term in self.controls]
        slopes = by_row(solution, self.kappa) * self.controls[self.kappa]
        slopes /= first_stage_deviation(self.first) or 1.0
        return [*scores, deviation_scores(self.first, gradients, slopes)]

    def _with_earlier(self, solution: Solution, own: Influence) -> Influence:
        earlier = self._earlier_scores(solution, own.scores[0].gradients)
        return replace(own, scores=own.scores + earlier)

    def influence(self, solution: Solution) -> Influence:
        return self._with_earlier(solution, super().influence(solution))

    def _earlier_noise(self, fewer: Floats, more: Floats) -> float:
        """Return what the first stage's error adds to the noise along a change of fit."""
        fits = map(self.searched.solved, (more, fewer))
        change = self.change_of_fit(*fits)
        scores = self._earlier_scores(self.solved(more), change[:, None])
        parts = sum(gradients[:, 0] * residuals for gradients, residuals in scores)
        return float(np.square(parts).sum() / (change @ change or 1.0))

    def noise_of_change(self, fewer: Floats, more: Floats) -> float:
        return super().noise_of_change(fewer, more) + self._earlier_noise(fewer, more)

    coef_path = Problem.coef_path

    def simulate(self, solution: Solution, redraw: Redraw) -> SquaresProblem:
        errors = self.first.residuals
        system = self.system.simulate(self.sample, solution, errors, redraw)
        return self.of(system, self.rules, self.variable, self.kappa.common)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        null, alternative = super().null_model(fixed, splits)
        basis, solution, stages = self.first.basis, self.solve(fixed), list(null.stages)
        parts = [(basis, self.correction(solution))]
        if len(fixed) and not self.kappa.common:
            # A row's first-stage error reaches each regime by that regime's coefficient.
            slopes = [by_row(solution, term) for term in self.controls]
            sizes = [math.sqrt(np.mean(each**2)) or 1.0 for each in slopes]
            parts = [
                (basis * (each / size)[:, None], size * column)
                for each, size, column in zip(
                    slopes, sizes, self.controls.values(), strict=True
                )
            ]
        for moved, errors in parts:
            stages.append(Stage(-null.partial(moved), basis, self.sample.weigh(errors)))
        return NullModel(stages), alternative

    def _exclusion(
        self, solution: Solution, rule: CovarianceRule, basis: Floats
    ) -> tuple[float, int]:
        """Test that some orthonormal columns do not belong in the regression."""
        gradients, bread = self.gradients(solution), solution.regression.bread
        partial = basis - gradients @ (bread @ (gradients.T @ basis))
        floor = np.full(basis.shape[1], COLLINEAR)
        partial = partial @ orthonormalizer(partial.T @ partial, floor)
        own = Scores(partial, self.sample.weigh(solution.residuals))
        scores = [own, *self._earlier_scores(solution, partial)]
        variance = moment_variance(scores, rule, self.sample)
        return quadratic_form(own.residuals @ partial, variance)

    def _warn_if_controls_miss(self, solution: Solution, rule: CovarianceRule) -> None:
        """A curve does no harm if the error is unrelated to it, as for a function of q."""
        names, curves = curved_in_q(self.system, self.sample)
        if names:
            basis = curves @ orthonormalizer(curves.T @ curves)
            statistic, freedom = self._exclusion(solution, rule, basis)
            if freedom and special.chdtrc(freedom, statistic) < CURVATURE_LEVEL:
                warn_of_curves(names)

    def _exogeneity(self, solution: Solution, rule: CovarianceRule) -> dict[str, Any]:
        return exogeneity(self, solution, (self.kappa,), rule)

    def _judged_first_stage(self) -> FirstStage:
        return self.first

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        if len(solution.thresholds):  # else the slopes are 2SLS, which no curve biases
            self._warn_if_controls_miss(solution, rule)
        first = self._judged_first_stage()
        figures = instrument_strength(
            self.system,
            first,
            solution,
            rule,
            has_conditional_intervals=HasInstruments in self.offers,
        )
        if len(self.system.instruments) > len(self.system.endogenous):
            exclusion = self._exclusion(solution, rule, self.first.basis)
            figures |= hansens_j(*exclusion)
        return Diagnosis(figures | self._exogeneity(solution, rule))
