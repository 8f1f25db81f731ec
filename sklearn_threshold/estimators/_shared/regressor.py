"""What the estimators share whose problem is a sum of squares."""

from functools import partial
from typing import Any

import numpy as np

from ..._core.columns.data import Data, read_data
from ..._core.columns.lazy import refuse_partitions
from ..._core.problem import Problem
from ..._core.squares.base import SquaresProblem
from ..._findings import warn
from ..._types import Floats
from .base import BaseThresholdEstimator
from .columns import ColumnRegressor, scorable
from .fitted import Statistic
from .partitions import Frames, r_squared
from .setup import Fit, Setup
from .streaming import are_frames


def _warn_if_binary(y: Floats) -> None:
    if {*y[:50].tolist()} <= {0, 1} and np.isin(y, (0, 1)).all() and np.ptp(y):
        warn(
            "binary_response",
            "y holds only 0 and 1, so this is a linear probability model, whose threshold may "
            "just follow the curve of the odds. ThresholdClassifier fits a logistic one.",
        )


class BaseThresholdRegressor(ColumnRegressor, BaseThresholdEstimator):
    """A threshold estimator with a numeric response and residuals."""

    _r_squared: float | None = None  # stored fits may lack these
    _within_r_squared: float | None = None
    _has_logistic_twin = False

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, problem, solution = fit
        assert isinstance(problem, SquaresProblem)
        regimes = solution.regimes
        errors = problem.prediction_errors(solution)
        ssr = [problem.weighted_ssr(errors, rows) for rows in regimes]
        weights = [problem.sample.total_weight(r.start, r.stop) for r in regimes]
        self.sigma_ = np.sqrt(np.divide(ssr, weights))
        self.ssr_ = sum(ssr)
        is_noisy = self.ssr_ > problem.resolution
        if self._has_logistic_twin and is_noisy and not setup.factors:
            _warn_if_binary(setup.data.y)
        total = setup.total_squares(problem)
        self._r_squared = 1 - self.ssr_ / total if total else None
        within = setup.within_squares(problem)
        self._within_r_squared = 1 - self.ssr_ / within if within else None

    def _prediction_errors(self, fit: Fit) -> Floats | None:
        assert isinstance(fit.problem, SquaresProblem)
        return (
            None if self._is_streamed else fit.problem.prediction_errors(fit.solution)
        )

    def _shaped(self, setup: Setup, position: int, shape: str) -> Problem | None:
        if shape == "jump":
            return setup.jump_problem(position)
        return setup.kink_problem(position, shape)

    def _statistics(self) -> list[Statistic]:
        statistics = [Statistic("ssr", "Sum of squared residuals", float(self.ssr_))]
        if (within := self._within_r_squared) is not None:
            statistics.insert(0, Statistic("r2_within", "Within R-squared", within))
        if self._r_squared is not None:
            statistics.insert(0, Statistic("r2", "R-squared", self._r_squared))
        sigmas = enumerate(self.sigma_)
        return statistics + [
            Statistic("sigma", "residual s.d.", s, r) for r, s in sigmas
        ]

    def _scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Floats]:
        predictions = self.predict(X)
        read = partial(read_data, y=y, sample_weight=sample_weight, allows_none=True)
        data, kept = scorable(self, X, predictions, read)
        return data, predictions[kept]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        data = X, y, sample_weight
        if self._is_streamed and are_frames(*data):
            return r_squared(self._scored, Frames(*data))
        refuse_partitions("This model's score", *data)
        return super().score(*data)

    score.__doc__ = ColumnRegressor.score.__doc__
