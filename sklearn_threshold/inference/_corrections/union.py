"""Intervals for the coefficients that allow for the uncertain thresholds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._calibration import (
    LEAST_SQUARED_SKEWNESS,
    SKEWED_MEDIAN,
    SKEWED_ROWS,
    SQUARED_SKEWNESS_PER_ROW,
    UNION_REGIME_SHARE,
    UNION_ROWS,
)
from ..._core.capabilities import HasParts
from ..._core.problem import PATH_REFIT_ROWS, Problem, thin
from ..._core.results import Estimates, Solution
from ..._core.runtime.progress import tracked
from ..._core.search.penalty import Penalty
from ..._findings import warn
from ..._types import Floats
from .._context import Context
from .._sets.coarse_grid import skipped_values
from .._sets.conditional import ConditionalUnion
from .._sets.sampling import BonferroniUnion
from .._sets.threshold_sets import InvertedTest, ProfileCurve, ThresholdSet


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


def surcharge(
    problem: Problem, solution: Solution, j: int, values: Floats, penalty: Floats
) -> Floats:
    """Return what the union adds to the ratio at these values, given their `penalty`.

    The coefficients of a few or of noisy rows could be anything, and would swamp it. So it
    leaves out a handful of rows, and counts any penalty beyond that of a fair share of them,
    unless the estimate's own regime is of that kind.
    """
    candidates, fixed = problem.candidates, solution.without(j)
    own = problem.smaller_sides(fixed, problem.at(solution.thresholds[[j]]).stops)[0]
    handful = UNION_ROWS * max(candidates.n_needed, 2)
    least = min(handful, candidates.full_rows, own / 2)
    free = max(
        candidates.size_penalty(np.array([UNION_REGIME_SHARE * problem.n_rows]))[0],
        np.interp(solution.thresholds[j], values, penalty) if len(values) else 0.0,
    )
    is_kept = problem.smaller_sides(fixed, problem.at(values).stops) >= least
    return np.where(is_kept, np.maximum(penalty - free, 0.0), np.inf)


def _leaning(context: Context, j: int, test: InvertedTest) -> InvertedTest:
    """Return the test with the `surcharge` in its statistic."""
    problem, solution, profile = context.problem, context.solution, test.profile
    if HasParts in problem.offers:
        (problem, solution), j = problem.using(HasParts).parts(solution)[j], 0
    if not problem.candidates.full_rows:
        return test
    scale = problem.least_noise(solution) or 1.0
    curve = problem.at(profile.candidates), profile.statistic / scale
    penalty = Penalty(problem).along(solution.without(j), j, *curve, is_lazy=False)
    added = surcharge(problem, solution, j, profile.candidates, penalty)
    statistic = profile.statistic + scale * added
    return replace(test, profile=replace(profile, statistic=statistic))


def paths_within(
    context: Context, j: int, threshold_set: ThresholdSet, level: float
) -> list[Estimates]:
    """Return the estimates as threshold `j` moves through its set, if it can move."""
    problem = context.problem
    solution = context.solution
    if isinstance(threshold_set, InvertedTest):
        threshold_set = _leaning(context, j, threshold_set)
    pieces = threshold_set.pieces(level)
    if not len(pieces):
        return []
    inside = _within(threshold_set.profile, pieces, problem.path_points)
    if problem.rules.has_grid and problem.asymptotics != "normal":
        inside = np.union1d(
            inside, skipped_values(problem, threshold_set.profile, pieces)
        )
    if not context.lead and (inside == solution.thresholds[j]).all():
        return []
    if not (instruments := context.instruments):
        return [problem.coef_path(solution, j, inside, context.rule, context.estimates)]
    affordable = min(
        PATH_REFIT_ROWS // problem.refit_cost(solution), problem.path_points
    )
    # A point costs about twice a plain one.
    inside = thin(inside, problem.path_size(solution, affordable // 2))
    fits = (problem.solve(solution.moved(j, x)) for x in tracked(inside, "refit"))
    return [Estimates.join([instruments.identified(f, context.rule) for f in fits])]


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
            warn(
                "skewed_residuals",
                f"The residuals of regime {regime} have a skewness of {skewness:.1f} in "
                f"{len(own)} rows, so a coefficient's 95% interval covers about 92%. A "
                "transformed y, such as its logarithm, may suit better.",
            )
            return


def bonferroni_union(
    context: Context,
    threshold_sets: Sequence[ThresholdSet],
    bounds: Floats,
    bonferroni: float | None,
) -> BonferroniUnion:
    """Return the union over each threshold's set at the level `bonferroni`."""
    problem, centre = context.problem, context.estimates
    if context.small_sample is not None and context.influence.model_covariance is None:
        _warn_if_skewed(context)
    quasi = context.quasi_scale if context.corrections.small_sample else None
    kind = BonferroniUnion
    if context.instruments:
        kind = ConditionalUnion
        centre = context.instruments.identified(context.solution, context.rule)
    if bonferroni is None:
        return kind(centre, [], context.small_sample, quasi=quasi)
    paths = [
        path
        for j, each in enumerate(threshold_sets)
        for path in paths_within(context, j, each, bonferroni)
    ]
    if not problem.is_continuous:
        # A band must allow each row every regime that the threshold's bounds do.
        ends = np.repeat(centre.values, 2, axis=0)
        ends[0, -len(bounds) :] = bounds[:, 0]
        ends[1, -len(bounds) :] = np.nextafter(bounds[:, 1], -np.inf)
        twice = Estimates.join([centre, centre])
        paths.append(replace(twice, values=ends, basis=centre.basis))
    return kind(centre, paths, context.small_sample, quasi=quasi)
