"""A set for each threshold variable that was tried, at the best one's critical value."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...estimators._shared.setup import Fit
from .._context import Context
from .._sets.laws import JumpLRDistribution, LRDistribution
from .._sets.mixture import GuardedMixture
from .._sets.results import VariableSet
from .._sets.sampling import BonferroniUnion, SamplingDistribution
from .._sets.threshold_sets import InvertedTest, ProfileCurve, ThresholdSet, pooled
from .inflation import selection_inflation
from .mixture import weighted_path
from .union import paths_within


def _law(context: Context, threshold_set: ThresholdSet, j: int) -> LRDistribution:
    if isinstance(threshold_set, InvertedTest):
        return threshold_set.law.fixed_at(context.solution.thresholds[j])
    return JumpLRDistribution().times(selection_inflation(context, j))


def _joined(
    distribution: SamplingDistribution, rival: Context, j: int, test: InvertedTest
) -> SamplingDistribution:
    assert isinstance(distribution, BonferroniUnion)
    if not isinstance(distribution, GuardedMixture):
        paths, _ = paths_within(rival, j, test)
        return replace(distribution, rivals=(*distribution.rivals, *paths))
    for path, own in weighted_path(rival, j, test):  # one or none
        rivals, weights = (*distribution.rivals, path), (*distribution.weights, own)
        distribution = replace(distribution, rivals=rivals, weights=weights)
    return distribution


def rival_sets(
    context: Context,
    threshold_sets: Sequence[ThresholdSet],
    rivals: Iterable[Fit],
    distribution: SamplingDistribution,
    joins: bool,
) -> tuple[list[VariableSet], SamplingDistribution]:
    """Return the other variables' sets, and the distribution that `joins` their estimates."""
    laws = [_law(context, each, j) for j, each in enumerate(threshold_sets)]
    sets = []
    for _, problem, solution in rivals:
        lead = context.problem.lead(context.solution, solution)
        rival = replace(context, problem=problem, solution=solution, lead=lead or 1e-12)
        pieces = []
        for j in rival.each_threshold:
            profile = ProfileCurve.of(problem, solution, j)
            # The ratio is to the best variable's fit, and in units of its noise.
            statistic = profile.statistic * (1 + lead / problem.n_rows) + lead
            law = laws[min(j, len(laws) - 1)]
            test = InvertedTest(replace(profile, statistic=statistic), law)
            pieces.append(test.pieces(context.level))
            if joins and solution.names == context.solution.names:
                distribution = _joined(distribution, rival, j, test)
        sets.append(VariableSet(*problem.variable, pooled(pieces)))
    return sets, distribution
