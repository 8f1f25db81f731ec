"""What a fitted confidence set keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._calibration import WIDE_GAP
from ..._checks import check_integer
from ..._core.columns.axis import Axis
from ..._core.columns.layout import feature_slots
from ..._core.results import ParameterKind
from ..._findings import Finding
from ..._stored import stored
from ..._types import Bools, Floats, Ints
from .combinations import Combinations
from .jump import JumpAt
from .labels import Labels
from .sampling import BonferroniUnion, SamplingDistribution
from .threshold_sets import FixedThreshold, ThresholdSet

_STORED_EARLIER = "an earlier release stored this set. Fit it again"


@stored("VariableSet")
@dataclass(frozen=True, eq=False)
class VariableSet:
    """The thresholds in one column of X that the data do not rule out."""

    position: int
    name: str
    axis: Axis
    pieces: Floats


@stored("Analysis")
@dataclass(frozen=True, eq=False)
class InferenceResults:
    """All that a confidence set keeps.

    `slots` gives each regime's parameter for each of `terms`, or -1; `columns` gives
    each term's position in X. `free` marks the parameters that no others determine.
    `reach` is where each threshold could lie without trimming, and `is_beaten` marks the
    sides on which a trimmed split fits better than the estimate.
    """

    level: float
    axis: Axis
    names: list[str]
    free: Bools
    terms: list[str]
    columns: list[int]
    slots: Ints
    index_columns: tuple[int, ...]
    threshold_sets: list[ThresholdSet]
    pieces: list[Floats]
    observed: Floats
    gap_ends: Floats
    distribution: SamplingDistribution
    diagnostics: dict[str, Any]
    labels: Labels
    kinds: list[ParameterKind]
    notes: list[Finding]
    reach: Floats | None = None
    is_beaten: Bools | None = None
    variables: tuple[VariableSet, ...] = ()
    # Each threshold's variable and axis, where they have different ones.
    places: tuple[tuple[str, Axis], ...] = ()
    # The function by which the regimes blend, if they do.
    transition: str = ""
    # The coefficients of regimes that lie within one cluster.
    in_one_cluster: tuple[int, ...] = ()
    # Each threshold's, or the reason why it has none. A set that was stored earlier lacks them.
    jumps: tuple[JumpAt | str, ...] = ()
    # Each term's, in a system.
    equations: tuple[str, ...] = ()
    # The ends of a broken line's threshold variable, or the reason why the fit is no such line.
    trend: Floats | str = _STORED_EARLIER
    # That of any threshold far below the sets, and far above. Zero where they are bounded.
    open_pvalues: tuple[float, float] = (0.0, 0.0)

    @property
    def axes(self) -> list[Axis]:
        """The axis of each threshold."""
        own = [axis for _, axis in self.places]
        return own or [self.axis] * len(self.threshold_sets)

    @property
    def first_threshold(self) -> int:
        """The place at which the thresholds start among the parameters."""
        return len(self.names) - len(self.threshold_sets)

    @property
    def thresholds(self) -> Floats:
        """The estimates, as floats."""
        return self.distribution.centre.values[0, self.first_threshold :]

    @property
    def is_searched(self) -> bool:
        """Whether any threshold was estimated."""
        return not all(map(self.is_given, range(len(self.threshold_sets))))

    def is_given(self, j: int) -> bool:
        """Tell whether threshold `j` was given, and not estimated."""
        return isinstance(self.threshold_sets[j], FixedThreshold)

    @property
    def is_separated(self) -> bool:
        """Whether some coefficient is infinite, since the outcome is separated."""
        return any(note.code == "separation" for note in self.notes)

    @property
    def bounds(self) -> Floats:
        """The smallest interval around each set, and around what its search left open."""
        bounds = np.where(self.open_pvalues, [-np.inf, np.inf], enclose(self.pieces))
        if self.reach is None:
            return bounds
        # Nothing beyond a limit of the search was rejected.
        both = np.array([bounds, self.reach])
        widest = np.column_stack([both[..., 0].min(axis=0), both[..., 1].max(axis=0)])
        return np.where(self.truncated, widest, bounds)

    @property
    def truncated(self) -> Bools:
        """Whether each set reaches either end of its search range."""
        ends = [self._reaches_ends(j, own) for j, own in enumerate(self.pieces)]
        reaches = np.array(ends, dtype=bool).reshape(-1, 2)
        return reaches if self.is_beaten is None else reaches | self.is_beaten

    def _reaches_ends(self, j: int, pieces: Floats) -> tuple[bool, bool]:
        if self.is_given(j):
            return False, False
        return self.threshold_sets[j].profile.is_truncated(pieces[0, 0], pieces[-1, 1])

    def shown_pieces(self, j: int) -> Floats:
        """Return set `j` out to its bounds, with only the wide gaps left open.

        A jump's set is ragged near each of its ends, and the truth often lies in those gaps.
        """
        lows, highs = self.pieces[j].T
        tried = self.threshold_sets[j].profile.candidates
        rejected = tried.searchsorted(lows[1:]) - tried.searchsorted(highs[:-1])
        is_wide = rejected > WIDE_GAP * len(tried)
        low, high = self.bounds[j]
        starts, stops = lows[1:][is_wide], highs[:-1][is_wide]
        return np.column_stack([np.append(low, starts), np.append(stops, high)])

    def slots_by_column(self, n_features: int) -> Ints:
        """Return the slots by regime, any equation, and column of X, with the intercept last."""
        if not self.equations:
            return feature_slots(self.slots, self.columns, n_features)
        blocks = np.split(self.slots, len(set(self.equations)), axis=1)
        columns = self.columns[: blocks[0].shape[1]]
        return np.stack(
            [feature_slots(b, columns, max(columns) + 1) for b in blocks], axis=1
        )

    def figures(self, combinations: Combinations) -> Floats:
        """Return rows of estimate, error, both bounds, p-value and plain p-value."""
        distribution, level = self.distribution, self.level
        estimates = combinations.values(distribution.centre)[0]
        errors = combinations.errors(distribution.centre)[0]
        bounds = distribution.bounds(combinations, level)
        pvalues = distribution.pvalues(combinations, level)
        plain = distribution.plain.pvalues(combinations, level)
        correction = (
            isinstance(distribution, BonferroniUnion) and distribution.small_sample
        )
        # Two-way clusters can give a combination a negative variance.
        if correction and (errors == 0).any():
            cautious = correction.errors(combinations, distribution.centre)
            is_lost = (errors == 0) & (cautious > 0)
            errors = np.where(is_lost, cautious, errors)
            plain = np.where(is_lost, pvalues, plain)
        return np.column_stack([estimates, errors, bounds, pvalues, plain])

    def threshold_pvalue(self, j: int, value: float) -> float:
        """Test threshold `j`. A value that was trimmed stands or falls with the nearest tried."""
        threshold_set = self.threshold_sets[j]
        pvalue = threshold_set.pvalue(value)
        for side in np.flatnonzero(
            [value < self.pieces[j][0, 0], value >= self.pieces[j][-1, 1]]
        ):
            pvalue = max(pvalue, self.open_pvalues[side])
        if self.reach is None or self.is_beaten is None:
            return pvalue
        low, high = self.reach[j]
        if self.is_given(j) or not low <= value <= high:
            return pvalue
        is_certain = self._reaches_ends(j, threshold_set.pieces(1e-9))
        ends = threshold_set.profile.outermost
        for side in np.flatnonzero([value <= ends[0], value >= ends[1]]):
            nearest = 1.0 if is_certain[side] else threshold_set.pvalue(ends[side])
            pvalue = max(pvalue, nearest)
        if self.is_beaten[j, int(value > self.thresholds[j])]:
            return 1.0
        return pvalue

    def jump(self, threshold: Any) -> JumpAt:
        """Return the jump at one of the thresholds, if the model has one there."""
        j = self.check_threshold(threshold)
        found = self.jumps[j] if self.jumps else _STORED_EARLIER
        if isinstance(found, str):
            raise ValueError(
                f"There is no jump to give at threshold {j}, since {found}."
            )
        return found

    def check_threshold(self, threshold: Any) -> int:
        """Return `threshold` if it is the number of one of the thresholds."""
        if not self.threshold_sets:
            raise ValueError("The fitted model has no threshold.")
        return check_integer("threshold", threshold, 0, len(self.threshold_sets) - 1)


def enclose(sets: list[Floats]) -> Floats:
    """Return the first and last bound of each set."""
    return np.array([(each[0, 0], each[-1, 1]) for each in sets]).reshape(-1, 2)
