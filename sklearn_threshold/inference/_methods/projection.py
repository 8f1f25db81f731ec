"""Sets for a smooth transition: the shadows of one likelihood-ratio region."""

from dataclasses import replace

import numpy as np

from ..._calibration import OPEN_WIDTH_UNION_SHARE
from ..._core.capabilities import Differentiable, HasWidth
from ..._core.regimes.transition import Region
from ..._findings import Finding
from .._context import Context
from .._corrections.inflation import selection_inflation
from .._corrections.paths import surcharge
from .._sets.blended import WIDTH, ProjectedUnion
from .._sets.combinations import LinearCombinations
from .._sets.labels import StandardErrors
from .._sets.laws import JumpLRDistribution
from .._sets.threshold_sets import InvertedTest, ProfileCurve
from .base import MethodResult


def _noise_ratio(context: Context) -> float:
    """Return by how much unequal or dependent noise scales the likelihood ratio; at least 1."""
    problem = context.problem
    wider, ratio = problem.using(HasWidth).at_wide_transition(context.solution)
    if context.rule.has_dependent_rows:
        wide = replace(context, solution=wider)
        both = LinearCombinations(np.eye(len(wider.names))[WIDTH:])
        variances = wide.jackknife.errors(both, wide.estimates) ** 2
        implied = wide.influence.bread.diagonal()[WIDTH:]
        implied = implied * problem.using(Differentiable).dispersion(wider)
        ratio = max([ratio, *(variances[implied > 0] / implied[implied > 0])])
    return max(ratio, 1.0)


def _notes(
    context: Context, region: Region, distribution: ProjectedUnion
) -> tuple[Finding, ...]:
    notes = []
    if len(region.jump_ratios):
        pvalue = distribution.width.pvalue(0.0)
        verdict = "rule out" if pvalue < 1 - context.level else "do not rule out"
        figure = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        message = f"The data {verdict} an abrupt jump ({figure})."
        notes.append(Finding("abruptness", message))
    widths = region.widths
    if len(widths) > 1 and distribution.width_bounds(context.level)[1] >= widths[-1]:
        message = (
            "The width's set runs into the upper limit of width_range, so the transition may "
            "be wider, and the regimes further apart than their intervals say."
        )
        notes.append(Finding("open_width", message))
    return tuple(notes)


def _leaning(context: Context, region: Region) -> Region:
    """Add the `surcharge`, as the union over an abrupt threshold does."""
    problem = context.problem
    penalty = problem.candidates.split_penalty
    smooth, jumps = (
        surcharge(problem, context.solution, 0, at, penalty(problem.at(at).stops))
        for at in (region.locations, region.jump_starts)
    )
    return region._replace(
        ratios=region.ratios + smooth, jump_ratios=region.jump_ratios + jumps
    )


def project(context: Context, is_scaled: bool) -> MethodResult:
    """Cut the region at the critical value of a jump, which is the most that any width needs."""
    problem, solution = context.problem.using(HasWidth), context.solution
    is_scaled = is_scaled and not context.rule.is_homoskedastic
    law = JumpLRDistribution().times(_noise_ratio(context) if is_scaled else 1.0)
    law = law.times(selection_inflation(context, 0))
    region, none = problem.region(solution), np.empty(0)
    outline = region.outline(law.critical_value(context.level, none))
    paths = []
    if (union := context.bonferroni) is not None:
        if len(region.widths) > 1 and region.widths[-1] in outline[:, 1]:
            # Coefficients grow without bound with the width, so a region that is open
            # there leaves out the truth's too often.
            union += OPEN_WIDTH_UNION_SHARE * (1 - union)
        inner = _leaning(context, region).outline(law.critical_value(union, none))
        if len(inner):
            paths = [problem.restricted_estimates(solution, inner, context.rule)]
    distribution = ProjectedUnion(
        context.estimates,
        paths,
        context.small_sample,
        width=InvertedTest(ProfileCurve(*region.by_width()), law),
        outline=outline[:, ::-1].copy(),
        span=context.problem.sample.q[[0, -1]],
    )
    return MethodResult(
        "likelihood ratio, over every width",
        [InvertedTest(ProfileCurve(*region.by_location()), law)],
        distribution,
        StandardErrors.of(context.rule),
        union,
        notes=_notes(context, region, distribution),
    )
