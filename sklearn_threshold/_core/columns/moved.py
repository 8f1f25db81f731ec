"""A column of X set to other values, and the terms that follow it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Floats, Ints
from .axis import Axis
from .block import Block
from .convert import to_array, to_floats
from .derived import Derived, Ingredient
from .gaps import IncompleteRows
from .table import Table

# For a factor such as log(a / b), which must be computed for each value and row.
_MOST_VALUES, _MOST_ROWS = 200, 2000


@dataclass(frozen=True, eq=False)
class Movable:
    """A column as numbers. Those of a category are places among its `levels`.

    Terms can be computed for one that `is_discrete` only at the values that it holds.
    """

    table: Table
    position: int
    numbers: Floats
    axis: Axis
    levels: list[Any] | None
    is_discrete: bool

    @classmethod
    def read(cls, table: Table, block: Block, position: int) -> "Movable":
        """Read a column, in the units of `block` if that has it."""
        users = [
            each
            for column in table.derived
            for each in column.ingredients
            if position in each.columns.values()
        ]
        if table.is_category(position):
            distinct, codes = table.labels(position)
            found = distinct.tolist()
            declarations = (e.levels for e in users if e.levels and not e.is_code)
            declared = next(declarations, found)
            levels = [each for each in declared if each in set(found)]
            places = np.array([levels.index(each) for each in found], dtype=np.float64)
            return cls(table, position, places[codes], Axis(), levels, True)
        if position in block.places:
            numbers, axis = block.column(position), block.axes[position]
        else:
            numbers, axis = to_floats(table.column(position), table.label(position))
        is_discrete = bool(users) and (
            axis.dates
            or any(each.levels for each in users)
            or to_array(table.column(position)).dtype.kind in "bO"
        )
        return cls(table, position, numbers, axis, None, is_discrete)

    @cached_property
    def distinct(self) -> tuple[Floats, Ints]:
        """The values, ascending, and a row that holds each."""
        return np.unique(self.numbers, return_index=True)

    def as_column(self, values: Floats) -> Any:
        """Return numbers as a formula takes them."""
        if not self.is_discrete:
            return values.astype(self.axis.dtype)
        known, rows = self.distinct
        places = (known.searchsorted(values, side="right") - 1).clip(0)
        return self.table.column(self.position)[rows[places]]


@dataclass(eq=False)
class _Columns:
    """Made-up rows, from which a factor can be computed."""

    table: Table
    columns: dict[int, Any]
    rows: Ints | None = None

    def column(self, position: int) -> Any:
        return self.columns[position]

    def label(self, position: int) -> str:
        return self.table.label(position)


class MovedTerms:
    """Averages terms over the table's rows, as if all of them held the given values."""

    def __init__(
        self, table: Table, fixed: dict[Movable, Floats], weights: Floats | None = None
    ) -> None:
        self._table, self._held, self._weights = table, fixed, weights
        self._positions = {column.position for column in fixed}
        self._cache: dict[Ingredient, Floats] = {}

    def follows(self, term: Derived) -> bool:
        """Tell whether a term derives from a column that is held."""
        return not self._positions.isdisjoint(term.sources)

    def mean(self, term: Derived) -> Floats:
        """Return the term's mean at each of the values."""
        try:
            return self._mean(term)
        except IncompleteRows:
            names = " and ".join(self._table.name(p) for p in term.sources)
            raise ValueError(
                f"The term {term.term!r} is undefined for some values of {names} within the "
                f"range to be drawn. Plot along the term itself, with feature={term.name!r}."
            ) from None

    def _mean(self, term: Derived) -> Floats:
        moved: list[Floats] = []
        still: list[Floats] = []
        for factor, pick in zip(term.ingredients, term.picks, strict=True):
            sources = set(factor.columns.values())
            is_moved = sources <= self._positions
            if not is_moved and sources & self._positions:
                return self._crossed(term)
            if factor not in self._cache:
                rows = self._own if is_moved else self._table
                self._cache[factor] = factor.values(rows)
            (moved if is_moved else still).append(self._cache[factor][:, pick])
        rest = (
            np.average(np.prod(still, axis=0), weights=self._weights) if still else 1.0
        )
        return np.prod(moved, axis=0) * rest

    @cached_property
    def _own(self) -> _Columns:
        columns = {c.position: c.as_column(values) for c, values in self._held.items()}
        return _Columns(self._table, columns)

    def _crossed(self, term: Derived) -> Floats:
        """Compute a term for some of the values and rows, and interpolate."""
        # Only the first of the held columns varies.
        first, values = next(iter(self._held.items()))
        knots, chosen = np.unique(values, return_index=True)
        some = spread(len(knots), _MOST_VALUES)
        knots, chosen = knots[some], chosen[some]
        n_rows = len(first.numbers)
        rows = np.random.default_rng(0).permutation(n_rows)[:_MOST_ROWS]
        columns = {
            position: self._own.column(position)[np.repeat(chosen, len(rows))]
            if position in self._positions
            else self._table.column(position)[np.tile(rows, len(chosen))]
            for position in term.sources
        }
        cells = term.values(_Columns(self._table, columns), {})
        weights = None if self._weights is None else self._weights[rows]
        means = np.average(cells.reshape(len(knots), -1), axis=1, weights=weights)
        return np.interp(values, knots, means)


def spread(count: int, most: int) -> Ints:
    """Return at most `most` of `count` places, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
