"""Least squares with ramps: the slope of the threshold variable changes at each knot."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..._kernels.rows import scatter
from ..._types import Floats, Ints
from ..alternative import SplitAlternative
from ..capabilities import (
    BinsRatios,
    Differentiable,
    HoldsRatios,
    RedrawsNoise,
    TakesRows,
    Testable,
)
from ..covariance import Scores
from ..layout import INTERCEPT, Layout, Term, Terms, layout_of
from ..multipliers import Multipliers
from ..null_model import NullModel
from ..problem import Trait, Variable, thin
from ..regression import Regression, cross_products, invert, regress
from ..results import Solution
from ..search.candidates import Candidates, CriterionCurve, Splits
from .binned_ratios import BinnedRatios
from .hats import NetHats
from .held_ratios import SweptRatios
from .knot_subsets import GRID_SIZE, best_subsets, ramp_products
from .normal import Derivatives, NormalProblem
from .ramps import Pieces, RampSearch, search_ramps

_MOST_STARTS = 10
_START_ROWS = 200_000
_BINS = 100


@dataclass(frozen=True, eq=False)
class KinkProblem(NormalProblem):
    """The design's terms are all common; a flat shape leaves out its last, q itself.

    Each knot adds max(q - knot, 0), or with "flat_above" min(q - knot, 0). The linear
    parameters are the design's and then those of `Pieces`. A solution reports what they imply:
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
            BinsRatios,
            Testable,
        }
    )

    @property
    def _has_level(self) -> bool:
        """Whether the line may shift freely."""
        return self.has_intercept or self.effects is not None

    def _width(self, count: int) -> int:
        """Return how many of the design's terms a model with `count` knots has."""
        return len(self.design.terms) - (count > 0 and self.shape != "segmented")

    def n_own(self, n_thresholds: int) -> list[int]:
        return [1] * (n_thresholds + 1)

    def n_parameters(self, n_thresholds: int) -> int:
        return self._width(n_thresholds) + 2 * n_thresholds + self.n_absorbed

    @cached_property
    def candidates(self) -> Candidates:
        candidates, q = Candidates(self.sample, self.rules, [1]), self.sample.q
        if self._is_exact and self.rules.limits is not None:
            ends = [end for end in self.rules.limits if q[0] < end < q[-1]]
            candidates.splits = self.at(np.union1d(candidates.splits.values, ends))
        # Where the lowest rows get a level of their own, all of the first gap fits alike.
        is_identified = self.shape == "flat_below" or (
            self.shape == "segmented" and not self._has_level
        )
        side: Literal["left", "right"] = "left" if is_identified else "right"
        first = candidates.splits.values.searchsorted(q[0], side)
        candidates.splits = candidates.splits.take(slice(first, None))
        return candidates

    def splits(self, held: Floats, j: int) -> Splits:
        """Return the admissible knots; the last one's gap is admissible to its end."""
        splits = super().splits(held, j)
        if not (self._is_exact and len(splits.stops)):
            return splits
        end = _gap_ends(self.sample.q, splits.stops[-1:])[0]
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

    def _pieces(self, knots: Floats) -> Pieces:
        return Pieces.of(self.sample.q, knots, self.shape, self.has_intercept)

    def _columns(self, knots: Floats, width: int) -> Floats:
        """Return unweighted rows: `width` terms, the pieces of q and the response."""
        rows = self.design.rows
        if width == len(self.design.terms) and not len(knots):
            return rows
        pieces = self._pieces(knots).columns(self.sample.q)
        columns = np.empty((len(rows), width + len(knots) + 1))
        kept = np.arange(width)
        ends = np.append(kept, rows.shape[1] - 1), np.append(kept, width + len(knots))
        scatter(rows, *ends, columns)  # NumPy is slow to copy short rows
        columns[:, width:-1] = pieces
        return columns

    def _within(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return what any effects leave of unweighted columns, and a floor for `invert`."""
        return columns, np.zeros(columns.shape[1])

    def _null(self, held: Floats, width: int) -> NullModel:
        return NullModel.of(self._columns(held, width), self.sample, self.effects)

    @cached_property
    def _unbent(self) -> NullModel:
        """The null of a lone knot, which its search and its checks share."""
        return self._null(np.empty(0), self._width(1))

    def _search(self, held: Floats, j: int, splits: Splits) -> RampSearch:
        null = self._null(held, self._width(1)) if len(held) else self._unbent
        low, high = np.concatenate([[-np.inf], held, [np.inf]])[j : j + 2]
        # The held knots fit the other regimes' slopes, so those rows need not reach far.
        q = self.sample.q.clip(low, high) if len(held) else self.sample.q
        turn = np.inf if self.shape == "flat_above" else -np.inf
        is_sloped = self.shape == "segmented" or j != self._anchor(len(held))
        if self._has_level and is_sloped:
            # Both ramps give one model, and the shorter one's sums cancel least.
            turn = q[0] / 2 + q[-1] / 2
        return search_ramps(null, self.sample, q, splits, turn)

    def criterion_at(self, held: Floats, j: int, splits: Splits) -> Floats:
        return self._search(held, j, splits).ssr

    def sweep(self, held: Floats, j: int) -> CriterionCurve:
        """Return the SSR at the candidates, with the exact optimum put among them."""
        splits = self.splits(held, j)
        if not len(splits.stops):
            return CriterionCurve(splits, np.empty(0))
        criterion, knot, least, rounding = self._search(held, j, splits)
        if len(criterion) > 1 and abs(criterion[-1] - criterion[-2]) <= rounding:
            criterion[-1] = criterion[-2]  # all of the last gap fits alike
        if not (self._is_exact and least < criterion.min() - rounding / 10):
            return CriterionCurve(splits, criterion)
        place = splits.values.searchsorted(knot)
        stop = self.sample.edges(np.array([knot]))[1]
        splits = Splits(
            np.insert(splits.values, place, knot), np.insert(splits.stops, place, stop)
        )
        return CriterionCurve(splits, np.insert(criterion, place, least))

    def starts(self, count: int) -> list[Floats]:
        values = self.splits(np.empty(0), 0).values
        if self._is_exact and len(values) < GRID_SIZE:
            # With few values the ends of a gap matter: rows at a knot count as below it.
            shares = np.linspace(0, 0.999, max(GRID_SIZE // len(values), 2))[:, None]
            values = np.union1d(values, values[:-1] + shares * np.diff(values))
        grid = self.at(thin(values, GRID_SIZE))
        nearest = [self.candidates.first_stop(stop, 1) for stop in grid.stops]
        ramps = ramp_products(
            self._unbent, self.sample, grid, self.shape == "flat_above"
        )
        subsets = best_subsets(ramps, grid.stops.searchsorted(nearest), count)
        affordable = min(max(_START_ROWS // self.n_rows, 1), _MOST_STARTS)
        return [grid.values[subset] for subset in subsets[:affordable]]

    def joint_moves(self, thresholds: Floats) -> Iterator[Floats]:
        """Yield Gauss-Newton steps, which are exact while no row changes regime."""
        if not self._is_exact:
            return
        solution, count = self.solve(thresholds), len(thresholds)
        derivatives, q = self.derivatives(solution), self.sample.q
        (gradients, residuals), width = derivatives.scores[0], self._width(count)
        # A knot on a row, or at its limit, sits in a corner that the step cannot see.
        ends = _gap_ends(q, np.array(solution.edges[1:-1]))
        is_cornered = np.isin(thresholds, q) | (thresholds >= ends)
        is_free = np.append(np.ones(width + count, dtype=bool), ~is_cornered)
        inverse = invert(derivatives.information * np.outer(is_free, is_free))[0]
        step = inverse @ (residuals @ gradients)
        before = self._ramps(solution)
        after = before + self._pieces(thresholds).ramps @ step[width:-count]
        move = np.divide(step[-count:] * before, after, 0 * after, where=after != 0)
        low, high = self.rules.limits or (q[0], q[-1])
        for share in (1.0, 0.5, 0.1):
            moved = thresholds + share * move
            if move.any() and (np.diff([low, *moved, high]) >= 0).all():
                yield moved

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
            frozenset() if self.has_intercept else anchor,
        )
        own = (level, slope) if count or self.has_intercept else (slope,)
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
            pieces = self._pieces(knots)
            matrix[:, width:-count] = matrix[:, width:-count] @ pieces.ramps
            if pieces.holds_lowest:
                matrix[layout.slots[:, 0], width] -= pieces.origins[0]
                matrix[layout.slots[:, 1], width] += 1.0
        return matrix[:-1]

    def _to_raw(self, count: int, size: int) -> Floats:
        """Return the change of columns for the design's terms among `size` parameters."""
        width, to_raw = self._width(count), np.eye(size + 1)
        to_raw[:width, :width] = self.design.transform[:width, :width]
        to_raw[:width, -1] = self.design.transform[:width, -1]
        return to_raw

    def solve(self, thresholds: Floats) -> Solution:
        count, layout = len(thresholds), self._layout(len(thresholds))
        columns, floor = self._within(self._columns(thresholds, self._width(count)))
        size, to_raw = columns.shape[1] - 1, self._to_raw(count, columns.shape[1] - 1)
        linear = regress(
            cross_products(columns, self.sample.roots), to_raw, np.arange(size), floor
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
        """Return the change of slope at each knot."""
        slopes = solution.regression.working[self._width(len(solution.thresholds)) :]
        return self._pieces(solution.thresholds).ramps @ slopes

    def _steps(self, solution: Solution) -> Floats:
        """Return which rows each ramp reaches."""
        reaches = self._reaches(len(solution.thresholds))
        return reaches.repeat(np.diff(solution.edges), axis=0)

    def derivatives(self, solution: Solution) -> Derivatives:
        count = len(solution.thresholds)
        columns = self._columns(solution.thresholds, self._width(count))
        moves = -self._steps(solution) * self._ramps(solution)
        gradients, floor = self._within(np.hstack([columns[:, :-1], moves]))
        gradients = self.sample.weigh(gradients)
        size = gradients.shape[1]
        scores = Scores(gradients, self.sample.weigh(solution.residuals))
        to_raw = self._to_raw(count, size)
        return Derivatives(
            [scores], gradients.T @ gradients, to_raw, size - count, floor
        )

    def hessian(self, solution: Solution, derivatives: Derivatives) -> Floats:
        hessian, count = derivatives.information.copy(), len(solution.thresholds)
        knots = slice(derivatives.n_linear, None)
        slopes = slice(derivatives.n_linear - count, derivatives.n_linear)
        scores = derivatives.scores[0].residuals @ self.sample.weigh(
            self._steps(solution)
        )
        hessian[knots, slopes] += (
            scores[:, None] * self._pieces(solution.thresholds).ramps
        )
        hessian[slopes, knots] = hessian[knots, slopes].T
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
        columns = self._columns(held, self._width(len(held)))
        if len(held) and not self.rules.is_known:
            # The fit's derivatives in the estimated knots.
            steps = self._reaches(len(held)).repeat(np.diff(self.sample.edges(held)), 0)
            columns = np.hstack([columns[:, :-1], steps, columns[:, -1:]])
        null = NullModel.of(columns, self.sample, self.effects)
        return null, self._alternative(splits)

    def _around_estimate(self, solution: Solution, j: int, knots: Floats) -> Floats:
        """Return closer knots where those at hand are coarse beside the estimate's error."""
        influence = self.influence(solution)
        row = influence.basis[j - len(solution.thresholds)]
        error = np.sqrt(abs(row @ influence.bread @ row) * self.dispersion(solution))
        near = solution.thresholds[j] + error * np.linspace(-5, 5, 61)
        near = near.clip(knots[0], knots[-1])
        between = knots[(near[0] < knots) & (knots < near[-1])]
        gaps = np.diff([near[0], *between, near[-1]])
        return near if gaps.max() > error / 2 else near[:0]

    def held_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        held = solution.without(j)
        knots = self.splits(held, j).values
        if self._is_exact:  # a fine grid stands in for the search between candidates
            knots = np.union1d(knots, np.linspace(knots[0], knots[-1], 100))
            knots = np.union1d(knots, self._around_estimate(solution, j, knots))
        alternatives = map(self._alternative, map(self.at, (knots, values)))
        return SweptRatios.of(self._null(held, self._width(1)), *alternatives)

    def binned_ratios(
        self, solution: Solution, j: int, values: Floats, multipliers: Multipliers
    ) -> Callable[[np.random.Generator, int], Floats]:
        held, sample = solution.without(j), self.sample
        knots = np.union1d(thin(self.splits(held, j).values, _BINS), values)
        hats = NetHats(self._null(held, self._width(1)), sample, knots)
        ramps, residuals = (
            hats.ramps(self.shape == "flat_above"),
            sample.weigh(solution.residuals),
        )
        return BinnedRatios.of(hats, ramps, values, sample, residuals, multipliers)


def kink_terms(common: Terms, variable: Variable, shape: str) -> Terms:
    """Return the `common` terms with the threshold variable in its place among them."""
    terms = [term for term in common if term.column != variable.position]
    own = Term(variable.name, variable.position, common=True)
    if shape == "segmented":  # first, so that a copy of it is what drops out
        terms.insert(sum(term.column == INTERCEPT for term in terms), own)
    else:
        terms.append(own._replace(omitted=frozenset({0})))
    return tuple(terms)


def _gap_ends(q: Floats, stops: Ints) -> Floats:
    """Return the last knots before these rows. Beside zero, the next float would underflow."""
    ends = q[stops]
    return np.minimum(np.nextafter(ends, -np.inf), ends - 1e-17 * (ends - q[stops - 1]))
