"""The moments of the columns that a split adds, made orthonormal at each split."""

import numpy as np

from .compile import Indices, Matrix, OutMatrix, OutStack, OutVector, kernel


@kernel
def running_bases(
    instruments: Matrix,
    added: Matrix,
    stops: Indices,
    collinear: float,
    explained: float,
    sums: OutMatrix,
    sizes: OutVector,
    bases: OutStack,
) -> None:
    """Add rows to `sums` and `sizes`, and at each stop write a basis of the sums.

    A column gives zeros if the earlier ones leave only the share `collinear` of it, or
    `explained` of its size.
    """
    width, count = sums.shape[1], len(sums)
    done = 0
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            for a in range(count):
                value = added[i, a]
                sizes[a] += value * value
                for m in range(width):
                    sums[a, m] += value * instruments[i, m]
        done = stops[s]
        for a in range(count):
            gross = 0.0
            for m in range(width):
                bases[s, a, m] = sums[a, m]
                gross += sums[a, m] * sums[a, m]
            for b in range(a):
                overlap = 0.0
                for m in range(width):
                    overlap += bases[s, a, m] * bases[s, b, m]
                for m in range(width):
                    bases[s, a, m] -= overlap * bases[s, b, m]
            net = 0.0
            for m in range(width):
                net += bases[s, a, m] * bases[s, a, m]
            is_usable = net > max(collinear * gross, explained * sizes[a])
            scale = 1 / np.sqrt(net) if is_usable else 0.0
            for m in range(width):
                bases[s, a, m] *= scale
