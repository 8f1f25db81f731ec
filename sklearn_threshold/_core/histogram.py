"""A distribution that is uniform within each of some cells, as a threshold's posterior is."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._stored import stored
from .._types import Floats
from .results import Estimates


@stored("Histogram")
@dataclass(frozen=True, eq=False)
class Histogram:
    """Ascending cells with positive masses that add up to one."""

    lows: Floats
    highs: Floats
    masses: Floats

    def mean(self) -> float:
        """Return the mean."""
        origin = self.lows[0]
        return float(
            origin + self.masses @ ((self.lows - origin) + (self.highs - origin)) / 2
        )

    def quantile(self, shares: Any) -> Any:
        """Return the values with these shares of the mass below them."""
        cumulative = np.cumsum(self.masses)
        cells = np.minimum(cumulative.searchsorted(shares), len(cumulative) - 1)
        above = np.clip((cumulative[cells] - shares) / self.masses[cells], 0.0, 1.0)
        return self.highs[cells] - above * (self.highs[cells] - self.lows[cells])

    def below(self, value: float) -> float:
        """Return the mass at or below `value`."""
        widths = np.maximum(self.highs - self.lows, 1e-300)
        return float(self.masses @ (np.clip(value - self.lows, 0.0, widths) / widths))

    def densities(self) -> Floats:
        """Return each cell's density."""
        return self.masses / np.maximum(self.highs - self.lows, 1e-300)


class PosteriorSample(NamedTuple):
    """The threshold's posterior, draws of all parameters, and how well they mixed."""

    threshold: Histogram
    draws: Estimates
    diagnostics: dict[str, Any]
