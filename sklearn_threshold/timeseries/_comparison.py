"""Out-of-sample forecasts of two models, and the test of their accuracy."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtr

from .._checks import check_between, check_integer, is_integer
from .._core.runtime.parallel import Resampler, map_chunks
from .._findings import Finding, warn
from .._stored import stored
from .._types import Floats, Seed
from ..inference._hypotheses.results import keeps_findings
from ..inference._tables.notes import warnings_of
from ..inference._tables.render import Section, Summary
from ._setar.origins import Origins

_NAMES = ["model", "benchmark"]


@stored("ForecastComparison")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ForecastComparison:
    """How well a model and a benchmark forecast times that they were not fitted on.

    Attributes
    ----------
    errors : ndarray or DataFrame of shape (n_forecasts, 2)
        The value less the forecast, of the model and then of the benchmark. For pandas data it
        is a frame, with the dates that were forecast.
    rmse : ndarray of shape (2,)
        Their root mean squares.
    statistic : float
        A t statistic, which is positive where it favours the model.
    pvalue : float
        Its one-sided p-value; 1 if the forecasts are the same.
    method : str
        "Clark-West" or "Diebold-Mariano".
    steps : int
        How far ahead the forecasts are.
    findings : tuple of Finding
        A `code` and a `message` for each of the package's warnings.
    """

    errors: Any
    rmse: Floats
    statistic: float
    pvalue: float
    method: str
    steps: int
    findings: tuple[Finding, ...] = field(default=())

    def _with_findings(self, findings: tuple[Finding, ...]) -> "ForecastComparison":
        return replace(self, findings=findings)

    def summary(self) -> Summary:
        """Return the errors' sizes and the test as a table.

        Returns
        -------
        Summary
            Prints as text, and converts to other formats.
        """
        facts = [
            ("Forecasts", f"{len(self.errors):,}, each {self.steps} step(s) ahead"),
            (f"{self.method} t", f"{self.statistic:.2f}"),
            ("One-sided p", f"{self.pvalue:.3g}"),
        ]
        note = "A small p says that the model forecasts better than the benchmark."
        if self.method == "Clark-West":
            note = (
                "The benchmark has no threshold. A small p says that the model would forecast "
                "better if its parameters were known, even where its RMSE is the larger."
            )
        rows = [[name, f"{x:.4g}"] for name, x in zip(_NAMES, self.rmse, strict=True)]
        records: dict[str, list[Any]] = {
            "forecast": [*_NAMES],
            "rmse": self.rmse.tolist(),
        }
        notes = [*warnings_of(self.findings), note]
        return Summary(
            "Forecasts out of sample",
            facts,
            ["", "RMSE"],
            [Section("", rows)],
            notes,
            records,
        )

    def __repr__(self) -> str:
        return str(self.summary())


def accuracy_test(errors: Floats, steps: int, is_nested: bool) -> tuple[float, float]:
    """Return t and its p-value, from the model's and benchmark's errors with NaN in any gaps."""
    model, benchmark = errors.T / (np.nanmax(np.abs(errors)) or 1.0)
    if np.nanmax(np.abs(model - benchmark)) < 1e-9:
        return 0.0, 1.0
    gains = benchmark**2 - model**2 + is_nested * (benchmark - model) ** 2
    n, mean = np.count_nonzero(~np.isnan(gains)), np.nanmean(gains)
    centred, lags = np.nan_to_num(gains - mean), np.arange(1, steps)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    total = centred @ centred + 2 * products.sum()
    if total <= 0:  # with Bartlett's weights it cannot be negative
        total -= 2 * products @ lags / steps
    # Harvey, Leybourne and Newbold's correction for few forecasts.
    statistic = mean * np.sqrt((n - steps) * (n - steps + 1) / total)
    return float(statistic), float(stdtr(n - 1, -statistic))


@keeps_findings
def compare_forecasts(
    estimator: Any,
    data: Any,
    *,
    benchmark: Any = None,
    start: int | float = 0.5,
    steps: int = 1,
    max_train_size: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: bool | str = "auto",
) -> ForecastComparison:
    """Test whether a SETAR forecasts better than a benchmark, out of sample.

    At each origin both are fitted anew to the times before it, with every search repeated. A
    forecast is that fit's mean. Outside columns take their observed coming values, and a time
    is left out if a gap lies among its lags or steps.

    Parameters
    ----------
    estimator : SETAR
        The model. It is left as it is.
    data : array-like, series or data frame
        The series, as `estimator` takes them.
    benchmark : SETAR, default=None
        Another model of the same response, for Diebold and Mariano's test, which assumes that
        neither contains the other. None is `estimator` without its thresholds, for Clark and
        West's test, which allows for the noise of estimating them.
    start : int or float, default=0.5
        The position of the first time that is forecast, or the share of times before it.
    steps : int, default=1
        How far ahead. Where the regimes are not yet known, the mean is that of 1,000 paths.
    max_train_size : int, default=None
        The most times that a fit sees. None takes all before the origin.
    n_jobs : int, default=None
        Workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, default=0
        Seeds any paths.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar.

    Returns
    -------
    ForecastComparison
        With `errors`, `rmse`, `statistic`, `pvalue` and `summary()`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import SETAR, compare_forecasts
    >>> from sklearn_threshold.datasets import load_lynx
    >>> result = compare_forecasts(SETAR(lags=2, delay=2), np.log10(load_lynx().target))
    >>> result.errors.shape, result.pvalue < 0.05
    ((57, 2), True)
    """
    resampler = Resampler(n_jobs, random_state, verbose)
    steps = check_integer("steps", steps, 1, 1000)
    if max_train_size is not None:
        check_integer("max_train_size", max_train_size, 1, also=", or None")
    origins = Origins.of(
        estimator, benchmark, data, steps, max_train_size, resampler.entropy()
    )
    values, _, calendar, _ = origins.readings[0].series
    if not is_integer(start):
        start = int(
            check_between("start", start, 0, 1, also=", or a position") * len(values)
        )
    first = check_integer("start", start, 0, len(values) - 1, also=", or a share")
    times = origins.times(first)
    if len(times) < steps + 2:
        raise ValueError(
            f"From position {first} on, {len(times)} time(s) can be forecast, but a test at "
            f"steps={steps} needs {steps + 2}. Lower start or steps."
        )
    found = map_chunks(origins, times, n_jobs, "origin", verbose)
    errors, n_linear = found[:, :2].copy(), int(found[:, 2].sum())
    if n_linear:
        warn(
            "no_split",
            f"At {n_linear} of {len(times)} origins a fit had no room for its thresholds, and "
            "was linear. Raise start or max_train_size, or lower trim.",
        )
    spaced = np.full((len(values) - first, 2), np.nan)
    spaced[times - first] = errors
    statistic, pvalue = accuracy_test(spaced, steps, benchmark is None)
    return ForecastComparison(
        errors=calendar.label(spaced, first, _NAMES).dropna() if calendar else errors,
        rmse=np.sqrt(np.mean(errors**2, axis=0)),
        statistic=statistic,
        pvalue=pvalue,
        method="Clark-West" if benchmark is None else "Diebold-Mariano",
        steps=steps,
    )
