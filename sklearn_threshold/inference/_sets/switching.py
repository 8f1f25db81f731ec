"""How a row's fit passes from one regime to the next, at any value of the parameters.

Bands, effects and tables ask `switching_of`, and need not know if that is sharp or smooth.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.columns.layout import AUXILIARY
from ..._types import Bools, Floats, Ints
from ...estimators._shared.fitted import Rows
from .additive import AdditiveFunction, additive_function
from .average_effect import AverageEffect, Mean
from .blended import BlendedEffect, BlendedFunction, share_bounds
from .changes import Change
from .combinations import Combinations, RegressionFunction
from .results import InferenceResults


@dataclass(frozen=True, eq=False)
class SharpSwitching:
    """Each row has the coefficients of the regime that it lies in."""

    results: InferenceResults

    @property
    def _terms(self) -> list[int]:
        """The terms that new rows have: all but those that the estimator constructs."""
        return [t for t, p in enumerate(self.results.columns) if p != AUXILIARY]

    @property
    def lacks_error(self) -> Bools:
        """Marks the identified parameters that have no standard error."""
        return np.isin(np.arange(len(self.results.names)), self.results.in_one_cluster)

    def function(
        self, rows: Rows, part: slice | Bools | Ints, regime: int | None = None
    ) -> RegressionFunction:
        """Return the fit at some of the rows, without their offset; if given, in one `regime`."""
        results = self.results
        block = rows.block.take(part)
        columns = block.terms([results.columns[t] for t in self._terms])
        index = np.zeros((len(columns), len(results.names)))
        first, further = results.slots.max() + 1, results.index_columns
        index[:, first : first + len(further)] = block.columns(further)
        slots = results.slots[:, self._terms]
        if regime is not None:
            slots[:] = slots[regime]
        return RegressionFunction(columns, slots, block.column(rows.position), index)

    def sides(self, rows: Rows) -> Bools:
        """Tell between which thresholds each row may lie, in shape (rows, regimes)."""
        results, (low, high) = self.results, self.results.bounds.T
        axis = rows.block.axes[rows.position]
        q = results.axis.align(rows.q, axis, [*low, *high])[:, None]
        possible = np.ones((len(q), len(low) + 1), dtype=bool)
        possible[:, 1:] = q > low
        possible[:, :-1] &= (q < high) | (q <= results.thresholds)
        return possible

    def possible(self, rows: Rows) -> Bools:
        """Tell which regimes each row may count to, in shape (rows, regimes)."""
        return self.sides(rows)

    def moving_columns(self, rows: Rows) -> list[int]:
        """Return the columns through which a marginal effect moves the fit."""
        return [self.results.columns[t] for t in self._terms]

    def effect(
        self,
        function: RegressionFunction,
        change: Change,
        mean: Mean | None,
        offset: Floats,
        trials: Floats,
    ) -> Combinations:
        """Return the average effect in each regime of a `change` in those columns."""
        return AverageEffect(function, change, mean, offset, trials).simplest()


class SmoothSwitching(SharpSwitching):
    """Both regimes have a share in each row's fit, which moves with the threshold variable."""

    @property
    def lacks_error(self) -> Bools:
        """Marks the width if it is given, or is a jump's."""
        marks = np.array(self.results.kinds) == "positive"
        errors = self.results.distribution.centre.errors(np.eye(len(marks))[marks])[0]
        marks[marks.copy()] = errors == 0
        return marks

    def function(
        self, rows: Rows, part: slice | Bools | Ints, regime: int | None = None
    ) -> BlendedFunction:
        fields = vars(super().function(rows, part, regime))
        return BlendedFunction(**fields, kind=self.results.transition)

    def possible(self, rows: Rows) -> Bools:
        kind = self.results.transition
        if kind == "logistic":
            return self.sides(rows)
        least, most = share_bounds(kind, self.results.distribution, rows.q).T
        return np.column_stack([least <= 0.5, most > 0.5])

    def moving_columns(self, rows: Rows) -> list[int]:
        return [*super().moving_columns(rows), rows.position]

    def effect(
        self, function: RegressionFunction, change: Change, *_: object, **__: object
    ) -> Combinations:
        assert isinstance(function, BlendedFunction)
        return BlendedEffect.of(function, change)


def fit_of(
    results: InferenceResults,
    rows: Rows,
    part: slice | Bools | Ints,
    regime: int | None = None,
) -> RegressionFunction | AdditiveFunction:
    """Return the fit of any model at some of the rows, without their offset."""
    if rows.addends:
        return additive_function(results, rows, part)
    return switching_of(results).function(rows, part, regime)


def switching_of(results: InferenceResults) -> SharpSwitching:
    """Return the kind that these results have."""
    return (SmoothSwitching if results.transition else SharpSwitching)(results)
