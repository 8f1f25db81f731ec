"""An additive model. Given the others, each threshold is an ordinary jump or kink."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._core.capabilities import HasParts
from ..._core.columns.block import Block
from ..._core.columns.layout import (
    AUXILIARY,
    INTERCEPT,
    Layout,
    Term,
    Terms,
    in_working_order,
    layout_of,
)
from ..._core.kinks.knots import kink_terms, last_knot
from ..._core.linalg.covariance import CovarianceRule, Influence, Scores
from ..._core.linalg.design import Design
from ..._core.linalg.regression import Regression, regress, times
from ..._core.problem import Problem, Variable, thin
from ..._core.results import Estimates, Solution
from ..._core.search.candidates import Candidates, SearchRules, Splits, describe_trim
from ..._core.search.sample import Sample
from ..._core.squares.base import SquaresProblem
from ..._core.squares.kink import KinkProblem
from ..._types import Floats
from .jump import JumpProblem
from .search import search
from .terms import Change, all_columns


@dataclass(frozen=True, eq=False, kw_only=True)
class AdditiveProblem(SquaresProblem):
    """Rows are in the order of the input, and the design has the terms that never change.

    It keeps none of their rows, since each threshold's own problem gathers them anew.

    A threshold of NaN stands for a change that is not in the model yet. A `fixed` one has
    no error. Of `others`, the model has only the levels' slopes.
    """

    block: Block
    y: Floats
    changes: list[Change]
    others: list[Change] = field(default_factory=list)
    fixed: int | None = None

    title = "Additive threshold regression"
    is_continuous = True
    path_points = 25
    offers = frozenset({HasParts})

    def n_parameters(self, n_thresholds: int) -> int:
        added = sum(2 + len(each.switching) for each in self.changes[:n_thresholds])
        slopes = sum(
            c.member is not None and c.shape == "segmented" for c in self.changes
        )
        return len(self.design.terms) + slopes + added

    def layout(self, n_thresholds: int) -> Layout:
        some = replace(self.block, values=self.block.values[:0])
        added = all_columns(self.changes, some, np.zeros(n_thresholds))
        return layout_of((*self.design.terms, *added), 1)

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        return self.given(np.insert(fixed, j, np.nan), j).criterion_at(
            np.empty(0), 0, splits
        )

    def thinned(self, step: int) -> "AdditiveProblem":
        """Return the same model on the first of every `step` rows."""
        rows = np.arange(0, self.n_rows, step)
        changes = [
            replace(c, trim=c.trim // step) if isinstance(c.trim, int) else c
            for c in self.changes
        ]
        block = replace(self.block, values=self.block.values[rows])
        sample = self.sample.take(rows)[0]
        return replace(
            self, sample=sample, block=block, y=self.y[rows], changes=changes
        )

    def _own_rows(self, change: Change) -> tuple[Sample, SearchRules]:
        """Sort by a change's variable. Other levels' rows go to the end that it never reaches."""
        q, weights = self.block.column(change.position), self.sample.given_weights
        rules = SearchRules(trim=change.trim)
        if change.member is None:
            return Sample.sort(q, weights), rules
        is_member = self.block.column(change.member) != 0
        own = Sample.sort(q[is_member], None if weights is None else weights[is_member])
        candidates = Candidates(own, rules, [1], is_kink=True)
        values, stops = candidates.splits.take(candidates.window(0, len(own), 1, 1))
        limits = (
            (values[0], last_knot(own.q, stops[-1]))
            if len(values)
            else (np.inf, np.inf)
        )
        away = np.resize(
            own.q[-1:] if change.shape == "flat_above" else own.q[:1], len(q)
        )
        idle = len(q) - len(own)
        rules = SearchRules(
            trim="auto" if change.trim == "auto" else 0,
            limits=limits,
            n_idle=(0, idle) if change.shape == "flat_above" else (idle, 0),
        )
        return Sample.sort(np.where(is_member, q, away), weights), rules

    @cached_property
    def _sorted(self) -> list[tuple[Sample, SearchRules]]:
        return list(map(self._own_rows, self.changes))

    def given(self, thresholds: Floats, j: int, bends: bool = False) -> SquaresProblem:
        """Return the problem of threshold `j`. With `bends`, other kinks may move a little."""
        change, (sample, rules) = self.changes[j], self._sorted[j]
        others = np.where(np.arange(len(thresholds)) == j, np.nan, thresholds)
        built = all_columns(self.changes + self.others, self.block, others)
        built |= self._steps(others) if bends else {}
        built = {term: values.take(sample.order) for term, values in built.items()}
        variable = Variable(
            change.position, change.name, self.block.axes[change.position]
        )
        terms: Terms = (*self.design.terms, *built)
        if change.is_jump:
            switching = {INTERCEPT, *(term.column for term in change.switching)}
            # Where the levels of a `by` span a column, it enters above the threshold only.
            present = {term.column for term in terms}
            terms += tuple(
                t._replace(omitted=frozenset({0}))
                for t in change.switching
                if t.column not in present
            )
            terms = in_working_order(
                t._replace(common=t.column not in switching) for t in terms
            )
            design = Design.build(terms, self.block, self.y, sample, built)
            return JumpProblem(sample, rules, variable, design)
        shape = "flat_above" if change.shape == "flat_above" else "flat_below"
        if change.member is not None:
            terms += (Term(change.name, AUXILIARY, True, frozenset({0})),)
            built[terms[-1]] = sample.q - sample.q[-(shape == "flat_above")]
        else:
            has_slope = any(term.column == change.position for term in terms)
            shape = "segmented" if has_slope else shape
            terms = kink_terms(terms, variable, shape)
        design = Design.build(terms, self.block, self.y, sample, built)
        return KinkProblem(sample, rules, variable, design, shape=shape)

    def _steps(self, thresholds: Floats) -> dict[Term, Floats]:
        """Return the direction in which each kink that may move changes the fit."""
        return {
            Term(f"threshold[{j}]", AUXILIARY, True): change.side(self.block, value)
            for j, (change, value) in enumerate(
                zip(self.changes, thresholds, strict=False)
            )
            if not (change.is_jump or np.isnan(value) or j == self.fixed)
        }

    @cached_property
    def _admissible(self) -> list[Floats]:
        """The values that each threshold may take."""
        values = []
        for change, (sample, rules) in zip(self.changes, self._sorted, strict=True):
            n_regime_params = 1 + len(change.switching)
            candidates = Candidates(
                sample, rules, [n_regime_params], is_kink=not change.is_jump
            )
            window = candidates.window(0, len(sample), n_regime_params, n_regime_params)
            values.append(candidates.splits.values[window])
        return values

    def is_at_limit(self, j: int, value: float) -> bool:
        """Tell whether this is the first or the last place for threshold `j`."""
        values = self._admissible[j]
        return not values[0] < value < values[-1]

    def cramped_change(self) -> Change | None:
        """Return a change that has no admissible threshold, if there is one."""
        for j, change in enumerate(self.changes):
            values, lowest = self._admissible[j], self._sorted[j][0].q[0]
            if not len(values) or (not change.is_jump and values[-1] == lowest):
                return change
        return None

    def no_room(self) -> str:
        """Say why there are no thresholds to estimate, if so."""
        size = self.n_parameters(len(self.changes))
        if self.n_rows <= size:
            return (
                f"There is no admissible split: {size} parameters need more than the "
                f"{self.n_rows} sample(s). Use fewer regressors or terms."
            )
        if change := self.cramped_change():
            return (
                f"There is no admissible split of {change.name!r}: its {self.n_rows} sample(s) "
                f"leave none with {describe_trim(change.trim)}. Lower trim, or drop that term."
            )
        return ""

    def fit(self) -> Solution:
        return self.solve(np.empty(0) if self.no_room() else search(self))

    def _regress(self, built: dict[Term, Floats]) -> tuple[Design, Regression]:
        terms = (*self.design.terms, *built)
        design = Design.build(terms, self.block, self.y, self.sample, built)
        assert design.gram is not None
        fits = regress(design.gram[None], design.transform, np.arange(len(terms)))
        return design, fits.at(0)

    def solve(self, thresholds: Floats) -> Solution:
        design, fit = self._regress(all_columns(self.changes, self.block, thresholds))
        residuals = times(design.rows, np.append(-fit.working, 1.0))
        ssr = self.weighted_ssr(residuals)
        return Solution(
            thresholds, [0, self.n_rows], design.layout(0), fit, residuals, ssr
        )

    def influence(self, solution: Solution) -> Influence:
        thresholds, size = solution.thresholds, solution.layout.size
        steps = self._steps(thresholds)
        built = all_columns(self.changes, self.block, thresholds)
        design, fit = self._regress(built | steps)
        raw = fit.basis * fit.identified[:, None]
        basis = np.zeros((len(solution.names), len(design.terms)))
        basis[:size], defined = raw[:size], solution.defined.copy()
        defined[size:] = False
        for step, row in zip(steps, raw[size:], strict=True):
            place = size + solution.names[size:].index(step.name)
            slope = solution.parameters[
                solution.names.index(step.name.replace("threshold", "kink"))
            ]
            if slope and row.any():
                basis[place], defined[place] = -row / slope, True
        if self.fixed is not None:
            defined[size + self.fixed] = not self.changes[self.fixed].is_jump
        gradients = self.sample.weigh(design.rows[:, :-1])
        return Influence(
            [Scores(gradients, self.sample.weigh(solution.residuals))],
            fit.bread,
            basis,
            defined,
        )

    def coef_path(
        self,
        solution: Solution,
        j: int,
        values: Floats,
        rule: CovarianceRule,
        centre: Estimates | None = None,
    ) -> Estimates:
        fixed = replace(self, fixed=j)
        fits = (
            fixed.solve(solution.moved(j, value))
            for value in thin(values, self.path_points)
        )
        return Estimates.join([fixed.estimates(fit, rule) for fit in fits])

    def parts(self, solution: Solution) -> list[tuple[Problem, Solution]]:
        problems = (
            self.given(solution.thresholds, j, bends=True)
            for j in range(len(solution.thresholds))
        )
        return [
            (each, each.solve(solution.thresholds[[j]]))
            for j, each in enumerate(problems)
        ]
