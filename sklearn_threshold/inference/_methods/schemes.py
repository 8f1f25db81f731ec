"""Ways to draw a new problem from a solved one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.capabilities import Generates, Redraw, RedrawsNoise, TakesRows
from ..._core.linalg.covariance import CovarianceRule
from ..._core.problem import Problem
from ..._core.results import Solution
from ..._core.runtime.multipliers import Multipliers
from ..._types import Ints

Resample = tuple[Problem, CovarianceRule]


@dataclass(frozen=True, eq=False)
class Schemes:
    """Each method draws one resample, and gives the covariance rule that fits it."""

    problem: Problem
    solution: Solution
    rule: CovarianceRule
    block_size: int | None = None
    overlap: bool = True

    @cached_property
    def _members(self) -> list[Ints]:
        """The sorted rows of each cluster."""
        assert self.rule.clusters is not None
        clusters = self.rule.clusters[self.problem.sample.order]
        ends = np.cumsum(np.bincount(clusters))
        return np.split(np.argsort(clusters, kind="stable"), ends[:-1])

    @cached_property
    def _in_time(self) -> Ints:
        """The sorted rows in the order of time, or else of the input."""
        ranks, periods = self.problem.sample.ranks, self.rule.periods
        return ranks if periods is None else ranks[periods.argsort(kind="stable")]

    def _take_stretches(self, times: Ints) -> Resample:
        rule = self.rule
        if rule.time is not None:
            periods = np.sort(rule.time.periods)[: len(times)]
            rule = replace(rule, time=rule.time._replace(periods=periods))
        return self._take(self._in_time[times]), rule

    def _take(self, rows: Ints) -> Problem:
        return self.problem.using(TakesRows).take(rows)

    def _simulate(self, redraw: Redraw) -> Problem:
        return self.problem.using(RedrawsNoise).simulate(self.solution, redraw)

    def take_clusters(self, chosen: Ints) -> Resample:
        """Return the resample that consists of these clusters."""
        members = [self._members[cluster] for cluster in chosen]
        clusters = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
        rule = replace(self.rule, clusters=clusters)
        return self._take(np.concatenate(members)), rule

    def pairs(self, rng: np.random.Generator) -> Resample:
        """Draw rows, or whole clusters, with replacement."""
        n_rows, n_clusters = len(self.problem.sample), self.rule.n_clusters
        if n_clusters:
            return self.take_clusters(rng.integers(n_clusters, size=n_clusters))
        return self._take(rng.integers(n_rows, size=n_rows)), self.rule

    def block(self, rng: np.random.Generator) -> Resample:
        """Draw stretches of consecutive rows."""
        n_rows = len(self.problem.sample)
        size = self.block_size or math.ceil(n_rows ** (1 / 3))
        count = math.ceil(n_rows / size)
        if self.overlap:
            starts = rng.integers(n_rows - size + 1, size=count)
        else:
            starts = size * rng.integers(n_rows // size, size=count)
        times = (starts[:, None] + np.arange(size)).ravel()[:n_rows]
        return self._take_stretches(times)

    def wild(self, rng: np.random.Generator) -> Resample:
        """Flip the signs of the residuals, by row or by cluster."""
        signs = Multipliers.of(self.problem.sample.order, self.rule.clusters)
        return self._simulate(lambda noise: signs.draw(rng, 1) * noise), self.rule

    def residual(self, rng: np.random.Generator) -> Resample:
        """Draw the centred residuals with replacement, from one row in all equations."""
        rows = rng.integers(len(self.problem.sample), size=len(self.problem.sample))
        return self._simulate(lambda noise: noise[rows] - noise.mean(axis=0)), self.rule

    def subsample(self, size: int, rng: np.random.Generator) -> Resample:
        """Draw rows or clusters without replacement, or a run of dependent rows."""
        sample, n_clusters = self.problem.sample, self.rule.n_clusters
        if n_clusters:
            count = max(round(n_clusters * size / len(sample)), 1)
            return self.take_clusters(rng.choice(n_clusters, count, replace=False))
        if self.rule.is_serial:
            start = rng.integers(len(sample) - size + 1)
            return self._take_stretches(start + np.arange(size))
        return self._take(rng.choice(len(sample), size, replace=False)), self.rule

    def parametric_subsample(self, size: int, rng: np.random.Generator) -> Resample:
        """Draw rows without replacement, and their responses from the fitted model."""
        simulated = self.problem.using(Generates).generate(self.solution, rng)
        return replace(self, problem=simulated).subsample(size, rng)


def refit_chunk_size(n_rows: int) -> int:
    """Return how many refits make a chunk that ends within about a second."""
    return max(min(50_000 // n_rows, 25), 1)
