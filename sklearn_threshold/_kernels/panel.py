"""The within transformation, and its cross-products as rows change regime."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    OutStack,
    StridedVector,
    Vector,
    helper,
    kernel,
)
from .prefetch import AHEAD, prefetch

LANES = 64


@helper
def _prefetch_row(table: OutMatrix, row: int) -> None:
    address = table.ctypes.data + row * table.strides[0]
    prefetch(address)
    prefetch(address + table.strides[0] - 8)


@kernel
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
def sweep_within(
    moves: Matrix,
    signs: Vector,
    basis: Matrix,
    residuals: Vector,
    entities: Indices,
    shares: Vector,
    stops: Indices,
    sums: OutMatrix,
    gram: OutMatrix,
    loadings: OutMatrix,
    grams: OutStack,
) -> None:
    """Report, at each stop, the added columns' within cross-products net of `basis`.

    A crossing row enters the columns whose sign is 1 and leaves those with -1. `shares`
    are each row's root weight over that of its entity. `sums` (by entity), `gram` (whose
    last row is the score) and `loadings` (on the basis) carry on from call to call.
    """
    k, p = moves.shape[1], basis.shape[1]
    # Lanes are consecutive rows, innermost so that all but the running sums vectorise.
    move = np.zeros((k, LANES))
    before = np.zeros((k, LANES))
    after = np.zeros((k, LANES))
    right, running = np.zeros((p + 1, LANES)), np.empty((k, p + 1, LANES))
    block = np.empty((k, k, LANES))
    first = 0
    for start in range(0, len(moves) + 1, LANES):
        count = min(LANES, len(moves) - start)
        for a in range(k):
            for t in range(count):
                i = np.uint64(start + t)
                entity = np.uint64(entities[i])
                move[a, t], before[a, t] = signs[a] * moves[i, a], sums[entity, a]
                after[a, t] = sums[entity, a] = before[a, t] + shares[i] * move[a, t]
            for t in range(count, LANES):
                move[a, t] = before[a, t] = after[a, t] = 0.0
        for t in range(count):
            i = np.uint64(start + t)
            right[p, t] = residuals[i]
            _prefetch_row(sums, entities[min(start + t + LANES, len(moves) - 1)])
            for c in range(p):
                right[c, t] = basis[i, c]
        for a in range(k):
            for c in range(p + 1):
                total = loadings[a, c] if c < p else gram[k, a]
                for t in range(LANES):
                    running[a, c, t] = total
                    total += move[a, t] * right[c, t]
                if c < p:
                    loadings[a, c] = total
                else:
                    gram[k, a] = total
            for b in range(a + 1):
                sign, total = (signs[a] + signs[b]) / 2, gram[a, b]
                for t in range(LANES):
                    block[a, b, t] = sign * move[a, t] * move[b, t] + (
                        before[a, t] * before[b, t] - after[a, t] * after[b, t]
                    )
                for t in range(LANES):
                    block[a, b, t], total = total, total + block[a, b, t]
                gram[a, b] = total
        last = first
        while last < len(stops) and stops[last] < start + LANES:
            last += 1
        for a in range(k if last > first else 0):
            for b in range(a + 1):
                for c in range(p):
                    for t in range(LANES):
                        block[a, b, t] -= running[a, c, t] * running[b, c, t]
                for s in range(np.uint64(first), np.uint64(last)):
                    grams[a, b, s] = block[a, b, np.uint64(stops[s] - start)]
            for s in range(np.uint64(first), np.uint64(last)):
                grams[k, a, s] = running[a, p, np.uint64(stops[s] - start)]
                grams[k, k, s] = gram[k, k]
        first = last
