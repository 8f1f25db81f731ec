"""The columns of one series' regression: its lags, outside regressors, and q."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._stored import stored
from ..._types import Floats
from .._data.state import ROUNDING, State

# The place of a series, of which the response is the first, and how it is read.
Column = tuple[int, State]


def is_lag(column: Column) -> bool:
    """Tell whether a column is an earlier value of the response."""
    return column == (0, State(column[1].delay))


@stored("LaggedColumns")
@dataclass(frozen=True)
class Columns:
    """`lags` and `exog` are the regressors, and q is the series `variable` at one of `delays`."""

    lags: tuple[int, ...]
    delays: tuple[int, ...]
    exog: tuple[int, ...] = ()
    variable: int = 0
    window: int = 1
    momentum: bool = False

    def state(self, delay: int) -> Column:
        """Return q at a delay."""
        return self.variable, State(delay, self.window, self.momentum)

    @property
    def regressors(self) -> list[Column]:
        """The lags, and then `exog`."""
        return [(0, State(lag)) for lag in self.lags] + [
            (s, State(0)) for s in self.exog
        ]

    @property
    def places(self) -> dict[Column, int]:
        """The position of each column: the response's lags ascending, `exog`, and any other q."""
        return _places(self)

    @property
    def depth(self) -> int:
        """The furthest lag."""
        return max(self.lags[-1], self.state(self.delays[-1])[1].depth)

    def names(self, series: list[str]) -> list[str]:
        """Name the columns, given the series' names."""
        names: list[str] = []
        for place, state in self.places:
            name = state.name(series[place]) if place else state.name("")[1:]
            if name in names and (place, state) in self.regressors:
                raise ValueError(
                    f"exog has a column {name!r}, which is also the name of a lag that the model "
                    "adds. Rename it, or leave it out if it is that lag."
                )
            names.append(name + " (state)" * (name in names))
        return names

    def refuse_dependence(self, values: Floats, series: list[str]) -> None:
        """Refuse an outside regressor whose slope the data cannot tell, and a forecast needs."""
        if not self.exog:
            return
        X = np.column_stack([state.of(values[:, s]) for s, state in self.regressors])
        X = X[~np.isnan(X).any(axis=1)]
        if len(X) <= X.shape[1] + 1:  # the fit says that they are too few
            return
        X -= X[0]
        own = np.diagonal(np.linalg.qr(X - X.mean(axis=0), mode="r"))
        is_spanned = np.abs(own) <= 1e-10 * np.linalg.norm(X, axis=0)
        for place in np.compress(is_spanned[len(self.lags) :], self.exog):
            raise ValueError(
                f"exog's {series[place]!r} is constant, or an exact linear function of the lags "
                "and the other outside regressors. Leave it out."
            )

    def slack(self, values: Floats) -> Floats:
        """Return, by column, how far rounding may have lifted a new q above its threshold."""
        largest = np.fmax.reduce(np.abs(values[:, self.variable]), initial=0.0)
        is_sum = [state.depth > state.delay for _, state in self.places]
        return ROUNDING * largest * np.array(is_sum)

    def of(self, values: Floats) -> list[Floats]:
        """Return the columns of some series, from the first time that can have them all."""
        depth = self.depth
        return [state.of(values[:, place])[depth:] for place, state in self.places]


@lru_cache(maxsize=16)  # a comparison of forecasts asks several times at each origin
def _places(columns: Columns) -> dict[Column, int]:
    wanted = dict.fromkeys([*columns.regressors, *map(columns.state, columns.delays)])
    ordered = sorted(filter(is_lag, wanted)) + [c for c in wanted if not is_lag(c)]
    return {column: place for place, column in enumerate(ordered)}
