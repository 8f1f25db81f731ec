"""How an estimator reads X: in `fit`, and then again in the same way."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._checks import check_choice
from ..._core.columns.axis import Axis
from ..._core.columns.block import Block
from ..._core.columns.data import Data, check_aligned, read_data
from ..._core.columns.derived import Derived
from ..._core.columns.gaps import IncompleteRows
from ..._core.columns.table import Table
from ..._findings import warn
from ..._types import Floats, Ints
from .docs import with_shared_docs

Result = TypeVar("Result")


_CHUNK_CELLS = 1 << 22


class NoCompleteRows(ValueError):
    """Every row lacks a value."""


def on_complete_rows(
    table: Table, read: Callable[[Table], Result], drops_rows: bool = True
) -> tuple[Result, Ints]:
    """Read without the rows that lack what `read` needs. Return those rows too.

    Each attempt starts afresh, so that a formula learns from the rows that stay. Unless it
    `drops_rows`, an incomplete row is an error.
    """
    dropped = np.empty(0, dtype=np.int64)
    if not drops_rows:
        return read(table), dropped
    remaining = table.copy()
    while True:
        try:
            return read(remaining), dropped
        except IncompleteRows as error:
            dropped = np.union1d(dropped, error.rows)
            remaining = table.without(dropped)
            if remaining.rows is not None and not len(remaining.rows):
                reason = str(error).partition(". ")[0]
                raise NoCompleteRows(
                    f"missing='drop' leaves none of the {table.n_rows} sample(s). The last "
                    f"went because {reason}. Leave out the columns that lack most."
                ) from None


def in_chunks(
    table: Table,
    predict: Callable[[Table], Floats],
    drops_rows: bool,
    shape: tuple[int, ...] = (),
) -> Floats:
    """Apply `predict`, which returns this `shape` for each row, to few rows at a time.

    All rows' dummies at once could fill the memory. Dropped rows get NaN.
    """
    size = max(_CHUNK_CELLS // max(len(table.derived), 1), 1)
    if not drops_rows and table.n_rows <= size:
        return predict(table)
    result, n_dropped = np.full((table.n_rows, *shape), np.nan), 0
    for start in range(0, table.n_rows, size):
        rows = np.arange(start, min(start + size, table.n_rows))
        chunk = table.keeping(rows) if size < table.n_rows else table
        if not drops_rows:
            result[rows] = predict(chunk)
            continue
        try:
            values, dropped = on_complete_rows(chunk, predict)
            result[np.delete(rows, dropped - start)] = values
        except NoCompleteRows:
            dropped = rows
        n_dropped += len(dropped)
    if n_dropped and _is_asked_by_a_scorer():
        warn(
            "nan_predictions",
            f"With missing='drop', {n_dropped} incomplete row(s) are predicted as NaN, which "
            "spoils scikit-learn's named scorers and partial dependence. Use scoring=None, as "
            "the estimator's own score skips those rows, or drop them from X first.",
        )
    return result


def _is_asked_by_a_scorer() -> bool:
    """NaN is the right answer to a user, and scikit-learn's tools give no other sign."""
    frames = traceback.walk_stack(inspect.currentframe())
    return any(
        f.f_globals.get("__name__") == "sklearn.utils._response" for f, _ in frames
    )


def read_aligned(
    table: Table, numbers: list[int], axes: dict[int, Axis], cuts: dict[int, Any]
) -> Block:
    """Read `numbers`, and threshold variables that compare with a fit's `cuts` on its `axes`."""
    block = table.read(numbers, axes)
    for position, axis in axes.items():
        axis.check_matches(block.axes[position], table.label(position))
        if position in cuts:
            block = block.aligned(position, axis, cuts[position])
    return block


def read_with_stand_in(table: Table, numbers: list[int], positions: list[int]) -> Block:
    """Read `numbers`. Any other of the `positions` only orders the rows, and is zeros."""
    block, others = table.read(numbers), [p for p in positions if p not in numbers]
    if not others:
        return block
    return Block(
        np.column_stack([block.values, np.zeros(len(block.values))]),
        block.places | dict.fromkeys(others, len(block.values.T)),
        block.axes | dict.fromkeys(others, Axis()),
    )


class ColumnReader(BaseEstimator):
    """Formulas, categories and missing rows. The defaults serve fits stored before them."""

    missing: str = "raise"
    _derived: Sequence[Derived] = ()
    _sloped: Sequence[int] = ()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = (
            isinstance(self.missing, str) and self.missing == "drop"
        )
        return tags

    @property
    def _drops_rows(self) -> bool:
        return check_choice("missing", self.missing, ("raise", "drop")) == "drop"

    def _remember_features(self, table: Table) -> None:
        # Asking an array for its names takes scikit-learn a tenth of a small fit.
        if type(table.native) is np.ndarray and not hasattr(self, "feature_names_in_"):
            self.n_features_in_ = table.n_raw
        else:
            validate_data(self, table.native, skip_check_array=True)

    def _remember_columns(self, data: Data, used: Sequence[int]) -> None:
        table = data.table
        self._derived = list(table.derived)
        self._sloped = sorted(table.sloped & {*used})
        self.coef_names_ = np.array(
            list(map(table.name, range(table.n_columns))), object
        )
        self.n_dropped_ = data.n_dropped

    def _table(self, X: Any) -> Table:
        """Return new data with the fit's columns. Those with no role may come and go."""
        check_is_fitted(self)
        table, fitted = Table(X), list(getattr(self, "feature_names_in_", ()))
        given = set(table.names or ())
        if given != set(fitted) and not given.isdisjoint(fitted):
            table = table.laid_out_as(fitted)
        else:
            validate_data(self, table.native, skip_check_array=True, reset=False)
        table.derived, table.sloped = list(self._derived), set(self._sloped)
        return table


def scorable(
    estimator: ColumnReader, X: Any, predictions: Floats, read: Callable[[Table], Data]
) -> tuple[Data, Ints]:
    """Return the outcomes to score, and their rows of X. A fit's rule on missing rows holds."""
    table = Table(X).without(np.flatnonzero(np.isnan(predictions)))
    data = on_complete_rows(table, read, estimator._drops_rows)[0]
    assert data.table.rows is not None
    return data, data.table.rows


@with_shared_docs
class ColumnRegressor(RegressorMixin, ColumnReader):
    """A regressor whose score skips the rows that its fit would."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination, R-squared.

        %(takes_outcomes)s

        Returns
        -------
        float
            R-squared.
        """
        if not self._drops_rows:
            check_aligned(X, y=y, sample_weight=sample_weight)
            return super().score(X, y, sample_weight)
        predictions = self.predict(X)
        data, kept = scorable(
            self, X, predictions, lambda rows: read_data(rows, y, sample_weight)
        )
        return float(r2_score(data.y, predictions[kept], sample_weight=data.weights))
