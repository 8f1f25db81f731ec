"""Tests of a unit root, and of no cointegration, against adjustment that has thresholds."""

from typing import Any

import numpy as np

from .._checks import check_choice, check_flag, check_integer
from .._types import Seed
from ..estimators._shared.docs import with_shared_docs
from ..inference._hypotheses.results import Hypothesis, keeps_findings
from ._adjustment import STATISTICS, UnitRootResult, adjustment_test
from ._data.series import Series, as_table, read_series
from ._data.state import MAX_LAG
from ._vector import check_vector

_CAUTION = "Linear adjustment rejects too, so this alone does not show a threshold."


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


@keeps_findings
@with_shared_docs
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
    %(walks)s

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
    kind = check_choice("kind", kind, STATISTICS)
    lags = check_integer("lags", lags, 0, MAX_LAG)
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
    return adjustment_test(
        series,
        Hypothesis("a unit root", null, _CAUTION),
        kind,
        lags,
        windows=windows,
        trend=bool(trend),
        threshold=threshold,
        trim=trim,
        random_state=random_state,
        n_resamples=n_resamples,
        n_jobs=n_jobs,
        verbose=verbose,
    )


@keeps_findings
@with_shared_docs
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
    %(walks)s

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
    kind = check_choice("kind", kind, list(STATISTICS)[1:])
    lags = check_integer("lags", lags, 0, MAX_LAG)
    vector = check_vector(cointegration, (series := _read(data)).names)
    null = f"no cointegration of {', '.join(series.names)}, in any regime"
    return adjustment_test(
        series,
        Hypothesis("no cointegration", null, _CAUTION),
        kind,
        lags,
        windows=[1] * (kind == "mtar"),
        vector=vector,
        threshold=threshold,
        trim=trim,
        random_state=random_state,
        n_resamples=n_resamples,
        n_jobs=n_jobs,
        verbose=verbose,
    )
