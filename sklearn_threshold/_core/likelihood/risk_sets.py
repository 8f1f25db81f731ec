"""Who is at risk at each death."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._kernels import survival
from ..._types import Bools, Floats, Ints


class RiskSets:
    """The rows' groups, as `_kernels.survival` describes them.

    By Efron's rule, the j-th of d tied deaths has 1 - j / d of their rows in its risk set.
    With an `entry`, a row is at risk only after that time.
    """

    def __init__(
        self,
        time: Floats,
        event: Bools,
        strata: Ints,
        efron: bool,
        entry: Floats | None = None,
    ) -> None:
        self.event, self.strata, n_rows = event, strata, len(time)
        if entry is not None:
            time, strata = np.append(time, entry), np.tile(strata, 2)
            event = np.pad(event, (0, n_rows))
        self._order = order = np.lexsort((~event, time, strata))
        time, event, strata = time[order], event[order], strata[order]
        is_first = np.append(True, strata[1:] != strata[:-1])
        is_new = is_first.copy()
        is_new[1:] |= (event[1:] != event[:-1]) | event[1:] & (time[1:] != time[:-1])
        groups, self._starts = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
        ends = np.empty(len(order), dtype=np.int64)
        ends[order] = groups
        # The rows' groups at their times, and at their entries if they have any.
        self.ends = ends.reshape(-1, n_rows)
        self.groups, self.entries = np.split(ends, [n_rows])
        self.firsts = np.maximum.accumulate(np.where(is_first, groups, 0))[is_new]
        # The deaths in order of time: their rows, and their groups.
        self.dying, self.deaths = order[event], groups[event]
        self.n_tied = np.bincount(self.deaths)[self.deaths]
        earlier = np.flatnonzero(event) - self._starts[self.deaths]
        self.shares = 1 - efron * earlier / self.n_tied

    def sums(self, values: Floats, scales: Floats) -> Floats:
        """Add up the columns, each row times its scale, over each death's risk set."""
        out = np.empty((len(self.deaths), values.shape[1]))
        groups = self.groups, self.entries, self.firsts, self.deaths
        survival.over_risk_sets(values, scales, *groups, self.shares, out)
        return out

    def up_to_groups(self, values: Floats, power: int = 1) -> Floats:
        """For each group, add up the deaths' values, each times its share in that set."""
        columns = values.reshape(len(values), -1)
        out = np.empty((len(self.firsts), columns.shape[1]))
        shares = self.shares if power == 1 else self.shares**power
        survival.over_deaths(columns, self.firsts, self.deaths, shares, out)
        return out.reshape(len(out), *values.shape[1:])

    def accumulate(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """For each row, do the same over the deaths at which it is at risk."""
        totals = self.up_to_groups(values)
        own = totals.take(self.groups[rows], axis=0)
        if len(self.entries):
            own -= totals.take(self.entries[rows], axis=0)
        return own

    @cached_property
    def unsubtracted(self) -> "RiskSets":
        """The same sets, for risks so unequal that taking off entries would leave rounding."""
        return _TreeRiskSets(self) if len(self.entries) else self

    def tied_means(self, values: Floats) -> Floats:
        """Give each death the mean of the rows of `values` over those it ties with."""
        firsts = np.flatnonzero(np.diff(self.deaths, prepend=-1))
        counts = self.n_tied[firsts]
        return (np.add.reduceat(values, firsts).T / counts).T.repeat(counts, axis=0)

    def concordance(self, risk: Floats, weights: Floats) -> float:
        """Return Harrell's C within strata, or NaN if no death precedes another row."""
        is_entry, order = np.divmod(self._order, len(risk))
        totals = np.zeros(3)
        strata, levels = self.strata[order], np.unique(risk, return_inverse=True)[1]
        keys = strata * len(risk) + levels[order]
        survival.count_concordant(
            np.sort(keys).searchsorted(keys),
            strata.searchsorted(strata),
            weights[order] * (1 - 2 * is_entry),
            self.event[order] * (1 - is_entry),
            np.append(self._starts, len(order)),
            totals,
        )
        has_pairs = totals[2] > weights.min() ** 2 / 2
        return float(totals[:2].mean() / totals[2]) if has_pairs else np.nan


class _TreeRiskSets(RiskSets):
    """Each row's stay is cut into nodes of a binary tree over the groups, so sums only add."""

    def __init__(self, sets: RiskSets) -> None:
        vars(self).update(vars(sets))
        size, n_deaths = len(self.firsts), len(self.deaths)
        # The leaves are nodes from `size` on. Past the tree, each group has a node of its own rows.
        low, high = self.entries + size, self.groups + size
        stays = [(np.arange(len(low)), 2 * size + self.groups, np.ones(len(low)))]
        paths = [(np.arange(n_deaths), 2 * size + self.deaths, self.shares)]
        for level in range((2 * size).bit_length()):
            for end, nodes in ((low, low), (high, high - 1)):
                rows = np.flatnonzero((low < high) & (end % 2 == 1))
                stays.append((rows, nodes[rows], np.ones(len(rows))))
            low, high = (low + 1) // 2, high // 2
            above = (self.deaths + size) >> level
            paths.append((np.arange(n_deaths), above, np.ones(n_deaths)))

        def matrix(parts: list[Any]) -> Any:
            rows, nodes, values = map(np.concatenate, zip(*parts, strict=True))
            return sparse.csr_array(
                (values, (rows, nodes)), (len(parts[0][0]), 3 * size)
            )

        self._stays, self._paths = matrix(stays), matrix(paths)

    def sums(self, values: Floats, scales: Floats) -> Floats:
        return self._paths @ (self._stays.T @ (values * scales[:, None]))

    def accumulate(self, values: Floats, rows: slice = slice(None)) -> Floats:
        return (self._stays @ (self._paths.T @ values))[rows]
