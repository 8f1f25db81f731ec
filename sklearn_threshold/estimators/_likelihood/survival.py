"""Survival times as callers give them, and the curves that they get back."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._calibration import CHANCE_ORDERS
from ..._core.columns.data import Data, read_data, read_numbers
from ..._core.columns.factors import Factor
from ..._core.columns.table import Table
from ..._stored import stored
from ..._types import Bools, Floats, Ints

_FORM = "y must be a structured array, or two columns: the event, then the time"


class FollowUp(NamedTuple):
    """What goes with each row's time."""

    event: Bools
    strata: Factor | None
    entry: Floats | None

    @property
    def codes(self) -> Ints:
        return self.strata.codes if self.strata else np.zeros(len(self.event), np.int64)


def _two_columns(y: Any) -> list[Any]:
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        columns = [y[name] for name in fields]
    elif np.ndim(y) == 2 if isinstance(y, list | tuple) else len(np.shape(y)) == 2:
        source = Table(y)
        columns = [source.column(place) for place in range(source.n_columns)]
    else:
        columns = [y]
    if len(columns) != 2:
        raise ValueError(
            f"{_FORM}, as in data[['event', 'time']]; got {len(columns):,} column(s)."
        )
    return columns


def _read_survival(y: Any, table: Table) -> tuple[Floats, Bools]:
    """Return the times, and whether each ends in the event."""
    first, second = _two_columns(y)
    event = read_numbers("y's event", first, table)
    time = read_numbers("y's time", second, table)
    if not np.isin(event, (0, 1)).all():
        if np.isin(time, (0, 1)).all():
            raise ValueError(
                f"{_FORM}, but they seem to be swapped. Put the event first."
            )
        raise ValueError(
            f"{_FORM}. The event must be 0 or 1, but holds {np.unique(event)[:4].tolist()}. "
            "Compare it with the code of the event, as in status == 2."
        )
    if time.min() < 0:
        raise ValueError(
            f"y has a negative time, {time.min():g}, in {(time < 0).sum()} row(s). Times count "
            "from the start of follow-up: correct or drop those rows."
        )
    return time, event == 1


def _read_entry(data: Data, selection: Any) -> Floats | None:
    if selection is None:
        return None
    position = data.table.find_one("entry", selection)
    block = data.table.read([], [position])
    if block.axes[position].dates:
        raise ValueError(
            f"entry, X's {data.table.label(position)}, holds dates. Give it as a number on the "
            "scale of y's time, such as the years since birth or since the study began."
        )
    entry = block.column(position)
    if len(late := np.flatnonzero(entry >= data.y)):
        raise ValueError(
            f"entry, X's {data.table.label(position)}, is at or after y's time in "
            f"{len(late)} row(s), as {entry[late[0]]:g} against {data.y[late[0]]:g}. A row is "
            "at risk after its entry and up to its time, so give both on one scale, such "
            "as age, and drop the rows with no follow-up."
        )
    return entry


def read_follow_up(
    table: Table, y: Any, sample_weight: Any, strata: Any, entry: Any
) -> Data:
    """Return the times as y, with a `FollowUp` as their details."""
    data = read_data(table, y, sample_weight, _read_survival)
    positions = tuple(data.table.find("strata", strata))
    factor = Factor.read(data.table, positions) if positions else None
    data = data.among_columns(data.details.astype(np.float64))
    follow_up = FollowUp(data.details, factor, _read_entry(data, entry))
    return replace(data, details=follow_up, y_name="survival")


def follows(q: Floats, time: Floats) -> bool:
    """Tell whether q is a monotone function of the time. Either may have been rounded."""
    is_ordered = any(
        (np.diff(each[np.lexsort((each, time))]) >= 0).all() for each in (q, -q)
    )
    if not is_ordered:
        return False
    ties = [np.unique(each, return_counts=True)[1] for each in (q, time)]
    # A group that outlives all others shares its time with them, and is only separated.
    is_function = len(np.unique(q + 1j * time)) == len(ties[1])
    orders = special.gammaln(len(q) + 1) - max(
        special.gammaln(t + 1).sum() for t in ties
    )
    return (is_function or len(ties[0]) > 2) and orders > np.log(CHANCE_ORDERS)


@stored("SurvivalCurve")
@dataclass(frozen=True, eq=False)
class SurvivalCurve:
    """One row's chance of surviving beyond a time. Call it with times; it steps at `x`."""

    x: Floats
    log_hazards: Floats  # cumulative, at a risk of one
    log_risk: float

    @property
    def y(self) -> Floats:
        """The chance at each of `x`."""
        return self(self.x)

    def __call__(self, times: Any) -> Any:
        if np.any(np.asarray(times) > self.x[-1]) or np.isnan(times).any():
            raise ValueError(
                f"The curve is known up to the last time of follow-up, {self.x[-1]:g}; got "
                f"{np.max(times):g}."
            )
        places = self.x.searchsorted(times, "right") - 1
        logs = np.where(places < 0, -np.inf, self.log_hazards[places]) + self.log_risk
        return np.exp(-np.exp(logs.clip(max=700)))
