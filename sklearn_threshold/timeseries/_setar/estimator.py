"""The self-exciting threshold autoregression."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._checks import check_generator
from ..._findings import fitting, keep, muted
from ..._stored import stored
from ..._types import Floats, Seed
from ...estimators._shared.docs import with_shared_docs
from ...estimators._shared.protocol import fit_model
from .._data.series import Series, note_features
from .._forecasting.forecast import Forecast
from .._forecasting.forecaster import Forecaster, check_steps, tail_of
from .._forecasting.unidentified import unidentified_slopes
from .._impulse import ImpulseResponse, Request
from .dynamics import dynamics_of
from .posterior import bic_of, draw_parameters
from .regression import LaggedRegression, check_length
from .responses import check_plain, responses_of


def _refuse_target(target: Any) -> None:
    if target is not None:
        raise TypeError(
            "SETAR takes all its series from its first argument, and no separate target. Leave "
            "that out; in a frame, name the series in response and the regressors in exog."
        )


@stored("SETAR")
@with_shared_docs
class SETAR(Forecaster, LaggedRegression):
    """An autoregression whose regime depends on the series' own past, or on an outside column.

    It is a forecaster, not a regressor. `ConfidenceSet`, the tests, `analyze`, `impulse_response`
    and `compare_forecasts` take it with its data alone. `lagged` takes any estimator of this
    package to a series.

    Parameters
    ----------
    lags : int, list of int or "bic", default=1
        The lags that are regressors; an int p stands for 1 to p. "bic" chooses p, on the
        times that have `max_lags` lags, and then fits it on all. Its `estimator` can have no
        `common` or `omit`.
    delay : int, default=None
        How many periods back q ends. None takes the best of `lags`. Only an outside
        `threshold_variable` may have 0.
    n_thresholds : int or "bic", default=1
        The number of thresholds, or "bic" to choose up to five.
    trim : "auto", float or int, default="auto"
        The smallest regime, as in `ThresholdRegressor`.
    %(gaps)s
    estimator : regressor, default=None
        A template from this package, with no `threshold_variable` or `regressors`: for a
        known threshold, no intercept, a kink or a smooth transition. None is least squares.
        `n_thresholds` and `trim` may be set here or there.
    max_lags : int, default=8
        The most lags that "bic" may choose.
    response : str or int, default=None
        The column to explain, if the data have several. None takes the one with no other role.
    exog : str, int or list, default=None
        Outside regressors, which enter as they are dated. `add_lags` gives them lags.
    threshold_variable : str or int, default=None
        The column that gives q, which decides the regime. None is the response.
    window : int, default=1
        q is the mean of so many values of that column.
    momentum : bool, default=False
        Whether it is the mean of that column's change instead.

    Attributes
    ----------
    lags_ : list of int
        The lags that are regressors.
    estimator_ : regressor
        The regression on the columns of `lagged`, with its `coef_` and `intercept_`.
    delay_ : int
        The delay.
    thresholds_ : ndarray of shape (n_thresholds,)
        The thresholds, ascending.
    ssr_ : float
        The sum of squared residuals.
    bic_ : float
        The fit's BIC, as in `ThresholdRegressor`.
    bic_path_ : ndarray of shape (n_tried,)
        With ``n_thresholds="bic"``, the criterion of 0, 1, 2... thresholds; otherwise empty.
    %(features)s
    %(findings)s

    References
    ----------
    Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under
    the null hypothesis. Econometrica 64, 413-430.

    Examples
    --------
    >>> from sklearn_threshold import SETAR
    >>> from sklearn_threshold.datasets import load_lynx
    >>> model = SETAR(lags=2, delay=1).fit(load_lynx().target)
    >>> float(model.threshold_)
    1388.0
    >>> model.forecast(5).bounds.shape
    (5, 2)
    """

    def __init__(
        self,
        *,
        lags: int | Sequence[int] | str = 1,
        delay: int | None = None,
        n_thresholds: int | str = 1,
        trim: float | str = "auto",
        missing: str = "raise",
        estimator: Any = None,
        max_lags: int = 8,
        response: str | int | None = None,
        exog: Any = None,
        threshold_variable: str | int | None = None,
        window: int = 1,
        momentum: bool = False,
    ) -> None:
        self.lags = lags
        self.delay = delay
        self.n_thresholds = n_thresholds
        self.trim = trim
        self.missing = missing
        self.estimator = estimator
        self.max_lags = max_lags
        self.response = response
        self.exog = exog
        self.threshold_variable = threshold_variable
        self.window = window
        self.momentum = momentum

    def fit(self, y: Any, target: None = None) -> "SETAR":
        """Estimate the delay, the thresholds and the coefficients.

        Parameters
        ----------
        y : array-like or data frame of shape (n_times,) or (n_times, n_series)
            Consecutive values. A pandas index must be evenly spaced, but for gaps under
            ``missing="drop"``.
        target : None
            Present for scikit-learn's sake.

        Returns
        -------
        self : object
            The fitted model.
        """
        _refuse_target(target)
        with fitting(self):
            self._fit(y)
        return self

    def _fit(self, y: Any) -> Series:
        reading, table = self._read_to_fit(y)
        series, columns = reading.series, self._choose(reading)
        estimator = self._model(columns, columns)
        X, target = reading.arranged(columns)
        specification, fit = fit_model(estimator, X, target, None)
        setup, problem, _ = fit
        keep(estimator.findings_)
        dynamics = dynamics_of(fit, columns, self.estimator is None)
        lags = [state.delay for _, state in columns.places]
        with muted():
            draws = draw_parameters(fit, specification.other_variables(fit), lags)
        self._dynamics = replace(dynamics, draws=draws)
        self.estimator_ = estimator
        self.lags_, self.delay_ = [*columns.lags], dynamics.delay
        self.thresholds_, self.ssr_ = estimator.thresholds_, estimator.ssr_
        self.bic_ = bic_of(fit)
        self.bic_path_ = getattr(estimator, "bic_path_", np.empty(0))
        self._calendar, self._n_times = series.calendar, len(series.values)
        self._history = series.values[-columns.depth :].copy()
        self._names = series.names
        note_features(self, table.n_raw, table.names if len(np.shape(y)) > 1 else None)
        kept = setup.data.table.rows
        rows = np.arange(len(target))[slice(None) if kept is None else kept]
        errors = specification.prediction_errors(fit)
        assert errors is not None
        self._residuals = np.full(len(target), np.nan)
        self._residuals[rows] = errors[problem.sample.ranks]
        exog = [
            columns.places[each] for each in columns.regressors[len(columns.lags) :]
        ]
        taps = columns.state(dynamics.delay)[1].taps
        state = np.outer(taps, np.eye(len(series.names))[columns.variable])
        self._unidentified = tuple(
            unidentified_slopes(fit, series, columns.depth + rows, exog, state)
        )
        return series

    def _respond(self, data: Any, request: Request) -> ImpulseResponse:
        check_plain(self.estimator)
        series = self._fit(data)
        is_fitted_time = np.append(
            [False] * len(self._history), ~np.isnan(self._residuals)
        )
        return responses_of(
            self.estimator_, self._dynamics, series, is_fitted_time, request
        )

    @property
    def threshold_(self) -> float:
        """The only threshold; an AttributeError if there is not exactly one."""
        check_is_fitted(self)
        return self.estimator_.threshold_

    @property
    def n_dropped_(self) -> int:
        """The number of times that were left out."""
        check_is_fitted(self)
        return self.estimator_.n_dropped_

    @property
    def residuals_(self) -> Any:
        """The one-step errors; a series with its dates, if the model was fitted on one."""
        check_is_fitted(self)
        if self._calendar is None:
            return self._residuals
        return self._calendar.label(self._residuals, len(self._history), "residual")

    def forecast(
        self,
        steps: int,
        *,
        y: Any = None,
        future: Any = None,
        level: float = 0.95,
        n_paths: int = 1000,
        random_state: Seed = 0,
    ) -> Forecast:
        """Forecast by simulating paths, with noise drawn from the residuals.

        Each path has its own delay, thresholds, variances and coefficients, so the intervals
        allow for their error. The mean is that of the fitted model, or the paths' own
        once it has left the middle 95% of them. Up to the delay, or with an outside q, the
        regimes are known and it is exact. Beyond that, iterating the equation would be biased.

        Parameters
        ----------
        steps : int
            How far ahead.
        y : array-like or data frame of shape (n_times,) or (n_times, n_series), default=None
            The history to go on from. None takes the series that was fitted.
        future : array-like or data frame of shape (steps, n_outside), default=None
            The coming rows of the outside columns, if the steps read any. They count as known.
            An array has `exog` and then q's column, or all the columns that were fitted.
        %(paths)s

        Returns
        -------
        Forecast
            With `mean`, `bounds` and `paths`.
        """
        check_is_fitted(self)
        steps, tail = check_steps(steps, n_paths), tail_of(level)
        history, calendar, n_times = self._history, self._calendar, self._n_times
        if y is not None:
            given = self._reread(y, self._missing, "y")
            check_length(given, len(history))
            history, calendar, n_times = given.values, given.calendar, len(given.values)
        dynamics, rng = self._dynamics, check_generator(random_state)
        first_lags = dynamics.first_lags(len(self._names))
        coming = self._future(future, steps, first_lags, calendar, n_times)
        paths, mean = dynamics.run(history, steps, n_paths, rng, coming)
        self._check_slopes(history, coming, paths.T[:, None])
        if dynamics.draws is not None:
            del paths  # they may be large
            paths = dynamics.run_drawn(history, steps, n_paths, rng, coming)
        n_exact = int(min(dynamics.n_known, steps))
        mean[:n_exact] = dynamics.run(history, n_exact, 1, None, coming)[1]
        quantiles = np.quantile(paths, [tail, 1 - tail, 0.025, 0.975], axis=0)
        bounds, (low, high) = quantiles[:2].T, quantiles[2:]
        # Beyond the series' range a fitted regime may explode, where the paths do not.
        has_left = np.logical_or.accumulate((mean < low) | (mean > high))
        has_left[:n_exact] = False
        mean[has_left] = paths.mean(axis=0)[has_left]
        return self._labelled(Forecast(mean, bounds, paths, level), calendar, n_times)

    def score(self, y: Any, target: None = None) -> float:
        """Return the R-squared of the predictions one step ahead, with the parameters as fitted.

        With it, ``cross_val_score`` and ``GridSearchCV`` take a series and a ``TimeSeriesSplit``.

        Parameters
        ----------
        y : array-like or data frame of shape (n_times,) or (n_times, n_series)
            Consecutive values. The first serve only as lags. Under ``missing="drop"``, a time
            that lacks its value or a lag is skipped.
        target : None
            Present for scikit-learn's sake.

        Returns
        -------
        float
            R-squared.
        """
        check_is_fitted(self)
        _refuse_target(target)
        columns, series = self._dynamics.columns, self._reread(y, self._missing, "y")
        check_length(series, columns.depth + 2)
        values = series.values
        X = np.column_stack(columns.of(values)) - columns.slack(values)
        if hasattr(self.estimator_, "feature_names_in_"):
            X = pd.DataFrame(X, columns=self.estimator_.feature_names_in_)
        return self.estimator_.score(X, values[columns.depth :, 0])

    def simulate(
        self, steps: int, *, future: Any = None, random_state: Seed = None
    ) -> Floats:
        """Simulate one path of the fitted model, onward from the end of its series.

        Parameters
        ----------
        steps : int
            Its length, at most 1,000,000.
        future : array-like or data frame of shape (steps, n_outside), default=None
            The coming rows of the outside columns, as in `forecast`.
        random_state : int, Generator or RandomState, default=None
            Seeds the path.

        Returns
        -------
        ndarray of shape (steps,)
            The path.
        """
        check_is_fitted(self)
        steps = check_steps(steps, 2)
        dynamics, rng = self._dynamics, check_generator(random_state)
        first_lags = dynamics.first_lags(len(self._names))
        coming = self._future(future, steps, first_lags, self._calendar, self._n_times)
        [path], _ = dynamics.run(self._history, steps, 1, rng, coming)
        self._check_slopes(self._history, coming, path[:, None, None])
        return path
