"""The threshold vector error-correction model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import check_flag, is_integer
from ..._core.columns.layout import Terms
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.systems.correction import BandProblem, CorrectionProblem
from ..._core.systems.slopes import SlopeSearch, johansen
from ..._findings import warn
from ..._stored import stored
from ..._types import Floats
from ...estimators._shared.docs import with_shared_docs
from ...estimators._shared.fitted import Statistic
from ...estimators._shared.protocol import Specification
from ...estimators._shared.setup import Fit, Setup
from .._data.series import Series, check_size, find_series, read_series
from .._data.state import ROUNDING, State, check_lags, shifted, tied
from .._vector import check_vector, listed
from .autoregression import BaseAutoregression
from .base import Lagged, SystemSetup, refuse_dependence
from .dynamics import Taps

_ERROR = "error_lag1"
# Each of 170 slopes tries every pair of thresholds.
_MOST_PAIRED_ROWS = 5000


def _errors(levels: Floats, vector: Floats) -> Floats:
    return tied(
        levels @ vector, ROUNDING * np.nanmax(np.abs(levels * vector), initial=0.0)
    )


def _levels(setup: SystemSetup) -> Floats:
    return setup.series.values[setup.times - 1]


def _with_vector(setup: SystemSetup, vector: Floats) -> SystemSetup:
    values = setup.block.values.copy()
    values[:, 0] = _errors(_levels(setup), vector)
    return replace(setup, block=replace(setup.block, values=values))


def _problem_at(
    setup: SystemSetup, search: SlopeSearch | None, vector: Floats
) -> CorrectionProblem:
    kind = BandProblem if setup.roles.terms[0].omitted else CorrectionProblem
    rebuild = partial(_problem_at, setup, None)
    return _with_vector(setup, vector).system(
        kind, vector=vector, search=search, rebuild=rebuild
    )


@stored("TVECM")
@with_shared_docs
class TVECM(BaseAutoregression):
    """Cointegrated series whose adjustment depends on how far they are from equilibrium.

    The changes are regressed on the last equilibrium error, an intercept and their own lags, and
    that error is the threshold variable. Forecasts and impulse responses are in levels.

    Parameters
    ----------
    lags : int or list of int, default=1
        The lags of the changes; an int p stands for 1 to p, and 0 for none.
    response : list, default=None
        The series, in the order of their Cholesky shocks. None takes every column.
    cointegration : array-like of shape (n_series,), default=None
        A known vector, such as ``[1, -1]``; it is scaled to begin with 1. None searches two
        series' slope on a grid around Johansen's, and with no threshold takes Johansen's vector.
    band : bool, default=False
        Correct nothing between two thresholds, and let only the outer speeds differ. The speeds
        multiply the error itself, so an error of zero should mean equilibrium.
    n_thresholds : int, default=1
        The number of thresholds, from 0 to 2. A band has 2.
    trim : "auto", float or int, default=0.1
        The smallest regime, as in `ThresholdRegressor`.
    candidates : array-like, default=None
        The errors to try as thresholds, under a known vector. None tries them all.
    %(gaps)s

    Attributes
    ----------
    cointegration_ : ndarray of shape (n_series,)
        The error's weights on the series. The first is 1.
    speeds_ : ndarray of shape (n_regimes, n_equations)
        The coefficients on the error, which are ``coef_[..., 0]``.
    %(autoregression)s
    %(system)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import TVECM
    >>> prices = np.random.default_rng(0).normal(size=(500, 2))
    >>> for t in range(1, 500):
    ...     gap = prices[t - 1] @ [1, -1]
    ...     prices[t] += prices[t - 1] - [0.8 * gap * (gap > 1), 0] + [0.5, 0]
    >>> model = TVECM().fit(prices)
    >>> model.cointegration_.round(1), model.speeds_.shape
    (array([ 1., -1.]), (2, 2))
    """

    def __init__(
        self,
        *,
        lags: int | Sequence[int] = 1,
        response: Any = None,
        cointegration: Any = None,
        band: bool = False,
        n_thresholds: int = 1,
        trim: float | str = 0.1,
        candidates: Any = None,
        missing: str = "raise",
    ) -> None:
        self.lags = lags
        self.response = response
        self.cointegration = cointegration
        self.band = band
        self.n_thresholds = n_thresholds
        self.trim = trim
        self.candidates = candidates
        self.missing = missing

    @property
    def _lags(self) -> list[int]:
        return [] if is_integer(self.lags) and self.lags == 0 else check_lags(self.lags)

    def _read(self, table: Table) -> Series:
        responses = find_series(table, "response", self.response)
        if self.response is None:
            responses = list(range(table.n_raw))
        if check_flag("band", self.band) and self.n_thresholds != 2:
            raise ValueError(
                f"band=True has two ends, and needs n_thresholds=2; got {self.n_thresholds!r}."
            )
        if self.candidates is not None and self.cointegration is None:
            raise ValueError(
                "candidates are values of the equilibrium error, which moves with the vector. "
                "Give cointegration too, or leave them out."
            )
        return read_series(table, {"response": responses}, self.missing)

    def _arrange(self, series: Series) -> Lagged:
        values, lags = series.values, self._lags
        check_vector(self.cointegration, series.names)
        check_size(len(lags) * len(series.names), series)
        names = [f"{name}_change" for name in series.names]
        changes = dict(zip(names, (values - shifted(values, 1)).T, strict=True))
        past = [
            (State(lag).name(x), shifted(changes[x], lag))
            for lag in lags
            for x in names
        ]
        # The first series stands in for the error, until the complete rows are known.
        error = _ERROR, shifted(values[:, 0], 1)
        return Lagged(changes, [error, *past], error, max(lags, default=0) + 1)

    def _terms(self, names: list[str]) -> Terms:
        intercept, error, *past = super()._terms(names)
        if not self.band:
            return intercept, error, *past
        common = (term._replace(common=True) for term in (intercept, *past))
        return error._replace(omitted=frozenset({1})), *common

    def _problem(self, setup: Setup, position: int) -> Problem:
        assert isinstance(setup, SystemSetup)
        names, count = setup.series.names, setup.rules.n_thresholds * setup.searches
        vector = check_vector(self.cointegration, names)
        first = _problem_at(
            setup, None, np.eye(len(names))[0] if vector is None else vector
        )
        refuse_dependence(first)
        if vector is not None:
            return first
        columns = np.hstack([setup.block.values[:, 1:], setup.responses])
        rows = np.linalg.qr(np.insert(columns - columns.mean(axis=0), 0, 1.0, axis=1))[
            0
        ]
        vector = johansen(rows, levels := _levels(setup))
        if not count:
            return _problem_at(setup, None, vector)
        if len(names) > 2 or (count > 1 and len(rows) > _MOST_PAIRED_ROWS):
            raise ValueError(
                f"The vector is searched for two series, and with two thresholds in at most "
                f"{_MOST_PAIRED_ROWS:,} rows; got {len(names)} series of {len(rows):,}. Give "
                f"cointegration, such as Johansen's: [{listed(vector)}]."
            )
        is_band = isinstance(first, BandProblem)
        search = SlopeSearch(
            rows, levels, -vector[1], first.prices, min(count, 2), is_band
        )
        return _problem_at(setup, search, np.array([1.0, -search.best()]))

    def _null_problems(self, setup: Setup) -> Iterator[Problem]:
        """No model with fewer thresholds lies within a band, so tests let everything switch."""
        terms = super()._terms(setup.data.table.names or [])
        yield self._problem(setup.with_terms(terms), 0)

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        model = super()._specify(X, y, sample_weight)
        if self.band or self.cointegration is None:
            # One more threshold would be no band, or would search all pairs at every slope.
            most, shaped = max(self.n_thresholds, 1), model.shaped
            model = replace(
                model,
                shaped=lambda own, *form: (
                    None if own.rules.n_thresholds > most else shaped(own, *form)
                ),
            )
        if not self.band:
            return model
        return replace(
            model,
            null_problems=self._null_problems,
            test_caveat="every coefficient switches",
            tests_linearity=True,
        )

    def _taps(self, fit: Fit) -> Taps:
        assert isinstance(fit.problem, CorrectionProblem)
        lags, series = self._lags, np.eye(len(fit.problem.vector))
        times = np.eye(max(lags, default=0) + 2)
        error = np.outer(times[1], fit.problem.vector)
        past = (
            np.outer(times[lag] - times[lag + 1], s) for lag in lags for s in series
        )
        return Taps(
            np.array([error, *past]),
            np.array([np.outer(times[1], s) for s in series]),
            error,
        )

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        problem = fit.problem
        assert isinstance(problem, CorrectionProblem)
        self.cointegration_ = problem.vector.copy()
        self.speeds_ = self.coef_[..., 0] + 0.0
        low, high = problem.sample.q[[0, -1]]
        if self.band and not low <= 0 <= high:
            warn(
                "no_equilibrium",
                f"The error stays between {low:.4g} and {high:.4g}, but a band's speeds correct "
                "it towards zero, so they and the band depend on the series' origins. Subtract "
                "the series' means, or leave out band.",
            )
        if (search := problem.search) and abs(
            problem.vector[1] + search.centre
        ) >= search.reach:
            warn(
                "slope_at_limit",
                f"The slope {-problem.vector[1]:.4g} is at the limit of the search around "
                f"Johansen's {search.centre:.4g}, so the series may not be cointegrated. See "
                "threshold_cointegration_test, or give cointegration.",
            )

    def _statistics(self) -> list[Statistic]:
        vector = Statistic(
            "cointegration", "Cointegrating vector", listed(self.cointegration_)
        )
        return [vector, *super()._statistics()]
