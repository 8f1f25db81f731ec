"""The threshold vector autoregression."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import check_choice
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.systems.problem import SystemProblem
from ..._stored import stored
from ...estimators._shared.docs import with_shared_docs
from ...estimators._shared.setup import Fit, Setup
from .._data.series import Series, check_size, find_series, read_series
from .._data.state import State, check_lags, shifted
from .autoregression import BaseAutoregression
from .base import Lagged, SystemSetup, refuse_dependence
from .dynamics import Taps


@stored("TVAR")
@with_shared_docs
class TVAR(BaseAutoregression):
    """A vector autoregression whose coefficients and noise depend on the regime.

    The search tries every threshold, or every pair. `ConfidenceSet`, `threshold_test`,
    `impulse_response` and `analyze` take it with its data alone.

    Parameters
    ----------
    lags : int or list of int, default=1
        The lags of all responses; an int p stands for 1 to p.
    response : str, int or list, default=None
        The series that have equations, in the order of their Cholesky shocks. None takes
        every column but `exog`.
    exog : str, int or list, default=None
        Outside regressors, which enter as they are dated. `add_lags` gives them lags.
    threshold_variable : str or int, default=0
        The column that gives the state: a response, or an outside one.
    criterion : {"logdet", "trace"}, default="logdet"
        Minimise the determinant of the residuals' covariance, or their sum of squares, which
        depends on the series' units.
    %(state)s
    n_thresholds : int, default=1
        The number of thresholds, from 0 to 2.
    %(split)s

    Attributes
    ----------
    %(autoregression)s
    %(system)s

    References
    ----------
    Tsay, R. S. (1998). Testing and modeling multivariate threshold models. Journal of the
    American Statistical Association 93, 1188-1202.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import TVAR
    >>> data = np.random.default_rng(0).normal(size=(300, 2))
    >>> data[1:, 1] += 2 * (data[:-1, 0] > 0.5)
    >>> model = TVAR().fit(data)
    >>> float(model.threshold_.round(1)), model.coef_.shape
    (0.5, (2, 2, 2))
    """

    def __init__(
        self,
        *,
        lags: int | Sequence[int] = 1,
        response: Any = None,
        exog: Any = None,
        threshold_variable: str | int = 0,
        criterion: str = "logdet",
        delay: int = 1,
        window: int = 1,
        momentum: bool = False,
        n_thresholds: int = 1,
        trim: float | str = "auto",
        candidates: Any = None,
        missing: str = "raise",
    ) -> None:
        self.lags = lags
        self.response = response
        self.exog = exog
        self.threshold_variable = threshold_variable
        self.criterion = criterion
        self.delay = delay
        self.window = window
        self.momentum = momentum
        self.n_thresholds = n_thresholds
        self.trim = trim
        self.candidates = candidates
        self.missing = missing

    def _read(self, table: Table) -> Series:
        exog = find_series(table, "exog", self.exog)
        responses = find_series(table, "response", self.response)
        if self.response is None:
            responses = [p for p in range(table.n_raw) if p not in exog]
        if not responses or set(responses) & set(exog):
            raise ValueError(
                "response must have at least one column, and none of exog; got "
                f"response={self.response!r} and exog={self.exog!r}."
            )
        find_series(table, "threshold_variable", self.threshold_variable)
        variable = [table.find_one("threshold_variable", self.threshold_variable)]
        if self.n_thresholds == 0:  # it only orders the rows
            variable = responses[:1]
        roles = {"response": responses, "exog": exog, "state": variable}
        return read_series(table, roles, self.missing)

    def _state(self, series: Series) -> State:
        is_outside = series.roles["state"][0] not in series.roles["response"]
        is_idle = self.n_thresholds == 0
        state = State.check(
            self.delay, self.window, self.momentum, is_outside or is_idle
        )
        return State(check_lags(self.lags)[0]) if is_idle else state

    def _regressors(self, series: Series) -> list[tuple[int, int]]:
        """Return the lag and the series of each."""
        lagged = [
            (lag, s) for lag in check_lags(self.lags) for s in series.roles["response"]
        ]
        check_size(len(lagged), series)
        return lagged + [(0, s) for s in series.roles["exog"]]

    def _arrange(self, series: Series) -> Lagged:
        values, names, state = series.values.T, series.names, self._state(series)
        regressors, [q] = self._regressors(series), series.roles["state"]
        columns = [
            (State(lag).name(names[s]), shifted(values[s], lag))
            for lag, s in regressors
        ]
        return Lagged(
            {names[s]: values[s] for s in series.roles["response"]},
            columns,
            (state.name(names[q]), state.of(values[q])),
            max(state.depth, *check_lags(self.lags)),
        )

    def _taps(self, fit: Fit) -> Taps:
        assert isinstance(fit.setup, SystemSetup)
        series = fit.setup.series
        regressors, state = self._regressors(series), self._state(series)
        shape = max(state.depth, *check_lags(self.lags)) + 1, len(series.names)
        columns, taps = np.zeros((len(regressors), *shape)), np.zeros(shape)
        for column, place in zip(columns, regressors, strict=True):
            column[place] = 1.0
        taps[: state.depth + 1, series.roles["state"][0]] = state.taps
        return Taps(columns, np.zeros((len(series.roles["response"]), *shape)), taps)

    def _problem(self, setup: Setup, position: int) -> Problem:
        assert isinstance(setup, SystemSetup)
        is_trace = (
            check_choice("criterion", self.criterion, ("logdet", "trace")) == "trace"
        )
        problem = setup.system(SystemProblem, is_trace=is_trace)
        refuse_dependence(problem)
        return problem
