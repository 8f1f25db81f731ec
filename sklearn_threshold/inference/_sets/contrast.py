"""Estimates and tests of linear combinations of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._checks import is_number
from ..._core.columns.names import suggest
from ..._stored import stored
from ..._types import Floats
from .analysis import Analysis
from .combinations import LinearCombinations


@stored("Contrast", was="inference._contrast")
@dataclass(frozen=True, eq=False)
class Contrast:
    """A linear combination of parameters.

    Attributes
    ----------
    estimate : float
        Its value.
    se : float
        Its standard error.
    bounds : ndarray of shape (2,)
        Its interval, made as those of the coefficients are.
    pvalue : float
        For the hypothesis that it is zero; it agrees with `bounds`.
    plain_pvalue : float
        The same without the union over the threshold's set that `bonferroni` asks for.
        NaN in a contrast that the first release stored.
    """

    estimate: float
    se: float
    bounds: Floats
    pvalue: float
    plain_pvalue: float = np.nan


def estimate_contrast(analysis: Analysis, weights: Mapping[str, float]) -> Contrast:
    """Check the weights, and evaluate their combination."""
    names, spread = analysis.names, analysis.spread
    if not (isinstance(weights, Mapping) and any(weights.values())):
        raise ValueError(
            f"weights must map parameter names to numbers, not all zero; "
            f"got {weights!r}."
        )
    vector = np.zeros((1, len(names)))
    for name, weight in weights.items():
        if name not in names:
            raise ValueError(
                f"There is no parameter {name!r}. {suggest(str(name), names)}"
            )
        if names.count(name) > 1:
            raise ValueError(f"Two parameters are named {name!r}. Rename the column.")
        if not (is_number(weight) and np.isfinite(weight)):
            raise ValueError(f"The weight of {name!r} is no number: {weight!r}.")
        if weight and not spread.centre.defined[0, names.index(name)]:
            raise ValueError(
                f"{name!r} has no standard error: it is not identified, or it is "
                "the threshold of a jump, for which there is threshold_pvalue."
            )
        vector[0, names.index(name)] = weight
    combination = LinearCombinations(vector)
    return Contrast(
        float(combination.values(spread.centre)[0, 0]),
        float(combination.errors(spread.centre)[0, 0]),
        spread.bounds(combination, analysis.level)[0],
        float(spread.pvalues(combination, analysis.level)[0]),
        float(spread.plain.pvalues(combination, analysis.level)[0]),
    )
