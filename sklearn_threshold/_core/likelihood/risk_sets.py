"""Who is at risk at each death."""

import numpy as np

from ..._kernels import survival
from ..._types import Bools, Floats, Ints


class RiskSets:
    """The rows' groups, as `_kernels.survival` describes them.

    By Efron's rule, the j-th of d tied deaths has 1 - j / d of their rows in its risk set.
    """

    def __init__(self, time: Floats, event: Bools, strata: Ints, efron: bool) -> None:
        self.order = order = np.lexsort((~event, time, strata))
        self.event, self.strata = event, strata
        time, event, strata = time[order], event[order], strata[order]
        is_first = np.append(True, strata[1:] != strata[:-1])
        is_new = is_first.copy()
        is_new[1:] |= (event[1:] != event[:-1]) | event[1:] & (time[1:] != time[:-1])
        groups, self._starts = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
        self.groups = np.empty(len(order), dtype=np.int64)
        self.groups[order] = groups
        self.firsts = np.maximum.accumulate(np.where(is_first, groups, 0))[is_new]
        # The deaths in order of time: their rows, and their groups.
        self.dying, self.deaths = order[event], groups[event]
        self.n_tied = np.bincount(self.deaths)[self.deaths]
        earlier = np.flatnonzero(event) - self._starts[self.deaths]
        self.shares = 1 - efron * earlier / self.n_tied

    def sums(self, values: Floats, scales: Floats) -> Floats:
        """Add up the columns, each row times its scale, over each death's risk set."""
        out = np.empty((len(self.deaths), values.shape[1]))
        survival.over_risk_sets(
            values, scales, self.groups, self.firsts, self.deaths, self.shares, out
        )
        return out

    def accumulate(
        self, values: Floats, rows: slice = slice(None), power: int = 1
    ) -> Floats:
        """For each row, add up the deaths' values, each times the row's share in its set."""
        columns = values.reshape(len(values), -1)
        out = np.empty((len(self.firsts), columns.shape[1]))
        shares = self.shares if power == 1 else self.shares**power
        survival.over_deaths(columns, self.firsts, self.deaths, shares, out)
        groups = self.groups[rows]
        return out.take(groups, axis=0).reshape(len(groups), *values.shape[1:])

    def tied_means(self, values: Floats) -> Floats:
        """Give each death the mean of the rows of `values` over those it ties with."""
        firsts = np.flatnonzero(np.diff(self.deaths, prepend=-1))
        counts = self.n_tied[firsts]
        return (np.add.reduceat(values, firsts).T / counts).T.repeat(counts, axis=0)

    def concordance(self, risk: Floats, weights: Floats) -> float:
        """Return Harrell's C within strata, or NaN if no death precedes another row."""
        order, totals = self.order, np.zeros(3)
        strata, levels = self.strata[order], np.unique(risk, return_inverse=True)[1]
        keys = strata * len(risk) + levels[order]
        survival.count_concordant(
            np.sort(keys).searchsorted(keys),
            strata.searchsorted(strata),
            weights[order],
            self.event[order].astype(np.int64),
            np.append(self._starts, len(order)),
            totals,
        )
        return float(totals[:2].mean() / totals[2]) if totals[2] else np.nan
