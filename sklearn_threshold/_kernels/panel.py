"""The within transformation, and what a fit leaves of columns as rows join them."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    StridedVector,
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


def _add_by_entity(
    rows: Matrix, entities: Indices, weights: StridedVector, sums: OutMatrix
) -> None:
    np.add.at(sums, entities, weights[:, None] * rows)


@kernel_with(_add_by_entity)
def add_by_entity(
    rows: Matrix, entities: Indices, weights: StridedVector, sums: OutMatrix
) -> None:
    """Add each row, times its weight, to its entity's `sums`."""
    for i in range(len(rows)):
        _prefetch_row(sums, entities[min(i + AHEAD, len(rows) - 1)])
        entity, weight = np.uint64(entities[i]), weights[i]
        for a in range(rows.shape[1]):
            sums[entity, a] += weight * rows[i, a]


def _subtract_by_entity(rows: OutMatrix, entities: Indices, means: Matrix) -> None:
    rows -= means[entities]


@kernel_with(_subtract_by_entity)
def subtract_by_entity(rows: OutMatrix, entities: Indices, means: Matrix) -> None:
    """Subtract its entity's `means` from each row."""
    for i in range(len(rows)):
        _prefetch_row(means, entities[min(i + AHEAD, len(rows) - 1)])
        entity = np.uint64(entities[i])
        for a in range(rows.shape[1]):
            rows[i, a] -= means[entity, a]


@kernel
def net_partners(
    moves: Matrix,
    basis: Matrix,
    entities: Indices,
    shares: Matrix,
    sums: OutMatrix,
    loadings: OutMatrix,
    partners: OutMatrix,
) -> None:
    """Find v such that each row x of `moves` adds x v' + v x' to the net cross-products.

    They are net of an orthonormal `basis` and, unless `entities` is empty, of effects whose
    orthonormal entries are `shares`, a column for each effect of an entity. `partners` comes
    in as the net columns that the moves start from. `sums` (by entity) and `loadings` (on the
    basis) carry on between calls.
    """
    k, p = moves.shape[1], basis.shape[1]
    for i in range(len(moves)):
        spare = 1.0
        for c in range(p):
            spare -= basis[i, c] * basis[i, c]
        if len(entities):
            _prefetch_row(sums, entities[min(i + AHEAD, len(moves) - 1)])
            entity = np.uint64(entities[i])
            for c in range(shares.shape[1]):
                share, own = shares[i, c], sums[entity, c * k :]
                spare -= share * share
                for a in range(k):
                    partners[i, a] -= share * own[a]
                    own[a] += share * moves[i, a]
        for a in range(k):
            move, fit = moves[i, a], 0.0
            for c in range(p):
                fit += loadings[a, c] * basis[i, c]
                loadings[a, c] += move * basis[i, c]
            partners[i, a] += spare / 2 * move - fit
