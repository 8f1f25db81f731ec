"""The columns whose levels get fixed effects."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._stored import stored
from ..._types import Bools, Floats, Ints
from . import formula
from .look_up import look_up, read_labels
from .table import Table


def _crossing(table: Table, term: list[formula.Factor]) -> tuple[int, ...]:
    """Return the columns of a formula's term, whose values are the levels."""
    positions: list[int] = []
    for text, is_name in term:
        columns = table.ingredient("absorb", text, is_name).columns
        is_plain = is_name or re.fullmatch(r"C\((\w+|`[^`]*`)\)", text)
        if is_plain:
            positions += columns.values()
        else:
            positions.append(table.find_one("absorb", f"~ {{{text}}}"))
    return tuple(positions)


def find_factors(table: Table, absorb: Any) -> list[tuple[int, ...]]:
    """Return the positions of each effect's columns. A tuple asks for their crossing."""
    if absorb is None:
        return []
    factors: list[tuple[int, ...]] = []
    is_mixed = isinstance(absorb, list) and any(
        isinstance(each, tuple) or table.is_formula(each) for each in absorb
    )
    for item in absorb if is_mixed else [absorb]:
        if table.is_formula(item):
            factors += [
                _crossing(table, term) for term in formula.parse("absorb", item).terms
            ]
            continue
        positions = table.find("absorb", item)
        is_crossing = isinstance(item, tuple) and positions
        factors += [tuple(positions)] if is_crossing else [(p,) for p in positions]
    return list(dict.fromkeys(factors))


@stored("FittedEffect")
@dataclass(frozen=True, eq=False)
class FittedEffect:
    """One effect's value at each level, and its mean, which an unseen level gets.

    A level's key counts through the combinations of its columns' `labels`.
    """

    name: str
    positions: tuple[int, ...]
    labels: list[NDArray[Any]]
    keys: Ints
    values: Floats
    mean: float

    def at(self, table: Table) -> Floats:
        """Return each row's effect."""
        found, is_known = self.find(table)
        return np.where(is_known, self.values[found], self.mean)

    def find(self, table: Table) -> tuple[Ints, Bools]:
        """Return the place of each row's level, and whether the fit saw that level."""
        places = np.array(
            [
                look_up(table, position, known, np.arange(len(known), dtype=float), -1)
                for position, known in zip(self.positions, self.labels, strict=True)
            ],
            dtype=np.int64,
        )
        keys = np.ravel_multi_index(tuple(places), list(map(len, self.labels)), "clip")
        found = self.keys.searchsorted(keys).clip(max=len(self.keys) - 1)
        return found, (places >= 0).all(axis=0) & (self.keys[found] == keys)


class Factor(NamedTuple):
    """One effect's levels, as in `FittedEffect`, and each row's code among them."""

    name: str
    positions: tuple[int, ...]
    labels: list[NDArray[Any]]
    keys: Ints
    codes: Ints

    @classmethod
    def read(cls, table: Table, positions: tuple[int, ...]) -> "Factor":
        """Read a column, or the crossing of several."""
        labels, places = zip(*(read_labels(table, p) for p in positions), strict=True)
        keys, codes = np.arange(len(labels[0])), places[0]
        if len(positions) > 1:
            every = np.ravel_multi_index(places, list(map(len, labels)))
            keys, codes = np.unique(every, return_inverse=True)
        name = " x ".join(map(table.name, positions))
        return cls(name, positions, list(labels), keys, codes)

    def fitted(self, values: Floats, weights: Floats | None) -> FittedEffect:
        """Return the effect with these values."""
        mean = float(np.average(values[self.codes], weights=weights))
        return FittedEffect(
            self.name, self.positions, self.labels, self.keys, values, mean
        )
