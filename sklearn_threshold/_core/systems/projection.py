"""A jump in a shock's effects, which all horizons of local projections locate together."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._calibration import (
    FEW_SWITCHING,
    PROJECTION_TEST_SPLITS,
    WEAK_F,
    WEAK_F_PER_INSTRUMENT,
)
from ..._checks import check_choice, check_integer
from ..._findings import warn
from ..._types import Floats, Ints
from ..capabilities import HasJump, Testable
from ..columns.layout import Layout, Term, layout_of
from ..linalg.covariance import CovarianceRule, ErrorOptions, Influence
from ..linalg.regression import COLLINEAR, Regression, invert
from ..problem import Problem, Trait, coefficient_influence, thin
from ..results import Diagnosis, LocalJump, Solution
from ..score.alternative import SplitAlternative
from ..score.null_model import NullModel, Stage, orthonormal_basis
from ..score.system_null import ProjectionNull
from ..search.candidates import Candidates, Splits
from .horizons import HorizonErrors, HorizonInfluence, Horizons, Slopes


@dataclass(frozen=True, eq=False, kw_only=True)
class ProjectionSolution(Solution):
    """Its coefficients are the `slopes`, and its residuals the sizes of the search's."""

    slopes: Slopes


def slopes_of(solution: Solution) -> Slopes:
    """Return those of a solution that this problem made."""
    assert isinstance(solution, ProjectionSolution)
    return solution.slopes


@dataclass(frozen=True, eq=False)
class ProjectionProblem(Problem):
    """Its sorted rows are the `times` that have every lead of every response.

    The search regresses all those leads on the controls and the instruments, and lets only the
    instruments switch. Its criterion is Wilks' ratio of determinants to the linear model's.
    The coefficients come from the `horizons`, whose equations go by step and then by response.
    `instruments` has the names of any that are not just the shock.
    """

    horizons: Horizons
    times: Ints
    responses: tuple[str, ...]
    instruments: tuple[str, ...]

    title = "Threshold local projections"
    linear_title = "Local projections"
    offers = frozenset({Trait.PROFILE, HasJump, Testable})
    has_mixture = False

    @cached_property
    def _steps(self) -> Ints:
        return np.arange(len(self.horizons.y)) // len(self.responses)

    @cached_property
    def _terms(self) -> tuple[Term, ...]:
        return tuple(
            Term(name, place, equation=f"h={step}")
            for step in range(self._steps[-1] + 1)
            for place, name in enumerate(self.responses)
        )

    def layout(self, n_thresholds: int) -> Layout:
        return layout_of(self._terms, n_thresholds + 1)

    @cached_property
    def _z(self) -> Floats:
        return self.horizons.instruments[self.times]

    @cached_property
    def _linear(self) -> tuple[Floats, Floats]:
        """Orthonormal bases of the linear model's columns, and of its errors."""
        columns = np.hstack([self.horizons.controls[self.times], self._z])
        basis = orthonormal_basis(
            np.column_stack([np.ones(self.n_rows), columns - columns.mean(axis=0)])
        )
        leads = self.horizons.y[:, self.times].T
        # The shock has no error at impact, and that equation drops out.
        floor = COLLINEAR**1.5 * np.square(leads).sum(axis=0)
        return basis, orthonormal_basis(leads - basis @ (basis.T @ leads), floor)

    @property
    def n_equations(self) -> int:
        return self._linear[1].shape[1]

    @property
    def few_switching(self) -> int:  # type: ignore[override]
        """The search switches other coefficients than the layout's."""
        return FEW_SWITCHING + len(self._terms) - self.n_equations * self._z.shape[1]

    def n_regime_params(self, n_thresholds: int) -> list[int]:
        return [self.n_parameters(0)] * (n_thresholds + 1)

    def n_parameters(self, n_thresholds: int) -> int:
        n_common = self.horizons.controls.shape[1] + 1
        return n_common + (n_thresholds + 1) * self._z.shape[1] + n_thresholds

    @cached_property
    def candidates(self) -> Candidates:
        """A rare shock must strike on both sides, more often than it has instruments."""
        z, width = self._z, self._z.shape[1]
        strikes = (z != np.median(z, axis=0)).any(axis=1).cumsum()
        if self.rules.n_thresholds and strikes[-1] < 2 * width + 2:
            raise ValueError(
                f"The shock, or its instruments, vary in only {strikes[-1]} row(s), and two "
                f"regimes need {2 * width + 2}. Use n_thresholds=0, or more data."
            )
        fewer = np.minimum(strikes, strikes[-1] - strikes)
        return Candidates(
            self.sample,
            self.rules,
            [width] * 2,
            barred=1 + np.flatnonzero(fewer <= width),
            n_needed=self.n_parameters(0),
            n_equations=self.n_equations,
        )

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        z, width = self._z, self._z.shape[1]
        own, explained, gains = (
            np.stack([(each * c[:, None]).cumsum(0)[splits.stops - 1] for c in z.T], 1)
            for each in (z, *self._linear)
        )
        net = own - explained @ explained.swapaxes(1, 2)
        inverse = invert(net, floor=COLLINEAR * np.square(z).sum(axis=0))[0]
        shares = np.eye(width) - inverse @ (gains @ gains.swapaxes(1, 2))
        return np.linalg.det(shares).clip(self.resolution)

    def criterion(self, thresholds: Floats) -> float:
        if not len(thresholds):
            return 1.0
        return float(self.criterion_at(thresholds[:0], 0, self.at(thresholds))[0])

    def _stacked(self, cut: int) -> tuple[Floats, Floats, Floats]:
        """Return the search's fit by row: the jump and the errors, whitened, and the leverage."""
        (basis, errors), z = self._linear, self._z
        added = z * (np.arange(self.n_rows) >= cut)[:, None]
        added -= basis @ (basis.T @ added)
        levers = added @ invert(added.T @ added, floor=COLLINEAR * (z * z).sum(0))[0]
        change = levers.T @ errors
        errors = errors - added @ change
        values, vectors = np.linalg.eigh(errors.T @ errors / self.n_rows)
        whiten = vectors / np.sqrt(values.clip(1e-14))
        leverage = np.square(basis).sum(axis=1) + (levers * added).sum(axis=1)
        return z @ (change @ whiten), errors @ whiten, leverage

    def solve(self, thresholds: Floats) -> Solution:
        edges, layout = self.sample.edges(thresholds), self.layout(len(thresholds))
        slopes, unit = self.horizons.slopes(thresholds), np.eye(layout.size + 1)
        errors = self._stacked(edges[1])[1]
        return ProjectionSolution(
            thresholds,
            edges,
            layout,
            Regression(
                slopes.values.ravel(), unit[1:, 1:], slopes.identified.ravel(), unit
            ),
            np.linalg.norm(errors, axis=1) / max(self.n_equations, 1) ** 0.5,
            self.criterion(thresholds),
            slopes=slopes,
        )

    def influence(self, solution: Solution) -> Influence:
        own = coefficient_influence(solution, [])
        fields = own.scores, own.bread, own.basis, own.defined
        steps = np.tile(self._steps, len(solution.regimes))
        return HorizonInfluence(*fields, slopes=slopes_of(solution), steps=steps)

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        """Follow each row's errors in the direction of its jump."""
        changes, errors, leverage = (v[rows] for v in self._stacked(solution.edges[1]))
        effects = np.linalg.norm(changes, axis=1)
        along = (changes * errors).sum(axis=1) / effects.clip(1e-150)
        return LocalJump(effects, along, leverage, 1.0)

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        excess = criterion / (least + self.tolerance(least))
        return self.n_rows * np.log(np.maximum(excess, 1.0))

    def deviance(self, criterion: float) -> float:
        return self.n_rows * math.log(criterion)

    @property
    def resolution(self) -> float:
        return 1e-14

    def tolerance(self, least: float) -> float:
        return 1e-11 * least

    def is_exact(self) -> bool:
        return not self.n_equations

    def further_splits(self, fixed: Floats) -> Splits:
        """The test refits every horizon at each, so it tries only some."""
        splits = super().further_splits(fixed)
        places = thin(np.arange(float(len(splits.stops))), PROJECTION_TEST_SPLITS)
        return splits.take(places.astype(np.int64))

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        self.check_slopes(self.solve(fixed))
        ratios, parts = zip(*map(self.horizons.gap_scores, splits.values), strict=True)
        ones = np.ones((len(self.horizons.q), 1))
        null = ProjectionNull(
            [Stage(ones, ones, ones[:, 0])], ratios=np.array(ratios), parts=parts
        )
        return null, SplitAlternative(self._z, splits)

    def own_errors(self, errors: ErrorOptions) -> CovarianceRule:
        cov_type, groups, lags, strata = errors
        kind = check_choice("cov_type", cov_type, ("auto", "hc3", "robust", "hac"))
        if groups is not None or strata is not None:
            raise ValueError("Projections take no groups or strata. Leave them out.")
        if lags is None:
            return HorizonErrors(kind.replace("auto", "hc3"), by_step=kind == "hac")
        if kind != "hac":
            raise ValueError(f"max_lags={lags!r} needs cov_type='hac', not {kind!r}.")
        lags = check_integer("max_lags", lags, 0, self.n_rows - 1)
        return HorizonErrors(kind, max_lags=lags)

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        least = slopes_of(solution).first_stage_f.min(axis=1)
        figures = {"first_stage_f": {"least over the horizons": least}}
        return Diagnosis(figures if self.instruments else {})

    def check_slopes(self, solution: Solution) -> None:
        """Refuse a slope that the data do not give, and warn of weak instruments."""
        slopes, places = slopes_of(solution), [""]
        for cut in map(self.variable.axis.format, solution.thresholds):
            places = [f" where {self.variable.name} {s} {cut}" for s in ("<=", ">")]
        for place, identified in zip(places, slopes.identified, strict=True):
            if not identified.all():
                raise ValueError(
                    f"The shock's effect{place} has no estimate and error at horizon "
                    f"{self._steps[identified.argmin()]}: beside the controls, too few rows vary "
                    "in the shock or its instruments. Use fewer lags or steps, a larger trim, "
                    "or other candidates."
                )
        needed = max(WEAK_F, WEAK_F_PER_INSTRUMENT * len(self.instruments))
        weak = [
            f"at {len(set(own))} horizon(s) from {own[0]} to {own[-1]}{place}"
            for place, each in zip(places, slopes.first_stage_f, strict=True)
            if self.instruments and len(own := self._steps[each < needed])
        ]
        if weak:
            warn(
                "weak_instruments",
                f"The instruments {list(self.instruments)} are weak {', and '.join(weak)}: the "
                f"first-stage F is as low as {slopes.first_stage_f.min():.3g}, and should be at "
                f"least {needed:g}. There estimates are biased, intervals unreliable and tests "
                "weak. Find stronger instruments, or take the instrument itself as the shock.",
            )
