"""Intervals from the limit distribution of the estimate itself."""

from typing import ClassVar

import numpy as np

from ..._checks import check_choice
from ..._core.capabilities import HasJump, HasLimit, HasVector
from ..._core.problem import Problem
from ..._core.runtime.parallel import check_resamples
from ..._stored import stored
from .._context import Context
from .._corrections.variance_ratio import VarianceRatio
from .._sets.pivots import ArgmaxPivot, EmpiricalPivot, Pivot
from .._sets.threshold_sets import PivotInterval
from .base import Method, MethodResult, Needs


@stored("LimitLaw")
class LimitLaw(Method):
    """Take quantiles of the estimate's own limit distribution.

    For least squares this is Theorem 1 of Hansen (2000), which is symmetric. For
    the Bayes estimator it is a compound Poisson process, as in Algorithm 4 of Yu (2012).
    It trusts the estimated size of the jump, so it covers too little when that is small.

    Parameters
    ----------
    interval : {"equal_tailed", "symmetric"}, default="equal_tailed"
        Leave equal chances in both tails, or equal lengths around the estimate.
    n_resamples : int, default=9999
        Simulated paths of the compound Poisson process, at most 1,000,000.

    References
    ----------
    Hansen, B. E. (2000). Sample splitting and threshold estimation.
    Econometrica 68, 575-603.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor
    >>> from sklearn_threshold.datasets import make_threshold
    >>> X, y = make_threshold(500, random_state=0)
    >>> model = ThresholdRegressor(threshold_variable=0, regressors=[1])
    >>> low, high = ConfidenceSet(model, method="limit_law").fit(X, y).threshold_bounds_[0]
    >>> bool(low < 2 < high)
    True
    """

    _needs: ClassVar[Needs] = {"jump": {HasJump}, "compound_poisson": {HasLimit}}

    def __init__(
        self, interval: str = "equal_tailed", *, n_resamples: int = 9999
    ) -> None:
        self.interval = interval
        self.n_resamples = n_resamples

    def _check_parameters(self) -> None:
        check_choice("interval", self.interval, ("equal_tailed", "symmetric"))
        check_resamples(self.n_resamples)

    def _pivot(self, context: Context, j: int) -> Pivot:
        problem, solution = context.problem, context.solution
        if problem.asymptotics == "compound_poisson":
            context.check_draws(self.n_resamples)
            task = problem.using(HasLimit).limit(solution)
            estimate, resampler = solution.thresholds[j], context.resampler
            errors = resampler.run(task, self.n_resamples, 250, releases_gil=True)
            draws = estimate - np.concatenate(errors)
            return EmpiricalPivot(estimate, draws, self.interval, "quantiles")
        scale = VarianceRatio(problem, solution, j, context.rule).precision()
        return ArgmaxPivot(solution.thresholds[j], scale)

    def _suits(self, problem: Problem) -> bool:
        """The limit takes a cointegrating vector as known."""
        return super()._suits(problem) and HasVector not in problem.offers

    def _infer(self, context: Context) -> MethodResult:
        problem, solution = context.problem, context.solution
        sets = [
            PivotInterval.of(problem, solution, j, self._pivot(context, j))
            for j in context.each_threshold
        ]
        return MethodResult("limit law of the estimate", sets, is_liberal=True)
