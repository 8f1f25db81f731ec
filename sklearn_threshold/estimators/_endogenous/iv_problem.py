"""Endogenous regressors and an exogenous threshold variable (Caner and Hansen, 2004)."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._calibration import SPLINE_LEVEL
from ..._core.capabilities import (
    HasInstruments,
    HasJump,
    Redraw,
    RedrawsNoise,
    Testable,
)
from ..._core.columns.layout import AUXILIARY, Term
from ..._core.linalg.absorber import Absorber
from ..._core.linalg.covariance import CovarianceRule, Influence
from ..._core.linalg.design import Design
from ..._core.linalg.regression import orthonormalizer
from ..._core.problem import Trait, Variable
from ..._core.results import Diagnosis, Estimates, Solution
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import NullModel, Stage, regime_columns
from ..._core.search.candidates import SearchRules, Splits
from ..._core.search.sample import Sample
from ..._core.squares.absorbed import AbsorbedProblem, plain_regression
from ..._core.squares.base import SquaresProblem
from ..._core.squares.jump import LeastSquaresProblem
from ..._findings import warn
from ..._types import Bools, Floats
from .diagnostics import hansens_j, instrument_strength
from .first_stage import FirstStage
from .gmm import Moments
from .iv_strength import Strength
from .searched import SearchedByLeastSquares
from .spline import SplineStage
from .system import System


def fitted_design(
    design: Design, system: System, sample: Sample, residuals: Floats
) -> Design:
    """Return the design with each endogenous regressor less its first-stage residuals."""
    removed = np.zeros((len(system.endogenous), design.rows.shape[1]))
    for e, endogenous in enumerate(system.endogenous):
        for t, term in enumerate(design.terms):
            if term.column == endogenous.column:
                removed[e] = design.transform[t]
    removed[:, :-1] *= design.squares[:-1] > 0
    rows, squares = design.rows.copy(), design.squares.copy()
    for column in np.flatnonzero(removed.any(axis=0)):
        rows[:, column] = fit = rows[:, column] - residuals.dot(removed[:, column])
        fit = sample.weigh(fit)
        squares[column] = fit @ fit
    return replace(design, rows=rows, squares=squares)


def instrumented_null(
    problem: SquaresProblem, fits: Design, fixed: Floats, splits: Splits
) -> tuple[NullModel, SplitAlternative]:
    """Return a test's null and alternative, with the regressors' `fits` as instruments."""
    fitted, added = regime_columns(fits, problem.sample, fixed)
    columns, actual = regime_columns(problem.design, problem.sample, fixed)
    floor = 1e-20 * np.square(columns[:, :-1]).sum(axis=0)
    if problem.effects is not None:
        fitted, columns = map(problem.effects.residualize, (fitted, columns))
    whiten = orthonormalizer(fitted[:, :-1].T @ fitted[:, :-1], floor)
    lever, loadings = fitted[:, :-1] @ whiten, columns[:, :-1] @ whiten
    if len(fixed):  # the fits are projections over all rows, but not within a regime
        loadings = loadings @ np.linalg.pinv(lever.T @ loadings)
    residuals = columns[:, -1] - loadings @ (lever.T @ columns[:, -1])
    null = NullModel([Stage(loadings, lever, residuals)], problem.effects)
    return null, SplitAlternative(added, splits, actual=actual)


@dataclass(frozen=True, eq=False)
class IVProblem(SearchedByLeastSquares):
    """The search is least squares on fitted regressors; the slopes are IV by regime.

    `built` are further exogenous columns, sorted. `spline` serves the search alone: the
    slopes and the test need valid instruments only, and not the regressors' true means.
    """

    system: System
    first: FirstStage
    is_efficient: bool
    built: dict[Any, Floats] = field(default_factory=dict)
    splits_first_stage: bool = False
    spline: SplineStage | None = None

    title = "Threshold regression with instrumental variables"

    @classmethod
    def of(
        cls,
        system: System,
        sample: Sample,
        effects: Absorber | None,
        rules: SearchRules,
        variable: Variable,
        is_efficient: bool,
        splits_first_stage: bool = False,
        with_q: bool | str = False,
    ) -> "IVProblem":
        """Fit the first stage."""
        has_intercept = any(term.column < 0 for term in system.terms)
        first = linear = FirstStage.of(system, sample, has_intercept, effects)
        if splits_first_stage:
            first = linear.with_threshold(rules.trim)
        spline = SplineStage(first)
        if with_q == "auto":
            with_q = spline.pvalues.min() < SPLINE_LEVEL
        if with_q and len(first.thresholds):
            # A split that was chosen without the spline has chased the curve.
            curves = SplineStage(linear).curves
            straight = replace(linear, targets=linear.targets - curves)
            thresholds = straight.with_threshold(rules.trim).thresholds
            first = replace(linear, thresholds=thresholds)
            spline = SplineStage(first)
        fields = sample, rules, variable, system.design(sample, system.terms)
        return cls(
            *fields,
            system=system,
            first=first,
            is_efficient=is_efficient,
            splits_first_stage=splits_first_stage,
            spline=spline if with_q else None,
            effects=effects,
        )

    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.INFLUENCE,
            HasInstruments,
            HasJump,
            RedrawsNoise,
            Testable,
        }
    )

    def _fitted(self, stage: FirstStage | SplineStage) -> Design:
        return fitted_design(self.design, self.system, self.sample, stage.residuals)

    def _regression(self) -> AbsorbedProblem | LeastSquaresProblem:
        return plain_regression(self, self._fitted(self.spline or self.first))

    @cached_property
    def moments(self) -> Moments:
        """The moment conditions of the slopes."""
        terms = self.system.moment_terms()
        # The first stage's columns serve as they are, unless some are common or omitted.
        if not (self.built or self.effects) and terms == self.first.design.terms:
            instruments = self.first.design
        else:
            instruments = self.system.design(self.sample, terms, self.built)
        is_endogenous = [self.system.is_endogenous(t) for t in self.design.terms]
        return Moments(
            self.sample,
            self.design,
            instruments,
            np.array(is_endogenous),
            self.is_efficient,
            self.effects,
        )

    @property
    def resolution(self) -> float:
        return self.searched.resolution

    @property
    def n_instruments(self) -> int:
        return sum(not term.common for term in self.system.moment_terms())

    def solve(self, thresholds: Floats) -> Solution:
        # The search's residuals go before the slopes' come, to spare memory.
        solution = replace(self.searched.solve(thresholds), residuals=np.empty(0))
        regression, residuals = self.moments.estimate(thresholds)
        return replace(solution, regression=regression, residuals=residuals)

    def is_free(self, solution: Solution) -> Bools:
        return self.searched.is_free(solution)

    def effect_levels(self, solution: Solution) -> list[Floats]:
        return plain_regression(self, self.design).effect_levels(solution)

    def influence(self, solution: Solution) -> Influence:
        return self.moments.influence(solution)

    def may_be_weak(self, solution: Solution, rule: CovarianceRule) -> bool:
        return True

    def identified(self, solution: Solution, rule: CovarianceRule) -> Estimates:
        estimates = self.estimates(solution, rule)
        excluded = [term.column for term in self.system.instruments]
        marks = np.array([t.column in excluded for t in self.moments.instruments.terms])
        # With many instruments, GMM's weights would overfit the exogenous coefficients.
        plain, influence = self.moments.two_stage(solution)
        offset = plain.regression.working - solution.regression.working
        covariance = rule.apply(influence, self.sample.order)
        strength = Strength(self.moments, plain, rule, marks)
        return replace(
            estimates, identification=strength.identification(offset, covariance)
        )

    def simulate(self, solution: Solution, redraw: Redraw) -> SquaresProblem:
        errors, has_effects = (self.spline or self.first).residuals, bool(self.effects)
        return self.of(
            self.system.simulate(self.sample, solution, errors, redraw, has_effects),
            self.sample,
            self.effects,
            self.rules,
            self.variable,
            self.is_efficient,
            self.splits_first_stage,
            self.spline is not None,
        )

    def _left_to_find(self, fixed: Floats) -> float:
        """Return the most that one more split explains of the IV residuals."""
        design = self.searched.design.with_response(self.moments.estimate(fixed)[1])
        probe = plain_regression(self, design)
        curves = (probe.sweep(fixed, j).criterion for j in range(len(fixed) + 1))
        whole = probe.criterion(fixed)
        return whole - min(each.min(initial=whole) for each in curves)

    def null_thresholds(self, estimates: Floats) -> Floats:
        """Search again with the first stage's residuals as controls, and take the better null.

        The search bears the first stage's noise and the test does not, so the test would
        take rows that the search has misplaced for another regime. The controls remove that
        noise, but assume more, so the moments decide.
        """
        terms = (Term(f"control[{t.name}]", AUXILIARY) for t in self.system.endogenous)
        errors = (self.spline or self.first).residuals.T
        controls = dict(zip(terms, errors, strict=True))
        design = self.system.design(self.sample, self.system.terms, controls)
        sharper = plain_regression(self, design).fit().thresholds
        if len(sharper) < len(estimates):
            return estimates
        return min(estimates, sharper, key=self._left_to_find)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        return instrumented_null(self, self._fitted(self.first), fixed, splits)

    def _warn_if_q_is_missed(self) -> None:
        # With `built` columns q is endogenous, and so no instrument.
        if self.spline or self.built or self.rules.is_known:
            return
        if not self.rules.n_thresholds:
            return
        if names := SplineStage(self.first).plainly_helps(self.system.endogenous):
            warn(
                "curved_first_stage",
                f"The threshold variable helps to predict {names}, but first_stage_q=False "
                "leaves it out of the first stage. The search can then converge to the "
                "wrong threshold. Use first_stage_q='auto'.",
            )

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        self._warn_if_q_is_missed()
        figures = instrument_strength(
            self.system,
            self.first,
            solution,
            rule,
            has_conditional_intervals=not self.built,
        )
        overidentification = self.moments.overidentification(solution.thresholds, rule)
        return Diagnosis(figures | hansens_j(*overidentification))
