"""The number of thresholds, by a BIC in which each step is scaled by its own noise."""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..._calibration import BIC_THRESHOLD_PARAMETERS
from ..._types import Floats, Ints
from .penalty import Optimum


class Countable(Protocol):
    """What the count needs; `Problem` says what each means."""

    @property
    def n_rows(self) -> int: ...

    @property
    def n_equations(self) -> int: ...

    def n_parameters(self, n_thresholds: int) -> int: ...

    def deviance(self, criterion: float) -> float: ...

    def gain(self, fewer: Optimum, more: Optimum, noise: float) -> float: ...

    def noise_of_change(self, fewer: Floats, more: Floats) -> float: ...

    def serial_noise(self, fits: list[Floats]) -> list[float]: ...


def _price(problem: Countable, found: Optimum) -> float:
    count = len(found.thresholds)
    n_coefficients = problem.n_equations * (problem.n_parameters(count) - count)
    n_counted = n_coefficients + BIC_THRESHOLD_PARAMETERS * count
    return n_counted * math.log(problem.n_rows)


def bic(problem: Countable, found: Optimum) -> float:
    """Return the information criterion, in which a threshold counts several times."""
    return problem.deviance(found.criterion) + _price(problem, found)


def bic_path(problem: Countable, optima: Sequence[Optimum]) -> tuple[float, ...]:
    """Return the first optimum's BIC, and that less each further one's gain over its price.

    The price includes the penalty of any small regime.
    """
    usable = list(itertools.takewhile(lambda each: each.criterion < math.inf, optima))
    steps = list(itertools.pairwise(usable))
    start = problem.deviance(usable[0].criterion)
    prices = np.array([_price(problem, each) + each.penalty for each in usable])
    gains = [0.0, *(problem.gain(*step, 0.0) for step in steps)]
    # More noise only lowers a gain, so the counts beyond the best so far cannot win.
    best = int(np.argmin(prices - np.cumsum(gains)))
    fits = [each.thresholds for each in usable[: best + 1]]
    serial = problem.serial_noise(fits) if best else []
    for count, (fewer, more) in enumerate(steps[:best], 1):
        noise = problem.noise_of_change(fewer.thresholds, more.thresholds)
        gains[count] = problem.gain(fewer, more, max(noise, serial[count - 1]))
    path = start + prices - np.cumsum(gains)
    return (*path.tolist(), *[math.inf] * (len(optima) - len(usable)))


def studentized(fall: float, noise: float, spare: int) -> float:
    """Return a fall in deviance over a noise that was estimated from `spare` rows.

    For least squares and its own variance, this is `spare` times the log ratio of the SSRs.
    """
    spare = max(spare, 1)
    return spare * math.log1p(max(fall, 0.0) / (spare * noise))


def change_sums(change: Floats, residuals: Floats, leverage: Floats) -> Floats:
    """Return the variance of the residuals' sum along a change of fit, and its squares."""
    squares = change**2
    variances = residuals**2 / np.maximum(1 - leverage, 1e-8)
    return np.array([squares @ variances, squares.sum()])


def noise_along(
    change: Floats, residuals: Floats, leverage: Floats, clusters: Ints | None = None
) -> float:
    """Return the variance of the rows, each weighted by the squared change of its fit."""
    variance, size = change_sums(change, residuals, leverage)
    if clusters is not None:
        variance = max(variance, np.sum(np.bincount(clusters, change * residuals) ** 2))
    return float(variance / size) if size else 0.0
