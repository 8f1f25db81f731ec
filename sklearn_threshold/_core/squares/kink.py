"""Least squares with ramps: the slope of the threshold variable changes at each knot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._kernels.kink import sweep_ramp
from ..._types import Floats, Ints
from ..capabilities import (
    Differentiable,
    HoldsRatios,
    RedrawsNoise,
    TakesRows,
    Testable,
)
from ..covariance import Scores
from ..layout import INTERCEPT, Layout, Term, Terms, layout_of
from ..null_model import NullModel, SplitAlternative
from ..problem import Trait, Variable
from ..regression import COLLINEAR, Regression, cross_products, regress
from ..results import Solution
from ..search.candidates import Candidates, CriterionCurve, Splits
from .held_ratios import SweptRatios
from .normal import Derivatives, NormalProblem


@dataclass(frozen=True, eq=False)
class KinkProblem(NormalProblem):
    """The design's terms are all common; a flat shape leaves out its last, q itself.

    Each knot adds max(q - knot, 0), or with "flat_above" min(q - knot, 0). The linear
    parameters are the design's and then the ramps'. A solution reports what they imply:
    an intercept and a slope for each regime.
    """

    shape: str = "segmented"

    title = "Regression kink by least squares"
    default_method = "grid_bootstrap"
    is_continuous = True
    offers = frozenset(
        {
            Trait.PROFILE,
            Trait.HESSIAN,
            Trait.INFLUENCE,
            Differentiable,
            TakesRows,
            RedrawsNoise,
            HoldsRatios,
            Testable,
        }
    )

    @property
    def _has_intercept(self) -> bool:
        return self.design.terms[0].column == INTERCEPT

    def _width(self, count: int) -> int:
        """Return how many of the design's terms a model with `count` knots has."""
        return len(self.design.terms) - (count > 0 and self.shape != "segmented")

    def n_own(self, n_thresholds: int) -> list[int]:
        return [1] * (n_thresholds + 1)

    def n_parameters(self, n_thresholds: int) -> int:
        return self._width(n_thresholds) + 2 * n_thresholds

    @cached_property
    def candidates(self) -> Candidates:
        candidates, q = Candidates(self.sample, self.rules, [1]), self.sample.q
        if self._is_exact and self.rules.limits is not None:
            ends = [end for end in self.rules.limits if q[0] < end < q[-1]]
            candidates.splits = self.at(np.union1d(candidates.splits.values, ends))
        # A knot at the lowest value bends nothing.
        first = candidates.splits.values.searchsorted(q[0], "right")
        candidates.splits = candidates.splits.take(slice(first, None))
        return candidates

    def splits(self, held: Floats, j: int) -> Splits:
        """Return the admissible knots; the last one's gap is admissible to its end."""
        splits = super().splits(held, j)
        if not (self._is_exact and len(splits.stops)):
            return splits
        end = np.nextafter(self.sample.q[splits.stops[-1]], -np.inf)
        if end <= splits.values[-1] or (
            self.rules.limits and end > self.rules.limits[1]
        ):
            return splits
        return Splits(
            np.append(splits.values, end), np.append(splits.stops, splits.stops[-1])
        )

    @property
    def _is_exact(self) -> bool:
        """Whether knots between the candidates are searched too."""
        return not self.rules.has_grid

    def _columns(self, knots: Floats, width: int) -> Floats:
        """Return unweighted rows: `width` terms, the ramps and the response."""
        rows = self.design.rows
        if width == len(self.design.terms) and not len(knots):
            return rows
        clip = np.minimum if self.shape == "flat_above" else np.maximum
        ramps = clip(self.sample.q[:, None] - knots, 0.0)
        return np.concatenate([rows[:, :width], ramps, rows[:, -1:]], axis=1)

    def _null(self, held: Floats, width: int) -> NullModel:
        columns = self.sample.weigh(self._columns(held, width))
        return NullModel.least_squares(columns[:, :-1], columns[:, -1])

    def _sides(self, splits: Splits) -> tuple[slice, slice]:
        """Return the splits to reach from below, and those to reach from above.

        Where both ramps give one model, the shorter is used, whose sums cancel least.
        """
        size = len(splits.stops)
        middle = size if self.shape == "flat_above" else 0
        if self.shape == "segmented" and self._has_intercept:
            middle = int(splits.stops.searchsorted(len(self.sample) // 2))
        return slice(0, middle + (middle > 0)), slice(middle, size)

    def _search(self, held: Floats, splits: Splits) -> tuple[Floats, float, float]:
        """Return the SSR at the splits, and the best knot between two with its SSR."""
        null = self._null(held, self._width(1))
        q = self.sample.q
        roots = self.sample.roots
        gains, best = np.empty(len(splits.stops)), (0.0, np.nan)
        for sign, part in zip((1, -1), self._sides(splits), strict=True):
            knots, stops = splits.take(part)
            if not len(knots):
                continue
            way = slice(None, None, sign)
            # From above, rows at a knot belong to the gap that is searched next.
            stops = (
                stops if sign > 0 else len(q) - _first_at_or_above(q, knots, stops)[way]
            )
            results = np.empty((3, len(knots)))
            basis, residuals = null.stages[0].lever[way], null.residuals[way]
            sweep_ramp(
                q[way],
                sign,
                roots[way],
                basis,
                residuals,
                knots[way],
                stops,
                COLLINEAR,
                results,
            )
            gains[part], top = results[0, way], results[1].argmax()
            best = max(
                best, (results[1, top], knots[way][top] + sign * results[2, top])
            )
        total = float(null.residuals @ null.residuals)
        return np.maximum(total - gains, 0.0), best[1], max(total - best[0], 0.0)

    def criterion_at(self, held: Floats, j: int, splits: Splits) -> Floats:
        return self._search(held, splits)[0]

    def sweep(self, held: Floats, j: int) -> CriterionCurve:
        """Return the SSR at the candidates, with the exact optimum put among them."""
        splits = self.splits(held, j)
        if not len(splits.stops):
            return CriterionCurve(splits, np.empty(0))
        criterion, knot, least = self._search(held, splits)
        if not (self._is_exact and least < criterion.min()):
            return CriterionCurve(splits, criterion)
        place = splits.values.searchsorted(knot)
        stop = self.sample.edges(np.array([knot]))[1]
        splits = Splits(
            np.insert(splits.values, place, knot), np.insert(splits.stops, place, stop)
        )
        return CriterionCurve(splits, np.insert(criterion, place, least))

    def _anchor(self, count: int) -> int:
        """Return the regime that no ramp reaches."""
        return count if self.shape == "flat_above" else 0

    def _layout(self, count: int) -> Layout:
        name, position = self.variable.name, self.variable.position
        others = tuple(
            t for t in self.design.terms if t.column not in (INTERCEPT, position)
        )
        anchor = frozenset({self._anchor(count)})
        slope = Term(
            name, position, False, frozenset() if self.shape == "segmented" else anchor
        )
        level = Term(
            "intercept",
            INTERCEPT,
            False,
            frozenset() if self._has_intercept else anchor,
        )
        own = (level, slope) if count or self._has_intercept else (slope,)
        return layout_of((*own, *others), count + 1)

    def _reaches(self, count: int) -> Floats:
        """Return, by regime and knot, whether the knot's ramp is at work."""
        above = np.tri(count + 1, count, -1)
        return 1 - above if self.shape == "flat_above" else above

    def _report(self, knots: Floats, ramps: Floats) -> Floats:
        """Return the derivatives of the reported coefficients, and then of the knots.

        They are in the linear parameters, and then in the knots.
        """
        count, layout = len(knots), self._layout(len(knots))
        width, columns = self._width(count), [term.column for term in layout.terms]
        matrix = np.zeros(
            (layout.size + count + 1, width + 2 * count)
        )  # the last row is omitted
        for t, term in enumerate(self.design.terms[:width]):
            matrix[layout.slots[:, columns.index(term.column)], t] = 1.0
        if count:
            reaches = self._reaches(count)
            matrix[layout.slots[:, 0], width:] = -np.hstack(
                [reaches * knots, reaches * ramps]
            )
            matrix[layout.slots[:, 1], width:-count] = reaches
            matrix[layout.size : -1, -count:] = np.eye(count)
        return matrix[:-1]

    def _to_raw(self, count: int, size: int) -> Floats:
        """Return the change of columns for the design's terms among `size` parameters."""
        width, to_raw = self._width(count), np.eye(size + 1)
        to_raw[:width, :width] = self.design.transform[:width, :width]
        to_raw[:width, -1] = self.design.transform[:width, -1]
        return to_raw

    def solve(self, thresholds: Floats) -> Solution:
        count, layout = len(thresholds), self._layout(len(thresholds))
        columns = self._columns(thresholds, self._width(count))
        size, to_raw = columns.shape[1] - 1, self._to_raw(count, columns.shape[1] - 1)
        linear = regress(
            cross_products(columns, self.sample.roots), to_raw, np.arange(size)
        ).at(0)
        report = self._report(thresholds, np.zeros(count))[: layout.size, :size]
        reported = np.vstack(
            [report @ (to_raw[:-1] * linear.identified[:, None]), to_raw[-1:]]
        )
        regression = Regression(
            linear.working,
            linear.bread,
            np.abs(report) @ linear.identified > 0,
            reported,
        )
        residuals = columns @ np.append(-linear.working, 1.0)
        edges, ssr = self.sample.edges(thresholds), self.weighted_ssr(residuals)
        return Solution(thresholds, edges, layout, regression, residuals, ssr)

    def derived(self, solution: Solution) -> list[int]:
        slots = solution.layout.slots[:, 0]
        return np.delete(slots, self._anchor(len(solution.thresholds))).tolist()

    def _ramps(self, solution: Solution) -> Floats:
        return solution.regression.working[self._width(len(solution.thresholds)) :]

    def _steps(self, solution: Solution) -> Floats:
        """Return, weighted, which rows each ramp reaches."""
        reaches = self._reaches(len(solution.thresholds))
        return self.sample.weigh(reaches.repeat(np.diff(solution.edges), axis=0))

    def derivatives(self, solution: Solution) -> Derivatives:
        count = len(solution.thresholds)
        columns = self.sample.weigh(
            self._columns(solution.thresholds, self._width(count))
        )
        gradients = np.hstack(
            [columns[:, :-1], -self._steps(solution) * self._ramps(solution)]
        )
        size = gradients.shape[1]
        scores = Scores(gradients, self.sample.weigh(solution.residuals))
        to_raw = self._to_raw(count, size)
        return Derivatives(
            [scores], gradients.T @ gradients, to_raw, size - count, np.zeros(size)
        )

    def hessian(self, solution: Solution, derivatives: Derivatives) -> Floats:
        hessian, count = derivatives.information.copy(), len(solution.thresholds)
        knots = np.arange(derivatives.n_linear, len(hessian))
        hessian[knots, knots - count] += derivatives.scores[0].residuals @ self._steps(
            solution
        )
        hessian[knots - count, knots] = hessian[knots, knots - count]
        return hessian

    def raw_basis(self, solution: Solution, basis: Floats) -> Floats:
        return self._report(solution.thresholds, self._ramps(solution)) @ basis

    def _alternative(self, splits: Splits) -> SplitAlternative:
        q = self.sample.q
        centre = q[len(q) // 2]
        added = self.sample.weigh(np.column_stack([np.ones(len(q)), q - centre]))
        mixing = np.column_stack([centre - splits.values, np.ones(len(splits.values))])
        return SplitAlternative(
            added, splits, mixing, from_top=self.shape != "flat_above"
        )

    def null_model(
        self, held: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        return self._null(held, self._width(len(held))), self._alternative(splits)

    def held_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        held = solution.without(j)
        knots = self.splits(held, j).values
        if (
            self._is_exact
        ):  # a fine grid stands in for the search between few candidates
            knots = np.union1d(knots, np.linspace(knots[0], knots[-1], 100))
        alternatives = map(self._alternative, map(self.at, (knots, values)))
        return SweptRatios.of(self._null(held, self._width(1)), *alternatives)


def kink_terms(common: Terms, variable: Variable, shape: str) -> Terms:
    """Return the `common` terms with the threshold variable in its place among them."""
    terms = [term for term in common if term.column != variable.position]
    own = Term(variable.name, variable.position, common=True)
    if shape == "segmented":  # first, so that a copy of it is what drops out
        terms.insert(sum(term.column == INTERCEPT for term in terms), own)
    else:
        terms.append(own._replace(omitted=frozenset({0})))
    return tuple(terms)


def _first_at_or_above(q: Floats, knots: Floats, stops: Ints) -> Ints:
    """Return `q.searchsorted(knots)`, which is slow, from the rows at or below each."""
    firsts = stops - (q[stops - 1] == knots)
    tied = np.flatnonzero(q[firsts - 1] == knots)
    firsts[tied] = q.searchsorted(knots[tied])
    return firsts
