"""Earlier values of a series or a panel, as further columns."""

from collections.abc import Hashable, Sequence
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from narwhals.dependencies import is_pandas_dataframe

from ..._core.columns.convert import as_series
from ..._core.columns.labels import Labels, to_labels, warn_of_lookalikes
from ..._core.columns.names import suggest
from ..._core.columns.spacing import Spacing, read_spacing
from ..._findings import warn
from ..._types import Ints
from ...estimators._panel.labels import refuse_repeats
from .calendar import varying_levels
from .state import check_lags

_DATED = ("datetime64", "period", "date")


def add_lags(
    frame: Any,
    columns: str | Sequence[str],
    lags: int | Sequence[int] = 1,
    *,
    entity: str | None = None,
    time: str | None = None,
) -> Any:
    """Return a data frame with earlier values of some columns added.

    Lag k of a row is the value in its entity's row k periods earlier. Where there is no
    such row, as at an entity's start or after a gap, the lag is missing.

    Parameters
    ----------
    frame : data frame
        A pandas or polars frame, in any order of rows if it has a `time`. It is not changed.
    columns : str or list of str
        The columns to lag, of any type.
    lags : int or list of int, default=1
        The lags; an int p stands for 1 to p.
    entity : str, default=None
        The column, or level of a pandas index, that tells a panel's entities apart.
        None takes all rows as one series.
    time : str, default=None
        The column or level with whole numbers, periods or dates. Numbers step by 1, and
        dates by the spacing that they show, such as a day or a quarter. None takes a
        pandas index of dates or periods, or the level of a MultiIndex that is not the
        entity, and otherwise each entity's rows as consecutive.

    Returns
    -------
    data frame
        The same rows in the same order, with the columns ``x_lag1`` and so on at the end.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_threshold import add_lags
    >>> data = pd.DataFrame({"year": [2001, 2002, 2004], "x": [1.0, 2.0, 4.0]})
    >>> add_lags(data, "x", 2, time="year")
       year    x  x_lag1  x_lag2
    0  2001  1.0     NaN     NaN
    1  2002  2.0     1.0     NaN
    2  2004  4.0     NaN     2.0
    """
    source, lags = _as_frame(frame), check_lags(lags)
    is_one = isinstance(columns, str) or not np.iterable(columns)
    names: list[Any] = [columns] if is_one else list(columns)
    if not names:
        raise ValueError(f"columns must name at least one column; got {columns!r}.")
    for name in names:
        _check_name("columns", name, source.columns)
    wanted = {f"{name}_lag{lag}": (name, lag) for name in names for lag in lags}
    for taken in (name for name in wanted if name in source.columns):
        raise ValueError(
            f"frame already has a column {taken!r}. Drop or rename it, or list only the "
            "lags that are new."
        )
    entities = _read_entities(source, entity)
    spacing = _read_time(source, time, entities, entity)
    earlier = _earlier_rows(entities[1], spacing, lags)
    added = {
        new: _take(source.get_column(name), earlier[lag])
        for new, (name, lag) in wanted.items()
    }
    if is_pandas_dataframe(frame):
        lagged = type(frame)(added, index=frame.index)
        joined = nw.get_native_namespace(source).concat([frame, lagged], axis=1)
        return joined.rename_axis(columns=frame.columns.name)
    return source.with_columns(**added).to_native()


def _as_frame(frame: Any) -> Any:
    source = nw.from_native(frame, eager_only=True, pass_through=True)
    if not isinstance(source, nw.DataFrame):
        raise TypeError(
            f"frame must be a pandas or polars data frame; got {type(frame).__name__}. "
            "Call a series' to_frame(), or a lazy frame's collect() or compute()."
        )
    if not len(source):
        raise ValueError("frame has no rows.")
    return source


def _check_name(parameter: str, name: Any, names: list[Any]) -> None:
    if not isinstance(name, Hashable):
        raise TypeError(
            f"{parameter} takes a column's name; got a {type(name).__name__}."
        )
    if name not in names:
        raise ValueError(
            f"{parameter} names the column {name!r}, which frame does not have. "
            + suggest(str(name), list(map(str, names)))
        )


def _key_column(source: Any, parameter: str, name: Any) -> Any:
    """Return a column, or failing that a level of a pandas index."""
    frame = source.to_native()
    levels = frame.index.names if is_pandas_dataframe(frame) else []
    _check_name(parameter, name, [*source.columns, *filter(None, levels)])
    if name in source.columns:
        return source.get_column(name)
    return as_series(frame.index.get_level_values(name).to_series())


def _read_entities(source: Any, entity: Any) -> Labels:
    if entity is None:
        return np.zeros(1), np.zeros(len(source), dtype=np.int64)
    label = f"The entity column {entity!r}"
    entities = to_labels(_key_column(source, "entity", entity), label)
    warn_of_lookalikes(entities[0], label)
    return entities


def _time_index(frame: Any, entity: Any, time: Any) -> Any:
    """Return the pandas index or level that stands in for `time`, if there is one."""
    if not is_pandas_dataframe(frame):
        return None
    index = frame.index
    if index.nlevels == 1:
        return index if index.inferred_type in _DATED else None
    named = [name for name in (entity, time) if name is not None]
    others = [level for level in varying_levels(index) if level.name not in named]
    if not others or (time is not None and (len(named) == 2 or time in frame)):
        return None
    # Numbers without a name may be those of the rows, as groupby leaves them.
    if not (time is None and len(others) == 1) or (
        others[0].name is None and others[0].inferred_type not in _DATED
    ):
        raise ValueError(
            f"frame's index has the levels {list(index.names)}, but entity={entity!r} and "
            f"time={time!r}. Name both, after rename_axis if a level has no name; or call "
            "reset_index() if the levels are not a panel's."
        )
    return others[0]


def _read_time(source: Any, time: Any, entities: Labels, entity: Any) -> Spacing:
    index, codes = _time_index(source.to_native(), entity, time), entities[1]
    if time is not None:
        column, label = _key_column(source, "time", time), f"The time column {time!r}"
    elif index is not None:
        column, label = as_series(index.to_series()), "frame's index"
    else:
        return Spacing(codes.argsort(kind="stable").argsort(), 1, "row")
    spacing = read_spacing(column, codes, label)
    _, firsts, places = np.unique(spacing.ticks, return_index=True, return_inverse=True)
    times = np.fromiter(column[firsts].to_list(), object, len(firsts))
    if entity is not None:
        refuse_repeats(entities, (times, places))
    elif len(times) < len(places):
        raise ValueError(
            f"{label} repeats {times[np.bincount(places).argmax()]}. For a panel, name "
            "its entity; otherwise drop or combine the repeated rows."
        )
    if spacing.skips_weekends:
        warn(
            "weekend_gaps",
            f"{label} has no Saturday or Sunday. Each weekend counts as a gap, so Monday's "
            "first lag is missing. For Friday's value, number the days, as with "
            ".rank(method='dense'), and pass that column as time.",
        )
    return spacing


def _earlier_rows(entities: Ints, spacing: Spacing, lags: list[int]) -> dict[int, Ints]:
    """Return, by lag, each row's row that much earlier, or -1."""
    times, places = np.unique(spacing.ticks, return_inverse=True)
    common_step = int(np.gcd.reduce(np.diff(times))) if len(times) > 2 else 1
    keys = entities * len(times) + places
    order, rows = keys.argsort(), {}
    keys, entities, places = keys[order], entities[order], places[order]
    for lag in lags:
        if spacing.unit == "number" and lag % common_step:
            raise ValueError(
                f"time moves in steps of {common_step} ({times[0]}, {times[1]}, ...), so "
                f"no row has a lag of {lag}. Use lags=[{common_step}] for the step before, "
                "or number the periods 1, 2, 3 and so on."
            )
        targets = times - lag * spacing.step
        before = times.searchsorted(targets)
        sought = entities * len(times) + before[places]
        found = keys.searchsorted(sought)
        exists = (times[before] == targets)[places] & (keys[found] == sought)
        if not exists.any():
            warn(
                "empty_lag",
                f"No row has one of its entity {lag} period(s) earlier, so lag {lag} is "
                "missing throughout. Check lags, entity and time.",
            )
        rows[lag] = np.full(len(keys), -1)
        rows[lag][order[exists]] = order[found[exists]]
    return rows


def _take(column: Any, rows: Ints) -> Any:
    """Return the values in these rows, and a missing one for -1."""
    native = column.to_native()
    if nw.dependencies.is_pandas_series(native):
        if native.dtype.kind in "biu" and isinstance(native.dtype, np.dtype):
            native = native.astype(np.float64)  # NumPy's have no missing value
        return native.array.take(rows, allow_fill=True)
    blank = column[:1].shift(1)
    padded = nw.concat([column.to_frame(), blank.to_frame()]).get_column(column.name)
    return padded[np.where(rows < 0, len(column), rows)]
