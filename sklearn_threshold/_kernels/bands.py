"""Regressions on a level that counts only outside a band."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutIndices,
    OutMatrix,
    OutVector,
    Vector,
    helper,
    kernel,
)

# Of the levels' squares. With it, a side that has no rows explains nothing.
_RIDGE = 1e-15


@helper
def _side(sums: OutMatrix, stops: Indices, is_above: bool, n_common: int) -> OutMatrix:
    """Return a side's products with each column at each stop, and then two sums of squares.

    Those are what the common columns leave of its levels, and what all columns leave.
    """
    width = sums.shape[1] - 1
    side = np.empty((width + 2, len(stops)))
    for s in range(len(stops)):
        for c in range(width + 1):
            side[c, s] = (
                sums[-1, c] - sums[stops[s], c] if is_above else sums[stops[s], c]
            )
        left = side[width, s] + _RIDGE * sums[-1, width]
        for c in range(width):
            if c == n_common:
                side[width, s] = left
            left -= side[c, s] * side[c, s]
        side[width + 1, s] = left
    return side


@kernel
def sweep_bands(
    rows: Matrix,
    n_common: int,
    levels: Vector,
    order: Indices,
    lows: Indices,
    highs: Indices,
    narrowest: int,
    widest: int,
    prices: Vector,
    is_wald: bool,
    by_low: OutVector,
    by_high: OutVector,
    partners: OutIndices,
) -> None:
    """Regress on the levels before each of the `lows` in `order`, and from each of the `highs` on.

    `rows` has orthonormal columns: the common ones, and then the responses. The criterion is the
    share of their determinant that remains, or 1 / (1 + Wald / rows), times the `prices` of the
    three regimes' sizes. The best for each low and each high replaces any that is worse.
    """
    n_rows, width = rows.shape
    sums = np.zeros((n_rows + 1, width + 1))
    for i in range(n_rows):
        level = levels[order[i]]
        for c in range(width):
            sums[i + 1, c] = sums[i, c] + level * rows[order[i], c]
        sums[i + 1, width] = sums[i, width] + level * level
    below = _side(sums, lows, False, n_common)
    above = _side(sums, highs, True, n_common)
    shared, values, first, last = np.empty((2, len(highs))), np.empty(len(highs)), 0, 0
    for low in range(len(lows)):
        while first < len(highs) and highs[first] < lows[low] + narrowest:
            first += 1
        while last < len(highs) and highs[last] <= lows[low] + widest:
            last += 1
        start, stop = np.uint64(first), np.uint64(last)
        for h in range(start, stop):
            shared[0, h] = shared[1, h] = 0.0
        for c in range(width):
            part, own = int(c >= n_common), below[c, low]
            for h in range(start, stop):
                shared[part, h] += own * above[c, h]
        # Each determinant of the responses is a ratio of two of the sides, which are 2 by 2.
        net, left = below[width, low], below[width + 1, low]
        for h in range(start, stop):
            common, both = shared[0, h], shared[0, h] + shared[1, h]
            remains = left * above[width + 1, h] - both * both
            whole = net * above[width, h] - common * common
            if is_wald:
                whole = (
                    left * above[width, h]
                    + net * above[width + 1, h]
                    - 2 * both * common
                )
                whole -= remains
            values[h] = remains / whole
        best, price = by_low[low], prices[lows[low]]
        for h in range(start, stop):
            middle = np.uint64(highs[h] - lows[low])
            upper = np.uint64(n_rows - highs[h])
            value = max(values[h], 1e-200) * price * prices[middle] * prices[upper]
            by_high[h] = min(by_high[h], value)
            if value < best:
                best, partners[low] = value, h
        by_low[low] = best
