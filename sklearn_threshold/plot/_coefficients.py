"""Coefficients by regime, with their intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.columns.table import suggest
from ..inference._tables.lines import Group, Line, Part, coefficient_lines
from ..inference._tables.summary import inequalities, split_name, threshold_texts
from ._display import Display, analysis_of, as_text, legend


@dataclass(eq=False, repr=False, kw_only=True)
class CoefficientDisplay(Display):
    """Each regime's coefficients with their intervals.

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
    >>> from sklearn_threshold.plot import CoefficientDisplay
    >>> result = ConfidenceSet(ThresholdRegressor()).fit(*make_threshold(random_state=0))
    >>> CoefficientDisplay.from_confidence_set(result).ax_.get_xlabel()
    'coefficient, with its 95% interval'
    """

    _lines: list[Line]
    _labels: dict[Group, str]
    _level: float

    @classmethod
    def from_confidence_set(
        cls, confidence_set: Any, *, terms: Sequence[str] | None = None, ax: Any = None
    ) -> "CoefficientDisplay":
        """Plot the coefficients that are identified.

        Parameters
        ----------
        confidence_set : ConfidenceSet
            A fitted one.
        terms : list of str, default=None
            The regressors to show, named as in the summary. None shows all, with the
            intercept.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        CoefficientDisplay
            The display.
        """
        analysis = analysis_of(confidence_set)
        rules = inequalities(
            split_name(analysis), [text[0] for text in threshold_texts(analysis)]
        )
        labels = {Group(Part.REGIME, r): rule for r, rule in enumerate(rules)} | {
            Group(Part.COMMON): "all regimes"
        }
        wanted = (
            analysis.terms
            if terms is None
            else [terms]
            if isinstance(terms, str)
            else terms
        )
        for term in set(wanted) - set(analysis.terms):
            raise ValueError(
                f"terms names {term!r}, which has no coefficient. "
                + suggest(str(term), analysis.terms)
            )
        lines = [
            line
            for line in coefficient_lines(analysis)
            if line.group in labels
            and line.term in wanted
            and not math.isnan(line.estimate)
        ]
        return cls(_lines=lines, _labels=labels, _level=analysis.level).plot(ax)

    def _draw(self, ax: Any) -> None:
        terms, entries = list(dict.fromkeys(line.label for line in self._lines)), {}
        offsets = np.linspace(-0.3, 0.3, len(self._labels) + 1)[1:-1] * 1.5
        ax.axvline(0, color="0.6", lw=0.8)
        for r, (group, label) in enumerate(self._labels.items()):
            lines = [line for line in self._lines if line.group == group]
            if lines:
                offset, colour = (
                    (0.0, "0.25")
                    if group.part is Part.COMMON
                    else (offsets[r], f"C{r}")
                )
                places = [terms.index(line.label) + offset for line in lines]
                ax.hlines(
                    places,
                    [line.lower for line in lines],
                    [line.upper for line in lines],
                    colour,
                    lw=2,
                )
                entries[label] = ax.plot(
                    [line.estimate for line in lines], places, "o", color=colour
                )[0]
        ax.set_yticks(range(len(terms)), map(as_text, terms))
        ax.set_ylim(len(terms) - 0.5, -0.5)
        ax.set_xlabel(f"coefficient, with its {100 * self._level:g}% interval")
        legend(ax, entries)
