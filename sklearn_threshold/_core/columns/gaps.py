"""Rows that lack a value."""

from typing import Any

import numpy as np

from ..._types import Ints

DROP_THEM = "Drop those rows, as missing='drop' does, or impute the values."


class IncompleteRows(ValueError):
    """Some `rows` lack a value. Under missing="drop", reading starts again without them."""

    rows: Ints

    @classmethod
    def at(
        cls, is_missing: Any, message: str, among: Ints | None = None
    ) -> "IncompleteRows":
        """Return the error for a mask of the rows `among` those of X, or of all."""
        error = cls(message)
        error.rows = np.flatnonzero(is_missing) if among is None else among[is_missing]
        return error


class UnseenLevel(ValueError):
    """New rows hold a level of a category that the fit did not see."""
