"""Fitting a SETAR anew at each origin, and the errors of its forecasts."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.runtime.blas import one_blas_thread
from ..._types import Floats, Ints
from ...estimators._shared.no_split import lacks_split
from ...estimators._shared.setup import Fit, coefficient_table
from .dynamics import Dynamics, dynamics_of
from .estimator import SETAR
from .regression import Reading

_N_PATHS = 1000


def _without_thresholds(dynamics: Dynamics, fit: Fit) -> Dynamics:
    """Return the same regression with one regime, which the fit therefore contains."""
    linear = coefficient_table(
        fit.problem.solve(np.empty(0)), len(dynamics.columns.places)
    )
    return replace(
        dynamics,
        thresholds=np.empty(0),
        intercepts=linear[:, -1],
        coefficients=linear[:, :-1],
        transition="",
    )


@dataclass(frozen=True, eq=False)
class Origins:
    """The model and any benchmark, each with its reading of the data."""

    models: list[SETAR]
    readings: list[Reading]
    steps: int
    most: int  # times in a fit
    seed: list[int]
    _regressions: dict[tuple[int, int], Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        estimator: Any,
        benchmark: Any,
        data: Any,
        steps: int,
        most: int | None,
        seed: list[int],
    ) -> "Origins":
        """Check the models, and read the data."""
        models, readings = [estimator, *[benchmark] * (benchmark is not None)], []
        for name, model in zip(("estimator", "benchmark"), models, strict=False):
            if not isinstance(model, SETAR):
                raise TypeError(
                    f"{name} must be a SETAR, with n_thresholds=0 if it is linear; got {model!r}."
                )
            reading = model._read_to_fit(data)[0]
            if (
                model.estimator is None
            ):  # only a template needs names, and arrays are faster
                reading = reading._replace(response=reading.series.values[:, 0])
            readings.append(reading)
        own, other = (readings[place].series for place in (0, -1))
        if not np.array_equal(own.values[:, 0], other.values[:, 0], equal_nan=True):
            raise ValueError(
                f"estimator explains {own.names[0]!r} and benchmark {other.names[0]!r}, but they "
                "must forecast the same values. Give both the same response and missing."
            )
        return cls(models, readings, steps, most or len(own.values), seed)

    def times(self, first: int) -> Ints:
        """Return the times from `first` on that have no gap among their lags and steps."""
        times = np.arange(first, len(self.readings[0].series.values))
        for model, (series, _, _) in zip(self.models, self.readings, strict=True):
            gaps = np.append(0, np.isnan(series.values).any(axis=1).cumsum())
            starts = times - self.steps + 1 - model._widest(series).depth
            times = times[gaps[times + 1] == gaps[starts.clip(0)]]
        return times

    def _fit(self, place: int, origin: int) -> tuple[Dynamics, Fit]:
        model, start = self.models[place], max(origin - self.most, 0)
        reading = self.readings[place].between(start, origin)
        try:
            columns = model._choose(reading)
            if (key := (place, len(columns.lags))) not in self._regressions:
                self._regressions[key] = model._model(columns, columns)
            X, y = reading.arranged(columns)
            fit = self._regressions[key]._specify(X, y, None).best()
        except ValueError as error:
            error.args = (
                f"The fit to the {origin - start} time(s) before position {origin}, which start "
                f"and max_train_size set, failed. {error}",
            )
            raise
        return dynamics_of(fit, columns, model.estimator is None), fit

    def _error(self, place: int, dynamics: Dynamics, origin: int) -> float:
        values, steps = self.readings[place].series.values, self.steps
        n_paths, rng, future = 1, None, values[origin : origin + steps]
        if steps > dynamics.n_known:
            n_paths, rng = _N_PATHS, np.random.default_rng([*self.seed, origin])
        means = dynamics.run(values[:origin], steps, n_paths, rng, future)[1]
        return future[-1, 0] - means[-1]

    def __call__(self, times: Any) -> Floats:
        """Return, for each time, the two errors and whether a fit had no room to split."""
        rows = []
        with one_blas_thread():
            for origin in (times - self.steps + 1).clip(0).tolist():
                fits = [self._fit(place, origin) for place in range(len(self.models))]
                other = fits[1][0] if len(fits) > 1 else _without_thresholds(*fits[0])
                errors = (
                    self._error(0, fits[0][0], origin),
                    self._error(-1, other, origin),
                )
                rows.append([*errors, any(lacks_split(fit) for _, fit in fits)])
        return np.array(rows)
