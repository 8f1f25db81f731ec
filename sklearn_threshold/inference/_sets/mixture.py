"""Intervals that weigh each threshold by its fit, and guard those that the data allow."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.results import Estimates
from ..._stored import stored
from ..._types import Floats
from .combinations import Combinations
from .conditional import ConditionalUnion
from .sampling import BonferroniUnion
from .spread import Spread, Student, Tabulated


@stored("PathWeights")
@dataclass(frozen=True, eq=False)
class PathWeights:
    """What a path's points stand for, as its `threshold` moves.

    Each has the `mass` of the candidates that its row of `spans` holds, and the `support` of
    its own p-value.
    """

    threshold: int
    mass: Floats
    support: Floats
    spans: Floats


@stored("GuardedMixture")
@dataclass(frozen=True, eq=False, kw_only=True)
class GuardedMixture(BonferroniUnion):
    """The central interval of the t laws at each threshold, mixed by its quasi-posterior.

    A true threshold may have little mass, so each also keeps an interval of its own, whose
    level falls with its support. `weights` go with the paths, and then the rivals. With
    several thresholds, an interval holds that of each.
    """

    weights: tuple[PathWeights, ...]

    @property
    def n_points(self) -> int:
        return 2 * super().n_points

    def _weighted(
        self, combinations: Combinations
    ) -> list[tuple[Estimates, PathWeights]]:
        pairs = list(zip([*self.paths, *self.rivals], self.weights, strict=True))
        if not combinations.places_rows:
            return pairs
        # A row within a point's span may lie on either side of the threshold.
        placed = []
        for path, weights in pairs[: len(self.paths)]:
            for ends in weights.spans.T:
                values = path.values.copy()
                values[:, weights.threshold] = ends
                placed.append((replace(path, values=values), weights))
        return placed

    def points(self, combinations: Combinations) -> list[Estimates]:
        return [self.centre, *(path for path, _ in self._weighted(combinations))]

    def shares(self, combinations: Combinations) -> list[tuple[Floats, Floats]]:
        """Return each point's mass and support, as each threshold moves."""
        every = [weights for _, weights in self._weighted(combinations)]
        shares = []
        for j in {each.threshold for each in every} or [0]:
            mass = [w.mass * (w.threshold == j) for w in every]
            support = [w.support * (w.threshold == j) for w in every]
            shares.append((np.hstack([0.0, *mass]), np.hstack([1.0, *support])))
        return shares

    def _law(self, combinations: Combinations, errors: Floats) -> Student | Tabulated:
        count = errors.shape[1]
        if self.quasi is not None:
            scale = max(self.quasi.unfloored**0.5, 1e-50)
            return Student.of(np.full(count, self.quasi.degrees), scale)
        if self.small_sample is None:
            return Student.of(np.full(count, 1e12))
        return Student.of(self.small_sample.degrees(combinations, self.centre))

    def _spreads(self, combinations: Combinations) -> list[Spread]:
        """A point that does not identify a quantity has no say in it."""
        values, errors = self._evaluate(combinations)
        is_known = np.isfinite(values + errors)
        values, errors = (
            np.where(is_known, each, each[0]) for each in (values, errors)
        )
        errors = np.maximum(errors, 1e-100)
        law, spreads = self._law(combinations, errors), []
        for mass, support in self.shares(combinations):
            mass, support = mass[:, None] * is_known, support[:, None] * is_known
            mass[0] = 1e-200  # the estimate, should no other point count
            mass = mass / mass.sum(axis=0)
            spreads.append(Spread(values, errors, mass, support, law))
        return spreads

    def bounds(self, combinations: Combinations, level: float) -> Floats:
        spreads = [each.merged() for each in self._spreads(combinations)]
        tail = (1 - level) / 2
        low = np.min([each.lower(tail) for each in spreads], axis=0)
        high = -np.min([each.mirrored().lower(tail) for each in spreads], axis=0)
        return np.column_stack([low, high + 0.0])

    def pvalues(self, combinations: Combinations, level: float) -> Floats:
        spreads = self._spreads(combinations)
        low = np.max([each.tail_at_zero() for each in spreads], axis=0)
        high = np.max([each.mirrored().tail_at_zero() for each in spreads], axis=0)
        return np.minimum(2 * np.minimum(low, high), 1.0)


@stored("ConditionalMixture")
@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionalMixture(GuardedMixture, ConditionalUnion):
    """At each threshold, the law is the one whose intervals allow for weak instruments."""

    def _law(self, combinations: Combinations, errors: Floats) -> Tabulated:
        student, reach = super()._law(combinations, errors), self._reach(combinations)

        def ratios(deviate: float) -> Floats:
            offset = reach.centres - reach.values
            below, above = reach.lengths(student.below(deviate))
            lengths = np.array([below - offset, above + offset])
            return np.fmax(lengths / errors, 0.0)

        return Tabulated.of(ratios)
