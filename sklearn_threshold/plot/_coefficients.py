"""Coefficients by regime, with their intervals."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_flag
from .._core.columns.derived import Derived
from .._core.columns.names import suggest
from .._types import Floats
from ..inference._tables.facts import ratio_name
from ..inference._tables.lines import Group, Line, Part, coefficient_lines
from ..inference._tables.selection import category_name
from ..inference._tables.summary import cut_texts, split_name
from ._display import Display, results_of
from ._style import (
    Style,
    as_text,
    colours,
    entry,
    is_one_colour,
    legend,
    ratio_ticks,
    styled,
)

_MARKERS = "osD^v<>"
# In characters: the most, and what any axes have room for.
_LABEL_WIDTH, _PLAIN_WIDTH = 44, 8
_CHARACTER = 0.075  # inches
_ROW, _MARK, _MARGINS = 0.1, 0.08, 1.0  # inches


class _Series(NamedTuple):
    """One regime of one fit. Its markers hold it, for a later fit on the axes to find."""

    terms: list[str]
    bounds: Floats
    bars: Any
    order: list[tuple[str, str]]


def _other_names(term: Derived | None) -> set[str]:
    """Return what else stands for a term: its part of the formula, and its columns."""
    if term is None:
        return set()
    return {term.term, *(name for each in term.ingredients for name in each.columns)}


def _readable(term: Derived, labels: Mapping[str, str]) -> str:
    """Write a term with its columns' labels, and a dummy as its column and level."""
    parts = []
    for factor, pick in zip(term.ingredients, term.picks, strict=True):
        name = category_name(factor.text)
        within = re.sub(r"[\w.]+", lambda word: labels.get(word[0], word[0]), name)
        text = labels.get(factor.text, labels.get(name, within))
        suffix = factor.suffixes[pick]
        if factor.levels:
            suffix = ": " + suffix[1:-1].removeprefix("T.")
        parts.append((text, suffix))
    if term.term in labels:
        return labels[term.term] + "".join(suffix for _, suffix in parts)
    return " \N{MULTIPLICATION SIGN} ".join(map("".join, parts))


def _members(parameter: str, names: Any, terms: dict[str, set[str]]) -> list[str]:
    """Return the terms that these names stand for, in the order of the names."""
    every = (name for term in terms for name in (term, *sorted(terms[term])))
    known = list(dict.fromkeys(every))
    found = []
    for name in names if np.iterable(names) and not isinstance(names, str) else [names]:
        if name not in known:
            raise ValueError(
                f"{parameter} names {name!r}, which has no coefficient. "
                + suggest(str(name), known)
            )
        found += [name] if name in terms else [t for t in terms if name in terms[t]]
    return list(dict.fromkeys(found))


@dataclass(eq=False, repr=False, kw_only=True)
class CoefficientDisplay(Display):
    """Each regime's coefficients with their intervals.

    Make one with `from_confidence_set`. Fits on the same axes share the rows of their terms.

    Attributes
    ----------
    %(axes)s
    markers_ : list of matplotlib.lines.Line2D
        The estimates of each regime, and then those of the common terms.
    intervals_ : list of matplotlib.collections.LineCollection
        Their intervals.
    zero_line_ : matplotlib.lines.Line2D
        The line at zero, or for ratios at one.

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
    _groups: dict[Group, str]
    _texts: dict[str, str]
    _level: float
    _ratio: str = ""

    @classmethod
    def from_confidence_set(
        cls,
        confidence_set: Any,
        *,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        terms: Sequence[str] | None = None,
        exponentiate: bool = False,
        ax: Any = None,
        **kwargs: Any,
    ) -> "CoefficientDisplay":
        """Plot the coefficients that are identified.

        Parameters
        ----------
        confidence_set : ConfidenceSet
            A fitted one.
        keep : str or list of str, default=None
            The terms to show, in this order and named as in the summary. A categorical's
            name stands for its dummies. None shows all, with the intercept.
        drop : str or list of str, default=None
            The terms to leave out, likewise.
        labels : dict, default=None
            The text to show for each term or categorical that it names.
        terms : list of str, default=None
            Another name for `keep`.
        exponentiate : bool, default=False
            Whether to draw a forest plot of the coefficients' exponentials, such as odds ratios,
            on a logarithmic axis. Intercepts are then left out, unless `keep` names them.
        %(ax_and_returns)s
        """
        results = results_of(confidence_set)
        if results.equations:
            raise ValueError(
                "CoefficientDisplay shows one equation, and this is a system. Use its summary, "
                "or ImpulseResponseDisplay."
            )
        model = confidence_set._model()
        rules = model.regimes.describe(split_name(results), cut_texts(results))
        groups = {Group(Part.REGIME, r): rule for r, rule in enumerate(rules)}
        groups[Group(Part.COMMON)] = "all regimes"
        if terms is not None and keep is not None:
            raise ValueError("terms is another name for keep. Pass only keep.")
        if not isinstance(labels, Mapping | None):
            raise TypeError(f"labels must be a dict of terms' labels; got {labels!r}.")
        labels = {name: str(text) for name, text in (labels or {}).items()}
        derived = {each.name: each for each in model.columns.derived}
        known = {term: _other_names(derived.get(term)) for term in results.terms}
        parameter, kept = ("keep", keep) if terms is None else ("terms", terms)
        is_ratio = check_flag("exponentiate", exponentiate)
        pairs = zip(results.terms, results.columns, strict=True)
        usual = [term for term, column in pairs if column >= 0 or not is_ratio]
        wanted = usual if kept is None else _members(parameter, kept, known)
        dropped = [] if drop is None else _members("drop", drop, known)
        _members("labels", list(labels), known)
        texts = {name: _readable(each, labels) for name, each in derived.items()}
        texts |= labels
        lines = [
            line
            for line in coefficient_lines(results)
            if line.group in groups
            and line.term in wanted
            and line.term not in dropped
            and not math.isnan(line.estimate)
        ]
        if not lines:
            raise ValueError(
                f"No identified coefficient is left with {parameter}={kept!r} and drop={drop!r}."
                + " Ratios leave out the intercept, unless keep names it." * is_ratio
            )
        lines.sort(key=lambda line: wanted.index(line.term))
        return cls(
            _lines=[line.as_ratio() for line in lines] if is_ratio else lines,
            _groups=groups,
            _texts={line.label: texts.get(line.term, line.label) for line in lines},
            _level=results.level,
            _ratio=ratio_name(model) if is_ratio else "",
        ).plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        color: Any = None,
        marker_kwargs: Style = None,
        interval_kwargs: Style = None,
    ) -> "CoefficientDisplay":
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a figure as tall as the terms need.
        %(name)s
        %(colors)s
        marker_kwargs, interval_kwargs : dict, default=None
            Arguments for matplotlib's `plot` of the estimates, and for `hlines`.

        %(returns_self)s
        """
        order = list(self._texts.items())
        depth = max(Counter(line.label for line in self._lines).values())
        height = _MARGINS + len(order) * (_ROW + _MARK * depth)
        ax = self._open(ax, height, max(_indent(self._texts.values()) - 1, 0))
        palette = colours(ax, color, len(self._groups) - 1, alike=name is not None)
        is_plain = is_one_colour(palette)
        palette.append(palette[0] if is_plain else "0.25")  # for the common terms
        is_ratio = bool(self._ratio)
        if _drawn(ax) and is_ratio != (ax.get_xscale() == "log"):
            raise ValueError(
                f"exponentiate={is_ratio} does not suit the fit that is on ax already. Give "
                "both the same value, or draw on other axes."
            )
        if is_ratio:
            ax.set_xscale("log")
        self.zero_line_ = ax.axvline(int(is_ratio), color="0.5", lw=0.8, zorder=1)
        self.markers_, self.intervals_ = [], []
        for r, (group, rule) in enumerate(self._groups.items()):
            lines = [line for line in self._lines if line.group == group]
            if not lines:
                continue
            marker, size = _MARKERS[r % len(_MARKERS)], 5 if len(order) < 15 else 4
            look = {"color": palette[r], "marker": marker, "markersize": size}
            look |= {"linestyle": "none", "label": entry(rule, name)}
            style = styled("marker_kwargs", marker_kwargs, **look)
            estimates = [line.estimate for line in lines]
            [markers] = ax.plot(estimates, np.zeros(len(lines)), **style)
            look = {"color": style["color"], "linewidth": 1.5}
            style = styled("interval_kwargs", interval_kwargs, **look)
            bars = ax.hlines(np.zeros(len(lines)), estimates, estimates, **style)
            terms = [line.label for line in lines]
            bounds = np.array([(line.lower, line.upper) for line in lines])
            markers._threshold_series = _Series(terms, bounds, bars, order)
            self.markers_.append(markers)
            self.intervals_.append(bars)
        _arrange(ax)
        ax.set_xlabel(
            f"{self._ratio or 'coefficient'}, with its {100 * self._level:g}% interval"
        )
        legend(ax, _indent(each.get_text() for each in ax.get_yticklabels()))
        return self


def _indent(texts: Iterable[str]) -> float:
    """Return the inches by which these labels outgrow the usual margin."""
    return _CHARACTER * max(min(max(map(len, texts)), _LABEL_WIDTH) - _PLAIN_WIDTH, 0)


def _drawn(ax: Any) -> dict[Any, _Series]:
    ours = (line for line in ax.lines if hasattr(line, "_threshold_series"))
    return {line: line._threshold_series for line in ours}


def _arrange(ax: Any) -> None:
    """Give each term of every fit on the axes a row, and each estimate a place in it."""
    drawn, is_ratio = _drawn(ax), ax.get_xscale() == "log"
    texts: dict[str, str] = {}
    for series in drawn.values():
        texts |= {
            term: text for term, text in series.order if texts.get(term, term) == term
        }
    sharers = {
        term: [line for line in drawn if term in drawn[line].terms] for term in texts
    }
    gap = min(0.75 / max(map(len, sharers.values())), 0.32)
    rows = {term: row for row, term in enumerate(texts)}
    spans = (np.append(s.bounds, line.get_xdata()) for line, s in drawn.items())
    ends = np.concatenate([[int(is_ratio)], *spans])
    ends = ends[np.isfinite(ends)]
    ends = np.log(ends[ends > 0]).clip(-200, 200) if is_ratio else ends
    margin = 0.05 * np.ptp(ends) or 1.0
    limits = (ends.min() - margin, ends.max() + margin)
    if is_ratio:
        limits = math.exp(limits[0]), math.exp(limits[1])
    for line, series in drawn.items():
        places = [
            rows[term]
            + gap * (sharers[term].index(line) - (len(sharers[term]) - 1) / 2)
            for term in series.terms
        ]
        line.set_ydata(places)
        # An interval without an end runs to the edge.
        bounds = series.bounds.clip(*limits)
        heights = np.column_stack([places, places])
        series.bars.set_segments(np.dstack([bounds, heights]))
    ax.set(xlim=limits, ylim=(len(rows) - 0.5, -0.5))
    if is_ratio:
        ratio_ticks(ax.xaxis)
    wrapper = textwrap.TextWrapper(_LABEL_WIDTH, break_long_words=False)
    ax.set_yticks(range(len(rows)), [as_text(wrapper.fill(t)) for t in texts.values()])
    ax.set_yticks(np.arange(len(rows) - 1) + 0.5, minor=True)
    ax.grid(axis="y", which="minor", color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    room = 72 * ax.get_position().height * ax.figure.get_figheight() / len(rows)
    size = min(ax.get_yticklabels()[0].get_fontsize(), 0.8 * room)
    ax.tick_params(axis="y", which="both", length=0, labelsize=size)
