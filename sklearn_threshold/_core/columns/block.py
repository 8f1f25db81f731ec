"""Numeric columns that were read, and the check of their values."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._kernels.rows import add_magnitudes, magnitude
from ..._types import Bools, Floats, Ints
from .axis import Axis
from .gaps import DROP_THEM, IncompleteRows

# Sandwich errors take fourth powers, which must stay within the range of a float.
_LARGEST, _SMALLEST = 1e60, 1e-60


@dataclass(frozen=True)
class Block:
    """Checked numeric columns. `values` may be the caller's own array."""

    values: Floats
    places: dict[int, int]
    axes: dict[int, Axis]

    def column(self, position: int) -> Floats:
        """Return the column at `position` of X."""
        return self.values[:, self.places[position]]

    def terms(self, positions: list[int]) -> Floats:
        """Return the columns at `positions` of X, and ones for the intercept."""
        terms = np.ones((len(self.values), len(positions)))
        for place, position in enumerate(positions):
            if position >= 0:
                terms[:, place] = self.column(position)
        return terms

    def columns(self, positions: Iterable[int]) -> Floats:
        """Return a copy of the columns at `positions` of X."""
        return self.values[:, [self.places[position] for position in positions]]

    def take(self, rows: slice | Bools | Ints) -> "Block":
        """Return the block of some rows."""
        return replace(self, values=self.values[rows])

    def with_columns(self, values: Floats, first: int) -> "Block":
        """Return the block with further columns, at the positions from `first` on."""
        width = self.values.shape[1]
        places = self.places | {first + i: width + i for i in range(values.shape[1])}
        return Block(np.hstack([self.values, values]), places, self.axes)

    def aligned(self, position: int, fitted: Axis, cuts: Iterable[float]) -> "Block":
        """Return the block with a column made comparable to thresholds on `fitted`."""
        if self.axes[position].bits == fitted.bits:
            return self
        values = self.values.copy()
        values[:, self.places[position]] = fitted.align(
            self.column(position), self.axes[position], cuts
        )
        return replace(self, values=values)


def check_values(
    name: str, values: Floats, labels: dict[int, str], rows: Ints | None = None
) -> None:
    """Refuse missing, infinite and unworkably scaled values in the given columns."""
    totals = np.zeros(len(labels))
    if values.flags.f_contiguous:
        totals[:] = [magnitude(values[:, place]) for place in labels]
    else:
        add_magnitudes(values, np.array(list(labels), dtype=np.int64), totals)
    faults = []
    for (place, label), total in zip(labels.items(), totals.tolist(), strict=True):
        if total == 0 or _SMALLEST < total < _LARGEST:
            continue
        column, where = values[:, place], f" in {label}" if label else ""
        n_missing, n_infinite = np.isnan(column).sum(), np.isinf(column).sum()
        if n_missing:
            faults.append(f"{n_missing} missing (NaN){where}")
        if n_infinite:
            faults.append(f"{n_infinite} infinite (inf){where}")
        if not faults and len(values) > 1:
            raise ValueError(
                f"{name} has values of size {np.abs(column).max():.1e}{where}, too "
                "extreme for floating-point regression. Rescale them."
            )
    if faults:
        raise IncompleteRows.at(
            ~np.isfinite(values[:, list(labels)]).all(axis=1),
            f"{name} has values that cannot be used: {'; '.join(faults)}. {DROP_THEM}",
            rows,
        )
