"""The few errors that dwarf all others, and the null with those pulled in."""

import math
from typing import NamedTuple

import numpy as np

from ..._calibration import GROSS_DEVIATIONS, GROSS_ROWS, GROSS_SHARE
from ..._types import Floats
from .null_model import NullModel

_MOST_REFITS = 50


def gross_parts(errors: Floats) -> Floats:
    """Return how far each error lies beyond the limit that the others set.

    It grows as the root of the rows. A fixed limit would move the mean of skewed noise most
    where its spread is largest, which many rows would show as a threshold.
    """
    n_kept = len(errors) - math.ceil(GROSS_ROWS * len(errors))
    kept = np.partition(errors**2, n_kept - 1)[:n_kept]
    share = max(GROSS_DEVIATIONS**2 / max(n_kept, 1), GROSS_SHARE)
    limit = math.sqrt(max(share * kept.sum(), kept.max(initial=0.0)))
    return errors - errors.clip(-limit, limit)


class PulledIn(NamedTuple):
    """The null of a weighted response less its `excess`."""

    null: NullModel
    excess: Floats

    @classmethod
    def of(cls, null: NullModel, resolution: float) -> "PulledIn | None":
        """Clip and refit by turns. Return None if no error is gross."""
        residuals = null.residuals
        excess = gross_parts(residuals)
        for _ in range(_MOST_REFITS):
            if not excess.any():
                return None
            residuals = null.residualize((null.residuals - excess)[:, None])[:, 0]
            if residuals @ residuals <= resolution:
                return None  # those few rows are all the noise there is
            before, excess = excess, gross_parts(residuals + excess)
            if np.abs(excess - before).max() <= 1e-3 * residuals.std():
                break
        return cls(null.with_residuals(residuals), before)
