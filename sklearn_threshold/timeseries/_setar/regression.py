"""From a SETAR's parameters and data to a regression on lagged columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..._calibration import PERIODS_PER_PARAMETER
from ..._checks import check_choice, check_integer
from ..._core.columns.convert import as_series, to_floats
from ..._core.columns.table import Table
from ..._findings import warn
from ...estimators._shared.regressor import BaseThresholdRegressor
from .._data.gaps import with_gaps
from .._data.series import Series, as_table, check_size, find_series, read_series
from .._data.state import State, check_lags
from .columns import Columns
from .posterior import bic_of
from .template import from_template


def check_length(series: Series, needed: int, lags: str = "lags") -> None:
    """Refuse fewer times than are needed."""
    if len(series.values) < needed:
        raise ValueError(
            f"y is too short for its lags: it has {len(series.values)} value(s) and needs at "
            f"least {needed}. Use fewer {lags}, or a shorter delay or window."
        )


class Reading(NamedTuple):
    """The series, the response as its library holds it, and the series' types of float."""

    series: Series
    response: Any
    dtypes: list[Any]

    def between(self, start: int, stop: int) -> "Reading":
        """Return a stretch of the times."""
        series = self.series._replace(
            values=self.series.values[start:stop], calendar=None
        )
        return Reading(series, self.response[start:stop], self.dtypes)

    def arranged(self, columns: Columns) -> tuple[Any, Any]:
        """Return X and y, in the response's library."""
        (values, names, _, _), places = self.series, columns.places
        check_size(len(places), self.series)
        arrays = [
            # float32 stays so, unless it is summed.
            each.astype(self.dtypes[s], copy=False)
            if state.depth == state.delay
            else each
            for each, (s, state) in zip(columns.of(values), places, strict=True)
        ]
        if isinstance(self.response, np.ndarray):
            return np.column_stack(arrays), values[columns.depth :, 0].copy()
        named = dict(zip(columns.names(names), arrays, strict=True))
        frame = nw.from_dict(named, backend=self.response.implementation).to_native()
        target = self.response[columns.depth :].to_native()
        if isinstance(target, pd.Series):
            frame, target = frame.set_axis(target.index).copy(), target.copy()
        return frame, target


class LaggedRegression(BaseEstimator):
    """The part of `SETAR` that needs no fit."""

    lags: int | Sequence[int] | str
    delay: int | None
    n_thresholds: int | str
    trim: float | str
    missing: str
    estimator: Any
    max_lags: int
    response: Any
    exog: Any
    threshold_variable: Any
    window: int
    momentum: bool
    lags_: list[int]

    @property
    def _missing(self) -> str:
        own = check_choice("missing", self.missing, ("raise", "drop"))
        return "drop" if getattr(self.estimator, "missing", None) == "drop" else own

    def _roles(self, table: Table) -> dict[str, list[int]]:
        exog, variable, response = (
            find_series(table, name, getattr(self, name))
            for name in ("exog", "threshold_variable", "response")
        )
        if self.response is None:
            free = [p for p in range(table.n_raw) if p not in exog]
            response = [p for p in free if p not in variable] or free
        if len(response) != 1 or response[0] in exog:
            raise ValueError(
                f"SETAR explains one series, which is not in exog, but response={self.response!r} "
                f"takes {list(map(table.key, response))}. Name one column, or use TVAR."
            )
        if self.threshold_variable is not None:
            table.find_one("threshold_variable", self.threshold_variable)
        return {"response": response, "exog": exog, "state": variable or response}

    def _read(self, y: Any) -> tuple[Reading, Table]:
        y = with_gaps(y) if self._missing == "drop" else y
        table = as_table(y)
        roles = self._roles(table)
        series = read_series(table, roles, self._missing, name="y")
        used = dict.fromkeys(p for each in roles.values() for p in each)
        given = list(map(table.column, used))
        if len(np.shape(y)) == 1:
            given = [as_series(y)]
            series.names[0] = "".join(table.names or []) or "y"
        dtypes = [to_floats(each, "y")[1].dtype for each in given]
        return Reading(series, given[0], dtypes), table

    @property
    def _chooses_lags(self) -> bool:
        if isinstance(self.lags, str) and self.lags != "bic":
            raise ValueError(
                f"lags must be an integer, a list of lags or 'bic'; got {self.lags!r}."
            )
        return isinstance(self.lags, str)

    def _columns(self, series: Series, lags: Any) -> Columns:
        lags, [variable] = tuple(check_lags(lags)), series.roles["state"]
        delay = 1 if self.delay is None else self.delay
        state = State.check(delay, self.window, self.momentum, variable > 0)
        delays = lags if self.delay is None else (state.delay,)
        return Columns(lags, delays, tuple(series.roles["exog"]), variable, *state[1:])

    def _widest(self, series: Series) -> Columns:
        """Return all the columns that a fit may use."""
        if self._chooses_lags:
            return self._columns(
                series, check_integer("max_lags", self.max_lags, 1, 100)
            )
        return self._columns(series, self.lags)

    def _model(self, columns: Columns, among: Columns) -> BaseThresholdRegressor:
        """Return the regression on `columns`, where X has those of `among`."""
        shared = {
            name: getattr(self, name) for name in ("n_thresholds", "trim", "missing")
        }
        model, places = from_template(self.estimator, shared), among.places
        regressors = [places[each] for each in columns.regressors]
        states = [places[columns.state(delay)] for delay in columns.delays]
        if self.delay is not None:
            return model.set_params(regressors=regressors, threshold_variable=states[0])
        for name in ("candidates", "search_range", "width") if len(states) > 1 else ():
            if getattr(model, name, None) is not None:
                raise ValueError(
                    f"estimator's {name} is for one lag, but delay is None. Set delay to the "
                    "lag that decides the regime."
                )
        variable = None if len(states) == len(places) else states
        return model.set_params(regressors=regressors, threshold_variable=variable)

    def _lags_by_bic(self, reading: Reading) -> int:
        series, widest = reading.series, self._widest(reading.series)
        most = widest.lags[-1]
        needed = 2 * len(widest.regressors) + 5
        for name in ("common", "omit"):
            if (named := getattr(self.estimator, name, None)) is not None:
                raise ValueError(
                    f"estimator has {name}={named!r}, but with lags='bic' the columns change "
                    "with the order. Set lags to an integer or a list."
                )
        check_length(series, widest.depth + needed, "max_lags")
        X = reading.arranged(widest)[0]
        # Every order must be judged on the same times.
        is_complete = np.isfinite(np.asarray(X, dtype=np.float64)).all(axis=1)
        target = np.where(is_complete, series.values[widest.depth :, 0], np.nan)
        if (n_times := np.count_nonzero(np.isfinite(target))) < needed:
            raise ValueError(
                f"The gaps in y leave {n_times} time(s) with all of max_lags={most} lags, and "
                f"lags='bic' needs at least {needed}. Lower max_lags, or fill the gaps."
            )
        criteria, sizes = [], []
        for order in range(1, most + 1):
            model = self._model(self._columns(series, order), widest)
            fit = model._specify(X, target, None).best()
            criteria.append(bic_of(fit))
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
        return order

    def _choose(self, reading: Reading) -> Columns:
        """Return the columns to fit."""
        lags = self._lags_by_bic(reading) if self._chooses_lags else self.lags
        columns = self._columns(reading.series, lags)
        check_length(reading.series, columns.depth + len(columns.regressors) + 2)
        return columns

    def _read_to_fit(self, y: Any) -> tuple[Reading, Table]:
        reading, table = self._read(y)
        self._widest(reading.series).refuse_dependence(*reading.series[:2])
        return reading, table

    def _as_regression(self, data: Any) -> tuple[BaseThresholdRegressor, Any, Any]:
        """Return the unfitted regression with its X and y, on which inference works."""
        reading = self._read_to_fit(data)[0]
        columns = self._choose(reading)
        return self._model(columns, columns), *reading.arranged(columns)

    def lagged(self, y: Any) -> tuple[Any, Any]:
        """Arrange a series as a regression. This needs no fit, unless `lags` is "bic".

        Parameters
        ----------
        y : array-like, series or data frame of shape (n_times,) or (n_times, n_series)
            Consecutive values, as in `fit`.

        Returns
        -------
        X : ndarray or data frame of shape (n_rows, n_columns)
            The lags and the delay, ascending; then `exog`; then q at each delay, unless it is
            one of those. For a series or a frame they are named ``lag1``, ``change_lag1``,
            ``x_mean4_lag1`` and so on, and keep its dates.
        y : ndarray or series of shape (n_rows,)
            The values that have all those lags. Under ``missing="drop"`` a gap leaves
            NaN in both, so that an estimator which drops those rows knows where it is.
        """
        if self._chooses_lags:
            check_is_fitted(
                self, msg="lags='bic' is chosen by fit. Call that before lagged."
            )
        reading = self._read(y)[0]
        columns = self._columns(
            reading.series, self.lags_ if self._chooses_lags else self.lags
        )
        check_length(reading.series, columns.depth + 1)
        return reading.arranged(columns)
