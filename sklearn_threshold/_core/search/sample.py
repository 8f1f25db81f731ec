"""Rows in the order of the threshold variable."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..._kernels.rows import mend_order, pack_keys, unpack_keys
from ..._types import Floats, Ints

RULE_OF_THUMB = 2.344  # Silverman's constant for the Epanechnikov kernel


def local_reach(n_rows: int) -> float:
    """Return the rule of thumb's bandwidth for ranks."""
    return RULE_OF_THUMB * n_rows**0.8 / math.sqrt(12)


@lru_cache(maxsize=16)
def unit_weights(n_rows: int) -> Floats:
    """Return read-only ones, which take no memory."""
    return np.broadcast_to(1.0, n_rows)


def epanechnikov(distance: Floats) -> Floats:
    """Return the kernel, scaled to a peak of one."""
    return np.maximum(1.0 - distance**2, 0.0)


@dataclass(frozen=True, eq=False)
class Sample:
    """The sorted threshold variable, each row's place in the input, and its weight."""

    q: Floats
    order: Ints
    given_weights: Floats | None

    @classmethod
    def sort(cls, q: Floats, weights: Floats | None) -> "Sample":
        """Sort the rows by `q`. Tied rows keep their order."""
        order, ascending = stable_sort(q)
        return cls(ascending, order, None if weights is None else weights[order])

    def __len__(self) -> int:
        return len(self.q)

    @property
    def rows_before(self) -> Ints | None:
        """How many rows of the data precede each stop, if these only stand for them."""
        return None

    @property
    def has_rows(self) -> bool:
        """Whether these are the data's own rows."""
        return self.rows_before is None

    @property
    def is_weighted(self) -> bool:
        """Whether the caller gave weights."""
        return self.given_weights is not None

    def count(self, start: int = 0, stop: int | None = None) -> int:
        """Return the number of the data's rows in a range."""
        stop, before = len(self) if stop is None else stop, self.rows_before
        return stop - start if before is None else int(before[stop] - before[start])

    def stop_near(self, stop: int, distance: int) -> int:
        """Return the nearest stop that is so many of the data's rows on, or back."""
        before = self.rows_before
        if before is None:
            return stop + distance
        if distance > 0:
            return int(before.searchsorted(before[stop] + distance))
        return int(before.searchsorted(before[stop] + distance, "right")) - 1

    @cached_property
    def weights(self) -> Floats:
        """Each row's weight."""
        if self.given_weights is None:
            return unit_weights(len(self))
        return self.given_weights

    @cached_property
    def roots(self) -> Floats:
        """The square roots of the weights."""
        return self.weights if self.given_weights is None else np.sqrt(self.weights)

    @cached_property
    def ranks(self) -> Ints:
        """The sorted place of each row of the input."""
        ranks = np.empty(len(self), dtype=np.int64)
        ranks[self.order] = np.arange(len(self))
        return ranks

    @cached_property
    def deviation(self) -> float:
        """The threshold variable's weighted standard deviation."""
        centred = self.q - self.q[len(self) // 2]
        centred -= np.average(centred, weights=self.given_weights)
        variance = np.average(centred**2, weights=self.given_weights)
        return math.sqrt(variance * len(self) / max(len(self) - 1, 1))

    def total_weight(self, start: int = 0, stop: int | None = None) -> float:
        """Return the weight of a range of rows."""
        weights = self.weights[start:stop]
        return float(len(weights) if self.given_weights is None else weights.sum())

    def weigh(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """Return `values`, which belong to `rows`, times the roots of the weights."""
        if self.given_weights is None:
            return values
        return (values.T * self.roots[rows]).T

    def unsorted(self, values: Floats) -> Floats:
        """Return a value for each sorted row, in the order of the input."""
        restored = np.empty(len(values))
        restored[self.order] = values
        return restored

    def edges(self, thresholds: Floats) -> list[int]:
        """Return the row at which each regime starts, and the number of rows."""
        return [0, *self.q.searchsorted(thresholds, "right").tolist(), len(self)]

    def near(self, cut: int, start: int, stop: int) -> tuple[slice, Floats, float]:
        """Return the rows of a range that lie around the split at row `cut`.

        Also return their Epanechnikov weights, with a peak of one, and its bandwidth.
        """
        q, value = self.q, self.q[cut - 1]
        bandwidth = RULE_OF_THUMB * float(q.std(ddof=1)) * len(q) ** -0.2
        low, high = q.searchsorted([value - bandwidth, value + bandwidth])
        rows = slice(max(low, start), min(max(high, cut), stop))
        return rows, epanechnikov((q[rows] - value) / bandwidth), bandwidth

    def take(self, rows: Ints) -> tuple["Sample", Ints]:
        """Return the sample whose input is `rows`, and those rows in sorted order."""
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        weights = None if self.given_weights is None else self.given_weights[rows]
        return Sample(self.q[rows], order, weights), rows


def stable_sort(values: Floats) -> tuple[Ints, Floats]:
    """Return the stable argsort of finite `values`, and the sorted values.

    Sorting integers is several times faster than an argsort, so each row's number
    replaces the last bits of its value. Rows that this leaves out of order are mended.
    """
    mask = (1 << len(values).bit_length()) - 1
    order, ascending = np.empty(len(values), dtype=np.int64), np.empty(len(values))
    pack_keys(values.view(np.int64), mask, order)
    order.sort()
    unpack_keys(values, mask, order, ascending)
    if mend_order(order, ascending, 8 * len(values)):
        return order, ascending
    mended = np.argsort(ascending, kind="stable")
    return order[mended], ascending[mended]
