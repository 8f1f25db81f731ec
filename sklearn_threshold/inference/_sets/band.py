"""Pointwise bands for the regression function."""

from dataclasses import replace

import numpy as np

from ..._core.layout import AUXILIARY
from ..._types import Floats
from ...estimators._setup import Rows
from .analysis import Analysis
from .combinations import RegressionFunction

_CHUNK_CELLS = 1 << 20


def _function(analysis: Analysis, rows: Rows, part: slice) -> RegressionFunction:
    block = replace(rows.block, values=rows.block.values[part])
    terms = [t for t, column in enumerate(analysis.columns) if column != AUXILIARY]
    columns = block.terms([analysis.columns[t] for t in terms])
    index = np.zeros((len(columns), len(analysis.names)))
    first, further = analysis.slots.max() + 1, analysis.index_columns
    index[:, first : first + len(further)] = block.columns(further)
    return RegressionFunction(
        columns, analysis.slots[:, terms], block.column(rows.position), index
    )


def regression_band(analysis: Analysis, rows: Rows, reference: Rows | None) -> Floats:
    """Return the bounds at each row, or of its difference from `reference`."""
    anchor, offset = None, rows.offset
    if reference is not None:
        anchor = _function(analysis, reference, slice(None))
        offset = offset - reference.offset
    step = max(_CHUNK_CELLS // (analysis.spread.n_points * len(analysis.names)), 16)
    parts = (slice(start, start + step) for start in range(0, len(rows.q), step))
    functions = (replace(_function(analysis, rows, p), reference=anchor) for p in parts)
    band = [analysis.spread.bounds(each, analysis.level) for each in functions]
    return np.concatenate(band) + np.reshape(offset, (-1, 1))
