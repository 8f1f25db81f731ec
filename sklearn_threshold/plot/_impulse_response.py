"""Each series' response to a shock, by regime."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_flag, require
from .._types import Floats
from ..timeseries import ImpulseResponse
from ._display import Display
from ._style import SHADE, Style, as_text, colours, entry, legend, styled


@dataclass(eq=False, repr=False, kw_only=True)
class ImpulseResponseDisplay(Display):
    """A panel for each response, with a line and a band for each regime.

    Make one with `from_result`.

    Attributes
    ----------
    %(axes)s
    axes_ : list of matplotlib.axes.Axes
        The panel of each response.
    lines_ : list of list of matplotlib.lines.Line2D
        The estimates, by panel and regime.
    bands_ : list of list of matplotlib.collections.PolyCollection
        Their bands, if the result has any.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import TVAR, impulse_response
    >>> from sklearn_threshold.datasets import load_lynx
    >>> from sklearn_threshold.plot import ImpulseResponseDisplay
    >>> lynx = np.log10(load_lynx(as_frame=True).target)
    >>> result = impulse_response(TVAR(lags=2, delay=2), lynx, n_resamples=0, random_state=0)
    >>> ImpulseResponseDisplay.from_result(result).ax_.get_ylabel()
    'lynx'
    """

    _result: ImpulseResponse
    _is_difference: bool = False

    @classmethod
    def from_result(
        cls, result: Any, *, difference: bool = False, ax: Any = None, **kwargs: Any
    ) -> "ImpulseResponseDisplay":
        """Plot the responses.

        Parameters
        ----------
        result : ImpulseResponse
            The result of `impulse_response`.
        difference : bool, default=False
            Whether to show each regime's response less that of the one below. Bands that
            overlap do not show that this is zero.
        %(panels_and_returns)s
        """
        if not isinstance(result, ImpulseResponse):
            raise TypeError(f"result must be that of impulse_response; got {result!r}.")
        if check_flag("difference", difference) and not len(result.difference):
            raise ValueError(
                "difference=True needs regimes, and the model has no threshold."
            )
        return cls(_result=result, _is_difference=difference).plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        color: Any = None,
        line_kwargs: Style = None,
        band_kwargs: Style = None,
    ) -> "ImpulseResponseDisplay":
        """Draw the plot.

        Parameters
        ----------
        %(panels)s
        %(name)s
        color : colour or list of them, default=None
            One for each regime. None takes the first that the axes do not have yet.
        line_kwargs, band_kwargs : dict, default=None
            Arguments for matplotlib's `plot` and `fill_between`.

        %(returns_self)s
        """
        result, labels = self._result, self._result.regimes
        means, bounds = result.mean, result.bounds
        if self._is_difference:
            means, bounds = result.difference, result.difference_bounds
            labels = result._versus
        self.axes_ = self._open_panels(ax, result.responses)
        palette, steps = colours(self.ax_, color, len(means)), np.arange(means.shape[1])
        self.lines_, self.bands_ = [], []
        ticker, marker = require("matplotlib.ticker", "A plot"), "o" * (len(steps) < 2)
        for e, panel in enumerate(self.axes_):
            panel.axhline(0, color="0.4", linewidth=0.8)
            lines, bands = [], []
            for r, colour in enumerate(palette):
                label, dashes = entry(labels[r], name), ("-", "--", "-.", ":")[r % 4]
                look = {"color": colour, "linewidth": 2, "linestyle": dashes}
                look |= {"marker": marker, "label": label}
                style = styled("line_kwargs", line_kwargs, **look)
                lines += panel.plot(steps, means[r, :, e], **style)
                if bounds is not None:
                    low, high = _closed(bounds, e)[r].T
                    style = styled("band_kwargs", band_kwargs, color=colour, **SHADE)
                    bands.append(panel.fill_between(steps, low, high, **style))
            self.lines_.append(lines)
            self.bands_.append(bands)
            panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
            panel.set_xlabel(as_text(f"periods after {result.impulse}"))
            panel.set_ylabel(as_text(result.responses[e]))
        legend(self.ax_)
        return self


def _closed(bounds: Floats, response: int) -> Floats:
    """Return a response's bands. An unbounded one runs twice as far as any other."""
    own = bounds[:, :, response]
    reach = 2 * np.abs(own[np.isfinite(own)]).max(initial=0.0) or 1.0
    return own.clip(-reach, reach)
