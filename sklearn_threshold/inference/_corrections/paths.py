"""The estimates as a threshold moves, and what its small regimes pay there."""

import numpy as np

from ..._calibration import UNION_REGIME_SHARE, UNION_ROWS
from ..._core.capabilities import HasParts
from ..._core.kinks.knots import steady_limit
from ..._core.problem import PATH_REFIT_ROWS, Problem, thin
from ..._core.results import Estimates, Solution
from ..._core.runtime.progress import tracked
from ..._core.search.penalty import Penalty
from ..._types import Floats, Ints
from .._context import Context
from .._sets.threshold_sets import ProfileCurve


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


def _holder(context: Context, j: int) -> tuple[Problem, Solution, int]:
    """Return the fit that holds threshold `j`, which may be a part, and its number there."""
    problem, solution = context.problem, context.solution
    if HasParts in problem.offers:
        (problem, solution), j = problem.using(HasParts).parts(solution)[j], 0
    return problem, solution, j


def penalties(
    context: Context, j: int, profile: ProfileCurve, places: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return, for some candidates, the search's penalty beyond the estimate's and the `surcharge`.

    Also return the rows that each stands for.
    """
    problem, solution, j = _holder(context, j)
    values = profile.candidates[places]
    splits, before = problem.at(values), problem.sample.rows_before
    q = problem.sample.q
    above = q.searchsorted(q[splits.stops.clip(max=len(q) - 1)], "right")
    ends = np.array([q.searchsorted(q[splits.stops - 1]), splits.stops, above])
    # A split beside a mass of ties is no likelier for that.
    rows = np.diff(ends if before is None else before[ends], axis=0).min(axis=0) * 1.0
    if not (problem.candidates.full_rows and len(places)):
        return np.zeros(len(places)), np.zeros(len(places)), rows
    scale = problem.least_noise(solution) or 1.0
    curve = splits, profile.statistic[places] / scale
    penalty = Penalty(problem).along(solution.without(j), j, *curve, is_lazy=False)
    own = np.interp(solution.thresholds[j], values, penalty)
    added = surcharge(problem, solution, j, values, penalty)
    return scale * (penalty - own), scale * added, rows


def near_limit(context: Context, j: int, value: float) -> float | None:
    """Return what stands in for a kink at `value`, if that is just short of its regime's end."""
    problem, solution, j = _holder(context, j)
    q = problem.sample.q[: solution.edges[j + 2]]
    return limit if (limit := steady_limit(q)) < value < q[-1] else None


def path_at(context: Context, j: int, values: Floats) -> Estimates:
    """Return the estimates with threshold `j` at ascending values, or at some of them."""
    problem, solution = context.problem, context.solution
    if not (instruments := context.instruments):
        return problem.coef_path(solution, j, values, context.rule, context.estimates)
    affordable = min(
        PATH_REFIT_ROWS // problem.refit_cost(solution), problem.path_points
    )
    # A point costs about twice a plain one.
    values = thin(values, problem.path_size(solution, affordable // 2))
    fits = (problem.solve(solution.moved(j, x)) for x in tracked(values, "refit"))
    return Estimates.join([instruments.identified(f, context.rule) for f in fits])
