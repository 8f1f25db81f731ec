"""A pandas series or frame with a row of NaN for each time that its index skips."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._core.columns.convert import as_series
from ..._core.columns.spacing import read_spacing
from .calendar import Calendar, as_time

_MOST_STEPS_A_ROW = 10


def with_gaps(y: Any) -> Any:
    """Return the series on its whole calendar; or as it is, if it has none."""
    index = (
        as_time(y.index)
        if isinstance(y, pd.Series | pd.DataFrame) and len(y) > 1
        else None
    )
    if index is None or not (index.is_monotonic_increasing and index.is_unique):
        return y
    with suppress(ValueError):
        Calendar.of(y)
        return y
    whole = _whole_index(index)
    if whole is None:
        return y
    is_float = index.dtype.kind == "f"  # fractions of a year may be rounded
    near = (
        {"method": "nearest", "tolerance": 0.1 * (whole[1] - whole[0])}
        if is_float
        else {}
    )
    places = whole.get_indexer(index, **near)
    if places.min() < 0:
        return y
    return (
        y.set_axis(places).reindex(range(len(whole))).set_axis(whole.rename(index.name))
    )


def _whole_index(index: Any) -> Any:
    """Return evenly spaced times from the first to the last, unless most would be gaps."""
    most = _MOST_STEPS_A_ROW * len(index)
    if index.dtype.kind in "iufm":
        values = index.to_numpy()
        rises = np.diff(values)
        step = rises.min()
        if index.dtype.kind == "f":
            step = rises[rises < 1.5 * step].mean()
        count = int(np.round(rises / step).sum())
        if count > most:
            return None
        step = np.ptp(values) / count if index.dtype.kind == "f" else step
        return pd.Index(values[0] + step * np.arange(count + 1))
    series = as_series(index.to_series())
    spacing = read_spacing(series, np.zeros(len(index), dtype=np.int64), "y's index")
    if np.ptp(spacing.ticks) > most * spacing.step:
        return None
    if spacing.unit == "period":
        return pd.period_range(index[0], index[-1], freq=index.freq)
    if spacing.unit != "month":
        step = (
            "B"
            if spacing.skips_weekends
            else f"{spacing.step}{'D' if spacing.unit == 'day' else 'us'}"
        )
    elif index.is_month_end.all():
        step = pd.offsets.MonthEnd(spacing.step)
    else:
        step = pd.DateOffset(months=spacing.step)
    return pd.date_range(index[0], index[-1], freq=step)
