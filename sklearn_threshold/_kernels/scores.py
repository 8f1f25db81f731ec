"""Score statistics at every split: their variances once, then many draws at a time."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    OutStack,
    OutVector,
    Stack,
    Vector,
    helper,
    kernel,
)

_BATCH = 32


@kernel
def running_variances(
    added: Matrix,
    residuals: Vector,
    loadings: Matrix,
    corrections: Matrix,
    outer: Matrix,
    clusters: Indices,
    stops: Indices,
    variances: OutStack,
    sizes: OutMatrix,
) -> None:
    """Fill `variances[s]` with the variance of the score at `stops[s]`.

    Cluster j's score is u_j - B h_j. Up to the stop, u_j sums its added columns times
    residuals and B all rows' added columns times loadings; h_j is `corrections[j]`, and
    `outer` the sum of h h'. `sizes` receives the magnitudes against which the
    variances may have cancelled.
    """
    k, p = added.shape[1], loadings.shape[1]
    running = np.zeros((len(corrections), k))
    squares, gross = np.zeros((k, k)), np.zeros(k)
    cross, slopes, half = np.zeros((k, p)), np.zeros((k, p)), np.empty((k, p))
    score = np.empty(k)
    done = 0
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            j = clusters[i]
            for a in range(k):
                score[a] = added[i, a] * residuals[i]
                gross[a] += score[a] ** 2
                for b in range(a + 1):
                    squares[a, b] += (
                        score[a] * (running[j, b] + score[b]) + running[j, a] * score[b]
                    )
                for c in range(p):
                    cross[a, c] += score[a] * corrections[j, c]
                    slopes[a, c] += added[i, a] * loadings[i, c]
            for a in range(k):
                running[j, a] += score[a]
        done = stops[s]
        for a in range(k):
            for c in range(p):
                total = 0.0
                for d in range(p):
                    total += slopes[a, d] * outer[c, d]
                half[a, c] = total / 2 - cross[a, c]
            for b in range(a + 1):
                total = squares[a, b]
                for c in range(p):
                    total += half[a, c] * slopes[b, c] + half[b, c] * slopes[a, c]
                variances[s, a, b] = variances[s, b, a] = total
            sizes[s, a] = gross[a] + squares[a, a]


@kernel
def invert_roots(matrices: OutStack, floors: Matrix) -> None:
    """Replace each V by the lower triangle A with A V A' = I.

    A pivot at or below its floor leaves a row of zeros.
    """
    size, k, _ = matrices.shape
    column, factor = np.empty(k), np.empty(k)
    for s in range(size):
        for a in range(k):
            pivot = matrices[s, a, a]
            for b in range(a):
                column[b] = matrices[s, a, b]
                factor[b] = 0.0
                for c in range(b + 1):
                    factor[b] += matrices[s, b, c] * column[c]
                pivot -= factor[b] ** 2
            scale = 1.0 / np.sqrt(pivot) if pivot > floors[s, a] else 0.0
            for c in range(a):
                total = 0.0
                for b in range(c, a):
                    total += factor[b] * matrices[s, b, c]
                matrices[s, a, c] = -total * scale
            matrices[s, a, a] = scale
            for c in range(a + 1, k):
                matrices[s, a, c] = 0.0


@kernel
def subtract_product(left: Matrix, right: Matrix, out: OutMatrix) -> None:
    """Subtract `left @ right` from `out` with no temporary array."""
    n_rows, width = out.shape
    last = len(right) - 1
    for i in range(n_rows):
        for c in range(0, last + 1, 2):
            d = min(c + 1, last)
            first, second = left[i, c], left[i, d] if d > c else 0.0
            for t in range(width):
                out[i, t] -= first * right[c, t] + second * right[d, t]


@helper
def _exp(x: float) -> float:
    """Return exp(x) for x <= 0 within 1e-13, in a form that vectorises."""
    x = max(x, -40.0) / 256
    series = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880)))
    y = 1 + x * (
        1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * series))))
    )
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@helper
def _quadratic_forms(
    factors: Stack, s: int, scores: Matrix, work: OutVector, out: OutVector
) -> None:
    k, width = scores.shape
    for t in range(width):
        out[t] = 0.0
    for a in range(k):
        for t in range(width):
            work[t] = 0.0
        # Two columns at a time halve the loads and stores; the upper triangle is zero.
        for b in range(0, a - a % 2, 2):
            first, second = factors[s, a, b], factors[s, a, b + 1]
            for t in range(width):
                work[t] += first * scores[b, t] + second * scores[b + 1, t]
        b = a - a % 2
        first, second = factors[s, a, b], factors[s, a, a] if a % 2 else 0.0
        for t in range(width):
            value = work[t] + first * scores[b, t] + second * scores[a, t]
            out[t] += value * value


@kernel
def sweep_draws(
    added: Matrix, draws: Matrix, stops: Indices, factors: Stack, results: OutMatrix
) -> None:
    """Reduce the statistics of all stops, for each column of residuals in `draws`.

    `results` receives their maximum; if it has three rows, also their sum and the sum
    of exp((statistic - maximum) / 2).
    """
    k, width = added.shape[1], draws.shape[1]
    scores, work = np.zeros((k, width)), np.empty(width)
    statistics, peak = np.empty((_BATCH, width)), np.zeros(width)
    for row in range(len(results)):
        for t in range(width):
            results[row, t] = 0.0
    done = 0
    for first in range(0, len(stops), _BATCH):
        count = min(_BATCH, len(stops) - first)
        for s in range(count):
            for i in range(done, stops[first + s]):
                for a in range(k):
                    value = added[i, a]
                    for t in range(width):
                        scores[a, t] += value * draws[np.uint64(i), t]
            done = stops[first + s]
            _quadratic_forms(factors, first + s, scores, work, statistics[s])
            for t in range(width):
                peak[t] = statistics[s, t] if statistics[s, t] > peak[t] else peak[t]
        if len(results) == 3:
            for t in range(width):
                results[2, t] *= _exp((results[0, t] - peak[t]) / 2)
            for s in range(count):
                for t in range(width):
                    results[1, t] += statistics[s, t]
                    results[2, t] += _exp((statistics[s, t] - peak[t]) / 2)
        for t in range(width):
            results[0, t] = peak[t]
