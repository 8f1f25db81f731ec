"""One statistic and one p-value from the draws of several processes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .companions import joint_pvalue
from .results import Hypothesis, HypothesisResult


class Simulated(NamedTuple):
    """One process's reduced statistics, the observed first, and their number in each.

    Where there are two laws to draw from, their statistics are stacked. `companions` are
    the further statistics, by name.
    """

    reduced: Floats
    size: int
    adds_something: bool
    method: str
    companions: dict[str, Floats]


def functionals(reduced: Floats, count: int) -> dict[str, Floats]:
    """Pool processes, on the first axis, that have `count` statistics in all."""
    if reduced.shape[1] > 3:
        # The larger of two laws' ordered draws give the larger p-value.
        first, second = (
            functionals(each, count) for each in np.split(reduced, 2, axis=1)
        )
        for name, values in first.items():
            values[1:] = np.maximum(np.sort(values[1:]), np.sort(second[name][1:]))
        return first
    peaks, sums, scaled = reduced.swapaxes(0, 1)
    peak = peaks.max(axis=0)
    total = (scaled * np.exp((peaks - peak) / 2)).sum(axis=0)
    return {
        "sup": peak,
        "ave": sums.sum(axis=0) / count,
        "exp": peak / 2 + np.log(total / count),
    }


def with_companions(
    result: HypothesisResult, processes: list[Simulated], hypothesis: Hypothesis
) -> HypothesisResult:
    """Give a sup-LM's result the p-value of all the statistics together."""
    statistics: dict[str, Floats] = {}
    for process in processes:
        for name, values in process.companions.items():
            statistics[name] = np.maximum(statistics.get(name, values), values)
    if not statistics:
        return result
    by_statistic = {"sup-LM": replace(result, by_functional={})}
    for name, values in statistics.items():
        method = f"{name}, {processes[0].method}"
        by_statistic[name] = hypothesis.simulated(values[0], values[1:], method)
    leading = np.append(result.statistic, result.null_distribution)
    pvalue = joint_pvalue([leading, *statistics.values()])
    others = " and the ".join(statistics)
    method = f"{result.method}; p-value together with the {others}"
    return replace(result, pvalue=pvalue, method=method, by_statistic=by_statistic)
