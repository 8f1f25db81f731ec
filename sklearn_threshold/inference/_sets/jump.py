"""The step in the fit at a threshold, which a difference of intercepts is only at q = 0."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.columns.axis import Axis
from ..._core.columns.block import Block
from ..._core.columns.moved import Movable, MovedTerms, spread
from ..._core.columns.table import Table
from ..._core.results import Estimates
from ..._stored import stored
from ..._types import Floats, Ints
from .changes import terms_of
from .combinations import Combinations

_KNOTS = 200  # over all of q, and again within the threshold's interval


def _curves(
    moved: Movable, values: Floats, positions: list[int], weights: Floats | None
) -> Floats:
    """Return a row of the terms' means for each of the `values` of a column that they follow."""
    table = moved.table
    terms = MovedTerms(table, {moved: values}, weights)
    curves = [
        terms.mean(table.derived[p - table.n_raw]) if p >= table.n_raw else values
        for p in positions
    ]
    return np.column_stack(curves)


@stored("JumpAt")
@dataclass(frozen=True, eq=False)
class JumpAt(Combinations):
    """One quantity: the `changes` of some coefficients, times a row that lies on the threshold.

    The row has a value for each of the `columns` of X, or the intercept, and then for those of
    any `index`. The threshold variable, at `variable`, moves with the parameter at `slot`. The
    `followers` among the columns derive from the column at `source`. At each of the `knots` of q,
    that has its `settings`, and they their `curves`.
    """

    slot: int
    variable: int
    columns: list[int]
    changes: Ints  # (2, columns): the parameter below and above, or -1
    index: dict[int, int]  # each column's weight, among the parameters
    row: Floats
    source: int = -1
    followers: tuple[int, ...] = ()
    knots: Floats | None = None
    settings: Floats | None = None
    curves: Floats | None = None
    places_rows = True

    def following(
        self, table: Table, block: Block, weights: Floats | None, around: Floats
    ) -> "JumpAt":
        """Let the terms that derive from q's own column move too, closely `around` some values."""
        source, *others = table.sources(self.variable)
        followers = terms_of(table, source, self.columns)
        if others or all(self.columns[c] == self.variable for c in followers):
            return self
        moved = Movable.read(table, block, source)
        q, rows = np.unique(block.column(self.variable), return_index=True)
        near = q.searchsorted(around).clip(1, len(q) - 1)
        inner = near.min() + spread(np.ptp(near) + 1, _KNOTS)
        kept = np.unique(np.r_[spread(len(q), _KNOTS), inner, near, near - 1])
        knots, settings = q[kept], moved.numbers[rows[kept]]
        if source == self.variable and not moved.is_discrete:
            knots = settings = np.union1d(knots, around.clip(q[0], q[-1]))
        elif abs(np.sign(np.diff(settings)).sum()) < len(settings) - 1:
            return self  # as of abs(x), q does not tell its column
        curves = _curves(moved, settings, [self.columns[c] for c in followers], weights)
        return replace(
            self,
            source=source,
            followers=tuple(followers),
            knots=knots,
            settings=None if moved.is_discrete else settings,
            curves=curves,
        )

    def at(self, table: Table, block: Block) -> "JumpAt":
        """Return the jump at the one row of `table`, which `block` has read."""
        own = replace(self, row=block.terms([*self.columns, *self.index])[0])
        if not self.followers:
            return own
        if self.settings is None:
            raise ValueError(
                f"reference cannot be used where a term derives from {table.label(self.source)}, "
                "which holds dates or levels and decides the regime. Leave it out, or make that "
                "term a column of X."
            )
        moved = Movable(table, self.source, np.zeros(1), Axis(), None, False)
        positions = [self.columns[c] for c in self.followers]
        return replace(own, curves=_curves(moved, self.settings, positions, None))

    def _rows(self, values: Floats) -> Floats:
        """Return the row on each point's threshold."""
        size = len(self.columns)
        weights = values[:, list(self.index.values())]
        q = values[:, self.slot] - weights @ self.row[size:]
        rows = np.tile(self.row[:size], (len(q), 1))
        if self.knots is not None and self.curves is not None:
            for c, curve in zip(self.followers, self.curves.T, strict=True):
                rows[:, c] = np.interp(q, self.knots, curve)
        rows[:, np.equal(self.columns, self.variable)] = q[:, None]
        return rows

    def _weights(self, values: Floats) -> Floats:
        rows, weights = self._rows(values), np.zeros((len(values), values.shape[1] + 1))
        weights[:, self.changes[1]] += rows
        weights[:, self.changes[0]] -= rows
        return weights[:, :-1]

    def _jumps(self, values: Floats) -> Floats:
        return np.einsum("ij,ij->i", self._weights(values), values)

    def values(self, points: Estimates) -> Floats:
        is_lost = ~points.defined & (self._weights(points.values) != 0)
        # A regime of one value of q has no slope in it, and needs none at that value.
        own = np.equal(self.columns, self.variable)
        own[list(self.followers)] = True
        slots = self.changes[:, own][self.changes[:, own] >= 0]
        is_lost[:, slots] &= points.values[:, slots] != 0
        jumps = np.where(is_lost.any(axis=1), np.nan, self._jumps(points.values))
        return jumps[:, None]

    def gradients(self, points: Estimates) -> Floats:
        values, gradients = points.values, self._weights(points.values)
        # A smoothed threshold has an error of its own, as the weights of its index have.
        for slot in [self.slot, *self.index.values()]:
            unit = np.eye(values.shape[1])[[slot]]
            step = 1e-2 * points.errors(unit)
            if step.any():
                move = step * unit
                rise = self._jumps(values + move) - self._jumps(values - move)
                gradients[:, slot] = rise / np.where(step > 0, 2 * step, 1.0)[:, 0]
        return gradients[:, None]
