"""Under dependent errors, each candidate's likelihood ratio has a scale of its own.

The ratio's noise is twice the errors' sum along the change of fit from the estimate to the
candidate. A near candidate moves a few unrelated rows, and a far one whole spells or entities.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._calibration import PERSISTENCE_PENALTY, SCALE_POINTS, SCALE_REACH_LEVEL
from ..._core.linalg.dependence import error_models
from ..._core.problem import PATH_REFIT_ROWS
from ..._core.runtime.progress import tracked
from ..._types import Floats, Ints
from .._context import Context
from .._sets.laws import JumpLRDistribution
from .._sets.threshold_sets import ProfileCurve
from .variance_ratio import clustered_squares


class Scales(NamedTuple):
    """What a change of fit meets, over what equal and independent errors would give.

    `dependence` and `size` multiply the variance along it: by a model of the errors'
    covariance, and by their squares in the rows that change. `overlap` is the weight of its
    pairs of rows that share a cluster, and `moved` counts the rows that change their regime.
    """

    dependence: Floats
    size: Floats
    overlap: Floats
    moved: Ints


class CandidateScales:
    """Finds the `Scales` of one threshold's candidates, by refits at some of them."""

    def __init__(self, context: Context, j: int) -> None:
        self._j = j
        self._problem = problem = context.problem.searched
        self._solution = context.solution
        if problem is not context.problem:
            self._solution = problem.solve(context.solution.thresholds)
        self._residuals = problem.working_residuals(self._solution)
        self._squares, order = self._residuals**2, problem.sample.order
        self._models = error_models(
            context.rule, self._residuals, order, len(self._solution.thresholds)
        )
        self._ways = [(sign, codes[order]) for sign, codes in context.rule.together]
        # A likelihood's ratio is not divided by the residuals' variance.
        is_divided = problem.least_noise(self._solution) is None
        self._unit = self._squares.mean() if is_divided else 1.0

    def _at(self, thresholds: Floats) -> tuple[Floats, float]:
        """Return the three scales of the fit with these thresholds, and its squared change."""
        other = self._problem.solve(thresholds)
        change = self._problem.change_of_fit(self._solution, other)
        length = float(change @ change)
        if not length * self._squares.any():
            return np.ones(3), 0.0
        modelled = max(each.variance(change) for each in self._models)
        dependence = max(modelled / (length * self._squares.mean()), 1.0)
        size = self._squares @ change**2 / (length * self._unit)
        overlap = clustered_squares(np.abs(change), self._ways) / length - 1
        return np.array([dependence, size, max(overlap, 0.0)]), length

    @cached_property
    def _without(self) -> tuple[Floats, float]:
        return self._at(self._solution.without(self._j))

    @property
    def usual(self) -> float:
        """The size of the errors in all rows."""
        return float(self._squares.mean() / self._unit) if self._unit else 1.0

    @property
    def weakness(self) -> float:
        """A factor for rival peaks, which persistent errors make where the gain is small."""
        (dependence, *_), length = self._without
        lower, upper = self._solution.layout.slots[self._j : self._j + 2]
        noise = self._squares.mean()
        gain = max(length / noise, 1.0) if noise else math.inf
        return (
            1 + PERSISTENCE_PENALTY * np.sum(lower != upper) * (dependence - 1) / gain
        )

    def along(self, profile: ProfileCurve) -> Scales:
        """Return the scales at each candidate, with the overlap as a share of no threshold's."""
        problem, solution, j = self._problem, self._solution, self._j
        (dependence, size, overlap), _ = self._without
        # Candidates that the widest scale rejects by far need no refits of their own.
        limit = JumpLRDistribution().critical_value(SCALE_REACH_LEVEL, np.empty(0))
        limit *= dependence * max(size, self.usual)
        is_open = profile.statistic <= limit * self.weakness
        affordable = PATH_REFIT_ROWS // (4 * problem.refit_cost(solution))
        count = int(np.clip(affordable, *SCALE_POINTS))
        moved = np.abs(problem.at(profile.candidates).stops - solution.edges[j + 1])
        scales = np.ones((3, len(moved)))
        for side in (-1, 1):
            places = np.flatnonzero(
                side * (profile.candidates - solution.thresholds[j]) > 0
            )
            if not len(places):
                continue
            places = places[::side]
            distances = np.maximum(moved[places], 1)
            reach = distances[is_open[places]].max(initial=distances[0])
            wanted = np.geomspace(distances[0], reach, count + 1)[1:]
            wanted = np.append(wanted, np.linspace(distances[0], reach, count)[1:])
            chosen = np.unique(distances.searchsorted(wanted.round(), "right") - 1)
            found = [
                self._at(solution.moved(j, value))[0]
                for value in tracked(profile.candidates[places[chosen]], "refit")
            ]
            scales[:, places] = found[-1][:, None]
            places = places[: chosen[-1]]
            logs = np.log(distances[: chosen[-1] + 1])
            scales[:, places] = [
                np.interp(logs[:-1], logs[chosen], each) for each in np.transpose(found)
            ]
        scales[2] = np.minimum(scales[2] / (overlap or 1.0), 1.0)
        return Scales(scales[0], scales[1], scales[2], moved)
