"""The within transformation, and its cross-products as rows change regime."""

import numpy as np

from .compile import Indices, Matrix, OutMatrix, OutStack, StridedVector, Vector, kernel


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
        entity, share = np.uint64(entities[i]), weights[i] / totals[entities[i]]
        for a in range(width):
            means[entity, a] += share * rows[i, a]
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
    move, before, after = np.empty(k), np.empty(k), np.empty(k)
    done = 0
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            entity = np.uint64(entities[i])
            for a in range(k):
                move[a] = signs[a] * moves[i, a]
                before[a] = sums[entity, a]
                after[a] = sums[entity, a] = before[a] + shares[i] * move[a]
                gram[k, a] += move[a] * residuals[i]
                for b in range(a + 1):
                    own = move[a] * move[b] * (signs[a] + signs[b]) / 2
                    gram[a, b] += own + (before[a] * before[b] - after[a] * after[b])
                for c in range(p):
                    loadings[a, c] += move[a] * basis[i, c]
        done = stops[s]
        for a in range(k):
            grams[k, a, s] = gram[k, a]
            for b in range(a + 1):
                total = gram[a, b]
                for c in range(p):
                    total -= loadings[a, c] * loadings[b, c]
                grams[a, b, s] = total
        grams[k, k, s] = gram[k, k]
