"""The estimator with random intercepts and slopes."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.columns.factors import Factor, FittedEffect
from .._core.columns.roles import Roles
from .._core.columns.table import Table
from .._core.kinks.constrained import Form
from .._core.kinks.knots import kink_terms
from .._core.linalg.covariance import is_nested
from .._core.linalg.random_effects import Entities, RandomEffects
from .._core.problem import Problem
from .._core.squares.mixed import MixedJump, MixedKink, MixedProblem
from .._findings import warn
from .._stored import stored
from .._types import Columns, Floats
from ._shared.columns import ColumnRegressor
from ._shared.docs import with_shared_docs
from ._shared.fitted import FittedModel, ModelInfo, Rows, Statistic
from ._shared.setup import Fit, Setup
from ._shared.shaped import ShapedEstimator


@dataclass(frozen=True, eq=False)
class MixedSetup(Setup):
    """The rows' `entity` is none of the `factors`, which have fixed effects."""

    entity: Factor

    @property
    def slopes(self) -> list[int]:
        """The columns that have random slopes."""
        return self.roles.special["random_slopes"]

    def check(self) -> None:
        """Refuse a slope that no entity has."""
        codes, name = self.entity.codes, self.entity.name
        for position in self.slopes:
            levels = np.unique(self.block.column(position), return_inverse=True)[1]
            if is_nested(codes, levels):
                raise ValueError(
                    f"random_slopes has {self.data.table.label(position)}, which never "
                    f"varies within a level of {name!r}, so no entity has a slope in it. "
                    "List it under regressors alone."
                )

    def mixed_problem(self, position: int, shape: str) -> MixedProblem:
        """Return the jump or the kink in the column at `position`."""
        terms = self.roles.terms
        if shape != "jump":
            terms = kink_terms(terms, self.variable(position), shape)
        arrays = self.with_terms(terms).arrays(position)
        order, size = arrays[0].order, 1 + len(self.slopes)
        slopes = self.block.columns(self.slopes)[order]
        members = Entities(self.entity.codes[order], slopes, arrays[0].weights)
        names = list(map(self.data.table.name, self.slopes))
        if members.basis.shape[1] < size:
            raise ValueError(f"random_slopes {names} are collinear. Leave one out.")
        if names and members.is_saturated:
            raise ValueError(
                f"With random_slopes {names}, each entity's effects fit all its rows, and "
                "leave nothing to measure the noise by. Use fewer random slopes."
            )
        effects = RandomEffects(members, np.zeros((size, size)))
        problem: MixedProblem = (
            MixedJump(*arrays, effects=effects)
            if shape == "jump"
            else MixedKink(*arrays, shape=shape, effects=effects)
        )
        problem = problem.reweighted(np.empty(0))
        return problem.settled() if self.searches else problem


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedModel(FittedModel):
    """Each of the `levels` has a row of `own`: its intercept, and its slopes in `slopes`."""

    levels: FittedEffect
    own: Floats
    slopes: list[int]

    def read_table(self, table: Table, regressors: bool = True) -> Rows:
        if not regressors:
            return super().read_table(table, regressors)
        rows = self._read_with(table, regressors, self.slopes)
        found, is_known = self.levels.find(table)
        own = self.own[found] * is_known[:, None]
        slopes = np.einsum("ij,ij->i", own[:, 1:], rows.block.columns(self.slopes))
        return rows._replace(offset=own[:, 0] + slopes)


@stored("MixedThresholdRegressor")
@with_shared_docs
class MixedThresholdRegressor(ColumnRegressor, ShapedEstimator):
    """A jump or a kink with random intercepts and slopes, by maximum likelihood.

    All entities share the thresholds. They may have any number of rows, in any order, and
    columns that are constant within them keep their coefficients. Inference clusters by
    entity; ``cov_type="homoskedastic"`` trusts the model, as lme4 does. `predict` adds the
    effects of each entity that `fit` saw. Any other has none.

    Parameters
    ----------
    entity : str or int, default=None
        The column that names the subject, of any type. It is required.
    random_slopes : list, str or callable, default=None
        Columns, or a formula, in which each entity has a slope of its own beside its
        intercept. All these effects may be correlated. Their mean is zero, so list the
        columns among the regressors too.
    %(shape)s
    %(variables)s
    %(common)s
    common_intercept : bool, default=False
        Whether all regimes of a jump share one intercept.
    %(search)s
    %(number)s
    %(missing)s

    Attributes
    ----------
    %(fit)s
    deviance_ : float
        -2 times the log likelihood. `criterion_` has it at each candidate, with the
        effects' covariance held in proportion to the noise.
    sigma_ : float
        The noise's standard deviation, in a row of weight one.
    random_covariance_ : ndarray of shape (n_effects, n_effects)
        The covariance of an entity's intercept and then its `random_slopes`.
    entities_ : ndarray of shape (n_entities,)
        The entities, sorted.
    entity_effects_ : ndarray of shape (n_entities, n_effects)
        Their best linear unbiased predictions, in that order.
    %(bic)s

    References
    ----------
    Laird, N. M. and Ware, J. H. (1982). Random-effects models for longitudinal data.
    Biometrics 38, 963-974.

    Examples
    --------
    >>> from sklearn_threshold import MixedThresholdRegressor
    >>> from sklearn_threshold.datasets import make_panel
    >>> X, y = make_panel(200, as_frame=True, random_state=0)
    >>> model = MixedThresholdRegressor(entity="entity", threshold_variable="q", regressors="x")
    >>> float(model.fit(X, y).threshold_.round(1))
    2.0
    """

    fit_intercept = True
    flat = through = None

    def __init__(
        self,
        *,
        entity: str | int | None = None,
        random_slopes: Columns | None = None,
        shape: str = "jump",
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        common_intercept: bool = False,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        missing: str = "raise",
    ) -> None:
        self.entity = entity
        self.random_slopes = random_slopes
        self.shape = shape
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.common_intercept = common_intercept
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.missing = missing

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        if self.entity is None:
            raise ValueError(
                "entity must name the column of X that identifies the entities; got None."
            )
        return {"entity": [table.find_one("entity", self.entity)]}

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        roles = super()._roles(table, n_regimes)
        slopes = table.find_numbers("random_slopes", self.random_slopes)
        return replace(roles, special=roles.special | {"random_slopes": slopes})

    def _numeric_columns(self, roles: Roles) -> list[int]:
        return super()._numeric_columns(roles) + roles.special["random_slopes"]

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        plain = super()._read_setup(table, y, sample_weight)
        entity = Factor.read(plain.data.table, tuple(plain.roles.special["entity"]))
        setup = MixedSetup(**vars(plain), entity=entity)
        setup.check()
        return setup

    def _shaped(self, setup: Setup, position: int, shape: str) -> Problem:
        assert isinstance(setup, MixedSetup)
        return setup.mixed_problem(position, shape)

    def _formed_problem(self, setup: Setup, position: int, form: Form) -> Problem:
        return self._shaped(setup, position, form.shape)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, problem, solution = fit
        assert isinstance(setup, MixedSetup) and isinstance(problem, MixedProblem)
        n_rows, random = problem.n_rows, problem.random
        if random.members.is_saturated:
            warn(
                "single_rows",
                f"Each level of entity={setup.entity.name!r} has one row, so its effect cannot "
                "be told from the noise, and its variance is held at zero. Name the subjects' "
                "column, or use ThresholdRegressor or KinkThresholdRegressor.",
            )
        every = np.append(self.criterion_, solution.criterion).clip(1e-300)
        every = n_rows * (1 + np.log(2 * np.pi * every / n_rows))
        every -= np.log(problem.sample.weights).sum()
        self.criterion_, self.deviance_ = every[:-1], float(every[-1])
        self.sigma_ = math.sqrt(solution.criterion / n_rows) / random.scale
        self.random_covariance_ = self.sigma_**2 * random.covariance
        self.entities_ = setup.entity.labels[0]
        self.entity_effects_ = np.column_stack(problem.effect_levels(solution))
        self._levels = setup.entity.fitted(self.entity_effects_[:, 0], None)
        self._slopes = setup.slopes

    def _statistics(self) -> list[Statistic]:
        names = ["intercept", *self.coef_names_[self._slopes]]
        sizes = np.sqrt(self.random_covariance_.diagonal())
        figures = {f"Random {names[0]}, s.d.": sizes[0]}
        for name, size in zip(names[1:], sizes[1:], strict=True):
            figures[f"Random slope of {name}, s.d."] = size
        for a, b in itertools.combinations(np.flatnonzero(sizes), 2):
            correlation = self.random_covariance_[a, b] / (sizes[a] * sizes[b])
            figures[f"Correlation of {names[a]} and {names[b]}"] = correlation
        figures["Residual s.d."] = self.sigma_
        return [
            Statistic("deviance", "Deviance", self.deviance_),
            *(Statistic("random", *each) for each in figures.items()),
        ]

    def _model_info(self) -> ModelInfo:
        return replace(super()._model_info(), n_entities=len(self.entities_))

    def _fitted(self) -> FittedModel:
        return MixedModel(
            **vars(super()._fitted()),
            levels=self._levels,
            own=self.entity_effects_,
            slopes=self._slopes,
        )
