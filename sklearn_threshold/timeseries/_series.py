"""Several series on one calendar, and the state that one of them gives."""

from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np

from .._checks import check_choice, check_flag, check_integer, is_number
from .._core.columns.block import check_values
from .._core.columns.convert import as_series, to_floats
from .._core.columns.lazy import refuse_partitions
from .._core.columns.table import Table
from .._types import Floats
from ._calendar import Calendar
from ._gaps import with_gaps
from ._lags import MAX_LAG

# Of a series' largest value. Sums and differences that are this close differ by rounding alone.
ROUNDING = 1e-14


def shifted(values: Floats, lag: int) -> Floats:
    """Return the values `lag` periods earlier, or for a negative one later, and NaN beyond them."""
    out, count = np.full(values.shape, np.nan), max(len(values) - abs(lag), 0)
    out[max(lag, 0) :][:count] = values[max(-lag, 0) :][:count]
    return out


def tied(q: Floats, rounding: float) -> Floats:
    """Make a tie of the values that differ by rounding alone, in place."""
    known = np.flatnonzero(~np.isnan(q))
    order = known[q[known].argsort()]
    is_last = np.diff(q[order], append=np.inf) > rounding
    q[order] = q[order][is_last][np.cumsum(is_last) - is_last]
    return q


def check_vector(cointegration: Any, names: list[str]) -> Floats | None:
    """Return any cointegrating vector of these series, with a first entry of 1."""
    if len(names) < 2:
        raise ValueError(
            f"Cointegration needs at least two series; got {names}. For one, use SETAR or "
            "threshold_unit_root_test."
        )
    if cointegration is None:
        return None
    if np.shape(cointegration) == (len(names),) and all(map(is_number, cointegration)):
        vector = np.array(cointegration, dtype=np.float64)
        if vector[0] and np.isfinite(vector).all():
            return vector / vector[0]
    raise ValueError(
        f"cointegration must have a finite weight for each of {names}, and the first not 0, "
        f"such as [1, -1] for two series; got {cointegration!r}."
    )


def listed(values: Any) -> str:
    """Return a few numbers as tables print them."""
    return ", ".join(f"{value:.4g}" for value in np.ravel(values))


class State(NamedTuple):
    """q is the mean of a series, or of its change, over a `window` that ends `delay` back."""

    delay: int = 1
    window: int = 1
    momentum: bool = False

    @classmethod
    def check(cls, delay: Any, window: Any, momentum: Any, is_outside: bool) -> "State":
        """Only a series that the model does not explain may count in its own period."""
        also = "" if is_outside else ", since the threshold variable is a response"
        return cls(
            check_integer("delay", delay, 1 - is_outside, MAX_LAG, also=also),
            check_integer("window", window, 1, MAX_LAG),
            check_flag("momentum", momentum),
        )

    @property
    def depth(self) -> int:
        """The furthest lag that it reads."""
        return self.delay + self.window - (not self.momentum)

    @property
    def taps(self) -> Floats:
        """Its weights on the lags from zero to `depth`."""
        taps = np.zeros(self.depth + 1)
        taps[self.delay :] = not self.momentum
        if self.momentum:
            taps[[self.delay, -1]] = 1.0, -1.0
        return taps / self.window

    def of(self, values: Floats) -> Floats:
        """Return q at each time. Values that differ by rounding alone become a tie."""
        if self.momentum:
            q = shifted(values, self.delay) - shifted(values, self.depth)
        elif self.window == 1:
            return shifted(values, self.delay)
        else:
            q = np.sum(
                [shifted(values, lag) for lag in range(self.delay, self.depth + 1)],
                axis=0,
            )
        return tied(q / self.window, ROUNDING * np.nanmax(np.abs(values)))

    def name(self, series: str) -> str:
        """Return what tables call it."""
        if self.momentum:
            series += "_change"
        if self.window > 1:
            series += f"_mean{self.window}"
        return f"{series}_lag{self.delay}" if self.delay else series


class Series(NamedTuple):
    """Columns of `values` at every time of the calendar, with NaN in any gaps.

    `roles` lists the columns of each, and those of the first role come first.
    """

    values: Floats
    names: list[str]
    calendar: Calendar | None
    roles: dict[str, list[int]]


def as_table(data: Any, missing: Any = "raise") -> Table:
    """Return a frame, an array or one series as a table. Any gaps that may be dropped get rows."""
    refuse_partitions("A model of time series", data)
    if check_choice("missing", missing, ("raise", "drop")) == "drop":
        data = with_gaps(data)
    if len(np.shape(data)) == 1:
        column = as_series(data)
        is_named = isinstance(column, nw.Series)
        data = column.to_frame().to_native() if is_named else column[:, None]
    return Table(data)


def find_series(table: Table, parameter: str, selection: Any) -> list[int]:
    """Return the positions of the columns that a parameter selects."""
    keys = selection if isinstance(selection, list | tuple) else [selection]
    if any(map(table.is_formula, keys)):
        raise ValueError(
            f"{parameter}={selection!r} is a formula, but each series must be a column of the "
            "data, so that it has lags and a future. Add that column first."
        )
    return table.find(parameter, selection)


def read_series(
    table: Table,
    roles: dict[str, list[int]],
    missing: str,
    like: Calendar | None = None,
    name: str = "data",
) -> Series:
    """Read the columns that have a role. A few rows take their step from the calendar `like`."""
    positions = list(dict.fromkeys(p for each in roles.values() for p in each))
    values = np.empty((table.n_rows, len(positions)))
    for place, position in enumerate(positions):
        label = f"{name}'s {table.label(position)}" if table.n_raw > 1 else name
        values[:, place], axis = to_floats(table.column(position), label)
        if axis.dates:
            raise ValueError(
                f"{label} holds dates. Make it the index, or name the series without it."
            )
        if missing == "drop":
            values[np.isinf(values[:, place]), place] = np.nan
        is_gap = np.isnan(values[:, place])
        if is_gap.any() and missing != "drop":
            raise ValueError(
                f"{label} has gaps: {is_gap.sum()} missing (NaN) value(s), the first at position "
                f"{is_gap.argmax()}. Fill them, use a stretch without any, or set missing='drop'."
            )
        check_values(label, values[~is_gap, place, None], {0: ""})
    names = list(map(table.name, positions))
    places = {role: list(map(positions.index, each)) for role, each in roles.items()}
    return Series(values, names, Calendar.of(table.native, like, name), places)
