"""The instruments of the transformed equations, carried back to the rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._core.linalg.regression import independent_columns
from ..._core.score.null_model import orthonormal_basis
from ..._core.search.sample import Sample
from ..._types import Floats, Ints
from .._panel.base import PanelSetup
from .history import Equations, History, find
from .roles import lag_between

MAX_INSTRUMENTS = 3000
_MOST_CELLS = 400_000_000


class Recipe(NamedTuple):
    """The checked choices of instruments. `n_lags` None takes every lag."""

    transformation: str
    n_lags: int | None = None
    collapses: bool = False
    n_knots: int = 0
    is_xthenreg: bool = False
    has_variable: bool = True


@dataclass(frozen=True, eq=False)
class DynamicSetup(PanelSetup):
    """`first_lags` holds each column's first valid lag, which is 0 if it is exogenous.

    `found_lags` are the columns that are predetermined though not listed.
    """

    history: History
    first_lags: dict[int, int]
    found_lags: list[int]
    n_isolated: int = 0


def instrument_basis(setup: DynamicSetup, recipe: Recipe, sample: Sample) -> Floats:
    """Return an orthonormal basis, whose products with weighted rows are the moments.

    It whitens them by the first weight of Arellano and Bond (1991).
    """
    equations = setup.history.equations(recipe.transformation, sample.order)
    most = min(MAX_INSTRUMENTS, _MOST_CELLS // len(sample))
    columns: list[Floats] = []
    for column in _Instruments(setup, recipe, equations, sample.order).columns():
        if column.any():
            columns.append(column)
        if len(columns) > most:
            raise ValueError(
                f"There are more than {most:,} instruments, the limit with {len(sample):,} "
                "rows. Use collapse=True, fewer instrument_lags or fewer n_knots."
            )
    if not columns:
        return np.empty((len(sample), 0))
    matrix, stacked = equations.matrix, np.array(columns).T
    if sample.is_weighted:
        stacked /= (matrix.power(2) @ (1 / sample.weights))[:, None]
        return _span(matrix.T @ stacked / sample.roots[:, None])
    return _span(matrix.T @ stacked)


def _span(columns: Floats) -> Floats:
    """Return a basis of columns of which many may be collinear, as in a thin period."""
    gram = columns.T @ columns
    if len(kept := independent_columns(gram)) == len(gram):
        return orthonormal_basis(columns, gram=gram)
    basis = orthonormal_basis(columns[:, kept], gram=gram[np.ix_(kept, kept)])
    # Cross-products cannot tell apart the lags of a column that lies far from zero.
    rest = np.delete(columns, kept, axis=1)
    for _ in range(2):
        rest -= basis @ (basis.T @ rest)
    floor = 1e-18 * np.delete(gram.diagonal(), kept)
    if (np.square(rest).sum(axis=0) <= floor).all():
        return basis
    return np.hstack([basis, orthonormal_basis(rest, floor)])


@dataclass(frozen=True, eq=False)
class _Instruments:
    """Makes columns with a value for each equation, which is 0 where it is missing."""

    setup: DynamicSetup
    recipe: Recipe
    equations: Equations
    order: Ints
    _places: dict[int, Ints] = field(default_factory=dict)
    _centres: dict[int, float] = field(default_factory=dict)

    def columns(self) -> Iterator[Floats]:
        setup, recipe = self.setup, self.recipe
        if recipe.is_xthenreg:
            yield from self._by_period(np.ones(len(self.equations.dates)))
        elif setup.effect_periods is not None:
            labels, codes = setup.effect_periods
            yield from (
                self._transformed(1.0 * (codes == t)) for t in range(len(labels))
            )
        for position in self._exogenous():
            column = self._transformed(setup.block.column(position))
            yield from self._by_period(column) if recipe.is_xthenreg else [column]
        for position, lags in self._lags().items():
            for lag in lags:
                column = self._lagged(position, lag)
                yield from [column] if recipe.collapses else self._by_period(column)
        if recipe.n_knots:
            yield from self._steps()

    def _by_period(self, column: Floats) -> Iterator[Floats]:
        periods = self.equations.dates % self.setup.history.stride
        return (column * (periods == t) for t in np.unique(periods[column != 0]))

    def _transformed(self, values: Floats) -> Floats:
        # What is constant within entities must come out as exact zeros.
        entities = self.setup.factors[0]
        some = np.empty(len(entities.keys))
        some[entities.codes] = values
        return self.equations.matrix @ (values - some[entities.codes])[self.order]

    def _known(self, position: int, lag: int) -> Floats:
        history = self.setup.history
        if lag not in self._places:
            self._places[lag] = find(history.dates, self.equations.dates - lag)
        return history.at(position, self._places[lag])

    def _centre(self, position: int) -> float:
        if position not in self._centres:
            self._centres[position] = np.nanmedian(self.setup.history.values[position])
        return self._centres[position]

    def _lagged(self, position: int, lag: int) -> Floats:
        """With steps there is a constant too. Then lags are centred, so no origin matters."""
        values = self._known(position, lag)
        if self.recipe.n_knots:
            values -= self._centre(position)
        values[np.isnan(values)] = 0.0
        return values

    def _in_levels(self) -> list[int]:
        """Return the exogenous columns that xthenreg takes at every level to date."""
        roles = self.setup.roles
        variable = roles.threshold_columns if self.recipe.has_variable else []
        named = [*roles.special["instruments"], *{*variable} & {*roles.regressors}]
        return [
            p for p in named if self.recipe.is_xthenreg and not self.setup.first_lags[p]
        ]

    def _exogenous(self) -> list[int]:
        roles, in_levels = self.setup.roles, self._in_levels()
        return [
            p
            for p in dict.fromkeys(roles.regressors + roles.special["instruments"])
            if not self.setup.first_lags[p] and p not in in_levels
        ]

    def _lags(self) -> dict[int, range]:
        """Return the lags of each column. One that is another's lag adds to that one's."""
        history, count = self.setup.history, self.recipe.n_lags
        firsts = {p: lag for p, lag in self.setup.first_lags.items() if lag}
        end = history.longest_lag + 2
        stops = {
            p: end if count is None else min(lag + count, end)
            for p, lag in firsts.items()
        }
        # How far a column's lags must go to hold the first of each that joined it.
        reaches = {p: lag + 1 for p, lag in firsts.items()}
        for earlier, present in permutations(firsts if count != 0 else (), 2):
            if {earlier, present} <= stops.keys() and (
                distance := lag_between(history, earlier, present)
            ):
                reaches[present] = max(reaches[present], distance + reaches[earlier])
                stops[present] = max(stops[present], reaches[present])
                del stops[earlier]
        lags = {p: range(firsts[p], stop) for p, stop in stops.items()}
        return lags | dict.fromkeys(self._in_levels(), range(end))

    def _steps(self) -> Iterator[Floats]:
        """Yield steps in lagged q, times a constant, that lag and each switching regressor."""
        setup, count = self.setup, self.recipe.n_knots
        position, firsts = setup.roles.threshold_columns[0], setup.first_lags
        shares = np.arange(1, count + 1) / (count + 1)
        knots = np.nanquantile(setup.history.values[position], shares, method="lower")
        switching = [
            t.column for t in setup.roles.terms if t.column >= 0 and not t.common
        ]
        for lag in [firsts[position]] if firsts[position] else [0, 1]:
            q = self._known(position, lag)
            factors = [np.ones(len(q))] + [
                self._lagged(p, max(lag, firsts[p]))
                for p in dict.fromkeys([position, *switching])
            ]
            for knot in [-np.inf, *np.unique(knots)]:
                is_above = q > knot
                yield from (is_above * factor for factor in factors)
