"""Paths of a fitted system. Every regressor, and q, is a weighted sum of recent values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._calibration import EXPLOSIVE_RANGES
from ..._core.columns.layout import feature_slots
from ..._core.systems.problem import SystemProblem, as_system
from ..._findings import warn
from ..._kernels.paths import run_paths
from ..._stored import stored
from ..._types import Bools, Floats, Ints
from ...estimators._shared.setup import Fit
from .._data.state import ROUNDING
from .base import SystemSetup


class Taps(NamedTuple):
    """Weights on each series at the lags from zero on, which are the last two axes.

    A response is its `base` plus its equation, as a level is the last one plus the change.
    """

    regressors: Floats  # (regressors, lags, series)
    base: Floats  # (responses, lags, series)
    state: Floats  # (lags, series)


def _root(covariance: Floats) -> Floats:
    """Return the Cholesky factor, even where few rows leave a response no noise of its own."""
    units = np.sqrt(covariance.diagonal()).clip(1e-150)
    correlations = covariance / np.outer(units, units) + 1e-13 * np.eye(len(units))
    return units[:, None] * np.linalg.cholesky(correlations)


@stored("SystemDynamics")
@dataclass(frozen=True, eq=False)
class SystemDynamics:
    """Each regime's equations and noise. The responses are the first series.

    `slots` arranges an equation's `coefficients` by regime and regressor, with the intercept last.
    Their covariance, per unit of noise, is `basis @ bread @ basis.T`.
    """

    regressors: Floats
    base: Floats
    state: Floats
    cuts: Floats  # the thresholds, and beyond each any value that only rounding parts from it
    coefficients: Floats  # (responses, coefficients + 1), of which the last is zero
    slots: Ints  # (regimes, regressors + 1)
    basis: Floats
    bread: Floats
    factors: Floats  # (regimes, responses, responses): of the noise's covariance
    shocks: Floats  # (rows, responses): residuals whitened by their regime's factor

    @classmethod
    def of(cls, fit: Fit, taps: Taps) -> "SystemDynamics":
        """Return those of a fit."""
        setup, problem, solution = fit.setup, fit.problem, as_system(fit.solution)
        assert isinstance(setup, SystemSetup) and isinstance(problem, SystemProblem)
        own = problem.design.layout(len(solution.thresholds))
        columns = [term.column for term in own.terms]
        raw = solution.regression.raw[problem.places(len(solution.thresholds))]
        pools = [solution.errors[rows] for rows in solution.regimes]
        factors = np.array([_root(each.T @ each / len(each)) for each in pools])
        shocks = np.vstack(
            [e @ np.linalg.inv(f).T for e, f in zip(pools, factors, strict=True)]
        )
        size = np.nanmax(np.abs(setup.series.values[:, taps.state.any(axis=0)]))
        return cls(
            *taps,
            solution.thresholds + ROUNDING * size,
            np.column_stack([raw, 0 * raw[:, 0]]),
            feature_slots(own.slots, columns, max(columns) + 1),
            solution.each.basis,
            solution.each.bread[0],
            factors,
            shocks - shocks.mean(axis=0),
        )

    @property
    def depth(self) -> int:
        """The furthest lag."""
        return len(self.state) - 1

    @property
    def table(self) -> Floats:
        """The coefficients by regime, equation and regressor, with the intercept last."""
        return self.coefficients[:, self.slots].swapaxes(0, 1)

    @property
    def n_known(self) -> float:
        """The number of steps whose regimes no coming shock can change."""
        lags = np.flatnonzero(self.state[:, : len(self.base)].any(axis=1))
        return lags[0] if len(lags) and len(self.cuts) else np.inf

    @property
    def _is_read(self) -> Bools:
        """Whether a step reads a value, by lag and series."""
        return self.regressors.any(axis=0) | (self.state != 0) & bool(len(self.cuts))

    def with_history(self, values: Floats, times: Ints, steps: int) -> Ints:
        """Keep the `times` before which no value is missing that the next `steps` read."""
        is_gap, is_read = np.isnan(values), self._is_read
        for lag in range(1, self.depth + 1) if is_gap.any() else ():
            is_needed = is_read[lag : lag + steps + 1].any(axis=0)
            times = times[~(is_gap[times - lag] & is_needed).any(axis=1)]
        return times

    def first_lags(self) -> Floats:
        """Return the least lag at which each outside series counts, or infinity."""
        is_read = self._is_read
        return np.where(is_read.any(axis=0), is_read.argmax(axis=0), np.inf)[
            len(self.base) :
        ]

    def drawn(self, rng: np.random.Generator, count: int) -> Iterator["SystemDynamics"]:
        """Yield the dynamics with coefficients that the data allow."""
        noise = _root(np.mean(self.factors @ self.factors.swapaxes(1, 2), axis=0))
        errors = np.pad(self.basis @ _root(self.bread), ((0, 1), (0, 0)))
        for _ in range(count):
            normal = rng.standard_normal((len(noise), len(self.bread)))
            yield replace(
                self, coefficients=self.coefficients + noise @ normal @ errors.T
            )

    @cached_property
    def _equations(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each regime's weights on a window, the state's, the cuts, and each regime's noise."""
        table = self.table
        slopes = table[..., :-1] @ self.regressors[:, ::-1].reshape(
            len(self.regressors), -1
        )
        slopes += self.base[:, ::-1].reshape(len(self.base), -1)
        noise = np.vstack([self.shocks, 0 * self.shocks[0]]) @ self.factors.swapaxes(
            1, 2
        )
        slopes = np.concatenate([slopes, table[..., -1:]], axis=2)
        return slopes, self.state[::-1].ravel(), self.cuts, noise

    def windows(self, values: Floats, starts: Ints, steps: int) -> Floats:
        """Return the series around each start, by period, series and start."""
        times = np.arange(-self.depth, steps)[:, None] + starts
        return np.ascontiguousarray(
            values.take(times, axis=0, mode="clip").swapaxes(1, 2)
        )

    def regimes(self, windows: Floats) -> Ints:
        """Return the regime in which each starts."""
        lags, series = np.nonzero(self.state)
        return self.cuts.searchsorted(
            self.state[lags, series] @ windows[self.depth - lags, series]
        )

    def run(self, paths: Floats, picks: Ints, hits: Floats | None = None) -> Floats:
        """Fill in the responses of some `windows`, and return them by step, response and path.

        `picks` has, by step and path, a row of `shocks` or -1 for none. `hits` add to step one.
        """
        hits, width = 0 * self.factors[:, 0] if hits is None else hits, paths.shape[1]
        flat = paths.reshape(-1, paths.shape[2])
        run_paths(*self._equations, picks, hits, width, flat)
        return paths[self.depth :, : len(self.base)]


def straying(paths: Floats, values: Floats) -> float:
    """Return how many times its series' range a path of `run` goes beyond it."""
    own = values[:, : paths.shape[1]]
    low, high = np.fmin.reduce(own), np.fmax.reduce(own)
    reach = np.maximum(paths.max(axis=(0, 2)) - high, low - paths.min(axis=(0, 2)))
    far = float((reach / (high - low)).max())
    return math.inf if math.isnan(far) else far


def check_paths(paths: Floats, values: Floats) -> None:
    """Refuse paths that overflow, and warn of those that leave the data far behind."""
    far, remedy = straying(paths, values), "Use fewer steps, or difference the series."
    if far > 1e100:
        raise ValueError(
            f"The fitted model explodes within {len(paths)} steps. {remedy}"
        )
    if far > EXPLOSIVE_RANGES:
        warn(
            "explosive_paths",
            f"The fitted model is explosive: within {len(paths)} steps a path strays by "
            f"{far:.3g} times the range of the data, which say nothing of it there. {remedy}",
        )
