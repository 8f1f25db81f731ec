"""Pointwise bands for the regression function."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Floats
from ...estimators._shared.fitted import Rows
from .additive import AdditiveFunction
from .blended import BlendedFunction
from .combinations import RegressionFunction
from .hull import Hull
from .results import InferenceResults
from .sampling import EmpiricalDistribution, SamplingDistribution
from .switching import fit_of

Function = RegressionFunction | AdditiveFunction

_CHUNK_CELLS = 1 << 20
# A point without errors needs no gradient: only a value, its regime and copies of it.
_CELLS_OF_A_VALUE = 4


def _in_chunks(
    distribution: SamplingDistribution, function: Function, level: float
) -> Floats:
    """Return the bounds, from as many rows at a time as each part of a hull has room for."""
    if isinstance(distribution, Hull):
        own, corrected = (
            _in_chunks(each, function, level)
            for each in (distribution.own, distribution.corrected)
        )
        return distribution.around(function, own, corrected)
    cells = function.n_parameters
    if isinstance(distribution, EmpiricalDistribution) and not (
        distribution.draws.covariance.size or isinstance(function, BlendedFunction)
    ):
        cells = _CELLS_OF_A_VALUE
    step, bounds = max(_CHUNK_CELLS // (distribution.n_points * cells), 16), []
    for start in range(0, len(function), step):
        some = function.take(slice(start, start + step))
        bounds.append(distribution.bounds(some, level))
    return np.concatenate(bounds)


def _bounds(results: InferenceResults, function: Function) -> Floats:
    bounds = _in_chunks(results.distribution, function, results.level)
    centre = results.distribution.centre
    if results.is_separated:
        assert isinstance(function, RegressionFunction)
        # A collinear coefficient is undefined too, but zero, and does no harm.
        is_infinite = ~centre.defined[0] & (centre.values[0] != 0)
        bounds[function.rests_on(centre, is_infinite)] = np.nan
    return bounds


def regression_band(
    results: InferenceResults,
    rows: Rows,
    reference: Rows | None,
    regime: int | None = None,
) -> Floats:
    """Return the bounds at each row, or of its difference from `reference`.

    With `regime`, every row takes that regime's coefficients.
    """
    anchor: Any = None
    offset = rows.offset
    if reference is not None:
        anchor = fit_of(results, reference, slice(None))
        offset = offset - reference.offset
    step = max(_CHUNK_CELLS // (8 * len(results.names)), 16)
    # Rows that are close in q share a regime at most points, which halves the work.
    order, band = np.argsort(rows.q), np.empty((len(rows.q), 2))
    for start in range(0, len(order), step):
        part = order[start : start + step]
        function = fit_of(results, rows, part, regime)
        band[part] = _bounds(results, replace(function, reference=anchor))
    return band + np.reshape(offset, (-1, 1))
