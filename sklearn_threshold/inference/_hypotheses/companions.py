"""Statistics that the default test takes beside the sup-LM, and their one p-value."""

from typing import NamedTuple

import numpy as np

from ..._calibration import COMPANION_SPLITS
from ..._core.problem import Problem
from ..._core.score.alternative import SplitAlternative
from ..._types import Floats, Ints

DOUBLE = "two-threshold sup-LM"
# With more tested coefficients the draws cannot give a steady variance.
_MOST_TESTED = 20


class Companions(NamedTuple):
    """Score statistics at a few splits, standardised by the variance of their own draws.

    `places` are those of its `alternative` among all splits. `sets` has, by the statistic's
    name, a row of places in `alternative` for each set of splits that it tries.
    """

    alternative: SplitAlternative
    places: Ints
    sets: dict[str, Ints]

    @classmethod
    def of(
        cls,
        problem: Problem,
        alternative: SplitAlternative,
        is_serial: bool,
        is_double: bool,
    ) -> "Companions | None":
        """Return those that serial errors, and a count from zero, call for."""
        if not (is_serial or is_double) or alternative.n_tested > _MOST_TESTED:
            return None
        stops = alternative.splits.stops
        # Each split's variance is as noisy as its rows are few, so the tails stay out.
        least = max(problem.candidates.full_rows, problem.candidates.least_rows)
        inner = np.flatnonzero(problem.smaller_sides(np.empty(0), stops) >= least)
        inner = inner if len(inner) else np.arange(len(stops))
        marks = np.linspace(stops[inner[0]], stops[inner[-1]], COMPANION_SPLITS)
        places = np.unique(stops.searchsorted(marks.round()))
        sets = {}
        if is_serial:
            sets["long-run sup-LM"] = np.arange(len(places))[:, None]
        pairs = np.argwhere(stops[places] - stops[places, None] >= least)
        if is_double and len(pairs):
            sets[DOUBLE] = pairs
        return cls(alternative.take(places), places, sets) if sets else None

    def statistics(self, scores: Floats) -> dict[str, Floats]:
        """Return each statistic, given scores of shape (splits, tested, data and draws)."""
        n_splits, k, count = scores.shape
        flat = scores.reshape(-1, count)
        sizes = np.sqrt(np.mean(flat**2, axis=1))
        flat = flat / np.where(sizes > 0, sizes, 1.0)[:, None]
        variance = flat @ flat.T / count + 1e-8 * np.eye(len(flat))
        slots, found = np.arange(len(flat)).reshape(n_splits, k), {}
        for name, sets in self.sets.items():
            own = slots[sets].reshape(len(sets), -1)
            blocks = variance[own[:, :, None], own[:, None]]
            roots = np.linalg.inv(np.linalg.cholesky(blocks))
            found[name] = largest = np.zeros(count)
            for root, rows in zip(roots, own, strict=True):
                standard = root @ flat[rows]
                squares = np.einsum("ij,ij->j", standard, standard)
                np.maximum(largest, squares, out=largest)
        return found


def joint_pvalue(statistics: list[Floats]) -> float:
    """Return the chance of a least p-value as small as the data's, which come first in each."""
    ranks = joint_ranks(statistics, statistics)
    return float(np.mean(ranks <= ranks[0]))


def joint_ranks(statistics: list[Floats], draws: list[Floats]) -> Ints:
    """Rank samples by the least of their statistics' p-values among the `draws`.

    Ties go to the second least, and so on.
    """
    pvalues = [
        len(drawn) - np.sort(drawn).searchsorted(each * (1 - 1e-9))
        for each, drawn in zip(statistics, draws, strict=True)
    ]
    ranks = np.zeros(len(pvalues[0]), dtype=np.int64)
    for row in np.sort(pvalues, axis=0):
        ranks = np.unique(ranks * (row.max() + 1) + row, return_inverse=True)[1]
    return ranks
