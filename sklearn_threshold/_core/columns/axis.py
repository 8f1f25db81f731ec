"""The units of a threshold variable: plain numbers, or dates."""

import datetime as dt
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._checks import check_between
from ..._stored import stored
from ..._types import Floats

_DAY = 86_400e6
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)


@stored("Axis")
@dataclass(frozen=True)
class Axis:
    """Converts between a column's own values and the floats that the search uses.

    Dates count microseconds from 1970, in UTC if they have a time zone. Periods
    count as their first moment, and `frequency` is pandas' name for their length.
    `bits` is the size of the column's floats. Dates that have a slope are `counted` in
    days instead, or in their periods.
    """

    dates: bool = False
    time_zone: dt.tzinfo | None = field(default=None, hash=False)  # dateutil's has none
    frequency: str | None = None
    bits: int = 64
    counted: bool = False

    def counts(self, ticks: Floats) -> Floats:
        """Return microseconds in this axis's units."""
        if not self.counted or self.frequency is None:
            return ticks / _DAY if self.counted else ticks
        is_present = ~np.isnan(ticks)
        moments = (
            np.where(is_present, ticks, 0).astype(np.int64).astype("datetime64[us]")
        )
        index = pd.DatetimeIndex(moments)
        ordinals = index.to_period(self.frequency).asi8
        starts, ends = self._starts(ordinals), self._starts(ordinals + 1)
        return ordinals + (ticks - starts) / (ends - starts)

    def _starts(self, ordinals: NDArray[np.int64]) -> Floats:
        kind = pd.PeriodDtype(self.frequency)
        periods = pd.arrays.PeriodArray(ordinals.ravel(), dtype=kind)
        return microseconds(periods.to_timestamp().to_numpy()).reshape(ordinals.shape)

    def _ticks(self, numbers: Floats) -> Floats:
        if not self.counted or self.frequency is None:
            return np.round(numbers * _DAY) if self.counted else np.floor(numbers)
        ordinals = np.floor(numbers).astype(np.int64)
        starts, ends = self._starts(ordinals), self._starts(ordinals + 1)
        return np.round(starts + (numbers - ordinals) * (ends - starts))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The floats that hold the column's values."""
        return np.dtype(f"float{self.bits}")

    def round(self, numbers: Any) -> Floats:
        """Return the nearest values that the column can hold, where it has any."""
        with np.errstate(over="ignore", under="ignore"):
            rounded = np.asarray(numbers).astype(self.dtype).astype(np.float64)
        return np.where(np.isinf(rounded), numbers, rounded)

    def _as_typed(self, number: float) -> float:
        """Return the shortest decimal that the column stores as `number`, if one does."""
        if self.bits == 64 or self.round(number) != number:
            return number
        with np.errstate(over="ignore"):
            shortest = float(np.format_float_scientific(self.dtype.type(number)))
        return shortest if np.isfinite(shortest) else number

    def align(self, values: Floats, given: "Axis", marks: Iterable[float]) -> Floats:
        """Return `values`, with those set to a mark that are it in another precision.

        The marks are on this axis and the values on `given`. As float32, 0.3 is a
        little more than as float64, and 0.7 a little less.
        """
        if given.bits != self.bits:
            for mark in marks:
                twin = given.round(self._as_typed(mark))
                values = np.where(values == twin, mark, values)
        return values

    def decode(self, numbers: Floats) -> NDArray[Any]:
        """Return numbers as the column would hold them."""
        if not self.dates:
            return numbers
        ticks = self._ticks(numbers).astype(np.int64)
        if self.time_zone is None:
            return ticks.astype("datetime64[us]")
        moments = [
            (_EPOCH + dt.timedelta(microseconds=tick)).astimezone(self.time_zone)
            for tick in ticks.ravel().tolist()
        ]
        return np.array(moments, dtype=object).reshape(ticks.shape)

    def encode(self, name: str, values: Any) -> Floats:
        """Return the values of parameter `name` as flat floats, in the column's precision."""
        try:
            if self.dates:
                items = values if np.ndim(values) else [values]
                numbers = self.counts(np.array(list(map(self._encode_date, items))))
            elif np.asarray(values).dtype.kind in "iufO":
                numbers = np.array(values, dtype=np.float64, ndmin=1)
            else:
                raise TypeError
            if numbers.ndim == 1 and not np.isnan(numbers).any():
                return self.round(numbers)
        except (TypeError, ValueError):
            pass
        kind = "dates (such as '2005-01-31')" if self.dates else "numbers"
        raise ValueError(
            f"{name} must hold {kind}, as the threshold variable does, and none may "
            f"be missing; got {values!r}."
        )

    def _encode_date(self, value: Any) -> float:
        if isinstance(value, str):
            try:
                value = dt.datetime.fromisoformat(value)
            except ValueError:
                if self.frequency is None:
                    raise
                value = pd.Period(value, self.frequency)
        value = getattr(value, "start_time", value)  # of a period
        if not isinstance(value, dt.date | np.datetime64):
            raise TypeError
        value = pd.Timestamp(value).to_pydatetime(warn=False)
        if value.tzinfo is None:
            value = value.replace(tzinfo=self.time_zone or dt.timezone.utc)
        return (value - _EPOCH) / dt.timedelta(microseconds=1)

    def encode_length(self, name: str, value: Any) -> float:
        """Return a positive distance along the axis. Between dates it may be a duration."""
        if self.dates and isinstance(value, dt.timedelta | np.timedelta64):
            with suppress(TypeError):  # months and years have no fixed length
                value = (
                    np.timedelta64(value, "us") / np.timedelta64(1, "us") / self._unit
                )
        return check_between(
            name, value, 0, also=", or for dates a timedelta, as in days"
        )

    @property
    def _unit(self) -> float:
        """The usual length of one step along the axis, in microseconds."""
        return float(np.diff(self._ticks(np.array([0.0, 48.0])))[0]) / 48

    def format_length(self, number: float) -> str:
        """Print a distance along the axis."""
        if self.dates:
            return f"{number * self._unit / _DAY:.4g} day(s)"
        return f"{number:.4g}"

    def check_matches(self, other: "Axis", label: str) -> None:
        """Refuse new data whose values cannot be compared with the fitted ones."""
        if self._kind != other._kind:
            raise ValueError(
                f"X's {label} holds {other._kind}, but held {self._kind} in fit. "
                "Convert it."
            )

    @property
    def _kind(self) -> str:
        if not self.dates:
            return "numbers"
        if self.counted and self.frequency:
            return f"periods of {self.frequency}"
        return f"dates with{'' if self.time_zone else 'out'} a time zone"

    def format(self, number: float, limit: float | None = None) -> str:
        """Print a value; with `limit`, in enough digits to stay in [value, limit)."""
        if self.dates:
            moment = self.decode(np.array([number]))[0]
            moment = moment.item() if self.time_zone is None else moment
            if self.frequency is not None:
                return str(pd.Period(moment, self.frequency))
            if self.counted and (limit is None or limit - number > 1e-4):
                moment = moment.replace(second=0, microsecond=0)  # a kink lies anywhere
            elif moment.microsecond and limit is not None:  # as in a posterior's mean
                clock = pd.Timestamp(moment.replace(tzinfo=None))
                later = (
                    clock.ceil(unit).to_pydatetime().replace(tzinfo=moment.tzinfo)
                    for unit in ("D", "min", "s")
                )
                fits = (x for x in later if number < self.encode("limit", x)[0] < limit)
                moment = next(fits, moment)
            return str(moment.date() if moment.time() == dt.time() else moment)
        if limit is None:
            limit = number + 1e-6 * abs(number)
        typed = self._as_typed(number) + 0.0  # no minus zero
        for digits in range(6, 17):
            text = f"{typed:.{digits}g}"
            if float(text) == typed:
                return text
            if float(text) < max(number, typed):
                last_place = np.floor(np.log10(abs(number))) + 1 - digits
                text = f"{float(text) + 10.0**last_place:.{digits}g}"
            if number < float(text) < limit and self.round(float(text)) != limit:
                return text
        return repr(float(number))

    def without_noise(self, number: float, span: float) -> float:
        """Drop the rounding error of a number that a search across `span` computed.

        Among years, that is the time of day.
        """
        noise = 1e-7 * min(span, abs(number))
        if self.dates and self.frequency is None and np.isfinite(number):
            day = 1.0 if self.counted else _DAY
            return round(number / day) * day if span > 1000 * day else number
        if self.dates or not noise:
            return number
        stored = float(self.round(number))
        if self.bits < 64 and abs(stored - number) <= noise:
            return stored + 0.0
        return round(float(number), -int(np.floor(np.log10(noise)))) + 0.0


def microseconds(dates: NDArray[np.datetime64]) -> Floats:
    """Return dates as floats, and NaT as NaN.

    Finer dates round up, so that a row still lies at or below its own threshold.
    """
    rounded = dates.astype("datetime64[us]")
    numbers = (rounded.view(np.int64) + (rounded < dates)).astype(np.float64)
    numbers[np.isnat(dates)] = np.nan
    return numbers


def decode_each(axes: Sequence[Axis], numbers: Floats) -> NDArray[Any]:
    """Decode each entry, or each row, on its own axis. Mixed kinds come as objects."""
    kinds, dated = {axis._kind for axis in axes}, {a for a in axes if a.dates}
    if len(kinds) <= 1 and len(dated) <= 1:
        return (axes[0] if axes else Axis()).decode(numbers.copy())
    decoded = np.empty(numbers.shape, dtype=object)
    for index in np.ndindex(numbers.shape):
        decoded[index] = axes[index[0]].decode(np.array([numbers[index]]))[0]
    return decoded
