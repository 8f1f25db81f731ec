"""The smooth step, and its sums over all rows at every candidate in linear time.

The step is analytic, so between two bins of one bandwidth it equals a short Chebyshev
series in the row's place and in the candidate's. Rows enter through their moments.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import special

from ..._kernels.series import bin_moments, evaluate_series
from ..._types import Bools, Floats, Ints
from ..runtime.progress import tracked_if_long

REACH = 8  # bandwidths beyond which the step is 0 or 1 within 1e-13
_TERMS = 16
_NODES = chebyshev.chebpts2(_TERMS)  # with both ends, so that no change goes unseen
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_MOST_GIGABYTES = 2
_CHUNK_CELLS = 1 << 22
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
def _transfer(powers: tuple[int, ...]) -> Floats:
    """Map the moments of the bins within reach to a candidate bin's series for each power."""
    nodes = chebyshev.chebpts1(_TERMS)
    fit = np.linalg.inv(chebyshev.chebvander(nodes, _TERMS - 1))
    distances, offsets = (nodes - nodes[:, None]) / 2, range(-REACH, REACH + 1)
    return np.block(
        [[fit @ step(o + distances) ** p @ fit.T for o in offsets] for p in powers]
    )


class Binned(NamedTuple):
    """Ascending points: the occupied bins, each point's among them, and its place there."""

    labels: Floats
    bins: Ints
    local: Floats

    @classmethod
    def of(cls, positions: Floats) -> "Binned":
        floors = np.floor(positions)
        edges = np.flatnonzero(
            np.concatenate([[True], floors[1:] > floors[:-1], [True]])
        )
        bins = np.arange(len(edges) - 1).repeat(np.diff(edges))
        return cls(floors[edges[:-1]], bins, 2 * (positions - floors) - 1)

    def chunks(self, n_points: int, n_bins: int) -> Iterator["Binned"]:
        """Yield runs of at most this many points and bins."""
        start = 0
        while start < len(self.bins):
            first = self.bins[start]
            stop = min(start + n_points, int(self.bins.searchsorted(first + n_bins)))
            bins = self.bins[start:stop] - first
            labels = self.labels[first : first + bins[-1] + 1]
            yield Binned(labels, bins, self.local[start:stop])
            start = stop

    def _in(self, is_kept: Bools) -> "Binned":
        """Return the points of some of the bins."""
        points = np.flatnonzero(is_kept[self.bins])
        bins = (np.cumsum(is_kept) - 1)[self.bins[points]]
        return Binned(self.labels[is_kept], bins, self.local[points])

    def interpolate(
        self, function: Callable[["Binned"], Floats], rounding: float
    ) -> Floats:
        """Return a function at each point. In a crowded bin, a few nodes may determine it.

        They do where the last terms of its series are within `rounding`.
        """
        counts = np.diff(self.bins.searchsorted(np.arange(len(self.labels) + 1)))
        crowded = np.flatnonzero(counts > 2 * _TERMS)
        if not len(crowded):
            return function(self)
        bins = np.arange(len(crowded)).repeat(_TERMS)
        nodes = Binned(self.labels[crowded], bins, np.tile(_NODES, len(crowded)))
        series = np.full((len(counts), _TERMS), np.nan)
        with np.errstate(invalid="ignore"):
            at_nodes = function(nodes).reshape(-1, _TERMS)
            series[crowded] = (at_nodes - at_nodes[:, :1]) @ _FIT.T
            series[crowded, 0] += at_nodes[:, 0]
        is_rough = ~(np.abs(series[:, -2:]).max(axis=1) <= rounding)
        series[is_rough], values = 0.0, np.empty(len(self.bins))
        evaluate_series(series[..., None], self.local, self.bins, values[None, None])
        if is_rough.any():
            values[is_rough.repeat(counts)] = function(self._in(is_rough))
        return values

    def evaluate(self, series: Floats) -> Floats:
        """Return each point's value of its bin's series, for wide and unsymmetric ones."""
        terms = chebyshev.chebvander(self.local, _TERMS - 1)
        flat = series.reshape(len(series), _TERMS, -1)
        values = np.empty((len(terms), flat.shape[2]))
        edges = self.bins.searchsorted(np.arange(len(series) + 1))
        for own, start, stop in zip(flat, edges, edges[1:], strict=False):
            np.matmul(terms[start:stop], own, out=values[start:stop])
        return values.reshape(len(terms), *series.shape[2:])


def place(q: Floats, values: Floats, bandwidth: float) -> tuple[Binned, Binned]:
    """Bin the rows and the candidates."""
    if q[-1] - q[0] < 1e5 * bandwidth:
        return Binned.of((q - q[0]) / bandwidth), Binned.of((values - q[0]) / bandwidth)
    # Gaps beyond the reach are shortened, or places would lose their digits.
    points, longest = np.union1d(q, values), 3 * REACH * bandwidth
    gaps = np.minimum(np.diff(points, prepend=points[0]), longest)
    positions = np.cumsum(gaps / bandwidth)
    rows, candidates = (positions[points.searchsorted(each)] for each in (q, values))
    return Binned.of(rows), Binned.of(candidates)


class SteppedSums:
    """Sums of `left' right` over the rows, weighted by a power of the step.

    They `are_symmetric` if `right` is `left` times one factor after another.
    """

    def __init__(
        self, rows: Binned, left: Floats, right: Floats, are_symmetric: bool = False
    ) -> None:
        self._labels, width = rows.labels, left.shape[1]
        a, b = np.indices((width, right.shape[1]))
        if are_symmetric:
            a, b = np.minimum(a, b % width), b - b % width + np.maximum(a, b % width)
        cells, places = np.unique(b * width + a, return_inverse=True)
        pairs = np.column_stack([cells % width, cells // width])
        self._places = places.reshape(a.shape)
        # A last bin of zeros stands for the empty ones.
        shape = len(rows.labels) + 1, _TERMS, len(pairs)
        if (size := 8e-9 * math.prod(shape)) > _MOST_GIGABYTES:
            raise ValueError(
                f"The smoothed search would need {size:.1f} GB, and its limit is "
                f"{_MOST_GIGABYTES} GB. That grows with the square of the columns that switch, "
                f"and with the bandwidths that the data span, here {len(rows.labels):,}. List "
                "controls under common, widen the bandwidth, or use ThresholdRegressor."
            )
        self._moments, length = np.zeros(shape), max(_CHUNK_CELLS // shape[2], 64)
        for start in tracked_if_long(range(0, len(left), length), "block"):
            part = slice(start, start + length)
            arrays = left[part], right[part], pairs, rows.local[part], rows.bins[part]
            bin_moments(*arrays, self._moments)
        self._above = np.cumsum(self._moments[::-1, 0], axis=0)[::-1]

    def series(self, labels: Floats, powers: tuple[int, ...] = (1, 2)) -> list[Floats]:
        """Return, for these bins, the series of the sums by each power of the step."""
        wanted = np.unique(labels[:, None] + np.arange(-REACH, REACH + 1))
        places = self._labels.searchsorted(wanted)
        places[self._labels.take(places, mode="clip") != wanted] = -1
        flat = self._moments[places].reshape(len(places) * _TERMS, -1)
        window = (2 * REACH + 1) * _TERMS, flat.shape[1]
        moments = sliding_window_view(flat, window)[::_TERMS, 0]
        if len(moments) > len(labels):
            moments = moments[wanted.searchsorted(labels - REACH)]
        beyond = self._above[self._labels.searchsorted(labels + REACH, "right")]
        sums = np.split(_transfer(powers) @ moments, len(powers), axis=1)
        for each in sums:
            each[:, 0] += beyond
        return [each.take(self._places, axis=2) for each in sums]
