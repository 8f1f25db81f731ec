"""The guarded mixture of some quantities' laws at each threshold: its bounds and p-values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats, Ints

_MOST_STEPS, _SETTLED = 100, 1e-7
_USUAL = float(special.ndtri(0.975))
_DEVIATES = _USUAL * np.arange(17) / 4
# Tables hold ratios squashed to below this, so that they can be infinite.
_CEILING = 200.0


class Student(NamedTuple):
    """Student's law by Wallace's (1959) normal deviate, made exact at the level 0.95.

    That is many times faster than the exact law, and has an inverse in closed form. A `scale`
    multiplies it, and the normal law holds where that is wider.
    """

    degrees: Floats
    factor: Floats
    scale: float

    @classmethod
    def of(cls, degrees: Floats, scale: float = 1.0) -> "Student":
        """Return the law of each of some degrees of freedom."""
        exact = special.stdtrit(degrees, 0.975)
        return cls(degrees, _USUAL / np.sqrt(np.log1p(exact**2 / degrees)), scale)

    def deviates(self, ratios: Floats, columns: Ints) -> Floats:
        """Return the normal deviates of some quantities' t ratios."""
        sizes = np.minimum(np.abs(ratios), 1e50)
        logs = np.log1p(sizes**2 / (self.degrees[columns] * self.scale**2))
        return np.copysign(
            np.minimum(self.factor[columns] * np.sqrt(logs), sizes), ratios
        )

    def below(self, deviates: Floats | float) -> Floats:
        """Return how many errors below its value each interval ends."""
        own = np.sqrt(
            self.degrees * np.expm1(np.minimum(deviates / self.factor, 20) ** 2)
        )
        return np.maximum(self.scale * own, deviates)

    def mirrored(self) -> "Student":
        """Return the law of the negated quantities."""
        return self


class Tabulated(NamedTuple):
    """The same for laws that may be skewed or unbounded, and differ by point."""

    table: Floats  # (deviates, below and above, points, quantities)

    @classmethod
    def of(cls, ratios: Callable[[float], Floats]) -> "Tabulated":
        """Tabulate how many errors the intervals of a deviate reach, below and above."""
        table = _squashed(np.array(list(map(ratios, _DEVIATES))))
        return cls(np.maximum.accumulate(table))

    def deviates(self, ratios: Floats, columns: Ints) -> Floats:
        table = np.where(
            ratios < 0, self.table[:, 0][..., columns], self.table[:, 1][..., columns]
        )
        sizes = _squashed(np.abs(ratios)).clip(max=_CEILING * (1 - 1e-12))
        places = (table[1:-1] < sizes).sum(axis=0, keepdims=True)
        low, high = (np.take_along_axis(table, places + i, axis=0)[0] for i in (0, 1))
        steps = places[0] + (sizes - low) / np.maximum(high - low, 1e-12)
        return np.copysign(steps.clip(0.0) * _DEVIATES[1], ratios)

    def below(self, deviates: Floats | float) -> Floats:
        table = self.table[:, 0]
        steps = np.broadcast_to(deviates / _DEVIATES[1] - 1e-12, table.shape[1:])
        places = steps.astype(np.int64).clip(0, len(table) - 2)[None]
        low, high = (np.take_along_axis(table, places + i, axis=0)[0] for i in (0, 1))
        sizes = low + (steps - places[0]) * (high - low)
        room = 1 - sizes / _CEILING
        return np.divide(
            sizes, room, out=np.full(room.shape, np.inf), where=room > 1e-9
        )

    def mirrored(self) -> "Tabulated":
        return Tabulated(self.table[:, ::-1])


def _squashed(ratios: Floats) -> Floats:
    return _CEILING * (1 - 1 / (1 + ratios / _CEILING))


def _root(
    excess: Callable[[Floats, Ints], Floats], low: Floats, high: Floats
) -> Floats:
    """Solve rising functions within brackets by the Illinois method, or return the nearer end."""
    roots, left = high.copy(), np.flatnonzero(low < high)
    old, new = low[left], high[left]
    at_old, at_new = excess(old, left), excess(new, left)
    roots[left] = np.where(at_old >= 0, old, new)
    is_open = (at_old < 0) & (at_new > 0)
    for _ in range(_MOST_STEPS):
        if not is_open.any():
            break
        left = left[is_open]
        old, new, at_old, at_new = (x[is_open] for x in (old, new, at_old, at_new))
        roots[left] = step = new - at_new * (new - old) / (at_new - at_old)
        at_step = excess(step, left)
        has_crossed = at_step * at_new < 0
        old = np.where(has_crossed, new, old)
        at_old = np.where(has_crossed, at_new, at_old / 2)
        new, at_new, is_open = step, at_step, np.abs(at_step) > _SETTLED
    return roots


class Spread(NamedTuple):
    """Some quantities' estimates and errors as one threshold moves, by point and quantity.

    The first point is the estimate. `mass` adds up to one in each column.
    """

    values: Floats
    errors: Floats
    mass: Floats
    support: Floats
    law: Student | Tabulated

    def merged(self) -> "Spread":
        """Pool the points that agree, as both ends of a span do for rows outside it."""
        if not isinstance(self.law, Student):
            return self
        first: dict[bytes, int] = {}
        mass, support = self.mass.copy(), self.support.copy()
        for point, both in enumerate(np.hstack([self.values, self.errors])):
            if (twin := first.setdefault(both.tobytes(), point)) != point:
                mass[twin] += mass[point]
                support[twin] = np.maximum(support[twin], support[point])
        kept = list(first.values())
        arrays = self.values, self.errors, mass, support
        values, errors, mass, support = (each[kept] for each in arrays)
        return Spread(values, errors, mass, support, self.law)

    def _below(self, at: Floats, columns: Ints) -> Floats:
        ratios = (at - self.values.take(columns, 1)) / self.errors.take(columns, 1)
        return special.ndtr(self.law.deviates(ratios, columns))

    def _quantile(self, tail: float) -> Floats:
        deviate = -float(special.ndtri(tail))
        own = self.values - self.errors * self.law.below(deviate)
        # The root is sought as an angle, since it may be infinite.
        centre = self.values[0]
        unit = 10 * (self.errors[0] + np.ptp(self.values, axis=0))
        angles = np.arctan((own - centre) / unit)

        def excess(angle: Floats, columns: Ints) -> Floats:
            below = self._below(
                centre[columns] + unit[columns] * np.tan(angle), columns
            )
            total = np.einsum("ij,ij->j", self.mass.take(columns, 1), below)
            return special.ndtri(total.clip(1e-300, 1 - 1e-16)) + deviate

        angle = _root(excess, angles.min(axis=0), angles.max(axis=0))
        return np.where(angle <= -np.pi / 2, -np.inf, centre + unit * np.tan(angle))

    def lower(self, tail: float) -> Floats:
        """Return the least of the mixture's quantile, the guard's bound and the estimate."""
        is_guarded = self.support >= 4 * tail
        deviates = -special.ndtri(
            2 * tail / np.where(is_guarded, self.support, 4 * tail)
        )
        guard = np.where(
            is_guarded, self.values - self.errors * self.law.below(deviates), np.inf
        )
        return np.min([self._quantile(tail), guard.min(axis=0), self.values[0]], axis=0)

    def tail_at_zero(self) -> Floats:
        """Return the largest tail at which `lower` is not above zero."""
        below = self._below(np.zeros(1), np.arange(self.values.shape[1]))
        guard = (self.support * np.minimum(below, 0.5)).max(axis=0) / 2
        mixed = np.einsum("ij,ij->j", self.mass, below)
        return np.max([mixed, guard, self.values[0] <= 0], axis=0)

    def mirrored(self) -> "Spread":
        """Return the spread of the negated quantities."""
        return self._replace(values=-self.values, law=self.law.mirrored())
