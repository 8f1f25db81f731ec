"""Counts, successes and amounts, checked against the family that they are said to have."""

from typing import Any

import numpy as np

from ..._core.likelihood.glm import GLM, Binomial, Tweedie
from ..._core.likelihood.negative_binomial import NegativeBinomial
from ..._types import Bools, Floats

_POWERS = {"poisson": 1.0, "negative_binomial": 1.0, "gamma": 2.0}
SUCCESSES = (
    "family='binomial' takes the number of successes as y, and exposure names the column "
    "of X that holds the number of trials."
)


def refuse_rows(is_bad: Bools, values: Floats, what: str, rule: str) -> None:
    """Refuse the `values` that break a rule."""
    if is_bad.any():
        raise ValueError(
            f"{what} is {values[is_bad][0]:g} in {is_bad.sum()} row(s), but {rule}"
        )


def _binomial(y: Floats, trials: Floats, weights: Floats, is_whole: bool) -> Binomial:
    rule = "successes cannot exceed the trials. Name the trials' column under exposure."
    refuse_rows(y > trials, y, "y", rule)
    if y.max() <= 1 < trials.max() and (y % 1).any():
        raise ValueError(
            f"y looks like shares: it has fractions and never exceeds 1, though the "
            f"trials reach {trials.max():g}. But {SUCCESSES} Multiply y by it."
        )
    is_binary = bool((trials == 1).all() and np.isin(y, (0, 1)).all())
    return Binomial(y / trials, weights * trials, is_binary, has_whole_counts=is_whole)


def as_family(
    estimator: Any, y: Floats, exposure: Floats, weights: Floats, theta: float | None
) -> GLM:
    """Check the outcomes against the estimator's family, and return them as one."""
    rule = "it must be positive. Drop those rows."
    refuse_rows(exposure <= 0, exposure, "exposure", rule)
    rule = f"family={estimator.family!r} takes no negative value. Is it a code?"
    refuse_rows(y < 0, y, "y", rule)
    is_whole = bool((np.abs(y - y.round()) <= 1e-9 * y).all())
    if estimator.family == "binomial":
        return _binomial(y, exposure, weights, is_whole)
    if theta is not None:
        return NegativeBinomial(y, weights, 1.0, np.log(exposure), float(theta))
    power = float(_POWERS.get(estimator.family, estimator.power))
    if power == 2:
        refuse_rows(
            y == 0, y, "y", "a Gamma outcome is positive. Use family='tweedie'."
        )
    are_counts = is_whole and power == 1
    return Tweedie(y, weights, power, np.log(exposure), has_whole_counts=are_counts)
