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
    TIME_CORRELATION,
    UNSORTED_SHARE,
)
from ..._types import Floats, Ints
from .block import Block
from .data import Data

_PROBED_ROWS = 2000
_DATES = ("date", "datetime", "period")


class TimeOrder(NamedTuple):
    """Each input row's period, and the words for where it came from.

    It `is_likely` if the data look like a series in it.
    """

    periods: Ints
    source: str
    is_likely: bool = False


def _autocorrelation(values: Ints) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1.0))


def _closed_up(periods: Ints) -> Ints:
    """Drop the gaps if they are the rule, as for weekly values in a daily frame."""
    is_seen = np.bincount(periods) > 0
    n_adjacent = np.count_nonzero(is_seen[1:] & is_seen[:-1])
    if 2 * n_adjacent >= np.count_nonzero(is_seen) - 1:
        return periods
    return is_seen.cumsum()[periods] - 1


def _stacked(dated: TimeOrder) -> Iterator[TimeOrder]:
    """Yield repeated dates as series end to end: the first row of each date, the second, ..."""
    periods, span = dated.periods, dated.periods.max() + 1
    if 1 < np.bincount(periods).max() <= 2 * len(periods) / span:
        places = pd.Series(periods).groupby(periods).cumcount().to_numpy()
        source = f"{dated.source}, by each row's place within its date"
        yield TimeOrder(places * span + periods, source, is_likely=True)


def _is_evenly_spaced(ascending: Floats) -> bool:
    """Months and working days pass too."""
    stride = len(ascending) // _PROBED_ROWS + 1
    gaps = ascending[1::stride] - ascending[:-1:stride]
    if not len(gaps) or gaps.min() == 0:
        return False
    (share, tolerance), usual = EVEN_GAPS, np.median(gaps)
    return bool(np.mean(np.abs(gaps - usual) <= tolerance * usual) >= share)


def _is_sorted(values: Floats) -> bool:
    """Tell whether they rise, or fall, in long blocks."""
    rises = np.count_nonzero(values[1:] > values[:-1])
    falls = np.count_nonzero(values[1:] < values[:-1])
    return bool(min(rises, falls) <= UNSORTED_SHARE * len(values))


@dataclass(frozen=True, eq=False)
class Clock:
    """What may tell the rows' time. A panel's `times` are known."""

    data: Data
    block: Block
    times: TimeOrder | None = None

    def index_periods(self) -> Ints | None:
        """Return the ranks of X's index, if it holds dates."""
        table = self.data.table
        index = getattr(table.native, "index", None)
        if isinstance(index, pd.Index) and (
            index.dtype.kind in "mM" or index.inferred_type in _DATES
        ):
            # Ranked before rows are dropped, so that those leave gaps.
            ranks, dates = pd.factorize(index, sort=True)
            ranks[ranks < 0] = len(dates) + np.arange(np.count_nonzero(ranks < 0))
            return _closed_up(ranks if table.rows is None else ranks[table.rows])
        return None

    def _dates(self) -> Iterator[tuple[Ints, str]]:
        table = self.data.table
        if (periods := self.index_periods()) is not None:
            yield periods, "X's index"
        for position, axis in self.block.axes.items():
            if axis.dates:
                ranks = self._ranks(self.block.column(position))
                yield ranks, repr(table.name(position))

    def _ranks(self, values: Floats) -> Ints:
        if (values[1:] > values[:-1]).all():
            return self.rows.periods  # these know of dropped rows
        return np.unique(values, return_inverse=True)[1]

    def dated(self) -> Iterator[TimeOrder]:
        """Yield the orders that dates give. A few repeated dates make no series."""
        for periods, source in self._dates():
            n_periods = np.count_nonzero(np.bincount(periods))
            if n_periods >= min(FEW_CLUSTERS, len(periods)):
                yield TimeOrder(periods, source, is_likely=True)

    @property
    def rows(self) -> TimeOrder:
        """The order of the input."""
        return TimeOrder(_closed_up(self.data.periods()), "the rows")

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
            yield from _stacked(dated)
            if (np.diff(dated.periods) >= 0).all():
                return  # the rows have no order of their own
        if _is_evenly_spaced(ascending):
            q = np.empty(len(order))
            q[order] = ascending
            yield TimeOrder(self._ranks(q), repr(name), is_likely=True)
        places = np.flatnonzero(order < _PROBED_ROWS)
        # Tied values share a rank, though their sorted places follow the rows.
        ranks = ascending.searchsorted(ascending[places[order[places].argsort()]])
        persistence, (least, errors) = _autocorrelation(ranks), PERSISTENT_RANKS
        # A y that trends looks sorted too, but then q moves smoothly.
        is_smooth = (
            persistence > TIME_CORRELATION and np.mean(np.diff(ranks) != 0) > 0.5
        )
        for rows in [self.rows] if is_smooth else self.unsorted_rows():
            yield rows._replace(
                is_likely=persistence > least + errors / len(ranks) ** 0.5
            )
