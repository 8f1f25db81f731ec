"""Estimates and tests of one function of the parameters."""

from dataclasses import dataclass

import numpy as np

from ..._checks import check_between
from ..._stored import stored
from ..._types import Floats
from .jump import JumpAt
from .quantities import Restrictions, Weights, read_quantity
from .results import InferenceResults


@stored("Contrast")
@dataclass(frozen=True, eq=False)
class Contrast:
    """A linear combination of parameters, or a function of them.

    Attributes
    ----------
    estimate : float
        Its value.
    se : float
        Its standard error; for a function, by the delta method.
    bounds : ndarray of shape (2,)
        Its interval, made as those of the coefficients are.
    pvalue : float
        For the hypothesis that it equals `value`; it agrees with `bounds`. NaN for the
        jump at an estimated threshold.
    plain_pvalue : float
        The same with the threshold taken as known.
        NaN in a contrast that the first release stored.
    value : float
        The value that was tested.
    """

    estimate: float
    se: float
    bounds: Floats
    pvalue: float
    plain_pvalue: float = np.nan
    value: float = 0.0


def estimate_contrast(
    results: InferenceResults, weights: Weights, value: float
) -> Contrast:
    """Estimate one quantity, and test that it equals `value`."""
    check_between("value", value, -np.inf)
    quantity = read_quantity(results, weights)
    estimate, se, *bounds, pvalue, plain = results.figures(quantity)[0].tolist()
    if value:
        excess = Restrictions([quantity], np.array([value], dtype=np.float64))
        *_, pvalue, plain = results.figures(excess)[0].tolist()
    return Contrast(estimate, se, np.array(bounds), pvalue, plain, float(value))


def estimate_jump(results: InferenceResults, j: int, jump: JumpAt) -> Contrast:
    """Estimate a jump. A search finds one in a straight line too, so only a known one is tested."""
    estimate, se, *bounds, pvalue, plain = results.figures(jump)[0].tolist()
    if not results.is_given(j):
        pvalue = plain = np.nan
    if np.isnan(estimate) or np.isin(jump.changes, results.in_one_cluster).any():
        se = plain = np.nan
    return Contrast(estimate, se, np.array(bounds), pvalue, plain)
