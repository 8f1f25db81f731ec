"""Cross-products of the columns that a split adds, net of a fitted null.

The cost of a row is linear in the null's columns. A net sum is a difference, so it is
taken afresh from the rows wherever those behind the split come to dwarf those ahead.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.panel import net_partners
from ..._kernels.sweep import sweep_net
from ..._types import Bools, Floats, Ints
from ..linalg.regression import COLLINEAR, EXPLAINED, remaining
from .null_model import NullModel

_CHUNK_CELLS = 1 << 16
_DWARFED = 1e-6


def as_slice(rows: range) -> slice:
    """Return the slice of rows that run up or down, however many more an array has."""
    if not len(rows):
        return slice(0)
    return slice(rows.start, None if rows.stop < 0 else rows.stop, rows.step)


@dataclass(frozen=True, eq=False)
class NetSweep:
    """The weighted columns `added` belong to `rows`, which run up or down.

    A column is added for the rows that the sweep has passed, or where `is_ahead` for the
    rest. Stops count the rows passed.
    """

    null: NullModel
    added: Floats
    rows: range
    is_ahead: Bools

    def falls(self, stops: Ints) -> Floats:
        """Return how far the added columns lower the null's SSR, at each stop."""
        return -self._run(stops, 1)[0][0, 0]

    def ssr(self, stops: Ints) -> Floats:
        """Return the SSR of the null with the added columns, at each stop."""
        residuals = self.null.residuals
        return remaining(float(residuals @ residuals), self.falls(stops))

    def grams(self, stops: Ints) -> tuple[Floats, Floats]:
        """Return the net cross-products at each stop, and the sizes that cancelled in them."""
        k = self.added.shape[1]
        remainders, sizes = self._run(stops, k + 1)
        lower = np.ascontiguousarray(remainders[:k, :k].transpose(2, 0, 1))
        return lower + np.tril(lower, -1).swapaxes(1, 2), sizes

    def _restarts(self, stops: Ints) -> list[int]:
        """Return the first of the stops after each fall in the squares that lie ahead."""
        passed, rest = np.split(self.added, stops[-1:])
        tail = (rest.T @ rest).diagonal()
        # All the columns' squares together are a bound that costs far less.
        if (tail >= _DWARFED * (np.vdot(passed, passed) + tail)).all():
            return []
        is_dwarfed = tail < _DWARFED * ((passed.T @ passed).diagonal() + tail)
        places: set[int] = set()
        for column in np.flatnonzero(is_dwarfed):
            ahead = np.cumsum(np.square(self.added[:, column])[::-1])[::-1]
            ahead = np.append(ahead, 0.0)[np.append(0, stops)]
            place = 0
            while True:
                place = int((-ahead).searchsorted(-_DWARFED * ahead[place], "right"))
                if place == len(ahead) or not ahead[place]:
                    break
                places.add(place - 1)
        return sorted(places)

    def _net_at(self, stop: int) -> tuple[Floats, Floats]:
        """Return the net columns at one stop, and their squares before the null's fit."""
        columns = np.zeros((len(self.null.residuals), self.added.shape[1]))
        is_below = np.arange(len(self.added))[:, None] < stop
        is_added = is_below != self.is_ahead
        columns[as_slice(self.rows)] = self.added * is_added
        squares = np.einsum("ij,ij->j", columns, columns)
        return self.null.residualize(self.null.residualize(columns)), squares

    def _run(self, stops: Ints, kept: int) -> tuple[Floats, Floats]:
        k = self.added.shape[1]
        restarts = self._restarts(stops)
        firsts, is_fresh = sorted({0, *restarts}), 0 in restarts or self.is_ahead.any()
        pieces = [
            self._stretch(part, int(part[0]) if first or is_fresh else None, kept)
            for first, part in zip(firsts, np.split(stops, firsts[1:]), strict=True)
        ]
        remainders, sizes = zip(*pieces, strict=True)
        return np.concatenate(remainders, axis=2), np.concatenate(sizes).reshape(-1, k)

    def _stretch(
        self, stops: Ints, origin: int | None, kept: int
    ) -> tuple[Floats, Floats]:
        """Sweep on from the columns at `origin`, or from none."""
        null, k = self.null, self.added.shape[1]

        gram, sizes = np.zeros((k + 1, k + 1)), np.zeros(k)
        if origin is not None:
            net, squares = self._net_at(origin)
            gram[:k, :k], gram[k, :k] = net.T @ net, null.residuals @ net
            sizes += gram.diagonal()[:k] + EXPLAINED / COLLINEAR * squares
        start, all_sizes = origin or 0, np.empty(0)
        if kept > 1:
            running = np.vstack([sizes, np.square(self.added[start : stops[-1]])])
            all_sizes = np.cumsum(running, axis=0)[stops - start]
        (entities, shares, n_entities), width = null.entity_arrays(), null.basis_width
        sums = np.zeros((n_entities, k * shares.shape[1]))
        loadings = np.zeros((k, width))
        pieces, done, length = [], 0, max(_CHUNK_CELLS // (k + width), 256)
        while done < len(stops):
            stop = min(start + length, int(stops[-1]))
            rows = as_slice(self.rows[start:stop])
            moves = self.added[start:stop]
            if self.is_ahead.any():
                moves = np.where(self.is_ahead, -moves, moves)
            partners = np.zeros(moves.shape) if origin is None else net[rows].copy()
            by_entity = entities[rows], shares[rows], sums
            net_partners(moves, null.basis(rows), *by_entity, loadings, partners)
            reached = stops[done : stops.searchsorted(stop, "right")] - start
            pieces.append(np.zeros((kept, kept, len(reached))))
            arrays = moves, partners, null.residuals[rows], reached
            sweep_net(*arrays, COLLINEAR, gram, sizes, pieces[-1])
            start, done = stop, done + len(reached)
        return np.concatenate(pieces, axis=2), all_sizes
