"""Newton steps at every split of a model with many columns, at a quadratic cost for each.

The information is factorised once for a run of rows. Each row then changes its inverse by
two terms of rank one: it joins the lower side, and leaves the upper.
"""

import numpy as np
from scipy.linalg import lapack

from ..._types import Floats, Ints

_RUN = 48
_MOST_CHANGE = 1e4  # of the determinant by one term; a larger one would lose digits


def _run_steps(
    root: Floats, score: Floats, rows: Floats, terms: Floats, counts: Ints
) -> tuple[Floats, Floats]:
    """Return the steps and gains after `counts` of the rows, as far as they can be trusted.

    `root` whitens the information. `terms` holds what each row adds to the two sums.
    """
    rows, score = rows @ root.T, root @ score
    axes, weights = np.empty_like(rows), np.empty(len(rows))
    for i, (row, information) in enumerate(zip(rows, terms[1].tolist(), strict=True)):
        axes[i] = row - (axes[:i] @ row * weights[:i]) @ axes[:i]
        change = 1.0 + information * float(axes[i] @ row)
        if not 1 / _MOST_CHANGE < change < _MOST_CHANGE:
            counts = counts[counts <= i]
            break
        weights[i] = information / change
    used = slice(counts[-1])
    is_in = np.arange(counts[-1]) < counts[:, None]
    scores = score + (is_in * terms[0, used]) @ rows[used]
    steps = scores - (scores @ axes[used].T * weights[used] * is_in) @ axes[used]
    return steps @ root, np.einsum("ij,ij->i", steps, scores)


def wide_steps(
    sides: tuple[Floats, Floats],
    terms: tuple[Floats, Floats],
    stops: Ints,
    floor: float,
    sums: tuple[Floats, Floats],
    steps: Floats,
    results: Floats,
) -> None:
    """Do as `sweep_steps` does for a jump."""
    (score, information), place, done = sums, 0, 0

    def moved(first: int, last: int) -> tuple[Floats, Floats]:
        rows = np.stack([side[first:last] for side in sides], axis=1)
        own = np.stack([terms[0][1:, first:last], -terms[1][1:, first:last]], axis=2)
        return rows.reshape(-1, len(score)), own.reshape(2, -1)

    while place < len(stops):
        for first in range(done, stops[place], 20 * _RUN):
            rows, own = moved(first, min(first + 20 * _RUN, stops[place]))
            score += own[0] @ rows
            information += (rows.T * own[1]) @ rows
        done = int(stops[place])
        run = stops[place : stops.searchsorted(done + _RUN, "right")]
        factor, fails = lapack.dpotrf(information + floor * np.eye(len(score)), lower=1)
        if fails:
            found, gains = np.zeros((1, len(score))), np.full(1, np.nan)
        else:
            root, counts = lapack.dtrtri(factor, lower=1)[0], 2 * (run - done)
            found, gains = _run_steps(root, score, *moved(done, run[-1]), counts)
        part, place = slice(place, place + len(gains)), place + len(gains)
        steps[part], results[part, 0], results[part, 1] = found, -gains, gains
