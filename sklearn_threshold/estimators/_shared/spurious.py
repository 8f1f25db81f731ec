"""Columns and rows of X that are no data, and would make any fit spurious."""

from collections.abc import Iterable

import numpy as np

from ..._core.columns.block import Block
from ..._core.columns.data import Data
from ..._core.columns.response import FEW_ROWS, peek
from ..._core.columns.table import Table
from ..._findings import warn


def refuse_response(table: Table, used: Iterable[int]) -> None:
    """Refuse a column that has a role, if it is y or derives from y."""
    for position in sorted({p for each in used for p in (each, *table.sources(each))}):
        if table.response.equals(table, position):
            message = (
                f"X's {table.label(position)} is the response itself, so any fit on it is "
                "spurious. Drop it from X, or leave it out of the regressors and the "
                "threshold_variable."
            )
            if table.names or table.n_rows >= FEW_ROWS:
                raise ValueError(message)
            # scikit-learn's checks fit such an array.
            warn("response_among_columns", message)


def refuse_totals(data: Data, block: Block) -> None:
    """Refuse a last row that sums the others in two columns, as a spreadsheet's totals do."""
    # Rows from all over, since the last of a sorted column exceeds the sum of its first.
    some = slice(0, -1, len(data.y) // 256 + 1)
    sums = [*block.values[some].sum(axis=0).tolist(), data.y[some].sum()]
    pairs = zip(sums, [*block.values[-1].tolist(), data.y[-1]], strict=True)
    if len(data.y) < 8 or not any(0 < 0.99 * total <= last for total, last in pairs):
        return
    table, totals = data.table.whole(), []
    if data.table.rows is not None and data.table.rows[-1] < table.n_rows - 1:
        return  # that row is not fitted
    columns = {table.label(p): peek(table, p) for p in range(table.n_raw)}
    if not any(np.array_equal(each, data.y) for each in columns.values()):
        columns["y"] = data.y
    for label, column in columns.items():
        rest = column[:-1][np.isfinite(column[:-1])]
        is_full = np.count_nonzero(rest > 0) > max(len(rest) / 2, 6)
        if is_full and np.isclose(column[-1], rest.sum(), rtol=1e-4, atol=0):
            totals.append(label)
    if len(totals) > 1:
        raise ValueError(
            f"The last row of X holds the sums of the other rows, as in {totals[0]} and "
            f"{totals[1]}, so it is a row of totals and no observation. Drop it."
        )
