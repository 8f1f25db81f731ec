"""The within transformation, and what a fit leaves of columns as rows join them."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    StridedVector,
    Vector,
    helper,
    kernel,
    kernel_with,
)
from .prefetch import AHEAD, prefetch


@helper
def _prefetch_row(table: OutMatrix, row: int) -> None:
    address = table.ctypes.data + row * table.strides[0]
    prefetch(address)
    prefetch(address + table.strides[0] - 8)


def _demean(
    rows: OutMatrix,
    entities: Indices,
    weights: StridedVector,
    totals: Vector,
    keeps_mean: bool,
    means: OutMatrix,
) -> None:
    np.add.at(means, entities, weights[:, None] * rows)
    means /= totals[:, None]
    if keeps_mean:
        means -= totals @ means / totals.sum()
    rows -= means[entities]


@kernel_with(_demean)
def demean(
    rows: OutMatrix,
    entities: Indices,
    weights: StridedVector,
    totals: Vector,
    keeps_mean: bool,
    means: OutMatrix,
) -> None:
    """Subtract each entity's weighted `means` in place; `totals` are their weights.

    With `keeps_mean`, the overall mean stays in.
    """
    width = rows.shape[1]
    overall = np.zeros(width)
    for i in range(len(rows)):
        _prefetch_row(means, entities[min(i + AHEAD, len(rows) - 1)])
        entity, weight = np.uint64(entities[i]), weights[i]
        for a in range(width):
            means[entity, a] += weight * rows[i, a]
    for j in range(len(totals)):
        for a in range(width):
            means[j, a] /= totals[j]
    if keeps_mean:
        total = 0.0
        for j in range(len(totals)):
            total += totals[j]
            for a in range(width):
                overall[a] += totals[j] * means[j, a]
        for j in range(len(totals)):
            for a in range(width):
                means[j, a] -= overall[a] / total
    for i in range(len(rows)):
        _prefetch_row(means, entities[min(i + AHEAD, len(rows) - 1)])
        entity = np.uint64(entities[i])
        for a in range(width):
            rows[i, a] -= means[entity, a]


@kernel
def net_partners(
    moves: Matrix,
    basis: Matrix,
    entities: Indices,
    shares: Vector,
    sums: OutMatrix,
    loadings: OutMatrix,
    partners: OutMatrix,
) -> None:
    """Find v such that each row x of `moves` adds x v' + v x' to the net cross-products.

    They are net of an orthonormal `basis` and, unless `entities` is empty, of effects whose
    orthonormal entries are `shares`. `partners` comes in as the net columns that the moves
    start from. `sums` (by entity) and `loadings` (on the basis) carry on between calls.
    """
    k, p = moves.shape[1], basis.shape[1]
    for i in range(len(moves)):
        spare = 1.0
        for c in range(p):
            spare -= basis[i, c] * basis[i, c]
        if len(entities):
            _prefetch_row(sums, entities[min(i + AHEAD, len(moves) - 1)])
            entity, share = np.uint64(entities[i]), shares[i]
            spare -= share * share
            for a in range(k):
                partners[i, a] -= share * sums[entity, a]
                sums[entity, a] += share * moves[i, a]
        for a in range(k):
            move, fit = moves[i, a], 0.0
            for c in range(p):
                fit += loadings[a, c] * basis[i, c]
                loadings[a, c] += move * basis[i, c]
            partners[i, a] += spare / 2 * move - fit
