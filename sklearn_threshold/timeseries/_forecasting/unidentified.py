"""Slopes that a regime's rows do not identify, and the forecasts that would need them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.regime_names import regime_names
from ..._stored import stored
from ..._types import Floats, Ints
from ...estimators._shared.setup import Fit, coefficient_table
from .._data.series import Series
from .._data.state import ROUNDING

_EXACT = 1e-7  # of a series' range


@stored("UnidentifiedSlope")
@dataclass(frozen=True, eq=False)
class UnidentifiedSlope:
    """An outside regressor that is constant in a regime, or a function of the others there.

    In all that regime's rows, the series less their `origin` have no part along `weights`.
    """

    name: str
    regime: str
    origin: Floats  # (series,)
    weights: Floats  # (series,)
    state: Floats  # (lags, series): the weights that give q
    ends: Floats  # of the regime's q

    def check(self, history: Floats, coming: Floats, paths: Floats) -> None:
        """Refuse `paths`, by step, response and path, if one of them has needed this slope."""
        steps = np.flatnonzero(np.abs((coming - self.origin) @ self.weights) > _EXACT)
        known, q = np.vstack([history, coming]), np.zeros((len(steps), paths.shape[2]))
        for lag, s in np.argwhere(self.state):
            values = known[len(history) + steps - lag, s, None]
            if s < paths.shape[1]:
                is_simulated = (steps >= lag)[:, None]
                values = np.where(is_simulated, paths[(steps - lag).clip(0), s], values)
            q += self.state[lag, s] * values
        shares = ((self.ends[0] < q) & (q <= self.ends[1])).mean(axis=1)
        for place in np.flatnonzero(shares)[:1]:
            raise ValueError(
                f"exog's {self.name!r} has no slope where {self.regime}: in those rows it was "
                "constant, or a linear function of the other outside regressors. At step "
                f"{steps[place] + 1} future departs from that, and {100 * shares[place]:.3g}% of "
                "the paths are in that regime. Keep it as it was there, or leave it out of exog."
            )


def unidentified_slopes(
    fit: Fit, series: Series, times: Ints, columns: list[int], state: Floats
) -> Iterator[UnidentifiedSlope]:
    """Yield those of a fit at these `times`, whose X has the series of `exog` in `columns`."""
    setup, problem, solution = fit
    exog, is_held = series.roles.get("exog", []), ~solution.regression.identified
    if not (exog and is_held.any()):
        return
    table = coefficient_table(solution, setup.data.table.n_raw, is_held.astype(float))
    rows = series.values[times[problem.sample.order]]
    units = np.ptp(rows[:, exog], axis=0)
    size = np.nanmax(np.abs(series.values[:, state.any(axis=0)]))
    cuts = np.r_[-np.inf, solution.thresholds + ROUNDING * size, np.inf]
    for r, place in np.argwhere(table[:, columns]):
        own = rows[solution.regimes[r]]
        X = (own - own[0])[:, exog] / units
        others = np.delete(X, place, axis=1)
        slopes = np.linalg.lstsq(others, X[:, place], rcond=None)[0]
        if np.abs(X[:, place] - others @ slopes).max() <= _EXACT:
            weights = np.zeros(rows.shape[1])
            weights[exog] = np.insert(-slopes, place, 1.0) / units
            name, regime = series.names[exog[place]], regime_names(problem, solution)[r]
            origin = np.where(weights, own[0], 0.0)
            yield UnidentifiedSlope(
                name, regime, origin, weights, state, cuts[r : r + 2]
            )
