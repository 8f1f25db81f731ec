"""One column of any library to floats or to labels, or an error that says why not."""

import datetime as dt
import re
from typing import Any
from zoneinfo import ZoneInfo

import narwhals.stable.v1 as nw
import numpy as np
from numpy.typing import NDArray

from ..._types import Bools, Floats, Ints
from .axis import Axis, microseconds

_NUMBERS = Axis()
_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. ']*\d,\d[\d,.]*\s*")


def as_series(values: Any) -> Any:
    """Return a narwhals series if `values` is a series, and otherwise an array."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(values.mask, None, values.data)  # type: ignore[call-overload]
    if isinstance(values, np.ndarray):
        return np.asarray(values)
    series = nw.from_native(values, series_only=True, pass_through=True)
    return series if isinstance(series, nw.Series) else np.asarray(values)


def to_floats(column: Any, label: str) -> tuple[Floats, Axis]:
    """Convert an array or a narwhals series. Missing values become NaN."""
    if isinstance(column, np.ndarray):
        return _array_to_floats(column, label)
    dtype, native = column.dtype, column.to_native()
    if str(getattr(native, "dtype", "")).startswith(
        "period"
    ):  # pandas' periods count as their first moment
        return _array_to_floats(native.dt.to_timestamp().to_numpy(), label)
    if dtype == nw.Date:
        column = column.cast(nw.Datetime("us"))
    elif dtype == nw.Datetime and dtype.time_zone is not None:
        moments = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        numbers, _ = _array_to_floats(moments.to_numpy(), label)
        return numbers, Axis(dates=True, time_zone=_time_zone(column))
    elif dtype in (nw.Categorical, nw.Enum):
        raise ValueError(
            f"{label} is categorical. One-hot encode it to use it as a regressor, "
            "or replace it by its codes or scores to use it as a threshold variable."
        )
    return _array_to_floats(column.to_numpy(), label)


def _time_zone(column: Any) -> dt.tzinfo | None:
    try:
        return ZoneInfo(column.dtype.time_zone)
    except (KeyError, ValueError):  # a fixed offset has no name
        return column.drop_nulls()[0].tzinfo


def _array_to_floats(array: NDArray[Any], label: str) -> tuple[Floats, Axis]:
    kind = array.dtype.kind
    if kind in "fiub":
        return array.astype(np.float64, copy=False), _NUMBERS
    if kind == "M":
        return microseconds(array), Axis(dates=True)
    if kind == "c":
        raise ValueError(f"Complex data not supported: {label} must hold real numbers.")
    if kind == "m":
        raise ValueError(
            f"{label} holds durations. Divide it by a unit, such as a day."
        )
    array = array.astype(object)
    present = ~_is_missing(array)
    items = array[present]
    numbers = np.full(len(array), np.nan)
    texts = [item for item in items if isinstance(item, str)]
    if texts:
        raise ValueError(_explain_text(texts, label))
    if len(items) and isinstance(items[0], dt.date):
        axis = Axis(dates=True, time_zone=getattr(items[0], "tzinfo", None))
        numbers[present] = axis.encode(label, items)
        return numbers, axis
    try:
        numbers[present] = items.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} must hold numbers, but {error}.") from None
    return numbers, _NUMBERS


def _is_missing(array: NDArray[Any]) -> Bools:
    def missing(item: Any) -> bool:
        # pandas' NA compares to NA, which is neither True nor False.
        same = item == item  # noqa: PLR0124
        return item is None or not (same is True or same is np.True_)

    if array.dtype.kind == "O":
        return np.array([missing(item) for item in array], dtype=bool)
    return np.asarray(array != array)  # noqa: PLR0124


def _explain_text(texts: list[str], label: str) -> str:
    def is_numeric(text: str) -> bool:
        try:
            float(text)
        except ValueError:
            return False
        return True

    odd = [text for text in texts if not is_numeric(text)]
    if not odd:
        return (
            f"{label} holds numbers stored as text, such as {texts[0]!r}. "
            "Convert it to a numeric type."
        )
    if _DECIMAL_COMMA.fullmatch(odd[0]):
        return (
            f"{label} holds text such as {odd[0]!r}, which looks like a number with "
            "a decimal comma or a thousands separator. Read the file with that "
            "option (pandas: decimal=',' or thousands=','; polars: decimal_comma=True)."
        )
    if len(odd) < len(texts):
        return (
            f"{label} holds text among its numbers, such as {odd[0]!r} "
            f"({len(odd)} in all). Correct or drop those rows, and convert the column "
            "to a numeric type."
        )
    return (
        f"{label} holds text, such as {odd[0]!r}. Convert it to numbers or dates, "
        "one-hot encode it, or leave it out by naming the regressors and the "
        "threshold_variable."
    )


def to_labels(column: Any, label: str) -> tuple[NDArray[Any], Ints]:
    """Return a column's sorted distinct values, and each row's place among them."""
    array = column if isinstance(column, np.ndarray) else column.to_numpy()
    missing = np.isinf(array) if array.dtype.kind == "f" else False
    n_missing = np.count_nonzero(_is_missing(array) | missing)
    if n_missing:
        raise ValueError(
            f"{label} has {n_missing} missing value(s) (NaN, None or inf). "
            "Drop those rows or give them a label."
        )
    if array.dtype.kind in "iuf" and np.abs(array).max() < 4 * len(array):
        # Small whole numbers, the usual ids, need no sort.
        whole = array.astype(np.int64)
        if (whole == array).all():
            is_used = np.bincount(whole - whole.min()) > 0
            values = (np.flatnonzero(is_used) + whole.min()).astype(array.dtype)
            return values, (np.cumsum(is_used) - 1)[whole - whole.min()]
    if array.dtype.kind != "O":
        return np.unique(array, return_inverse=True)
    try:
        distinct = sorted(set(array))
    except TypeError:
        try:
            distinct = sorted(set(array), key=repr)
        except TypeError:
            raise TypeError(
                f"{label} holds something that is no label: each argument must be a "
                "string, a date or a number."
            ) from None
    places = {item: place for place, item in enumerate(distinct)}
    codes = np.fromiter((places[item] for item in array), np.int64, len(array))
    return np.fromiter(distinct, object, len(distinct)), codes
