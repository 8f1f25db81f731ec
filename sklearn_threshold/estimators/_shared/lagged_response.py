"""Recognising the response's own past among the columns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._calibration import LAG_SHARE, LAG_TOLERANCE
from ..._core.columns.labels import Labels
from ..._types import Floats, Ints
from .setup import Setup

_LAGS = (1, 2, 3, 4, 12)
_MOST_ROWS, _LEAST_CHANGES = 300, 12


class Lag(NamedTuple):
    """A column that is a `multiple` of an earlier y, or of the level whose change y is."""

    position: int
    periods: int
    multiple: float
    is_level: bool

    def describe(self, setup: Setup) -> str:
        """Say what the column holds."""
        what = f"y lagged by {self.periods} period(s)"
        if self.is_level:
            what = "the lagged level of which y is the change"
        return f"X's {setup.data.table.label(self.position)} is {what}"


def find_lagged_response(
    setup: Setup,
    positions: list[int],
    entities: Ints,
    periods: Labels | None,
    lags: Sequence[int] = _LAGS,
) -> str:
    """Say which of these columns is an earlier y of the same entity, if one is."""
    found = find_lags(setup, positions, entities, [periods[1]] if periods else [], lags)
    return found[0].describe(setup) if found else ""


def find_lags(
    setup: Setup,
    positions: list[int],
    entities: Ints,
    clocks: Sequence[Ints],
    lags: Sequence[int] = _LAGS,
) -> list[Lag]:
    """Return the columns that are an earlier y of the same entity, in any units.

    Time may run by any of the `clocks`, or by the rows. A few hundred rows decide.
    """
    places = np.array([setup.block.places[p] for p in positions], dtype=np.int64)
    for rows, times in _histories(entities, clocks):
        columns, y = setup.block.values[np.ix_(rows, places)], setup.data.y[rows]
        if setup.factors:
            y = y + np.asarray(setup.removed_means)[setup.factors[0].codes[rows]]
        if found := list(_matches(positions, columns, y, entities[rows], times, lags)):
            return found
    return []


def _histories(entities: Ints, clocks: Sequence[Ints]) -> Iterator[tuple[Ints, Ints]]:
    """Yield some entities' rows in each order that may be that of time, and their times."""
    sizes = np.bincount(entities)
    usable = np.where(sizes > 1, sizes, 0)
    is_taken = (usable > 0) & (usable.cumsum() - usable < _MOST_ROWS)
    rows = np.flatnonzero(is_taken[entities])
    as_given = rows[entities[rows].argsort(kind="stable")][:_MOST_ROWS]
    is_tried = False
    for clock in clocks:
        ordered = rows[np.lexsort((clock[rows], entities[rows]))][:_MOST_ROWS]
        is_tried |= np.array_equal(ordered, as_given)
        yield ordered, clock[ordered]
    if not is_tried:  # a clock need not sort by time, if it is text
        yield as_given, np.arange(len(as_given))


def _matches(
    positions: list[int],
    columns: Floats,
    y: Floats,
    entities: Ints,
    times: Ints,
    lags: Sequence[int],
) -> Iterator[Lag]:
    """Yield each way in which a column holds the past of y."""
    for lag in lags:
        now = lag + np.flatnonzero(entities[lag:] == entities[:-lag])
        steps = times[now] - times[now - lag]
        if np.count_nonzero(steps == lag) > _LEAST_CHANGES:
            now = now[steps == lag]  # not across gaps
        values = columns[now]
        if lag == 1:
            values = np.hstack([values, values - columns[now - 1]])
        shares, multiples = _in_step(values, y[now - lag])
        for j in np.flatnonzero(shares >= LAG_SHARE).tolist():
            # A trend that y follows closely matches at every lag.
            if _in_step(values[:, [j]], y[now])[0] < 0.5:
                is_level, column = divmod(j, len(positions))
                yield Lag(positions[column], lag, multiples[j], bool(is_level))


def _in_step(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return how often each column changes by one multiple of `target`'s change, and which.

    A share, unlike a correlation, survives a few rows that were filled in or clipped.
    """
    changes, wanted = (columns[1:] - columns[:-1]).T, target[1:] - target[:-1]
    moves = wanted != 0
    count = np.count_nonzero(moves)
    if count < _LEAST_CHANGES:
        return np.zeros(len(changes)), np.zeros(len(changes))
    steps = wanted[moves]
    slopes = np.sort(changes.compress(moves, axis=1) / steps)[:, [count // 2]]
    tolerance = LAG_TOLERANCE * np.abs(slopes) * np.sort(np.abs(steps))[count // 2]
    counted = moves | (changes != 0)
    agreeing = counted & (np.abs(changes - slopes * wanted) < tolerance)
    return agreeing.sum(axis=1) / counted.sum(axis=1), slopes[:, 0]
