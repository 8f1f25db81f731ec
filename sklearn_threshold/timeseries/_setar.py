"""The self-exciting threshold autoregression."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._calibration import PERIODS_PER_PARAMETER
from .._checks import check_between, check_choice, check_generator, check_integer
from .._core.columns.block import check_values
from .._core.columns.convert import as_series, to_floats
from .._core.search.count import bic
from .._findings import fitting, keep, muted, warn
from .._stored import stored
from .._types import Floats, Seed
from ..estimators._shared.protocol import fit_model
from ..estimators._shared.regressor import BaseThresholdRegressor
from ..estimators._shared.setup import Fit
from ._calendar import Calendar
from ._forecast import Forecast
from ._gaps import with_gaps
from ._lags import MAX_LAG, check_lags
from ._posterior import draw_parameters
from ._template import dynamics_of, from_template

MAX_SIMULATED = 100_000_000


def _read_series(y: Any, needed: int, allows_gaps: bool, lags: str) -> Floats:
    column = as_series(y)
    if len(column.shape) != 1:
        raise ValueError(f"y must be one series; its shape is {column.shape}.")
    values, axis = to_floats(column, "y")
    if axis.dates:
        raise ValueError(
            "y holds dates. Pass the values, with the dates as their index."
        )
    missing = np.flatnonzero(np.isnan(values))
    if len(missing) and not allows_gaps:
        raise ValueError(
            f"y has gaps: {len(missing)} missing (NaN) value(s), the first at position "
            f"{missing[0]}. Fill them, use a stretch without any, or set missing='drop'."
        )
    if len(values) < needed:
        raise ValueError(
            f"y is too short for its lags: it has {len(values)} value(s) and needs at "
            f"least {needed}. Use fewer {lags} or a shorter delay."
        )
    check_values("y", np.delete(values, missing)[:, None], {0: ""})
    return values


def _bic(fit: Fit) -> float:
    return bic(fit.problem, fit.solution.optimum) + fit.solution.penalty


@stored("SETAR")
class SETAR(BaseEstimator):
    """An autoregression whose regime depends on an earlier value of the series.

    It is a forecaster, not a regressor. `lagged` takes it to `threshold_test` and
    `ConfidenceSet`, and takes any estimator of this package to a series.

    Parameters
    ----------
    lags : int, list of int or "bic", default=1
        The lags that are regressors; an int p stands for 1 to p. "bic" chooses p, on the
        times that have `max_lags` lags, and then fits it on all. Its `estimator` can have no
        `common` or `omit`.
    delay : int, default=None
        The lag that decides the regime. None takes the best of `lags`.
    n_thresholds : int or "bic", default=1
        The number of thresholds, or "bic" to choose up to five.
    trim : "auto", float or int, default="auto"
        The smallest regime, as in `ThresholdRegressor`.
    missing : {"raise", "drop"}, default="raise"
        "drop" leaves out the times that lack their value or one of its lags. A time that
        a pandas index skips is missing too, and no lag reaches across a gap.
    estimator : regressor, default=None
        A template from this package, with no `threshold_variable` or `regressors`: for a
        known threshold, no intercept, a kink or a smooth transition. None is least squares.
        `n_thresholds` and `trim` may be set here or there.
    max_lags : int, default=8
        The most lags that "bic" may choose.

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
    findings_ : tuple of Finding
        A `code` and a `message` for each of the package's warnings in `fit`.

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
    ) -> None:
        self.lags = lags
        self.delay = delay
        self.n_thresholds = n_thresholds
        self.trim = trim
        self.missing = missing
        self.estimator = estimator
        self.max_lags = max_lags

    def _read(self, y: Any, needed: int, lags: str = "lags") -> tuple[Any, Floats]:
        """Return the series, with a row for every time, and its values."""
        check_choice("missing", self.missing, ("raise", "drop"))
        allows_gaps = "drop" in (self.missing, getattr(self.estimator, "missing", None))
        y = with_gaps(y) if allows_gaps else y
        return y, _read_series(y, needed, allows_gaps, lags)

    @property
    def _chooses_lags(self) -> bool:
        if isinstance(self.lags, str) and self.lags != "bic":
            raise ValueError(
                f"lags must be an integer, a list of lags or 'bic'; got {self.lags!r}."
            )
        return isinstance(self.lags, str)

    def _columns(self, lags: list[int]) -> list[int]:
        """Return the lags that are columns: the regressors, and the delay."""
        if self.delay is None:
            return lags
        return sorted(
            {*lags, check_integer("delay", self.delay, 1, MAX_LAG, also=", or None")}
        )

    def _model(self, lags: list[int], columns: list[int]) -> BaseThresholdRegressor:
        """Return the regression on some of the `columns`."""
        shared = {
            name: getattr(self, name) for name in ("n_thresholds", "trim", "missing")
        }
        model = from_template(self.estimator, shared)
        places = list(map(columns.index, lags))
        if self.delay is not None:
            return model.set_params(
                regressors=places, threshold_variable=columns.index(self.delay)
            )
        for name in ("candidates", "search_range", "width") if len(lags) > 1 else ():
            if getattr(model, name, None) is not None:
                raise ValueError(
                    f"estimator's {name} is for one lag, but delay is None. Set delay to the "
                    "lag that decides the regime."
                )
        return model.set_params(
            regressors=places, threshold_variable=None if lags == columns else places
        )

    def _lags_by_bic(self, y: Any) -> list[int]:
        most = check_integer("max_lags", self.max_lags, 1, 100)
        columns, needed = self._columns(check_lags(most)), 2 * most + 5
        for name in ("common", "omit"):
            if (named := getattr(self.estimator, name, None)) is not None:
                raise ValueError(
                    f"estimator has {name}={named!r}, but with lags='bic' the columns change "
                    "with the order. Set lags to an integer or a list."
                )
        y, values = self._read(y, columns[-1] + needed, "max_lags")
        X, target = self._arrange(y, values, columns)
        # Every order must be judged on the same times.
        is_complete = np.isfinite(np.asarray(X, dtype=np.float64)).all(axis=1)
        target = np.where(is_complete, values[columns[-1] :], np.nan)
        if (n_times := np.count_nonzero(np.isfinite(target))) < needed:
            raise ValueError(
                f"The gaps in y leave {n_times} time(s) with all of max_lags={most} lags, and "
                f"lags='bic' needs at least {needed}. Lower max_lags, or fill the gaps."
            )
        criteria, sizes = [], []
        for order in range(1, most + 1):
            model = self._model(check_lags(order), columns)
            fit = model._specify(X, target, None).best()
            criteria.append(_bic(fit))
            sizes.append(fit.problem.n_parameters(len(fit.solution.thresholds)))
        order = int(np.argmin(criteria)) + 1
        if order > 1 and n_times < PERIODS_PER_PARAMETER * sizes[order - 1]:
            warn(
                "few_periods_for_lags",
                f"BIC chose {order} lags, with {sizes[order - 1]} parameters, on the {n_times} "
                f"times that have all of max_lags={most} lags. On so few it favours too many. "
                "Lower max_lags, or set lags.",
            )
        elif order == most:
            warn(
                "count_at_limit",
                f"BIC chose max_lags={most}, so there may be more. Raise it.",
            )
        return check_lags(order)

    def lagged(self, y: Any) -> tuple[Any, Any]:
        """Arrange a series as a regression. This needs no fit, unless `lags` is "bic".

        Parameters
        ----------
        y : array-like or series of shape (n_times,)
            Consecutive values.

        Returns
        -------
        X : ndarray or data frame of shape (n_rows, n_columns)
            The lags and the delay, ascending. For a series they are named ``lag1`` and
            so on, and keep its dates.
        y : ndarray or series of shape (n_rows,)
            The values that have all those lags. Under ``missing="drop"`` a gap leaves
            NaN in both, so that an estimator which drops those rows knows where it is.
        """
        if self._chooses_lags:
            check_is_fitted(
                self, msg="lags='bic' is chosen by fit. Call that before lagged."
            )
        columns = self._columns(
            self.lags_ if self._chooses_lags else check_lags(self.lags)
        )
        y, values = self._read(y, columns[-1] + 1)
        X, target = self._arrange(y, values, columns)
        Calendar.of(y)  # refuses gaps
        return X, target

    @staticmethod
    def _arrange(y: Any, values: Floats, columns: list[int]) -> tuple[Any, Any]:
        depth = columns[-1]
        if len(columns) * (len(values) - depth) > 5 * MAX_SIMULATED:
            raise ValueError(
                f"{len(columns):,} lags of {len(values):,} values exceed the limit of "
                f"{5 * MAX_SIMULATED:,} cells. Use fewer lags."
            )
        series = as_series(y)
        past = values.astype(to_floats(series, "y")[1].dtype)  # float32 stays so
        lagged = {f"lag{lag}": past[depth - lag : -lag] for lag in columns}
        if isinstance(series, np.ndarray):
            return np.column_stack(list(lagged.values())), values[depth:].copy()
        frame = nw.from_dict(lagged, backend=series.implementation).to_native()
        target = series[depth:].to_native()
        if nw.dependencies.is_pandas_series(y):
            frame, target = frame.set_axis(target.index).copy(), target.copy()
        return frame, target

    def fit(self, y: Any) -> "SETAR":
        """Estimate the delay, the thresholds and the coefficients.

        Parameters
        ----------
        y : array-like or series of shape (n_times,)
            Consecutive values. A pandas index must be evenly spaced, but for gaps under
            ``missing="drop"``.

        Returns
        -------
        self : object
            The fitted model.
        """
        with fitting(self):
            self._fit(y)
        return self

    def _fit(self, y: Any) -> None:
        lags = self._lags_by_bic(y) if self._chooses_lags else check_lags(self.lags)
        columns = self._columns(lags)
        y, values = self._read(y, columns[-1] + len(lags) + 2)
        X, target = self._arrange(y, values, columns)
        calendar = Calendar.of(y)
        estimator = self._model(lags, columns)
        specification, fit = fit_model(estimator, X, target, None)
        setup, problem, _ = fit
        keep(estimator.findings_)
        dynamics = dynamics_of(estimator, fit, columns, self.estimator is None)
        with muted():
            draws = draw_parameters(fit, specification.other_variables(fit), columns)
        self._dynamics = replace(dynamics, draws=draws)
        self.estimator_, self.lags_, self.delay_ = estimator, lags, self._dynamics.delay
        self.thresholds_, self.ssr_ = estimator.thresholds_, estimator.ssr_
        self.bic_ = _bic(fit)
        self.bic_path_ = getattr(estimator, "bic_path_", np.empty(0))
        self._calendar, self._n_times = calendar, len(values)
        self._history = values[-columns[-1] :].copy()
        kept = setup.data.table.rows
        self._residuals = np.full(len(target), np.nan)
        errors = specification.prediction_errors(fit)
        assert errors is not None
        self._residuals[slice(None) if kept is None else kept] = errors[
            problem.sample.ranks
        ]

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
        level: float = 0.95,
        n_paths: int = 1000,
        random_state: Seed = 0,
    ) -> Forecast:
        """Forecast by simulating paths, with noise drawn from the residuals.

        Each path has its own delay, thresholds, variances and coefficients, so the intervals
        allow for their error. The mean is that of the fitted model, or the paths' own
        once it has left the middle 95% of them. Up to the delay the
        regimes are known and it is exact. Beyond it, iterating the equation would be biased.

        Parameters
        ----------
        steps : int
            How far ahead.
        y : array-like or series of shape (n_times,), default=None
            The history to go on from. None takes the series that was fitted.
        level : float, default=0.95
            The level of the intervals.
        n_paths : int, default=1000
            The number of paths; times `steps`, at most 100,000,000.
        random_state : int, Generator or RandomState, default=0
            Seeds the paths.

        Returns
        -------
        Forecast
            With `mean`, `bounds` and `paths`.
        """
        check_is_fitted(self)
        steps = check_integer("steps", steps, 1, MAX_SIMULATED // 100)
        check_integer(
            "n_paths", n_paths, 2, MAX_SIMULATED // steps, also=f" for {steps} steps"
        )
        tail = (1 - check_between("level", level, 0, 1, also=", such as 0.95")) / 2
        history, calendar, n_times = self._history, self._calendar, self._n_times
        if y is not None:
            y, history = self._read(y, len(history))
            calendar, n_times = Calendar.of(y, calendar), len(history)
        rng = check_generator(random_state)
        paths, mean = self._dynamics.run(history, steps, n_paths, rng)
        if self._dynamics.draws is not None:
            del paths  # they may be large
            paths = self._dynamics.run_drawn(history, steps, n_paths, rng)
        n_exact = min(self.delay_, steps) if len(self.thresholds_) else steps
        mean[:n_exact] = self._dynamics.run(history, n_exact, 1, None)[1]
        quantiles = np.quantile(paths, [tail, 1 - tail, 0.025, 0.975], axis=0)
        bounds, (low, high) = quantiles[:2].T, quantiles[2:]
        # Beyond the series' range a fitted regime may explode, where the paths do not.
        has_left = np.logical_or.accumulate((mean < low) | (mean > high))
        has_left[:n_exact] = False
        mean[has_left] = paths.mean(axis=0)[has_left]
        if calendar is not None:
            mean = calendar.label(mean, n_times, "mean")
            bounds = calendar.label(bounds, n_times, ["lower", "upper"])
        return Forecast(mean, bounds, paths, level)

    def score(self, y: Any) -> float:
        """Return the R-squared of the predictions one step ahead, with the parameters as fitted.

        With it, ``cross_val_score`` and ``GridSearchCV`` take a series and a ``TimeSeriesSplit``.

        Parameters
        ----------
        y : array-like or series of shape (n_times,)
            Consecutive values. The first serve only as lags. Under ``missing="drop"``, a time
            that lacks its value or a lag is skipped.

        Returns
        -------
        float
            R-squared.
        """
        check_is_fitted(self)
        columns = self._columns(self.lags_)
        y, values = self._read(y, columns[-1] + 2)
        Calendar.of(y)  # refuses gaps
        X, target = self._arrange(values, values, columns)
        if hasattr(self.estimator_, "feature_names_in_"):
            X = pd.DataFrame(X, columns=self.estimator_.feature_names_in_)
        return self.estimator_.score(X, target)

    def simulate(self, steps: int, *, random_state: Seed = None) -> Floats:
        """Simulate one path of the fitted model, onward from the end of its series.

        Parameters
        ----------
        steps : int
            Its length, at most 1,000,000.
        random_state : int, Generator or RandomState, default=None
            Seeds the path.

        Returns
        -------
        ndarray of shape (steps,)
            The path.
        """
        check_is_fitted(self)
        steps = check_integer("steps", steps, 1, MAX_SIMULATED // 100)
        return self._dynamics.run(
            self._history, steps, 1, check_generator(random_state)
        )[0][0]
