"""The sum of squares at many locations and widths, from sums over narrow bins of q.

Within a bin the transition is replaced by its tangent, so a point costs no pass over the rows.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.linalg.design import Design
from ..._core.linalg.regression import COLLINEAR, eliminate
from ..._core.regimes.transition import Transition
from ..._core.score.null_model import NullModel
from ..._core.search.sample import Sample
from ..._types import Floats, Ints

_BINS_IN_A_WIDTH, _MOST_BINS = 8, 8000
# Beyond the searched range, a bin spans this share of its distance from it.
_GROWTH = 0.025
# Of the points whose sums are kept at once, and of the shares that fit in the cache.
_CHUNK_CELLS, _CACHED_CELLS = 1 << 19, 1 << 14
# Shares of a column: what a fit on the rows can still tell from collinear, and from zero.
_ROUNDING, _FAINT = 10 * COLLINEAR, 1e-9


def _bin_starts(q: Floats, low: float, high: float, narrowest: float) -> Ints:
    """Return the first of the sorted rows in each bin that has any, and their number."""
    step = max(narrowest / _BINS_IN_A_WIDTH, (high - low) / _MOST_BINS)
    length, beyond = (high - low) / step, np.array([low - q[0], q[-1] - high]).clip(0)
    below, above = np.log1p(_GROWTH * beyond / step) / _GROWTH
    # No round value is an edge.
    places = np.arange(-int(below) - 1, length + above + 1) - 1 / np.pi
    inner = places.clip(0, length)
    outer = np.sign(places) * np.expm1(_GROWTH * np.abs(places - inner)) / _GROWTH
    return np.union1d(q.searchsorted(low + step * (inner + outer)), [0, len(q)])


@dataclass(frozen=True, eq=False)
class Surface:
    """Each added column is a switching term times the share of its `regimes` entry.

    `own` holds the terms' products by bin, times 1, the offset from the bin's centre and its
    square. `fitted` and `by_entity` hold their coordinates in the null, times the first two;
    the last of the former is the residuals'.
    """

    kind: str
    centres: Floats
    regimes: Ints
    own: Floats  # (3, bins, added, added)
    fitted: Floats  # (2, bins, added, null + 1)
    by_entity: Any  # sparse (entities x added, 2 bins), or None
    total: float

    @classmethod
    def of(
        cls,
        kind: str,
        design: Design,
        sample: Sample,
        effects: Any,
        span: tuple[float, float],
        narrowest: float,
    ) -> "Surface":
        """Sum the rows, for locations within `span` and widths from `narrowest`."""
        terms, q = design.terms, sample.q
        is_in_null = [*(not t.omitted for t in terms), True]
        null = NullModel.of(design.rows[:, is_in_null], sample, effects)
        chosen = [t for t, x in enumerate(terms) if not x.common and len(x.omitted) < 2]
        # Either share will do for a term of both regimes. A bump's sums cancel least.
        usual = int(kind == "logistic")
        regimes = [1 - min(terms[t].omitted, default=1 - usual) for t in chosen]
        added = sample.weigh(design.rows.take(chosen, axis=1))
        starts = _bin_starts(q, *span, narrowest)
        centres, sizes = q[starts[:-1]] / 2 + q[starts[1:] - 1] / 2, np.diff(starts)
        offsets, k = q - centres.repeat(sizes), len(chosen)
        minor = [] if effects is None else [effects.minor_basis(slice(None))]
        basis = np.column_stack([null.stages[0].lever, *minor, null.residuals])
        basis = np.ascontiguousarray(basis)
        own = np.empty((3, len(centres), k, k))
        fitted = np.empty((2, len(centres), k, basis.shape[1]))
        summing = sparse.csr_array((np.empty(len(q)), np.arange(len(q)), starts))
        for term in range(k):
            summing.data[:] = added[:, term]
            for power in range(2):
                own[power, :, term] = summing @ added
                fitted[power, :, term] = summing @ basis
                summing.data *= offsets
            own[2, :, term] = summing @ added
        by_entity = None
        if effects is not None:
            entries = added * effects.shares[:, None]
            rows = (effects.entities[:, None] * k + np.arange(k)).ravel()
            places = rows, np.arange(len(centres)).repeat(k * sizes)
            parts = entries, entries * offsets[:, None]
            blocks = [sparse.csr_array((each.ravel(), places)) for each in parts]
            by_entity = sparse.hstack(blocks, "csr")
        total = float(null.residuals @ null.residuals)
        return cls(kind, centres, np.array(regimes), own, fitted, by_entity, total)

    @cached_property
    def _pairs(self) -> list[tuple[int, int, Ints, Ints, Floats]]:
        """For each pair of shares, the cells of one triangle that it multiplies, and their sums."""
        a, b = np.triu_indices(len(self.regimes))
        pairs = []
        for r, other in product(np.unique(self.regimes), repeat=2):
            if (cells := (self.regimes[a] == r) & (self.regimes[b] == other)).any():
                sums = np.ascontiguousarray(self.own[..., a[cells], b[cells]])
                pairs.append((r, other, a[cells], b[cells], sums))
        return pairs

    def __call__(self, locations: Any, widths: Any) -> Floats:
        """Return the SSR at each pair, in the shape to which they broadcast."""
        locations, widths = np.broadcast_arrays(locations, widths)
        points = np.column_stack([locations.ravel(), widths.ravel()])
        length = max(_CHUNK_CELLS // (len(self.regimes) * self._n_coordinates), 4)
        ssr = [self._ssr(points[i : i + length]) for i in range(0, len(points), length)]
        return np.concatenate(ssr).reshape(locations.shape)

    @property
    def _n_coordinates(self) -> int:
        rows = 0 if self.by_entity is None else self.by_entity.shape[0]
        return rows // len(self.regimes) + self.fitted.shape[-1]

    def _sum(self, points: Floats, gross: Floats, fitted: Floats) -> None:
        """Fill in the added columns' products, and their coordinates in the null."""
        transition = Transition(self.kind, points[:, :1], points[:, 1:])
        tangents = {r: transition.tangents(self.centres, r) for r in {*self.regimes}}
        for r, other, a, b, sums in self._pairs:
            (level, slope), (height, rise) = tangents[r], tangents[other]
            mixed = (level * rise) @ sums[1]
            mixed += mixed if r == other else (slope * height) @ sums[1]
            total = (level * height) @ sums[0] + mixed + (slope * rise) @ sums[2]
            gross[:, a, b] = gross[:, b, a] = total
        shape = len(points), len(self.regimes), -1
        constant, linear = self.fitted.reshape(2, len(self.centres), -1)
        for r, (level, slope) in tangents.items():
            found = (level @ constant + slope @ linear).reshape(shape)
            if self.by_entity is not None:
                by_entity = self.by_entity @ np.vstack([level.T, slope.T])
                found = np.dstack([by_entity.reshape(shape[::-1]).T, found])
            np.copyto(fitted, found, where=(self.regimes == r)[:, None])

    def _ssr(self, points: Floats) -> Floats:
        k, count = len(self.regimes), len(points)
        gross = np.empty((count, k, k))
        fitted = np.empty((count, k, self._n_coordinates))
        # Large sums are read from memory, so each pass over them must serve many points.
        length = max(_CACHED_CELLS // len(self.centres), 4 * k, 8)
        if self.by_entity is not None:
            length = max(length, 8 * _CACHED_CELLS // len(self.centres))
        for part in (slice(i, i + length) for i in range(0, count, length)):
            self._sum(points[part], gross[part], fitted[part])
        scores, fitted = fitted[..., -1], fitted[..., :-1]
        sizes = np.sqrt(np.einsum("paa->pa", gross).clip(1e-280))
        # A share that is next to nothing in every row would need a boundless coefficient.
        whole = np.einsum("baa->a", self.own[0])
        sizes[sizes**2 < _FAINT * whole] = np.inf
        grams = np.empty((count, k + 1, k + 1))
        net = gross - fitted @ fitted.swapaxes(1, 2)
        grams[:, :k, :k] = net / sizes[:, None] / sizes[..., None]
        grams[:, k, :k] = grams[:, :k, k] = scores / sizes
        grams[:, k, k] = self.total
        pivots = eliminate(np.moveaxis(grams, 0, -1), np.full(k + 1, _ROUNDING))
        return pivots[-1].clip(0)
