"""Regimes that share no coefficient. Each is fitted once, wherever the other thresholds move."""

import math
from collections.abc import Callable, Hashable

import numpy as np

from ..._types import Floats, Ints
from .family import Demand, Family, Profile, standardized

Columns = tuple[int, ...]

_KEPT_CURVES = 6  # for each row, which a round of the search reads in three


class RegimeFits:
    """The fits and the latest curves of ranges of the sorted `rows`."""

    def __init__(self, family: Family, rows: Floats) -> None:
        self._family, self._rows = family, rows
        self._criteria: dict[Hashable, float] = {}
        self._curves: dict[Hashable, Floats] = {}

    def _outcomes(self, start: int, stop: int) -> Family:
        if stop - start == len(self._rows):
            return self._family
        family = self._family.take(slice(start, stop))
        assert family is not None
        return family

    def _columns(self, start: int, stop: int, columns: Columns) -> Floats:
        rows = self._rows[start:stop]
        return rows if len(columns) == rows.shape[1] else rows[:, list(columns)]

    def _criterion(self, start: int, stop: int, columns: Columns) -> float:
        if (key := (start, stop, columns)) not in self._criteria:
            own = standardized(self._columns(*key))
            own = own if own.size else np.zeros((stop - start, 1))
            self._criteria[key] = self._outcomes(start, stop).fit(own).criterion
        return self._criteria[key]

    def profile(
        self, start: int, stop: int, sides: list[Columns], stops: Ints, demand: Demand
    ) -> Profile:
        """Return the profile of a range of rows alone."""
        low, high = (self._columns(start, stop, each) for each in sides)
        outcomes = self._outcomes(start, stop)
        return outcomes.profile_apart(low, high, stops - start, demand)

    def along(
        self,
        edges: list[int],
        columns: list[Columns],
        j: int,
        stops: Ints,
        demand: Demand,
        dispersion: Callable[[float], float],
    ) -> Floats:
        """Return the criterion of all rows at further splits of regime `j`.

        `columns` are each regime's after the split, and `dispersion` is that at a criterion.
        """
        (start, stop), sides = edges[j : j + 2], columns[j : j + 2]
        rest = sum(
            self._criterion(edges[r], edges[r + 1], columns[r + (r > j)])
            for r in range(len(edges) - 1)
            if r != j
        )
        # A curve serves again while its penalty weighs about the same.
        weight = 0
        if np.any(demand.penalty):
            unsplit = rest + self._criterion(start, stop, sides[0])
            weight = round(4 * math.log(dispersion(unsplit)))
        key = start, stop, *sides, demand.margin, weight, hash(stops.tobytes())
        if (curve := self._curves.pop(key, None)) is None:
            demand = demand._replace(scale=lambda own: dispersion(rest + own))
            curve = self.profile(start, stop, sides, stops, demand).criterion
        self._curves[key] = curve
        while sum(map(len, self._curves.values())) > _KEPT_CURVES * len(self._rows):
            self._curves.pop(next(iter(self._curves)), None)
        return rest + curve
