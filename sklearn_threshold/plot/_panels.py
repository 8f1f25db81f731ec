"""An additive model along one variable at a time, with its other terms averaged."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.columns.derived import level_name
from .._core.columns.moved import Movable
from .._core.columns.table import Table
from .._core.regimes.membership import Regimes
from .._types import Floats
from ..estimators._shared.fitted import Addend, FittedModel, Rows
from ._slice import Slice, Stretch


def _thresholds(rows: Rows) -> list[Addend]:
    """Return an addend for each threshold."""
    return list({a.number: a for a in rows.addends if a.variable is not None}.values())


class TermSlice(Slice):
    """A slice whose regimes are those of `variable`, in the level of the dummy `member`."""

    def __init__(
        self,
        model: FittedModel,
        table: Table,
        rows: Rows,
        feature: Any,
        variable: int | None,
        member: int | None = None,
    ) -> None:
        block, every = rows.block, _thresholds(rows)
        own = [
            t for t in every if t.variable == variable and t.member in (None, member)
        ]
        own.sort(key=lambda each: each.cut)
        position = rows.position if variable is None else variable
        by = None if member is None else table.sources(member)
        used = [p for p in block.places if table.sources(p) != by]
        columns = replace(
            model.columns, variable=position, axis=block.axes[position], regressors=used
        )
        regimes = Regimes(np.array([each.cut for each in own]))
        super().__init__(
            replace(model, columns=columns, regimes=regimes),
            table,
            rows._replace(position=position, q=block.column(position)),
            feature,
        )
        self.numbers, self._variable = [each.number for each in own], variable
        self._members = np.ones(len(rows.q), dtype=bool)
        if member is not None:
            self._members = block.column(member) != 0
            column = Movable.read(table, block, table.sources(member)[0])
            self.held = {column: column.numbers[self._members.argmax()]}
            term = table.derived[member - table.n_raw]
            levels = term.ingredients[0].levels
            assert levels is not None
            self.level = f"{term.term} = {level_name(levels[term.picks[0]])}"

    def _is_set(self, position: int | None) -> bool:
        """Tell whether a column follows the feature or the level, and so is not averaged."""
        if position is None or position < 0:
            return False
        fixed = {self.column.position, *(column.position for column in self.held)}
        return not fixed.isdisjoint([position, *self.table.sources(position)])

    def _averaged(self, addend: Addend) -> Addend:
        variable, block = addend.variable, self.rows.block
        if variable is None and addend.member is None:
            return addend
        if variable is not None and (
            variable == self._variable or self._is_set(variable)
        ):
            return addend
        is_own = np.ones(len(self.values), dtype=bool)
        if not self._is_set(addend.member):
            is_own &= addend.scale(block) != 0
        return addend.over(block, is_own, not self._is_set(addend.position))

    @cached_property
    def _addends(self) -> list[Addend]:
        return list(map(self._averaged, self.rows.addends))

    def at(self, values: Floats, q: float) -> Rows:
        q = self.rows.q.mean() if self._variable is None else q
        return super().at(values, q)._replace(addends=self._addends)

    def stretches(self) -> Iterator[Stretch]:
        own = self.values[self._members]
        for regime, members, grid, q in super().stretches():
            if (members := members & self._members).any():
                grid = np.unique(grid.clip(own.min(), own.max())) if self.held else grid
                yield Stretch(regime, members, grid, q)


def panels(
    model: FittedModel, table: Table, rows: Rows, feature: Any
) -> list[list[Slice]]:
    """Return a panel for each threshold variable, or for `feature`: a slice for each level."""

    def along(variable: int) -> list[Slice]:
        found = [t.member for t in _thresholds(rows) if t.variable == variable]
        members = [m for m in dict.fromkeys(found) if m is not None]
        present = [
            m
            for m in members
            if table.sources(m) == table.sources(members[0])
            and rows.block.column(m).any()
        ]
        return [
            TermSlice(model, table, rows, feature, variable, member)
            for member in present or [None]  # type: ignore[list-item]
        ]

    variables = [t.variable for t in _thresholds(rows) if t.variable is not None]
    if feature is None:
        return list(map(along, dict.fromkeys(variables or [rows.position])))
    plain = TermSlice(model, table, rows, feature, None)
    for variable in variables:
        if plain.column.position in (variable, *table.sources(variable)):
            return [along(variable)]
    for addend in rows.addends:  # the first jump that alters the feature's slope
        if addend.variable is not None and plain._is_set(addend.position):
            return [[TermSlice(model, table, rows, feature, addend.variable)]]
    return [[plain]]
