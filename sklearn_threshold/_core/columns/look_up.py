"""Labels of X: as `fit` reads them, and as `predict` finds them again."""

import datetime as dt
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats
from .labels import Labels, report_lookalikes, spelling, warn_of_lookalikes
from .table import Table


def read_labels(table: Table, position: int) -> Labels:
    """Read a column of labels for `fit`."""
    labels = table.labels(position)
    warn_of_lookalikes(labels[0], f"X's {table.label(position)}")
    return labels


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
    if given.dtype.kind == known.dtype.kind == "f":
        # A period such as 2000.1 is the same one in float32.
        coarser = min(given.dtype, known.dtype, key=lambda dtype: dtype.itemsize)
        if len(np.unique(known.astype(coarser))) == len(known):
            given, known = given.astype(coarser), known.astype(coarser)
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
    if new := [
        each for each in labels if isinstance(each, str) and each not in by_label
    ]:
        spelt = {spelling(key): key for key in keys}
        report_lookalikes(
            ((each, spelt[spelling(each)]) for each in new if spelling(each) in spelt),
            f"X's {table.label(position)} has, unseen in fit,",
        )
    return np.array([by_label.get(label, unseen) for label in labels])[codes]
