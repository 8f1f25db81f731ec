"""The posterior by Gibbs sampling and the likelihood by EM, where no closed form exists."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ..._core.linalg.design import Design
from ..._core.linalg.regression import invert, pivots_of
from ..._core.runtime.progress import tracked
from ..._core.search.candidates import Splits
from ..._core.search.sample import Sample
from ..._kernels import gibbs
from ..._types import Floats
from .cells import Cells
from .convergence import rhat_and_ess
from .jumps import Jumps, Mode
from .model import Components, Model, unshifting

_FAMILIES = {"normal": gibbs.NORMAL, "t": gibbs.STUDENT, "laplace": gibbs.LAPLACE}
_CHAINS, _STARTS, _NEIGHBOURS = 4, 12, 10
# Up to this many rows times candidates, the likelihood is maximised at every candidate.
_EVERY_CANDIDATE = 250_000
_EM_STEPS = 500
_JUMP_STEPS = 4  # the fewest between two jumps
# Short batches return to Python often enough for Ctrl-C. A row costs as much as 100 products.
_BATCH_WORK, _ROW_WORK = 3e8, 100


class _Climbs(NamedTuple):
    """The EM optimum at each visited split, and the best likelihood seen at every split."""

    states: dict[int, Floats]
    envelope: Floats


@dataclass(frozen=True, eq=False)
class SampledEngine:
    """For t and Laplace errors. Its EM serves normal errors too."""

    design: Design
    sample: Sample
    splits: Splits
    cells: Cells
    model: Model
    priors: Floats
    floor: float

    @cached_property
    def _shifts(self) -> list[Floats]:
        """An origin within each regime: medians, as any one row may be an outlier."""
        rows, stops = self.design.rows, self.splits.stops
        moves = (np.arange(rows.shape[1]) > 0) & self.design.has_own_intercept
        return [
            moves * np.median(part, axis=0)
            for part in (rows[: stops[0]], rows[stops[-1] :])
        ]

    @cached_property
    def _rows(self) -> Floats:
        """All weighted rows, about the origin of each regime in turn."""
        return np.array(
            [self.sample.weigh(self.design.rows - shift) for shift in self._shifts],
            order="C",
        )

    @cached_property
    def _batch(self) -> int:
        """How many steps one call of a kernel may take."""
        n_rows, width = self.design.rows.shape
        work = n_rows * (_ROW_WORK + 2 * width + width**2)
        return max(int(_BATCH_WORK / (work + self.design.layout(1).size ** 3 / 3)), 1)

    def _arguments(self, priors: Floats) -> tuple[Any, ...]:
        model = self.model
        return (
            self._rows,
            self.design.layout(1).slots,
            priors,
            self.splits.stops,
            _FAMILIES[model.errors],
            model.common_variance,
            model.learns_dof,
            self.floor / len(self.sample),
        )

    def _maximize(self, place: int, priors: Floats) -> tuple[Floats, Floats]:
        state = np.zeros(self.design.layout(1).size + 4)
        state[-4:] = 1.0, 1.0, self.model.dof or 4.0, place
        values, arguments = np.empty(len(self.splits.stops)), self._arguments(priors)
        outputs = state, np.ones(len(self.sample)), np.array([-np.inf, 1.5]), values
        for done in range(0, _EM_STEPS, self._batch):
            step: Any = (*arguments, min(self._batch, _EM_STEPS - done), *outputs)
            if gibbs.maximize(*step):
                break
        return state, values

    def _climb(self, priors: Floats, log_prior: Floats, is_thorough: bool) -> _Climbs:
        """Alternate between EM and the best split, from starts across the prior's range."""
        possible = np.flatnonzero(log_prior > -np.inf)
        climbs = _Climbs({}, np.full(len(log_prior), -np.inf))
        is_small = is_thorough and len(possible) * len(self.sample) <= _EVERY_CANDIDATE
        spread = np.linspace(0, len(possible) - 1, _STARTS).astype(int)
        starts = (possible if is_small else possible[spread]).tolist()

        def ascend(place: int) -> None:
            while place not in climbs.states:
                climbs.states[place], values = self._maximize(place, priors)
                np.maximum(climbs.envelope, values, out=climbs.envelope)
                place = int((values + log_prior).argmax())

        while starts:
            for place in tracked(starts[::-1], "start"):
                ascend(place)
            leaders = np.argsort(-climbs.envelope)[: _NEIGHBOURS * is_thorough].tolist()
            starts = [each for each in leaders if each not in climbs.states]
        return climbs

    @cached_property
    def log_likelihood(self) -> Floats:
        """The likelihood's maximum at each split; on large data, a lower bound off the peak."""
        return self._climb(
            0 * self.priors, np.zeros(len(self.splits.stops)), True
        ).envelope

    def _as_components(self, states: Floats) -> Components:
        scales, places = states[:, -4:-2], states[:, -1].astype(np.int64)
        masses = np.full(len(states), 1 / len(states))
        back = unshifting(self.design, self._shifts)
        coefficients = states[:, :-4] @ back[:-1, :-1].T - back[:-1, -1]
        return Components(
            places, masses, coefficients, None, scales, scales**2, states[:, -2]
        )

    def maximum(self, place: int) -> Components:
        """Return the maximum-likelihood estimates at one split."""
        return self._as_components(self._maximize(place, 0 * self.priors)[0][None])

    @cached_property
    def _floors(self) -> Floats:
        """The least scale of each regime, which only data without noise reach."""
        return np.full(2, (self.floor / len(self.sample)) ** 0.5)

    def _heights(self, state: Floats) -> Floats:
        """Return a state's log posterior at every split, as a density of `jumps`' points."""
        stops, scales, dof = self.splits.stops, state[-4:-2], state[-2]
        if (scales < self._floors).any():
            return np.full(len(stops), -np.inf)
        vectors = self.design.layout(1).combinations(state[:-4]) / scales[:, None]
        logs = self.model.log_kernel((self._rows @ vectors[:, :, None])[..., 0], dof)
        logs += self.model.log_constant(dof) - np.log(scales)[:, None]
        total = -np.einsum("ra,rab,rb", vectors, self.priors, vectors) / 2
        if self.model.learns_dof:
            total += 3 * np.log(dof) - gibbs.DOF_RATE * dof
        # Each regime is summed from its own end, as a row of the other may swamp it.
        below, above = np.cumsum(logs[0]), np.cumsum(logs[1, ::-1])
        return below[stops - 1] + above[-stops - 1] + self.cells.log_prior + total

    def _sides(self, place: int) -> tuple[Floats, Floats]:
        stop = self.splits.stops[place]
        return self._rows[0, :stop], self._rows[1, stop:]

    def _information(self, state: Floats) -> Floats:
        """Return that on a point, up to a factor, with zeros for what is not identified."""
        parts = self._sides(int(state[-1]))
        joint = self.design.layout(1).assemble(
            ((rows.T @ rows + prior) / scale**2)[None]
            for rows, prior, scale in zip(parts, self.priors, state[-4:-2], strict=True)
        )[0, :-1, :-1]
        kept = invert(joint)[1] > 0
        sizes = [len(rows) * (not self.model.common_variance) for rows in parts]
        return linalg.block_diag(joint * np.outer(kept, kept), *sizes, 0)

    @cached_property
    def _peaks(self) -> list[tuple[float, Mode]]:
        """The maxima at the splits that were climbed, from the highest posterior down."""
        peaks, climbs = [], self._climb(self.priors, self.cells.log_prior, False)
        for place, state in climbs.states.items():
            pivots = pivots_of(self._information(state))
            mode = Mode(state, -np.log(pivots[pivots > 0]).sum() / 2)
            peaks.append((self._heights(state)[place] + mode.log_volume, mode))
        return sorted(peaks, key=lambda peak: -peak[0])

    @cached_property
    def _jumps(self) -> Jumps:
        modes = [mode for _, mode in self._peaks]
        return Jumps.of(self._heights, self._information, modes)

    @cached_property
    def _modes(self) -> list[Floats]:
        """The states from which chains start: the best, and rivals from best to farthest."""
        top, best = self._peaks[0]
        rivals = [mode.state for height, mode in self._peaks if height >= top - 8]
        rivals.sort(key=lambda state: state[-1])
        return [best.state, rivals[0], rivals[-1], rivals[len(rivals) // 2]]

    @cached_property
    def log_evidence(self) -> float:
        """The log marginal likelihood, by Laplace's method in all but the threshold."""
        return float(special.logsumexp(self._jumps.log_masses))

    def _sampler(self) -> Callable[..., None]:
        """Return the kernel that takes the log prior, a generator and a batch."""
        return partial(gibbs.sample, *self._arguments(self.priors))

    @cached_property
    def _chains(self) -> tuple[Floats, Floats]:
        length = -(-self.model.n_draws // _CHAINS)
        rng, states = np.random.default_rng(self.model.seed), np.array(self._modes)
        mass, discarded = np.zeros((2, len(self.splits.stops)))
        chains = np.empty((_CHAINS, length, states.shape[1]))
        burn_in = np.empty((max(length // 5, 50), states.shape[1]))
        sample, log_prior = self._sampler(), self.cells.log_prior
        has_jumps = len(self._jumps.states) > 1
        # A jump costs several steps, so long chains space them out.
        stride = max(_JUMP_STEPS, int(length**0.5) // 8) if has_jumps else self._batch
        runs = [
            (state, records[start : start + stride], total)
            for state, chain in zip(states, chains, strict=True)
            for records, total in ((burn_in, discarded), (chain, mass))
            for start in range(0, len(records), stride)
        ]
        for state, records, total in tracked(runs, "batch"):
            if has_jumps:
                self._jumps.attempt(rng, state)
            for start in range(0, len(records), self._batch):
                sample(
                    log_prior, rng, state, records[start : start + self._batch], total
                )
        return chains, mass / mass.sum()

    @property
    def masses(self) -> Floats:
        """Each split's conditional chance, averaged over the draws."""
        return self._chains[1]

    @property
    def log_density(self) -> Floats:
        """The log marginal likelihood given each split, as far as the chains resolve it."""
        known = self.masses > 0
        logs = (
            np.log(self.masses[known]) - self.cells.log_prior[known] + self.log_evidence
        )
        # A split without mass lay below the cut-off in every draw.
        density = np.full(len(known), min(logs.min(), logs.max() - gibbs.CUT_OFF))
        density[known] = logs
        return density

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """The worst R-hat and effective sample size of any parameter."""
        states = np.concatenate(self._chains[0])
        states[:, :-4] = self._as_components(states).coefficients
        chains = states.T.reshape(states.shape[1], _CHAINS, -1)
        r_hats, sizes = zip(*map(rhat_and_ess, chains), strict=True)
        return {"r_hat": max(r_hats), "ess": min(sizes)}

    @cached_property
    def components(self) -> Components:
        """The draws, in the order of their splits."""
        states = np.concatenate(self._chains[0])
        return self._as_components(states[np.argsort(states[:, -1], kind="stable")])

    def draws(self, rng: np.random.Generator) -> Components:
        """Return the draws, chain after chain."""
        return self._as_components(
            np.concatenate(self._chains[0])[: self.model.n_draws]
        )
