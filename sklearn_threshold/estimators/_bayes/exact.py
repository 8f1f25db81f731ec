"""The posterior and the likelihood in closed form, for normal errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._core.linalg.design import Design
from ..._core.linalg.regression import Regression, eliminate, regress
from ..._core.runtime.progress import tracked
from ..._core.search.candidates import Splits
from ..._core.search.sample import Sample
from ..._core.squares.common_basis import MANY_COMMON, CommonBasis, net_pivots
from ..._core.squares.path import running_grams
from ..._core.squares.split_sweep import Side, both_sides, common_floor
from ..._kernels.gibbs import ROUNDING
from ..._types import Floats, Ints
from .cells import Cells
from .model import NEGLIGIBLE, Components, Model, unshifting

MAX_COMPONENTS = 200
_CHUNK_CELLS, _STORED_CELLS = 1 << 22, 1 << 24


def most_components(width: int) -> int:
    """Return how many parts of the posterior may each keep a matrix of this width."""
    return min(max(_STORED_CELLS // width**2, 8), MAX_COMPONENTS)


def log_determinant(pivots: Floats, squares: Floats) -> Floats:
    """Add up the logs of the pivots that are not zero, with few logarithms."""
    live = np.flatnonzero(squares > 0)
    total = np.full(pivots.shape[1], np.log(squares[live]).sum())
    for start in range(0, len(live), 8):
        product = np.ones(pivots.shape[1])
        for column in live[start : start + 8]:
            ratio = pivots[column] / squares[column]
            product *= ratio if ratio.min() > 0 else np.where(ratio > 0, ratio, 1.0)
        total += np.log(product)
    return total


def log_integral(ssr: Floats, freedom: Any) -> Floats:
    """Return the log of the likelihood's integral over the scale."""
    half = np.asarray(freedom) / 2
    return special.gammaln(half) - half * np.log(np.pi * ssr)


@dataclass(frozen=True, eq=False)
class ExactEngine:
    """For regimes with nothing in common, or with a common variance."""

    design: Design
    sample: Sample
    splits: Splits
    cells: Cells
    model: Model
    priors: Floats
    floor: float

    def _floor(self, side: Side, sizes: Ints, ssr: Floats) -> Floats | float:
        """Return the least SSR that a regime resolves at each size, if `ssr` comes near it."""
        most = (
            self.design.squares[-1] + self.sample.total_weight() * side.shift[-1] ** 2
        )
        if ssr.min() > 4 * ROUNDING * most:
            return self.floor
        squares = np.cumsum(((side.rows[:, -1] - side.shift[-1]) * side.roots) ** 2)
        return self.floor + ROUNDING * squares[sizes - 1]

    @cached_property
    def _common(self) -> CommonBasis:
        return CommonBasis.of(self.design, self.sample)

    def _net_sweep(self, priors: Floats) -> tuple[list[Floats], Floats, list[Any]]:
        """Sweep with many common columns taken out once. They have no priors."""
        common, stops, n_rows = self._common, self.splits.stops, len(self.sample)
        layout, sides = common.design.layout(1), common.sides(self.sample, stops)
        kept = np.append(np.arange(len(layout.terms)), -1)
        prior = layout.assemble(each[np.ix_(kept, kept)][None] for each in priors)[0]
        squares = layout.by_coefficient(common.design.squares)[:-1]
        ssr, logs = np.empty((2, len(stops)))
        for part, total, loadings in common.sweep(sides, stops):
            total += prior[:, :, None]
            floor = self.floor + ROUNDING * total[-1, -1]
            pivots = net_pivots(total, loadings, total.diagonal().T.copy())
            ssr[part] = np.maximum(pivots[-1], floor)
            logs[part] = log_determinant(pivots[:-1], squares)
        return [ssr], logs + common.log_determinant, [n_rows]

    def _sweep(
        self, priors: Floats, determinants: bool
    ) -> tuple[list[Floats], Floats, list[Any]]:
        """Return each variance's SSR and rows, and the log determinant, at each split."""
        design, stops, n_rows = self.design, self.splits.stops, len(self.sample)
        layout = design.layout(1)
        if layout.n_common >= MANY_COMMON:
            return self._net_sweep(priors)
        lower = Side.of(design, self.sample, layout, 0, 0, stops[0])
        upper = Side.of(design, self.sample, layout, 1, n_rows, stops[-1])
        starts = [
            p[np.ix_(s.columns, s.columns)]
            for p, s in zip(priors, (lower, upper), strict=True)
        ]
        ssr, logs = [], []
        for below, above in both_sides(
            (lower, upper), (starts[0], starts[1]), n_rows, stops, determinants
        ):
            parts = [
                (below.pivots, lower.columns[: lower.n_regime_params]),
                (above.pivots, upper.columns[: upper.n_regime_params]),
            ]
            if self.model.common_variance:
                pivots = eliminate(
                    below.remainders + above.remainders, common_floor(design, layout)
                )
                parts.append((pivots[:-1], lower.columns[lower.n_regime_params : -1]))
                ssr.append([pivots[-1]])
            else:
                ssr.append([below.remainders[0, 0], above.remainders[0, 0]])
            if determinants:
                each = [log_determinant(p, design.squares[c]) for p, c in parts]
                logs.append(np.sum(each, axis=0))
        totals = [np.concatenate(each) for each in zip(*ssr, strict=True)]
        floors = [
            self._floor(lower, stops, totals[0]),
            self._floor(upper, n_rows - stops, totals[-1]),
        ]
        if self.model.common_variance:
            floors = [floors[0] + floors[1]]
        totals = list(map(np.maximum, totals, floors))
        counts = [n_rows] if self.model.common_variance else [stops, n_rows - stops]
        return totals, np.concatenate(logs) if determinants else np.empty(0), counts

    @cached_property
    def _n_coefficients(self) -> list[int]:
        """The coefficients that go with each variance."""
        layout, is_live = self.design.layout(1), self.design.squares > 0
        if self.model.common_variance:
            return [int(layout.by_coefficient(is_live.astype(np.float64))[:-1].sum())]
        return [int(is_live[active[:-1]].sum()) for active in layout.active]

    @cached_property
    def log_density(self) -> Floats:
        """The log marginal likelihood given each split."""
        ssr, determinants, counts = self._sweep(self.priors, determinants=True)
        total = -0.5 * determinants
        for each, count, size in zip(ssr, counts, self._n_coefficients, strict=True):
            total += log_integral(each, count - size)
        return total

    @cached_property
    def _normalized(self) -> tuple[Floats, float]:
        logs = self.log_density + self.cells.log_prior
        peak = logs.max()
        masses = np.exp(logs - peak, out=np.zeros(len(logs)), where=logs > peak - 700)
        return masses / masses.sum(), float(peak + np.log(masses.sum()))

    @property
    def masses(self) -> Floats:
        """The posterior mass of each split."""
        return self._normalized[0] if len(self.splits.stops) > 1 else np.ones(1)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood."""
        return self._normalized[1]

    @property
    def diagnostics(self) -> dict[str, float]:
        """Nothing is sampled, so there are none."""
        return {}

    @cached_property
    def log_likelihood(self) -> Floats:
        """The likelihood's maximum at each split."""
        ssr, _, counts = self._sweep(0 * self.priors, determinants=False)
        pairs = zip(ssr, counts, strict=True)
        return np.sum(
            [-n / 2 * (np.log(2 * np.pi * each / n) + 1) for each, n in pairs], axis=0
        )

    def _given(self, places: Ints, priors: Floats) -> tuple[Regression, Floats, Floats]:
        """Return the fits at ascending splits, with each regime's SSR and freedom."""
        design, n_rows, stops = self.design, len(self.sample), self.splits.stops[places]
        layout = design.layout(1)
        grams, shifts = running_grams(
            design, self.sample.roots, [0, stops[0], n_rows], 0, stops
        )
        grams = list(map(np.add, grams, priors))
        fits = regress(
            layout.assemble(grams), unshifting(design, shifts), layout.pivot_order
        )
        vectors = layout.combinations(fits.working)
        stack = np.array(grams)
        ssr = np.einsum("sra,rsab,srb->sr", vectors, stack, vectors)
        counts = np.column_stack([stops, n_rows - stops]) * 1.0
        floors = self.floor + ROUNDING * stack[:, :, -1, -1].T
        if self.model.common_variance:
            ssr, counts, floors = (
                each + each[:, ::-1] for each in (ssr, counts, floors)
            )
        return fits, np.maximum(ssr, floors), counts

    def _by_coefficient(self, by_regime: Floats) -> Floats:
        layout = self.design.layout(1)
        return by_regime[:, layout.selectors[1].any(axis=0)[:-1].astype(int)]

    def maximum(self, place: int) -> Components:
        """Return the maximum-likelihood estimates at one split."""
        fits, ssr, counts = self._given(np.array([place]), 0 * self.priors)
        return Components.normal(place, fits.raw, None, ssr / counts)

    @cached_property
    def components(self) -> Components:
        """The posterior given each split with mass, or given some of its quantiles."""
        places = np.flatnonzero(self.masses > NEGLIGIBLE)
        masses = self.masses[places]
        size = self.design.layout(1).size
        if len(places) > (most := most_components(size)):
            groups = (np.cumsum(masses) - masses / 2) * most // 1
            firsts = np.flatnonzero(np.diff(groups, prepend=-1))
            totals = np.add.reduceat(masses, firsts)
            places = places[
                np.cumsum(masses).searchsorted(np.cumsum(totals) - totals / 2)
            ]
            masses = totals
        n_chunks = min(len(places) * size**2 // _CHUNK_CELLS + 1, len(places))
        chunks = tracked(np.array_split(places, n_chunks), "chunk")
        moments = map(np.concatenate, zip(*map(self._moments, chunks), strict=True))
        coefficients, covariances, scales, variances = moments
        return Components(
            places,
            masses / masses.sum(),
            coefficients,
            covariances,
            scales,
            variances,
            np.ones(len(places)),
        )

    def _moments(self, places: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the coefficients' means and covariances, and the scales and variances."""
        fits, ssr, counts = self._given(places, self.priors)
        # A regime with under three spare rows has no finite variance; it counts as having three.
        freedom = np.maximum(counts - self._n_coefficients, 3)
        variances = ssr / (freedom - 2)
        scales = np.sqrt(ssr / 2) / special.poch((freedom - 1) / 2, 0.5)
        spread = fits.bread * self._by_coefficient(variances)[:, None]
        return fits.raw, fits.basis @ spread @ fits.basis.T, scales, variances

    def _draw_given(
        self, drawn: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw coefficients and variances at ascending splits, which may repeat."""
        places, which = np.unique(drawn, return_inverse=True)
        fits, ssr, counts = self._given(places, self.priors)
        variances = ssr[which] / rng.chisquare((counts - self._n_coefficients)[which])
        if self.model.common_variance:
            variances[:, 1] = variances[:, 0]
        kept = fits.identified
        padded = np.where(
            kept[:, :, None] & kept[:, None], fits.bread, np.eye(kept.shape[1])
        )
        # An upper triangular root gives the same draws whatever origin the columns have.
        roots = np.linalg.cholesky(padded[:, ::-1, ::-1])[:, ::-1, ::-1] * kept[:, None]
        noise = (
            rng.standard_normal(kept[which].shape)
            * self._by_coefficient(variances) ** 0.5
        )
        edges = which.searchsorted(np.arange(len(places) + 1))
        for root, rows in zip(roots, map(slice, edges, edges[1:]), strict=True):
            noise[rows] = noise[rows] @ root.T
        return fits.raw[which] + noise @ fits.basis.T, variances

    def draws(self, rng: np.random.Generator) -> Components:
        """Return independent draws from the posterior."""
        size = self.model.n_draws
        drawn = rng.choice(len(self.masses), size, p=self.masses)
        order = np.argsort(drawn, kind="stable")
        ascending, width = drawn[order], self.design.layout(1).size
        # A chunk holds a matrix for each of its splits, however often that was drawn.
        firsts = np.flatnonzero(np.diff(ascending, prepend=-1))
        chunks = np.split(ascending, firsts[:: _CHUNK_CELLS // width**2 + 1][1:])
        parts = [self._draw_given(chunk, rng) for chunk in tracked(chunks, "chunk")]
        coefficients, variances = (
            np.concatenate(each)[order.argsort()] for each in zip(*parts, strict=True)
        )
        masses = np.full(size, 1 / size)
        return Components(
            drawn, masses, coefficients, None, variances**0.5, variances, np.ones(size)
        )
