"""From the linear predictor to the vertical axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_regressor

from .._core.columns.data import Data
from .._types import Floats
from ..estimators._base import BaseThresholdEstimator


@dataclass(frozen=True, eq=False)
class Heights:
    """The scale of the response, or with an `origin` that of differences from it.

    `own` are the rows' linear predictors, and `mean` is the inverse of the link, if the
    model has one. `y` is in the units of the mean: a share, where it counts successes.
    A classifier's mean is the probability of `event`.
    """

    y: Floats
    own: Floats
    mean: Callable[[Floats], Floats] | None
    origin: float | None
    is_share: bool = False
    event: str | None = None

    @classmethod
    def read(
        cls,
        model: BaseThresholdEstimator,
        X: Any,
        data: Data,
        own: Floats,
        origin: float | None,
    ) -> "Heights":
        """Find the scale on which a model predicts."""
        y, mean = data.y, getattr(model, "_mean", None)
        if mean is None or np.array_equal(mean(own), own):
            return cls(y, own, None, origin)
        if is_regressor(model):
            kept = slice(None) if data.table.rows is None else data.table.rows
            predicted = model.predict(X)[kept]
            y = y * np.divide(
                mean(own), predicted, np.ones(len(y)), where=predicted != 0
            )
        event = str(model.classes_[1]) if hasattr(model, "classes_") else None
        return cls(y, own, mean, origin, not np.allclose(y, data.y, atol=0), event)

    def label(self, response: str, is_adjusted: bool) -> str:
        """Return the name of the axis."""
        name = response if self.event is None else f"P({response} = {self.event})"
        name += " per trial" * self.is_share + ", adjusted" * is_adjusted
        if self.origin is None:
            return name
        return f"{name}, less the reference" + " (link scale)" * (self.mean is not None)

    def of(self, linear: Floats) -> Floats:
        """Return the heights of linear predictors."""
        if self.origin is not None:
            return linear - self.origin
        return linear if self.mean is None else self.mean(linear)

    def of_band(self, band: Floats) -> Floats:
        """Return the heights of bounds, which are differences already if there is an origin."""
        return self.of(band) if self.origin is None else band

    def of_points(self, moved: Floats, rows: Any) -> Floats | None:
        """Return the responses of rows, had their linear predictors been `moved`.

        An outcome of 0 has no place on a link's scale.
        """
        y, own = self.y[rows], self.own[rows]
        if self.mean is None:
            return self.of(moved + y - own)
        if self.origin is not None:
            return None
        fits = self.mean(own)
        with np.errstate(over="ignore"):
            is_log = np.array_equal(fits, np.exp(own))
        # Scaling keeps a count positive, and evens out the exposures.
        return y * np.exp(moved - own) if is_log else y - fits + self.mean(moved)
