"""The cross-products of the smoothed criteria: at given thresholds, and at every split."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._kernels.series import evaluate_series
from ..._types import Floats, Ints
from ..columns.layout import Layout
from ..linalg.design import Design
from ..linalg.regression import (
    COLLINEAR,
    cross_products,
    eliminate,
)
from ..runtime.progress import tracked_if_long
from ..search.candidates import Splits
from ..search.sample import Sample
from .smooth_controls import Controls
from .smooth_step import REACH, Binned, SteppedSums, place, step

_CHUNK_CELLS = 1 << 18
_ROUNDING = 4e-15  # of the criterion, as a share of the response's squares
_EXACT_PAIRS = 20_000_000  # of an outsized row and a candidate


@dataclass(frozen=True, eq=False)
class SmoothedSums:
    """Those of equation 5 of the paper, or with `is_linear` of equation 3."""

    design: Design
    sample: Sample
    bandwidth: float
    is_linear: bool

    @cached_property
    def rows(self) -> Floats:
        """The weighted rows."""
        return self.sample.weigh(self.design.rows)

    @cached_property
    def _controls(self) -> Controls | None:
        return Controls.of(self.design, self.sample)

    @cached_property
    def _rest(self) -> "SmoothedSums":
        """The sums without the many controls."""
        assert self._controls is not None
        return replace(self, design=self._controls.rest)

    @cached_property
    def _outsized(self) -> Ints:
        """The rows that outweigh all the typical ones. They are summed apart, and exactly."""
        rows, n_rows = self.rows[:, :-1], len(self.rows)
        some = np.sort(np.abs(rows[:: n_rows // 256 + 1]), axis=0)
        middle = (len(some) + (some == 0).sum(axis=0)) // 2
        typical = some[middle.clip(max=len(some) - 1), np.arange(some.shape[1])]
        limits = np.where(typical > 0, 10 * typical * math.sqrt(n_rows), np.inf)
        suspects = np.flatnonzero(self.design.squares[:-1] > limits**2)
        if not len(suspects):
            return suspects
        excess = (np.abs(rows[:, suspects]) / limits[suspects]).max(axis=1)
        found = np.flatnonzero(excess > 1)
        return found[np.argsort(-excess[found])[: max(_EXACT_PAIRS // n_rows, 8)]]

    @cached_property
    def _ordinary(self) -> Floats:
        """The weighted rows, with zeros for the outsized ones."""
        if not len(self._outsized):
            return self.rows
        rows = self.rows.copy()
        rows[self._outsized] = 0.0
        return rows

    @cached_property
    def _ordinary_squares(self) -> Floats:
        return np.einsum("ij,ij->j", self._ordinary, self._ordinary)

    def floor(self, layout: Layout) -> Floats:
        """Sums over a regime come from sums over the ordinary rows, which set the floor."""
        return COLLINEAR * layout.by_coefficient(self._ordinary_squares)

    def _outsized_shares(self, thresholds: Floats) -> Floats:
        """Return each regime's share of the outsized rows, for each row of thresholds."""
        q = self.sample.q[self._outsized]
        distances = (q - thresholds[..., None]) / self.bandwidth
        steps = np.pad(step(distances.clip(-40, 40)), ((0, 0), (1, 1), (0, 0)))
        steps[:, 0] = 1.0
        return steps[:, :-1] - steps[:, 1:]

    def _outsized_columns(self, layout: Layout, thresholds: Floats) -> Floats:
        """Return those rows of equation 5, for each row of thresholds."""
        by_regime = self.rows[self._outsized] @ layout.selectors
        return np.einsum("cri,ria->cia", self._outsized_shares(thresholds), by_regime)

    def _outsized_grams(self, layout: Layout, thresholds: Floats) -> Floats:
        """Return their part of the criterion's matrix, for each row of thresholds."""
        if self.is_linear:
            by_regime = self.rows[self._outsized] @ layout.selectors
            shares, size = self._outsized_shares(thresholds), layout.size + 1
            products = by_regime[..., None] * by_regime[..., None, :]
            flat = shares.reshape(len(shares), -1) @ products.reshape(-1, size**2)
            return flat.reshape(-1, size, size)
        columns = self._outsized_columns(layout, thresholds)
        return columns.swapaxes(1, 2) @ columns

    def _reach(self, threshold: float) -> tuple[int, int]:
        """Return the range of rows in which the step is neither 0 nor 1."""
        q, reach = self.sample.q, REACH * self.bandwidth
        stop = q.searchsorted(threshold + reach, "right")
        return int(q.searchsorted(threshold - reach)), int(stop)

    def step_at(self, threshold: float) -> Floats:
        """Return the step at each row, as a column."""
        q, (start, stop) = self.sample.q, self._reach(threshold)
        steps = np.zeros((len(q), 1))
        steps[start:stop, 0] = step((q[start:stop] - threshold) / self.bandwidth)
        steps[stop:] = 1.0
        return steps

    def _features(self, rows: Floats, thresholds: Floats) -> Floats:
        """Return the rows, and beside them the rows times each threshold's step."""
        stepped = [rows * self.step_at(threshold) for threshold in thresholds]
        return np.hstack([rows, *stepped]) if stepped else rows

    def gram(self, thresholds: Floats) -> Floats:
        """Return the criterion's matrix at these thresholds."""
        if self._controls is not None:
            parts = self._rest.gram(thresholds), self._rest.columns(thresholds)
            return self._controls.around(*parts, len(thresholds))
        layout = self.design.layout(len(thresholds))
        gram = self._ordinary_gram(thresholds, layout, list(range(len(thresholds))))
        if len(self._outsized):
            gram += self._outsized_grams(layout, thresholds[None])[0]
        return gram

    def _products(self, thresholds: Floats) -> Floats:
        """Return the cross-products of the ordinary rows' features, built only near a step."""
        steps, reaches = (
            [*map(self.step_at, thresholds)],
            [*map(self._reach, thresholds)],
        )
        count, width = len(steps) + 1, self._ordinary.shape[1]
        total = np.zeros((count, width, count, width))
        for start, stop in pairwise(sorted({0, len(self.sample)}.union(*reaches))):
            rows = self._ordinary[start:stop]
            if any(first <= start < last for first, last in reaches):
                rows = np.hstack([rows, *(rows * each[start:stop] for each in steps)])
                total += (rows.T @ rows).reshape(total.shape)
            else:
                [gram] = cross_products(rows)
                passed = 1 + sum(last <= start for _, last in reaches)
                total[:passed, :, :passed] += gram[:, None]
        return total.reshape(count * width, -1)

    def _ordinary_gram(
        self, thresholds: Floats, layout: Layout, present: list[int]
    ) -> Floats:
        """Return the ordinary rows' matrix, with steps at the `present` thresholds only."""
        products = self._products(thresholds)
        if not self.is_linear:
            mixing = _mixing(layout, present)
            return mixing.T @ products @ mixing
        picks = layout.selectors
        sums = np.split(products[: picks.shape[1]], len(present) + 1, axis=1)
        gram = picks[0].T @ sums[0] @ picks[0]
        for j, stepped in zip(present, sums[1:], strict=True):
            gram += _moved(picks, j, stepped)
        return gram

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        """Return the criterion, and inf where it has no minimum in the coefficients."""
        if self._controls is None:
            return self._net_criterion(
                fixed, j, splits, np.empty((len(self.sample), 0))
            )
        return self._rest._net_criterion(fixed, j, splits, self._controls.basis)

    def _net_criterion(
        self, fixed: Floats, j: int, splits: Splits, basis: Floats
    ) -> Floats:
        """Return the criterion with further common columns, which are an orthonormal `basis`."""
        layout, ordinary = self.design.layout(len(fixed) + 1), self._ordinary
        features, n_controls = self._features(ordinary, fixed), basis.shape[1]
        rows, targets = place(self.sample.q, splits.values, self.bandwidth)
        sums = SteppedSums(
            rows, ordinary, ordinary if self.is_linear else features, True
        )
        present = [other for other in range(len(fixed) + 1) if other != j]
        base, mixing = (
            self._ordinary_gram(fixed, layout, present),
            _mixing(layout, present),
        )
        change = layout.selectors[j + 1] - layout.selectors[j]
        if n_controls:
            control_sums = SteppedSums(rows, ordinary, basis)
            control_base = mixing.T @ (features.T @ basis)
        width, cells, floor = len(change), base.size, self.floor(layout)
        per_bin = cells + n_controls * len(base)
        per_split = per_bin + len(self._outsized) * len(base)
        most = max(_CHUNK_CELLS // per_split, 64), max(_CHUNK_CELLS // 64 // per_bin, 1)

        def at(points: Binned) -> Floats:
            pieces, done = [], 0
            for chunk in tracked_if_long(list(points.chunks(*most)), "block"):
                labels, bins, local = chunk
                by_step, by_square = sums.series(labels)
                if self.is_linear:
                    series = _moved(layout.selectors, j, by_step)
                else:
                    half = _times(by_step, mixing)
                    half += _times(by_square[..., :width], change / 2)
                    half = _times(half.swapaxes(2, 3), change)
                    series = half + half.swapaxes(2, 3)
                series[:, 0] += base
                grams = np.zeros((*base.shape, len(bins)))  # only a triangle is filled
                evaluate_series(
                    series.reshape(len(labels), -1, cells), local, bins, grams
                )
                if len(self._outsized):
                    values = splits.values[done : done + len(bins)]
                    every = np.insert(
                        np.tile(fixed, (len(values), 1)), j, values, axis=1
                    )
                    grams += self._outsized_grams(layout, every).transpose(1, 2, 0)
                if n_controls:
                    series = change.T @ control_sums.series(labels, (1,))[0]
                    series[:, 0] += control_base
                    loadings = chunk.evaluate(series)
                    if len(self._outsized):
                        columns = self._outsized_columns(layout, every)
                        loadings += columns.swapaxes(1, 2) @ basis[self._outsized]
                    grams -= (loadings @ loadings.swapaxes(1, 2)).transpose(1, 2, 0)
                done += len(bins)
                pivots = eliminate(grams, floor)
                is_convex = (pivots[:-1] >= 0).all(axis=0) | (not self.is_linear)
                pieces.append(np.where(is_convex, pivots[-1], np.inf))
            return np.concatenate(pieces)

        if len(self._outsized):
            return at(targets)
        return targets.interpolate(at, _ROUNDING * self._ordinary_squares[-1])

    def columns(self, thresholds: Floats) -> Floats:
        """Return the weighted columns of equation 5, and the response."""
        count = len(thresholds)
        if self._controls is not None:
            return self._controls.beside(self._rest.columns(thresholds), count)
        mixing = _mixing(self.design.layout(count), list(range(count)))
        return self._features(self.rows, thresholds) @ mixing


def _mixing(layout: Layout, present: list[int]) -> Floats:
    """Return the map from features to the columns of equation 5."""
    picks = layout.selectors
    return np.vstack([picks[0], *(picks[j + 1] - picks[j] for j in present)])


def _times(stack: Floats, matrix: Floats) -> Floats:
    """Return `stack @ matrix` as one product, which is faster than many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def _moved(picks: Floats, j: int, sums: Floats) -> Floats:
    """Return the change as cross-products move up across threshold `j`."""
    return picks[j + 1].T @ sums @ picks[j + 1] - picks[j].T @ sums @ picks[j]
