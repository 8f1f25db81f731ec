"""The data, with each regime's fit."""

import textwrap
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Column, Floats
from ._curves import Curve, Panel, Scene, thinned, trace
from ._display import Display, results_of
from ._style import (
    SHADE,
    Style,
    as_text,
    colours,
    entry,
    free_strip,
    is_one_colour,
    label_levels,
    label_x,
    legend,
    ratio_ticks,
    styled,
)

_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^D"
_LEVEL_WIDTH = 0.7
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

    An additive model gets a panel for each threshold variable, with the other terms
    averaged, and a line for each level of a `by`. The lists of artists run through the panels.

    Attributes
    ----------
    %(axes)s
    axes_ : list of matplotlib.axes.Axes
        Those of each panel.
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

    _panels: list[Panel]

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
        %(data)s
        %(panels_and_returns)s
        """
        panels = trace(estimator, None, X, y, feature, None)
        return cls(_panels=panels).plot(ax, **kwargs)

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
        %(data)s
        reference : float, date, level or row of X, default=None
            Show differences from the fit at this value of the feature, or at this row.
            Under a link they are odds, rate or hazard ratios. A Cox model has no level
            of its own, so None takes the feature's median or base level.
        %(panels_and_returns)s
        """
        results_of(confidence_set)
        estimator = confidence_set.estimator_
        panels = trace(estimator, confidence_set, X, y, feature, reference)
        return cls(_panels=panels).plot(ax, **kwargs)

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
        %(panels)s
        %(name)s
        %(colors)s
        points : bool or int, default=True
            True draws the rows, or a sample of about 5,000, and False none. An int draws
            the means of about that many bins of equal counts, none across a threshold.
            For a binary outcome, True draws up to about 20 such means.
        line_kwargs, scatter_kwargs, band_kwargs : dict, default=None
            Arguments for matplotlib's `plot`, `scatter` and `fill_between`.
        threshold_kwargs, interval_kwargs : dict, default=None
            Arguments for the thresholds' `axvline`, and for their sets' `axvspan`.

        %(returns_self)s
        """
        self.lines_: list[Any] = []
        self.scatters_: list[Any] = []
        self.bands_: list[Any] = []
        self.threshold_lines_: list[Any] = []
        self.intervals_: list[Any] = []
        thin = [thinned(*panel, points) for panel in self._panels]
        names = [scene.feature for _, scene in self._panels]
        self.axes_ = self._open_panels(ax, names, shares_heights=True)
        for own, (regimes, scene), clouds in zip(
            self.axes_, self._panels, thin, strict=True
        ):
            is_binned = scene.is_binary or not isinstance(points, bool | np.bool_)
            styles = line_kwargs, scatter_kwargs, band_kwargs
            palette = self._draw(
                own, regimes, scene, clouds, is_binned, name, color, *styles
            )
            self._mark(own, scene, name, palette, threshold_kwargs, interval_kwargs)
            self._label(own, scene, regimes[-1].grid)
        return self

    def _draw(
        self,
        ax: Any,
        regimes: list[Curve],
        scene: Scene,
        clouds: list[tuple[Floats, Floats]],
        is_binned: bool,
        name: str | None,
        color: Any,
        line_kwargs: Style,
        scatter_kwargs: Style,
        band_kwargs: Style,
    ) -> list[Any]:
        """Draw one panel's lines, points and bands, and return their colours."""
        decode = scene.axis.decode
        color = styled("line_kwargs", line_kwargs, color=color).get("color")
        n_regimes = max(regime.number for regime in regimes) + 1
        palette = colours(ax, color, n_regimes, alike=name is not None)
        is_plain = is_one_colour(palette)
        # With one colour and no threshold in sight, only shapes tell the regimes apart.
        is_dashed = is_plain and (len(scene.groups) > 1 or not len(scene.thresholds))
        size, alpha = (14, 0.5) if sum(len(x) for x, _ in clouds) < 1000 else (4, 0.25)
        if is_binned:
            size, alpha = 22, 0.9
        # A category's level has a slot for each regime.
        slot = 0.0 if scene.levels is None else _LEVEL_WIDTH / n_regimes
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
                draw, look = (ax.vlines, _BARS) if slot else (ax.fill_between, SHADE)
                style = styled("band_kwargs", band_kwargs, color=colour, **look)
                self.bands_.append(_band(ax, partial(draw, grid, **style), regime.band))
        return palette

    def _label(self, ax: Any, scene: Scene, grid: Floats) -> None:
        self.zero_line_ = None
        if scene.has_reference:
            level = float(scene.shows_ratios)
            self.zero_line_ = ax.axhline(level, color="0.4", lw=0.8, zorder=0.9)
        if scene.shows_ratios:
            ax.set_yscale("log")
            ratio_ticks(ax.yaxis)
        if scene.levels is not None:
            label_levels(ax, scene.levels)
        ax.set_ylabel(as_text(textwrap.fill(scene.response, 40)))
        label_x(ax, scene.feature, scene.axis.decode(grid))
        legend(ax)

    def _mark(
        self,
        ax: Any,
        scene: Scene,
        name: str | None,
        palette: list[Any],
        threshold_kwargs: Style,
        interval_kwargs: Style,
    ) -> None:
        """Draw the thresholds and their sets, each level's in its colour."""
        is_plain = is_one_colour(palette)
        if not scene.groups and not (name is not None and is_plain):
            palette = ["0.2"]
        decode = scene.axis.decode
        groups = scene.groups or [(scene.thresholds, scene.pieces)]
        for colour, (thresholds, pieces) in zip(palette, groups, strict=False):
            look = {"color": colour, "linewidth": 1, "linestyle": ":"}
            style = styled("threshold_kwargs", threshold_kwargs, **look)
            for x in decode(thresholds):
                self.threshold_lines_.append(ax.axvline(x, **style))
            if scene.level is None:
                continue
            foot, top = free_strip(ax)
            label = entry(f"threshold's {100 * scene.level:g}% set", name)
            look = {"color": colour, "alpha": 0.55, "linewidth": 0}
            look |= {"ymin": foot, "ymax": top, "label": label}
            style = styled("interval_kwargs", interval_kwargs, **look)
            for piece in decode(pieces):
                self.intervals_.append(ax.axvspan(*piece, **style))
                self.intervals_[-1]._threshold_strip = foot
