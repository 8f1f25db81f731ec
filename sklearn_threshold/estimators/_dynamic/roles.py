"""How soon each column of a dynamic panel is a valid instrument."""

from collections.abc import Sequence

import numpy as np

from ..._calibration import SAME_COLUMN_SHARE
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from .._panel.base import PanelSetup
from .._shared.lagged_response import find_lags
from .history import History, find

_LEAST_ROWS, _MOST_ROWS, _FURTHEST = 12, 2000, 12


def first_lags(table: Table, roles: Roles, found: Sequence[int] = ()) -> dict[int, int]:
    """Return each column's first valid lag: 1 if it is predetermined, 2 if endogenous.

    Columns that were `found` to be predetermined count as listed. A formula's term is as
    late as any column in it, and a column as any term of it alone.
    """
    special = roles.special
    for position in set(special["predetermined"]) & set(special["endogenous"]):
        raise ValueError(
            f"X's {table.label(position)} is listed under both predetermined and "
            "endogenous. List it once: as endogenous if it responds to this period's error."
        )
    listed = dict.fromkeys([*special["predetermined"], *found], 1) | dict.fromkeys(
        special["endogenous"], 2
    )
    by_source: dict[int, int] = {}
    for position, lag in listed.items():
        if len(sources := table.sources(position)) == 1:
            by_source[sources[0]] = lag
    used = dict.fromkeys(
        [*roles.regressors, *roles.threshold_columns, *special["instruments"]]
    )
    lags = {
        p: listed.get(p) or max(by_source.get(s, 0) for s in table.sources(p))
        for p in used
    }
    sources_in_use = {s for p in used for s in table.sources(p)}
    # A listed column of which the model holds nothing gives its lags as instruments.
    return lags | {
        p: lag for p, lag in listed.items() if not sources_in_use & {*table.sources(p)}
    }


def lag_between(history: History, earlier: int, present: int) -> int:
    """Return k if one column is the other, k periods earlier; otherwise 0."""
    dates, values = history.dates[:_MOST_ROWS], history.values[earlier][:_MOST_ROWS]
    if (values == history.values[present][:_MOST_ROWS]).mean() > SAME_COLUMN_SHARE:
        return 0
    for lag in range(1, min(history.stride // 2, _FURTHEST + 1)):
        places = find(dates, dates - lag)
        lagged = history.values[present][places]
        is_known = (places >= 0) & ~np.isnan(values + lagged)
        if is_known.sum() < _LEAST_ROWS:
            break
        if np.ptp(values[is_known]) and (values == lagged)[is_known].all():
            return lag
    return 0


def refuse_static(setup: PanelSetup, lags: dict[int, int]) -> None:
    """Refuse a model in which nothing is lagged or instrumented: its lag was forgotten."""
    if any(lags.values()) or setup.roles.special["instruments"]:
        return
    entity = setup.factors[0]
    if not find_lags(setup, list(lags), entity.codes, setup.clocks(entity)):
        raise ValueError(
            "No column is a lag of y, predetermined or endogenous, so the model is static: "
            "unlike Stata's xthenreg, this estimator adds no lag. Make one with add_lags, and "
            "list it under regressors. For a static model use "
            "PanelThresholdRegressor, or for a kink KinkThresholdRegressor with absorb."
        )


def unlisted_lags(
    setup: PanelSetup, history: History, lags: dict[int, int], transformation: str
) -> list[int]:
    """Return the unlisted lags of y or of an endogenous column, which are predetermined."""
    unlisted = [position for position, lag in lags.items() if not lag]
    # An earlier lag's difference is still a valid instrument.
    harmful = (1,) if transformation == "difference" else (1, 2, 3, 4, 12)
    entity = setup.factors[0]
    of_y = find_lags(setup, unlisted, entity.codes, setup.clocks(entity), harmful)
    endogenous = [position for position, lag in lags.items() if lag == 2]
    return [
        position
        for position in unlisted
        if any(lag.position == position for lag in of_y)
        or any(lag_between(history, position, other) in harmful for other in endogenous)
    ]
