"""How well a dynamic panel's moments at one split identify its slopes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.linalg.covariance import weighted_sums
from ..._core.linalg.identification import Identification
from ..._core.linalg.regression import COLLINEAR, invert, orthonormalizer
from ..._types import Bools, Floats, Ints

_CELLS = 4_000_000  # of the clusters' moments, held at one time


@dataclass(frozen=True, eq=False)
class Strength:
    """Orthonormal instruments, and a one-step fit's weighted residuals, columns and bread.

    All slopes form one block: no regime has instruments of its own, and even an exogenous
    column is instrumented, by its difference.
    """

    instruments: Floats
    residuals: Floats
    columns: Floats
    bread: Floats
    clusters: Ints

    @cached_property
    def _is_slope(self) -> Bools:
        """Marks the free columns but the intercept, which no instrument holds."""
        held = np.square(self.instruments.T @ self.columns).sum(axis=0)
        is_held = held > COLLINEAR * np.square(self.columns).sum(axis=0)
        return is_held & (self.bread.diagonal() != 0)

    @cached_property
    def _errors(self) -> Floats:
        """The residuals, and their slope in each coefficient."""
        return np.column_stack([self.residuals, -self.columns[:, self._is_slope]])

    @cached_property
    def _means(self) -> Floats:
        return self.instruments.T @ self._errors

    def _deviations(self, instruments: Floats, errors: Floats) -> Floats:
        """Return the clusters' centred moments, whose squares add up to their sum's variance."""
        sums = weighted_sums(instruments, self.clusters, np.ascontiguousarray(errors))
        return (sums - sums.mean(axis=0)) / np.sqrt(1 - 1 / max(len(sums), 2))

    @cached_property
    def _noise(self) -> Floats:
        """The covariance of the errors' moments, averaged over the instruments."""
        count, size = self._means.shape
        step = _CELLS // (size * (self.clusters.max() + 1)) + 1
        noise = np.zeros((size, size))
        for start in range(0, count, step):
            some = self.instruments[:, start : start + step]
            parts = np.array(
                [self._deviations(some, e).ravel() for e in self._errors.T]
            )
            noise += parts @ parts.T
        return noise / count

    def _spread(self, mix: Floats, along: Floats) -> Floats:
        parts = self._deviations(self.instruments @ along, self._errors @ mix)
        return parts.T @ parts

    def first_stage(self) -> tuple[float, int]:
        """Return Cragg and Donald's chi-square for the worst-predicted mix, and its freedom."""
        means = self._means[:, 1:]
        whiten = orthonormalizer(means.T @ means)
        shares = np.linalg.eigvalsh(whiten.T @ self._noise[1:, 1:] @ whiten)
        return float(1 / shares.max(initial=1e-300)), len(means) - len(shares) + 1

    def identification(self, offset: Floats, covariance: Floats) -> Identification:
        """Describe the block, given how far one step lies from the estimate, and its covariance."""
        own = np.ix_(self._is_slope, self._is_slope)
        steps = self.bread[:, self._is_slope] @ invert(self.bread[own])[0]
        # Of one width at every split, though a dummy may drop out at some.
        result = Identification.empty(offset, covariance, 1, len(self._is_slope))
        variances, turn = np.linalg.eigh(covariance[own])
        result.parts[0, 0, :, : len(turn)] = steps @ (
            turn * np.sqrt(np.maximum(variances, 0.0))
        )
        result.describe(0, self._means, self._noise, self._spread, steps)
        return result
