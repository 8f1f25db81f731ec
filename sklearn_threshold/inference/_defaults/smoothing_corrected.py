"""The smoothed estimator's default: intervals that smoothing does not bias."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from ..._calibration import (
    BOOTSTRAP_LEAST_REFITS,
    BOOTSTRAP_REFIT_ROWS,
    NORMAL_LIMIT_LEVEL,
    THRESHOLD_ERROR_LEVEL,
)
from ..._core.capabilities import HasSharpSplit, SmoothsStep, TakesRows
from ..._core.linalg.covariance import CovarianceRule
from ..._core.problem import Trait
from ..._core.results import Estimates
from ..._types import Floats
from .._context import Context
from .._methods.base import Method, MethodResult, Needs
from .._methods.bootstrap import Bootstrap
from .._methods.sharp import Sharp, gaps_between, sharpened, union_over
from .._sets.hull import Hull, UnionSet
from .._sets.labels import StandardErrors
from .._sets.pivots import EmpiricalPivot, normal_quantile
from .._sets.sampling import (
    BonferroniUnion,
    EmpiricalDistribution,
    SamplingDistribution,
)
from .._sets.threshold_sets import PivotInterval, ProfileCurve, ThresholdSet

_FAR = normal_quantile(NORMAL_LIMIT_LEVEL)


def _is_near_its_limit(context: Context) -> bool:
    """Tell whether the criterion rules out every threshold that the sandwich does, by far."""
    problem, solution, centre = context.problem, context.solution, context.estimates
    if not (centre.defined[0] == solution.defined).all():
        return False
    errors = centre.errors(np.eye(len(solution.names)))[0, -len(solution.thresholds) :]
    for j, error in enumerate(errors):
        profile = ProfileCurve.of(problem, solution, j)
        distances = np.abs(profile.candidates - solution.thresholds[j])
        is_far = distances > 2 * _FAR * error
        if not is_far.any() or profile.statistic[is_far].min() < _FAR**2:
            return False
    return True


def _normal_draws(centre: Estimates, rng: np.random.Generator, size: int) -> Floats:
    covariance = centre.covariance[0]
    units = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    units[units == 0] = 1.0
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    root = units[:, None] * (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
    noise = rng.standard_normal((size, len(root)))
    return centre.values + noise @ (centre.basis[0] @ root).T


def _widened(context: Context, threshold_sets: Sequence[ThresholdSet]) -> Estimates:
    """Add to each threshold's variance, until its normal interval holds its set.

    The sandwich sees the criterion's curvature alone, and not the other minima of a weak effect.
    """
    centre, thresholds = context.estimates, context.solution.thresholds
    level, count = THRESHOLD_ERROR_LEVEL, len(thresholds)
    pairs = zip(threshold_sets, thresholds, strict=True)
    reaches = np.array([np.abs(each.pieces(level) - at).max() for each, at in pairs])
    own = np.eye(centre.values.size)[-count:]
    lacking = (reaches / normal_quantile(level)) ** 2 - centre.errors(own)[0] ** 2
    basis = np.hstack([centre.basis[0], own.T * np.sqrt(lacking.clip(0))])
    covariance = block_diag(centre.covariance[0], np.eye(count))
    defined = centre.defined | own.any(axis=0)
    return Estimates(centre.values, defined, basis[None], covariance[None])


class SmoothingCorrected(Method):
    """Take intervals from a sharp split, and give the thresholds standard errors too.

    Where `Sharp` is valid, they are its intervals, and nothing is refitted. With an index or
    absolute loss they are the bootstrap's, widened to hold those of a fit that is not smoothed.
    """

    _needs: ClassVar[Needs] = {"normal": {HasSharpSplit, SmoothsStep, TakesRows}}

    def __init__(self, n_resamples: int = 999) -> None:
        self.n_resamples = n_resamples

    def _draw(
        self, context: Context
    ) -> tuple[StandardErrors, SamplingDistribution, Floats]:
        """Describe and return the draws. On large data there are fewer refits, or none."""
        solution, count = context.solution, self.n_resamples
        affordable = BOOTSTRAP_REFIT_ROWS // len(context.problem.sample)
        if affordable < count and _is_near_its_limit(context):
            centre, defined = context.estimates, np.tile(solution.defined, (count, 1))
            [values] = context.resampler.run(
                partial(_normal_draws, centre), count, count
            )
            draws = Estimates.without_errors(values, defined)
            distribution = EmpiricalDistribution(centre, draws, "percentile", "ranks")
            errors = StandardErrors.drawn("normal limit", context.rule.describe())
            return errors, distribution, values
        least = max(BOOTSTRAP_LEAST_REFITS, math.ceil(2 / (1 - context.level)))
        method = Bootstrap(n_resamples=min(max(affordable, least), count))
        if context.rule.leaves_out or context.rule.is_homoskedastic:
            context = replace(context, rule=CovarianceRule())  # they are the intervals'
        result = method._infer(context)
        assert result.errors and result.distribution and result.draws is not None
        return result.errors, result.distribution, result.draws

    def _infer(self, context: Context) -> MethodResult:
        if Trait.PROFILE not in context.problem.offers:
            return self._from_draws(context)
        result, count = Sharp()._infer(context), self.n_resamples
        assert isinstance(result.distribution, Hull) and result.errors
        centre, errors = _widened(context, result.threshold_sets), result.errors
        [draws] = context.resampler.run(partial(_normal_draws, centre), count, count)
        hull = replace(result.distribution, own=BonferroniUnion(centre, []))
        errors = replace(errors, full=f"{errors.full}; a threshold's from its set")
        return replace(result, distribution=hull, draws=draws, errors=errors)

    def _from_draws(self, context: Context) -> MethodResult:
        errors, own, draws = self._draw(context)
        problem, solution, sharp = context.problem, context.solution, sharpened(context)
        threshold_sets: list[ThresholdSet] = []
        for j, estimate in enumerate(solution.thresholds):
            other = sharp.solution.thresholds[j]
            column = draws[:, j - len(solution.thresholds)]
            pivot = EmpiricalPivot(
                estimate, column, "percentile", "ranks", context.level
            )
            moved = replace(pivot, estimate=other, draws=column + (other - estimate))
            first = PivotInterval.of(problem, solution, j, pivot)
            core = gaps_between(context, j, other)
            threshold_sets.append(
                UnionSet([first, PivotInterval(first.profile, moved, core)], core)
            )
        return MethodResult(
            f"{errors}, widened for the smoothing",
            threshold_sets,
            Hull(own, _donut_intervals(context, sharp), holds_own=True),
            errors,
            draws=draws,
        )

    def _infer_coefficients(self, context: Context) -> MethodResult:
        if Trait.PROFILE in context.problem.offers:
            return Sharp()._infer_coefficients(context)
        own = BonferroniUnion(context.estimates, [])
        distribution = Hull(own, _donut_intervals(context, context), holds_own=False)
        return MethodResult("", [], distribution, StandardErrors.of(context.rule))


def _donut_intervals(context: Context, around: Context) -> BonferroniUnion:
    """Return the intervals from the rows that are clear of the thresholds of `around`."""
    problem, solution = context.problem.using(SmoothsStep).donut_fit(around.solution)
    return union_over(replace(context, problem=problem, solution=solution), [])
