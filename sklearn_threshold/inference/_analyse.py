"""From a fit and a method to everything that a confidence set keeps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._core.capabilities import HasPosterior
from .._core.limits import reach
from .._core.problem import Problem
from .._core.progress import tracking
from .._types import Floats
from ..estimators._setup import Fit
from ._methods.base import Context, Method, Outcome
from ._methods.posterior import posterior_spread
from ._methods.union import normal_union
from ._preconditions import warn_if_serial
from ._sets.analysis import Analysis, VariableSet, enclose, extended, truncation
from ._sets.coarse_grid import allow_for_grid
from ._sets.evidence import Known, Trace, pooled
from ._sets.spread import NormalUnion
from ._variables import rival_sets

_LIBERAL = "In simulation this method often covers less than its level; the default does better."


def _run(context: Context, method: Method | None) -> Outcome:
    if method and context.has_estimated_thresholds:
        outcome = method._infer(context)
        evidence = [
            allow_for_grid(each, context.problem, context.solution, j)
            for j, each in enumerate(outcome.evidence)
        ]
        return replace(outcome, evidence=evidence)
    outcome = method._infer_coefficients(context) if method else Outcome("", [])
    traces = (Trace(np.array([at]), np.zeros(1)) for at in context.solution.thresholds)
    return replace(outcome, evidence=[Known(trace) for trace in traces])


def _observed(problem: Problem, bounds: Floats) -> Floats:
    """Return the first and the last observed value within each row of bounds."""
    if problem.rules.is_known:
        return bounds
    q = problem.sample.q
    last = np.maximum(q.searchsorted(bounds[:, 1]) - 1, 0)
    observed = q[
        np.column_stack([np.minimum(q.searchsorted(bounds[:, 0]), last), last])
    ]
    if problem.is_continuous:
        return np.where(observed < bounds[:, :1], bounds, observed)
    return observed


def analyse(
    context: Context,
    method: Method | None,
    rivals: Iterable[Fit],
    labels: dict[str, str],
) -> tuple[Analysis, Floats | None]:
    """Run the method. Return the analysis, and the draws if there are any."""
    problem, solution, level = context.problem, context.solution, context.level
    warn_if_serial(problem, solution.residuals, context.rule)
    outcome, bonferroni = _run(context, method), context.bonferroni
    pieces = [evidence.pieces(level) for evidence in outcome.evidence]
    reaches = np.reshape(
        [reach(problem, solution, j) for j in context.each_threshold], (-1, 2)
    )
    is_beaten = np.zeros(reaches.shape, dtype=bool)
    for beyond in solution.beyond if pieces else []:
        is_beaten[beyond.j, int(beyond.is_above)] = not beyond.is_out_of_range
    searched, spread = enclose(pieces), outcome.spread
    truncated = truncation(outcome.evidence, pieces, is_beaten)
    bounds = extended(searched, truncated, reaches)
    linear = problem.title.removesuffix(" with a threshold").removesuffix(
        " with a kink"
    )
    labels = labels | {
        "title": (problem.title if pieces else linear)
        + (", weighted" if problem.sample.is_weighted else "")
        + ("" if pieces else ", with no threshold"),
        "method": outcome.description,
        "errors": outcome.description,
    }
    labels |= outcome.labels
    if not context.has_estimated_thresholds:
        labels["method"], bonferroni = "given, not estimated", None
    if spread is None and HasPosterior in problem.offers:
        spread, labels["errors"] = posterior_spread(context), "posterior"
    elif spread is None:
        with tracking(context.resampler.verbose):
            spread = normal_union(context, outcome.evidence, bounds, bonferroni)
        labels["errors"] = context.rule.describe()
        if bonferroni is not None:
            labels["union"] = f"{100 * bonferroni:g}%"
    variables = [VariableSet(*problem.variable, pooled(pieces))] if pieces else []
    if context.has_estimated_thresholds and context.n_variables > 1:
        has_union = "union" in labels and outcome.spread is None and context.is_cautious
        others, paths = rival_sets(context, outcome.evidence, rivals, has_union)
        variables += others
        if not has_union:
            held = ["the threshold variable", labels["chosen"]]
            labels["chosen"] = " and ".join(filter(None, held))
        if isinstance(spread, NormalUnion):
            spread = replace(spread, rivals=tuple(paths))
    free = np.ones(len(solution.names), dtype=bool)
    free[problem.derived(solution)] = False
    q, layout = problem.sample.q, solution.layout
    figures, cautions = problem.diagnose(solution, context.rule)
    analysis = Analysis(
        level=level,
        axis=problem.variable.axis,
        names=solution.names,
        free=free,
        terms=[term.name for term in layout.terms],
        columns=[term.column for term in layout.terms],
        slots=layout.slots[:, :-1].copy(),
        index_columns=problem.index_columns if pieces else (),
        evidence=list(outcome.evidence),
        pieces=pieces,
        observed=_observed(problem, searched),
        gap_ends=q[solution.edges[1:-1]],
        spread=spread,
        diagnostics=figures | outcome.diagnostics,
        kinds=problem.kinds(solution),
        cautions=[
            *cautions,
            *outcome.cautions,
            *([_LIBERAL] if outcome.is_liberal else []),
        ],
        labels=labels,
        reach=reaches,
        is_beaten=is_beaten,
        variables=tuple(variables),
    )
    return analysis, None if outcome.draws is None else outcome.draws[:, free]
