"""A log-linear trend's percent change in each segment, and on average (Clegg et al. 2009)."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.columns.axis import Axis
from ..._core.columns.layout import INTERCEPT
from ..._core.kinks.knots import KinkGeometry
from ..._core.squares.quadratic_plateau import QuadraticPlateau
from ..._types import Floats
from ...estimators._shared.fitted import LOGIT, FittedModel
from ...estimators._shared.setup import Fit
from .._wrappers.unwrap import Unwrapped
from .combinations import LinearCombinations, RegressionFunction
from .results import InferenceResults

_YEAR = 365.2425 * 86_400e6  # in microseconds


def trend_of(fit: Fit) -> Floats | str:
    """Return the ends of q if the fit is a broken line in it, or else the reason why not."""
    setup, problem, _ = fit
    if not isinstance(problem, KinkGeometry) or isinstance(problem, QuadraticPlateau):
        return "the fit is no broken line. Use KinkThresholdRegressor, or shape='segmented'"
    table, position = setup.data.table, problem.variable.position
    for other in set(setup.roles.regressors) - {position}:
        if set(table.sources(other)) & set(table.sources(position)):
            return (
                f"{table.label(other)} moves with the threshold variable too. Leave it out, or "
                "use marginal_effects"
            )
    return problem.sample.q[[0, -1]]


def is_log_linear(model: FittedModel, wrappers: Unwrapped) -> bool:
    """Tell whether the predictor is known to be the natural logarithm of a mean."""
    if wrappers.targets:
        functions = [getattr(each, "func", None) for each in wrappers.targets]
        return model.link is None and functions == [np.log]
    return model.link is not None and model.link.name == "log"


def _unit(axis: Axis) -> float:
    """Return the length that a change refers to: one unit of q, or for dates a year."""
    if not axis.dates:
        return 1.0
    # 400 years hold a whole number of days, weeks, months and leap years.
    return float(np.ptp(axis.counts(np.array([-200.0, 200.0]) * _YEAR)) / 400)


def _span(axis: Axis, ends: Floats, start: Any, end: Any) -> Floats:
    span = ends.copy()
    for side, (name, value) in enumerate({"start": start, "end": end}.items()):
        numbers = ends[[side]] if value is None else axis.encode(name, value)
        if len(numbers) != 1 or not ends[0] <= numbers[0] <= ends[1]:
            raise ValueError(
                f"{name} must be one value within the data, from {axis.format(ends[0])} to "
                f"{axis.format(ends[1])}; got {value!r}."
            )
        span[side] = numbers[0]
    if span[0] >= span[1]:
        raise ValueError(f"start must lie before end; got {start!r} and {end!r}.")
    return span


def _rise(results: InferenceResults, position: int, span: Floats) -> RegressionFunction:
    """Return the line's rise over the span."""
    terms = [t for t, p in enumerate(results.columns) if p in (INTERCEPT, position)]
    is_slope = np.equal(results.columns, position)[terms]
    no_index = np.zeros((1, len(results.names)))

    def at(q: float, base: RegressionFunction | None = None) -> RegressionFunction:
        row = np.where(is_slope, q, 1.0)[None]
        return RegressionFunction(
            row, results.slots[:, terms], np.array([q]), no_index, base
        )

    return at(span[1], at(span[0]))


def percent_change(
    results: InferenceResults,
    model: FittedModel,
    wrappers: Unwrapped,
    start: Any,
    end: Any,
) -> Any:
    """Return a frame with a row for each segment, and one for the average."""
    ends, axis, position = results.trend, results.axis, model.columns.variable
    if not isinstance(ends, str) and model.link == LOGIT:
        ends = "the slopes are log odds. Use summary(exponentiate=True)"
    elif wrappers.targets and not is_log_linear(model, wrappers):
        ends = "the response's transform is not numpy.log. Give that as func"
    if isinstance(ends, str):
        raise ValueError(f"There are no percent changes to give, since {ends}.")
    span, size = _span(axis, ends, start, end), len(results.names)
    # A flat segment has no parameter, and takes the last row.
    slopes = np.eye(size + 1, size)[results.slots[:, results.columns.index(position)]]
    quantities = LinearCombinations(slopes), _rise(results, position, span)
    figures = np.vstack(list(map(results.figures, quantities)))
    if np.isnan(figures[:, 0]).any():  # the rise would take such a slope as zero
        figures[-1] = np.nan
    lengths = np.append(np.ones(len(slopes)), np.ptp(span)) / _unit(axis)
    with np.errstate(over="ignore"):
        percents = 100 * np.expm1(figures[:, [0, 2, 3]] / lengths[:, None])
    edges = np.concatenate([ends[:1], results.thresholds, ends[1:]])
    columns = {
        "start": axis.decode(np.append(edges[:-1], span[0])),
        "end": axis.decode(np.append(edges[1:], span[1])),
        **dict(zip(("estimate", "lower", "upper"), percents.T, strict=True)),
        "pvalue": np.where(percents.any(axis=1), figures[:, 4], np.nan),
    }
    return pd.DataFrame(
        columns, pd.Index([*range(len(slopes)), "average"], name="segment")
    )
