"""How the model's terms change with one column of X, through formulas and categories."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.columns.convert import to_array, to_floats
from ..._core.columns.derived import Derived, Ingredient, level_name
from ..._core.columns.table import Table
from ..._types import Floats, Ints

_STEP = 1e-5
# A difference on one side that is so many times the other's has crossed a step.
_STEP_RATIO = 1e3


class Change(NamedTuple):
    """What moves in the `terms`: their derivatives, or their values after and `before`.

    The `cleared` terms, as the dummies of other levels, are zero both after and before.
    """

    name: str
    terms: list[int]
    after: Floats
    before: Floats | None = None
    cleared: Ints = np.empty(0, np.int64)

    @property
    def rises(self) -> Floats:
        """The terms' derivatives, or their differences."""
        return self.after if self.before is None else self.after - self.before


def _derived(table: Table, position: int) -> Derived:
    return table.derived[position - table.n_raw]


def _n_rows(table: Table) -> int:
    return table.n_rows if table.rows is None else len(table.rows)


def _with_values(table: Table, source: int, values: Any, dtype: Any) -> Table:
    """Return the table with other values in the rows that it reads."""
    column = np.zeros(table.n_rows, dtype=dtype)
    column[slice(None) if table.rows is None else table.rows] = values
    return table.replacing({source: column})


def _levels(table: Table, source: int, positions: list[int]) -> list[Any]:
    """Return the column's levels, the base first, or none if it is a number."""
    for position in positions:
        for each in _derived(table, position).ingredients if position != source else ():
            is_wrapped = re.match(r"C\(\s*(\w+|`[^`]*`)\s*[,)]", each.text)
            is_plain = not each.is_code or is_wrapped
            if each.levels and is_plain and source in each.columns.values():
                assert each.coding is not None
                order = np.argsort(each.coding.any(axis=1), kind="stable")
                return [each.levels[place] for place in order]
    if table.is_category(source):
        return table.labels(source)[0].tolist()
    return [False, True] if to_array(table.column(source)).dtype.kind == "b" else []


def _slopes(table: Table, source: int, ingredient: Ingredient) -> Floats:
    """Return the derivative of each of an ingredient's columns, with steps left out."""
    if ingredient.levels is not None or not ingredient.is_code:
        return np.full(ingredient.values(table).shape, float(ingredient.levels is None))
    label = f"X's {table.label(source)}"
    x, axis = to_floats(table.column(source), label)
    problem = f"The term {ingredient.text!r} has no derivative in {label}"
    if axis.dates:
        raise ValueError(f"{problem}, which holds dates. Leave it out of columns.")
    # Steps shrink towards zero, where a logarithm bends fast and then ends.
    scale = (x.std() if np.ptp(x) else abs(x[0])) or 1.0
    step = np.maximum(_STEP * np.abs(x).clip(1e-4 * scale, scale), 1e-10 * np.abs(x))
    here = ingredient.values(_with_values(table, source, x, float))
    try:
        forward, backward = (
            (ingredient.values(_with_values(table, source, moved, float)) - here)
            / (moved - x)[:, None]
            for moved in (x + step, x - step)
        )
    except ValueError:
        raise ValueError(
            f"{problem} at some rows, as a square root has none at 0. Leave out those "
            "rows, or leave it out of columns."
        ) from None
    is_less = np.abs(forward) < np.abs(backward)
    less, more = np.where(is_less, [forward, backward], [backward, forward])
    return np.where(np.abs(more) > _STEP_RATIO * np.abs(less), less, (less + more) / 2)


def _derivatives(table: Table, source: int, positions: list[int]) -> Floats:
    """Differentiate the terms at `positions`, each a product, in the column at `source`."""
    result = np.zeros((_n_rows(table), len(positions)))
    values: dict[Ingredient, Floats] = {}
    slopes: dict[Ingredient, Floats] = {}
    for place, position in enumerate(positions):
        if position == source:
            result[:, place] = 1.0
            continue
        term = _derived(table, position)
        for moving in term.ingredients:
            if source in moving.columns.values():
                if moving not in slopes:
                    slopes[moving] = _slopes(table, source, moving)
                cache = values | {moving: slopes[moving]}
                result[:, place] += term.values(table, cache)
                values |= {each: cache[each] for each in cache if each is not moving}
    return result


class _AtLevel:
    """The terms at `positions`, with every row at one level of the column at `source`.

    Its dummies are then the same in all rows, and tell which terms are zero.
    """

    def __init__(self, table: Table, source: int, positions: list[int]) -> None:
        self.table, self.source, self.positions = table, source, positions
        self.first = table.keeping(np.arange(1))
        self.fixed: dict[Ingredient, Floats] = {}
        picks = defaultdict(list)
        for place, position in enumerate(positions):
            if position != source:
                term = _derived(table, position)
                for each, pick in zip(term.ingredients, term.picks, strict=True):
                    if each.levels and {*each.columns.values()} == {source}:
                        picks[each].append((place, pick))
        self.picks = {each: np.transpose(pairs) for each, pairs in picks.items()}

    def __call__(self, level: Any) -> dict[int, Floats]:
        """Return the terms that may not be zero, by their place."""
        table, source, dtype = self.table, self.source, np.asarray([level]).dtype
        first, moved = (
            _with_values(t, source, level, dtype) for t in (self.first, table)
        )
        cache, is_live = dict(self.fixed), np.ones(len(self.positions), dtype=bool)
        for each, (places, picks) in self.picks.items():
            codes = each.values(first)[0]
            cache[each] = np.broadcast_to(codes, (_n_rows(table), len(codes)))
            is_live[places[codes[picks] == 0]] = False
        values = {}
        for place in np.flatnonzero(is_live).tolist():
            if (position := self.positions[place]) == source:
                values[place] = moved.read([source]).column(source)
            else:
                values[place] = _derived(table, position).values(moved, cache)
        self.fixed = {
            e: v for e, v in cache.items() if source not in e.columns.values()
        }
        return values


def terms_of(table: Table, source: int, columns: list[int]) -> list[int]:
    """Return the places of those `columns` that are the one at `source`, or derive from it."""
    return [t for t, p in enumerate(columns) if p >= 0 and source in table.sources(p)]


def changes(table: Table, source: int, columns: list[int]) -> Iterator[Change]:
    """Yield the column's slope, or the change to each level; `columns` are the terms'."""
    if not (terms := terms_of(table, source, columns)):
        return
    positions, name = [columns[t] for t in terms], table.name(source)
    levels = _levels(table, source, positions)
    if not levels:
        derivatives = _derivatives(table, source, positions)
        if derivatives.any() or not _only_steps(table, source, positions):
            yield Change(name, terms, derivatives)
        return
    at, every = _AtLevel(table, source, positions), np.array(terms)
    base = at(levels[0])
    for level in levels[1:]:
        own = at(level)
        places = sorted({*own, *base})
        after, before = np.zeros((2, len(places), _n_rows(table)))
        for row, place in enumerate(places):
            after[row], before[row] = own.get(place, 0.0), base.get(place, 0.0)
        label, live = f"{name}[T.{level_name(level)}]", [terms[p] for p in places]
        yield Change(label, live, after.T, before.T, np.delete(every, places))


def _only_steps(table: Table, source: int, positions: list[int]) -> bool:
    """Tell whether the column enters through nothing but flat pieces, as in I(x > 0)."""
    return not any(
        _slopes(table, source, each).any()
        for position in positions
        for each in _derived(table, position).ingredients
        if source in each.columns.values()
    )
