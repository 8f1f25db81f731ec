"""Any scikit-learn regressor on each side of a threshold."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from sklearn.base import MetaEstimatorMixin
from sklearn.utils.validation import check_is_fitted

from .._core.columns.block import Block
from .._core.columns.data import Data, read_data
from .._core.columns.lazy import refuse_partitions
from .._core.columns.roles import find_threshold_columns
from .._core.columns.table import Table
from .._core.runtime.parallel import check_jobs, map_chunks
from .._core.search.candidates import (
    Candidates,
    CriterionCurve,
    SearchRules,
    check_rules,
)
from .._core.search.masses import stops_beside_masses
from .._core.search.penalty import with_noise
from .._core.search.sample import Sample
from .._findings import fitting, warn
from .._stored import stored
from .._types import Columns, Floats, Ints
from ._shared.columns import ColumnRegressor, in_chunks, on_complete_rows
from ._shared.docs import with_shared_docs
from ._shared.spurious import refuse_response, refuse_totals
from ._split_fits import SideFitter, check_regressor, predictions, take_rows

_TIE = 1e-12  # sums of squares within this share of each other count as equal


@stored("SplitRegressor")
@with_shared_docs
class SplitRegressor(MetaEstimatorMixin, ColumnRegressor):
    """Fit a regressor on each side of the threshold that leaves the least squared error.

    Each candidate costs two fits, so set `max_candidates` on large data. The error is
    that on the training rows, so the regressor must not be able to interpolate them.
    There is no confidence set or test for this estimator.

    Parameters
    ----------
    estimator : scikit-learn regressor
        Cloned for each regime. If it is random, set its `random_state`.
    threshold_variable : str, int, list or callable, default=None
        The column whose value decides the regime, by name, position or formula, or several
        to choose the best from. None stands for every column.
    regressors : list, str or callable, default=None
        The columns or the formula that `estimator` gets, as an array of numbers in which
        a category is dummies. None passes X on as it is, with its names and its text;
        ``missing="drop"`` then drops a row that lacks a value in any column.
    %(search)s
    n_jobs : int, default=None
        Workers for the candidates, as in joblib.
    %(missing)s

    Attributes
    ----------
    estimators_ : list of regressors
        The fit of each regime, from the lowest up.
    thresholds_ : ndarray of shape (n_thresholds,)
        The threshold; a date if the column holds dates. A row equal to it belongs
        to the regime below.
    n_thresholds_ : int
        1, or 0 if the data leave no room for a split.
    threshold_variable_ : str or int
        The chosen column's name, or its position if X has no names.
    regime_sizes_ : ndarray of shape (n_regimes,)
        The number of rows of positive weight in each regime.
    candidates_ : ndarray of shape (n_candidates,)
        The values that the search tried.
    criterion_ : ndarray of shape (n_candidates,)
        The weighted sum of squared residuals at each candidate.
    %(squares)s
    %(seen)s

    References
    ----------
    Yu, P. (2012). Likelihood estimation and inference in threshold regression.
    Journal of Econometrics 167, 274-294.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_threshold import SplitRegressor
    >>> from sklearn_threshold.datasets import load_growth
    >>> model = SplitRegressor(
    ...     LinearRegression(), threshold_variable=4, regressors=[0, 1, 2, 3], trim=7
    ... )
    >>> float(model.fit(*load_growth(return_X_y=True)).threshold_)
    863.0
    """

    def __init__(
        self,
        estimator: Any,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        n_jobs: int | None = None,
        missing: str = "raise",
    ) -> None:
        self.estimator = estimator
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.n_jobs = n_jobs
        self.missing = missing

    def _specify(self, *data: Any) -> NoReturn:
        raise TypeError(
            "SplitRegressor has no confidence sets or tests, since they depend on the form of "
            "the regression. Use ThresholdRegressor, with curves as a formula such as "
            "regressors='~ x + I(x**2)', or compare fits by cross-validation."
        )

    _fitted = _specify

    def _inputs(
        self, table: Table, columns: list[int] | None, threshold_columns: list[int]
    ) -> tuple[Block, Any]:
        """Return the checked columns, and what `estimator` gets."""
        block = table.read(columns or [], threshold_columns)
        if columns is not None:
            return block, block.columns(columns)
        for position in range(table.n_raw):
            if table.is_category(position) and self._drops_rows:
                table.labels(position)
            elif self._drops_rows:
                table.read([], [position])
            elif table.names:
                table.column(position)  # refuses a frame that lacks it
        return block, take_rows(table.native, table.rows)

    def _read_training(
        self, table: Table, y: Any, sample_weight: Any
    ) -> tuple[Data, list[int] | None, list[int], Block, Any]:
        data, columns = read_data(table, y, sample_weight), None
        if self.regressors is not None:
            columns = data.table.find_numbers("regressors", self.regressors)
            if not columns:
                raise ValueError(
                    f"regressors={self.regressors!r} leaves estimator no column. Name at "
                    "least one, or use ThresholdRegressor for a change in the mean."
                )
        positions = find_threshold_columns(data.table, self.threshold_variable, {})
        return data, columns, positions, *self._inputs(data.table, columns, positions)

    def _curve(
        self, fitter: SideFitter, q: Floats, rules: SearchRules, n_regime_params: int
    ) -> tuple[CriterionCurve, Floats]:
        """Return the SSR at each split, and that with the penalty of a small regime."""
        sample = Sample.sort(q, fitter.weights)
        rows = q[:, None] if self._columns is None else fitter.X
        own = np.ones(rows.shape[1], dtype=bool)
        barred = stops_beside_masses(sample, rows[sample.order], own, own, True)
        allowed = Candidates(sample, rules, [n_regime_params] * 2, barred=barred)
        splits = allowed.splits.take(
            allowed.window(0, len(q), n_regime_params, n_regime_params)
        )
        ssr = map_chunks(replace(fitter, q=q), splits.values, self.n_jobs, "candidate")
        spare = max(len(q) - 2 * n_regime_params, 1)
        variance = ssr.min() / spare if len(ssr) else 0.0
        if not (variance and allowed.full_rows):
            return CriterionCurve(splits, ssr), ssr

        def noise(place: int, side: int) -> float:
            own = np.flatnonzero((q > splits.values[place]) == side)
            return fitter.fit(own)[1] / (len(own) - n_regime_params) / variance

        sides = [
            allowed.penalty(0, splits.stops),
            allowed.penalty(splits.stops, len(q)),
        ]
        penalty = with_noise(sides, ssr / variance, noise)
        return CriterionCurve(splits, ssr), ssr + variance * penalty

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SplitRegressor":
        """Estimate the threshold, and fit a clone of `estimator` on each side.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Every variable of the model.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            Precision weights, which `estimator` or a Pipeline's last step gets too.
            Rows of weight zero are dropped.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        refuse_partitions(type(self).__name__, X, y, sample_weight)
        check_regressor(self.estimator)
        check_jobs(self.n_jobs)
        with fitting(self):
            self._fit(Table(X), y, sample_weight)
        return self

    def _fit(self, table: Table, y: Any, sample_weight: Any) -> None:
        self._remember_features(table)
        read, dropped = on_complete_rows(
            table, lambda t: self._read_training(t, y, sample_weight), self._drops_rows
        )
        data, self._columns, threshold_columns, block, inputs = read
        # The estimator then gets every column.
        is_whole = self._columns is None and table.names
        refuse_response(data.table, range(table.n_raw) if is_whole else block.places)
        refuse_totals(data, block)
        rules = check_rules(
            [block.axes[position] for position in threshold_columns],
            n_thresholds=1,
            by_bic=False,
            trim=self.trim,
            candidates=self.candidates,
            max_candidates=self.max_candidates,
            search_range=self.search_range,
        )
        q = block.column(threshold_columns[0])
        fitter = SideFitter.of(self.estimator, inputs, data.y, data.weights, q)
        # As for a linear regression: with no more rows, any split would fit exactly.
        n_regime_params = inputs.shape[1] + 1
        curves = [
            self._curve(fitter, block.column(p), rules, n_regime_params)
            for p in threshold_columns
        ]
        least = np.array([totals.min(initial=np.inf) for _, totals in curves])
        tie = least.min() * (1 + _TIE)
        best = int((least <= tie).argmax())
        self._position, (curve, totals) = threshold_columns[best], curves[best]
        self._axis = block.axes[self._position]
        self._cuts = curve.splits.values[totals <= tie][:1].copy()
        self._derived = list(data.table.derived)
        self._sloped = sorted(data.table.sloped)
        self.n_dropped_ = len(dropped)
        self.threshold_variable_ = data.table.key(self._position)
        self.thresholds_ = self._axis.decode(self._cuts.copy())
        self.n_thresholds_ = len(self._cuts)
        self.candidates_ = self._axis.decode(curve.splits.values.copy())
        self.criterion_ = curve.criterion
        self._fit_regimes(fitter, self._cuts.searchsorted(block.column(self._position)))
        self._warn_if_undecided(data, n_regime_params)

    def _fit_regimes(self, fitter: SideFitter, regimes: Ints) -> None:
        fits = [
            fitter.fit(np.flatnonzero(regimes == regime))
            for regime in range(self.n_thresholds_ + 1)
        ]
        ssr = np.array([each for _, each in fits])
        self.estimators_ = [model for model, _ in fits]
        self.regime_sizes_ = np.bincount(regimes)
        self.sigma_ = np.sqrt(ssr / np.bincount(regimes, fitter.weights))
        self.ssr_ = float(ssr.sum())

    def _warn_if_undecided(self, data: Data, n_regime_params: int) -> None:
        if not self.n_thresholds_:
            warn(
                "no_split",
                f"There is no admissible split of {len(data.y)} sample(s): each regime needs "
                f"trim={self.trim!r} and more than {n_regime_params} row(s). Lower trim, use fewer "
                "regressors, widen candidates or search_range, or choose another "
                "threshold_variable. The fit is one estimator on all rows.",
            )
            return
        squares = (data.y - np.average(data.y, weights=data.weights)) ** 2
        total = squares.sum() if data.weights is None else squares @ data.weights
        if len(self.criterion_) > 1 and self.criterion_.max() <= _TIE * total:
            warn(
                "exact_fit",
                f"estimator={self.estimator!r} fits the training rows exactly at every "
                "candidate, so the threshold is arbitrary. Restrain it, as by a tree's "
                "max_depth or min_samples_leaf.",
            )

    @property
    def threshold_(self) -> Any:
        """The threshold; an AttributeError if the data left no room for one."""
        check_is_fitted(self)
        if not self.n_thresholds_:
            raise AttributeError(
                "threshold_ needs a threshold, and this fit has none. Use thresholds_."
            )
        return self.thresholds_[0]

    def _regimes(self, table: Table, block: Block) -> Ints:
        position = self._position
        self._axis.check_matches(block.axes[position], table.label(position))
        q = block.aligned(position, self._axis, self._cuts).column(position)
        return self._cuts.searchsorted(q)

    def _predict(self, table: Table) -> Floats:
        block, inputs = self._inputs(table, self._columns, [self._position])
        regimes = self._regimes(table, block)
        predicted = np.empty(len(regimes))
        for regime, model in enumerate(self.estimators_):
            if len(rows := np.flatnonzero(regimes == regime)):
                predicted[rows] = predictions(model, take_rows(inputs, rows))
        return predicted

    def predict(self, X: Any) -> Floats:
        """Predict with the estimator of each row's regime.

        %(takes_X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        refuse_partitions(type(self).__name__, X)
        return in_chunks(self._table(X), self._predict, self._drops_rows)

    def predict_regime(self, X: Any) -> Ints:
        """Return each row's regime, which indexes `estimators_`.

        %(takes_q)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The regimes. A row equal to the threshold lies in regime 0.
        """
        refuse_partitions(type(self).__name__, X)
        table = self._table(X)
        return self._regimes(table, table.read([], [self._position]))
