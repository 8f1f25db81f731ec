"""What the estimators share whose outcome has a family of its own."""

from abc import abstractmethod
from copy import copy
from typing import Any

import numpy as np

from ..._core.columns.layout import INTERCEPT
from ..._core.kinks.constrained import Form
from ..._core.kinks.knots import kink_terms
from ..._core.likelihood.constrained_kink import ConstrainedLikelihoodKink
from ..._core.likelihood.family import Family
from ..._core.likelihood.jump import LikelihoodJump
from ..._core.likelihood.kink import LikelihoodKink
from ..._core.likelihood.problem import LikelihoodProblem, as_likelihood
from ..._core.linalg.design import Design
from ..._core.problem import Problem
from ..._core.search.sample import Sample
from ..._findings import warn
from ..._types import Floats, Ints
from .._shared.fitted import Statistic
from .._shared.setup import Fit, Setup
from .._shared.shaped import ShapedEstimator


class BaseLikelihoodEstimator(ShapedEstimator):
    """A jump or a kink in a linear predictor. A subclass gives the family."""

    @property
    @abstractmethod
    def _model_name(self) -> str:
        """The regression's name in a table's title."""

    @abstractmethod
    def _family(self, setup: Setup, order: Ints, weights: Floats) -> Family:
        """Return the outcomes in `order`; the `weights` are in it, and have a mean of one."""

    def _level(self, setup: Setup) -> float:
        """Return what `_family` has taken from the outcomes, for the intercepts to hold."""
        return 0.0

    def _with_effects(self, setup: Setup, columns: list[tuple[int, ...]]) -> Setup:
        names = [setup.data.table.name(p) for each in columns for p in each]
        raise ValueError(
            f"{self._model_name} cannot absorb {names}: beyond least squares only "
            "family='poisson' can, since other models' effects bias the coefficients where "
            "levels have few rows. If each level has many, list it as a category, as in "
            f"common='~ C({names[0]})'. Otherwise use Poisson's rate ratios, which hold for "
            "overdispersed counts and for y of 0 and 1, or ThresholdRegressor."
        )

    def _shaped(self, setup: Setup, position: int, shape: str) -> Problem:
        other = copy(self).set_params(shape=shape, flat=None, through=None)
        return other._problem(setup, position)

    def _formed_problem(self, setup: Setup, position: int, form: Form) -> Problem:
        terms, variable = setup.roles.terms, setup.variable(position)
        sample = Sample.sort(setup.block.column(position), setup.data.weights)
        family = self._family(
            setup, sample.order, sample.weights / sample.weights.mean()
        )
        if self.shape != "jump":
            terms = tuple(
                t for t in terms if t.column != INTERCEPT or not family.absorbs_level
            )
            terms = (
                kink_terms(terms, variable, form.shape)
                if form.is_plain
                else form.terms(terms, variable)
            )
        if form.through is not None:
            family = family.shifted(form.level - self._level(setup))
        design = Design.build(terms, setup.block, np.zeros(len(sample)), sample)
        is_intercept = [term.column == INTERCEPT for term in terms]
        design.transform[np.flatnonzero(is_intercept), -1] -= self._level(setup)
        fields = sample, setup.rules, variable, design
        own: dict[str, Any] = {
            "family": family,
            "name": self._model_name,
            "effects": family.effects,
        }
        if self.shape == "jump":
            return LikelihoodJump(*fields, **own)
        if form.is_plain:
            return LikelihoodKink(*fields, **own, shape=form.shape)
        return ConstrainedLikelihoodKink(*fields, **own, form=form)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        problem, solution = fit.problem, as_likelihood(fit.solution)
        assert isinstance(problem, LikelihoodProblem)
        every = np.append(self.criterion_, solution.criterion)
        every = problem.family.with_given_weights(every, problem.sample.weights.mean())
        self.criterion_ = every[:-1]
        self._store_criterion(float(every[-1]))
        if solution.separated.any():
            names = np.array(solution.layout.names)[solution.separated].tolist()
            warn(
                "separation",
                f"The outcome is separated: {names} predict some rows perfectly, so their best "
                "values are infinite. They are large here, and have no standard errors. Raise "
                "trim, make regressors common, or merge rare categories.",
            )

    def _store_criterion(self, criterion: float) -> None:
        self.deviance_ = criterion

    def _statistics(self) -> list[Statistic]:
        return [Statistic("deviance", "Deviance", self.deviance_)]
