"""The power of the test for a threshold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import check_between, is_number
from ..._core.capabilities import Testable
from ..._core.columns.layout import AUXILIARY, Term, Terms
from ..._core.columns.lazy import refuse_partitions
from ..._core.linalg.covariance import CovarianceRule, ErrorOptions, loo_residuals
from ..._core.problem import Problem
from ..._core.runtime.parallel import Resampler
from ..._core.score.moments import MomentNull
from ..._core.score.null_model import NullModel
from ..._core.score.score_null import ScoreNull
from ..._core.score.system_null import ProjectionNull, SystemNull
from ..._core.squares.quadratic_plateau import QuadraticPlateau
from ..._types import Floats, Seed
from ...estimators._shared.no_split import explain_no_split
from ...estimators._shared.protocol import Specification
from ...estimators._shared.setup import Fit, Setup
from .._defaults.covariance import covariance_rule, serial_of
from .._preconditions import as_plain_errors, refuse_two_ways, refuse_untestable
from .._wrappers.prepare import prepare
from .build import ProcessBuilder
from .companions import joint_ranks
from .multiplier import MultiplierTest
from .process import Process
from .results import Hypothesis
from .sequential import check_reachable
from .threshold import specify


def threshold_power(
    estimator: Any,
    X: Any,
    y: Any,
    effect: Any,
    *,
    significance: float = 0.05,
    threshold: Any = None,
    functional: str = "sup",
    cov_type: str = "auto",
    trim: float | str | None = None,
    n_resamples: int = 1999,
    sample_weight: Any = None,
    groups: Any = None,
    strata: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> float:
    """Return the chance that `threshold_test` detects a stated change in the coefficients.

    The change shifts the test's scores, whose maximum is then that of a noncentral
    chi-square process. That process is simulated on these rows. `y` gives only the noise:
    what the best threshold leaves of it.

    Parameters
    ----------
    estimator : estimator
        One with a single threshold in a single variable, or a wrapper of one. The
        likelihood and quantile models are refused.
    X : array-like or data frame of shape (n_samples, n_features)
        The data as `estimator` takes them, in memory.
    y : array-like of shape (n_samples,)
        The response.
    effect : float, array-like or dict
        The coefficients above the threshold less those below. A number changes every
        switching coefficient by that much. An array has one entry for each, in the
        summary's order, with "intercept" first. A dict holds them by name, and the rest
        do not change. A kink has one: the slope of the threshold variable; for a quadratic
        plateau it is the c of c min(q - threshold, 0)^2. Units are
        those of the data that reach the threshold estimator.
    significance : float, default=0.05
        The level of the test.
    threshold : float or date, default=None
        Where the change lies. None takes the threshold variable's median.
    functional, cov_type, trim
        As in `threshold_test`, whose default kind is meant. With serial errors its long-run
        sup-LM is left out.
    n_resamples : int, default=1999
        The number of draws, with the change and without it.
    sample_weight, groups, strata, n_jobs, random_state, verbose
        As in `threshold_test`, but `groups` cluster one way only.

    Returns
    -------
    float
        The power, from 0 to 1.

    References
    ----------
    Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under
    the null hypothesis. Econometrica 64, 413-430. Theorem 1.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdRegressor, threshold_power
    >>> from sklearn_threshold.datasets import make_threshold
    >>> X, y = make_threshold(500, as_frame=True, random_state=0)
    >>> model = ThresholdRegressor(threshold_variable="q", regressors=["x"])
    >>> threshold_power(model, X, y, {"x": 1.0}, random_state=0) > 0.8
    True
    """
    refuse_partitions("threshold_power", X, y, sample_weight, groups)
    check_between("significance", significance, 0, 1)
    resampler = Resampler(n_jobs, random_state, verbose)
    test = MultiplierTest(
        "auto", functional, "rademacher", False, n_resamples, resampler, cov_type
    )
    check_reachable(significance, n_resamples)
    errors = ErrorOptions(cov_type, groups, strata=strata)
    prepared = prepare(estimator, X, y, sample_weight, errors)
    model, last = specify(prepared, trim), prepared.parts.estimator
    setup, problem, fixed = model.setup, _only_problem(model, last), np.empty(0)
    splits = problem.further_splits(fixed)
    if not len(splits.stops):
        raise ValueError(explain_no_split(problem))
    null, alternative = problem.using(Testable).null_model(fixed, splits)
    if isinstance(null, ScoreNull | MomentNull | SystemNull | ProjectionNull):
        raise ValueError(
            "threshold_power needs noise that is added to the fit and changes no regressor, "
            f"and {type(last).__name__} has none. Simulate y with the effect, and count "
            "threshold_test's rejections."
        )
    fit = Fit(setup, problem, problem.fit())
    rule = covariance_rule(setup, problem, prepared.errors, lambda: serial_of(fit))
    refuse_two_ways(rule, "threshold_power")
    change = _change(setup, problem, effect, _place(problem, threshold))
    drift = null.residualize(problem.sample.weigh(change)[:, None])
    noise = _noise(fit, null, rule, alternative.n_tested)

    order, periods = problem.sample.order, setup.clock.presumed.periods
    build = ProcessBuilder(test, rule, problem.sample.ranks, periods)
    # The test would take its variances and critical value from residuals with the change.
    quiet, seen = (
        build.with_sup_f(build(null.with_residuals(each), alternative, order), problem)
        for each in (noise, noise + drift[:, 0])
    )
    with as_plain_errors():
        simulated = test.simulate(enumerate([seen, _shifted(seen, quiet, drift)]), 2)
        results = [
            test.conclude({key: each}, Hypothesis("", ""))
            for key, each in simulated.items()
        ]
    without, with_change = (
        [part.null_distribution for part in each.by_statistic.values() or [each]]
        for each in results
    )
    ranks = joint_ranks(list(np.hstack([without, with_change])), without)
    n_as_small = np.sort(ranks[:n_resamples]).searchsorted(ranks[n_resamples:], "right")
    return float(np.mean((n_as_small + 1) / (n_resamples + 1) <= significance))


def _shifted(seen: Process, quiet: Process, drift: Floats) -> Process:
    """Return the process whose statistics are standardised as `seen`, on draws with the change."""
    sup_f = seen.sup_f and _shifted(seen.sup_f, quiet.sup_f or quiet, drift)
    return replace(seen, noise=_ShiftedBootstrap(quiet, drift), sup_f=sup_f)


@dataclass(frozen=True, eq=False)
class _ShiftedBootstrap:
    """The draws of the `quiet` process, plus what the null leaves of the change."""

    quiet: Process
    drift: Floats

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        return self.quiet.noise.draw_units(rng, size)

    def residuals(self, null: NullModel, units: Floats) -> Floats:
        return self.quiet.drawn_residuals(units) + self.drift


def _only_problem(model: Specification, estimator: Any) -> Problem:
    """Return the problem of the test of no threshold against one."""
    setup = model.setup
    if setup.rules.by_bic or setup.rules.n_thresholds != 1:
        raise ValueError(
            "threshold_power is for one threshold against none; got n_thresholds="
            f"{estimator.get_params().get('n_thresholds')!r}. Set it to 1."
        )
    problems = model.problems_to_test()
    problem = next(problems)
    if next(problems, None) is not None:
        names = [setup.data.table.name(each) for each in setup.roles.threshold_columns]
        raise ValueError(
            f"threshold_power needs one threshold_variable to hold the effect; got {names}. "
            "Name one of them."
        )
    refuse_untestable(problem)
    return problem


def _place(problem: Problem, threshold: Any) -> float:
    """Return where the change lies, with rows on both sides of it."""
    q, axis = problem.sample.q, problem.variable.axis
    if threshold is None:
        # A median that ties with the largest value would leave no row above it.
        return min(float(np.median(q)), q[q < q[-1]].max(initial=q[0]))
    values = axis.encode("threshold", threshold)
    if len(values) != 1 or not q[0] <= values[0] < q[-1]:
        raise ValueError(
            f"threshold must be one value of {problem.variable.name!r}, from "
            f"{axis.format(q[0])} to below {axis.format(q[-1])}; got {threshold!r}."
        )
    return float(values[0])


def _change(setup: Setup, problem: Problem, effect: Any, place: float) -> Floats:
    """Return what the effect adds to each sorted row's response."""
    q = problem.sample.q
    if isinstance(problem, QuadraticPlateau):
        [curvature] = _read_effect(effect, (problem.square,))
        return curvature * np.minimum(q - place, 0) ** 2
    if problem.is_continuous:
        slope = (Term(problem.variable.name, problem.variable.position),)
        return _read_effect(effect, slope)[0] * np.maximum(q - place, 0.0)
    every = problem.layout(1).terms
    terms = tuple(t for t in every if not t.common and t.column != AUXILIARY)
    columns = setup.block.terms([term.column for term in terms])
    return (columns @ _read_effect(effect, terms))[problem.sample.order] * (q > place)


def _read_effect(effect: Any, terms: Terms) -> Floats:
    """Return the change in each term's coefficient."""
    names = [term.name for term in terms]
    values = [effect] * len(names) if is_number(effect) else effect
    if hasattr(effect, "keys"):
        given = dict(effect)
        if unknown := [key for key in given if key not in names]:
            raise ValueError(
                f"effect names {unknown}, but the coefficients that switch are {names}. "
                "Name only those."
            )
        values = [given.get(name, 0.0) for name in names]
    values = np.asarray(values, dtype=object)
    if values.shape != (len(names),) or not all(
        is_number(each) and np.isfinite(each) for each in values
    ):
        raise ValueError(
            f"effect must be a finite number, one for each of {names}, or a dict of them "
            f"by name; got {effect!r}."
        )
    return values.astype(np.float64)


def _noise(fit: Fit, null: NullModel, rule: CovarianceRule, n_tested: int) -> Floats:
    """Return weighted residuals that hold no threshold of the data's own.

    The fit and its search shrink them just where the test looks, so each is taken from
    the fit without its row, and clusters get their degrees of freedom back.
    """
    _, problem, solution = fit
    residuals = problem.sample.weigh(solution.residuals)
    if residuals @ residuals <= problem.resolution:
        raise ValueError(
            "The model fits y exactly, so there is no noise to judge an effect by. Give a "
            "y with the noise that you expect."
        )
    influence = replace(problem.influence(solution), effects=None)
    noise = loo_residuals(residuals, influence.leverage())
    if rule.n_clusters:
        noise *= np.sqrt(rule.n_clusters / max(rule.n_clusters - n_tested - 1, 1))
    return null.residualize(noise[:, None])[:, 0]
