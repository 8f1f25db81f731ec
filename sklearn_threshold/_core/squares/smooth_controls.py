"""Many common columns of a smoothed fit, which are factorised once.

Under either smoothing their own cross-products do not depend on the thresholds, and
those with the other columns are linear in the step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats, Ints
from ..linalg.design import Design
from ..linalg.regression import cross_products, orthonormalizer, whitened
from ..search.sample import Sample

_MANY_COMMON = 8


@dataclass(frozen=True, eq=False)
class Controls:
    """The weighted common `columns` at `places` of a design, and the design of all the `rest`."""

    design: Design
    places: Ints
    columns: Floats
    rest: Design

    @classmethod
    def of(cls, design: Design, sample: Sample) -> "Controls | None":
        """Set the common columns apart, if they are many."""
        is_common = np.array([*(term.common for term in design.terms), False])
        common, others = np.flatnonzero(is_common), np.flatnonzero(~is_common)
        if not _MANY_COMMON < len(common) < len(design.terms):
            return None
        rest = Design(
            tuple(term for term in design.terms if not term.common),
            design.rows.take(others, axis=1),
            design.transform[np.ix_(others, others)],
            design.squares[others],
        )
        return cls(design, common, sample.weigh(design.rows.take(common, axis=1)), rest)

    @cached_property
    def _gram(self) -> Floats:
        return cross_products(self.columns)[0]

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of the common columns."""
        return whitened(self.columns, orthonormalizer(self._gram))

    def _slots(self, n_thresholds: int) -> tuple[Ints, Ints]:
        """Return the places of the common coefficients, and of the rest."""
        layout = self.design.layout(n_thresholds)
        common = layout.slots[0, self.places]
        return common, np.delete(np.arange(layout.size + 1), common)

    def beside(self, others: Floats, n_thresholds: int) -> Floats:
        """Return the whole model's columns, given those of the rest."""
        order = np.concatenate(self._slots(n_thresholds)).argsort()
        return np.hstack([self.columns, others]).take(order, axis=1)

    def around(self, gram: Floats, others: Floats, n_thresholds: int) -> Floats:
        """Return the whole model's matrix, given the rest's and its columns."""
        order = np.concatenate(self._slots(n_thresholds)).argsort()
        cross = others.T @ self.columns
        return np.block([[self._gram, cross.T], [cross, gram]])[np.ix_(order, order)]
