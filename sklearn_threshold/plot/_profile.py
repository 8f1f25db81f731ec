"""The curve behind a threshold's set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from ..inference._sets.coarse_grid import GridWidenedSet
from ..inference._sets.hull import UnionSet
from ..inference._sets.threshold_sets import CredibleSet
from ..inference._tables.summary import split_name
from ._display import Display, results_of
from ._style import Style, colours, entry, free_strip, label_x, legend, styled

_BUCKETS = 2000


def _outline(heights: Floats) -> Ints:
    """Return the points that keep a long curve's look: the extremes of each bucket."""
    size = -(-len(heights) // _BUCKETS)
    buckets = np.pad(heights, (0, -len(heights) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(buckets))
    extremes = starts + np.array([buckets.argmin(axis=1), buckets.argmax(axis=1)])
    return np.union1d(extremes, [0, len(heights) - 1])


@dataclass(eq=False, repr=False, kw_only=True)
class ProfileDisplay(Display):
    """The likelihood ratio or posterior density of a threshold, with its set shaded.

    Make one with `from_confidence_set`.

    Attributes
    ----------
    %(axes)s
    line_, threshold_line_ : matplotlib.lines.Line2D
        The curve, and the estimate.
    critical_line_ : matplotlib.lines.Line2D or None
        The critical value at each candidate, if the method has one.
    interval_ : matplotlib.collections.PolyCollection
        The set.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor
    >>> from sklearn_threshold.datasets import make_threshold
    >>> from sklearn_threshold.plot import ProfileDisplay
    >>> result = ConfidenceSet(ThresholdRegressor()).fit(*make_threshold(random_state=0))
    >>> ProfileDisplay.from_confidence_set(result).ax_.get_ylabel()
    'likelihood ratio'
    """

    _values: NDArray[Any]
    _heights: Floats
    _critical: Floats | None
    _pieces: NDArray[Any]
    _estimate: Any
    _level: float
    _variable: str
    _quantity: str
    _is_stepped: bool

    @classmethod
    def from_confidence_set(
        cls, confidence_set: Any, *, threshold: int = 0, ax: Any = None, **kwargs: Any
    ) -> "ProfileDisplay":
        """Plot one threshold's profile.

        Parameters
        ----------
        confidence_set : ConfidenceSet
            A fitted one.
        threshold : int, default=0
            Which threshold, counted from the lowest.
        %(ax_and_returns)s
        """
        results = results_of(confidence_set)
        threshold_set = results.threshold_sets[results.check_threshold(threshold)]
        # A grid widens the set, and not its curve.
        if isinstance(threshold_set, GridWidenedSet):
            threshold_set = threshold_set.inner
        if isinstance(threshold_set, UnionSet):
            threshold_set = threshold_set.parts[0]
        profile = threshold_set.profile
        critical = threshold_set.critical_value(results.level)
        values = profile.candidates
        heights = profile.statistic.clip(0.0)
        quantity = "likelihood ratio"
        if isinstance(threshold_set, CredibleSet):
            posterior, quantity = threshold_set.posterior, "posterior density"
            values = np.union1d(posterior.lows, posterior.highs)
            heights = np.zeros(len(values))
            heights[values.searchsorted(posterior.lows)] = posterior.densities()
        elif profile.ends is not None:  # the last step reaches to the end of its gap
            values = np.append(values, profile.ends[-1])
            heights = np.append(heights, heights[-1])
        shown = _outline(np.nan_to_num(heights, posinf=0.0))
        decode = results.axes[threshold].decode
        if critical is not None:
            critical = np.broadcast_to(critical, profile.candidates.shape)
            critical = np.pad(critical, (0, len(values) - len(critical)), mode="edge")
            if (critical != critical[0]).any():
                shown = np.union1d(shown, _outline(critical))
            critical = critical[shown]
        places = results.places
        return cls(
            _values=decode(values[shown]),
            _heights=heights[shown],
            _critical=critical,
            _pieces=decode(results.pieces[threshold]),
            _estimate=decode(results.thresholds[[threshold]])[0],
            _level=results.level,
            _variable=places[threshold][0] if places else split_name(results),
            _quantity=quantity,
            _is_stepped=profile.ends is not None,
        ).plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        color: Any = None,
        line_kwargs: Style = None,
        threshold_kwargs: Style = None,
        interval_kwargs: Style = None,
        critical_kwargs: Style = None,
    ) -> "ProfileDisplay":
        """Draw the plot.

        Parameters
        ----------
        %(ax)s
        %(name)s
        %(color)s
        line_kwargs, threshold_kwargs, interval_kwargs, critical_kwargs : dict, default=None
            Matplotlib's arguments for the curve, the estimate, the set and the critical value.

        %(returns_self)s
        """
        ax = self._open(ax)
        steps = "steps-post" if self._is_stepped else "default"
        curve = {"linewidth": 1.2, "drawstyle": steps}
        look = {"color": colours(ax, color, 1)[0], **curve}
        style = styled("line_kwargs", line_kwargs, label=entry("", name), **look)
        [self.line_] = ax.plot(self._values, self._heights, **style)
        colour = self.line_.get_color()
        # A named fit's marks are known by its colour, and need no entries of their own.
        mark = "0.2" if name is None else colour
        estimate = entry("estimate" if name is None else "")
        critical = entry("critical value" if name is None else "")
        look = {"color": mark, "linewidth": 1, "linestyle": ":", "label": estimate}
        style = styled("threshold_kwargs", threshold_kwargs, **look)
        self.threshold_line_ = ax.axvline(self._estimate, **style)
        low, high = np.reshape(ax.convert_xunits(self._pieces.ravel()), (-1, 2)).T
        # Several fits' shades would mix.
        foot, top = (0.0, 1.0) if name is None else free_strip(ax)
        alpha = 0.18 if name is None else 0.55
        look = {"color": colour, "alpha": alpha, "linewidth": 0}
        label = entry(f"{100 * self._level:g}% set", name)
        self.interval_ = ax.broken_barh(
            np.column_stack([low, high - low]),
            (foot, top - foot),
            transform=ax.get_xaxis_transform(),
            **styled("interval_kwargs", interval_kwargs, label=label, **look),
        )
        if name is not None:
            self.interval_._threshold_strip = foot
        self.critical_line_ = None
        if self._critical is not None:
            look = {"color": mark, "linestyle": "--", **curve}
            style = styled("critical_kwargs", critical_kwargs, label=critical, **look)
            [self.critical_line_] = ax.plot(self._values, self._critical, **style)
        # Fixed limits would cut off a later fit on the same axes.
        self.line_.sticky_edges.y.append(0)
        ax.update_datalim([(low[0], 0)], updatex=False)
        ax.autoscale_view()
        ax.set_ylim(bottom=0, auto=None)  # an old matplotlib counts the shade as data
        ax.set_ylabel(self._quantity)
        label_x(ax, self._variable, self._values)
        legend(ax)
        return self
