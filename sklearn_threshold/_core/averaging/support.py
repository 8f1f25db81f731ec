"""Whether a fit's regimes hold enough to be predicted by their own coefficients."""

from collections.abc import Callable

import numpy as np

from ..._calibration import SUPPORT_ROWS
from ..likelihood.problem import LikelihoodProblem, as_likelihood
from ..linear import LinearProblem
from ..results import Solution


def is_well_supported(
    problem: LinearProblem, solution: Solution, follows_q: Callable[[int], bool]
) -> bool:
    """Tell whether each regime has enough rows, and its columns vary enough in them.

    A column that `follows_q` is narrow in any regime, but so are the regime's new rows.
    """
    rows: list[float] = [
        problem.sample.count(r.start, r.stop) for r in solution.regimes
    ]
    if isinstance(problem, LikelihoodProblem):
        if as_likelihood(solution).separated.any():
            return False
        # A row counts in full at even odds, and for less where its outcome is all but sure.
        information = as_likelihood(solution).working.information
        rows = (4 * np.add.reduceat(information, solution.edges[:-1])).tolist()
    elif solution.criterion <= problem.resolution:
        return True
    n_switching = problem.n_regime_params(len(solution.thresholds))[0]
    if min(rows) < SUPPORT_ROWS * n_switching:
        return False
    if problem.is_continuous:
        return True
    layout, least_share = solution.layout, SUPPORT_ROWS / problem.n_rows
    variances = solution.regression.bread.diagonal()[layout.slots[:, :n_switching]]
    for term, own in zip(layout.terms, variances.T.tolist(), strict=False):
        # A regime must tell as much of each slope as so many typical rows do.
        precisions = [1 / each if each else 0.0 for each in own]
        is_narrow = min(precisions) < least_share * sum(precisions)
        if is_narrow and term.column >= 0 and not follows_q(term.column):
            return False
    return True
