"""Distributions of the likelihood ratio under the true threshold."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._stored import stored
from ..._types import Floats
from .draws import simulated_pvalue, simulated_quantile


class LRDistribution(ABC):
    """The law of the statistic, which may depend on the threshold under test."""

    @abstractmethod
    def critical_value(self, level: float, thresholds: Floats) -> float | Floats:
        """Return the quantile at `level`: one in all, or one for each threshold."""

    @abstractmethod
    def pvalue(self, statistic: float, threshold: float) -> float:
        """Return the chance of a statistic at least this large."""

    @abstractmethod
    def times(self, factor: float) -> "LRDistribution":
        """Return the law of a multiple of the statistic."""

    def fixed_at(self, threshold: float) -> "LRDistribution":
        """Return the law under this threshold, for use at any other."""
        return self


@stored("JumpLaw")
@dataclass(frozen=True)
class JumpLRDistribution(LRDistribution):
    """The larger of two exponentials, one for each side (Hansen 2000, Theorem 2)."""

    below: float = 1.0
    above: float = 1.0

    def critical_value(self, level: float, thresholds: Floats) -> float:
        standard = -2 * math.log1p(-math.sqrt(level))
        low, high = sorted((self.below * standard, self.above * standard))
        if high <= low * (1 + 1e-9):
            return high

        def excess(value: float) -> float:
            return self.pvalue(value, 0.0) - (1 - level)

        return optimize.brentq(excess, low, high, xtol=1e-13 * high)

    def pvalue(self, statistic: float, threshold: float) -> float:
        below = math.exp(-statistic / (2 * self.below))
        above = math.exp(-statistic / (2 * self.above))
        return below + above - below * above

    def times(self, factor: float) -> "JumpLRDistribution":
        return JumpLRDistribution(factor * self.below, factor * self.above)


@stored("ChiSquareLaw")
@dataclass(frozen=True)
class ScaledChiSquare(LRDistribution):
    """A multiple of chi-square."""

    scale: float = 1.0
    degrees: int = 1

    def critical_value(self, level: float, thresholds: Floats) -> float:
        return self.scale * float(special.chdtri(self.degrees, 1 - level))

    def pvalue(self, statistic: float, threshold: float) -> float:
        return float(special.chdtrc(self.degrees, statistic / self.scale))

    def times(self, factor: float) -> "ScaledChiSquare":
        return ScaledChiSquare(factor * self.scale, self.degrees)


@stored("SimulatedLaw")
@dataclass(frozen=True, eq=False)
class SimulatedLRDistribution(LRDistribution):
    """Sorted draws at each value of `grid`, in columns, and interpolated between."""

    grid: Floats
    draws: Floats

    def critical_value(self, level: float, thresholds: Floats) -> float | Floats:
        quantiles = simulated_quantile(self.draws, level)
        if len(self.grid) == 1:
            return float(quantiles[0])
        return np.interp(thresholds, self.grid, quantiles)

    def pvalue(self, statistic: float, threshold: float) -> float:
        units = np.eye(len(self.grid))
        shares = [np.interp(threshold, self.grid, unit) for unit in units]
        return simulated_pvalue(self.draws @ shares, statistic)

    def times(self, factor: float) -> "SimulatedLRDistribution":
        return SimulatedLRDistribution(self.grid, factor * self.draws)

    def fixed_at(self, threshold: float) -> "SimulatedLRDistribution":
        nearest = [np.abs(self.grid - threshold).argmin()]
        return SimulatedLRDistribution(self.grid[nearest], self.draws[:, nearest])


@stored("VaryingLaw")
@dataclass(frozen=True, eq=False)
class VaryingLRDistribution(LRDistribution):
    """A law times a scale for each value of `grid`, interpolated between."""

    law: LRDistribution
    grid: Floats
    scales: Floats

    def critical_value(self, level: float, thresholds: Floats) -> Floats:
        scales = np.interp(thresholds, self.grid, self.scales)
        return scales * self.law.critical_value(level, thresholds)

    def pvalue(self, statistic: float, threshold: float) -> float:
        scale = float(np.interp(threshold, self.grid, self.scales))
        return self.law.pvalue(statistic / scale, threshold)

    def times(self, factor: float) -> "VaryingLRDistribution":
        return VaryingLRDistribution(self.law.times(factor), self.grid, self.scales)

    def fixed_at(self, threshold: float) -> LRDistribution:
        """Another variable's split moves as many rows as the furthest candidate."""
        return self.law.fixed_at(threshold).times(float(self.scales.max()))
