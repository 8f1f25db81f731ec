"""How an entity's errors drift apart over time."""

from dataclasses import dataclass

import numpy as np

from ..._calibration import VARIOGRAM_REACH
from ..._stored import stored
from ..._types import Floats, Ints

_BINS_PER_DOUBLING = 3
_MOST_PAIRS = 100_000  # of each lag


@stored("Variogram")
@dataclass(frozen=True, eq=False)
class Variogram:
    """Half the mean squared difference of two errors, by their lag. Effects cancel in it."""

    lags: Floats
    values: Floats

    def at(self, lags: Floats) -> Floats:
        """Interpolate. Go on as an AR(1) would, or as a power if it has not begun to level."""
        values, half = np.interp(lags, self.lags, self.values), self.lags[-1] / 2
        rise = self.values[-1] / np.interp(half, self.lags, self.values) - 1
        rise, beyond = np.clip(rise, 0, 3), np.flatnonzero(lags > 2 * half)
        spans = lags[beyond] / half
        if rise < 1:
            values[beyond] *= (1 - rise**spans) / (1 - rise**2)
        else:  # from a random walk's line up to a trend's parabola
            values[beyond] *= (spans / 2) ** np.log2(1 + rise)
        return values

    @classmethod
    def of(cls, errors: Floats, codes: Ints, times: Floats) -> "Variogram":
        """Pool the entities. The rows are sorted by entity, and then by time in periods."""
        counts = np.bincount(codes)
        longest = np.quantile(counts[codes][counts[codes] > 1], 0.75)
        steps = np.arange(_BINS_PER_DOUBLING * np.log2(longest) + 1)
        offsets = np.unique(np.round(2 ** (steps / _BINS_PER_DOUBLING)).astype(int))
        # Longer lags rest on few pairs.
        reach = max(int(VARIOGRAM_REACH * longest), min(2, longest - 1))
        sums = np.zeros((3, len(steps)))
        rows = np.flatnonzero(codes[1:] == codes[:-1])
        rows = rows[:: len(rows) // _MOST_PAIRS + 1]
        n_later = counts.cumsum()[codes[rows]] - 1 - rows
        for k in offsets[offsets <= reach]:
            early = rows[n_later >= k]
            lags = np.maximum(times[early + k] - times[early], 1)
            halves = (errors[early + k] - errors[early]) ** 2 / 2
            bins = np.round(_BINS_PER_DOUBLING * np.log2(np.minimum(lags, reach)))
            for row, terms in zip(sums, (None, lags, halves), strict=True):
                row += np.bincount(bins.astype(int), terms, len(steps))
        pairs, lags, halves = sums[:, sums[0] > 0]
        return cls(lags / pairs, np.maximum(halves / pairs, 1e-200))
