"""Recognising the response among the columns of X."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from .convert import to_floats
from .derived import Source

FEW_ROWS = 20  # on fewer, two columns may rise together by chance


def peek(table: Source, position: int) -> Floats:
    """Return a column as unchecked floats, or none. Whoever needs its numbers will complain."""
    try:
        return to_floats(table.column(position), "")[0]
    except (ValueError, TypeError):
        return np.empty(0)


def _is_affine(first: Floats, second: Floats) -> bool:
    """Tell whether one is the other in new units, to single precision."""
    a, b = (each - each.mean() for each in (first, second))
    return bool(np.abs(b - a * (a @ b) / (a @ a)).max() < 1e-6 * np.abs(b).max())


def _goes_one_way(x: list[float], values: list[float]) -> bool:
    """Look at a few rows in plain Python, which spares nearly every column a sort."""
    ordered = [value for _, value in sorted(zip(x, values, strict=True))]
    return sorted(ordered) in (ordered, ordered[::-1])


def is_monotone(x: Floats, values: Floats) -> bool:
    """Tell whether `values` are a function of x that never falls, or never rises."""
    if len(x) != len(values):
        return False
    if not _goes_one_way(x[:10].tolist(), values[:10].tolist()):
        return False
    order = x.argsort()
    with np.errstate(invalid="ignore"):  # infinite cells are refused elsewhere
        steps, rises = np.diff(x[order]), np.diff(values[order])
    is_one_way = (rises >= 0).all() or (rises <= 0).all()
    return bool(is_one_way and rises.any() and not rises[steps == 0].any())


@dataclass(frozen=True, eq=False)
class Response:
    """The response's columns, on the rows that the table reads, and its `name`."""

    parts: list[Floats]
    name: str

    def equals(self, table: Source, position: int) -> bool:
        """Tell whether a column has the response's very values."""
        column = peek(table, position)
        return any(
            column[:1].tolist() == y[:1].tolist()
            and np.array_equal(column, y)
            and np.ptp(y)
            for y in self.parts
        )

    def matches(self, table: Source, position: int, name: str) -> bool:
        """Tell whether a default role must leave a column out, or refuse one that y is made of.

        A name is no proof, since y = 2 * X.year + noise is named year; nor is an exact line.
        """
        for y in self.parts:
            column = peek(table, position)
            if not is_monotone(column, y):
                continue
            n_values = len(np.unique(column))
            if np.array_equal(column, y) or (n_values == 2 and len(y) >= FEW_ROWS):
                return True
            with np.errstate(all="ignore"):
                curves = (
                    each(column) for each in (np.log, np.log1p, np.sqrt, np.arcsinh)
                )
                is_same = (
                    name == self.name
                    if _is_affine(column, y)
                    else any(_is_affine(each, y) for each in curves)
                )
            if is_same and n_values > 3:
                raise ValueError(
                    f"X's {table.label(position)} is the response in other units, and the "
                    "default roles take every column. Drop it from X, or name both the "
                    "regressors and the threshold_variable."
                )
        return False
