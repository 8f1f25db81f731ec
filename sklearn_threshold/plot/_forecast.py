"""A fan chart of forecasts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_series
from numpy.typing import NDArray

from .._checks import check_integer, is_integer
from .._core.columns.convert import as_series, to_floats
from .._core.columns.table import Table
from .._types import Floats
from ..timeseries import Forecast
from ..timeseries._data.calendar import as_time
from ..timeseries._data.gaps import with_gaps
from ._display import Display
from ._style import Style, as_text, colours, entry, label_x, legend, styled


def _times(series: Any) -> NDArray[Any] | None:
    """Return a pandas series' numbers or dates, in a form that matplotlib takes."""
    index = as_time(series.index) if is_pandas_series(series) else None
    if index is None:
        return None
    times = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    return times.to_numpy()


def _one_series(forecast: Forecast, data: Any, response: Any) -> tuple[Forecast, Any]:
    """Return one response's forecast, and its column if the data have several."""
    names = list(forecast._columns) or [getattr(forecast.mean, "name", 0)]
    place = names.index(response) if response in names else -1
    place = response if is_integer(response) else place
    if not 0 <= place < len(names):
        raise ValueError(
            f"response must be one of {names}, or its place; got {response!r}."
        )
    if np.ndim(forecast.mean) == 2:
        mean = getattr(forecast.mean, "iloc", forecast.mean)[:, place]
        forecast = replace(forecast, mean=mean, paths=forecast.paths[..., place])
    if np.ndim(data) != 2:
        return forecast, data
    table = Table(data)
    position = table.find_one("y", names[place])
    if hasattr(data, "iloc"):
        return forecast, data.iloc[:, position]
    return forecast, table.column(position)


@dataclass(eq=False, repr=False, kw_only=True)
class ForecastDisplay(Display):
    """The end of a series, its forecast, and intervals at 50%, 80% and the forecast's level.

    Make one with `from_forecast`.

    Attributes
    ----------
    %(axes)s
    history_line_, line_ : matplotlib.lines.Line2D
        The series, and the mean forecast.
    bands_ : list of matplotlib.collections.PolyCollection
        The intervals, from the narrowest.

    Examples
    --------
    >>> from sklearn_threshold import SETAR
    >>> from sklearn_threshold.datasets import load_sunspots
    >>> from sklearn_threshold.plot import ForecastDisplay
    >>> y = load_sunspots(as_frame=True).target
    >>> ForecastDisplay.from_forecast(SETAR(lags=3).fit(y).forecast(10), y).ax_.get_ylabel()
    'sunspots'
    """

    _past: tuple[NDArray[Any], Floats]
    _future: NDArray[Any]
    _forecast: Forecast
    _name: str

    @classmethod
    def from_forecast(
        cls,
        forecast: Any,
        y: Any,
        *,
        response: str | int = 0,
        n_past: int | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> "ForecastDisplay":
        """Plot a forecast after its history.

        Parameters
        ----------
        forecast : Forecast
            The result of a model's `forecast`.
        y : array-like, series or data frame
            The history that it goes on from.
        response : str or int, default=0
            Which of a system's responses to show, by name or by its place among them.
        n_past : int, default=None
            How much of the history to show. None takes four times the steps, at least 50.
        %(ax_and_returns)s
        """
        if not isinstance(forecast, Forecast):
            raise TypeError(
                f"forecast must be the result of a model's forecast; got {forecast!r}."
            )
        forecast, y = _one_series(forecast, y, response)
        if _times(forecast.mean) is not None:
            y = with_gaps(y)  # so that no line bridges one
        values, steps = to_floats(as_series(y), "y")[0], len(forecast.mean)
        n_past = max(4 * steps, 50) if n_past is None else n_past
        n_past = check_integer("n_past", n_past, 1)
        past, future = _times(y), _times(forecast.mean)
        if past is None or future is None:
            past, future = np.arange(len(values)), len(values) + np.arange(steps)
        name = getattr(y, "name", None) or "y"
        shown = past[-n_past:], values[-n_past:]
        display = cls(_past=shown, _future=future, _forecast=forecast, _name=name)
        return display.plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        color: Any = None,
        line_kwargs: Style = None,
        band_kwargs: Style = None,
    ) -> "ForecastDisplay":
        """Draw the plot.

        Parameters
        ----------
        %(ax)s
        %(name)s
        %(color)s
        line_kwargs, band_kwargs : dict, default=None
            Arguments for matplotlib's `plot` of the mean, and for `fill_between`.

        %(returns_self)s
        """
        ax, forecast, (past, values) = self._open(ax), self._forecast, self._past
        times, last = np.append(past[-1:], self._future), values[-1]
        [colour] = colours(ax, color, 1)
        label = entry("observed")
        [self.history_line_] = ax.plot(past, values, color="0.2", lw=1.2, label=label)
        look = {"color": colour, "linewidth": 2, "label": entry("mean forecast", name)}
        style = styled("line_kwargs", line_kwargs, **look)
        [self.line_] = ax.plot(times, np.append(last, forecast.mean), **style)
        levels = [level for level in (0.5, 0.8) if level < forecast.level]
        levels.append(forecast.level)
        look = {"color": self.line_.get_color(), "alpha": 0.17, "linewidth": 0}
        style = styled("band_kwargs", band_kwargs, **look)
        self.bands_ = []
        for level in levels:
            tails = [(1 - level) / 2, (1 + level) / 2]
            low, high = np.quantile(forecast.paths, tails, axis=0)
            band = np.append(last, low), np.append(last, high)
            self.bands_.append(ax.fill_between(times, *band, **style))
        if "label" not in style:
            shares = ", ".join(f"{100 * level:g}%" for level in levels)
            self.bands_[-1].set_label(entry(shares, name))
        ax.set_ylabel(as_text(self._name))
        label_x(ax, "", times)
        legend(ax)
        return self
