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
    kernel_with,
)

_BATCH = 32


@kernel
def cluster_partners(
    added: Matrix,
    residuals: Vector,
    clusters: Indices,
    shares: Vector,
    entities: Indices,
    starts: Indices,
    cell_clusters: Indices,
    cell_scores: Vector,
    running: OutMatrix,
    partners: OutMatrix,
) -> None:
    """Find v such that each row x adds x v' + v x' to the squares of the clusters' scores.

    `running` holds those scores. A row moves its own cluster's, and by its entity's mean
    those of the entity's cells, from `starts`. There are none if `entities` is empty.
    """
    k = added.shape[1]
    for i in range(len(added)):
        first = last = 0
        if len(entities):
            first, last = starts[entities[i]], starts[entities[i] + 1]
        for cell in range(first - 1, last):
            if cell < first:
                j, weight = clusters[i], residuals[i]
            else:
                j, weight = cell_clusters[cell], -shares[i] * cell_scores[cell]
            for a in range(k):
                step = weight * added[i, a]
                partners[i, a] += weight * (running[j, a] + step / 2)
                running[j, a] += step


@kernel
def running_variances(
    added: Matrix,
    partners: Matrix,
    loadings: Matrix,
    pulls: Matrix,
    stops: Indices,
    slopes: OutMatrix,
    half: OutMatrix,
    total: OutMatrix,
    variances: OutStack,
) -> None:
    """Add rows to the variance `total`, and report it at each stop.

    It is the clusters' squares, plus `half @ slopes.T` and its transpose for the null's
    fit. `slopes` sum the added columns times `loadings`, and `half` times `pulls`.
    """
    k, p = added.shape[1], loadings.shape[1]
    partner, s = np.empty(k), 0
    for i in range(len(added) + 1):
        while s < len(stops) and stops[s] == i:
            for a in range(k):
                for b in range(a + 1):
                    variances[s, a, b] = variances[s, b, a] = total[a, b]
            s += 1
        if i == len(added):
            break
        for a in range(k):
            value, own = added[i, a], partners[i, a]
            for c in range(p):
                slopes[a, c] += value * loadings[i, c]
                own += half[a, c] * loadings[i, c] + slopes[a, c] * pulls[i, c]
                half[a, c] += value * pulls[i, c]
            partner[a] = own
            for b in range(a + 1):
                total[a, b] += value * partner[b] + own * added[i, b]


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


def _subtract_product(left: Matrix, right: Matrix, out: OutMatrix) -> None:
    out -= left @ right


@kernel_with(_subtract_product)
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
    factors: Stack, s: int, scores: Matrix, work: OutMatrix, out: OutVector
) -> None:
    k, width = scores.shape
    for t in range(width):
        out[t] = (factors[s, 0, 0] * scores[0, t]) ** 2 if k % 2 else 0.0
    # Two rows and two columns at a time save loads and stores; the upper triangle is zero.
    for a in range(k % 2, k, 2):
        upper, lower = factors[s, a, 0] * (k % 2), factors[s, a + 1, 0] * (k % 2)
        for t in range(width):
            work[0, t], work[1, t] = upper * scores[0, t], lower * scores[0, t]
        for b in range(k % 2, a, 2):
            u, v = factors[s, a, b], factors[s, a, b + 1]
            w, x = factors[s, a + 1, b], factors[s, a + 1, b + 1]
            for t in range(width):
                left, right = scores[b, t], scores[b + 1, t]
                work[0, t] += u * left + v * right
                work[1, t] += w * left + x * right
        u, w, x = factors[s, a, a], factors[s, a + 1, a], factors[s, a + 1, a + 1]
        for t in range(width):
            left, right = scores[a, t], scores[a + 1, t]
            upper, lower = work[0, t] + u * left, work[1, t] + w * left + x * right
            out[t] += upper * upper + lower * lower


def _sweep_draws(
    added: Matrix,
    draws: Matrix,
    stops: Indices,
    factors: Stack,
    others: Stack,
    scores: OutMatrix,
    results: OutMatrix,
) -> None:
    done = 0
    for first in range(0, len(stops), 8 * _BATCH):
        part = slice(first, first + 8 * _BATCH)
        rows = slice(done, stops[part][-1])
        steps = added[rows, :, None] * draws[rows, None]
        at_stops = np.concatenate([scores[None], steps]).cumsum(0)[stops[part] - done]
        scores[:], done = at_stops[-1], rows.stop
        if len(results) == 4:
            rivals = np.square(others[part] @ at_stops).sum(axis=1)
            results[3] = np.fmax(results[3], np.fmax.reduce(rivals))
        statistics = np.square(factors[part] @ at_stops).sum(axis=1)
        peak = np.fmax(results[0], np.fmax.reduce(statistics))
        if len(results) > 1:
            results[1] += statistics.sum(axis=0)
            results[2] *= np.exp((results[0] - peak) / 2)
            results[2] += np.exp((statistics - peak) / 2).sum(axis=0)
        results[0] = peak


@kernel_with(_sweep_draws)
def sweep_draws(
    added: Matrix,
    draws: Matrix,
    stops: Indices,
    factors: Stack,
    others: Stack,
    scores: OutMatrix,
    results: OutMatrix,
) -> None:
    """Reduce the statistics of all stops, for each column of residuals in `draws`.

    `results` receives their maximum; if it has more rows, also their sum and the sum of
    exp((statistic - maximum) / 2); and in a fourth, the maximum under the factors `others`.
    They and the `scores` carry on between calls.
    """
    k, width = added.shape[1], draws.shape[1]
    work, statistics = np.empty((2, width)), np.empty((_BATCH, width))
    peak = np.empty(width)
    for t in range(width):
        peak[t] = results[0, t]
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
            if len(results) == 4:
                _quadratic_forms(others, first + s, scores, work, statistics[s])
                for t in range(width):
                    value, most = statistics[s, t], results[3, t]
                    results[3, t] = value if value > most else most
            _quadratic_forms(factors, first + s, scores, work, statistics[s])
            for t in range(width):
                peak[t] = statistics[s, t] if statistics[s, t] > peak[t] else peak[t]
        if len(results) > 1:
            for t in range(width):
                results[2, t] *= _exp((results[0, t] - peak[t]) / 2)
            for s in range(count):
                for t in range(width):
                    results[1, t] += statistics[s, t]
                    results[2, t] += _exp((statistics[s, t] - peak[t]) / 2)
        for t in range(width):
            results[0, t] = peak[t]
