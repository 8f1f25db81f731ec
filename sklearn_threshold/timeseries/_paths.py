"""Paths of a fitted system. Every regressor, and q, is a weighted sum of recent values."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._calibration import EXPLOSIVE_RANGES
from .._core.systems.problem import as_system
from .._findings import warn
from .._kernels.system import run_paths
from .._stored import stored
from .._types import Floats, Ints
from ..estimators._shared.setup import Fit
from ._series import ROUNDING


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
    `errors` times normal draws is their error, per unit of noise.
    """

    regressors: Floats
    base: Floats
    state: Floats
    thresholds: Floats
    coefficients: Floats  # (responses, coefficients + 1), of which the last is zero
    slots: Ints  # (regimes, regressors + 1)
    errors: Floats  # (coefficients + 1, coefficients)
    factors: Floats  # (regimes, responses, responses): of the noise's covariance
    shocks: (
        Floats  # (rows, responses): the residuals, each whitened by its regime's factor
    )

    @classmethod
    def of(
        cls, fit: Fit, taps: Taps, coefficients: Floats, slots: Ints
    ) -> "SystemDynamics":
        """Return those of a fit."""
        solution = as_system(fit.solution)
        pools = [solution.errors[rows] for rows in solution.regimes]
        factors = np.array([_root(each.T @ each / len(each)) for each in pools])
        shocks = np.vstack(
            [e @ np.linalg.inv(f).T for e, f in zip(pools, factors, strict=True)]
        )
        errors = solution.each.basis @ _root(solution.each.bread[0])
        return cls(
            *taps,
            solution.thresholds,
            coefficients,
            slots,
            np.vstack([errors, 0 * errors[0]]),
            factors,
            shocks - shocks.mean(axis=0),
        )

    @property
    def depth(self) -> int:
        """The furthest lag."""
        return len(self.state) - 1

    @property
    def n_known(self) -> float:
        """The number of steps whose regimes no coming shock can change."""
        lags = np.flatnonzero(self.state[:, : len(self.base)].any(axis=1))
        return lags[0] if len(lags) and len(self.thresholds) else np.inf

    def first_lags(self) -> Floats:
        """Return the least lag at which each outside series counts, or infinity."""
        is_read = self.regressors.any(axis=0) | (self.state != 0) & bool(
            len(self.thresholds)
        )
        return np.where(is_read.any(axis=0), is_read.argmax(axis=0), np.inf)[
            len(self.base) :
        ]

    def drawn(self, rng: np.random.Generator) -> "SystemDynamics":
        """Return the dynamics with coefficients that the data allow."""
        noise = _root(np.mean(self.factors @ self.factors.swapaxes(1, 2), axis=0))
        normal = rng.standard_normal((len(noise), self.errors.shape[1]))
        return replace(
            self, coefficients=self.coefficients + noise @ normal @ self.errors.T
        )

    def _cuts(self, values: Floats) -> Floats:
        """Return the thresholds, above a value that only rounding parts from them."""
        return (
            self.thresholds + ROUNDING * np.abs(values[:, self.state.any(axis=0)]).max()
        )

    def regimes(self, values: Floats, times: Ints) -> Ints:
        """Return the regime at some times of series that have no NaN."""
        q = sum(values[times - lag] @ self.state[lag] for lag in range(self.depth + 1))
        return self._cuts(values).searchsorted(q)

    def run(
        self, values: Floats, starts: Ints, picks: Ints, hits: Floats | None = None
    ) -> Floats:
        """Return paths of shape (starts, steps, responses), which read outside series as given.

        `picks` has each step's row of `shocks`, or -1 for none. `hits` add to the first step.
        """
        table = self.coefficients[:, self.slots].swapaxes(0, 1)
        slopes = self.base + np.tensordot(table[..., :-1], self.regressors, 1)
        flat = slopes[:, :, ::-1].reshape(*table.shape[:2], -1)
        noise = np.vstack([self.shocks, 0 * self.shocks[0]]) @ self.factors.swapaxes(
            1, 2
        )
        out = np.empty((*picks.shape, len(self.base)))
        run_paths(
            values,
            starts,
            np.concatenate([flat, table[..., -1:]], axis=2),
            self.state[::-1].ravel(),
            self._cuts(values),
            noise,
            picks % len(noise[0]),
            0 * self.factors[:, 0] if hits is None else hits,
            out,
        )
        return out


def straying(paths: Floats, values: Floats) -> float:
    """Return by how many times their series' range the paths go furthest from its middle."""
    own, flat = values[:, : paths.shape[-1]], paths.reshape(-1, paths.shape[-1]).T
    low, high = np.nanmin(own, axis=0), np.nanmax(own, axis=0)
    reach = np.maximum([e.max() for e in flat] - low, high - [e.min() for e in flat])
    return float(np.nan_to_num(reach / (high - low), nan=np.inf, posinf=np.inf).max())


def check_paths(paths: Floats, values: Floats) -> None:
    """Refuse paths that overflow, and warn of those that leave the data far behind."""
    far, remedy = straying(paths, values), "Use fewer steps, or difference the series."
    if far > 1e100:
        raise ValueError(
            f"The fitted model explodes within {paths.shape[1]} steps. {remedy}"
        )
    if far > EXPLOSIVE_RANGES:
        warn(
            "explosive_paths",
            f"The fitted model is explosive: within {paths.shape[1]} steps a path strays by "
            f"{far:.3g} times the range of the data, which say nothing of it there. {remedy}",
        )
