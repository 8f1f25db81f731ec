"""The likelihood-ratio set, with simulated critical values that vary along the search."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._checks import check_integer
from ..._core.capabilities import BinsRatios, SimulatesRatios
from ..._core.problem import Problem, thin
from ..._core.runtime.blas import one_blas_thread
from ..._core.runtime.multipliers import Multipliers, block_size
from ..._core.runtime.parallel import MAX_RESAMPLES
from ..._core.runtime.progress import tracking
from ..._stored import stored
from ..._types import Floats
from .._context import Context
from .._corrections.inflation import selection_inflation, with_dependence
from .._sets.laws import SimulatedLRDistribution
from .._sets.threshold_sets import InvertedTest, ProfileCurve, ThresholdSet
from .base import Method, MethodResult

_MANY_ROWS = 5_000
_BINNED_BLOCK = 128


def _draw(
    ratios: Callable[[Floats], Floats],
    multipliers: Multipliers,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    return ratios(multipliers.draw(rng, size))


@stored("GridBootstrap")
class GridBootstrap(Method):
    """Invert the likelihood-ratio test, with critical values simulated along a grid.

    At each value of the grid, draws come from the fit with the threshold held there,
    plus its residuals times random signs (one for each cluster, if there are any).
    For a kink on more than 5,000 rows, their sums over bins of the threshold variable are
    drawn directly.

    Parameters
    ----------
    n_resamples : int, default=999
        Draws at each value of the grid, at most 1,000,000, and 25,000,000 in all.
    n_grid : int, default=24
        Evenly spaced candidates to simulate at, besides the estimate; at most 200.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor
    >>> from sklearn_threshold.datasets import make_threshold
    >>> model = ThresholdRegressor(threshold_variable=0, regressors=[1])
    >>> result = ConfidenceSet(model, method="grid_bootstrap", random_state=0)
    >>> result.fit(*make_threshold(200, random_state=0)).threshold_pvalue(2) > 0.05
    True
    """

    def __init__(self, n_resamples: int = 999, *, n_grid: int = 24) -> None:
        self.n_resamples = n_resamples
        self.n_grid = n_grid

    def _check_parameters(self) -> None:
        n_grid = check_integer("n_grid", self.n_grid, 2, 200)
        most = 25 * MAX_RESAMPLES // max(n_grid, 25)
        check_integer("n_resamples", self.n_resamples, 1, most)

    def _suits(self, problem: Problem) -> bool:
        return bool(problem.offers & {SimulatesRatios, BinsRatios})

    def _threshold_set(self, context: Context, j: int) -> ThresholdSet:
        problem, solution = context.problem, context.solution
        profile = ProfileCurve.of(problem, solution, j)
        candidates = problem.splits(solution.without(j), j).values
        estimate = profile.candidates[np.abs(profile.statistic).argmin()]
        grid = np.union1d(thin(candidates, self.n_grid), estimate)
        multipliers = Multipliers.of(problem.sample.order, context.rule.clusters)
        free, size = context.ungridded, _BINNED_BLOCK
        lacks_rows = not free.sample.has_rows or SimulatesRatios not in free.offers
        if BinsRatios in free.offers and (free.n_rows > _MANY_ROWS or lacks_rows):
            with one_blas_thread(), tracking(context.resampler.verbose):
                binned = free.using(BinsRatios)
                task = binned.binned_ratios(solution, j, grid, multipliers)
        else:
            ratios = free.using(SimulatesRatios).restricted_ratios(solution, j, grid)
            task = partial(_draw, ratios, multipliers)
            size = block_size(self.n_grid * free.n_rows)
        chunks = context.resampler.run(task, self.n_resamples, size, releases_gil=True)
        law = SimulatedLRDistribution(grid, np.sort(np.concatenate(chunks), axis=0))
        test = InvertedTest(profile, law.times(selection_inflation(context, j)))
        return with_dependence(context, j, test)

    def _infer(self, context: Context) -> MethodResult:
        context.check_draws(self.n_resamples)
        sets = [self._threshold_set(context, j) for j in context.each_threshold]
        return MethodResult(f"grid bootstrap, {self.n_resamples:,} draws", sets)
