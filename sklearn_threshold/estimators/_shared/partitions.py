"""A Dask frame with its response and weights, on which Dask maps and reduces."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ..._core.columns.block import Block
from ..._core.columns.data import Data, read_data
from ..._core.columns.derived import Derived
from ..._core.columns.lazy import is_lazy
from ..._core.columns.table import Table
from ..._core.problem import thin
from ..._core.streamed.passes import Partition, Result, Task
from .columns import NoCompleteRows, on_complete_rows

_FAN_IN = 4


class _Opaque:
    """Keeps Dask from taking a result, or a function's arguments, apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _mapped(*parts: Any, function: _Opaque) -> _Opaque:
    return _Opaque(function.content(*parts))


def _combined(combine: _Opaque, *results: _Opaque) -> _Opaque:
    return _Opaque(reduce(combine.content, (each.content for each in results)))


@dataclass(frozen=True, eq=False)
class Frames:
    """The weights may be None or a number too."""

    X: Any
    y: Any
    weights: Any

    def __post_init__(self) -> None:
        for name, each in (("y", self.y), ("sample_weight", self.weights)):
            if is_lazy(each) and each.npartitions != self.X.npartitions:
                raise ValueError(
                    f"{name} has {each.npartitions} partition(s), but X has "
                    f"{self.X.npartitions}. Take both from one Dask frame."
                )

    def fold(
        self,
        function: Callable[[Any, Any, Any], Result],
        combine: Callable[[Result, Result], Result],
        most: int | None = None,
    ) -> Result:
        """Apply a function to each partition, or to at `most` some, and combine as a tree."""
        import dask.dataframe as dd
        from dask import config, delayed

        mapped = dd.map_partitions(
            _mapped,
            self.X,
            self.y,
            self.weights,
            function=_Opaque(function),
            meta=(None, object),
            enforce_metadata=False,
            transform_divisions=False,
            align_dataframes=False,
        )
        # Tuning joins files by the share of their columns that is read, for X and y apart.
        with config.set({"optimization.tune.active": False}):
            results = mapped.to_delayed()
        if most is not None:
            results = [
                results[int(p)] for p in thin(np.arange(float(len(results))), most)
            ]
        while len(results) > 1:
            groups = (results[s : s + _FAN_IN] for s in range(0, len(results), _FAN_IN))
            results = [delayed(_combined)(_Opaque(combine), *each) for each in groups]
        return results[0].compute().content


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads a partition as a pilot sample was read, and so gives the same errors."""

    names: list[str] | None
    derived: list[Derived]
    sloped: set[int]
    numbers: list[int]
    threshold_columns: list[int]
    pilot: Block
    drops_rows: bool

    def _read(self, y: Any, weights: Any, table: Table) -> tuple[Data, Block]:
        data = read_data(table, y, weights, allows_none=True)
        if not len(data.y):
            return data, self.pilot
        return data, data.table.read(self.numbers, self.threshold_columns)

    def partition(self, X: Any, y: Any, weights: Any) -> Partition:
        """Return the complete rows."""
        nothing = Partition(self.pilot, np.empty(0), None, 0)
        if not len(X) and not len(y):
            return nothing
        table = Table(X) if self.names is None else Table(X).laid_out_as(self.names)
        table.derived, table.sloped = self.derived, self.sloped
        read = partial(self._read, y, weights)
        try:
            (data, block), dropped = on_complete_rows(table, read, self.drops_rows)
        except NoCompleteRows:
            return nothing._replace(n_dropped=len(X))
        for position in self.threshold_columns:
            self.pilot.axes[position].check_matches(
                block.axes[position], table.label(position)
            )
        return Partition(block, data.y, data.weights, len(dropped))


def _run(reader: Reader, task: Task[Result], *parts: Any) -> Result:
    return task(reader.partition(*parts))


@dataclass(frozen=True, eq=False)
class Partitions:
    """The source of a streamed problem."""

    frames: Frames
    reader: Reader

    def reduce(self, task: Task[Result]) -> Result:
        """Make one pass over the data."""
        return self.frames.fold(partial(_run, self.reader, task), task.combine)


def _predicted(X: Any, *, method: _Opaque, dtype: Any) -> Any:
    import pandas as pd

    return pd.Series(method.content(X) if len(X) else [], X.index, dtype)


def predict_lazily(method: Callable[[Any], Any], X: Any, dtype: Any) -> Any:
    """Return a Dask series of what a method gives each partition."""
    return X.map_partitions(
        _predicted, method=_Opaque(method), dtype=dtype, meta=(None, dtype)
    )


def _squares(
    read: Callable[..., tuple[Data, Any]], X: Any, y: Any, weights: Any
) -> Any:
    """Return the weight, the mean of y, the squares about it, and those of the errors."""
    if not len(X):
        return np.zeros(4)
    try:
        data, predictions = read(X, y, weights)
    except NoCompleteRows:
        return np.zeros(4)
    if not len(data.y):
        return np.zeros(4)
    own = np.ones(len(data.y)) if data.weights is None else data.weights
    mean = np.average(data.y, weights=own)
    return np.array(
        [own.sum(), mean, own @ (data.y - mean) ** 2, own @ (data.y - predictions) ** 2]
    )


def _pooled(first: Any, second: Any) -> Any:
    total, gap = first + second, second[1] - first[1]
    share = second[0] / (total[0] or 1.0)
    total[1], total[2] = first[1] + share * gap, total[2] + share * first[0] * gap**2
    return total


def r_squared(read: Callable[..., tuple[Data, Any]], frames: Frames) -> float:
    """Return R-squared in one pass. `read` gives a partition's outcomes and predictions."""
    weight, _, total, errors = frames.fold(partial(_squares, read), _pooled)
    if not weight:
        raise ValueError("There is no complete row of positive weight to score.")
    return float(1 - errors / total) if total else float(not errors)
