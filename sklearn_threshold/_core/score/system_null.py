"""The null hypothesis of a system, as one regression with a row for each period and equation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Floats, Ints
from ..search.candidates import Splits
from .alternative import SplitAlternative
from .null_model import NullModel, Stage, orthonormal_basis


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemNull(NullModel):
    """The equations of a period are a cluster, so one sign serves all their residuals."""

    periods: Ints

    @classmethod
    def stacked(
        cls, columns: Floats, errors: Floats, switching: Floats, splits: Splits
    ) -> tuple["SystemNull", SplitAlternative]:
        """Return the null that has these columns and errors, and what each split adds."""
        n_rows, m = errors.shape
        unit: Any = np.eye(m)
        basis = np.kron(orthonormal_basis(columns), unit)
        added = np.kron(switching, unit)
        null = cls(
            [Stage(basis, basis, errors.ravel())], periods=np.arange(n_rows).repeat(m)
        )
        return null, SplitAlternative(added, Splits(splits.values, m * splits.stops))


@dataclass(frozen=True, eq=False, kw_only=True)
class ProjectionNull(NullModel):
    """Its rows are times. Each split has t `ratios` by equation, and their `parts` by time."""

    ratios: Floats
    parts: tuple[Floats, ...]
