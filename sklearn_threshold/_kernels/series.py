"""Running sums, and Chebyshev series for criteria that are smooth in the threshold."""

import numpy as np

from .compile import (
    IndexMatrix,
    Indices,
    Matrix,
    OutMatrix,
    OutStack,
    Stack,
    StridedMatrix,
    Vector,
    helper,
    kernel,
)


@helper
def _polynomials(local: Vector, bins: Indices, start: int, terms: OutMatrix) -> int:
    """Fill in the polynomials at the next points of one bin, and return their number."""
    count, most = 1, min(terms.shape[1], len(local) - start)
    while count < most and bins[start + count] == bins[start]:
        count += 1
    for t in range(count):
        terms[0, t], terms[1, t] = 1.0, local[start + t]
    for m in range(2, len(terms)):
        for t in range(count):
            terms[m, t] = 2 * terms[1, t] * terms[m - 1, t] - terms[m - 2, t]
    return count


@kernel
def bin_moments(
    left: Matrix,
    right: Matrix,
    pairs: IndexMatrix,
    local: Vector,
    bins: Indices,
    moments: OutStack,
) -> None:
    """Add the products of some `pairs` of columns, times each polynomial, to their bin.

    The bins ascend, and the number of terms is a multiple of four.
    """
    terms, cell = np.empty((moments.shape[1], 256)), np.empty(256)
    start = 0
    while start < len(local):
        count, out = _polynomials(local, bins, start, terms), moments[bins[start]]
        for c in range(len(pairs)):
            first, second = left[start:, pairs[c, 0]], right[start:, pairs[c, 1]]
            for t in range(count):
                cell[t] = first[t] * second[t]
            for m in range(0, len(terms), 4):
                s0 = s1 = s2 = s3 = 0.0
                for t in range(count):
                    s0 += cell[t] * terms[m, t]
                    s1 += cell[t] * terms[m + 1, t]
                    s2 += cell[t] * terms[m + 2, t]
                    s3 += cell[t] * terms[m + 3, t]
                out[m, c] += s0
                out[m + 1, c] += s1
                out[m + 2, c] += s2
                out[m + 3, c] += s3
        start += count


@kernel
def evaluate_series(
    coefficients: Stack, local: Vector, bins: Indices, grams: OutStack
) -> None:
    """Fill the lower triangle of `grams[:, :, s]` from the series of `bins[s]`.

    The bins ascend, and the number of terms is a multiple of four.
    """
    n_terms, width = coefficients.shape[1], len(grams)
    terms = np.empty((n_terms, 256))
    start = 0
    while start < len(local):
        place, count = bins[start], _polynomials(local, bins, start, terms)
        for a in range(width):
            for b in range(a + 1):
                series, out = coefficients[place, :, a * width + b], grams[a, b, start:]
                for t in range(count):
                    out[t] = 0.0
                for m in range(0, n_terms, 4):
                    c0 = series[m]
                    c1 = series[m + 1]
                    c2 = series[m + 2]
                    c3 = series[m + 3]
                    for t in range(count):
                        out[t] += (
                            c0 * terms[m, t]
                            + c1 * terms[m + 1, t]
                            + c2 * terms[m + 2, t]
                            + c3 * terms[m + 3, t]
                        )
        start += count


@kernel
def running_interpolation(
    rows: Matrix,
    at_nodes: Matrix,
    stops: Indices,
    weights: Matrix,
    state: OutMatrix,
    sums: OutMatrix,
) -> None:
    """Add each row times a function at its nodes to `state`, and interpolate at each stop.

    The last row of `state` sums the function's square.
    """
    width, n_nodes = rows.shape[1], at_nodes.shape[1]
    done = 0
    for s in range(len(stops) + 1):
        stop = stops[s] if s < len(stops) else len(rows)
        for i in range(done, stop):
            for a in range(width):
                for m in range(n_nodes):
                    state[a, m] += rows[i, a] * at_nodes[i, m]
            for m in range(n_nodes):
                state[width, m] += at_nodes[i, m] ** 2
        done = stop
        if s < len(stops):
            for a in range(width + 1):
                total = 0.0
                for m in range(n_nodes):
                    total += weights[s, m] * state[a, m]
                sums[s, a] = total


@kernel
def running_products(
    left: Matrix,
    right: StridedMatrix,
    stops: Indices,
    slots: Indices,
    is_reversed: bool,
    state: OutMatrix,
    out: OutStack,
) -> None:
    """Add each row's outer product to `state`, and at each stop add that to `out`'s `slots`."""
    width, done = right.shape[1], 0
    row = np.empty(width)
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            for b in range(width):
                row[b] = right[i, b]
            for a in range(len(slots)):
                value = left[i, a]
                for b in range(width):
                    state[a, b] += value * row[b]
        done = stops[s]
        for a in range(len(slots)):
            target = out[len(stops) - 1 - s if is_reversed else s, slots[a]]
            for b in range(width):
                target[b] += state[a, b]
