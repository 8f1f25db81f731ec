"""Linear combinations of the parameters: contrasts, and the regression function."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._core.results import Estimates
from ..._types import Bools, Floats, Ints


class Combinations(ABC):
    """Quantities to evaluate at many points. Results are points by quantities."""

    # Whether they place rows by the thresholds, which must then be in the rows' variable.
    places_rows: ClassVar[bool] = False

    @abstractmethod
    def values(self, points: Estimates) -> Floats:
        """Return the quantities, and NaN where a point does not identify one."""

    @abstractmethod
    def gradients(self, points: Estimates) -> Floats:
        """Return their derivatives, on a last axis of parameters."""

    def errors(self, points: Estimates) -> Floats:
        """Return their standard errors."""
        return points.errors(self.gradients(points))


@dataclass(frozen=True, eq=False)
class LinearCombinations(Combinations):
    """One row of weights on the parameters for each quantity."""

    weights: Floats

    def values(self, points: Estimates) -> Floats:
        values = points.values @ self.weights.T
        values[~points.defined @ np.abs(self.weights.T) > 0] = np.nan
        return values

    def errors(self, points: Estimates) -> Floats:
        return points.errors(self.weights)

    def gradients(self, points: Estimates) -> Floats:
        return np.broadcast_to(self.weights, (len(points.values), *self.weights.shape))


@dataclass(frozen=True, eq=False)
class RegressionFunction(Combinations):
    """The fit at some rows, each in the regime that a point's thresholds give it.

    `columns` has one column for each of `slots`. `index` holds weights on the
    parameters that add up, with `q`, to the threshold index.
    """

    columns: Floats
    slots: Ints
    q: Floats
    index: Floats
    reference: "RegressionFunction | None" = None
    places_rows = True

    def __len__(self) -> int:
        return len(self.q)

    @property
    def n_parameters(self) -> int:
        """How many values a point has."""
        return self.index.shape[1]

    def take(self, rows: slice) -> "RegressionFunction":
        """Return the function at some of its rows."""
        return replace(
            self, columns=self.columns[rows], q=self.q[rows], index=self.index[rows]
        )

    @cached_property
    def _has_index(self) -> bool:
        return bool(self.index.any())

    def regimes(self, points: Estimates) -> Ints:
        """Return each row's regime at each point."""
        q = self.q[:, None]
        if self._has_index:
            q = q + self.index @ points.values.T
        # A row's points lie together in memory, where a band sorts them.
        regimes = np.zeros(
            (len(q), len(points.values)), np.min_scalar_type(len(self.slots))
        )
        for j in range(1, len(self.slots)):
            regimes += (q > points.values[:, -j].copy()).view(np.uint8)
        return regimes.T

    def _weights(self, regime: int) -> Floats:
        weights = np.zeros((len(self.q), self.index.shape[1] + 1))
        weights[:, self.slots[regime]] = self.columns
        return weights[:, :-1]

    def _evaluate(self, points: Estimates, as_errors: bool) -> Floats:
        reference, regimes = self.reference, self.regimes(points)
        anchors = reference.regimes(points) if reference else np.zeros((1, 1), np.int64)
        result, present = None, range(regimes.min(), regimes.max() + 1)
        pairs = itertools.product(present, np.unique(anchors))
        for regime, anchor in pairs:
            weights = self._weights(regime)
            if reference:
                weights = weights - reference._weights(anchor)
            part = (
                points.errors(weights) if as_errors else (weights @ points.values.T).T
            )
            if result is None:
                result = part
            else:
                is_own = regimes == regime
                if reference:
                    is_own &= anchors == anchor
                np.copyto(result, part, where=is_own)
        assert result is not None
        return result

    def rests_on(self, point: Estimates, marked: Bools) -> Bools:
        """Tell which rows' values, at one point, use any of the `marked` parameters."""
        reference, regimes = self.reference, self.regimes(point)[0]
        anchor = reference._weights(reference.regimes(point)[0, 0]) if reference else 0
        by_regime = map(self._weights, range(len(self.slots)))
        uses = [(weights - anchor)[:, marked].any(axis=1) for weights in by_regime]
        return np.array(uses)[regimes, np.arange(len(regimes))]

    def values(self, points: Estimates) -> Floats:
        return self._evaluate(points, as_errors=False)

    def errors(self, points: Estimates) -> Floats:
        return self._evaluate(points, as_errors=True)

    def gradients(self, points: Estimates) -> Floats:
        by_regime = np.array([self._weights(r) for r in range(len(self.slots))])
        own = by_regime[self.regimes(points), np.arange(len(self.q))]
        return own - self.reference.gradients(points) if self.reference else own
