"""The likelihood ratio of a threshold, in samples simulated with it as the truth."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ..capabilities import RedrawsNoise
from ..linalg.regression import EXPLAINED, orthonormalizer
from ..problem import Problem
from ..results import Solution
from ..score.alternative import SplitAlternative
from ..score.null_model import NullModel


@dataclass(frozen=True, eq=False)
class RefittedRatios:
    """For any problem: one sweep for each draw and each value."""

    problem: Problem
    solution: Solution
    j: int
    values: Floats

    def __call__(self, multipliers: Floats) -> Floats:
        problem, fixed = self.problem, self.solution.without(self.j)
        ratios = np.empty((multipliers.shape[1], len(self.values)))
        for column, value in enumerate(self.values):
            truth = problem.solve(self.solution.moved(self.j, value))
            for row, factors in enumerate(multipliers.T):
                redraw = factors[:, None].__mul__
                drawn = problem.using(RedrawsNoise).simulate(truth, redraw)
                least = drawn.sweep(fixed, self.j).criterion.min()
                at_truth = np.array([drawn.solve(truth.thresholds).criterion])
                ratios[row, column] = drawn.likelihood_ratio(at_truth, least)[0]
        return ratios


@dataclass(frozen=True, eq=False)
class SweptRatios:
    """For a least-squares model that nests its null: all draws in one sweep."""

    null: NullModel
    alternative: SplitAlternative
    factors: Floats
    truths: SplitAlternative

    @classmethod
    def of(
        cls, null: NullModel, alternative: SplitAlternative, truths: SplitAlternative
    ) -> "SweptRatios":
        """Factorise once. `truths` holds the values to simulate from."""
        factors = alternative.factors(*alternative.equal_variances(null))
        return cls(null, alternative, factors, truths)

    def __call__(self, multipliers: Floats) -> Floats:
        null, n_rows = self.null, len(multipliers)
        noise_floor = 1e-13 * (null.residuals @ null.residuals)
        ratios = np.empty((multipliers.shape[1], len(self.truths)))
        for index in range(len(self.truths)):
            added = self.truths.columns(index)
            partial = null.partial(null.partial(added))  # again, for a huge value
            floor = EXPLAINED * np.einsum("ij,ij->j", added, added)
            basis = partial @ orthonormalizer(partial.T @ partial, floor)
            effect = basis @ (basis.T @ null.residuals)
            draws = null.with_residuals(null.residuals - effect).perturb(multipliers)
            draws += effect[:, None]
            at_truth = np.square(basis.T @ draws).sum(axis=0)
            best = self.alternative.reduce(draws, self.factors, 1)[0]
            least = np.einsum("ij,ij->j", draws, draws) - best
            excess = np.maximum(best - at_truth - noise_floor, 0.0)
            ratios[:, index] = n_rows * excess / np.maximum(least, noise_floor)
        return ratios
