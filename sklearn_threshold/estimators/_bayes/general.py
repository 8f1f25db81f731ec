"""The posterior by Metropolis steps and the likelihood by quasi-Newton ones, for any density."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ..._core.linalg.regression import invert
from ..._kernels import metropolis
from ..._types import Floats
from .density import Density
from .sampled import SampledEngine

_START_STEPS, _RESTARTS, _ZONES = 12, 8, 16
_BATCH_WORK, _LOOK_UP_WORK = 3e8, 20
_RESOLVED = 1e-9  # the least scale, as a share of a typical response


@dataclass(frozen=True, eq=False)
class GeneralEngine(SampledEngine):
    """A point is the coefficients and both log scales: a state less its last two entries."""

    @property
    def _density(self) -> Density:
        assert self.model.density is not None
        return self.model.density

    @cached_property
    def _floors(self) -> Floats:
        """The least scale of each regime, which only data without noise reach."""
        stops = self.splits.stops
        ends = self._rows[0, : stops[0], -1], self._rows[1, stops[-1] :, -1]
        floors = _RESOLVED * np.array([np.median(np.abs(each)) for each in ends])
        floors = np.maximum(floors, (self.floor / len(self.sample)) ** 0.5)
        if self.model.common_variance:
            floors[:] = floors.max()
        return floors / self._density.spread

    def _start(self, place: int, priors: Floats) -> Floats:
        """Return a rough fit of least absolute deviations, with the likeliest scales."""
        layout, sides = self.design.layout(1), self._sides(place)
        weights = [np.ones(len(rows)) for rows in sides]
        least = self._floors * self._density.spread
        for _ in range(_START_STEPS):
            joint = layout.assemble(
                ((rows.T * each) @ rows + prior * np.median(each))[None]
                for rows, each, prior in zip(sides, weights, priors, strict=True)
            )[0]
            coefficients = invert(joint[:-1, :-1])[0] @ joint[:-1, -1]
            residuals = list(map(np.matmul, sides, layout.combinations(coefficients)))
            typical = np.maximum([np.median(np.abs(each)) for each in residuals], least)
            weights = [
                1 / np.maximum(np.abs(each), size)
                for each, size in zip(residuals, typical, strict=True)
            ]
        if self.model.common_variance:
            scales = [self._likeliest_scale(np.concatenate(residuals), 0)] * 2
        else:
            scales = [self._likeliest_scale(e, r) for r, e in enumerate(residuals)]
        return np.append(coefficients, np.log(scales))

    def _likeliest_scale(self, residuals: Floats, regime: int) -> float:
        """Try scales that suit the bulk, for heavy tails, up to the extremes, for thin ones."""
        density, sizes = self._density, np.abs(residuals) / self._density.spread
        ends = np.maximum([np.median(sizes), sizes.max()], self._floors[regime])
        return max(
            np.geomspace(ends[0], ends[1], 8),
            key=lambda scale: (
                density.at(residuals / scale + density.median)[0].mean() - np.log(scale)
            ),
        )

    def _directions(self, place: int, point: Floats, priors: Floats) -> Floats:
        """Return rows along which the posterior has independent, standard coordinates.

        They come from the information, and leave out what the split does not identify.
        """
        layout, unit = self.design.layout(1), self._density.information
        size = layout.size
        information = np.zeros((size + 2, size + 2))
        for r, rows in enumerate(self._sides(place)):
            picks = layout.selectors[r, :, :size] / np.exp(point[size + r])
            own = size if self.model.common_variance else size + r
            gram = unit[0, 0] * rows.T @ rows + priors[r]
            information[:size, :size] += picks.T @ gram @ picks
            information[own, :size] += unit[0, 1] * rows.sum(axis=0) @ picks
            information[own, own] += unit[1, 1] * len(rows)
        information[:size, size:] = information[size:, :size].T
        kept = np.flatnonzero(invert(information)[1] > 0)
        norms = information.diagonal()[kept] ** -0.5
        scaled = information[np.ix_(kept, kept)] * np.outer(norms, norms)
        root = np.linalg.cholesky(scaled + 1e-12 * np.eye(len(kept)))
        directions = np.zeros((size + 2, size + 2))
        directions[np.ix_(kept, kept)] = (
            linalg.solve_triangular(root, np.eye(len(kept)), lower=True) * norms
        )
        if self.model.common_variance:
            directions[:, -1] = directions[:, -2]
        return directions

    def _height(
        self, place: int, point: Floats, priors: Floats
    ) -> tuple[float, Floats]:
        """Return the log likelihood with the weak priors, and its gradient."""
        layout, least = self.design.layout(1), np.log(self._floors)
        height, gradient = 0.0, np.zeros(len(point))
        logs = point[-2:].clip(least, 300)
        vectors = layout.combinations(point[:-2]) / np.exp(logs)[:, None]
        for r, rows in enumerate(self._sides(place)):
            values, slopes = self._density.at(rows @ vectors[r])
            pull = priors[r] @ vectors[r]
            height += values.sum() - len(rows) * logs[r] - vectors[r] @ pull / 2
            by_vector = slopes @ rows - pull
            gradient[:-2] -= by_vector @ layout.selectors[r, :, :-1] / np.exp(logs[r])
            if logs[r] == point[r - 2]:
                gradient[r - 2] = -by_vector @ vectors[r] - len(rows)
        return height, gradient

    def _ascend(
        self, place: int, point: Floats, priors: Floats
    ) -> tuple[Floats, float]:
        """Return a higher point and the gain, by one run of L-BFGS."""
        directions = self._directions(place, point, priors)
        base = self._height(place, point, priors)[0]

        def depth(steps: Floats) -> tuple[float, Floats]:
            height, gradient = self._height(place, point + steps @ directions, priors)
            return base - height, -directions @ gradient

        options = {"ftol": 1e-8, "gtol": 1e-3, "maxcor": 30, "maxiter": 200}
        found = optimize.minimize(
            depth, np.zeros(len(point)), jac=True, method="L-BFGS-B", options=options
        )
        if not found.fun < 0:
            return point, 0.0
        point = point + found.x @ directions
        point[-2:] = np.maximum(point[-2:], np.log(self._floors))
        return point, -found.fun

    @cached_property
    def _tabled(self) -> tuple[Any, ...]:
        """The kernels' leading arguments."""
        slots = self.design.layout(1).slots
        return self._rows, slots, self._density.table, self.splits.stops

    def _maximize(self, place: int, priors: Floats) -> tuple[Floats, Floats]:
        point = self._start(place, priors)
        # A corner in the density, or a poor first scale, can end a run too soon.
        for _ in range(_RESTARTS):
            point, gain = self._ascend(place, point, priors)
            if gain < 1e-5:
                break
        scales = np.maximum(np.exp(point[-2:]), self._floors)
        state = np.concatenate([point[:-2], scales, [1.0, place]])
        values = np.empty(len(self.splits.stops))
        arguments: Any = (*self._tabled, state, values)
        metropolis.along_splits(*arguments)
        return state, values

    @cached_property
    def _batch(self) -> int:
        n_rows, width = self.design.rows.shape
        steps = 2 * self.design.layout(1).size + 6
        return max(int(_BATCH_WORK / (steps * n_rows * (width + _LOOK_UP_WORK))), 1)

    def _sampler(self) -> Callable[..., None]:
        """Suit the steps to the regimes' sizes, which differ much across the splits."""
        mode, stops = self._modes[0], self.splits.stops
        point = np.append(mode[:-4], np.log(mode[-4:-2]))
        odds = np.log(stops / (len(self.sample) - stops))
        marks = ((odds - odds[0]) / (np.ptp(odds) + 1e-9) * _ZONES).astype(np.int64)
        _, firsts, zones, counts = np.unique(
            marks, return_index=True, return_inverse=True, return_counts=True
        )
        middles = firsts + counts // 2
        middles[zones[int(mode[-1])]] = mode[-1]
        directions = np.array(
            [self._directions(p, point, self.priors) for p in middles]
        )
        leading: Any = (*self._tabled, self.priors, self._floors, directions, zones)
        return partial(metropolis.sample, *leading)
