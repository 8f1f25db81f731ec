"""Single passes over the caller's array."""

import numpy as np

from .compile import (
    Indices,
    OutIndices,
    OutMatrix,
    OutStridedMatrix,
    OutVector,
    StridedIndices,
    StridedMatrix,
    StridedVector,
    Vector,
    kernel,
    kernel_with,
)
from .prefetch import AHEAD, prefetch


@kernel
def add_magnitudes(values: StridedMatrix, columns: Indices, totals: OutVector) -> None:
    """Add each column's absolute values to `totals`, where NaN and inf then show."""
    n_rows = values.shape[0]
    for start in range(0, n_rows, 512):
        block = values[start : start + 512]
        for a in range(len(columns)):
            column = np.uint64(columns[a])
            total = 0.0
            for i in range(len(block)):
                total += abs(block[i, column])
            totals[a] += total


@kernel
def magnitude(values: Vector) -> float:
    """Return the same total of one contiguous column, which vectorises."""
    total = 0.0
    for i in range(len(values)):
        total += abs(values[i])
    return total


@kernel
def gather(
    values: StridedMatrix,
    columns: Indices,
    response: StridedVector,
    order: Indices,
    centre: Vector,
    rows: OutMatrix,
) -> None:
    """Fill `rows` with the columns and the response, in `order`, less `centre`.

    A negative column stands for the intercept.
    """
    width, n_rows = len(columns), len(order)
    last = values.shape[1] - 1
    # Where columns lie apart, as in a frame, a row would miss the cache in each of
    # them. Then the rows are read as they come, and only the writing jumps about.
    by_rows = values.strides[1] == 8
    ranks = np.empty(0 if by_rows else n_rows, np.int64)
    for i in range(len(ranks)):
        prefetch(ranks.ctypes.data + 8 * order[min(i + AHEAD, n_rows - 1)])
        ranks[np.uint64(order[i])] = i
    for i in range(n_rows):
        ahead = min(i + AHEAD, n_rows - 1)
        if by_rows:
            prefetch(response.ctypes.data + order[ahead] * response.strides[0])
            address = values.ctypes.data + order[ahead] * values.strides[0]
            source, target, length = np.uint64(order[i]), np.uint64(i), last
        else:
            address = rows.ctypes.data + ranks[ahead] * rows.strides[0]
            source, target, length = np.uint64(i), np.uint64(ranks[i]), width
        prefetch(address)
        prefetch(address + 8 * length)
        for a in range(width):
            column = columns[a]
            value = 1.0 if column < 0 else values[source, np.uint64(column)]
            rows[target, a] = value - centre[a]
        rows[target, width] = response[source] - centre[width]


@kernel
def pack_keys(bits: StridedIndices, mask: int, keys: OutIndices) -> None:
    """Turn the bits of floats into integers of the same order, ending in the row."""
    for i in range(len(bits)):
        magnitude = bits[i] & 0x7FFFFFFFFFFFFFFF
        keys[i] = ((-magnitude if bits[i] < 0 else magnitude) & ~mask) | i


@kernel
def unpack_keys(
    values: StridedVector, mask: int, keys: OutIndices, ascending: OutVector
) -> None:
    """Reduce sorted keys to their rows, and gather those rows' values."""
    for i in range(len(keys)):
        ahead = keys[min(i + 2 * AHEAD, len(keys) - 1)] & mask
        prefetch(values.ctypes.data + ahead * values.strides[0])
        keys[i] &= mask
        ascending[i] = values[np.uint64(keys[i])]


@kernel
def mend_order(order: OutIndices, ascending: OutVector, budget: int) -> bool:
    """Finish a nearly complete sort by insertion, unless that takes too many moves."""
    for i in range(1, len(order)):
        value = ascending[i]
        if value < ascending[i - 1]:
            row, place = order[i], i
            while place > 0 and value < ascending[place - 1]:
                order[place], ascending[place] = order[place - 1], ascending[place - 1]
                place -= 1
            order[place], ascending[place] = row, value
            budget -= i - place
            if budget < 0:
                return False
    return True


def _scatter(
    rows: StridedMatrix, sources: Indices, targets: Indices, out: OutStridedMatrix
) -> None:
    out[:, targets] = rows[:, sources]


@kernel_with(_scatter)
def scatter(
    rows: StridedMatrix, sources: Indices, targets: Indices, out: OutStridedMatrix
) -> None:
    """Copy columns of `rows` to columns of `out`, a block at a time to stay in the cache."""
    for start in range(0, len(rows), 256):
        block, place = rows[start : start + 256], out[start : start + 256]
        for a in range(len(sources)):
            source, target = np.uint64(sources[a]), np.uint64(targets[a])
            for i in range(len(block)):
                place[i, target] = block[i, source]


@kernel
def combine(rows: StridedMatrix, vector: Vector, out: OutVector) -> None:
    """Fill `out` with `rows @ vector`."""
    for i in range(len(rows)):
        prefetch(rows.ctypes.data + (i + 2 * AHEAD) * rows.strides[0])
        total = 0.0
        for a in range(len(vector)):
            total += rows[i, a] * vector[a]
        out[i] = total


@kernel
def squares_about_mean(values: Vector, weights: StridedVector) -> float:
    """Return the weighted squares about the mean, which are exactly zero for a constant."""
    first, total, weight, squares = values[0], 0.0, 0.0, 0.0
    for i in range(len(values)):
        total += weights[i] * (values[i] - first)
        weight += weights[i]
    mean = first + total / weight
    for i in range(len(values)):
        squares += weights[i] * (values[i] - mean) ** 2
    return squares


@kernel
def shift_and_scale(
    rows: StridedMatrix,
    columns: Indices,
    shift: Vector,
    scales: StridedVector,
    out: OutMatrix,
) -> None:
    """Fill `out` with some columns of `rows`, less their `shift`, times each row's scale."""
    for i in range(len(rows)):
        for a in range(len(columns)):
            column = np.uint64(columns[a])
            out[i, a] = (rows[i, column] - shift[column]) * scales[i]
