"""Dask's collections, where they reach what needs all rows at once."""

import sys
from typing import Any

from ..._checks import warn
from ...exceptions import DataWarning


def is_lazy(values: Any) -> bool:
    """Tell whether this is a Dask frame, series or array, without importing Dask."""
    return "dask" in sys.modules and hasattr(type(values), "__dask_graph__")


def is_partitioned(values: Any, ndim: int) -> bool:
    """Tell whether this is a Dask series, or with two dimensions a Dask frame."""
    return is_lazy(values) and hasattr(type(values), "dropna") and values.ndim == ndim


def collected(reason: str, *data: Any) -> tuple[Any, ...]:
    """Return the data in memory. If some were not, warn first."""
    if not any(map(is_lazy, data)):
        return data
    warn(
        f"{reason} cannot work on Dask's partitions, so all rows are now read into memory. "
        "If they fit, call .compute() on the data first. ThresholdRegressor and "
        "KinkThresholdRegressor stream a Dask frame, with Dask series for y and the weights.",
        DataWarning,
    )
    found = iter(sys.modules["dask"].compute(*filter(is_lazy, data)))
    return tuple(next(found) if is_lazy(each) else each for each in data)


def refuse_partitions(name: str, *data: Any) -> None:
    """Refuse data that are not in memory."""
    if any(map(is_lazy, data)):
        raise TypeError(
            f"{name} needs all rows in memory, but got a Dask collection. Call .compute() on "
            "the data, or on a sample. ThresholdRegressor and KinkThresholdRegressor stream."
        )
