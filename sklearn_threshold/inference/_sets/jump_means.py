"""What a set keeps of the data, to give the jump at each threshold."""

from functools import partial

import numpy as np

from ..._core.columns.layout import AUXILIARY
from ..._core.linear import LinearProblem
from ..._core.problem import Problem
from ..._types import Floats, Ints
from ...estimators._shared.setup import Fit, Setup
from .jump import JumpAt


def _means(setup: Setup, problem: Problem, positions: list[int]) -> Floats:
    """Return the weighted means of some columns of X, and one for the intercept."""
    if problem.sample.has_rows:
        block, weights = setup.block, setup.data.weights
        mean = partial(np.average, weights=weights)
        return np.array([mean(block.column(p)) if p >= 0 else 1.0 for p in positions])
    assert isinstance(problem, LinearProblem)
    design = problem.design
    working = np.average(design.rows, axis=0, weights=problem.sample.weights)
    means = np.linalg.solve(design.transform.T, working)
    columns = [t.column for t in design.terms]
    return np.asarray(means[list(map(columns.index, positions))], dtype=np.float64)


def _changes(fit: Fit, j: int, own: Problem) -> tuple[list[int], Ints]:
    """Return the columns whose coefficients change, and their parameters below and above."""
    layout = fit.solution.layout
    # An additive model's parameters are the changes themselves.
    if own is not fit.problem:
        terms = [term for term in own.layout(1).terms if not term.common]
        names = (f"jump[{j}]" + f":{t.name}" * (t.column >= 0) for t in terms)
        above = list(map(layout.names.index, names))
        return [term.column for term in terms], np.array([[-1] * len(above), above])
    slots = layout.slots[j : j + 2, :-1]
    columns = np.array([term.column for term in layout.terms])
    is_changed = (slots[0] != slots[1]) & (columns != AUXILIARY)
    return columns[is_changed].tolist(), slots[:, is_changed]


def jump_at(fit: Fit, j: int, own: Problem, bounds: Floats) -> JumpAt | str:
    """Return the jump at the means for threshold `j`, or the reason why there is none.

    Where the thresholds lie in different variables, each has its `own` problem.
    """
    setup, problem, solution = fit
    if problem.transition:
        return (
            "the regimes blend. Use marginal_effects, or predict_band with a reference"
        )
    if solution.layout.terms[0].equation:
        return "a system has one in each equation. Use contrast, or impulse_response"
    if own.is_continuous:
        return "a kink's fit is continuous. Use contrast for its change of slope"
    (columns, changes), index = _changes(fit, j, own), problem.index_columns
    if not columns:
        return "no coefficient of X changes there"
    jump = JumpAt(
        j - len(solution.thresholds),
        own.variable.position,
        columns,
        changes,
        {position: solution.layout.size + i for i, position in enumerate(index)},
        _means(setup, problem, [*columns, *index]),
    )
    around = np.append(bounds, solution.thresholds[j])
    try:
        return jump.following(setup.data.table, setup.block, setup.data.weights, around)
    except ValueError:
        return "a term is undefined for some rows with the threshold variable there"
