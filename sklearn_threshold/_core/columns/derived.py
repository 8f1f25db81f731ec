"""Columns that a formula or a category derives from those of X."""

import itertools
import math
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Protocol

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._findings import warn
from ..._stored import stored
from ..._types import Floats, Ints
from . import expressions
from .convert import (
    as_series,
    holds_text,
    is_categorical,
    lacks_value,
    refuse_disguised,
    to_array,
    to_floats,
)
from .gaps import DROP_THEM, IncompleteRows, UnseenLevel
from .labels import to_labels, warn_of_lookalikes
from .vocabulary import Categories

MAX_DUMMIES = 5_000


class Source(Protocol):
    """The part of a table that deriving needs."""

    rows: Ints | None

    def column(self, position: int) -> Any: ...

    def label(self, position: int) -> str: ...


def _present(table: Source, position: int) -> Any:
    """Return a column that must lack nothing."""
    column = table.column(position)
    if (missing := lacks_value(to_array(column))).any():
        message = (
            f"X's {table.label(position)} has {missing.sum()} missing or infinite "
            f"value(s) (NaN, None, inf or empty text). {DROP_THEM}"
        )
        raise IncompleteRows.at(missing, message, table.rows)
    return column


def _operand(column: Any, widens: bool) -> Any:
    """Return a column as a formula sees it: a pandas series of its own, whatever X's library."""
    if not isinstance(column, np.ndarray):
        is_number = column.dtype.is_numeric() or column.dtype == nw.Boolean
        if column.implementation.is_pandas() and not is_number:
            return column.to_native().reset_index(drop=True).infer_objects()
        if column.dtype == nw.Decimal:
            column = column.cast(nw.Float64)
    array = to_array(column)
    series = pd.Series(array, copy=True).infer_objects()
    if is_categorical(column):
        return series.astype(pd.CategoricalDtype(_levels(column, np.unique(array))))
    if getattr(getattr(column, "dtype", None), "time_zone", None):
        return series.dt.tz_localize("UTC").dt.tz_convert(column.dtype.time_zone)
    if widens and series.dtype.kind in "iuf":
        return series.astype(np.float64)
    return expressions.widened(series)


def _levels(column: Any, distinct: NDArray[Any]) -> list[Any]:
    """Return the levels that occur, in the order that the column's type declares."""
    present = distinct.tolist()
    if not is_categorical(column) or (
        column.dtype == nw.Categorical and not column.implementation.is_pandas()
    ):
        return present
    occurring = set(present)
    return [each for each in column.cat.get_categories().to_list() if each in occurring]


def _as_typed(levels: list[Any], distinct: NDArray[Any]) -> list[Any]:
    """Return short floats as the decimals that they print as, which any precision matches."""
    if distinct.dtype.kind == "f" and distinct.dtype.itemsize < 8:
        return expressions.widened(np.array(levels, distinct.dtype)).tolist()
    return levels


def level_name(level: Any) -> str:
    """Return a level as the names of its dummies show it."""
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def _coded(given: Any, levels: list[Any], label: str) -> tuple[Floats, list[str]]:
    """Return a row of codes for each level, and the suffix of each column."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    try:
        contrasts = given() if isinstance(given, type) else given
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        matrix = contrasts.get_coding_matrix(levels, reduced_rank=True)
        pattern = contrasts.get_factor_format(levels, True)
        codes = matrix.to_numpy(float)
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"{label} cannot take these contrasts for its levels {levels[:10]}: {error}"
        ) from None
    return codes, [pattern.format(name="", field=level_name(c)) for c in matrix.columns]


def _split(values: Any) -> dict[str, Any]:
    """Return a numeric factor's columns, by the suffix of their names."""
    metadata = getattr(values, "__formulaic_metadata__", None)
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return {f"[{key}]": column for key, column in values.items()}
    if np.ndim(values) < 2:
        return {"": values}
    array = np.asarray(values)
    keys = getattr(metadata, "column_names", None) or range(array.shape[1])
    return {f"[{key}]": column for key, column in zip(keys, array.T, strict=True)}


@stored("Ingredient")
@dataclass(frozen=True, eq=False)
class Ingredient:
    """One factor of a term: a column, or an expression in the `columns`, with what it learnt.

    A category has `levels`, and a row of `coding` for each. `suffixes` name its columns.
    One that was stored before format 3 `widens` all numbers to float64, as it did in `fit`.
    """

    text: str
    columns: dict[str, int]
    is_code: bool
    states: dict[int, dict[str, Any]] = field(default_factory=dict)
    levels: list[Any] | None = None
    coding: Floats | None = None
    suffixes: list[str] = field(default_factory=lambda: [""])
    widens: bool = False

    def _raw(self, table: Source) -> Any:
        columns = {name: _present(table, p) for name, p in self.columns.items()}
        if not self.is_code:
            return columns[self.text]
        operands = {
            name: _operand(column, self.widens) for name, column in columns.items()
        }
        try:
            return expressions.evaluate(self.text, operands, self.states, table.rows)
        except IncompleteRows:
            raise
        except Exception as error:
            for name, column in columns.items():
                if holds_text(column) and isinstance(error, TypeError):
                    to_floats(
                        column,
                        f"In {self.text!r}, X's {table.label(self.columns[name])}",
                    )
            raise ValueError(
                f"The term {self.text!r} cannot be computed: {error}."
            ) from error

    def _numbers(self, values: Any, n_rows: int) -> dict[str, Floats]:
        parts = {}
        for suffix, part in _split(values).items():
            if np.shape(part) != (n_rows,):
                raise ValueError(
                    f"The term {self.text!r} must give a value for each of the {n_rows} rows."
                )
            numbers, axis = to_floats(as_series(part), f"The term {self.text!r}")
            parts[suffix] = replace(axis, counted=axis.dates).counts(numbers)
        return parts

    def _n_rows(self, table: Source) -> int:
        return len(table.column(next(iter(self.columns.values()))))

    def learnt(self, table: Source, has_base: bool) -> "Ingredient":
        """Return the factor with what these rows teach it. A category may lose a base level."""
        raw = self._raw(table)
        own = replace(self, states=expressions.as_plain_data(self.states))
        if isinstance(raw, Categories):
            return own._categories(table, raw, has_base)
        parts = _split(raw)
        if "" in parts and np.ndim(parts[""]) == 1:
            column = as_series(parts[""])
            if holds_text(column):
                label = (
                    f"X's column {self.text!r}" if not self.is_code else repr(self.text)
                )
                refuse_disguised(
                    to_labels(column, label, table.rows)[0], label, self.text
                )
            if holds_text(column) or is_categorical(column):
                return own._categories(table, Categories(column), has_base)
        if self.is_code:
            self._numbers(raw, self._n_rows(table))  # refuses other shapes
        return replace(own, suffixes=list(parts))

    def with_levels(self, table: Source, levels: list[Any]) -> "Ingredient":
        """Return the factor as a category with a dummy for each of these levels."""
        return self._categories(
            table, Categories(self._raw(table), levels=levels), False
        )

    def _categories(
        self, table: Source, raw: Categories, has_base: bool
    ) -> "Ingredient":
        column, label = as_series(raw.values), f"The category {self.text!r}"
        distinct = to_labels(column, label, table.rows)[0]
        warn_of_lookalikes(distinct, label)
        levels = _as_typed(_levels(column, distinct), distinct)
        levels = levels if raw.levels is None else list(raw.levels)
        if len(levels) > MAX_DUMMIES:
            raise ValueError(
                f"{label} has {len(levels):,} levels, and the limit is {MAX_DUMMIES:,}. "
                "List it under absorb."
            )
        if len(levels) == 1 and has_base:
            warn(
                "one_level",
                f"{label} has the one level {levels[0]!r}, so it gives no dummy.",
            )
        coding = np.eye(len(levels))[:, has_base:]
        marker = "T." * has_base
        suffixes = [f"[{marker}{level_name(each)}]" for each in levels[has_base:]]
        if raw.contrasts is not None and has_base:
            coding, suffixes = _coded(raw.contrasts, levels, label)
        return replace(self, levels=levels, coding=coding, suffixes=suffixes)

    def values(self, table: Source) -> Floats:
        """Return a column for each suffix."""
        raw = self._raw(table)
        if self.levels is None or self.coding is None:
            numbers = np.array(list(self._numbers(raw, self._n_rows(table)).values()))
            if not np.isfinite(numbers).all():
                missing = ~np.isfinite(numbers).all(axis=0)
                raise expressions.not_finite(missing, self.text, table.rows)
            return numbers.T
        column = as_series(raw.values if isinstance(raw, Categories) else raw)
        distinct, codes = to_labels(column, f"The category {self.text!r}", table.rows)
        places = {level: place for place, level in enumerate(self.levels)}
        given = distinct.tolist()
        given = given if self.widens else _as_typed(given, distinct)
        if unseen := [each for each in given if each not in places]:
            raise UnseenLevel(
                f"The category {self.text!r} has the level(s) {unseen[:5]}, which fit did not "
                f"see; it saw {self.levels[:10]}{' and more' * (len(self.levels) > 10)}. Drop "
                "those rows, or merge rare levels. Under absorb a new level gets the mean effect."
            )
        rows = self.coding[[places[each] for each in given]]
        return rows.T.take(codes, axis=1).T


@stored("DerivedColumn")
@dataclass(frozen=True, eq=False)
class Derived:
    """The product of one column of each ingredient. `term` is their name together."""

    name: str
    term: str
    ingredients: tuple[Ingredient, ...]
    picks: tuple[int, ...]

    @property
    def sources(self) -> list[int]:
        """The columns of X from which it derives."""
        return list(
            dict.fromkeys(p for e in self.ingredients for p in e.columns.values())
        )

    @property
    def has_levels(self) -> bool:
        """Whether it is a category's dummy, or a multiple of one."""
        return any(each.levels is not None for each in self.ingredients)

    def values(self, table: Source, cache: dict[Ingredient, Floats]) -> Floats:
        """Compute the column. A category's dummies share what `cache` holds."""
        for each in self.ingredients:
            if each not in cache:
                cache[each] = each.values(table)
        pairs = zip(self.ingredients, self.picks, strict=True)
        return reduce(np.multiply, (cache[each][:, pick] for each, pick in pairs))


def derive(ingredients: list[Ingredient]) -> list[Derived]:
    """Return the columns of the term that multiplies these factors."""
    term = ":".join(each.text for each in ingredients)
    sizes = [len(each.suffixes) for each in ingredients]
    if math.prod(sizes) > MAX_DUMMIES:
        raise ValueError(
            f"The term {term!r} has {math.prod(sizes):,} columns, and the limit is "
            f"{MAX_DUMMIES:,}. List its categories under absorb, as a tuple."
        )
    return [
        Derived(
            ":".join(
                e.text + e.suffixes[i] for e, i in zip(ingredients, picks, strict=True)
            ),
            term,
            tuple(ingredients),
            picks,
        )
        for picks in itertools.product(*map(range, sizes))
    ]
