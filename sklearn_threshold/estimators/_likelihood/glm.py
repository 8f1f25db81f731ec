"""Counts, rates, shares and positive amounts with a threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from ..._checks import check_choice, is_number
from ..._core.columns.data import Data, read_data
from ..._core.columns.factors import Factor, FittedEffect
from ..._core.columns.layout import INTERCEPT
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.likelihood.absorbed import AbsorbedPoisson
from ..._core.likelihood.family import Family
from ..._core.likelihood.glm import Binomial, Tweedie
from ..._core.likelihood.negative_binomial import FreeNegativeBinomial, NegativeBinomial
from ..._core.likelihood.problem import LikelihoodProblem, as_likelihood
from ..._stored import stored
from ..._types import Columns, Floats, Ints
from .._shared.columns import ColumnRegressor, scorable
from .._shared.docs import with_shared_docs
from .._shared.effects import read_factors
from .._shared.fitted import LOG, LOGIT, FittedModel, ModelInfo, Rows, Statistic
from .._shared.setup import Fit, Setup
from .base import BaseLikelihoodEstimator
from .outcomes import SUCCESSES, as_family, refuse_rows

_RATIOS = {
    "poisson": "rate ratio",
    "negative_binomial": "rate ratio",
    "gamma": "mean ratio",
    "tweedie": "mean ratio",
    "binomial": "odds ratio",
}
_MOST_THETA = 1e8
# The smaller effects are columns, whose cross-products each level of the largest keeps.
_MOST_MINOR_LEVELS, _MOST_CELLS = 200, 200_000_000
_NO_EVENTS = -40.0  # stands for the effect of such a level, whose rate is zero


def _with_idle_levels(
    effect: FittedEffect, every: Factor, kept: Factor, rows: Ints
) -> FittedEffect:
    """Return an effect of the `kept` levels, which `rows` have, as one of `every` level."""
    values = np.full(len(every.keys), effect.values.min() + _NO_EVENTS)
    values[every.codes[rows]] = effect.values[kept.codes]
    return replace(effect, labels=every.labels, keys=every.keys, values=values)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ExposureModel(FittedModel):
    """The column of `exposure`, if there is one, holds a binomial's trials or a rate's base."""

    exposure: list[int]

    def read_table(self, table: Table, regressors: bool = True) -> Rows:
        exposure = self.exposure if regressors else []
        rows = self._read_with(table, regressors, exposure)
        sizes = rows.block.columns(exposure).prod(axis=1)
        refuse_rows(
            sizes <= 0, sizes, "exposure", "it must be positive. Use 1 for a rate."
        )
        is_rate = exposure and self.link == LOG
        return rows._replace(offset=rows.offset + np.log(sizes)) if is_rate else rows

    def trials(self, rows: Rows) -> Floats | float:
        return (
            1.0 if self.link == LOG else rows.block.columns(self.exposure).prod(axis=1)
        )


@stored("GLMThresholdRegressor")
@with_shared_docs
class GLMThresholdRegressor(ColumnRegressor, BaseLikelihoodEstimator):
    """A generalised linear model that jumps or bends where a variable crosses a value.

    The link is the logarithm, or for "binomial" the log odds. The search finds the least
    deviance over every candidate, with no starting value. `predict` gives the mean of y at
    each row's exposure.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    %(shape)s
    %(flat)s
    %(through)s
    %(number)s
    %(missing)s
    family : {"poisson", "negative_binomial", "gamma", "tweedie", "binomial"}, default="poisson"
        Counts; overdispersed counts; positive amounts; amounts that may be zero; or successes.
    power : float, default=1.5
        For "tweedie": the variance is this power of the mean, from 1 to 2.
    exposure : str or int, default=None
        The column of time at risk, to which the mean is proportional; for "binomial", of
        the trials, of which y counts the successes. Without it,
        a binomial y is the share of successes in one trial.
    theta : float, default=None
        For "negative_binomial": the variance is mean + mean**2 / theta. None estimates it
        at each threshold, by maximum likelihood.
    absorb : str, int, tuple or list, default=None
        For "poisson": columns whose levels each get a fixed effect; a tuple of columns stands
        for their crossing. The largest effect may have any number of levels, and the others
        200 together. A level with no events is left out of the fit, and predicted as zero.
        `predict` gives an unseen level the mean effect.
    %(lagged_response)s

    Attributes
    ----------
    deviance_ : float
        The weighted deviance. For "negative_binomial" it is -2 log likelihood, since
        deviances at different thetas do not compare.
    theta_ : float or None
        That family's theta. An estimate of 1e8, its cap, says that the counts are Poisson's.
    %(fit)s
    %(bic)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import GLMThresholdRegressor
    >>> years = np.arange(1900.0, 2000)[:, None]
    >>> counts = np.random.default_rng(0).poisson(np.where(years[:, 0] > 1940, 2, 20))
    >>> float(GLMThresholdRegressor(regressors=[]).fit(years, counts).threshold_)
    1940.0
    """

    theta_: float | None
    _n_idle = 0  # rows in levels with no events

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        fit_intercept: bool = True,
        common_intercept: bool = False,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        shape: str = "jump",
        flat: Sequence[int] | None = None,
        through: tuple[Any, float] | None = None,
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        missing: str = "raise",
        family: str = "poisson",
        power: float = 1.5,
        exposure: str | int | None = None,
        theta: float | None = None,
        absorb: Any = None,
        lagged_response: str = "raise",
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.fit_intercept = fit_intercept
        self.common_intercept = common_intercept
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.shape = shape
        self.flat = flat
        self.through = through
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.missing = missing
        self.family = family
        self.power = power
        self.exposure = exposure
        self.theta = theta
        self.absorb = absorb
        self.lagged_response = lagged_response

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    @property
    def _model_name(self) -> str:
        return f"{self.family.capitalize().replace('_', ' ')} regression"

    def _check_parameters(self) -> tuple[int, bool]:
        check_choice("family", self.family, tuple(_RATIOS))
        if self.theta is not None and self.family != "negative_binomial":
            raise ValueError(
                f"theta={self.theta!r} needs family='negative_binomial', but family is "
                f"{self.family!r}. Change that, or leave theta at None."
            )
        if self.theta is not None and not (
            is_number(self.theta) and 0 < self.theta <= _MOST_THETA
        ):
            raise ValueError(
                "theta must be a positive number up to 1e8, or None to estimate it; got "
                f"{self.theta!r}."
            )
        if self.family == "tweedie" and not (
            is_number(self.power) and 1 <= self.power <= 2
        ):
            raise ValueError(f"power must be a number from 1 to 2; got {self.power!r}.")
        return super()._check_parameters()

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        given = self.exposure is not None
        return {
            "exposure": [table.find_one("exposure", self.exposure)] if given else []
        }

    def _numeric_columns(self, roles: Roles) -> list[int]:
        return super()._numeric_columns(roles) + roles.special["exposure"]

    def _read_response(self, table: Table, y: Any, sample_weight: Any) -> Data:
        is_table = isinstance(y, list | tuple) or hasattr(y, "shape")
        if self.family == "binomial" and is_table and np.shape(y)[1:] == (2,):
            raise ValueError(f"y has two columns, but {SUCCESSES} Sum the two for it.")
        return read_data(table, y, sample_weight)

    def _with_effects(self, setup: Setup, columns: list[tuple[int, ...]]) -> Setup:
        """Leave out the levels with no events, which say nothing of the coefficients."""
        if self.family != "poisson":
            return super()._with_effects(setup, columns)
        every, events = read_factors(setup.data, columns), setup.data.y != 0
        is_live = [np.bincount(each.codes, events)[each.codes] > 0 for each in every]
        rows = np.flatnonzero(np.all(is_live, axis=0) | ~events.any())
        setup, largest = setup.take(rows), max(len(each.keys) for each in every)
        most = min(_MOST_MINOR_LEVELS, int((_MOST_CELLS / largest) ** 0.5))
        data = replace(setup.data.among_columns(), details=(every, rows))
        factors = tuple(read_factors(data, columns, most))
        means = np.zeros(len(factors[0].keys))
        rules = replace(setup.rules, clock=setup.rules.clock and setup.clock)
        return replace(
            setup, data=data, rules=rules, factors=factors, removed_means=means
        )

    def _family(self, setup: Setup, order: Ints, weights: Floats) -> Family:
        exposure = setup.block.columns(setup.roles.special["exposure"]).prod(axis=1)
        family = as_family(
            self, setup.data.y[order], exposure[order], weights, self.theta
        )
        if not family.y.any() or (
            isinstance(family, Binomial) and (family.y == 1).all()
        ):
            raise ValueError(
                f"y has {'only' if family.y.any() else 'no'} events in its {len(order)} "
                "sample(s), so there is nothing to estimate."
            )
        if not isinstance(family, Tweedie):
            return family
        if setup.factors:
            has_intercept = any(t.column == INTERCEPT for t in setup.roles.terms)
            codes = [each.codes[order] for each in setup.factors]
            return AbsorbedPoisson.of(family, codes, has_intercept)
        if self.family == "negative_binomial" and self.theta is None:
            return FreeNegativeBinomial.of(family.y, weights, family.offset)
        return family

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        self._exposure = fit.setup.roles.special["exposure"]
        self._is_logit = self.family == "binomial"
        setup, problem, solution = fit
        assert isinstance(problem, LikelihoodProblem)
        self.theta_, self._n_idle = None, 0
        if isinstance(problem.family, NegativeBinomial | FreeNegativeBinomial):
            theta = problem.family.theta_at(as_likelihood(solution).linear)
            self.theta_ = min(float(theta), _MOST_THETA)
        if setup.factors:
            every, rows = setup.data.details
            self._n_idle = len(every[0].codes) - len(rows)
            effects = zip(self._effects, every, setup.factors, strict=True)
            self._effects = [_with_idle_levels(*each, rows) for each in effects]

    def _statistics(self) -> list[Statistic]:
        if self.theta_ is None:
            idle = Statistic(
                "n_idle", "Rows dropped in levels with no events", self._n_idle
            )
            return [idle] * bool(self._n_idle) + super()._statistics()
        theta = "infinite (Poisson)" if self.theta_ == _MOST_THETA else self.theta_
        return [
            Statistic("deviance", "-2 log likelihood", self.deviance_),
            Statistic("theta", "Theta" + ", given" * (self.theta is not None), theta),
        ]

    def _model_info(self) -> ModelInfo:
        ratio = _RATIOS[self.family]
        exposure = next((str(self.coef_names_[p]) for p in self._exposure), None)
        return replace(super()._model_info(), ratio=ratio, exposure=exposure)

    def _fitted(self) -> FittedModel:
        model = replace(super()._fitted(), link=LOGIT if self._is_logit else LOG)
        return _ExposureModel(**vars(model), exposure=self._exposure)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return D-squared: the share of a constant rate's deviance that the model explains.

        %(takes_outcomes)s

        Returns
        -------
        float
            D-squared.
        """
        model = self._fitted()

        def rate_and_exposure(rows: Rows) -> Floats:
            exposure = rows.block.columns(self._exposure).prod(axis=1)
            offset = 0.0 if self._is_logit else np.log(exposure)
            return np.column_stack([model.linear_predictor(rows) - offset, exposure])

        linear, exposure = model.map_rows(X, rate_and_exposure, (2,)).T
        data, kept = scorable(
            self, X, linear, lambda some: read_data(some, y, sample_weight)
        )
        weights = np.ones(len(data.y)) if data.weights is None else data.weights
        family = as_family(self, data.y, exposure[kept], weights, self.theta_)
        constant = np.full(len(data.y), np.clip(family.level, -200, 200))
        with np.errstate(all="ignore"):
            flat = family.terms(constant)[0].sum()
        deviance = family.terms(linear[kept])[0].sum()
        return float(1 - deviance / flat) if flat > 1e-12 else 0.0
