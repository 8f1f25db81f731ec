"""From a fit and a method to everything that a confidence set keeps."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._core.capabilities import HasParts, HasPosterior
from .._core.limits import reach
from .._core.problem import Problem
from .._core.results import Diagnosis, Solution
from .._findings import Finding
from .._types import Bools, Floats
from ..estimators._shared.setup import Fit, Setup
from ._context import Context
from ._corrections.variables import rival_sets
from ._defaults.catalog import choose_method
from ._defaults.covariance import in_one_cluster
from ._methods.base import Method, MethodResult
from ._methods.posterior import posterior_distribution
from ._methods.sharp import union_over
from ._sets.coarse_grid import allow_for_grid
from ._sets.jump_means import jump_at
from ._sets.labels import Labels, StandardErrors
from ._sets.results import InferenceResults, VariableSet, enclose
from ._sets.threshold_sets import FixedThreshold, ProfileCurve, pooled
from ._sets.trend import trend_of
from ._wrappers.unwrap import Unwrapped

_LIBERAL = Finding(
    "liberal_method",
    "In simulation this method often covers less than its level; the default does better.",
)


def _run(context: Context, method: Method | None) -> MethodResult:
    if method and context.has_estimated_thresholds:
        result = method._infer(context)
        threshold_sets = [
            allow_for_grid(each, context.problem, context.solution, j)
            for j, each in enumerate(result.threshold_sets)
        ]
        return replace(result, threshold_sets=threshold_sets)
    result = method._infer_coefficients(context) if method else MethodResult("", [])
    given = (np.array([at]) for at in context.solution.thresholds)
    sets = [FixedThreshold(ProfileCurve(at, np.zeros(1))) for at in given]
    return replace(result, threshold_sets=sets)


def _parts(context: Context) -> list[Context]:
    """Return the context of each threshold alone, where they lie in different variables."""
    if HasParts not in context.problem.offers:
        return []
    parts = context.problem.using(HasParts).parts(context.solution)
    return [replace(context, problem=p, solution=s, n_variables=1) for p, s in parts]


def _run_parts(parts: list[Context], method: Method | None) -> MethodResult:
    by_part = [_run(part, choose_method(method, part.problem)) for part in parts]
    return MethodResult(
        "; ".join(dict.fromkeys(each.description for each in by_part)),
        [each.threshold_sets[0] for each in by_part],
        is_liberal=any(each.is_liberal for each in by_part),
    )


def _by_variable(parts: list[Context], pieces: list[Floats]) -> list[VariableSet]:
    variables = {p.problem.variable.position: p.problem.variable for p in parts}
    sets = defaultdict(list)
    for part, own in zip(parts, pieces, strict=True):
        sets[part.problem.variable.position].append(own)
    return [VariableSet(*each, pooled(sets[p])) for p, each in variables.items()]


def _observed(problem: Problem, bounds: Floats) -> Floats:
    """Return the first and the last observed value within each row of bounds."""
    if problem.rules.is_known:
        return bounds
    q = problem.sample.q
    # A jump's set leaves out its upper bound, which begins another split.
    ends = q.searchsorted(bounds[:, 1], "right" if problem.is_continuous else "left")
    last = np.maximum(ends - 1, 0)
    return q[np.column_stack([np.minimum(q.searchsorted(bounds[:, 0]), last), last])]


def _title(problem: Problem, has_thresholds: bool) -> str:
    weighted = ", weighted" * problem.sample.is_weighted
    if has_thresholds:
        return problem.title + weighted
    return f"{problem.linear_title or problem.title}{weighted}, with no threshold"


def _with_distribution(context: Context, result: MethodResult) -> MethodResult:
    """Give the coefficients a distribution, where the method found sets alone."""
    if HasPosterior in context.problem.offers:
        posterior = posterior_distribution(context)
        errors = StandardErrors.drawn("posterior")
        return replace(result, distribution=posterior, errors=errors)
    level, errors = context.union_level, StandardErrors.of(context.rule)
    union = union_over(context, list(result.threshold_sets) if level else [])
    return replace(result, distribution=union, errors=errors, union_level=level)


def _reaches(context: Context, parts: list[Context]) -> Floats:
    """Return where each threshold could lie without trimming, in shape (thresholds, 2)."""
    ranges = [(part.problem.sample.q[0], part.problem.sample.q[-1]) for part in parts]
    problem, solution = context.problem, context.solution
    ranges = ranges or [reach(problem, solution, j) for j in context.each_threshold]
    return np.reshape(ranges, (-1, 2))


def _beaten(solution: Solution, count: int) -> Bools:
    """Mark the sides of each threshold on which a trimmed split fits better."""
    is_beaten = np.zeros((count, 2), dtype=bool)
    for excluded in solution.excluded if count else []:
        is_beaten[excluded.j, int(excluded.is_above)] = not excluded.is_out_of_range
    return is_beaten


def _diagnosis(context: Context) -> Diagnosis:
    """Return the problem's own, with what the errors add to it."""
    rule = context.rule
    figures, notes = context.problem.diagnose(context.solution, rule)
    if rule.survey:
        figures = figures | {"design_df": rule.survey.degrees}
    if rule.is_serial:
        why = f"Intervals allow for {rule.why_serial}."
        notes = Finding("serial_order", why), *notes
    return Diagnosis(figures, notes)


def infer(
    context: Context,
    method: Method | None,
    setup: Setup,
    rivals: Iterable[Fit],
    wrappers: Unwrapped,
) -> tuple[InferenceResults, Floats | None]:
    """Run the method. Return the results, and the draws if there are any.

    `rivals` are the fits on the other threshold variables.
    """
    problem, solution, level = context.problem, context.solution, context.level
    fit, parts = Fit(setup, problem, solution), _parts(context)
    contexts = parts or [context]
    result = _run_parts(parts, method) if parts else _run(context, method)
    sets, reaches = list(result.threshold_sets), _reaches(context, parts)
    pieces = [each.pieces(level) for each in sets]
    searched, is_sets_alone = enclose(pieces), result.distribution is None
    if is_sets_alone:
        result = _with_distribution(context, result)
    distribution = result.distribution
    assert distribution is not None and result.errors is not None

    chosen = ["the number of thresholds"] * setup.rules.by_bic
    if tuned := wrappers.tuned():
        chosen.append(f"the tuned parameters ({tuned})")
    variables = [VariableSet(*problem.variable, pooled(pieces))] if pieces else []
    if parts:
        variables = _by_variable(parts, pieces)
    elif context.has_estimated_thresholds and context.n_variables > 1:
        has_union = is_sets_alone and result.union_level is not None
        joins_rivals = has_union and context.corrections.selection
        others, distribution = rival_sets(
            context, sets, rivals, distribution, joins_rivals
        )
        variables += others
        if not joins_rivals:
            chosen.insert(0, "the threshold variable")

    is_estimated = context.has_estimated_thresholds
    labels = Labels(
        title=_title(problem, bool(pieces)),
        response=wrappers.response_name(setup.data.y_name),
        variable=problem.variable.name,
        method=result.description if is_estimated else "given, not estimated",
        errors=result.errors,
        union_level=result.union_level,
        chosen=tuple(chosen),
        has_steps=bool(wrappers.steps),
        has_transformed_target=bool(wrappers.targets),
    )
    free, layout = np.ones(len(solution.names), dtype=bool), solution.layout
    free[problem.derived(solution)] = False
    own = zip(contexts, np.split(searched, len(contexts)), strict=True)
    gap_ends = [each.problem.sample.q[each.solution.edges[1:-1]] for each in contexts]
    figures, notes = _diagnosis(context)
    results = InferenceResults(
        level=level,
        axis=problem.variable.axis,
        names=solution.names,
        free=free,
        terms=[term.name for term in layout.terms],
        columns=[term.column for term in layout.terms],
        slots=layout.slots[:, :-1].copy(),
        index_columns=problem.index_columns if pieces else (),
        threshold_sets=sets,
        pieces=pieces,
        observed=np.concatenate([_observed(each.problem, ends) for each, ends in own]),
        gap_ends=np.concatenate(gap_ends),
        distribution=distribution,
        diagnostics=figures | result.diagnostics,
        kinds=problem.kinds(solution),
        notes=[*notes, *result.notes, *[_LIBERAL] * result.is_liberal],
        labels=labels,
        reach=reaches,
        is_beaten=_beaten(solution, len(pieces)),
        open_pvalues=result.open_pvalues,
        variables=tuple(variables),
        places=tuple(part.problem.variable[1:] for part in parts),
        transition=problem.transition,
        equations=tuple(term.equation for term in layout.terms if term.equation),
        trend=trend_of(fit),
        in_one_cluster=in_one_cluster(problem, solution, context.rule),
    )
    jumps = tuple(
        jump_at(fit, j, parts[j].problem if parts else problem, bounds)
        for j, bounds in enumerate(results.bounds)
    )
    results = replace(results, jumps=jumps)
    return results, None if result.draws is None else result.draws[:, free]
