"""Broken lines with flat regimes, or through a given point, whatever the loss."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._findings import Finding
from ..._types import Bools, Floats
from ..columns.layout import INTERCEPT, Layout, Term, Terms, layout_of
from ..linalg.covariance import CovarianceRule, Influence
from ..linalg.regression import Regression
from ..problem import Variable
from ..results import Diagnosis, Solution
from ..score.alternative import SplitAlternative
from ..score.null_model import NullModel
from ..search.candidates import Candidates, Splits
from ..search.sample import Sample
from .hats import NetHats
from .knot_subsets import GRID_SIZE, best_constrained
from .knots import KinkGeometry, Pieces, regime_ends
from .outward import outward_ramps

_START_ROWS = 50_000


class Form(NamedTuple):
    """What is known of a broken line.

    `flat` numbers the regimes of a line with `n_knots` knots. With any other number, as on
    a search's way there, only `shape` holds. `through` is a point (q, y).
    """

    shape: str = "segmented"
    flat: frozenset[int] = frozenset()
    n_knots: int = 0
    through: tuple[float, float] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether `shape` says it all."""
        return not self.flat and self.through is None

    @property
    def level(self) -> float:
        """The height of the given point, which the outcomes are measured from."""
        return 0.0 if self.through is None else self.through[1]

    def is_flat(self, count: int) -> Bools:
        """Tell which regimes have no slope. With no knot there is a line in any case."""
        is_flat = np.zeros(count + 1, dtype=bool)
        if count and self.shape != "segmented":
            is_flat[0 if self.shape == "flat_below" else -1] = True
        if count == self.n_knots:
            is_flat[list(self.flat)] = True
        return is_flat

    def terms(self, common: Terms, variable: Variable) -> Terms:
        """Return the design's terms. The last, q itself, only names the slopes."""
        dropped = [variable.position] + [INTERCEPT] * (self.through is not None)
        own = Term(variable.name, variable.position, True, frozenset({0}))
        return (*(term for term in common if term.column not in dropped), own)


class Bend(NamedTuple):
    """The column that a knot adds, for the knots in `part` of some ascending values.

    It follows `q`, which is clipped to the knot's two regimes, on one side of the knot,
    and is level on the other. It is zero on that side, unless it `is_tied`: the given point
    lies on the sloped side, and the column is zero there.
    """

    part: slice
    q: Floats
    slopes_above: bool
    is_tied: bool


@dataclass(frozen=True, eq=False)
class ConstrainedGeometry(KinkGeometry):
    """Each regime with a slope has a column: q clipped to it, which is zero at `_origin`."""

    form: Form = field(kw_only=True)

    @abstractmethod
    def _coefficients(self, columns: Floats) -> Floats:
        """Fit unweighted columns, of which the last is the design's response."""

    @property
    def _origin(self) -> float:
        q, point = self.sample.q, self.form.through
        return float(q[len(q) // 2]) if point is None else point[0]

    def _width(self, count: int) -> int:
        return len(self.design.terms) - 1

    def n_parameters(self, n_thresholds: int) -> int:
        n_slopes = int(np.sum(~self.form.is_flat(n_thresholds)))
        return self._width(n_thresholds) + n_slopes + n_thresholds + self.n_absorbed

    @property
    def _places_first_gap(self) -> bool:
        is_flat = self.form.is_flat(max(self.rules.n_thresholds, 1))[0]
        is_beyond = self.form.through is not None and self._origin < self.sample.q[0]
        return bool(is_flat or is_beyond)

    @cached_property
    def candidates(self) -> Candidates:
        """The criterion has a corner where a knot passes the given point, as at a row."""
        candidates, q, at = super().candidates, self.sample.q, self._origin
        low, high = self.rules.limits or (q[0], q[-1])
        is_inside = q[0] < at < q[-1] and low <= at <= high
        if self.form.through is not None and self._is_exact and is_inside:
            candidates.splits = self.at(np.union1d(candidates.splits.values, at))
        return candidates

    def _pieces_of(self, knots: Floats, is_flat: Bools) -> Pieces:
        count, ends = len(knots), regime_ends(knots)
        changes = np.eye(count, count + 1, 1) - np.eye(count, count + 1)
        lows, highs = ends[:-1][~is_flat], ends[1:][~is_flat]
        origins = np.clip(self._origin, lows, highs)
        return Pieces(lows, highs, origins, changes[:, ~is_flat], False)

    def _pieces(self, knots: Floats) -> Pieces:
        return self._pieces_of(knots, self.form.is_flat(len(knots)))

    def _beside(self, own: Floats) -> Floats:
        """Return unweighted rows: the other terms, these columns and the response."""
        return np.hstack([self.design.rows[:, :-2], own, self.design.rows[:, -1:]])

    def _columns(self, knots: Floats, width: int | None = None) -> Floats:
        return self._beside(self._pieces(knots).columns(self.sample.q))

    def _unbent_columns(self, fixed: Floats, j: int) -> Floats:
        """Return the rows to which a knot in regime `j` adds its `Bend`."""
        is_flat = self.form.is_flat(len(fixed) + 1)
        is_flat[j + 1] |= is_flat[j]
        pieces = self._pieces_of(fixed, np.delete(is_flat, j))
        return self._beside(pieces.columns(self.sample.q))

    def _bends(self, fixed: Floats, j: int, values: Floats) -> list[Bend]:
        """Describe a knot at `values`. One that is at the given point is in both parts."""
        q = self.sample.q.clip(*regime_ends(fixed)[j : j + 2])
        below, above = self.form.is_flat(len(fixed) + 1)[j : j + 2].tolist()
        if self.form.through is None:
            return [Bend(slice(0, len(values)), q, not above, False)]
        at, bends = self._origin, []
        if values[0] < at:
            part = slice(0, int(values.searchsorted(at, "right")))
            bends.append(Bend(part, q, below, below))
        if values[-1] > at or not bends:
            part = slice(int(values.searchsorted(at)), len(values))
            bends.append(Bend(part, q, not above, above))
        return bends

    def _origin_within(self, fixed: Floats, j: int) -> float:
        """Return the origin, clipped as a `Bend`'s q is."""
        return float(np.clip(self._origin, *regime_ends(fixed)[j : j + 2]))

    def _anchor(self, count: int) -> int:
        """Return the regime whose intercept is a parameter: a flat one's is its level."""
        return int(self.form.is_flat(count).argmax())

    def _layout(self, count: int) -> Layout:
        *others, own = (t for t in self.design.terms if t.column != INTERCEPT)
        flat = frozenset(np.flatnonzero(self.form.is_flat(count)).tolist())
        slope = own._replace(common=False, omitted=flat)
        unknown = frozenset([] if self._has_height else [self._anchor(count)])
        level = Term("intercept", INTERCEPT, False, unknown)
        terms = (level, slope) if count or self._has_height else (slope,)
        return layout_of((*terms, *others), count + 1)

    @property
    def _has_height(self) -> bool:
        """Whether the line's height means anything, as it does not beside a baseline."""
        return self.has_intercept or self.form.through is not None

    def _turns(self, knots: Floats) -> Floats:
        return np.tri(len(knots) + 1, len(knots), -1) - (knots < self._origin)

    def _report(self, knots: Floats, ramps: Floats) -> Floats:
        count = len(knots)
        layout, pieces = self._layout(count), self._pieces(knots)
        width, columns = self._width(count), [term.column for term in layout.terms]
        sloped = np.flatnonzero(~self.form.is_flat(count))
        matrix = self._report_terms(count, len(sloped) + count)
        slopes = layout.slots[sloped, columns.index(self.variable.position)]
        matrix[slopes, width + np.arange(len(sloped))] = 1.0
        matrix[layout.size : -1, width + len(sloped) :] = np.eye(count)
        if INTERCEPT in columns:
            sides = np.arange(count + 1)[:, None] - sloped
            ends = np.select([sides > 0, sides < 0], [pieces.highs, pieces.lows])
            levels = np.hstack([ends - pieces.origins, -self._turns(knots) * ramps])
            if not self._has_height:
                levels = levels - levels[self._anchor(count)]
            matrix[layout.slots[:, 0], width:] = levels
        return matrix[:-1]

    def _reported(self, knots: Floats, linear: Regression) -> Regression:
        regression = super()._reported(knots, linear)
        if self.form.through is not None:
            levels = self._layout(len(knots)).slots[:, 0]
            regression.to_raw[levels, -1] -= self.form.level
            regression.identified[levels] = True
        return regression

    def _with_known_levels(self, solution: Solution, influence: Influence) -> Influence:
        """Count an intercept that the given point fixes as defined, with no error."""
        if self.form.through is None:
            return influence
        levels, defined = solution.layout.slots[:, 0], influence.defined.copy()
        defined[levels] |= ~influence.basis[levels].any(axis=1)
        return replace(influence, defined=defined)

    def derived(self, solution: Solution) -> list[int]:
        if self.form.through is None:
            return super().derived(solution)
        return solution.layout.slots[:, 0].tolist()

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        diagnosis = super().diagnose(solution, rule)
        if self.form.through is None:
            return diagnosis
        note = Finding(
            "fixed_point",
            f"The line is held at {self.form.level:g} where {self.variable.name} is "
            f"{self.variable.axis.format(self._origin)} and the other regressors are 0.",
        )
        return diagnosis._replace(notes=(*diagnosis.notes, note))

    def _grid_starts(self, null: NullModel, sample: Sample, count: int) -> list[Floats]:
        """Return good knots by least squares, given the fit to the other terms."""
        is_large = self.n_rows > _START_ROWS // 4
        grid, nearest = self._start_grid(GRID_SIZE // (4 if is_large else 1))
        hats, is_flat = NetHats(null, sample, grid), self.form.is_flat(count)
        subsets = best_constrained(hats, self._origin, is_flat, nearest)
        return list(grid[subsets[: max(_START_ROWS // self.n_rows, 1)]])

    def joint_moves(self, thresholds: Floats) -> Iterator[Floats]:
        """Yield where free lines cross, which is exact while no row changes regime."""
        if not self._is_exact:
            return
        pieces, width = self._pieces(thresholds), self._width(len(thresholds))
        own, steps = pieces.columns(self.sample.q), self._steps(thresholds)
        is_cornered = self._is_cornered(thresholds) | (thresholds == self._origin)
        for is_free in np.unique([~is_cornered, np.ones_like(is_cornered)], axis=0):
            if not is_free.any():
                continue
            fitted = self._coefficients(self._beside(np.hstack([own, steps * is_free])))
            slopes, gaps = np.split(fitted[width:], [own.shape[1]])
            ramps = pieces.ramps @ slopes
            move = np.divide(-gaps, ramps, 0 * ramps, where=ramps != 0)
            yield from self._moved_by(thresholds, move)

    def _ramp_alternative(self, splits: Splits, roots: Floats) -> SplitAlternative:
        ramps = super()._ramp_alternative(splits, roots)
        return (
            ramps if self.form.through is None else outward_ramps(ramps, self._origin)
        )
