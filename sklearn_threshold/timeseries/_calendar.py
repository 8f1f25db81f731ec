"""A pandas series' evenly spaced index, as plain values that can be carried forward."""

import warnings
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np

from .._checks import require


def _inferred_step(index: Any) -> str | None:
    with warnings.catch_warnings():
        # pandas is moving from strings to offsets here, and either will do.
        warnings.simplefilter("ignore", DeprecationWarning)
        step = index.inferred_freq or index[:3].inferred_freq
    return getattr(step, "freqstr", step)


@dataclass(frozen=True)
class Calendar:
    """The first label and the step of an index of periods, dates or integers."""

    kind: str
    first: Any
    step: Any
    name: Any = None
    time_zone: Any = None

    @classmethod
    def of(cls, y: Any) -> "Calendar | None":
        """Return the calendar of a pandas series, and refuse one with gaps."""
        if not nw.dependencies.is_pandas_series(y):
            return None
        pandas, index = require("pandas", "A series"), y.index
        if isinstance(index, pandas.PeriodIndex):
            calendar = cls("period", str(index[0]), index.freqstr, index.name)
        elif isinstance(index, pandas.DatetimeIndex):
            step = index.freqstr or (len(index) > 2 and _inferred_step(index))
            calendar = cls(
                "date", index[0].to_datetime64(), step or "D", index.name, index.tz
            )
        elif index.dtype.kind in "iu":
            steps = np.abs(
                np.diff(index.to_numpy(dtype=np.int64), append=index[-1] + 2**40)
            )
            calendar = cls(
                "integer",
                int(index[0]),
                max(int(steps.min()), 1) if len(index) > 1 else 1,
                index.name,
            )
        else:
            return cls("integer", 0, 1)
        wrong = np.flatnonzero(calendar.index(0, len(index)) != index)
        if len(wrong) or not index.is_monotonic_increasing:
            row = max(wrong[0], 1) if len(wrong) else 1
            raise ValueError(
                f"y has gaps, or is not in time order: {index[row]} follows {index[row - 1]}. "
                "Sort it and fill the gaps, or pass y.to_numpy() to take the rows as "
                "consecutive."
            )
        return calendar

    def index(self, start: int, stop: int) -> Any:
        """Return the labels of a range of steps."""
        pandas = require("pandas", "A series")
        if self.kind == "period":
            labels = pandas.period_range(self.first, periods=stop, freq=self.step)
        elif self.kind == "date":
            first = pandas.Timestamp(self.first)
            if self.time_zone is not None:
                first = first.tz_localize("UTC").tz_convert(self.time_zone)
            labels = pandas.date_range(first, periods=stop, freq=self.step)
        else:
            labels = pandas.RangeIndex(
                self.first, self.first + stop * self.step, self.step
            )
        return labels[start:].rename(self.name)

    def label(self, values: Any, start: int, names: Any) -> Any:
        """Return a series or a data frame whose first row is at step `start`."""
        pandas = require("pandas", "A series")
        index = self.index(start, start + len(values))
        if values.ndim == 1:
            return pandas.Series(values, index, name=names)
        return pandas.DataFrame(values, index, columns=names)
