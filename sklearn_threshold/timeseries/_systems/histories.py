"""An autoregression's response to a shock, as the mean gap between paths from its histories."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Ints
from .._impulse import Request
from .dynamics import SystemDynamics, check_paths

_CHUNK_CELLS = 1 << 17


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
        names: list[str],
    ) -> "Histories":
        """Choose among the fitted `times`. Outside series must be known for all the steps.

        `names` are the regimes'.
        """
        if (dynamics.first_lags() <= steps).any():
            ahead = times[steps:] - times[: max(len(times) - steps, 0)]
            times = times[: len(ahead)][ahead == steps]
        times = dynamics.with_history(values, times, steps)
        regimes = dynamics.regimes(dynamics.windows(values, times, 1))
        seed = request.resampler.entropy()
        rng, starts, weights = np.random.default_rng(seed), [], []
        for regime, name in enumerate(names):
            own = times[regimes == regime]
            if not len(own):
                raise ValueError(
                    f"No time in the regime {name!r} is followed by steps={steps} more with "
                    "all the outside series, whose observed path the responses follow, and with "
                    "all their lags. Use fewer steps."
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
