"""Whether a limit of the search decided its result."""

from dataclasses import replace

import numpy as np

from .._types import Floats
from .problem import Problem, Trait, thin
from .results import ExcludedOptimum, Solution
from .search.thresholds import most_thresholds

_CLEARLY = 10.59  # the likelihood ratio's 99% point at a jump (Hansen 2000, Table 1)
_PROBES = 200


def reach(problem: Problem, solution: Solution, j: int) -> tuple[float, float]:
    """Return where threshold `j` could lie if a regime could be of any size."""
    q, rules = problem.sample.q, problem.rules
    low, high = np.concatenate([q[:1], solution.thresholds, q[-1:]])[[j, j + 2]]
    for ends in (rules.limits, rules.values):
        if ends is not None:
            low, high = max(low, ends[0]), min(high, ends[-1])
    return float(low), float(high)


def is_full(problem: Problem, count: int) -> bool:
    """Tell whether `trim` alone leaves no room for more than `count` thresholds."""
    if most_thresholds(problem, count + 1) > count:
        return False
    untrimmed = replace(problem, rules=replace(problem.rules, trim=0))
    return most_thresholds(untrimmed, count + 1) > count


def _excluded_values(
    problem: Problem, fixed: Floats, j: int, limit: float, is_above: bool
) -> Floats:
    """Return the values beyond a `limit` at which each regime could still be fitted."""
    q, given = problem.sample.q, problem.rules.values
    start, stop = problem.sample.edges(fixed)[j : j + 2]
    needed = problem.n_regime_params(len(fixed) + 1)[j : j + 2]
    lower, upper = (max(each, problem.candidates.too_few_rows) for each in needed)
    values = q if given is None else given
    first = values.searchsorted(q[min(start + lower, stop - 1)])
    last = values.searchsorted(q[max(stop - upper - 1, start)])
    if is_above:
        beyond = values[values.searchsorted(limit, "right") : last]
    else:
        beyond = values[first : values.searchsorted(limit)]
    beyond = np.unique(thin(beyond, _PROBES))
    return beyond[~np.isin(problem.at(beyond).stops, problem.barred_stops)]


def _beyond(
    problem: Problem, solution: Solution, j: int, is_above: bool
) -> ExcludedOptimum | None:
    fixed, estimate, end = solution.without(j), solution.thresholds[j], -int(is_above)
    curve, sample = solution.curve, problem.sample
    allowed = curve.splits if curve else problem.splits(fixed, j)
    if not len(allowed.stops):
        return None
    if curve and problem.asymptotics == "compound_poisson":
        # The posterior's mean is no candidate.
        estimate = allowed.values[problem.profile(solution, j).criterion.argmin()]
    stop, limit = sample.q.searchsorted(estimate, "right"), allowed.stops[end]
    is_pinned = bool(stop >= limit if is_above else stop <= limit)
    if not is_pinned:
        # With "auto" only a handful of rows lie beyond, which would only show outliers.
        if (
            not curve
            or problem.rules.trim == "auto"
            or Trait.PROFILE not in problem.offers
        ):
            return None
        at_limit = problem.likelihood_ratio(curve.criterion[[end]], solution.criterion)
        if at_limit[0] > _CLEARLY:
            return None
    values = _excluded_values(problem, fixed, j, allowed.values[end], is_above)
    low, high = problem.rules.limits or (-np.inf, np.inf)
    # A range may be meant to leave out a better threshold, but not to hold the estimate.
    values = values[is_pinned | (low <= values) & (values <= high)]
    if not len(values):
        return None
    estimate = np.clip(estimate, allowed.values[0], allowed.values[-1])
    splits = problem.at(np.union1d(values, estimate))
    criterion = problem.criterion_at(fixed, j, splits)
    best, own = int(criterion.argmin()), criterion[[-1 - end]]
    ratio = problem.likelihood_ratio(own, criterion[best])[0]
    if not ratio > (0.0 if is_pinned else _CLEARLY):
        return None
    value = float(splits.values[best])
    start, cut, stop = sample.edges(np.insert(fixed, j, value))[j : j + 3]
    smaller = min(sample.count(start, cut), sample.count(cut, stop))
    is_out = not low <= value <= high
    return ExcludedOptimum(j, value, smaller, is_above, is_pinned, is_out)


def excluded_optima(problem: Problem, solution: Solution) -> list[ExcludedOptimum]:
    """Return the splits that a limit kept from the search, and that would have won.

    One counts if the estimate is at that limit, or if it is clearly better than an estimate
    whose set reaches the limit.
    """
    if problem.rules.is_known:
        return []
    found = (
        _beyond(problem, solution, j, is_above)
        for j in range(len(solution.thresholds))
        for is_above in (False, True)
    )
    return [each for each in found if each is not None]
