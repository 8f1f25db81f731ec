"""Reading several series on one calendar."""

from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np

from ..._checks import check_choice
from ..._core.columns.block import check_values
from ..._core.columns.convert import as_series, to_floats
from ..._core.columns.lazy import refuse_partitions
from ..._core.columns.table import Table
from ..._types import Floats
from .calendar import Calendar
from .gaps import with_gaps

_MOST_CELLS = 500_000_000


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


def check_size(n_columns: int, series: Series) -> None:
    """Refuse so many lags that their columns would fill the memory."""
    if n_columns * len(series.values) > _MOST_CELLS:
        raise ValueError(
            f"{n_columns:,} lagged columns of {len(series.values):,} times exceed the limit of "
            f"{_MOST_CELLS:,} cells. Use fewer lags."
        )


def note_features(model: Any, count: int, names: list[str] | None) -> None:
    """Set scikit-learn's attributes for the columns that a fit has seen."""
    model.n_features_in_ = count
    vars(model).pop("feature_names_in_", None)
    if names:
        model.feature_names_in_ = np.array(names, dtype=object)
