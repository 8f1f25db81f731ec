"""What an estimator hands to inference: its checked data, its fit, and new rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.columns.axis import Axis
from .._core.columns.data import Data
from .._core.columns.roles import Roles
from .._core.columns.table import Block
from .._core.design import Design
from .._core.layout import feature_slots
from .._core.problem import Problem, Variable
from .._core.results import Solution
from .._core.search.candidates import SearchRules, single_axis
from .._core.search.sample import Sample
from .._core.squares.jump import LeastSquaresProblem
from .._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Setup:
    """The checked data and parameters, from which problems are built."""

    data: Data
    block: Block
    roles: Roles
    rules: SearchRules

    def variable(self, position: int) -> Variable:
        """Describe the threshold variable at `position` of X."""
        name = self.data.table.name(position)
        return Variable(position, name, self.block.axes[position])

    def single_axis(self, parameter: str) -> Axis:
        """Return the axis of a parameter that is in the threshold variable's units."""
        return single_axis(
            parameter, [self.block.axes[p] for p in self.roles.splitters]
        )

    def arrays(self, position: int) -> tuple[Sample, Design, SearchRules, Variable]:
        """Return the leading fields of a problem that takes its columns as they are."""
        block, terms = self.block, self.roles.terms
        sample = Sample.sort(block.column(position), self.data.weights)
        design = Design.build(terms, block, self.data.y, sample)
        return sample, design, self.rules, self.variable(position)

    def take(self, rows: Ints) -> "Setup":
        """Return the same model on some of the rows."""
        weights = None if self.data.weights is None else self.data.weights[rows]
        data = replace(self.data, y=self.data.y[rows], weights=weights)
        return replace(
            self, data=data, block=replace(self.block, values=self.block.values[rows])
        )

    def sharp_problems(self, positions: list[int]) -> Iterator[Problem]:
        """Yield the least-squares problem for each of these threshold variables."""
        return (LeastSquaresProblem(*self.arrays(position)) for position in positions)


class Fit(NamedTuple):
    """What `fit` works with and then drops."""

    setup: Setup
    problem: Problem
    solution: Solution


class Rows(NamedTuple):
    """New rows, read for prediction.

    `q` is what the thresholds cut: the column at `position`, or an index around it.
    `offset` is added to the regression function.
    """

    block: Block
    position: int
    q: Floats
    offset: Floats | float = 0.0


def coefficient_table(solution: Solution, n_features: int) -> Floats:
    """Return the coefficients by regime and column of X, with the intercepts last."""
    columns = [term.column for term in solution.layout.terms]
    slots = feature_slots(solution.layout.slots, columns, n_features)
    return np.append(solution.regression.raw, 0.0)[slots]
