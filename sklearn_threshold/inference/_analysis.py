"""From a fit and a method to everything that a confidence set keeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import check_integer, warn
from .._core.axis import Axis
from .._core.covariance import COV_TYPES, CovarianceRule, check_covariance
from .._core.problem import Problem
from .._core.results import Estimates
from .._stored import stored
from .._types import Bools, Floats, Ints
from ..estimators._setup import Setup
from ..exceptions import UnreliableInferenceWarning
from ._coarse_grid import allow_for_grid, skipped_values
from ._evidence import Evidence, Known, Trace
from ._method import Context, Method, Outcome
from ._posterior import posterior_spread
from ._spread import NormalUnion, Spread


@stored("Analysis", was="inference._analysis")
@dataclass(frozen=True, eq=False)
class Analysis:
    """All that a confidence set keeps.

    `slots` gives each regime's parameter for each of `terms`, or -1; `columns` gives
    each term's position in X. `free` marks the parameters that no others determine.
    """

    level: float
    axis: Axis
    names: list[str]
    free: Bools
    terms: list[str]
    columns: list[int]
    slots: Ints
    index_columns: tuple[int, ...]
    evidence: list[Evidence]
    pieces: list[Floats]
    observed: Floats
    gap_ends: Floats
    spread: Spread
    diagnostics: dict[str, Any]
    labels: dict[str, str]

    @property
    def thresholds(self) -> Floats:
        """The estimates, as floats."""
        return self.spread.centre.values[0, len(self.names) - len(self.evidence) :]

    @property
    def bounds(self) -> Floats:
        """The smallest interval around each set."""
        return enclose(self.pieces)

    @property
    def truncated(self) -> Bools:
        """Whether each set reaches either end of its search range."""
        flags = [
            (False, False)
            if isinstance(each, Known)
            else each.trace.is_truncated(*ends)
            for each, ends in zip(self.evidence, self.bounds, strict=True)
        ]
        return np.array(flags, dtype=bool).reshape(-1, 2)

    def check_threshold(self, threshold: Any) -> int:
        """Return `threshold` if it is the number of one of the thresholds."""
        if not self.evidence:
            raise ValueError("The fitted model has no threshold.")
        return check_integer("threshold", threshold, 0, len(self.evidence) - 1)


def enclose(sets: list[Floats]) -> Floats:
    """Return the first and last bound of each set."""
    return np.array([(each[0, 0], each[-1, 1]) for each in sets]).reshape(-1, 2)


def covariance_rule(
    setup: Setup,
    problem: Problem,
    cov_type: Any,
    groups: Any,
    max_lags: Any = None,
    allowed: tuple[str, ...] = COV_TYPES,
) -> CovarianceRule:
    """Check `cov_type` and the groups against a problem."""
    clusters = None if groups is None else setup.data.clusters(groups)
    n_rows, default = len(problem.sample), problem.default_clusters
    return check_covariance(cov_type, n_rows, clusters, default, max_lags, allowed)


class NothingToTest(ValueError):
    """The data leave no room, or no residuals, for one more threshold."""


def refuse_exact_fit(is_exact: bool) -> None:
    """Refuse a response that the model without a threshold leaves nothing of."""
    if is_exact:
        raise NothingToTest(
            "y is constant, or an exact linear function of the regressors, so there is "
            "no threshold to infer. Check that y is not among the columns of X."
        )


def _warn_if_threshold_is_a_date(context: Context) -> None:
    """Neighbours in q then share their errors, which the robust set takes as independent."""
    order = context.problem.sample.order
    if context.rule.kind != "hac":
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
    bounds, spread = enclose(pieces), outcome.spread
    labels = labels | {
        "title": problem.title + ("" if pieces else ", with no threshold"),
        "method": outcome.description,
        "errors": outcome.description,
    }
    if not context.has_estimated_thresholds:
        labels["method"], bonferroni = "given, not estimated", None
    if outcome.is_liberal:
        labels["caution"] = (
            "In simulation this method often covers less than its level; the default does better."
        )
    if spread is None and "posterior" in problem.operations:
        spread, labels["errors"] = posterior_spread(context), "posterior"
    elif spread is None:
        spread = _normal_union(context, outcome.evidence, bounds, bonferroni)
        labels["errors"] = context.rule.describe()
        if bonferroni is not None:
            labels["union"] = f"{100 * bonferroni:g}%"
    free = np.ones(len(solution.names), dtype=bool)
    free[problem.derived(solution)] = False
    q, layout = problem.sample.q, solution.layout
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
        observed=_observed(problem, bounds),
        gap_ends=q[solution.edges[1:-1]],
        spread=spread,
        diagnostics=problem.diagnostics(solution, context.rule) | outcome.diagnostics,
        labels=labels,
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
        if problem.rules.has_grid and problem.law != "normal":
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
