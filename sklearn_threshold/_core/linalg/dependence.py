"""The variance of a weighted sum of dependent errors, from a model of their covariance.

The residuals' own sum would not do: a fit leaves them adding up to about nothing along any
change that it considered.
"""

from typing import Protocol

import numpy as np
from scipy import fft

from ..._types import Floats, Ints
from .covariance import CovarianceRule
from .serial import spectrum

# Periods after which the most persistent autoregression is forgotten.
_MEMORY = 1000
# Up to this length, a product of matrices is faster than Fourier transforms.
_SHORT = 256


class ErrorModel(Protocol):
    """A covariance of the rows' errors."""

    def variance(self, weights: Floats) -> float:
        """Return that of their sum with these weights."""


class Series:
    """The periods' mean errors follow an autoregression, and what is left of a row's is its own."""

    def __init__(self, residuals: Floats, periods: Ints, n_splits: int) -> None:
        counts = np.bincount(periods)
        self._periods, self._roots = periods, np.sqrt(np.maximum(counts, 1))
        series, n_seen = self._by_period(residuals), np.count_nonzero(counts)
        self._size = fft.next_fast_len(len(counts) + _MEMORY, real=True)
        self._spectrum = spectrum(series, counts > 0, n_splits, self._size) / self._size
        # These stand for two frequencies each.
        self._spectrum[1 : (self._size + 1) // 2] *= 2
        within = float(residuals @ residuals - series @ series)
        self._within = within / max(len(periods) - int(n_seen), 1)

    def _by_period(self, values: Floats) -> Floats:
        return np.bincount(self._periods, values) / self._roots

    def variance(self, weights: Floats) -> float:
        series = self._by_period(weights)
        waves = fft.rfft(series, self._size)
        shared = self._spectrum @ (waves.real**2 + waves.imag**2)
        return float(shared + self._within * (weights @ weights - series @ series))


def _lagged_sums(left: Floats, right: Floats) -> Floats:
    """Return, by lag, the products of two tables' columns that lie so far apart, either way."""
    length = left.shape[1]
    if length <= _SHORT:
        lags = np.abs(np.subtract.outer(*[np.arange(length)] * 2)).ravel()
        sums = np.bincount(lags, (left.T @ right).ravel())
        return sums / np.minimum(np.arange(length) + 1, 2)
    size = fft.next_fast_len(2 * length - 1, real=True)
    power = np.einsum("ij,ij->j", fft.rfft(left, size), fft.rfft(right, size).conj())
    return fft.irfft(power.real, size)[:length]


class Variogram:
    """Within every cluster, errors drift apart alike with their distance in `sequence`.

    The clusters' own levels cancel in it, so it holds after their effects are absorbed.
    """

    def __init__(self, residuals: Floats, clusters: Ints, sequence: Ints) -> None:
        rows = sequence[clusters[sequence].argsort(kind="stable")]
        sizes = np.bincount(clusters)
        starts, self._longest = np.cumsum(sizes) - sizes, sizes.max()
        # Clusters of about one size share a table, padded with a row that is always zero.
        classes, self._tables = np.frexp(sizes)[1], []
        for each in np.unique(classes[sizes > 0]):
            own = classes == each
            steps = np.arange(sizes[own].max())
            table = rows.take(starts[own, None] + steps, mode="clip")
            self._tables.append(np.where(steps < sizes[own, None], table, len(rows)))
        squares, ones = residuals**2, np.ones(len(rows))
        halves = self._products(squares, ones) - self._products(residuals)
        self._covariances = squares.mean() - halves / self._products(ones)
        self._covariances[1:] *= 2  # each pair counts in both directions

    def _products(self, first: Floats, second: Floats | None = None) -> Floats:
        """Return, by lag, the sum of the pairs' products; of two series, the mean of both ways."""
        sums, first = np.zeros(self._longest), np.append(first, 0.0)
        for table in self._tables:
            left = first[table]
            right = left if second is None else np.append(second, 0.0)[table]
            sums[: table.shape[1]] += _lagged_sums(left, right)
        return sums

    def variance(self, weights: Floats) -> float:
        return float(self._covariances @ self._products(weights))


def error_models(
    rule: CovarianceRule, residuals: Floats, order: Ints, n_splits: int
) -> list[ErrorModel]:
    """Return the models of dependence that a rule allows for. Rows are in `order`."""
    models: list[ErrorModel] = []
    if rule.periods is not None:
        models.append(Series(residuals, rule.periods[order], n_splits))
    groupings = [codes for sign, codes in rule.ways if sign > 0]
    if rule.shares_periods and rule.entities is not None:
        groupings = [rule.entities]
    if not groupings:
        return models
    if rule.times is None:  # either the rows or q may follow time
        sequences = [order.argsort(), np.arange(len(order))]
    else:
        keys = [each[order] for each in (rule.times, rule.entities) if each is not None]
        sequences = [np.lexsort(keys)]
    return models + [
        Variogram(residuals, codes[order], each)
        for codes in groupings
        for each in sequences
    ]
