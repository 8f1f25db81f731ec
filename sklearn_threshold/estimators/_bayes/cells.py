"""The prior on the threshold, as a mass for each split's range of values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.columns.axis import Axis
from ..._core.histogram import Histogram
from ..._core.search.candidates import SearchRules, Splits
from ..._core.search.sample import Sample
from ..._types import Floats
from .model import NEGLIGIBLE

_MOST_PIECES = 200_000


@dataclass(frozen=True, eq=False)
class Cells:
    """The range of thresholds that each split stands for, and its prior mass."""

    edges: Floats
    log_prior: Floats
    prior: Any

    @classmethod
    def of(
        cls,
        sample: Sample,
        splits: Splits,
        rules: SearchRules,
        prior: Any,
        axis: Axis,
        penalty: Floats,
    ) -> "Cells":
        """Return whole gaps; the splits that a coarse grid skips go to the nearer one.

        Each split's `penalty` for a small regime lowers its prior.
        """
        values, stops = splits
        if rules.is_known:
            return cls(np.repeat(values, 2), np.zeros(1), None)
        edges = np.append(values, sample.q[stops[-1]])
        if rules.has_grid:
            starts, ends = sample.q[stops - 1], sample.q[stops]
            middles = np.where(
                stops[1:] > stops[:-1], ends[:-1] + starts[1:], values[:-1] + values[1:]
            )
            edges[0], edges[1:-1] = starts[0], middles / 2
        if rules.limits is not None:
            edges = edges.clip(*rules.limits)
        masses = np.diff(edges) if edges[-1] > edges[0] else np.ones(len(values))
        if prior is not None:
            typed = Axis().align(edges, axis, prior.support())
            below, above = prior.cdf(typed), prior.sf(typed)
            masses = np.maximum(
                np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0.0
            )
            if not masses.sum() > 0:
                raise ValueError(
                    f"threshold_prior has no mass in the search range, from {edges[0]:.6g} to "
                    f"{edges[-1]:.6g}. Give it in the threshold variable's units, or lower trim."
                )
        masses = masses * np.exp(-np.minimum(penalty, 1000) / 2)
        with np.errstate(divide="ignore"):
            return cls(edges, np.log(masses / masses.sum()), prior)

    def histogram(self, masses: Floats) -> Histogram:
        """Return the posterior with these masses. Within a cell it follows the prior."""
        kept = np.flatnonzero(masses > NEGLIGIBLE)
        lows = self.edges[kept]
        highs = self.edges[kept + 1]
        masses = masses[kept] / masses[kept].sum()
        if self.prior is None:
            return Histogram(lows, highs, masses)
        count = min(max(_MOST_PIECES // len(kept), 1), 1000)
        shares = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        cuts = np.empty((len(kept), count + 1))
        is_low = self.prior.cdf(highs) < 0.5
        for rows, tail, inverse in (
            (is_low, self.prior.cdf, self.prior.ppf),
            (~is_low, self.prior.sf, self.prior.isf),
        ):
            low, high = lows[rows, None], highs[rows, None]
            targets = tail(low) * (1 - shares) + tail(high) * shares
            cuts[rows] = (
                _bisect(tail, targets, low, high)
                if _lacks_inverse(self.prior)
                else inverse(targets)
            )
        cuts = cuts.clip(lows[:, None], highs[:, None])
        return Histogram(
            cuts[:, :-1].ravel(),
            cuts[:, 1:].ravel(),
            np.outer(masses, np.diff(shares)).ravel(),
        )


def _lacks_inverse(prior: Any) -> bool:
    """Tell whether SciPy would find each quantile by a slow search of its own."""
    from scipy.stats import rv_continuous

    return getattr(type(prior.dist), "_ppf", None) is rv_continuous._ppf


def _bisect(tail: Any, targets: Floats, low: Floats, high: Floats) -> Floats:
    """Return where a monotone function meets each row of targets, within that row's cell."""
    signs = np.sign(tail(high) - tail(low))
    for _ in range(45):
        middle = (low + high) / 2
        is_short = signs * (tail(middle) - targets) < 0
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return (low + high) / 2
