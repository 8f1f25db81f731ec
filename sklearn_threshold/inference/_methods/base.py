"""What an inference method takes, returns and declares."""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

from sklearn.base import BaseEstimator

from ..._checks import warn
from ..._core.capabilities import HasPosterior
from ..._core.covariance import CovarianceRule, Influence
from ..._core.histogram import PosteriorSample
from ..._core.parallel import Resampler
from ..._core.problem import Asymptotics, Problem, Trait
from ..._core.results import Estimates, Solution
from ..._types import Floats
from ...exceptions import UnreliableInferenceWarning
from .._sets.allowance import Allowance
from .._sets.evidence import Evidence
from .._sets.spread import Spread
from .jackknife import allowance

Needs = dict[Asymptotics, set[type | Trait]]


@dataclass(frozen=True, eq=False)
class Context:
    """A solved problem, and the caller's choices.

    `n_variables` were tried as the threshold variable, and the best leads this one by a
    likelihood ratio of `lead`. Only what `is_cautious` goes beyond the plain formulas.
    """

    problem: Problem
    solution: Solution
    rule: CovarianceRule
    level: float
    resampler: Resampler
    bonferroni: float | None = None
    is_cautious: bool = True
    n_variables: int = 1
    lead: float = 0.0

    @property
    def each_threshold(self) -> range:
        """The index of each threshold."""
        return range(len(self.solution.thresholds))

    @property
    def has_estimated_thresholds(self) -> bool:
        """Whether there are thresholds, and they were not given."""
        return bool(len(self.solution.thresholds)) and not self.problem.rules.is_known

    @property
    def with_fixed_count(self) -> Problem:
        """The problem that resamples start from, with the number of thresholds held."""
        rules = self.problem.rules.exactly(len(self.solution.thresholds))
        return replace(self.problem, rules=rules)

    @property
    def ungridded(self) -> Problem:
        """The problem in which to simulate a likelihood ratio that is read between candidates.

        On a coarse grid the draws would hardly leave the truth, and give ratios of zero.
        """
        problem = self.with_fixed_count
        if problem.asymptotics != "normal" or not self.has_estimated_thresholds:
            return problem
        return replace(problem, rules=problem.rules.without_grid())

    @cached_property
    def posterior(self) -> PosteriorSample:
        """The posterior, for a problem that has one."""
        return self.problem.using(HasPosterior).posterior(self.solution)

    def check_ways(self) -> None:
        """Warn that resamples follow only one of two ways of clusters."""
        if self.rule.crossed is not None:
            warn(
                f"Resamples keep only the {self.rule.n_clusters} larger clusters together, "
                "and ignore the second of the groups. Use method='lr' for two ways.",
                UnreliableInferenceWarning,
            )

    def check_draws(self, n_resamples: int) -> None:
        """Warn if too few draws lie beyond the level to place its quantile."""
        if (n_resamples + 1) * (1 - self.level) < 1 - 1e-9:
            warn(
                f"n_resamples={n_resamples} is too few for level={self.level:g}, so the "
                f"set is too narrow. Use at least {1 / (1 - self.level):.0f}.",
                UnreliableInferenceWarning,
            )

    @cached_property
    def influence(self) -> Influence:
        """What each row contributes to the estimates."""
        return self.problem.influence(self.solution)

    @cached_property
    def estimates(self) -> Estimates:
        """The parameters with their sandwich covariance."""
        covariance = self.rule.apply(self.influence, self.problem.sample.order)
        return Estimates.at(self.solution, self.influence, covariance)

    @cached_property
    def allowance(self) -> Allowance | None:
        """What the coefficients' intervals add to the sandwich."""
        if not self.is_cautious or self.rule.is_homoskedastic:
            return None
        if self.influence.is_asymptotic:
            return None
        order = self.problem.sample.order
        return allowance(self.influence, self.solution, self.rule, order)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's result. Without `spread`, coefficients get normal intervals.

    `is_liberal` marks a method that covered well below its level in simulation.
    `labels` replace those of the summary, and `cautions` join its notes.
    """

    description: str
    evidence: Sequence[Evidence]
    spread: Spread | None = None
    draws: Floats | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    is_liberal: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()


class Method(BaseEstimator, metaclass=ABCMeta):
    """A way to a confidence set for the thresholds.

    `_needs` maps each kind of limit that the method suits to what the problem must offer.
    """

    _needs: ClassVar[Needs]
    _advice: ClassVar[str] = ""  # ends the refusal of a problem that it does not suit

    @property
    def _is_recipe(self) -> bool:
        """Whether the options ask for a paper's own formulas, with nothing added."""
        return False

    @property
    def _streams(self) -> bool:
        """Whether sums by bin are enough."""
        return False

    def _check_parameters(self) -> None:
        """Refuse bad options, before any data are read."""

    def _requirements(self) -> Needs:
        """Return `_needs`, for methods whose options change it."""
        return self._needs

    def _suits(self, problem: Problem) -> bool:
        needs = self._requirements().get(problem.asymptotics)
        return needs is not None and needs <= problem.offers

    @abstractmethod
    def _infer(self, context: Context) -> Outcome:
        """Gather the evidence on each threshold."""

    def _infer_coefficients(self, context: Context) -> Outcome:
        """Say what the method can where no threshold was estimated."""
        return Outcome("", [])
