"""Where a threshold may lie."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._calibration import (
    FULL_SHARE,
    KINK_REGIME_ROWS,
    REGIME_ROWS,
    SMALL_REGIME_PENALTY,
)
from ..._checks import check_integer, is_integer, is_number
from ..._types import Bools, Floats, Ints
from ..columns.axis import Axis
from ..columns.clock import Clock
from .sample import Sample

MAX_THRESHOLDS = 50
Trim = float | int | Literal["auto"]


@dataclass(frozen=True, eq=False)
class SearchRules:
    """The checked parameters of a search.

    With `by_bic`, `n_thresholds` is the most that may be chosen. `n_idle` rows, at the low
    and at the high end, are there for other terms' sake and make no regime larger. BIC
    allows for serial errors by the `clock`.
    """

    n_thresholds: int = 1
    trim: Trim = "auto"
    values: Floats | None = None
    max_candidates: int | None = None
    limits: tuple[float, float] | None = None
    by_bic: bool = False
    n_idle: tuple[int, int] = (0, 0)
    clock: Clock | None = None

    def exactly(self, n_thresholds: int) -> "SearchRules":
        """Return the same rules for a fixed number of thresholds."""
        return replace(self, n_thresholds=n_thresholds, by_bic=False, clock=None)

    def without_grid(self) -> "SearchRules":
        """Return the rules that try every value of the same range."""
        limits = self.limits
        if self.values is not None:
            low, high = limits or (-math.inf, math.inf)
            limits = max(low, self.values[0]), min(high, self.values[-1])
        return replace(self, values=None, max_candidates=None, limits=limits)

    @property
    def has_grid(self) -> bool:
        """Whether the search is held to given or thinned candidates."""
        return self.values is not None or self.max_candidates is not None

    @property
    def is_known(self) -> bool:
        """Whether the given candidates leave nothing to search for."""
        if self.values is None:
            return False
        return len(self.values) == (1 if self.by_bic else self.n_thresholds)


def check_count(n_thresholds: Any, max_thresholds: Any) -> tuple[int, bool]:
    """Return the number of thresholds, and whether it is only BIC's upper limit."""
    most = check_integer("max_thresholds", max_thresholds, 1, MAX_THRESHOLDS)
    if isinstance(n_thresholds, str) and n_thresholds == "bic":
        return most, True
    count = check_integer(
        "n_thresholds", n_thresholds, 0, MAX_THRESHOLDS, also=", or 'bic'"
    )
    return count, False


def check_trim(trim: Any, n_thresholds: int = 1) -> Trim:
    """Return `trim` as "auto", an int for rows or a float for a share."""
    if isinstance(trim, str) and trim == "auto":
        return "auto"
    if is_integer(trim) and trim >= 0:
        return int(trim)
    if not (is_number(trim) and 0 <= trim <= 0.5):
        raise ValueError(
            "trim must be 'auto', a share from 0 to 0.5, or a whole number of rows; "
            f"got {trim!r}."
        )
    if trim * (n_thresholds + 1) > 1 + 1e-12:
        raise ValueError(
            f"n_thresholds={n_thresholds} does not fit with trim={trim:g}: at most "
            f"{int(1 / trim + 1e-9) - 1} threshold(s) do. Ask for fewer, or use a trim "
            f"from 0 to {1 / (n_thresholds + 1):.4g}."
        )
    return float(trim)


def describe_trim(trim: Trim) -> str:
    """Return the argument as a message shows it."""
    return f"trim={trim:g}" if isinstance(trim, float) else f"trim={trim!r}"


def check_rules(
    axes: list[Axis],
    *,
    n_thresholds: int,
    by_bic: bool,
    trim: Any,
    candidates: Any,
    max_candidates: Any,
    search_range: Any,
) -> SearchRules:
    """Check the shared search parameters against the threshold variables' axes."""
    check_trim(trim)
    if max_candidates is not None:
        max_candidates = check_integer(
            "max_candidates", max_candidates, 2, also=", or None"
        )
    values = limits = None
    if candidates is not None:
        axis = single_axis("candidates", axes)
        values = np.unique(axis.encode("candidates", candidates))
        needed = 1 if by_bic else max(n_thresholds, 1)
        if len(values) < needed or np.isinf(values).any():
            raise ValueError(
                f"candidates must hold at least {needed} distinct finite value(s); "
                f"got {candidates!r}."
            )
    if search_range is not None:
        limits = _check_range(search_range, single_axis("search_range", axes))
    rules = SearchRules(n_thresholds, 0, values, max_candidates, limits, by_bic)
    if rules.is_known:  # trimming guards a search, and there is none
        return rules
    return replace(rules, trim=check_trim(trim, 1 if by_bic else n_thresholds))


def single_axis(parameter: str, axes: list[Axis]) -> Axis:
    """Return the axis of a parameter that is in the threshold variable's units."""
    if len(axes) > 1:
        raise ValueError(
            f"{parameter} is in the units of the threshold variable, but there are "
            f"{len(axes)} to choose from. Set threshold_variable to one column."
        )
    return axes[0]


def _check_range(search_range: Any, axis: Axis) -> tuple[float, float]:
    if np.shape(search_range) == (2,):
        low, high = (
            default if end is None else float(axis.encode("search_range", end)[0])
            for end, default in zip(search_range, (-math.inf, math.inf), strict=True)
        )
        if low <= high:
            return low, high
    raise ValueError(
        f"search_range must be (low, high) with low <= high; got {search_range!r}."
    )


class Splits(NamedTuple):
    """Values for a threshold, and how many rows lie at or below each."""

    values: Floats
    stops: Ints

    def take(self, index: slice | Ints) -> "Splits":
        """Return some of the splits."""
        return Splits(self.values[index], self.stops[index])


class CriterionCurve(NamedTuple):
    """The criterion at each split of one threshold. Lower is better."""

    splits: Splits
    criterion: Floats

    def first_minimum(self, tolerance: Callable[[float], float]) -> tuple[int, float]:
        """Return the place of the first best split, and its criterion. There must be one."""
        best = int(self.criterion.argmin())
        least = float(self.criterion[best])
        ties = self.criterion[: best + 1] <= least + tolerance(least)
        return int(ties.argmax()), least

    @property
    def is_dip(self) -> Bools:
        """Which splits are no worse than their neighbours."""
        padded = np.pad(self.criterion, 1, constant_values=np.inf)
        return (self.criterion <= padded[:-2]) & (self.criterion <= padded[2:])

    def joined(self, other: "CriterionCurve") -> "CriterionCurve":
        """Return the curve with the splits of another one among its own."""
        values = np.append(self.splits.values, other.splits.values)
        stops = np.append(self.splits.stops, other.splits.stops)
        criterion = np.append(self.criterion, other.criterion)
        kept = np.unique(values, return_index=True)[1]
        return CriterionCurve(Splits(values, stops).take(kept), criterion[kept])


class Candidates:
    """The splits of a sample that the rules allow.

    `snap` moves a stop that is not one, and a search skips the `barred` stops. For
    trim="auto", `n_needed` counts what a regime's rows must determine, if that is more than
    its coefficients, and a regime of fewer than `full_rows` pays a `penalty`.
    """

    def __init__(
        self,
        sample: Sample,
        rules: SearchRules,
        n_regime_params: list[int],
        snap: Callable[[Ints], Ints] | None = None,
        barred: Ints | None = None,
        *,
        is_kink: bool = False,
        n_needed: int = 0,
        n_equations: int = 1,
    ) -> None:
        self._sample = sample
        self.n_stops, self._before = len(sample), sample.rows_before
        self._cumulative: Floats | None = None
        self.least_rows, self._least_weight = 1, 0.0
        self.full_rows, self._n_idle = 0.0, rules.n_idle
        self.is_open_above = False  # whether the last regime may be of any size
        self._penalty_rate = SMALL_REGIME_PENALTY + n_equations * max(n_regime_params)
        self.n_needed = max(*n_regime_params, n_needed)
        self.usual_rows = REGIME_ROWS[0] * self.n_needed + REGIME_ROWS[1]
        if rules.trim == "auto":
            self.full_rows = FULL_SHARE * (sample.count() - sum(rules.n_idle))
            rows = KINK_REGIME_ROWS if is_kink else self.usual_rows
            self.least_rows = min(rows, math.ceil(self.full_rows * (1 - 1e-12)))
        elif isinstance(rules.trim, int):
            self.least_rows = rules.trim
        elif sample.given_weights is None:
            self.least_rows = math.ceil(rules.trim * len(sample) * (1 - 1e-12))
        # With no more rows than instruments, IV is least squares. No trim admits that.
        self.too_few_rows = n_needed if rules.n_thresholds > 1 else 0
        if self.too_few_rows:
            self.least_rows = max(self.least_rows, n_needed + 1)
        if sample.given_weights is not None and rules.trim != "auto":
            self._cumulative = np.concatenate([[0.0], np.cumsum(sample.weights)])
            if isinstance(rules.trim, float):
                self._least_weight = (rules.trim - 1e-12) * self._cumulative[-1]
        self.splits = _all_splits(sample, rules)
        if snap is not None:
            stops = self.splits.stops
            self.splits = self.splits.take(np.flatnonzero(snap(stops) == stops))
        if barred is not None and len(barred) and not rules.is_known:
            is_barred = np.isin(self.splits.stops, barred)
            self.splits = self.splits.take(np.flatnonzero(~is_barred))
        if rules.max_candidates is not None:
            self._thin(rules.max_candidates, n_regime_params)

    def _thin(self, size: int, n_regime_params: list[int]) -> None:
        splits = self.splits.take(
            self.window(0, self.n_stops, n_regime_params[0], n_regime_params[-1])
        )
        if len(splits.stops) > size:
            mass = splits.stops if self._before is None else self._before[splits.stops]
            if self._cumulative is not None:
                mass = self._cumulative[mass]  # type: ignore[assignment]
            targets = np.linspace(mass[0], mass[-1], size) * (1 - 1e-12)
            splits = splits.take(np.unique(mass.searchsorted(targets)))
        self.splits = splits

    def first_stop(self, start: int, n_regime_params: int) -> int:
        """Return the earliest row at which a regime that begins at `start` may end."""
        stop = self._sample.stop_near(start, max(self.least_rows, n_regime_params + 1))
        if self._cumulative is None:
            return stop
        needed = self._cumulative[start] + self._least_weight
        return max(stop, int(self._cumulative.searchsorted(needed)))

    def last_start(self, stop: int, n_regime_params: int) -> int:
        """Return the latest row at which a regime that ends at `stop` may begin."""
        if self.is_open_above:
            return stop - 1
        start = self._sample.stop_near(stop, -max(self.least_rows, n_regime_params + 1))
        if self._cumulative is None:
            return start
        spare = self._cumulative[stop] - self._least_weight
        return min(start, int(self._cumulative.searchsorted(spare, "right")) - 1)

    def size(self, starts: Any, stops: Any) -> Any:
        """Return the number of rows that count, from each start to its stop."""
        if self._before is not None:
            return self._before[stops] - self._before[starts]
        if any(self._n_idle):
            first, last = self._n_idle[0], self.n_stops - self._n_idle[1]
            return np.clip(stops, first, last) - np.clip(starts, first, last)
        return stops - starts

    def penalty(self, starts: int | Ints, stops: int | Ints) -> Floats:
        """Return what each regime from a start to a stop adds to the deviance for being small."""
        penalty = self.size_penalty(self.size(starts, stops))
        return penalty * (stops < self.n_stops) if self.is_open_above else penalty

    def size_penalty(self, sizes: Ints | Floats) -> Floats:
        """Return the penalty of regimes with these numbers of rows."""
        penalty, is_small = np.zeros(sizes.shape), sizes < self.full_rows
        shortfall = np.maximum(self.full_rows / np.maximum(sizes[is_small], 1), 1.0)
        penalty[is_small] = self._penalty_rate * np.log(shortfall)
        return penalty

    def split_penalty(
        self, cuts: Ints, start: int = 0, stop: int | None = None
    ) -> Floats:
        """Return the penalty of the two regimes that each cut makes of a range of rows."""
        return self.penalty(start, cuts) + self.penalty(cuts, stop or self.n_stops)

    def unpenalized(self, cuts: Ints, start: int, stop: int) -> slice:
        """Return the cuts of a range of rows that make no small regime. There may be none."""
        full = self.full_rows
        first = bisect_left(cuts, True, key=lambda cut: self.size(start, cut) >= full)
        last = bisect_left(cuts, True, key=lambda cut: self.size(cut, stop) < full)
        return slice(first, last)

    def window(self, start: int, stop: int, n_lower: int, n_upper: int) -> slice:
        """Return the splits of a range of rows that leave both sides enough."""
        stops = self.splits.stops
        first = int(stops.searchsorted(self.first_stop(start, n_lower)))
        last = int(stops.searchsorted(self.last_start(stop, n_upper), "right"))
        return slice(first, max(first, last))


def _all_splits(sample: Sample, rules: SearchRules) -> Splits:
    q = sample.q
    if rules.values is not None:
        splits = Splits(rules.values, q.searchsorted(rules.values, "right"))
    else:
        rises = q[1:] > q[:-1]
        if rises.all():
            splits = Splits(q[:-1], np.arange(1, len(q)))
        else:
            last_rows = np.flatnonzero(rises)
            splits = Splits(q[last_rows], last_rows + 1)
    if rules.limits is None:
        return splits
    low, high = rules.limits
    values = splits.values
    return splits.take(
        slice(values.searchsorted(low), values.searchsorted(high, "right"))
    )
