"""The middle of the sandwich along a path of splits, with no refit."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutStack,
    StridedMatrix,
    StridedVector,
    Vector,
    kernel,
)


@kernel
def running_meat(
    rows: StridedMatrix,
    roots: StridedVector,
    shift: Vector,
    stops: Indices,
    combinations: Matrix,
    meats: OutStack,
) -> None:
    """Fill `meats[s]` with the sum of x x' e^2 over the first `stops[s]` rows.

    A row is x and then y, and e is the row times `combinations[s]`. Running fourth
    moments serve every stop, although each has its own residuals. The last row and
    column of each result stay as they are.
    """
    width = rows.shape[1]
    n_pairs = width * (width + 1) // 2
    row = np.empty(width)
    pairs = np.empty(n_pairs)
    moments = np.zeros((n_pairs - width, n_pairs))
    # The first row's combination is taken out of y, or the moments would cancel.
    anchor = combinations[0]
    done = 0
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            residual = 0.0
            for a in range(width):
                row[a] = (rows[i, a] - shift[a]) * roots[i]
                residual += row[a] * anchor[a]
            row[width - 1] = residual
            pair = 0
            for a in range(width):
                for b in range(a + 1):
                    pairs[pair] = row[a] * row[b]
                    pair += 1
            for u in range(len(moments)):
                for v in range(n_pairs):
                    moments[u, v] += pairs[u] * pairs[v]
        done = stops[s]
        for a in range(width - 1):
            row[a] = combinations[s, a] - anchor[a]
        row[width - 1] = 1.0
        pair = 0
        for a in range(width):
            for b in range(a + 1):
                pairs[pair] = row[a] * row[b] * (1.0 if a == b else 2.0)
                pair += 1
        pair = 0
        for a in range(width - 1):
            for b in range(a + 1):
                total = 0.0
                for v in range(n_pairs):
                    total += moments[pair, v] * pairs[v]
                meats[s, a, b] = meats[s, b, a] = total
                pair += 1
