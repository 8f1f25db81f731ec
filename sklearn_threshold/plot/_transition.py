"""How one regime gives way to the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from ..inference._sets.blended import ProjectedUnion, share_bounds, transition_at
from ._display import Display, results_of
from ._style import SHADE, Style, colours, entry, label_x, legend, styled

_GRID = 400


@dataclass(eq=False, repr=False, kw_only=True)
class TransitionDisplay(Display):
    """A smooth transition's G over the range of the data, with the others in its set shaded.

    Make one with `from_confidence_set`.

    Attributes
    ----------
    %(axes)s
    line_ : matplotlib.lines.Line2D
        The share of regime 1.
    band_ : matplotlib.collections.Collection
        The least and greatest share among the locations and widths of the set.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import ConfidenceSet, SmoothTransitionRegressor
    >>> from sklearn_threshold.plot import TransitionDisplay
    >>> q, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> result = ConfidenceSet(SmoothTransitionRegressor(regressors=[]))
    >>> result = result.fit(q[:, None], 3 * np.tanh(2 * q) + noise)
    >>> TransitionDisplay.from_confidence_set(result).ax_.get_ylabel()
    'share of regime 1'
    """

    _values: NDArray[Any]
    _shares: Floats
    _band: Floats
    _level: float
    _variable: str

    @classmethod
    def from_confidence_set(
        cls, confidence_set: Any, *, ax: Any = None, **kwargs: Any
    ) -> "TransitionDisplay":
        """Plot the transition.

        Parameters
        ----------
        confidence_set : ConfidenceSet
            A fitted one, of a `SmoothTransitionRegressor`.
        %(ax_and_returns)s
        """
        results = results_of(confidence_set)
        kind, distribution = results.transition, results.distribution
        if not isinstance(distribution, ProjectedUnion):
            raise ValueError(
                "TransitionDisplay needs a SmoothTransitionRegressor's set by the default "
                f"method; got that of {results.labels.title!r}. Use RegimeDisplay."
            )
        transition = transition_at(kind, distribution.centre.values)
        near = transition.location[0] + transition.width[0] * np.linspace(-6, 6, 61)
        near = np.append(near, np.nextafter(transition.location[0], np.inf))
        low, high = distribution.span
        q = np.union1d(np.linspace(low, high, _GRID), near.clip(low, high))
        return cls(
            _values=results.axis.decode(q),
            _shares=transition.shares(q)[1][0],
            _band=share_bounds(kind, distribution, q),
            _level=results.level,
            _variable=results.labels.variable,
        ).plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        color: Any = None,
        line_kwargs: Style = None,
        band_kwargs: Style = None,
    ) -> "TransitionDisplay":
        """Draw the plot.

        Parameters
        ----------
        %(ax)s
        %(name)s
        %(color)s
        line_kwargs, band_kwargs : dict, default=None
            Arguments for matplotlib's `plot` and `fill_between`.

        %(returns_self)s
        """
        ax = self._open(ax)
        [colour] = colours(ax, color, 1)
        look = {"color": colour, "linewidth": 2, "label": entry("", name)}
        style = styled("line_kwargs", line_kwargs, **look)
        [self.line_] = ax.plot(self._values, self._shares, **style)
        label = entry(f"{100 * self._level:g}% set", name)
        look = {"color": self.line_.get_color(), **SHADE}
        style = styled("band_kwargs", band_kwargs, label=label, **look)
        self.band_ = ax.fill_between(self._values, *self._band.T, **style)
        ax.set_ylim(-0.03, 1.03)
        ax.set_ylabel("share of regime 1")
        label_x(ax, self._variable, self._values)
        legend(ax)
        return self
