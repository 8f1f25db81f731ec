"""The posterior mean and spread of the regression function, kept without any rows."""

from dataclasses import dataclass

import numpy as np

from ..._core.columns.layout import Layout
from ..._core.linalg.design import Design
from ..._core.runtime.progress import tracked
from ..._stored import stored
from ..._types import Floats
from .exact import most_components
from .model import Components

_BLOCK_CELLS = 1 << 20


@stored("Mixture")
@dataclass(frozen=True, eq=False)
class Mixture:
    """Moments of the vector that turns a working row into its residual.

    They are given at `knots` of the threshold variable and are linear between. Each
    second moment's last cell holds the error's variance too.
    """

    columns: list[int]
    transform: Floats
    knots: Floats
    first: Floats
    second: Floats

    @classmethod
    def of(
        cls,
        design: Design,
        layout: Layout,
        parts: Components,
        edges: Floats,
        noise: float,
    ) -> "Mixture":
        """Pool the parts; `edges` bound their cells, and `noise` scales their variances."""
        groups, most = parts.places * 1.0, most_components(layout.size)
        if len(np.unique(groups)) > most:
            before = np.cumsum(parts.masses) - parts.masses
            groups = before[parts.places.searchsorted(parts.places)] * most // 1
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        stops = np.append(starts[1:], len(groups))
        vectors = layout.combinations(parts.coefficients)
        width = vectors.shape[2]
        first = np.zeros((len(starts) + 1, width))
        second = np.zeros((len(starts) + 1, width, width))
        spread = np.zeros((layout.size + 2, layout.size + 2))
        pools = list(map(slice, starts, stops))
        # A row lies in the upper regime under the thresholds below it.
        for regime, way in ((0, -1), (-1, 1)):
            slots = layout.slots[regime]
            mean, square = np.zeros(width), np.zeros((width, width))
            for pool in tracked(range(len(pools))[::way], "part"):
                rows = pools[pool]
                masses, own = parts.masses[rows], vectors[rows, regime]
                moment = np.dot(own.T * masses, own)
                moment[-1, -1] = noise * masses @ parts.variances[rows, regime]
                if parts.covariances is not None:
                    spread[:-2, :-2] = np.tensordot(masses, parts.covariances[rows], 1)
                    square += spread.take(slots, 0).take(slots, 1)
                mean += masses @ own
                square += moment
                first[pool + (way > 0)] += mean
                second[pool + (way > 0)] += square
        knots = np.column_stack(
            [edges[parts.places[starts]], edges[parts.places[stops - 1] + 1]]
        )
        columns = [term.column for term in design.terms]
        return cls(columns, design.transform, knots, first, second)

    def _between(self, table: Floats, q: Floats) -> Floats:
        lows, highs = self.knots.T
        cell = np.maximum(lows.searchsorted(q) - 1, 0)
        width = np.maximum(highs - lows, 1e-200)[cell]
        passed = (np.clip(q - lows[cell], 0.0, width) / width).reshape(
            -1, *[1] * (table.ndim - 1)
        )
        return table[cell] + passed * (table[cell + 1] - table[cell])

    def predict(
        self, raw: Floats, q: Floats, with_spread: bool
    ) -> tuple[Floats, Floats]:
        """Return the predictive mean and, if asked, standard deviation of rows of terms."""
        means, spreads = np.empty(len(q)), np.empty(len(q))
        step = max(_BLOCK_CELLS // self.transform.size, 1)
        for rows in (slice(start, start + step) for start in range(0, len(q), step)):
            working = raw[rows] @ self.transform[:-1]
            slopes = self._between(self.first, q[rows])[:, :-1]
            fits = np.einsum("ij,ij->i", working[:, :-1], slopes)
            means[rows] = -fits - working[:, -1]
            if with_spread:
                second = self._between(self.second, q[rows])
                squares = np.einsum(
                    "ia,iab,ib->i",
                    working[:, :-1],
                    second[:, :-1, :-1],
                    working[:, :-1],
                )
                spreads[rows] = np.sqrt(
                    np.maximum(squares - fits**2, 0.0) + second[:, -1, -1]
                )
        return means, spreads
