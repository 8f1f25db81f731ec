"""The noise around a jump, relative to the average: the eta squared of Hansen (2000)."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.capabilities import HasJump, SumsNoise
from ..._core.linalg.covariance import CovarianceRule, group_sums, loo_residuals
from ..._core.linalg.dependence import Series
from ..._core.problem import Problem
from ..._core.results import LocalJump, Solution
from ..._core.search.sample import epanechnikov, local_reach
from ..._types import Floats, Ints


def clustered_squares(scores: Floats, ways: list[tuple[float, Ints]]) -> float:
    """Return the clustered variance of the scores' sum. Two ways give no less than either."""
    parts = [sign * np.square(group_sums(scores, codes)).sum() for sign, codes in ways]
    return float(max([sum(parts), *parts]))


class Neighbourhood(NamedTuple):
    """Rows around a threshold, weighted by their closeness; `cut` of them lie below."""

    jump: LocalJump
    closeness: Floats
    ways: list[tuple[float, Ints]]
    cut: int

    def ratio(self, rows: slice = slice(None)) -> float:
        """Return the noise ratio, or NaN if the jump vanishes on these rows."""
        effects = self.jump.effects[rows] * np.sqrt(self.closeness[rows])
        scores = effects * self.jump.residuals[rows]
        ways = [(sign, codes[rows]) for sign, codes in self.ways]
        noise = max(float(scores @ scores), clustered_squares(scores, ways))
        signal = self.jump.variance * (effects @ effects)
        return float(noise / signal) if signal > 0 else math.nan


class VarianceRatio:
    """Estimates of the noise ratio at one threshold."""

    def __init__(
        self, problem: Problem, solution: Solution, j: int, rule: CovarianceRule
    ) -> None:
        self._problem, self._solution, self._j, self._rule = problem, solution, j, rule
        self._q = problem.sample.q
        self._start, self._cut, self._stop = solution.edges[j : j + 3]
        self._value = self._q[self._cut - 1]

    def _near(self, start: int, stop: int, closeness: Floats) -> Neighbourhood:
        rows, ways = slice(start, stop), self._rule.together
        order = self._problem.sample.order[rows]
        return Neighbourhood(
            self._problem.using(HasJump).jump(self._solution, self._j, rows),
            closeness,
            [(sign, codes[order]) for sign, codes in ways],
            self._cut - start,
        )

    def _everywhere(self) -> Neighbourhood:
        return self._near(self._start, self._stop, np.ones(self._stop - self._start))

    def _by_kernel(self) -> tuple[Neighbourhood, float]:
        rows, closeness, bandwidth = self._problem.sample.near(
            self._cut, self._start, self._stop
        )
        return self._near(rows.start, rows.stop, closeness), bandwidth

    def overall(self) -> float:
        """Weigh all rows of the two regimes alike."""
        return self._everywhere().ratio()

    def kernel(self) -> float:
        """Weigh rows by their distance from the estimate."""
        return self._by_kernel()[0].ratio()

    def quadratic(self) -> float:
        """Fit noise and signal by quadratics in the threshold variable."""
        near = self._everywhere()
        effects, residuals, _, variance = near.jump
        distance = self._q[self._start : self._stop] - self._value
        powers = np.vander(distance / np.abs(distance).max(), 3)
        targets = np.column_stack([(effects * residuals) ** 2, variance * effects**2])
        noise, signal = np.linalg.lstsq(powers, targets, rcond=None)[0][-1]
        if noise <= 0 or signal <= 0:
            raise ValueError(
                "scale='quadratic' fails here: a quadratic fit of squares is negative "
                f"at the threshold ({noise:.3g} over {signal:.3g}). Use scale='local'."
            )
        by_clusters = near.ratio() / near._replace(ways=[]).ratio()
        return float(noise / signal) * by_clusters

    def local(self) -> tuple[float, float]:
        """Estimate each side apart, by ranks and with leave-one-out residuals."""
        if SumsNoise in self._problem.offers:
            return self._problem.using(SumsNoise).local_noise(self._solution, self._j)
        q, cut = self._q, self._cut
        reach = local_reach(len(q))
        start = int(q.searchsorted(q[max(int(cut - reach), self._start)]))
        stop = int(q.searchsorted(q[min(int(cut + reach), self._stop - 1)], "right"))
        rises = np.flatnonzero(q[start + 1 : stop] > q[start : stop - 1])
        edges = np.concatenate([[start], start + 1 + rises, [stop]])
        closeness = epanechnikov(((edges[1:] + edges[:-1]) / 2 - cut) / reach)
        split = edges.searchsorted(cut)
        for nearest in (split - 1, split):
            closeness[nearest] = closeness[nearest] or 1.0
        # No threshold moves the ties at q's floor or ceiling, and they may fill the window.
        closeness[(np.diff(edges) > 1) & np.isin(q[edges[:-1]], q[[0, -1]])] = 0.0
        near = self._near(start, stop, np.repeat(closeness, np.diff(edges)))
        residuals = loo_residuals(near.jump.residuals, near.jump.leverage)
        near = near._replace(jump=near.jump._replace(residuals=residuals))
        return near.ratio(slice(near.cut)), near.ratio(slice(near.cut, None))

    def _persistence(self) -> float:
        """Return what serial correlation multiplies the variance of the nearby steps by."""
        periods, sample = self._rule.periods, self._problem.sample
        if periods is None:
            return 1.0
        rows = sample.near(self._cut, self._start, self._stop)[0]
        effects = np.zeros(len(sample))
        effects[rows] = self._by_kernel()[0].jump.effects
        residuals = sample.weigh(self._solution.residuals)
        plain = float(effects @ effects * np.mean(residuals**2))
        variance = Series(
            residuals, periods[sample.order], len(self._solution.thresholds)
        ).variance(effects)
        return max(variance / plain, 1.0) if plain else 1.0

    def precision(self) -> float:
        """Return the unit in which the estimate's limit law is standard."""
        near, bandwidth = self._by_kernel()
        # Rows per unit of the threshold variable, times their mean squared jump.
        signal = 0.75 * float(near.closeness @ near.jump.effects**2) / bandwidth
        if signal == 0:
            return float(self._q[-1] - self._q[0])
        ratio = (
            1.0 if self._rule.is_homoskedastic else near.ratio() * self._persistence()
        )
        return ratio * near.jump.variance / signal if near.jump.variance else 0.0
