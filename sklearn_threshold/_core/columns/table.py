"""From names, positions and formulas to the columns of X that they select."""

import copy
import itertools
from typing import Any

import numpy as np

from ..._checks import is_integer
from . import expressions, formula, vocabulary
from .derived import Derived, Ingredient, derive
from .names import suggest
from .reader import Reader


class Table(Reader):
    """A `Reader` that finds what a parameter selects, and derives what a formula asks for.

    `intercepts` has what each parameter's formula says of one. While the model
    `lacks_constant`, the next category keeps its base level.
    """

    def __init__(self, X: Any) -> None:
        super().__init__(X)
        self.intercepts: dict[str, bool] = {}
        self.lacks_constant = False
        self._terms: dict[frozenset[tuple[str, bool]], list[int]] = {}

    def copy(self) -> "Table":
        table = super().copy()
        table.intercepts, table._terms = {**self.intercepts}, {**self._terms}
        return table

    def is_formula(self, key: Any) -> bool:
        """Tell whether a key is a formula. A column of that very name wins."""
        is_marked = isinstance(key, str) and key.lstrip().startswith("~")
        return is_marked and key not in (self.names or ())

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
        is_bare = term[0].text in (keys[0], f"I({keys[0]})")
        is_plain = is_bare and keys == [self.name(position)]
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
