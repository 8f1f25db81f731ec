"""The structural threshold estimator."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from ..._checks import check_choice, check_flag, check_integer
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._stored import stored
from ..._types import Columns
from .._shared.docs import with_shared_docs
from .._shared.fitted import ModelInfo
from .._shared.setup import Fit, Setup
from .base import (
    BaseInstrumentedRegressor,
    check_order,
    reading,
    warn_of_linear_first_stage,
)
from .control import ControlProblem, by_row
from .first_stage import FirstStage
from .flexible import FlexibleProblem
from .iv_problem import IVProblem
from .mills import MillsProblem
from .ranked import RankProblem
from .ranked_iv import InstrumentedRankProblem
from .system import System


@stored("StructuralThresholdRegressor")
@with_shared_docs
class StructuralThresholdRegressor(BaseInstrumentedRegressor):
    """Threshold regression with an endogenous threshold variable.

    The threshold variable gets a first stage, and the regression a term that corrects
    for its error. `predict` and `ssr_` are structural and leave that term out, so the
    score is below that of least squares by design.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    n_thresholds : int or "bic", default=1
        The number of thresholds, from 0 to 50, or "bic" to choose it; "mills" takes 0 or 1.
        0 gives the linear model: 2SLS by default, and what `slopes` says under "mills".
        The threshold variable stays endogenous, and the first stage linear. "bic" keeps
        the correction at every count, so compare counts by `bic_path_`.
    max_thresholds : int, default=5
        The most that "bic" may choose.
    %(search)s
    endogenous : list or callable, default=None
        Further regressors that are correlated with the error, such as functions of the
        threshold variable. That variable itself is always endogenous.
    instruments : list or callable, default=None
        The excluded instruments: one for the threshold variable, and one for each other
        endogenous column, or more. They are required; `predict` does not read them.
    correction : {"auto", "control_function", "mills", "series"}, default="auto"
        "auto" adds a polynomial of degree 5 in the threshold variable's rank given the
        instruments, so that variable's scale does not matter, and instruments any other
        endogenous regressors. The rest take its first stage as linear on its own scale.
        "control_function" adds the first-stage residuals, and "series" also a polynomial
        in the threshold variable's. "mills" adds the paper's inverse Mills ratio, and can
        converge to the wrong threshold when the endogeneity is strong beside the jump.
    degree : int, default=3
        The degree of "series", from 3 to 10.
    first_stage : {"linear", "threshold"}, default="linear"
        Whether the first stage of the columns in `endogenous` has a threshold of its own,
        in the same variable. That variable's first stage stays linear. Not with "mills".
    common_kappa : bool, default=True
        Whether the correction has one coefficient for all regimes. Under "auto" only
        its linear term can switch.
    slopes : {"auto", "gmm", "2sls"}, default="auto"
        How "mills" treats endogenous regressors; "auto" is "gmm". The other corrections
        take "auto" only.
    %(missing)s

    Attributes
    ----------
    %(attributes)s
    %(bic)s
    first_stage_coef_ : ndarray of shape (n_endogenous, n_columns)
        The linear first stage's slopes, for the threshold variable and then the other columns.
        With a threshold, a first axis holds its two regimes.
    first_stage_intercept_ : ndarray of shape (n_endogenous,)
        Its intercepts, likewise.
    first_stage_thresholds_ : ndarray of shape (0,) or (1,)
        Its threshold, if it has one.
    kappa_ : float or ndarray of shape (n_regimes,)
        The coefficient of the Mills ratio, or of the threshold variable's standardised
        first-stage error: under "auto", the normal score of its conditional rank. It is zero
        if that variable is exogenous. Of a polynomial, it is the linear term's.

    References
    ----------
    Kourtellos, A., Stengos, T. and Tan, C. M. (2016). Structural threshold regression.
    Econometric Theory 32, 827-860.

    Examples
    --------
    >>> from sklearn_threshold import StructuralThresholdRegressor
    >>> from sklearn_threshold.datasets import make_endogenous
    >>> X, y = make_endogenous(2000, as_frame=True, random_state=0)
    >>> model = StructuralThresholdRegressor(
    ...     threshold_variable="q", regressors=["x"], instruments=["z"]
    ... )
    >>> model.fit(X, y).intercept_.round()
    array([2., 1.])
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
        correction: str = "auto",
        degree: int = 3,
        first_stage: str = "linear",
        common_kappa: bool = True,
        slopes: str = "auto",
        missing: str = "raise",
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
        self.correction = correction
        self.degree = degree
        self.first_stage = first_stage
        self.common_kappa = common_kappa
        self.slopes = slopes
        self.missing = missing

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags

    def _check_parameters(self) -> tuple[int, bool]:
        corrections = ("auto", "control_function", "mills", "series")
        check_choice("correction", self.correction, corrections)
        check_integer("degree", self.degree, 3, 10)
        check_choice("first_stage", self.first_stage, ("linear", "threshold"))
        check_choice("slopes", self.slopes, ("auto", "gmm", "2sls"))
        check_flag("common_kappa", self.common_kappa)
        if self.correction != "mills" and self.slopes != "auto":
            raise ValueError(
                f"slopes={self.slopes!r} needs correction='mills'. The other corrections "
                "take slopes='auto' only."
            )
        if self.correction == "series" and not self.common_kappa:
            raise ValueError(
                "common_kappa=False cannot be used with correction='series': a polynomial "
                "for each regime would blur the intercepts. Use common_kappa=True."
            )
        if self.correction == "mills" and self.first_stage == "threshold":
            raise ValueError(
                "first_stage='threshold' cannot be used with correction='mills', whose "
                "ratio corrects for one split only. Use correction='auto'."
            )
        count, by_bic = super()._check_parameters()
        if self.correction == "mills" and (count > 1 or by_bic):
            raise ValueError(
                f"n_thresholds={self.n_thresholds!r} cannot be used with "
                "correction='mills', whose ratio corrects for one split only. Use "
                "correction='auto'."
            )
        return count, by_bic

    @property
    def _takes_several(self) -> bool:  # type: ignore[override]
        return self.correction != "mills"

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        roles = super()._roles(table, n_regimes)
        for position in roles.threshold_columns:
            for instrument in reading(table, roles.special["instruments"], [position]):
                term = f", as in {table.label(instrument)}"
                how = "" if instrument == position else term
                raise ValueError(
                    f"The threshold variable, {table.label(position)}, cannot be its own "
                    f"instrument{how}. If it is exogenous, use IVThresholdRegressor."
                )
            endogenous = _endogenous(table, roles, position)
            if self._splits_first_stage and len(endogenous) == 1:
                raise ValueError(
                    "first_stage='threshold' splits the first stage of further endogenous "
                    f"regressors, but endogenous={self.endogenous!r} lists none. List them, "
                    "or use first_stage='linear'."
                )
            check_order(table, endogenous, roles.special["instruments"])
        return roles

    def _numeric_columns(self, roles: Roles) -> list[int]:
        return super()._numeric_columns(roles) + roles.threshold_columns

    def _problem(self, setup: Setup, position: int, with_mills: bool = True) -> Problem:
        endogenous = _endogenous(setup.data.table, setup.roles, position)
        system = System.of(setup, position, endogenous)
        rules, variable = setup.rules, setup.variable(position)
        arguments = system, rules, variable, bool(self.common_kappa)
        if with_mills and self.correction == "mills":
            is_efficient = self.slopes != "2sls"
            if self.n_thresholds:
                return MillsProblem.of(*arguments, is_efficient)
            if system.instrumented:  # no threshold, so no ratio
                sample = system.sort()
                return IVProblem.of(system, sample, None, rules, variable, is_efficient)
        if self.correction == "auto" and setup.rules.n_thresholds:
            kind = InstrumentedRankProblem if system.endogenous[1:] else RankProblem
            return kind.build(*arguments, self._splits_first_stage)
        degree = int(self.degree) if self.correction == "series" else 1
        if degree > 1 or self._splits_first_stage:
            return FlexibleProblem.build(*arguments, degree, self._splits_first_stage)
        return ControlProblem.of(*arguments)

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        # Without a threshold there is no Mills ratio, and the controls fit the same model.
        return (
            self._problem(setup, p, with_mills=False)
            for p in setup.roles.threshold_columns
        )

    def _store(self, fit: Fit) -> None:
        problem, solution = fit.problem, fit.solution
        if isinstance(problem, RankProblem):
            problem.refuse_dependence()
        super()._store(fit)
        if isinstance(problem, IVProblem):  # it has no kappa of its own
            problem = self._problem(fit.setup, self._position, with_mills=False)
            solution = problem.solve(solution.thresholds)
        assert isinstance(problem, ControlProblem | MillsProblem)
        self._store_first_stage(problem.first, fit)
        split = problem.split if isinstance(problem, FlexibleProblem) else None
        if isinstance(problem, InstrumentedRankProblem) and problem.splits_first_stage:
            split = problem.stage
        self._store_split(split)
        kappa = by_row(solution, problem.kappa)[solution.edges[:-1]]
        self.kappa_ = float(kappa[0]) if self.common_kappa else kappa

    def _model_info(self) -> ModelInfo:
        return replace(super()._model_info(), has_endogenous_threshold=True)

    def _store_split(self, split: FirstStage | None) -> None:
        """Put a first stage with a threshold in the place of the linear one."""
        thresholds = np.empty(0) if split is None else split.thresholds
        self.first_stage_thresholds_ = self._axis.decode(thresholds)
        if split is None:
            return
        if not len(thresholds):
            warn_of_linear_first_stage()
            return
        coef, intercept = split.coefficients(len(self.coef_names_))
        self.first_stage_coef_ = np.insert(coef, 0, self.first_stage_coef_[0], axis=1)
        self.first_stage_intercept_ = np.insert(
            intercept, 0, self.first_stage_intercept_[0], axis=1
        )


def _endogenous(table: Table, roles: Roles, position: int) -> list[int]:
    """Return the threshold variable, the endogenous regressors, and the terms that read it."""
    terms = reading(table, roles.regressors, [position])
    return list(dict.fromkeys([position, *roles.special["endogenous"], *terms]))
