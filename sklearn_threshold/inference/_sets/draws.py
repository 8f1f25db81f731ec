"""Quantiles, intervals and p-values from simulated values. Draws are the first axis."""

import math
from typing import Literal

import numpy as np

from ..._types import Floats, Ints

_ROUNDING = 1e-9

# How draws give an interval and the p-value that agrees with it.
#   "ranks": the value under test counts as a draw, so bounds are order statistics.
#   "quantiles": both interpolate between the draws, as posteriors and papers' recipes do.
#   "mixed": bounds by quantiles and p-values by ranks, for results of format 1 alone.
Rule = Literal["ranks", "quantiles", "mixed"]


def simulated_pvalue(draws: Floats, statistic: float) -> float:
    """Return the share at or above `statistic`, with itself counted as a draw."""
    reached = np.count_nonzero(draws >= statistic - _ROUNDING * abs(statistic))
    return float((1 + reached) / (1 + len(draws)))


def simulated_quantile(ascending: Floats, level: float) -> Floats:
    """Return the critical value that agrees with `simulated_pvalue`, or the top draw."""
    rank = math.ceil(level * (len(ascending) + 1) - _ROUNDING)
    return ascending[min(max(rank, 1), len(ascending)) - 1]


def _top(
    ascending: Floats, counts: Ints, tail: float, rule: Rule, way: int = 1
) -> Floats:
    """Return the bound that leaves the share `tail` above it, or the top draw.

    Only the first `counts` draws of each column are numbers. With `way` -1, it is below.
    """
    last, columns = np.maximum(counts - 1, 0), np.arange(len(counts))

    def from_end(steps: Ints) -> Floats:
        steps = np.minimum(steps, last)
        return ascending[last - steps if way > 0 else steps, columns]

    if rule == "ranks":
        beyond = (tail * (counts + 1) + _ROUNDING).astype(np.int64)
        return from_end(np.maximum(beyond - 1, 0))
    steps = (tail * last).astype(np.int64)
    outer = from_end(steps)
    return outer + (tail * last - steps) * (from_end(steps + 1) - outer)


def _sorted(draws: Floats) -> tuple[Floats, Ints]:
    """Return each column in order, and how many in it are not NaN, which come last."""
    ascending, counts = np.sort(draws, axis=0), np.full(draws.shape[1], len(draws))
    gapped = np.isnan(ascending[-1])
    counts[gapped] -= np.isnan(ascending[:, gapped]).sum(axis=0)
    return ascending, counts


def _tail(ascending: Floats, value: float, rule: Rule) -> float:
    """Return the largest share whose `_top` is at least `value`."""
    count, below = len(ascending), int(ascending.searchsorted(value))
    if rule != "quantiles":
        return (1 + count - below) / (1 + count)
    if below in (0, count):
        return float(not below)
    low, high = ascending[below - 1 : below + 1]
    return (count - 1 - below + (high - value) / (high - low)) / (count - 1)


def _shortest(ascending: Floats, size: int) -> tuple[float, float]:
    """Return the shortest interval that holds `size` of the draws."""
    start = (ascending[size - 1 :] - ascending[: len(ascending) - size + 1]).argmin()
    return ascending[start], ascending[start + size - 1]


def _shortest_pvalue(ascending: Floats, value: float, level: float) -> float:
    """Return one less the level at which the shortest interval takes in `value`.

    These intervals need not be nested, so the bisection starts at `level`.
    """
    count = len(ascending)
    without, within, size = 0, count + 1, math.ceil(level * count)
    while within - without > 1:
        low, high = _shortest(ascending, size)
        without, within = (without, size) if low <= value <= high else (size, within)
        size = (without + within) // 2
    return (count - without) / count


def _present(column: Floats) -> Floats:
    return np.sort(column[~np.isnan(column)])


def draw_bounds(
    draws: Floats, centre: Floats, level: float, shape: str, rule: Rule
) -> Floats:
    """Return a row of low and high for each column: equal-tailed, symmetric or hpd."""
    if shape == "symmetric":
        width = _top(*_sorted(np.abs(draws - centre)), 1 - level, rule)
        return np.column_stack([centre - width, centre + width])
    if shape == "hpd":
        bounds = np.full((draws.shape[1], 2), np.nan)
        for row, each in zip(bounds, map(_present, draws.T), strict=True):
            if len(each):
                row[:] = _shortest(each, math.ceil(level * len(each)))
        return bounds
    ascending, counts = _sorted(draws)
    low, high = (_top(ascending, counts, (1 - level) / 2, rule, way) for way in (-1, 1))
    if rule == "ranks":
        low, high = np.minimum(low, centre), np.maximum(high, centre)
    return np.column_stack([low, high])


def draw_pvalue(
    draws: Floats,
    centre: float,
    value: float,
    level: float,
    shape: str,
    rule: Rule,
    holds_centre: bool = False,
) -> float:
    """Test that one quantity is `value`, in agreement with its bounds at `level`.

    `holds_centre` says that the caller stretches those bounds to `centre`.
    """
    ascending = _present(draws)
    if math.isnan(centre):
        return math.nan
    if not len(ascending):
        return 1.0
    least = 1 / (1 + len(ascending))
    if shape == "symmetric":
        pvalue = _tail(np.sort(np.abs(ascending - centre)), abs(value - centre), rule)
    elif shape == "hpd" and rule != "mixed":
        pvalue = _shortest_pvalue(ascending, value, level)
    else:
        above = _tail(ascending, value, rule)
        below = _tail(-ascending[::-1], -value, rule)
        pvalue = 2 * min(above, below)
        if rule == "ranks" or (holds_centre and rule != "mixed"):
            pvalue = 2 * (above if value > centre else below if value < centre else 1)
        is_last = rule == "ranks" and pvalue == 2 * least
        if is_last and lacks_tails(len(ascending), level):
            pvalue = least  # the interval stops at the last draw
    return float(min(max(pvalue, least), 1.0))


def lacks_tails(n_draws: int, level: float) -> bool:
    """Tell whether even the range of the draws covers less than `level`."""
    return (n_draws + 1) * (1 - level) < 2 - _ROUNDING
