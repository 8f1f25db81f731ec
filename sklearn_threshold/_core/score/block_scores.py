"""Draws of the score at the edges of a few blocks of rows, at a cost that is free of their number.

Random signs on many rows of like size give a normal sum, which is drawn directly. The rows that
weigh most, such as those at either end and any outliers, keep their own signs.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._calibration import BLOCK_SHARE, OVERSHOOT, SIGNED_ROWS
from ..._types import Floats, Ints
from ..runtime.multipliers import Multipliers
from .alternative import SplitAlternative
from .null_model import NullModel

_CHUNK_ROWS = 2048
_QUIET_SHARE = 0.1  # of a usual row's: rows without noise still get blocks


def row_shares(
    null: NullModel, alternative: SplitAlternative, factors: Floats
) -> Floats:
    """Return each row's share of a score's variance, at the split where it joins the sweep.

    It is the larger of that under the `factors`, and that of an F in the whole sample. Shares
    are large near either end and near the null's own thresholds, where the score changes fast.
    """
    way, lever, n_rows = alternative.way, null.stages[0].lever, len(null.residuals)
    added, factors, ranks = alternative.added[way], factors[way], np.arange(n_rows)
    splits = alternative.sizes.searchsorted(ranks, "right").clip(max=len(factors) - 1)
    robust, squares = np.empty(n_rows), null.residuals[way] ** 2
    for start in range(0, n_rows, _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        standard = np.einsum("iab,ib->ia", factors[splits[rows]], added[rows])
        robust[rows] = np.einsum("ia,ia->i", standard, standard) / alternative.n_tested
    pooled = squares * (np.einsum("ij,ij->i", lever, lever)[way] + 1 / n_rows)
    pooled = (pooled / pooled.mean()).clip(_QUIET_SHARE)
    pooled *= 1 / (ranks + 1) + 1 / (n_rows - ranks)
    return np.maximum(robust * squares, pooled)


def _edges(shares: Floats, stops: Ints) -> Ints:
    """Return the places of the stops that end blocks of about equal shares.

    A tie or an outlier that leaps far is a block by itself.
    """
    passed = np.append(0.0, shares.clip(max=BLOCK_SHARE).cumsum())[stops] / BLOCK_SHARE
    ends = np.flatnonzero(np.diff(passed // 1))
    leaps = np.flatnonzero(np.diff(passed) > 0.5)
    return np.unique(np.r_[0, ends + 1, leaps, leaps + 1, len(stops) - 1])


def _terms(nulls: list[NullModel], added: Floats, rows: slice | Ints) -> Floats:
    """Return what the rows' signs multiply: each null's scores, and then its errors of fit."""
    scores = [added[rows] * null.residuals[rows, None] for null in nulls]
    stages = (stage for null in nulls for stage in null.stages)
    return np.hstack(scores + [s.lever[rows] * s.residuals[rows, None] for s in stages])


class BlockStatistic(NamedTuple):
    """A score statistic at the blocks' edges.

    A maximum there misses the peaks between them, by a multiple of a block's deviation in the
    score's own direction. `bends` give its square.
    """

    factors: Floats
    bends: Floats

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the statistics at the edges, and each draw's largest at any split."""
        standard = self.factors @ scores
        statistics = np.einsum("sad,sad->sd", standard, standard)
        lifts = np.einsum("sad,sad->sd", self.bends @ standard, standard).clip(0)
        roots = np.sqrt(statistics) + np.sqrt(lifts / statistics.clip(1e-300))
        return statistics, roots.max(axis=0) ** 2


@dataclass(frozen=True, eq=False)
class BlockScores:
    """The scores at `places` among an alternative's splits, under nulls that share their signs.

    The nulls differ in their residuals alone. Blocks run in the order of the sweep, `way`.
    """

    places: Ints
    way: slice
    roots: Floats  # (blocks, scores, normals): of the light rows' sums
    loadings: Floats  # (errors, normals): those of each block, and then the errors' own
    signed: Floats  # (heavy rows, scores and errors)
    n_signed: Ints  # how many of those each edge has passed
    slopes: Floats  # (edges, added, errors): how the null's fit moves a score
    steps: Floats  # (nulls, edges - 1, added, added): the variance that passes unseen

    @classmethod
    def of(
        cls,
        nulls: list[NullModel],
        alternative: SplitAlternative,
        shares: Floats,
        wanted: Ints,
    ) -> "BlockScores":
        """Sum the rows by block, given their `row_shares`. The places `wanted` are edges too."""
        way, stops, added = alternative.way, alternative.sizes, alternative.added
        n_rows, k = added.shape
        indices = np.arange(len(stops))[way]
        places = np.union1d(_edges(shares, stops), indices[wanted])
        heavy = np.sort(np.argpartition(shares, -SIGNED_ROWS)[-SIGNED_ROWS:])
        signed = _terms(
            nulls, added, n_rows - 1 - heavy if alternative.from_top else heavy
        )
        is_light = np.ones(n_rows)
        is_light[heavy] = 0.0

        width, edges = k * len(nulls), np.r_[0, stops[places], n_rows]
        n_errors = signed.shape[1] - width
        triangles = np.zeros((len(edges) - 1, width, width + n_errors))
        slopes = np.zeros((len(triangles), k, n_errors // len(nulls)))
        rest = np.zeros((n_errors, n_errors))
        for block, (start, stop) in enumerate(pairwise(edges)):
            for first in range(start, stop, _CHUNK_ROWS):
                last = min(first + _CHUNK_ROWS, stop)
                rows = slice(first, last)
                if alternative.from_top:
                    rows = slice(n_rows - last, n_rows - first)
                light = _terms(nulls, added, rows) * is_light[way][rows, None]
                # A triangle needs no inverse, and within a block q is all but constant.
                triangle = np.asarray(
                    np.linalg.qr(np.vstack([triangles[block], light]), "r")
                )
                triangles[block], own = triangle[:width], triangle[width:, width:]
                rest += own.T @ own
                loadings = np.hstack(
                    [stage.loadings[rows] for stage in nulls[0].stages]
                )
                slopes[block] += added[rows].T @ loadings
        variances, axes = np.linalg.eigh(rest)
        by_block = triangles[..., width:].reshape(-1, n_errors).T
        roots = np.ascontiguousarray(triangles[..., :width].swapaxes(1, 2))

        steps, scores = roots @ roots.swapaxes(1, 2), signed[:, :width]
        owners = edges.searchsorted(heavy, "right") - 1
        np.add.at(steps, owners, scores[:, :, None] * scores[:, None])
        # The splits miss a continuous path's peaks too, by as much as their own steps allow.
        steps = steps[1:-1] * (1 - np.diff(places)[:, None, None] ** -0.5) ** 2
        if alternative.mixing is not None:  # a ramp's score is smooth in its knot
            steps[:] = 0.0
        return cls(
            indices[places][way],
            way,
            roots,
            np.hstack([by_block, axes * np.sqrt(variances.clip(0))]),
            signed,
            heavy.searchsorted(edges[1:-1]),
            np.cumsum(slopes, axis=0)[:-1],
            np.array([steps[way, a : a + k, a : a + k] for a in range(0, width, k)]),
        )

    def draw(self, rng: np.random.Generator, size: int) -> list[tuple[Floats, Floats]]:
        """Return each null's scores, in shape (places, added, draws), and errors of fit."""
        n_blocks, width, _ = self.roots.shape
        normal = rng.standard_normal((self.loadings.shape[1], size))
        signs = Multipliers(len(self.signed)).draw_units(rng, size).astype(np.float64)
        errors = self.loadings @ normal + self.signed[:, width:].T @ signs
        steps = self.roots @ normal[: n_blocks * width].reshape(n_blocks, width, size)
        running = np.zeros((len(signs) + 1, width, size))
        np.cumsum(
            self.signed[:, :width, None] * signs[:, None], axis=0, out=running[1:]
        )
        sums = np.cumsum(steps[:-1], axis=0) + running[self.n_signed]
        count = len(self.steps)
        pairs = zip(np.split(sums, count, axis=1), np.split(errors, count), strict=True)
        return [((own - self.slopes @ fit)[self.way], fit) for own, fit in pairs]

    def statistic(self, factors: Floats, null: int) -> BlockStatistic:
        """Return the statistic that has these factors at the places, under one of the nulls."""
        steps, bends = self.steps[null], np.zeros(factors.shape)
        sides = [slice(-1), slice(1, None)]
        standard = [
            factors[side] @ steps @ factors[side].swapaxes(1, 2) for side in sides
        ]
        sizes = np.einsum("esaa->es", standard).clip(1e-300)
        # A block may dwarf the score's variance at one of its edges, and so goes by the other.
        for side, own, size in zip(sides, standard, sizes, strict=True):
            bends[side] += own * (sizes.min(axis=0) / size)[:, None, None]
        return BlockStatistic(factors, OVERSHOOT**2 * bends / 2)
