"""The data, with each regime's fit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from ._display import Display, analysis_of, as_text, label_x, legend

_MOST_POINTS, _GRID = 5000, 150


class _Regime(NamedTuple):
    label: str
    points: tuple[NDArray[Any], Floats]
    grid: NDArray[Any]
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


@dataclass(eq=False, repr=False, kw_only=True)
class RegimeDisplay(Display):
    """The data with each regime's fit, and a band if it comes from a confidence set.

    The other columns are held at their means, and the points are adjusted to match: each
    is its residual plus the line. At most 5,000 of them are drawn. Units are those of a
    pipeline's last step. Make one with `from_estimator` or `from_confidence_set`.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes.
    figure_ : matplotlib.figure.Figure
        Their figure.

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
    _thresholds: NDArray[Any]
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

        Returns
        -------
        RegimeDisplay
            The display.
        """
        return cls._compute(estimator, None, X, y, feature, None).plot(ax)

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

        Returns
        -------
        RegimeDisplay
            The display.
        """
        analysis_of(confidence_set)
        return cls._compute(
            confidence_set.estimator_, confidence_set, X, y, feature, reference
        ).plot(ax)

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
        is_shown = np.random.default_rng(0).random(len(regimes)) < _MOST_POINTS / len(
            regimes
        )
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
            grid, shown = np.linspace(low, high, _GRID), is_shown & (regimes == r)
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
                    (axis.decode(points), heights),
                    axis.decode(grid),
                    model._linear_predictor(line) - origin,
                    band,
                )
            )
        is_adjusted = set(model._regressors) - {position} or np.any(rows.offset)
        return cls(
            _regimes=drawn,
            _thresholds=axis.decode(model._cuts if along.is_threshold else np.empty(0)),
            _feature=name if along.is_threshold else table.name(position),
            _response=parts.response_name(data.y_name)
            + (", adjusted" if is_adjusted else "")
            + (", less the reference" if anchor else ""),
        )

    def _draw(self, ax: Any) -> None:
        entries, count = {}, sum(len(regime.points[1]) for regime in self._regimes)
        size, alpha = (14, 0.55) if count < 1000 else (4, 0.25)
        for r, (label, points, grid, fit, band) in enumerate(self._regimes):
            ax.scatter(*points, s=size, color=f"C{r}", alpha=alpha, lw=0)
            entries[label] = ax.plot(grid, fit, color=f"C{r}", lw=2)[0]
            if band is not None:
                ax.fill_between(grid, *band.T, color=f"C{r}", alpha=0.2, lw=0)
        for threshold in self._thresholds:
            ax.axvline(threshold, color="0.2", lw=1, ls=":")
        ax.set_ylabel(as_text(self._response))
        label_x(ax, self._feature, self._regimes[0].grid)
        legend(ax, entries)
