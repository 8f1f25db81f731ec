"""A smooth curve against a threshold."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._calibration import FEW_CURVE_VALUES
from ..._core.linalg.covariance import CovarianceRule, ErrorOptions
from ..._core.problem import Problem, Trait
from ..._core.runtime.multipliers import Multipliers, block_size
from ..._core.runtime.parallel import Resampler, check_resamples
from ..._core.runtime.progress import progress_bar
from ..._types import Floats, Ints, Seed
from ...estimators._shared.no_split import explain_no_split
from ...estimators._shared.protocol import Specification
from .._defaults.covariance import covariance_rule
from .._preconditions import refuse_exact_fit, refuse_two_ways
from .._wrappers.prepare import prepare
from .results import Hypothesis, HypothesisResult, keeps_findings
from .sieve import SieveBootstrap
from .smooth_null import SmoothNull
from .threshold import specify, variable_key

_COV_TYPES = ("robust", "cluster", "hac")
# Each has a curve of its own, and the work grows with their square.
_MOST_SWITCHING = 40
_ROUNDS, _TRIAL_DRAWS = 3, 32


@dataclass(frozen=True, eq=False)
class _Draws:
    """The task of repeating the test on the smooth fit plus new noise."""

    null: SmoothNull
    fit: Floats
    residuals: Floats
    noise: Multipliers | SieveBootstrap

    @classmethod
    def wild(cls, null: SmoothNull, signs: Multipliers, is_clustered: bool) -> "_Draws":
        """Give back to each residual what the fit took of it."""
        fit, residuals, kept = null.curve()
        if is_clustered and null.straight.effects is not None:
            # Rows that share a sign do not lose their effect a second time.
            kept = kept + null.straight.effects.leverage
        return cls(null, fit, residuals / np.sqrt(np.maximum(kept, 1e-12)), signs)

    @classmethod
    def serial(
        cls, null: SmoothNull, rule: CovarianceRule, order: Ints, entropy: list[int]
    ) -> "_Draws":
        """Find the errors and their persistence by turns: the fit took their slow waves."""
        assert rule.periods is not None
        sieve = partial(
            SieveBootstrap.of,
            periods=rule.periods[order],
            entities=null.straight.entities if rule.shares_periods else None,
            order=rule.max_lags,
            kind="rademacher",
        )
        (fit, residuals, _), rng = null.curve(), np.random.default_rng(entropy)
        for _round in range(_ROUNDS):
            noise = sieve([residuals])
            trials = noise.errors(noise.draw_units(rng, _TRIAL_DRAWS))
            residuals = null.noise_like(trials[0])
        return cls(null, fit, residuals, sieve([residuals]))

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        if isinstance(self.noise, Multipliers):
            responses = self.residuals[:, None] * self.noise.draw(rng, size)
        else:
            (responses,) = self.noise.errors(self.noise.draw_units(rng, size))
        responses += self.fit[:, None]
        return self.null.statistics(self.null.straight.residualize(responses))


def _check(model: Specification, estimator: Any) -> None:
    """Refuse a model that is not least squares in one variable."""
    if model.setup.roles.special.get("index_variables"):
        raise ValueError(
            "abruptness_test needs a curve in one variable, and takes no index_variables. "
            "Add the index as a column of X, and make it the threshold_variable."
        )
    if (through := getattr(estimator, "through", None)) is not None:
        raise ValueError(
            f"abruptness_test has no curve through a point; got through={through!r}. Test the "
            "model with through=None."
        )
    problem = next(model.problems_to_test())
    if Trait.CURVES not in problem.offers:
        raise ValueError(
            f"abruptness_test is not valid for this estimator ({type(estimator).__name__}). "
            "It compares the sums of squares of a curve and a sharp threshold, with no "
            "instruments. Use ThresholdRegressor, PanelThresholdRegressor or "
            "KinkThresholdRegressor with straight lines: a quadratic plateau is itself a curve."
        )
    if (n_switching := max(problem.n_regime_params(1))) > _MOST_SWITCHING:
        raise ValueError(
            f"{n_switching} coefficients switch, and abruptness_test fits a curve to at "
            f"most {_MOST_SWITCHING}. Name some regressors in common."
        )


def _obstacle(problem: Problem) -> str:
    """Return why a variable cannot be tested, if it cannot."""
    n_values = 1 + np.count_nonzero(np.diff(problem.sample.q))
    if n_values < FEW_CURVE_VALUES:
        return (
            f"{problem.variable.name} has {n_values} distinct values, and abruptness_test "
            f"needs {FEW_CURVE_VALUES}: between so few, a smooth curve can pass for any "
            "threshold. Measure it more finely, or use threshold_test alone."
        )
    has_splits = len(problem.further_splits(np.empty(0)).stops)
    return "" if has_splits else explain_no_split(problem)


def _least_ssr(problem: Problem) -> float:
    solution = problem.fit()
    return solution.criterion if len(solution.thresholds) else np.inf


def _leading(model: Specification) -> tuple[Problem, SmoothNull]:
    """Return the problem and the null of the variable whose threshold fits best."""
    problems = model.problems_to_test()
    has_rivals = len(model.setup.roles.threshold_columns) > 1
    problem = min(problems, key=_least_ssr) if has_rivals else next(problems)
    refuse_exact_fit(problem.is_exact())
    if obstacle := _obstacle(problem):
        raise ValueError(obstacle)
    null = SmoothNull.of(problem)
    residuals = null.straight.residuals
    if residuals @ residuals <= problem.resolution or null.is_exact:
        raise ValueError(
            f"y is an exact smooth function of {problem.variable.name} and the regressors, "
            "so there is no noise to test by. Check that y is not computed from X."
        )
    return problem, null


def _result(
    model: Specification,
    rule: CovarianceRule,
    is_kink: bool,
    statistics: dict[str, Floats],
) -> HypothesisResult:
    """Test some variables together. Each has its observed statistic, and then its draws."""
    names = " or ".join(statistics)
    hypothesis = Hypothesis(
        "smoothness",
        f"a smooth curve in {names}, with no {'kink' if is_kink else 'jump'}",
        "The change is abrupt: a smooth curve does not explain it.",
    ).on(model.setup.data.weights, rule, model.test_caveat)
    if is_kink:
        note = f"A kink can rarely be told from a curve. {hypothesis.note}"
        hypothesis = replace(hypothesis, note=note.strip())
    scheme = "wild" if rule.clusters is None else "wild cluster"
    method = f"likelihood ratio, {'autoregressive ' * rule.is_serial}{scheme} bootstrap"
    largest = np.max(list(statistics.values()), axis=0)
    return hypothesis.simulated(largest[0], largest[1:], method)


@keeps_findings
def abruptness_test(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 999,
    cov_type: str = "auto",
    sample_weight: Any = None,
    groups: Any = None,
    strata: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> HypothesisResult:
    """Test a smooth curve in the threshold variable against an abrupt change.

    `threshold_test` rejects for any curvature. Here the null lets the level and each
    switching coefficient follow a smooth curve, and the alternative adds the estimator's
    jump or kink to those curves. A kink can rarely be told from a curve.

    Parameters
    ----------
    estimator : estimator
        A least-squares jump, panel or kink estimator, or a wrapper of one, as in
        `ConfidenceSet`. The test looks for one threshold, whatever its `n_thresholds`.
    X : array-like or data frame of shape (n_samples, n_features)
        The data as `estimator` takes them. The threshold variable needs 20 distinct values.
    y : array-like of shape (n_samples,)
        The response.
    n_resamples : int, default=999
        The number of draws, at most 1,000,000.
    cov_type : {"auto", "robust", "cluster", "hac"}, default="auto"
        As in `threshold_test`, but "auto" judges what the curve and the threshold leave of y.
        The bootstrap clusters one way only.
    sample_weight, groups, strata, n_jobs, random_state, verbose
        As in `threshold_test`.

    Returns
    -------
    HypothesisResult
        With `statistic`, `pvalue`, `null_distribution`, `by_variable` and `summary()`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import ThresholdRegressor, abruptness_test
    >>> rng = np.random.default_rng(0)
    >>> q, noise = rng.uniform(-2, 2, 300), rng.normal(size=300)
    >>> model = ThresholdRegressor(threshold_variable=0)
    >>> for mean in (q**2, 3.0 * (q > 0)):
    ...     test = abruptness_test(model, q[:, None], mean + noise, random_state=0)
    ...     print(test.pvalue < 0.05)
    False
    True
    """
    check_resamples(n_resamples)
    resampler = Resampler(n_jobs, random_state, verbose)
    errors = ErrorOptions(cov_type, groups, strata=strata)
    prepared = prepare(estimator, X, y, sample_weight, errors)
    model = specify(prepared, counts=True)
    model = model.with_rules(model.setup.rules.exactly(1))
    _check(model, prepared.parts.estimator)
    setup, (leading, first) = model.setup, _leading(model)
    rule = covariance_rule(
        setup,
        leading,
        prepared.errors,
        lambda: leading.serial(setup.clock, first.abrupt_residuals(), 1),
        allowed=_COV_TYPES,
    )
    refuse_two_ways(rule, "the bootstrap of abruptness_test")

    # The leading variable's curve must not pass for a threshold in another one.
    curve = leading.sample.unsorted(first.curve().values)
    # A row has the same sign under every variable.
    units = leading.sample.ranks if rule.clusters is None else rule.clusters
    statistics: dict[str, Floats] = {}
    keys: dict[str, str | int] = {}
    entropy, count = resampler.entropy(), len(setup.roles.threshold_columns)
    with progress_bar(verbose, count * n_resamples, "draw") as bar:
        for problem in model.problems_to_test() if count > 1 else [leading]:
            if _obstacle(problem):
                continue
            (position, name, _), order = problem.variable, problem.sample.order
            is_leading = position == leading.variable.position
            null = first if is_leading else SmoothNull.of(problem, curve[order])
            observed = null.statistics(null.straight.residuals[:, None])
            if rule.is_serial:
                task = _Draws.serial(null, rule, order, entropy)
            else:
                signs = Multipliers.of(order, units)
                task = _Draws.wild(null, signs, rule.clusters is not None)
            size = block_size(len(order))
            draws = resampler.run(
                task, n_resamples, size, releases_gil=True, entropy=entropy, bar=bar
            )
            statistics[name] = np.concatenate([observed, *draws])
            keys[name] = variable_key(setup, problem.variable)

    result = partial(_result, model, rule, leading.is_continuous)
    by_variable = {keys[name]: result({name: own}) for name, own in statistics.items()}
    return replace(result(statistics), by_variable=by_variable)
