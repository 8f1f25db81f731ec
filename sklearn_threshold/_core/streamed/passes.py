"""What one pass over the partitions computes for a search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..._kernels.bins import pick
from ..._types import Bools, Floats, Ints
from ..columns.block import Block
from ..columns.layout import INTERCEPT, Terms
from ..linalg.design import Design, centring
from .cells import Bins, Cells, Tally

_CHUNK_CELLS = 1 << 17
Result = TypeVar("Result")


class Partition(NamedTuple):
    """The complete rows of one partition, which may be none."""

    block: Block
    y: Floats
    weights: Floats | None
    n_dropped: int

    def reduce(self, task: "Task[Result]") -> Result:
        """Serve as the `Source` of rows that are all in memory."""
        return task(self)


class Task(Protocol[Result]):
    """A sum over partitions."""

    def __call__(self, partition: Partition) -> Result: ...

    def combine(self, first: Result, second: Result) -> Result: ...


class Source(Protocol):
    """Partitions that can be read again and again."""

    def reduce(self, task: Task[Result]) -> Result: ...


@dataclass(frozen=True, eq=False)
class Columns:
    """Turns a partition into rows of q, the working terms and the response.

    The working columns are those of a pilot's design: `(raw - centre) @ mixing`. So columns
    that are collinear cancel row by row, and not in their moments.
    """

    terms: Terms
    position: int
    centre: Floats
    mixing: Floats

    @classmethod
    def like(cls, design: Design, position: int) -> "Columns":
        """Return the columns of a design, behind the threshold variable at `position`."""
        mixing, centre = design.transform.copy(), np.zeros(len(design.transform))
        for t, term in enumerate(design.terms):
            if term.column == INTERCEPT:
                mixing[t] = np.eye(len(mixing))[t]
                centre = np.linalg.solve(mixing.T, mixing[t] - design.transform[t])
        return cls(design.terms, position, centre, mixing)

    @property
    def width(self) -> int:
        """The number of columns of `rows`."""
        return len(self.terms) + 2

    @property
    def follows(self) -> Ints:
        """For a `Tally`, which need not sum the intercept, nor q twice."""
        follows = np.arange(self.width)
        for t, term in enumerate(self.terms):
            if np.count_nonzero(self.mixing[:, t]) == 1:
                follows[t + 1] = {INTERCEPT: -1, self.position: 0}.get(
                    term.column, t + 1
                )
        return follows

    @property
    def transform(self) -> Floats:
        """The change from raw columns, as in a design."""
        return centring(self.terms, self.centre) @ self.mixing

    def rows(self, partition: Partition, chosen: Ints) -> tuple[Floats, Floats]:
        """Return some rows and their weights."""
        block, y, weights, _ = partition
        positions = [self.position, *(term.column for term in self.terms)]
        places = np.array([block.places.get(each, -1) for each in positions])
        rows = np.empty((len(chosen), self.width))
        pick(block.values, places, y, chosen, np.append(0.0, self.centre), rows)
        if np.count_nonzero(self.mixing) > len(self.mixing):
            rows[:, 1:] = rows[:, 1:] @ self.mixing
        return rows, np.ones(len(rows)) if weights is None else weights[chosen]

    def chunks(self, partition: Partition, bins: Bins) -> Iterator[tuple[Ints, Ints]]:
        """Yield the numbers of a few rows at a time, and their bins."""
        length = max(_CHUNK_CELLS // self.width, 256)
        for start in range(0, len(partition.y), length):
            q = partition.block.column(self.position)[start : start + length]
            yield np.arange(start, start + len(q)), bins.of(q)


class Gathered(NamedTuple):
    """Cells, rows with their weights in a last column, and a count of the incomplete."""

    cells: Cells
    rows: Floats
    n_dropped: int


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Sums the rows of the `summed` bins, and keeps those of the `kept` ones."""

    columns: Columns
    bins: Bins
    summed: Bools
    kept: Bools

    def __call__(self, partition: Partition) -> Gathered:
        columns, slots = self.columns, np.cumsum(self.summed) - 1
        tally = Tally(int(self.summed.sum()), columns.follows)
        kept = [np.empty((0, columns.width + 1))]
        for numbers, places in columns.chunks(partition, self.bins):
            if self.summed.all():
                tally.add(*columns.rows(partition, numbers), places)
            elif self.summed.any():
                is_summed = self.summed[places]
                rows, weights = columns.rows(partition, numbers[is_summed])
                tally.add(rows, weights, slots[places[is_summed]])
            if self.kept.any():
                chosen = numbers[self.kept.take(places)]
                kept.append(np.column_stack(columns.rows(partition, chosen)))
        return Gathered(tally.cells(), np.concatenate(kept), partition.n_dropped)

    def combine(self, first: Gathered, second: Gathered) -> Gathered:
        return Gathered(
            first.cells.merged(second.cells),
            np.concatenate([first.rows, second.rows]),
            first.n_dropped + second.n_dropped,
        )
