"""Thresholds in a linear predictor, for any family of outcomes."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._calibration import FEW_SWITCHING_LIKELIHOOD
from ..._findings import Finding
from ..._types import Bools, Floats, Ints
from ..columns.clock import Clock
from ..linalg.covariance import CovarianceRule, Influence
from ..linalg.regression import Regression, cross_products, orthonormalizer, regress
from ..linalg.serial import Serial
from ..linear import LinearProblem
from ..results import Diagnosis, ParameterKind, Solution
from ..score.alternative import SplitAlternative
from ..score.score_null import ScoreNull
from ..search.candidates import CriterionCurve, Splits
from ..search.count import noise_along, studentized
from ..search.penalty import EXACT_MARGIN, Optimum
from .family import Demand, Family, Fitted, Lines, Working

_SET = Demand(margin=40.0, tolerance=0.02)
# The bound on a profile's error grows ever more cautious with the rows, as measured.
_STRICT_ROWS = 2000
_USUAL_RANGE = 12.0  # of a linear predictor
_SEPARATED = (
    "The outcome is separated, as in a regime with no events. Some coefficients are "
    "infinite, so their ratios are zero or infinite, and they have no errors."
)
_COLLINEAR = " Others are held at zero: their columns are constant or collinear."


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodSolution(Solution):
    """`linear` is the linear predictor. The coefficients that are `separated` have no optimum."""

    linear: Floats
    working: Working
    separated: Bools


def as_likelihood(solution: Solution) -> LikelihoodSolution:
    """Return a solution as the kind that these problems make."""
    assert isinstance(solution, LikelihoodSolution)
    return solution


def _floor(squares: Floats, net: Floats, gross: Floats) -> Floats:
    """Return a pivot's floor, which is infinite where the `net` columns are just rounding."""
    sizes = squares if net is gross else np.einsum("ij,ij->j", gross, gross)
    return np.where(squares <= 1e-20 * sizes, np.inf, 0.0)


@dataclass(frozen=True, eq=False)
class LikelihoodProblem(LinearProblem):
    """What jumps and kinks share. The design's response is zero; `family` has the outcomes."""

    family: Family = field(kw_only=True)
    name: str = field(kw_only=True)

    few_switching = FEW_SWITCHING_LIKELIHOOD
    path_points = 25
    search_budget = 200_000

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"{self.name} with a {'kink' if self.is_continuous else 'threshold'}"

    @property
    def linear_title(self) -> str:  # type: ignore[override]
        return self.name

    @abstractmethod
    def _sides(self, fixed: Floats, j: int) -> tuple[Floats, Floats]:
        """Return the rows' columns on either side of a further threshold in regime `j`."""

    @abstractmethod
    def _fitted_columns(self, solution: Solution) -> Floats:
        """Return the columns of a solution's working coefficients."""

    @property
    def n_absorbed(self) -> int:
        return super().n_absorbed + self.family.n_dispersions

    def effect_levels(self, solution: Solution) -> list[Floats]:
        assert self.effects is not None
        own = self._fitted_columns(solution) @ solution.regression.working
        return self.effects.levels(as_likelihood(solution).linear - own)

    @property
    def _holds_mean(self) -> bool:
        """Whether an intercept stands for the mean of absorbed effects."""
        return self.effects is not None and self.has_intercept

    def _mean(self, values: Floats) -> Floats:
        """Return the columns' means, with the rows weighted as in that one."""
        assert self.effects is not None
        sums = self.effects.sums(values.reshape(len(values), -1), slice(None))
        return sums.sum(axis=0) / self.effects.totals.sum()

    @cached_property
    def _first_sides(self) -> tuple[Floats, Floats]:
        return self._sides(np.empty(0), 0)

    def _lines(self, fixed: Floats, j: int, splits: Splits) -> Lines:
        low, high = self._sides(fixed, j) if len(fixed) else self._first_sides
        return Lines(low, high, splits.stops)

    @abstractmethod
    def _levels(self, solution: Solution) -> list[int]:
        """Return the intercepts that say nothing where the family absorbs the level."""

    def _whitener(self, gram: Floats, *parts: Floats) -> Floats:
        """Return the map to independent columns of unit size, given what identifies them."""
        gross = gram.diagonal()
        if self.family.has_nuisance:
            gross = np.sum([np.einsum("ij,ij->j", e, e) for e in parts], axis=0)
        return orthonormalizer(gram, 1e-20 * gross) * (len(parts) * self.n_rows) ** 0.5

    def _standard(self, *parts: Floats) -> list[Floats]:
        """Give versions of the rows one set of independent columns of about unit size."""
        like = np.mean(parts, axis=0) if self.family.has_nuisance else None
        nets = [self.family.identifying(each, like) for each in parts]
        gram = np.sum([cross_products(each)[0] for each in nets], axis=0)
        whiten = self._whitener(gram, *parts)
        return [each @ whiten for each in nets]

    def _fit_columns(
        self, columns: Floats, to_raw: Floats, order: Ints, start: Floats | None = None
    ) -> tuple[Regression, Fitted, Bools]:
        """Fit working columns. Also tell which of their coefficients have no optimum."""
        net, gram = self.family.identifying(columns), np.zeros((1, *to_raw.shape))
        gram[0, :-1, :-1] = squares = cross_products(net)[0]
        whiten = self._whitener(squares, columns)
        standard = net @ whiten
        if start is not None:
            start = whiten.T @ squares @ start / self.n_rows
        fit = self.family.fit(standard, start)
        # A start that is already far out would hide a separation.
        if start is not None and np.ptp(fit.linear) > _USUAL_RANGE:
            fit = self.family.fit(standard)
        # Regressing the fit on its own columns gives collinear ones their usual zeros.
        gram[0, :-1, -1] = squares @ whiten @ fit.coefficients
        if self._holds_mean:
            means = self._mean(columns)
            gram[0, :-1] += self.n_rows * np.outer(
                means, [*means, *self._mean(fit.linear)]
            )
        floor = _floor(gram[0].diagonal()[:-1], net, columns)
        regression = regress(gram, to_raw, order, floor).at(0)
        if fit.drift is None:
            return regression, fit, np.zeros(len(squares), dtype=bool)
        drift = regression.bread @ squares @ whiten @ fit.drift
        return regression, fit, np.abs(drift) * np.abs(columns).max(axis=0) > 0.01

    def _solution(
        self, plain: Solution, fit: Fitted, n_parameters: int, separated: Bools
    ) -> LikelihoodSolution:
        n_parameters -= self._holds_mean  # the family counts it among the effects
        working = self.family.working(fit.linear, plain.edges, n_parameters)
        fields: dict[str, Any] = vars(plain) | {
            "residuals": self.family.residuals(working) / self.sample.roots
        }
        return LikelihoodSolution(
            **fields, linear=fit.linear, working=working, separated=separated
        )

    @cached_property
    def _linear(self) -> LikelihoodSolution:
        return as_likelihood(self.solve(np.empty(0)))

    def _demand(self, fixed: Floats, j: int, splits: Splits) -> Demand:
        """Return what the search asks of a profile."""
        tolerance = _SET.tolerance * max(self.n_rows / _STRICT_ROWS, 1.0) ** 0.75
        start, stop = self.sample.edges(fixed)[j : j + 2]
        penalty = self.candidates.split_penalty(splits.stops, start, stop)
        return Demand(EXACT_MARGIN, tolerance, penalty)

    def _parts(self, fixed: Floats, j: int, splits: Splits) -> list[slice]:
        """Return the runs of splits that share their `Lines`."""
        return [slice(None)]

    def _along(
        self, fixed: Floats, j: int, splits: Splits, demand: Demand | None = None
    ) -> Floats:
        criterion = np.empty(len(splits.stops))
        for part in self._parts(fixed, j, splits):
            own = splits.take(part)
            asked = demand or self._demand(fixed, j, own)
            criterion[part] = self.family.profile(self._lines(fixed, j, own), asked)[0]
        return criterion

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        return self._along(fixed, j, splits)

    @abstractmethod
    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[ScoreNull, SplitAlternative]:
        """Return the fit with the `fixed` thresholds, and what each further split adds."""

    def _profile_splits(self, solution: Solution, j: int) -> Splits:
        return self.splits(solution.without(j), j)

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        """Return the rise of the deviance, which a set's law scales by the noise."""
        splits = self._profile_splits(solution, j)
        criterion = self._along(solution.without(j), j, splits, _SET)
        least = max(solution.criterion, criterion.min())
        excess, tie = criterion - least, self.tolerance(least)
        return CriterionCurve(
            splits, self.family.unit * (excess - excess.clip(-tie, tie))
        )

    @property
    def has_counts(self) -> bool:
        return self.family.has_counts

    def information(self, solution: Solution) -> Floats:
        return as_likelihood(solution).working.information

    def least_noise(self, solution: Solution) -> float:
        return as_likelihood(solution).working.dispersion

    def lead(self, best: Solution, other: Solution) -> float:
        return self.family.unit * max(other.criterion - best.criterion, 0.0)

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        excess = np.maximum(criterion - least - self.tolerance(least), 0.0)
        return self.family.unit * excess / self._dispersion_at(least)

    def _dispersion_at(self, least: float) -> float:
        """Return the linear fit's dispersion, fallen in step with the deviance."""
        if self.family.has_unit_scale:
            return 1.0
        linear = self._linear
        share = max(least, self.resolution) / max(linear.criterion, self.resolution)
        return max(linear.working.dispersion * share, self.family.least_dispersion)

    def deviance(self, criterion: float) -> float:
        return self.family.deviance(max(criterion, 100 * self.resolution), self.n_rows)

    def gain(self, fewer: Optimum, more: Optimum, noise: float) -> float:
        family = self.family
        fall = family.unit * (
            fewer.criterion - max(more.criterion, self.tolerance(0.0))
        )
        if family.has_unit_scale:
            return fall / max(noise, 1.0)
        spare = self.n_rows - self.n_parameters(len(more.thresholds))
        pooled = as_likelihood(self.solved(more.thresholds)).working.dispersion
        noise = max(
            noise, pooled, family.least_dispersion, self.resolution / self.n_rows
        )
        return studentized(fall, noise, spare)

    def serial(self, clock: Clock, residuals: Floats, n_splits: int) -> Serial | None:
        if self.family.has_follow_up:
            return None
        return super().serial(clock, residuals, n_splits)

    def working_residuals(self, solution: Solution) -> Floats:
        working = as_likelihood(solution).working
        return working.scores / working.roots

    def change_of_fit(self, solution: Solution, other: Solution) -> Floats:
        working = as_likelihood(solution).working
        change = as_likelihood(solution).linear - as_likelihood(other).linear
        if self.family.absorbs_level:
            change -= np.average(change, weights=working.information)
        return change * working.roots

    def regime_noise(self, thresholds: Floats) -> Floats:
        if not self.family.has_follow_up:
            return super().regime_noise(thresholds)
        # A martingale residual varies more where events are likelier, as the model expects.
        solution = as_likelihood(self.solve(thresholds))
        squares, expected = (
            np.add.reduceat(each, solution.edges[:-1])
            for each in (solution.working.scores**2, solution.working.roots**2)
        )
        return squares / expected * expected.sum() / (squares.sum() or 1.0)

    def noise_of_change(self, fewer: Floats, more: Floats) -> float:
        if self.family.has_unit_scale and not self.sample.is_weighted:
            return 0.0
        solution = self.solved(more)
        return noise_along(
            self.change_of_fit(solution, self.solved(fewer)),
            self.working_residuals(solution),
            self.influence(solution).leverage(),
        )

    @property
    def resolution(self) -> float:
        return self.family.rounding

    def tolerance(self, least: float) -> float:
        return 100 * self.resolution + 1e-11 * abs(least)

    def is_exact(self) -> bool:
        return abs(self._linear.criterion) <= self.resolution

    def kinds(self, solution: Solution) -> list[ParameterKind]:
        kinds = super().kinds(solution)
        for slot in self._levels(solution) if self.family.absorbs_level else []:
            kinds[slot] = "reference"
        return kinds

    def derived(self, solution: Solution) -> list[int]:
        levels = self._levels(solution) if self.family.absorbs_level else []
        return sorted({*super().derived(solution), *levels})

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        n_free = int(np.count_nonzero(solution.regression.bread.diagonal()))
        self.family.check_fit(as_likelihood(solution).linear, n_free)
        separated = as_likelihood(solution).separated
        if not separated.any():
            return Diagnosis({})
        is_collinear = not (separated | solution.regression.identified).all()
        note = Finding("separation", _SEPARATED + _COLLINEAR * is_collinear)
        return Diagnosis({}, (note,))

    def _influence(
        self, solution: Solution, gradients: Floats, to_raw: Floats, order: Ints
    ) -> Influence:
        """Return the influence on the raw coefficients of these gradients."""
        linear = as_likelihood(solution).linear
        working = as_likelihood(solution).working
        net = self.family.identifying(gradients)
        if self._holds_mean:
            net = net + self._mean(gradients)
        floor = _floor(np.einsum("ij,ij->j", net, net), net, gradients)
        scores, *informations, effects = self.family.sandwich(net, linear, working)
        grams = np.zeros((2, *to_raw.shape))
        grams[:, :-1, :-1] = informations
        fits = regress(grams, to_raw, order, floor)
        return Influence(
            scores,
            fits.bread[0],
            fits.basis * fits.identified[0, :, None],
            fits.identified[0],
            effects,
            model_covariance=fits.bread[1] @ informations[1] @ fits.bread[1].T,
        )
