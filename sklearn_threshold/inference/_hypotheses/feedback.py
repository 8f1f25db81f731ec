"""Whether a series' errors feed back into its regressors, which the draws hold fixed."""

import numpy as np

from ...estimators._setup import Setup

_MOST_ROWS, _LEAST_ROWS = 2000, 12
_SAME = 0.99  # a correlation of changes, which rounded copies still reach


def lagged_response(setup: Setup) -> str:
    """Say which regressor holds the last period's y, in any units, if one does."""
    follows = np.diff(setup.known_periods()[:_MOST_ROWS]) == 1
    now = 2 + np.flatnonzero(follows[1:] & follows[:-1])
    if len(now) < _LEAST_ROWS:
        return ""
    y = setup.data.y
    if setup.factors:
        y = y + np.asarray(setup.removed_means)[setup.factors[0].codes]
    # Levels would not do: any trend is nearly the lag of a trending y.
    forms = {
        "y lagged by one period": y[now - 1] - y[now - 2],
        "the lagged level of which y is the change": y[now - 1],
    }
    for position in setup.roles.regressors:
        column = setup.block.column(position)
        changes = column[now] - column[now - 1]
        changes -= changes.mean()
        for what, target in forms.items():
            centred = target - target.mean()
            sizes = np.linalg.norm(changes) * np.linalg.norm(centred)
            if abs(changes @ centred) > _SAME * sizes:
                return f"X's {setup.data.table.label(position)} is {what}"
    return ""
