"""Generalised inverses of many small cross-product matrices."""

from .compile import Indices, OutMatrix, OutStack, Vector, kernel


@kernel
def invert(
    matrices: OutStack,
    order: Indices,
    tolerance: float,
    floor: Vector,
    pivots: OutMatrix,
) -> None:
    """Invert each matrix in place by Gauss-Jordan steps, taken in `order`.

    A column that the earlier ones explain is left out: its pivot, row and column
    come back as zeros.
    """
    size, width, _ = matrices.shape
    for s in range(size):
        for a in range(width):
            pivots[s, a] = max(tolerance * abs(matrices[s, a, a]), floor[a])
        for a in order:
            pivot = matrices[s, a, a]
            if not abs(pivot) > pivots[s, a]:
                pivots[s, a] = 0.0
                for b in range(width):
                    matrices[s, a, b] = matrices[s, b, a] = 0.0
                continue
            pivots[s, a] = pivot
            matrices[s, a, a] = 1.0
            scale = 1.0 / pivot
            for c in range(width):
                matrices[s, a, c] *= scale
            for b in range(width):
                factor = matrices[s, b, a]
                if b != a and factor != 0.0:
                    matrices[s, b, a] = 0.0
                    for c in range(width):
                        matrices[s, b, c] -= factor * matrices[s, a, c]
