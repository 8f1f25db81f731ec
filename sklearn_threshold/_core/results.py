"""What a problem hands to estimators and to inference."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from .._findings import Finding
from .._stored import stored
from .._types import Bools, Floats
from .columns.layout import Layout
from .linalg.covariance import Influence
from .linalg.identification import Identification
from .linalg.regression import Regression
from .search.candidates import CriterionCurve
from .search.penalty import Optimum

# An "effect" is a coefficient that tables leave out, and a "reference" one that a baseline
# absorbs. No test of zero suits a "positive" one.
ParameterKind = Literal[
    "coefficient", "effect", "reference", "positive", "other", "threshold"
]


class Diagnosis(NamedTuple):
    """Figures by which to judge a fit, by name, and notes for its table that do not warn."""

    figures: dict[str, Any]
    notes: tuple[Finding, ...] = ()


class ExcludedOptimum(NamedTuple):
    """A better place for threshold `j` than the search was allowed to try.

    `smaller` is the smaller regime that it leaves, in rows.
    """

    j: int
    value: float
    smaller: int
    is_above: bool
    is_pinned: bool
    is_out_of_range: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit at given thresholds.

    `edges` are the rows at which the regimes start and end. `residuals` are those
    of the sharp split, in sorted order and unweighted. `extras` are parameters
    other than coefficients and thresholds. `curve` is the search for a lone threshold.
    An estimator's `fit` finds the optima that its limits `excluded`; a resample's does not.
    `penalty` is what the search charged for small regimes.
    """

    thresholds: Floats  # (thresholds,)
    edges: list[int]  # (regimes + 1,)
    layout: Layout
    regression: Regression
    residuals: Floats  # (rows,)
    criterion: float
    extras: dict[str, float] = field(default_factory=dict)
    curve: CriterionCurve | None = None
    excluded: list[ExcludedOptimum] = field(default_factory=list)
    bic_path: tuple[float, ...] = field(default=(), kw_only=True)
    penalty: float = field(default=0.0, kw_only=True)

    @property
    def optimum(self) -> Optimum:
        """What a search compares."""
        return Optimum(self.thresholds, self.criterion, self.penalty)

    @property
    def regimes(self) -> list[slice]:
        """The rows of each regime."""
        return list(map(slice, self.edges, self.edges[1:]))

    @property
    def names(self) -> list[str]:
        """The names of the parameters: coefficients, extras, thresholds."""
        thresholds = [f"threshold[{j}]" for j in range(len(self.thresholds))]
        return [*self.layout.names, *self.extras, *thresholds]

    @property
    def parameters(self) -> Floats:
        """The values that go with `names`."""
        extras = list(self.extras.values())
        return np.concatenate([self.regression.raw, extras, self.thresholds])

    @property
    def defined(self) -> Bools:
        """Which parameters are identified."""
        others = np.ones(len(self.extras) + len(self.thresholds), dtype=bool)
        return np.concatenate([self.regression.identified, others])

    @property
    def combinations(self) -> Floats:
        """For each regime, the vector that turns a working row into its residual."""
        return self.layout.combinations(self.regression.working)

    def without(self, j: int) -> Floats:
        """Return all thresholds but the one at `j`."""
        return np.concatenate([self.thresholds[:j], self.thresholds[j + 1 :]])

    def moved(self, j: int, value: float) -> Floats:
        """Return the thresholds with the one at `j` moved to `value`."""
        thresholds = self.thresholds.copy()
        thresholds[j] = value
        return thresholds


class LocalJump(NamedTuple):
    """Rows around a threshold: the change in their fit across it, and their noise.

    `effects` and `residuals` are weighted. `variance` is the criterion per row.
    """

    effects: Floats
    residuals: Floats
    leverage: Floats
    variance: float


@stored("Estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    """Parameters and their covariance at several points, the first axis of each.

    The covariance is `basis @ covariance @ basis.T`. Kept apart, the two lose no
    digits when a column has a large offset. One `basis` may serve all points.
    Estimates from instruments may bring their `identification`.
    """

    values: Floats  # (points, parameters)
    defined: Bools  # (points, parameters)
    basis: Floats  # (points or 1, parameters, working)
    covariance: Floats  # (points, working, working)
    identification: Identification | None = None

    def errors(self, combinations: Floats) -> Floats:
        """Return the standard error of each row's combination, at each point."""
        working = combinations @ self.basis
        variances = np.einsum("...ij,...ij->...i", working @ self.covariance, working)
        return np.sqrt(np.maximum(variances, 0.0))

    @classmethod
    def at(
        cls, solution: Solution, influence: Influence, covariance: Floats
    ) -> "Estimates":
        """Return the single point of a solution."""
        values, defined = solution.parameters[None], influence.defined[None]
        return cls(values, defined, influence.basis[None], covariance[None])

    @classmethod
    def without_errors(cls, values: Floats, defined: Bools) -> "Estimates":
        """Return points that have no covariance."""
        return cls(
            values, defined, np.empty((*values.shape, 0)), np.empty((len(values), 0, 0))
        )

    @classmethod
    def join(cls, parts: "list[Estimates]") -> "Estimates":
        """Stack single points."""
        known = [part.identification for part in parts if part.identification]
        return cls(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.defined for part in parts]),
            np.concatenate([part.basis for part in parts]),
            np.concatenate([part.covariance for part in parts]),
            Identification.join(known) if known else None,
        )
