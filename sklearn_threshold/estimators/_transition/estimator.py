"""The smooth transition estimator."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._calibration import BULK_SPREAD
from ..._checks import check_between, check_choice, check_integer, is_number
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.regimes.membership import SmoothRegimes
from ..._core.regimes.transition import TRANSITIONS, Transition
from ..._core.search.thresholds import most_thresholds
from ..._findings import warn
from ..._stored import stored
from ..._types import Columns, Floats
from .._shared.docs import with_shared_docs
from .._shared.fitted import FittedModel, Statistic
from .._shared.protocol import Specification
from .._shared.regressor import BaseThresholdRegressor
from .._shared.setup import Fit, Setup
from .limits import limits_reached
from .problem import TransitionProblem
from .taylor import AbsorbedTaylorProblem, TaylorProblem


@stored("SmoothTransitionRegressor")
@with_shared_docs
class SmoothTransitionRegressor(BaseThresholdRegressor):
    """Regression that passes gradually from one regime to another.

    The fit is ``(1 - G)`` times regime 0's plus ``G`` times regime 1's, where G depends on
    ``u = (q - threshold_) / width_``. The search is global and needs no starting value.
    `coef_` holds the two extreme regimes. With `absorb` this is the panel model (PSTR), and
    in `SETAR` the autoregression (LSTAR or ESTAR).

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    transition : {"logistic", "exponential"}, default="logistic"
        G is ``1 / (1 + exp(-u))``, or ``1 - exp(-u^2 / 2)``. With the second, regime 0 lies
        around the threshold and regime 1 on both sides.
    width : float or timedelta, default=None
        A known width, in the units of the threshold variable. The logistic's gamma is 1 over
        it. None estimates it.
    width_range : tuple, default=(0.02, 4)
        The narrowest and widest that are tried, in standard deviations of the threshold
        variable; for the narrowest, that counts as at most five interquartile ranges. The logistic
        also tries a width of 0, which is a jump.
    test_order : int, default=3
        The highest power of the threshold variable in `threshold_test`, from 1 to 4.
    n_thresholds : {0, 1}, default=1
        0 fits the linear model.
    %(absorb)s
    %(missing)s
    %(lagged_response)s

    Attributes
    ----------
    %(attributes)s
    width_ : float
        The width, in the units of the threshold variable: days or periods for named dates.
        0 for a jump, and for a fit with no threshold.

    References
    ----------
    Terasvirta, T. (1994). Specification, estimation, and evaluation of smooth transition
    autoregressive models. Journal of the American Statistical Association 89, 208-218.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import SmoothTransitionRegressor
    >>> q = np.linspace(0, 10, 50)
    >>> model = SmoothTransitionRegressor(regressors=[])
    >>> model = model.fit(q[:, None], 1 / (1 + np.exp(-(q - 4) / 0.5)))
    >>> round(float(model.threshold_), 3), round(model.width_, 3)
    (4.0, 0.5)
    """

    _takes_several, _has_logistic_twin = False, True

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
        transition: str = "logistic",
        width: float | dt.timedelta | None = None,
        width_range: tuple[float, float] = (0.02, 4),
        test_order: int = 3,
        n_thresholds: int = 1,
        absorb: Any = None,
        missing: str = "raise",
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
        self.transition = transition
        self.width = width
        self.width_range = width_range
        self.test_order = test_order
        self.n_thresholds = n_thresholds
        self.absorb = absorb
        self.missing = missing
        self.lagged_response = lagged_response

    def _check_parameters(self) -> tuple[int, bool]:
        check_choice("transition", self.transition, TRANSITIONS)
        check_integer("test_order", self.test_order, 1, 4)
        if not isinstance(self.width, dt.timedelta | np.timedelta64 | None):
            also = ", or None. For a jump use ThresholdRegressor"
            check_between("width", self.width, 0, also=also)
        ends = self.width_range
        is_pair = np.shape(ends) == (2,) and all(map(is_number, ends))
        if not (is_pair and 1e-12 <= ends[0] < ends[1] <= 1e3):
            raise ValueError(
                "width_range must be (narrowest, widest), ascending from 1e-12 to 1,000; got "
                f"{ends!r}. For a single one, set width."
            )
        also = ", since a smooth transition has two regimes"
        return check_integer("n_thresholds", self.n_thresholds, 0, 1, also=also), False

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        roles = super()._roles(table, n_regimes)
        if self.threshold_variable is not None:  # a width in days can be read
            table.sloped.update(roles.threshold_columns)
        return roles

    def _problem(self, setup: Setup, position: int) -> Problem:
        sharp = setup.jump_problem(position)
        sample, rules = sharp.sample, sharp.rules
        has_room = rules.is_known or most_thresholds(sharp, 1)
        if not (rules.n_thresholds and sample.deviation and has_room):
            return sharp
        spread = sample.deviation * math.sqrt(1 - 1 / len(sample))
        # Extreme values must not hide a transition within the bulk of q.
        bulk = BULK_SPREAD * float(
            np.ptp(sample.q[[len(sample) // 4, 3 * len(sample) // 4]])
        )
        widths = (
            min(spread, bulk or spread) * self.width_range[0],
            spread * self.width_range[1],
        )
        if self.width is not None:
            width = setup.single_axis("width").encode_length("width", self.width)
            widths = width, width
        fields = sample, rules, sharp.variable, sharp.design
        return TransitionProblem(
            *fields, effects=sharp.effects, kind=self.transition, widths=widths
        )

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        kind = AbsorbedTaylorProblem if setup.factors else TaylorProblem
        for arrays in map(setup.arrays, setup.roles.threshold_columns):
            yield kind(
                *arrays, effects=setup.absorber(arrays[0]), order=self.test_order
            )

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        return replace(super()._specify(X, y, sample_weight), test_searches=False)

    def _test_caveat(self) -> str:
        return f"Taylor expansion of order {self.test_order}"

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        _, problem, solution = fit
        self.width_, self._kind = solution.extras.get("width", 0.0), self.transition
        if not self.n_thresholds_:
            return
        assert isinstance(problem, TransitionProblem)
        q, weights = problem.sample.q, problem.sample.weights
        self.regime_sizes_ = np.bincount(self._blend.regimes(q), minlength=2)
        shares = np.array(self._blend.shares(q)) * weights + 1e-300
        self.sigma_ = np.sqrt(shares @ solution.residuals**2 / shares.sum(axis=1))
        for message in limits_reached(problem, solution, self.width_range):
            warn("transition_at_limit", message)

    def _statistics(self) -> list[Statistic]:
        named = [Statistic("transition", "Transition", self._kind)] * self.n_thresholds_
        return super()._statistics() + named

    @property
    def _blend(self) -> Transition:
        """The fitted transition. Without a threshold, regime 0 never gives way."""
        if not self.n_thresholds_:
            return Transition("logistic", np.inf, 0.0)
        return Transition(self._kind, self._cuts[0], self.width_)

    def _fitted(self) -> FittedModel:
        return replace(
            super()._fitted(), regimes=SmoothRegimes(self._cuts, self._blend)
        )

    def predict_transition(self, X: Any) -> Floats:
        """Return G, the share of regime 1 in each row's fit.

        %(takes_q)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The shares, from 0 to 1.
        """
        q = self._fitted().read(X, regressors=False).q
        return self._blend.shares(q)[1]
