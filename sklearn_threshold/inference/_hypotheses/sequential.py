"""The number of thresholds, by testing for one more at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._checks import check_between, check_flag, check_integer
from ..._core.linalg.covariance import ErrorOptions
from ..._core.runtime.parallel import Resampler
from ..._core.search.candidates import MAX_THRESHOLDS, Trim, check_trim, describe_trim
from ..._findings import Finding
from ..._stored import stored
from ..._types import Seed
from ...estimators._shared.no_split import warn_of_more
from .._preconditions import NothingToTest, TrimmedOut
from .._tables.notes import warnings_of
from .._tables.render import Summary
from .._wrappers.prepare import prepare
from .companions import DOUBLE
from .multiplier import MultiplierTest
from .results import HypothesisResult, keeps_findings, results_table
from .threshold import CURVATURE, one_more_threshold, specify


@stored("SequentialResult")
@dataclass(frozen=True, eq=False)
class SequentialResult:
    """The outcome of `sequential_test`.

    Attributes
    ----------
    n_thresholds : int
        One more than the last number that was rejected, or zero if none was.
    results : list of HypothesisResult
        The tests of 0 against 1 threshold, 1 against 2, and so on.
    significance : float
        The level of each test.
    findings : tuple of Finding
        A `code` and a `message` for each of the package's warnings in any of the tests.
        Each of the `results` has them all.
    """

    n_thresholds: int
    results: list[HypothesisResult] = field(repr=False)
    significance: float
    findings: tuple[Finding, ...] = field(default=(), repr=False, kw_only=True)

    def _with_findings(self, findings: tuple[Finding, ...]) -> "SequentialResult":
        results = [each._with_findings(findings) for each in self.results]
        return replace(self, results=results, findings=findings)

    def summary(self) -> Summary:
        """Return the tests as a table.

        Returns
        -------
        Summary
            Prints as text, and converts to other formats.
        """
        tests = {
            f"{k} against {k + 1}" + " or 2" * (DOUBLE in each.by_statistic): each
            for k, each in enumerate(self.results)
        }
        parts = {
            f"{name}, each statistic alone": each.by_statistic
            for name, each in tests.items()
        }
        notes = [
            *warnings_of(self.findings),
            f"At the {100 * self.significance:g}% level: {self.n_thresholds} threshold(s).",
        ]
        if self.n_thresholds == len(self.results):
            notes.append("No further one was tested for, so there may be more.")
        elif len(self.results) == 1 and DOUBLE not in self.results[0].by_statistic:
            notes.append("Two thresholds can hide each other: stop=False tests on.")
        if self.n_thresholds:
            notes.append(CURVATURE)
        own = dict.fromkeys(each._note for each in self.results if each._note)
        notes += list(own)[-1:]
        facts = [("Method", self.results[0].method)]
        return results_table(
            "Tests for the number of thresholds", facts, {"": tests} | parts, notes
        )


@keeps_findings
def sequential_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    max_thresholds: int = 3,
    significance: float = 0.05,
    stop: bool = True,
    kind: str = "auto",
    functional: str = "sup",
    cov_type: str = "auto",
    trim: float | str | Sequence[float] | None = None,
    multiplier: str = "rademacher",
    restudentize: bool = False,
    n_resamples: int = 999,
    sample_weight: Any = None,
    groups: Any = None,
    strata: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> SequentialResult:
    """Test 0 thresholds against 1, then 1 against 2, until a test does not reject.

    Each test holds the best thresholds of its null, and searches every regime for one
    more. With ``kind="auto"`` the first also tries two, to find a regime that comes and goes.
    It stops too, with a warning, when the trimming leaves no room for another.

    Parameters
    ----------
    estimator : estimator
        One that takes several thresholds, or a wrapper of one. Its `n_thresholds` is
        not used.
    X : array-like or data frame of shape (n_samples, n_features)
        The data as `estimator` takes them.
    y : array-like of shape (n_samples,), default=None
        The response. A model of time series takes its own from X.
    max_thresholds : int, default=3
        The most to test for, up to 50. Reaching it warns.
    significance : float, default=0.05
        The level of each test.
    stop : bool, default=True
        False runs every test, and counts up to the last that rejects. That finds
        further thresholds that hide each other.
    trim : "auto", float, int or list, default=None
        The smallest regime that a test may add, or a list with one for each test. A
        test's null has the trim of the test before. None takes the estimator's.
    kind, functional, cov_type, multiplier, restudentize, n_resamples
        As in `threshold_test`.
    sample_weight, groups, strata, n_jobs, random_state, verbose
        As in `threshold_test`.

    Returns
    -------
    SequentialResult
        With `n_thresholds`, `results` and `summary()`.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdRegressor, sequential_test
    >>> from sklearn_threshold.datasets import make_threshold
    >>> model = ThresholdRegressor(threshold_variable=0, regressors=[1])
    >>> X, y = make_threshold(500, random_state=0)
    >>> sequential_test(model, X, y, random_state=0).n_thresholds
    1
    """
    check_integer("max_thresholds", max_thresholds, 1, MAX_THRESHOLDS)
    check_between("significance", significance, 0, 1)
    check_flag("stop", stop)
    trims = _trims(trim, max_thresholds)
    resampler = Resampler(n_jobs, random_state, verbose)
    test = MultiplierTest(
        kind, functional, multiplier, restudentize, n_resamples, resampler, cov_type
    )
    check_reachable(significance, n_resamples)
    errors = ErrorOptions(cov_type, groups, strata=strata)
    prepared = prepare(estimator, X, y, sample_weight, errors, test.needs_rows)
    model = specify(prepared, trims[0] if trims else trim, counts=True)
    rules, name = model.setup.rules, type(prepared.parts.estimator).__name__
    if not model.has_regimes:
        raise ValueError(f"{name} has the terms it is given. Use threshold_test.")
    if not model.takes_several:
        # An estimator refuses the count itself if one of its options is the reason.
        if hasattr(estimator := prepared.parts.estimator, "max_thresholds"):
            asked = clone(estimator).set_params(n_thresholds=2)
            asked._specify(prepared.X, prepared.y, prepared.sample_weight)
        raise ValueError(f"{name} has one threshold only. Use threshold_test.")
    trims = trims or [rules.trim] * max_thresholds
    results, count = [], 0
    for n_fixed, own in enumerate(trims):
        trimmed = model.with_rules(replace(rules, trim=own))
        before = trims[max(n_fixed - 1, 0)]
        is_double = not n_fixed and max_thresholds > 1
        try:
            step = one_more_threshold(
                test, trimmed, n_fixed, prepared.errors, before, is_double
            )
        except NothingToTest as error:
            if not n_fixed:
                raise ValueError(str(error)) from None
            if isinstance(error, TrimmedOut) and count == n_fixed:
                what = f"{describe_trim(own)} leaves no room to test for more than"
                warn_of_more(f"{what} {n_fixed} threshold(s)", "Lower trim")
            break
        step.warn_if_marginal()
        results.append(step.result)
        if step.result.pvalue <= significance:
            count = n_fixed + 1
        elif stop:
            break
    step.warn_of_doubts()
    if count == max_thresholds:
        what = "Every test up to" if stop else "The test for"
        warn_of_more(f"{what} max_thresholds={max_thresholds} rejects", "Raise it")
    return SequentialResult(count, results, significance)


def _trims(trim: Any, n_steps: int) -> list[Trim]:
    """Return a list of trims, checked; or none, if `trim` is no list."""
    if not np.iterable(trim) or isinstance(trim, str):
        return []
    trims = [check_trim(each) for each in trim]
    if len(trims) != n_steps:
        raise ValueError(
            f"trim={trim!r} has {len(trims)} values, but max_thresholds={n_steps} asks "
            "for one for each test. Change either, or give a single trim."
        )
    return trims


def check_reachable(significance: float, n_resamples: int) -> None:
    """Refuse a level that no simulated p-value can fall below."""
    if significance * (n_resamples + 1) <= 1:
        raise ValueError(
            f"With n_resamples={n_resamples} no p-value is below significance="
            f"{significance:g}. Use more than {1 / significance:.0f} draws."
        )
