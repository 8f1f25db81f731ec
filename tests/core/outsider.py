"""A threshold model that inherits nothing of the package: the protocol, and no more."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_threshold._core.columns.data import read_data
from sklearn_threshold._core.columns.roles import Roles, find_terms
from sklearn_threshold._core.columns.table import Table
from sklearn_threshold._core.regimes.membership import Regimes
from sklearn_threshold._core.search.candidates import SearchRules
from sklearn_threshold.estimators._shared.fitted import (
    ColumnInfo,
    FittedModel,
    ModelInfo,
    Statistic,
)
from sklearn_threshold.estimators._shared.protocol import Specification, fit_model
from sklearn_threshold.estimators._shared.setup import Setup, coefficient_table


class Outsider(BaseEstimator):
    """Least squares on X's second column, with a jump in its first."""

    def __init__(self, trim="auto"):
        self.trim = trim

    def fit(self, X, y, sample_weight=None):
        fit_model(self, X, y, sample_weight)
        return self

    def _table(self, X, reset=False):
        return Table(validate_data(self, X, skip_check_array=True, reset=reset))

    def _specify(self, X, y, sample_weight):
        data = read_data(self._table(X, reset=True), y, sample_weight)
        roles = Roles(
            [0], find_terms(data.table, {}, regressors=[1], fit_intercept=True)
        )
        setup = Setup(data, data.table.read([1], [0]), roles, SearchRules(1, self.trim))
        return Specification(
            setup,
            problem=Setup.jump_problem,
            store=self._store,
            prediction_errors=lambda fit: fit.solution.residuals,
        )

    def _store(self, fit):
        setup, problem, solution = fit
        table = setup.data.table
        self.names_ = [table.name(p) for p in range(table.n_columns)]
        self.axis_, self.cuts_ = problem.variable.axis, solution.thresholds
        self.table_ = coefficient_table(solution, table.n_columns)
        self.sizes_, self.ssr_ = np.diff(solution.edges), solution.criterion

    def _fitted(self):
        check_is_fitted(self)
        statistics = [Statistic("ssr", "Squares", self.ssr_)]
        return FittedModel(
            columns=ColumnInfo(
                names=self.names_, variable=0, axis=self.axis_, regressors=[1]
            ),
            info=ModelInfo(
                name="Outsider", regime_sizes=self.sizes_, statistics=statistics
            ),
            regimes=Regimes(self.cuts_),
            coef=self.table_[:, :-1],
            intercept=self.table_[:, -1],
            as_table=self._table,
        )
