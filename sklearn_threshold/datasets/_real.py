"""Real data sets that ship with the package."""

from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ..estimators._shared.docs import with_shared_docs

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

_LYNX = """\
Yearly numbers of lynx trapped in the Mackenzie River district of Canada, 1821 to 1934.

Source: Brockwell, P. J. and Davis, R. A. (1991). Time Series: Theory and Methods,
second edition, series G. Springer. Taken from R's package datasets, by the R Core Team.
"""

_SUNSPOTS = """\
Yearly sunspot numbers, 1700 to 1988, on the scale in use before their revision in 2015.

Source: Tong, H. (1996). Non-Linear Time Series, page 471. Clarendon Press. The series is
kept by WDC-SILSO, Royal Observatory of Belgium. Taken from sunspot.year in R's package
datasets, by the R Core Team.
"""

_NILE = """\
The yearly flow of the Nile at Aswan, 1871 to 1970, in hundreds of millions of cubic metres.

Source: Cobb, G. W. (1978). The problem of the Nile: conditional solution to a changepoint
problem. Biometrika 65, 243-251. Taken from the statsmodels package, where it is in the
public domain.
"""

_COAL = """\
Yearly numbers of explosions in British coal mines that killed ten or more, 1851 to 1962.

The record runs from March 1851 to March 1962, so its first and last years are incomplete.

Source: Jarrett, R. G. (1979). A note on the intervals between coal-mining disasters.
Biometrika 66, 191-193. Counted from coal in the R package boot, by Angelo Canty and
Brian Ripley.
"""

_NHANES = """\
10,337 adults of the second US National Health and Nutrition Examination Survey, 1976 to 1980.

The target is 1 for high blood pressure. Zinc and diabetes have missing values.

stratum     the design's stratum
psu         the primary sampling unit, numbered within its stratum
weight      the sampling weight
zinc        serum zinc, in micrograms a decilitre
diabetes    1 for diabetes
race        1 white, 2 black, 3 other

Source: National Center for Health Statistics (1981). Plan and operation of the second National
Health and Nutrition Examination Survey, 1976-80. Vital and Health Statistics 1(15). Taken from
nhanes2 in the samplics package, by Mamadou Diallo. The survey is in the public domain.
"""


def _read(name: str) -> Any:
    with (resources.files(__package__) / "_data" / f"{name}.csv").open() as file:
        return np.genfromtxt(file, delimiter=",", names=True)


@with_shared_docs
def load_growth(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the cross-country growth data of Hansen (2000).

    %(takes_format)s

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
    return _bundle(data, target, list(columns), _GROWTH, return_X_y)


@with_shared_docs
def load_nhanes(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load blood pressure and serum zinc from NHANES II, with the survey's design.

    %(takes_format)s

    Returns
    -------
    Bunch or tuple
        With `data` of shape (10337, 6), `target`, `feature_names`, `frame` and `DESCR`.

    Examples
    --------
    >>> from sklearn_threshold.datasets import load_nhanes
    >>> load_nhanes().feature_names
    ['stratum', 'psu', 'weight', 'zinc', 'diabetes', 'race']
    """
    raw = _read("nhanes")
    columns = {name: raw[name] for name in raw.dtype.names[:-1]}
    data, target = as_X_y(columns, raw["hypertension"], "hypertension", as_frame)
    return _bundle(data, target, list(columns), _NHANES, return_X_y)


def _bundle(
    data: Any, target: Any, names: list[str], description: str, return_X_y: bool
) -> Any:
    if return_X_y:
        return data, target
    frame = None if isinstance(data, np.ndarray) else data.join(target)
    return Bunch(
        data=data, target=target, feature_names=names, frame=frame, DESCR=description
    )


def as_X_y(
    columns: dict[str, Any], target: Any, name: str, as_frame: bool
) -> tuple[Any, Any]:
    """Return named columns and a target as arrays, or as pandas objects."""
    if not as_frame:
        return np.column_stack(list(columns.values())), target
    return pd.DataFrame(columns), pd.Series(target, name=name)


def _load_series(name: str, description: str, return_X_y: bool, as_frame: bool) -> Any:
    raw = _read(name)
    years = raw["year"].astype(np.int64)
    counted = raw.dtype.names[1]
    data, target = as_X_y({"year": years}, raw[counted].copy(), counted, as_frame)
    if as_frame:
        periods = pd.period_range(str(years[0]), periods=len(years), freq="Y")
        data.index = target.index = periods
    return _bundle(data, target, ["year"], description, return_X_y)


@with_shared_docs
def load_lynx(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the yearly numbers of lynx trapped in Canada, 1821 to 1934.

    %(takes_format)s

    Returns
    -------
    Bunch or tuple
        The series is `target`, of shape (114,), and `data` holds the years.

    Examples
    --------
    >>> from sklearn_threshold.datasets import load_lynx
    >>> load_lynx().target[:3]
    array([269., 321., 585.])
    """
    return _load_series("lynx", _LYNX, return_X_y, as_frame)


@with_shared_docs
def load_sunspots(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the yearly sunspot numbers, 1700 to 1988.

    %(takes_format)s

    Returns
    -------
    Bunch or tuple
        The series is `target`, of shape (289,), and `data` holds the years.

    Examples
    --------
    >>> from sklearn_threshold.datasets import load_sunspots
    >>> load_sunspots().target[:3]
    array([ 5., 11., 16.])
    """
    return _load_series("sunspots", _SUNSPOTS, return_X_y, as_frame)


@with_shared_docs
def load_coal(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the yearly numbers of coal-mining disasters in Britain, 1851 to 1962.

    %(takes_format)s

    Returns
    -------
    Bunch or tuple
        The counts are `target`, of shape (112,), and `data` holds the years.

    Examples
    --------
    >>> from sklearn_threshold.datasets import load_coal
    >>> int(load_coal().target.sum())
    191
    """
    return _load_series("coal", _COAL, return_X_y, as_frame)


@with_shared_docs
def load_nile(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the yearly flow of the Nile at Aswan, 1871 to 1970.

    %(takes_format)s

    Returns
    -------
    Bunch or tuple
        The flow is `target`, of shape (100,), and `data` holds the years.

    Examples
    --------
    >>> from sklearn_threshold.datasets import load_nile
    >>> load_nile().target[:3]
    array([1120., 1160.,  963.])
    """
    return _load_series("nile", _NILE, return_X_y, as_frame)
