"""What the displays share."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import require
from ..inference._confidence_set import ConfidenceSet
from ..inference._sets.results import InferenceResults
from ._docs import fill_docs

_PANELS_IN_ROW = 3


class Display:
    """Holds what a plot shows, so that `plot` can draw it again."""

    ax_: Any
    figure_: Any

    def __init_subclass__(cls) -> None:
        fill_docs(cls)

    def _open(self, ax: Any, least_height: float = 0.0, wider: float = 0.0) -> Any:
        """Keep and return the axes, on a new figure if there are none."""
        if ax is None:
            pyplot = require("matplotlib.pyplot", "A plot")
            width, height = pyplot.rcParams["figure.figsize"]
            size = (width + wider, max(height, least_height))
            _, ax = pyplot.subplots(figsize=size, layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    def _open_panels(
        self, ax: Any, names: list[str], *, shares_heights: bool = False
    ) -> list[Any]:
        """Keep and return the axes of these panels, on a new figure if there are none."""
        count = len(names)
        if ax is None and count > 1:
            pyplot = require("matplotlib.pyplot", "A plot")
            n_rows = -(-count // _PANELS_IN_ROW)
            n_columns = -(-count // n_rows)
            width, height = pyplot.rcParams["figure.figsize"]
            size = 0.7 * width * n_columns, 0.85 * height * n_rows
            figure = pyplot.figure(figsize=size, layout="constrained")
            ax = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(count)]
            for each in ax[1:] if shares_heights else []:
                each.sharey(ax[0])
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"ax must hold axes for each of {names}; got {len(axes)}. Pass {count}."
            )
        return [self._open(axes[0]), *axes[1:]]


def results_of(confidence_set: Any) -> InferenceResults:
    """Return the stored state of a fitted confidence set."""
    if not isinstance(confidence_set, ConfidenceSet):
        raise TypeError(
            f"confidence_set must be a fitted ConfidenceSet; got {confidence_set!r}."
        )
    check_is_fitted(confidence_set)
    return confidence_set._results
