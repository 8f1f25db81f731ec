"""The two smoothed least-squares criteria."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._calibration import (
    DONUT_BANDWIDTHS,
    DONUT_DIVISOR,
    GRAVE_SMOOTHING_BIAS,
    NOTABLE_SMOOTHING_BIAS,
)
from ..._findings import Finding, warn
from ..._types import Floats, Ints
from ..capabilities import (
    Differentiable,
    HasSharpSplit,
    RedrawsNoise,
    SmoothsStep,
    TakesRows,
)
from ..columns.layout import Layout
from ..linalg.covariance import CovarianceRule, Scores
from ..linalg.regression import (
    Regression,
    regress,
)
from ..problem import Problem, Trait
from ..results import Diagnosis, Solution
from ..search.candidates import CriterionCurve, Splits
from ..search.sample import Sample
from .normal import Derivatives, NormalProblem
from .sharp import SharpProblem
from .smooth_step import REACH, step_bend, step_slope
from .smoothed_sums import SmoothedSums

_ALLOWED_FOR = "Only the intervals of method='auto' and 'sharp' allow for that."
_BIASED = Finding(
    "smoothing_bias", f"Smoothing biases the coefficients. {_ALLOWED_FOR}"
)

# K'(0) over the integral of K' squared: the linear criterion's curvature in the
# threshold, relative to that of the plug-in criterion.
_LINEAR_CURVATURE = 8 * np.sqrt(2) / 11


@dataclass(frozen=True, eq=False)
class SmoothedProblem(NormalProblem):
    """A smooth step takes the place of the regime's indicator.

    It multiplies the regressors (equation 5 of the paper), or with `is_linear` each
    regime's squared residual (equation 3).
    """

    bandwidth: float = 1.0
    is_linear: bool = False

    title = "Threshold regression by smoothed least squares"
    default_method = "smoothing_corrected"
    search_budget = 300_000
    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.HESSIAN,
            Trait.INFLUENCE,
            Differentiable,
            TakesRows,
            RedrawsNoise,
            HasSharpSplit,
            SmoothsStep,
        }
    )

    @cached_property
    def _sums(self) -> SmoothedSums:
        return SmoothedSums(self.design, self.sample, self.bandwidth, self.is_linear)

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        """Return the criterion, and inf where it has no minimum in the coefficients."""
        return self._sums.criterion_at(fixed, j, splits)

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve:
        criterion = self.criterion_at(fixed, j, splits)
        is_usable = criterion < np.inf
        usable = slice(None) if is_usable.all() else np.flatnonzero(is_usable)
        return CriterionCurve(splits.take(usable), criterion[usable])

    def _regress(self, gram: Floats, layout: Layout) -> Regression:
        to_raw = layout.to_raw([self.design.transform] * layout.n_regimes)
        floor = self._sums.floor(layout)
        return regress(gram[None], to_raw, layout.pivot_order, floor).at(0)

    def _minimize(self, thresholds: Floats) -> tuple[Regression, float]:
        gram = self._sums.gram(thresholds)
        regression = self._regress(gram, self.layout(len(thresholds)))
        vector = np.append(-regression.working, 1.0)
        return regression, float(vector @ gram @ vector)

    def solve(self, thresholds: Floats) -> Solution:
        regression, criterion = self._minimize(thresholds)
        layout = self.design.layout(len(thresholds))
        edges = self.sample.edges(thresholds)
        residuals = layout.residuals(self.design.rows, edges, regression.working)
        return Solution(thresholds, edges, layout, regression, residuals, criterion)

    def noise(self, solution: Solution) -> Floats:
        vector = np.append(-solution.regression.working, 1.0)
        return self._sums.columns(solution.thresholds) @ vector / self.sample.roots

    def sharp(self, solution: Solution) -> Problem:
        return SharpProblem.of(self, solution)

    def _part(self, rows: Ints) -> "SmoothedProblem":
        """Return the problem on some ascending rows, which keep their place in the input."""
        sample = replace(self.sample.take(rows)[0], order=self.sample.order[rows])
        return replace(self, sample=sample, design=self.design.take(rows))

    def donut_fit(self, solution: Solution) -> tuple[Problem, Solution]:
        q, edges = self.sample.q, solution.edges
        radius = DONUT_BANDWIDTHS * self.bandwidth
        is_clear, middles = np.ones(len(q), dtype=bool), []
        for j, threshold in enumerate(solution.thresholds):
            start, cut, stop = edges[j : j + 3]
            low = max(threshold - radius, q[cut - 1 - (cut - start) // DONUT_DIVISOR])
            high = min(threshold + radius, q[cut + (stop - cut) // DONUT_DIVISOR])
            first = min(q.searchsorted(low, "right"), cut)
            last = max(q.searchsorted(high), cut)
            is_clear[first:last] = False
            middles.append(q[first - 1] + (q[last] - q[first - 1]) / 2)
        problem = self._part(np.flatnonzero(is_clear)).sharp(solution)
        known = replace(problem.rules, values=np.array(middles))
        problem = replace(problem, rules=known)
        return problem, problem.solve(np.array(middles))

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        """Measure how far smoothing moves the coefficients of the fit itself, with no noise."""
        if not len(solution.thresholds):
            return Diagnosis({})
        design = self.design.with_response(self.design.rows[:, -1] - solution.residuals)
        noiseless = replace(self, design=design)
        # Absolute loss would ignore the blurred rows of data that have no noise.
        again = SmoothedProblem._minimize(noiseless, solution.thresholds)[0]
        bias = np.abs(again.raw - solution.regression.raw)
        weights = np.eye(len(bias), len(solution.names))
        errors = self.estimates(solution, rule).errors(weights)[0]
        largest = float(np.max(bias[errors > 0] / errors[errors > 0], initial=0.0))
        if largest > GRAVE_SMOOTHING_BIAS:
            warn(
                "smoothing_bias",
                f"Smoothing blurs the regimes, and biases a coefficient by {largest:.1f} standard "
                f"errors. {_ALLOWED_FOR} Lower bandwidth_scale, or take the "
                "coefficients from ThresholdRegressor.",
            )
        notes = (_BIASED,) if largest > NOTABLE_SMOOTHING_BIAS else ()
        return Diagnosis({"smoothing_bias": largest}, notes)

    def _distance(self, threshold: float) -> Floats:
        reach = 2 * REACH * self.bandwidth
        return (self.sample.q - threshold).clip(-reach, reach) / self.bandwidth

    def _movers(self, solution: Solution, j: int) -> Floats:
        """Return how the index less threshold `j` moves with each parameter for them."""
        return -np.eye(len(solution.thresholds))[j : j + 1]

    def _sides(self, solution: Solution) -> Floats:
        """Return each row's weighted residual under each regime, in rows."""
        return solution.combinations @ self._sums.rows.T

    def _pulls(self, solution: Solution) -> list[Floats]:
        """Return the derivative of each row's weighted fit in each threshold's index."""
        jumps = -np.diff(self._sides(solution), axis=0)
        return [
            jump * step_slope(self._distance(threshold)) / self.bandwidth
            for jump, threshold in zip(jumps, solution.thresholds, strict=True)
        ]

    def derivatives(self, solution: Solution) -> Derivatives:
        layout, thresholds = solution.layout, solution.thresholds
        size, total = layout.size, len(solution.names)
        columns, pulls = self._sums.columns(thresholds), self._pulls(solution)
        residuals = columns @ np.append(-solution.regression.working, 1.0)
        gradients = np.zeros((len(columns), total))
        gradients[:, :size] = columns[:, :-1]
        for j, pull in enumerate(pulls):
            gradients[:, size:] += pull[:, None] * self._movers(solution, j)
        scores, information = [Scores(gradients, residuals)], gradients.T @ gradients
        if self.is_linear:
            rest = self._linear_scores(solution, pulls) - gradients * residuals[:, None]
            scores.append(Scores(rest, np.ones(len(rest))))
            information[:size, :size] = self._sums.gram(thresholds)[:-1, :-1]
            information[size:, size:] *= _LINEAR_CURVATURE
        to_raw, floor = np.eye(total + 1), np.zeros(total)
        to_raw[:size, :size] = solution.regression.basis
        floor[:size] = self._sums.floor(layout)[:-1]
        return Derivatives(scores, information, to_raw, size, floor)

    def _linear_scores(self, solution: Solution, pulls: list[Floats]) -> Floats:
        layout, sides = solution.layout, self._sides(solution)
        steps = [np.ones(1), *map(self._sums.step_at, solution.thresholds), np.zeros(1)]
        scores = np.zeros((len(self.sample), len(solution.names)))
        for r, picks in enumerate(layout.selectors[:, :, :-1]):
            share = steps[r] - steps[r + 1]
            scores[:, : layout.size] += (
                share * sides[r, :, None] * (self._sums.rows @ picks)
            )
        for j, pull in enumerate(pulls):
            middle, movers = (sides[j] + sides[j + 1]) / 2, self._movers(solution, j)
            scores[:, layout.size :] += (pull * middle)[:, None] * movers
        return scores

    def hessian(self, solution: Solution, derivatives: Derivatives) -> Floats:
        size, picks = solution.layout.size, solution.layout.selectors[:, :, :-1]
        hessian, sides = derivatives.information.copy(), self._sides(solution)
        if self.is_linear:
            hessian[:, size:] = 0.0
        for j, threshold in enumerate(solution.thresholds):
            lower, upper = sides[j : j + 2]
            if not self.is_linear:
                lower = upper = derivatives.scores[0].residuals
            distance = self._distance(threshold)
            movers = (
                self._movers(solution, j) / self.bandwidth * np.ones((len(distance), 1))
            )
            sloped = movers * step_slope(distance)[:, None]
            hessian[:size, size:] -= (
                picks[j + 1].T @ (self._sums.rows.T * upper) @ sloped
            )
            hessian[:size, size:] += picks[j].T @ (self._sums.rows.T * lower) @ sloped
            bends = (
                (sides[j] - sides[j + 1]) * (lower + upper) / 2 * step_bend(distance)
            )
            hessian[size:, size:] -= (movers.T * bends) @ movers
        hessian[size:, :size] = hessian[:size, size:].T
        return hessian


def automatic_bandwidth(sample: Sample) -> float:
    """Return the paper's bandwidth, in the threshold variable's units."""
    rate = math.log10(len(sample)) / math.sqrt(len(sample))
    return sample.deviation * rate or 1.0  # a constant has no split
