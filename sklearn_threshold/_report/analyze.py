"""From a data frame to a report, by the public calls."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import narwhals.stable.v1 as nw
from sklearn.base import clone

from .._checks import check_generator, is_integer
from .._core.columns.lazy import is_partitioned
from .._core.columns.names import suggest
from .._core.problem import Trait
from .._core.runtime.blas import one_blas_thread
from .._core.runtime.parallel import MAX_RESAMPLES
from .._core.runtime.progress import tracking
from .._findings import muted, warn
from .._types import Seed
from ..estimators._shared.protocol import Specification
from ..estimators._shared.setup import Fit
from ..inference._confidence_set import ConfidenceSet
from ..inference._hypotheses.abruptness import abruptness_test
from ..inference._hypotheses.results import HypothesisResult
from ..inference._hypotheses.threshold import threshold_test
from ..timeseries import ThresholdLocalProjection, impulse_response
from .alternatives import alternatives, form
from .conclusion import Evidence, Wording
from .figures import Residuals, traced
from .methods import describe_methods
from .report import Report
from .sensitivity import sensitivity

Part = TypeVar("Part")
# The test against a curve takes over five times the set's memory, and ten seconds at this size.
_MOST_CURVE_ROWS = 100_000


def _take_response(X: Any, y: Any) -> tuple[Any, Any]:
    """Take y out of X, if it names a column there, or two."""
    names = [y] if isinstance(y, str) else y
    if not (isinstance(names, list | tuple) and len(names) in (1, 2)):
        return X, y
    if not all(isinstance(name, str) for name in names):
        return X, y
    is_dask = is_partitioned(X, 2)  # which narwhals is giving up
    frame = X if is_dask else nw.from_native(X, pass_through=True)
    if not (is_dask or isinstance(frame, nw.DataFrame)):
        raise ValueError(
            f"y names the column {y!r}, but X is a {type(X).__name__}. Pass a data frame, "
            "collected if it is lazy, or the response's values."
        )
    for name in names:
        if name not in frame.columns:
            hint = suggest(name, list(map(str, frame.columns)))
            raise ValueError(
                f"y names the column {name!r}, which X does not have. {hint}"
            )
    if is_dask:
        response = X[names[0] if len(names) == 1 else list(names)]
        return X.drop(columns=list(names)), response
    response = X[names[0]] if len(names) == 1 else frame.select(*names).to_native()
    return frame.drop(*names).to_native(), response


def _seed(random_state: Seed) -> int:
    """Return a whole number, so that the report can state it."""
    if random_state is None:
        return secrets.randbelow(10**6)
    drawn = int(check_generator(random_state).integers(10**6))
    return int(random_state) if is_integer(random_state) else drawn  # type: ignore[arg-type]


def _why_no_curve(specification: Specification, fit: Fit) -> str:
    """Return why the report makes no test against a smooth curve, if it makes none."""
    sample = fit.problem.sample
    # Not the fit's own problem: smoothed and Bayes models are tested by least squares.
    if not (
        sample.has_rows
        and Trait.CURVES in next(specification.problems_to_test()).offers
    ):
        return "It needs a least-squares jump or kink, with all rows in memory."
    if len(sample.q) > _MOST_CURVE_ROWS:
        return (
            f"On more than {_MOST_CURVE_ROWS:,} rows it needs several times the time and memory "
            "of the rest. Call abruptness_test for it."
        )
    return ""


def _with_slopes(estimator: Any, fit: Fit) -> list[Any] | None:
    """Return `common` with the threshold variables that have no slope, if there are any."""
    table, roles = fit.setup.data.table, fit.setup.roles
    bends = fit.problem.is_continuous and not fit.problem.transition
    unsloped = [
        table.key(position) if position < table.n_raw else f"~ {table.name(position)}"
        for position in roles.threshold_columns
        if position not in roles.regressors
    ]
    if bends or not unsloped:
        return None
    return [*table._keys(getattr(estimator, "common", None)), *unsloped]


def _test_line(
    estimator: Any, common: list[Any], X: Any, y: Any, **options: Any
) -> HypothesisResult:
    """Test for a threshold again, with a common slope in q."""
    test = threshold_test(clone(estimator).set_params(common=common), X, y, **options)
    return replace(test, _subject="linearity, with a slope")


def analyze(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    strata: Any = None,
    level: float = 0.95,
    cov_type: str = "auto",
    labels: Mapping[str, str] | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> Report:
    """Fit a threshold model, test it, give its intervals, and say what they show.

    Each figure is that of the separate call with the same seed. A part that does not apply
    is left out, and the report says why.

    Parameters
    ----------
    estimator : estimator
        A threshold estimator, or a wrapper of one, as in `ConfidenceSet`.
    X : array-like or data frame of shape (n_samples, n_features)
        The data as `estimator` takes them.
    y : array-like of shape (n_samples,), str, or two str, default=None
        The response, or the name of its column in X; for survival, the event's and then the
        time's. The estimator then sees X without them. A model of time series takes none.
    sample_weight : array-like of shape (n_samples,) or str, default=None
        Precision or sampling weights, or their column of X.
    groups : array-like of shape (n_samples,), str, or a pair of them, default=None
        Cluster labels, or their column of X.
    strata : array-like of shape (n_samples,) or str, default=None
        A survey's strata, or their column of X, as in `ConfidenceSet.fit`.
    level : float, default=0.95
        The confidence level. The tests decide at ``1 - level``.
    cov_type : str, default="auto"
        As in `ConfidenceSet`.
    labels : dict, default=None
        The text to print for columns, terms and the response, by name.
    n_jobs : int, default=None
        Workers for resampling, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, default=None
        Seeds the resampling. Anything but an int gives one, which the report states.
    verbose : bool or "auto", default="auto"
        Whether to show progress bars. "auto" shows them in a terminal or notebook
        after two seconds.

    Returns
    -------
    Report
        Prints its conclusion and table, and has `save`.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdRegressor, analyze
    >>> from sklearn_threshold.datasets import load_nile
    >>> model = ThresholdRegressor(threshold_variable="year", regressors=[])
    >>> report = analyze(model, load_nile(as_frame=True).frame, "flow", random_state=0)
    >>> print(report.estimator.threshold_)
    1898.0
    """
    if y is None and not hasattr(type(estimator), "_respond"):
        raise ValueError(
            "y is None. Pass the response, or the name of its column in X."
        )
    (X, y), seed = _take_response(X, y), _seed(random_state)
    shared: dict[str, Any] = {"cov_type": cov_type, "n_jobs": n_jobs}
    shared |= {"random_state": seed, "verbose": verbose}
    left_out: dict[str, str] = {}

    def attempt(name: str, part: Callable[[], Part]) -> Part | None:
        """The set has accepted the data, so a refusal means that the part does not apply."""
        try:
            return part()
        except ValueError as error:
            left_out[name] = str(error)
            return None

    with muted(), one_blas_thread(), tracking(verbose):
        result = ConfidenceSet(estimator, level=level, **shared)
        prepared, specification, fit = result._fit(X, y, sample_weight, groups, strata)
        words = Wording.of(result, labels)
        # Any wrappers are fitted once, and the rest works on what reaches the last step.
        inner, data = clone(prepared.parts.estimator), (prepared.X, prepared.y)
        others = attempt("alternatives", partial(alternatives, specification, fit))
        changes = attempt("sensitivity", partial(sensitivity, prepared, fit, result))
        residuals = attempt("residuals", partial(Residuals.of, fit))
        no_curve, own_form = _why_no_curve(specification, fit), form(fit.problem)
        is_system = bool(words.results.equations)
        common = None if words.results.places or is_system else _with_slopes(inner, fit)
        has_more = words.has_several and not specification.tests_linearity
        del specification, fit  # they hold the rows several times
        panels = responses = None
        if is_system:
            respond = partial(
                impulse_response, inner, prepared.X, level=level, **shared
            )
            if not isinstance(
                inner, ThresholdLocalProjection
            ):  # its bands are simulated
                respond = partial(respond, cov_type="auto")
            responses = attempt("responses", respond)
        else:
            panels = attempt("figure", partial(traced, result, prepared))
        shared["sample_weight"] = prepared.sample_weight
        shared |= {"groups": prepared.errors.groups, "strata": prepared.errors.strata}
        # Ten draws lie beyond the critical value, at any level.
        shared["n_resamples"] = min(
            max(round(10 / (1 - level)) - 1, 999), MAX_RESAMPLES
        )
        test = linearity = attempt(
            "test", partial(threshold_test, inner, *data, **shared)
        )
        one = clone(inner)
        if has_more or getattr(inner, "n_thresholds", 1) == 0:
            one.set_params(n_thresholds=1)
            linearity = attempt(
                "linearity", partial(threshold_test, one, *data, **shared)
            )
        abruptness = None
        if no_curve:
            left_out["abruptness"] = no_curve
        else:
            against_curve = partial(abruptness_test, inner, *data, **shared)
            abruptness = attempt("abruptness", against_curve)
        evidence = Evidence(test, linearity, abruptness, None, 1 - level)
        if evidence.verdict == "nonlinear" and common:
            line = attempt("line", partial(_test_line, one, common, *data, **shared))
            evidence = evidence._replace(line=line)
    words = words.after(evidence.made)
    found = *result.findings_, *evidence.findings, *getattr(responses, "findings", ())
    findings = tuple(dict.fromkeys(found))
    for finding in findings:
        warn(finding.code, finding.message)
    return Report(
        estimator=result.estimator_,
        confidence_set=result,
        test=test,
        abruptness=abruptness,
        verdict=evidence.verdict,
        conclusion=words.conclusion(
            evidence, {x.name: x.bic for x in others or []}, own_form
        ),
        findings=findings,
        methods=describe_methods(words, evidence, seed),
        left_out=left_out,
        _tests=evidence.made,
        _labels=dict(labels or {}),
        _alternatives=others,
        _sensitivity=changes,
        _panels=panels,
        _residuals=residuals,
        responses=responses,
    )
