"""All that is known of the rows: most of them as cells, and those that matter as they are."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ..linalg.design import Design
from ..search.candidates import SearchRules
from ..search.sample import Sample
from .cells import Bins, Cells
from .passes import Columns, Source, Surveyor

# In numbers: the moments that the first pass makes, and the rows that one pass may gather.
FIRST_MOMENTS, MOST_GATHERED = 400_000, 6_000_000
_FEWEST_BINS = 64
_FINER = 3  # later passes make this many times the bins


@dataclass(frozen=True, eq=False)
class StandIns(Sample):
    """Rows that stand for others. Each cell has a run of them, from one of the `starts`."""

    counted: Ints
    starts: Ints
    ends: Ints
    has_weights: bool

    @property
    def rows_before(self) -> Ints:
        return self.counted

    @property
    def is_weighted(self) -> bool:
        return self.has_weights

    def at_cell_ends(self, stops: Ints) -> Ints:
        """Move the stops that lie within a cell to its end."""
        ends = np.append(0, self.ends)[self.starts.searchsorted(stops)]
        return np.maximum(stops, ends)


def n_bins(width: int) -> int:
    """Return how many bins the first pass makes for rows of this width."""
    return max(FIRST_MOMENTS // width**2, _FEWEST_BINS)


def _first_edges(q: Floats, size: int, rules: SearchRules) -> Floats:
    """Return quantiles of a sample, with a bin of its own for each value that fills one."""
    q = np.sort(q)[:: max(len(q) // size, 1)]
    given = np.empty(0) if rules.values is None else rules.values
    limits = [end for end in rules.limits or () if np.isfinite(end)]
    alone = np.append(q[1:][q[1:] == q[:-1]], limits)
    return np.unique(np.concatenate([q, given, alone, np.nextafter(alone, -np.inf)]))


@dataclass(frozen=True, eq=False)
class Atlas:
    """`rows` have their weights in a last column. None lies within the range of a cell."""

    source: Source
    columns: Columns
    cells: Cells
    rows: Floats
    n_dropped: int
    has_weights: bool

    @classmethod
    def survey(
        cls,
        source: Source,
        columns: Columns,
        pilot: Sample,
        rules: SearchRules,
        size: int,
        windows: Iterable[Floats] = (),
    ) -> "Atlas":
        """Make the first pass, with about `size` bins at a pilot sample's quantiles.

        The bins in and beside some `windows` of q keep their rows, unless those all tie.
        """
        bins = Bins(_first_edges(pilot.q, size, rules))
        every, kept = np.ones(len(bins), dtype=bool), np.zeros(len(bins), dtype=bool)
        for first, last in map(bins.of, windows):
            kept[max(first - 1, 0) : last + 2] = True
        kept[1:-1] &= bins.edges[:-1] < np.nextafter(bins.edges[1:], -np.inf)
        cells, rows, n_dropped = source.reduce(Surveyor(columns, bins, every, kept))
        cells = cells.take((cells.count > 0) & ~kept)
        return cls(source, columns, cells, rows, n_dropped, pilot.is_weighted)

    def can_gather(self, chosen: Bools) -> bool:
        """Tell whether the rows of some cells are few enough to hold."""
        n_rows = self.cells.count[chosen].sum() + len(self.rows) / 2
        return bool(n_rows * self.columns.width <= MOST_GATHERED)

    def opened(self, chosen: Bools) -> "Atlas":
        """Make a pass that gathers some cells' rows, or cuts them finer if they are many."""
        cells, gathers = self.cells.take(chosen), self.can_gather(chosen)
        edges = [np.nextafter(cells.low, -np.inf), cells.high]
        if not gathers:
            shares = cells.count / cells.count.sum()
            pieces = (shares * _FINER * n_bins(self.columns.width)).astype(np.int64) + 2
            owners = np.arange(len(pieces)).repeat(pieces)
            steps = np.arange(len(owners)) - (np.cumsum(pieces) - pieces)[owners]
            low, high = cells.low[owners], cells.high[owners]
            edges.append(np.minimum(low + (high - low) * steps / pieces[owners], high))
        bins = Bins(np.unique(np.concatenate(edges)))
        lows = cells.low[cells.high.searchsorted(bins.edges)]
        is_inside = np.append(bins.edges >= lows, False)
        summed, kept = is_inside & (not gathers), is_inside & gathers
        task = Surveyor(self.columns, bins, summed, kept)
        finer, rows, _ = self.source.reduce(task)
        if finer.count.sum() + len(rows) != cells.count.sum():
            raise ValueError(
                "X gave other rows when it was read again, and the search needs several "
                "passes. Write it to Parquet first, or seed whatever is random in it."
            )
        cells = self.cells.take(~chosen).joined(finer.take(finer.count > 0))
        return replace(self, cells=cells, rows=np.concatenate([self.rows, rows]))

    def arrays(self, is_continuous: bool) -> tuple[StandIns, Design]:
        """Return rows with the same cross-products at every split outside the cells."""
        cells, width = self.cells, self.columns.width
        rows, weights = cells.stand_ins()
        # A jump only sorts by q, and its gaps end at observed values.
        if not is_continuous:
            rows[..., 0], rows[:, 0, 0] = cells.high[:, None], cells.low
        counts = np.zeros(weights.shape, dtype=np.int64)
        counts[:, -1] = cells.count
        rows = np.concatenate([rows.reshape(-1, width), self.rows[:, :-1]])
        sample = Sample.sort(rows[:, 0], np.append(weights, self.rows[:, -1]))
        row_counts = np.append(counts, np.ones(len(self.rows), dtype=np.int64))
        starts = sample.ranks[: weights.size : width + 1]
        stand_ins = StandIns(
            sample.q,
            sample.order,
            sample.given_weights,
            np.append(0, np.cumsum(row_counts[sample.order])),
            starts,
            starts + width + 1,
            self.has_weights,
        )
        return stand_ins, design_of(self.columns, rows[sample.order, 1:], sample)


def design_of(columns: Columns, rows: Floats, sample: Sample) -> Design:
    """Return the design of sorted working rows."""
    raw = rows @ np.linalg.inv(columns.mixing)
    sizes = np.sqrt(sample.weights @ raw**2)
    sizes += np.abs(columns.centre) * sample.total_weight() ** 0.5
    rows = np.ascontiguousarray(rows)
    return Design.of(columns.terms, rows, columns.transform, sample, sizes)
