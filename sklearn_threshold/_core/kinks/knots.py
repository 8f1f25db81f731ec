"""Lines that meet at knots: their columns and their coefficients, whatever the loss."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..._checks import check_choice
from ..._kernels.rows import scatter
from ..._types import Bools, Floats, Ints
from ..columns.layout import AUXILIARY, INTERCEPT, Layout, Term, Terms, layout_of
from ..linalg.regression import Regression
from ..linear import LinearProblem
from ..problem import Variable, thin
from ..results import Solution
from ..score.alternative import SplitAlternative
from ..search.candidates import Candidates, CriterionCurve, Splits

SHAPES = ("segmented", "flat_below", "flat_above")
QUADRATIC_PLATEAU = "quadratic_plateau"


def check_shape(shape: str, *others: str) -> None:
    """Refuse a shape that is neither a broken line nor one of the `others`."""
    if isinstance(shape, str) and shape == QUADRATIC_PLATEAU and shape not in others:
        raise ValueError(
            f"shape={shape!r} is searched by plain least squares alone. Use "
            "KinkThresholdRegressor, or shape='flat_above' for a linear plateau."
        )
    check_choice("shape", shape, (*others, *SHAPES))


def regime_ends(knots: Floats) -> Floats:
    """Return where in q each regime starts, and where the last one ends."""
    return np.concatenate([[-np.inf], knots, [np.inf]])


class Pieces(NamedTuple):
    """A column for each knot: q clipped to one regime, less an origin.

    They span what the knots' ramps do, but only one of them holds a huge value of q.
    `ramps` turns their coefficients into the ramps'. With `holds_lowest`, the first is
    the lowest regime's, and adds to the line itself too.
    """

    lows: Floats
    highs: Floats
    origins: Floats
    ramps: Floats
    holds_lowest: bool

    @classmethod
    def of(cls, q: Floats, knots: Floats, shape: str, has_intercept: bool) -> "Pieces":
        """Return the pieces of all regimes but the flat one, or else the widest."""
        count, ends = len(knots), regime_ends(knots)
        changes = np.eye(count, count + 1, 1) - np.eye(count, count + 1)
        if shape == "flat_above":
            return cls(ends[:-2], knots, knots, -changes[:, :-1], False)
        left_out = 0
        if shape == "segmented":
            left_out = int(np.diff(ends.clip(q[0], q[-1])).argmax())
        kept = np.delete(np.arange(count + 1), left_out)
        origins = np.concatenate([knots[:1] * has_intercept, knots])[kept]
        return cls(ends[kept], ends[kept + 1], origins, changes[:, kept], left_out > 0)

    def columns(self, q: Floats) -> Floats:
        """Return the unweighted columns."""
        columns = q[:, None].clip(self.lows, self.highs)
        columns -= self.origins
        return columns


@dataclass(frozen=True, eq=False)
class KinkGeometry(LinearProblem):
    """The design's terms are all common; a flat shape leaves out its last, q itself.

    Each knot adds max(q - knot, 0), or with "flat_above" min(q - knot, 0). The linear
    parameters are the design's and then those of `Pieces`. A solution reports what they imply:
    an intercept and a slope for each regime.
    """

    shape: str = field(default="segmented", kw_only=True)

    asymptotics = "normal"
    is_continuous = True

    @property
    def _has_level(self) -> bool:
        """Whether the line may shift freely."""
        return self.has_intercept or self.effects is not None

    def _width(self, count: int) -> int:
        """Return how many of the design's terms a model with `count` knots has."""
        return len(self.design.terms) - (count > 0 and self.shape != "segmented")

    def n_regime_params(self, n_thresholds: int) -> list[int]:
        return [1] * (n_thresholds + 1)

    def n_parameters(self, n_thresholds: int) -> int:
        return self._width(n_thresholds) + 2 * n_thresholds + self.n_absorbed

    @property
    def _places_first_gap(self) -> bool:
        """Where the lowest rows get a level of their own, all of the first gap fits alike."""
        is_pinned = self.shape == "segmented" and not self._has_level
        return self.shape == "flat_below" or is_pinned

    @cached_property
    def candidates(self) -> Candidates:
        candidates = Candidates(self.sample, self.rules, [1], is_kink=True)
        q = self.sample.q
        if self._is_exact and self.rules.limits is not None:
            ends = [end for end in self.rules.limits if q[0] < end < q[-1]]
            candidates.splits = self.at(np.union1d(candidates.splits.values, ends))
        side: Literal["left", "right"] = "left" if self._places_first_gap else "right"
        first = candidates.splits.values.searchsorted(q[0], side)
        candidates.splits = candidates.splits.take(slice(first, None))
        return candidates

    def splits(self, fixed: Floats, j: int) -> Splits:
        """Return the admissible knots; the last one's gap is admissible to its end."""
        if not self._is_exact:
            return super().splits(fixed, j)
        q, candidates = self.sample.q, self.candidates
        start, stop = self.sample.edges(fixed)[j : j + 2]
        counted = self._counted_starts(fixed[:j])[-1], self._counted_stop(fixed[j:])
        window = candidates.window(*counted, 1, 1)
        splits = candidates.splits.take(window)
        if not len(splits.stops):
            return splits
        end = last_knot(q[:stop], int(splits.stops[-1]))
        is_beyond = self.rules.limits and end > self.rules.limits[1]
        if end > splits.values[-1] and not is_beyond:
            stops = np.append(splits.stops, q.searchsorted(end, "right"))
            splits = Splits(np.append(splits.values, end), stops)
        # The regime below needs a row that is not at its lower knot.
        return splits.take(slice(splits.stops.searchsorted(start, "right"), None))

    def _counted_starts(self, knots: Floats) -> list[int]:
        """Return the row from which `trim` counts each regime.

        Rows at a knot lie on both lines, so they count above it if those below suffice.
        """
        q, starts = self.sample.q, [0]
        for knot in knots:
            below = int(q.searchsorted(knot))
            least = self.candidates.first_stop(starts[-1], 1)
            suffice = below >= self.candidates.splits.stops[:1].max(initial=least)
            starts.append(below if suffice else int(q.searchsorted(knot, "right")))
        return starts

    def _counted_stop(self, knots: Floats) -> int:
        """Return the row up to which `trim` may count the regime below these knots."""
        q, stop = self.sample.q, len(self.sample)
        for knot in knots[::-1]:
            above = int(q.searchsorted(knot, "right"))
            suffice = self.candidates.last_start(stop, 1) >= above
            stop = above if suffice else int(q.searchsorted(knot))
        return stop

    def admits(self, thresholds: Floats) -> bool:
        if not self._is_exact:
            return super().admits(thresholds)
        edges = [*self._counted_starts(thresholds), len(self.sample)]
        return bool(np.diff(self.sample.edges(thresholds)).all()) and all(
            self.candidates.first_stop(start, 1) <= stop
            for start, stop in pairwise(edges)
        )

    def _start_grid(self, size: int) -> tuple[Floats, Ints]:
        """Return knots for a rough search, and for each the lowest that may follow it."""
        values = self.splits(np.empty(0), 0).values
        if self._is_exact and len(values) < size:
            # With few values the ends of a gap matter: rows at a knot count as below it.
            shares = np.linspace(0, 0.999, max(size // len(values), 2))[:, None]
            values = np.union1d(values, values[:-1] + shares * np.diff(values))
        grid = self.at(thin(values, size))
        stops = np.minimum(grid.stops, self._counted_stop(grid.values[-1:]))
        nearest = [self.candidates.first_stop(stop, 1) for stop in stops]
        return grid.values, stops.searchsorted(nearest)

    @property
    def _is_exact(self) -> bool:
        """Whether knots between the candidates are searched too."""
        return not self.rules.has_grid

    def _pieces(self, knots: Floats) -> Pieces:
        return Pieces.of(self.sample.q, knots, self.shape, self.has_intercept)

    def _columns(self, knots: Floats, width: int | None = None) -> Floats:
        """Return unweighted rows: the terms, or `width` of them, the pieces of q and y."""
        rows = self.design.rows
        width = self._width(len(knots)) if width is None else width
        if width == len(self.design.terms) and not len(knots):
            return rows
        pieces = self._pieces(knots).columns(self.sample.q)
        columns = np.empty((len(rows), width + len(knots) + 1))
        kept = np.arange(width)
        ends = np.append(kept, rows.shape[1] - 1), np.append(kept, width + len(knots))
        scatter(rows, *ends, columns)  # NumPy is slow to copy short rows
        columns[:, width:-1] = pieces
        return columns

    def _anchor(self, count: int) -> int:
        """Return the regime that no ramp reaches."""
        return count if self.shape == "flat_above" else 0

    def _layout(self, count: int) -> Layout:
        name, position = self.variable.name, self.variable.position
        others = [t for t in self.design.terms if t.column not in (INTERCEPT, position)]
        anchor, nowhere = frozenset({self._anchor(count)}), frozenset[int]()
        flat = nowhere if self.shape == "segmented" else anchor
        unknown = nowhere if self.has_intercept else anchor
        slope = Term(name, position, False, flat)
        level = Term("intercept", INTERCEPT, False, unknown)
        own = (level, slope) if count or self.has_intercept else (slope,)
        return layout_of((*own, *others), count + 1)

    def _turns(self, knots: Floats) -> Floats:
        """Return, by regime and knot, which way a move of the knot shifts the line.

        Here that is 1 where the knot's ramp is at work, and 0 elsewhere.
        """
        above = np.tri(len(knots) + 1, len(knots), -1)
        return 1 - above if self.shape == "flat_above" else above

    def _report_terms(self, count: int, n_further: int) -> Floats:
        """Start `_report` with the design's terms. A last row takes what is omitted."""
        layout, width = self._layout(count), self._width(count)
        columns = [term.column for term in layout.terms]
        matrix = np.zeros((layout.size + count + 1, width + n_further))
        for t, term in enumerate(self.design.terms[:width]):
            is_built = term.column == AUXILIARY  # such terms share their column
            place = layout.terms.index(term) if is_built else columns.index(term.column)
            matrix[layout.slots[:, place], t] = 1.0
        return matrix

    def _report(self, knots: Floats, ramps: Floats) -> Floats:
        """Return the derivatives of the reported coefficients, and then of the knots.

        They are in the linear parameters, and then in the knots.
        """
        count, layout = len(knots), self._layout(len(knots))
        width, matrix = self._width(count), self._report_terms(count, 2 * count)
        if count:
            reaches = self._turns(knots)
            levels = np.hstack([reaches * knots, reaches * ramps])
            matrix[layout.slots[:, 0], width:] = -levels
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

    def derived(self, solution: Solution) -> list[int]:
        slots = solution.layout.slots[:, 0]
        return np.delete(slots, self._anchor(len(solution.thresholds))).tolist()

    def _ramps(self, solution: Solution) -> Floats:
        """Return the change of slope at each knot."""
        slopes = solution.regression.working[self._width(len(solution.thresholds)) :]
        return self._pieces(solution.thresholds).ramps @ slopes

    def _steps(self, knots: Floats) -> Floats:
        """Return which rows each ramp reaches."""
        return self._turns(knots).repeat(np.diff(self.sample.edges(knots)), axis=0)

    def raw_basis(self, solution: Solution, basis: Floats) -> Floats:
        """Turn derivatives of the linear parameters and knots into those of all reported."""
        return self._report(solution.thresholds, self._ramps(solution)) @ basis

    def _reported(self, knots: Floats, linear: Regression) -> Regression:
        """Return the fit whose raw coefficients are each regime's line."""
        size, to_raw = self._layout(len(knots)).size, linear.to_raw
        report = self._report(knots, np.zeros(len(knots)))[:size, : len(linear.working)]
        known = to_raw[:-1] * linear.identified[:, None]
        reported = np.vstack([report @ known, to_raw[-1:]])
        identified = np.abs(report) @ linear.identified > 0
        return Regression(linear.working, linear.bread, identified, reported)

    def _with_knot(
        self, curve: CriterionCurve, knot: float, least: float
    ) -> CriterionCurve:
        """Put an optimum that lies between two candidates among them."""
        (values, stops), criterion = curve
        place, stop = values.searchsorted(knot), self.sample.edges(np.array([knot]))[1]
        splits = Splits(np.insert(values, place, knot), np.insert(stops, place, stop))
        return CriterionCurve(splits, np.insert(criterion, place, least))

    def _is_cornered(self, knots: Floats) -> Bools:
        """Tell which knots are on a row or at their limit: in a corner that no step can see."""
        q = self.sample.q
        return np.isin(knots, q) | (knots >= gap_ends(q, self.at(knots).stops))

    def _moved_by(self, knots: Floats, move: Floats) -> Iterator[Floats]:
        """Yield the knots after all of a move or less of it, if they stay in order and range."""
        low, high = self.rules.limits or self.sample.q[[0, -1]]
        for share in (1.0, 0.5, 0.1):
            moved = knots + share * move
            if move.any() and (np.diff([low, *moved, high]) >= 0).all():
                yield moved

    def _null_columns(self, fixed: Floats) -> Floats:
        """Return a test's null: the columns, their derivatives in any estimated knots, and y."""
        columns = self._columns(fixed)
        if not len(fixed) or self.rules.is_known:
            return columns
        steps = self._steps(fixed)
        return np.hstack([columns[:, :-1], steps, columns[:, -1:]])

    def _ramp_alternative(self, splits: Splits, roots: Floats) -> SplitAlternative:
        """Return the ramp at each split, with its rows times `roots`."""
        q = self.sample.q
        centre = q[len(q) // 2]
        added = np.column_stack([roots, roots * (q - centre)])
        knots = np.minimum(splits.values, steady_limit(q))
        mixing = np.column_stack([centre - knots, np.ones(len(knots))])
        from_top = self.shape != "flat_above"
        return SplitAlternative(added, splits, mixing, from_top=from_top)


def kink_terms(common: Terms, variable: Variable, shape: str) -> Terms:
    """Return the `common` terms with the threshold variable in its place among them."""
    terms = [term for term in common if term.column != variable.position]
    own = Term(variable.name, variable.position, common=True)
    if shape == "segmented":  # first, so that a copy of it is what drops out
        terms.insert(sum(term.column == INTERCEPT for term in terms), own)
    else:
        terms.append(own._replace(omitted=frozenset({0})))
    return tuple(terms)


def last_knot(q: Floats, stop: int) -> float:
    """Return the end of the gap before row `stop`, or just less if no row lies beyond it."""
    return float(q[stop] if q[stop] < q[-1] else gap_ends(q, np.array([stop]))[0])


def steady_limit(q: Floats) -> float:
    """Return the knot nearest to the last q at which a fit keeps half its digits.

    One float short of it, the ramp is rounding error and its slope about 1e16.
    """
    gap = q[-1] - q[max(q.searchsorted(q[-1]) - 1, 0)]
    return float(q[-1] - (gap * np.spacing(max(abs(q[-1]), q[-1] - q[0]))) ** 0.5)


def gap_ends(q: Floats, stops: Ints) -> Floats:
    """Return the last knots before these rows. Beside zero, the next float would underflow."""
    ends = q[stops]
    return np.minimum(np.nextafter(ends, -np.inf), ends - 1e-17 * (ends - q[stops - 1]))
