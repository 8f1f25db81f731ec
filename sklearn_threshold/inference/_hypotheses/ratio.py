"""The likelihood ratio, set against the score test's draws.

Under the null the two statistics are close at every candidate, so the draws need no refits.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._calibration import RATIO_INFORMATION, RATIO_ROWS
from ..._core.kinks.constrained import ConstrainedGeometry
from ..._core.kinks.knots import KinkGeometry
from ..._core.likelihood.quantile import Quantile
from ..._core.linear import LinearProblem
from ..._core.problem import Problem
from ..._core.score.null_model import NullModel
from ..._core.score.score_null import ScoreNull
from ..._core.search.candidates import Splits
from ..._core.squares.mixed import MixedProblem
from ..._types import Floats, Ints
from .._preconditions import refuse_two_ways
from .process import Process
from .variants import FProcess

_KNOTS = 200  # with fewer candidates, a kink's draws also visit the gaps


@dataclass(frozen=True)
class SquaresRatio:
    """n log(S0 / S1), from an F statistic on `spare` rows."""

    n_rows: int
    spare: int

    def __call__(self, statistics: Floats, drawn: Floats) -> tuple[Floats, Floats]:
        statistics, drawn = (
            self.n_rows * np.log1p(each / self.spare) for each in (statistics, drawn)
        )
        return statistics, drawn


@dataclass(frozen=True)
class DevianceRatio:
    """A fall in deviance, whose draws are the score's times the `dispersion`.

    Few events, unequal weights and a refitted variance all let the ratio outgrow the score.
    The draws then grow alike, so that the p-value is never below the score's own.
    """

    statistic: float
    dispersion: float = 1.0

    def __call__(self, statistics: Floats, drawn: Floats) -> tuple[Floats, Floats]:
        scale = max(self.dispersion, self.statistic / (statistics.max() or 1.0))
        return np.full(len(statistics), self.statistic), scale * drawn


def near_the_score(
    problem: Problem, fixed: Floats, splits: Splits, null: NullModel
) -> Ints:
    """Return the places of the splits whose regimes are too large to be nearly separated."""
    # The draws of least squares are ratios themselves.
    if not isinstance(null, ScoreNull):
        return np.arange(len(splits.stops))
    edges, stops = np.array(problem.sample.edges(fixed)), splits.stops
    after, before = edges.searchsorted(stops), np.append(0.0, np.cumsum(null.roots**2))
    sides = np.diff(before[np.array([edges[after - 1], stops, edges[after]])], axis=0)
    rows = problem.smaller_sides(fixed, stops)
    is_large = (rows >= RATIO_ROWS) & (sides.min(axis=0) >= RATIO_INFORMATION)
    return np.flatnonzero(is_large | (rows >= problem.candidates.full_rows))


def _as_tested(problem: Problem, fixed: Floats) -> Problem:
    """Return the problem whose fits are the test's null and alternative, with no penalty."""
    problem = replace(problem, rules=replace(problem.rules, trim=0))
    if isinstance(problem, LinearProblem) and not problem.is_continuous:
        terms = tuple(t._replace(omitted=frozenset()) for t in problem.design.terms)
        return replace(problem, design=replace(problem.design, terms=terms))
    if len(fixed) or not isinstance(problem, KinkGeometry):
        return problem
    # The null has a slope in q, so the alternative keeps one in a flat regime too.
    if isinstance(problem, ConstrainedGeometry):
        problem = replace(problem, form=problem.form._replace(shape="segmented"))
    return replace(problem, shape="segmented")


def _best(problem: Problem, fixed: Floats, parts: dict[int, Splits]) -> Floats:
    """Return the thresholds with the best further one, among these splits of each regime."""
    curves = [problem.curve(fixed, j, own) for j, own in parts.items()]
    splits, criterion = min(curves, key=lambda each: each.criterion.min())
    return np.sort(np.append(fixed, splits.values[criterion.argmin()]))


@dataclass(frozen=True, eq=False)
class RatioTest:
    """The `fixed` thresholds against one more among `splits`. The larger model has the `best`."""

    problem: Problem
    fixed: Floats
    splits: Splits
    best: Floats

    @classmethod
    def of(
        cls, problem: Problem, fixed: Floats, splits: Splits, null: NullModel
    ) -> "RatioTest":
        """Search the splits, and refuse a model that has no likelihood."""
        is_scored = isinstance(null, ScoreNull)
        is_squares = type(null) is NullModel and null.is_least_squares
        is_quantile = isinstance(getattr(problem, "family", None), Quantile)
        if is_quantile or not (is_scored or is_squares):
            raise ValueError(
                f"kind='lr' needs a likelihood, which this estimator ({problem.title}) does "
                "not have. Leave kind out."
            )
        if not (is_scored or isinstance(problem, KinkGeometry)):
            return cls(problem, fixed, splits, fixed)  # the score gives the exact ratio
        problem, regimes = _as_tested(problem, fixed), fixed.searchsorted(splits.values)
        parts = {j: splits.take(np.flatnonzero(regimes == j)) for j in set(regimes)}
        best = _best(problem, fixed, parts)
        if isinstance(problem, MixedProblem):
            best = _best(problem.reweighted(best), fixed, parts)
        if problem.is_continuous and not problem.rules.has_grid:
            few = (own.values for own in parts.values() if len(own.stops) < _KNOTS)
            between = (np.linspace(each[0], each[-1], _KNOTS) for each in few)
            knots = np.concatenate([splits.values, np.setdiff1d(best, fixed), *between])
            splits = problem.at(np.unique(knots))
        return cls(problem, fixed, splits, best)

    def process(self, score: Process) -> Process:
        """Turn the score test's process on `splits` into the ratio's."""
        null, rule = score.null, score.rule
        refuse_two_ways(rule, "kind='lr'", ", or leave kind out")
        if isinstance(null, ScoreNull):
            return replace(score, ratio=self._of_deviance(null))
        plain = FProcess(null, score.alternative, score.noise, rule)
        return replace(plain, ratio=SquaresRatio(len(null.residuals), plain.spare))

    def _of_deviance(self, null: ScoreNull) -> DevianceRatio:
        problem, models = self.problem, (self.fixed, self.best)
        if isinstance(problem, MixedProblem):
            before, after = (
                problem.deviance(problem.reweighted(m).criterion(m)) for m in models
            )
            return DevianceRatio(before - after)
        fall = problem.lead(*map(problem.solve, models[::-1]))
        if null.has_counts:  # their deviance has a scale of its own, as papers print it
            return DevianceRatio(fall, null.dispersion)
        return DevianceRatio(fall / null.dispersion)
