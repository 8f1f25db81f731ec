"""X as the caller gave it, of which only the columns that are used are read."""

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._types import Floats, Ints
from .axis import Axis
from .block import Block, check_values
from .convert import as_series, decoded, holds_text, is_categorical, to_floats
from .derived import Derived, Ingredient
from .gaps import UnseenLevel
from .labels import Labels, to_labels
from .lazy import refuse_partitions
from .response import Response
from .source import as_source, with_plain_names

Self = TypeVar("Self", bound="Reader")


class Reader:
    """An array or a data frame, whose columns are converted on demand.

    The `derived` columns follow the `n_raw` of X. Dates in the `sloped` columns count days.
    """

    def __init__(self, X: Any) -> None:
        refuse_partitions("This call", X)
        self.native = X = with_plain_names(X)
        self.rows: Ints | None = None
        self._source = as_source(X)
        self.n_rows, self.n_raw = self._source.shape
        self.derived: list[Derived] = []
        self.sloped: set[int] = set()
        self.response = Response([], "")
        self._replaced: dict[int, Any] = {}
        self._cache: dict[Ingredient, Floats] = {}
        labels = getattr(self._source, "columns", [None])
        named = all(isinstance(label, str) for label in labels)
        self.names: list[str] | None = list(labels) if named else None
        self._present = set(self.names or ())

    @property
    def n_columns(self) -> int:
        """The number of columns, derived ones too."""
        return self.n_raw + len(self.derived)

    def copy(self: Self) -> Self:
        """Return a table to which other columns can be added."""
        table = copy.copy(self)
        table.derived, table.sloped, table._cache = [*self.derived], {*self.sloped}, {}
        return table

    def keeping(self: Self, rows: Ints) -> Self:
        """Return the table that reads only these of its rows."""
        table = self.copy()
        table.rows = rows if self.rows is None else self.rows[rows]
        return table

    def without(self: Self, rows: Ints) -> Self:
        """Return the table that does not read these rows of X."""
        present = np.arange(self.n_rows) if self.rows is None else self.rows
        return self.keeping(np.flatnonzero(~np.isin(present, rows)))

    def whole(self: Self) -> Self:
        """Return the table that reads every row of X."""
        table = self.copy()
        table.rows = None
        return table

    def replacing(self: Self, columns: dict[int, Any]) -> Self:
        """Return the table with other values in some columns of X, for all of its rows."""
        table = self.copy()
        table._replaced = self._replaced | {p: as_series(v) for p, v in columns.items()}
        return table

    def laid_out_as(self: Self, names: list[str]) -> Self:
        """Return the table whose positions are those of `names`, some of which X lacks."""
        table = self.copy()
        table.names, table.n_raw = names, len(names)
        return table

    def name(self, position: int) -> str:
        """Return the name under which results show a column."""
        if position >= self.n_raw:
            return self.derived[position - self.n_raw].name
        return self.names[position] if self.names else f"x{position}"

    def key(self, position: int) -> str | int:
        """Return what stands for a column in results: its name, or else its position."""
        return self.name(position) if self.names or position >= self.n_raw else position

    def label(self, position: int) -> str:
        """Return the words by which an error names a column."""
        if position >= self.n_raw:
            return f"term {self.name(position)!r}"
        return f"column {self.names[position] if self.names else position!r}"

    def sources(self, position: int) -> list[int]:
        """Return the columns of X on which a column depends."""
        is_raw = position < self.n_raw
        return [position] if is_raw else self.derived[position - self.n_raw].sources

    def is_response(self, position: int) -> bool:
        """Tell whether a column of X is y, and so must have no role by default."""
        return self.n_raw > 1 and self.response.matches(
            self, position, self.name(position)
        )

    def is_category(self, position: int) -> bool:
        """Tell whether a column of X is categorical or holds text."""
        source = self._source
        if position >= self.n_raw or (
            isinstance(source, np.ndarray) and source.dtype.kind not in "OUT"
        ):
            return False
        column = self.column(position)
        return is_categorical(column) or holds_text(column)

    def column(self, position: int) -> Any:
        """Return one column as its library holds it."""
        source = self._source
        if position >= self.n_raw:
            return self.derived[position - self.n_raw].values(self, self._cache)
        if position in self._replaced:
            column = self._replaced[position]
        elif isinstance(source, np.ndarray):
            column = source[:, position]
        elif self.names is None:
            column = source.get_column(source.columns[position])
        elif self.names[position] in self._present:
            column = source.get_column(self.names[position])
        else:
            raise ValueError(
                "The feature names should match those that were passed during fit.\n"
                f"Feature names seen at fit time, yet now missing:\n- {self.names[position]}\n"
                "Only columns with no role in the model may be left out."
            )
        column = column if isinstance(column, np.ndarray) else decoded(column)
        return column if self.rows is None else column[self.rows]

    def labels(self, position: int) -> Labels:
        """Return a column's distinct values, and each row's place among them."""
        return to_labels(
            self.column(position), f"X's {self.label(position)}", self.rows
        )

    def read(
        self, numbers: Collection[int], threshold_columns: Collection[int] = ()
    ) -> Block:
        """Read columns that must hold numbers, and `threshold_columns`, which may be dates."""
        positions = sorted({*numbers, *threshold_columns})
        axes = dict.fromkeys(positions, Axis())
        source = self._source
        is_ready = isinstance(source, np.ndarray) and source.dtype == np.float64
        is_ready &= self.rows is None and not (self.derived or self._replaced)
        if is_ready and source.flags.aligned:
            block = Block(source, {position: position for position in positions}, axes)
        else:
            n_rows = self.n_rows if self.rows is None else len(self.rows)
            values = np.empty((n_rows, len(positions)), order="F")
            for place, position in enumerate(positions):
                label = f"X's {self.label(position)}"
                try:
                    column = self.column(position)
                except UnseenLevel:
                    # The rows that hold it may be incomplete, and so never be predicted.
                    own = self.sources(position)
                    self.read([], [p for p in positions if self.sources(p) != own])
                    raise
                values[:, place], axes[position] = to_floats(column, label, in_X=True)
                if axes[position].dates and position in self.sloped:
                    axes[position] = replace(axes[position], counted=True)
                    values[:, place] = axes[position].counts(values[:, place])
                elif axes[position].dates and position in numbers:
                    raise ValueError(
                        f"{label} holds dates, but the model needs it as a number. Name it "
                        "among the regressors, where it counts days, or name the regressors "
                        "without it. As the threshold variable of an index or a first stage, "
                        "convert it."
                    )
            self._cache.clear()
            places = {position: place for place, position in enumerate(positions)}
            block = Block(values, places, axes)
        check_values(
            "X",
            block.values,
            {block.places[position]: self.label(position) for position in positions},
            self.rows,
        )
        return block
