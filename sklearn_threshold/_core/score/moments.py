"""How far a threshold lowers a GMM criterion, at every split and for many draws.

The instruments are whitened by the weight, and are net of the model without the threshold.
A criterion is then the squared length of what the added columns leave of the moments.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._calibration import DRAWN_CELLS, SEARCHED_CELL_SHARE
from ..._kernels.moments import running_bases
from ..._types import Bools, Floats, Ints
from ..linalg.covariance import weighted_sums
from ..linalg.regression import COLLINEAR, EXPLAINED
from ..runtime.multipliers import Multipliers
from ..search.candidates import Splits
from .null_model import NullModel

_CACHED_CELLS = 1 << 16
# Splits in a cell: with fewer a full search is as quick, and more would not fit the cache.
_CELL_LENGTHS = (8, 256)


def _falls(bases: Floats, moments: Floats) -> Floats:
    """Return the criterion's fall, in shape (splits, columns of moments)."""
    count, k, width = bases.shape
    scores = (bases.reshape(count * k, width) @ moments).reshape(count, k, -1)
    return np.einsum("sab,sab->sb", scores, scores)


class AddedMoments(ABC):
    """The moments of the columns that each split adds."""

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def n_tested(self) -> int:
        """The number of added coefficients."""

    @abstractmethod
    def bases(self, length: int) -> Iterator[Floats]:
        """Yield orthonormal bases, (splits, added, moments), for `length` splits at a time."""

    def falls(self, moments: Floats) -> Iterator[Floats]:
        """Yield the criterion's fall at some splits at a time, for each column of moments."""
        length = max(_CACHED_CELLS // (self.n_tested * max(moments.shape)), 16)
        return (_falls(bases, moments) for bases in self.bases(length))

    def each_fall(self, moments: Floats) -> Floats:
        """Return the fall at every split, for one vector of moments."""
        return np.concatenate(list(self.falls(moments[:, None])))[:, 0]


@dataclass(frozen=True, eq=False)
class JumpMoments(AddedMoments):
    """The `added` columns count at or below each stop, or if `is_upper` above it."""

    instruments: Floats
    added: Floats
    is_upper: Bools
    stops: Ints

    def __len__(self) -> int:
        return len(self.stops)

    @property
    def n_tested(self) -> int:
        return self.added.shape[1]

    def bases(self, length: int) -> Iterator[Floats]:
        sums, done = np.zeros((self.n_tested, self.instruments.shape[1])), 0
        sizes, upper = np.zeros(self.n_tested), self.added[:, self.is_upper]
        sums[self.is_upper] = -upper.T @ self.instruments
        sizes[self.is_upper] = np.einsum("ij,ij->j", upper, upper)
        for start in range(0, len(self), length):
            stops = self.stops[start : start + length]
            rows, bases = slice(done, stops[-1]), np.empty((len(stops), *sums.shape))
            arrays = self.instruments[rows], self.added[rows], stops - done
            running_bases(*arrays, COLLINEAR, EXPLAINED, sums, sizes, bases)
            done = rows.stop
            yield bases


@dataclass(frozen=True, eq=False)
class RampMoments(AddedMoments):
    """Each knot's ramp, and the step by which the ramp changes as the knot rises.

    `floors` are the squares at which a ramp's moments are only rounding error.
    """

    knots: Floats
    ramps: Floats
    steps: Floats
    floors: Floats

    @classmethod
    def of(
        cls,
        instruments: Floats,
        roots: Floats,
        q: Floats,
        splits: Splits,
        is_upper: bool,
    ) -> "RampMoments":
        """Return those of max(q - knot, 0), or unless `is_upper` of min(q - knot, 0)."""
        way = slice(None, None, -1 if is_upper else 1)
        sizes = len(q) - splits.stops if is_upper else splits.stops
        q, last = q[way], np.maximum(sizes - 1, 0)
        steps = np.cumsum((instruments * roots[:, None])[way], axis=0)
        # The ramp at each row's own q grows by the earlier rows' step, so nothing cancels.
        ramps = np.zeros_like(steps)
        np.cumsum(steps[:-1] * -np.diff(q)[:, None], axis=0, out=ramps[1:])
        steps = steps[last] * (sizes > 0)[:, None]
        ramps = ramps[last] + (q[last] - splits.values)[:, None] * steps
        weights = np.cumsum(roots[way] ** 2)[last]
        floors = EXPLAINED * (q[0] - splits.values) ** 2 * weights
        return cls(splits.values, ramps, -steps, floors)

    def __len__(self) -> int:
        return len(self.knots)

    @property
    def n_tested(self) -> int:
        return 1

    def bases(self, length: int) -> Iterator[Floats]:
        for start in range(0, len(self), length):
            part = slice(start, start + length)
            squares = np.einsum("ij,ij->i", self.ramps[part], self.ramps[part])
            squares[squares <= self.floors[part]] = np.inf
            yield (self.ramps[part] / np.sqrt(squares)[:, None])[:, None]

    def best_between(self, moments: Floats) -> tuple[float, float]:
        """Return the best knot inside any gap between neighbours, and its fall."""
        ramps, steps, gaps = self.ramps[:-1], self.steps[:-1], np.diff(self.knots)
        own = np.einsum("ij,ij->i", ramps, ramps)
        cross = np.einsum("ij,ij->i", ramps, steps)
        other = np.einsum("ij,ij->i", steps, steps)
        score, change = ramps @ moments, steps @ moments
        # The fall is a squared line over a quadratic, with one interior maximum.
        with np.errstate(divide="ignore", invalid="ignore"):
            moves = (score * cross - change * own) / (change * cross - score * other)
        inside = np.flatnonzero((moves > 0) & (moves < gaps))
        moved = ramps[inside] + moves[inside, None] * steps[inside]
        squares = np.einsum("ij,ij->i", moved, moved)
        floors = np.maximum(self.floors[inside], COLLINEAR * own[inside])
        squares[squares <= floors] = np.inf
        falls = (moved @ moments) ** 2 / squares
        if not len(falls):
            return self.knots[0], 0.0
        best = inside[falls.argmax()]
        return self.knots[best] + moves[best], falls.max()


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentNull(NullModel):
    """Draws give random factors to each cluster's `instruments` times the residuals.

    `moments` are the observed ones, and `noise` the criterion's rise for each of them.
    `two_step` gives the null of Seo and Shin's Wald test.
    """

    instruments: Floats
    moments: Floats
    noise: float
    added: AddedMoments
    two_step: "Callable[[], MomentNull]"

    def by_cluster(self, clusters: Ints) -> Floats:
        """Return each cluster's part of the moments."""
        return weighted_sums(self.instruments, clusters, self.residuals)


@dataclass(frozen=True, eq=False)
class CellSearch:
    """The largest fall of each draw: at the `ends` of cells of splits, then within its best cells.

    The ends alone would lower a critical value by up to a tenth.
    """

    added: AddedMoments
    length: int
    ends: Floats | None

    @classmethod
    def of(cls, added: AddedMoments) -> "CellSearch":
        """Return the search. Few splits have no cells, and are all tried."""
        length = min(len(added) // DRAWN_CELLS, _CELL_LENGTHS[1])
        if length < _CELL_LENGTHS[0]:
            return cls(added, length, None)
        pairs = [bases[[0, -1]] for bases in added.bases(length)]
        return cls(added, length, np.array([*(p[0] for p in pairs), pairs[-1][1]]))

    def __call__(self, moments: Floats) -> Floats:
        if self.ends is None:
            return reduce(
                np.maximum, (f.max(axis=0) for f in self.added.falls(moments))
            )
        falls = _falls(self.ends, moments)
        heights, best = np.maximum(falls[:-1], falls[1:]), falls.max(axis=0)
        count = math.ceil(SEARCHED_CELL_SHARE * len(heights))
        is_searched = heights >= np.partition(heights, -count, axis=0)[-count]
        for bases, is_own in zip(
            self.added.bases(self.length), is_searched, strict=True
        ):
            if len(own := np.flatnonzero(is_own)):
                within = _falls(bases, moments[:, own]).max(axis=0)
                best[own] = np.maximum(best[own], within)
        return best


@dataclass(frozen=True, eq=False)
class HeldDistances:
    """Draws of the criterion at a true threshold, less the least that `search` finds.

    For each truth, `bases` span what it adds, `fits` are its fitted moments, and `parts`
    each cluster's residual ones.
    """

    search: CellSearch
    bases: Floats  # (truths, added, moments)
    fits: Floats  # (truths, moments)
    parts: Floats  # (truths, moments, clusters)
    multipliers: Multipliers
    noise: float

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        factors = self.multipliers.draw_units(rng, size).astype(np.float64)
        draws = self.fits[:, :, None] + self.parts @ factors
        at_truth = np.square(self.bases @ draws).sum(axis=1)
        best = self.search(np.hstack(list(draws)))
        excess = best.reshape(at_truth.shape) - at_truth * (1 + 1e-12)
        return np.maximum(excess, 0.0).T / self.noise
