"""How far a new response may lie from the regression function."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._calibration import MOST_SCALE_TRENDS, QUANTILE_TAIL_ROWS
from ..._core.capabilities import HasParts
from ..._core.columns.block import Block
from ..._core.problem import thin
from ..._stored import stored
from ..._types import Floats, Ints
from ...estimators._shared.setup import Fit
from .entity_noise import EntityNoise
from .pivots import normal_quantile

_MOST_TREND_ROWS = 5000
_MOST_QUANTILE_ROWS = 20_000


def _features(columns: Floats, frames: Floats) -> Floats:
    """Return each column's place about its mean, and then its distance from it."""
    mean, deviation, low, high = frames
    places = np.arcsinh((columns.clip(low, high) - mean) / deviation)
    return np.hstack([places, np.abs(places)])


@stored("ScaleTrend")
@dataclass(frozen=True, eq=False)
class ScaleTrend:
    """The logarithm of the noise's size, as a linear function of `_features`.

    `frames` holds the mean, standard deviation, least and greatest value of each column.
    """

    positions: list[int]
    frames: Floats
    slopes: Floats

    def at(self, block: Block) -> Floats:
        """Return each row's relative scale."""
        features = _features(block.columns(self.positions), self.frames)
        return np.exp(features @ self.slopes)

    @classmethod
    def of(
        cls, block: Block, positions: list[int], sizes: Floats, regimes: Ints
    ) -> "ScaleTrend":
        """Fit the absolute errors, with only the features that clearly matter."""
        columns = block.columns(positions)
        deviations = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1.0)
        ends = columns.min(axis=0), columns.max(axis=0)
        frames = np.array([columns.mean(axis=0), deviations, *ends])
        features = _features(columns, frames)
        for regime in np.unique(regimes):
            features[regimes == regime] -= features[regimes == regime].mean(axis=0)
        slopes, chosen = np.zeros(features.shape[1]), []
        lengths = np.einsum("ij,ij->j", features, features) + 1e-9
        excess = _relative(sizes, regimes) - 1
        for _ in range(MOST_SCALE_TRENDS):
            scores = (excess @ features) ** 2 / lengths
            if scores.max() <= excess.var() * math.log(len(sizes) * len(slopes)):
                break
            chosen.append(int(scores.argmax()))
            inverse = np.linalg.pinv(features[:, chosen], 1e-8)
            for _ in range(10):  # a Gamma regression, by scoring
                slopes[chosen] += (inverse @ excess).clip(-0.5, 0.5)
                excess = _relative(sizes / np.exp(features @ slopes), regimes) - 1
        pairs = slopes.reshape(2, -1)
        used = np.flatnonzero(pairs.any(axis=0))
        kept = [positions[i] for i in used]
        return cls(kept, frames[:, used], pairs[:, used].ravel())


def _means(sizes: Floats, regimes: Ints) -> Floats:
    return np.bincount(regimes, sizes) / np.maximum(np.bincount(regimes), 1)


def _relative(sizes: Floats, regimes: Ints) -> Floats:
    """Divide by each regime's mean. A regime with no noise has ones."""
    means = _means(sizes, regimes)[regimes]
    return np.divide(sizes, means, out=np.ones(len(sizes)), where=means > 0)


def _tails(errors: Floats, level: float) -> Floats:
    """Return how far below and above zero one more of these errors may fall."""
    ascending = np.sort(errors)
    rank = int((1 - level) / 2 * (len(errors) + 1) + 1e-9)
    if rank:
        return np.maximum([-ascending[rank - 1], ascending[-rank]], 0.0)
    # Too few rows to see the tails, which are taken to be no lighter than normal ones.
    normal = normal_quantile(level) * math.sqrt(np.mean(errors**2))
    return np.maximum([-ascending[0], ascending[-1]], normal)


@stored("Scatter")
@dataclass(frozen=True, eq=False)
class ResidualQuantiles:
    """The noise's reach below and above zero in each regime, in units of the `trend`.

    Beside fixed effects, the s.d. from `entities` multiplies that unit.
    """

    reaches: Floats  # (regimes, 2)
    trend: ScaleTrend
    is_continuous: bool
    entities: EntityNoise | None = None

    @classmethod
    def of(cls, fit: Fit, errors: Floats, level: float) -> "ResidualQuantiles":
        """Summarise the sorted prediction errors. Weights play no part: a new row has none."""
        setup, problem, solution = fit
        entities, errors = EntityNoise.of(fit, errors) or (None, errors)
        free = np.flatnonzero(np.isfinite(errors))
        by_regime = np.split(free, free.searchsorted(solution.edges[1:-1]))
        # A regime whose rows all fit themselves takes the others' noise.
        filled = (own if len(own) else free for own in by_regime)
        parts = [thin(own, _MOST_QUANTILE_ROWS) for own in filled]  # type: ignore[arg-type]
        places = np.concatenate(parts).astype(np.int64)
        regimes = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        errors, rows = errors[places], problem.sample.order[places]
        block = setup.block.take(rows)
        terms = {term.column for term in solution.layout.terms} & block.places.keys()
        if HasParts in problem.offers:
            terms |= set(setup.block.places)
        some = slice(None, None, len(places) // _MOST_TREND_ROWS + 1)
        trend = ScaleTrend.of(
            block.take(some),
            sorted(terms | {problem.variable.position}),
            np.abs(errors[some]),
            regimes[some],
        )
        errors = errors / trend.at(block)
        scales = _means(np.abs(errors), regimes)
        standard = np.sign(errors) * _relative(np.abs(errors), regimes)
        reaches = []
        for r, own in enumerate(parts):
            sees_tails = len(own) * (1 - level) >= 2 * QUANTILE_TAIL_ROWS
            seen = standard[regimes == r] if sees_tails else standard
            reaches.append(_tails(seen, level))
        n_trends = int(np.count_nonzero(trend.slopes))
        n_entities = 0 if entities is None else len(entities.scales)
        factors = scales[:, None] * _overfit(fit, level, n_trends, n_entities)[:, None]
        return cls(factors * np.array(reaches), trend, problem.is_continuous, entities)


def _overfit(fit: Fit, level: float, n_trends: int, n_entities: int) -> Floats:
    """Return by how much each regime's residuals understate a new row's error."""
    layout, sizes = fit.solution.layout, np.diff(fit.solution.edges)
    # The errors' scales have allowed for the entities' effects already.
    sizes = sizes * (1 - n_entities / sizes.sum())
    n_levels = sum(len(factor.keys) for factor in fit.setup.factors) - n_entities
    shared = layout.n_common + n_levels + n_trends + len(fit.solution.thresholds)
    spare = sizes * (1 - shared / sizes.sum()) - layout.n_regime_params
    freedom = np.maximum(spare, 1.0)
    # The band for the mean takes other effects as known, so their error counts here.
    shrinkage = sizes / freedom * (1 + n_levels / sizes.sum())
    student = special.stdtrit(freedom, (1 + level) / 2) / normal_quantile(level)
    return np.sqrt(shrinkage) * student
