"""The coefficients of a model whose thresholds lie in several variables, one by one."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.columns.block import Block
from ..._types import Bools, Floats


class RunningSums(NamedTuple):
    """Some rows' ascending threshold variable, and the running `sums` of a column, from zero."""

    q: Floats
    sums: Floats
    holds_column: bool

    def at(self, cut: Any, is_below: bool) -> tuple[Floats, Floats]:
        """Return the share of the rows on one side of a threshold, and the column's mean there."""
        count = self.q.searchsorted(cut, "right")
        total = self.sums[count]
        if not is_below:
            count, total = len(self.q) - count, self.sums[-1] - total
        return count / max(len(self.q), 1), total / np.maximum(count, 1)


class Addend(NamedTuple):
    """A coefficient times the column at `position`, in the rows of the dummy `member`.

    It acts where `variable` is above the threshold of that `number`, which is at `cut`, or
    if it `is_below` at the other rows. One that `bends` counts its column from the threshold.
    One that is `averaged` has the same side, or mix of sides, in every row. A regressor's
    own coefficient needs no `name`.
    """

    name: str
    coef: float
    position: int
    member: int | None = None
    variable: int | None = None
    number: int = 0
    cut: float = 0.0
    is_below: bool = False
    bends: bool = False
    averaged: RunningSums | None = None

    def scale(self, block: Block) -> Floats | float:
        """Return how far each row belongs to its level."""
        return 1.0 if self.member is None else block.column(self.member)

    def acts(self, block: Block, cut: Any) -> Bools:
        """Mark the rows on its side of a threshold, or of each in a column of them."""
        if self.variable is None:
            return np.ones(len(block.values), dtype=bool)
        return (block.column(self.variable) > cut) != self.is_below

    def reach(self, block: Block, cut: Any) -> Floats:
        """Return the share of it that each row takes."""
        share = (
            1.0 if self.averaged is None else self.averaged.at(cut, self.is_below)[0]
        )
        return np.where(self.acts(block, cut), share * self.scale(block), 0.0)

    def weights(self, block: Block, cut: Any) -> Floats:
        """Return the derivative of each row's fit in the coefficient."""
        column = block.column(self.position) if self.position >= 0 else 1.0
        if self.averaged is not None and self.averaged.holds_column:
            column = self.averaged.at(cut, self.is_below)[1]
        return self.reach(block, cut) * (column - cut if self.bends else column)

    def over(self, block: Block, rows: Bools, holds_column: bool) -> "Addend":
        """Return the addend with its side averaged over some rows, and perhaps its column."""
        column = block.terms([self.position])[rows, 0]
        q = (
            column + np.inf
            if self.variable is None
            else block.column(self.variable)[rows]
        )
        order = q.argsort()
        average = RunningSums(
            q[order], np.append(0.0, column[order].cumsum()), holds_column
        )
        return self._replace(variable=None, averaged=average)
