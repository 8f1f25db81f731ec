"""Quantiles, intervals and p-values from simulated values. Draws are the first axis."""

import math

import numpy as np

from ..._types import Floats

_ROUNDING = 1e-9


def simulated_pvalue(draws: Floats, statistic: float) -> float:
    """Return the share at or above `statistic`, with itself counted as a draw."""
    reached = np.count_nonzero(draws >= statistic - _ROUNDING * abs(statistic))
    return float((1 + reached) / (1 + len(draws)))


def simulated_quantile(ascending: Floats, level: float) -> Floats:
    """Return the critical value that agrees with `simulated_pvalue`, or the top draw."""
    rank = math.ceil(level * (len(ascending) + 1) - _ROUNDING)
    return ascending[min(max(rank, 1), len(ascending)) - 1]


def _quantile(draws: Floats, share: float) -> Floats:
    """Return a quantile of the draws that are not NaN, and NaN where all are."""
    present = ~np.isnan(draws)
    if present.all():
        return np.quantile(draws, share, axis=0)
    some = present.any(axis=0)
    return np.where(
        some, np.nanquantile(np.where(some, draws, 0.0), share, axis=0), np.nan
    )


def draw_bounds(draws: Floats, centre: Floats, level: float, shape: str) -> Floats:
    """Return a row of low and high for each column: equal-tailed, symmetric or hpd."""
    if shape == "symmetric":
        width = _quantile(np.abs(draws - centre), level)
        return np.column_stack([centre - width, centre + width])
    if shape == "hpd":
        ascending, inside = np.sort(draws, axis=0), math.ceil(level * len(draws))
        start = (ascending[inside - 1 :] - ascending[: len(draws) - inside + 1]).argmin(
            0
        )
        return np.take_along_axis(ascending, np.array([start, start + inside - 1]), 0).T
    tail = (1 - level) / 2
    return np.column_stack([_quantile(draws, tail), _quantile(draws, 1 - tail)])


def draw_pvalues(draws: Floats, centre: Floats, value: float, shape: str) -> Floats:
    """Test that each column is `value`: symmetrically, or by the smaller tail."""
    total = 1 + np.count_nonzero(~np.isnan(draws), axis=0)
    if shape == "symmetric":
        reached = 1 + (np.abs(draws - centre) >= np.abs(value - centre)).sum(axis=0)
    else:
        reached = 2 + 2 * np.minimum((draws <= value).sum(0), (draws >= value).sum(0))
    return np.where(np.isnan(centre), np.nan, np.minimum(reached / total, 1.0))
