"""The test for a threshold."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core.capabilities import Testable
from ..._core.linalg.covariance import ErrorOptions
from ..._core.problem import Problem, Variable
from ..._core.runtime.parallel import Resampler
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import BinnedNull
from ..._core.search.candidates import Trim
from ..._core.search.penalty import is_better
from ..._types import Floats, Seed
from ...estimators._shared.no_split import explain_no_split
from ...estimators._shared.protocol import Specification
from ...estimators._shared.setup import Setup
from .._defaults.covariance import covariance_rule, refuse_serial_partitions
from .._preconditions import (
    EXACT_FIT,
    NothingToTest,
    TrimmedOut,
    as_plain_errors,
    refuse_untestable,
)
from .._wrappers.prepare import Prepared, prepare
from .build import ProcessBuilder
from .companions import Companions
from .multiplier import MultiplierTest
from .persistence import Persistence
from .process import Process
from .ratio import RatioTest
from .results import Hypothesis, HypothesisResult, keeps_findings
from .step import Step
from .variants import ScoreProcess

_CHECKED = 4
CURVATURE = (
    "Any curvature rejects too, so this alone does not show a threshold. For least "
    "squares, see abruptness_test."
)


@keeps_findings
def threshold_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    kind: str = "auto",
    functional: str = "sup",
    cov_type: str = "auto",
    trim: float | str | None = None,
    multiplier: str = "rademacher",
    restudentize: bool = False,
    n_resamples: int = 999,
    sample_weight: Any = None,
    groups: Any = None,
    strata: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> HypothesisResult:
    """Test the estimator's last threshold against the model with one fewer.

    The threshold does not exist under the null, so chi-square p-values are wrong. These
    are simulated, and allow for the search over every candidate of every threshold
    variable. The null has every regressor, those in `omit` too.

    Parameters
    ----------
    estimator : estimator
        A threshold estimator, or a wrapper of one, as in `ConfidenceSet`.
    X : array-like or data frame of shape (n_samples, n_features)
        The data as `estimator` takes them.
    y : array-like of shape (n_samples,), default=None
        The response. A model of time series takes its own from X.
    kind : {"auto", "lm", "wald", "f", "lr"}, default="auto"
        "auto" is "lm", and with the "sup" functional also ranks a sup-F, which resists gross
        outliers, and a statistic for serial errors among the same draws. "lm"
        and "wald" say whether the variance uses the null's residuals or each candidate's.
        The robust Wald statistic costs rows times candidates. The homoskedastic one divides the sum
        of squares by n, with no allowance for the coefficients. "f" is the F test of
        Hansen (1999), which resamples the residuals by entity, or without a panel by
        row. It assumes that they all have one variance. "lr" is the likelihood ratio that health
        papers print, with a p-value from the score's draws and not from chi-square.
    functional : {"sup", "ave", "exp"}, default="sup"
        The largest statistic, their mean, or the log of the mean of ``exp(T / 2)``.
    cov_type : str, default="auto"
        "robust", "hc1", "hc3", "homoskedastic", "cluster" or "hac". "auto" clusters by
        `groups`, else by a panel's entities, and is otherwise "robust", with an
        adjustment where the residuals are skewed, or "hac" where they persist. That allows
        for correlation over time, as `ConfidenceSet` finds it, and across a panel's entities.
        A likelihood's score test takes no "hc3". Poisson and binomial counts also take
        "quasi", which "auto" is for under 100 unweighted rows. Its draws are normal.
    trim : "auto", float or int, default=None
        The smallest regime. None takes the estimator's. A smooth transition's test has none.
    multiplier : {"rademacher", "normal"}, default="rademacher"
        Multiply the residuals by random signs, or by normal draws as the papers do.
    restudentize : bool, default=False
        Rebuild the variance in each draw, as Hansen (2000) does.
    n_resamples : int, default=999
        The number of draws, at most 1,000,000.
    sample_weight : array-like of shape (n_samples,) or str, default=None
        Precision or sampling weights, or their column's name.
    groups : array-like or str, default=None
        Cluster labels or their column's name; two of either cluster both ways.
    strata : array-like or str, default=None
        A survey's strata or their column's name, as in `ConfidenceSet.fit`.
    n_jobs : int, default=None
        Workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, default=None
        Seeds the draws.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one in a terminal or notebook
        after two seconds.

    Returns
    -------
    HypothesisResult
        With `statistic`, `pvalue`, `null_distribution` and `summary()`.

    References
    ----------
    Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under
    the null hypothesis. Econometrica 64, 413-430.

    Hansen, B. E. (1999). Threshold effects in non-dynamic panels: estimation, testing,
    and inference. Journal of Econometrics 93, 345-368.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdRegressor, threshold_test
    >>> from sklearn_threshold.datasets import load_growth
    >>> model = ThresholdRegressor(threshold_variable=4, regressors=[0, 1, 2, 3])
    >>> result = threshold_test(model, *load_growth(return_X_y=True), random_state=0)
    >>> round(result.statistic, 2)
    12.6
    """
    resampler = Resampler(n_jobs, random_state, verbose)
    test = MultiplierTest(
        kind, functional, multiplier, restudentize, n_resamples, resampler, cov_type
    )
    errors = ErrorOptions(cov_type, groups, strata=strata)
    prepared = prepare(estimator, X, y, sample_weight, errors, test.needs_rows)
    model = specify(prepared, trim)
    count = 1 if model.tests_linearity else model.setup.rules.n_thresholds
    if model.setup.rules.by_bic:
        count = max(len(model.best().solution.thresholds), 1)
    if count == 0:
        raise ValueError("n_thresholds=0 leaves nothing to test. Set it to 1 or more.")
    with as_plain_errors():
        step = one_more_threshold(test, model, count - 1, prepared.errors)
    step.warn_if_marginal()
    step.warn_of_doubts()
    return step.result


def specify(
    prepared: Prepared, trim: Any = None, counts: bool = False
) -> Specification:
    """Return the threshold estimator's model on the data, and leave the estimator as it is.

    A caller that `counts` thresholds needs every variable, even of a linear model.
    """
    model = clone(prepared.parts.estimator)
    parameters = model.get_params()
    if trim is not None and "trim" not in parameters:
        raise ValueError(
            f"trim={trim!r} does not apply to {type(model).__name__}. Set it on each term."
        )
    if trim is not None:
        model.set_params(trim=trim)
    if counts and parameters.get("n_thresholds") == 0:
        model.set_params(n_thresholds=1)
    specification = model._specify(prepared.X, prepared.y, prepared.sample_weight)
    if trim is not None and not specification.test_searches:
        raise ValueError(
            f"trim={trim!r} does not apply to the test of {type(model).__name__}, which "
            "searches no candidates. Leave it out."
        )
    return specification


def _null_fit(
    model: Specification, n_fixed: int, fixed_trim: Trim | None
) -> tuple[Problem, Iterator[Problem], Floats]:
    """Return the first problem to search and the others, and the thresholds that the null has."""
    rules = model.setup.rules.exactly(n_fixed or 1)
    others = model.with_rules(rules, searches=n_fixed > 0).problems_to_test()
    first = next(others)
    refuse_untestable(first)
    if not n_fixed:
        return first, others, np.empty(0)
    # On thinned candidates the null would misplace rows, which look like another regime.
    full = replace(rules, max_candidates=None)
    full = full if fixed_trim is None else replace(full, trim=fixed_trim)
    fits = ((each, replace(each, rules=full).fit()) for each in chain([first], others))
    problem, solution = next(fits)
    for rival, own in fits:
        is_complete = len(solution.thresholds) == n_fixed
        if len(own.thresholds) == n_fixed and (
            not is_complete or is_better(rival, own.optimum, solution.optimum)
        ):
            problem, solution = rival, own
    if len(solution.thresholds) < n_fixed:
        raise NothingToTest(explain_no_split(problem))
    fixed = replace(problem, rules=full).null_thresholds(solution.thresholds)
    return replace(problem, rules=rules.exactly(n_fixed + 1)), iter(()), fixed


def _hypothesis(model: Specification, n_fixed: int, where: str) -> Hypothesis:
    if n_fixed:
        subject = f"{n_fixed} threshold{'s' * (n_fixed > 1)}"
        return Hypothesis(subject, f"{subject} {where}, and no more", CURVATURE)
    if model.has_regimes:
        return Hypothesis("linearity", f"linear, with no threshold {where}", CURVATURE)
    return Hypothesis("the last term", f"no further threshold {where}", CURVATURE)


def variable_key(setup: Setup, variable: Variable) -> str | int:
    """Return what `by_variable` calls a threshold variable."""
    table, (position, name, _) = setup.data.table, variable
    return table.key(position) if name == table.name(position) else name


def one_more_threshold(
    test: MultiplierTest,
    model: Specification,
    n_fixed: int,
    errors: ErrorOptions,
    fixed_trim: Trim | None = None,
    is_double: bool = False,
) -> Step:
    """Test `n_fixed` thresholds against one more, and if `is_double` against two more.

    They may have a trim of their own.
    """
    test.check_groups(errors.groups if errors.strata is None else errors.strata)
    setup = model.setup
    first, others, fixed = _null_fit(model, n_fixed, fixed_trim)
    persistence = Persistence(model.as_tested(), first, fixed, n_fixed + 1 + is_double)
    rule = covariance_rule(
        setup, first, errors, persistence.find, can_be_serial=test.kind != "f"
    )
    noise = persistence.noise() if rule.is_serial and not rule.shares_periods else None
    build = ProcessBuilder(
        test, rule, first.sample.ranks, setup.clock.presumed.periods, noise
    )
    names: list[str] = []
    tested: list[tuple[Problem, Process]] = []

    def each_process() -> Iterator[tuple[str | int, Process]]:
        for problem in chain([first], others):
            splits, variable = problem.further_splits(fixed), problem.variable
            if not len(splits.stops):
                continue
            null, alternative = problem.using(Testable).null_model(fixed, splits)
            if null.residuals @ null.residuals <= problem.resolution:
                if not n_fixed or problem.is_exact():
                    raise NothingToTest(EXACT_FIT)
                raise NothingToTest(f"{n_fixed} threshold(s) already fit y exactly.")
            if isinstance(null, BinnedNull) and null.persists:
                refuse_serial_partitions(persistence.in_partitions, errors.cov_type)
            kept = build.trusted(problem, fixed, splits, null)
            tried = splits.take(kept) if 0 < len(kept) < len(splits.stops) else splits
            ratio = None
            if test.kind == "lr":
                ratio = RatioTest.of(problem, fixed, tried, null)
                tried = ratio.splits
            if tried is not splits:
                null, alternative = problem.using(Testable).null_model(fixed, tried)
            process = build(null, alternative, problem.sample.order)
            process = (
                ratio.process(process) if ratio else build.with_sup_f(process, problem)
            )
            # In a spell of like outcomes, serial draws vary too little to standardise a score.
            kinds = (Process,) if rule.is_serial else (Process, ScoreProcess)
            if test.has_companions and type(process) in kinds:
                assert isinstance(alternative, SplitAlternative)
                further = Companions.of(problem, alternative, rule.is_serial, is_double)
                process = replace(process, companions=further)
            names.append(variable.name)
            # Each holds all rows, so only a few stay for the checks of the residuals.
            if problem.sample.has_rows and len(tested) < _CHECKED:
                tested.append((problem, process))
            yield variable_key(setup, variable), process

    processes = test.simulate(
        each_process(), 1 if n_fixed else len(setup.roles.threshold_columns)
    )
    if not processes:
        untrimmed = replace(first, rules=replace(first.rules, trim=0))
        has_room = len(untrimmed.further_splits(fixed).stops)
        raise (TrimmedOut if has_room else NothingToTest)(explain_no_split(first))
    hypothesis = _hypothesis(model, n_fixed, f"in {' or '.join(names)}")
    hypothesis = hypothesis.on(setup.data.weights, rule, model.test_caveat)
    return Step(test.conclude(processes, hypothesis), tested, fixed, rule, setup)
