"""The least-squares fit at every split of a range of rows, with no refit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.sweep import sweep
from ..._kernels.update import sweep_by_updates
from ..._types import Floats, Ints
from ..columns.layout import Layout
from ..linalg.design import Design
from ..linalg.regression import COLLINEAR, eliminate
from ..results import Solution
from ..runtime.progress import tracked_total
from ..search.sample import Sample

_CHUNK_CELLS = 1 << 18
# From this many columns of a regime's own, updating their elimination beats repeating it.
_MANY = 12
# Rows times columns squared in one call of a kernel, which Ctrl-C cannot interrupt.
_CALL_WORK = 1 << 29
_NO_STOPS = np.empty(0, dtype=np.int64)


class Partial(NamedTuple):
    """One regime at each split, with its own columns eliminated.

    `remainders` are the cross-products that are left of the common columns and the
    response, with the split on the last axis.
    """

    remainders: Floats
    pivots: Floats


@dataclass(frozen=True, eq=False)
class Side:
    """One regime that grows from its own end, so that no sum is ever subtracted."""

    rows: Floats
    roots: Floats
    columns: Ints
    n_regime_params: int
    shift: Floats

    @classmethod
    def of(
        cls,
        design: Design,
        sample: Sample,
        layout: Layout,
        regime: int,
        fixed_end: int,
        nearest_stop: int,
    ) -> "Side":
        """Return the regime that grows from row `fixed_end` through `nearest_stop`."""
        is_upward = nearest_stop > fixed_end
        rows = slice(fixed_end, None) if is_upward else slice(fixed_end - 1, None, -1)
        return cls(
            design.rows[rows],
            sample.roots[rows],
            layout.active[regime],
            layout.n_regime_params[regime],
            design.shift(fixed_end, nearest_stop),
        )

    def empty(self) -> Floats:
        """Return the cross-products of no rows."""
        return np.zeros((len(self.columns), len(self.columns)))

    def grow(
        self, gram: Floats, done: int, until: int, sizes: Ints, pivots: bool = False
    ) -> Partial:
        """Report at each size, going on from `gram`, which holds `done` rows.

        It is left with `until` rows. If that is short of the last size, it is used up.
        """
        kept = len(self.columns) - self.n_regime_params
        # The kernels fill lower triangles only.
        allocate = np.empty if kept == 1 else np.zeros
        partial = Partial(
            allocate((kept, kept, len(sizes))),
            np.empty((self.n_regime_params if pivots else 0, len(sizes))),
        )
        rows = slice(done, max([until, *sizes[-1:]]))
        arrays = self.rows[rows], self.roots[rows], self.columns, self.shift
        stops = sizes - done if done else sizes
        if self.n_regime_params < _MANY:
            sweep(*arrays, stops, COLLINEAR, gram, *partial)
            return partial
        cursor = np.array([0, -1, 0], dtype=np.int64)
        state = cursor, gram, np.zeros(gram.shape), np.zeros(len(gram))
        budget = max(_CALL_WORK // gram.size, 1)
        with tracked_total(len(arrays[0]), "row", budget) as reach:
            while cursor[2] < len(stops) or cursor[0] < until - done:
                sweep_by_updates(
                    *arrays, stops, COLLINEAR, until - done, budget, *state, *partial
                )
                reach(int(cursor[:2].max()))
        return partial


def both_sides(
    sides: tuple[Side, Side],
    grams: tuple[Floats, Floats],
    n_rows: int,
    sizes: Ints,
    pivots: bool = False,
    length: int | None = None,
) -> Iterator[tuple[Partial, Partial]]:
    """Yield both regimes in chunks, as the lower takes `sizes` of the `n_rows`."""
    lower, upper = sides
    kept = len(lower.columns) - lower.n_regime_params
    if length is None:
        length = len(sizes) if kept == 1 else max(_CHUNK_CELLS // kept**2, 64)
    chunks = [sizes[first : first + length] for first in range(0, len(sizes), length)]
    checkpoints = [(grams[1], 0)]
    for chunk in chunks[:0:-1]:
        gram, done = checkpoints[-1][0].copy(), checkpoints[-1][1]
        upper.grow(gram, done, n_rows - chunk[0], _NO_STOPS)
        checkpoints.append((gram, n_rows - chunk[0]))
    done = 0
    for chunk in chunks:
        until = 0 if chunk is chunks[-1] else chunk[-1]
        below = lower.grow(grams[0], done, until, chunk, pivots)
        done = until
        above = upper.grow(*checkpoints.pop(), 0, n_rows - chunk[::-1], pivots)
        yield below, Partial(above.remainders[..., ::-1], above.pivots[:, ::-1])


def common_floor(design: Design, layout: Layout) -> Floats:
    """Return the pivots at which the common columns count as collinear."""
    return COLLINEAR * design.squares[len(design.terms) - layout.n_common :]


def _around(design: Design, origin: Solution, regime: int) -> Design:
    """Return the design whose response is its residual under one regime of a fit."""
    shift = design.shift(*origin.edges[regime : regime + 2])
    return design.with_response((design.rows - shift) @ origin.combinations[regime])


def split_ssr(
    design: Design,
    sample: Sample,
    edges: list[int],
    regime: int,
    stops: Ints,
    origin: Solution | None = None,
) -> Floats:
    """Return the SSR with one of the regimes between `edges` split at each stop.

    Taking the response less the fit `origin` changes no SSR, and keeps more digits.
    """
    layout = design.layout(len(edges) - 1)
    start, stop = edges[regime : regime + 2]

    def side_of(number: int, fixed_end: int, nearest_stop: int) -> Side:
        own = design if origin is None else _around(design, origin, number)
        return Side.of(own, sample, layout, number, fixed_end, nearest_stop)

    others: Floats | float = 0.0
    for other, (first, last) in enumerate(zip(edges, edges[1:], strict=False)):
        if other != regime:
            side = side_of(other + (other > regime), first, last)
            size = np.array([last - first])
            others += side.grow(side.empty(), 0, last - first, size).remainders
    lower = side_of(regime, start, stops[0])
    upper = side_of(regime + 1, stop, stops[-1])
    empty, pieces = (lower.empty(), upper.empty()), []
    sizes = stops - start if start else stops
    for below, above in both_sides((lower, upper), empty, stop - start, sizes):
        total = below.remainders
        total += above.remainders
        if len(edges) > 2:
            total += others
        if layout.n_common:
            pieces.append(eliminate(total, common_floor(design, layout))[-1])
        else:
            pieces.append(total[0, 0])
    ssr = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    return np.maximum(ssr, 0.0, out=ssr)
