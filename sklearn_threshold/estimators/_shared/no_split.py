"""Searches that ran into a limit or out of room, and what to tell the user."""

import numpy as np

from ..._core.limits import is_full
from ..._core.problem import Problem
from ..._core.results import ExcludedOptimum, Solution
from ..._core.search.candidates import describe_trim
from ..._core.search.thresholds import most_thresholds
from ..._findings import warn
from .setup import Fit


def lacks_split(fit: Fit) -> bool:
    """Tell whether thresholds were asked for and the data left no room for them."""
    rules = fit.setup.rules
    if len(fit.solution.thresholds) or not rules.n_thresholds:
        return False
    return not (rules.by_bic and most_thresholds(fit.problem, 1))


def _describe_rows(problem: Problem) -> str:
    """Name the trim, with the rows that "auto" stands for."""
    trim, rows = problem.rules.trim, problem.candidates.least_rows
    return f"trim={trim!r}" + f" ({rows} rows)" * (trim == "auto")


def _explain_excluded(
    problem: Problem, solution: Solution, excluded: ExcludedOptimum
) -> str:
    name, axis = problem.variable.name, problem.variable.axis
    value = axis.format(excluded.value)
    limit = describe_trim(problem.rules.trim)
    remedy = f"trim={excluded.smaller - 1} reaches it"
    if excluded.is_out_of_range:
        limit, remedy = "search_range", "Widen search_range to reach it"
    if excluded.is_pinned:
        opening = (
            f"The threshold {axis.format(solution.thresholds[excluded.j])} of {name!r} is "
            f"at the limit of the search. A split at {value} fits better"
        )
    else:
        opening = (
            f"A split of {name!r} at {value} fits clearly better than the threshold "
            f"{axis.format(solution.thresholds[excluded.j])}"
        )
    return (
        f"{opening}, but {limit} excludes it. It leaves a regime of {excluded.smaller:,} "
        f"rows: check that they are not outliers. {remedy}."
    )


def warn_of_more(what: str, remedy: str) -> None:
    """Warn that a limit, and not the data, stopped the count of thresholds."""
    warn(
        "count_at_limit",
        f"{what}, so there may be more. {remedy}, or ask whether the relation is smooth "
        "and not a threshold at all.",
    )


def report_limits(fit: Fit) -> None:
    """Warn of every limit that decided the fit."""
    problem, solution, rules = fit.problem, fit.solution, fit.setup.rules
    count = len(solution.thresholds)
    if rules.by_bic and count == rules.n_thresholds:
        warn_of_more(f"BIC chose max_thresholds={count}", "Raise it")
    elif rules.by_bic and count and is_full(problem, count):
        what = f"BIC chose {count} threshold(s), the most that {describe_trim(rules.trim)} allows"
        warn_of_more(what, "Lower trim")
    for excluded in solution.excluded:
        warn("excluded_optimum", _explain_excluded(problem, solution, excluded))
    if not lacks_split(fit):
        return
    most = most_thresholds(problem, rules.n_thresholds - 1)
    if (
        most
        and (rules.n_thresholds + 1) * problem.candidates.least_rows > problem.n_rows
    ):
        raise ValueError(
            f"n_thresholds={rules.n_thresholds} does not fit with {_describe_rows(problem)} in "
            f"{problem.n_rows} rows: at most {most} threshold(s) do. Ask for fewer, "
            "or lower trim."
        )
    room = f" There is room for {most} threshold(s)." if most else ""
    warn("no_split", f"{explain_no_split(problem)}{room} The fit is the linear model.")


def explain_no_split(problem: Problem) -> str:
    """Say why no split is admissible, in numbers, and what to change."""
    rules, q = problem.rules, problem.sample.q
    count = 1 if rules.by_bic else rules.n_thresholds
    edges = np.append(np.unique(q, return_index=True)[1], len(q))
    before = problem.sample.rows_before
    repeats = np.diff(edges if before is None else before[edges])
    distinct = (
        f"{len(repeats)}" if before is None else f"at least {np.count_nonzero(repeats)}"
    )
    narrowed = rules.values is not None or rules.limits is not None
    return (
        f"There is no admissible split of {problem.variable.name!r} into {count + 1} "
        f"regimes: its {problem.n_rows} sample(s) take {distinct} distinct value(s) from "
        f"{problem.variable.axis.format(q[0])} to {problem.variable.axis.format(q[-1])}"
        f", the commonest in {repeats.max()} row(s). Each regime needs "
        + ("" if rules.is_known else f"{_describe_rows(problem)} and ")
        + f"more than {max(problem.n_regime_params(count))} row(s), and the "
        f"model more than {problem.n_parameters(count)}. Lower trim, use fewer "
        "regressors or thresholds, "
        + ("widen candidates or search_range, " if narrowed else "")
        + "or choose another threshold_variable."
    )
