"""Intervals from refitting the model on resamples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import check_choice, check_flag, check_integer
from ..._core.capabilities import HasJump, RedrawsNoise, TakesRows
from ..._core.linalg.covariance import CovarianceRule
from ..._core.problem import Problem, Trait
from ..._core.results import Estimates, Solution
from ..._core.runtime.parallel import check_resamples
from ..._findings import warn
from ..._stored import stored
from ..._types import Floats
from .._context import Context
from .._corrections.variance_ratio import VarianceRatio
from .._sets.draws import Rule
from .._sets.labels import StandardErrors
from .._sets.laws import SimulatedLRDistribution
from .._sets.pivots import EmpiricalPivot
from .._sets.sampling import EmpiricalDistribution
from .._sets.threshold_sets import (
    InvertedTest,
    PivotInterval,
    ProfileCurve,
    ThresholdSet,
)
from .base import Method, MethodResult, Needs
from .schemes import Resample, Schemes, refit_chunk_size

_MAX_STORED_CELLS = 200_000_000


class Replicates(NamedTuple):
    """Refitted parameters, and for each threshold a scale or a likelihood ratio."""

    estimates: Estimates
    statistics: Floats


def _scales(
    problem: Problem, solution: Solution, rule: CovarianceRule, estimates: Estimates
) -> Floats:
    """Return the unit of each threshold's error."""
    count = len(solution.thresholds)
    if problem.asymptotics == "normal":
        return estimates.errors(np.eye(len(solution.names))[-count:])[0]
    noises = (VarianceRatio(problem, solution, j, rule) for j in range(count))
    return np.array([noise.precision() for noise in noises])


@dataclass(frozen=True, eq=False)
class Refits:
    """The task of drawing resamples and fitting each."""

    draw: Callable[[np.random.Generator], Resample]
    solution: Solution
    interval: str

    def _one(self, problem: Problem, rule: CovarianceRule) -> Replicates | None:
        original = self.solution
        solution = problem.fit()
        if len(solution.thresholds) < len(original.thresholds):
            return None
        if self.interval == "studentized":
            estimates = problem.estimates(solution, rule)
            scales = _scales(problem, solution, rule, estimates)
            return Replicates(estimates, scales[None])
        ratios = np.empty(0)
        if self.interval == "lr":
            moved = (solution.moved(*each) for each in enumerate(original.thresholds))
            criteria = np.array([problem.solve(np.sort(m)).criterion for m in moved])
            ratios = problem.likelihood_ratio(criteria, solution.criterion)
        values, defined = solution.parameters[None], solution.defined[None]
        return Replicates(Estimates.without_errors(values, defined), ratios[None])

    def __call__(self, rng: np.random.Generator, size: int) -> Replicates | None:
        return _join([self._one(*self.draw(rng)) for _ in range(size)])

    def run(self, context: Context, n_resamples: int) -> Replicates:
        """Refit every resample, and account for those that have no admissible split."""
        size = refit_chunk_size(len(context.problem.sample))
        replicates = _join(context.resampler.run(self, n_resamples, size))
        n_failed = n_resamples - (len(replicates.statistics) if replicates else 0)
        message = (
            f"{n_failed:,} of {n_resamples:,} resamples have no admissible split. Lower "
            "trim, use fewer regressors, or use larger resamples."
        )
        if replicates is None or n_failed > n_resamples / 2:
            raise ValueError(message)
        if n_failed:
            warn("failed_resamples", f"{message} They are left out.")
        return replicates


def _join(parts: list[Replicates | None]) -> Replicates | None:
    present = [part for part in parts if part]
    if not present:
        return None
    estimates, statistics = zip(*present, strict=True)
    return Replicates(Estimates.join(list(estimates)), np.concatenate(statistics))


def _with_freedom(draws: Estimates, context: Context) -> Estimates:
    """Stretch the coefficients' draws as HC1 does their errors."""
    problem, solution = context.problem, context.solution
    spare = problem.n_rows - problem.n_parameters(len(solution.thresholds))
    values, own = draws.values.copy(), slice(solution.layout.size)
    stretch = np.sqrt(problem.n_rows / max(spare, 1)) - 1
    values[:, own] += stretch * (values[:, own] - solution.parameters[own])
    return Estimates.without_errors(values, draws.defined)


@stored("Bootstrap")
class Bootstrap(Method):
    """Refit the model on resamples.

    Resampling rows is not valid for an unsmoothed jump, so those estimators take the
    "wild" and "residual" schemes only. The coefficients' intervals come from the draws.
    Unless those are studentized, ``cov_type="hc1"`` stretches them by its factor, and "hc3"
    is refused, as is "homoskedastic" but for the "residual" scheme.

    Parameters
    ----------
    scheme : {"pairs", "wild", "residual", "block"}, default="pairs"
        Draw rows (whole clusters if there are any, and blocks with
        ``cov_type="hac"``); flip the residuals' signs; draw the residuals; or draw
        blocks of consecutive rows. The two residual schemes also redraw any first stage.
    interval : {"percentile", "symmetric", "studentized", "lr"}, default="percentile"
        Take quantiles of the estimates, of their distance from the original, of their
        t ratio, or of the likelihood ratio (with percentiles for the coefficients).
    n_resamples : int, default=999
        The number of resamples, at most 1,000,000.
    block_size : int, default=None
        Rows in a block. None takes one more than the set's `max_lags`, if that is given, and
        else the cube root of their number.
    overlap : bool, default=True
        Whether blocks may start at any row.

    References
    ----------
    Seo, M. H. and Linton, O. (2007). A smoothed least squares estimator for threshold
    regression models. Journal of Econometrics 141, 704-735.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor
    >>> from sklearn_threshold.datasets import make_threshold
    >>> from sklearn_threshold.inference import Bootstrap
    >>> model = ThresholdRegressor(threshold_variable=0, regressors=[1])
    >>> result = ConfidenceSet(model, method=Bootstrap("wild", n_resamples=99))
    >>> result.fit(*make_threshold(random_state=0)).draws_.shape
    (99, 5)
    """

    def __init__(
        self,
        scheme: str = "pairs",
        interval: str = "percentile",
        n_resamples: int = 999,
        block_size: int | None = None,
        overlap: bool = True,
    ) -> None:
        self.scheme = scheme
        self.interval = interval
        self.n_resamples = n_resamples
        self.block_size = block_size
        self.overlap = overlap

    def _check_parameters(self) -> None:
        check_choice("scheme", self.scheme, ("pairs", "wild", "residual", "block"))
        intervals = ("percentile", "symmetric", "studentized", "lr")
        check_choice("interval", self.interval, intervals)
        check_resamples(self.n_resamples)
        check_flag("overlap", self.overlap)

    def _requirements(self) -> Needs:
        traits = {"lr": Trait.PROFILE, "studentized": Trait.INFLUENCE}
        needs: set[type | Trait] = set()
        if self.interval in traits:
            needs.add(traits[self.interval])
        if self.scheme in ("pairs", "block"):
            return {"normal": needs | {TakesRows}}
        needs.add(RedrawsNoise)
        return {"normal": needs, "jump": needs | {HasJump}}

    @property
    def _allows_serial(self) -> bool:
        return self.scheme in ("pairs", "block")

    def _scheme(self, context: Context) -> str:
        rule, n_rows = context.rule, len(context.problem.sample)
        scheme = "block" if self.scheme == "pairs" and rule.is_serial else self.scheme
        if rule.n_clusters and scheme in ("residual", "block"):
            raise ValueError(
                f"scheme={scheme!r} would break up the clusters. Use scheme='wild'."
            )
        if self.block_size is not None:
            most = n_rows // 2
            check_integer("block_size", self.block_size, 1, most, also=", or None")
            if scheme != "block":
                raise ValueError(f"block_size needs scheme='block'; got {scheme!r}.")
        is_drawn = rule.is_homoskedastic and scheme == "residual"
        has_own_errors = self.interval != "studentized" and not is_drawn
        if has_own_errors and (rule.leaves_out or rule.is_homoskedastic):
            raise ValueError(
                f"cov_type={rule.kind!r} does not apply to the {scheme} bootstrap, whose "
                "errors come from its draws. Leave it out, or use interval='studentized'."
            )
        n_parameters = len(context.solution.names)
        cells_each = 2 * n_parameters if self.interval == "studentized" else 1
        most = _MAX_STORED_CELLS // (n_parameters * cells_each)
        check_integer("n_resamples", self.n_resamples, 1, most, also=" for this model")
        return scheme

    def _threshold_set(
        self, context: Context, replicates: Replicates, j: int
    ) -> ThresholdSet:
        problem, solution = context.problem, context.solution
        estimate = solution.thresholds[j]
        if self.interval == "lr":
            draws = np.sort(replicates.statistics[:, j : j + 1], axis=0)
            law = SimulatedLRDistribution(np.array([estimate]), draws)
            return InvertedTest(ProfileCurve.of(problem, solution, j), law)
        draws = replicates.estimates.values[:, j - len(solution.thresholds)]
        if self.interval == "studentized":
            scale = _scales(problem, solution, context.rule, context.estimates)[j]
            gaps, scales = draws - estimate, replicates.statistics[:, j]
            ratios = np.divide(gaps, scales, out=0.0 * draws, where=scales > 0)
            draws = estimate - scale * ratios
        interval, level = self.interval, context.level
        pivot = EmpiricalPivot(estimate, draws, interval, self._rule, level)
        return PivotInterval.of(problem, solution, j, pivot)

    @property
    def _rule(self) -> Rule:
        """The likelihood-ratio bootstrap is a paper's recipe, and keeps its percentiles."""
        return "quantiles" if self.interval == "lr" else "ranks"

    def _infer(self, context: Context) -> MethodResult:
        scheme, solution = self._scheme(context), context.solution
        context.check_draws(self.n_resamples)
        context.check_ways()
        rule, interval, size = context.rule, self.interval, self.block_size
        problem = context.ungridded if interval == "lr" else context.with_fixed_count
        if size is None and context.max_lags is not None:
            # Such blocks weigh the lags as Newey and West do.
            size = min(context.max_lags + 1, len(problem.sample) // 2)
        schemes = Schemes(problem, solution, rule, size, self.overlap)
        refits = Refits(getattr(schemes, scheme), solution, interval)
        replicates = refits.run(context, self.n_resamples)
        draws = replicates.estimates
        is_stretched = rule.counts_freedom and interval != "studentized"
        if is_stretched:
            draws = _with_freedom(draws, context)
        # Only blocks keep the serial dependence that the coefficients' errors need.
        if rule.is_serial and scheme != "block":
            distribution = None
        elif interval == "studentized":
            centre = context.estimates
            distribution = EmpiricalDistribution(centre, draws, interval, self._rule)
        else:
            distribution = EmpiricalDistribution.of(
                solution, draws, interval, self._rule
            )
        estimated = context.each_threshold if context.has_estimated_thresholds else ()
        details = [interval, f"{len(draws.values):,} draws", *["HC1"] * is_stretched]
        errors = StandardErrors.drawn(f"{scheme} bootstrap", *details)
        return MethodResult(
            errors.full,
            [self._threshold_set(context, replicates, j) for j in estimated],
            distribution,
            errors,
            draws=draws.values,
            is_liberal=bool(estimated)
            and context.problem.asymptotics == "jump"
            and (scheme == "wild" or Trait.REDRAWS_Q not in context.problem.offers),
        )

    _infer_coefficients = _infer
