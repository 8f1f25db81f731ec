"""The limits of a smooth transition's search that its estimate has reached."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._calibration import TRANSITION_REACH
from ..._core.results import Solution
from ..._core.search.candidates import describe_trim
from ..._types import Floats
from .problem import TransitionProblem


def limits_reached(
    problem: TransitionProblem, solution: Solution, width_range: tuple[float, float]
) -> Iterator[str]:
    """Say which, and what to do."""
    is_exact = solution.criterion <= problem.resolution
    if is_exact and problem.criterion(np.empty(0)) <= problem.resolution:
        return  # every transition fits a linear response alike
    if problem.has_free_width:
        yield from _width_limits(problem, solution.extras["width"], width_range)
        yield from _too_few_values(problem, solution)
    if not (problem.rules.has_grid or solution.excluded):
        yield from _location_limits(problem, solution)


def _location_limits(problem: TransitionProblem, solution: Solution) -> Iterator[str]:
    name, axis, q = problem.variable.name, problem.variable.axis, problem.sample.q
    location, is_jump = solution.thresholds[0], not solution.extras["width"]
    # A jump lies anywhere up to the next value.
    reach = location, q[solution.edges[1]] if is_jump else location

    def ends(searched: TransitionProblem) -> Floats:
        if is_jump:
            return searched.splits(np.empty(0), 0).values[[0, -1]]
        return searched.locations[[0, -1]]

    if location not in ends(problem):
        return
    rules, side = problem.rules, int(location == ends(problem)[1])
    if reach[side] != q[-side]:
        untrimmed = replace(problem, rules=replace(rules, trim=0))
        is_trimmed = rules.limits is None or ends(untrimmed)[side] != location
        limit = describe_trim(rules.trim) if is_trimmed else "search_range"
        yield (
            f"The location {axis.format(location)} of {name!r} is at the "
            f"{('lower', 'upper')[side]} limit of the search, which {limit} sets. The data may "
            "show only one side of the transition. Widen the search, or report the set."
        )
    elif not is_jump:
        yield (
            f"The location {axis.format(location)} is the {('least', 'greatest')[side]} value "
            f"of {name!r}, so the data show only one side of the transition. Report the set."
        )


def _width_limits(
    problem: TransitionProblem, width: float, width_range: tuple[float, float]
) -> Iterator[str]:
    narrowest, widest = problem.widths
    name, length = problem.variable.name, problem.variable.axis.format_length
    if width == narrowest:
        yield (
            f"The width {length(width)} is at the lower limit of width_range={width_range}. "
            "A narrower transition would rest on very few rows; lower the limit to try one."
        )
    elif width == widest:
        yield (
            f"The width {length(width)} is at the upper limit of width_range={width_range}. The "
            f"data show no levelling off along {name!r}, so the two regimes are extrapolations. "
            f"Products with {name!r} among the regressors may do as well."
        )


def _too_few_values(problem: TransitionProblem, solution: Solution) -> Iterator[str]:
    q, width = problem.sample.q, solution.extras["width"]
    values = q[np.append(True, np.diff(q) > 0)]
    distances = np.abs(values - solution.thresholds[0])
    count = np.count_nonzero(distances < TRANSITION_REACH * width)
    if width > problem.widths[0] and (count < 2 or len(values) < 4):
        yield (
            f"Only {count} of the {len(values)} distinct values of {problem.variable.name!r} lie "
            "within the transition, so other widths and locations fit as well. Set width, or use "
            "ThresholdRegressor."
        )
