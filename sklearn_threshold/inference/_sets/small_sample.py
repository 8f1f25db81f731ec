"""How much wider than the sandwich's an interval must be, for any combination."""

from dataclasses import dataclass

import numpy as np

from ..._calibration import JACKKNIFE_RATIO_CAP
from ..._core.linalg.serial import ar2_long_run_ratio
from ..._core.results import Estimates
from ..._stored import stored
from ..._types import Floats
from .combinations import Combinations


@stored("Allowance")
@dataclass(frozen=True, eq=False)
class SmallSampleCorrection:
    """Cautious variances, and their degrees of freedom.

    The largest of the `jackknives` counts. `parts` adds up the variances of separate
    parameters: as they are, and each over its degrees of freedom. `series` has, for all
    rows and then for each regime, the products of the scores in time: with themselves, and
    after adding their first and their second lag. `lengths` are those series' numbers of
    periods. A difference may be zero at the estimate, and have an error elsewhere, which
    `zero_factor` multiplies.
    """

    jackknives: Floats  # (variants, working, working)
    parts: Floats  # (2, working, working)
    series: Floats  # (series, 3, working, working)
    lengths: Floats  # (series,)
    zero_factor: float = 0.0

    def errors(self, combinations: Combinations, centre: Estimates) -> Floats:
        """Return each combination's cautious standard error."""
        stack = [centre.covariance, self.jackknives, *self.series]
        variances = _variances(combinations, centre, np.concatenate(stack))
        count = 1 + len(self.jackknives)
        largest = variances[:count].max(axis=0)
        if len(self.series):
            by_series = variances[count:].reshape(len(self.series), 3, -1)
            own, *lagged = by_series.swapaxes(0, 1)
            # Where a variance vanishes, rounding could put these anywhere.
            first, second = (lagged / np.maximum(2 * own, 1e-300) - 1).clip(-1, 1)
            long_run = own * ar2_long_run_ratio(first, second, self.lengths[:, None])
            largest = np.max([largest, long_run[0], long_run[1:].sum(axis=0)], axis=0)
        return np.sqrt(largest)

    def widening(self, plain: Floats, cautious: Floats) -> Floats:
        """Return the factor by which errors grow at other thresholds, given the estimate's."""
        least = np.maximum(plain, cautious / JACKKNIFE_RATIO_CAP)
        factors = np.full(least.shape, self.zero_factor)
        return np.divide(cautious, least, out=factors, where=least != 0)

    def degrees(self, combinations: Combinations, centre: Estimates) -> Floats:
        """Return a mean of the parameters' degrees of freedom, by their share of variance."""
        total, weighted = _variances(combinations, centre, self.parts)
        return np.divide(
            total, weighted, out=np.full(len(total), 1e12), where=weighted > 0
        )


def _variances(combinations: Combinations, centre: Estimates, stack: Floats) -> Floats:
    """Return each combination's variance under each covariance of a stack."""
    copies = np.zeros(len(stack), dtype=np.int64)
    values, defined = centre.values[copies], centre.defined[copies]
    return combinations.errors(Estimates(values, defined, centre.basis, stack)) ** 2
