"""What SETAR and the systems do alike for a forecast: check it, read its data and label it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_between, check_integer
from ..._core.columns.table import Table
from ..._types import Floats
from .._data.calendar import Calendar
from .._data.series import Series, as_table, read_series
from .forecast import Forecast
from .unidentified import UnidentifiedSlope

_MOST_SIMULATED = 100_000_000


def check_steps(steps: Any, n_paths: Any, n_responses: int = 1) -> int:
    """Return `steps`, if the memory can hold so many paths of that length."""
    most = _MOST_SIMULATED // n_responses
    count = check_integer("steps", steps, 1, most // 100)
    check_integer("n_paths", n_paths, 2, most // count, also=f" for {count} steps")
    return count


def tail_of(level: Any) -> float:
    """Return the share that an interval leaves out on each side."""
    return (1 - check_between("level", level, 0, 1, also=", such as 0.95")) / 2


class Forecaster:
    """A model of the series `_names`, of which those that it does not explain come last."""

    n_features_in_: int
    _names: list[str]
    _calendar: Calendar | None
    _unidentified: tuple[UnidentifiedSlope, ...] = ()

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

    def _reread(self, data: Any, missing: str, parameter: str) -> Series:
        """Read the fit's series from other data. A lone series may have any name."""
        table = as_table(data, missing)
        is_lone = table.n_raw == len(self._names) == 1
        positions = [0] if is_lone else self._positions(table, parameter, self._names)
        return read_series(table, {"": positions}, missing, self._calendar, parameter)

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

    def _check_slopes(self, history: Floats, coming: Floats, paths: Floats) -> None:
        """Refuse paths, by step, response and path, that needed a slope which the fit lacks."""
        for slope in self._unidentified:
            slope.check(history, coming, paths)

    def _labelled(
        self, forecast: Forecast, calendar: Calendar | None, n_times: int
    ) -> Forecast:
        """Give a forecast of arrays its responses' columns, and any dates after `n_times`."""
        mean, bounds, is_system = forecast.mean, forecast.bounds, forecast.mean.ndim > 1
        names = self._names[: mean.shape[1] if is_system else 1]
        if calendar is not None:
            ends = ["lower", "upper"]
            header = pd.MultiIndex.from_product([names, ends]) if is_system else ends
            mean = calendar.label(mean, n_times, names if is_system else "mean")
            bounds = calendar.label(bounds.reshape(len(mean), -1), n_times, header)
        columns: tuple[str | int, ...] = tuple(names)
        if not hasattr(self, "feature_names_in_"):  # then they are "x0", "x1" and so on
            is_lone = self.n_features_in_ == 1
            columns = (0,) if is_lone else tuple(int(name[1:]) for name in names)
        return replace(forecast, mean=mean, bounds=bounds, _columns=columns)
