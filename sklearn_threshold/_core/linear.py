"""Problems whose fit is linear in the columns of a design, whatever their loss."""

from dataclasses import dataclass, field

import numpy as np

from .._types import Floats, Ints
from .columns.layout import INTERCEPT, Layout
from .linalg.absorber import Absorber
from .linalg.design import Design
from .problem import Problem
from .results import Solution
from .search.masses import end_masses, stops_beside_masses


@dataclass(frozen=True, eq=False)
class LinearProblem(Problem):
    """A regression on `design`, and on `effects` in a subclass that can absorb them."""

    design: Design
    effects: Absorber | None = field(default=None, kw_only=True)

    def layout(self, n_thresholds: int) -> Layout:
        return self.design.layout(n_thresholds)

    @property
    def has_intercept(self) -> bool:
        """Whether an intercept is among the terms."""
        return any(term.column == INTERCEPT for term in self.design.terms)

    @property
    def n_absorbed(self) -> int:
        """The number of free effects, less the mean that an intercept stands for."""
        return 0 if self.effects is None else self.effects.rank - self.has_intercept

    def effect_levels(self, solution: Solution) -> list[Floats]:
        """Return each absorbed effect's values, in a problem that absorbs some."""
        raise NotImplementedError

    @property
    def barred_stops(self) -> Ints:
        if self.is_continuous or not end_masses(self.sample):
            return super().barred_stops
        design, last = self.design, max(self.rules.n_thresholds, 1)
        lower, upper = (
            np.array([*(not (t.common or r in t.omitted) for t in design.terms), False])
            for r in (0, last)
        )
        return stops_beside_masses(
            self.sample, design.rows, lower, upper, design.has_own_intercept
        )

    def n_parameters(self, n_thresholds: int) -> int:
        return super().n_parameters(n_thresholds) + self.n_absorbed
