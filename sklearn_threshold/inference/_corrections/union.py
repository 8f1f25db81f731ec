"""Intervals for the coefficients that allow for the uncertain thresholds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._calibration import (
    LEAST_SQUARED_SKEWNESS,
    SKEWED_MEDIAN,
    SKEWED_ROWS,
    SQUARED_SKEWNESS_PER_ROW,
)
from ..._core.regime_names import regime_names
from ..._core.results import Estimates
from ..._findings import warn
from ..._types import Floats
from .._context import Context
from .._sets.coarse_grid import skipped_values
from .._sets.conditional import ConditionalUnion
from .._sets.mixture import ConditionalMixture, GuardedMixture
from .._sets.sampling import BonferroniUnion
from .._sets.threshold_sets import InvertedTest, ProfileCurve, ThresholdSet
from .mixture import can_mix, weighted_path
from .paths import near_limit, path_at, penalties


def _within(profile: ProfileCurve, pieces: Floats, size: int) -> Floats:
    """Return the candidates in a set, or if it is continuous `size` values across it."""
    if profile.ends is None or profile.starts is None:
        lengths = np.diff(pieces)[:, 0]
        reached = np.cumsum(lengths)
        distances = np.linspace(0, reached[-1], size)
        places = reached.searchsorted(distances)
        return np.unique(
            (pieces[places, 1] - (reached[places] - distances)).clip(*profile.span)
        )
    first = profile.ends.searchsorted(pieces[:, 0], "right")
    stop = profile.starts.searchsorted(pieces[:, 1])
    return np.concatenate(
        [profile.candidates[a:b] for a, b in zip(first, stop, strict=True)]
    )


def _leaning(context: Context, j: int, test: InvertedTest) -> InvertedTest:
    """Return the test with the `surcharge` in its statistic."""
    profile = test.profile
    added = penalties(context, j, profile, np.arange(len(profile.candidates)))[1]
    return replace(test, profile=replace(profile, statistic=profile.statistic + added))


def paths_within(
    context: Context, j: int, threshold_set: ThresholdSet
) -> tuple[list[Estimates], list[Estimates]]:
    """Return the estimates as threshold `j` moves through its set, and those at a kink's limit."""
    problem = context.problem
    solution = context.solution
    if isinstance(threshold_set, InvertedTest):
        threshold_set = _leaning(context, j, threshold_set)
    assert context.bonferroni is not None
    pieces = threshold_set.pieces(context.bonferroni)
    if not len(pieces):
        return [], []
    inside = _within(threshold_set.profile, pieces, problem.path_points)
    if problem.rules.has_grid and problem.asymptotics != "normal":
        inside = np.union1d(
            inside, skipped_values(problem, threshold_set.profile, pieces)
        )
    if not context.lead and (inside == solution.thresholds[j]).all():
        return [], []
    is_movable = threshold_set.profile.ends is None and len(inside) > 1
    if is_movable and (limit := near_limit(context, j, inside[-1])) is not None:
        inside = inside[:-1]
        return [path_at(context, j, inside)], [path_at(context, j, np.array([limit]))]
    return [path_at(context, j, inside)], []


def _warn_if_skewed(context: Context) -> None:
    """A mean's t ratio errs by the squared skewness over the rows; outliers alone are no skew."""
    residuals, sample = context.influence.scores[0].residuals, context.problem.sample
    if sample.has_rows:
        # The mean's scores, in which a row of little weight counts little.
        residuals = residuals * sample.roots
    for regime, rows in enumerate(context.solution.regimes):
        own = residuals[rows]
        if not SKEWED_ROWS[0] <= len(own) <= SKEWED_ROWS[1] or not np.ptp(own):
            continue
        own = (own - own.mean()) / own.std()
        skewness = own**2 @ own / len(own)
        is_lopsided = -np.sign(skewness) * np.median(own) > SKEWED_MEDIAN
        limit = max(SQUARED_SKEWNESS_PER_ROW * len(own), LEAST_SQUARED_SKEWNESS)
        if is_lopsided and skewness**2 > limit:
            names = regime_names(context.problem, context.solution)
            where = f" where {names[regime]}" * (len(names) > 1)
            warn(
                "skewed_residuals",
                f"The residuals{where} have a skewness of {skewness:.1f} in "
                f"{len(own)} rows, so a coefficient's 95% interval covers about 92%. A "
                "transformed y, such as its logarithm, may suit better.",
            )
            return


def _ends(context: Context, j: int, threshold_set: ThresholdSet) -> list[Estimates]:
    """Return the fits at a jump's outermost thresholds, so that a row may lie in either regime."""
    if threshold_set.profile.ends is None:
        return []
    if isinstance(threshold_set, InvertedTest):
        threshold_set = _leaning(context, j, threshold_set)
    profile, pieces = threshold_set.profile, threshold_set.pieces(context.level)
    if not len(pieces) or not len(inside := _within(profile, pieces, 0)):
        return []
    path = path_at(context, j, np.unique(inside[[0, -1]]))
    upper = path.values.copy()
    upper[-1, j - len(context.solution.thresholds)] = np.nextafter(
        pieces[-1, 1], -np.inf
    )
    return [path, replace(path, values=upper)]


def over_thresholds(
    context: Context, threshold_sets: Sequence[ThresholdSet]
) -> BonferroniUnion:
    """Return the intervals that allow for these sets: their mixture, or their union."""
    centre, level = context.estimates, context.bonferroni
    if context.small_sample is not None and context.influence.model_covariance is None:
        _warn_if_skewed(context)
    is_student = context.corrections.small_sample or context.rule.survey
    quasi = context.quasi_scale if is_student else None
    if context.instruments:
        centre = context.instruments.identified(context.solution, context.rule)
    each_set = list(enumerate(threshold_sets)) if level else []
    if each_set and can_mix(context, threshold_sets):
        pairs = [
            pair for j, each in each_set for pair in weighted_path(context, j, each)
        ]
        paths, weights = [pair[0] for pair in pairs], tuple(pair[1] for pair in pairs)
        mixture = ConditionalMixture if context.instruments else GuardedMixture
        return mixture(
            centre, paths, context.small_sample, quasi=quasi, weights=weights
        )
    found = [paths_within(context, j, each) for j, each in each_set]
    paths, limits = ([path for each in found for path in each[k]] for k in (0, 1))
    ends = tuple(path for j, each in each_set for path in _ends(context, j, each))
    union = ConditionalUnion if context.instruments else BonferroniUnion
    return union(
        centre,
        paths,
        context.small_sample,
        quasi=quasi,
        ends=ends,
        limits=tuple(limits),
    )
