"""A split at every ratio of the variances, and the splits that follow it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ..._calibration import EXACT_FIT_SSR
from ..._kernels import ratio
from ..._types import Floats, Ints

_EDGE_MASS, _LEAST_PIVOT, _INTERPOLATION_ERROR = 1e-10, 1e-6, 1e-11
# At this log ratio one regime has all the say.
_ALONE = 30.0


class Pencil(NamedTuple):
    """Splits, each in coordinates that make both regimes' cross-products diagonal.

    The upper regime's rows have the `weight`, times exp(u). At u = 0 the fit is `centre`,
    `root @ axes` turns coordinates into coefficients, and `pull` is the lower regime's
    score. `terms` are as the kernels describe, and `constant` completes their log density.
    Each regime has `spare` rows beyond its rank. `blind` gives what the kept columns
    leave of each lost one, as a share of its size, which is zero in all of the split's rows.
    """

    weight: Floats
    centre: Floats
    root: Floats
    axes: Floats
    pull: Floats
    terms: Floats
    constant: Floats
    spare: Ints
    blind: Floats

    def at(self, index: int) -> "Pencil":
        """Return one split."""
        return Pencil(*(each[index] for each in self))

    def given(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return one split's precisions, fit and SSR at each u."""
        size, weights = len(self.pull), np.exp(u)
        shares, clashes = self.terms[:size], self.terms[size:-4]
        precisions = shares + np.outer(weights, 1 - shares)
        ssr = self.terms[-4] + weights * (self.terms[-3] + (1 / precisions) @ clashes)
        return precisions, np.outer(1 - weights, self.pull) / precisions, ssr


def interpolation(u: Floats) -> tuple[Floats, Floats]:
    """Return Chebyshev knots, and the matrix that takes values there to the ascending u.

    A weighted regression is singular only at negative weights, a distance pi from real u.
    That tells how many knots it needs.
    """
    middle, half = (u[-1] + u[0]) / 2, (u[-1] - u[0]) / 2
    count = math.ceil(-math.log(_INTERPOLATION_ERROR) / math.asinh(math.pi / half))
    if count >= len(u):
        return u, np.eye(len(u))
    knots = chebpts1(count)
    to_series = np.linalg.inv(chebvander(knots, count - 1))
    return middle + half * knots, chebvander((u - middle) / half, count - 1) @ to_series


class Onward:
    """The splits that lie some `moves` of a row beyond one that is solved, on a grid of u.

    Each row joins the lower regime and then leaves the upper, and `moved` has it for both.
    By Woodbury's identity, the pivots of one small matrix give the determinant and the SSR
    after each move. Given a `basis`, its factor gives the fits in those columns too.
    """

    def __init__(
        self,
        split: Pencil,
        moved: Floats,
        moves: Ints,
        u: Floats,
        basis: Floats | None = None,
    ) -> None:
        self.split, self.moves, self.u = split, moves, u
        self.knots, self.spread = interpolation(u)
        # A regime without spare rows borrows from the other's own fit.
        knots = np.append(self.knots, np.array([_ALONE, -_ALONE])[split.spare <= 0])
        precisions, fits, ssr = split.given(knots)
        count, columns = len(moved), moved[:, :-1] @ split.root @ split.axes
        weights = np.ones((len(knots), count))
        weights[:, 1::2] = -split.weight * np.exp(knots)[:, None]
        targets = columns if basis is None else np.vstack([columns, basis])
        systems = np.empty((len(knots), count, len(targets) + 1))
        systems[..., :-1] = (columns / precisions[:, None]) @ targets.T
        systems[..., -1] = moved @ np.append(-split.centre, 1) - fits @ columns.T
        systems[:, range(count), range(count)] += 1 / weights
        ratio.eliminate_signed(systems)
        self.pivots = systems[:, range(count), range(count)]
        self.directions, self.surprises = systems[..., count:-1], systems[..., -1]
        factors = self.pivots * weights
        with np.errstate(all="ignore"):
            logs = np.log(np.where(factors > _LEAST_PIVOT, factors, np.nan))
            gains = self.surprises**2 / self.pivots
            logs, gains = np.cumsum([logs, gains], axis=2)[..., 2 * moves - 1]
            n_knots = len(self.knots)
            growth = self.spread @ np.log1p(gains / ssr[:, None])[:n_knots]
            precisions, _, before = split.given(u)
            self.ssr = before[:, None] * np.exp(growth)
            self._borrow(ssr[-1] + gains[-1])
            self.log_determinants = self.spread @ logs[:n_knots]
        self.log_determinants += np.log(precisions).sum(axis=1)[:, None]

    def _borrow(self, alone: Floats) -> None:
        """Renew what a regime without spare rows takes of the other's SSR, `alone`."""
        split = self.split
        if split.spare[0] <= 0:
            variance = alone / math.exp(_ALONE) / (split.spare[1] - self.moves)
            self.ssr += EXACT_FIT_SSR * variance / split.weight - split.terms[-4]
        elif split.spare[1] <= 0:
            variance = alone / (split.spare[0] + self.moves)
            rise = EXACT_FIT_SSR * variance * split.weight - split.terms[-3]
            self.ssr += np.outer(np.exp(self.u), rise)

    def integrals(self, freedom: float) -> tuple[Floats, Floats]:
        """Return each split's log density, or NaN if in doubt, and its masses of u."""
        split, u = self.split, self.u[:, None]
        with np.errstate(all="ignore"):
            logs = split.terms[-2] * u - (u + np.log(split.weight)) * self.moves / 2
            logs -= (self.log_determinants + freedom * np.log(self.ssr)) / 2
            peaks = logs.max(axis=0)
            masses = np.exp(logs - peaks)
        sums = masses.sum(axis=0)
        totals = peaks + np.log(sums * (u[1] - u[0])) + split.constant
        is_inside = masses[0] + masses[-1] < _EDGE_MASS
        return np.where(is_inside, totals, np.nan), masses / sums

    def moments(
        self, basis: Floats, masses: Floats, variances: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield each split's mean, less the centre, and covariance.

        The `masses` and the lower regime's `variances` are by u and split.
        """
        precisions, fits, _ = self.split.given(self.knots)
        steps = self.directions * (self.surprises / self.pivots)[..., None]
        fits = (fits @ basis.T)[:, None] + np.cumsum(steps, axis=1)
        directions = np.ascontiguousarray(self.directions.swapaxes(0, 1))
        for count, mass, variance in zip(
            2 * self.moves, masses.T, variances.T, strict=True
        ):
            own = self.spread @ fits[:, count - 1]
            mean, weights = mass @ own, mass * variance @ self.spread
            rows = directions[:count].reshape(-1, len(basis))
            factors = (weights / self.pivots.T[:count]).ravel()
            covariance = basis * (weights @ (1 / precisions)) @ basis.T
            covariance += (own - mean).T * mass @ (own - mean)
            covariance -= rows.T * factors @ rows
            yield mean, covariance
