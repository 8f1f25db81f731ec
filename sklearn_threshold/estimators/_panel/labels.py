"""The labels of entities and periods."""

import datetime as dt
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.columns.table import Table
from ..._types import Floats, Ints


def refuse_repeats(
    entities: tuple[NDArray[Any], Ints], periods: tuple[NDArray[Any], Ints]
) -> None:
    """Refuse two rows of one entity in one period."""
    pairs = np.sort(entities[1] * len(periods[0]) + periods[1])
    repeats = pairs[1:][pairs[1:] == pairs[:-1]]
    if len(repeats):
        entity, period = divmod(repeats[0], len(periods[0]))
        raise ValueError(
            f"{len(repeats)} row(s) repeat a pair of entity and time, such as entity "
            f"{entities[0][entity]} at time {periods[0][period]}. Drop or combine them."
        )


def _comparable(labels: NDArray[Any]) -> list[Any]:
    """Return the labels, with each date or time as a datetime."""
    if labels.dtype.kind == "M":
        labels = labels.astype("datetime64[us]")
    return [
        dt.datetime.combine(label, dt.time()) if type(label) is dt.date else label
        for label in labels.tolist()
    ]


def _kind(label: Any) -> Any:
    """Return what labels must share in order ever to be equal."""
    if isinstance(label, dt.datetime):
        return dt.datetime, label.tzinfo is None
    return next(
        (kind for kind in (str, Number) if isinstance(label, kind)), type(label)
    )


def look_up(
    table: Table,
    position: int,
    known: NDArray[Any],
    effects: Floats,
    unseen: float = 0.0,
) -> Floats:
    """Return each row's effect, which is `unseen` for a label that is not known."""
    given, codes = table.labels(position)
    is_alike = given.dtype == known.dtype and given.dtype.kind == "M"
    labels, keys = (
        each.tolist() if is_alike else _comparable(each) for each in (given, known)
    )
    by_label = dict(zip(keys, effects.tolist(), strict=True))
    kinds = set(map(_kind, labels))
    if not any(_kind(label) in kinds for label in by_label):
        raise ValueError(
            f"X's {table.label(position)} holds labels such as {given[0]!r}, but held "
            f"{known[0]!r} in fit. Convert it to the same type."
        )
    return np.array([by_label.get(label, unseen) for label in labels])[codes]
