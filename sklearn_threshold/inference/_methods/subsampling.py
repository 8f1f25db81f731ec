"""Intervals from refitting the model on smaller samples."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._checks import check_choice, check_integer
from ..._core.capabilities import Generates, TakesRows
from ..._core.problem import Trait
from ..._core.runtime.parallel import check_resamples
from ..._stored import stored
from ..._types import Floats
from .._context import Context
from .._sets.pivots import EmpiricalPivot
from .._sets.threshold_sets import PivotInterval
from .base import Method, MethodResult, Needs
from .bootstrap import Refits
from .schemes import Schemes

_CALIBRATION_SHARES = (0.125, 0.1875, 0.25, 0.3125, 0.375)
_CALIBRATION_DRAWS = 99


def _pivot(
    estimate: float, draws: Floats, share: float, interval: str
) -> EmpiricalPivot:
    """A jump's threshold converges at rate n, so errors shrink by the share of rows."""
    shrunk = estimate - share * (draws - estimate)
    return EmpiricalPivot(estimate, shrunk, interval, "quantiles")


@dataclass(frozen=True, eq=False)
class _Calibration:
    """The task of trying each size on samples simulated from the fit."""

    schemes: Schemes
    scheme: str
    sizes: list[int]
    interval: str
    level: float

    def __call__(self, rng: np.random.Generator, count: int) -> Floats:
        truth = self.schemes.solution.thresholds
        n_rows = len(self.schemes.problem.sample)
        covered = np.zeros((count, len(self.sizes), len(truth)))
        for trial in covered:
            problem, _ = self.schemes.parametric_subsample(n_rows, rng)
            solution = problem.fit()
            schemes = replace(self.schemes, problem=problem, solution=solution)
            draw = getattr(schemes, self.scheme)
            for hits, size in zip(trial, self.sizes, strict=True):
                refits = Refits(partial(draw, size), solution, "percentile")
                if (replicates := refits(rng, _CALIBRATION_DRAWS)) is None:
                    continue
                for j, estimate in enumerate(solution.thresholds):
                    draws = replicates.estimates.values[:, j - len(truth)]
                    pivot = _pivot(estimate, draws, size / n_rows, self.interval)
                    low, high = pivot.interval(self.level)
                    hits[j] = low <= truth[j] <= high
        return covered


@stored("Subsampling")
class Subsampling(Method):
    """Refit the model on samples of fewer rows, drawn without replacement.

    It is valid for an unsmoothed jump of fixed size, where the bootstrap is not, but in
    samples of a few hundred it covers too little.

    Parameters
    ----------
    scheme : {"pairs", "parametric"}, default="pairs"
        Keep the rows' responses (with whole clusters, or with ``cov_type="hac"`` a run
        of consecutive rows), or simulate them from the fitted model: Algorithms 1 and 2
        of Yu (2012).
    size : int, "calibrate" or None, default=None
        Rows in a subsample; None takes a quarter. "calibrate" is Algorithm 3: of five
        sizes from an eighth to three eighths, the one whose simulated coverage is
        nearest the level.
    interval : {"equal_tailed", "symmetric"}, default="equal_tailed"
        Leave equal chances in both tails, or equal lengths around the estimate.
    n_resamples : int, default=999
        The number of subsamples, at most 1,000,000.
    n_calibration : int, default=100
        Simulated samples for "calibrate", at most 10,000. Each costs 495 fits.

    References
    ----------
    Yu, P. (2012). Likelihood estimation and inference in threshold regression.
    Journal of Econometrics 167, 274-294.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor
    >>> from sklearn_threshold.datasets import make_variance_threshold
    >>> from sklearn_threshold.inference import Subsampling
    >>> result = ConfidenceSet(ThresholdRegressor(), method=Subsampling(n_resamples=99))
    >>> result.fit(*make_variance_threshold(200, random_state=0)).diagnostics_
    {'subsample_size': 50}
    """

    def __init__(
        self,
        scheme: str = "pairs",
        size: int | str | None = None,
        interval: str = "equal_tailed",
        n_resamples: int = 999,
        *,
        n_calibration: int = 100,
    ) -> None:
        self.scheme = scheme
        self.size = size
        self.interval = interval
        self.n_resamples = n_resamples
        self.n_calibration = n_calibration

    def _check_parameters(self) -> None:
        check_choice("scheme", self.scheme, ("pairs", "parametric"))
        check_choice("interval", self.interval, ("equal_tailed", "symmetric"))
        check_resamples(self.n_resamples)
        check_integer("n_calibration", self.n_calibration, 1, 10_000)

    @property
    def _simulates(self) -> bool:
        return self.scheme == "parametric" or self.size == "calibrate"

    def _requirements(self) -> Needs:
        needs: set[type | Trait] = {TakesRows}
        needs |= {Generates} if self._simulates else set()
        return {"jump": needs, "compound_poisson": needs}

    @property
    def _allows_serial(self) -> bool:
        return not self._simulates

    def _size(self, context: Context, schemes: Schemes, scheme: str) -> int:
        n_rows = len(context.problem.sample)
        if self._simulates and context.rule.has_dependent_rows:
            raise ValueError(
                "scheme='parametric' and size='calibrate' simulate independent rows, which "
                f"does not fit cov_type={context.rule.kind!r}. Use scheme='pairs' with a size."
            )
        if self.size != "calibrate":
            size = n_rows // 4 if self.size is None else self.size
            also = ", 'calibrate' or None"
            return check_integer("size", size, 2, n_rows - 1, also=also)
        sizes = [max(round(share * n_rows), 2) for share in _CALIBRATION_SHARES]
        task = _Calibration(schemes, scheme, sizes, self.interval, context.level)
        covered = context.resampler.run(task, self.n_calibration, 1)
        coverage = np.concatenate(covered).mean(axis=(0, 2))
        return sizes[np.abs(coverage - context.level).argmin()]

    def _infer(self, context: Context) -> MethodResult:
        problem, solution = context.problem, context.solution
        context.check_draws(self.n_resamples)
        context.check_ways()
        schemes = Schemes(context.with_fixed_count, solution, context.rule)
        scheme = "subsample" if self.scheme == "pairs" else "parametric_subsample"
        size = self._size(context, schemes, scheme)
        refits = Refits(partial(getattr(schemes, scheme), size), solution, "percentile")
        draws = refits.run(context, self.n_resamples).estimates.values
        share, threshold_sets = size / len(problem.sample), []
        for j, estimate in enumerate(solution.thresholds):
            own = draws[:, j - len(solution.thresholds)]
            pivot = _pivot(estimate, own, share, self.interval)
            threshold_sets.append(PivotInterval.of(problem, solution, j, pivot))
        shape = self.interval.replace("_", "-")
        description = f"{self.scheme} subsampling, {shape}, {len(draws):,} draws"
        return MethodResult(
            description,
            threshold_sets,
            draws=draws,
            diagnostics={"subsample_size": size},
            is_liberal=True,
        )
