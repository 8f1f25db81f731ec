"""Newton's method for a convex deviance, whose optimum may lie at infinity."""

from collections.abc import Callable

import numpy as np

from ..._types import Floats
from .family import Fitted

Slopes = Callable[[], tuple[Floats, Floats]]
# The deviance at a linear predictor, and a function for its score and information there.
Evaluate = Callable[[Floats], tuple[float, Slopes]]

_MOST_STEPS = 100
_RIDGE = 1e-13
_SETTLED = 1e-11
_ADRIFT = 0.3  # a step this long that gains nothing leads to infinity


def newton(columns: Floats, evaluate: Evaluate, start: Floats, unit: float) -> Fitted:
    """Descend from `start`, and stop on the loss in `unit`s: coefficients may never settle."""
    coefficients, linear = start, columns @ start
    deviance, slopes = evaluate(linear)
    for _ in range(_MOST_STEPS):
        score, information = slopes()
        size = information.diagonal().max(initial=1e-100)
        step = np.linalg.solve(information + _RIDGE * size * np.eye(len(score)), score)
        move, gain = columns @ step, float(score @ step)
        longest = max(move.max(), -move.min())
        drift = step if longest > _ADRIFT else None
        # The error of a last step is within its gain times its largest move.
        is_settled = longest < 1e-4 and gain * longest < _SETTLED * unit
        least = (1e-15 if drift is None else 1e-12) * unit * len(linear)
        if is_settled or gain <= least:
            if drift is not None:
                return Fitted(coefficients, linear, deviance, drift)
            return Fitted(coefficients + step, linear + move, deviance - gain)
        share = (
            1.0 if longest < 10 else min(1.0, max(10.0, np.abs(linear).max()) / longest)
        )
        while not (trial := evaluate(linear + share * move))[0] < deviance:
            share /= 2
            if share * longest < 1e-6:  # the gain is below the deviance's rounding
                return Fitted(coefficients, linear, deviance, drift)
        (deviance, slopes), linear = trial, linear + share * move
        coefficients = coefficients + share * step
    return Fitted(coefficients, linear, deviance, step)


def descend(
    columns: Floats,
    evaluate: Evaluate,
    start: Floats | None,
    flat: Callable[[], Floats],
    unit: float = 1.0,
) -> Fitted:
    """Descend from `start` if that finds an optimum, and otherwise from the `flat` fit."""
    if start is not None:
        fit = newton(columns, evaluate, start, unit)
        # A start far out, as after separation, can stall where all weights vanish.
        if fit.drift is None:
            return fit
    return newton(columns, evaluate, flat(), unit)
