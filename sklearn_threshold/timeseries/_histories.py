"""An autoregression's response to a shock, as the mean gap between paths from its histories."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._calibration import EXPLOSIVE_RANGES
from .._findings import warn
from .._types import Floats, Ints
from ._impulse import Request
from ._paths import SystemDynamics, check_paths, straying

_CHUNK_CELLS, _MOST_CELLS = 1 << 20, 200_000_000


class Histories(NamedTuple):
    """Times from which paths start, what each weighs, and the seed of their shocks."""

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
        regimes, seed = (
            dynamics.regimes(np.nan_to_num(values), times),
            request.resampler.entropy(),
        )
        rng, starts, weights = np.random.default_rng(seed), [], []
        for regime in range(len(dynamics.factors)):
            own = times[regimes == regime]
            if not len(own):
                raise ValueError(
                    f"No time in regime {regime} is followed by steps={steps} more with all the "
                    "outside series, whose observed path the responses follow. Use fewer steps."
                )
            count = len(own) if len(dynamics.thresholds) else 1
            if dynamics.n_known <= steps:
                count = min(request.n_paths, count) * max(
                    round(request.n_paths / count), 1
                )
            starts.append(np.resize(rng.permutation(own), count))
            weights.append(np.full(count, len(own) / count))
        return cls(np.concatenate(starts), np.concatenate(weights), steps, seed)

    def responses(
        self,
        dynamics: SystemDynamics,
        values: Floats,
        hit: Floats,
        checks: bool = False,
    ) -> Floats:
        """Return the mean gap that a `hit` to the shocks makes, by regime, step and response."""
        rng, hits = np.random.default_rng(self.seed), dynamics.factors @ hit
        members = dynamics.regimes(values, self.starts) == np.arange(len(hits))[:, None]
        members = members * self.weights
        total, length = 0.0, _CHUNK_CELLS // ((self.steps + 1) * len(hit)) + 1
        for part in (
            slice(at, at + length) for at in range(0, len(self.starts), length)
        ):
            starts = self.starts[part]
            picks = rng.integers(
                len(dynamics.shocks), size=(len(starts), self.steps + 1)
            )
            paths = dynamics.run(values, starts, picks, hits)
            if checks:
                check_paths(paths, values)
            paths -= dynamics.run(values, starts, picks)
            total += np.tensordot(members[:, part], paths, 1)
        return total / members.sum(axis=1)[:, None, None]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Simulates the responses at the fitted `times`, and `refit`s the model to those series."""

    dynamics: SystemDynamics
    refit: Callable[[Floats], SystemDynamics]
    values: Floats
    times: Ints
    histories: Histories
    hit: Floats

    def _series(self, filled: Floats, rng: np.random.Generator) -> Floats:
        """Each stretch between gaps goes on from its observed start."""
        values, dynamics = self.values.copy(), self.dynamics
        for own in np.split(self.times, np.flatnonzero(np.diff(self.times) > 1) + 1):
            picks = rng.integers(len(dynamics.shocks), size=(1, len(own)))
            values[own, : len(self.hit)] = dynamics.run(filled, own[:1], picks)[0]
        return values

    def __call__(self, rng: np.random.Generator, size: int) -> list[Floats]:
        """Return the responses of those draws that have them."""
        filled, found = np.nan_to_num(self.values), []
        for _ in range(size):
            values = self._series(filled, rng)
            if (
                straying(values[self.times, : len(self.hit)], self.values)
                > EXPLOSIVE_RANGES
            ):
                continue
            try:
                dynamics = self.refit(values)
            except ValueError:
                continue
            with np.errstate(all="ignore"):
                own = self.histories.responses(dynamics, filled, self.hit)
            if len(own) == len(self.dynamics.factors) and np.isfinite(own).all():
                found.append(own)
        return found

    def bands(self, mean: Floats, request: Request) -> tuple[Floats, Floats]:
        """Return the bands of the regimes' responses, and of their differences.

        Each holds the percentile interval and its mirror image, since the estimate is biased.
        """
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

        def band(centre: Floats, own: Floats) -> Floats:
            ends = np.quantile(own, [tail, 1 - tail], axis=0, method="weibull")
            return centre[..., None] + np.abs(ends - centre).max(axis=0)[..., None] * [
                -1,
                1,
            ]

        return band(mean, draws), band(np.diff(mean, axis=0), np.diff(draws, axis=1))
