"""Finding a fitted model's series in other data, such as the coming rows of outside columns."""

from typing import Any

import numpy as np

from .._core.columns.table import Table
from .._types import Floats
from ._calendar import Calendar
from ._series import as_table, read_series


class ReadsNewData:
    """A model of the series `_names`, of which those that it does not explain come last."""

    n_features_in_: int
    _names: list[str]

    def _positions(
        self,
        table: Table,
        parameter: str,
        names: list[str],
        among: list[str] | None = None,
    ) -> list[int]:
        """Find some series by name. An array has the fit's columns, those `among`, or these."""
        known = table.names or [table.name(p) for p in range(table.n_raw)]
        if not table.names and table.n_raw == self.n_features_in_:
            known = list(getattr(self, "feature_names_in_", known))
        elif not table.names:
            layouts = (
                each for each in (names, among or []) if len(each) == table.n_raw
            )
            known = next(layouts, [])
        if lacking := [name for name in names if name not in known]:
            raise ValueError(
                f"{parameter} lacks the column(s) {lacking}, which the forecast needs."
            )
        return list(map(known.index, names))

    def _future(
        self,
        future: Any,
        steps: int,
        first_lags: Floats,
        calendar: Calendar | None,
        n_times: int,
    ) -> Floats:
        """Return all series' rows after `n_times`, with the outside ones as far as they are read.

        `first_lags` has the least lag at which each of those counts, or infinity.
        """
        values = np.zeros((steps, len(self._names)))
        outside = self._names[len(self._names) - len(first_lags) :]
        lengths = (steps - first_lags).clip(0).astype(np.int64)
        needed = {name: n for name, n in zip(outside, lengths, strict=True) if n}
        if not needed:
            return values
        if future is None:
            raise ValueError(
                f"A forecast of {steps} step(s) needs the coming values of {list(needed)}, which "
                "the model does not explain. Pass them as future, with a row for each step."
            )
        table = as_table(future)
        roles = {"": self._positions(table, "future", list(needed), outside)}
        given, _, own, _ = read_series(table, roles, "drop", calendar, "future")
        if own and calendar and own.kind == calendar.kind != "number":
            first, due = own.index(0, 1)[0], calendar.index(n_times, n_times + 1)[0]
            if first != due:
                raise ValueError(
                    f"future starts at {first}, but the first step is {due}. Pass its rows from "
                    "there on."
                )
        for (name, length), column in zip(needed.items(), given.T, strict=True):
            if (n_known := np.isnan(np.append(column, np.nan)).argmax()) < length:
                raise ValueError(
                    f"future has the next {n_known} value(s) of {name!r}, but {steps} step(s) "
                    f"need {length}. Add them, or forecast fewer steps."
                )
            values[:length, self._names.index(name)] = column[:length]
        return values
