"""From a fit and a method to everything that a confidence set keeps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._checks import warn
from .._core.capabilities import HasPosterior
from .._core.limits import reach
from .._core.problem import Problem
from .._core.progress import tracking
from .._core.results import Estimates
from .._types import Floats
from ..exceptions import UnreliableInferenceWarning
from ._methods.base import Context, Method, Outcome
from ._methods.posterior import posterior_spread
from ._sets.analysis import Analysis, enclose, extended, truncation
from ._sets.coarse_grid import allow_for_grid, skipped_values
from ._sets.evidence import Evidence, Known, Trace
from ._sets.spread import NormalUnion

_LIBERAL = "In simulation this method often covers less than its level; the default does better."


def _warn_if_threshold_is_a_date(context: Context) -> None:
    """Neighbours in q then share their errors, which the robust set takes as independent."""
    order = context.problem.sample.order
    if not context.rule.is_serial:
        return
    if abs(np.corrcoef(order, np.arange(len(order)))[0, 1]) > 0.9:
        warn(
            f"{context.problem.variable.name!r} follows the order of the rows. cov_type='hac' "
            "then corrects the coefficients' errors, but the threshold's set is too narrow if "
            "the errors are correlated. Cluster by stretches of time instead, as with "
            "groups=np.arange(len(y)) // 20.",
            UnreliableInferenceWarning,
        )


def _run(context: Context, method: Method | None) -> Outcome:
    if method and context.has_estimated_thresholds:
        _warn_if_threshold_is_a_date(context)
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
    bonferroni: float | None,
    labels: dict[str, str],
) -> tuple[Analysis, Floats | None]:
    """Run the method. Return the analysis, and the draws if there are any."""
    problem, solution, level = context.problem, context.solution, context.level
    outcome = _run(context, method)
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
    labels = labels | {
        "title": problem.title
        + ("" if problem.sample.given_weights is None else ", weighted")
        + ("" if pieces else ", with no threshold"),
        "method": outcome.description,
        "errors": outcome.description,
    }
    if not context.has_estimated_thresholds:
        labels["method"], bonferroni = "given, not estimated", None
    if spread is None and HasPosterior in problem.offers:
        spread, labels["errors"] = posterior_spread(context), "posterior"
    elif spread is None:
        with tracking(context.resampler.verbose):
            spread = _normal_union(context, outcome.evidence, bounds, bonferroni)
        labels["errors"] = context.rule.describe()
        if bonferroni is not None:
            labels["union"] = f"{100 * bonferroni:g}%"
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
        cautions=[*cautions, *([_LIBERAL] if outcome.is_liberal else [])],
        labels=labels,
        reach=reaches,
        is_beaten=is_beaten,
    )
    return analysis, None if outcome.draws is None else outcome.draws[:, free]


def _within(trace: Trace, pieces: Floats, size: int) -> Floats:
    """Return the candidates in a set, or if it is continuous `size` values across it."""
    if trace.ends is None or trace.starts is None:
        lengths = np.diff(pieces)[:, 0]
        reached = np.cumsum(lengths)
        distances = np.linspace(0, reached[-1], size)
        places = reached.searchsorted(distances)
        return np.unique(
            (pieces[places, 1] - (reached[places] - distances)).clip(*trace.span)
        )
    first = trace.ends.searchsorted(pieces[:, 0], "right")
    stop = trace.starts.searchsorted(pieces[:, 1])
    return np.concatenate(
        [trace.candidates[a:b] for a, b in zip(first, stop, strict=True)]
    )


def _normal_union(
    context: Context,
    evidence: Sequence[Evidence],
    bounds: Floats,
    bonferroni: float | None,
) -> NormalUnion:
    problem, solution, centre = context.problem, context.solution, context.estimates
    paths: list[Estimates] = []
    if bonferroni is None:
        return NormalUnion(centre, paths)
    for j, each in enumerate(evidence):
        pieces = each.pieces(bonferroni)
        inside = _within(each.trace, pieces, problem.path_points)
        if problem.rules.has_grid and problem.asymptotics != "normal":
            inside = np.union1d(inside, skipped_values(problem, each.trace, pieces))
        if (inside != solution.thresholds[j]).any():
            paths.append(problem.coef_path(solution, j, inside, context.rule))
    if not problem.is_continuous:
        # A band must allow each row every regime that the threshold's bounds do.
        ends = np.repeat(centre.values, 2, axis=0)
        ends[0, -len(bounds) :] = bounds[:, 0]
        ends[1, -len(bounds) :] = np.nextafter(bounds[:, 1], -np.inf)
        twice = [0, 0]
        paths.append(
            replace(
                centre,
                values=ends,
                defined=centre.defined[twice],
                covariance=centre.covariance[twice],
            )
        )
    return NormalUnion(centre, paths)
