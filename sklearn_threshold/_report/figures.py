"""A report's figures. It keeps what they show, thinned, and draws them when it is saved."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

from .._checks import require
from .._core.columns.axis import Axis
from .._core.columns.lazy import is_partitioned
from .._stored import stored
from .._types import Floats
from ..estimators._shared.setup import Fit
from ..inference._confidence_set import ConfidenceSet
from ..inference._wrappers.prepare import Prepared
from ..plot._curves import Panel, binned, thinned, trace
from ..plot._impulse_response import ImpulseResponseDisplay
from ..plot._profile import ProfileDisplay
from ..plot._regimes import RegimeDisplay
from ..plot._style import as_text, label_x, legend
from ..timeseries import ImpulseResponse

Label = Callable[[str], str]
_MOST_POINTS, _BINS = 3000, 20
_WIDTH, _HEIGHT, _DOTS = 6.4, 3.8, 150  # inches, and dots to the inch


def traced(result: ConfidenceSet, prepared: Prepared) -> list[Panel]:
    """Return the panels of the fit, with no more points than are drawn."""
    X, y, weights = prepared.X, prepared.y, prepared.sample_weight
    if is_partitioned(X, 2):
        raise ValueError("It needs all rows in memory.")
    panels = []
    for curves, scene in trace(
        prepared.parts.estimator, result, X, y, None, None, weights
    ):
        pairs = zip_longest(curves, thinned(curves, scene, True))
        panels.append(([replace(each, points=cloud) for each, cloud in pairs], scene))
    return panels


@stored("Residuals")
@dataclass(frozen=True, eq=False)
class Residuals:
    """Some rows' residuals along the threshold variable, and all rows' `means` in bins."""

    name: str
    axis: Axis
    points: tuple[Floats, Floats]
    means: tuple[Floats, Floats]

    @classmethod
    def of(cls, fit: Fit) -> "Residuals":
        """Take weighted residuals: Pearson's under a link, and martingale ones of a hazard."""
        setup, problem, solution = fit
        if not problem.sample.has_rows:
            raise ValueError("The residuals need all rows in memory.")
        if solution.layout.terms[0].equation:
            raise ValueError("A system has some for each equation.")
        position, name, axis = problem.variable
        q = setup.block.column(position)[problem.sample.order]
        errors, some = (
            problem.sample.weigh(solution.residuals),
            slice(None, None, len(q) // _MOST_POINTS + 1),
        )
        means = binned(q, errors, min(_BINS, len(q) // 10 + 1))
        return cls(name, axis, (q[some].copy(), errors[some].copy()), means)


def _figure(n_panels: int) -> tuple[Any, list[Any]]:
    """Return a figure that pyplot does not hold, and its axes, two in a row."""
    n_columns = min(n_panels, 2)
    n_rows = -(-n_panels // n_columns)
    size = _WIDTH * (0.6 + 0.4 * n_columns), _HEIGHT * n_rows
    figure = require("matplotlib.figure", "A figure").Figure(size, layout="constrained")
    return figure, [
        figure.add_subplot(n_rows, n_columns, i + 1) for i in range(n_panels)
    ]


def draw_fit(panels: list[Panel], response: str, label: Label) -> Any:
    """Draw the data with the fit, its band and the thresholds' intervals."""
    figure, axes = _figure(len(panels))
    named = []
    for curves, scene in panels:
        name = scene.feature
        curves = [
            replace(c, label=c.label.replace(name, label(name), 1)) for c in curves
        ]
        height = scene.response.replace(response, label(response), 1)
        named.append((curves, replace(scene, feature=label(name), response=height)))
    # A binary outcome's points are the means of bins already.
    points = _MOST_POINTS if panels[0][1].is_binary else True
    RegimeDisplay(_panels=named).plot(axes, points=points)
    return figure


def draw_responses(responses: ImpulseResponse, label: Label) -> Any:
    """Draw each series' response in each regime."""
    names = list(map(label, responses.responses))
    figure, axes = _figure(len(names))
    ImpulseResponseDisplay.from_result(replace(responses, responses=names), ax=axes)
    return figure


def draw_profiles(result: ConfidenceSet, names: list[str]) -> Any:
    """Draw the curve behind each threshold's interval."""
    figure, axes = _figure(len(names))
    for j, (ax, name) in enumerate(zip(axes, names, strict=True)):
        ProfileDisplay.from_confidence_set(result, threshold=j, ax=ax)
        ax.set_xlabel(as_text(name))
    return figure


def draw_residuals(residuals: Residuals, label: Label) -> Any:
    """Draw the residuals against the threshold variable."""
    figure, (ax,) = _figure(1)
    decode, (q, errors), (middles, means) = (
        residuals.axis.decode,
        residuals.points,
        residuals.means,
    )
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.scatter(
        decode(q),
        errors,
        s=14 if len(q) < 1000 else 4,
        color="0.6",
        alpha=0.5,
        linewidth=0,
    )
    ax.plot(decode(middles), means, marker="o", markersize=4, label="mean of each bin")
    ax.set_ylabel("residual")
    label_x(ax, label(residuals.name), decode(q))
    legend(ax)
    return figure


def as_bytes(figure: Any, kind: str) -> bytes:
    """Return a figure as the content of a "png" or "pdf" file."""
    file = io.BytesIO()
    unsigned = {"Software": None} if kind == "png" else {"CreationDate": None}
    figure.savefig(file, format=kind, dpi=_DOTS, metadata=unsigned)
    return file.getvalue()
