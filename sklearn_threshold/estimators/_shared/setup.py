"""An estimator's checked data, from which its problems are built, and the fit on them."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.columns.axis import Axis
from ..._core.columns.block import Block
from ..._core.columns.clock import Clock
from ..._core.columns.data import Data
from ..._core.columns.factors import Factor
from ..._core.columns.layout import Term, Terms, feature_slots
from ..._core.columns.roles import Roles
from ..._core.kinks.constrained import Form
from ..._core.kinks.knots import QUADRATIC_PLATEAU, kink_terms
from ..._core.linalg.absorber import Absorber
from ..._core.linalg.design import Design
from ..._core.linear import LinearProblem
from ..._core.problem import Problem, Variable
from ..._core.results import Solution
from ..._core.search.candidates import SearchRules, single_axis
from ..._core.search.sample import Sample, unit_weights
from ..._core.squares.absorbed import AbsorbedProblem
from ..._core.squares.absorbed_kink import AbsorbedKinkProblem
from ..._core.squares.base import SquaresProblem
from ..._core.squares.constrained_kink import AbsorbedConstrainedKink, ConstrainedKink
from ..._core.squares.jump import LeastSquaresProblem
from ..._core.squares.kink import KinkProblem
from ..._core.squares.quadratic_plateau import (
    AbsorbedQuadraticPlateau,
    QuadraticPlateau,
)
from ..._kernels.rows import squares_about_mean
from ..._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Setup:
    """The checked data and parameters, from which problems are built.

    `data` has y and the weights, and `block` the columns of X that have a role, as floats of
    shape (rows, columns), both in the input's order. `roles` says which columns are which
    terms, and `rules` where to search. `factors` are the absorbed effects. The first one's
    `removed_means` have left y.
    """

    data: Data
    block: Block
    roles: Roles
    rules: SearchRules
    _: KW_ONLY
    factors: tuple[Factor, ...] = ()
    removed_means: Floats | float = 0.0
    searches: bool = True  # a test's null may need no search

    def variable(self, position: int) -> Variable:
        """Describe the threshold variable at `position` of X."""
        name = self.data.table.name(position)
        return Variable(position, name, self.block.axes[position])

    def single_axis(self, parameter: str) -> Axis:
        """Return the axis of a parameter that is in the threshold variable's units."""
        return single_axis(
            parameter, [self.block.axes[p] for p in self.roles.threshold_columns]
        )

    def arrays(self, position: int) -> tuple[Sample, SearchRules, Variable, Design]:
        """Return the leading fields of a problem that takes its columns as they are."""
        block, terms = self.block, self.roles.terms
        sample = Sample.sort(block.column(position), self.data.weights)
        design = Design.build(terms, block, self.data.y, sample)
        return sample, self.rules, self.variable(position), design

    def absorber(self, sample: Sample) -> Absorber | None:
        """Return the absorbed effects, if there are any, with their rows as in `sample`."""
        codes = [factor.codes[sample.order] for factor in self.factors]
        return Absorber(codes, sample.given_weights) if codes else None

    def effect_codes(self) -> list[Ints]:
        """Return each row's level of every fixed effect, absorbed or not."""
        return [factor.codes for factor in self.factors]

    def clocks(self, factor: Factor) -> list[Ints]:
        """Return the codes that may count time within an effect's levels."""
        return [other.codes for other in self.factors if other is not factor]

    def jump_problem(self, position: int, middle: bool = False) -> SquaresProblem:
        """Return the least-squares jump in the column at `position`."""
        arrays = self.arrays(position)
        kind = AbsorbedProblem if self.factors else LeastSquaresProblem
        return kind(*arrays, middle=middle, effects=self.absorber(arrays[0]))

    def n_dropped(self, problem: Problem) -> int:
        """Return the number of incomplete rows that were left out."""
        return self.data.n_dropped

    @property
    def whole_y(self) -> Floats:
        """The response, with the first effect's means back in it."""
        if not self.factors:
            return self.data.y
        return self.data.y + np.asarray(self.removed_means)[self.factors[0].codes]

    def total_squares(self, problem: LinearProblem) -> float:
        """Return the weighted squares of y about its mean, with the effects left in."""
        sample, design = problem.sample, problem.design
        if not sample.has_rows:
            y = design.rows @ np.linalg.inv(design.transform)[:, -1]
            return squares_about_mean(y, sample.weights)
        y, weights = self.whole_y, self.data.weights
        weights = unit_weights(len(y)) if weights is None else weights
        return squares_about_mean(y, weights)

    def within_squares(self, problem: LinearProblem) -> float | None:
        """Return the weighted squares of y net of all effects, if there are any."""
        sample, effects = problem.sample, problem.effects
        if effects is None:
            return None
        # A panel's time effects are among its regressors.
        if len(codes := self.effect_codes()) > len(effects.codes):
            effects = Absorber([c[sample.order] for c in codes], sample.given_weights)
        left = effects.within(self.data.y[sample.order, None])[:, 0]
        return float(sample.weights @ left**2)

    @property
    def clock(self) -> Clock:
        """What may tell the rows' time."""
        return Clock(self.data, self.block)

    def with_terms(self, terms: Terms) -> "Setup":
        """Return the same data with other regressors."""
        return replace(self, roles=replace(self.roles, terms=terms))

    def take(self, rows: Ints) -> "Setup":
        """Return the same model on some of the rows."""
        weights = None if self.data.weights is None else self.data.weights[rows]
        table = self.data.table.keeping(rows)
        data = replace(self.data, table=table, y=self.data.y[rows], weights=weights)
        return replace(
            self, data=data, block=replace(self.block, values=self.block.values[rows])
        )

    def kink_problem(self, position: int, shape: str) -> KinkProblem:
        """Return the kink in the column at `position`. The terms must all be common."""
        terms = kink_terms(self.roles.terms, self.variable(position), shape)
        arrays = self.with_terms(terms).arrays(position)
        effects, table = self.absorber(arrays[0]), self.data.table
        if shape == QUADRATIC_PLATEAU:
            square = table.square(position)  # for `coef_` and predictions alone
            curve = AbsorbedQuadraticPlateau if self.factors else QuadraticPlateau
            term = Term(table.name(square), square)
            return curve(*arrays, square=term, effects=effects)
        kind = AbsorbedKinkProblem if self.factors else KinkProblem
        return kind(*arrays, shape=shape, effects=effects)

    def formed_problem(self, position: int, form: Form) -> KinkProblem:
        """Return that kink with any flat regimes and given point."""
        if form.is_plain:
            return self.kink_problem(position, form.shape)
        setup = self.with_terms(form.terms(self.roles.terms, self.variable(position)))
        setup = replace(setup, data=replace(self.data, y=self.data.y - form.level))
        arrays = setup.arrays(position)
        kind = AbsorbedConstrainedKink if self.factors else ConstrainedKink
        return kind(*arrays, form=form, effects=self.absorber(arrays[0]))


class Fit(NamedTuple):
    """The data, the problem of one threshold variable, and its solution. It holds rows."""

    setup: Setup
    problem: Problem
    solution: Solution


class KinkAndJump(NamedTuple):
    """One model as a kink, and with a jump in the same place: sharp, and smoothed."""

    kink: SquaresProblem
    jump: SquaresProblem
    smoothed: SquaresProblem | None  # it absorbs no effects


def coefficient_table(
    solution: Solution, n_features: int, values: Floats | None = None
) -> Floats:
    """Return the coefficients by regime and column of X, with the intercepts last.

    Other `values` for them may have leading axes.
    """
    columns = [term.column for term in solution.layout.terms]
    slots = feature_slots(solution.layout.slots, columns, n_features)
    values = solution.regression.raw if values is None else values
    return np.where(slots < 0, 0.0, values[..., slots])
