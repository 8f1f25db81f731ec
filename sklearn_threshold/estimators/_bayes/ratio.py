"""The exact posterior for normal errors, common coefficients and two variances.

Given the split and the ratio of the variances the model is a weighted regression, so one
integral over that ratio gives everything.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from ..._calibration import EXACT_FIT_SSR
from ..._core.linalg.regression import COLLINEAR, invert
from ..._core.runtime.progress import tracked
from ..._core.squares.path import running_grams
from ..._kernels import ratio
from ..._kernels.gibbs import ROUNDING
from ..._types import Floats, Ints
from .exact import ExactEngine, log_determinant, log_integral
from .model import Components, unshifting
from .pencil import Onward, Pencil, interpolation
from .sampled import SampledEngine

_CHUNK_CELLS = 1 << 20
# From so many coefficients, updating one split's solution beats solving the next ones.
_MANY, _BLOCK_ROWS = 14, (24, 96)
# The step, in the least standard deviation of the log ratio, errs by about 1e-11.
_STEP, _FINER = 0.6, 16
_NO_SHARE, _MILD_RATIO = 1e-11, 1e6
_DEPTH, _AGREEMENT = 50.0, 1e-7
# With more knots, updating a covariance is no quicker than solving its split.
_MOST_KNOTS = 20

Moments = tuple[Floats, Floats, Floats, Floats]


class _Solved(NamedTuple):
    """A split and its regimes' origins, with its centre and axes in the working columns."""

    split: Pencil
    shifts: list[Floats]
    centre: Floats
    basis: Floats


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("sab,sb->sa", matrices, vectors)


def _by_coefficient(grams: Floats, selector: Floats) -> Floats:
    """Put one regime's cross-products in the places of its coefficients."""
    terms, is_own = selector.argmax(axis=0), selector.any(axis=0)
    placed = grams.take(terms, 1).take(terms, 2)
    placed[:, ~is_own] = placed[:, :, ~is_own] = 0.0
    return placed


def _pivots(grams: Floats, order: Ints) -> Floats:
    """Return the pivots in this order, and zeros at collinear columns."""
    if len(order) >= _MANY:
        with suppress(np.linalg.LinAlgError):
            factors = np.linalg.cholesky(grams.take(order, 1).take(order, 2))
            pivots = np.einsum("saa->sa", factors)[:, order.argsort()] ** 2
            if (pivots > COLLINEAR * np.einsum("saa->sa", grams)).all():
                return pivots
    return invert(grams, order)[1].clip(min=0)


def _inverses(factors: Floats) -> Floats:
    """Invert lower triangles."""
    if factors.shape[1] < _MANY:
        return np.asarray(np.linalg.inv(factors), np.float64)
    return np.array([lapack.dtrtri(each.T)[0].T for each in factors])


def _agree(found: Floats, known: Floats) -> bool:
    return bool((np.abs(found - known) < _AGREEMENT + 1e-12 * np.abs(known)).all())


@dataclass(frozen=True, eq=False)
class RatioEngine(ExactEngine):
    """The likelihood's maximum has no closed form, and is left to EM."""

    @cached_property
    def _em(self) -> SampledEngine:
        data = self.design, self.sample, self.splits, self.cells
        return SampledEngine(*data, self.model, self.priors, self.floor)

    @cached_property
    def log_likelihood(self) -> Floats:
        return self._em.log_likelihood

    def maximum(self, place: int) -> Components:
        return self._em.maximum(place)

    @cached_property
    def _squares(self) -> Floats:
        return self.design.layout(1).by_coefficient(self.design.squares)[:-1]

    @cached_property
    def _freedom(self) -> float:
        return float(len(self.sample) - np.count_nonzero(self._squares))

    @cached_property
    def _scratch(self) -> Floats:
        """Room for every node within reach, at the finest step."""
        step = _STEP * min(8 / len(self.sample), 0.4) ** 0.5 / _FINER
        return np.empty((int(2 * ratio.REACH / step) + 3, 2))

    def _weigh(
        self, lower: Floats, upper: Floats, weight: Floats
    ) -> tuple[Floats, ...]:
        """Return weights for the upper regime that lose no column, with their pivots."""
        order = self.design.layout(1).pivot_order

        def pivots_at(weights: Floats) -> Floats:
            joint = lower[:, :-1, :-1] + weights[:, None, None] * upper[:, :-1, :-1]
            return _pivots(joint, order)

        pivots, mild = pivots_at(weight), weight.clip(1 / _MILD_RATIO, _MILD_RATIO)
        if (mild != weight).any():
            others = pivots_at(mild)
            loses = (others > 0).sum(axis=1) > (pivots > 0).sum(axis=1)
            weight[loses], pivots[loses] = mild[loses], others[loses]
        return weight, pivots

    def _pencil(self, places: Ints) -> tuple[Pencil, list[Floats]]:
        """Diagonalise ascending splits. Return each regime's origin too."""
        design, n_rows, stops = self.design, len(self.sample), self.splits.stops[places]
        layout = design.layout(1)
        grams, shifts = running_grams(
            design, self.sample.roots, [0, stops[0], n_rows], 0, stops
        )
        lower, upper = map(
            _by_coefficient, map(np.add, grams, self.priors), layout.selectors
        )
        floors = self.floor + ROUNDING * np.array([lower[:, -1, -1], upper[:, -1, -1]])
        # The responses' sizes give a first ratio, which keeps a quiet regime's digits.
        weight = floors[0] / floors[1] * (n_rows - stops) / stops
        weight, pivots = self._weigh(lower, upper, weight)
        upper *= weight[:, None, None]
        floors[1] *= weight
        joint, kept = lower + upper, pivots > 0
        padded = np.where(
            kept[:, :, None] & kept[:, None], joint[:, :-1, :-1], np.eye(layout.size)
        )
        sizes = np.sqrt(np.einsum("saa->sa", padded))[:, :, None]
        factor = np.linalg.cholesky(padded / sizes / sizes.swapaxes(1, 2))
        root = _inverses(factor).swapaxes(1, 2) * kept[:, None] / sizes
        back = root.swapaxes(1, 2)
        centre = _times(root, _times(back, joint[:, :-1, -1]))
        shares, axes = np.linalg.eigh(back @ lower[:, :-1, :-1] @ root)
        vectors = np.column_stack([-centre, np.ones(len(stops))])
        scores = np.array([_times(lower, vectors), _times(upper, vectors)])
        is_shared = np.minimum(shares, 1 - shares) > _NO_SHARE
        pull = _times(axes.swapaxes(1, 2), _times(back, scores[0][:, :-1])) * is_shared
        shares = np.where(is_shared, shares, shares > 0.5)
        both = np.where(is_shared, [shares, 1 - shares], 1.0)
        least = (scores * vectors).sum(axis=2) - (pull**2 / both).sum(axis=2)
        # A column that this split loses counts half for each regime. Like any that is left
        # out, it has a share of 0, whose part of the determinant the rise takes back.
        n_out = layout.size - kept.sum(axis=1)
        rise = (n_rows - stops) / 2 - (n_rows - self._freedom - kept.sum(axis=1)) / 4
        # Common columns can fit a small regime exactly, and a flat prior on its scale then
        # has no finite integral. It gets a little of the other regime's variance.
        ranks = np.array([(shares > 0).sum(axis=1), (shares < 1).sum(axis=1) - n_out])
        spare = np.array([stops, n_rows - stops]) - ranks
        borrowed = EXACT_FIT_SSR * (least / np.maximum(spare, 1))[::-1]
        least = np.where(spare > 0, least, borrowed * [1 / weight, weight])
        step = _STEP * np.minimum(2 / stops + 2 / (n_rows - stops), 0.4) ** 0.5
        terms = np.column_stack(
            [
                shares,
                pull**2 / both.prod(axis=0),
                *np.maximum(least, floors),
                rise + n_out / 2,
                step,
            ]
        )
        constant = rise * np.log(weight) - log_determinant(pivots.T, self._squares) / 2
        constant += log_integral(np.ones(1), self._freedom)
        lost = np.flatnonzero(~kept.all(axis=0))
        blind = np.eye(layout.size)[:, lost] - root @ (back @ joint[:, :-1, lost])
        blind *= (~kept[:, lost] / joint[:, lost, lost].clip(1e-200) ** 0.5)[:, None]
        fields = weight, centre, root, axes, pull, terms, constant, spare.T, blind
        return Pencil(*fields), shifts

    def _pencils(self, places: Ints) -> Iterator[tuple[Ints, Pencil, list[Floats]]]:
        length = max(_CHUNK_CELLS // (len(self._squares) + 1) ** 2, 8)
        for start in tracked(range(0, len(places), length), "chunk"):
            chunk = places[start : start + length]
            yield chunk, *self._pencil(chunk)

    def _each(self, places: Ints) -> Iterator[tuple[int, Pencil, list[Floats]]]:
        for chunk, pencil, shifts in self._pencils(places):
            for index, place in enumerate(chunk):
                yield place, pencil.at(index), shifts

    def _in_design(self, places: Ints) -> Iterator[_Solved]:
        for chunk, pencil, shifts in self._pencils(places):
            back = unshifting(self.design, shifts)[:-1]
            centres = pencil.centre @ back[:, :-1].T - back[:, -1]
            bases = back[:, :-1] @ pencil.root @ pencil.axes
            for index in range(len(chunk)):
                yield _Solved(pencil.at(index), shifts, centres[index], bases[index])

    def _nodes(self, split: Pencil, step: float) -> Floats:
        """Return the values of u that have mass, and their log densities."""
        count = ratio.nodes(split.terms, self._freedom, step, _DEPTH, self._scratch)
        found = self._scratch[:count]
        return found[found[:, 0].argsort()].T

    def _integrals(self, pencil: Pencil) -> Floats:
        terms = np.atleast_2d(pencil.terms)
        logs = np.empty(len(terms))
        ratio.integrate(terms, self._freedom, self._scratch, logs)
        return logs + pencil.constant

    def _grid(self, *splits: Pencil) -> Floats:
        """Return even steps of the first split's u, across the mass of all."""
        step, ends = min(each.terms[-1] for each in splits), []
        for each in splits:
            u = self._nodes(each, each.terms[-1])[0]
            ends += [*(u[[0, -1]] + np.log(each.weight / splits[0].weight))]
        return np.arange(min(ends) - step, max(ends) + 1.5 * step, step)

    def _moved(self, shifts: list[Floats], places: Ints) -> tuple[Floats, Ints]:
        """Return the rows that these splits pass, in each regime, and how many by each."""
        layout, stops = self.design.layout(1), self.splits.stops[places]
        rows = slice(stops[0], stops[-1])
        moved = np.zeros((2 * (stops[-1] - stops[0]), layout.size + 1))
        for r, shift in enumerate(shifts):
            own = self.sample.weigh(self.design.rows[rows] - shift, rows)
            moved[r::2] = own @ layout.selectors[r]
        return moved, stops[1:] - stops[0]

    @cached_property
    def _block_rows(self) -> int:
        """How many rows the updates of one solved split may pass."""
        size = len(self._squares)
        return int(np.clip(size // 3, *_BLOCK_ROWS)) if size >= _MANY else 1

    def _fill_blocks(self, logs: Floats, length: int) -> None:
        """Fill in unknown log densities, by updates between splits `length` rows apart."""
        stops = self.splits.stops
        is_end = (np.diff(stops // length, prepend=-1) > 0) | ~np.isnan(logs)
        # No update passes the split at which a regime gets its first spare row.
        lower, upper = (len(each) - 1 for each in self.design.layout(1).active)
        is_end |= np.isin(stops - lower, [0, 1])
        is_end |= np.isin(len(self.sample) - stops - upper, [0, 1])
        ends = np.union1d(np.flatnonzero(is_end), [len(stops) - 1])
        pays = (np.diff(ends) > 1) & (np.diff(stops[ends]) <= 2 * length)
        firsts = set(ends[:-1][pays].tolist())
        solved = self._each(np.union1d(ends[:-1][pays], ends[1:][pays]))
        for (first, split, shifts), (last, following, _) in pairwise(solved):
            logs[[first, last]] = np.concatenate(
                [self._integrals(split), self._integrals(following)]
            )
            has_spare = split.spare > 0
            is_alike = has_spare.any() and (has_spare == (following.spare > 0)).all()
            if first in firsts and is_alike:
                moved, moves = self._moved(shifts, np.arange(first, last + 1))
                # Updates never regain a column, and the block's end may lose it again.
                if (np.abs(moved[::2, :-1] @ split.blind) > COLLINEAR**0.5).any():
                    continue
                onward = Onward(split, moved, moves, self._grid(split, following))
                found = onward.integrals(self._freedom)[0]
                # Lost digits and lost columns show at the block's end.
                if _agree(found[-1], logs[last]):
                    logs[first + 1 : last] = found[:-1]

    @cached_property
    def log_density(self) -> Floats:
        logs = np.full(len(self.splits.stops), np.nan)
        for length in (self._block_rows, math.isqrt(self._block_rows)):
            self._fill_blocks(logs, length)
        for chunk, pencil, _ in self._pencils(np.flatnonzero(np.isnan(logs))):
            logs[chunk] = self._integrals(pencil)
        return logs

    def _noise(
        self, split: Pencil, u: Floats, ssr: Floats, masses: Floats
    ) -> tuple[Floats, Floats]:
        """Return the means of both scales and of both variances."""
        freedom = max(self._freedom, 3)
        to_scale = 0.5**0.5 / special.poch((freedom - 1) / 2, 0.5)
        squares = np.array([ssr, ssr * np.exp(-u) / split.weight])
        return to_scale * squares**0.5 @ masses, squares @ masses / (freedom - 2)

    def _own_moments(self, solved: _Solved, place: int) -> Moments:
        (split, _, centre, basis), stop = solved, self.splits.stops[place]
        u, logs = self._nodes(split, split.terms[-1])
        # A regime with under three spare rows has no finite variance; its tail is
        # thinned to that of three.
        n_own = (split.terms[: len(basis), None] == [1, 0]).sum(axis=0)
        n_own[1] -= np.count_nonzero(self._squares == 0)
        lacking = np.maximum(3 + n_own - [stop, len(self.sample) - stop], 0)
        beyond = np.outer(u - u[logs.argmax()], [1, -1]).clip(min=0)
        logs = logs - beyond @ lacking / 2
        masses = np.exp(logs - logs.max())
        masses /= masses.sum()
        precisions, fits, ssr = split.given(u)
        mean = masses @ fits
        spread = (fits - mean).T * masses @ (fits - mean)
        spread += np.diag(masses * ssr / max(self._freedom - 2, 1) @ (1 / precisions))
        noise = self._noise(split, u, ssr, masses)
        return centre + basis @ mean, basis @ spread @ basis.T, *noise

    def _onward_moments(self, solved: _Solved, places: Ints) -> Iterator[Moments]:
        """Yield those of the splits after the first, or none if they are in doubt."""
        split, shifts, centre, basis = solved
        u = self._grid(split)
        if split.spare.min() <= 0 or len(interpolation(u)[0]) > _MOST_KNOTS:
            return
        onward = Onward(split, *self._moved(shifts, places), u, basis)
        logs, masses = onward.integrals(self._freedom)
        if _agree(logs, self.log_density[places[1:]]):
            moments = onward.moments(basis, masses, onward.ssr / (self._freedom - 2))
            for (mean, covariance), ssr, mass in zip(
                moments, onward.ssr.T, masses.T, strict=True
            ):
                yield centre + mean, covariance, *self._noise(split, u, ssr, mass)

    def _moments(self, places: Ints) -> Moments:
        found: dict[int, Moments] = {}
        blocks = self.splits.stops[places] // self._block_rows
        starts = np.flatnonzero(np.diff(blocks, prepend=-1))
        for block, solved in zip(
            np.split(places, starts[1:]), self._in_design(places[starts]), strict=True
        ):
            found[block[0]] = self._own_moments(solved, block[0])
            if len(block) > 2:
                later = self._onward_moments(solved, block)
                found.update(zip(block[1:], later, strict=False))
        left = np.setdiff1d(places, list(found))
        for place, solved in zip(left, self._in_design(left), strict=True):
            found[place] = self._own_moments(solved, place)
        means, covariances, scales, variances = map(
            np.array, zip(*(found[place] for place in places), strict=True)
        )
        return means, covariances, scales, variances

    def _draw_given(
        self, drawn: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        places, counts = np.unique(drawn, return_counts=True)
        coefficients, variances = [], []
        for count, solved in zip(counts, self._in_design(places), strict=True):
            split, _, centre, basis = solved
            step = split.terms[-1] / _FINER
            nodes, logs = self._nodes(split, step)
            masses = np.exp(logs - logs.max())
            reached = np.cumsum(masses)
            shares = rng.random(count) * reached[-1]
            cells = reached.searchsorted(shares)
            u = nodes[cells] + step * (0.5 - (reached[cells] - shares) / masses[cells])
            precisions, fits, ssr = split.given(u)
            lower = ssr / rng.chisquare(self._freedom, count)
            # Turning the noise too makes the draws the same whichever axes were found.
            noise = rng.standard_normal(fits.shape) @ split.axes
            fits += noise * np.sqrt(lower[:, None] / precisions)
            coefficients.append(centre + fits @ basis.T)
            variances.append(
                np.column_stack([lower, lower * np.exp(-u) / split.weight])
            )
        return np.concatenate(coefficients), np.concatenate(variances)
