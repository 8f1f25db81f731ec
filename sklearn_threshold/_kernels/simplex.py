"""The simplex method for a quantile regression whose rows are replaced one by one.

A row of `rows` holds its columns, then its response with and without jitter, its weight,
and its columns' norm. The `basis` holds copies of the rows that the fit passes through,
`owners` their numbers (-1 once replaced), and the rows of `inverse` the edge along which
each alone leaves the fit. Each other row's `duals` is its weight times tau or tau - 1.

A pivot looks only at the rows near the fit. Level 0 holds all rows, and each further level
those that can change sign while the coefficients stay in a smaller ball.
"""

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

JITTERED, EXACT, WEIGHT, NORM = -4, -3, -2, -1
_FEWEST, _GROWTH, _LEVELS = 64, 6, 12
_FLAT = 1e-9  # a slope of the loss, per unit of the coefficients


@helper
def _select(
    keys: OutVector, sizes: OutVector, items: OutIndices, count: int, wanted: float
) -> int:
    """Return the place at which ascending keys' sizes first add up to `wanted`.

    The smaller keys are moved before it.
    """
    low, high = 0, count - 1
    while low < high:
        pivot, left, right, total = keys[(low + high) // 2], low, high, 0.0
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                sizes[left], sizes[right] = sizes[right], sizes[left]
                items[left], items[right] = items[right], items[left]
                left, right = left + 1, right - 1
        for place in range(low, right + 1):
            total += sizes[place]
        if total >= wanted and right >= low:
            high = right
            continue
        wanted -= total
        if right + 1 < left:
            if sizes[right + 1] >= wanted:
                return right + 1
            wanted -= sizes[right + 1]
        low = left
    return min(low, count - 1)


@helper
def _residual(rows: Matrix, i: int, coefficients: Vector) -> float:
    total = rows[i, JITTERED]
    for a in range(len(coefficients)):
        total -= rows[i, a] * coefficients[a]
    return total


@helper
def _set_dual(
    rows: Matrix, i: int, value: float, duals: OutVector, sums: OutVector
) -> None:
    """Keep `sums`, of the rows' columns and responses times their duals, in step."""
    change, duals[i] = value - duals[i], value
    for a in range(len(sums)):
        sums[a] += change * rows[i, a]


@helper
def _room(coefficients: Vector, centre: Vector, radius: float, edge: Vector) -> float:
    """Return how far along a unit `edge` the coefficients stay within a ball."""
    along = square = 0.0
    for a in range(len(edge)):
        along += (coefficients[a] - centre[a]) * edge[a]
        square += (coefficients[a] - centre[a]) ** 2
    return np.sqrt(max(along * along + radius * radius - square, 0.0)) - along


@helper
def _polish(basis: Matrix, inverse: OutMatrix, coefficients: OutVector) -> None:
    """Undo the rounding that updates have left in the inverse and the coefficients."""
    width = len(coefficients)
    misses = np.empty(width)
    for k in range(width):
        for b in range(width):
            misses[b] = 1.0 if b == k else 0.0
            for a in range(width):
                misses[b] -= basis[b, a] * inverse[k, a]
        for b in range(width):
            for a in range(width):
                inverse[k, a] += misses[b] * inverse[b, a]
    for b in range(width):
        miss = _residual(basis, b, coefficients)
        for a in range(width):
            coefficients[a] += miss * inverse[b, a]


@helper
def _steepest(
    basis: Matrix, inverse: Matrix, sums: Vector, tau: float, edge: OutVector
) -> tuple[int, float, float, float]:
    """Find the edge on which the loss falls fastest.

    Return its row of the basis or -1, that rate, the row's dual once it leaves, and the loss.
    """
    width = len(edge)
    leaving, rate, scale, bound, loss = -1, _FLAT, 0.0, 0.0, sums[width + 1]
    for k in range(width):
        dual = square = 0.0
        for a in range(width):
            dual -= inverse[k, a] * sums[a]
            square += inverse[k, a] ** 2
        loss += dual * basis[k, EXACT]
        nearest = min(max(dual, (tau - 1) * basis[k, WEIGHT]), tau * basis[k, WEIGHT])
        if (dual - nearest) ** 2 > rate * rate * square:
            length = np.sqrt(square)
            leaving, rate, bound = k, abs(dual - nearest) / length, nearest
            scale = (-1.0 if dual > nearest else 1.0) / length
    for a in range(width):
        edge[a] = scale * inverse[leaving, a]
    return leaving, rate, bound, loss


@helper
def _exchange(inverse: OutMatrix, rows: Matrix, entering: int, leaving: int) -> None:
    width, pivot = len(inverse), 0.0
    for a in range(width):
        pivot += rows[entering, a] * inverse[leaving, a]
    for a in range(width):
        inverse[leaving, a] /= pivot
    for k in range(width):
        if k != leaving:
            share = 0.0
            for a in range(width):
                share += rows[entering, a] * inverse[k, a]
            for a in range(width):
                inverse[k, a] -= share * inverse[leaving, a]


@kernel
def walk(
    rows: OutMatrix,
    duals: OutVector,
    basis: OutMatrix,
    owners: OutIndices,
    inverse: OutMatrix,
    coefficients: OutVector,
    tau: float,
    low: Matrix,
    stops: Indices,
    knots: Vector,
    progress: OutIndices,
    budget: int,
    losses: OutVector,
) -> None:
    """Give the rows up to each stop their `low` columns, and find the least loss there.

    With `knots`, the last row is a heavy one that makes the lines meet. `progress` holds
    the next stop and the next row; the walk pauses after looking at `budget` rows.
    """
    n, width = len(rows), len(coefficients)
    sums, edge = np.zeros(width + 2), np.empty(width)
    members, counts = np.empty((_LEVELS, n), np.int64), np.zeros(_LEVELS, np.int64)
    centres, radii = np.zeros((_LEVELS, width)), np.full(_LEVELS, 1e150)
    deepest, items = np.zeros(n, np.int64), np.empty(n, np.int64)
    keys, sizes = np.empty(n), np.empty(n)
    for i in range(n):
        members[0, i] = i
        for a in range(width + 2):
            sums[a] += duals[i] * rows[i, a]
    counts[0], depth, n_pivots = n, 0, 0
    while progress[0] < len(stops):
        s = progress[0]
        n_moved = stops[s] - progress[1]
        is_stale = len(knots) > 0 and rows[n - 1, width - 1] != knots[s]
        for move in range(n_moved + is_stale):
            i = progress[1] + move if move < n_moved else n - 1
            if duals[i] == 0:
                for k in range(width):
                    if owners[k] == i:
                        owners[k], basis[k, WEIGHT] = -1, 0.0
            _set_dual(rows, i, 0.0, duals, sums)
            square = 1e-300
            for a in range(width):
                if move < n_moved:
                    rows[i, a] = low[i, a]
                elif a == width - 1:
                    rows[i, a] = knots[s]
                square += rows[i, a] ** 2
            rows[i, NORM] = np.sqrt(square)
            side = tau - (_residual(rows, i, coefficients) < 0)
            _set_dual(rows, i, side * rows[i, WEIGHT], duals, sums)
            for level in range(deepest[i] + 1, depth + 1):
                if (
                    abs(_residual(rows, i, centres[level]))
                    > radii[level] * rows[i, NORM]
                ):
                    break
                members[level, counts[level]], deepest[i] = i, level
                counts[level] += 1
        progress[1] = stops[s]
        for _ in range(1000 * width):
            leaving, rate, bound, losses[s] = _steepest(basis, inverse, sums, tau, edge)
            if leaving < 0:
                break
            if budget < 0:
                return
            # Find the rows that change sign along the edge, until the loss turns.
            level, count, total = depth + 1, 0, 0.0
            while level > 0 and total < rate:
                level, count, total = level - 1, 0, 0.0
                room = _room(coefficients, centres[level], radii[level], edge)
                budget -= counts[level]
                for place in range(counts[level]):
                    i = members[level, place]
                    speed, residual = 0.0, rows[i, JITTERED]
                    for a in range(width):
                        speed += rows[i, a] * edge[a]
                        residual -= rows[i, a] * coefficients[a]
                    keys[count], items[count] = residual / speed, i
                    sizes[count] = abs(speed) * rows[i, WEIGHT]
                    crosses = (speed * duals[i] > 0) & (keys[count] <= room)
                    crosses &= abs(speed) > 1e-11 * rows[i, NORM]
                    total += sizes[count] * crosses
                    count += crosses
            if not count:
                break
            last = _select(keys, sizes, items, count, rate * (1 - 1e-12))
            entering = items[last]
            for place in range(last):
                i = items[place]
                side = tau - (duals[i] > 0)
                _set_dual(rows, i, side * rows[i, WEIGHT], duals, sums)
            _set_dual(rows, entering, 0.0, duals, sums)
            if owners[leaving] >= 0:
                _set_dual(rows, owners[leaving], bound, duals, sums)
            for a in range(width):
                coefficients[a] += keys[last] * edge[a]
            _exchange(inverse, rows, entering, leaving)
            for a in range(width + 4):
                basis[leaving, a] = rows[entering, a]
            owners[leaving], depth, n_pivots = entering, level, n_pivots + 1
            if n_pivots % 64 == 0:
                _polish(basis, inverse, coefficients)
            # Draw the next ball around the new fit.
            wanted = counts[depth] // _GROWTH
            if wanted < _FEWEST + 2 * width or depth + 1 == _LEVELS:
                continue
            count, square = counts[depth], 0.0
            for place in range(count):
                i = members[depth, place]
                keys[place] = abs(_residual(rows, i, coefficients)) / rows[i, NORM]
                sizes[place], items[place], deepest[i] = 1.0, i, depth
            last = _select(keys, sizes, items, count, wanted)
            for a in range(width):
                square += (coefficients[a] - centres[depth, a]) ** 2
                centres[depth + 1, a] = coefficients[a]
            radii[depth + 1] = max(min(keys[last], radii[depth] - np.sqrt(square)), 0.0)
            depth += 1
            counts[depth] = last + 1
            for place in range(last + 1):
                members[depth, place], deepest[items[place]] = items[place], depth
        progress[0] += 1
