"""The columns that a threshold adds to a null hypothesis, at every split."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..._kernels.scores import invert_roots, sweep_draws
from ..._types import Floats, Ints
from ..linalg.regression import COLLINEAR
from ..runtime.progress import tracked
from ..search.candidates import Splits
from .net_sweep import NetSweep
from .null_model import NullModel
from .sandwich_sweep import running_sandwiches

# Operations in one call of a kernel, which cannot be interrupted.
_CALL_WORK = 1_000_000_000


@dataclass(frozen=True, eq=False)
class SplitAlternative:
    """Columns that are added for the rows at or below a split, or `from_top` above it.

    With `mixing`, a split adds just one combination of them. `actual` are the columns
    that `added` are instruments for.
    """

    added: Floats
    splits: Splits
    mixing: Floats | None = None
    actual: Floats | None = None
    from_top: bool = False

    def __len__(self) -> int:
        return len(self.splits.stops)

    @property
    def n_tested(self) -> int:
        """The number of added coefficients."""
        return self.added.shape[1] if self.mixing is None else 1

    def columns(self, index: int, actual: bool = False) -> Floats:
        """Return the added columns of one split."""
        source = self.actual if actual and self.actual is not None else self.added
        columns = source.copy()
        stop = self.splits.stops[index]
        columns[slice(stop) if self.from_top else slice(stop, None)] = 0.0
        return columns if self.mixing is None else columns @ self.mixing[index, :, None]

    @property
    def way(self) -> slice:
        """The direction in which rows and splits are swept."""
        return slice(None, None, -1 if self.from_top else 1)

    @property
    def sizes(self) -> Ints:
        """How many rows each split adds columns for, in that direction."""
        stops = self.splits.stops
        return len(self.added) - stops[::-1] if self.from_top else stops

    def scores(self, residuals: Floats) -> Floats:
        """Return the running score at each split."""
        running = np.cumsum((self.added * residuals[:, None])[self.way], axis=0)
        return running[self.sizes - 1][self.way]

    def take(self, places: Ints) -> "SplitAlternative":
        """Return the alternative of some of the splits."""
        mixing = None if self.mixing is None else self.mixing[places]
        return replace(self, splits=self.splits.take(places), mixing=mixing)

    def each_score(self, draws: Floats) -> Floats:
        """Return the scores of a few splits, in shape (splits, tested, draws)."""
        n_rows, ends = len(self.added), np.append(0, self.sizes)
        rows = (
            slice(n_rows - b, n_rows - a) if self.from_top else slice(a, b)
            for a, b in itertools.pairwise(ends)
        )
        parts = [self.added[each].T @ draws[each] for each in rows]
        scores = np.cumsum(parts, axis=0)[self.way]
        return scores if self.mixing is None else self.mixing[:, None] @ scores

    def _sweep(self, null: NullModel) -> NetSweep:
        n_rows, k = self.added.shape
        added = np.ascontiguousarray(self.added[self.way])
        return NetSweep(null, added, range(n_rows)[self.way], np.zeros(k, dtype=bool))

    def explained(self, null: NullModel) -> Floats:
        """Return how far all the `added` columns lower the null's SSR, at each split."""
        return self._sweep(null).falls(self.sizes)[self.way]

    def variances(
        self, null: NullModel, clusters: Ints | None
    ) -> tuple[Floats, Floats]:
        """Return the score's variance at each split, and the sizes of its terms."""
        way, stops = self.way, self.sizes
        if null.has_equal_noise(clusters):
            variances, sizes = self._sweep(null).grams(stops)
            variances *= null.residuals[0] ** 2
            sizes *= null.residuals[0] ** 2
        else:
            variances, sizes = running_sandwiches(
                null, clusters, self.added, stops, way
            )
        return self.mixed(variances[way], sizes[way])

    def equal_variances(
        self, null: NullModel, deviation: float = 1.0
    ) -> tuple[Floats, Floats]:
        """Return the `variances` if every row's noise has this standard deviation."""
        noise = np.full(len(null.residuals), deviation)
        return self.variances(null.with_residuals(noise), None)

    def mixed(self, variances: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Turn variances and sizes of the `added` columns into those of the tested ones."""
        if self.mixing is None:
            return variances, sizes
        mixed = np.einsum("sa,sab,sb->s", self.mixing, variances, self.mixing)
        return mixed[:, None, None], (sizes * self.mixing**2).sum(axis=1, keepdims=True)

    def factors(self, variances: Floats, sizes: Floats) -> Floats:
        """Return the matrices that standardise each score. This uses up `variances`."""
        variances = np.ascontiguousarray(variances)
        length = max(_CALL_WORK // variances.shape[1] ** 3, 1)
        for start in tracked(range(0, len(variances), length), "block"):
            part = slice(start, start + length)
            invert_roots(variances[part], COLLINEAR * sizes[part])
        if self.mixing is None:
            return variances
        factors = np.zeros((*self.mixing.shape, self.mixing.shape[1]))
        factors[:, -1] = variances[:, 0] * self.mixing
        return factors

    def reduce(
        self,
        draws: Floats,
        factors: Floats,
        n_results: int = 3,
        others: Floats | None = None,
    ) -> Floats:
        """Return the maximum, sum and scaled exponential sum of each draw's statistics.

        A fourth result is the maximum of those that have the factors `others`.
        """
        way, sizes, k = self.way, self.sizes, self.added.shape[1]
        results, scores = (np.zeros((rows, draws.shape[1])) for rows in (n_results, k))
        added, draws, factors = self.added[way], draws[way], factors[way]
        others = factors[:0] if others is None else others[way]
        length, done = max(_CALL_WORK // (k * scores.size), 1), 0
        for start in range(0, len(sizes), length):
            part = slice(start, start + length)
            rows = slice(done, sizes[part][-1])
            arrays = added[rows], draws[rows], sizes[part] - done
            sweep_draws(*arrays, factors[part], others[part], scores, results)
            done = rows.stop
        return results
