"""Other forms of the same regression on the same rows, each with its BIC."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.columns.layout import INTERCEPT, Term, Terms, in_working_order
from .._core.problem import Problem
from .._core.search.count import bic
from .._core.squares.quadratic_plateau import QuadraticPlateau
from .._types import Floats
from ..estimators._shared.protocol import Specification
from ..estimators._shared.setup import Fit, Setup
from .refits import Refit

# Harrell's knots for a restricted cubic spline of three degrees of freedom.
_KNOTS = (0.05, 0.35, 0.65, 0.95)
_MOST_CELLS = 10_000_000  # beyond these, only the level curves


def _spline(q: Floats) -> list[Floats]:
    """Return q, and the curves of a spline that is straight beyond its outer knots."""
    knots = np.unique(np.quantile(q, _KNOTS))
    if len(knots) < 3:
        return []
    q, knots = ((each - knots[0]) / np.ptp(knots) for each in (q, knots))
    cubes = [
        ((q - k).clip(0) ** 3 - (q - 1).clip(0) ** 3) / (1 - k) for k in knots[:-1]
    ]
    return [q, *(each - cubes[-1] for each in cubes[:-1])]


def _curved(setup: Setup, position: int) -> Setup | None:
    """Let the level, and each slope that switches, follow a spline in q."""
    block, terms = setup.block, setup.roles.terms
    if not (spline := _spline(block.column(position))):
        return None
    columns = spline[position in setup.roles.regressors :]
    switching = [
        t.column
        for t in terms
        if not t.common and t.column not in (INTERCEPT, position)
    ]
    if len(switching) * len(spline) * len(block.values) <= _MOST_CELLS:
        columns += [
            block.column(p) * each for p in switching if p >= 0 for each in spline
        ]
    first = setup.data.table.n_columns
    added = (Term(f"spline[{c}]", first + c, common=True) for c in range(len(columns)))
    wider = replace(setup, block=block.with_columns(np.column_stack(columns), first))
    return wider.with_terms((*terms, *added))


def _as_jump(terms: Terms, level: Term, slope: Term) -> Terms:
    """Return a kink's terms, with the level and q's slope free in each regime."""
    others = (term for term in terms if term.column not in (level.column, slope.column))
    return in_working_order([level, slope, *others])


def form(problem: Problem) -> str:
    """Return a problem's name among the alternatives."""
    if problem.transition:
        return "smooth transition"
    if isinstance(problem, QuadraticPlateau):
        return "quadratic plateau"
    return "kink" if problem.is_continuous else "jump"


def _problems(
    specification: Specification, fit: Fit
) -> Iterator[tuple[str, Problem | None]]:
    setup, own, solution = fit
    position, name, _ = own.variable
    count, shaped = max(len(solution.thresholds), 1), specification.shaped
    as_jump, is_kink = setup, own.is_continuous and not own.transition
    if is_kink:
        level, slope = Term("intercept", INTERCEPT), Term(name, position)
        as_jump = setup.with_terms(_as_jump(setup.roles.terms, level, slope))
    shared = [t._replace(common=True, omitted=frozenset()) for t in setup.roles.terms]

    def with_count(setup: Setup, count: int) -> Setup:
        return replace(setup, rules=setup.rules.exactly(count))

    if (linear := shaped(with_count(as_jump, 0), position, "jump")) is None:
        raise ValueError("BIC does not compare this model with other forms.")
    yield "no threshold", linear
    del linear
    kink = shaped(
        with_count(setup.with_terms(tuple(shared)), count), position, "segmented"
    )
    # Without a kink, q or a regressor is endogenous, and a curve in q is no rival.
    if kink is not None:
        curved = _curved(setup, position)
        if curved is not None:
            terms = as_jump.roles.terms + curved.roles.terms[len(setup.roles.terms) :]
            yield (
                "smooth curve",
                shaped(with_count(curved.with_terms(terms), 0), position, "jump"),
            )
        del curved
    if form(own) not in ("kink", "jump"):
        yield form(own), own
    yield "kink", own if form(own) == "kink" and len(solution.thresholds) else kink
    del kink
    yield "jump", shaped(with_count(as_jump, count), position, "jump")
    if specification.takes_several and not setup.rules.is_known:
        more = with_count(setup, count + 1)
        yield (
            "one more threshold",
            (
                specification.problem(more, position)
                if is_kink
                else shaped(more, position, "jump")
            ),
        )


def alternatives(specification: Specification, fit: Fit) -> list[Refit]:
    """Fit each form that the family has, and that the rows have room for."""
    if not fit.problem.sample.has_rows:
        raise ValueError(
            "The other forms need all rows in memory. Analyse a sample to see them."
        )
    found = []
    for name, problem in _problems(specification, fit):
        if problem is None or problem.n_rows <= problem.n_parameters(0):
            continue
        solution = fit.solution if problem is fit.problem else problem.fit()
        if len(solution.thresholds) or not problem.rules.n_thresholds:
            criterion = bic(problem, solution.optimum)
            found.append(Refit.of(name, problem, solution, criterion))
    return found
