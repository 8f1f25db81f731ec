"""Serial correlation: whether residuals show it, and how much it adds to a sum's variance."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._calibration import (
    AUTOCORRELATION_BIAS,
    BIAS_ROUNDS,
    GATE_LAGS,
    LEAST_CORRELATION,
    MOST_PERSISTENT_IN_SETS,
    PLAIN_CORRELATION,
    PLAIN_Z,
    SERIAL_GATES,
    SPLIT_BIAS,
)
from ..._types import Bools, Floats, Ints
from ..columns.clock import TimeOrder


class Serial(NamedTuple):
    """The residuals' mean correlation with their neighbours within `lags`, and its z statistic."""

    order: TimeOrder
    correlation: float
    z: float
    lags: int = 1

    @property
    def margin(self) -> float:
        """How far z passes its gate."""
        return self.z - SERIAL_GATES[not self.order.is_likely]

    @property
    def is_plain(self) -> bool:
        """Whether it is too strong for chance, and for a method that ignores it."""
        return self.correlation >= PLAIN_CORRELATION and self.z > PLAIN_Z

    def __str__(self) -> str:
        which = (
            "neighbouring residuals"
            if self.lags == 1
            else f"residuals up to {self.lags} periods apart"
        )
        return (
            f"in the order of {self.order.source}, {which} have a correlation of "
            f"{self.correlation:.2f}"
        )


def _pair_sums(values: Floats, periods: Ints) -> Floats:
    """Add up the products of the pairs of rows that are at most 0, 1, ... periods apart."""
    sums = np.bincount(periods, values)
    across = (sums[lag:] @ sums[:-lag] for lag in range(1, max(GATE_LAGS) + 1))
    return np.cumsum([(sums @ sums - values @ values) / 2, *across])


def find_serial(
    orders: Iterable[TimeOrder], residuals: Floats, n_splits: int
) -> Serial | None:
    """Return the order in which the input's residuals persist most clearly, if in any.

    Unequal noise does not inflate the z statistic, which has the products' own variance.
    """
    n_rows, found = len(residuals), []
    standard = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    for order in orders:
        products, pairs = (
            _pair_sums(each, order.periods) for each in (standard, np.ones(n_rows))
        )
        # The fit and the search for each split take some of the correlation away.
        raised = products + (1 + SPLIT_BIAS * n_splits) * pairs / n_rows
        if lags := [
            each for each in GATE_LAGS if raised[each] > LEAST_CORRELATION * n_rows
        ]:
            errors = np.sqrt(np.maximum(_pair_sums(standard**2, order.periods), 1e-12))
            found += [
                Serial(order, products[k] / pairs[k], raised[k] / errors[k], k)
                for k in lags
            ]
    passed = [each for each in found if each.margin > 0]
    best = max(passed, key=lambda each: each.margin, default=None)
    # The first lag is the plainer reason, where it is one.
    return next((each for each in passed if best and each.order is best.order), None)


def partial_autocorrelations(correlations: Floats, cap: float) -> Floats:
    """Return them from lag 1, given the autocorrelations from lag 0, by Levinson's recursion."""
    partials, variance = np.zeros(len(correlations) - 1), 1.0
    for lag in range(len(partials)):
        explained = autoregression(partials[:lag]) @ correlations[lag:0:-1]
        partials[lag] = np.clip(
            (correlations[lag + 1] - explained) / variance, -cap, cap
        )
        if abs(partials[lag]) == cap:
            break  # the longer lags no longer agree with what was fitted
        variance *= 1 - partials[lag] ** 2
    return partials


def autoregression(partials: Floats) -> Floats:
    """Return the coefficients that have these partial autocorrelations."""
    coefficients = np.empty(0)
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def order_by_aic(partials: Floats, length: int) -> int:
    """Return how many of the partial autocorrelations to keep; at least one."""
    return int(np.cumsum(length * np.log1p(-(partials**2)) + 2).argmin()) + 1


def ar2_long_run_ratio(first: Floats, second: Floats, length: Floats | float) -> Floats:
    """Return the long-run variance over the variance, given two autocorrelations.

    It is that of an AR(2), whose partial autocorrelations are raised by their bias.
    """
    (bias, slope), cap = AUTOCORRELATION_BIAS, MOST_PERSISTENT_IN_SETS
    partial = (second - first**2) / np.maximum(1 - first**2, 1e-12) + bias / length
    partial = partial.clip(0.0, cap)
    first = (first + (bias + slope * first) / length).clip(-cap, cap)
    return (1 + first) * (1 + partial) / ((1 - first) * (1 - partial))


def spectrum(series: Floats, is_seen: Bools, n_splits: int, size: int) -> Floats:
    """Return that of the errors behind a series of residuals, as `rfft` of `size` has it.

    They are an autoregression whose order AIC chooses. The fit and its search took a share of
    the long-run variance from every autocovariance, and that is given back.
    """
    count = int(is_seen.sum())
    covariances = np.full(max(GATE_LAGS) + 1, series @ series / count)
    for lag in range(1, len(covariances)):
        pairs = int(np.count_nonzero(is_seen[lag:] & is_seen[:-lag]))
        share = (count - lag) / max(pairs, 1)  # as if the series had no gaps
        covariances[lag] = share * (series[lag:] @ series[:-lag]) / count
    long_run = 0.0
    for _ in range(1 + BIAS_ROUNDS):
        raised = covariances + long_run * (1 + SPLIT_BIAS * n_splits) / count
        partials = partial_autocorrelations(
            raised / (raised[0] or 1.0), MOST_PERSISTENT_IN_SETS
        )
        partials = partials[: max(order_by_aic(partials, count), 2)].clip(0.0)
        long_run = raised[0] * np.prod((1 + partials) / (1 - partials))
    gain = np.abs(fft.rfft(np.append(1.0, -autoregression(partials)), size)) ** 2
    return raised[0] * np.prod(1 - partials**2) / gain
