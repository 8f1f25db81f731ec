"""One change's average effect on the mean in sharp regimes, as a function of the parameters."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.results import Estimates
from ..._types import Floats, Ints
from .changes import Change
from .combinations import Combinations, LinearCombinations, RegressionFunction

Mean = Callable[[Floats], Floats]

_CHUNK_CELLS = 1 << 18
_LINK_STEP = 1e-4


def _with_derivatives(mean: Mean, linear: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the inverse link, its slope and its curvature."""
    below, here, above = (mean(linear + step) for step in (-_LINK_STEP, 0, _LINK_STEP))
    slope = (above - below) / (2 * _LINK_STEP)
    return here, slope, (above + below - 2 * here) / _LINK_STEP**2


@dataclass(frozen=True, eq=False)
class Effect(Combinations):
    """An effect in each regime. Intervals and tests ask for the same points, so it keeps them."""

    places_rows = True

    @cached_property
    def _known(self) -> dict[bytes, tuple[Floats, Floats]]:
        return {}

    @abstractmethod
    def _at(self, points: Estimates) -> Iterable[tuple[Floats, Floats]]:
        """Yield each point's effects and their derivatives."""

    def _evaluate(self, points: Estimates, part: int) -> Floats:
        pairs = zip(points.values, points.defined, strict=True)
        keys = [values.tobytes() + defined.tobytes() for values, defined in pairs]
        if new := {key: i for i, key in enumerate(keys) if key not in self._known}:
            chosen = list(new.values())
            some = Estimates.without_errors(
                points.values[chosen], points.defined[chosen]
            )
            self._known.update(zip(new, self._at(some), strict=True))
        return np.array([self._known[key][part] for key in keys])

    def values(self, points: Estimates) -> Floats:
        return self._evaluate(points, 0)

    def gradients(self, points: Estimates) -> Floats:
        return self._evaluate(points, 1)


@dataclass(frozen=True, eq=False)
class AverageEffect(Effect):
    """One change's effect in each regime, over the rows that a point's thresholds put there.

    Without a `mean`, the link is the identity and `change` holds differences.
    """

    function: RegressionFunction
    change: Change
    mean: Mean | None
    offset: Floats
    trials: Floats

    @cached_property
    def _held(self) -> tuple[Ints, Floats]:
        """The terms that keep each row's own values, and those values."""
        change, columns = self.change, self.function.columns
        held = np.arange(columns.shape[1])
        if change.before is not None:
            held = np.delete(held, [*change.terms, *change.cleared])
        return held, columns[:, held]

    def _average(self, coefficients: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Return the effect at each point, and its derivatives in the terms' coefficients."""
        _, terms, after, before, _ = self.change
        moving, gradient = coefficients[:, terms], np.zeros(coefficients.shape)
        if self.mean is None:
            gradient[:, terms] = shares @ after
            return (gradient * coefficients).sum(axis=1), gradient
        rows, (held, columns) = np.flatnonzero(shares.any(axis=0)), self._held
        columns, after = columns[rows], after[rows]
        shares = shares.take(rows, axis=1) * self.trials[rows]
        linear = coefficients[:, held] @ columns.T + self.offset[rows]
        is_inside = shares != 0  # another regime's rows could overflow
        if before is None:
            _, slope, curvature = _with_derivatives(self.mean, linear * is_inside)
            rise = shares * (moving @ after.T)
            gradient = (curvature * rise) @ columns
            gradient[:, terms] += (shares * slope) @ after
            return (slope * rise).sum(axis=1), gradient
        effect = np.zeros(len(coefficients))
        for signed, values in ((shares, after), (-shares, before[rows])):
            moved = (linear + np.dot(moving, values.T)) * is_inside
            mean, slope, _ = _with_derivatives(self.mean, moved)
            effect += (signed * mean).sum(axis=1)
            slope *= signed
            gradient[:, held] += slope @ columns
            gradient[:, terms] += slope @ values
        return effect, gradient

    def _chunk(self, points: Estimates) -> tuple[Floats, Floats]:
        regimes, terms = self.function.regimes(points), self.change.terms
        # The last column is for coefficients held at zero.
        padded = np.pad(points.values, ((0, 0), (0, 1)))
        is_lost = np.pad(~points.defined, ((0, 0), (0, 1)))
        moves = (self.change.rises != 0).astype(np.float64)
        values = np.empty((len(padded), len(self.function.slots)))
        gradients = np.zeros((*values.shape, padded.shape[1]))
        for r, slots in enumerate(self.function.slots):
            inside = np.ascontiguousarray(regimes == r)
            counts = inside.sum(axis=1)
            shares = inside / np.maximum(counts, 1)[:, None]
            own = padded[:, slots]
            values[:, r], gradients[:, r, slots] = self._average(own, shares)
            needs_lost = ((shares @ moves > 0) & is_lost[:, slots[terms]]).any(axis=1)
            values[needs_lost | (counts == 0), r] = np.nan
        return values, gradients[..., :-1]

    def _at(self, points: Estimates) -> Iterator[tuple[Floats, Floats]]:
        size = max(_CHUNK_CELLS // len(self.function.q), 1)
        for start in range(0, len(points.values), size):
            part = slice(start, start + size)
            some = Estimates.without_errors(points.values[part], points.defined[part])
            yield from zip(*self._chunk(some), strict=True)

    def simplest(self) -> Combinations:
        """Return the same effect, as plain weights if every row has the same one."""
        if self.mean is not None:
            return self
        name, terms, rises = self.change.name, self.change.terms, self.change.rises
        if np.ptp(rises, axis=0).any():
            return replace(self, change=Change(name, terms, rises))
        slots, n_parameters = self.function.slots, self.function.index.shape[1]
        weights = np.zeros((len(slots), n_parameters + 1))
        np.put_along_axis(weights, slots[:, terms], rises[0], axis=1)
        return LinearCombinations(weights[:, :-1])
