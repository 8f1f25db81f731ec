"""Recognise a category's dummies that the caller built."""

import numpy as np

from .block import Block

# Fewer dummies than this are worth a row each in a table.
MANY_DUMMIES = 5


def find_dummy_sets(block: Block, positions: list[int]) -> list[list[int]]:
    """Return the long runs of columns of zeros and ones, with at most one 1 in a row."""
    if len(positions) < MANY_DUMMIES:
        return []
    head = block.values[:64]
    may_be = ((head == 0) | (head == 1)).all(axis=0)
    candidates = [p for p in sorted(positions) if may_be[block.places[p]]]
    if len(candidates) < MANY_DUMMIES:
        return []
    runs: list[list[int]] = []
    taken = np.ones(len(block.values), dtype=bool)
    for position in candidates:
        column = block.column(position)
        ones = column == 1
        if np.count_nonzero(ones) != np.count_nonzero(column):
            continue
        if runs and not (taken & ones).any():
            runs[-1].append(position)
            taken |= ones
        else:
            runs.append([position])
            taken = ones
    return [run for run in runs if len(run) >= MANY_DUMMIES]
