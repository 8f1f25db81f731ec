"""A fitted model, as predictions, inference, tables and plots see it.

An estimator builds it on demand from its attributes. It holds no rows and is never stored,
so it may change in any release.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from ..._core.columns.axis import Axis
from ..._core.columns.block import Block
from ..._core.columns.data import Data, read_data
from ..._core.columns.derived import Derived
from ..._core.columns.factors import FittedEffect
from ..._core.columns.table import Table
from ..._core.regimes.membership import Regimes
from ..._types import Floats, Ints
from .addends import Addend
from .columns import (
    NoCompleteRows,
    in_chunks,
    on_complete_rows,
    read_aligned,
    read_with_stand_in,
)


class Rows(NamedTuple):
    """New rows, read for prediction.

    `block` has their columns by position in X. `q`, of shape (rows,), is what the thresholds
    cut: the column at `position`, or an index around it. `offset` is added to the linear
    predictor. A row that the fit would have dropped is NaN in all three. Where thresholds lie
    in several variables, the predictor is the sum of the `addends`.
    """

    block: Block
    position: int
    q: Floats
    offset: Floats | float = 0.0
    addends: Sequence[Addend] = ()

    def with_gaps(self, gaps: Ints) -> "Rows":
        """Return the rows with NaN put in at these ascending places."""
        if not len(gaps):
            return self
        places = gaps - np.arange(len(gaps))
        values, q, offset = (
            np.insert(each, places, np.nan, axis=0)
            for each in (self.block.values, self.q, self.offset + np.zeros(len(self.q)))
        )
        block = replace(self.block, values=values)
        return self._replace(block=block, q=q, offset=offset)


class Link(NamedTuple):
    """`inverse` maps linear predictors of any shape to means, and is monotone."""

    name: str
    inverse: Callable[[Floats], Floats]


LOG, LOGIT = Link("log", np.exp), Link("logit", special.expit)


class Statistic(NamedTuple):
    """A figure of the whole fit, or of one `regime`, that tables print under its `label`.

    Logic reads the `key` alone. "r2" and "r2_within" are R-squared, and "ssr",
    "deviance" and "loss" are criteria, which the weights enter.
    """

    key: str
    label: str
    value: float | int | str
    regime: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnInfo:
    """The columns of a fit. A position counts those of X, and then the `derived` ones.

    `names` has one for each position. The threshold variable is at `variable`, and `axis`
    turns its values into floats and back. With `has_stand_in` the model is linear, and that
    column only ordered the rows. `regressors` have coefficients. `dummy_sets` are runs of
    dummies in X, which tables fold into a row.
    """

    names: Sequence[str]
    variable: int
    axis: Axis
    regressors: list[int]
    derived: Sequence[Derived] = ()
    dummy_sets: Sequence[list[int]] = ()
    has_stand_in: bool = False
    drops_rows: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelInfo:
    """What tables and plots say of a fit."""

    name: str  # of the estimator, for messages
    regime_sizes: Ints  # (regimes,)
    statistics: Sequence[Statistic] = ()
    absorbed: Sequence[FittedEffect] = ()
    time_name: str = "time"  # of the periods, if they have coefficients
    n_dropped: int = 0
    n_singletons: int = 0
    n_entities: int | None = None
    is_weighted: bool | None = False  # None if a stored fit does not say
    has_unequal_weights: bool = False
    is_streamed: bool = False
    ratio: str | None = None  # what an exponentiated coefficient is, as "odds ratio"
    is_relative: bool = False  # whether it only compares rows, as a Cox model does
    event: str | None = None  # the class whose probability is the mean
    exposure: str | None = None  # the column that y is a rate or a share of
    instruments: Any = None  # the excluded ones, as the caller selected them
    has_endogenous_threshold: bool = False

    def statistic(self, key: str) -> float | int | str | None:
        """Return a figure of the whole fit, if it has that one."""
        return next((each.value for each in self.statistics if each.key == key), None)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """A linear predictor in each regime. A model of another form overrides a method.

    `as_table` must check that new X has the fit's columns. `read_response` takes that table,
    y and the weights. `effects` add to the predictor, and None for `link` is the identity.
    """

    columns: ColumnInfo
    info: ModelInfo
    regimes: Regimes
    coef: Floats  # (regimes, positions), and zero where a column is no regressor
    intercept: Floats  # (regimes,)
    as_table: Callable[[Any], Table]
    effects: Sequence[FittedEffect] = ()
    link: Link | None = None
    read_response: Callable[[Table, Any, Any], Data] = read_data

    # Whether one variable's thresholds put each row in a regime.
    has_regimes: ClassVar[bool] = True

    def read(self, X: Any, *, regressors: bool = True) -> Rows:
        """Read new rows; without `regressors`, only what decides their regimes."""
        table, columns = self.as_table(X), self.columns
        if not (regressors and columns.drops_rows):
            return self.read_table(table, regressors)
        try:
            rows, dropped = on_complete_rows(table, self.read_table)
        except NoCompleteRows:
            places = {position: position for position in range(table.n_columns)}
            axes = dict.fromkeys(places, columns.axis)
            block = Block(np.empty((0, len(places))), places, axes)
            rows = Rows(block, columns.variable, np.empty(0))
            dropped = np.arange(table.n_rows)
        return rows.with_gaps(dropped)

    def map_tables(
        self, X: Any, function: Callable[[Table], Floats], shape: tuple[int, ...] = ()
    ) -> Floats:
        """Apply a function that returns this `shape` for each row, a chunk of rows at a time."""
        return in_chunks(self.as_table(X), function, self.columns.drops_rows, shape)

    def map_rows(
        self, X: Any, function: Callable[[Rows], Floats], shape: tuple[int, ...] = ()
    ) -> Floats:
        """Do the same with a function of the rows as they are read."""
        return self.map_tables(X, lambda chunk: function(self.read_table(chunk)), shape)

    def read_table(self, table: Table, regressors: bool = True) -> Rows:
        """Read complete rows."""
        return self._read_with(table, regressors, [])

    def _read_with(self, table: Table, regressors: bool, further: list[int]) -> Rows:
        """Read them with the `further` columns that another form of model needs."""
        columns, position = self.columns, self.columns.variable
        numbers = [*further, *(columns.regressors if regressors else ())]
        if columns.has_stand_in:
            block = read_with_stand_in(table, numbers, [position])
        else:
            axes, cuts = {position: columns.axis}, {position: self.regimes.cuts}
            block = read_aligned(table, numbers, axes, cuts)
        offset = sum(each.at(table) for each in self.effects) if regressors else 0.0
        return Rows(block, position, block.column(position), offset)

    def linear_predictor(self, rows: Rows) -> Floats:
        """Return the fit on the scale of the coefficients, in shape (rows,)."""
        used = self.columns.regressors
        columns, slopes = rows.block.columns(used), self.coef[:, used]
        return self.regimes.fits(columns, rows.q, slopes, self.intercept) + rows.offset

    def mean(self, linear: Floats) -> Floats:
        """Return the mean of one outcome, for linear predictors of any shape."""
        return linear if self.link is None else self.link.inverse(linear)

    def trials(self, rows: Rows) -> Floats | float:
        """Return how many such outcomes each row's response adds up."""
        return 1.0

    def predict(self, X: Any) -> Floats:
        """Return the mean of y, in shape (rows,)."""
        return self.map_rows(
            X, lambda rows: self.trials(rows) * self.mean(self.linear_predictor(rows))
        )

    def require_regimes(self, what: str) -> None:
        """Refuse a question that needs one threshold variable, if there are several."""
        if not self.has_regimes:
            raise ValueError(
                f"{what} needs thresholds in one variable, and {self.info.name} has "
                "several. Its predict_regime gives each row's side of each threshold."
            )
