"""The rows in a range of q as their moments, and a few rows that stand in for them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from ..._kernels import bins
from ..._types import Bools, Floats, Ints

_ROUNDING = 1e-14


class Bins:
    """The ranges that ascending `edges` cut q into. An edge lies in the range below it."""

    def __init__(self, edges: Floats) -> None:
        self.edges = edges

    def __len__(self) -> int:
        return len(self.edges) + 1

    @cached_property
    def _guide(self) -> tuple[Ints, float]:
        first, count, size = self.edges[0], len(self.edges), 8 * len(self.edges)
        step = (self.edges[-1 - count // 100] - first) / size
        if not step > 1e-14 * max(abs(first), 1e-100):
            return np.array([0, 0, 0, count]), 0.0
        places = self.edges.searchsorted(first + step * np.arange(size + 4))
        return np.pad(places, 3, constant_values=(0, count)), 1 / step

    def of(self, q: Floats) -> Ints:
        """Return each value's range."""
        places = np.zeros(len(q), dtype=np.int64)
        if len(self.edges):
            bins.locate(q, self.edges, *self._guide, places)
        return places


class Cells(NamedTuple):
    """The moments of rows whose first column is q. `squares` are about the `mean`."""

    count: Floats  # type: ignore[assignment]
    weight: Floats
    low: Floats
    high: Floats
    mean: Floats  # (cells, columns)
    squares: Floats  # (cells, columns, columns)

    def take(self, index: Bools | Ints) -> "Cells":
        """Return some of the cells."""
        return Cells(*(each[index] for each in self))

    def merged(self, other: "Cells") -> "Cells":
        """Return the same ranges with the rows of both."""
        weight = self.weight + other.weight
        share = other.weight / np.maximum(weight, 1e-300)
        gap = other.mean - self.mean
        between = gap * (share * self.weight)[:, None]
        squares = between[:, :, None] * gap[:, None]
        squares += self.squares
        squares += other.squares
        return Cells(
            self.count + other.count,
            weight,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.mean + share[:, None] * gap,
            squares,
        )

    def joined(self, other: "Cells") -> "Cells":
        """Return the cells of both, in order."""
        both = Cells(*map(np.concatenate, zip(self, other, strict=True)))
        return both.take(both.low.argsort())

    def stand_ins(self) -> tuple[Floats, Floats]:
        """Return, for each cell, rows and weights with its moments and within its range.

        They have two values of q, and come in its order. One is a single row's. At the
        heavier, the corners of a simplex carry what q does not explain.
        """
        size, width = self.mean.shape
        factor = _cholesky(self.squares / self.weight[:, None, None])
        below, above = self.mean[:, 0] - self.low, self.high - self.mean[:, 0]
        is_spread = (below > 0) & (above > 0)
        odds = np.divide(below, above, out=np.ones(size), where=is_spread)
        signs, odds = np.where(odds < 1, 1.0, -1.0), np.minimum(odds, 1 / odds)
        along = (signs / np.sqrt(odds))[:, None] * factor[:, :, 0]
        corners = (factor[:, :, 1:] @ helmert(width)).swapaxes(1, 2)
        corners *= np.sqrt(width * (1 + odds))[:, None, None]
        corners -= (odds[:, None] * along)[:, None]
        rows = np.concatenate([corners, along[:, None]], 1)
        rows += self.mean[:, None]
        rows[..., 0] = rows[..., 0].clip(self.low[:, None], self.high[:, None])
        shares = np.column_stack([np.full((size, width), 1 / width), odds])
        weights = shares * (self.weight / (1 + odds))[:, None]
        for each in (rows, weights):
            each[signs < 0] = each[signs < 0, ::-1]
        return rows, weights


def _cholesky(matrices: Floats) -> Floats:
    """Return lower factors, whose columns are zero where the pivot is rounding error."""
    factor = np.zeros(matrices.shape)
    floors = _ROUNDING * np.einsum("saa->sa", matrices)
    for a in range(matrices.shape[1]):
        known = np.einsum("sbc,sc->sb", factor[:, a:, :a], factor[:, a, :a])
        column = matrices[:, a:, a] - known
        pivots = np.where(column[:, 0] > floors[:, a], column[:, 0], np.inf)
        factor[:, a:, a] = column / np.sqrt(pivots)[:, None]
    return factor


class Tally:
    """Sums by bin, which grow as rows come.

    Each column moves as the one that it `follows`, which may be itself; -1 marks a constant.
    """

    def __init__(self, n_bins: int, follows: Ints) -> None:
        self._columns = np.unique(follows[follows >= 0])
        self._spread = (self._columns[:, None] == follows).astype(np.float64)
        size, width = self._spread.shape
        self._sums = np.zeros((n_bins, bins.FIRST + width + size * (size + 3) // 2))

    def add(self, rows: Floats, weights: Floats, places: Ints) -> None:
        """Add rows to the bins at `places`."""
        bins.add_to_bins(rows, self._columns, weights, places, self._sums)

    def cells(self) -> Cells:
        """Return a cell for each bin, empty ones too."""
        spread, (size, width) = self._spread, self._spread.shape
        cuts = np.cumsum([bins.FIRST, width, size])
        head, first, totals, products = np.split(self._sums, cuts, 1)
        count, weight, low, high = head.T.copy()
        low[count == 0], high[count == 0] = np.inf, -np.inf
        offsets = totals / np.maximum(weight, 1e-300)[:, None]
        a, b = np.indices((size, size))
        major = np.maximum(a, b)
        squares = products.take(major * (major + 1) // 2 + np.minimum(a, b), axis=1)
        squares -= totals[:, :, None] * offsets[:, None]
        mean = np.where(weight[:, None] > 0, first + offsets @ spread, 0.0)
        return Cells(count, weight, low, high, mean, spread.T @ squares @ spread)
