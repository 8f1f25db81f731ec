"""What every estimator does: read the data, solve a problem, store and predict."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._checks import check_choice
from ..._core.columns.clock import Clock
from ..._core.columns.data import Data, read_data
from ..._core.columns.dummies import find_dummy_sets
from ..._core.columns.factors import FittedEffect, find_factors
from ..._core.columns.lazy import is_lazy, is_partitioned, refuse_partitions
from ..._core.columns.names import is_unsplit
from ..._core.columns.roles import Roles, find_terms, find_threshold_columns, unassigned
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.regimes.membership import Regimes
from ..._core.runtime.progress import tracking
from ..._core.search.candidates import check_rules
from ..._core.search.count import bic
from ..._findings import Finding
from ..._types import Floats, Ints
from .columns import ColumnReader, on_complete_rows, read_with_stand_in
from .docs import with_shared_docs
from .effects import count_singletons, fitted_effects, with_effects
from .fitted import ColumnInfo, FittedModel, ModelInfo, Statistic
from .nickell import refuse_lagged_response
from .partitions import Frames, predict_lazily
from .protocol import Specification, fit_model
from .setup import Fit, KinkAndJump, Setup, coefficient_table
from .spurious import refuse_response, refuse_totals
from .streaming import StreamedSetup, obstacle

Self = TypeVar("Self", bound="BaseThresholdEstimator")


@with_shared_docs
class BaseThresholdEstimator(ColumnReader, metaclass=ABCMeta):
    """A `ThresholdModel` with the usual parameters, and every check of X.

    A subclass stores its parameters and gives the two abstract methods. It may extend
    `_store` with attributes of its own, and `_model_info` and `_fitted` with what they mean.
    """

    findings_: tuple[Finding, ...]

    # The parameters that every subclass has, or else holds as constants.
    threshold_variable: Any
    regressors: Any
    common: Any
    omit: Any
    fit_intercept: bool
    common_intercept: bool
    trim: float | str
    candidates: Any
    max_candidates: int | None
    search_range: Any
    # Defaults for the estimators, and the stored fits, that absorb nothing.
    absorb: Any = None
    lagged_response = "allow"
    _effects: Sequence[FittedEffect] = ()
    _n_singletons = 0

    _streams = False  # whether it can read a Dask frame
    _is_streamed = False  # whether it did

    _takes_several = True  # thresholds

    _has_stand_in = False  # whether the fit's threshold variable only ordered the rows

    # The runs of dummies in X, which tables fold into a row.
    _dummy_sets: Sequence[list[int]] = ()

    # Of the last fit. The first release's objects do not say.
    _is_weighted: bool | None = None
    _has_unequal_weights = False

    @abstractmethod
    def _problem(self, setup: Setup, position: int) -> Problem:
        """Build the problem for the threshold variable at `position`."""

    @abstractmethod
    def _statistics(self) -> list[Statistic]:
        """Return the figures by which tables judge the fit."""

    def _read_response(self, table: Table, y: Any, sample_weight: Any) -> Data:
        """Check the response and the weights."""
        return read_data(table, y, sample_weight)

    def _check_parameters(self) -> tuple[int, bool]:
        """Check the subclass's own parameters.

        Return the number of thresholds, and whether it is only BIC's upper limit.
        """
        return 1, False

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        """Return, by parameter, the columns whose role makes them no regressors."""
        return {}

    def _factors(self, table: Table) -> list[tuple[int, ...]]:
        """Return the columns of each absorbed effect."""
        return find_factors(table, self.absorb)

    def _has_regime_scales(self) -> bool:
        """Tell whether the errors' scale alone can mark a threshold."""
        return False

    def _special(self, table: Table) -> dict[str, list[int]]:
        """Return the exclusive columns, and those of absorbed effects."""
        special = self._exclusive(table)
        if factors := find_factors(table, self.absorb):
            special = {"absorb": [p for each in factors for p in each]} | special
        return special

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        special = self._special(table)
        exclusive = {p: name for name, columns in special.items() for p in columns}
        terms = find_terms(
            table,
            exclusive,
            regressors=self.regressors,
            common=self.common,
            omit=self.omit,
            fit_intercept=self.fit_intercept,
            common_intercept=self.common_intercept,
            n_regimes=max(n_regimes, 2),
            needs_change=n_regimes > 1 and not self._has_regime_scales(),
        )
        if self._needs_no_variable:
            # A problem still orders its rows by one. A regressor costs no rows.
            regressors = Roles([], terms).regressors
            return Roles(
                (regressors or unassigned(table, exclusive) or [0])[:1], terms, special
            )
        threshold_columns = find_threshold_columns(
            table, self.threshold_variable, exclusive
        )
        return Roles(threshold_columns, terms, special)

    @property
    def _needs_no_variable(self) -> bool:
        """Whether the model is linear, and has no use for a threshold variable."""
        return self.threshold_variable is None and not self._check_parameters()[0]

    def _numeric_columns(self, roles: Roles) -> list[int]:
        """Return the columns that `fit` reads as numbers."""
        return roles.regressors

    def _setup(self, X: Any, y: Any, sample_weight: Any) -> Setup:
        n_regimes = self._check_parameters()[0] + 1
        data, name = (X, y, sample_weight), type(self).__name__
        if any(map(is_lazy, data)):
            parameters = self.get_params()
            if reason := obstacle(parameters, *data) if self._streams else name:
                refuse_partitions(reason, *data)
            roles = partial(self._roles, n_regimes=n_regimes)
            return StreamedSetup.of(
                Frames(*data), parameters, roles, self._setup, self._numeric_columns
            )
        drops_rows, table = self._drops_rows, Table(X)
        self._remember_features(table)
        if is_unsplit(table.names or []):  # that spoils y too, but the names show why
            table.copy().find("threshold_variable", self.threshold_variable)
        if not drops_rows:
            return self._read_setup(table, y, sample_weight)
        setup, dropped = on_complete_rows(
            table, lambda rows: self._read_setup(rows, y, sample_weight)
        )
        return replace(setup, data=replace(setup.data, dropped=dropped))

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        n_thresholds, by_bic = self._check_parameters()
        data = self._read_response(table, y, sample_weight)
        table = data.table
        roles = self._roles(table, n_thresholds + 1)
        used = self._numeric_columns(roles)
        if self._needs_no_variable:
            block = read_with_stand_in(table, used, roles.threshold_columns)
        else:
            block = table.read(used, roles.threshold_columns)
            used = used + roles.threshold_columns
        refuse_response(table, used)
        refuse_totals(data, block)
        rules = check_rules(
            [block.axes[position] for position in roles.threshold_columns],
            n_thresholds=n_thresholds,
            by_bic=by_bic,
            trim=self.trim,
            candidates=self.candidates,
            max_candidates=self.max_candidates,
            search_range=self.search_range,
        )
        if by_bic:
            rules = replace(rules, clock=Clock(data, block))
        setup, factors = Setup(data, block, roles, rules), self._factors(table)
        return self._with_effects(setup, factors) if factors else setup

    def _with_effects(self, setup: Setup, columns: list[tuple[int, ...]]) -> Setup:
        """Read the absorbed effects, which have these columns."""
        return with_effects(setup, columns)

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        """Yield the problems on which `threshold_test` works."""
        return (self._problem(setup, each) for each in setup.roles.threshold_columns)

    def _test_caveat(self) -> str:
        """Say how those problems' loss differs from the estimator's own, if it does."""
        return ""

    def _kink_and_jump(self, fit: Fit) -> KinkAndJump | None:
        """Return the models that `continuity_test` compares, if it suits this estimator."""
        return None

    def _prediction_errors(self, fit: Fit) -> Floats | None:
        """Return y less its prediction, in sorted order, if y is the fit plus noise."""
        return None

    def _shaped(self, setup: Setup, position: int, shape: str) -> Problem | None:
        """Return the problem of a "jump" or "segmented" line under the same loss, if any."""
        return None

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        check_choice("lagged_response", self.lagged_response, ("raise", "allow"))
        specification = Specification(
            self._setup(X, y, sample_weight),
            self._problem,
            self._store,
            self._problems_to_test,
            self._test_caveat(),
            self._takes_several,
            self._kink_and_jump,
            self._prediction_errors,
            self._shaped,
        )
        if self.lagged_response == "raise":
            refuse_lagged_response(specification)
        return specification

    def _store(self, fit: Fit) -> None:
        setup, problem, solution = fit
        variable, table = problem.variable, setup.data.table
        weights = setup.data.weights
        self._remember_columns(setup.data, list(setup.block.places))
        self.n_dropped_ = setup.n_dropped(problem)
        self._is_streamed = isinstance(setup, StreamedSetup)
        self._is_weighted = weights is not None
        self._has_unequal_weights = weights is not None and bool(
            np.ptp(weights) or len(weights) + self.n_dropped_ < table.n_rows
        )
        self._axis = variable.axis
        self._position = variable.position
        self._has_stand_in = self._needs_no_variable
        self._regressors = [
            term.column for term in solution.layout.terms if term.column >= 0
        ]
        raw = [p for p in self._regressors if p < table.n_raw]
        self._dummy_sets = find_dummy_sets(setup.block, raw)
        self._cuts = solution.thresholds
        self.thresholds_ = variable.axis.decode(solution.thresholds.copy())
        self.n_thresholds_ = len(solution.thresholds)
        self.threshold_variable_ = table.key(variable.position)
        coefficients = coefficient_table(solution, table.n_columns)
        self.coef_ = coefficients[:, :-1].copy()
        self.intercept_ = coefficients[:, -1].copy()
        self.regime_sizes_ = np.array(
            [problem.sample.count(r.start, r.stop) for r in solution.regimes]
        )
        curve = solution.curve
        values = curve.splits.values.copy() if curve else np.empty(0)
        self.candidates_ = variable.axis.decode(values)
        self.criterion_ = curve.criterion if curve else np.empty(0)
        self._effects = fitted_effects(fit) if setup.factors else []
        self._n_singletons = count_singletons(setup) if setup.factors else 0
        if hasattr(self, "max_thresholds"):
            self.bic_ = bic(problem, solution.optimum)
            path = solution.bic_path or [self.bic_] * setup.rules.by_bic
            self.bic_path_ = np.array(path, dtype=np.float64)

    def _search(self, specification: Specification) -> Fit:
        """Fit and store, for a user's `fit`. A fit for inference does not pass through here."""
        return specification.fit()

    def fit(self: Self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the thresholds and the coefficients.

        %(takes_data)s
        """
        with tracking("auto"):
            fit_model(self, X, y, sample_weight, self._search)
        return self

    @property
    def threshold_(self) -> Any:
        """The only threshold; an AttributeError if there is not exactly one."""
        check_is_fitted(self)
        if self.n_thresholds_ != 1:
            raise AttributeError(
                f"threshold_ needs exactly one threshold, and this fit has "
                f"{self.n_thresholds_}. Use thresholds_."
            )
        return self.thresholds_[0]

    def _column_info(self) -> ColumnInfo:
        return ColumnInfo(
            names=list(self.coef_names_),
            variable=self._position,
            axis=self._axis,
            regressors=self._regressors,
            derived=self._derived,
            dummy_sets=self._dummy_sets,
            has_stand_in=self._has_stand_in,
            drops_rows=self._drops_rows,
        )

    def _model_info(self) -> ModelInfo:
        return ModelInfo(
            name=type(self).__name__,
            regime_sizes=self.regime_sizes_,
            statistics=self._statistics(),
            absorbed=self._effects,
            n_dropped=self.n_dropped_,
            n_singletons=self._n_singletons,
            is_weighted=self._is_weighted,
            has_unequal_weights=self._has_unequal_weights,
            is_streamed=self._is_streamed,
        )

    def _fitted(self) -> FittedModel:
        check_is_fitted(self)
        return FittedModel(
            columns=self._column_info(),
            info=self._model_info(),
            regimes=Regimes(self._cuts),
            coef=self.coef_,
            intercept=self.intercept_,
            effects=self._effects,
            as_table=self._table,
            read_response=self._read_response,
        )

    def _predictor(self) -> FittedModel:
        """Return the model by which `predict` goes."""
        return self._fitted()

    def predict(self, X: Any) -> Floats:
        """Predict y: its mean, or in a quantile regression its quantile.

        %(takes_X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        if self._is_streamed and is_partitioned(X, 2):
            return predict_lazily(copy(self).predict, X, np.float64)
        return self._predictor().predict(X)

    def predict_regime(self, X: Any) -> Ints:
        """Return each row's regime, numbered from 0 upward.

        %(takes_q)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The regimes. A row equal to a threshold lies in the regime below it. In a smooth
            transition, it is the regime with the larger share.
        """
        if self._is_streamed and is_partitioned(X, 2):
            return predict_lazily(copy(self).predict_regime, X, np.int64)
        model = self._fitted()
        return model.regimes.of(model.read(X, regressors=False).q)
