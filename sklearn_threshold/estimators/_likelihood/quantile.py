"""Quantile regression with a threshold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import is_number
from ..._core.likelihood.family import Family
from ..._core.likelihood.quantile import Quantile
from ..._stored import stored
from ..._types import Columns, Floats, Ints
from .._shared.columns import ColumnRegressor
from .._shared.docs import with_shared_docs
from .._shared.fitted import Statistic
from .._shared.setup import Setup
from .base import BaseLikelihoodEstimator


@stored("QuantileThresholdRegressor")
@with_shared_docs
class QuantileThresholdRegressor(ColumnRegressor, BaseLikelihoodEstimator):
    """A conditional quantile that jumps or bends where a variable crosses a value.

    The search finds the least check loss at every candidate, exactly.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    %(shape)s
    %(flat)s
    %(through)s
    %(number)s
    %(missing)s
    quantile : float, default=0.5
        The quantile to model, between 0 and 1.

    Attributes
    ----------
    loss_ : float
        The weighted sum of check losses.
    %(fit)s
    %(bic)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import QuantileThresholdRegressor
    >>> rng = np.random.default_rng(0)
    >>> q = rng.uniform(0, 10, (2000, 1))
    >>> y = rng.normal(size=2000) * np.where(q[:, 0] > 6, 4, 1)  # only the spread changes
    >>> round(QuantileThresholdRegressor(regressors=[], quantile=0.9).fit(q, y).threshold_)
    6
    """

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        fit_intercept: bool = True,
        common_intercept: bool = False,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        shape: str = "jump",
        flat: Sequence[int] | None = None,
        through: tuple[Any, float] | None = None,
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        missing: str = "raise",
        quantile: float = 0.5,
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.fit_intercept = fit_intercept
        self.common_intercept = common_intercept
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.shape = shape
        self.flat = flat
        self.through = through
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.missing = missing
        self.quantile = quantile

    @property
    def _model_name(self) -> str:
        return f"Regression of the {self.quantile:g} quantile"

    def _check_parameters(self) -> tuple[int, bool]:
        if not (is_number(self.quantile) and 0 < self.quantile < 1):
            raise ValueError(
                f"quantile must be a number between 0 and 1, such as 0.9; got {self.quantile!r}."
            )
        return super()._check_parameters()

    def _level(self, setup: Setup) -> float:
        return float(np.median(setup.data.y)) if self.fit_intercept else 0.0

    def _family(self, setup: Setup, order: Ints, weights: Floats) -> Family:
        y = setup.data.y[order] - self._level(setup)
        return Quantile(y, weights, float(self.quantile))

    def _store_criterion(self, criterion: float) -> None:
        self.loss_ = criterion

    def _statistics(self) -> list[Statistic]:
        return [Statistic("loss", "Sum of check losses", self.loss_)]
