"""The orders of the rows that may be that of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._calibration import (
    EVEN_GAPS,
    FEW_CLUSTERS,
    PERSISTENT_RANKS,
    SORTED_SHARE,
    TIME_CORRELATION,
)
from ..._types import Floats, Ints
from .block import Block
from .data import Data

_PROBED_ROWS = 2000


class TimeOrder(NamedTuple):
    """Each input row's period, and the words for where it came from.

    It `is_dated` if it rests on dates, and `is_likely` if the data look like a series in it.
    """

    periods: Ints
    source: str
    is_dated: bool = False
    is_likely: bool = False


def _correlation(first: Floats | Ints, second: Floats | Ints) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) or 1.0))


def follows_rows(order: Ints) -> bool:
    """Tell whether the variable that `order` sorts rises or falls with the rows."""
    some = order[:: len(order) // _PROBED_ROWS + 1]
    return abs(_correlation(some, np.arange(len(some)))) > TIME_CORRELATION


def _is_evenly_spaced(ascending: Floats) -> bool:
    """Months and working days pass too."""
    stride = len(ascending) // _PROBED_ROWS + 1
    gaps = ascending[1::stride] - ascending[:-1:stride]
    if not len(gaps) or gaps.min() == 0:
        return False
    (share, tolerance), usual = EVEN_GAPS, np.median(gaps)
    return bool(np.mean(np.abs(gaps - usual) <= tolerance * usual) >= share)


def _is_sorted(values: Floats) -> bool:
    rises = np.count_nonzero(values[1:] > values[:-1])
    falls = np.count_nonzero(values[1:] < values[:-1])
    return bool(max(rises, falls) >= SORTED_SHARE * (rises + falls))


@dataclass(frozen=True, eq=False)
class Clock:
    """What may tell the rows' time. A panel's `times` are known."""

    data: Data
    block: Block
    times: TimeOrder | None = None

    def _dates(self) -> Iterator[tuple[Ints, str]]:
        table = self.data.table
        index = getattr(table.native, "index", None)
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.hasnans:
            # Ranked before rows are dropped, so that those leave gaps.
            ranks = np.unique(index.asi8, return_inverse=True)[1]
            yield ranks if table.rows is None else ranks[table.rows], "X's index"
        for position, axis in self.block.axes.items():
            if axis.dates:
                yield (
                    self._ranks(self.block.column(position)),
                    repr(table.name(position)),
                )

    def _ranks(self, values: Floats) -> Ints:
        if (values[1:] > values[:-1]).all():
            return self.data.periods()  # these know of dropped rows
        return np.unique(values, return_inverse=True)[1]

    def dated(self) -> Iterator[TimeOrder]:
        """Yield the orders that dates give. A few repeated dates make no series."""
        for periods, source in self._dates():
            if np.count_nonzero(np.bincount(periods)) >= min(
                FEW_CLUSTERS, len(periods)
            ):
                yield TimeOrder(periods, source, is_dated=True, is_likely=True)

    @property
    def rows(self) -> TimeOrder:
        """The order of the input."""
        return TimeOrder(self.data.periods(), "the rows")

    def unsorted_rows(self) -> list[TimeOrder]:
        """Return that order, unless it is y's: residuals are then alike for that reason alone."""
        return [] if _is_sorted(self.data.y) else [self.rows]

    @property
    def presumed(self) -> TimeOrder:
        """The order to take where the residuals point to none."""
        return self.times or next(self.dated(), None) or self.rows

    def orders(self, ascending: Floats, order: Ints, name: str) -> Iterator[TimeOrder]:
        """Yield each order that may be time, given the threshold variable as it was sorted."""
        if self.times:
            yield self.times
            return
        for dated in self.dated():
            yield dated
            if (np.diff(dated.periods) >= 0).all():
                return  # the rows have no order of their own
        if _is_evenly_spaced(ascending):
            q = np.empty(len(order))
            q[order] = ascending
            yield TimeOrder(self._ranks(q), repr(name), is_likely=True)
        for rows in [self.rows] if follows_rows(order) else self.unsorted_rows():
            places = np.flatnonzero(order < _PROBED_ROWS)
            # Tied values share a rank, though their sorted places follow the rows.
            ranks = ascending.searchsorted(ascending[places[order[places].argsort()]])
            persists = _correlation(ranks[1:], ranks[:-1]) > PERSISTENT_RANKS
            yield rows._replace(is_likely=persists)
