"""What `TVAR` and `TVECM` share: their fitted attributes, forecasts and responses."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._checks import check_generator, is_integer
from ..._core.regime_names import regime_names
from ..._core.search.count import bic
from ..._core.systems.problem import as_system
from ..._findings import keep
from ..._types import Floats, Ints, Seed
from ...estimators._shared.docs import with_shared_docs
from ...estimators._shared.fitted import Statistic
from ...estimators._shared.no_split import explain_no_split, lacks_split
from ...estimators._shared.protocol import fit_model
from ...estimators._shared.setup import Fit
from .._data.series import Series
from .._forecasting.forecast import Forecast
from .._forecasting.forecaster import Forecaster, check_steps, tail_of
from .._forecasting.unidentified import unidentified_slopes
from .._impulse import ImpulseResponse, Request
from .base import BaseSystem, SystemSetup
from .bootstrap import Bootstrap
from .dynamics import SystemDynamics, Taps, check_paths
from .histories import Histories

_PARAMETER_DRAWS = 200
_STEPS = 20


@with_shared_docs
class BaseAutoregression(Forecaster, BaseSystem):
    """The responses are the first of its series, and its regressors are sums of their lags."""

    @abstractmethod
    def _taps(self, fit: Fit) -> Taps:
        """Return the regressors, and the state, as weights on the series' lags."""

    def _dynamics_of(self, fit: Fit) -> SystemDynamics:
        return SystemDynamics.of(fit, self._taps(fit))

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, problem, solution = fit
        assert isinstance(setup, SystemSetup)
        self._dynamics = dynamics = self._dynamics_of(fit)
        table = dynamics.table
        self.coef_, self.intercept_ = table[..., :-1].copy(), table[..., -1].copy()
        errors, series = as_system(solution).errors, setup.series
        self.noise_covariance_ = np.array(
            [
                errors[rows].T @ errors[rows] / len(errors[rows])
                for rows in solution.regimes
            ]
        )
        pooled = np.tensordot(self.regime_sizes_, self.noise_covariance_, 1)
        self.logdet_ = float(np.linalg.slogdet(pooled / len(errors))[1])
        self.ssr_ = float(pooled.trace())
        self.bic_ = bic(problem, solution.optimum) - problem.deviance(
            solution.criterion
        )
        self.bic_ += len(errors) * self.logdet_
        self._residuals = np.full(
            (len(series.values) - dynamics.depth, len(pooled)), np.nan
        )
        self._residuals[setup.times[problem.sample.order] - dynamics.depth] = errors
        # The series' ranges, by which to judge a path, and then their last values.
        ends = np.nanmin(series.values, axis=0), np.nanmax(series.values, axis=0)
        self._history = np.vstack([*ends, series.values[-dynamics.depth :]])
        self._names, self._calendar = series.names, series.calendar
        width = len(dynamics.regressors)
        exog = list(range(width - len(series.roles.get("exog", [])), width))
        self._unidentified = tuple(
            unidentified_slopes(fit, series, setup.times, exog, dynamics.state)
        )

    def _statistics(self) -> list[Statistic]:
        return [
            Statistic("logdet", "Log determinant", self.logdet_),
            Statistic("bic", "BIC", self.bic_),
        ]

    @property
    def residuals_(self) -> Any:
        """The one-step errors; a frame with its dates, if the model was fitted on one."""
        check_is_fitted(self)
        if self._calendar is None:
            return self._residuals
        names = self._names[: self._residuals.shape[1]]
        return self._calendar.label(self._residuals, self._dynamics.depth, names)

    def forecast(
        self,
        steps: int,
        *,
        data: Any = None,
        future: Any = None,
        level: float = 0.95,
        n_paths: int = 1000,
        random_state: Seed = 0,
    ) -> Forecast:
        """Forecast by simulating paths, with noise drawn from the residuals.

        The intervals allow for the coefficients' error, and take the thresholds as known. The
        mean is that of the fitted model, and is exact while the regimes are known.

        Parameters
        ----------
        steps : int
            How far ahead.
        data : array-like or data frame of shape (n_times, n_series), default=None
            The history to go on from. None takes the series that were fitted.
        future : array-like or data frame of shape (steps, n_outside), default=None
            The coming rows of the outside columns, if the steps read any.
        %(paths)s

        Returns
        -------
        Forecast
            With `mean`, `bounds` and `paths`, each with an axis of responses after the steps.
        """
        check_is_fitted(self)
        # The copy, and not the model, keeps its cache.
        dynamics = replace(self._dynamics)
        steps, tail = check_steps(steps, n_paths, len(dynamics.base)), tail_of(level)
        history, calendar = self._history[2:], self._calendar
        n_times = len(self._residuals) + dynamics.depth
        if data is not None:
            given, _, calendar, _ = self._reread(data, self.missing, "data")
            history, n_times = given[-dynamics.depth :], len(given)
        if len(history) < dynamics.depth or np.isnan(history).any():
            raise ValueError(
                f"The forecast needs the last {dynamics.depth} value(s) of every series, and some "
                "are missing. Give it data that have them, or that end before the gap."
            )
        coming = self._future(future, steps, dynamics.first_lags(), calendar, n_times)
        values, rng = np.vstack([history, coming]), check_generator(random_state)

        def run(own: SystemDynamics, picks: Ints) -> Floats:
            starts = np.full(picks.shape[1], dynamics.depth)
            return own.run(own.windows(values, starts, len(picks)), picks)

        picks = rng.integers(len(dynamics.shocks), size=(steps, n_paths))
        paths, known = run(dynamics, picks), int(min(dynamics.n_known, steps))
        check_paths(paths, np.vstack([self._history, history]))
        self._check_slopes(history, coming, paths)
        mean = paths.mean(axis=2)
        mean[:known] = run(dynamics, np.full((known, 1), -1))[..., 0]
        parts = np.array_split(np.arange(n_paths), min(_PARAMETER_DRAWS, n_paths))
        for part, own in zip(parts, dynamics.drawn(rng, len(parts)), strict=True):
            drawn = run(own, picks[:, part])
            if np.abs(drawn).max() < 1e100:
                paths[..., part] = drawn
        paths = np.moveaxis(paths, 2, 0)
        bounds = np.moveaxis(np.quantile(paths, [tail, 1 - tail], axis=0), 0, -1)
        return self._labelled(Forecast(mean, bounds, paths, level), calendar, n_times)

    def _refit(self, series: Series, values: Floats) -> SystemDynamics:
        setup = self._setup(series._replace(values=values))
        problem = self._problem(setup, setup.roles.threshold_columns[0])
        return self._dynamics_of(Fit(setup, problem, problem.fit()))

    def _respond(self, data: Any, request: Request) -> ImpulseResponse:
        fit = fit_model(self, data, None, None)[1]
        keep(self.findings_)
        return self._responses_of(fit, request)

    def _responses_of(self, fit: Fit, request: Request) -> ImpulseResponse:
        setup, impulse = fit.setup, request.impulse
        assert isinstance(setup, SystemSetup)
        series, names = setup.series, setup.series.names[: len(setup.equations)]
        if lacks_split(fit):
            raise ValueError(explain_no_split(fit.problem))
        if request.cov_type != "auto":
            raise ValueError(
                f"cov_type={request.cov_type!r} is for local projections. An autoregression's "
                "bands come from simulated series, so leave it out."
            )
        if (
            not (is_integer(impulse) and 0 <= impulse < len(names))
            and impulse not in names
        ):
            raise ValueError(
                f"impulse must be one of the responses {names}, or its place among them; got "
                f"{impulse!r}."
            )
        place = impulse if is_integer(impulse) else names.index(impulse)
        dynamics, hit = self._dynamics_of(fit), request.size * np.eye(len(names))[place]
        steps = _STEPS if request.steps is None else request.steps
        regimes = regime_names(fit.problem, fit.solution)
        histories = Histories.of(
            dynamics, series.values, setup.times, steps, request, regimes
        )
        [mean] = histories.responses([dynamics], hit, checks=True)
        bands: Any = None, None
        if request.n_resamples:
            refit = partial(self._refit, series._replace(calendar=None))
            draws = Bootstrap(dynamics, refit, setup.times, histories, hit)
            bands = draws.bands(mean, request)
        return ImpulseResponse(
            mean=mean,
            bounds=bands[0],
            difference=np.diff(mean, axis=0),
            difference_bounds=bands[1],
            level=request.level,
            impulse=f"{request.size:g} s.d. of {names[place]}",
            responses=names,
            regimes=regimes,
            method=f"{request.n_resamples:,} simulated series, each searched anew",
        )
