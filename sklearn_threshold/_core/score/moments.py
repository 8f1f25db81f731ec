"""How far a threshold lowers a GMM criterion, at every split and for many draws.

The instruments are whitened by the weight, and are net of the model without the threshold.
A criterion is then the squared length of what the added columns leave of the moments.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._kernels.moments import running_bases
from ..._types import Bools, Floats, Ints
from ..linalg.covariance import weighted_sums
from ..linalg.regression import COLLINEAR, EXPLAINED
from ..runtime.multipliers import Multipliers
from ..search.candidates import Splits
from .null_model import NullModel

_CACHED_CELLS = 1 << 16
_N_CELLS = 128
# Shorter cells cost too many calls, and longer ones too much memory.
_CELL_LENGTHS = 16, 256
_ROUNDING_ANGLE = 1e-7


def _falls(bases: Floats, moments: Floats) -> Iterator[Floats]:
    """Yield the criterion's fall at some of these splits at a time, for each column of moments."""
    _, k, width = bases.shape
    length = max(_CACHED_CELLS // (k * moments.shape[1]), 16)
    for start in range(0, len(bases), length):
        scores = bases[start : start + length].reshape(-1, width) @ moments
        scores = scores.reshape(-1, k, moments.shape[1])
        yield np.einsum("sab,sab->sb", scores, scores)


def _angles(falls: Floats, squares: Floats) -> Floats:
    return np.arccos(np.sqrt(np.minimum(falls / squares, 1.0)))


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
        for bases in self.bases(length):
            yield from _falls(bases, moments)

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
    """The largest fall of each draw, from the cells of `length` splits that could hold it.

    A fall is the moments' squared length times the squared cosine of their angle to what the
    split adds. That lies within the cell's radius of their angle to what its centre adds.
    """

    added: AddedMoments
    length: int
    centres: Floats  # (cells, added, moments)
    radii: Floats

    @classmethod
    def of(cls, added: AddedMoments) -> "CellSearch":
        """Measure the cells."""
        length = int(np.clip(len(added) // _N_CELLS, *_CELL_LENGTHS))
        centres, squared_sines = [], []
        for bases in added.bases(length):
            centres.append(centre := bases[len(bases) // 2].copy())
            outside = bases - bases @ centre.T @ centre
            squared_sines.append(np.einsum("sam,sam->s", outside, outside).max())
        radii = np.arcsin(np.sqrt(np.minimum(squared_sines, 1.0))) + _ROUNDING_ANGLE
        return cls(added, length, np.array(centres), radii)

    def __call__(self, moments: Floats, least: Floats) -> Floats:
        """Return the largest fall for each column of moments, or `least` if that is larger."""
        squares = np.einsum("mb,mb->b", moments, moments).clip(1e-300)
        falls = np.concatenate(list(_falls(self.centres, moments)))
        best = np.maximum(least, falls.max(axis=0))
        cells = zip(self.added.bases(self.length), falls, self.radii, strict=True)
        reach = _angles(best, squares)
        for bases, central, radius in cells:
            if len(own := np.flatnonzero(_angles(central, squares) - radius < reach)):
                within = [each.max(axis=0) for each in _falls(bases, moments[:, own])]
                best[own] = np.max([best[own], *within], axis=0)
                reach[own] = _angles(best[own], squares[own])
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
        noise = self.parts.reshape(self.fits.size, -1) @ factors
        draws = self.fits[:, :, None] + noise.reshape(*self.fits.shape, size)
        at_truth = np.square(self.bases @ draws).sum(axis=1)
        best = self.search(np.hstack(list(draws)), at_truth.ravel())
        excess = best.reshape(at_truth.shape) - at_truth * (1 + 1e-12)
        return np.maximum(excess, 0.0).T / self.noise
