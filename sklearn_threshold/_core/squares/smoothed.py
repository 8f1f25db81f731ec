"""The two smoothed least-squares criteria."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._calibration import (
    DONUT_BANDWIDTHS,
    DONUT_DIVISOR,
    GRAVE_SMOOTHING_BIAS,
    NOTABLE_SMOOTHING_BIAS,
)
from ..._findings import Finding, warn
from ..._kernels.series import evaluate_series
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
    COLLINEAR,
    Regression,
    cross_products,
    eliminate,
    regress,
)
from ..problem import Problem, Trait
from ..results import Diagnosis, Solution
from ..runtime.progress import tracked_if_long
from ..search.candidates import CriterionCurve, Splits
from ..search.sample import Sample
from .normal import Derivatives, NormalProblem
from .sharp import SharpProblem
from .smooth_controls import Controls
from .smooth_step import REACH, Binned, SteppedSums, place, step, step_bend, step_slope

_ALLOWED_FOR = "Only the intervals of method='auto' and 'sharp' allow for that."
_BIASED = Finding(
    "smoothing_bias", f"Smoothing biases the coefficients. {_ALLOWED_FOR}"
)
_CHUNK_CELLS = 1 << 18
_ROUNDING = 4e-15  # of the criterion, as a share of the response's squares
_EXACT_PAIRS = 20_000_000  # of an outsized row and a candidate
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
    def _rows(self) -> Floats:
        return self.sample.weigh(self.design.rows)

    @cached_property
    def _controls(self) -> Controls | None:
        return Controls.of(self.design, self.sample)

    @cached_property
    def _rest(self) -> "SmoothedProblem":
        """The problem without its many controls."""
        assert self._controls is not None
        arrays = self.sample, self.rules, self.variable, self._controls.rest
        return SmoothedProblem(*arrays, self.bandwidth, self.is_linear)

    @cached_property
    def _outsized(self) -> Ints:
        """The rows that outweigh all the typical ones. They are summed apart, and exactly."""
        rows, n_rows = self._rows[:, :-1], len(self._rows)
        some = np.sort(np.abs(rows[:: n_rows // 256 + 1]), axis=0)
        middle = (len(some) + (some == 0).sum(axis=0)) // 2
        typical = some[middle.clip(max=len(some) - 1), np.arange(some.shape[1])]
        limits = np.where(typical > 0, 10 * typical * math.sqrt(n_rows), np.inf)
        suspects = np.flatnonzero(self.design.squares[:-1] > limits**2)
        if not len(suspects):
            return suspects
        excess = (np.abs(rows[:, suspects]) / limits[suspects]).max(axis=1)
        found = np.flatnonzero(excess > 1)
        return found[np.argsort(-excess[found])[: max(_EXACT_PAIRS // n_rows, 8)]]

    @cached_property
    def _ordinary(self) -> Floats:
        """The weighted rows, with zeros for the outsized ones."""
        if not len(self._outsized):
            return self._rows
        rows = self._rows.copy()
        rows[self._outsized] = 0.0
        return rows

    @cached_property
    def _ordinary_squares(self) -> Floats:
        return np.einsum("ij,ij->j", self._ordinary, self._ordinary)

    def _floor(self, layout: Layout) -> Floats:
        """Sums over a regime come from sums over the ordinary rows, which set the floor."""
        return COLLINEAR * layout.by_coefficient(self._ordinary_squares)

    def _outsized_shares(self, thresholds: Floats) -> Floats:
        """Return each regime's share of the outsized rows, for each row of thresholds."""
        q = self.sample.q[self._outsized]
        distances = (q - thresholds[..., None]) / self.bandwidth
        steps = np.pad(step(distances.clip(-40, 40)), ((0, 0), (1, 1), (0, 0)))
        steps[:, 0] = 1.0
        return steps[:, :-1] - steps[:, 1:]

    def _outsized_columns(self, layout: Layout, thresholds: Floats) -> Floats:
        """Return those rows of equation 5, for each row of thresholds."""
        by_regime = self._rows[self._outsized] @ layout.selectors
        return np.einsum("cri,ria->cia", self._outsized_shares(thresholds), by_regime)

    def _outsized_grams(self, layout: Layout, thresholds: Floats) -> Floats:
        """Return their part of the criterion's matrix, for each row of thresholds."""
        if self.is_linear:
            by_regime = self._rows[self._outsized] @ layout.selectors
            shares, size = self._outsized_shares(thresholds), layout.size + 1
            products = by_regime[..., None] * by_regime[..., None, :]
            flat = shares.reshape(len(shares), -1) @ products.reshape(-1, size**2)
            return flat.reshape(-1, size, size)
        columns = self._outsized_columns(layout, thresholds)
        return columns.swapaxes(1, 2) @ columns

    def _distance(self, threshold: float) -> Floats:
        reach = 2 * REACH * self.bandwidth
        return (self.sample.q - threshold).clip(-reach, reach) / self.bandwidth

    def _reach(self, threshold: float) -> tuple[int, int]:
        """Return the range of rows in which the step is neither 0 nor 1."""
        q, reach = self.sample.q, REACH * self.bandwidth
        stop = q.searchsorted(threshold + reach, "right")
        return int(q.searchsorted(threshold - reach)), int(stop)

    def _step(self, threshold: float) -> Floats:
        q, (start, stop) = self.sample.q, self._reach(threshold)
        steps = np.zeros((len(q), 1))
        steps[start:stop, 0] = step((q[start:stop] - threshold) / self.bandwidth)
        steps[stop:] = 1.0
        return steps

    def _features(self, rows: Floats, thresholds: Floats) -> Floats:
        """Return the rows, and beside them the rows times each threshold's step."""
        stepped = [rows * self._step(threshold) for threshold in thresholds]
        return np.hstack([rows, *stepped]) if stepped else rows

    def _whole_gram(self, thresholds: Floats) -> Floats:
        """Return the criterion's matrix at these thresholds."""
        if self._controls is not None:
            parts = self._rest._whole_gram(thresholds), self._rest._columns(thresholds)
            return self._controls.around(*parts, len(thresholds))
        layout, present = self.layout(len(thresholds)), list(range(len(thresholds)))
        gram = self._gram(thresholds, layout, present)
        if len(self._outsized):
            gram += self._outsized_grams(layout, thresholds[None])[0]
        return gram

    def _products(self, thresholds: Floats) -> Floats:
        """Return the cross-products of the ordinary rows' features, built only near a step."""
        steps, reaches = [*map(self._step, thresholds)], [*map(self._reach, thresholds)]
        count, width = len(steps) + 1, self._ordinary.shape[1]
        total = np.zeros((count, width, count, width))
        for start, stop in pairwise(sorted({0, len(self.sample)}.union(*reaches))):
            rows = self._ordinary[start:stop]
            if any(first <= start < last for first, last in reaches):
                rows = np.hstack([rows, *(rows * each[start:stop] for each in steps)])
                total += (rows.T @ rows).reshape(total.shape)
            else:
                [gram] = cross_products(rows)
                passed = 1 + sum(last <= start for _, last in reaches)
                total[:passed, :, :passed] += gram[:, None]
        return total.reshape(count * width, -1)

    def _gram(self, thresholds: Floats, layout: Layout, present: list[int]) -> Floats:
        """Return the ordinary rows' matrix, with steps at the `present` thresholds only."""
        products = self._products(thresholds)
        if not self.is_linear:
            mixing = _mixing(layout, present)
            return mixing.T @ products @ mixing
        picks = layout.selectors
        sums = np.split(products[: picks.shape[1]], len(present) + 1, axis=1)
        gram = picks[0].T @ sums[0] @ picks[0]
        for j, stepped in zip(present, sums[1:], strict=True):
            gram += _moved(picks, j, stepped)
        return gram

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        """Return the criterion, and inf where it has no minimum in the coefficients."""
        if self._controls is None:
            return self._net_criterion(fixed, j, splits, np.empty((self.n_rows, 0)))
        return self._rest._net_criterion(fixed, j, splits, self._controls.basis)

    def _net_criterion(
        self, fixed: Floats, j: int, splits: Splits, basis: Floats
    ) -> Floats:
        """Return the criterion with further common columns, which are an orthonormal `basis`."""
        layout, ordinary = self.design.layout(len(fixed) + 1), self._ordinary
        features, n_controls = self._features(ordinary, fixed), basis.shape[1]
        rows, targets = place(self.sample.q, splits.values, self.bandwidth)
        sums = SteppedSums(
            rows, ordinary, ordinary if self.is_linear else features, True
        )
        present = [other for other in range(len(fixed) + 1) if other != j]
        base, mixing = self._gram(fixed, layout, present), _mixing(layout, present)
        change = layout.selectors[j + 1] - layout.selectors[j]
        if n_controls:
            control_sums = SteppedSums(rows, ordinary, basis)
            control_base = mixing.T @ (features.T @ basis)
        width, cells, floor = len(change), base.size, self._floor(layout)
        per_bin = cells + n_controls * len(base)
        per_split = per_bin + len(self._outsized) * len(base)
        most = max(_CHUNK_CELLS // per_split, 64), max(_CHUNK_CELLS // 64 // per_bin, 1)

        def at(points: Binned) -> Floats:
            pieces, done = [], 0
            for chunk in tracked_if_long(list(points.chunks(*most)), "block"):
                labels, bins, local = chunk
                by_step, by_square = sums.series(labels)
                if self.is_linear:
                    series = _moved(layout.selectors, j, by_step)
                else:
                    half = _times(by_step, mixing)
                    half += _times(by_square[..., :width], change / 2)
                    half = _times(half.swapaxes(2, 3), change)
                    series = half + half.swapaxes(2, 3)
                series[:, 0] += base
                grams = np.zeros((*base.shape, len(bins)))  # only a triangle is filled
                evaluate_series(
                    series.reshape(len(labels), -1, cells), local, bins, grams
                )
                if len(self._outsized):
                    values = splits.values[done : done + len(bins)]
                    every = np.insert(
                        np.tile(fixed, (len(values), 1)), j, values, axis=1
                    )
                    grams += self._outsized_grams(layout, every).transpose(1, 2, 0)
                if n_controls:
                    series = change.T @ control_sums.series(labels, (1,))[0]
                    series[:, 0] += control_base
                    loadings = chunk.evaluate(series)
                    if len(self._outsized):
                        columns = self._outsized_columns(layout, every)
                        loadings += columns.swapaxes(1, 2) @ basis[self._outsized]
                    grams -= (loadings @ loadings.swapaxes(1, 2)).transpose(1, 2, 0)
                done += len(bins)
                pivots = eliminate(grams, floor)
                is_convex = (pivots[:-1] >= 0).all(axis=0) | (not self.is_linear)
                pieces.append(np.where(is_convex, pivots[-1], np.inf))
            return np.concatenate(pieces)

        if len(self._outsized):
            return at(targets)
        return targets.interpolate(at, _ROUNDING * self._ordinary_squares[-1])

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve:
        criterion = self.criterion_at(fixed, j, splits)
        is_usable = criterion < np.inf
        usable = slice(None) if is_usable.all() else np.flatnonzero(is_usable)
        return CriterionCurve(splits.take(usable), criterion[usable])

    def _columns(self, thresholds: Floats) -> Floats:
        """Return the weighted columns of equation 5, and the response."""
        if self._controls is not None:
            return self._controls.beside(
                self._rest._columns(thresholds), len(thresholds)
            )
        layout = self.design.layout(len(thresholds))
        return self._features(self._rows, thresholds) @ _mixing(
            layout, list(range(len(thresholds)))
        )

    def _regress(self, gram: Floats, layout: Layout) -> Regression:
        to_raw = layout.to_raw([self.design.transform] * layout.n_regimes)
        return regress(gram[None], to_raw, layout.pivot_order, self._floor(layout)).at(
            0
        )

    def _minimize(self, thresholds: Floats) -> tuple[Regression, float]:
        gram = self._whole_gram(thresholds)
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
        return self._columns(solution.thresholds) @ vector / self.sample.roots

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
        # Absolute loss would ignore the blurred rows of data that have no noise.
        again = SmoothedProblem._minimize(
            replace(self, design=design), solution.thresholds
        )[0]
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

    def _movers(self, solution: Solution, j: int) -> Floats:
        """Return how the index less threshold `j` moves with each parameter for them."""
        return -np.eye(len(solution.thresholds))[j : j + 1]

    def _sides(self, solution: Solution) -> Floats:
        """Return each row's weighted residual under each regime, in rows."""
        return solution.layout.combinations(solution.regression.working) @ self._rows.T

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
        columns, pulls = self._columns(thresholds), self._pulls(solution)
        residuals = columns @ np.append(-solution.regression.working, 1.0)
        gradients = np.zeros((len(columns), total))
        gradients[:, :size] = columns[:, :-1]
        for j, pull in enumerate(pulls):
            gradients[:, size:] += pull[:, None] * self._movers(solution, j)
        scores, information = [Scores(gradients, residuals)], gradients.T @ gradients
        if self.is_linear:
            rest = self._linear_scores(solution, pulls) - gradients * residuals[:, None]
            scores.append(Scores(rest, np.ones(len(rest))))
            information[:size, :size] = self._whole_gram(thresholds)[:-1, :-1]
            information[size:, size:] *= _LINEAR_CURVATURE
        to_raw, floor = np.eye(total + 1), np.zeros(total)
        to_raw[:size, :size] = solution.regression.basis
        floor[:size] = self._floor(layout)[:-1]
        return Derivatives(scores, information, to_raw, size, floor)

    def _linear_scores(self, solution: Solution, pulls: list[Floats]) -> Floats:
        layout, sides = solution.layout, self._sides(solution)
        steps = [np.ones(1), *map(self._step, solution.thresholds), np.zeros(1)]
        scores = np.zeros((len(self.sample), len(solution.names)))
        for r, picks in enumerate(layout.selectors[:, :, :-1]):
            share = steps[r] - steps[r + 1]
            scores[:, : layout.size] += share * sides[r, :, None] * (self._rows @ picks)
        for j, pull in enumerate(pulls):
            middle = (sides[j] + sides[j + 1]) / 2
            scores[:, layout.size :] += (pull * middle)[:, None] * self._movers(
                solution, j
            )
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
            hessian[:size, size:] -= picks[j + 1].T @ (self._rows.T * upper) @ sloped
            hessian[:size, size:] += picks[j].T @ (self._rows.T * lower) @ sloped
            bends = (
                (sides[j] - sides[j + 1]) * (lower + upper) / 2 * step_bend(distance)
            )
            hessian[size:, size:] -= (movers.T * bends) @ movers
        hessian[size:, :size] = hessian[:size, size:].T
        return hessian


def _mixing(layout: Layout, present: list[int]) -> Floats:
    """Return the map from features to the columns of equation 5."""
    picks = layout.selectors
    return np.vstack([picks[0], *(picks[j + 1] - picks[j] for j in present)])


def _times(stack: Floats, matrix: Floats) -> Floats:
    """Return `stack @ matrix` as one product, which is faster than many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def _moved(picks: Floats, j: int, sums: Floats) -> Floats:
    """Return the change as cross-products move up across threshold `j`."""
    return picks[j + 1].T @ sums @ picks[j + 1] - picks[j].T @ sums @ picks[j]


def automatic_bandwidth(sample: Sample) -> float:
    """Return the paper's bandwidth, in the threshold variable's units."""
    rate = math.log10(len(sample)) / math.sqrt(len(sample))
    return sample.deviation * rate or 1.0  # a constant has no split
