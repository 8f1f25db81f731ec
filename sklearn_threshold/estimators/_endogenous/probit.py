"""An ordered probit of the threshold variable's bins, with the terms that the data call for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._calibration import RANK_TERM_LEVEL
from ..._core.linalg.regression import invert
from ..._types import Floats, Ints

# A step leaves about the square of its gain for a row. Over all rows, that is a chi-square.
_CONVERGED, _NEAR = 0.1, 4.0
_MOST_STEPS, _MOST_HALVINGS = 30, 8
_RIDGE = 1e-9  # where a column separates the bins, its coefficient stays finite
_CHUNK_CELLS = 1 << 15
_FAR = 25.0  # stands for infinity: the normal density is 1e-136 there
_IMPOSSIBLE = 1e-100  # a row with less probability costs this much, and has no pull


def interval(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the normal probability of each interval, and the density at each end over it."""
    # Mirrored into the lower tail, the difference keeps its digits.
    mass = special.ndtr(np.minimum(high, -low)) - special.ndtr(np.minimum(low, -high))
    scale = (mass > _IMPOSSIBLE) / np.sqrt(2 * np.pi)
    scale /= np.maximum(mass, _IMPOSSIBLE, out=mass)
    return mass, np.exp(-0.5 * low * low) * scale, np.exp(-0.5 * high * high) * scale


class Derivatives(NamedTuple):
    """The mean log-likelihood, its gradient, and the information."""

    value: float
    gradient: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class OrderedProbit:
    """Pr(t <= c) = Phi(h(c) + the sum of b c^power column), where t is q's normal score.

    The parameters are h at the `cuts`, and then b for each of the `terms`: a row of a power
    and a place in `columns`. Those have a row for each variable. The data's rows are sorted,
    `edges` bound the bins, and the `shares` of weight add up to one.
    """

    columns: Floats
    shares: Floats
    edges: Ints
    cuts: Floats
    terms: Ints
    parameters: Floats

    def slopes(self) -> Floats:
        """Return the coefficient of each power and column, as far as the terms reach."""
        table = np.zeros(self.terms.max(axis=0, initial=0) + 1)
        table[tuple(self.terms.T)] = self.parameters[len(self.cuts) :]
        return table

    @property
    def by_row(self) -> Floats:
        """The number of each row's bin."""
        return np.arange(len(self.cuts) + 1.0).repeat(np.diff(self.edges))

    def _blocks(self, length: int) -> Iterator[tuple[int, slice]]:
        """Yield each bin's number and its rows, so many at a time."""
        for j, (first, stop) in enumerate(pairwise(self.edges.tolist())):
            for start in range(first, stop, length):
                yield j, slice(start, min(start + length, stop))

    def bounds(self) -> Floats:
        """Return each row's index at the lower and the upper cut of its bin."""
        slopes, count = self.slopes(), len(self.cuts)
        table = np.zeros((count + 2, slopes.shape[1]))
        table[1:-1] = np.vander(self.cuts, len(slopes), increasing=True) @ slopes
        levels = np.concatenate([[-_FAR], self.parameters[:count], [_FAR]])[:, None]
        bounds, columns = np.empty((2, len(self.shares))), self.columns[: len(table.T)]
        for j, rows in self._blocks(len(self.shares)):
            np.add(
                table[j : j + 2] @ columns[:, rows], levels[j : j + 2], bounds[:, rows]
            )
        return bounds.clip(-_FAR, _FAR, out=bounds)

    def derivatives(self) -> Derivatives:
        """Sum the columns' products by bin, since a power of the cut is constant in one."""
        low, high = self.bounds()
        mass, below, above = interval(low, high)
        weights = np.array([below - low, -below, above + high, below, above])
        weights[0] *= below
        weights[1:3] *= above
        weights[3:] = -below, above
        weights *= self.shares
        used, places = np.unique(np.append(0, self.terms[:, 1]), return_inverse=True)
        count, width = len(self.cuts), len(used)
        sums = np.zeros((count + 1, 3 * width + 2, width))
        for j, rows in self._blocks(max(_CHUNK_CELLS // width, 256)):
            own = self.columns[used, rows]
            for k in range(3):
                sums[j, k * width : (k + 1) * width] += own * weights[k, rows] @ own.T
            sums[j, -2:] += weights[3:, rows] @ own.T
        # A cut is the upper one of a bin, and the lower one of the next.
        gradients = sums[:-1, -1] + sums[1:, -2]
        within = sums[:-1, 2 * width : -2] + sums[1:, :width]
        between = sums[1:-1, width : 2 * width]
        factors = np.hstack([np.eye(count), self.cuts[:, None] ** self.terms[:, 0]])
        places = np.append(np.zeros(count, int), places[1:])
        pairs = slice(None), places[:, None], places
        same = np.einsum("ja,jab,jb->ab", factors, within[pairs], factors)
        other = np.einsum("ja,jab,jb->ab", factors[:-1], between[pairs], factors[1:])
        shrunk = _RIDGE * self.parameters
        return Derivatives(
            float(self.shares @ np.log(mass) - shrunk @ self.parameters / 2),
            (factors * gradients[:, places]).sum(axis=0) - shrunk,
            same + other + other.T + _RIDGE * np.eye(len(places)),
        )

    def _with(self, terms: Ints) -> "OrderedProbit":
        parameters = np.append(self.parameters, np.zeros(len(terms)))
        return replace(
            self, terms=np.vstack([self.terms, terms[:, :2]]), parameters=parameters
        )

    def fitted(self, candidates: Ints, n_rows: float) -> "OrderedProbit":
        """Take Newton's steps, and halve any that goes downhill.

        Near the top, a step may add some `candidates`: terms, each followed by its group.
        From a good start this makes one pass over the rows.
        """
        model, at = self, self._with(candidates).derivatives()
        for _ in range(_MOST_STEPS):
            own = len(model.parameters)
            chosen = _forward_selection(at, candidates[:, 2], n_rows)
            used = np.append(np.arange(own), own + chosen)
            step = invert(at.information[np.ix_(used, used)])[0] @ at.gradient[used]
            start, gain = model._with(candidates[chosen]), step @ at.gradient[used]
            candidates = np.delete(candidates, chosen, axis=0)
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                moved = replace(start, parameters=start.parameters + share * step)
                if n_rows * gain**2 < _CONVERGED:
                    return moved
                there = moved._with(candidates).derivatives()
                if there.value > at.value:
                    model, at = moved, there
                    break
            else:
                if not len(chosen):
                    break
                # Those terms run wild in a few outlying rows, so go on without them.
                at = model._with(candidates).derivatives()
        return model


def _forward_selection(at: Derivatives, groups: Ints, n_rows: float) -> Ints:
    """Choose, best first, the `groups` of the last parameters that a score test calls for."""
    own = len(at.gradient) - len(groups)
    bread, cross = invert(at.information[:own, :own])[0], at.information[own:, :own]
    step, chosen = bread @ at.gradient[:own], np.empty(0, dtype=np.int64)
    if n_rows * (step @ at.gradient[:own]) ** 2 > _NEAR or not len(groups):
        return chosen
    scores = at.gradient[own:] - cross @ step
    net = at.information[own:, own:] - cross @ bread @ cross.T
    floor = 1e-6 * at.information.diagonal()[own:] + 100 * _RIDGE
    while True:
        inverse, pivots = invert(net * (groups[:, None] == groups), floor=floor)
        sizes = np.bincount(groups, pivots > 0)
        gains = n_rows * np.bincount(groups, scores * (inverse @ scores))
        gains -= special.chdtri(sizes.clip(1), RANK_TERM_LEVEL)
        if gains.max() <= 0:
            return chosen
        # The first of equal gains, whatever the rounding.
        best = np.flatnonzero(groups == np.argmax(gains >= 0.9999 * gains.max()))
        chosen = np.append(chosen, best[pivots[best] > 0])
        pull = net[:, best] @ inverse[np.ix_(best, best)]
        scores, net = scores - pull @ scores[best], net - pull @ net[best]
