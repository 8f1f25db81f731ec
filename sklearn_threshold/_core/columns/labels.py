"""Columns that name things: entities, periods and clusters."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._findings import warn
from ..._types import Ints
from .convert import lacks_value, to_array
from .gaps import IncompleteRows

Labels = tuple[NDArray[Any], Ints]


def to_labels(column: Any, label: str, rows: Ints | None = None) -> Labels:
    """Return a column's sorted distinct values, and each row's place among them."""
    array = np.ascontiguousarray(to_array(column))  # it is read many times
    if array.dtype.kind == "O":
        array, codes = _factorized(array, label)
        missing = np.append(lacks_value(array), True)[codes]
    else:
        missing = lacks_value(array)
    if missing.any():
        raise IncompleteRows.at(
            missing,
            f"{label} has {missing.sum()} missing value(s) (NaN, None, inf or empty text). Give "
            "them a label, or drop those rows"
            + ("." if label == "groups" else ", as missing='drop' does."),
            rows,
        )
    if array.dtype.kind in "iuf" and np.abs(array).max() < 4 * len(array):
        # Small whole numbers, the usual ids, need no sort.
        whole = array.astype(np.int64)
        if (whole == array).all():
            whole -= (least := whole.min())
            is_used = np.bincount(whole) > 0
            values = (np.flatnonzero(is_used) + least).astype(array.dtype)
            return values, whole if is_used.all() else (np.cumsum(is_used) - 1)[whole]
    if array.dtype.kind == "O":
        return array, codes
    return np.unique(array, return_inverse=True)


def _factorized(array: NDArray[Any], label: str) -> Labels:
    """Return the sorted distinct objects, and each row's place, or -1 if it has none."""
    try:
        codes, distinct = pd.factorize(array)
    except TypeError:
        raise TypeError(
            f"{label} holds something that is no label: each argument must be a "
            "string, a date or a number."
        ) from None
    try:
        order = distinct.argsort()
    except TypeError:  # labels of several types
        order = np.argsort(list(map(repr, distinct)))
    return distinct[order], np.append(order.argsort(), -1)[codes]


def spelling(label: Any) -> str:
    """Return what is left of a label without its spacing, letter case, type and final stop."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    return " ".join(text.split()).removesuffix(".")


def warn_of_lookalikes(distinct: NDArray[Any], label: str) -> None:
    """Warn of labels that are probably one, written in two ways."""
    if distinct.dtype.kind not in "OUT":
        return
    first: dict[str, Any] = {}
    pairs = (
        (first.setdefault(spelling(each), each), each) for each in distinct.tolist()
    )
    report_lookalikes(((a, b) for a, b in pairs if a is not b), f"{label} has")


def report_lookalikes(pairs: Iterable[tuple[Any, Any]], subject: str) -> None:
    """Warn if there are any such pairs of labels."""
    if found := list(pairs):
        warn(
            "lookalike_labels",
            f"{subject} {len(found)} label(s) that differ from another only in spaces, "
            f"letter case, type or a final stop, such as {found[0][0]!r} and "
            f"{found[0][1]!r}. They count as different. If they are the same, write them "
            "alike, as with .astype(str).str.strip().str.lower(); if not, use integer codes.",
        )
