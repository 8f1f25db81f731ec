"""Real data sets that ship with the package."""

from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from .._checks import require

_GROWTH = """\
Economic growth of 96 countries, 1960 to 1985.

The non-oil countries with complete records in Durlauf and Johnson (1995), as analysed
by Hansen (2000). The target is the log of GDP per head in 1985 over that in 1960.

log_gdp60       log of GDP per head in 1960
log_invest      log of the mean share of investment in GDP
log_popgrowth   log of the growth rate of the working-age population, plus 0.05
log_school      log of the share of the working-age population in secondary school
gdp60           GDP per head in 1960, in dollars
literacy60      adult literacy in 1960, in percent

Source: Durlauf, S. N. and Johnson, P. A. (1995). Multiple regimes and cross-country
growth behavior. Journal of Applied Econometrics 10, 365-384. Taken from GrowthDJ in the
R package AER, by Christian Kleiber and Achim Zeileis.
"""


def _read(name: str) -> NDArray[Any]:
    with (resources.files(__package__) / "data" / f"{name}.csv").open() as file:
        return np.genfromtxt(file, delimiter=",", names=True)


def load_growth(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the cross-country growth data of Hansen (2000).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a Bunch.
    as_frame : bool, default=False
        Return pandas objects instead of arrays.

    Returns
    -------
    Bunch or tuple
        With `data` of shape (96, 6), `target`, `feature_names`, `frame` and `DESCR`.

    Examples
    --------
    >>> from sklearn_threshold.datasets import load_growth
    >>> load_growth().data.shape
    (96, 6)
    """
    raw = _read("growth")
    columns = {
        "log_gdp60": np.log(raw["gdp60"]),
        "log_invest": np.log(raw["invest"] / 100),
        "log_popgrowth": np.log(raw["popgrowth"] / 100 + 0.05),
        "log_school": np.log(raw["school"] / 100),
        "gdp60": raw["gdp60"],
        "literacy60": raw["literacy60"],
    }
    target = np.log(raw["gdp85"] / raw["gdp60"])
    data, target = as_X_y(columns, target, "growth", as_frame)
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        feature_names=list(columns),
        frame=data.join(target) if as_frame else None,
        DESCR=_GROWTH,
    )


def as_X_y(
    columns: dict[str, Any], target: Any, name: str, as_frame: bool
) -> tuple[Any, Any]:
    """Return named columns and a target as arrays, or as pandas objects."""
    if not as_frame:
        return np.column_stack(list(columns.values())), target
    pandas = require("pandas", "as_frame=True")
    return pandas.DataFrame(columns), pandas.Series(target, name=name)
