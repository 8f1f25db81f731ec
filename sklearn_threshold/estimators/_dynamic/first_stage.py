"""The recipe of Kremer, Bick and Nautz (2013): a static search on a first stage's fits."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.capabilities import HasJump
from ..._core.linalg.covariance import CovarianceRule, Influence
from ..._core.problem import Trait
from ..._core.results import Diagnosis, LocalJump, Solution
from ..._core.score.null_model import orthonormal_basis
from ..._core.squares.absorbed import AbsorbedProblem, Within
from ..._findings import Finding, warn
from ..._types import Floats, Ints
from .instruments import DynamicSetup
from .problem import MomentProblem
from .shapes import MomentJump


def check_switching(setup: DynamicSetup) -> None:
    """Refuse an instrumented regressor that switches, and say what the recipe assumes."""
    table, position = setup.data.table, setup.roles.threshold_columns[0]
    for term in setup.roles.terms:
        if (
            not term.common
            and term.column != position
            and setup.first_lags.get(term.column)
        ):
            raise ValueError(
                "search='first_stage' needs strictly exogenous switching regressors, but "
                f"X's {table.label(term.column)} is predetermined or endogenous. List it "
                "under common, or use search='gmm'."
            )
    symptom = "Where they are not, its slopes' intervals hardly ever cover."
    if setup.first_lags[position]:
        symptom = f"{table.name(position)!r} is not, so its slopes' intervals hardly ever cover."
    warn(
        "replication_only",
        "search='first_stage' takes the threshold variable and the switching regressors as "
        f"strictly exogenous. {symptom} It is for replication: report search='gmm'.",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStageProblem(AbsorbedProblem):
    """The design holds the first stage's fits, and `actual` the regressors themselves."""

    actual: MomentJump
    n_steps: int

    linear_title = "Dynamic panel regression on a first stage"
    title = f"{linear_title} with a threshold"
    offers = frozenset({Trait.PROFILE, HasJump})

    @classmethod
    def of(
        cls, setup: DynamicSetup, actual: MomentJump, n_steps: int
    ) -> "FirstStageProblem":
        """Regress the design on the instruments, among which are its exogenous columns."""
        sample, design, effects = actual.sample, actual.design, actual.effects
        assert effects is not None
        raw = design.rows[:, :-1] @ np.linalg.inv(design.transform[:-1, :-1])
        is_given = [
            not (t.common and setup.first_lags.get(t.column)) for t in design.terms
        ]
        given = sample.weigh(effects.within(raw[:, is_given]))
        basis = orthonormal_basis(np.hstack([given, actual.instruments]))
        within = sample.weigh(effects.within(design.rows[:, :-1]))
        rows = design.rows.copy()
        rows[:, :-1] -= (within - basis @ (basis.T @ within)) / sample.roots[:, None]
        return cls(
            sample,
            actual.rules,
            actual.variable,
            replace(design, rows=rows),
            effects=effects,
            actual=replace(actual, instruments=basis),
            n_steps=n_steps,
        )

    def slopes(self, thresholds: Floats) -> MomentProblem:
        """Return the problem of the coefficients, with the regimes' columns as instruments."""
        actual, edges = self.actual, self.sample.edges(thresholds)
        within = Within(actual.design, self._absorber, edges)
        is_own = [not term.common for term in actual.design.terms]
        slots = within.layout.by_coefficient(np.array([*is_own, 0.0]))
        own = within.columns[:, slots > 0]
        added = self.sample.weigh(self._absorber.within(own))
        problem = replace(
            actual,
            rules=replace(self.rules, values=thresholds),
            instruments=orthonormal_basis(np.hstack([added, actual.instruments])),
        )
        if self.n_steps == 1:
            return problem
        return problem.reweighted(problem.solve(thresholds))

    def solve(self, thresholds: Floats) -> Solution:
        ssr = super().solve(thresholds).criterion
        return replace(self.slopes(thresholds).solve(thresholds), criterion=ssr)

    def is_exact(self) -> bool:
        return self.actual.is_exact()

    def influence(self, solution: Solution) -> Influence:
        return self.slopes(solution.thresholds).influence(solution)

    def effect_levels(self, solution: Solution) -> list[Floats]:
        return self.actual.effect_levels(solution)

    @property
    def searched(self) -> AbsorbedProblem:
        fields = self.sample, self.rules, self.variable, self.design
        return AbsorbedProblem(*fields, effects=self.effects)

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        return self.searched.jump(self.searched.solve(solution.thresholds), j, rows)

    @property
    def default_clusters(self) -> Ints:
        return self.actual.default_clusters

    def check_errors(self, rule: CovarianceRule) -> None:
        self.actual.check_errors(rule)

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        figures, notes = self.slopes(solution.thresholds).diagnose(solution, rule)
        assumption = Finding(
            "assumed_exogenous",
            "The threshold variable and what switches count as strictly exogenous.",
        )
        return Diagnosis(figures, (*notes, assumption))
