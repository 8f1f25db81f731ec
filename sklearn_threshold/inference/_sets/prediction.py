"""Bands for a new response."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.columns.table import Table
from ..._types import Bools, Floats
from ...estimators._shared.fitted import FittedModel, Rows
from .additive import possible_sides
from .band import regression_band
from .residual_quantiles import ResidualQuantiles
from .results import InferenceResults
from .switching import fit_of, switching_of


def check_predictable(
    result: Any, model: FittedModel, reference: Any
) -> ResidualQuantiles:
    """Return a confidence set's scatter, or say why it has no band for a new y."""
    if reference is not None:
        raise ValueError(
            "reference needs kind='mean': a difference between two rows has no new "
            "response. Leave out one of the two."
        )
    if model.info.is_streamed:
        raise ValueError(
            "kind='prediction' needs the residuals' quantiles, which a fit on a Dask frame "
            "does not find. Fit a sample of the rows in memory for it."
        )
    quantiles = getattr(result, "_residual_quantiles", None)
    # Earlier releases kept none at all, and then none for an additive model.
    is_old = not (hasattr(result, "_residual_quantiles") and model.has_regimes)
    if model.link or (quantiles is None and not is_old):
        raise ValueError(
            f"kind='prediction' needs a response that is the linear fit plus noise, which "
            f"that of {model.info.name} is not. Use kind='mean'."
        )
    if quantiles is None:
        raise ValueError(
            "kind='prediction' needs the residuals' quantiles, which the release that "
            "stored this ConfidenceSet did not keep. Fit it again."
        )
    return quantiles


def _refuse_unseen(model: FittedModel, table: Table) -> None:
    for effect in model.effects:
        if n_unseen := np.count_nonzero(~effect.find(table)[1]):
            raise ValueError(
                f"{n_unseen} row(s) have a level of {effect.name!r} that fit did not see, "
                "so their effect is unknown and kind='prediction' has no band for them. "
                "Leave them out, or fit without that effect."
            )


def _placings(
    results: InferenceResults, rows: Rows
) -> Iterator[tuple[int, Bools, Rows]]:
    """Yield each regime, with the rows that may lie in it."""
    if rows.addends:
        return ((0, *each) for each in possible_sides(results, rows))
    sides = switching_of(results).sides(rows).T
    return ((regime, inside, rows) for regime, inside in enumerate(sides))


def prediction_band(
    results: InferenceResults,
    quantiles: ResidualQuantiles,
    model: FittedModel,
    table: Table,
) -> Floats:
    """Return the hull, over the regimes that a row may lie in, of the fit with its noise.

    Within a regime the fit's error and the noise are independent, so they add in squares.
    """
    rows = model.read_table(table)
    _refuse_unseen(model, table)
    band, scales = regression_band(results, rows, None), quantiles.trend.at(rows.block)
    if quantiles.entities is not None:
        scales *= quantiles.entities.at(model, table)
    offset = np.broadcast_to(rows.offset, len(band))
    for regime, inside, placed in _placings(results, rows):
        if not inside.any():
            continue
        fixed = None if quantiles.is_continuous else regime
        block = placed.block.take(inside)
        some = placed._replace(block=block, q=rows.q[inside], offset=0.0)
        function = fit_of(results, some, slice(None), fixed)
        fit = function.values(results.distribution.centre)[0]
        gaps = regression_band(results, some, None, fixed) - fit[:, None]
        noise = scales[inside, None] * quantiles.reaches[regime]
        below, above = np.hypot(gaps, noise).T
        fit += offset[inside]
        band[inside, 0] = np.minimum(band[inside, 0], fit - below)
        band[inside, 1] = np.maximum(band[inside, 1], fit + above)
    return band
