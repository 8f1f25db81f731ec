"""The tests and counts by which a reader judges a dynamic panel's instruments."""

from typing import Any

import numpy as np
from scipy import special

from ..._calibration import (
    AR2_WARNING_LEVEL,
    GMM_NOTE_LEVEL,
    IDENTIFICATION_LEVEL,
    INSTRUMENT_BIAS,
    J_WARNING_LEVEL,
)
from ..._core.linalg.covariance import CovarianceRule, group_sums, weighted_sums
from ..._core.results import Diagnosis, Solution
from ..._findings import Finding, warn
from .._endogenous.diagnostics import ALLOWED_FOR, hansens_j
from .history import find
from .instruments import DynamicSetup, Recipe
from .overfit import own_fits
from .problem import MomentProblem

_ACROSS_GAPS = (
    "transformation='difference' skips gaps in time, but a time effect or a regressor is "
    "known only from its change across one, as when every entity lacks a period. It is held "
    "at zero, which spoils the effects, intercepts and predictions. Use 'orthogonal'."
)
_STATIC = (
    "and nothing is predetermined, as with xthenreg's option static. Without that option "
    "Stata adds the lag of y: make it with add_lags, and list it under regressors and "
    "predetermined."
)
_UNTESTED = (
    "No entity has errors' differences two periods apart, so the AR(2) test cannot check "
    "the instruments. With one lag of y it needs five periods in a row."
)


def n_needed(problem: MomentProblem, recipe: Recipe, n_thresholds: int) -> int:
    """Count the parameters that the instruments must identify."""
    added = problem.n_parameters(n_thresholds) - problem.n_parameters(0)
    is_known = n_thresholds and problem.rules.is_known
    return problem.ranks(recipe.transformation)[1] + added - is_known


def check_instruments(
    problem: MomentProblem, recipe: Recipe, n_thresholds: int, n_steps: int = 1
) -> None:
    """Refuse too few instruments. Warn of too many, and of ones that cannot place a threshold."""
    count, n_entities = problem.instruments.shape[1], problem.entities.max() + 1
    is_searched = n_thresholds and not problem.rules.is_known
    within, rank = problem.ranks(recipe.transformation)
    needed = n_needed(problem, recipe, n_thresholds)
    if not (needed or count):
        raise ValueError(
            "No regressor changes within an entity, so with n_thresholds=0 there is nothing "
            "to estimate. Name one that does under regressors."
        )
    if count < needed:
        more = "instrument_lags" + " or n_knots" * bool(n_thresholds)
        more += ", collapse=False" * recipe.collapses
        raise ValueError(
            f"The model has {needed} parameters, but its {problem.history.longest_lag + 1} "
            f"periods give only {count} instrument(s). Use more periods, "
            f"{'conventions=None' if recipe.is_xthenreg else f'more {more}'}, outside "
            "instruments, or fewer regressors."
        )
    # The second weight's rank is at most the number of entities, less one if it is centred.
    if n_steps == 2 and n_entities - recipe.is_xthenreg < needed:
        given = "conventions='xthenreg'" if recipe.is_xthenreg else "n_steps=2"
        raise ValueError(
            f"{given} takes its weight from the entities, and {n_entities} are too few for "
            f"{needed} parameters. Leave it out, or use fewer regressors."
        )
    if rank < within:
        warn("effect_across_gap", _ACROSS_GAPS)
    if count >= n_entities:
        fewer = "collapse=True, " * (not recipe.collapses) + "fewer instrument_lags"
        fewer += " or n_knots, or more common regressors" * bool(recipe.n_knots)
        warn(
            "many_instruments",
            f"There are {count} instruments for {n_entities} entities. So many pull the "
            "estimates toward those of fixed effects, and spoil the errors and tests. Use "
            f"{'conventions=None, or fewer periods' if recipe.is_xthenreg else fewer}.",
        )
    if is_searched and recipe.collapses and not recipe.n_knots:
        warn(
            "weak_instruments",
            "collapse=True with n_knots=0 leaves only linear lags, which say little of where "
            "a threshold lies. Use n_knots=5, or collapse=False.",
        )


def serial_tests(problem: MomentProblem, solution: Solution) -> dict[str, Any]:
    """Return Arellano and Bond's (1991) tests on the differenced residuals, if they exist."""
    problem, sample = problem.at_known(solution), problem.sample
    if problem.weighted_ssr(solution.residuals) <= problem.one_step.resolution:
        return {}
    differences, dates = problem.history.equations("difference", sample.order)
    plain = problem.instrumented(solution)
    full = plain if problem.weight is None else problem.influence(solution)
    columns = problem.regressors(solution)
    changes, entities = differences @ solution.residuals, problem.entities
    owners = entities[differences.indices[::2]]
    figures = {}
    for order in (1, 2) if len(dates) else ():
        earlier = np.append(changes, 0.0)[find(dates, dates - order)]
        sums = np.bincount(owners, earlier * changes, entities.max() + 1)
        slope = (differences.T @ earlier / sample.roots) @ columns
        own, error = (
            group_sums(residuals * (gradients @ (slope @ each.bread)), entities)
            for each in (plain, full)
            for gradients, residuals in each.scores
        )
        variance = sums @ sums - 2 * own @ sums + error @ error
        if variance > 0:
            figures[f"ar{order}"] = z = float(sums.sum() / np.sqrt(variance))
            figures[f"ar{order}_pvalue"] = float(2 * special.ndtr(-abs(z)))
    return figures


def serial_advice(setup: DynamicSetup, is_xthenreg: bool) -> str:
    """Say what a rejection of AR(2) means, if anything."""
    if not any(setup.first_lags.values()):
        return _STATIC * is_xthenreg
    effects = "" if setup.has_time_effects else ", or use time_effects=True"
    return (
        "so the errors look serially correlated, which makes the nearest lags invalid "
        f"instruments. Add another lag of y{effects}. A lagged y under endogenous allows "
        "for errors that are correlated one period apart, though the test still rejects."
    )


def warn_if_serial(
    problem: MomentProblem, solution: Solution, setup: DynamicSetup, is_xthenreg: bool
) -> None:
    """Warn if AR(2) rejects plainly, or cannot be tested."""
    advice = serial_advice(setup, is_xthenreg)
    if not advice:
        return
    tests = serial_tests(problem, solution)
    if tests.get("ar2_pvalue", 1.0) < AR2_WARNING_LEVEL:
        symptom = f"The AR(2) test rejects (p = {tests['ar2_pvalue']:.2g})"
        warn("serial_errors", f"{symptom}, {advice}")
    dates = problem.history.equations("difference").dates
    has_lags = any(setup.first_lags.values())
    if has_lags and (not len(dates) or (find(dates, dates - 2) < 0).all()):
        warn("ar2_untested", _UNTESTED)


def overfit(problem: MomentProblem, solution: Solution) -> tuple[str, float]:
    """Return the slope that the instruments bias most, and by how many standard errors.

    The bias is what each entity's own errors add to the moments of its own fits.
    """
    known = problem.at_known(solution).one_step
    fit = known.solve(solution.thresholds)
    if known.weighted_ssr(fit.residuals) <= known.resolution:
        return "", 0.0
    influence, entities = known.instrumented(fit), known.entities
    (fitted, residuals), to_raw = influence.scores[0], influence.basis @ influence.bread
    columns = known.regressors(fit)
    own = own_fits(known.instruments, influence, entities, residuals[:, None])[:, 0]
    errors = np.linalg.norm(
        weighted_sums(fitted, entities, residuals) @ to_raw.T, axis=0
    )
    is_slope = [t.column >= 0 for t in fit.layout.terms]
    slots = np.flatnonzero(fit.layout.by_coefficient(np.array([*is_slope, 0.0])))
    ratios = np.abs(to_raw @ (own @ columns))[slots] / np.maximum(errors[slots], 1e-300)
    if not len(slots):
        return "", 0.0
    return fit.names[slots[ratios.argmax()]], float(ratios.max())


def diagnose(
    problem: MomentProblem,
    solution: Solution,
    rule: CovarianceRule,
    notes: tuple[Finding, ...],
    if_serial: str,
) -> Diagnosis:
    """Return Hansen's J from two steps at the threshold, the serial tests and the counts."""
    known = problem.at_known(solution).one_step
    thresholds = solution.thresholds
    second = known.reweighted(known.solve(thresholds))
    n_instruments = problem.instruments.shape[1]
    n_entities = int(problem.entities.max()) + 1
    n_free = (
        np.count_nonzero(solution.regression.bread.diagonal()) - problem.has_intercept
    )
    freedom = n_instruments - n_free - len(thresholds) * (not problem.rules.is_known)
    figures: dict[str, Any] = {"n_entities": n_entities, "n_instruments": n_instruments}
    if n_instruments >= n_entities:
        message = (
            "There are too many instruments for Hansen's J, or for reliable errors."
        )
        notes += (Finding("many_instruments", message),)
    elif second.weight is not None:
        figures |= hansens_j(second.solve(thresholds).criterion, freedom)
    figures |= serial_tests(problem, solution)
    rejects = f"rejects at {GMM_NOTE_LEVEL:.0%}"
    if J_WARNING_LEVEL <= figures.get("j_statistic_pvalue", 1.0) < GMM_NOTE_LEVEL:
        message = (
            f"Hansen's J {rejects}: an instrument may be invalid, or the model wrong."
        )
        notes += (Finding("overidentification", message),)
    if if_serial and figures.get("ar2_pvalue", 1.0) < GMM_NOTE_LEVEL:
        notes += (Finding("serial_errors", f"The AR(2) test {rejects}, {if_serial}"),)
    statistic, freedom = problem.strength(solution, rule).first_stage()
    figures["joint_first_stage_f"] = statistic / freedom
    if (needed := special.chdtri(freedom, IDENTIFICATION_LEVEL)) < statistic:
        return Diagnosis(figures, notes + _bias_notes(problem, solution))
    warn(
        "weak_instruments",
        "The instruments may not identify every slope: the joint first-stage F is "
        f"{statistic / freedom:.2g}, and should be at least {needed / freedom:.2g}. "
        f"{ALLOWED_FOR} A column's lags say little of it unless it persists: add outside "
        "instruments, and list it under common.",
    )
    return Diagnosis(figures, notes)


def _bias_notes(problem: MomentProblem, solution: Solution) -> tuple[Finding, ...]:
    name, ratio = overfit(problem, solution)
    if ratio < INSTRUMENT_BIAS:
        return ()
    bias = f"Weak instruments bias {name} by about {ratio:.1f} standard errors."
    if len(solution.thresholds) and not problem.rules.is_known:
        message = f"{bias} The default intervals allow for that; plain p-values do not."
        return (Finding("weak_instruments", message),)
    remedy = "Keep to the nearest lags, collapsed, or add outside instruments."
    warn("weak_instruments", f"{bias} {remedy}")
    return ()
