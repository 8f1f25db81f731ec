"""The IV threshold estimator."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import check_choice
from ..._core.columns.response import FEW_ROWS, is_monotone, peek
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.regime_names import regime_names
from ..._core.results import Solution
from ..._findings import warn
from ..._stored import stored
from ..._types import Columns
from .._shared.continuity import kink_and_jump
from .._shared.docs import with_shared_docs
from .._shared.setup import Fit, KinkAndJump, Setup
from .base import (
    BaseInstrumentedRegressor,
    check_order,
    reading,
    warn_of_linear_first_stage,
)
from .iv_problem import IVProblem
from .system import System


@stored("IVThresholdRegressor")
@with_shared_docs
class IVThresholdRegressor(BaseInstrumentedRegressor):
    """Threshold regression with endogenous regressors.

    The thresholds come from least squares on the first stage's fits, and the slopes from
    IV in each regime. The threshold variable must be exogenous. With nothing endogenous
    this is `ThresholdRegressor`.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    n_thresholds : int or "bic", default=1
        The number of thresholds, from 0 to 50, or "bic" to choose it. 0 gives the linear
        model, by 2SLS or GMM as `slopes` says. It has no search, so `first_stage` and
        `first_stage_q` do not apply, and its `bic_` does not compare with a search's.
    max_thresholds : int, default=5
        The most that "bic" may choose.
    %(search)s
    endogenous : list or callable, default=None
        The regressors that are correlated with the error.
    instruments : list or callable, default=None
        The excluded instruments, at least as many. `predict` does not read them.
    slopes : {"gmm", "2sls"}, default="gmm"
        Two-stage least squares, or one efficient GMM step from it.
    first_stage : {"linear", "threshold"}, default="linear"
        Whether the first stage of the search has one threshold of its own.
    first_stage_q : "auto" or bool, default="auto"
        Whether the first stage of the search has a spline in the threshold variable.
        Without it, the threshold is inconsistent if that variable helps to
        predict an endogenous regressor. "auto" adds it if its F test rejects at 0.05.
    %(missing)s
    %(absorb)s
    %(lagged_response)s

    Attributes
    ----------
    %(attributes)s
    %(bic)s
    first_stage_coef_ : ndarray of shape (n_endogenous, n_columns)
        The slopes of the first stage without the spline. With a threshold, a first axis
        holds its two regimes.
    first_stage_intercept_ : ndarray of shape (n_endogenous,)
        Its intercepts, likewise.
    first_stage_thresholds_ : ndarray of shape (0,) or (1,)
        Its threshold, if it has one.
    first_stage_q_ : bool
        Whether the search used the spline.

    References
    ----------
    Caner, M. and Hansen, B. E. (2004). Instrumental variable estimation of a threshold
    model. Econometric Theory 20, 813-843.

    Examples
    --------
    >>> from sklearn_threshold import IVThresholdRegressor
    >>> from sklearn_threshold.datasets import make_endogenous
    >>> X, y = make_endogenous(2000, endogenous="regressor", as_frame=True, random_state=0)
    >>> model = IVThresholdRegressor(
    ...     threshold_variable="q", regressors=["x"], endogenous=["x"], instruments=["z2"]
    ... )
    >>> round(model.fit(X, y).threshold_)
    2
    """

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        fit_intercept: bool = True,
        common_intercept: bool = False,
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        endogenous: Columns | None = None,
        instruments: Columns | None = None,
        slopes: str = "gmm",
        first_stage: str = "linear",
        first_stage_q: bool | str = "auto",
        missing: str = "raise",
        absorb: Any = None,
        lagged_response: str = "raise",
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.fit_intercept = fit_intercept
        self.common_intercept = common_intercept
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.endogenous = endogenous
        self.instruments = instruments
        self.slopes = slopes
        self.first_stage = first_stage
        self.first_stage_q = first_stage_q
        self.missing = missing
        self.absorb = absorb
        self.lagged_response = lagged_response

    def _check_parameters(self) -> tuple[int, bool]:
        check_choice("slopes", self.slopes, ("gmm", "2sls"))
        check_choice("first_stage", self.first_stage, ("linear", "threshold"))
        with_q = self.first_stage_q
        is_auto = isinstance(with_q, str) and with_q == "auto"
        if not (is_auto or isinstance(with_q, bool | np.bool_)):
            raise ValueError(
                f"first_stage_q must be 'auto', True or False; got {with_q!r}."
            )
        return super()._check_parameters()

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        roles = super()._roles(table, n_regimes)
        endogenous = roles.special["endogenous"]
        tainted = (
            _endogenous_variables(table, roles) if self.n_thresholds else endogenous
        )
        threshold_columns = [p for p in roles.threshold_columns if p not in tainted]
        if not self.n_thresholds:  # any column can order the rows
            threshold_columns = threshold_columns or roles.threshold_columns
        elif not threshold_columns or (
            self.threshold_variable is not None
            and threshold_columns != roles.threshold_columns
        ):
            how = "is listed under endogenous"
            if tainted[0] not in roles.special["listed"]:
                how = "is a function of an endogenous column"
            raise ValueError(
                f"The threshold variable, {table.label(tainted[0])}, {how}. This estimator "
                "needs an exogenous one; use StructuralThresholdRegressor."
            )
        if self._splits_first_stage and "absorb" in roles.special:
            raise ValueError(
                "first_stage='threshold' cannot be used with absorb: it lets every "
                "coefficient of the first stage switch, and absorbed effects do not. Use "
                "first_stage='linear', or list dummies under common."
            )
        check_order(table, endogenous, roles.special["instruments"])
        if roles.special["instruments"] and not endogenous:
            warn(
                "unused_instruments",
                "instruments are given but nothing is listed under endogenous, so they are "
                "not used and the fit is least squares.",
            )
        return replace(roles, threshold_columns=threshold_columns)

    def _n_regime_instruments(self, roles: Roles) -> int:
        endogenous = roles.special["endogenous"]
        own = sum(not t.common and t.column not in endogenous for t in roles.terms)
        return own + len(roles.special["instruments"]) * bool(endogenous)

    def _problem(self, setup: Setup, position: int) -> Problem:
        endogenous = setup.roles.special["endogenous"]
        if not endogenous:
            return setup.jump_problem(position)
        system = System.of(setup, position, endogenous)
        sample = system.sort()
        return IVProblem.of(
            system,
            sample,
            setup.absorber(sample),
            setup.rules,
            setup.variable(position),
            self.slopes == "gmm",
            self._splits_first_stage,
            self.first_stage_q if self.n_thresholds else False,
        )

    def _kink_and_jump(self, fit: Fit) -> KinkAndJump | None:
        return None if isinstance(fit.problem, IVProblem) else kink_and_jump(fit)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        thresholds = np.empty(0)
        self.first_stage_coef_ = np.empty((0, len(self.coef_names_)))
        self.first_stage_intercept_ = np.empty(0)
        self.first_stage_q_ = False
        if isinstance(fit.problem, IVProblem):
            if self.n_thresholds_ > 1:
                _check_order_by_regime(fit.problem, fit.solution)
            self.first_stage_q_ = fit.problem.spline is not None
            thresholds = fit.problem.first.thresholds
            self._store_first_stage(fit.problem.first, fit)
            if self._splits_first_stage and self.n_thresholds_ and not len(thresholds):
                warn_of_linear_first_stage()
        self.first_stage_thresholds_ = self._axis.decode(thresholds)


def _check_order_by_regime(problem: IVProblem, solution: Solution) -> None:
    """Refuse a regime in which fewer instruments vary than it has endogenous slopes."""
    system = problem.system
    for regime, rows in enumerate(solution.regimes):
        needed = sum(not (t.common or regime in t.omitted) for t in system.instrumented)
        idle = problem.first.idle_instruments(rows)
        if (left := len(system.instruments) - len(idle)) < needed:
            raise ValueError(
                f"The regime {regime_names(problem, solution)[regime]} has {needed} endogenous "
                f"slope(s), but {left} usable instrument(s): in its "
                f"{rows.stop - rows.start} rows, {idle} are constant, or collinear with "
                "other exogenous columns. Ask for fewer thresholds, raise trim, add "
                "instruments, or list the endogenous regressors under common."
            )


def _endogenous_variables(table: Table, roles: Roles) -> list[int]:
    """Return the threshold variables that read an endogenous column, or split as one does."""
    named = reading(table, roles.threshold_columns, roles.special["listed"])
    columns = [peek(table, position) for position in roles.special["endogenous"]]
    return [
        position
        for position in roles.threshold_columns
        if position in named
        or any(
            len(x) >= FEW_ROWS and is_monotone(x, peek(table, position))
            for x in columns
        )
    ]
