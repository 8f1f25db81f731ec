"""One column of any library to floats, or an error that says why not."""

import datetime as dt
import re
from typing import Any
from zoneinfo import ZoneInfo

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._types import Bools, Floats
from .axis import Axis, microseconds
from .lazy import refuse_partitions

_NUMBERS = Axis()
_WIDE_INTEGERS = ("Int128", "UInt128")
_CATEGORIES = (nw.Categorical, nw.Enum)
_CODE_IT = (
    "It must hold numbers: give each level a score, or for two levels use "
    "{} == level, which is 0 or 1."
)
_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. ']*\d,\d[\d,.]*\s*")
_NUMBER = re.compile(
    r"\s*[-+\u2212]?[$€£]?\s*[.,]?\d[\d.,' \xa0]*([eE][-+]?\d+)?\s*[%€]?\s*"
)
_QUARTER = re.compile(r"\d{4}[ -]?[Qq][1-4]")
_DATES_AS_TEXT = "{} holds dates as text, such as {!r}. Convert it to dates."
_DATE = re.compile(
    r"\s*(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{4}(-[01]\d|-?[QqMm]\d\d?))\s*"
)


def as_series(values: Any) -> Any:
    """Return a narwhals series if `values` is a series, and otherwise an array."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(values.mask, None, values.data)  # type: ignore[call-overload]
    if isinstance(values, np.ndarray):
        return np.asarray(values)
    refuse_partitions("This call", values)
    arrow = nw.dependencies.get_pyarrow()
    if arrow and isinstance(values, arrow.Array):
        values = arrow.chunked_array([values])
    series = nw.from_native(values, series_only=True, pass_through=True)
    return decoded(series) if isinstance(series, nw.Series) else np.asarray(values)


def decoded(column: Any) -> Any:
    """Return a series, with an Arrow dictionary in pandas as pandas' own categorical."""
    native = column.to_native()
    is_arrow = isinstance(getattr(native, "dtype", None), pd.ArrowDtype)
    if is_arrow and is_categorical(column):
        chunks = native.array.__arrow_array__().unify_dictionaries()
        levels = chunks.chunk(0).dictionary.drop_null().to_pandas()
        values = chunks.cast(chunks.type.value_type).to_pandas()
        return as_series(pd.Series(pd.Categorical(values, levels)))
    return column


def to_array(column: Any) -> NDArray[Any]:
    """Return an array or a narwhals series as an array, with nothing lost."""
    if isinstance(column, np.ndarray):
        return column
    # NumPy has no such integers, and Arrow gives a dictionary's null some other level.
    if _native_type(column) in _WIDE_INTEGERS or (
        column.dtype == nw.Categorical and column.null_count()
    ):
        return np.fromiter(column.to_list(), object, len(column))
    return column.to_numpy()


def _native_type(column: Any) -> str:
    return str(getattr(column.to_native(), "dtype", ""))


def to_floats(column: Any, label: str, *, in_X: bool = False) -> tuple[Floats, Axis]:
    """Convert an array or a narwhals series. Missing values become NaN."""
    if isinstance(column, np.ndarray):
        return _array_to_floats(column, label, in_X)
    dtype = column.dtype
    if _native_type(column).startswith("period"):
        periods = column.to_native().array
        starts = microseconds(periods.to_timestamp().to_numpy())
        return starts, Axis(dates=True, frequency=periods.freqstr)
    if _native_type(column) in _WIDE_INTEGERS:
        column = column.cast(nw.Float64)
    elif dtype == nw.Date:
        column = column.cast(nw.Datetime("us"))
    elif dtype == nw.Datetime and dtype.time_zone is not None:
        moments = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        numbers = microseconds(moments.to_numpy())
        return numbers, Axis(dates=True, time_zone=_time_zone(column))
    elif dtype in _CATEGORIES:
        if not in_X:
            raise ValueError(f"{label} is categorical. {_CODE_IT.format(label)}")
        raise ValueError(
            f"{label} is categorical. Name it under regressors or common to get its dummies, "
            "or replace it by its codes or scores to use it as a threshold variable."
        )
    return _array_to_floats(column.to_numpy(), label, in_X)


def _time_zone(column: Any) -> dt.tzinfo | None:
    try:
        return ZoneInfo(column.dtype.time_zone)
    except (KeyError, ValueError):  # a fixed offset has no name
        return column.drop_nulls()[0].tzinfo


def _array_to_floats(
    array: NDArray[Any], label: str, in_X: bool
) -> tuple[Floats, Axis]:
    kind = array.dtype.kind
    if kind == "f" and array.itemsize < 8:
        return array.astype(np.float64), Axis(bits=8 * array.itemsize)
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
    present = ~_is_blank(array)
    items = array[present]
    numbers = np.full(len(array), np.nan)
    texts = [str(item) for item in items if isinstance(item, str)]
    if texts:
        raise ValueError(_explain_text(texts, items, label, in_X))
    if len(items) and isinstance(items[0], dt.date):
        axis = Axis(dates=True, time_zone=getattr(items[0], "tzinfo", None))
        numbers[present] = axis.encode(label, items)
        return numbers, axis
    try:
        numbers[present] = items.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} must hold numbers, but {error}.") from None
    return numbers, _NUMBERS


def _is_blank(array: NDArray[Any]) -> Bools:
    """Tell which items are missing, or are empty text, as Stata and SPSS write for that."""
    if array.dtype.kind not in "OUT":
        return pd.isna(array)
    blanks = (isinstance(item, str) and not item.strip() for item in array)
    return pd.isna(array) | np.fromiter(blanks, bool, len(array))


def lacks_value(array: NDArray[Any]) -> Bools:
    """Tell which items are missing or infinite."""
    return ~np.isfinite(array) if array.dtype.kind == "f" else _is_blank(array)


def is_categorical(column: Any) -> bool:
    """Tell whether a column's type says that it holds categories."""
    return not isinstance(column, np.ndarray) and column.dtype in _CATEGORIES


def holds_text(column: Any) -> bool:
    """Tell whether any of a column's items is text."""
    if not isinstance(column, np.ndarray) and column.dtype != nw.Object:
        return bool(column.dtype == nw.String)
    array = to_array(column)
    return array.dtype.kind in "OUT" and any(
        isinstance(item, str) and item.strip() for item in array
    )


def refuse_disguised(distinct: NDArray[Any], label: str, name: str) -> None:
    """Refuse to make categories of text in which some cells are numbers or dates."""
    items = distinct.tolist()
    texts = [item for item in items if isinstance(item, str)]
    dates = [text for text in texts if _DATE.fullmatch(text)]
    if dates:
        reason = _DATES_AS_TEXT.format(label, dates[0])
    elif len(texts) < len(items) or any(map(_NUMBER.fullmatch, texts)):
        reason = _explain_text(texts, distinct, label, in_X=True)
    else:
        return
    quoted = name if name.isidentifier() else f"`{name}`"
    raise ValueError(f"{reason} If these are categories, write '~ C({quoted})'.")


def _explain_text(texts: list[str], items: NDArray[Any], label: str, in_X: bool) -> str:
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
    if len(odd) < len(items):
        has_dates = any(isinstance(item, dt.date) for item in items)
        others = "dates" if has_dates else "numbers"
        return (
            f"{label} holds text among its {others}, such as {odd[0]!r} "
            f"({len(odd)} in all). Correct or drop those rows, and convert the column "
            f"to {others}."
        )
    if _NUMBER.fullmatch(odd[0]):
        return (
            f"{label} holds numbers with symbols or spaces, such as {odd[0]!r}. Remove those, "
            "and convert it to a numeric type."
        )
    if _QUARTER.fullmatch(odd[0]):
        return (
            f"{label} holds quarters as text, such as {odd[0]!r}. Convert it to periods, as "
            "with pandas.PeriodIndex(column, freq='Q')."
        )
    if not in_X and _DATE.fullmatch(odd[0]):
        return _DATES_AS_TEXT.format(label, odd[0])
    if not in_X:
        return f"{label} holds text, such as {odd[0]!r}. {_CODE_IT.format(label)}"
    return (
        f"{label} holds text, such as {odd[0]!r}. Convert it to numbers or dates, "
        "or name the regressors and the threshold_variable: text that is named as a "
        "regressor becomes dummies, and a column with no role is not read."
    )
