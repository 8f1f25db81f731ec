"""A fitted model's rows along one column, with the others averaged."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.columns.axis import Axis
from .._core.columns.moved import Movable, MovedTerms, spread
from .._core.columns.names import suggest
from .._core.columns.table import Table
from .._findings import warn
from .._types import Bools, Floats
from ..estimators._shared.fitted import FittedModel, Rows

_GRID, _HALVINGS = 150, 40


class Stretch(NamedTuple):
    """The `members` among the rows, which one line passes. `q` is their median."""

    regime: int
    members: Bools
    grid: Floats
    q: float


def _printed(axis: Axis, number: float) -> str:
    return axis.format(number) if axis.dates else f"{number:.6g}"


class Slice:
    """Moves one `column`, which is one of X's own wherever the feature has one source.

    Values are that column's. `shown` turns them into those of the horizontal axis.
    `numbers` are those of the thresholds that it may pass. A slice of one `level` of a
    category has that column `held` at a value.
    """

    level = ""

    def __init__(
        self, model: FittedModel, table: Table, rows: Rows, feature: Any
    ) -> None:
        self.model, self.table, self.rows = model, table, rows
        self.numbers = list(range(len(model.regimes.cuts)))
        self.held: dict[Movable, float] = {}
        rest = rows.q - rows.block.column(rows.position)
        self._is_index, self._rest = bool(rest.any()), rest.mean()
        position = rows.position if feature is None else self._find(feature)
        self.column = self._source(position)
        self._q_source = self._source(rows.position)
        self.moves_q = self.column.position == self._q_source.position
        self._is_q = self.column.position == rows.position
        self.values = rows.q if self._is_q else self.column.numbers
        self._shown = position if self._can_show(position) else self.column.position
        self._check_followers()

    def _find(self, feature: Any) -> int:
        table, used = self.table, [self.rows.position, *self.model.columns.regressors]
        used += [source for position in used for source in table.sources(position)]
        names = {table.name(position): position for position in used}
        if isinstance(feature, str):
            # A formula's terms are named with spaces that the caller may not have typed.
            packed = {name.replace(" ", ""): place for name, place in names.items()}
            typed = feature.replace(" ", "").lstrip("~")
            position = names.get(feature, packed.get(typed))
            hint = suggest(feature, list(names))
        else:
            position, hint = table.find_one("feature", feature), ""
        if position is None or position not in used:
            raise ValueError(
                "feature must be a regressor, the threshold variable or a column from which "
                f"one derives; got {feature!r}. {hint}".strip()
            )
        return position

    def _source(self, position: int) -> Movable:
        """Return the column that moves another: its only source, or else itself."""
        sources = self.table.sources(position)
        is_index = self._is_index and position == self.rows.position
        source = sources[0] if len(sources) == 1 and not is_index else position
        return Movable.read(self.table, self.rows.block, source)

    def _can_show(self, position: int) -> bool:
        """Tell whether a term's values can stand for those of its source on an axis."""
        if position == self.column.position or self.column.levels is not None:
            return False
        rises = np.diff(self.rows.block.column(position)[self.column.distinct[1]])
        return bool((rises > 0).all() or (rises < 0).all())

    def _check_followers(self) -> None:
        """Speak up where a term should follow the feature and cannot."""
        table, own, q = self.table, self.column.position, self.rows.position
        regressors = self.model.columns.regressors
        if not self.moves_q and own in table.sources(q) and q in regressors:
            raise ValueError(
                f"feature {table.name(own)!r} would move {table.name(q)!r}, the threshold "
                "variable, by another amount in each row. Plot along that, with feature=None."
            )
        sources = set(table.sources(own))
        kin = [
            table.name(position)
            for position in regressors
            if position != own and sources <= set(table.sources(position))
        ]
        if kin and own >= table.n_raw:
            warn(
                "term_held_fixed",
                f"The plot moves {table.name(own)!r} and holds {kin[0]!r} at its mean, though "
                "both derive from the same columns. Make the first a column of X, and write "
                "the other in terms of it.",
            )

    @property
    def q_name(self) -> str:
        """The name of what the thresholds cut."""
        return "index" if self._is_index else self.table.name(self.rows.position)

    @property
    def name(self) -> str:
        """The name of the horizontal axis."""
        return self.q_name if self._is_q else self.table.name(self._shown)

    @property
    def axis(self) -> Axis:
        """The units of the horizontal axis."""
        if self._shown == self.rows.position:
            return self.model.columns.axis
        return self.column.axis if self._shown == self.column.position else Axis()

    @property
    def holds_others(self) -> bool:
        """Whether the fit depends on anything but the column that moves."""
        own = self.column.position
        return bool(np.any(self.rows.offset)) or any(
            position != own and self.table.sources(position) != [own]
            for position in self.model.columns.regressors
        )

    def _term(self, position: int, values: Floats) -> Floats:
        if position == self.column.position or not len(values):
            return values
        terms = MovedTerms(self.table, {self.column: values})
        return terms.mean(self.table.derived[position - self.table.n_raw])

    def shown(self, values: Floats) -> Floats:
        """Return the places of values on the horizontal axis."""
        return self._term(self._shown, values)

    def value_at(self, place: Any) -> Floats:
        """Return the value, as an array of one, at a place on the horizontal axis."""
        if (levels := self.column.levels) is not None:
            if place not in levels:
                raise ValueError(
                    f"reference must be a level of {self.name!r}; got {place!r}. "
                    + suggest(str(place), list(map(str, levels)))
                )
            return np.array([float(levels.index(place))])
        is_flag = isinstance(place, bool | np.bool_) and set(self.values) <= {0, 1}
        number = self.axis.encode("reference", float(place) if is_flag else place)
        if self._shown == self.column.position:
            return number
        values = self._crossings(self._shown, number)[0]
        if not len(values):
            source = self.table.name(self.column.position)
            raise ValueError(
                f"reference must lie within the range of {self.name!r}; got {place!r}. For "
                f"one in the column's own units, pass feature={source!r}."
            )
        return values[:1]

    def usual_value(self) -> Floats:
        """Return the base level, or a median that some row has, as an array of one."""
        if self.column.levels is not None:
            return np.zeros(1)
        return np.quantile(self.values, [0.5], method="lower")

    def describe(self, value: Floats, q: float) -> str:
        """Name the row `at` one value. Its `q` matters if that decides the regime."""
        if (levels := self.column.levels) is not None:
            text = str(levels[int(value[0])])
        else:
            text = _printed(self.axis, float(self.shown(value)[0]))
        if len(self.model.regimes.cuts) and not self.moves_q:
            text += f" at {self.q_name} = {_printed(self.model.columns.axis, q)}"
        return f"{self.name} = {text}"

    @cached_property
    def _means(self) -> Floats:
        block = self.rows.block
        means = np.zeros(block.values.shape[1])
        for position, place in block.places.items():
            means[place] = block.column(position).mean()
        return means

    def at(self, values: Floats, q: float) -> Rows:
        """Return rows at these values. What the thresholds cut is `q`, unless it moves."""
        rows, table = self.rows, self.table
        index = values if self._is_q else np.full(len(values), q)
        fixed = {self.column: values - self._rest if self._is_q else values}
        is_derived = self._q_source.position != rows.position
        if not self.moves_q:
            row = np.abs(rows.q - q).argmin()
            fixed[self._q_source] = (
                np.full(len(values), self._q_source.numbers[row])
                if is_derived
                else index - self._rest
            )
        fixed |= {c: np.full(len(values), value) for c, value in self.held.items()}
        block = replace(rows.block, values=np.tile(self._means, (len(values), 1)))
        terms = MovedTerms(table, fixed)
        for position, term in enumerate(table.derived, table.n_raw):
            is_held = any(position == column.position for column in fixed)
            if position in block.places and terms.follows(term) and not is_held:
                block.column(position)[:] = terms.mean(term)
        for column, numbers in fixed.items():
            if column.position in block.places:
                block.column(column.position)[:] = numbers
        index = block.column(rows.position) if is_derived else index
        return Rows(block, rows.position, index, float(np.mean(rows.offset)))

    def _crossings(self, position: int, levels: Floats) -> tuple[Floats, Floats]:
        """Return the values just before and just after those at which a term passes levels."""
        if position == self.column.position:
            return np.sort(levels), np.nextafter(np.sort(levels), np.inf)
        knots, rows = self.column.distinct
        is_above = self.rows.block.column(position)[rows] > levels[:, None]
        which, gaps = np.nonzero(np.diff(is_above))
        low, high = knots[gaps], knots[gaps + 1]
        for _ in range(0 if self.column.is_discrete else _HALVINGS):
            middle = (low + high) / 2
            is_over = self._term(position, middle) > levels[which]
            is_before = is_over == is_above[which, gaps]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
        return np.sort(low), np.sort(high)

    def thresholds(self) -> Floats:
        """Return where the horizontal axis passes from one regime to another."""
        if not self.moves_q or self.column.levels is not None:
            return np.empty(0)
        if self._shown == self.rows.position:
            return self.model.regimes.cuts
        before, _ = self._crossings(self.rows.position, self.model.regimes.cuts)
        return self.shown(before)

    def covered(self, pieces: Floats) -> Floats:
        """Return the pieces of the horizontal axis on which q lies within these."""
        if not self.moves_q or self.column.levels is not None:
            return np.empty((0, 2))
        if self._shown == self.rows.position:
            return pieces
        inner = self._crossings(self.rows.position, pieces.ravel())
        starts = np.append(self.values.min(), inner[1])
        ends = np.append(inner[0], self.values.max())
        q = self._term(self.rows.position, (starts + ends) / 2)[:, None]
        is_in = ((pieces[:, 0] <= q) & (q <= pieces[:, 1])).any(axis=1)
        return np.column_stack([self.shown(starts[is_in]), self.shown(ends[is_in])])

    def stretches(self) -> Iterator[Stretch]:
        """Yield a stretch for each regime, or for each run of one along the column."""
        rows, values = self.rows, self.values
        borders, numbers = self.model.regimes.borders
        runs = borders.searchsorted(rows.q)
        regimes = numbers[runs]
        if self.moves_q:
            before, after = self._crossings(rows.position, borders)
            starts = np.append(values.min(), after)
            ends = np.append(before, values.max())
            runs = before.searchsorted(values)
        for run in np.unique(runs):
            members = runs == run
            if self.column.is_discrete:
                grid = np.unique(values[members])
                if self.column.levels is None:
                    grid = grid[spread(len(grid), 4 * _GRID)]
            else:
                own = values[members]
                span = (
                    (starts[run], ends[run]) if self.moves_q else (own.min(), own.max())
                )
                grid = np.linspace(*span, _GRID)
                # A term such as a logarithm bends most where the rows crowd.
                if self._shown != self.column.position:
                    grid = np.union1d(grid, np.quantile(own, np.linspace(0, 1, _GRID)))
            regime, q = int(regimes[members][0]), float(np.median(rows.q[members]))
            yield Stretch(regime, members, grid, q)
