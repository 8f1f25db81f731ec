"""What the displays share."""

from abc import ABC, abstractmethod
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import require
from ..inference._confidence_set import ConfidenceSet
from ..inference._sets.analysis import Analysis

Self = TypeVar("Self", bound="Display")


class Display(ABC):
    """Holds what a plot shows, so that it can be drawn again."""

    ax_: Any
    figure_: Any

    @abstractmethod
    def _draw(self, ax: Any) -> None:
        """Add the artists."""

    def plot(self: Self, ax: Any = None) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        self : object
            With `ax_` and `figure_`.
        """
        if ax is None:
            _, ax = require("matplotlib.pyplot", "A plot").subplots(
                layout="constrained"
            )
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def as_text(name: object) -> str:
    """Keep matplotlib from reading a name as a formula."""
    return str(name).replace("$", r"\$")


def legend(ax: Any, entries: dict[str, Any]) -> None:
    """Add a legend above the axes, where it hides nothing and needs no search for room."""
    ax.legend(
        entries.values(),
        # The space keeps a name that starts with an underscore from being skipped.
        [" " + as_text(label) for label in entries],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(min(60 // max(map(len, entries), default=1), 3), 1),
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        handletextpad=0.3,
    )


def label_x(ax: Any, name: str, values: Any) -> None:
    """Name the horizontal axis, and shorten its ticks if `values` are dates."""
    ax.set_xlabel(as_text(name))
    if np.asarray(values).dtype.kind in "MO":
        dates = require("matplotlib.dates", "A plot")
        zone = getattr(values[0], "tzinfo", None)
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), tz=zone)
        )


def analysis_of(confidence_set: Any) -> Analysis:
    """Return the stored state of a fitted confidence set."""
    if not isinstance(confidence_set, ConfidenceSet):
        raise TypeError(
            f"confidence_set must be a fitted ConfidenceSet; got {confidence_set!r}."
        )
    check_is_fitted(confidence_set)
    return confidence_set._analysis
