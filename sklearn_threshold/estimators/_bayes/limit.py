"""The limit of the estimate: a functional of a compound Poisson process."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.histogram import Histogram
from ..._types import Floats
from .loss import COARSE, least_risk
from .model import NEGLIGIBLE, Model

_MOST_STEPS = 20_000


@dataclass(frozen=True, eq=False)
class PoissonLimit:
    """Rows arrive on both sides of the threshold at rate `intensity` per unit.

    `jumps` are weighted changes in the fit of nearby rows, drawn with `chances`.
    """

    model: Model
    middle: bool
    intensity: float
    jumps: Floats
    chances: Floats
    scales: Floats
    dof: float
    n_rows: int

    def _gains(
        self, rng: np.random.Generator, regime: int, shape: tuple[int, int]
    ) -> Floats:
        """Draw the log likelihood gained as a row of `regime` is put in the other."""
        own, other = self.scales[regime], self.scales[1 - regime]
        errors = self.model.draw(rng, shape, self.dof)
        jumps = rng.choice(self.jumps, shape, p=self.chances) * (2 * regime - 1)
        gains = self.model.log_kernel((jumps + own * errors) / other, self.dof)
        return gains - self.model.log_kernel(errors, self.dof) + math.log(own / other)

    def _side(
        self, rng: np.random.Generator, regime: int, size: int
    ) -> tuple[Floats, Floats]:
        """Return the arrivals' distances, and the process after each but the last."""
        pilot = self._gains(rng, regime, (1, 2000)).clip(min=-50)
        drift = max(-float(pilot.mean()), 1e-9)
        needed = 30 / drift + 25 * float(pilot.var()) / drift**2
        count = int(min(needed + 10, self.n_rows, _MOST_STEPS))
        distances = np.cumsum(
            rng.exponential(1 / self.intensity, (size, count + 1)), axis=1
        )
        return distances, np.cumsum(self._gains(rng, regime, (size, count)), axis=1)

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw errors of the estimate."""
        (left, below), (right, above) = (
            self._side(rng, regime, size) for regime in (0, 1)
        )
        edges = np.hstack([-left[:, ::-1], right])
        logs = np.hstack([below[:, ::-1], np.zeros((size, 1)), above])
        rows, widths = np.arange(size), np.diff(edges)
        if self.model.estimate == "mle":
            best = logs.argmax(axis=1)
            return edges[rows, best] + self.middle * widths[rows, best] / 2
        masses = np.exp(logs - logs.max(axis=1, keepdims=True)) * widths
        masses /= masses.sum(axis=1, keepdims=True)
        if callable(self.model.estimate):
            posteriors = [
                Histogram(ends[:-1][kept], ends[1:][kept], each[kept])
                for ends, each, kept in zip(
                    edges, masses, masses > NEGLIGIBLE, strict=True
                )
            ]
            return least_risk(self.model.estimate, posteriors, COARSE)
        if isinstance(self.model.estimate, str):
            return (masses * (edges[:, :-1] + widths / 2)).sum(axis=1)
        excess = np.cumsum(masses, axis=1) - self.model.estimate
        cell = (excess >= 0).argmax(axis=1)
        return (
            edges[rows, cell + 1] - (excess * widths)[rows, cell] / masses[rows, cell]
        )
