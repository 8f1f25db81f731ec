"""Jumps and kinks beside random effects, by maximum likelihood."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..._calibration import MIXED_RIVALS
from ..._types import Floats, Ints
from ..capabilities import Differentiable, HasJump, Testable
from ..linalg.absorber import Absorber
from ..linalg.covariance import CovarianceRule, Influence, is_nested
from ..linalg.random_effects import RandomEffects
from ..problem import Trait
from ..results import Diagnosis, Solution
from ..score.alternative import SplitAlternative
from ..score.mixed_null import MixedNull
from ..score.null_model import NullModel
from ..search.candidates import Splits
from ..search.count import bic_path
from ..search.penalty import Optimum, is_better
from ..search.thresholds import grow, most_thresholds
from .absorbed import AbsorbedProblem
from .absorbed_kink import AbsorbedKinkProblem
from .base import SquaresProblem
from .kink import KinkProblem

_MAX_ROUNDS = 30
_SETTLED = 1e-11  # a fall of the criterion, as a share of it


@dataclass(frozen=True, eq=False)
class MixedProblem(SquaresProblem):
    """Least squares with the effects' covariance held. `settled` finds where to hold it.

    Criteria compare across covariances. A solution's residuals are whitened. `path` has the
    BIC of each number of thresholds, under its own covariance.
    """

    path: tuple[float, ...] = field(default=(), kw_only=True)

    linear_title = "Regression with random effects"

    @abstractmethod
    def _regression(self, thresholds: Floats) -> Floats:
        """Return the unweighted columns of the fit with these thresholds, and last y."""

    @property
    def random(self) -> RandomEffects:
        """The effects."""
        assert isinstance(self.effects, RandomEffects)
        return self.effects

    @property
    def default_clusters(self) -> Ints:
        return self.random.entities[self.sample.ranks]

    @property
    def noise_degrees(self) -> int:
        return len(self.random.totals) - 1

    def reweighted(self, thresholds: Floats) -> "MixedProblem":
        """Return the problem with the likeliest covariance at these thresholds."""
        members = self.random.members
        factor = members.best_factor(self._regression(thresholds))
        return replace(self, effects=RandomEffects(members, factor))

    def _alternated(self) -> tuple["MixedProblem", Solution]:
        """Search the thresholds and the covariance in turn, until neither gains."""
        problem, solution = self, self.fit()
        for _ in range(_MAX_ROUNDS):
            other = problem.reweighted(solution.thresholds)
            criterion = other.criterion(solution.thresholds)
            if criterion >= (1 - _SETTLED) * solution.criterion:
                break
            problem, solution = other, other.fit()
        return problem, solution

    def _rivals(self, solution: Solution) -> Iterator[Floats]:
        """Yield the close seconds, which might win under a covariance of their own."""
        count, margin = MIXED_RIVALS
        for j, own in enumerate(solution.thresholds):
            splits, criterion = curve = solution.curve or self.sweep(
                solution.without(j), j
            )
            ratios = self.likelihood_ratio(criterion, solution.criterion)
            is_open = (ratios < margin) & (criterion > solution.criterion)
            if self.is_continuous:  # each dip leads to one optimum
                is_open &= curve.is_dip
            places = np.flatnonzero(is_open & (splits.values != own))
            for place in places[criterion[places].argsort()[:count]]:
                yield solution.moved(j, splits.values[place])

    def _searched(self, count: int) -> "MixedProblem":
        start = replace(self, rules=self.rules.exactly(count))
        problem, solution = start._alternated()
        for thresholds in list(problem._rivals(solution)):
            other = problem.reweighted(thresholds)
            if other.criterion(thresholds) < solution.criterion:
                other, trial = other._alternated()
                if is_better(self, trial.optimum, solution.optimum):
                    problem, solution = other, trial
        return replace(self, effects=problem.effects)

    def settled(self) -> "MixedProblem":
        """Return the problem whose covariance is that of its own best fit."""
        if not self.rules.by_bic:
            return self._searched(self.rules.n_thresholds)
        # One search serves every count, and only the winner is searched again.
        found = grow(self, most_thresholds(self, self.rules.n_thresholds), True)
        optima = [Optimum(np.empty(0), 0.0), *(o for o in found if len(o.thresholds))]
        fits = [self.reweighted(each.thresholds) for each in optima]
        optima = [
            each._replace(criterion=own.criterion(each.thresholds))
            for each, own in zip(optima, fits, strict=True)
        ]
        path = bic_path(fits[-1], optima)
        count = path.index(min(path))
        return replace(fits[count]._searched(count), path=path)

    def fit(self) -> Solution:
        if not self.rules.by_bic:
            return super().fit()
        rules = self.rules.exactly(self.path.index(min(self.path)))
        return replace(replace(self, rules=rules).fit(), bic_path=self.path)

    def _with_model(self, influence: Influence, solution: Solution) -> Influence:
        variance = solution.criterion / self.n_rows
        return replace(influence, model_covariance=variance * influence.bread)

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        penalized, alternative = super().null_model(fixed, splits)
        return MixedNull.from_penalized(penalized, self.random), alternative

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        return Diagnosis({"n_entities": len(self.random.totals)})

    def check_errors(self, rule: CovarianceRule) -> None:
        if rule.survey:
            raise ValueError(
                "strata describes a survey, but beside random effects weights are precisions. "
                "Leave strata out, or use ThresholdRegressor or KinkThresholdRegressor."
            )
        entities = self.default_clusters
        is_whole = len(rule.ways) == 1 and is_nested(entities, rule.ways[0][1])
        if not (is_whole or rule.is_homoskedastic):
            raise ValueError(
                "With random effects an entity's rows are correlated, but errors that are "
                f"{rule.describe()} part them. Use the default cov_type, 'homoskedastic', "
                "or one column of groups that each hold whole entities."
            )


@dataclass(frozen=True, eq=False)
class MixedJump(MixedProblem, AbsorbedProblem):
    """The first regime's intercept is that of an entity whose effects are zero."""

    title = "Threshold regression with random effects"
    offers = frozenset({Trait.PROFILE, Trait.INFLUENCE, HasJump, Testable})

    def _regression(self, thresholds: Floats) -> Floats:
        edges = self.sample.edges(thresholds)
        return self.layout(len(thresholds)).expand(self.design.rows, edges)

    def influence(self, solution: Solution) -> Influence:
        return self._with_model(super().influence(solution), solution)


@dataclass(frozen=True, eq=False)
class MixedKink(MixedProblem, AbsorbedKinkProblem):
    """All entities share the knots."""

    title = "Regression kink with random effects"
    default_method = "lr"
    offers = frozenset({Trait.PROFILE, Trait.INFLUENCE, Differentiable, Testable})

    def _regression(self, thresholds: Floats) -> Floats:
        return self._columns(thresholds)

    def starts(self, count: int) -> list[Floats]:
        """Return those with fixed effects and with none, between which these lie."""
        fields = self.sample, self.rules, self.variable, self.design
        fixed = Absorber(self.random.codes, self.sample.given_weights)
        absorbed = AbsorbedKinkProblem(*fields, shape=self.shape, effects=fixed)
        pooled = KinkProblem(*fields, shape=self.shape)
        return absorbed.starts(count) + pooled.starts(count)

    def wald_influence(
        self, solution: Solution, *, observed: bool, joint: bool
    ) -> Influence:
        own = super().wald_influence(solution, observed=observed, joint=joint)
        return self._with_model(own, solution)
