"""What `RegimeDisplay` shows: each regime's line, band and adjusted points."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_integer
from .._core.columns.axis import Axis
from .._core.columns.data import Data
from .._core.columns.table import Table
from .._stored import stored
from .._types import Floats
from ..estimators._shared.columns import on_complete_rows
from ..estimators._shared.fitted import FittedModel, Rows
from ..inference._confidence_set import ConfidenceSet
from ..inference._sets.band import regression_band
from ..inference._tables.summary import cut_texts
from ..inference._wrappers.unwrap import unwrap
from ._heights import Heights
from ._panels import panels
from ._slice import Slice

_MOST_POINTS = 5000
_MOST_BINS, _TRIALS_IN_BIN = 20, 20


@stored("Curve")
@dataclass(frozen=True, eq=False)
class Curve:
    """One unbroken line, in the regime or the level of this `number`."""

    label: str
    number: int
    points: tuple[Floats, Floats] | None
    grid: Floats
    fit: Floats
    band: Floats | None


@stored("Scene")
@dataclass(frozen=True, eq=False)
class Scene:
    """The axes' names and units, and the marks on them. A category has `levels`.

    Where each level of a category has its own thresholds, `groups` has those and their pieces.
    """

    feature: str
    response: str
    axis: Axis
    levels: list[Any] | None
    thresholds: Floats
    pieces: Floats
    level: float | None
    has_reference: bool
    shows_ratios: bool = False
    is_binary: bool = False
    groups: tuple[tuple[Floats, Floats], ...] = ()


Panel = tuple[list[Curve], Scene]


def _read(model: FittedModel, X: Any, y: Any, weights: Any) -> tuple[Data, Rows]:
    """Read the rows that a fit would use."""

    def read(table: Table) -> tuple[Data, Rows]:
        data = model.read_response(table, y, weights)
        return data, model.read_table(data.table)

    table = model.as_table(X)
    return on_complete_rows(table, read, model.columns.drops_rows)[0]


def _sets(result: ConfidenceSet | None, numbers: list[int]) -> Floats:
    """Return the pieces of the thresholds' sets that the summary prints."""
    sets = [result._results.shown_pieces(j) for j in numbers] if result else []
    return np.vstack([np.empty((0, 2)), *filter(np.ptp, sets)])


def _anchor(
    result: ConfidenceSet | None, along: Slice, reference: Any
) -> tuple[Rows, str]:
    """Return the row that heights are measured from, and its name. None takes a usual one."""
    if result is None or not np.ndim(reference):
        value = along.usual_value() if reference is None else along.value_at(reference)
        q = along.rows.q.mean()
        return along.at(value, q), along.describe(value, q)
    row = result._reference(reference)
    if np.isnan(row.q).any():
        raise ValueError(
            "reference lacks a value that the model needs. Pass a complete row."
        )
    return row._replace(offset=float(np.mean(along.rows.offset))), "the reference"


def trace(
    estimator: Any,
    result: ConfidenceSet | None,
    X: Any,
    y: Any,
    feature: Any,
    reference: Any,
    sample_weight: Any = None,
) -> list[Panel]:
    """Follow a fit along one feature, or an additive one along each threshold variable.

    Rows of weight zero, such as those outside a survey's subpopulation, are left out.
    """
    parts = unwrap(estimator)
    model = parts.fitted()
    X = parts.transform(X)
    data, rows = _read(model, X, parts.response(y), sample_weight)
    if feature is None and model.columns.has_stand_in and model.columns.regressors:
        # A linear model's stand-in may have no role, and then its first regressor moves.
        variable, regressors = model.columns.variable, model.columns.regressors
        moving = variable if variable in regressors else regressors[0]
        feature = data.table.sources(moving)[0]
    # Under a link the offset is an exposure, and the curve shows the rate.
    rates = rows._replace(offset=0.0) if model.link else rows
    if model.has_regimes:
        slices = [[Slice(model, data.table, rates, feature)]]
    else:
        slices = panels(model, data.table, rows, feature)
    if len(slices) > 1 and reference is not None and not np.ndim(reference):
        names = [each[0].name for each in slices]
        raise ValueError(
            f"reference={reference!r} is a value of one variable, but the plot has a panel "
            f"for each of {names}. Choose one with feature, or pass a row of X."
        )
    outcomes = None if model.info.is_relative else data.y / model.trials(rows)
    heights = Heights(outcomes, model.linear_predictor(rows), model, None)
    response = parts.response_name(data.y_name)
    follow = partial(_follow, result, heights, response, reference)
    return [_joined(own, list(map(follow, own))) for own in slices]


def _joined(slices: list[Slice], traced: list[Panel]) -> Panel:
    """Put the slices of a category's levels in one panel."""
    if not slices[0].level:
        return traced[0]
    curves, groups = [], []
    for number, (along, (own, scene)) in enumerate(zip(slices, traced, strict=True)):
        curves += [replace(each, label=along.level, number=number) for each in own]
        groups.append((scene.thresholds, scene.pieces))
    return curves, replace(scene, groups=tuple(groups))


def _follow(
    result: ConfidenceSet | None,
    heights: Heights,
    response: str,
    reference: Any,
    along: Slice,
) -> Panel:
    """Return the lines, bands and points of one slice."""
    model, rows = along.model, along.rows
    anchor, against = None, ""
    # Without a reference, a hazard's band would depend on where each regressor's zero lies.
    if reference is not None or model.info.is_relative:
        anchor, against = _anchor(result, along, reference)
    origin = None if anchor is None else model.linear_predictor(anchor)[0]
    heights = replace(heights, origin=origin)
    slack = 1e-4 * np.ptp(rows.q)
    cuts = [model.columns.axis.format(cut, cut + slack) for cut in model.regimes.cuts]
    if result is not None:  # in the digits of its tables
        texts = cut_texts(result._results)
        cuts = [texts[j] for j in along.numbers]
    labels = model.regimes.describe_rows(along.q_name, cuts)
    curves = []
    for regime, members, grid, q in along.stretches():
        line, values, band = along.at(grid, q), along.values[members], None
        if result is not None:
            band = heights.of_band(regression_band(result._results, line, anchor))
        moved = model.linear_predictor(along.at(values, q))
        adjusted = heights.of_points(moved, members)
        points = None if adjusted is None else (along.shown(values), adjusted)
        fit = heights.of(model.linear_predictor(line))
        places = along.shown(grid)
        curves.append(Curve(labels[regime], regime, points, places, fit, band))
    return curves, Scene(
        feature=along.name,
        response=heights.label(response, along.holds_others, against),
        axis=along.axis,
        levels=along.column.levels,
        thresholds=along.thresholds(),
        pieces=along.covered(_sets(result, along.numbers)),
        level=None if result is None else result._results.level,
        has_reference=anchor is not None,
        shows_ratios=heights.shows_ratios,
        is_binary=heights.is_binary,
    )


def thinned(
    curves: list[Curve], scene: Scene, points: Any
) -> list[tuple[Floats, Floats]]:
    """Return each curve's points: none, a sample, or the means of bins or of each level."""
    clouds = [curve.points for curve in curves if curve.points is not None]
    total = max(sum(len(x) for x, _ in clouds), 1)
    if scene.is_binary and isinstance(points, bool | np.bool_) and points:
        # Single rows would lie far outside 0 to 1.
        points = max(min(total // _TRIALS_IN_BIN, _MOST_BINS), 1)
    if isinstance(points, bool | np.bool_):
        rng = np.random.default_rng(0)
        shown = [rng.random(len(x)) < _MOST_POINTS / total for x, _ in clouds]
        return [(x[s], y[s]) for (x, y), s in zip(clouds, shown, strict=True) if points]
    also = " (the number of bins), True or False"
    n_bins = min(check_integer("points", points, 1, also=also), total)
    share = n_bins / total if scene.levels is None else 1.0
    return [binned(x, y, max(round(share * len(x)), 1)) for x, y in clouds]


def binned(x: Floats, y: Floats, n_bins: int) -> tuple[Floats, Floats]:
    """Return the means in bins of about equal counts. Ties share a bin."""
    ranks = np.sort(x).searchsorted(x)
    bins = np.unique(ranks * n_bins // len(x), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, x) / counts, np.bincount(bins, y) / counts
