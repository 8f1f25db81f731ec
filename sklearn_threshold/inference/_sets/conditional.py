"""Conditional likelihood-ratio intervals, which hold where instruments are weak.

Moreira (2003) has the test, Mikusheva (2010) its inversion, and Kleibergen (2021) the bound
for one of several coefficients.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._core.linalg.identification import Identification
from ..._core.results import Estimates
from ..._stored import stored
from ..._types import Floats
from .combinations import Combinations
from .sampling import BonferroniUnion

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_GRID = np.linspace(0, 1, 25)
_NO_PART = 1e-18  # of a variance: rounding error
_HALVINGS = 44


def conditional_pvalues(ratios: Floats, strength: Floats, surplus: Floats) -> Floats:
    """Return P(chi2(1) / ratio + chi2(surplus) / strength > 1). The ratios have one more axis."""
    strength, degrees = strength[..., None], np.maximum(surplus, 1)[..., None]
    # The root of the second chi-square runs as a sine, which smooths both ends.
    top = np.minimum(np.sqrt(strength), np.sqrt(degrees) + 9)
    angles = np.pi / 4 * (_NODES + 1)
    roots = top * np.sin(angles)
    logs = special.xlogy(degrees - 1, roots) - roots**2 / 2
    masses = np.exp(logs - logs.max(axis=-1, keepdims=True)) * np.cos(angles) * _WEIGHTS
    beyond = special.chdtrc(degrees, strength)
    masses *= (1 - beyond) / masses.sum(axis=-1, keepdims=True)
    left = np.sqrt(1 - roots**2 / strength)
    tails = 2 * special.ndtr(-np.sqrt(ratios)[..., None] * left[..., None, :])
    mixed = beyond + (tails @ masses[..., None])[..., 0]
    return np.where(surplus[..., None] > 0, mixed, special.chdtrc(1, ratios))


@dataclass(frozen=True, eq=False)
class CriticalValues:
    """A table, by point and block, of the ratio's root against its normal deviate."""

    roots: Floats
    deviates: Floats

    @classmethod
    def of(cls, blocks: Identification) -> "CriticalValues":
        """Condition on the second canonical statistic, less its allowance for unequal noise."""
        second = blocks.signals[..., 1]
        largest = np.maximum(np.linalg.eigvalsh(blocks.ratios)[..., -1], 1.0)
        strength = np.maximum(second / np.maximum(1 - second, 1e-16) / largest, 1e-12)
        top = np.minimum(strength, 100 + 4 * blocks.surplus)
        roots = np.sqrt(top)[..., None] * _GRID
        pvalues = conditional_pvalues(roots**2, strength, blocks.surplus)
        deviates = -special.ndtri(pvalues.clip(1e-300, 1.0) / 2)
        return cls(roots, np.maximum.accumulate(deviates, axis=-1) + 1e-12 * _GRID)

    def at(self, deviates: Floats) -> Floats:
        """Return the critical ratios, by point, block and quantity. The last piece runs on."""
        table = self.deviates
        places = (deviates[..., None] > table[..., None, 1:-1]).sum(axis=-1)
        low, high = (np.take_along_axis(table, places + i, axis=-1) for i in (0, 1))
        steps = places + (deviates - low) / (high - low)
        return np.square(steps * self.roots[..., 1:2])


@dataclass(frozen=True, eq=False)
class Reach:
    """How far some quantities may lie from their `values`, by point and quantity.

    Each block's part has its own interval, and the lengths on each side add in squares. What
    the exogenous columns add to the variance grows with the residual, as the blocks move.
    """

    values: Floats
    errors: Floats
    widening: Floats
    gradients: Floats  # (points, quantities, working)
    blocks: Identification
    critical: CriticalValues

    @classmethod
    def of(
        cls,
        points: list[Estimates],
        values: Floats,
        widening: Floats,
        gradients: Floats,
    ) -> "Reach":
        """Take the blocks from `points`, which the arrays run over."""
        blocks = Identification.join(
            [p.identification for p in points if p.identification]
        )
        gradients = np.where(np.isnan(values)[..., None], 0.0, gradients)
        variances = (gradients @ blocks.covariance * gradients).sum(axis=-1)
        errors = np.sqrt(np.maximum(variances, 0.0))
        return cls(
            values, errors, widening, gradients, blocks, CriticalValues.of(blocks)
        )

    @cached_property
    def _parts(self) -> Floats:
        """Each block's part of the variance, by point, block and quantity."""
        parts = np.square(self.gradients[:, None] @ self.blocks.parts).sum(axis=-1)
        return np.where(parts > _NO_PART * self.errors[:, None] ** 2, parts, 0.0)

    @cached_property
    def _explained(self) -> Floats:
        """The parts' sum over the whole variance. Their correlation can take it above 1."""
        return self._parts.sum(axis=1) / np.maximum(self.errors**2, 1e-300)

    @cached_property
    def _slopes(self) -> Floats:
        return self.gradients[:, None] @ self.blocks.axes

    @cached_property
    def _ratios(self) -> Floats:
        signals = self.blocks.signals[:, :, None, 1:]
        mix = self._slopes / np.sqrt(np.maximum(signals, 1e-100))
        total = np.square(mix).sum(axis=-1)
        along = (mix @ self.blocks.ratios * mix).sum(axis=-1)
        ratios = np.divide(along, total, out=np.ones(total.shape), where=total > 0)
        return np.maximum(ratios, 1e-12)

    @cached_property
    def _rest(self) -> Floats:
        """Each block's share of the other variance, in units of its statistic."""
        rest = np.maximum(1 / np.maximum(self._explained, _NO_PART) - 1, 0.0)
        units = self.blocks.noise[..., None] * self._ratios
        return self._parts * rest[:, None] / units

    @cached_property
    def centres(self) -> Floats:
        """The quantities at LIML."""
        shifts = self.blocks.shift @ self.gradients.swapaxes(1, 2)
        plain = self.values + (self.gradients @ self.blocks.offset[..., None])[..., 0]
        return plain + (shifts * (self._parts > 0)).sum(axis=1)

    def lengths(self, deviates: Floats) -> Floats:
        """Return the lengths below and above the `centres`, on a first axis."""
        deviates = deviates * self.widening
        signals = self.blocks.signals[:, :, None]
        scales = self.blocks.scales[:, :, None]
        least, others = signals[..., 0], signals[..., 1:]
        ratio = self.critical.at(deviates[:, None]) * self._ratios
        limit = least / (1 - least) + ratio
        room = others - limit[..., None] * (1 - others)
        is_bounded = (room > 0).all(axis=-1)
        room = np.where(room > 0, room, 1.0)
        # The bounds are the roots of a x² + 2 b x - c.
        a = scales[..., 0] ** 2 / np.maximum(ratio * (1 - least), 1e-100)
        a = a - (scales[..., 1:] ** 2 / room).sum(axis=-1)
        b = (self._slopes * scales[..., 1:] / room).sum(axis=-1)
        c = (self._slopes**2 / room).sum(axis=-1) + self._rest
        is_bounded &= a > 0
        a = np.where(is_bounded, a, 1.0)
        sides = (np.sqrt(b**2 + a * c) + np.array([b, -b])) / a
        sides = np.where(self._parts > 0, np.where(is_bounded, sides, np.inf), 0.0)
        lengths = np.sqrt(np.square(sides).sum(axis=2) / np.maximum(self._explained, 1))
        return np.where(self._explained > 0, lengths, deviates * self.errors)

    def deviates(self) -> Floats:
        """Return the signed deviate at which each interval, held to its value, reaches zero."""
        low, high = np.full(self.values.shape, -20.0), np.full(self.values.shape, 10.0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below, above = self.lengths(np.exp(middle))
            holds = np.where(self.centres > 0, below, above) >= np.abs(self.centres)
            low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        is_apart = np.sign(self.values) * np.sign(self.centres) > 0
        return np.sign(self.values) * np.exp(high) * is_apart


@stored("ConditionalUnion")
@dataclass(frozen=True, eq=False)
class ConditionalUnion(BonferroniUnion):
    """The union of conditional intervals, each stretched to hold its point's estimate.

    As the instruments grow strong, it becomes the union of t intervals. A set of two rays
    counts as the whole line.
    """

    def _reach(self, combinations: Combinations) -> Reach:
        points = self.points(combinations)
        values, cautious = self._evaluate(combinations)
        errors = np.concatenate([combinations.errors(each) for each in points])
        gradients = np.concatenate(
            [combinations.gradients(p) @ p.basis for p in points]
        )
        widening = np.divide(
            cautious, errors, out=np.ones(errors.shape), where=errors > 0
        )
        reach = Reach.of(points, values, widening, gradients)
        # Two-way clusters can leave a combination no variance, which no factor widens.
        is_lost = reach.errors * widening < cautious / 2
        return replace(
            reach,
            errors=np.where(is_lost, cautious, reach.errors),
            widening=np.where(is_lost, 1.0, widening),
        )

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        reach = self._reach(combinations)
        below, above = reach.lengths(self._quantiles(combinations, level))
        low = np.minimum(reach.centres - below, reach.values)
        high = np.maximum(reach.centres + above, reach.values)
        return self._around(reach.values[0], low, high)

    def _deviates(self, combinations: Combinations) -> Floats:
        return self._reach(combinations).deviates()
