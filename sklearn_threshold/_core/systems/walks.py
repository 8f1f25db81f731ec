"""Random walks with a series' own short-run dynamics: the null of a unit root."""

from typing import NamedTuple

import numpy as np

from ..._kernels.paths import add_echoes
from ..._types import Floats


def lagged_changes(changes: Floats, lags: int, start: int) -> Floats:
    """Return lag 1's series, then lag 2's, from time `start` on. Time is the last axis but one."""
    past = (changes[..., start - lag : -lag, :] for lag in range(1, lags + 1))
    return np.concatenate([changes[..., start:, :0], *past], axis=-1)


class NullWalk(NamedTuple):
    """A vector autoregression in changes, with no error correction.

    `noise` has the first changes, and then the residuals. Each keeps its time and takes a random
    sign, since the statistics' laws depend on how the variance moves.
    """

    origin: Floats
    drift: Floats
    slopes: Floats
    noise: Floats

    @classmethod
    def of(cls, values: Floats, lags: int, drifts: bool) -> "NullWalk":
        """Fit it to series of shape (times, series)."""
        noise = np.diff(values, axis=0)
        noise -= (drift := noise.mean(axis=0))
        past, targets = (
            x - x.mean(axis=0)
            for x in (lagged_changes(noise, lags, lags), noise[lags:])
        )
        basis, factor = np.linalg.qr(past)
        slopes = np.linalg.solve(factor, basis.T @ targets)
        noise[lags:] = targets - past @ slopes
        return cls(values[0], drift * drifts, slopes.T, noise)

    @property
    def root(self) -> float:
        """The factor by which a change's echo grows in a period."""
        size = self.slopes.shape[1]
        companion = np.vstack([self.slopes, np.eye(size)])[:size]
        return float(np.abs(np.linalg.eigvals(companion)).max(initial=0.0))

    def walks(self, signs: Floats) -> Floats:
        """Return series of shape (draws, times, series), given a sign for each residual."""
        changes = np.tile(self.noise, (len(signs), 1, 1))
        changes[:, -signs.shape[1] :] *= signs[..., None]
        add_echoes(self.slopes, changes)
        return self.origin + np.pad(
            changes + self.drift, ((0, 0), (1, 0), (0, 0))
        ).cumsum(axis=1)
