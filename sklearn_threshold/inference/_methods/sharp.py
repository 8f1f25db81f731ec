"""The sets of least squares with a sharp split, for an estimator that has another criterion."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..._core.capabilities import HasSharpSplit
from ..._core.problem import Trait
from ..._core.runtime.progress import tracking
from .._context import Context
from .._corrections.union import over_thresholds
from .._sets.hull import Hull, UnionSet
from .._sets.labels import StandardErrors
from .._sets.sampling import BonferroniUnion
from .._sets.threshold_sets import ThresholdSet
from .base import Method, MethodResult, Needs
from .likelihood_ratio import LikelihoodRatio


def sharpened(context: Context) -> Context:
    """Return the context of the sharp split, with its own estimates."""
    problem = context.problem.using(HasSharpSplit).sharp(context.solution)
    return replace(context, problem=problem, solution=problem.fit())


def gaps_between(context: Context, j: int, other: float) -> tuple[float, float]:
    """Return the whole gaps from that of threshold `j`'s estimate to that of `other`."""
    q = context.problem.sample.q
    ends = np.sort([context.solution.thresholds[j], other])
    first, last = q.searchsorted(ends, "right")
    return q[first - 1], q[last]


def union_over(context: Context, threshold_sets: list[ThresholdSet]) -> BonferroniUnion:
    """Return the coefficients' intervals over these sets, or without any the plain ones."""
    with tracking(context.resampler.verbose):
        return over_thresholds(context, threshold_sets)


class Sharp(Method):
    """Take the intervals of least squares, stretched to hold the smoothed estimates."""

    _needs: ClassVar[Needs] = {
        "normal": {HasSharpSplit, Trait.PROFILE},
        "jump": {HasSharpSplit},
    }
    _advice = (
        " method='sharp' is least squares on one threshold variable, so it takes a smoothed "
        "estimator with neither index_variables nor loss='absolute_error'. For those, "
        "method='auto' allows for the smoothing."
    )

    def __repr__(self) -> str:
        return "'sharp'"

    def _infer(self, context: Context) -> MethodResult:
        sharp = sharpened(context)
        inner = MethodResult("", [])
        if context.has_estimated_thresholds:
            inner = LikelihoodRatio()._infer(sharp)
        threshold_sets: list[ThresholdSet] = [
            UnionSet([each], gaps_between(context, j, sharp.solution.thresholds[j]))
            for j, each in enumerate(inner.threshold_sets)
        ]
        # The sandwich's error of a threshold is too small unless the effect is strong.
        centre = context.estimates
        is_coefficient = np.arange(centre.values.size) < context.solution.layout.size
        centre = replace(centre, defined=centre.defined & is_coefficient)
        union = union_over(sharp, list(inner.threshold_sets))
        return MethodResult(
            f"sharp {inner.description}",
            threshold_sets,
            Hull(BonferroniUnion(centre, []), union, holds_own=False),
            StandardErrors.of(context.rule),
            context.union_level,
        )

    _infer_coefficients = _infer
