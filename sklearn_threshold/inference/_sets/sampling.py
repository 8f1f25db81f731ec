"""The uncertainty of the coefficients, for any combination of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from ..._core.results import Estimates, Solution
from ..._stored import stored
from ..._types import Floats
from .combinations import Combinations
from .draws import Rule, draw_bounds, draw_pvalue
from .pivots import normal_quantile
from .quasi import QuasiScale
from .small_sample import SmallSampleCorrection

# A quantity has no bound if a limit takes it so many times further than any other point.
_UNBOUNDED = 1e3


class SamplingDistribution(Protocol):
    """Errors, intervals and tests around the estimate, `centre`."""

    @property
    def centre(self) -> Estimates:
        """The estimate, with the covariance that the standard errors come from."""

    @property
    def n_points(self) -> int:
        """How many points each combination is evaluated at."""

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        """Return a row of low and high for each combination."""

    def pvalues(self, combinations: Combinations, level: float) -> Floats:
        """Test that each combination is zero, in agreement with `bounds`."""

    @property
    def plain(self) -> "SamplingDistribution":
        """The same without a union over the threshold's set."""


@stored("NormalUnion")
@dataclass(frozen=True, eq=False)
class BonferroniUnion:
    """The union of normal intervals at the estimate and at other thresholds.

    With `small_sample` they are t intervals, widened as the estimate's is. `rivals` are
    points under other threshold variables, which the regression function cannot use.
    With `quasi` they allow for a dispersion that few rows estimate. A band also runs over the
    `ends` of the thresholds' sets. At `limits` a kink is about to lose its last rows, and its
    slope grows without bound.
    """

    centre: Estimates
    paths: list[Estimates]
    small_sample: SmallSampleCorrection | None = None
    rivals: tuple[Estimates, ...] = ()
    quasi: QuasiScale | None = None
    ends: tuple[Estimates, ...] = ()
    limits: tuple[Estimates, ...] = ()

    @property
    def n_points(self) -> int:
        paths = *self.paths, *self.ends, *self.limits
        return 1 + sum(len(path.values) for path in paths)

    @property
    def plain(self) -> "BonferroniUnion":
        return BonferroniUnion(self.centre, [])

    def points(self, combinations: Combinations) -> list[Estimates]:
        """Return all that the union runs over, the estimate first."""
        further = self.ends if combinations.places_rows else self.rivals
        return [self.centre, *self.paths, *further, *self.limits]

    def _evaluate(self, combinations: Combinations) -> tuple[Floats, Floats]:
        points = self.points(combinations)
        values = np.concatenate([combinations.values(each) for each in points])
        values[:, np.isnan(values[0])] = np.nan
        errors = np.concatenate([combinations.errors(each) for each in points])
        if self.small_sample is not None:
            cautious = self.small_sample.errors(combinations, self.centre)
            errors *= self.small_sample.widening(errors[0], cautious)
            errors[0] = cautious
        return values, errors

    def _quantiles(self, combinations: Combinations, level: float) -> Floats:
        if self.quasi is not None:
            return np.array([self.quasi.quantile(level)])
        if self.small_sample is None:
            return np.array([normal_quantile(level)])
        degrees = self.small_sample.degrees(combinations, self.centre)
        return special.stdtrit(degrees, (1 + level) / 2)

    def _deviates(self, combinations: Combinations) -> Floats:
        values, errors = self._evaluate(combinations)
        return values / np.maximum(errors, 1e-200)

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        values, errors = self._evaluate(combinations)
        errors *= self._quantiles(combinations, level)
        return self._around(values[0], values - errors, values + errors)

    def _around(self, centre: Floats, lows: Floats, highs: Floats) -> Floats:
        """Return the bounds that hold each point's interval."""
        bounds = np.column_stack([np.fmin.reduce(lows), np.fmax.reduce(highs)])
        if not self.limits:
            return bounds
        others = slice(-len(self.limits))
        reach = np.fmax.reduce(highs[others]) - np.fmin.reduce(lows[others])
        reach = np.where(reach > 0, reach + 1e-6 * np.abs(centre), np.inf)
        gaps = bounds - centre[:, None]
        is_far = np.abs(gaps) > _UNBOUNDED * reach[:, None]
        return np.where(is_far, np.copysign(np.inf, gaps), bounds)

    def pvalues(self, combinations: Combinations, level: float) -> Floats:
        ratios = self._deviates(combinations)
        nearest = -np.abs(np.clip(0.0, np.fmin.reduce(ratios), np.fmax.reduce(ratios)))
        if self.quasi is not None:
            return self.quasi.pvalues(np.maximum(nearest, -1e100) ** 2, 1)
        if self.small_sample is None:
            return 2 * special.ndtr(nearest)
        degrees = self.small_sample.degrees(combinations, self.centre)
        return 2 * special.stdtr(degrees, nearest)


@stored("Drawn")
@dataclass(frozen=True, eq=False)
class EmpiricalDistribution:
    """Simulated parameters. `shape` is that of `draw_bounds`, or "studentized"."""

    centre: Estimates
    draws: Estimates
    shape: str
    rule: Rule = "mixed"

    @classmethod
    def of(
        cls, solution: Solution, draws: Estimates, shape: str, rule: Rule
    ) -> "EmpiricalDistribution":
        """Return the distribution whose errors are the standard deviations of the draws."""
        values, defined = solution.parameters, solution.defined
        counts = draws.defined.sum(axis=0)
        means = (draws.values * draws.defined).sum(axis=0) / np.maximum(counts, 1)
        gaps = (draws.values - means) * draws.defined
        deviations = gaps / np.maximum(counts - 1, 1) ** 0.5
        basis = np.transpose(np.linalg.qr(deviations * defined, mode="r"))
        unit, defined = np.eye(basis.shape[1]), defined & (counts > 0)
        centre = Estimates(values[None], defined[None], basis[None], unit[None])
        return cls(centre, draws, shape, rule)

    @property
    def n_points(self) -> int:
        return len(self.draws.values)

    @property
    def plain(self) -> "EmpiricalDistribution":
        return self

    def _evaluate(self, combinations: Combinations) -> tuple[Floats, Floats]:
        centre = combinations.values(self.centre)[0]
        draws = combinations.values(self.draws)
        if self.shape == "studentized":
            errors = combinations.errors(self.draws)
            gaps = draws - centre
            ratios = np.divide(gaps, errors, out=0.0 * draws, where=errors > 0)
            draws = centre - ratios * combinations.errors(self.centre)
        draws[:, ~np.isfinite(centre)] = np.nan
        return draws, centre

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        return draw_bounds(*self._evaluate(combinations), level, self.shape, self.rule)

    def pvalues(self, combinations: Combinations, level: float) -> Floats:
        draws, centres = self._evaluate(combinations)
        pvalues = [
            draw_pvalue(column, centre, 0.0, level, self.shape, self.rule)
            for column, centre in zip(draws.T, centres, strict=True)
        ]
        return np.array(pvalues)
