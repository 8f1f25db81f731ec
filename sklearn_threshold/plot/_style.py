"""Colours, labels and legends that leave room for further fits on the same axes."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import require

Style = Mapping[str, Any] | None

SHADE: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_LEGEND_WIDTH, _TICK_WIDTH = 15, 12  # characters to an inch
_STRIP = 0.025  # of the height of the axes


def as_text(name: object) -> str:
    """Keep matplotlib from reading a name as a formula."""
    return str(name).replace("$", r"\$")


def entry(text: str, name: str | None = None) -> str:
    """Return an artist's label for the legend, after the name of its fit if it has one."""
    text = ": ".join(str(part) for part in (name, text) if part not in (None, ""))
    # The space keeps a name that starts with an underscore from being skipped.
    return " " + as_text(text) if text else "_"


def styled(parameter: str, given: Style, **defaults: Any) -> dict[str, Any]:
    """Return an artist's arguments. The caller's win, under any of their spellings."""
    if given is None:
        return defaults
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{parameter} must be a dict of matplotlib's arguments, such as "
            f"{{'alpha': 0.5}}; got {given!r}."
        )
    short = {"c": "color", "lw": "linewidth", "ls": "linestyle", "ms": "markersize"}
    short |= {"linewidths": "linewidth", "linestyles": "linestyle", "colors": "color"}
    short |= {"fc": "facecolor", "ec": "edgecolor"}
    chosen = {short.get(key, key): value for key, value in given.items()}
    if "facecolor" in chosen or "edgecolor" in chosen:  # which `color` would overrule
        defaults["facecolor"] = defaults.pop("color", None)
    return defaults | chosen


def colours(ax: Any, color: Any, count: int, *, alike: bool = False) -> list[Any]:
    """Return `count` colours: the caller's, or the first that no line on `ax` has."""
    library = require("matplotlib.colors", "A plot")
    if color is None:
        used = {library.to_hex(line.get_color()) for line in ax.lines}
        cycle = [f"C{i}" for i in range(max(count, 10))]
        cycle.sort(key=lambda each: library.to_hex(each) in used)
        return cycle[:1] * count if alike else cycle[:count]
    if library.is_color_like(color):
        return [color] * count
    listed = list(color) if np.iterable(color) else []
    if len(listed) >= count and all(map(library.is_color_like, listed)):
        return listed[:count]
    raise ValueError(
        f"color must be a matplotlib colour, or a list of {count}; got {color!r}."
    )


def _inches(ax: Any) -> float:
    """Return the width of the axes, before any layout has made room for labels."""
    spec = ax.get_subplotspec()
    box = ax.get_position() if spec is None else spec.get_position(ax.figure)
    return float(box.width * ax.figure.bbox.width / ax.figure.dpi)


def free_strip(ax: Any) -> tuple[float, float]:
    """Return the foot and the top of a strip above those that `ax` has, as shares of its height.

    A strip hides nothing, however wide. Its artists keep the foot as `_threshold_strip`.
    """
    feet = (getattr(each, "_threshold_strip", -_STRIP) for each in ax.get_children())
    foot = max(feet) + _STRIP
    return foot, foot + 0.85 * _STRIP


def legend(ax: Any, indent: float = 0.0) -> None:
    """List the labelled artists above the axes, of which labels take `indent` inches."""
    artists, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, artists, strict=True))
    if not entries:
        return
    room = _LEGEND_WIDTH * (_inches(ax) - indent)
    widths = np.array([len(label) + 7 for label in entries])
    fitting = [
        count
        for count in range(1, min(len(entries), 4) + 1)
        if sum(column.max() for column in np.array_split(widths, count)) <= room
    ]
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        # The fewest columns that need no more rows.
        ncols=min(fitting, key=lambda count: -(-len(entries) // count), default=1),
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        handletextpad=0.3,
        columnspacing=1.2,
    )


def label_levels(ax: Any, levels: list[Any]) -> None:
    """Name a category's levels along the horizontal axis, upright if their words fit."""
    room = max(int(_TICK_WIDTH * _inches(ax) / len(levels)), 1)
    texts = list(map(str, levels))
    look: dict[str, Any] = {}
    if all(len(word) <= room for text in texts for word in text.split()):
        texts = [textwrap.fill(text, room) for text in texts]
    else:
        look = {"rotation": 45 if room > 2 else 90, "rotation_mode": "anchor"}
        look |= {"ha": "right", "va": "center", "fontsize": min(10, 3 + 3 * room)}
    ax.set_xticks(range(len(texts)), list(map(as_text, texts)), **look)


def label_x(ax: Any, name: str, values: Any) -> None:
    """Name the horizontal axis, and shorten its ticks if `values` are dates."""
    ax.set_xlabel(as_text(name))
    if np.asarray(values).dtype.kind in "MO":
        dates = require("matplotlib.dates", "A plot")
        zone = getattr(values[0], "tzinfo", None)
        formatter = dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), tz=zone)
        ax.xaxis.set_major_formatter(formatter)


def ratio_ticks(axis: Any) -> None:
    """Put plain, round numbers on a logarithmic axis, more finely the nearer its ends are."""
    ticker = require("matplotlib.ticker", "A plot")
    low, high = axis.get_view_interval()
    if high / low <= 6:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        multiples = (1, 2, 5) if high / low <= 300 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=9))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def is_one_colour(palette: list[Any]) -> bool:
    """Tell whether colours cannot tell the regimes apart."""
    return all(np.array_equal(each, palette[0]) for each in palette)
