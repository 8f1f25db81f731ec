"""Least squares on another estimator's rows."""

from dataclasses import dataclass, field, replace

from ..._types import Floats
from ..results import Solution
from .base import SquaresProblem
from .jump import LeastSquaresProblem


@dataclass(frozen=True, eq=False)
class SharpProblem(LeastSquaresProblem):
    """Its solutions carry that estimator's `extras`, so that their parameters line up."""

    extras: dict[str, float] = field(default_factory=dict)

    offers = LeastSquaresProblem.offers

    @classmethod
    def of(cls, problem: SquaresProblem, solution: Solution) -> "SharpProblem":
        """Return the problem with the rows and the number of thresholds of a fit."""
        rules = problem.rules.exactly(len(solution.thresholds))
        sample, variable, design = problem.sample, problem.variable, problem.design
        if problem.index_columns:  # which the sample holds in place of q
            variable = variable._replace(name="index")
        return cls(sample, rules, variable, design, extras=solution.extras)

    def solve(self, thresholds: Floats) -> Solution:
        return replace(super().solve(thresholds), extras=self.extras)
