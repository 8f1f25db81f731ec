"""A sweep of many columns, whose elimination is updated row by row and not repeated.

The updates are Givens rotations without square roots (Gentleman, 1973). Row `a` of
`factor` holds the cross-products of column `a` with itself and the later ones, net of
the usable columns before it. Only upper triangles are read and written.
"""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutIndices,
    OutMatrix,
    OutStack,
    OutVector,
    StridedMatrix,
    StridedVector,
    Vector,
    helper,
    kernel,
)

BLOCK = 64
# One row may make a column usable if the pivot so far is this small beside its own part.
_NEGLIGIBLE = 1e-8


@helper
def _load(
    rows: StridedMatrix,
    roots: StridedVector,
    columns: Indices,
    shift: Vector,
    start: int,
    size: int,
    block: OutMatrix,
) -> None:
    """Copy rows, shifted and weighted, and pad them with zeros to a multiple of four."""
    for t in range(size):
        i = np.uint64(start + t)
        root = roots[i]
        for a in range(len(columns)):
            column = np.uint64(columns[a])
            block[t, a] = (rows[i, column] - shift[column]) * root
    for t in range(size, (size + 3) // 4 * 4):
        for a in range(len(columns)):
            block[t, a] = 0.0


@helper
def _add_multiples(
    source: Matrix, multiples: Vector, size: int, target: OutMatrix, a: int
) -> None:
    """Add multiples of the first `size` rows of `source` to row `a` of a triangle."""
    first, width = np.uint64(a), np.uint64(target.shape[1])
    for t in range(0, size - 3, 4):
        m0, m1 = multiples[t], multiples[t + 1]
        m2, m3 = multiples[t + 2], multiples[t + 3]
        for b in range(first, width):
            target[a, b] += (
                m0 * source[t, b]
                + m1 * source[t + 1, b]
                + m2 * source[t + 2, b]
                + m3 * source[t + 3, b]
            )
    for t in range(size - size % 4, size):
        m0 = multiples[t]
        for b in range(first, width):
            target[a, b] += m0 * source[t, b]


@helper
def _factorize(
    gram: Matrix, count: int, tolerance: float, factor: OutMatrix, floors: OutVector
) -> None:
    """Eliminate `count` columns afresh, skipping those whose pivot is at its floor."""
    width = len(gram)
    reciprocals, multiples = np.empty(width), np.empty(width)
    for a in range(width):
        for b in range(a, width):
            factor[a, b] = gram[a, b]
        for c in range(min(a, count)):
            multiples[c] = -factor[c, a] * reciprocals[c]
        _add_multiples(factor, multiples, min(a, count), factor, a)
        floors[a] = tolerance * gram[a, a]
        reciprocals[a] = 1.0 / factor[a, a] if factor[a, a] > floors[a] else 0.0


@helper
def _rotate(
    block: OutMatrix, takes: Vector, gives: Vector, size: int, factor: OutMatrix, a: int
) -> None:
    """Pass rows through row `a` of `factor`, leaving their residuals on its column."""
    first, width = np.uint64(a + 1), np.uint64(len(factor))
    for t in range(0, size, 4):
        f0, f1, f2, f3 = takes[t], takes[t + 1], takes[t + 2], takes[t + 3]
        g0, g1, g2, g3 = gives[t], gives[t + 1], gives[t + 2], gives[t + 3]
        for b in range(first, width):
            x0, x1 = block[t, b], block[t + 1, b]
            x2, x3 = block[t + 2, b], block[t + 3, b]
            u0 = factor[a, b]
            u1 = u0 + g0 * x0
            u2 = u1 + g1 * x1
            u3 = u2 + g2 * x2
            factor[a, b] = u3 + g3 * x3
            block[t, b], block[t + 1, b] = x0 - f0 * u0, x1 - f1 * u1
            block[t + 2, b], block[t + 3, b] = x2 - f2 * u2, x3 - f3 * u3


@helper
def _update(
    block: OutMatrix,
    size: int,
    limits: Matrix,
    weights: OutVector,
    factor: OutMatrix,
    pivots: OutMatrix,
) -> int:
    """Rotate rows into `factor`, and return how many could be.

    `limits[a, t]` is the floor of pivot `a` after `t` rows, and `pivots` receives the
    pivot itself. A column that drifts across its floor ends the update.
    """
    values, takes, gives = np.zeros(BLOCK), np.zeros(BLOCK), np.zeros(BLOCK)
    for a in range(len(pivots)):
        pivot = pivots[a, 0] = factor[a, a]
        for t in range(size):
            value = values[t] = block[t, a]
            give = gives[t] = weights[t] * value
            pivot += give * value
            pivots[a, t + 1] = pivot
        factor[a, a] = pivot
        changes = 0
        for t in range(size):
            before, after = pivots[a, t], pivots[a, t + 1]
            was_usable, is_usable = before > limits[a, t], after > limits[a, t + 1]
            changes += was_usable != is_usable
            takes[t] = values[t] / before if was_usable else 0.0
            weights[t] *= (before / after if was_usable else 0.0) if is_usable else 1.0
        for t in range(size if changes else 0):
            before, after = pivots[a, t], pivots[a, t + 1]
            was_usable, is_usable = before > limits[a, t], after > limits[a, t + 1]
            is_sudden = is_usable and abs(before) <= _NEGLIGIBLE * after
            if was_usable != is_usable and not is_sudden:
                size = t
                break
        _rotate(block, takes, gives, size, factor, a)
    return size


@kernel
def sweep_by_updates(
    rows: StridedMatrix,
    roots: StridedVector,
    columns: Indices,
    shift: Vector,
    stops: Indices,
    tolerance: float,
    until: int,
    budget: int,
    cursor: OutIndices,
    gram: OutMatrix,
    factor: OutMatrix,
    floors: OutVector,
    remainders: OutStack,
    pivots: OutMatrix,
) -> None:
    """Do the work of `sweep`, but return after about the cost of `budget` rows.

    `cursor` counts the rows in `gram`, the rows in `factor` (-1 if it is of no use)
    and the stops reported. After the last stop `gram` is brought up to `until` rows.
    """
    width, kept = len(columns), len(remainders)
    count = width - kept
    block, weights = np.zeros((BLOCK, width)), np.empty(BLOCK)
    limits, running = np.empty((count, BLOCK + 1)), np.empty((count, BLOCK + 1))
    sums = np.empty(BLOCK + 1)
    summed, rotated, first = cursor[0], cursor[1], cursor[2]
    while budget > 0 and (first < len(stops) or summed < until):
        goal = stops[first] if first < len(stops) else until
        # Summing a row costs about half as much as rotating it.
        afresh = (goal - summed + width) // 2
        if rotated < 0 or first == len(stops) or goal - rotated > afresh:
            size, rotated = min(BLOCK, goal - summed), -1
            _load(rows, roots, columns, shift, summed, size, block)
            for a in range(width):
                for t in range(size):
                    weights[t] = block[t, a]
                _add_multiples(block, weights, size, gram, a)
            summed, budget = summed + size, budget - size
            if summed < goal or first == len(stops):
                continue
            _factorize(gram, count, tolerance, factor, floors)
            rotated, budget = goal, budget - width // 2
        last = first
        while last < len(stops) and stops[last] <= rotated + BLOCK:
            last += 1
        wanted = stops[last - 1] - rotated if last > first else BLOCK
        _load(rows, roots, columns, shift, rotated, wanted, block)
        for a in range(count):
            floor = limits[a, 0] = floors[a]
            for t in range(wanted):
                floor += tolerance * block[t, a] * block[t, a]
                limits[a, t + 1] = floor
            floors[a] = floor
        for t in range(BLOCK):
            weights[t] = 1.0
        size = _update(block, wanted, limits, weights, factor, running)
        while last > first and stops[last - 1] > rotated + size:
            last -= 1
        for a in range(kept):
            for b in range(a + 1):
                total = sums[0] = factor[count + b, count + a]
                for t in range(size):
                    total += weights[t] * block[t, count + a] * block[t, count + b]
                    sums[t + 1] = total
                factor[count + b, count + a] = total
                for s in range(first, last):
                    remainders[a, b, s] = sums[stops[s] - rotated]
        for a in range(len(pivots)):
            for s in range(first, last):
                t = stops[s] - rotated
                pivots[a, s] = running[a, t] if running[a, t] > limits[a, t] else 0.0
        rotated = rotated + size if size == wanted else -1
        first, budget = last, budget - wanted
    cursor[0], cursor[1], cursor[2] = summed, rotated, first
