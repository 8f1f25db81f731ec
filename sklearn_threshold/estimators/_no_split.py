"""Searches that ran out of room, and what to tell the user."""

import numpy as np

from .._checks import warn
from .._core.problem import Problem
from .._core.search.thresholds import most_thresholds
from ..exceptions import NoSplitWarning, SearchWarning
from ._setup import Fit


def lacks_split(fit: Fit) -> bool:
    """Tell whether thresholds were asked for and the data left no room for them."""
    rules = fit.setup.rules
    if len(fit.solution.thresholds) or not rules.n_thresholds:
        return False
    return not (rules.by_bic and most_thresholds(fit.problem, 1))


def report_limits(fit: Fit) -> None:
    problem, rules = fit.problem, fit.setup.rules
    if rules.by_bic and len(fit.solution.thresholds) == rules.n_thresholds:
        warn(
            f"BIC chose max_thresholds={rules.n_thresholds}, so there may be more. Raise "
            "it, or ask whether the relation is smooth and not a threshold at all.",
            SearchWarning,
        )
    if not lacks_split(fit):
        return
    most = most_thresholds(problem, rules.n_thresholds - 1)
    if most and (rules.n_thresholds + 1) * problem.candidates.least_rows > len(
        problem.sample
    ):
        raise ValueError(
            f"n_thresholds={rules.n_thresholds} does not fit with trim={rules.trim} in "
            f"{len(problem.sample)} rows: at most {most} threshold(s) do. Ask for fewer, "
            "or lower trim."
        )
    room = f" There is room for {most} threshold(s)." if most else ""
    warn(
        f"{explain_no_split(problem)}{room} The fit is the linear model.",
        NoSplitWarning,
    )


def explain_no_split(problem: Problem) -> str:
    """Say why no split is admissible, in numbers, and what to change."""
    rules, q = problem.rules, problem.sample.q
    count = 1 if rules.by_bic else rules.n_thresholds
    _, repeats = np.unique(q, return_counts=True)
    narrowed = rules.values is not None or rules.limits is not None
    return (
        f"There is no admissible split of {problem.variable.name!r} into {count + 1} "
        f"regimes: its {len(q)} sample(s) take {len(repeats)} distinct value(s) from "
        f"{problem.variable.axis.format(q[0])} to {problem.variable.axis.format(q[-1])}"
        f", the commonest in {repeats.max()} row(s). Each regime needs "
        f"trim={rules.trim} and more than {max(problem.n_own(count))} row(s), and the "
        f"model more than {problem.n_parameters(count)}. Lower trim, use fewer "
        "regressors or thresholds, "
        + ("widen candidates or search_range, " if narrowed else "")
        + "or choose another threshold_variable."
    )
