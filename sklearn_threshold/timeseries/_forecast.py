"""Paths of a fitted threshold autoregression."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.transition import Transition
from .._stored import stored
from .._types import Floats, Ints


@stored("Forecast")
@dataclass(frozen=True, eq=False)
class Forecast:
    """Forecasts for the steps ahead. They take the fitted parameters as known.

    Attributes
    ----------
    mean : ndarray or Series of shape (steps,)
        The expected values; a series, with the dates carried on, if the history was one.
    bounds : ndarray or DataFrame of shape (steps, 2)
        Equal-tailed intervals, likewise.
    paths : ndarray of shape (n_paths, steps)
        The simulated futures.
    level : float
        The level of the intervals.
    """

    mean: Any
    bounds: Any
    paths: Floats = field(repr=False)
    level: float


@stored("Dynamics")
@dataclass(frozen=True, eq=False)
class Dynamics:
    """The equations by regime, and the residuals sorted by regime.

    Where the regimes blend by a `transition` of some `width`, the residuals are one pool.
    """

    lags: Ints
    delay: int
    thresholds: Floats
    intercepts: Floats
    coefficients: Floats
    residuals: Floats
    sizes: Ints
    transition: str = ""
    width: float = 0.0

    def _step(self, past: Floats, q: Floats) -> tuple[Floats, Ints]:
        """Return each path's next mean, and the pool of its noise."""
        if self.transition:
            fits = self.coefficients @ past + self.intercepts[:, None]
            shares = Transition(self.transition, self.thresholds[0], self.width).shares(
                q
            )
            return (fits * shares).sum(axis=0), np.zeros(len(q), dtype=np.int64)
        regimes = self.thresholds.searchsorted(q)
        slopes = np.einsum("lp,pl->p", past, self.coefficients[regimes])
        return self.intercepts[regimes] + slopes, regimes

    def _refuse_gaps(self, history: Floats, steps: int) -> None:
        """Refuse a gap at the end of the history that some step would read."""
        ages = len(history) - np.flatnonzero(np.isnan(history))
        for age in ages[::-1].tolist():
            if ((age <= self.lags) & (self.lags < age + steps)).any():
                raise ValueError(
                    f"The series lacks its value {age} from the end, which the steps ahead "
                    "need. Give forecast a history y that has it, or that ends before the gap."
                )

    def run(
        self, history: Floats, steps: int, n_paths: int, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Return paths, and each step's mean before its noise. No `rng`, no noise."""
        depth, firsts = self.lags.max(), np.cumsum(self.sizes) - self.sizes
        self._refuse_gaps(history[-depth:], steps)
        values, means = np.empty((depth + steps, n_paths)), np.empty(steps)
        values[:depth] = history[-depth:, None]
        for t in range(depth, depth + steps):
            values[t], regimes = self._step(
                values[t - self.lags], values[t - self.delay]
            )
            means[t - depth] = values[t].mean()
            if np.abs(values[t]).max() > 1e100:
                raise ValueError(
                    f"The fitted model explodes: paths pass 1e100 after {t - depth + 1} "
                    "steps. Use fewer steps, or difference the series."
                )
            if rng is not None:
                places = rng.random(n_paths) * self.sizes[regimes]
                values[t] += self.residuals[firsts[regimes] + places.astype(np.int64)]
        return values[depth:].T, means
