"""The data, with each regime's fit."""

import textwrap
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Column, Floats
from ._curves import Curve, Scene, pooled, thinned, trace
from ._display import Display, results_of
from ._style import (
    Style,
    as_text,
    colours,
    entry,
    free_strip,
    label_levels,
    label_x,
    legend,
    ratio_axis,
    styled,
)

_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^D"
_LEVEL_WIDTH = 0.7
_SHADE: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_BARS: dict[str, Any] = {"linewidth": 2, "zorder": 1.5}


def _band(ax: Any, draw: Any, band: Floats) -> Any:
    """Draw a band. Where it has no end it runs off the axes, and leaves their limits alone."""
    is_finite = np.isfinite(band)
    if not np.isinf(band).any():
        return draw(*band.T)
    known = np.append(ax.dataLim.intervaly, band[is_finite])
    low, high = known.min(), known.max()
    far = 1e3 * (high - low or 1.0)
    artist = draw(*band.clip(low - far, high + far).T)
    ax.dataLim.intervaly = low, high
    ax.autoscale_view()
    return artist


@dataclass(eq=False, repr=False, kw_only=True)
class RegimeDisplay(Display):
    """The data with each regime's fit; from a confidence set, also its band and thresholds.

    One column moves, and the terms that derive from it follow. The other columns are
    averaged, and the points are adjusted to match: each is its residual plus the line.
    Units are those of a pipeline's last step. Make one with `from_estimator` or
    `from_confidence_set`.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes.
    figure_ : matplotlib.figure.Figure
        Their figure.
    lines_ : list of matplotlib.lines.Line2D
        Each regime's fit.
    scatters_, bands_ : list of matplotlib.collections.Collection
        Each regime's points and band; empty where none are drawn.
    threshold_lines_ : list of matplotlib.lines.Line2D
        The thresholds, if the horizontal axis shows them.
    intervals_ : list of matplotlib.patches.Patch
        Their confidence sets, in the pieces that a summary prints.
    zero_line_ : matplotlib.lines.Line2D or None
        The level of the reference.

    Examples
    --------
    >>> from sklearn_threshold import KinkThresholdRegressor
    >>> from sklearn_threshold.datasets import make_kink
    >>> from sklearn_threshold.plot import RegimeDisplay
    >>> X, y = make_kink(as_frame=True, random_state=0)
    >>> model = KinkThresholdRegressor(threshold_variable="q").fit(X, y)
    >>> RegimeDisplay.from_estimator(model, X, y).ax_.get_xlabel()
    'q'
    """

    _regimes: list[Curve]
    _scene: Scene

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        feature: Column | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> "RegimeDisplay":
        """Plot a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted threshold estimator, or a wrapper that ends in one.
        X : array-like or data frame of shape (n_samples, n_features)
            The data as `estimator` takes them.
        y : array-like of shape (n_samples,)
            The response.
        feature : str or int, default=None
            For the horizontal axis: a regressor, a category, or a column from which a term
            derives. None takes the threshold variable.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            The arguments of `plot`: `name`, `color`, `points` and styles.

        Returns
        -------
        RegimeDisplay
            The display.
        """
        regimes, scene = trace(estimator, None, X, y, feature, None)
        return cls(_regimes=regimes, _scene=scene).plot(ax, **kwargs)

    @classmethod
    def from_confidence_set(
        cls,
        confidence_set: Any,
        X: Any,
        y: Any,
        *,
        feature: Column | None = None,
        reference: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> "RegimeDisplay":
        """Plot the fit with its pointwise band.

        Parameters
        ----------
        confidence_set : ConfidenceSet
            A fitted one.
        X : array-like or data frame of shape (n_samples, n_features)
            The data as its estimator takes them.
        y : array-like of shape (n_samples,)
            The response.
        feature : str or int, default=None
            For the horizontal axis: a regressor, a category, or a column from which a term
            derives. None takes the threshold variable.
        reference : float, date, level or row of X, default=None
            Show differences from the fit at this value of the feature, or at this row.
            Under a link they are odds, rate or hazard ratios. A Cox model has no level
            of its own, so None takes the feature's median or base level.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            The arguments of `plot`: `name`, `color`, `points` and styles.

        Returns
        -------
        RegimeDisplay
            The display.
        """
        results_of(confidence_set)
        estimator = confidence_set.estimator_
        regimes, scene = trace(estimator, confidence_set, X, y, feature, reference)
        return cls(_regimes=regimes, _scene=scene).plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        color: Any = None,
        points: bool | int = True,
        line_kwargs: Style = None,
        scatter_kwargs: Style = None,
        band_kwargs: Style = None,
        threshold_kwargs: Style = None,
        interval_kwargs: Style = None,
    ) -> "RegimeDisplay":
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        name : str, default=None
            The fit's name in the legend, to tell it from others on the same axes.
        color : colour or list of colours, default=None
            One for the fit, or one for each regime. None takes the first that the axes do
            not have yet: one for a fit with a `name`, and otherwise one for each regime.
        points : bool or int, default=True
            True draws the rows, or a sample of about 5,000, and False none. An int draws
            the means of about that many bins of equal counts, none across a threshold.
            For a binary outcome, True draws up to about 20 such means.
        line_kwargs, scatter_kwargs, band_kwargs : dict, default=None
            Arguments for matplotlib's `plot`, `scatter` and `fill_between`.
        threshold_kwargs, interval_kwargs : dict, default=None
            Arguments for the thresholds' `axvline`, and for their sets' `axvspan`.

        Returns
        -------
        self : object
            With the axes and the artists.
        """
        scene, regimes = self._scene, self._regimes
        if scene.is_binary and isinstance(points, bool | np.bool_) and points:
            points = pooled(regimes)  # single rows would lie far outside 0 to 1
        clouds = thinned(regimes, points, by_value=scene.levels is not None)
        ax, decode = self._open(ax), scene.axis.decode
        color = styled("line_kwargs", line_kwargs, color=color).get("color")
        n_regimes = max(regime.number for regime in regimes) + 1
        palette = colours(ax, color, n_regimes, alike=name is not None)
        is_plain = all(np.array_equal(each, palette[0]) for each in palette)
        # With one colour and no threshold in sight, only shapes tell the regimes apart.
        is_dashed = is_plain and not len(scene.thresholds)
        size, alpha = (14, 0.5) if sum(len(x) for x, _ in clouds) < 1000 else (4, 0.25)
        is_binned = not isinstance(points, bool | np.bool_)
        if is_binned:
            size, alpha = 22, 0.9
        # A category's level has a slot for each regime.
        slot = 0.0 if scene.levels is None else _LEVEL_WIDTH / n_regimes
        self.lines_, self.scatters_, self.bands_ = [], [], []
        for place, regime in enumerate(regimes):
            shift = slot * (regime.number - (n_regimes - 1) / 2)
            grid, colour = decode(regime.grid + shift), palette[regime.number]
            variant = regime.number % len(_DASHES) if is_dashed else 0
            marker = _MARKERS[variant]
            look: dict[str, Any] = {"linestyle": _DASHES[variant]}
            if slot:
                look = {"linestyle": "none", "marker": marker}
                look |= {"markeredgecolor": "0.1", "markersize": 5}
            label = entry("" if is_plain and not is_dashed else regime.label, name)
            look |= {"color": colour, "linewidth": 2, "label": label}
            style = styled("line_kwargs", line_kwargs, **look)
            self.lines_ += ax.plot(grid, regime.fit, **style)
            if clouds:
                x, y = clouds[place]
                jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(x)) * slot
                x = x + shift + (0.0 if is_binned else jitter)
                look = {"s": size, "marker": marker, "color": colour, "linewidth": 0}
                look["alpha"] = alpha / (2 if slot else 1)
                style = styled("scatter_kwargs", scatter_kwargs, **look)
                self.scatters_.append(ax.scatter(decode(x), y, **style))
            if regime.band is not None:
                draw, look = (ax.vlines, _BARS) if slot else (ax.fill_between, _SHADE)
                style = styled("band_kwargs", band_kwargs, color=colour, **look)
                self.bands_.append(_band(ax, partial(draw, grid, **style), regime.band))
        mark = colour if name is not None and is_plain else "0.2"
        self._mark_thresholds(name, mark, threshold_kwargs, interval_kwargs)
        self.zero_line_ = None
        if scene.has_reference:
            level = float(scene.shows_ratios)
            self.zero_line_ = ax.axhline(level, color="0.4", lw=0.8, zorder=0.9)
        if scene.shows_ratios:
            ratio_axis(ax)
        if scene.levels is not None:
            label_levels(ax, scene.levels)
        ax.set_ylabel(as_text(textwrap.fill(scene.response, 40)))
        label_x(ax, scene.feature, grid)
        legend(ax)
        return self

    def _mark_thresholds(
        self, name: str | None, colour: Any, line_kwargs: Style, interval_kwargs: Style
    ) -> None:
        ax, decode = self.ax_, self._scene.axis.decode
        look = {"color": colour, "linewidth": 1, "linestyle": ":"}
        style = styled("threshold_kwargs", line_kwargs, **look)
        thresholds = decode(self._scene.thresholds)
        self.threshold_lines_ = [ax.axvline(each, **style) for each in thresholds]
        self.intervals_ = []
        if self._scene.level is not None:
            foot, top = free_strip(ax)
            label = entry(f"threshold's {100 * self._scene.level:g}% set", name)
            look = {"color": colour, "alpha": 0.55, "linewidth": 0}
            look |= {"ymin": foot, "ymax": top, "label": label}
            style = styled("interval_kwargs", interval_kwargs, **look)
            for piece in decode(self._scene.pieces):
                self.intervals_.append(ax.axvspan(*piece, **style))
                self.intervals_[-1]._threshold_strip = foot
