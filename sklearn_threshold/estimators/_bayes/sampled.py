"""The posterior by Gibbs sampling and the likelihood by EM, where no closed form exists."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._core.design import Design
from ..._core.regression import invert
from ..._core.search.candidates import Splits
from ..._core.search.sample import Sample
from ..._kernels import gibbs
from ..._types import Floats
from .convergence import mixing
from .model import Cells, Components, Model, unshifting

_FAMILIES = {"normal": gibbs.NORMAL, "t": gibbs.STUDENT, "laplace": gibbs.LAPLACE}
_CHAINS, _STARTS, _NEIGHBOURS = 4, 12, 10
# Up to this many rows times candidates, the likelihood is maximised at every candidate.
_EVERY_CANDIDATE = 250_000
_BATCH_ROWS = 2_000_000


class _Climbs(NamedTuple):
    """The EM optimum at each visited split, and the best likelihood seen at every split."""

    states: dict[int, Floats]
    envelope: Floats


@dataclass(frozen=True, eq=False)
class SampledEngine:
    """For t and Laplace errors, and for common coefficients with two variances."""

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

    def _arguments(self, priors: Floats) -> tuple[Any, ...]:
        model = self.model
        return (
            self._rows,
            self.design.layout(1).slots,
            priors,
            self.splits.stops,
            _FAMILIES[model.errors],
            model.common_variance,
            model.errors == "t" and model.dof is None,
            self.floor / len(self.sample),
        )

    def _maximize(self, place: int, priors: Floats) -> tuple[Floats, Floats]:
        state = np.zeros(self.design.layout(1).size + 4)
        state[-2:] = self.model.dof or 4.0, place
        values = np.empty(len(self.splits.stops))
        arguments: Any = (*self._arguments(priors), state, values)
        gibbs.maximize(*arguments)
        return state, values

    def _climb(self, priors: Floats, log_prior: Floats, is_thorough: bool) -> _Climbs:
        """Alternate between EM and the best split, from starts across the prior's range."""
        possible = np.flatnonzero(log_prior > -np.inf)
        climbs = _Climbs({}, np.full(len(log_prior), -np.inf))
        is_small = is_thorough and len(possible) * len(self.sample) <= _EVERY_CANDIDATE
        spread = np.linspace(0, len(possible) - 1, _STARTS).astype(int)
        waiting = (possible if is_small else possible[spread]).tolist()
        while waiting:
            place = waiting.pop()
            if place not in climbs.states:
                climbs.states[place], values = self._maximize(place, priors)
                np.maximum(climbs.envelope, values, out=climbs.envelope)
                waiting.append(int((values + log_prior).argmax()))
            if is_thorough and not waiting:
                leaders = np.argsort(-climbs.envelope)[:_NEIGHBOURS].tolist()
                waiting = [each for each in leaders if each not in climbs.states]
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
    def _modes(self) -> list[Floats]:
        """The states from which chains start: the best, and rivals from best to farthest."""
        states, envelope = self._climb(self.priors, self.cells.log_prior, False)
        heights = {
            place: envelope[place] + self.cells.log_prior[place] for place in states
        }
        best = max(heights, key=heights.__getitem__)
        rivals = sorted(place for place in states if heights[place] > heights[best] - 8)
        return [
            states[place]
            for place in (best, rivals[0], rivals[-1], rivals[len(rivals) // 2])
        ]

    @cached_property
    def log_evidence(self) -> float:
        """The log marginal likelihood, by Laplace's method in all but the threshold."""
        state, values = self._maximize(int(self._modes[0][-1]), self.priors)
        stop = self.splits.stops[int(state[-1])]
        parts = self._rows[0, :stop], self._rows[1, stop:]
        information = self.design.layout(1).assemble(
            ((rows.T @ rows + prior) / scale**2)[None]
            for rows, prior, scale in zip(parts, self.priors, state[-4:-2], strict=True)
        )
        pivots = invert(information[0, :-1, :-1])[1]
        sizes = [] if self.model.common_variance else [len(rows) for rows in parts]
        volume = np.log(pivots[pivots > 0]).sum() + np.log(sizes).sum()
        return float(special.logsumexp(values + self.cells.log_prior) - volume / 2)

    def _advance(
        self, rng: np.random.Generator, state: Floats, count: int, mass: Floats
    ) -> Floats:
        records = np.empty((count, len(state)))
        # Short batches return to Python often enough for Ctrl-C.
        step = max(_BATCH_ROWS // len(self.sample), 1)
        for start in range(0, count, step):
            batch = records[start : start + step]
            arguments: Any = (
                *self._arguments(self.priors),
                self.cells.log_prior,
                rng,
                state,
                batch,
                mass,
            )
            gibbs.sample(*arguments)
        return records

    @cached_property
    def _chains(self) -> tuple[Floats, Floats]:
        length = -(-self.model.n_draws // _CHAINS)
        rng = np.random.default_rng(self.model.seed)
        mass, chains = np.zeros(len(self.splits.stops)), []
        for state in map(np.copy, self._modes):
            self._advance(rng, state, max(length // 5, 50), mass.copy())
            chains.append(self._advance(rng, state, length, mass))
        return np.array(chains), mass / mass.sum()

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
        r_hats, sizes = zip(*map(mixing, chains), strict=True)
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
