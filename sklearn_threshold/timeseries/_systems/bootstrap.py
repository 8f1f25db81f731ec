"""Bands of impulse responses, from simulated series that are each searched anew."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._calibration import EXPLOSIVE_RANGES
from ..._findings import warn
from ..._types import Floats, Ints
from .._impulse import Request
from .dynamics import SystemDynamics, straying
from .histories import Histories

_MOST_CELLS = 200_000_000


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Simulates the responses at the fitted `times`, and `refit`s the model to those series."""

    dynamics: SystemDynamics
    refit: Callable[[Floats], SystemDynamics]
    times: Ints
    histories: Histories
    hit: Floats

    def _model(self, rng: np.random.Generator) -> SystemDynamics | None:
        """Refit one draw. Each stretch between gaps goes on from its observed start."""
        observed, dynamics = self.histories.values, self.dynamics
        values = observed.copy()
        for own in np.split(self.times, np.flatnonzero(np.diff(self.times) > 1) + 1):
            picks = rng.integers(len(dynamics.shocks), size=(len(own), 1))
            path = dynamics.run(dynamics.windows(observed, own[:1], len(own)), picks)
            if straying(path, observed) > EXPLOSIVE_RANGES:
                return None
            values[own, : len(self.hit)] = path[..., 0]
        with suppress(ValueError):
            found = self.refit(values)
            return found if len(found.cuts) == len(dynamics.cuts) else None
        return None

    def __call__(self, rng: np.random.Generator, size: int) -> list[Floats]:
        """Return the responses of those draws that have them."""
        with np.errstate(all="ignore"):
            models = list(filter(None, (self._model(rng) for _ in range(size))))
            found: Any = self.histories.responses(models, self.hit) if models else []
        return [each for each in found if np.isfinite(each).all()]

    def bands(self, mean: Floats, request: Request) -> tuple[Floats, Floats]:
        """Return the bands of the regimes' responses, and of their differences."""
        count, tail = request.n_resamples, (1 - request.level) / 2
        if count * mean.size > _MOST_CELLS:
            raise ValueError(
                f"n_resamples={count:,} draws of {mean.size:,} responses exceed the limit of "
                f"{_MOST_CELLS:,} numbers. Use fewer draws or steps."
            )
        draws = np.array(
            [each for part in request.resampler.run(self, count, 10) for each in part]
        )
        message = (
            f"{count - len(draws):,} of {count:,} simulated series explode, or leave a regime "
            "empty. Difference series that trend, or raise trim."
        )
        if len(draws) < count / 2:
            raise ValueError(
                f"{message} n_resamples=0 gives the responses without bands."
            )
        if len(draws) < (1 - tail) * count:
            warn(
                "failed_resamples",
                f"{message} They are left out, so the bands are too narrow.",
            )
        if (count + 1) * tail < 1 - 1e-9:
            warn(
                "few_resamples",
                f"n_resamples={count} is too few for level={request.level:g}, so the bands are too "
                f"narrow. Use at least {1 / tail - 1:.0f}.",
            )

        differences = np.diff(mean, axis=0), np.diff(draws, axis=1)
        return _band(mean, draws, tail), _band(*differences, tail)


def _band(estimate: Floats, draws: Floats, tail: float) -> Floats:
    """Return the hull of the percentile interval, its mirror image and Efron's corrected one.

    Persistent series give biased responses, and none of the three covers alone.
    """
    ordered, count = np.sort(draws, axis=0), len(draws)

    def quantile(level: Floats) -> Floats:
        rank = np.clip(level * (count + 1) - 1, 0, count - 1)[None]
        low, high = (
            np.take_along_axis(ordered, near(rank).astype(int), 0)
            for near in (np.floor, np.ceil)
        )
        return (low + (high - low) * (rank % 1))[0]

    bias = ndtri(((draws < estimate).sum(axis=0) + 0.5) / (count + 1))
    plain = [quantile(np.full(estimate.shape, level)) for level in (tail, 1 - tail)]
    least = min(tail, 2 / (count + 1))  # lest one explosive draw set an end
    levels = (
        ndtr(2 * bias + z).clip(least, 1 - least) for z in ndtri([tail, 1 - tail])
    )
    corrected = map(quantile, levels)
    ends = np.array([*plain, *corrected, *(2 * estimate - end for end in plain)])
    return np.stack([ends.min(axis=0), ends.max(axis=0)], axis=-1)
