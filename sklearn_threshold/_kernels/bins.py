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
    q: StridedVector, edges: Vector, guide: Indices, scale: float, out: OutIndices
) -> None:
    """Do as `edges.searchsorted(q)`.

    `guide` holds the places of points that lie 1 / `scale` apart. The fourth is the first
    edge. The outer three on each side lie beyond all edges.
    """
    for i in range(len(q)):
        step = np.uint64(min(max((q[i] - edges[0]) * scale + 2, 0.0), len(guide) - 4))
        # A step to spare on each side allows for rounding.
        low = guide[step]
        size = guide[step + np.uint64(3)] - low
        while size > 1:
            half = size // 2
            low += half * (edges[np.uint64(low + half - 1)] < q[i])
            size -= half
        out[i] = low + (edges[np.uint64(min(low, len(edges) - 1))] < q[i]) * size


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
def add_to_bins(
    rows: Matrix, columns: Indices, weights: Vector, bins: Indices, sums: OutMatrix
) -> None:
    """Add rows, whose first column is q, to their bins' sums.

    From `FIRST` on, a bin holds its first row, then the sums of the differences from it in
    some `columns`, and then the lower triangle of their products.
    """
    width, size = rows.shape[1], len(columns)
    change = np.empty(size)
    for i in range(len(rows)):
        own, weight = sums[np.uint64(bins[i])], weights[i]
        if own[COUNT] == 0:
            own[LOW] = own[HIGH] = rows[i, 0]
            for a in range(width):
                own[FIRST + a] = rows[i, a]
        own[COUNT] += 1
        own[WEIGHT] += weight
        own[LOW], own[HIGH] = min(own[LOW], rows[i, 0]), max(own[HIGH], rows[i, 0])
        place = np.uint64(FIRST + width + size)
        for a in range(np.uint64(size)):
            column = np.uint64(columns[a])
            change[a] = rows[i, column] - own[np.uint64(FIRST) + column]
            weighted = weight * change[a]
            own[np.uint64(FIRST + width) + a] += weighted
            for b in range(a + np.uint64(1)):
                own[place + b] += weighted * change[b]
            place += a + np.uint64(1)
