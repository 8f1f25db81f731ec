"""What a smooth transition's confidence set has of its own: a width, and fits that blend."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.regimes.transition import Transition
from ..._core.results import Estimates
from ..._stored import stored
from ..._types import Bools, Floats, Ints
from .average_effect import Effect
from .changes import Change
from .combinations import Combinations, LinearCombinations, RegressionFunction
from .sampling import BonferroniUnion, SamplingDistribution
from .threshold_sets import InvertedTest

WIDTH, LOCATION = -2, -1


def transition_at(kind: str, values: Floats) -> Transition:
    """Return the transitions of points, which broadcast against a row of q."""
    return Transition(kind, values[:, LOCATION, None], values[:, WIDTH, None])


@stored("Projected")
@dataclass(frozen=True, eq=False, kw_only=True)
class ProjectedUnion(BonferroniUnion):
    """The `width` has a set of its own. `outline` has widths and locations around both.

    `span` is the range of the threshold variable.
    """

    width: InvertedTest
    outline: Floats
    span: Floats

    def width_bounds(self, level: float) -> Floats:
        """Return the interval. Nothing narrower than the least width tried was ruled out."""
        widths = self.width.profile.candidates
        bounds = self.width.pieces(level)[[0, -1], [0, 1]]
        if len(widths) > 1 and bounds[0] <= widths[widths > 0][0]:
            bounds[0] = 0.0
        return bounds

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        bounds = super().bounds(combinations, level)
        if isinstance(combinations, LinearCombinations):
            factors = _multiples(combinations.weights)
            multiples = np.outer(factors[factors != 0], self.width_bounds(level))
            bounds[factors != 0] = np.sort(multiples)
        return bounds

    def pvalues(self, combinations: Combinations, level: float) -> Floats:
        pvalues = super().pvalues(combinations, level)
        parts = getattr(combinations, "parts", [])
        targets = getattr(combinations, "targets", [])
        for place, (part, target) in enumerate(zip(parts, targets, strict=True)):
            is_linear = isinstance(part, LinearCombinations)
            if is_linear and (factor := _multiples(part.weights)[0]):
                widths = self.width.profile.candidates
                width = target / factor
                pvalues[place] = self.width.pvalue(width) * (width >= 0)
                if 0 < width < (least := widths[widths > 0][0]):
                    pvalues[place] = max(pvalues[place], self.width.pvalue(least))
        return pvalues


def _multiples(weights: Floats) -> Floats:
    """Return the weight of the width, in the rows that have no other."""
    return weights[:, WIDTH] * (np.count_nonzero(weights, axis=1) == 1)


def share_bounds(kind: str, distribution: SamplingDistribution, q: Floats) -> Floats:
    """Return the least and the greatest share of regime 1 at each q, within the set."""
    points = distribution.centre.values[:, WIDTH:]
    if isinstance(distribution, ProjectedUnion):
        points = np.vstack([points, distribution.outline])
    bounds = np.tile([[1.0], [0.0]], len(q))
    for point in points:
        share = transition_at(kind, point[None]).shares(q)[1][0]
        bounds = np.array([np.minimum(bounds[0], share), np.maximum(bounds[1], share)])
    return bounds.T


@dataclass(frozen=True, eq=False, kw_only=True)
class BlendedFunction(RegressionFunction):
    """The fit at some rows, to which both regimes add their shares."""

    kind: str

    def regimes(self, points: Estimates) -> Ints:
        return transition_at(self.kind, points.values).regimes(self.q)

    def _fits(self, points: Estimates) -> tuple[Floats, Floats]:
        """Return the fits and their derivatives."""
        transition = transition_at(self.kind, points.values)
        weights = list(map(self._weights, (0, 1)))
        lower, upper = transition.shares(self.q)
        gradients = lower[..., None] * weights[0] + upper[..., None] * weights[1]
        fits = np.einsum("prk,pk->pr", gradients, points.values)
        change = points.values @ (weights[1] - weights[0]).T
        slopes = np.stack(transition.slopes(self.q), -1)
        gradients[..., WIDTH:] = slopes * change[..., None]
        if isinstance(self.reference, BlendedFunction):
            anchor = self.reference._fits(points)
            return fits - anchor[0], gradients - anchor[1]
        return fits, gradients

    def values(self, points: Estimates) -> Floats:
        return self._fits(points)[0]

    def gradients(self, points: Estimates) -> Floats:
        return self._fits(points)[1]

    errors = Combinations.errors


@dataclass(frozen=True, eq=False)
class BlendedEffect(Effect):
    """One change's average effect over the rows of each regime, through the transition too.

    `rises` are the changes of the terms, and `q_rise` that of the threshold variable.
    """

    function: BlendedFunction
    terms: list[int]
    rises: Floats
    q_rise: Floats

    @classmethod
    def of(cls, function: BlendedFunction, change: Change) -> "BlendedEffect":
        """Return the effect of a change, whose term after the model's own is q."""
        terms, rises = np.array(change.terms, dtype=np.int64), change.rises
        is_q = terms == function.columns.shape[1]
        q_rise = rises[:, is_q].sum(axis=1) * (change.before is None)
        return cls(function, terms[~is_q].tolist(), rises[:, ~is_q], q_rise)

    def _point(self, point: Floats, defined: Bools) -> tuple[Floats, Floats]:
        function, q = self.function, self.function.q
        transition = Transition(function.kind, point[LOCATION], point[WIDTH])
        inside = transition.regimes(q) == [[0], [1]]
        members = inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)
        # The last place is for coefficients held at zero.
        weights, padded = np.zeros((2, len(point) + 1)), np.append(point, 0.0)
        change = padded[function.slots[1]] - padded[function.slots[0]]
        for slots, share in zip(function.slots, transition.shares(q), strict=True):
            weights[:, slots[self.terms]] += members * share @ self.rises
        slopes = np.array(transition.slopes(q))
        moves = slopes * np.dot(self.rises, change[self.terms])
        if self.q_rise.any():
            moved = members * (slopes[1] * self.q_rise) @ function.columns
            weights[:, function.slots[0]] += moved
            weights[:, function.slots[1]] -= moved
            moves += transition.bends(q) * (self.q_rise * (function.columns @ change))
        weights = weights[:, :-1]
        is_lost = weights[:, ~defined].any(axis=1) | ~inside.any(axis=1)
        values = np.where(is_lost, np.nan, weights @ point)
        weights[:, WIDTH:] = members @ moves.T
        return values, weights

    def _at(self, points: Estimates) -> Iterator[tuple[Floats, Floats]]:
        return map(self._point, points.values, points.defined)
