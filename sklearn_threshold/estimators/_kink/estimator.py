"""The kink estimator."""

from collections.abc import Sequence
from typing import Any

from ..._core.columns.table import Table
from ..._core.kinks.constrained import Form
from ..._core.kinks.knots import QUADRATIC_PLATEAU, check_shape
from ..._core.problem import Problem
from ..._stored import stored
from ..._types import Columns
from .._shared.continuity import kink_and_jump
from .._shared.docs import with_shared_docs
from .._shared.fitted import Statistic
from .._shared.kink_form import check_flat
from .._shared.regressor import BaseThresholdRegressor
from .._shared.setup import Fit, KinkAndJump, Setup
from .._shared.shaped import ShapedEstimator
from .elsewhere import warn_of_kinks_elsewhere
from .plateau import (
    SHAPE,
    check_origin,
    check_plateau,
    plateau_statistics,
    warn_if_still_curving,
)


@stored("KinkThresholdRegressor")
@with_shared_docs
class KinkThresholdRegressor(BaseThresholdRegressor, ShapedEstimator):
    """Regression whose slope in the threshold variable changes, with no jump.

    The estimate is the exact least-squares kink, between observed values too, and needs
    no starting value. The threshold variable is always a regressor, and all other
    regressors have one coefficient for all regimes. With `candidates` or
    `max_candidates`, only those values are tried.

    All kinks lie in one variable: of several, the one that fits best. For a kink in each,
    use `AdditiveThresholdRegressor`.

    Parameters
    ----------
    %(variables)s
    fit_intercept : bool, default=True
        False holds the first regime's intercept at zero. A plateau takes `through` instead.
    %(search)s
    shape : {"segmented", "flat_below", "flat_above", "quadratic_plateau"}, default="segmented"
        Whether every regime has a slope, or the first or the last has none. A fit with no
        threshold is a line in any case. "quadratic_plateau" is a parabola up to its vertex,
        the one threshold, and level beyond; `coef_` then has a further column, for q squared.
    %(number)s
    %(missing)s
    %(absorb)s
    %(flat)s
    %(through)s
    %(lagged_response)s

    Attributes
    ----------
    %(attributes)s
    %(bic)s

    References
    ----------
    Hansen, B. E. (2017). Regression kink with an unknown threshold. Journal of Business
    and Economic Statistics 35, 228-240.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import KinkThresholdRegressor
    >>> dose = np.arange(20.0)
    >>> model = KinkThresholdRegressor(shape="flat_below")
    >>> float(model.fit(dose[:, None], np.maximum(dose - 7.25, 0)).threshold_.round(6))
    7.25
    """

    _has_logistic_twin = _streams = True
    _has_parabola = False

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        fit_intercept: bool = True,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        shape: str = "segmented",
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        missing: str = "raise",
        absorb: Any = None,
        flat: Sequence[int] | None = None,
        through: tuple[Any, float] | None = None,
        lagged_response: str = "raise",
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.fit_intercept = fit_intercept
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.shape = shape
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.missing = missing
        self.absorb = absorb
        self.flat = flat
        self.through = through
        self.lagged_response = lagged_response

    @property
    def _is_curved(self) -> bool:
        return self.shape == QUADRATIC_PLATEAU

    @property
    def _takes_several(self) -> bool:  # type: ignore[override]
        return not self._is_curved

    def _check_shape(self) -> None:
        check_shape(self.shape, QUADRATIC_PLATEAU)
        if self._is_curved:
            check_plateau(self)

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        setup = super()._read_setup(table, y, sample_weight)
        if self._is_curved:
            check_origin(setup)
        return setup

    def _formed_problem(self, setup: Setup, position: int, form: Form) -> Problem:
        return setup.formed_problem(position, form)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        self._has_parabola = self._is_curved and bool(self.n_thresholds_)
        if self._has_parabola:
            warn_if_still_curving(fit)
        if self.threshold_variable is not None:
            warn_of_kinks_elsewhere(fit)

    def _statistics(self) -> list[Statistic]:
        curve = plateau_statistics(self) if self._has_parabola else ()
        return [*curve, *super()._statistics()]

    def _kink_and_jump(self, fit: Fit) -> KinkAndJump:
        if self._is_curved:
            raise ValueError(
                f"continuity_test compares straight lines that meet with lines that jump; got "
                f"{SHAPE}. Test the model with shape='flat_above'."
            )
        if self.through is not None:
            raise ValueError(
                f"continuity_test has no jump through a point; got through={self.through!r}. "
                "Test the model with through=None."
            )
        return kink_and_jump(fit, check_flat(self).shape)
