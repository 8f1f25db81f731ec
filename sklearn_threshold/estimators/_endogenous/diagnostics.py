"""The figures by which a reader judges the instruments."""

from typing import Any

import numpy as np
from scipy import special

from ..._checks import warn
from ..._core.covariance import CovarianceRule
from ..._core.results import Solution
from ...exceptions import WeakInstrumentWarning
from .first_stage import FirstStage
from .system import System

_WEAK = 10.0


def chi_square(name: str, statistic: float, freedom: int) -> dict[str, Any]:
    """Return a statistic and its p-value, or nothing if there is nothing to test."""
    if freedom <= 0:
        return {}
    return {
        name: statistic,
        f"{name}_pvalue": float(special.chdtrc(freedom, statistic)),
    }


def instrument_strength(
    system: System, first: FirstStage, solution: Solution, rule: CovarianceRule
) -> dict[str, Any]:
    """Return the first-stage F by regime, and warn where the instruments are weak."""
    by_regime = np.array([first.strength(rows, rule) for rows in solution.regimes]).T
    names = [term.name for term in system.endogenous]
    figures: dict[str, Any] = {
        "first_stage_f": dict(zip(names, by_regime, strict=True))
    }
    weakest = by_regime.min(axis=1)
    if system.endogenous[0].column == system.position:
        # The threshold variable's own first stage is over all rows.
        weakest[0] = first.strength(slice(0, len(system.y)), rule)[0]
        figures["threshold_variable_f"] = float(weakest[0])
    weak = [name for name, value in zip(names, weakest, strict=True) if value < _WEAK]
    if weak:
        figures["weak_instruments_for"] = weak
        warn(
            f"The instruments {[term.name for term in system.instruments]} are weak for "
            f"{weak}: the first-stage F is as low as {weakest.min():.3g}, and should be at "
            f"least {_WEAK:g}. Estimates are biased and intervals unreliable.",
            WeakInstrumentWarning,
        )
    return figures
