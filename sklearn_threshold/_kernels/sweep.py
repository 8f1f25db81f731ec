"""Running cross-products, and their elimination at every candidate.

Blocks hold one candidate per lane, with the lane as the innermost index, so that
the elimination vectorises. Only lower triangles are read and written.
"""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    OutStack,
    OutVector,
    Stack,
    StridedMatrix,
    StridedVector,
    Vector,
    helper,
    kernel,
    kernel_with,
)
from .prefetch import prefetch

LANES = 64
_CHUNK_CELLS = 1 << 18


@helper
def _eliminate(block: OutStack, floors: Matrix, count: int, work: OutStack) -> None:
    """Eliminate `count` columns. A pivot within its floor of zero is set to zero."""
    width = len(block)
    for a in range(np.uint64(width)):
        done = a if a < np.uint64(count) else np.uint64(count)
        for c in range(done):
            for t in range(LANES):
                work[1, c, t] = block[a, c, t] * work[0, c, t]
        for b in range(a, np.uint64(width)):
            # Three columns at a time spare loads and stores.
            tail = done - done % np.uint64(3)
            for c in range(0, np.int64(tail), 3):
                for t in range(LANES):
                    block[b, a, t] -= (
                        work[1, c, t] * block[b, c, t]
                        + work[1, c + 1, t] * block[b, c + 1, t]
                        + work[1, c + 2, t] * block[b, c + 2, t]
                    )
            for d in range(tail, done):
                for t in range(LANES):
                    block[b, a, t] -= work[1, d, t] * block[b, d, t]
        if a < count:
            for t in range(LANES):
                pivot = block[a, a, t]
                usable = abs(pivot) > floors[a, t]
                block[a, a, t] = pivot if usable else 0.0
                work[0, a, t] = 1.0 / pivot if usable else 0.0


@helper
def _load(
    rows: StridedMatrix,
    roots: StridedVector,
    columns: Indices,
    shift: Vector,
    start: int,
    lanes: OutMatrix,
) -> None:
    """Transpose the next rows, shifted and weighted, and pad them with zeros."""
    count = min(LANES, len(rows) - start)
    for a in range(len(columns)):
        column = np.uint64(columns[a])
        offset = shift[column]
        # Reading by columns hides the order of the rows, so ask for those ahead.
        for t in range(a, LANES, len(columns)):
            address = rows.ctypes.data + (start + 2 * LANES + t) * rows.strides[0]
            for cell in range(0, len(columns), 8):
                prefetch(address + cell * rows.strides[1])
        for t in range(count):
            i = np.uint64(start + t)
            lanes[a, t] = (rows[i, column] - offset) * roots[i]
        for t in range(count, LANES):
            lanes[a, t] = 0.0


@helper
def _add_block(lanes: Matrix, gram: OutMatrix) -> None:
    for a in range(len(gram)):
        for b in range(a + 1):
            total = 0.0
            for t in range(LANES):
                total += lanes[a, t] * lanes[b, t]
            gram[a, b] += total


@helper
def _add_row_by_row(lanes: Matrix, gram: OutMatrix, block: OutStack) -> None:
    """Add the lanes to `gram`, leaving in `block` what it held before each."""
    for a in range(len(gram)):
        # Two running sums at a time hide the latency of each.
        for b in range(0, a + 1, 2):
            c = min(b + 1, a)
            first, second = gram[a, b], gram[a, c]
            for t in range(LANES):
                value = lanes[a, t]
                left, right = lanes[b, t], lanes[c, t]
                block[a, b, t] = first
                block[a, c, t] = second
                first += value * left
                second += value * right
            gram[a, b], gram[a, c] = first, second


@kernel
def sweep(
    rows: StridedMatrix,
    roots: StridedVector,
    columns: Indices,
    shift: Vector,
    stops: Indices,
    tolerance: float,
    gram: OutMatrix,
    remainders: OutStack,
    pivots: OutMatrix,
) -> None:
    """Add `rows` to `gram`, and eliminate its leading columns at each stop.

    `remainders[:, :, s]` receives the Schur complement of the first `stops[s]` rows;
    its size says how many columns stay. `pivots` receives the leading pivots, as
    many as it has rows.
    """
    width, kept = len(columns), len(remainders)
    count = width - kept
    lanes = np.empty((width, LANES))
    floors = np.empty((width, LANES))
    work = np.empty((2, width, LANES))
    block = np.empty((width, width, LANES))
    first = 0
    for start in range(0, len(rows) + 1, LANES):
        _load(rows, roots, columns, shift, start, lanes)
        last = first
        while last < len(stops) and stops[last] < start + LANES:
            last += 1
        if last == first:
            _add_block(lanes, gram)
            continue
        _add_row_by_row(lanes, gram, block)
        for a in range(count):
            for t in range(LANES):
                floors[a, t] = tolerance * block[a, a, t]
        _eliminate(block, floors, count, work)
        for a in range(kept):
            for b in range(a + 1):
                for s in range(np.uint64(first), np.uint64(last)):
                    lane = np.uint64(stops[s] - start)
                    remainders[a, b, s] = block[count + a, count + b, lane]
        for a in range(len(pivots)):
            for s in range(np.uint64(first), np.uint64(last)):
                pivots[a, s] = block[a, a, np.uint64(stops[s] - start)]
        first = last


@kernel
def sweep_net(
    moves: Matrix,
    partners: Matrix,
    residuals: Vector,
    stops: Indices,
    tolerance: float,
    gram: OutMatrix,
    sizes: OutVector,
    remainders: OutStack,
) -> None:
    """Add x v' + v x' to `gram` for each row, and x times its residual to its last row.

    `remainders` receives the Schur complements, as in `sweep`. `sizes` are the columns'
    running squares before any cancelled, against which a pivot is judged.
    """
    k, kept = moves.shape[1], len(remainders)
    count = k + 1 - kept
    left, right = np.zeros((k + 1, LANES)), np.zeros((k + 1, LANES))
    floors, work = np.empty((k + 1, LANES)), np.empty((2, k + 1, LANES))
    block = np.empty((k + 1, k + 1, LANES))
    first = 0
    for start in range(0, len(moves) + 1, LANES):
        size = min(LANES, len(moves) - start)
        for t in range(size):
            i = np.uint64(start + t)
            for a in range(k):
                left[a, t], right[a, t] = moves[i, a], partners[i, a]
            right[k, t] = residuals[i]
        for a in range(k):
            for t in range(size, LANES):
                left[a, t] = 0.0
        last = first
        while last < len(stops) and stops[last] < start + LANES:
            last += 1
        for a in range(k + 1):
            for b in range(a + 1):
                total = gram[a, b]
                if last == first:
                    for t in range(LANES):
                        total += left[a, t] * right[b, t] + right[a, t] * left[b, t]
                else:
                    for t in range(LANES):
                        step = left[a, t] * right[b, t] + right[a, t] * left[b, t]
                        block[a, b, t] = total
                        total += step
                gram[a, b] = total
        for a in range(k):
            total = sizes[a]
            for t in range(LANES):
                floors[a, t] = tolerance * total
                total += left[a, t] * left[a, t]
            sizes[a] = total
        if last == first:
            continue
        _eliminate(block, floors, count, work)
        for a in range(kept):
            for b in range(a + 1):
                for s in range(np.uint64(first), np.uint64(last)):
                    lane = np.uint64(stops[s] - start)
                    remainders[a, b, s] = block[count + a, count + b, lane]
        first = last


def running_grams_by_blas(
    rows: StridedMatrix,
    roots: StridedVector,
    shift: Vector,
    stops: Indices,
    grams: OutStack,
) -> None:
    """Do as `running_grams`, which is faster only where the rows are narrow."""
    total, start = np.zeros(grams.shape[1:]), 0
    length = max(_CHUNK_CELLS // len(total), 1024)
    for gram, stop in zip(grams, stops.tolist(), strict=True):
        for first in range(start, stop, length):
            part = slice(first, min(first + length, stop))
            chunk = rows[part] - shift
            chunk *= roots[part, None]
            total += chunk.T @ chunk
        gram[:], start = total, stop


@kernel_with(running_grams_by_blas)
def running_grams(
    rows: StridedMatrix,
    roots: StridedVector,
    shift: Vector,
    stops: Indices,
    grams: OutStack,
) -> None:
    """Fill `grams[s]` with the cross-products of the first `stops[s]` rows."""
    width = rows.shape[1]
    columns = np.empty(width, np.int64)
    for a in range(width):
        columns[a] = a
    lanes = np.empty((width, LANES))
    gram = np.zeros((width, width))
    done = 0
    for s in range(len(stops)):
        while done + LANES <= stops[s]:
            _load(rows, roots, columns, shift, done, lanes)
            _add_block(lanes, gram)
            done += LANES
        for i in range(done, stops[s]):
            for a in range(width):
                lanes[a, 0] = (rows[i, a] - shift[a]) * roots[i]
                for b in range(a + 1):
                    gram[a, b] += lanes[a, 0] * lanes[b, 0]
        done = stops[s]
        for a in range(width):
            for b in range(a + 1):
                grams[s, a, b] = grams[s, b, a] = gram[a, b]


@kernel
def eliminate(grams: Stack, tolerance: float, floor: Vector, pivots: OutMatrix) -> None:
    """Fill `pivots[:, s]` with those of `grams[:, :, s]`; the last is its SSR."""
    width, _, size = grams.shape
    floors = np.empty((width, LANES))
    work = np.empty((2, width, LANES))
    block = np.zeros((width, width, LANES))
    for start in range(0, size, LANES):
        count = min(LANES, size - start)
        for a in range(width):
            for b in range(a + 1):
                for t in range(count):
                    block[a, b, t] = grams[a, b, np.uint64(start + t)]
        for a in range(width - 1):
            for t in range(LANES):
                floors[a, t] = max(floor[a], tolerance * block[a, a, t])
        _eliminate(block, floors, width - 1, work)
        for a in range(width):
            for t in range(count):
                pivots[a, np.uint64(start + t)] = block[a, a, t]
