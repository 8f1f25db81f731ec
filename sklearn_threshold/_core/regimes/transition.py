"""The functions by which one regime gives way to the other."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats

TRANSITIONS = ("logistic", "exponential")


class Transition(NamedTuple):
    """Regime 1's share of a row's fit. A logistic one of no width is a jump.

    The location and the width may be arrays that broadcast against q.
    """

    kind: str
    location: Any
    width: Any

    def _distance(self, q: Floats) -> Floats:
        if np.all(self.width > 0):
            return ((q - self.location) / self.width).clip(-1e3, 1e3)
        width = np.where(self.width > 0, self.width, 1.0)
        steps = np.where(q > self.location, 1e3, -1e3)
        return np.where(self.width > 0, (q - self.location) / width, steps).clip(
            -1e3, 1e3
        )

    def shares(self, q: Floats) -> tuple[Floats, Floats]:
        """Return each regime's share. Neither is 1 less the other, which would lose digits."""
        u = self._distance(q)
        if self.kind == "logistic":
            return special.expit(-u), special.expit(u)
        return np.exp(-(u**2) / 2), -np.expm1(-(u**2) / 2)

    def tangents(self, q: Floats, regime: int) -> tuple[Floats, Floats]:
        """Return one regime's share and its slope in q, quickly, for widths above zero."""
        sign, u = 2 * regime - 1, self.location - q
        u *= sign / self.width
        u.clip(-300, 300, out=u)
        if self.kind == "logistic":
            share = np.exp(u, out=u)
            share += 1
            np.reciprocal(share, out=share)
            slope = 1 - share
            slope *= share
            slope *= sign / self.width
            return share, slope
        bump = np.exp(-np.minimum(u * u, 600) / 2)
        return 1 - bump if regime else bump, bump * u / -self.width

    def slopes(self, q: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of regime 1's share in the width and in the location."""
        u, (lower, upper) = self._distance(q), self.shares(q)
        rise = lower * (upper if self.kind == "logistic" else u)
        rise = rise / np.where(self.width > 0, self.width, 1.0)
        return -u * rise, -rise

    def bends(self, q: Floats) -> Floats:
        """Return the derivatives of regime 1's slope in q, in the width and in the location."""
        u, (lower, upper) = self._distance(q), self.shares(q)
        if self.kind == "logistic":
            rise, bend = lower * upper, lower * upper * (lower - upper)
        else:
            rise, bend = lower * u, lower * (1 - u**2)
        squared = np.where(self.width > 0, self.width, 1.0) ** 2
        return np.array([u * bend + rise, bend]) / -squared

    def regimes(self, q: Floats) -> Any:
        """Return the regime that has the larger share."""
        u = self._distance(q)
        return (u > 0 if self.kind == "logistic" else u**2 > 2 * np.log(2)).astype(
            np.int64
        )


class Region(NamedTuple):
    """The likelihood ratio on a grid, by width and location; and that of a jump, if it is one.

    A jump's ratio holds from each of the `jump_starts` up to its end.
    """

    locations: Floats
    widths: Floats
    ratios: Floats
    jump_starts: Floats
    jump_ends: Floats
    jump_ratios: Floats

    def by_width(self) -> tuple[Floats, Floats]:
        """Return the widths, and the least ratio at each."""
        ratios = _least(self.locations, self.ratios.T)
        if not len(self.jump_ratios):
            return self.widths, ratios
        return np.append(0.0, self.widths), np.append(self.jump_ratios.min(), ratios)

    def by_location(self) -> tuple[Floats, Floats]:
        """Return the locations, and the least ratio at each."""
        ratios = _least(np.log(self.widths), self.ratios)
        # A jump's steps matter only where they are below the smooth curve, and low.
        rival = np.interp(self.jump_starts, self.locations, ratios)
        shown = np.flatnonzero(self.jump_ratios < np.minimum(rival + 1, 100))
        if not len(shown) or len(self.locations) == 1:
            return self.locations, np.minimum(
                ratios, self.jump_ratios.min(initial=np.inf)
            )
        ends = np.union1d(self.jump_starts[shown], self.jump_ends[shown])
        values = np.union1d(self.locations, [ends, np.nextafter(ends, -np.inf)])
        values = values[(self.locations[0] <= values) & (values <= self.locations[-1])]
        steps = self.jump_ratios[
            (self.jump_starts.searchsorted(values, "right") - 1).clip(0)
        ]
        return values, np.minimum(np.interp(values, self.locations, ratios), steps)

    def outline(self, most: float) -> Floats:
        """Return the first, best and last location with a ratio up to `most`, at each width."""
        rows = [
            (self.locations, w, r)
            for w, r in zip(self.widths, self.ratios, strict=True)
        ]
        points = []
        for values, width, ratios in [*rows, (self.jump_starts, 0.0, self.jump_ratios)]:
            if len(inside := np.flatnonzero(ratios <= most)):
                chosen = sorted({inside[0], ratios.argmin(), inside[-1]})
                points += [(values[place], width) for place in chosen]
        return np.reshape(points, (-1, 2))


def _least(axis: Floats, ratios: Floats) -> Floats:
    """Return each column's minimum along `axis`, by a parabola through its lowest three points."""
    least, best = ratios.min(axis=0), ratios.argmin(axis=0)
    inner = np.flatnonzero((best > 0) & (best < len(axis) - 1))
    (x0, y0), (x1, y1), (x2, y2) = (
        (axis[best[inner] + step], ratios[best[inner] + step, inner])
        for step in (-1, 0, 1)
    )
    below, above = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
    bend = (above - below) / (x2 - x0)
    slope = below + bend * (x1 - x0)
    least[inner] -= np.minimum(slope**2 / np.maximum(4 * bend, 1e-300), 1.0)
    return np.maximum(least, 0.0)
