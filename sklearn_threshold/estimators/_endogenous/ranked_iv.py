"""The default correction, beside further endogenous regressors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._calibration import SPLINE_LEVEL
from ..._core.capabilities import Redraw
from ..._core.columns.layout import AUXILIARY, Term, Terms
from ..._core.linalg.covariance import Influence
from ..._core.linalg.design import Design
from ..._core.linalg.regression import invert
from ..._core.results import Solution
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import NullModel
from ..._core.search.candidates import Splits
from ..._core.squares.jump import LeastSquaresProblem
from ..._types import Floats
from .first_stage import FirstStage
from .gmm import Moments
from .iv_problem import fitted_design, instrumented_null
from .ranked import DrawnQ, RankProblem
from .searched import SearchedByLeastSquares
from .spline import SplineStage
from .system import System


@dataclass(frozen=True, eq=False, kw_only=True)
class InstrumentedRankProblem(SearchedByLeastSquares, RankProblem):
    """Given the controls q is exogenous, and so an instrument for the other regressors.

    Slopes and tests take those regressors' fits as instruments, so they hold for a first
    stage of any form. The search takes the residuals as controls, which is sharper.
    """

    offers = RankProblem.offers

    @cached_property
    def _others(self) -> System:
        return replace(self.system, endogenous=self.system.endogenous[1:])

    @cached_property
    def stage(self) -> FirstStage:
        """The other columns' regression on the instruments and the controls."""
        built = {term._replace(common=False): c for term, c in self.controls.items()}
        stage = FirstStage.of(self._others, self.sample, True, built=built)
        return (
            stage.with_threshold(self.rules.trim) if self.splits_first_stage else stage
        )

    @cached_property
    def _spline(self) -> SplineStage | None:
        spline = SplineStage(self.stage, self.rank.values.scores)
        return spline if spline.pvalues.min() < SPLINE_LEVEL else None

    @property
    def _errors(self) -> Floats:
        return (self._spline or self.stage).residuals

    def _plain(self, further: dict[Term, Floats]) -> LeastSquaresProblem:
        names = (f"control[{term.name}]" for term in self._others.endogenous)
        terms = (Term(name, AUXILIARY, self.kappa.common) for name in names)
        return super()._plain(dict(zip(terms, self._errors.T, strict=True)) | further)

    def _regression(self) -> LeastSquaresProblem:
        return self._plain({})

    def noise_of_change(self, fewer: Floats, more: Floats) -> float:
        return super().noise_of_change(fewer, more) + self._earlier_noise(fewer, more)

    @cached_property
    def _fitted(self) -> Design:
        return fitted_design(self.design, self._others, self.sample, self._errors)

    @cached_property
    def _moments(self) -> Moments:
        is_endogenous = np.array(
            list(map(self._others.is_endogenous, self.design.terms))
        )
        return Moments(self.sample, self.design, self._fitted, is_endogenous, False)

    def _excluded(self) -> tuple[Terms, dict[Term, Floats]]:
        """The fits themselves would overfit, so their columns stand in, by regime."""
        columns = []
        if self._spline and self._spline.plainly_helps(self._others.endogenous):
            columns += list(self._spline.columns.T[1:])
        for threshold in self.stage.thresholds:
            excluded = self.stage.design.rows[:, -1 - self.stage.n_excluded : -1]
            columns += list(excluded.T * (self.sample.q > threshold))
        built = {Term(f"fit{i}", AUXILIARY): each for i, each in enumerate(columns)}
        return self.system.instruments, built

    def solve(self, thresholds: Floats) -> Solution:
        regression, residuals = self._moments.estimate(thresholds)
        return replace(
            self.searched.solve(thresholds),
            layout=self.design.layout(len(thresholds)),
            regression=regression,
            residuals=residuals,
        )

    def gradients(self, solution: Solution) -> Floats:
        return self._moments.influence(solution).scores[0].gradients

    def influence(self, solution: Solution) -> Influence:
        return self._with_earlier(solution, self._moments.influence(solution))

    def _own_null(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        return instrumented_null(self, self._fitted, fixed, splits)

    def _redrawn_rest(
        self, solution: Solution, redraw: Redraw, drawn: DrawnQ
    ) -> Floats:
        if self.splits_first_stage:
            raise ValueError(
                "A bootstrap is not valid with first_stage='threshold', since a redrawn q "
                "would change the first stage's regimes. Use the default method."
            )
        sample, stage, errors = self.sample, self.stage, self._errors
        curves = self._spline.curves if self._spline else 0 * errors
        linear = stage.targets - errors - curves
        slopes = invert(stage.gram)[0] @ (stage.columns.T @ sample.weigh(linear))
        slopes = stage.design.transform[:-1, :-1] @ slopes
        changes = iter(drawn.controls - self.rank.controls)
        fits = linear + stage.centres + curves[drawn.rows]
        for term, slope in zip(stage.design.terms, slopes, strict=True):
            if term.column == AUXILIARY:
                fits += np.outer(next(changes), slope)
            elif term.column == self.system.position:
                fits += np.outer(drawn.q - sample.q, slope)
        noise = redraw(sample.weigh(np.column_stack([errors, solution.residuals])))
        noise = noise / sample.roots[:, None]
        noise[:, :-1] += fits
        return noise
