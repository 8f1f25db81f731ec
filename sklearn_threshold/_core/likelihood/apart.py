"""The deviance at every split of a GLM whose two regimes share no coefficient.

Each side is fitted on its own rows, so a small regime costs little. A side's deviance never
falls as it gains rows, so a few splits bound those between them.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.growing import grow
from ..._types import Floats, Ints
from ..runtime.progress import tracked
from .family import Demand, Profile

_EVERY_SPLIT = 10_000
_FIRST_SPLITS = 1000  # with more splits, a search starts from so many
_MOST_ROUNDS = 100
_BLOCK = 4096  # rows that stay in the cache while they are transposed


class Side:
    """What is known of the deviance of the first rows, up to each of the ascending `stops`.

    `refit` fits so many of the first rows on some columns, where `grow` has stalled.
    """

    def __init__(
        self,
        outcomes: list[Floats],
        columns: Floats,
        stops: Ints,
        law: tuple[float, float, float],
        refit: Callable[[Floats], float],
    ) -> None:
        self._power, self._size, level = law
        self._stops, self._refit, width = stops, refit, columns.shape[1]
        self._rows = np.empty((4 + width, stops[-1]))
        for line, values in zip(self._rows, outcomes, strict=False):
            line[:] = values[: len(line)]
        for first in range(0, stops[-1], _BLOCK):
            part = slice(first, min(first + _BLOCK, stops[-1]))
            self._rows[4:, part] = columns[part].T
        self._flat, self._origin = np.zeros((2, width))
        own = self._rows[4:]
        if own.size and (own[0] == 1).all():
            # Near its own origin, a column that barely varies in a tail keeps its digits.
            self._flat[0], nearest = level, np.sort(own[1:, :15])
            self._origin[1:] = nearest[:, nearest.shape[1] // 2]
            own -= self._origin[:, None]
        # What `grow` gave at each place that it has seen. Slot zero stands for the others.
        self._known = np.append([0.0, np.inf], self._flat)[None]
        self._slots = np.zeros(len(stops), dtype=np.int32)

    def refine(self, places: Ints, allowed: Floats) -> None:
        """Bring the error at some ascending places below what is allowed."""
        is_rough = self._known[self._slots[places], 1] >= allowed
        places, allowed = places[is_rough], allowed[is_rough]
        if not len(places):
            return
        stops, out = self._stops[places], np.empty((len(places), self._known.shape[1]))
        ahead = self._slots[places[0] :]
        anchor, done = self._known[ahead[(ahead > 0).argmax()], 2:].copy(), 0
        law = self._rows, self._power, self._size, self._flat
        while done < len(places):
            done += grow(*law, stops[done:], allowed[done:], anchor, out[done:])
            if out[done - 1, 1] == np.inf:
                out[done - 1, :2] = self._refit(self._rows[4:, : stops[done - 1]].T), 0
                anchor[:] = self._flat
        slots = self._slots[places]
        is_new = slots == 0
        self._known[slots[~is_new]] = out[~is_new]
        self._slots[places[is_new]] = len(self._known) + np.arange(is_new.sum())
        self._known = np.concatenate([self._known, out[is_new]])

    def bounds(self, places: Ints) -> Floats:
        """Return a lower bound, an estimate and an upper bound at places that are all seen."""
        slots = self._slots[places]
        deviance, error = self._known[slots, 0], self._known[slots, 1]
        lower = np.maximum.accumulate(deviance - error)
        upper = np.minimum.accumulate((deviance + error)[::-1])[::-1]
        return np.array([lower, np.minimum(np.maximum(deviance, lower), upper), upper])

    def coefficients(self, place: int) -> Floats:
        """Return those of the given columns, at a place that has been seen."""
        values = self._known[self._slots[place], 2:].copy()
        values[:1] -= values @ self._origin
        return values


def profile_sides(
    below: Side,
    above: Side,
    stops: Ints,
    demand: Demand,
    rounding: float,
    dispersion: Callable[[int, Floats], float],
) -> Profile:
    """Refine the sides until the demand is met. `above` counts its stops from the far end.

    `dispersion` is that of some coefficients at a stop.
    """
    last = len(stops) - 1

    def refine(places: Ints, allowed: Floats) -> None:
        below.refine(places, allowed / 2)
        above.refine(last - places[::-1], allowed[::-1] / 2)

    def coefficients(place: int) -> Floats:
        return np.append(below.coefficients(place), above.coefficients(last - place))

    penalties = np.broadcast_to(demand.penalty, len(stops))
    spacing = 1 if last < _EVERY_SPLIT else last // _FIRST_SPLITS
    seen = np.append(np.arange(0, last, spacing), last)
    refine(seen, np.full(len(seen), np.inf))
    measured = None
    for _ in tracked(range(_MOST_ROUNDS), "fit"):
        low, high = below.bounds(seen), above.bounds(last - seen[::-1])[:, ::-1]
        lower, deviance, upper = low + high
        if demand.scale is not None:
            scale = demand.scale(upper.min())
        else:
            if measured is None or upper.min() < measured[0] / 2:
                best = seen[upper.argmin()]
                measured = upper.min(), dispersion(stops[best], coefficients(best))
            scale = measured[1]
        penalty = scale * penalties[seen]
        totals, ceiling = deviance + penalty, (upper + penalty).min()
        margin = demand.margin * scale
        error = np.maximum(upper - deviance, deviance - lower)
        tolerance = demand.tolerance * min(scale, 1.0) + rounding
        is_read = (lower + penalty < ceiling + margin) & (error > tolerance)
        is_rival = (lower + penalty < ceiling - rounding) & (error > rounding)
        is_live = is_read | is_rival
        # Ask for no more than would settle each split.
        excess = totals - totals.min()
        allowed = np.maximum(np.minimum(excess / 2, tolerance), (excess - margin) / 2)
        allowed = np.maximum(np.minimum(allowed, error / 2), rounding / 2)
        # Between two splits, the lower side is at least the first's, and the upper the second's.
        between = low[:2, :-1] + high[:2, 1:]
        if len(seen) <= last:
            between += scale * np.minimum.reduceat(penalties, seen[:-1])
        is_open = (between[0] < ceiling + margin) & (np.diff(seen) > 1)
        # Better bounds at its ends may yet close a gap.
        may_close = (is_live[:-1] | is_live[1:]) & (between[1] > totals.min() + margin)
        gaps = np.flatnonzero(is_open & ~may_close)
        places, asked = seen[is_live], allowed[is_live]
        if len(gaps):
            new = np.concatenate([np.arange(seen[g] + 1, seen[g + 1]) for g in gaps])
            loose = np.interp(new, seen, np.maximum((excess - margin) / 4, tolerance))
            order = np.argsort(places := np.append(places, new), kind="stable")
            places, asked = places[order], np.append(asked, loose)[order]
            seen = np.sort(np.append(seen, new), kind="stable")
        if not len(places):
            break
        refine(places, asked)
    criterion = (
        np.interp(stops, stops[seen], deviance) if len(seen) <= last else deviance
    )
    best = int(seen[totals.argmin()])
    return Profile(criterion.clip(0.0), coefficients(best), best, scale)
