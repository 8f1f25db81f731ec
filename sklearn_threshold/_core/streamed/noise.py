"""The pass that inference adds: the moments of the scores, by bin."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._calibration import TIME_CORRELATION
from ..._types import Floats
from ..linalg.covariance import loo_residuals
from .cells import Bins, Cells, Tally
from .passes import Columns, Partition


class Moments(NamedTuple):
    """Cells under three weights: the rows' own, and their squared scores, plain and left out.

    `local` has, for each side of each threshold, the kernel's sums of squared scores and
    of squared jumps. `lags` sums the squares, neighbours' products and their squares, where a
    partition runs along q.
    `powers` sum the weighted residuals' powers, from the zeroth to the third.
    """

    cells: list[Cells]
    local: Floats  # (thresholds, 2, 2)
    lags: Floats  # (3,)
    powers: Floats  # (4,)

    @property
    def skewness(self) -> float:
        """That of the weighted residuals."""
        mean, square, cube = self.powers[1:] / self.powers[0]
        variance = square - mean**2
        third = cube - 3 * mean * square + 2 * mean**3
        return float(third / variance**1.5) if variance > 1e-200 else 0.0


def _runs_along(q: Floats) -> bool:
    """Tell whether q rises or falls with the rows, as time does."""
    some = q[:: len(q) // 200 + 1]
    if len(some) < 20 or not np.ptp(some):
        return False
    return bool(abs(np.corrcoef(some, np.arange(len(some)))[0, 1]) > TIME_CORRELATION)


@dataclass(frozen=True, eq=False)
class NoiseSurveyor:
    """`fits` turn a row of `columns` into its residual under each regime.

    Leverage comes from each regime's own `inverses`, which errs on the high side where
    regimes share coefficients. `kernels` hold values of q and their weights, for each jump.
    """

    columns: Columns
    bins: Bins
    thresholds: Floats
    fits: Floats  # (regimes, columns)
    origins: Floats  # (regimes, columns)
    inverses: Floats  # (regimes, columns, columns)
    kernels: list[tuple[Floats, Floats]]

    def __call__(self, partition: Partition) -> Moments:
        tallies = [Tally(len(self.bins), self.columns.follows) for _ in range(3)]
        local, lags = np.zeros((len(self.thresholds), 2, 2)), np.zeros(3)
        powers = np.zeros(4)
        for numbers, places in self.columns.chunks(partition, self.bins):
            rows, weights = self.columns.rows(partition, numbers)
            q, leverage = rows[:, 0], np.empty(len(rows))
            regimes = self.thresholds.searchsorted(q)
            every = np.empty((len(self.fits), len(rows)))
            for r, origin in enumerate(self.origins):
                shifted = rows - origin
                every[r], own = shifted @ self.fits[r], shifted[regimes == r]
                pulls = own @ self.inverses[r]
                leverage[regimes == r] = np.einsum("ij,ij->i", pulls, own)
            residuals = every[regimes, np.arange(len(rows))]
            scores = weights * residuals
            cautious = loo_residuals(scores, weights * leverage)
            kinds = weights, scores**2, cautious**2
            for tally, each in zip(tallies, kinds, strict=True):
                tally.add(rows, each, places)
            for j, kernel in enumerate(self.kernels):
                jumps = np.interp(q, *kernel, 0.0, 0.0) * (every[j] - every[j + 1]) ** 2
                sides = np.array([regimes == j, regimes == j + 1]) * jumps
                local[j] += sides @ np.column_stack([cautious**2, weights])
            series = np.sqrt(weights) * residuals
            sums = len(series), series.sum(), series @ series, series**2 @ series
            powers += np.array(sums)
            if _runs_along(q):
                products = series[1:] * series[:-1]
                lags += series @ series, products.sum(), products @ products
        return Moments([tally.cells() for tally in tallies], local, lags, powers)

    def combine(self, first: Moments, second: Moments) -> Moments:
        cells = list(map(Cells.merged, first.cells, second.cells))
        return Moments(cells, *map(np.add, first[1:], second[1:]))
