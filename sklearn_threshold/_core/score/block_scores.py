"""Draws of the score at the edges of a few blocks of rows, at a cost that is free of their number.

Random signs on many rows of like size give a normal sum, which is drawn directly. The rows that
weigh most, which are those at either end and any outliers, keep their own signs.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._calibration import OVERSHOOT, SIGNED_ROWS, TEST_BLOCKS
from ..._types import Floats, Ints
from ..runtime.multipliers import Multipliers
from .alternative import SplitAlternative
from .null_model import NullModel

_CHUNK_ROWS = 2048


def _sides(weights: Floats) -> tuple[Floats, Floats]:
    """Return the sums up to each row and from it on, with its own weight in both."""
    return np.cumsum(weights), np.cumsum(weights[::-1])[::-1]


def _edges(weights: Floats, stops: Ints) -> Ints:
    """Return the places of some stops, between which the score's correlation is about equal.

    It decays with the log odds of the share below: of the rows for an F, and of their weight
    for a robust statistic. A tie or an outlier that leaps far is a block by itself.
    """
    if len(stops) <= TEST_BLOCKS:
        return np.arange(len(stops))
    last = (stops - 1).clip(0, len(weights) - 2)
    below, above = _sides(weights)
    times = np.log(
        below[last] / above[last + 1] * (last + 1) / (len(weights) - last - 1)
    )
    marks, spacing = np.linspace(times[0], times[-1], TEST_BLOCKS, retstep=True)
    leaps = np.flatnonzero(np.diff(times) > spacing / 2)
    return np.unique(
        np.r_[times.searchsorted(marks[:-1]), leaps, leaps + 1, len(stops) - 1]
    )


def _terms(nulls: list[NullModel], added: Floats, rows: slice | Ints) -> Floats:
    """Return what the rows' signs multiply: each null's scores, and then its errors of fit."""
    scores = [added[rows] * null.residuals[rows, None] for null in nulls]
    stages = (stage for null in nulls for stage in null.stages)
    return np.hstack(scores + [s.lever[rows] * s.residuals[rows, None] for s in stages])


def _weights(null: NullModel) -> Floats:
    """Return each row's share of the scores' variance. None is quite zero."""
    lever = null.stages[0].lever
    weights = null.residuals**2 * (np.einsum("ij,ij->i", lever, lever) + 1 / len(lever))
    return weights / weights.sum() + 1e-30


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
    bends: Floats  # (nulls, edges, added, added): the squared overshoot near each edge

    @classmethod
    def of(
        cls, nulls: list[NullModel], alternative: SplitAlternative, wanted: Ints
    ) -> "BlockScores":
        """Sum the rows by block. The splits at the places `wanted` are among the edges."""
        way, stops, added = alternative.way, alternative.sizes, alternative.added
        n_rows, k = added.shape
        weights = sum(map(_weights, nulls), np.zeros(n_rows))[way]
        indices = np.arange(len(stops))[way]
        places = np.union1d(_edges(weights, stops), indices[wanted])
        shares = weights / np.minimum(*_sides(weights))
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
                triangle = np.linalg.qr(np.vstack([triangles[block], light]), "r")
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
        # The rows before the first split and after the last hold no candidates.
        steps[[0, -1]] = 0.0
        # The splits miss a continuous path's peaks too, by as much as their own steps allow.
        steps[1:-1] *= (1 - np.diff(places)[:, None, None] ** -0.5) ** 2
        near = OVERSHOOT**2 * (steps[:-1] + steps[1:]) / 2
        return cls(
            indices[places][way],
            way,
            roots,
            np.hstack([by_block, axes * np.sqrt(variances.clip(0))]),
            signed,
            heavy.searchsorted(edges[1:-1]),
            np.cumsum(slopes, axis=0)[:-1],
            np.array([near[way, a : a + k, a : a + k] for a in range(0, width, k)]),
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
        count = len(self.bends)
        pairs = zip(np.split(sums, count, axis=1), np.split(errors, count), strict=True)
        return [((own - self.slopes @ fit)[self.way], fit) for own, fit in pairs]

    def statistics(
        self, scores: Floats, factors: Floats, null: int
    ) -> tuple[Floats, Floats]:
        """Return the statistics at the places, and each draw's largest at any split.

        A maximum over the edges misses the peaks between them, by a multiple of a block's
        deviation in the score's own direction.
        """
        standard = factors @ scores
        statistics = np.einsum("sad,sad->sd", standard, standard)
        bends = factors @ self.bends[null] @ factors.swapaxes(1, 2)
        lifts = np.einsum("sad,sad->sd", bends @ standard, standard).clip(0)
        roots = np.sqrt(statistics) + np.sqrt(lifts / statistics.clip(1e-300))
        return statistics, roots.max(axis=0) ** 2
