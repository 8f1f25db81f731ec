"""Serial correlation: whether residuals show it, and how much it adds to a sum's variance."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._calibration import (
    AUTOCORRELATION_BIAS,
    GATE_BIAS,
    LEAST_CORRELATION,
    MOST_PERSISTENT_IN_SETS,
    PLAIN_CORRELATION,
    SERIAL_GATES,
)
from ..._types import Floats, Ints
from ..columns.clock import TimeOrder


class Serial(NamedTuple):
    """The residuals' correlation with their neighbours in an order, and its z statistic."""

    order: TimeOrder
    correlation: float
    z: float

    @property
    def margin(self) -> float:
        """How far z passes the gate of its order."""
        return self.z - SERIAL_GATES[not self.order.is_likely]

    @property
    def is_plain(self) -> bool:
        """Whether it is too strong for chance, and for a method that ignores it."""
        return self.correlation >= PLAIN_CORRELATION and self.z > max(SERIAL_GATES)

    def __str__(self) -> str:
        return (
            f"in the order of {self.order.source}, neighbouring residuals have a "
            f"correlation of {self.correlation:.2f}"
        )


def _pair_sum(values: Floats, periods: Ints) -> float:
    """Add up the products of the pairs of rows in one period, or in adjacent ones."""
    sums = np.bincount(periods, values)
    return float(sums[1:] @ sums[:-1] + (sums @ sums - values @ values) / 2)


def find_serial(
    orders: Iterable[TimeOrder], residuals: Floats, n_splits: int
) -> Serial | None:
    """Return the order in which the input's residuals persist most clearly, if in any."""
    squares, found = residuals**2, []
    total, ones = float(squares.sum()), np.ones(len(residuals))
    for order in orders:
        products = _pair_sum(residuals, order.periods)
        # The fit and the search for each split take some of the correlation away.
        pairs = _pair_sum(ones, order.periods)
        lost = (1 + GATE_BIAS * n_splits) * pairs * total / len(ones) ** 2
        if products + lost <= LEAST_CORRELATION * total:
            continue
        error = math.sqrt(max(_pair_sum(squares, order.periods), 1e-12 * total**2))
        correlation = products / total * min(len(ones) / pairs, 1.0)
        found.append(Serial(order, correlation, (products + lost) / error))
    best = max(found, key=lambda each: each.margin, default=None)
    return best if best and best.margin > 0 else None


def _partials(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    return first, (second - first**2) / np.maximum(1 - first**2, 1e-12)


def _raised_partials(
    first: Floats, second: Floats, length: Floats | float
) -> tuple[Floats, Floats]:
    """Turn two autocorrelations into partial ones, raised by their bias."""
    (bias, slope), cap = AUTOCORRELATION_BIAS, MOST_PERSISTENT_IN_SETS
    first, partial = _partials(first, second)
    return (
        (first + (bias + slope * first) / length).clip(-cap, cap),
        (partial + bias / length).clip(0.0, cap),
    )


def ar2_long_run_ratio(first: Floats, second: Floats, length: Floats | float) -> Floats:
    """Return an AR(2)'s long-run variance over its variance, given two autocorrelations."""
    first, partial = _raised_partials(first, second, length)
    return (1 + first) * (1 + partial) / ((1 - first) * (1 - partial))


def _autocorrelations(series: Floats, is_seen: Floats) -> tuple[Floats, Floats]:
    """Return the first two, as if the series had no gaps."""
    count, squares = is_seen.sum(), series @ series or 1.0
    first, second = (
        series[k:]
        @ series[:-k]
        / squares
        * (count - k)
        / max(is_seen[k:] @ is_seen[:-k], 1)
        for k in (1, 2)
    )
    return np.clip(first, -1, 1), np.clip(second, -1, 1)


def ar2_spectrum(series: Floats, is_seen: Floats, size: int) -> Floats:
    """Return the spectrum of a fitted AR(2) with a variance of one, as `rfft` of `size` would."""
    first, partial = _raised_partials(
        *_autocorrelations(series, is_seen), is_seen.sum()
    )
    slope, cosines = first * (1 - partial), np.cos(2 * np.pi * np.fft.rfftfreq(size))
    gain = (1 + partial) ** 2 + slope**2 - 2 * slope * (1 - partial) * cosines
    return (1 - first**2) * (1 - partial**2) / (gain - 4 * partial * cosines**2)


def serial_credit(residuals: Floats, periods: Ints) -> float:
    """Return BIC's fall if the periods' errors are an AR(2), with a size of their own."""
    counts, n_rows = np.bincount(periods), len(residuals)
    series = np.bincount(periods, residuals) / np.sqrt(np.maximum(counts, 1))
    is_seen, n_seen = 1.0 * (counts > 0), np.count_nonzero(counts)
    partials = np.clip(_partials(*_autocorrelations(series, is_seen)), 0.0, 0.999)
    falls = -n_seen * np.log1p(-(partials**2)) - math.log(n_rows)
    credit = max(float(np.cumsum(falls).max()), 0.0)
    share, even = series @ series / (residuals @ residuals), n_seen / n_rows
    if even < share < 1 - 1e-12:
        fall = n_seen * math.log(even / share)
        fall += (n_rows - n_seen) * math.log((1 - even) / (1 - share))
        credit += max(fall - math.log(n_rows), 0.0)
    return credit
