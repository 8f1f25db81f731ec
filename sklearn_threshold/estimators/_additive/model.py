"""How an additive model is fitted and predicts: with no regimes, but a change for each term."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.columns.axis import Axis
from ..._core.columns.layout import INTERCEPT
from ..._core.columns.table import Table
from ..._core.limits import excluded_optima
from ..._findings import warn
from ..._types import Floats
from .._shared.addends import Addend
from .._shared.columns import read_aligned
from .._shared.fitted import FittedModel, Rows
from .._shared.no_split import report_limits
from .._shared.protocol import Specification
from .._shared.setup import Fit
from .problem import AdditiveProblem
from .terms import Change


class AdditiveSpecification(Specification):
    """One problem holds all the threshold variables, so they do not compete."""

    has_regimes = False

    def fit(self) -> Fit:
        setup = self.setup
        problem = self.problem(setup, setup.roles.threshold_columns[0])
        assert isinstance(problem, AdditiveProblem)
        if reason := problem.no_room():
            warn("no_split", f"{reason} The fit is the linear model.")
        fit = Fit(setup, problem, problem.fit())
        for j, value in enumerate(fit.solution.thresholds):
            if problem.changes[j].member is None and problem.is_at_limit(j, value):
                own = problem.given(fit.solution.thresholds, j)
                solution = own.solve(np.array([value]))
                excluded = excluded_optima(own, solution)
                report_limits(Fit(setup, own, replace(solution, excluded=excluded)))
        self.store(fit)
        return fit

    def other_variables(self, best: Fit) -> Iterator[Fit]:
        return iter(())


@dataclass(frozen=True, eq=False, kw_only=True)
class AdditiveModel(FittedModel):
    """`regimes.cuts` has each change's threshold, and `change_coef` its coefficients by name.

    `axes` are those of the threshold variables, and `numbers` the other columns to read.
    """

    changes: list[Change]
    change_coef: dict[str, float]
    axes: dict[int, Axis]
    numbers: list[int]

    has_regimes = False

    def read_table(self, table: Table, regressors: bool = True) -> Rows:
        members = [each.member for each in self.changes if each.member is not None]
        pairs = list(zip(self.changes, self.regimes.cuts, strict=False))
        cuts = {
            p: [cut for each, cut in pairs if each.position == p] for p in self.axes
        }
        numbers = self.numbers if regressors else members
        block = read_aligned(table, numbers, self.axes, cuts)
        variable = self.columns.variable
        return Rows(block, variable, block.column(variable), addends=self._addends())

    def _addends(self) -> list[Addend]:
        plain = [Addend("", self.coef[0, p], p) for p in self.columns.regressors]
        cuts = [*self.regimes.cuts, *[None] * len(self.changes)]
        added = {
            each.name: each
            for change, cut in zip(self.changes, cuts, strict=False)
            for each in change.addends(self.change_coef, cut)
        }
        intercept = Addend("", self.intercept[0], INTERCEPT)
        return [intercept, *plain, *added.values()]

    def linear_predictor(self, rows: Rows) -> Floats:
        fits = 0.0 * rows.q
        for addend in rows.addends:
            fits += addend.coef * addend.weights(rows.block, addend.cut)
        return fits
