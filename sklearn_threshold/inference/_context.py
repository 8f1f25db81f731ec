"""A solved problem with the caller's choices: what every method starts from."""

from dataclasses import dataclass, replace
from functools import cached_property

from .._core.capabilities import HasInstruments, HasPosterior
from .._core.histogram import PosteriorSample
from .._core.linalg.covariance import CovarianceRule, Influence
from .._core.problem import Problem
from .._core.results import Estimates, Solution
from .._core.runtime.parallel import Resampler
from .._findings import warn
from ._sets.jackknife import jackknife
from ._sets.quasi import QuasiScale
from ._sets.small_sample import SmallSampleCorrection


@dataclass(frozen=True)
class Corrections:
    """What inference adds to the papers' formulas.

    `selection` widens a threshold's set for many switching coefficients and a chosen
    variable, and `dependence` for correlated errors. `small_sample` gives coefficients
    jackknife t intervals, and `weak_instruments` conditional ones. `mixture` takes the place
    of a jump's union.
    """

    selection: bool
    dependence: bool
    small_sample: bool
    weak_instruments: bool
    mixture: bool

    @classmethod
    def of(cls, is_recipe: bool, bonferroni: float | str | None) -> "Corrections":
        """Return none for a paper's own recipe. Plain intervals have no jackknife."""
        is_on = not is_recipe
        is_wide = is_on and bonferroni is not None
        return cls(is_on, is_on, is_wide, is_wide, is_on and bonferroni == "auto")


@dataclass(frozen=True, eq=False)
class Context:
    """A solved problem, and the caller's choices.

    `n_variables` were tried as the threshold variable, and the best leads this one by a
    likelihood ratio of `lead`. `max_lags` is the caller's, where `rule` may have a default. With
    `names_errors` the caller asked for that rule, and not just to keep a search's groups from
    clustering the errors.
    """

    problem: Problem
    solution: Solution
    rule: CovarianceRule
    level: float
    resampler: Resampler
    bonferroni: float | None
    corrections: Corrections
    n_variables: int = 1
    lead: float = 0.0
    max_lags: int | None = None
    names_errors: bool = False

    @property
    def each_threshold(self) -> range:
        """The index of each threshold."""
        return range(len(self.solution.thresholds))

    @property
    def has_estimated_thresholds(self) -> bool:
        """Whether there are thresholds, and they were not given."""
        return bool(len(self.solution.thresholds)) and not self.problem.rules.is_known

    @property
    def union_level(self) -> float | None:
        """The level of the sets that coefficients' intervals run over, if there are any."""
        return self.bonferroni if self.has_estimated_thresholds else None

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
    def instruments(self) -> HasInstruments | None:
        """The problem, if its coefficients' intervals are to allow for weak instruments."""
        if HasInstruments not in self.problem.offers:
            return None
        problem, residuals = self.problem.using(HasInstruments), self.solution.residuals
        has_noise = residuals @ residuals > self.problem.resolution
        if not (self.corrections.weak_instruments and has_noise):
            return None
        return problem if problem.may_be_weak(self.solution, self.rule) else None

    @cached_property
    def posterior(self) -> PosteriorSample:
        """The posterior, for a problem that has one."""
        return self.problem.using(HasPosterior).posterior(self.solution)

    def check_ways(self) -> None:
        """Warn that resamples follow only one of two ways of clusters."""
        if self.rule.crossed is not None:
            warn(
                "one_way_resamples",
                f"Resamples keep only the {self.rule.n_clusters} larger clusters together, "
                "and ignore the second of the groups. Use method='lr' for two ways.",
            )

    def check_draws(self, n_resamples: int) -> None:
        """Warn if too few draws lie beyond the level to place its quantile."""
        if (n_resamples + 1) * (1 - self.level) < 1 - 1e-9:
            warn(
                "few_resamples",
                f"n_resamples={n_resamples} is too few for level={self.level:g}, so the "
                f"set is too narrow. Use at least {1 / (1 - self.level):.0f}.",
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
    def jackknife(self) -> SmallSampleCorrection:
        """The variances that hold with high leverage, few clusters or persistent errors."""
        order = self.problem.sample.order
        return jackknife(self.influence, self.solution, self.rule, order)

    @property
    def small_sample(self) -> SmallSampleCorrection | None:
        """What the coefficients' intervals add to the sandwich, if anything."""
        rule = self.rule
        has_model = rule.is_homoskedastic or (rule.is_quasi and not rule.is_serial)
        is_wanted = self.corrections.small_sample and not (has_model or rule.survey)
        return (
            self.jackknife if is_wanted and not self.influence.is_asymptotic else None
        )

    @property
    def quasi_scale(self) -> QuasiScale | None:
        """How well the errors are known, if they rest on a dispersion of counts or a design."""
        if self.rule.survey:
            return QuasiScale(1.0, self.rule.survey.degrees)
        found = self.rule.overdispersion
        return None if found is None else QuasiScale(found.unfloored, found.degrees)
