"""Sets and intervals that hold those of several methods."""

from dataclasses import dataclass

import numpy as np

from ..._core.results import Estimates
from ..._stored import stored
from ..._types import Floats
from .combinations import Combinations
from .sampling import BonferroniUnion, SamplingDistribution
from .threshold_sets import ProfileCurve, ThresholdSet, pooled

# An interval at this level holds only what no level rejects.
_NO_LEVEL = 1e-9


@stored("Joined")
@dataclass(frozen=True, eq=False)
class UnionSet:
    """The union of some sets and of `core`, which is never rejected. The first is shown."""

    parts: list[ThresholdSet]
    core: tuple[float, float]

    @property
    def profile(self) -> ProfileCurve:
        return self.parts[0].profile

    def critical_value(self, level: float) -> float | Floats | None:
        return self.parts[0].critical_value(level) if len(self.parts) == 1 else None

    def pieces(self, level: float) -> Floats:
        own = [part.pieces(level) for part in self.parts]
        return pooled([np.array([self.core]), *own])

    def pvalue(self, value: float) -> float:
        if self.core[0] <= value < self.core[1]:
            return 1.0
        return max(part.pvalue(value) for part in self.parts)


@stored("Hull")
@dataclass(frozen=True, eq=False)
class Hull:
    """The intervals of `corrected`, stretched to hold the estimate.

    `own` gives the estimate and its errors, and the intervals that `corrected` lacks.
    With `holds_own`, every interval holds that of `own` too.
    """

    own: SamplingDistribution
    corrected: SamplingDistribution
    holds_own: bool

    @property
    def centre(self) -> Estimates:
        return self.own.centre

    @property
    def n_points(self) -> int:
        return self.own.n_points + self.corrected.n_points

    @property
    def plain(self) -> SamplingDistribution:
        return BonferroniUnion(self.centre, [])

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        own = self.own.bounds(combinations, level)
        corrected = self.corrected.bounds(combinations, level)
        return self.around(combinations, own, corrected)

    def around(
        self, combinations: Combinations, own: Floats, corrected: Floats
    ) -> Floats:
        """Return the bounds, given those of both parts."""
        if not self.holds_own:
            own = np.where(np.isnan(corrected), own, corrected)
        estimates = combinations.values(self.centre)[0]
        low = np.minimum(np.fmin(own[:, 0], corrected[:, 0]), estimates)
        high = np.maximum(np.fmax(own[:, 1], corrected[:, 1]), estimates)
        return np.column_stack([low, high])

    def pvalues(self, combinations: Combinations, level: float) -> Floats:
        corrected = self.corrected.pvalues(combinations, level)
        own = self.own.pvalues(combinations, level)
        if not self.holds_own:
            own = np.where(np.isnan(corrected), own, corrected)
        low, high = self.bounds(combinations, _NO_LEVEL).T
        pvalues = np.where((low <= 0) & (high >= 0), 1.0, np.fmax(own, corrected))
        return np.where(np.isnan(low), np.nan, pvalues)
