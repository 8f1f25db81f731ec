"""What messages call a regime."""

import numpy as np

from .problem import Problem
from .regimes.membership import Regimes
from .results import Solution


def regime_names(problem: Problem, solution: Solution) -> list[str]:
    """Return the regimes' ranges, in enough digits to repeat the split."""
    (_, name, axis), sample = problem.variable, problem.sample
    name = "index" if problem.index_columns else name
    starts = solution.edges[1:-1]
    cuts = solution.thresholds[: len(starts)]  # an additive model's make no regimes
    nexts = sample.q[np.minimum(starts, len(sample.q) - 1).astype(int)]
    limits = np.minimum(nexts, cuts + sample.deviation / 100)
    return Regimes(cuts).describe(name, list(map(axis.format, cuts, limits)))
