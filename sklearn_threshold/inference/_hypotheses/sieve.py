"""Draws that keep the residuals' correlation over time, and across a panel's entities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._calibration import MOST_PERSISTENT_IN_TESTS
from ..._core.linalg.serial import (
    autoregression,
    order_by_aic,
    partial_autocorrelations,
)
from ..._core.runtime.multipliers import Multipliers
from ..._core.score.null_model import NullModel
from ..._kernels.autoregression import autoregress
from ..._types import Floats, Ints

_FACTOR_ROUNDS = 15


class Timeline(NamedTuple):
    """The rows by series and then by time, and their periods, with room between series."""

    rows: Ints
    clock: Ints
    steps: Ints

    @classmethod
    def of(cls, periods: Ints, entities: Ints | None, order: int) -> "Timeline":
        """Arrange the rows, with no two series within `order` periods."""
        series = np.zeros_like(periods) if entities is None else entities
        clock = series * (np.ptp(periods) + order + 1) + periods
        rows = np.argsort(clock, kind="stable")
        continues = np.diff(series[rows], prepend=-1) == 0
        return cls(rows, clock[rows], np.diff(clock[rows], prepend=0) * continues)

    def correlations(self, values: Floats, order: int) -> Floats:
        """Return the autocorrelations from lag 0, as if the series had no gaps."""
        values, products = values[self.rows], np.zeros(order + 1)
        lengths = np.diff(np.flatnonzero(np.append(self.steps == 0, True)))
        for lag in range(order + 1):
            earlier = self.clock.searchsorted(self.clock - lag)
            is_pair = self.clock[earlier] == self.clock - lag
            share = np.maximum(lengths - lag, 0).sum() / max(is_pair.sum(), 1)
            products[lag] = share * (values[is_pair] @ values[earlier[is_pair]])
        return products / (products[0] or 1.0)

    def filter(self, coefficients: Floats, values: Floats, sign: float) -> Floats:
        """Apply `autoregress` to columns. This uses up `values`."""
        autoregress(coefficients, self.rows, self.steps, sign, values)
        return values


def _slopes(values: Floats, regressor: Floats, groups: Ints) -> Floats:
    """Return, for each row, the slope through the origin in its group."""
    squares = np.bincount(groups, regressor**2)
    slopes = np.bincount(groups, regressor * values) / np.where(squares, squares, 1.0)
    return slopes[groups]


def _components(values: Floats, periods: Ints, entities: Ints | None) -> list[Floats]:
    """Split a panel into its period means, the strongest factor left, and the rest.

    Shocks that entities share add up in a score, so their own persistence decides it.
    """
    if entities is None:
        return [values]
    means = _slopes(values, np.ones(len(values)), periods)
    rest = values - means
    loadings = 1.0 * (entities == np.bincount(entities, rest**2).argmax())
    for _ in range(_FACTOR_ROUNDS):
        factor = _slopes(rest, loadings, periods)
        loadings = _slopes(rest, factor, entities)
    return [means, loadings * factor, rest - loadings * factor]


class _Part(NamedTuple):
    coefficients: Floats
    innovations: Floats


@dataclass(frozen=True, eq=False)
class SieveBootstrap:
    """An autoregression's innovations times a factor for each period, filtered back.

    `parts` has, for each stage of the null, the autoregressions that add up to it.
    """

    multipliers: Multipliers
    timeline: Timeline
    parts: list[list[_Part]]

    @classmethod
    def of(
        cls,
        residuals: list[Floats],
        periods: Ints,
        entities: Ints | None,
        order: int,
        kind: str,
        noise: Floats | None = None,
        keeps_lags: bool = False,
    ) -> "SieveBootstrap":
        """Fit autoregressions of up to `order` to each stage's residuals.

        Where the first stage's hold a plain threshold, its persistence is that of the `noise`.
        Signs and binary outcomes forget more slowly than AIC sees, so their sieve `keeps_lags`.
        """
        order = max(order, 1)
        timeline = Timeline.of(periods, entities, order)
        distinct, units = np.unique(periods, return_inverse=True)

        def fitted(values: Floats, like: Floats) -> _Part:
            partials = partial_autocorrelations(
                timeline.correlations(like, order), MOST_PERSISTENT_IN_TESTS
            )
            # Needless lags would soak up a regime, and with it the test's power.
            count = order if keeps_lags else order_by_aic(partials, len(distinct))
            coefficients = autoregression(partials[:count])
            innovations = timeline.filter(coefficients, values[:, None].copy(), -1.0)
            return _Part(coefficients, innovations)

        stages = [_components(each, units, entities) for each in residuals]
        likes = list(stages)
        if noise is not None:
            likes[0] = _components(noise, units, entities)
        parts = [list(map(fitted, *pair)) for pair in zip(stages, likes, strict=True)]
        return cls(Multipliers(len(distinct), units, kind), timeline, parts)

    @property
    def order(self) -> int:
        """The longest lag of any autoregression."""
        return max(len(part.coefficients) for parts in self.parts for part in parts)

    def draw_units(self, rng: np.random.Generator, size: int) -> Floats:
        return self.multipliers.draw_units(rng, size)

    def errors(self, units: Floats) -> list[Floats]:
        """Return each stage's errors in each draw."""
        factors, stages = self.multipliers.spread(units), []
        for parts in self.parts:
            series = (
                self.timeline.filter(coefficients, innovations * factors, 1.0)
                for coefficients, innovations in parts
            )
            stages.append(sum(series, start=next(series)))
        return stages

    def residuals(self, null: NullModel, units: Floats) -> Floats:
        draws = null.respond(self.errors(units))
        # The variance is held, so the draws must not differ from the data in size.
        sizes = np.linalg.norm(draws, axis=0)
        draws *= np.linalg.norm(null.residuals) / np.where(sizes, sizes, 1.0)
        return draws
