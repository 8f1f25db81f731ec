"""The least-squares threshold estimator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import check_choice
from .._core.averaging.squares import average_squares
from .._core.problem import Problem
from .._core.search.candidates import check_count
from .._core.squares.base import SquaresProblem
from .._findings import muted
from .._stored import stored
from .._types import Columns
from ._shared.condensed import condensed_jump
from ._shared.continuity import kink_and_jump
from ._shared.docs import with_shared_docs
from ._shared.effects import fitted_effects
from ._shared.prediction import Average, AveragingEstimator
from ._shared.regressor import BaseThresholdRegressor
from ._shared.setup import Fit, KinkAndJump, Setup, coefficient_table
from ._shared.streaming import StreamedSetup


@stored("ThresholdRegressor")
@with_shared_docs
class ThresholdRegressor(AveragingEstimator, BaseThresholdRegressor):
    """Linear regression whose coefficients change where a variable crosses a value.

    One sweep over the sorted rows gives the exact sum of squared residuals at every
    candidate. The estimate is the first candidate with the least.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    %(number)s
    location : {"left", "middle"}, default="left"
        All values between two neighbouring observations fit alike. Report the lower
        observation, or the middle of the gap.
    %(absorb)s
    %(missing)s
    %(prediction)s
    %(lagged_response)s

    Attributes
    ----------
    %(attributes)s
    %(bic)s
    %(predicted)s

    References
    ----------
    Hansen, B. E. (2000). Sample splitting and threshold estimation.
    Econometrica 68, 575-603.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdRegressor
    >>> from sklearn_threshold.datasets import load_growth
    >>> X, y = load_growth(return_X_y=True)
    >>> model = ThresholdRegressor(threshold_variable=4, regressors=[0, 1, 2, 3], trim=7)
    >>> float(model.fit(X, y).threshold_)
    863.0
    """

    _has_logistic_twin = _streams = True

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
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        location: str = "left",
        absorb: Any = None,
        missing: str = "raise",
        prediction: str = "auto",
        lagged_response: str = "raise",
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
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.location = location
        self.absorb = absorb
        self.missing = missing
        self.prediction = prediction
        self.lagged_response = lagged_response

    def _check_parameters(self) -> tuple[int, bool]:
        check_choice("location", self.location, ("left", "middle"))
        return check_count(self.n_thresholds, self.max_thresholds)

    def _problem(self, setup: Setup, position: int) -> Problem:
        return setup.jump_problem(position, middle=self.location == "middle")

    def _problem_to_fit(self, setup: Setup, position: int) -> Problem:
        if isinstance(setup, StreamedSetup):
            return self._problem(setup, position)
        return condensed_jump(setup, position, self.location == "middle")

    def _averaged(self, fit: Fit, rivals: Iterator[Any]) -> Average:
        setup, problem, solution = fit
        assert isinstance(problem, SquaresProblem)
        rest, steps = average_squares(problem, solution, rivals)
        linear = rest.solve(np.empty(0))
        line = coefficient_table(linear, len(self.coef_names_))[0]
        with muted():
            effects = fitted_effects(Fit(setup, rest, linear)) if setup.factors else []
        used = self._regressors
        return Average.of(used, line[[*used, -1]], steps, effects)

    def _kink_and_jump(self, fit: Fit) -> KinkAndJump:
        return kink_and_jump(fit)
