"""The laws of statistics of counts whose dispersion comes from few rows, and is at least one.

Each is the more cautious of two: the model's own, and Student's form of it at the
estimated dispersion.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ..._stored import stored
from ..._types import Floats
from .laws import LRDistribution
from .pivots import normal_quantile


@stored("QuasiScale")
@dataclass(frozen=True)
class QuasiScale:
    """The figures of an `Overdispersion` that widen a coefficient's interval."""

    unfloored: float
    degrees: float

    def quantile(self, level: float) -> float:
        """Return the half-width of an interval, in standard errors."""
        student = float(special.stdtrit(self.degrees, (1 + level) / 2))
        return max(normal_quantile(level), math.sqrt(self.unfloored) * student)

    def pvalues(self, statistics: Floats, count: int) -> Floats:
        """Return those of Wald statistics of `count` restrictions."""
        ratios = statistics / (count * max(self.unfloored, 1e-100))
        return np.maximum(
            special.chdtrc(count, statistics),
            special.fdtrc(count, self.degrees, ratios),
        )


@stored("QuasiLaw")
@dataclass(frozen=True)
class QuasiLRDistribution(LRDistribution):
    """A `factor` times a kink's chi-square of two degrees, or a jump's larger of two such."""

    factor: float
    scale: QuasiScale
    is_jump: bool

    def critical_value(self, level: float, thresholds: Floats) -> float:
        def excess(log: float) -> float:
            return self.pvalue(self.factor * math.exp(log), 0.0) - (1 - level)

        return self.factor * math.exp(optimize.brentq(excess, -100, 100))

    def pvalue(self, statistic: float, threshold: float) -> float:
        # Both exceed a value as often as one exceeds its double.
        values = statistic / self.factor * np.array([1.0, 2.0])
        unfloored, degrees = max(self.scale.unfloored, 1e-100), self.scale.degrees
        student = (1 + values / (unfloored * degrees)) ** (-degrees / 2)
        tails = np.array([np.exp(-values / 2), student])
        return float(np.max(tails @ ([2, -1] if self.is_jump else [1, 0])))

    def times(self, factor: float) -> "QuasiLRDistribution":
        return replace(self, factor=factor * self.factor)
