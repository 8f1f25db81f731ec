"""The data, with each regime's fit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_integer
from .._core.columns.axis import Axis
from .._core.columns.data import read_data
from .._core.columns.table import Table
from .._types import Column, Floats
from ..estimators._base import BaseThresholdEstimator
from ..estimators._setup import Rows
from ..inference._confidence_set import ConfidenceSet
from ..inference._sets.band import regression_band
from ..inference._tables.summary import inequalities
from ..inference._unwrap import unwrap
from ._display import Display, analysis_of
from ._style import Style, as_text, colours, entry, label_x, legend, styled

_MOST_POINTS, _GRID = 5000, 150
_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^D"
_STRIP = 0.025  # of the height of the axes


class _Regime(NamedTuple):
    label: str
    number: int
    points: tuple[Floats, Floats]
    grid: Floats
    fit: Floats
    band: Floats | None


@dataclass(frozen=True, eq=False)
class _Slice:
    """The regression along one column, or along the index, with the others at their means."""

    model: BaseThresholdEstimator
    rows: Rows
    position: int

    @property
    def is_threshold(self) -> bool:
        return self.position == self.rows.position

    @property
    def values(self) -> Floats:
        return (
            self.rows.q if self.is_threshold else self.rows.block.column(self.position)
        )

    def at(self, values: Floats, q: float) -> Rows:
        """Return rows at these values. Along another column, the index is held at `q`."""
        rows, means = self.rows, np.zeros(self.rows.block.values.shape[1])
        for position, place in rows.block.places.items():
            means[place] = rows.block.column(position).mean()
        block = replace(rows.block, values=np.tile(means, (len(values), 1)))
        index = values if self.is_threshold else np.full(len(values), q)
        block.column(self.position)[:] = values
        block.column(rows.position)[:] = (
            index - (rows.q - rows.block.column(rows.position)).mean()
        )
        return Rows(block, rows.position, index, float(np.mean(rows.offset)))


def _sets(result: ConfidenceSet | None) -> list[Floats]:
    """Return each threshold's set, out to the bounds that the summary prints."""
    if result is None:
        return []
    sets = [pieces.copy() for pieces in result._analysis.pieces]
    for pieces, bounds in zip(sets, result._analysis.bounds, strict=True):
        pieces[0, 0], pieces[-1, 1] = bounds
    return [pieces for pieces in sets if np.ptp(pieces)]


def _thinned(regimes: list[_Regime], points: Any) -> list[tuple[Floats, Floats]]:
    """Return each regime's points: none, a sample, or the means of bins."""
    total = sum(len(regime.points[0]) for regime in regimes)
    if isinstance(points, bool | np.bool_):
        rng, share = np.random.default_rng(0), _MOST_POINTS / total
        return [
            (x[is_shown], y[is_shown])
            for x, y in (regime.points for regime in regimes if points)
            for is_shown in [rng.random(len(x)) < share]
        ]
    n_bins = check_integer(
        "points", points, 1, also=" (the number of bins), True or False"
    )
    return [
        _binned(x, y, max(round(n_bins * len(x) / total), 1))
        for x, y in (regime.points for regime in regimes)
    ]


def _binned(x: Floats, y: Floats, n_bins: int) -> tuple[Floats, Floats]:
    """Return the means in bins of about equal counts. Ties share a bin."""
    ranks = np.sort(x).searchsorted(x)
    bins = np.unique(
        ranks * min(n_bins, len(x)) // max(len(x), 1), return_inverse=True
    )[1]
    counts = np.bincount(bins)
    return np.bincount(bins, x) / counts, np.bincount(bins, y) / counts


@dataclass(eq=False, repr=False, kw_only=True)
class RegimeDisplay(Display):
    """The data with each regime's fit, and from a confidence set its band and thresholds' sets.

    The other columns are held at their means, and the points are adjusted to match: each
    is its residual plus the line. At most 5,000 of them are drawn. Units are those of a
    pipeline's last step. Make one with `from_estimator` or `from_confidence_set`.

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
        The pieces of their confidence sets.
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

    _regimes: list[_Regime]
    _axis: Axis
    _thresholds: Floats
    _pieces: Floats
    _level: float | None
    _has_reference: bool
    _feature: str
    _response: str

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
            The regressor for the horizontal axis. None takes the threshold variable.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            The arguments of `plot`: `name`, `color`, `points` and styles.

        Returns
        -------
        RegimeDisplay
            The display.
        """
        return cls._compute(estimator, None, X, y, feature, None).plot(ax, **kwargs)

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
            The regressor for the horizontal axis. None takes the threshold variable.
        reference : float, date or row of X, default=None
            Show differences from the fit at this value of the feature, or at this row.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            The arguments of `plot`: `name`, `color`, `points` and styles.

        Returns
        -------
        RegimeDisplay
            The display.
        """
        analysis_of(confidence_set)
        return cls._compute(
            confidence_set.estimator_, confidence_set, X, y, feature, reference
        ).plot(ax, **kwargs)

    @classmethod
    def _compute(
        cls,
        estimator: Any,
        result: ConfidenceSet | None,
        X: Any,
        y: Any,
        feature: Any,
        reference: Any,
    ) -> "RegimeDisplay":
        parts = unwrap(estimator)
        model, X = parts.estimator, parts.transform(X)
        rows, table = model._read(X), Table(X)
        data = read_data(table, parts.response(y), None)
        position = (
            rows.position if feature is None else table.find_one("feature", feature)
        )
        if position not in (rows.position, *model._regressors):
            raise ValueError(
                f"feature must be a regressor or the threshold variable; got {feature!r}."
            )
        along = _Slice(model, rows, position)
        axis = model._axis if along.is_threshold else Axis()
        anchor, origin = None, 0.0
        if result is not None and reference is not None:
            if np.ndim(reference):
                anchor = result._reference(reference)._replace(
                    offset=float(np.mean(rows.offset))
                )
            else:
                anchor = along.at(axis.encode("reference", reference), rows.q.mean())
            origin = model._linear_predictor(anchor)[0]
        residuals = data.y - model._linear_predictor(rows)
        regimes = model._cuts.searchsorted(rows.q)
        is_index = (rows.q != rows.block.column(rows.position)).any()
        name = "index" if is_index else table.name(rows.position)
        labels = inequalities(
            name,
            [
                model._axis.format(cut, cut + 1e-4 * np.ptp(rows.q))
                for cut in model._cuts
            ],
        )
        edges = [rows.q.min(), *model._cuts, rows.q.max()]
        drawn = []
        for r in np.unique(regimes):
            values = along.values[regimes == r]
            q = float(np.median(rows.q[regimes == r]))
            low, high = (values.min(), values.max())
            if along.is_threshold:
                low, high = np.nextafter(edges[r], np.inf) if r else low, edges[r + 1]
            grid, shown = np.linspace(low, high, _GRID), regimes == r
            line, points = along.at(grid, q), along.values[shown]
            heights = (
                residuals[shown] + model._linear_predictor(along.at(points, q)) - origin
            )
            band = (
                None
                if result is None
                else regression_band(result._analysis, line, anchor)
            )
            drawn.append(
                _Regime(
                    labels[r],
                    int(r),
                    (points, heights),
                    grid,
                    model._linear_predictor(line) - origin,
                    band,
                )
            )
        is_adjusted = set(model._regressors) - {position} or np.any(rows.offset)
        return cls(
            _regimes=drawn,
            _axis=axis,
            _thresholds=model._cuts if along.is_threshold else np.empty(0),
            _pieces=np.vstack(
                [np.empty((0, 2)), *(_sets(result) if along.is_threshold else [])]
            ),
            _level=None if result is None else result._analysis.level,
            _has_reference=anchor is not None,
            _feature=name if along.is_threshold else table.name(position),
            _response=parts.response_name(data.y_name)
            + (", adjusted" if is_adjusted else "")
            + (", less the reference" if anchor else ""),
        )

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
        line_kwargs, scatter_kwargs, band_kwargs : dict, default=None
            Arguments for matplotlib's `plot`, `scatter` and `fill_between`.
        threshold_kwargs, interval_kwargs : dict, default=None
            Arguments for the thresholds' `axvline`, and for their sets' `axvspan`.

        Returns
        -------
        self : object
            With the axes and the artists.
        """
        clouds, decode = _thinned(self._regimes, points), self._axis.decode
        ax, count = self._open(ax), sum(len(x) for x, _ in clouds)
        color = styled("line_kwargs", line_kwargs, color=color).get("color")
        n_regimes = max(regime.number for regime in self._regimes) + 1
        palette = colours(ax, color, n_regimes, alike=name is not None)
        is_plain = all(np.array_equal(each, palette[0]) for each in palette)
        # With one colour and no threshold in sight, only dashes tell the regimes apart.
        is_dashed = is_plain and not len(self._thresholds)
        size, alpha = (14, 0.5) if count < 1000 else (4, 0.25)
        if not isinstance(points, bool | np.bool_):
            size, alpha = 22, 0.9
        self.lines_, self.scatters_, self.bands_ = [], [], []
        for place, regime in enumerate(self._regimes):
            grid = decode(regime.grid)
            label = entry("" if is_plain and not is_dashed else regime.label, name)
            variant = regime.number % len(_DASHES) if is_dashed else 0
            style = styled(
                "line_kwargs",
                line_kwargs,
                color=palette[regime.number],
                linewidth=2,
                linestyle=_DASHES[variant],
                label=label,
            )
            self.lines_ += ax.plot(grid, regime.fit, **style)
            colour = style["color"]
            if clouds:
                x, y = clouds[place]
                style = styled(
                    "scatter_kwargs",
                    scatter_kwargs,
                    s=size,
                    marker=_MARKERS[variant],
                    color=colour,
                    alpha=alpha,
                    linewidth=0,
                )
                self.scatters_.append(ax.scatter(decode(x), y, **style))
            if regime.band is not None:
                style = styled(
                    "band_kwargs", band_kwargs, color=colour, alpha=0.2, linewidth=0
                )
                self.bands_.append(ax.fill_between(grid, *regime.band.T, **style))
        mark = colour if name is not None and is_plain else "0.2"
        self._mark_thresholds(name, mark, threshold_kwargs, interval_kwargs)
        self.zero_line_ = None
        if self._has_reference:
            self.zero_line_ = ax.axhline(0, color="0.4", lw=0.8, zorder=0.9)
        ax.set_ylabel(as_text(self._response))
        label_x(ax, self._feature, grid)
        legend(ax)
        return self

    def _mark_thresholds(
        self, name: str | None, colour: Any, line_kwargs: Style, interval_kwargs: Style
    ) -> None:
        ax, decode = self.ax_, self._axis.decode
        style = styled(
            "threshold_kwargs", line_kwargs, color=colour, linewidth=1, linestyle=":"
        )
        self.threshold_lines_ = [
            ax.axvline(each, **style) for each in decode(self._thresholds)
        ]
        self.intervals_ = []
        if self._level is not None:
            # A strip at the foot hides nothing, however wide. Later fits' lie above it.
            level = max((getattr(each, "_strips", 0) for each in ax.patches), default=0)
            label = entry(f"threshold's {100 * self._level:g}% set", name)
            style = styled(
                "interval_kwargs",
                interval_kwargs,
                color=colour,
                alpha=0.55,
                linewidth=0,
                ymin=_STRIP * level,
                ymax=_STRIP * (level + 0.85),
                label=label,
            )
            self.intervals_ = [
                ax.axvspan(*piece, **style) for piece in decode(self._pieces)
            ]
            for each in self.intervals_:
                each._strips = level + 1
