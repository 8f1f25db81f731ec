"""The search for thresholds, for any problem that can sweep one of them."""

from typing import TYPE_CHECKING

import numpy as np

from .._types import Floats
from .results import Curve

if TYPE_CHECKING:
    from .problem import Problem

_NONE = np.empty(0)


def search(problem: "Problem") -> tuple[Floats, Curve | None]:
    """Return the best thresholds, and the curve if there is just one."""
    if problem.rules.n_thresholds == 0 or len(problem.sample) <= problem.n_parameters(
        1
    ):
        return _NONE, None
    curve = problem.sweep(_NONE, 0)
    value, least = first_minimum(curve, problem.resolution)
    return (np.array([value]), curve) if least < np.inf else (_NONE, None)


def first_minimum(curve: Curve, resolution: float) -> tuple[float, float]:
    """Return the first best split and its criterion, which is inf if there is none."""
    if not len(curve.criterion):
        return np.nan, np.inf
    best = int(curve.criterion.argmin())
    least = float(curve.criterion[best])
    first = (curve.criterion[: best + 1] <= least + resolution).argmax()
    return float(curve.splits.values[first]), least
