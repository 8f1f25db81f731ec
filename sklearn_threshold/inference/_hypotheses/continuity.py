"""A kink against a jump."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..._checks import check_choice
from ..._core.linalg.covariance import CovarianceRule, ErrorOptions
from ..._core.problem import Problem
from ..._core.results import Solution
from ..._core.runtime.multipliers import Multipliers
from ..._core.runtime.parallel import Resampler, check_resamples
from ..._core.squares.base import SquaresProblem
from ..._findings import warn
from ..._types import Floats, Seed
from ...estimators._shared.no_split import explain_no_split
from ...estimators._shared.setup import Fit
from .._defaults.covariance import covariance_rule, serial_of
from .._methods.schemes import refit_chunk_size
from .._preconditions import refuse_exact_fit, refuse_two_ways
from .._wrappers.prepare import prepare
from .results import SIGNIFICANCE_LEVELS, Hypothesis, HypothesisResult, keeps_findings
from .sieve import SieveBootstrap
from .threshold import specify

_COV_TYPES = ("robust", "cluster", "hac")


def _solved(problem: Problem) -> Solution:
    solution = problem.fit()
    if not len(solution.thresholds):
        raise ValueError(explain_no_split(problem))
    return solution


def _statistic(kink: Problem, jump: Problem) -> float:
    null, best = (each.sweep(np.empty(0), 0).criterion.min() for each in (kink, jump))
    return float(jump.likelihood_ratio(np.array([null]), best)[0])


def _plus(problem: SquaresProblem, change: Floats) -> SquaresProblem:
    design = problem.design
    return replace(problem, design=design.with_response(design.rows[:, -1] + change))


@dataclass(frozen=True, eq=False)
class _Draws:
    """The task of repeating both searches on the kink's fit plus signed residuals."""

    kink: SquaresProblem
    solution: Solution
    jump: SquaresProblem
    noise: Multipliers | SieveBootstrap

    def _changes(self, rng: np.random.Generator, size: int) -> Floats:
        """Return what each draw adds to the response."""
        noise, residuals = self.noise, self.solution.residuals
        if isinstance(noise, Multipliers):
            return (noise.draw(rng, size).T - 1) * residuals
        (errors,) = noise.errors(noise.draw_units(rng, size))
        return errors.T / self.kink.sample.roots - residuals

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        kink, jump, changes = self.kink, self.jump, self._changes(rng, size)
        return np.array([_statistic(_plus(kink, c), _plus(jump, c)) for c in changes])


def _noise(
    kink: Problem, solution: Solution, rule: CovarianceRule
) -> Multipliers | SieveBootstrap:
    sample = kink.sample
    refuse_two_ways(rule, "the bootstrap of continuity_test")
    if rule.periods is None:
        return Multipliers.of(sample.order, rule.clusters)
    residuals, periods = sample.weigh(solution.residuals), rule.periods[sample.order]
    return SieveBootstrap.of([residuals], periods, None, rule.max_lags, "rademacher")


def _wald(
    problem: Problem, solution: Solution, rule: CovarianceRule, hypothesis: Hypothesis
) -> HypothesisResult:
    """Test, by the delta method, that the smoothed fit's two lines meet at its threshold."""
    warn(
        "replication_only",
        "method='wald' rejects a true kink far too often. Use method='bootstrap'.",
    )
    values, slots = np.append(solution.parameters, 0.0), solution.layout.slots[:, :2]
    gradient = np.zeros(len(values))
    gradient[slots] = np.outer([-1.0, 1.0], [1.0, solution.thresholds[0]])
    size = gradient @ values
    gradient[-2] = values[slots[1, 1]] - values[slots[0, 1]]
    error = problem.estimates(solution, rule).errors(gradient[None, :-1])[0, 0]
    statistic = (size / max(error, 1e-100)) ** 2
    critical = {level: float(special.chdtri(1, level)) for level in SIGNIFICANCE_LEVELS}
    pvalue = max(float(special.chdtrc(1, statistic)), 1e-300)
    return hypothesis.result(statistic, pvalue, critical, f"Wald, {rule.describe()}")


@keeps_findings
def continuity_test(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    method: str = "bootstrap",
    cov_type: str = "auto",
    n_resamples: int = 999,
    sample_weight: Any = None,
    groups: Any = None,
    strata: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> HypothesisResult:
    """Test a kink, with no jump, against a jump.

    Both models take the estimator's threshold variable, regressors and search range. The
    jump model switches the intercept and the threshold variable's slope; all other
    regressors are common in both.

    Parameters
    ----------
    estimator : estimator
        A kink, least-squares or smoothed estimator with one threshold and an intercept, or
        a wrapper of one, as in `ConfidenceSet`.
    X : array-like or data frame of shape (n_samples, n_features)
        The data as `estimator` takes them.
    y : array-like of shape (n_samples,)
        The response.
    method : {"bootstrap", "wald"}, default="bootstrap"
        Compare the two sums of squares, with draws from the kink; or take the delta-method
        test of Seo and Linton (2007), which rejects too often and warns.
    cov_type : {"auto", "robust", "cluster", "hac"}, default="auto"
        As in `threshold_test`. The bootstrap clusters one way only.
    n_resamples : int, default=999
        The number of draws, at most 1,000,000.
    sample_weight, groups, strata, n_jobs, random_state, verbose
        As in `threshold_test`.

    Returns
    -------
    HypothesisResult
        With `statistic`, `pvalue`, `null_distribution` and `summary()`.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdRegressor, continuity_test
    >>> from sklearn_threshold.datasets import make_threshold
    >>> X, y = make_threshold(300, regressor="threshold", random_state=0)
    >>> model = ThresholdRegressor(threshold_variable=0, regressors=[0])
    >>> continuity_test(model, X, y, n_resamples=99, random_state=0).pvalue
    0.01
    """
    check_choice("method", method, ("bootstrap", "wald"))
    check_resamples(n_resamples)
    resampler = Resampler(n_jobs, random_state, verbose)
    errors = ErrorOptions(cov_type, groups, strata=strata)
    prepared = prepare(estimator, X, y, sample_weight, errors)
    model = specify(prepared)
    setup = model.setup
    has_intercept = getattr(prepared.parts.estimator, "fit_intercept", True)
    if setup.rules.by_bic or setup.rules.n_thresholds != 1 or not has_intercept:
        raise ValueError("continuity_test needs n_thresholds=1 and fit_intercept=True.")
    fit = model.best()
    problem, models = fit.problem, model.kink_and_jump(fit)
    if not len(fit.solution.thresholds):
        raise ValueError(explain_no_split(problem))
    if models is None:
        raise ValueError(
            f"continuity_test is not valid for this estimator ({problem.title}). It takes "
            "the kink, least-squares and smoothed least-squares estimators, with no index."
        )
    kink, jump, smoothed = models
    solution = _solved(kink)
    refuse_exact_fit(kink.is_exact())
    rule = covariance_rule(
        setup,
        kink,
        prepared.errors,
        lambda: serial_of(Fit(setup, jump, _solved(jump))),
        allowed=_COV_TYPES,
    )
    hypothesis = Hypothesis(
        "continuity", f"a kink in {problem.variable.name}, with no jump"
    ).on(setup.data.weights, rule)
    if method == "wald":
        if smoothed is None:
            raise ValueError(
                "method='wald' does not take absorb. Use method='bootstrap'."
            )
        return _wald(smoothed, _solved(smoothed), rule, hypothesis)
    task = _Draws(kink, solution, jump, _noise(kink, solution, rule))
    draws = resampler.run(task, n_resamples, refit_chunk_size(len(kink.sample)))
    words = f"likelihood ratio, {'autoregressive ' * rule.is_serial}wild bootstrap"
    return hypothesis.simulated(_statistic(kink, jump), np.concatenate(draws), words)
