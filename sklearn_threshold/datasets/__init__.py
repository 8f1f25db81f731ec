"""Real data sets, and simulators of the papers' designs."""

from ._real import (
    load_coal,
    load_growth,
    load_lynx,
    load_nhanes,
    load_nile,
    load_sunspots,
)
from ._simulated import (
    make_dose_response,
    make_dynamic_panel,
    make_endogenous,
    make_kink,
    make_panel,
    make_threshold,
    make_variance_threshold,
)

__all__ = [
    "load_coal",
    "load_growth",
    "load_lynx",
    "load_nhanes",
    "load_nile",
    "load_sunspots",
    "make_dose_response",
    "make_dynamic_panel",
    "make_endogenous",
    "make_kink",
    "make_panel",
    "make_threshold",
    "make_variance_threshold",
]
