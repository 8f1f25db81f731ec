"""The uncertainty of the coefficients, for any combination of them.

A fitted confidence set stores these, so their fields are part of the pickle format.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from .._core.results import Estimates
from .._types import Floats
from ._combinations import Combinations
from ._pivots import normal_quantile


class Spread(Protocol):
    """Errors, intervals and tests around the estimate, `centre`."""

    @property
    def centre(self) -> Estimates:
        """The estimate, with the covariance that the standard errors come from."""

    @property
    def n_points(self) -> int:
        """How many points each combination is evaluated at."""

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        """Return a row of low and high for each combination."""

    def pvalues(self, combinations: Combinations) -> Floats:
        """Test that each combination is zero, in agreement with `bounds`."""


@dataclass(frozen=True, eq=False)
class NormalUnion:
    """The union of normal intervals at the estimate and at other thresholds."""

    centre: Estimates
    paths: list[Estimates]

    @property
    def n_points(self) -> int:
        return 1 + sum(len(path.values) for path in self.paths)

    def _evaluate(self, combinations: Combinations) -> tuple[Floats, Floats]:
        points = [self.centre, *self.paths]
        values = np.concatenate([combinations.values(each) for each in points])
        values[:, np.isnan(values[0])] = np.nan
        return values, np.concatenate([combinations.errors(each) for each in points])

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        values, errors = self._evaluate(combinations)
        errors *= normal_quantile(level)
        low, high = np.fmin.reduce(values - errors), np.fmax.reduce(values + errors)
        return np.column_stack([low, high])

    def pvalues(self, combinations: Combinations) -> Floats:
        values, errors = self._evaluate(combinations)
        ratios = values / np.maximum(errors, 1e-200)
        nearest = np.clip(0.0, np.fmin.reduce(ratios), np.fmax.reduce(ratios))
        return 2 * special.ndtr(-np.abs(nearest))
