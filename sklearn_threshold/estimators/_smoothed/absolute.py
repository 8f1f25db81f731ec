"""The smoothed criterion with absolute loss."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from ..._core.capabilities import (
    Differentiable,
    HasSharpSplit,
    RedrawsNoise,
    SmoothsStep,
    TakesRows,
)
from ..._core.linalg.covariance import Scores
from ..._core.linalg.regression import Regression, orthonormalizer
from ..._core.problem import Problem, Trait
from ..._core.results import Solution
from ..._core.search.candidates import CriterionCurve, Splits
from ..._core.squares.normal import Derivatives
from ..._core.squares.smoothed import SmoothedProblem
from ..._kernels.absolute import descend
from ..._types import Floats

# Each candidate needs a fit of its own. With more, a grid is refined around its best.
_ALL_CANDIDATES = 150
_GRID = 60


@dataclass(frozen=True, eq=False)
class AbsoluteProblem(SmoothedProblem):
    """Equation 5 of the paper, with absolute residuals in place of squares."""

    title = "Threshold regression by smoothed least absolute deviations"
    search_budget = 0
    offers = frozenset(
        {
            Trait.INFLUENCE,
            Differentiable,
            TakesRows,
            RedrawsNoise,
            HasSharpSplit,
            SmoothsStep,
        }
    )

    @property
    def resolution(self) -> float:
        return 1e-12 * (self.design.squares[-1] * self.sample.total_weight()) ** 0.5

    @cached_property
    def _jitter(self) -> Floats:
        """A speck of noise that keeps repeated rows from stalling the descent."""
        scale = np.abs(self.design.rows[:, -1] * self.sample.weights).mean() or 1.0
        return 1e-10 * scale * np.random.default_rng(0).uniform(-1, 1, len(self.sample))

    def _descend(
        self, thresholds: Floats, start: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the columns, their coefficients and the residuals, times the weights."""
        columns = self._sums.columns(thresholds)
        floor = self._sums.floor(self.design.layout(len(thresholds)))[:-1]
        whiten = orthonormalizer(columns[:, :-1].T @ columns[:, :-1], floor)
        basis = whiten.T @ columns[:, :-1].T
        fit = columns[:, -1]
        if start is not None:
            fit = fit - start / self.sample.roots
        coefficients = basis @ fit
        basis, response = basis * self.sample.roots, self.sample.weigh(columns[:, -1])
        residuals = response + self._jitter - coefficients @ basis
        if len(basis) and not descend(basis, residuals, coefficients):
            dual = optimize.linprog(
                -response, A_eq=basis, b_eq=0 * coefficients, bounds=(-1, 1)
            )
            coefficients = -dual.eqlin.marginals
        return columns, whiten @ coefficients, response - coefficients @ basis

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        criterion, residuals = np.empty(len(splits.values)), None
        for index, value in enumerate(splits.values):
            residuals = self._descend(np.insert(fixed, j, value), residuals)[2]
            criterion[index] = np.abs(residuals).sum()
        return criterion

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve:
        criterion = np.full(len(splits.values), np.nan)
        edges = self.sample.edges(fixed)[j : j + 2]
        penalty = self.candidates.split_penalty(splits.stops, *edges) / self.n_rows
        start, stop = 0, len(criterion)
        while start < stop:
            size = stop - start if stop - start <= _ALL_CANDIDATES else _GRID
            places = np.linspace(start, stop - 1, size).round().astype(np.int64)
            criterion[places] = self.criterion_at(fixed, j, splits.take(places))
            if size == stop - start:
                break
            best = int((criterion * (1 + penalty))[places].argmin())
            start, stop = places[max(best - 2, 0)], places[min(best + 2, size - 1)] + 1
        tried = np.flatnonzero(~np.isnan(criterion))
        return CriterionCurve(splits.take(tried), criterion[tried])

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        """Return twice the log ratio of Laplace likelihoods, to look at only."""
        splits, statistic = Problem.profile(self, solution, j)
        return CriterionCurve(splits, 2 * statistic)

    def sharp(self, solution: Solution) -> Problem:
        """Keep the loss: least squares would follow the outliers, and fit means."""
        return replace(self, bandwidth=1e-9 * self.bandwidth)

    def _minimize(self, thresholds: Floats) -> tuple[Regression, float]:
        columns, coefficients, residuals = self._descend(thresholds, None)
        # Regressing the fit on its own columns gives collinear ones their usual zeros.
        columns[:, -1] = columns[:, :-1] @ coefficients
        layout = self.design.layout(len(thresholds))
        regression = self._regress(columns.T @ columns, layout)
        return regression, float(np.abs(residuals).sum())

    def derivatives(self, solution: Solution) -> Derivatives:
        """Return Powell's sandwich, with a normal kernel for the density at zero."""
        squared = super().derivatives(solution)
        gradients, residuals = squared.scores[0].gradients, self.noise(solution)
        sizes = np.abs(residuals)
        spread = max(1.48 * np.median(sizes), 0.01 * sizes.mean(), 1e-100)
        width = 1.06 * spread * len(residuals) ** -0.2
        density = np.exp(-0.5 * np.minimum((residuals / width) ** 2, 1e3))
        scale = np.sqrt(2 * np.pi) * width / density.mean()
        signs = self.sample.weigh(np.sign(residuals)) * scale / 2
        information = (gradients.T * density / density.mean()) @ gradients
        scores = [Scores(gradients, signs)]
        return squared._replace(scores=scores, information=information)
