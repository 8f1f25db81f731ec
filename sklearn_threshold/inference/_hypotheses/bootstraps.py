"""Ways to draw the null's residuals anew."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._core.runtime.multipliers import Multipliers
from ..._core.score.null_model import NullModel
from ..._core.score.score_null import ScoreNull
from ..._types import Floats, Ints


class NullBootstrap(Protocol):
    """A draw has two steps, so that all threshold variables share the random one."""

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        """Return the random numbers of `size` draws."""

    def residuals(self, null: NullModel, units: Floats) -> Floats:
        """Return the residuals that the null leaves of each draw."""


@dataclass(frozen=True, eq=False)
class WildBootstrap:
    """The residuals times a factor for each row or cluster."""

    multipliers: Multipliers

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        return self.multipliers.draw_units(rng, size)

    def residuals(self, null: NullModel, units: Floats) -> Floats:
        return null.perturb(self.multipliers.spread(units))


@dataclass(frozen=True, eq=False)
class ParametricBootstrap:
    """Scores from the null's own law. `units` gives each row's place among the draws."""

    units: Ints

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.random((len(self.units), size))

    def residuals(self, null: NullModel, units: Floats) -> Floats:
        assert isinstance(null, ScoreNull) and null.simulate is not None
        return null.residualize(null.simulate(units[self.units]) / null.roots[:, None])


@dataclass(frozen=True, eq=False)
class GuardedBootstrap(WildBootstrap):
    """Signs by cluster, and below them the random numbers of the `model`'s own draws."""

    model: ParametricBootstrap

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        signs = super().draw_units(rng, size)
        return np.vstack([signs, self.model.draw_units(rng, size)])


@dataclass(frozen=True, eq=False)
class TwoWayBootstrap:
    """The residuals times the sum of two clusters' factors.

    A score's variance is then the sum of its two one-way variances.
    """

    first: Multipliers
    second: Multipliers

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        ways = (self.first, self.second)
        return np.vstack([way.draw_units(rng, size) for way in ways])

    def residuals(self, null: NullModel, units: Floats) -> Floats:
        first, second = np.split(units, [self.first.n_units])
        return null.perturb(self.first.spread(first) + self.second.spread(second))


@dataclass(frozen=True, eq=False)
class ResidualBootstrap:
    """Each entity gets the residuals of another, drawn with replacement.

    The donor has at least as many rows, and gives a random stretch of them.
    `rows` lists the rows by entity and then by time; `lengths`, which ascend, count them.
    """

    rows: Ints
    lengths: Ints

    @classmethod
    def of(cls, entities: Ints, times: Ints) -> "ResidualBootstrap":
        """Arrange rows that have these entities and places in time."""
        counts = np.bincount(entities)
        rows = np.lexsort((times, entities, counts[entities]))
        return cls(rows, np.sort(counts[counts > 0]))

    @property
    def _n_shorter(self) -> Ints:
        return self.lengths.searchsorted(self.lengths)

    @property
    def own_share(self) -> float:
        """The share of rows that a draw leaves with their own entity's residuals."""
        n_donors = len(self.lengths) - self._n_shorter
        return float(np.average(1 / n_donors, weights=self.lengths))

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.random((2, len(self.lengths), size))

    def residuals(self, null: NullModel, units: Floats) -> Floats:
        lengths, n_shorter = self.lengths, self._n_shorter[:, None]
        starts = np.cumsum(lengths) - lengths
        donors = n_shorter + (units[0] * (len(lengths) - n_shorter)).astype(np.int64)
        slack = lengths[donors] - lengths[:, None]
        firsts = starts[donors] + (units[1] * (slack + 1)).astype(np.int64)
        sources = (firsts - starts[:, None]).repeat(lengths, axis=0)
        sources += np.arange(len(self.rows))[:, None]
        draws = np.empty(sources.shape)
        draws[self.rows] = null.residuals[self.rows][sources]
        return null.residualize(draws)
