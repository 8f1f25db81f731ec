"""Rows in any order, summed by the bin of their threshold variable."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutIndices,
    OutMatrix,
    StridedMatrix,
    StridedVector,
    Vector,
    kernel,
)

COUNT, WEIGHT, LOW, HIGH, FIRST = range(5)


@kernel
def locate(
    q: Vector, edges: Vector, guide: Indices, scale: float, out: OutIndices
) -> None:
    """Do as `edges.searchsorted(q)`.

    `guide` holds the places of the points that lie 1 / `scale` apart from the first edge on.
    """
    last = len(guide) - 1
    for i in range(len(q)):
        step = int(min(max((q[i] - edges[0]) * scale, 0.0), last))
        # A step to spare on each side allows for rounding.
        low = guide[step - 1] if step > 0 else 0
        high = guide[step + 2] if step + 2 <= last else len(edges)
        size = high - low
        while size > 1:
            half = size // 2
            low += half * (edges[np.uint64(low + half - 1)] < q[i])
            size -= half
        out[i] = low + (size > 0 and edges[np.uint64(low)] < q[i])


@kernel
def pick(
    values: StridedMatrix,
    columns: Indices,
    response: StridedVector,
    chosen: Indices,
    centre: Vector,
    rows: OutMatrix,
) -> None:
    """Do as `rows.gather`, for some of the rows in ascending order."""
    width = len(columns)
    for i in range(len(chosen)):
        source = np.uint64(chosen[i])
        for a in range(width):
            value = 1.0 if columns[a] < 0 else values[source, np.uint64(columns[a])]
            rows[i, a] = value - centre[a]
        rows[i, width] = response[source] - centre[width]


@kernel
def add_to_bins(rows: Matrix, weights: Vector, bins: Indices, sums: OutMatrix) -> None:
    """Add rows, whose first column is q, to their bins' sums.

    From `FIRST` on, a bin holds its first row, then the sums of the differences from it,
    and then the lower triangle of their products.
    """
    width = rows.shape[1]
    change = np.empty(width)
    for i in range(len(rows)):
        own, weight = sums[np.uint64(bins[i])], weights[i]
        if own[COUNT] == 0:
            own[LOW] = own[HIGH] = rows[i, 0]
            for a in range(width):
                own[FIRST + a] = rows[i, a]
        own[COUNT] += 1
        own[WEIGHT] += weight
        own[LOW], own[HIGH] = min(own[LOW], rows[i, 0]), max(own[HIGH], rows[i, 0])
        place = np.uint64(FIRST + 2 * width)
        for a in range(np.uint64(width)):
            change[a] = rows[i, a] - own[np.uint64(FIRST) + a]
            weighted = weight * change[a]
            own[np.uint64(FIRST + width) + a] += weighted
            for b in range(a + np.uint64(1)):
                own[place + b] += weighted * change[b]
            place += a + np.uint64(1)
