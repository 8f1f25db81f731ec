"""An autoregression's response to a shock, as the mean gap between paths from its histories."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._calibration import EXPLOSIVE_RANGES
from .._findings import warn
from .._types import Floats, Ints
from ._impulse import Request
from ._paths import SystemDynamics, check_paths, straying

_CHUNK_CELLS, _MOST_CELLS = 1 << 17, 200_000_000


@dataclass(frozen=True, eq=False)
class Histories:
    """Times of the series `values` from which paths start, with weights and a seed."""

    values: Floats
    starts: Ints
    weights: Floats
    steps: int
    seed: list[int]

    @classmethod
    def of(
        cls,
        dynamics: SystemDynamics,
        values: Floats,
        times: Ints,
        steps: int,
        request: Request,
    ) -> "Histories":
        """Choose among the fitted `times`. Outside series must be known for all the steps."""
        if (dynamics.first_lags() <= steps).any():
            ahead = times[steps:] - times[: max(len(times) - steps, 0)]
            times = times[: len(ahead)][ahead == steps]
        times = dynamics.with_history(values, times, steps)
        regimes, seed = (
            dynamics.regimes(dynamics.windows(values, times, 1)),
            request.resampler.entropy(),
        )
        rng, starts, weights = np.random.default_rng(seed), [], []
        for regime in range(len(dynamics.factors)):
            own = times[regimes == regime]
            if not len(own):
                raise ValueError(
                    f"No time in regime {regime} is followed by steps={steps} more with all the "
                    "outside series, whose observed path the responses follow, and with all "
                    "their lags. Use fewer steps."
                )
            count = len(own) if len(dynamics.cuts) else 1
            if dynamics.n_known <= steps:
                count = min(request.n_paths, count) * max(
                    round(request.n_paths / count), 1
                )
            starts.append(np.resize(rng.permutation(own), count))
            weights.append(np.full(count, len(own) / count))
        return cls(values, np.concatenate(starts), np.concatenate(weights), steps, seed)

    def responses(
        self, every: list[SystemDynamics], hit: Floats, checks: bool = False
    ) -> Floats:
        """Return each model's mean gap from a `hit` to its shocks, by regime, step and response.

        All follow the same picks of their own shocks.
        """
        rng, first = np.random.default_rng(self.seed), every[0]
        n_steps, regimes = self.steps + 1, np.arange(len(first.factors))[:, None]
        gaps = np.zeros((len(every), len(regimes), n_steps, len(hit)))
        totals = np.zeros(gaps.shape[:2])
        length = _CHUNK_CELLS // ((first.depth + n_steps) * self.values.shape[1]) + 1
        for part in (
            slice(at, at + length) for at in range(0, len(self.starts), length)
        ):
            windows = first.windows(self.values, self.starts[part], n_steps)
            calm = windows.copy()
            picks = rng.integers(len(first.shocks), size=(n_steps, windows.shape[2]))
            for dynamics, gap, total in zip(every, gaps, totals, strict=True):
                members = (dynamics.regimes(windows) == regimes) * self.weights[part]
                total += members.sum(axis=1)
                paths = dynamics.run(windows, picks, dynamics.factors @ hit)
                gap += np.moveaxis(
                    (paths - dynamics.run(calm, picks)) @ members.T, 2, 0
                )
                if checks:
                    check_paths(paths, self.values)
        return gaps / totals[..., None, None]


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
