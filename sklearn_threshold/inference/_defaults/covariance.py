"""Which covariance a set or a test takes, and what speaks against it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._calibration import FEW_ROWS_OF_COUNTS
from ..._core.columns.clock import Clock, TimeOrder
from ..._core.linalg.cov_type import COV_TYPES, check_covariance, serial_rule
from ..._core.linalg.covariance import CovarianceRule, ErrorOptions, takes_groups
from ..._core.linalg.overdispersion import Overdispersion
from ..._core.linalg.serial import Serial
from ..._core.linalg.survey import read_survey
from ..._core.problem import Problem
from ..._core.regime_names import regime_names
from ..._core.results import Solution
from ..._findings import warn
from ..._types import Ints
from ...estimators._shared.setup import Fit, Setup


def covariance_rule(
    setup: Setup,
    problem: Problem,
    errors: ErrorOptions,
    find_serial: Callable[[], Serial | None],
    *,
    can_be_serial: bool = True,
    allowed: tuple[str, ...] = (*COV_TYPES, "quasi"),
) -> CovarianceRule:
    """Check the caller's options against a problem, and against its residuals.

    "auto" follows what `find_serial` finds, if the caller's method `can_be_serial`.
    """
    if own := problem.own_errors(errors):
        return own
    clock, entities = setup.clock, problem.default_clusters
    if not problem.sample.has_rows:
        find_serial = partial(refuse_serial_partitions, find_serial, errors.cov_type)
    rule = choose_rule(
        errors,
        clock,
        find_serial,
        can_be_serial=can_be_serial,
        entities=entities,
        allowed=allowed,
        default="quasi" if _has_few_counts(setup, problem) else "robust",
    )
    if rule.is_quasi and not problem.has_counts:
        raise ValueError(
            "cov_type='quasi' needs whole counts as y, in a GLMThresholdRegressor with "
            "family='poisson', or 'binomial' with several trials. Give a rate as its count "
            "and exposure, or use cov_type='robust'."
        )
    problem.check_errors(rule)
    if entities is not None and rule.is_serial and not rule.shares_periods:
        warn(
            "time_order",
            "cov_type='hac' on a panel without time takes the rows as one series, so the "
            "errors depend on their order. Set time for Driscoll-Kraay errors, or use the "
            "default cov_type, which clusters by entity.",
        )
    if not rule.has_dependent_rows:
        return rule
    times = clock.times.periods if clock.times else clock.index_periods()
    return replace(rule, entities=entities, times=times)


def refuse_serial_partitions(
    find_serial: Callable[[], Serial | None], cov_type: Any
) -> None:
    """Refuse to guess, since serial errors need the rows."""
    if cov_type == "auto" and (found := find_serial()):
        raise ValueError(
            f"The errors seem dependent: {found}. Inference on a Dask frame cannot allow for "
            "that. Call compute() on X and y, or give cov_type='robust' if the rows are "
            "independent and the model only misses a curve."
        )


def choose_rule(
    errors: ErrorOptions,
    clock: Clock,
    find_serial: Callable[[], Serial | None],
    *,
    can_be_serial: bool = True,
    entities: Ints | None = None,
    allowed: tuple[str, ...] = COV_TYPES,
    default: str = "robust",
) -> CovarianceRule:
    """Return the rule that the options and the residuals call for."""
    cov_type, groups, max_lags, strata = errors
    if strata is not None:
        return _survey_rule(errors, clock)

    def time() -> TimeOrder:
        found = None if clock.times else find_serial()
        return found.order if found else clock.presumed

    ways = clock.data.clusters(groups)
    rule = check_covariance(cov_type, time, ways, entities, max_lags, allowed, default)
    if rule.has_dependent_rows or not (found := find_serial()):
        return rule
    if cov_type == "auto" and can_be_serial:
        kind = default if rule.is_quasi else "hac"
        return replace(serial_rule(found.order), kind=kind, reason=str(found))
    if found.is_plain:
        warn(
            "serial_errors",
            f"The errors seem dependent, or the model misses a curve: {found}. These options "
            "take them as independent, so sets are too narrow and tests reject too often. The "
            "defaults allow for it.",
        )
    return rule


def _survey_rule(errors: ErrorOptions, clock: Clock) -> CovarianceRule:
    if not takes_groups(errors.cov_type) or errors.max_lags is not None:
        raise ValueError(
            "With strata the survey's design gives the errors; got cov_type="
            f"{errors.cov_type!r} and max_lags={errors.max_lags!r}. Leave both out."
        )
    units, survey = read_survey(clock.data, errors.strata, errors.groups or [])
    return CovarianceRule("cluster", units, survey=survey)


def serial_of(fit: Fit) -> Serial | None:
    """Return the order in which a fit's residuals persist, if there is one."""
    setup, problem, solution = fit
    residuals = problem.sample.weigh(solution.residuals)
    n_splits = len(solution.thresholds) * (not problem.rules.is_known)
    return problem.serial(setup.clock, residuals, n_splits)


def _has_few_counts(setup: Setup, problem: Problem) -> bool:
    """Tell whether y holds counts in so few rows that a sandwich may miss their noise."""
    if not problem.has_counts or problem.n_rows >= FEW_ROWS_OF_COUNTS:
        return False
    return bool(setup.data.y.max() > 1 and not np.ptp(problem.sample.weights))


def fitted_rule(
    rule: CovarianceRule, problem: Problem, solution: Solution
) -> CovarianceRule:
    """Give a rule what it takes from the estimate, and holds at other thresholds."""
    if not rule.is_quasi:
        return rule
    has_jumps = not (problem.is_continuous or problem.rules.is_known)
    influence = problem.influence(solution)
    found = Overdispersion.of(
        *influence.scores[0],
        problem.information(solution),
        len(solution.thresholds) * has_jumps,
        influence.effects.leverage if influence.effects else 0.0,
    )
    variances = found.variances[problem.sample.ranks]
    return replace(rule, overdispersion=found._replace(variances=variances))


def in_one_cluster(
    problem: Problem, solution: Solution, rule: CovarianceRule
) -> tuple[int, ...]:
    """Return the coefficients of the regimes that lie within a cluster, and warn of them.

    Their scores add up to zero in that cluster, and so does their sandwich.
    """
    if rule.clusters is None or problem.is_continuous:
        return ()
    clusters, layout, found = rule.clusters[problem.sample.order], solution.layout, []
    for regime, rows in enumerate(solution.regimes):
        if not np.ptp(clusters[rows]):
            own = layout.active[regime][: layout.n_regime_params[regime]]
            found += layout.slots[regime, own].tolist()
            warn(
                "few_clusters",
                f"The regime {regime_names(problem, solution)[regime]} lies within one cluster, "
                "so its coefficients have no standard errors, and it may only show that "
                "cluster's own effect. Give trim a share that spans several clusters.",
            )
    return tuple(found)
