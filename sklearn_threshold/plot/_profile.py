"""The curve behind a threshold's set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from ..inference._sets.coarse_grid import Widened
from ..inference._sets.evidence import CredibleSet
from ..inference._sets.hull import Joined
from ..inference._tables.summary import split_name
from ._display import Display, analysis_of, label_x, legend

_BUCKETS = 2000


def _outline(heights: Floats) -> Ints:
    """Return the points that keep a long curve's look: the extremes of each bucket."""
    size = -(-len(heights) // _BUCKETS)
    buckets = np.pad(heights, (0, -len(heights) % size), mode="edge").reshape(-1, size)
    extremes = np.array(
        [buckets.argmin(axis=1), buckets.argmax(axis=1)]
    ) + size * np.arange(len(buckets))
    return np.union1d(extremes, [0, len(heights) - 1])


@dataclass(eq=False, repr=False, kw_only=True)
class ProfileDisplay(Display):
    """The likelihood ratio or posterior density of a threshold, with its set shaded.

    Make one with `from_confidence_set`.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes.
    figure_ : matplotlib.figure.Figure
        Their figure.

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
        cls, confidence_set: Any, *, threshold: int = 0, ax: Any = None
    ) -> "ProfileDisplay":
        """Plot one threshold's profile.

        Parameters
        ----------
        confidence_set : ConfidenceSet
            A fitted one.
        threshold : int, default=0
            Which threshold, counted from the lowest.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        ProfileDisplay
            The display.
        """
        analysis = analysis_of(confidence_set)
        evidence = analysis.evidence[analysis.check_threshold(threshold)]
        if isinstance(evidence, Widened):  # a grid widens the set, and not its curve
            evidence = evidence.inner
        if isinstance(evidence, Joined):
            evidence = evidence.parts[0]
        trace, critical = evidence.trace, evidence.critical_value(analysis.level)
        values = trace.candidates
        heights = trace.statistic
        quantity = "likelihood ratio"
        if isinstance(evidence, CredibleSet):
            posterior, quantity = evidence.posterior, "posterior density"
            values = np.union1d(posterior.lows, posterior.highs)
            heights = np.zeros(len(values))
            heights[values.searchsorted(posterior.lows)] = posterior.densities()
        elif trace.ends is not None:  # the last step reaches to the end of its gap
            values = np.append(values, trace.ends[-1])
            heights = np.append(heights, heights[-1])
        shown = _outline(np.nan_to_num(heights, posinf=0.0))
        decode = analysis.axis.decode
        if critical is not None:
            critical = np.interp(
                values[shown],
                trace.candidates,
                np.broadcast_to(critical, trace.candidates.shape),
            )
        return cls(
            _values=decode(values[shown]),
            _heights=heights[shown],
            _critical=critical,
            _pieces=decode(analysis.pieces[threshold]),
            _estimate=decode(analysis.thresholds)[threshold],
            _level=analysis.level,
            _variable=split_name(analysis),
            _quantity=quantity,
            _is_stepped=trace.ends is not None,
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.plot(
            self._values,
            self._heights,
            drawstyle="steps-post" if self._is_stepped else "default",
            lw=1.2,
        )
        entries = {"estimate": ax.axvline(self._estimate, color="0.2", lw=1, ls=":")}
        low, high = np.reshape(ax.convert_xunits(self._pieces.ravel()), (-1, 2)).T
        entries[f"{100 * self._level:g}% set"] = ax.broken_barh(
            np.column_stack([low, high - low]),
            (0, 1),
            transform=ax.get_xaxis_transform(),
            color="C0",
            alpha=0.18,
            lw=0,
        )
        if self._critical is not None:
            entries["critical value"] = ax.plot(
                self._values, self._critical, "C3--", lw=1.2
            )[0]
        ax.set_ylim(bottom=0)
        ax.set_ylabel(self._quantity)
        label_x(ax, self._variable, self._values)
        legend(ax, entries)
