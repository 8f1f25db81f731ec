"""The figures by which a reader judges the instruments."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..._calibration import J_WARNING_LEVEL, WEAK_F, WEAK_F_PER_INSTRUMENT
from ..._core.linalg.covariance import CovarianceRule
from ..._core.results import Solution
from ..._core.search.sample import Sample
from ..._findings import warn
from ..._types import Floats
from .first_stage import FirstStage
from .spline import SplineStage
from .system import System

ALLOWED_FOR = (
    "The estimates are biased, and their standard errors and plain p-values mislead. The "
    "default intervals allow for that; those of a bootstrap, a paper's recipe or "
    "bonferroni=None do not."
)


def chi_square(name: str, statistic: float, freedom: int) -> dict[str, Any]:
    """Return a statistic and its p-value, or nothing if there is nothing to test."""
    if freedom <= 0:
        return {}
    pvalue = float(special.chdtrc(freedom, statistic))
    return {name: statistic, f"{name}_pvalue": pvalue}


def hansens_j(statistic: float, freedom: int) -> dict[str, Any]:
    """Return J and its p-value, and warn if it plainly rejects."""
    figures = chi_square("j_statistic", statistic, freedom)
    if figures.get("j_statistic_pvalue", 1.0) < J_WARNING_LEVEL:
        warn(
            "overidentification",
            f"Hansen's J is {statistic:.4g} on {freedom} degree(s) of freedom (p < "
            f"{J_WARNING_LEVEL:g}), so the instruments disagree: one may be invalid, or the "
            "model wrong. Estimates and intervals may then be far off. Drop an instrument "
            "that acts on y directly, or make it a regressor.",
        )
    return figures


def instrument_strength(
    system: System,
    first: FirstStage,
    solution: Solution,
    rule: CovarianceRule,
    *,
    has_conditional_intervals: bool = False,
) -> dict[str, Any]:
    """Return the first-stage F by regime, and warn where the instruments are weak."""
    by_regime = np.array([first.strength(rows, rule) for rows in solution.regimes]).T
    names = [term.name for term in system.endogenous]
    figures: dict[str, Any] = {}
    figures["first_stage_f"] = dict(zip(names, by_regime, strict=True))
    weakest, parts = by_regime.min(axis=1), solution.regimes
    if system.endogenous[0].column == system.position:
        # The threshold variable's own first stage is over all rows.
        parts = [slice(0, len(system.y))]
        weakest[0] = first.strength(parts[0], rule)[0]
        figures["threshold_variable_f"] = float(weakest[0])
    count = len(system.instruments) - len(system.endogenous) + 1
    needed = max(WEAK_F, WEAK_F_PER_INSTRUMENT * count)
    weak = [name for name, value in zip(names, weakest, strict=True) if value < needed]
    lowest, kind = weakest.min(), "first-stage F"
    if len(names) > 1:
        joint = np.array([first.joint_strength(rows, rule) for rows in parts])
        figures["joint_first_stage_f"] = joint
        if not weak and joint.min() < needed:
            weak, lowest, kind = names, joint.min(), "joint first-stage F"
    if weak:
        effect = "Estimates are biased and intervals unreliable."
        if has_conditional_intervals:
            effect = ALLOWED_FOR
        elif needed > WEAK_F:
            effect += " Keep only the strongest instruments."
        figures["weak_instruments_for"] = weak
        warn(
            "weak_instruments",
            f"The instruments {[term.name for term in system.instruments]} are weak for "
            f"{weak}: the {kind} is as low as {lowest:.3g}, and should be at "
            f"least {needed:g}. {effect}",
        )
    return figures


def curved_in_q(system: System, sample: Sample) -> tuple[list[str], Floats]:
    """Name the endogenous regressors that are not linear in an endogenous q.

    Also return, weighted, what a spline in q adds to each regressor's linear fit.
    """
    own, others = system.endogenous[0], system.endogenous[1:]
    if not others:
        return [], np.empty((len(sample), 0))
    given_q = replace(system, endogenous=others, instruments=(*system.instruments, own))
    spline = SplineStage(FirstStage.of(given_q, sample, with_intercept=True))
    curves = sample.weigh(spline.first.residuals - spline.residuals)
    return spline.plainly_helps(others), curves


def warn_of_curves(names: list[str]) -> None:
    """Warn that the structural estimator's linear first stage does not hold."""
    warn(
        "curved_first_stage",
        f"The endogenous regressors {names} are not linear in the threshold variable, as "
        "the first stage assumes, so the threshold and the slopes can be biased. Use "
        "correction='auto'.",
    )
