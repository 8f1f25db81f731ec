"""Regressions of several responses as rows are added."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutIndices,
    OutMatrix,
    OutStack,
    OutVector,
    Stack,
    StridedMatrix,
    Vector,
    helper,
    kernel,
)

# Of columns whose size is one: less than this square is what rounding leaves of a collinear one.
_NOTHING = 1e-16


@helper
def _add_row(row: OutVector, factor: OutMatrix, products: OutMatrix) -> None:
    """Add a row of regressors and then responses, by Gentleman's (1973) rotations.

    `factor` has the pivots on its diagonal. `products` are the residuals', in its lower triangle.
    """
    k, weight = len(factor), 1.0
    for a in range(k):
        value, before = row[a], factor[a, a]
        if before == 0.0 and value * value < _NOTHING:
            continue
        factor[a, a] = after = before + weight * value * value
        share = 1.0 / after
        keep, gain = before * share, weight * value * share
        for b in range(a + 1, len(row)):
            old = row[b]
            row[b] = old - value * factor[a, b]
            factor[a, b] = keep * factor[a, b] + gain * old
        weight *= keep
        if weight == 0.0:
            return
    for a in range(len(products)):
        for b in range(a + 1):
            products[a, b] += weight * row[k + a] * row[k + b]


@helper
def _size(products: OutMatrix, is_trace: bool) -> float:
    """Return the trace or the determinant of a lower triangle. This uses it up."""
    total = 0.0 if is_trace else 1.0
    for a in range(len(products)):
        pivot = products[a, a]
        if is_trace:
            total += pivot
            continue
        if pivot <= 0.0:
            return 0.0
        total *= pivot
        for b in range(a + 1, len(products)):
            share = products[b, a] / pivot
            for c in range(a + 1, b + 1):
                products[b, c] -= share * products[c, a]
    return total


@kernel
def add_products(rows: StridedMatrix, stops: Indices, out: OutStack) -> None:
    """Add to `out` the residuals' cross-products of the rows before each stop."""
    width, m = rows.shape[1], out.shape[1]
    factor = np.zeros((width - m, width))
    products = np.zeros((m, m))
    row = np.empty(width)
    done = 0
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            for a in range(width):
                row[a] = rows[i, a]
            _add_row(row, factor, products)
        done = stops[s]
        for a in range(m):
            for b in range(a + 1):
                out[s, a, b] += products[a, b]


@kernel
def sizes(products: OutStack, is_trace: bool, out: OutVector) -> None:
    """Find the trace or the determinant of each lower triangle. This uses them up."""
    for s in range(len(out)):
        out[s] = _size(products[s], is_trace)


@kernel
def sweep_pairs(
    rows: Matrix,
    stops: Indices,
    below: Stack,
    above: Stack,
    prices: Vector,
    is_trace: bool,
    first: int,
    partners: OutIndices,
    least: OutMatrix,
) -> None:
    """Try each stop from `first` on, for as many as have `partners`, with every later one.

    A criterion is multiplied by the `prices` of its regimes' sizes. `least` has the best for each
    stop as the lower threshold, and as the upper one.
    """
    (n_rows, width), m = rows.shape, below.shape[1]
    factor, row = np.empty((width - m, width)), np.empty(width)
    products, total = np.empty((m, m)), np.empty((m, m))
    for low in range(first, first + len(partners)):
        factor[:], products[:] = 0.0, 0.0
        for high in range(low + 1, len(stops)):
            price = prices[stops[low]] * prices[n_rows - stops[high]]
            if price == np.inf:
                break
            for i in range(stops[high - 1], stops[high]):
                for a in range(width):
                    row[a] = rows[i, a]
                _add_row(row, factor, products)
            price *= prices[stops[high] - stops[low]]
            if price == np.inf:
                continue
            for a in range(m):
                for b in range(a + 1):
                    total[a, b] = below[low, a, b] + products[a, b] + above[high, a, b]
            value = price * _size(total, is_trace)
            if value < least[0, low]:
                least[0, low], partners[low - first] = value, high
            least[1, high] = min(least[1, high], value)
