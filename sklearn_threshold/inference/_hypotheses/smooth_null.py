"""A regression whose coefficients are smooth curves in q, and what a threshold adds to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from ..._calibration import (
    ABRUPT_SPLITS,
    CURVE_PIECES,
    CURVE_ROUGHENING,
    CURVE_ROUGHNESS,
    CURVE_TAILS,
    NOISE_REACH,
)
from ..._core.capabilities import Testable
from ..._core.linalg.regression import COLLINEAR
from ..._core.problem import Problem
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import NullModel, orthonormal_basis
from ..._types import Floats, Ints

_ROUNDING = 1e-13
# No draw needs a curve that is more steps rougher than the data's.
_ROUGHER = 3


def waves(q: Floats) -> Floats:
    """Return curves of ascending q, each as large as it is likely in a smooth function.

    They are cubic splines whose coefficients follow cosines, on a scale midway between q and
    its rank. Cosines of the rank itself would jump at each gap in q, and ring in the middle
    if a tail is steep.
    """
    distinct = np.unique(q)
    middle = np.arange(1, CURVE_PIECES) / CURVE_PIECES
    shares = np.concatenate([CURVE_TAILS, middle, 1 - np.array(CURVE_TAILS)])
    # With a knot at every value of q, a curve could follow any jump.
    places = distinct.searchsorted(q[(shares * len(q)).astype(np.int64)]) // 2 * 2
    inner = distinct[np.unique(places[(places > 0) & (places < len(distinct) - 2)])]
    knots = np.concatenate([q[[0] * 4], inner, q[[-1] * 4]])
    steps = np.sqrt(knots[4:-1] - knots[1:-4])
    scale = np.append(0.0, steps.cumsum()) / steps.sum()
    orders = np.arange(1, 4 * len(scale))
    cosines = np.cos(np.pi * np.outer(orders, scale)) / orders[:, None] ** 2
    # This factor has their covariance, in no more curves than the spline has coefficients.
    return BSpline(knots, np.linalg.qr(cosines)[1].T, 3)(q)


def _products(first: Floats, second: Floats) -> Floats:
    """Return each column of one array times each of another."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _best_roughness(straight: NullModel, axes: Floats, shares: Floats) -> int:
    """Return the place of the roughness with the greatest restricted likelihood."""
    y = straight.residuals
    left = np.maximum(y @ y - shares @ (y @ axes) ** 2, _ROUNDING * (y @ y) + 1e-300)
    return int(np.argmin(straight.spare * np.log(left) - np.log1p(-shares).sum(axis=1)))


def _thinned(start: int, stop: int) -> Ints:
    count = min(stop - start, ABRUPT_SPLITS)
    return np.linspace(start, stop - 1, count).round().astype(np.int64)


class _Sweep(NamedTuple):
    """The added columns, their products with the axes, and what standardises their scores."""

    alternative: SplitAlternative
    overlaps: Floats  # (splits x tested, axes)
    factors: list[Floats]  # by roughness: (splits, tested, tested)


class Curve(NamedTuple):
    """A fit less its straight part, its residuals, and the share of noise that each keeps."""

    values: Floats
    residuals: Floats
    kept: Floats


@dataclass(frozen=True, eq=False)
class SmoothNull:
    """The `straight` model, plus curves that are random with one of several roughnesses.

    All arrays are weighted. The curves' `axes` are orthonormal, and net of that model. A fit
    takes `shares` of the response along them, in shape (roughnesses, axes). Of the `candidates`
    and their `penalties`, those at `places` are tried.
    """

    straight: NullModel
    axes: Floats
    shares: Floats
    candidates: SplitAlternative
    penalties: Floats
    places: Ints

    @classmethod
    def of(cls, problem: Problem, beside: Floats | None = None) -> "SmoothNull":
        """Let the level and all that switches curve. `beside` is one more common column."""
        sample, q = problem.sample, problem.sample.q
        splits = problem.further_splits(np.empty(0))
        linear, alternative = problem.using(Testable).null_model(np.empty(0), splits)
        roots, slope = sample.roots[:, None], (q - q[len(q) // 2]) / sample.deviation
        if problem.is_continuous:
            # A kink would otherwise stand in for a plain bend.
            rank = (q.searchsorted(q) + q.searchsorted(q, "right")) / len(q) - 1
            curving = orthonormal_basis(np.array(roots))
            trends = np.hstack([np.vander(each, 4) for each in (slope, rank)])
        else:
            # Orthonormal, so that the columns' units and origins do not matter.
            curving = orthonormal_basis(np.hstack([roots, alternative.added]))
            trends = np.vander(slope, 2)
        columns = [linear.stages[0].lever, _products(curving, trends)]
        columns += [] if beside is None else [beside]
        rows = np.column_stack([*columns, linear.residuals]) / roots
        straight = NullModel.of(rows, sample, linear.effects)

        curves = straight.residualize(_products(curving, waves(q)))
        squares, directions = np.linalg.eigh(curves.T @ curves)
        is_kept = squares > COLLINEAR * squares[-1]
        squares = squares[is_kept]
        axes = curves @ (directions[:, is_kept] / np.sqrt(squares))
        roughness = np.append(0.0, np.geomspace(*CURVE_ROUGHNESS))
        signals = np.outer(roughness, squares)
        shares = signals / (1 + signals)
        shares = shares[: _best_roughness(straight, axes, shares) + 1 + _ROUGHER]
        penalties = problem.candidates.split_penalty(splits.stops)
        places = _thinned(0, len(penalties))
        return cls(straight, axes, shares, alternative, penalties, places)

    @cached_property
    def _sweep(self) -> _Sweep:
        alternative = self.candidates.take(self.places)
        overlaps = alternative.each_score(self.axes)
        equal = self.straight.with_residuals(np.ones(len(self.axes)))
        grams, sizes = alternative.variances(equal, None)
        unmixed = replace(alternative, mixing=None)
        factors = [
            unmixed.factors(grams - overlaps * share @ overlaps.swapaxes(1, 2), sizes)
            for share in self.shares
        ]
        return _Sweep(alternative, overlaps.reshape(-1, self.axes.shape[1]), factors)

    @property
    def is_exact(self) -> bool:
        """Whether the curves leave nothing of the response, although they could."""
        y = self.straight.residuals
        left = y - self.axes @ (y @ self.axes)
        has_room = self.axes.shape[1] < self.straight.spare
        return bool(has_room and left @ left <= _ROUNDING * (y @ y))

    def _criteria(self, responses: Floats) -> Iterator[Floats]:
        """Yield each roughness's restricted likelihood, in the form of a sum of squares.

        The responses are net of the straight model. The first row has no split.
        """
        (alternative, overlaps, roots), spare = self._sweep, self.straight.spare
        along, scores = self.axes.T @ responses, alternative.each_score(responses)
        totals = np.einsum("ij,ij->j", responses, responses)
        penalties = np.append(0.0, self.penalties[self.places])
        for share, factors in zip(self.shares, roots, strict=True):
            fitted = (overlaps @ (share[:, None] * along)).reshape(scores.shape)
            standard = factors @ (scores - fitted)
            gains = np.zeros((1 + len(scores), len(totals)))
            np.einsum("skd,skd->sd", standard, standard, out=gains[1:])
            left = np.maximum(totals - share @ along**2 - gains, _ROUNDING * totals)
            costs = penalties - np.log1p(-share).sum()
            yield left * np.exp(costs / spare)[:, None]

    def statistics(self, responses: Floats) -> Floats:
        """Return how far the best split lowers each column's least deviance."""
        least = reduce(np.minimum, self._criteria(responses)) + 1e-300
        return self.straight.spare * np.log(least[0] / least[1:].min(axis=0))

    def curve(self) -> Curve:
        """Return a smooth fit that is rougher than the best, which flattens steep parts."""
        y = self.straight.residuals
        best = self.shares[_best_roughness(self.straight, self.axes, self.shares)]
        share = CURVE_ROUGHENING * best / (1 + (CURVE_ROUGHENING - 1) * best)
        values = self.axes @ (share * (y @ self.axes))
        taken = np.einsum("ij,ij,j->i", self.axes, self.axes, share * (2 - share))
        return Curve(values, y - values, 1 - self.straight.leverage() - taken)

    def noise_like(self, errors: Floats) -> Floats:
        """Return the response, cut along each axis to what these columns of errors reach."""
        y = self.straight.residuals
        along = y @ self.axes
        limits = NOISE_REACH * np.sqrt(np.mean((self.axes.T @ errors) ** 2, axis=1))
        return y - self.axes @ (along - along.clip(-limits, limits))

    def _best_split(self) -> tuple[int, int]:
        """Return the data's best roughness with a split, and which of those tried it is."""
        criteria = np.array(list(self._criteria(self.straight.residuals[:, None])))
        return divmod(int(criteria[:, 1:].argmin()), len(self.places))

    def abrupt_residuals(self) -> Floats:
        """Return what the best curve and split together leave."""
        # Rows on the wrong side of a large jump would look like serial errors.
        split = self._best_split()[1]
        around = self.places[max(split - 1, 0) : split + 2]
        near = replace(self, places=_thinned(around[0], around[-1] + 1))
        (best, split), (alternative, _, factors) = near._best_split(), near._sweep
        added = self.straight.residualize(alternative.columns(split))
        both = np.column_stack([added, self.straight.residuals])
        both -= self.axes @ (self.shares[best, :, None] * (self.axes.T @ both))
        factor = factors[best][split]
        return both @ np.append(-factor.T @ factor @ (both[:, -1] @ added), 1.0)
