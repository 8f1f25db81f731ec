"""X as the caller gave it: finding columns, and reading only those that are used."""

import copy
import difflib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._checks import is_integer
from ..._kernels.rows import add_magnitudes
from ..._types import Floats, Ints
from .axis import Axis
from .convert import as_series, to_floats
from .labels import Labels, to_labels

# Sandwich errors take fourth powers, which must stay within the range of a float.
_LARGEST, _SMALLEST = 1e60, 1e-60


@dataclass(frozen=True)
class Block:
    """Checked numeric columns. `values` may be the caller's own array."""

    values: Floats
    places: dict[int, int]
    axes: dict[int, Axis]

    def column(self, position: int) -> Floats:
        """Return the column at `position` of X."""
        return self.values[:, self.places[position]]

    def terms(self, positions: list[int]) -> Floats:
        """Return the columns at `positions` of X, and ones for the intercept."""
        terms = np.ones((len(self.values), len(positions)))
        for place, position in enumerate(positions):
            if position >= 0:
                terms[:, place] = self.column(position)
        return terms

    def columns(self, positions: Iterable[int]) -> Floats:
        """Return a copy of the columns at `positions` of X."""
        return self.values[:, [self.places[position] for position in positions]]

    def aligned(self, position: int, fitted: Axis, cuts: Iterable[float]) -> "Block":
        """Return the block with a column made comparable to thresholds on `fitted`."""
        if self.axes[position].bits == fitted.bits:
            return self
        values = self.values.copy()
        values[:, self.places[position]] = fitted.align(
            self.column(position), self.axes[position], cuts
        )
        return replace(self, values=values)


class Table:
    """An array or a data frame, whose columns are converted on demand."""

    def __init__(self, X: Any) -> None:
        self.native = X = _with_plain_names(X)
        self.rows: Ints | None = None
        self._source = _as_source(X)
        self.n_rows, self.n_columns = self._source.shape
        labels = getattr(self._source, "columns", [None])
        named = all(isinstance(label, str) for label in labels)
        self.names: list[str] | None = list(labels) if named else None

    def keeping(self, rows: Ints) -> "Table":
        """Return the table that reads only these rows of X."""
        table = copy.copy(self)
        table.rows = rows
        return table

    def name(self, position: int) -> str:
        """Return the name under which results show a column."""
        return self.names[position] if self.names else f"x{position}"

    def label(self, position: int) -> str:
        """Return the words by which an error names a column."""
        return f"column {self.names[position] if self.names else position!r}"

    def find(self, parameter: str, selection: Any) -> list[int]:
        """Return the distinct positions of the columns that `parameter` selects."""
        if selection is None:
            return []
        if callable(selection):
            selection = selection(self.native)
        if isinstance(selection, str) or not np.iterable(selection):
            selection = [selection]
        keys = list(selection)
        if len(keys) == self.n_columns and all(
            isinstance(key, bool | np.bool_) for key in keys
        ):
            return [position for position, key in enumerate(keys) if key]
        return list(dict.fromkeys(self._find_one(parameter, key) for key in keys))

    def find_one(self, parameter: str, selection: Any) -> int:
        """Return the position of the only column that `parameter` selects."""
        positions = self.find(parameter, selection)
        if len(positions) != 1:
            raise ValueError(f"{parameter} must be one column of X; got {selection!r}.")
        return positions[0]

    def _find_one(self, parameter: str, key: Any) -> int:
        if is_integer(key):
            if -self.n_columns <= key < self.n_columns:
                return int(key) % self.n_columns
            raise ValueError(
                f"{parameter} asks for position {key}, but X has {self.n_columns} "
                f"feature(s). An integer is always a position, from 0 to "
                f"{self.n_columns - 1}, and never a label."
            )
        if not isinstance(key, str):
            raise ValueError(
                f"{parameter} takes column names or positions; got {key!r}. "
                "Every variable must be a column of X."
            )
        if self.names is None:
            raise ValueError(
                f"{parameter} names the column {key!r}, but X has no column names. "
                "Use positions, or pass a data frame. After a Pipeline's transformer, "
                "set_output(transform='pandas') keeps the names. Inside an ensemble such "
                "as BaggingRegressor, which passes on arrays, only positions work."
            )
        if key in self.names:
            return self.names.index(key)
        raise ValueError(
            f"{parameter} names the column {key!r}, which X does not have. "
            + suggest(key, self.names)
        )

    def column(self, position: int) -> Any:
        """Return one column as its library holds it."""
        source = self._source
        if isinstance(source, np.ndarray):
            column = source[:, position]
        else:
            column = source.get_column(source.columns[position])
        return column if self.rows is None else column[self.rows]

    def labels(self, position: int) -> Labels:
        """Return a column's distinct values, and each row's place among them."""
        return to_labels(self.column(position), f"X's {self.label(position)}")

    def read(self, numbers: Collection[int], splitters: Collection[int] = ()) -> Block:
        """Read columns that must hold numbers, and `splitters`, which may be dates."""
        positions = sorted({*numbers, *splitters})
        axes = dict.fromkeys(positions, Axis())
        source = self._source
        is_ready = isinstance(source, np.ndarray) and source.dtype == np.float64
        if is_ready and source.flags.aligned and self.rows is None:
            block = Block(source, {position: position for position in positions}, axes)
        else:
            n_rows = self.n_rows if self.rows is None else len(self.rows)
            values = np.empty((n_rows, len(positions)), order="F")
            for place, position in enumerate(positions):
                label = f"X's {self.label(position)}"
                values[:, place], axes[position] = to_floats(
                    self.column(position), label, in_X=True
                )
                if axes[position].dates and position in numbers:
                    raise ValueError(
                        f"{label} holds dates, but the model needs it as a number: it is a "
                        "regressor, or the threshold variable of a kink, an index or a first "
                        "stage. Convert it, as to days from a start, or name the regressors "
                        "without it."
                    )
            places = {position: place for place, position in enumerate(positions)}
            block = Block(values, places, axes)
        check_values(
            "X",
            block.values,
            {block.places[position]: self.label(position) for position in positions},
        )
        return block


def _with_plain_names(X: Any) -> Any:
    """Turn names such as NumPy's strings into `str`: scikit-learn checks no others."""
    if nw.dependencies.is_pandas_like_dataframe(X):
        kinds = set(map(type, X.columns))
        if kinds - {str} and all(issubclass(kind, str) for kind in kinds):
            return X.set_axis(list(map(str.__str__, X.columns)), axis=1)
    return X


def _as_source(X: Any) -> Any:
    """Return a two-dimensional array or a narwhals frame."""
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind != "c":
        return X
    if sparse.issparse(X):
        raise TypeError(
            "X is a sparse matrix, but dense data is required. Use X.toarray(), or "
            "OneHotEncoder(sparse_output=False) in a Pipeline."
        )
    if nw.dependencies.is_polars_lazyframe(X):
        raise TypeError("X is a lazy frame. Call its collect() first.")
    if nw.dependencies.is_into_dataframe(X):
        # In pandas a column passes for an attribute, so ask the class.
        names = list(X.column_names if hasattr(type(X), "column_names") else X.columns)
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"X has two columns named {repeated!r}. Rename one.")
        frame = nw.from_native(X, eager_only=True)
        if 0 in frame.shape:
            raise ValueError(
                f"X has {frame.shape[0]} sample(s) and {frame.shape[1]} feature(s), "
                "while a minimum of 1 is required of each."
            )
        return frame
    if isinstance(X, np.ma.MaskedArray):
        X = as_series(X)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # one text column must not turn the rest to text
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def suggest(key: str, names: list[str]) -> str:
    """Return a sentence with the names that the caller may have meant."""
    plain = {name: name.rpartition("__")[2].strip().casefold() for name in names}
    wanted = key.strip().casefold()
    nearest = difflib.get_close_matches(wanted, plain.values(), n=1)
    matches = [name for name in names if plain[name] in nearest]
    if matches:
        return f"Did you mean {' or '.join(map(repr, matches[:3]))}?"
    if len(names) == 1 and set(names[0]) & set(";,\t|"):
        return (
            f"It has one column, {names[0]!r}: read the file with the right separator."
        )
    more = ", ..." if len(names) > 12 else ""
    return f"The names are {', '.join(map(repr, names[:12]))}{more}."


def check_values(name: str, values: Floats, labels: dict[int, str]) -> None:
    """Refuse missing, infinite and unworkably scaled values in the given columns."""
    totals = np.zeros(len(labels))
    add_magnitudes(values, np.array(list(labels), dtype=np.int64), totals)
    faults = []
    for (place, label), total in zip(labels.items(), totals.tolist(), strict=True):
        if total == 0 or _SMALLEST < total < _LARGEST:
            continue
        column, where = values[:, place], f" in {label}" if label else ""
        n_missing, n_infinite = np.isnan(column).sum(), np.isinf(column).sum()
        if n_missing:
            faults.append(f"{n_missing} missing (NaN){where}")
        if n_infinite:
            faults.append(f"{n_infinite} infinite (inf){where}")
        if not faults and len(values) > 1:
            raise ValueError(
                f"{name} has values of size {np.abs(column).max():.1e}{where}, too "
                "extreme for floating-point regression. Rescale them."
            )
    if faults:
        raise ValueError(
            f"{name} has values that cannot be used: {'; '.join(faults)}. "
            "Drop those rows or impute the values."
        )
