"""The smooth step, and its sums over all rows at every candidate in linear time.

The step is analytic, so between two bins of one bandwidth it equals a short Chebyshev
series in the row's place and in the candidate's. Rows enter through their moments.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ..._kernels.series import bin_moments
from ..._types import Floats, Ints

REACH = 8  # bandwidths beyond which the step is 0 or 1 within 1e-13
_TERMS = 16
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def _density(u: Floats) -> Floats:
    return np.exp(-0.5 * u * u) / _ROOT_TWO_PI


def step(u: Floats) -> Floats:
    """Return the paper's K, which overshoots 0 and 1 so that its bias is small."""
    return special.ndtr(u) + u * _density(u)


def step_slope(u: Floats) -> Floats:
    """Return the first derivative of `step`."""
    return (2 - u * u) * _density(u)


def step_bend(u: Floats) -> Floats:
    """Return the second derivative of `step`."""
    return u * (u * u - 4) * _density(u)


@cache
def _transfer(power: int) -> Floats:
    """Map the moments of the bins within reach to a candidate bin's series."""
    nodes = chebyshev.chebpts1(_TERMS)
    fit = np.linalg.inv(chebyshev.chebvander(nodes, _TERMS - 1))
    distances = (nodes - nodes[:, None]) / 2
    offsets = range(-REACH, REACH + 1)
    return np.hstack([fit @ step(o + distances) ** power @ fit.T for o in offsets])


class Binned(NamedTuple):
    """Ascending points: the occupied bins, each point's among them, and its place there."""

    labels: Floats
    bins: Ints
    local: Floats

    @classmethod
    def of(cls, positions: Floats) -> "Binned":
        floors = np.floor(positions)
        is_new = np.concatenate([[True], floors[1:] > floors[:-1]])
        return cls(floors[is_new], np.cumsum(is_new) - 1, 2 * (positions - floors) - 1)

    def chunks(self, n_points: int, n_bins: int) -> Iterator["Binned"]:
        """Yield runs of at most this many points and bins."""
        start = 0
        while start < len(self.bins):
            first = self.bins[start]
            stop = min(start + n_points, int(self.bins.searchsorted(first + n_bins)))
            bins = self.bins[start:stop] - first
            yield Binned(
                self.labels[first : first + bins[-1] + 1], bins, self.local[start:stop]
            )
            start = stop


def place(q: Floats, values: Floats, bandwidth: float) -> tuple[Binned, Binned]:
    """Bin the rows and the candidates."""
    if q[-1] - q[0] < 1e5 * bandwidth:
        return Binned.of((q - q[0]) / bandwidth), Binned.of((values - q[0]) / bandwidth)
    # Gaps beyond the reach are shortened, or places would lose their digits.
    points, longest = np.union1d(q, values), 3 * REACH * bandwidth
    positions = np.cumsum(
        np.minimum(np.diff(points, prepend=points[0]), longest) / bandwidth
    )
    return Binned.of(positions[points.searchsorted(q)]), Binned.of(
        positions[points.searchsorted(values)]
    )


class SteppedSums:
    """Sums of `left' right` over the rows, weighted by a power of the step."""

    def __init__(self, rows: Binned, left: Floats, right: Floats) -> None:
        self._labels, self._shape = rows.labels, (left.shape[1], right.shape[1])
        # A last bin of zeros stands for the empty ones.
        self._moments = np.zeros((len(rows.labels) + 1, _TERMS, np.prod(self._shape)))
        bin_moments(left, right, rows.local, rows.bins, self._moments)
        self._above = np.cumsum(self._moments[::-1, 0], axis=0)[::-1]

    def series(self, labels: Floats) -> tuple[Floats, Floats]:
        """Return, for these bins, the series of the sums by the step and by its square."""
        wanted = labels[:, None] + np.arange(-REACH, REACH + 1)
        places = self._labels.searchsorted(wanted)
        places[self._labels.take(places, mode="clip") != wanted] = -1
        moments = self._moments[places].reshape(len(labels), -1, self._moments.shape[2])
        beyond = self._above[self._labels.searchsorted(wanted[:, -1], "right")]
        first, second = (_transfer(power) @ moments for power in (1, 2))
        first[:, 0] += beyond
        second[:, 0] += beyond
        shape = (len(labels), _TERMS, *self._shape)
        return first.reshape(shape), second.reshape(shape)
