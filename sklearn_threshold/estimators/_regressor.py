"""What the estimators share whose problem is a sum of squares."""

from typing import Any

import numpy as np

from .._core.columns.data import Data, read_data
from .._core.columns.table import Table
from .._core.squares.base import SquaresProblem
from .._types import Floats
from ._base import BaseThresholdEstimator
from ._columns import ColumnRegressor
from ._setup import Fit, FitFigures


class BaseThresholdRegressor(ColumnRegressor, BaseThresholdEstimator):
    """A threshold estimator with a numeric response and residuals."""

    def _read_response(self, table: Table, y: Any, sample_weight: Any) -> Data:
        return read_data(table, y, sample_weight)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        _, problem, solution = fit
        assert isinstance(problem, SquaresProblem)
        regimes = solution.regimes
        errors = problem.prediction_errors(solution)
        ssr = [problem.weighted_ssr(errors, rows) for rows in regimes]
        weights = [problem.sample.total_weight(r.start, r.stop) for r in regimes]
        self.sigma_ = np.sqrt(np.divide(ssr, weights))
        self.ssr_ = sum(ssr)

    def _fit_figures(self) -> FitFigures:
        label = "Sum of squared residuals" + ", weighted" * self._is_weighted
        overall = [(label, f"{self.ssr_:.6g}")]
        if self._effects:
            sizes = (f"{each.name} ({len(each.keys):,})" for each in self._effects)
            overall.append(("Absorbed effects (levels)", ", ".join(sizes)))
        if self._n_singletons:
            overall.append(
                ("Singletons (rows alone in a level)", f"{self._n_singletons:,}")
            )
        return FitFigures(
            overall,
            [[f"residual s.d. {sigma:.4g}"] for sigma in self.sigma_],
        )

    def predict(self, X: Any) -> Floats:
        """Predict with the regression of each row's regime.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The columns seen in `fit`. Those with no role may hold anything.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._linear_predictor(self._read(X))
