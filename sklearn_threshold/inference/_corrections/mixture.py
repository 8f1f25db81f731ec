"""The thresholds that a mixture runs over, and what each weighs."""

from collections.abc import Sequence

import numpy as np

from ..._calibration import GUARD_LEAN_POWER, MIXTURE_POINTS, MIXTURE_REACH
from ..._core.results import Estimates
from .._context import Context
from .._sets.laws import JumpLRDistribution
from .._sets.mixture import PathWeights
from .._sets.threshold_sets import InvertedTest, ThresholdSet
from .paths import path_at, penalties


def can_mix(context: Context, threshold_sets: Sequence[ThresholdSet]) -> bool:
    """Tell whether it is wanted, and each threshold is a jump with a ratio at each split."""
    problem = context.problem
    if not (context.corrections.mixture and problem.has_mixture):
        return False
    return not problem.rules.has_grid and all(
        isinstance(each, InvertedTest) and each.profile.starts is not None
        for each in threshold_sets
    )


def weighted_path(
    context: Context, j: int, test: ThresholdSet
) -> list[tuple[Estimates, PathWeights]]:
    """Return the estimates at the best threshold of each block of candidates, if any counts.

    The prior is uniform in q's rank, but for the search's penalty on small regimes.
    """
    profile, critical = test.profile, test.critical_value(0.95)
    assert critical is not None
    assert profile.starts is not None and profile.ends is not None
    usual = JumpLRDistribution().critical_value(0.95, profile.candidates)
    scales = np.broadcast_to(critical / usual, len(profile.candidates))
    places = np.flatnonzero(profile.statistic < MIXTURE_REACH * scales)
    penalty, surcharge, rows = penalties(context, j, profile, places)
    # The guard is for thresholds that the prior slights, so it bears only the union's surcharge.
    ratios, costs = (
        np.maximum(profile.statistic[places] + each, 0.0) / scales[places]
        for each in (surcharge, penalty)
    )
    is_kept = ratios < MIXTURE_REACH
    if not is_kept.any():
        return []
    places, ratios, costs, rows = (x[is_kept] for x in (places, ratios, costs, rows))
    values, support = profile.candidates[places], 1 - np.expm1(-ratios / 2) ** 2
    blocks = np.array_split(np.arange(len(places)), min(MIXTURE_POINTS, len(places)))
    path = path_at(
        context, j, values[[block[ratios[block].argmin()] for block in blocks]]
    )

    # The problem may have thinned the points. Each takes the candidates nearest to it.
    slot = j - len(context.solution.thresholds)
    own = values.searchsorted(path.values[:, slot]).clip(max=len(values) - 1)
    firsts = np.append(0, (own[1:] + own[:-1] + 1) // 2)
    lasts = np.append(np.maximum(firsts[1:] - 1, firsts[:-1]), len(values) - 1)
    tops = np.nextafter(profile.ends[places[lasts]], -np.inf)
    spans = np.column_stack([profile.starts[places[firsts]], tops])
    # Where the data allow most thresholds, the guard becomes two-sided, as a profile's interval is.
    lean = 1 + (rows[ratios < usual].sum() / context.problem.n_rows) ** GUARD_LEAN_POWER
    mass = np.add.reduceat(rows * np.exp(-costs / 2), firsts)
    return [(path, PathWeights(slot, mass, lean * support[own], spans))]
