"""Kinks in a linear predictor, for any family of outcomes."""

from dataclasses import dataclass, replace

import numpy as np

from ..._calibration import KINK_RATIO_DEGREES
from ..._types import Floats
from ..capabilities import Differentiable, Testable
from ..kinks.knots import KinkGeometry
from ..linalg.covariance import Influence
from ..problem import Trait
from ..results import Solution
from ..score.alternative import SplitAlternative
from ..score.score_null import ScoreNull
from ..search.candidates import CriterionCurve, Splits
from .family import Lines
from .problem import LikelihoodProblem, as_likelihood

_ALL_GAPS = 40  # with more candidates, only wide gaps and those beside the best few are searched
_BEST_FEW, _WIDE = 3, 0.03
_OFFSETS = np.geomspace(1e-5, 1.0, 60)


@dataclass(frozen=True, eq=False)
class LikelihoodKink(KinkGeometry, LikelihoodProblem):
    """The slope of the threshold variable changes at each knot."""

    ratio_degrees = KINK_RATIO_DEGREES
    offers = frozenset({Trait.PROFILE, Trait.INFLUENCE, Differentiable, Testable})

    @property
    def _has_level(self) -> bool:
        return super()._has_level or self.family.absorbs_level

    def _levels(self, solution: Solution) -> list[int]:
        slots = solution.layout.slots[:, 0]
        return slots[slots >= 0].tolist() if len(solution.thresholds) else []

    def _scaled(self, values: Floats) -> Floats:
        q = self.sample.q
        centre, spread = q[len(q) // 2], q[len(q) * 9 // 10] - q[len(q) // 10]
        return (values - centre) / (spread or np.ptp(q))

    def _sides(self, fixed: Floats, j: int) -> tuple[Floats, Floats]:
        [base] = self._standard(self._columns(fixed, self._width(1))[:, :-1])
        flat = np.pad(base, ((0, 0), (0, 2)))
        sloped = np.column_stack(
            [base, np.ones(len(base)), self._scaled(self.sample.q)]
        )
        return (sloped, flat) if self.shape == "flat_above" else (flat, sloped)

    def _out_of_last_gap(self, knots: Floats, later: Floats) -> Floats:
        """All of a rising ramp's last gap fits as its start does, but rounding spoils its end."""
        q = self.sample.q
        return np.minimum(knots, q[q.searchsorted(later.min(initial=q[-1])) - 1])

    def _lines(self, fixed: Floats, j: int, splits: Splits) -> Lines:
        knots = splits.values
        if self.shape != "flat_above" or (j < len(fixed) and self._has_level):
            knots = self._out_of_last_gap(knots, fixed[j:])
        return super()._lines(fixed, j, splits)._replace(knots=self._scaled(knots))

    def _inside_gap(
        self, lines: Lines, values: Floats, gap: int, start: Floats | None
    ) -> tuple[float, float]:
        """Return the criterion and the knot where two free lines cross within a gap."""
        assert lines.knots is not None
        fit = self.family.fit(lines.free(gap), start)
        (step, slope), (left, right) = fit.coefficients[-2:], lines.knots[gap : gap + 2]
        if slope and left < -step / slope < right:
            share = (-step / slope - left) / (right - left)
            return fit.criterion, values[gap] + share * (values[gap + 1] - values[gap])
        return np.inf, np.nan

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve:
        if not self._is_exact or len(splits.stops) < 2:
            return super().curve(fixed, j, splits)
        criterion, inside = np.empty(len(splits.stops)), []
        for part in self._parts(fixed, j, splits):
            criterion[part], found = self._sweep_part(fixed, j, splits.take(part))
            inside += found
        curve = CriterionCurve(splits, criterion)
        least, knot = min(inside, default=(np.inf, np.nan))
        if least < criterion.min() - self.tolerance(least):
            return self._with_knot(curve, knot, least)
        return curve

    def _sweep_part(
        self, fixed: Floats, j: int, splits: Splits
    ) -> tuple[Floats, list[tuple[float, float]]]:
        """Return the criterion at the splits, and `_inside_gap` for the likely gaps."""
        lines = self._lines(fixed, j, splits)
        demand = self._demand(fixed, j, splits)
        criterion, start = self.family.profile(lines, demand)[:2]
        gaps = np.arange(len(criterion) - 1)
        if len(gaps) > _ALL_GAPS:
            best = np.argsort(criterion)[: _BEST_FEW if self.n_rows < 20_000 else 1]
            is_wide = np.diff(splits.values) > _WIDE * np.ptp(splits.values)
            # The wide gaps of a tail lie among few rows, which can gain little within one.
            is_near = self.likelihood_ratio(criterion, criterion.min()) < demand.margin
            wide = gaps[is_wide & (is_near | (demand.penalty == 0))[:-1]]
            gaps = np.union1d(np.clip([best - 1, best], 0, gaps[-1]), wide)
        return criterion, [
            self._inside_gap(lines, splits.values, gap, start) for gap in gaps.tolist()
        ]

    def _profile_splits(self, solution: Solution, j: int) -> Splits:
        values = self.splits(solution.without(j), j).values
        estimate = solution.thresholds[j]
        near = estimate + np.ptp(values) * np.concatenate([-_OFFSETS, [0.0], _OFFSETS])
        return self.at(np.union1d(values, near.clip(values[0], values[-1])))

    def solve(self, thresholds: Floats) -> Solution:
        count, layout = len(thresholds), self._layout(len(thresholds))
        columns = self._columns(thresholds)[:, :-1]
        size = columns.shape[1]
        linear, fit, drifts = self._fit_columns(
            columns, self._to_raw(count, size), np.arange(size)
        )
        regression = self._reported(thresholds, linear)
        edges = self.sample.edges(thresholds)
        report = self._report(thresholds, np.zeros(count))[: layout.size, :size]
        separated = np.abs(report) @ drifts > 0
        plain = Solution(
            thresholds, edges, layout, regression, fit.linear, fit.criterion
        )
        return self._solution(plain, fit, int(linear.identified.sum()), separated)

    def _fitted_columns(self, solution: Solution) -> Floats:
        return self._columns(solution.thresholds)[:, :-1]

    def influence(self, solution: Solution) -> Influence:
        count, columns = len(solution.thresholds), self._fitted_columns(solution)
        moves = -self._steps(solution.thresholds) * self._ramps(solution)
        gradients = np.hstack([columns, moves * (not self.rules.is_known)])
        size = gradients.shape[1]
        influence = self._influence(
            solution, gradients, self._to_raw(count, size), np.arange(size)
        )
        basis = self.raw_basis(solution, influence.basis)
        separated = as_likelihood(solution).separated
        is_finite = np.append(~separated, np.ones(count, dtype=bool))
        return replace(
            influence,
            basis=basis,
            defined=basis.any(axis=1) & solution.defined & is_finite,
        )

    def wald_influence(
        self, solution: Solution, *, observed: bool, joint: bool
    ) -> Influence:
        return self.influence(solution)

    def dispersion(self, solution: Solution) -> float:
        return 1.0

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[ScoreNull, SplitAlternative]:
        [columns] = self._standard(self._null_columns(fixed)[:, :-1])
        null = self.family.score_null(columns, self.sample.edges(fixed))
        return null, self._ramp_alternative(splits, null.roots)
