"""X as the caller gave it: finding columns, and reading only those that are used."""

import copy
import itertools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import is_integer
from ..._types import Floats, Ints
from . import expressions, formula, vocabulary
from .axis import Axis
from .block import Block, check_values
from .convert import as_series, decoded, holds_text, is_categorical, to_floats
from .derived import Derived, Ingredient, derive
from .gaps import UnseenLevel
from .labels import Labels, to_labels
from .lazy import refuse_partitions
from .names import suggest
from .response import Response
from .source import as_source, with_plain_names


class Table:
    """An array or a data frame, whose columns are converted on demand.

    The `derived` columns follow the `n_raw` of X; `find` adds to them. Dates in the
    `sloped` columns count days. `intercepts` has what each parameter's formula says of one.
    While the model `lacks_constant`, the next category keeps its base level.
    """

    def __init__(self, X: Any) -> None:
        refuse_partitions("This call", X)
        self.native = X = with_plain_names(X)
        self.rows: Ints | None = None
        self._source = as_source(X)
        self.n_rows, self.n_raw = self._source.shape
        self.derived: list[Derived] = []
        self.sloped: set[int] = set()
        self.intercepts: dict[str, bool] = {}
        self.lacks_constant = False
        self.response = Response([], "")
        self._terms: dict[frozenset[tuple[str, bool]], list[int]] = {}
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

    def copy(self) -> "Table":
        """Return a table to which other columns can be added."""
        table = copy.copy(self)
        table.derived, table.sloped, table._cache = [*self.derived], {*self.sloped}, {}
        table.intercepts, table._terms = {**self.intercepts}, {**self._terms}
        return table

    def keeping(self, rows: Ints) -> "Table":
        """Return the table that reads only these of its rows."""
        table = self.copy()
        table.rows = rows if self.rows is None else self.rows[rows]
        return table

    def without(self, rows: Ints) -> "Table":
        """Return the table that does not read these rows of X."""
        present = np.arange(self.n_rows) if self.rows is None else self.rows
        return self.keeping(np.flatnonzero(~np.isin(present, rows)))

    def whole(self) -> "Table":
        """Return the table that reads every row of X."""
        table = self.copy()
        table.rows = None
        return table

    def replacing(self, columns: dict[int, Any]) -> "Table":
        """Return the table with other values in some columns of X, for all of its rows."""
        table = self.copy()
        table._replaced = self._replaced | {p: as_series(v) for p, v in columns.items()}
        return table

    def laid_out_as(self, names: list[str]) -> "Table":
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

    def is_formula(self, key: Any) -> bool:
        """Tell whether a key is a formula. A column of that very name wins."""
        is_marked = isinstance(key, str) and key.lstrip().startswith("~")
        return is_marked and key not in (self.names or ())

    def is_category(self, position: int) -> bool:
        """Tell whether a column of X is categorical or holds text."""
        source = self._source
        if position >= self.n_raw or (
            isinstance(source, np.ndarray) and source.dtype.kind not in "OUT"
        ):
            return False
        column = self.column(position)
        return is_categorical(column) or holds_text(column)

    def _keys(self, selection: Any) -> list[Any]:
        if selection is None:
            return []
        if callable(selection):
            selection = selection(self.native)
        if isinstance(selection, str) or not np.iterable(selection):
            return [selection]
        keys = list(selection)
        if len(keys) == self.n_raw and all(
            isinstance(key, bool | np.bool_) for key in keys
        ):
            return [position for position, key in enumerate(keys) if key]
        return keys

    def find(self, parameter: str, selection: Any) -> list[int]:
        """Return the distinct positions of the columns that `parameter` selects."""
        found = (
            self._formula(parameter, key)
            if self.is_formula(key)
            else [self._find_one(parameter, key)]
            for key in self._keys(selection)
        )
        return list(dict.fromkeys(itertools.chain.from_iterable(found)))

    def find_numbers(self, parameter: str, selection: Any) -> list[int]:
        """Find columns that get a slope: a category stands for its dummies, a date for days."""
        positions = []
        for position in self.find(parameter, selection):
            if not self.is_category(position):
                positions.append(position)
                continue
            name = self.name(position)
            positions += self._term(parameter, [formula.Factor(name, True)], [])
        self.sloped.update(positions)
        return list(dict.fromkeys(positions))

    def find_levels(self, parameter: str, selection: Any) -> list[int]:
        """Return a dummy for each level of one column, in sorted order."""
        position = self.find_one(parameter, selection)
        if position >= self.n_raw:
            raise ValueError(f"{parameter} must be a column of X; got {selection!r}.")
        name = self.name(position)
        factor = Ingredient(name, {name: position}, is_code=False)
        return self._add(
            derive([factor.with_levels(self, self.labels(position)[0].tolist())])
        )

    def square(self, position: int) -> int:
        """Return the position of a numeric column's square, which is added unless it is there."""
        name = self.name(position)
        [root] = (
            derive([Ingredient(name, {name: position}, is_code=False)])
            if position < self.n_raw
            else [self.derived[position - self.n_raw]]
        )
        name = f"I({name}**2)"
        # Copies, since the product rule tells factors apart by identity.
        factors = (*root.ingredients, *map(copy.copy, root.ingredients))
        return self._add([Derived(name, name, factors, root.picks * 2)])[0]

    def find_one(self, parameter: str, selection: Any) -> int:
        """Return the position of the only column that `parameter` selects."""
        positions = self.find(parameter, selection)
        if len(positions) != 1:
            raise ValueError(f"{parameter} must be one column of X; got {selection!r}.")
        return positions[0]

    def ingredient(self, parameter: str, text: str, is_name: bool) -> Ingredient:
        """Return a factor of a formula, with its columns found. Those of an array are x0, x1..."""
        names = [self.name(position) for position in range(self.n_raw)]
        for name in [] if is_name else formula.called_names(text):
            if name in vocabulary.REFUSED:
                raise ValueError(f"In {parameter}, {vocabulary.REFUSED[name]}.")
        wanted = [text] if is_name else expressions.column_names(text, names)
        for name in wanted:
            if name not in names:
                odd = [n for n in names if n in text and not n.isidentifier()]
                advice = (
                    f"Write `{odd[0]}`, in backticks." if odd else suggest(name, names)
                )
                raise ValueError(
                    f"The formula of {parameter} names the column {name!r}, which X does "
                    f"not have. {advice}"
                )
        if not wanted:
            raise ValueError(f"The term {text!r} of {parameter} uses no column of X.")
        return Ingredient(
            text, {name: names.index(name) for name in wanted}, not is_name
        )

    def _formula(self, parameter: str, text: str) -> list[int]:
        terms, intercept = formula.parse(parameter, text)
        if intercept is not None:
            self.intercepts[parameter] = intercept
        listed = list(map(self._coding, terms))
        return [p for term in terms for p in self._term(parameter, term, listed)]

    def _coding(self, term: list[formula.Factor]) -> dict[str, bool]:
        """Tell, by its key, whether each factor is written or typed as a category."""
        names = self.names or []
        return {
            each.key: (not each.is_name and "C" in formula.called_names(each.text))
            or (each.key in names and self.is_category(names.index(each.key)))
            for each in term
        }

    def _term(
        self, parameter: str, term: list[formula.Factor], listed: list[dict[str, bool]]
    ) -> list[int]:
        """Return a term's columns. It is the set of its factors, and keeps its first name."""
        factors = [self.ingredient(parameter, *each) for each in term]
        keys = [each.key for each in term]
        position = next(iter(factors[0].columns.values()))
        is_plain = keys == [self.name(position)] and term[0].text in (
            keys[0],
            f"I({keys[0]})",
        )
        if is_plain and not self.is_category(position):
            return [position]
        # As in R, a category keeps every level unless the rest of its term is listed.
        # A number spans less than its dummies, so `k` does not stand for `C(k)`.
        coding = self._coding(term)
        margins = [
            set(other)
            for other in (listed if self.lacks_constant else [{}, *listed])
            if all(
                is_coded >= coding.get(key, False) for key, is_coded in other.items()
            )
        ]
        factors = [
            factor.learnt(self, has_base=set(keys) - {key} in margins)
            for factor, key in zip(factors, keys, strict=True)
        ]
        are_categories = [each.levels is not None for each in factors]
        identity = frozenset(zip(keys, are_categories, strict=True))
        if identity not in self._terms:
            self._terms[identity] = self._add(derive(factors))
            self.lacks_constant &= not all(are_categories)
        return self._terms[identity]

    def _add(self, columns: list[Derived]) -> list[int]:
        """Return the positions of a term's columns, which are added unless they are there."""
        known = {
            each.name: self.n_raw + place for place, each in enumerate(self.derived)
        }
        for column in columns:
            if column.name not in known:
                known[column.name] = self.n_columns
                self.derived.append(column)
        return [known[column.name] for column in columns]

    def _find_one(self, parameter: str, key: Any) -> int:
        if is_integer(key):
            if -self.n_raw <= key < self.n_raw:
                return int(key) % self.n_raw
            raise ValueError(
                f"{parameter} asks for position {key}, but X has {self.n_raw} "
                f"feature(s). An integer is always a position, from 0 to "
                f"{self.n_raw - 1}, and never a label."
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
        if key in getattr(getattr(self.native, "index", None), "names", ()):
            raise ValueError(
                f"{parameter} names {key!r}, which is in the index of X. Every variable must "
                "be a column: pass X.reset_index()."
            )
        raise ValueError(
            f"{parameter} names the column {key!r}, which X does not have. "
            + suggest(key, self.names)
        )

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
                    others = {p: self.sources(p) for p in positions if p != position}
                    self.read(
                        [],
                        [
                            p
                            for p, own in others.items()
                            if own != self.sources(position)
                        ],
                    )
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
