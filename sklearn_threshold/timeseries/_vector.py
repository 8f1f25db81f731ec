"""A cointegrating vector, as users give it and tables print it."""

from typing import Any

import numpy as np

from .._checks import is_number
from .._types import Floats


def check_vector(cointegration: Any, names: list[str]) -> Floats | None:
    """Return any cointegrating vector of these series, with a first entry of 1."""
    if len(names) < 2:
        raise ValueError(
            f"Cointegration needs at least two series; got {names}. For one, use SETAR or "
            "threshold_unit_root_test."
        )
    if cointegration is None:
        return None
    if np.shape(cointegration) == (len(names),) and all(map(is_number, cointegration)):
        vector = np.array(cointegration, dtype=np.float64)
        if vector[0] and np.isfinite(vector).all():
            return vector / vector[0]
    raise ValueError(
        f"cointegration must have a finite weight for each of {names}, and the first not 0, "
        f"such as [1, -1] for two series; got {cointegration!r}."
    )


def listed(values: Any) -> str:
    """Return a few numbers as tables print them."""
    return ", ".join(f"{value:.4g}" for value in np.ravel(values))
