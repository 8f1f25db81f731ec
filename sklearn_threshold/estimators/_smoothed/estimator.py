"""The smoothed estimator."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import check_between, check_choice, check_generator, check_integer
from ..._core.capabilities import HasSharpSplit
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.results import Solution
from ..._core.search.candidates import MAX_THRESHOLDS
from ..._core.squares.jump import LeastSquaresProblem
from ..._core.squares.smoothed import SmoothedProblem, automatic_bandwidth
from ..._findings import warn
from ..._stored import stored
from ..._types import Columns, Floats, Seed
from .._shared.continuity import kink_and_jump
from .._shared.docs import with_shared_docs
from .._shared.fitted import FittedModel, Rows, Statistic
from .._shared.protocol import Specification
from .._shared.regressor import BaseThresholdRegressor
from .._shared.setup import Fit, KinkAndJump, Setup
from .absolute import AbsoluteProblem
from .checks import (
    step_at_mass,
    warn_of_bandwidth,
    warn_of_long_tail,
    warn_of_search,
    why_unsmoothed,
)
from .index import (
    MAX_INDEX_COLUMNS,
    AbsoluteIndexProblem,
    Index,
    IndexProblem,
    index_values,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _IndexModel(FittedModel):
    """Its thresholds cut the threshold variable plus these columns times their weights."""

    index_columns: list[int]
    index_weights: Floats

    def read_table(self, table: Table, regressors: bool = True) -> Rows:
        rows = self._read_with(table, regressors, self.index_columns)
        columns = rows.block.columns(self.index_columns)
        return rows._replace(q=index_values(rows.q, columns, self.index_weights))


@dataclass(frozen=True, eq=False)
class _Unsmoothed(LeastSquaresProblem):
    """Least squares, which stands in for the `reason` that there is nothing to smooth."""

    reason: str = ""

    title = f"{LeastSquaresProblem.title}, with nothing to smooth"
    offers = LeastSquaresProblem.offers | {HasSharpSplit}

    def sharp(self, solution: Solution) -> Problem:
        return self


@stored("SmoothedThresholdRegressor")
@with_shared_docs
class SmoothedThresholdRegressor(BaseThresholdRegressor):
    """Threshold regression with a smooth step in the criterion.

    The estimate has a normal limit and a valid bootstrap, and the threshold may cut a
    linear index of several columns. Only the criterion is smoothed: `predict`,
    `regime_sizes_` and `ssr_` use the sharp split.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    bandwidth : "auto", float or timedelta, default="auto"
        The width of the step, in the threshold variable's units; for dates, a timedelta or
        microseconds. "auto" is its standard deviation times ``log10(n) / sqrt(n)``.
    bandwidth_scale : float, default=1.0
        Multiplies the bandwidth.
    smoothing : {"plugin", "linear"}, default="plugin"
        Whether the step multiplies the regressors (the paper's equation 5) or each
        regime's squared residual (equation 3).
    loss : {"squared_error", "absolute_error"}, default="squared_error"
        Absolute loss resists outliers in y. It needs a fit for each candidate, so beyond
        150 of them it refines a grid around the best.
    index_variables : list or callable, default=None
        Up to 10 further columns. The thresholds then cut the threshold variable plus
        these columns times estimated weights.
    n_thresholds : int, default=1
        The number of thresholds, from 0 to 50.
    random_state : int, Generator or RandomState, default=0
        Seeds the starting points of an index with several further columns.
    %(missing)s

    Attributes
    ----------
    %(attributes)s
    bandwidth_ : float
        The bandwidth that was used; in microseconds for dates. It is 0 if there was nothing
        to smooth, and the fit is that of least squares.
    index_coef_ : ndarray of shape (n_columns,)
        The index: 1 at the threshold variable, and 0 outside the index.

    References
    ----------
    Seo, M. H. and Linton, O. (2007). A smoothed least squares estimator for threshold
    regression models. Journal of Econometrics 141, 704-735.

    Examples
    --------
    >>> from sklearn_threshold import SmoothedThresholdRegressor
    >>> from sklearn_threshold.datasets import load_growth
    >>> model = SmoothedThresholdRegressor(threshold_variable=4, regressors=[0, 1, 2, 3])
    >>> float(model.fit(*load_growth(return_X_y=True)).threshold_)
    1781.0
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
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        bandwidth: float | dt.timedelta | str = "auto",
        bandwidth_scale: float = 1.0,
        smoothing: str = "plugin",
        loss: str = "squared_error",
        index_variables: Columns | None = None,
        n_thresholds: int = 1,
        random_state: Seed = 0,
        missing: str = "raise",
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
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.smoothing = smoothing
        self.loss = loss
        self.index_variables = index_variables
        self.n_thresholds = n_thresholds
        self.random_state = random_state
        self.missing = missing

    def _check_parameters(self) -> tuple[int, bool]:
        is_auto = isinstance(self.bandwidth, str) and self.bandwidth == "auto"
        if not (is_auto or isinstance(self.bandwidth, dt.timedelta | np.timedelta64)):
            check_between("bandwidth", self.bandwidth, 0, also=", or 'auto'")
        check_between("bandwidth_scale", self.bandwidth_scale, 0)
        check_choice("smoothing", self.smoothing, ("plugin", "linear"))
        check_choice("loss", self.loss, ("squared_error", "absolute_error"))
        if (self.loss, self.smoothing) == ("absolute_error", "linear"):
            raise ValueError(
                "loss='absolute_error' needs smoothing='plugin'; got 'linear'."
            )
        check_generator(self.random_state)
        also = ", which sequential_test or ThresholdRegressor's BIC can choose"
        count = check_integer(
            "n_thresholds", self.n_thresholds, 0, MAX_THRESHOLDS, also=also
        )
        return count, False

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        roles = super()._roles(table, n_regimes)
        further = table.find_numbers("index_variables", self.index_variables)
        if len(further) > MAX_INDEX_COLUMNS:
            raise ValueError(
                f"index_variables may have from 0 to {MAX_INDEX_COLUMNS} columns, beyond "
                f"which the search is not reliable; got {len(further)}."
            )
        threshold_columns = [
            position for position in roles.threshold_columns if position not in further
        ]
        if not threshold_columns:
            raise ValueError(
                f"index_variables lists the further columns of the index, but holds the "
                f"threshold variable, {table.label(roles.threshold_columns[0])}. Leave it out."
            )
        if further and not (self.candidates is None and self.search_range is None):
            raise ValueError(
                "candidates and search_range do not apply with index_variables, since the "
                "index has no fixed units. Use trim."
            )
        return Roles(threshold_columns, roles.terms, {"index_variables": further})

    def _numeric_columns(self, roles: Roles) -> list[int]:
        further = roles.special["index_variables"]
        return roles.regressors + (further + roles.threshold_columns if further else [])

    def _problem(self, setup: Setup, position: int) -> Problem:
        arrays = setup.arrays(position)
        sample, further = arrays[0], setup.roles.special["index_variables"]
        if isinstance(self.bandwidth, str):
            bandwidth = automatic_bandwidth(sample)
        else:
            axis = setup.single_axis("bandwidth")
            bandwidth = axis.encode_length("bandwidth", self.bandwidth)
        options = (bandwidth * self.bandwidth_scale, self.smoothing == "linear")
        is_absolute = self.loss == "absolute_error"
        if not further:
            problem = (AbsoluteProblem if is_absolute else SmoothedProblem)(
                *arrays, *options
            )
            if not problem.rules.n_thresholds:
                return problem
            sharp = _Unsmoothed(*arrays)
            reason = why_unsmoothed(problem) or step_at_mass(sharp)
            if reason and is_absolute:
                raise ValueError(
                    f"{reason}, so loss='absolute_error' has nothing to smooth. "
                    "QuantileThresholdRegressor fits that loss with a sharp split."
                )
            return replace(sharp, reason=reason) if reason else problem
        names = [setup.data.table.name(each) for each in further]
        seed = int(check_generator(self.random_state).integers(2**63))
        index = Index.of(further, names, sample, setup.block.columns(further), seed)
        kind = AbsoluteIndexProblem if is_absolute else IndexProblem
        return kind(*arrays, *options, index=index).turned()

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        further = setup.roles.special["index_variables"]
        return map(setup.jump_problem, setup.roles.threshold_columns + further)

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        model = super()._specify(X, y, sample_weight)
        # No split on one column fits an index, and its misfit could look serial.
        return replace(
            model, tests_squares=not model.setup.roles.special["index_variables"]
        )

    def _test_caveat(self) -> str:
        if self.loss == "absolute_error":
            return "least squares, not the estimator's absolute loss"
        return ""

    def _kink_and_jump(self, fit: Fit) -> KinkAndJump | None:
        problem = fit.problem
        if not isinstance(problem, SmoothedProblem):
            return kink_and_jump(fit)
        if isinstance(problem, IndexProblem | AbsoluteProblem):
            return None
        return kink_and_jump(
            fit, bandwidth=problem.bandwidth, is_linear=problem.is_linear
        )

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        problem, solution = fit.problem, fit.solution
        self.bandwidth_ = (
            problem.bandwidth if isinstance(problem, SmoothedProblem) else 0.0
        )
        self._further = list(problem.index_columns if solution.extras else ())
        self.index_coef_ = np.zeros(len(self.coef_names_))
        self.index_coef_[self._position] = 1.0
        self.index_coef_[self._further] = list(solution.extras.values())
        if not len(solution.thresholds):
            return
        if isinstance(problem, _Unsmoothed):
            warn(
                "narrow_bandwidth",
                f"{problem.reason}. So nothing is smoothed, and the fit is that of "
                "ThresholdRegressor.",
            )
        elif isinstance(problem, SmoothedProblem):
            if self._further and (reason := why_unsmoothed(problem)):
                raise ValueError(
                    f"{reason}, so the index is not smoothed and its weights are not "
                    "identified. Raise bandwidth_scale, or make the column that decides the "
                    "split the threshold_variable, with no index_variables."
                )
            warn_of_bandwidth(problem)
            if isinstance(self.bandwidth, str):
                warn_of_long_tail(problem, self.bandwidth_scale)
            warn_of_search(problem, fit)

    def _statistics(self) -> list[Statistic]:
        statistics = super()._statistics()
        if self.n_thresholds_:
            width = self._axis.format_length(self.bandwidth_)
            statistics.append(Statistic("bandwidth", "Bandwidth", width))
        return statistics

    def _fitted(self) -> FittedModel:
        fields = vars(super()._fitted())
        weights = self.index_coef_[self._further]
        return _IndexModel(**fields, index_columns=self._further, index_weights=weights)
