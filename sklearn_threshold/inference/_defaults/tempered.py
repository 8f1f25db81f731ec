"""The Bayes estimator's default: the posterior, corrected for a wrong law of the errors."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from ..._core.capabilities import HasPosterior, HasSharpSplit, HasTemperedPosterior
from ..._core.linalg.covariance import CovarianceRule
from ..._core.results import Estimates
from ..._findings import Finding
from .._context import Context
from .._corrections.mixture import can_mix
from .._methods.base import Method, MethodResult, Needs
from .._methods.likelihood_ratio import LikelihoodRatio
from .._methods.posterior import posterior_distribution
from .._methods.sharp import gaps_between, sharpened, union_over
from .._sets.hull import Hull, UnionSet
from .._sets.labels import StandardErrors
from .._sets.laws import JumpLRDistribution
from .._sets.threshold_sets import CredibleSet, InvertedTest, ProfileCurve, ThresholdSet

_DEPENDENT = Finding(
    "independent_posterior",
    "The estimates, the draws and the figures for the scales take the rows as independent. "
    "The threshold's set and the coefficients' errors and intervals do not.",
)


def _with_errors_of(sandwich: Estimates, posterior: Estimates, size: int) -> Estimates:
    """Return the posterior's centre, with the sandwich for the first `size` parameters."""
    is_other = np.arange(posterior.values.size)[:, None] >= size
    basis = np.hstack([sandwich.basis[0], posterior.basis[0] * is_other])
    covariance = block_diag(sandwich.covariance[0], posterior.covariance[0])
    return replace(posterior, basis=basis[None], covariance=covariance[None])


class Tempered(Method):
    """Flatten the threshold's posterior, and widen the coefficients' and the scales' intervals.

    With dependent rows, the set also holds that of least squares.
    """

    _needs: ClassVar[Needs] = {
        "compound_poisson": {HasPosterior, HasSharpSplit, HasTemperedPosterior}
    }

    def _threshold_set(self, context: Context) -> ThresholdSet:
        problem, solution = context.problem, context.solution
        posterior = problem.using(HasTemperedPosterior).tempered(solution)
        profile = ProfileCurve.of(problem, solution, 0)
        parts: list[ThresholdSet] = [CredibleSet(profile, posterior, "equal_tailed")]
        if context.rule.has_dependent_rows:
            parts += LikelihoodRatio()._infer(sharpened(context)).threshold_sets
        low, high = gaps_between(context, 0, posterior.quantile(0.5))
        # A bounded prior may end within a gap.
        estimate = solution.thresholds[0]
        low = max(low, min(posterior.lows[0], estimate))
        high = min(high, max(posterior.highs[-1], np.nextafter(estimate, np.inf)))
        return UnionSet(parts, (low, high))

    def _weighing(self, whole: ThresholdSet) -> ThresholdSet:
        """Return the test by which a mixture weighs the thresholds of that set."""
        assert isinstance(whole, UnionSet) and isinstance(whole.parts[0], CredibleSet)
        if len(whole.parts) > 1:
            return whole.parts[-1]
        profile, posterior = whole.profile, whole.parts[0].posterior
        assert profile.starts is not None and profile.ends is not None
        gaps = (profile.starts + profile.ends) / 2
        cells = posterior.lows.searchsorted(gaps, "right") - 1
        densities = np.maximum(posterior.densities()[cells.clip(0)], 1e-300)
        ratios = -2 * np.log(densities / densities.max())
        return InvertedTest(replace(profile, statistic=ratios), JumpLRDistribution())

    def _infer(self, context: Context) -> MethodResult:
        solution, rule = context.solution, context.rule
        if rule.is_homoskedastic:
            raise ValueError(
                "cov_type='homoskedastic' does not suit this estimator's default method, which "
                "allows for noise that the likelihood does not describe. For one variance, use "
                "method='posterior' with the estimator's common_variance=True."
            )
        independent = replace(context, rule=CovarianceRule(), names_errors=False)
        threshold_sets = (
            [self._threshold_set(context)] if context.has_estimated_thresholds else []
        )
        tempering = context.problem.using(HasTemperedPosterior)
        problem = tempering.working(solution)
        working = replace(
            context,
            problem=problem,
            solution=problem.solve(solution.thresholds),
        )
        own, description = posterior_distribution(independent), "tempered posterior"
        errors = StandardErrors.drawn("posterior")
        if rule.kind != "robust":
            size, errors = solution.layout.size, StandardErrors.of(rule)
            own = replace(
                own, centre=_with_errors_of(working.estimates, own.centre, size)
            )
        if rule.has_dependent_rows:
            description += ", with the likelihood ratio of least squares"
        tests = [self._weighing(each) for each in threshold_sets]
        tests = tests if can_mix(working, tests) else threshold_sets
        widened = replace(own, draws=tempering.tempered_draws(solution, own.draws))
        return MethodResult(
            description,
            threshold_sets,
            Hull(widened, union_over(working, tests), holds_own=True),
            errors,
            context.union_level,
            own.draws.values,
            independent.posterior.diagnostics,
            notes=(_DEPENDENT,) if rule.has_dependent_rows else (),
        )

    _infer_coefficients = _infer
