"""A threshold model whose criterion is the squared length of its whitened moments."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._calibration import JIVE_LEAST_SHARE, JIVE_POINTS, WEAK_CONCENTRATION
from ..._core.linalg.absorber import ABSORBED
from ..._core.linalg.covariance import (
    CovarianceRule,
    Influence,
    Scores,
    is_nested,
    weighted_sums,
)
from ..._core.linalg.regression import pivots_of, remaining
from ..._core.problem import thin
from ..._core.results import Diagnosis, Estimates, Solution
from ..._core.runtime.multipliers import Multipliers
from ..._core.score.alternative import SplitAlternative
from ..._core.score.moments import AddedMoments, CellSearch, HeldDistances, MomentNull
from ..._core.score.null_model import NullModel, Stage, orthonormal_basis
from ..._core.search.candidates import CriterionCurve, Splits
from ..._core.squares.base import SquaresProblem
from ..._findings import warn
from ..._kernels.scores import subtract_product
from ..._types import Floats, Ints
from .history import History
from .overfit import complement, jive, own_fits
from .second_step import Weight, centred, windmeijer
from .strength import Strength


class Netted(NamedTuple):
    """Whitened instruments and moments, with a model's columns taken out of both."""

    instruments: Floats
    moments: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentProblem(SquaresProblem):
    """GMM with the first weight, which makes the `instruments` orthonormal, or with `weight`.

    Seo and Shin's conventions centre the moments in a weight, and count the threshold's
    error in the coefficients'. `diagnosis` describes a fit for its summary.
    """

    instruments: Floats
    history: History
    follows_seo_shin: bool = False
    weight: Weight | None = None
    diagnosis: Callable[["MomentProblem", Solution, CovarianceRule], Diagnosis]

    default_method = "coarse_grid"
    path_points = 40

    @abstractmethod
    def _unsplit_columns(self, for_test: bool) -> Floats:
        """Return the unweighted columns to which a threshold adds, and the response."""

    @abstractmethod
    def _added(
        self, instruments: Floats, splits: Splits, for_test: bool = False
    ) -> AddedMoments:
        """Return the moments that each split adds."""

    @abstractmethod
    def _alternative(self, splits: Splits) -> SplitAlternative:
        """Return the columns that each split adds to a test's null."""

    @abstractmethod
    def _linearised(self, solution: Solution, with_threshold: bool) -> Influence:
        """Return the fit's bread, with the columns themselves as the gradients."""

    @property
    def entities(self) -> Ints:
        """Each sorted row's entity."""
        assert self.effects is not None
        return self.effects.entities

    @property
    def default_clusters(self) -> Ints:
        return self.entities[self.sample.ranks]

    def check_errors(self, rule: CovarianceRule) -> None:
        if rule.survey:
            raise ValueError(
                "A dynamic panel takes no strata. Leave them out to cluster by entity."
            )
        if rule.clusters is None:
            raise ValueError(
                f"A dynamic panel's errors are clustered; got cov_type={rule.kind!r}. Leave "
                "it out. For common shocks use time_effects=True."
            )
        if rule.crossed is not None or not is_nested(
            self.default_clusters, rule.clusters
        ):
            raise ValueError(
                "A dynamic panel's groups must be one column that keeps each entity whole, "
                "such as its region. Leave them out to cluster by entity."
            )

    @property
    def _variance(self) -> float:
        return 1.0 if self.weight is None else self.weight.variance

    @cached_property
    def whitened(self) -> Floats:
        """The instruments times the weight's root."""
        if self.weight is None:
            return self.instruments
        return self.instruments @ self.weight.root

    @cached_property
    def _unit(self) -> Floats:
        """The instrument of the mean effect, which no other moment holds."""
        return self.sample.roots / self.sample.total_weight() ** 0.5

    def _information(self, weighted: Floats) -> Floats:
        moments = np.column_stack([weighted.T @ self.whitened, self._unit @ weighted])
        return moments @ moments.T

    def _normal_equations(self, columns: Floats) -> Floats:
        return self._information(self.sample.weigh(columns))

    def solve(self, thresholds: Floats) -> Solution:
        solution = super().solve(thresholds)  # type: ignore[safe-super]
        moments = self.sample.weigh(solution.residuals) @ self.whitened
        return replace(solution, criterion=float(moments @ moments) / self._variance)

    def by_entity(self, solution: Solution) -> Floats:
        """Return each entity's moments, before any second weight."""
        residuals = self.sample.weigh(solution.residuals)
        return weighted_sums(self.instruments, self.entities, residuals)

    def reweighted(self, first: Solution) -> "MomentProblem":
        """Return the problem whose weight comes from a fit, unless that fit is exact."""
        if self.weighted_ssr(first.residuals) <= self.one_step.resolution:
            return self
        parts = self.by_entity(first)
        if self.follows_seo_shin:
            parts -= parts.mean(axis=0)
        return replace(self, weight=Weight.of(parts, first))

    @property
    def one_step(self) -> "MomentProblem":
        """The problem with the first weight, on which sets and tests rest."""
        if self.weight is None:
            return self
        return replace(self, weight=None, follows_seo_shin=False)

    def ranks(self, transformation: str) -> tuple[int, int]:
        """Count the linear model's free columns: within entities, and in the equations."""
        assert self.effects is not None
        within = self.effects.within(self._unsplit_columns(True)[:, :-1])
        rank = int(np.count_nonzero(pivots_of(within.T @ within)))
        matrix = self.history.equations(transformation, self.sample.order).matrix
        if matrix.shape[0] == self.n_rows - self.entities.max() - 1:
            return rank, rank
        floor = ABSORBED * np.einsum("ij,ij->j", within, within)
        return rank, min(rank, orthonormal_basis(matrix @ within, floor).shape[1])

    def _net_of(self, columns: Floats) -> Netted:
        assert self.effects is not None
        within = self.sample.weigh(self.effects.within(columns))
        moments = self.whitened.T @ within
        floor = ABSORBED * np.einsum("ij,ij->j", within, within)[:-1]
        others = complement(orthonormal_basis(moments[:, :-1], floor))
        return Netted(self.whitened @ others, moments[:, -1] @ others)

    @cached_property
    def _netted(self) -> Netted:
        return self._net_of(self._unsplit_columns(False))

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        instruments, moments = self._netted
        falls = self._added(instruments, splits).each_fall(moments)
        return remaining(float(moments @ moments), falls) / self._variance

    @cached_property
    def _linear(self) -> Solution:
        return self.solve(np.empty(0))

    @cached_property
    def _noise(self) -> float:
        """The mean variance of a whitened moment, if there is no threshold."""
        if self.weight is not None:
            return 1.0
        variance = float(np.square(self.by_entity(self._linear)).sum(axis=0).mean())
        return max(variance, self.resolution, 1e-300)

    @property
    def resolution(self) -> float:
        return super().resolution / self._variance

    def is_exact(self) -> bool:
        return self.weighted_ssr(self._linear.residuals) <= super().resolution

    def deviance(self, criterion: float) -> float:
        return criterion / self._noise

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        return np.maximum(criterion - least - self.tolerance(least), 0.0) / self._noise

    def dispersion(self, solution: Solution) -> float:
        return self._noise

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        if self.weight is None:
            return super().profile(solution, j)
        return self.one_step.profile(self.weight.first, j)

    def coef_path(
        self,
        solution: Solution,
        j: int,
        values: Floats,
        rule: CovarianceRule,
        centre: Estimates | None = None,
    ) -> Estimates:
        """Return one-step estimates, and at a few values the jackknife's too."""
        if self.weight is not None:
            return self.one_step.coef_path(solution, j, values, rule)
        known = self.at_known(solution)
        fits = (known.solve(np.array([value])) for value in thin(values, JIVE_POINTS))
        unbiased = [known.jackknifed(fit, rule) for fit in fits]
        return Estimates.join([super().coef_path(solution, j, values, rule), *unbiased])

    def regressors(self, solution: Solution) -> Floats:
        """Return each coefficient's weighted column, less the effects."""
        return self._linearised(solution, False).scores[0].gradients

    def jackknifed(self, solution: Solution, rule: CovarianceRule) -> Estimates:
        """Return the estimates from a first stage that leaves out each row's entity."""
        columns = self.regressors(solution)
        influence, order = self.instrumented(solution), self.sample.order
        own = own_fits(self.instruments, influence, self.entities, columns)
        return jive(solution, influence, columns, own, rule, order)

    def at_known(self, solution: Solution) -> "MomentProblem":
        """Return the problem that takes this solution's threshold as given."""
        rules = replace(self.rules, values=solution.thresholds)
        return replace(self, rules=rules, follows_seo_shin=False)

    def strength(self, solution: Solution, rule: CovarianceRule) -> Strength:
        """Return the moments at the one-step fit, with this solution's threshold as given."""
        assert rule.clusters is not None
        known = self.at_known(solution).one_step
        plain = known._linearised(known.solve(solution.thresholds), False)
        columns, residuals = plain.scores[0]
        clusters = rule.clusters[self.sample.order]
        return Strength(self.instruments, residuals, columns, plain.bread, clusters)

    def may_be_weak(self, solution: Solution, rule: CovarianceRule) -> bool:
        """A union that takes in JIVE covers too, and is shorter, while JIVE has information."""
        if self.follows_seo_shin:
            return False
        if self.rules.is_known or not len(solution.thresholds):
            return True
        statistic, freedom = self.strength(solution, rule).first_stage()
        return statistic < max(freedom / (1 - JIVE_LEAST_SHARE), WEAK_CONCENTRATION)

    def identified(self, solution: Solution, rule: CovarianceRule) -> Estimates:
        known = self.at_known(solution).one_step
        fit = solution if self.weight is None else known.solve(solution.thresholds)
        estimates = self.estimates(solution, rule)
        plain = known.estimates(fit, rule)
        offset = np.zeros(plain.covariance.shape[-1])
        change = fit.regression.working - solution.regression.working
        offset[: len(change)] = change
        blocks = self.strength(fit, rule).identification(offset, plain.covariance[0])
        return replace(estimates, identification=blocks)

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        return self.diagnosis(self, solution, rule)

    def instrumented(
        self, solution: Solution, with_threshold: bool = False
    ) -> Influence:
        """Return the influence with the weight as known."""
        plain = self._linearised(solution, with_threshold)
        columns, residuals = plain.scores[0]
        fitted = self.whitened @ (columns.T @ self.whitened).T
        subtract_product(self._unit[:, None], -(self._unit @ columns)[None], fitted)
        scores = [Scores(fitted, residuals)]
        return replace(plain, scores=scores, effects=None, is_asymptotic=True)

    def _influence(self, solution: Solution, with_threshold: bool) -> Influence:
        if self.weight is not None and self.follows_seo_shin:
            final = self.reweighted(solution)
            return centred(
                final.instrumented(solution, not self.rules.is_known), self.entities
            )
        own = self.instrumented(solution, with_threshold)
        if self.weight is None:
            return own
        one_step, first = self.one_step, (self.weight.first, with_threshold)
        columns = one_step._linearised(*first).scores[0].gradients
        earlier = one_step.instrumented(*first)
        return windmeijer(
            own, earlier, columns, self.weight, self.instruments, self.entities
        )

    def influence(self, solution: Solution) -> Influence:
        return self._influence(solution, False)

    def wald_influence(
        self, solution: Solution, *, observed: bool, joint: bool
    ) -> Influence:
        warn(
            "replication_only",
            "method='wald' covered a dynamic panel's threshold as seldom as a third of the "
            "time in simulation. It is for replication: report the default method.",
        )
        return self._influence(solution, True)

    def _splits_of_draws(self) -> Splits:
        """Return the splits that a draw's search tries."""
        return self.splits(np.empty(0), 0)

    def binned_ratios(
        self, solution: Solution, j: int, values: Floats, multipliers: Multipliers
    ) -> Callable[[np.random.Generator, int], Floats]:
        problem, clusters = self.one_step, multipliers.units
        assert clusters is not None
        instruments, moments = problem._netted
        bases = next(problem._added(instruments, self.at(values)).bases(len(values)))
        fits = np.einsum("gam,ga->gm", bases, bases @ moments)
        residuals = (problem.solve(np.array([value])).residuals for value in values)
        parts = [
            weighted_sums(instruments, clusters, self.sample.weigh(e)).T
            for e in residuals
        ]
        search = CellSearch.of(problem._added(instruments, self._splits_of_draws()))
        return HeldDistances(
            search, bases, fits, np.array(parts), multipliers, problem._noise
        )

    def _moment_null(self, splits: Splits, fit: Solution) -> MomentNull:
        """Return the linear null, with draws from the residuals of `fit`."""
        instruments, moments = self._net_of(self._unsplit_columns(True))
        none = np.empty((self.n_rows, 0))
        return MomentNull(
            [Stage(none, none, self.sample.weigh(fit.residuals))],
            instruments=instruments,
            moments=moments,
            noise=self._noise * self._variance,
            added=self._added(instruments, splits, True),
            two_step=partial(self._two_step_null, splits),
        )

    def _two_step_null(self, splits: Splits) -> MomentNull:
        second = self.reweighted(self.fit())
        return second._moment_null(splits, second.fit())

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        return self._moment_null(splits, self._linear), self._alternative(splits)
