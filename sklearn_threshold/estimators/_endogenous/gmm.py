"""Two-stage least squares and efficient GMM, with the split given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.columns.layout import INTERCEPT
from ..._core.linalg.absorber import Absorber
from ..._core.linalg.covariance import CovarianceRule, Effects, Influence, Scores
from ..._core.linalg.design import Design
from ..._core.linalg.regression import COLLINEAR, Regression, invert
from ..._core.problem import coefficient_influence
from ..._core.results import Solution
from ..._core.search.sample import Sample
from ..._types import Bools, Floats, Ints
from .regimes import RegimeColumns, WithinColumns

_EXACT = 1e-20  # the share of a sum of squares that is rounding in its terms


class _MomentInfluence(Influence):
    """Efficient weights scale each regime's gradients, which must not reach the leverage."""

    @property
    def inverse_gram(self) -> Floats:
        return invert(self.gradients.T @ self.gradients)[0]


@dataclass(frozen=True, eq=False)
class Equations:
    """The moment conditions at one split. Residuals are weighted."""

    regressors: RegimeColumns
    instruments: RegimeColumns
    order: Ints

    @cached_property
    def cross(self) -> Floats:
        """The instruments' products with the regressors and the response."""
        own, theirs = self.regressors, self.instruments
        # The last row and column take what a regime omits.
        cross = np.zeros((theirs.layout.size + 2, own.layout.size + 2))
        for r, left in enumerate(theirs.rows):
            cross[np.ix_(theirs.slots[r], own.slots[r])] += left.T @ own.rows[r]
        return cross[:-2, :-1]

    @cached_property
    def _grams(self) -> list[Floats]:
        return self.instruments.grams()

    @cached_property
    def _sizes(self) -> Floats:
        """The sums of squares of the regressors and the response, by regime."""
        regimes = self.regressors.rows
        return np.array([np.einsum("ij,ij->j", rows, rows) for rows in regimes])

    @cached_property
    def gram(self) -> Floats:
        """The instruments' cross-products."""
        return self.instruments.assemble(self._grams)

    @cached_property
    def plain_weight(self) -> Floats:
        """The weights of two-stage least squares."""
        return invert(self.gram)[0]

    @cached_property
    def two_stage(self) -> tuple[Regression, Floats]:
        """The fit by two-stage least squares, and its residuals."""
        slots = self.regressors.slots
        sizes: Any = np.bincount(slots[slots >= 0], self._sizes[slots >= 0])
        return self._solve(self.plain_weight, _EXACT * sizes)

    def _solve(self, weight: Floats, floor: Floats) -> tuple[Regression, Floats]:
        gram = self.cross.T @ weight @ self.cross
        regression = self.regressors.regress(gram, self.order, floor)
        return regression, self.regressors.residuals(regression.working)

    @cached_property
    def is_free(self) -> Bools:
        """Which coefficients the instruments identify."""
        regression = self.two_stage[0]
        return regression.identified & (regression.bread.diagonal() != 0)

    def step(self, weight: Floats) -> tuple[Regression, Floats]:
        """Refit, with other weights, the coefficients that the instruments identify."""
        return self._solve(weight, np.where(np.append(self.is_free, True), 0.0, np.inf))

    @cached_property
    def efficient_weight(self) -> Floats | None:
        """The moments' inverse variance, unless it could change nothing."""
        residuals, instruments = self.two_stage[1], self.instruments
        n_moments = np.count_nonzero(self.plain_weight.diagonal())
        parts = [residuals[rows] for rows in instruments.slices]
        ssr = np.array([part @ part for part in parts])
        is_noisy = ssr > _EXACT * self._sizes[:, -1]
        if n_moments <= self.is_free.sum() or not is_noisy.any():
            return None
        # Each moment is judged by the noise of its own regime, or if that is exact, the least.
        noise = ssr / [len(part) for part in parts]
        noise[~is_noisy] = noise[is_noisy].min()
        usual = instruments.assemble(list(map(np.multiply, self._grams, noise)))
        variance = instruments.assemble(instruments.grams(residuals))
        usual = instruments.set_apart(usual, ssr.sum())
        variance = instruments.set_apart(variance, ssr.sum())
        weight, pivots = invert(variance, floor=COLLINEAR * usual.diagonal())
        if np.count_nonzero(pivots) < n_moments:
            # A moment without noise, as of a dummy for one row, must bind and not drop out.
            weight = invert(variance + 1e-6 * usual)[0]
        return weight * (ssr.sum() / len(residuals))


@dataclass(frozen=True, eq=False)
class Moments:
    """The regressors, the instruments, and which terms are endogenous."""

    sample: Sample
    regressors: Design
    instruments: Design
    is_endogenous: Bools
    is_efficient: bool
    effects: Absorber | None = None
    _latest: dict[bytes, Equations] = field(default_factory=dict, init=False)

    @cached_property
    def absorbed(self) -> Effects | None:
        """The effects, as a covariance needs them."""
        has_intercept = any(t.column == INTERCEPT for t in self.regressors.terms)
        return None if self.effects is None else self.effects.effects(has_intercept)

    def _regimes(
        self, design: Design, edges: list[int], centres: bool
    ) -> RegimeColumns:
        if self.effects is None:
            return RegimeColumns(design, self.sample, edges)
        return WithinColumns(design, self.sample, edges, self.effects, centres)

    def at(self, thresholds: Floats) -> Equations:
        """Return the equations. The latest are kept, since a fit's errors need them again."""
        if (equations := self._latest.get(thresholds.tobytes())) is None:
            self._latest.clear()
            equations = self._latest[thresholds.tobytes()] = self._build(thresholds)
        return equations

    def _build(self, thresholds: Floats) -> Equations:
        edges = self.sample.edges(thresholds)
        layout = self.regressors.layout(len(thresholds))
        # Endogenous columns come last, so that one without an instrument is what drops out.
        is_late = layout.by_coefficient(np.append(self.is_endogenous, False))
        order = layout.pivot_order
        return Equations(
            self._regimes(self.regressors, edges, centres=False),
            self._regimes(self.instruments, edges, centres=True),
            order[np.argsort(is_late[order], kind="stable")],
        )

    def weight(self, equations: Equations) -> Floats:
        """Return the weights of the estimate."""
        efficient = equations.efficient_weight if self.is_efficient else None
        return equations.plain_weight if efficient is None else efficient

    def estimate(self, thresholds: Floats) -> tuple[Regression, Floats]:
        """Return the fit and its residuals."""
        equations = self.at(thresholds)
        if (weight := self.weight(equations)) is equations.plain_weight:
            regression, residuals = equations.two_stage
        else:
            regression, residuals = equations.step(weight)
        if self.sample.is_weighted:
            residuals = residuals / self.sample.roots
        return regression, residuals

    def influence(self, solution: Solution) -> Influence:
        """Return each row's part in the estimate."""
        return self._influence(solution, self.weight(self.at(solution.thresholds)))

    def two_stage(self, solution: Solution) -> tuple[Solution, Influence]:
        """Return the fit by two-stage least squares at the same split, and each row's part."""
        equations = self.at(solution.thresholds)
        regression, residuals = equations.two_stage
        residuals = residuals / self.sample.roots
        solution = replace(solution, regression=regression, residuals=residuals)
        return solution, self._influence(solution, equations.plain_weight)

    def _influence(self, solution: Solution, weight: Floats) -> Influence:
        equations = self.at(solution.thresholds)
        mixing = weight @ equations.cross[:, :-1]
        gradients = equations.instruments.expanded() @ mixing
        scores = Scores(gradients, self.sample.weigh(solution.residuals))
        own = coefficient_influence(solution, [scores])
        own.defined[: solution.layout.size] &= equations.is_free
        return _MomentInfluence(
            own.scores, own.bread, own.basis, own.defined, self.absorbed
        )

    def overidentification(
        self, thresholds: Floats, rule: CovarianceRule
    ) -> tuple[float, int]:
        """Return Hansen's J of two-step GMM under `rule`, and its degrees of freedom."""
        equations = self.at(thresholds)
        instruments, residuals = equations.instruments, equations.two_stage[1]
        scores = [Scores(instruments.expanded(), residuals)]
        variance = moment_variance(scores, rule, self.sample, self.absorbed)
        variance = instruments.set_apart(variance, float(residuals @ residuals))
        weight, pivots = invert(variance)
        regression = equations.step(weight)[0]
        gaps = equations.cross @ np.append(-regression.working, 1.0)
        n_free = np.count_nonzero(regression.bread.diagonal() * regression.identified)
        return float(gaps @ weight @ gaps), int(np.count_nonzero(pivots) - n_free)


def moment_variance(
    scores: list[Scores],
    rule: CovarianceRule,
    sample: Sample,
    effects: Effects | None = None,
) -> Floats:
    """Return the variance of the scores' sum."""
    columns = scores[0].gradients
    gram = columns.T @ columns
    bread, pivots = invert(gram)
    influence = Influence(scores, bread, bread, pivots != 0, effects)
    return gram @ rule.apply(influence, sample.order) @ gram
