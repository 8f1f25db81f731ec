"""Sets where the cointegrating vector was searched: the shadows of one joint set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._calibration import JOINT_SLOPE_FACTOR
from ..._core.capabilities import HasVector, Slice
from ..._core.problem import thin
from ..._core.results import Estimates
from ..._findings import Finding
from ..._types import Floats
from .._context import Context
from .._corrections.union import paths_within
from .._sets.labels import StandardErrors
from .._sets.sampling import BonferroniUnion
from .._sets.threshold_sets import InvertedTest, ProfileCurve
from .base import MethodResult

_CELLS, _UNION_SLOPES = 1000, 9
_UNBOUNDED = Finding(
    "unbounded_vector",
    "The data do not bound the cointegrating vector, so neither do they bound the thresholds, "
    "which move with it. Give cointegration, if theory has one.",
)


def _shadow(own: ProfileCurve, slices: list[Slice], j: int) -> ProfileCurve:
    """Return threshold `j`'s least ratio over these slopes, in cells that refine its `own`."""
    assert own.starts is not None
    parts = [
        (each.values[is_tried], each.ratios[j, is_tried], each.blur, each.span)
        for each in slices
        if (is_tried := each.ratios[j] < np.inf).any()
    ]
    low = min(own.span[0], *(values[0] for values, *_ in parts))
    high = max(own.span[1], *(values[-1] for values, *_ in parts))
    # Beyond the estimate's own candidates only, lest a cell be narrower than its rounding.
    further = np.linspace(low, high, _CELLS)
    further = further[(further < own.span[0]) | (further > own.span[1])]
    edges = np.union1d(further, [*own.starts, own.span[1]])
    # Where no slope has any error, a threshold is as bad as the worst.
    least = np.full(len(edges) - 1, max(ratios.max() for _, ratios, *_ in parts))
    is_own = (own.span[0] <= edges[:-1]) & (edges[:-1] < own.span[1])
    least[is_own] = own.statistic
    for values, ratios, blur, span in parts:
        starts, ends = edges[:-1] - blur, edges[1:] + blur
        # A threshold that was trimmed stands or falls with the nearest that was tried.
        first = (values.searchsorted(starts, "right") - 1).clip(0)
        stop = values.searchsorted(ends).clip(1)
        ranges = np.column_stack([first, stop]).ravel()
        nearby = np.minimum.reduceat(np.append(ratios, np.inf), ranges)[::2]
        np.minimum(
            least, nearby, out=least, where=(span[0] < ends) & (starts < span[1])
        )
    return ProfileCurve(edges[:-1], least, edges[:-1], edges[1:])


def _paths(
    context: Context, tests: Sequence[InvertedTest], slope: float, lead: float
) -> list[Estimates]:
    """Return the estimates within the joint set, at a slope that trails the best by `lead`."""
    problem = context.problem.using(HasVector).at_slope(slope)
    if len((solution := problem.fit()).thresholds) < len(tests):
        return []
    other, paths = replace(context, problem=problem, solution=solution, lead=lead), []
    for j, test in enumerate(tests):
        profile = ProfileCurve.of(problem, solution, j)
        behind = replace(profile, statistic=profile.statistic + lead)
        paths += paths_within(other, j, InvertedTest(behind, test.law))[0]
    return paths


def _open_pvalues(drift: Floats, pvalues: list[float]) -> tuple[float, float]:
    """Return the p-values of thresholds far below and far above, given those of both far slopes.

    A threshold is one of the errors, and goes wherever they go.
    """
    drifts = np.array([-drift, drift])
    goes = np.array([drifts.min(axis=1) < 0, drifts.max(axis=1) > 0])
    below, above = (goes * pvalues).max(axis=1).tolist()
    return below, above


def project_slopes(
    context: Context, slices: list[Slice], held: Sequence[InvertedTest], words: str
) -> MethodResult:
    """Widen the tests that `held` the vector, which cover far too seldom."""
    tests = [replace(test, law=test.law.times(JOINT_SLOPE_FACTOR)) for test in held]
    slopes = np.array([each.slope for each in slices])
    leads = np.array([each.ratios.min(initial=np.inf) for each in slices])

    def accepted(level: float) -> Any:
        critical = max(np.max(test.critical_value(level)) for test in tests)
        return np.flatnonzero(leads <= critical)

    # A slope between two that were tried was never rejected.
    inside = accepted(context.level)
    bounds = np.array([-np.inf, *slopes, np.inf])[[inside[0], inside[-1] + 2]]
    pairs = list(zip(tests, context.solution.thresholds, strict=True))
    far = [
        max(test.law.pvalue(max(lead, 0.0), at) for test, at in pairs)
        if np.isinf(bound)
        else 0.0
        for lead, bound in zip(leads[[0, -1]], bounds, strict=True)
    ]
    near = [slices[i] for i in accepted(max(context.level, 0.999))]
    shadows = [
        replace(t, profile=_shadow(t.profile, near, j)) for j, t in enumerate(tests)
    ]
    paths = []
    if context.bonferroni is not None:
        some = thin(accepted(context.bonferroni), _UNION_SLOPES)
        for i in np.union1d(some, np.abs(leads).argmin()):
            paths += _paths(context, tests, slopes[i], leads[i])
    return MethodResult(
        f"likelihood ratio over the cointegrating vectors, {words}",
        shadows,
        BonferroniUnion(context.estimates, paths, context.small_sample),
        StandardErrors.of(context.rule),
        context.bonferroni,
        diagnostics={"cointegration_bounds": -bounds[::-1]},
        open_pvalues=_open_pvalues(slices[0].drift, far),
        notes=(_UNBOUNDED,) * bool(np.isinf(bounds).any()),
    )
