"""Tests of several restrictions at once, under each kind of sampling distribution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._calibration import USUAL_UNION
from ..._checks import is_number
from ..._core.results import Estimates
from ..._stored import stored
from ..._types import Bools, Floats
from .combinations import LinearCombinations
from .conditional import ConditionalUnion, Reach
from .draws import simulated_pvalue
from .hull import Hull
from .mixture import ConditionalMixture, GuardedMixture
from .quantities import Restrictions, read_quantity
from .results import InferenceResults
from .sampling import BonferroniUnion, EmpiricalDistribution

# The least eigenvalue of a correlation matrix that is more than rounding error.
_SINGULAR = 1e-13
_RAY = np.geomspace(1, 1e3, 140)


@stored("WaldTest")
@dataclass(frozen=True, eq=False)
class WaldTest:
    """A joint test of restrictions on the parameters.

    Attributes
    ----------
    statistic : float
        Wald's statistic at the estimates, from `covariance_`.
    df : int
        The number of restrictions.
    pvalue : float
        The p-value, which allows for the uncertain threshold as the intervals do.
    plain_pvalue : float
        That of `statistic` under the chi-square law alone.
    """

    statistic: float
    df: int
    pvalue: float
    plain_pvalue: float


def _covariances(restrictions: Restrictions, points: Estimates) -> Floats:
    working = restrictions.gradients(points) @ points.basis
    return working @ points.covariance @ working.swapaxes(1, 2)


def _whitening(covariances: Floats) -> tuple[Floats, Floats]:
    """Return matrices whose rows have unit covariance, and the correlations' eigenvalues."""
    units = np.sqrt(np.maximum(np.diagonal(covariances, 0, -2, -1), 1e-300))
    correlations = covariances / units[..., None] / units[..., None, :]
    variances, axes = np.linalg.eigh(correlations)
    roots = np.sqrt(np.maximum(variances, _SINGULAR))
    return (axes / units[..., None] / roots[..., None, :]).swapaxes(-1, -2), variances


def _distances(gaps: Floats, covariances: Floats) -> Floats:
    """Return the squared length of each row of `gaps`, in the metric of its covariance."""
    deviates = gaps @ _whitening(covariances)[0].swapaxes(-1, -2)
    return np.square(deviates.clip(-1e100, 1e100)).sum(axis=-1)


def _are_known(values: Floats, matrices: Floats) -> Any:
    """Tell which points identify every restriction."""
    return np.isfinite(values).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))


def _moments(restrictions: Restrictions, points: Estimates) -> tuple[Floats, Floats]:
    """Return the values and covariances at the points that identify every restriction."""
    values = restrictions.values(points)
    covariances = _covariances(restrictions, points)
    known = _are_known(values, covariances)
    return values[known], covariances[known]


class _Points(NamedTuple):
    """The restrictions at the `known` points, as `turn` mixes them, with cautious covariances."""

    known: Bools
    values: Floats
    covariances: Floats
    turn: Floats
    tail: Callable[[Floats], Floats]

    @classmethod
    def of(cls, distribution: BonferroniUnion, restrictions: Restrictions) -> "_Points":
        centre, small_sample = distribution.centre, distribution.small_sample
        points, count = distribution.points(restrictions), len(restrictions.parts)
        values = np.concatenate([restrictions.values(each) for each in points])
        covariances = np.concatenate([_covariances(restrictions, p) for p in points])
        known = _are_known(values, covariances)
        known &= known[0]
        values, covariances, turn = values[known], covariances[known], np.eye(count)
        tail: Callable[[Floats], Floats] = partial(special.chdtrc, count)
        if small_sample is not None and known[0]:
            # Directions that neither the sandwich nor the jackknife correlates widen one by one.
            gradient = restrictions.gradients(centre)[0]
            turn = _whitening(covariances[0])[0]
            working = turn @ gradient @ centre.basis[0]
            axes = np.linalg.eigh(working @ small_sample.jackknives[0] @ working.T)[1]
            turn = axes.T @ turn
            directions = LinearCombinations(turn @ gradient)
            cautious = small_sample.errors(directions, centre)
            factors = small_sample.widening(directions.errors(centre)[0], cautious)
            covariances = turn @ covariances @ turn.T * np.outer(factors, factors)
            covariances[0] = np.diag(cautious**2)
            degrees = 1 / np.mean(1 / small_sample.degrees(directions, centre))
            tail = partial(_fisher_tail, count, degrees)
        if distribution.quasi is not None:
            tail = partial(distribution.quasi.pvalues, count=count)
        return cls(known, values @ turn.T, covariances, turn, tail)

    def pvalues(self, targets: Floats) -> Floats:
        """Return those of each point alone, by point and target."""
        gaps = self.values[:, None] - targets @ self.turn.T
        return self.tail(_distances(gaps, self.covariances))


def _fisher_tail(count: int, degrees: float, statistics: Floats) -> Floats:
    return special.fdtrc(count, degrees, statistics / count)


@singledispatch
def _pvalues(distribution: Any, restrictions: Restrictions, targets: Floats) -> Floats:
    """Test that the restrictions equal each row of `targets`; NaN where that cannot be done.

    A union takes the least statistic over the thresholds' sets. Other kinds follow.
    """
    points = _Points.of(distribution, restrictions)
    if not points.known[0]:
        return np.full(len(targets), np.nan)
    return points.pvalues(targets).max(axis=0)


@_pvalues.register
def _mixture(
    distribution: GuardedMixture, restrictions: Restrictions, targets: Floats
) -> Floats:
    """Test by the mixture's mean and covariance, and guard each threshold as an interval does."""
    points = _Points.of(distribution, restrictions)
    if not points.known[0]:
        return np.full(len(targets), np.nan)
    alone, pvalues = points.pvalues(targets), []
    for mass, support in distribution.shares(restrictions):
        mass = mass[points.known] + 1e-200
        mean = np.average(points.values, axis=0, weights=mass)
        gaps = points.values - mean
        spreads = points.covariances + gaps[:, :, None] * gaps[:, None]
        covariance = np.average(spreads, axis=0, weights=mass)
        matched = points.tail(_distances(mean - targets @ points.turn.T, covariance))
        # Between distant modes that accepts what no threshold does, so Bonferroni caps it.
        own = support[points.known, None]
        pvalues.append(np.minimum(matched, 2 * np.minimum(own, alone).max(axis=0)))
        pvalues.append((own * alone).max(axis=0) / 2)
    return np.max(pvalues, axis=0)


@_pvalues.register(ConditionalMixture)
@_pvalues.register(ConditionalUnion)
def _conditional(
    distribution: ConditionalUnion, restrictions: Restrictions, targets: Floats
) -> Floats:
    """Take the largest deviate of some mixes of the restrictions, as Scheffe does.

    They are each one alone, and Wald's mix, which has the largest where instruments are strong.
    """
    centre, points = distribution.centre, distribution.points(restrictions)
    values = np.concatenate([restrictions.values(each) for each in points])
    gradients = np.concatenate([restrictions.gradients(p) @ p.basis for p in points])
    covariances = np.concatenate([each.covariance for each in points])
    is_known = _are_known(values, gradients)
    if isinstance(distribution, GuardedMixture):  # the union over the usual set
        supports = [support for _, support in distribution.shares(restrictions)]
        is_known &= np.max(supports, axis=0) > 1 - USUAL_UNION
    values[~is_known], gradients[~is_known] = np.nan, gradients[0]
    covariances = gradients @ covariances @ gradients.swapaxes(1, 2)
    turns, count, pvalues = _whitening(covariances)[0], targets.shape[1], []
    for target in targets:
        gaps = (values - target)[..., None]
        wald = (turns @ np.nan_to_num(gaps)).swapaxes(1, 2) @ turns
        mixes = np.hstack([wald, np.broadcast_to(np.eye(count), covariances.shape)])
        factors, degrees = np.ones(1), np.inf
        if (small_sample := distribution.small_sample) is not None:
            own = LinearCombinations(mixes[0] @ restrictions.gradients(centre)[0])
            factors = small_sample.widening(
                own.errors(centre)[0], small_sample.errors(own, centre)
            )
            degrees = 1 / np.mean(1 / small_sample.degrees(own, centre)[1:])
        reach = Reach.of(points, (mixes @ gaps)[..., 0], factors, mixes @ gradients)
        least = np.square(reach.deviates()[is_known]).max(axis=1).min()
        pvalues.append(special.fdtrc(count, min(degrees, 1e12), least / count))
    return np.array(pvalues)


@_pvalues.register
def _drawn(
    distribution: EmpiricalDistribution, restrictions: Restrictions, targets: Floats
) -> Floats:
    """Rank each target's distance among the draws'."""
    centre = restrictions.values(distribution.centre)
    if distribution.shape == "studentized":
        draws, covariances = _moments(restrictions, distribution.draws)
        simulated = _distances((draws - centre)[:, None], covariances)[:, 0]
        covariance = _moments(restrictions, distribution.centre)[1][0]
        own = _distances(centre - targets, covariance)
        return np.array([simulated_pvalue(simulated, each) for each in own])
    draws = restrictions.values(distribution.draws)
    draws, pvalues = draws[np.isfinite(draws).all(axis=1)], []
    for target in targets:
        # The target counts as a draw in the metric too, or few draws would reject too often.
        gaps = np.vstack([draws, target])
        gaps -= centre if distribution.shape == "symmetric" else gaps.mean(axis=0)
        distances = _distances(gaps, gaps.T @ gaps)
        pvalues.append(simulated_pvalue(distances[:-1], distances[-1]))
    return np.array(pvalues)


@_pvalues.register
def _hull(distribution: Hull, restrictions: Restrictions, targets: Floats) -> Floats:
    """Accept what lies between the estimate and anything that is accepted."""
    centre, pvalues = restrictions.values(distribution.centre), []
    for target in targets:
        ray = centre + _RAY[:, None] * (target - centre)
        pvalue = _pvalues(distribution.corrected, restrictions, ray).max()
        if distribution.holds_own or np.isnan(pvalue):
            own = _pvalues(distribution.own, restrictions, target[None])[0]
            pvalue = np.fmax(pvalue, own)
        pvalues.append(1.0 if (target == centre).all() else pvalue)
    return np.array(pvalues)


def _read(results: InferenceResults, weights: Any, values: Any) -> Restrictions:
    is_single = isinstance(weights, Mapping | str) or callable(weights)
    entries = [weights] if is_single else list(weights) if np.iterable(weights) else []
    if not entries:
        raise ValueError(
            "weights must be a list with a dict, a function or a parameter's name for each "
            f"restriction; got {weights!r}."
        )
    targets = list(values) if np.ndim(values) else [values] * len(entries)
    are_finite = all(is_number(each) and np.isfinite(each) for each in targets)
    if len(targets) != len(entries) or not are_finite:
        raise ValueError(
            f"values must be a finite number, or one for each of the {len(entries)} "
            f"restriction(s); got {values!r}."
        )
    entries = [{each: 1} if isinstance(each, str) else each for each in entries]
    parts = [read_quantity(results, each) for each in entries]
    return Restrictions(parts, np.array(targets, dtype=np.float64))


def joint_test(results: InferenceResults, weights: Any, values: Any) -> WaldTest:
    """Check the restrictions, and test them together."""
    distribution, restrictions = results.distribution, _read(results, weights, values)
    count = len(restrictions.parts)
    gaps, covariances = _moments(restrictions, distribution.centre)
    rank = np.count_nonzero(_whitening(covariances[0])[1] > _SINGULAR)
    if rank < count:
        raise ValueError(
            f"Only {rank} of the {count} restrictions can be tested together. Leave out "
            "those that follow from the others. A test also needs more clusters, and more "
            "resamples, than restrictions."
        )
    statistic = float(_distances(gaps, covariances[0])[0])
    if count == 1:
        pvalue = distribution.pvalues(restrictions, results.level)[0]
    else:
        pvalue = _pvalues(distribution, restrictions, np.zeros((1, count)))[0]
    plain = float(special.chdtrc(count, statistic))
    return WaldTest(statistic, count, float(pvalue), plain)
