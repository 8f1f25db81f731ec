"""Broken lines in q with given corners, net of a null: a narrow basis for many ramps."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._types import Floats, Ints
from ..runtime.progress import tracked_if_long
from ..score.null_model import NullModel
from ..search.sample import Sample

_CHUNK_CELLS = 1 << 17


class NetHats:
    """A column for each knot, further corner and end of q: one there, and zero at the others.

    A row has two entries. The net columns are dense, so they exist only in chunks.
    """

    def __init__(
        self, null: NullModel, sample: Sample, knots: Floats, corners: ArrayLike = ()
    ) -> None:
        q, self.null, self.knots = sample.q, null, knots
        self.nodes = nodes = np.union1d(knots, np.append(corners, q[[0, -1]]))
        bins = (nodes.searchsorted(q, "right") - 1).clip(max=len(nodes) - 2)
        sides = np.column_stack([nodes[bins + 1] - q, q - nodes[bins]])
        self._entries = sample.weigh(sides / np.diff(nodes)[bins, None])
        self._places = bins[:, None] + np.arange(2)
        starts = np.arange(0, 2 * len(q) + 1, 2)
        self.gross = hats = sparse.csr_array(
            (self._entries.ravel(), self._places.ravel(), starts), (len(q), len(nodes))
        )
        self.scores = hats.T @ null.residuals
        self._loadings = (hats.T @ null.stages[0].lever).T
        if (effects := null.effects) is None:
            return
        members = sparse.csc_array((effects.shares, effects.entities, starts // 2))
        self._by_entity = sparse.csr_array(members @ hats)
        if effects.n_minor:
            chunks = self.chunks(np.arange(len(q)))
            minor = sum(hats[rows].T @ effects.minor_basis(rows) for rows in chunks)
            self._loadings = np.vstack([self._loadings, np.transpose(minor)])

    def chunks(self, rows: Ints) -> Iterator[Ints]:
        """Yield these rows in pieces that are small enough to be dense."""
        length = max(_CHUNK_CELLS // (len(self.nodes) + self.null.basis_width), 512)
        for start in tracked_if_long(range(0, len(rows), length), "block"):
            yield rows[start : start + length]

    def at(self, rows: Ints) -> Floats:
        """Return some weighted rows of the net columns."""
        net = -self.null.basis(rows) @ self._loadings
        if (effects := self.null.effects) is not None:
            means = self._by_entity[effects.entities[rows]]
            means.data *= effects.shares[rows].repeat(np.diff(means.indptr))
            net -= means.toarray()
        net[np.arange(len(rows))[:, None], self._places[rows]] += self._entries[rows]
        return net

    @cached_property
    def gram(self) -> Floats:
        """The net columns' cross-products."""
        gram = np.zeros((len(self.nodes), len(self.nodes)))
        for net in map(self.at, self.chunks(np.arange(len(self._entries)))):
            gram += net.T @ net
        return gram

    def ramps(self, from_below: bool) -> Floats:
        """Return, in columns, the hats' coefficients in the ramp at each knot."""
        distances = self.nodes[:, None] - self.knots
        return np.maximum(-distances if from_below else distances, 0.0)

    def gross_squares(self, ramps: Floats) -> Floats:
        """Return the squares of these combinations, before the null's fit."""
        size, (lower, upper) = len(self.nodes), self._entries.T
        own = np.bincount(self._places.ravel(), np.square(self._entries).ravel(), size)
        shared = np.bincount(self._places[:, 0], lower * upper, size - 1)
        return own @ ramps**2 + 2 * shared @ (ramps[:-1] * ramps[1:])
