"""A pandas series' evenly spaced index, as plain values that can be carried forward."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ..._stored import stored


def varying_levels(index: Any) -> list[Any]:
    """Return the levels of a MultiIndex that tell its rows apart."""
    levels = map(index.get_level_values, range(index.nlevels))
    return [level for level in levels if level.nunique() > 1]


def _time_of_levels(index: Any) -> Any:
    """Return the only level that varies. Years with their parts are taken as consecutive."""
    first, *others = varying_levels(index) or [index.get_level_values(-1)]
    if not others:
        return as_time(first)
    if first.dtype.kind in "iuf" and first.min() >= 1600 and first.max() <= 2200:
        return None
    raise ValueError(
        f"y's index has the levels {list(index.names)}, as a panel's has, so lags would run "
        "from one entity into the next. For a panel, use add_lags with entity and time. For "
        "one series, pass y.to_numpy()."
    )


def as_time(index: Any) -> Any:
    """Return an index of times, with date objects and ISO text parsed; else None."""
    if isinstance(index, pd.MultiIndex):
        return _time_of_levels(index)
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index
    if index.dtype.kind in "iufm":
        return pd.Index(index.to_numpy(), name=index.name)
    if isinstance(index[0], str | dt.date):
        with suppress(ValueError, TypeError):
            # A zone's offset may change along the way.
            has_zone = pd.Timestamp(index[0]).tz is not None
            return pd.to_datetime(index, format="ISO8601", utc=has_zone)
    return None


def _date_steps(index: Any) -> Iterator[Any]:
    """Yield the steps that dates with no frequency may have, the likeliest first."""
    if len(index) > 2:
        inferred = (pd.DatetimeIndex(i, freq="infer").freq for i in (index, index[:3]))
        yield from (step for step in inferred if step is not None)
    if len(index) > 1:
        months = 12 * (index[1].year - index[0].year) + index[1].month - index[0].month
        if months > 0 and index[0].day == index[1].day:
            yield pd.DateOffset(months=months)
    yield "D"


def _plain(step: Any) -> Any:
    """Return a date offset as text, if that says all of it, since text keeps in a pickle."""
    with suppress(ValueError, AttributeError):
        if to_offset(step.freqstr) == step:
            return step.freqstr
    return step


def _skipped_before(moment: Any) -> list[np.timedelta64]:
    """Return the time that the clocks skipped just before a moment, if they did."""
    if moment.tz is None:
        return []
    jump = moment.utcoffset() - (moment - dt.timedelta(seconds=1)).utcoffset()
    return [np.timedelta64(jump)] if jump > dt.timedelta(0) else []


@stored("Calendar")
@dataclass(frozen=True)
class Calendar:
    """The first label and the step of an index of periods, dates, numbers or durations.

    `skipped` is how much later than its usual time the first date is, since the clocks
    went forward at that time.
    """

    kind: str
    first: Any
    step: Any
    name: Any = None
    time_zone: Any = None
    skipped: Any = None

    @classmethod
    def of(
        cls, y: Any, like: "Calendar | None" = None, name: str = "y"
    ) -> "Calendar | None":
        """Return the calendar of a pandas series or frame, and refuse one with gaps.

        A few rows cannot tell their step, so that of `like` is tried first.
        """
        if not isinstance(y, pd.Series | pd.DataFrame):
            return None
        index = as_time(y.index)
        if index is None:
            return cls("number", 0, 1)
        if index.hasnans:
            raise ValueError(
                f"{name}'s index has missing labels. Fill them, or pass {name}.to_numpy()."
            )
        row = 1
        for calendar in cls._guesses(index, like):
            wrong = np.flatnonzero(calendar._differs(index))
            if not len(wrong) and index.is_monotonic_increasing:
                return calendar
            row = max([row, *wrong[:1]])
        raise ValueError(
            f"{name} has gaps, or is not in time order: {index[row]} follows {index[row - 1]}. "
            f"Sort it and fill the gaps, or pass {name}.to_numpy() to take the rows as "
            "consecutive. missing='drop' allows gaps among evenly spaced times."
        )

    @classmethod
    def _guesses(cls, index: Any, like: "Calendar | None") -> Iterator["Calendar"]:
        if isinstance(index, pd.PeriodIndex):
            yield cls("period", str(index[0]), index.freqstr, index.name)
            return
        kind = {"M": "date", "m": "duration"}.get(index.dtype.kind, "number")
        steps = [like.step] if like and like.kind == kind else []
        if kind == "date":
            steps = [index.freq] if index.freq else [*steps, *_date_steps(index)]
            first = index[0].to_datetime64()
            for skipped in (None, *_skipped_before(index[0])):
                yield from (
                    cls(kind, first, _plain(s), index.name, index.tz, skipped)
                    for s in steps
                )
            return
        values = index.to_numpy(np.int64 if index.dtype.kind == "u" else None)
        rises = np.diff(values)
        rises = rises[rises > 0 * rises]
        if len(rises):
            steps.append(rises.min())
            # Fractions of a year may be rounded.
            if values.dtype.kind == "f":
                steps.append(rises.mean())
        yield from (cls(kind, values[0], s, index.name) for s in steps or [1])

    def _differs(self, index: Any) -> Any:
        expected = self.index(0, len(index))
        if index.dtype.kind == "f":
            return np.abs(expected.to_numpy() - index.to_numpy()) > 0.1 * self.step
        if self._follows_the_clock:  # a time that comes twice may be either
            return expected.tz_localize(None) != index.tz_localize(None)
        return expected != index

    @property
    def _follows_the_clock(self) -> bool:
        """Whether the step is in local days or longer, and not a fixed duration."""
        if self.time_zone is None:
            return False
        step = to_offset(self.step)
        return isinstance(step, pd.offsets.Day) or not isinstance(step, pd.offsets.Tick)

    def _dates(self, count: int) -> Any:
        """Return dates. A time that the clocks skip moves on, and a double one is its first."""
        first, zone = pd.Timestamp(self.first), self.time_zone
        if zone is not None:
            first = first.tz_localize("UTC").tz_convert(zone)
        if self._follows_the_clock:
            start = first.tz_localize(None)
            start = start if self.skipped is None else start - self.skipped
            clock = pd.date_range(start, periods=count, freq=self.step)
            if clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").hasnans:
                earlier = np.ones(count, dtype=bool)
                return clock.tz_localize(
                    zone, ambiguous=earlier, nonexistent="shift_forward"
                )
        return pd.date_range(first, periods=count, freq=self.step)

    def index(self, start: int, stop: int) -> Any:
        """Return the labels of a range of steps."""
        if self.kind == "period":
            labels = pd.period_range(self.first, periods=stop, freq=self.step)
        elif self.kind == "date":
            labels = self._dates(stop)
        else:
            labels = pd.Index(self.first + self.step * np.arange(stop))
        return labels[start:].rename(self.name)

    def label(self, values: Any, start: int, names: Any) -> Any:
        """Return a series or a data frame whose first row is at step `start`."""
        index = self.index(start, start + len(values))
        if values.ndim == 1:
            return pd.Series(values, index, name=names)
        return pd.DataFrame(values, index, columns=names)
