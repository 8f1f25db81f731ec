"""Tests of a unit root, and of no cointegration, against adjustment that has thresholds."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._calibration import EXPLOSIVE_RANGES
from .._checks import check_between, check_choice, check_flag, check_integer, is_number
from .._core.linalg.regression import invert
from .._core.runtime.parallel import Resampler, check_resamples
from .._core.systems.unit_roots import NullDraws, NullWalk, Rows, UnitRootRegression
from .._findings import keep
from .._stored import stored
from .._types import Floats, Seed
from ..estimators._least_squares import ThresholdRegressor
from ..inference._hypotheses.results import Hypothesis, HypothesisResult, keeps_findings
from ..inference._hypotheses.threshold import threshold_test
from ..inference._tables.render import Summary
from ._lags import MAX_LAG
from ._series import ROUNDING, Series, as_table, check_vector, listed, read_series, tied
from ._system import check_size

_CHUNK_CELLS = 1 << 16
_STATISTICS = {
    "caner_hansen": "Caner and Hansen's one-sided Wald",
    "tar": "F of both speeds, split by the level (TAR)",
    "mtar": "F of both speeds, split by the change (M-TAR)",
    "band": "Seo's Wald, outside a band",
}
_CAUTION = "Linear adjustment rejects too, so this alone does not show a threshold."


@stored("UnitRootResult")
@dataclass(frozen=True, eq=False, kw_only=True)
class UnitRootResult(HypothesisResult):
    """A `HypothesisResult`, with the adjustment that fits best.

    Attributes
    ----------
    statistic, pvalue, critical_values, null_hypothesis, method, null_distribution, findings
        As in `HypothesisResult`.
    by_functional, by_variable, by_statistic : dict
        Empty.
    thresholds : ndarray of shape (1,), or (2,) for a band
        A row equal to one lies below it.
    speeds : ndarray of shape (2,), or (2, n_series) for a band
        The coefficients on the last level, below and above.
    window : int or None
        The periods of the change that splits the rows. None if the level does.
    cointegration : ndarray of shape (n_series,) or None
        The vector, in a test of cointegration.
    symmetry : HypothesisResult or None
        For "tar" and "mtar", the test that the speeds are equal. It allows for the search, and
        holds only where the first null is false.
    """

    thresholds: Floats
    speeds: Floats
    window: int | None
    cointegration: Floats | None
    symmetry: HypothesisResult | None = field(repr=False)

    def summary(self) -> Summary:
        """Return the result as a table, with its reading in plain words.

        Returns
        -------
        Summary
            Prints as text, and converts to other formats.
        """
        table, test = super().summary(), self.symmetry
        facts = {
            "Cointegrating vector": self.cointegration is not None
            and listed(self.cointegration),
            "Band" if len(self.thresholds) > 1 else "Threshold": listed(self.thresholds)
            + f", in the change over {self.window} period(s)" * bool(self.window),
            "Speed below": listed(self.speeds[0]),
            "Speed above": listed(self.speeds[1]),
            "Test of equal speeds": test
            and f"{test.statistic:.4g} (p = {test.pvalue:.3g})",
        }
        return replace(
            table, _facts=[*table._facts, *((k, v) for k, v in facts.items() if v)]
        )


def _read(data: Any) -> Series:
    table = as_table(data, "drop")
    series = read_series(table, {"": list(range(table.n_raw))}, "drop")
    for name, is_gap in zip(series.names, np.isnan(series.values.T), strict=True):
        if is_gap.any():
            raise ValueError(
                f"{name!r} has {is_gap.sum()} missing or infinite value(s), the first at position "
                f"{is_gap.argmax()}. The test needs a stretch without gaps."
            )
    return series


def _check_thresholds(threshold: Any, kind: str) -> Floats | None:
    if threshold is None:
        return None
    if kind != "band":
        return np.array(
            [check_between("threshold", threshold, -np.inf, also=", or None")]
        )
    is_pair = np.shape(threshold) == (2,) and all(map(is_number, threshold))
    if not (
        is_pair
        and np.isfinite(ends := np.array(threshold, float)).all()
        and ends[0] <= ends[1]
    ):
        raise ValueError(
            f"threshold must be a band's (low, high), or None; got {threshold!r}."
        )
    return ends


def _refuse_dependence(series: Series, lags: int) -> None:
    """Refuse series whose changes have no noise of their own."""
    values = series.values
    past = np.lib.stride_tricks.sliding_window_view(
        np.diff(values, axis=0), lags + 1, axis=0
    )
    columns = past.swapaxes(1, 2).reshape(len(past), -1)
    columns = columns - columns.mean(axis=0)
    floor = len(past) * np.tile(ROUNDING * np.abs(values).max(axis=0), lags + 1) ** 2
    if not (is_free := invert(columns.T @ columns, floor=floor)[1] > 0).all():
        raise ValueError(
            f"The change of {series.names[is_free.argmin() % values.shape[1]]!r} is constant, or "
            "an exact linear function of the other series and the lags. There is no noise to test."
        )


def _symmetry(
    regression: UnitRootRegression, rows: Rows, resampler: Resampler, **draws: Any
) -> HypothesisResult:
    q = tied(rows.states[0, 0].copy(), regression.rounding)
    known = regression.thresholds
    model = ThresholdRegressor(
        threshold_variable=0,
        regressors=[1],
        common=list(range(2, 2 + regression.lags)) or None,
        fit_intercept=False,
        trim=regression.trim,
        candidates=None if known is None else known + regression.rounding,
    )
    X, rng = (
        np.column_stack([q, rows.levels[0], rows.others[0]]),
        np.random.default_rng(resampler.entropy()),
    )
    result = threshold_test(
        model,
        X,
        rows.targets[0, :, 0],
        kind="lm",
        cov_type="robust",
        random_state=rng,
        **draws,
    )
    keep(result.findings)
    null = "one speed of adjustment, below and above the threshold"
    return replace(
        result,
        null_hypothesis=null,
        _subject="symmetry",
        _caution="",
        by_variable={},
        by_functional={},
    )


def _test(
    series: Series,
    hypothesis: Hypothesis,
    kind: str,
    lags: int,
    windows: list[int],
    trend: bool,
    vector: Floats | None,
    threshold: Any,
    trim: Any,
    random_state: Seed,
    **draws: Any,
) -> UnitRootResult:
    """`draws` has `n_resamples`, `n_jobs` and `verbose`."""
    resampler = Resampler(draws["n_jobs"], random_state, draws["verbose"])
    values, count = series.values, check_resamples(draws["n_resamples"])
    known, (n_times, m), is_band = (
        _check_thresholds(threshold, kind),
        values.shape,
        kind == "band",
    )
    share = check_between("trim", trim, 0, 1 / (2 + is_band), also=", such as 0.15")
    n_rows, width = n_times - 1 - max([lags, *windows]), m * (lags + 1) + 1 + trend
    check_size(width + len(windows), series)
    if n_rows < (needed := 2 * width + 4):
        raise ValueError(
            f"There are {n_times:,} time(s), but with lags={lags} the test needs at least "
            f"{n_times - n_rows + needed}. Use fewer lags, or a shorter window."
        )
    _refuse_dependence(series, lags)
    # A drift looks like two speeds of opposite sign in the level. It lowers the other statistics.
    null = NullWalk.of(values, lags, drifts=kind == "tar")
    if null.root > EXPLOSIVE_RANGES ** (1 / n_times):
        raise ValueError(
            f"The changes themselves grow by a factor of {null.root:.3g} a period, so simulated "
            "series would explode. Take logarithms or differences first."
        )
    fewest = 1 + (width if kind == "caner_hansen" else 1)
    least = max(math.ceil(share * n_rows * (1 - 1e-12)), fewest)
    rounding = (
        ROUNDING * np.abs(values[:, 0] if vector is None else values * vector).max()
    )
    regression = UnitRootRegression(
        kind, lags, windows, trend, vector, known, least, rounding
    )
    found = regression.search(rows := regression.rows(values[None]))
    q, statistic = rows.states[0, found.places[0]], found.statistics[0]
    if known is not None:
        sides = np.sum(q <= known[0] + rounding), np.sum(q > known[-1] + rounding)
        if min(sides) < fewest:
            raise ValueError(
                f"threshold={threshold!r} leaves {sides[0]:,} row(s) below and {sides[1]:,} above, "
                f"but each side needs {fewest}. Choose it within {q.min():.4g} to {q.max():.4g}."
            )
    if np.isnan(statistic):
        raise ValueError(
            f"No split leaves {least:,} of the {n_rows:,} rows in each regime, with "
            f"trim={share:g} and these ties. Lower trim, or use fewer lags."
        )
    chunk = min(_CHUNK_CELLS // (n_times * width) + 1, 50)
    simulated = np.concatenate(resampler.run(NullDraws(regression, null), count, chunk))
    method = f"{_STATISTICS[kind]}; wild bootstrap"
    result = hypothesis.simulated(statistic, simulated[~np.isnan(simulated)], method)
    speeds = regression.speeds(rows, found)
    if vector is None and m > 1:
        vector = regression.long_run(values[None])[1][0]
    return UnitRootResult(
        **vars(result),
        thresholds=found.thresholds[0, : 1 + is_band] if known is None else known,
        speeds=speeds if is_band else speeds[:, 0],
        window=windows[found.places[0]] if windows else None,
        cointegration=vector,
        symmetry=_symmetry(regression, rows, resampler, **draws)
        if "tar" in kind
        else None,
    )


@keeps_findings
def threshold_unit_root_test(
    y: Any,
    *,
    kind: str = "caner_hansen",
    lags: int = 1,
    window: int | None = None,
    trend: bool = False,
    threshold: Any = None,
    trim: float = 0.15,
    n_resamples: int = 999,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> UnitRootResult:
    """Test a unit root against a series that reverts in at least one regime.

    The p-value comes from random walks with the series' own dynamics and noise. Each repeats the
    search, which printed tables do not allow for.

    Parameters
    ----------
    y : array-like of shape (n_times,)
        Consecutive values, without gaps.
    kind : {"caner_hansen", "tar", "mtar", "band"}, default="caner_hansen"
        In the first, every coefficient switches on the recent change. In the others only the speed
        of the demeaned series does: on its level, on its change, or outside a band of levels.
    lags : int, default=1
        The number of lagged changes, from 0.
    window : int, default=None
        The periods of that recent change. None searches 1 to `lags`, and for "mtar" is 1.
    trend : bool, default=False
        Whether the series may revert to a linear trend.
    threshold : float, or a band's (low, high), default=None
        A known threshold. None searches.
    trim : float, default=0.15
        The least share of the rows in a regime.
    n_resamples : int, default=999
        The number of walks.
    n_jobs : int, default=None
        Workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, default=None
        Seeds the walks.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar.

    Returns
    -------
    UnitRootResult
        With `statistic`, `pvalue`, `thresholds`, `speeds` and `summary()`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import threshold_unit_root_test
    >>> from sklearn_threshold.datasets import load_lynx
    >>> threshold_unit_root_test(np.log10(load_lynx().target), random_state=0).pvalue
    0.001
    """
    kind, lags = (
        check_choice("kind", kind, _STATISTICS),
        check_integer("lags", lags, 0, MAX_LAG),
    )
    windows = {"caner_hansen": list(range(1, max(lags, 1) + 1)), "mtar": [1]}.get(
        kind, []
    )
    if window is not None and not windows:
        raise ValueError(
            f"kind={kind!r} splits by the level. Leave out window={window!r}."
        )
    if window is not None:
        windows = [check_integer("window", window, 1, MAX_LAG, also=", or None")]
    if len((series := _read(y)).names) != 1:
        raise ValueError(
            f"y must be one series; got {len(series.names)}. For several, use "
            "threshold_cointegration_test."
        )
    centre = "a linear trend" if check_flag("trend", trend) else "a mean"
    null = f"a unit root: in no regime does the series revert to {centre}"
    given = kind, lags, windows, bool(trend), None, threshold, trim, random_state
    hypothesis = Hypothesis("a unit root", null, _CAUTION)
    return _test(
        series,
        hypothesis,
        *given,
        n_resamples=n_resamples,
        n_jobs=n_jobs,
        verbose=verbose,
    )


@keeps_findings
def threshold_cointegration_test(
    data: Any,
    *,
    kind: str = "tar",
    lags: int = 1,
    cointegration: Any = None,
    threshold: Any = None,
    trim: float = 0.15,
    n_resamples: int = 999,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> UnitRootResult:
    """Test no cointegration against an equilibrium error that reverts in at least one regime.

    The p-value comes from random walks with the series' own dynamics and noise. Each repeats the
    long-run regression and the search, which printed tables do not allow for.

    Parameters
    ----------
    data : array-like or data frame of shape (n_times, n_series)
        Consecutive values of two or more series, without gaps.
    kind : {"tar", "mtar", "band"}, default="tar"
        The error's speed switches on its level, or on its last change (Enders and Siklos). With
        "band" the series correct it only outside a band (Seo).
    lags : int, default=1
        The number of lagged changes, from 0.
    cointegration : array-like of shape (n_series,), default=None
        A known vector, such as ``[1, -1]``; it is scaled to begin with 1. None takes the residual
        of the first series on a constant and the others.
    threshold : float, or a band's (low, high), default=None
        A known threshold. None searches. The error is demeaned, but for a band with a known vector.
    trim : float, default=0.15
        The least share of the rows in a regime.
    n_resamples : int, default=999
        The number of walks.
    n_jobs : int, default=None
        Workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, default=None
        Seeds the walks.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar.

    Returns
    -------
    UnitRootResult
        With `statistic`, `pvalue`, `thresholds`, `speeds`, `symmetry` and `summary()`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import threshold_cointegration_test
    >>> rng = np.random.default_rng(0)
    >>> prices = rng.normal(size=(200, 1)).cumsum(axis=0) + rng.normal(size=(200, 2))
    >>> threshold_cointegration_test(prices, random_state=0).pvalue
    0.001
    """
    kind, lags = (
        check_choice("kind", kind, list(_STATISTICS)[1:]),
        check_integer("lags", lags, 0, MAX_LAG),
    )
    vector = check_vector(cointegration, (series := _read(data)).names)
    null = f"no cointegration of {', '.join(series.names)}, in any regime"
    given = (
        kind,
        lags,
        [1] * (kind == "mtar"),
        False,
        vector,
        threshold,
        trim,
        random_state,
    )
    hypothesis = Hypothesis("no cointegration", null, _CAUTION)
    return _test(
        series,
        hypothesis,
        *given,
        n_resamples=n_resamples,
        n_jobs=n_jobs,
        verbose=verbose,
    )
