"""Which coefficient belongs to which column and regime."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.rows import combine, scatter
from ..._types import Floats, Ints

INTERCEPT = -1
AUXILIARY = -2
# Up to this many columns, a plain loop multiplies them faster than BLAS.
_FEW = 8


class Term(NamedTuple):
    """A column of the regression.

    `column` is its position in X, `INTERCEPT`, or `AUXILIARY` for one that the
    estimator constructs. `omitted` lists the regimes that hold it at zero. In a system each
    `equation` has its own.
    """

    name: str
    column: int
    common: bool = False
    omitted: frozenset[int] = frozenset()
    is_effect: bool = False
    equation: str = ""

    def absorbs(self, other: "Term") -> bool:
        """Tell whether adding a multiple of this to `other` leaves the model as is."""
        return (other.common or not self.common) and self.omitted <= other.omitted


Terms = tuple[Term, ...]


def in_working_order(terms: Iterable[Term]) -> Terms:
    """Sort terms so that each comes after those that absorb it."""
    return tuple(sorted(terms, key=lambda term: (term.common, len(term.omitted))))


class Layout:
    """The free coefficients of a model with a given number of regimes.

    `slots[r, t]` is the index of term t's coefficient in regime r, or -1 if it is
    omitted. A last column gives the response the index after all coefficients.
    """

    def __init__(self, terms: Terms, n_regimes: int) -> None:
        self.terms, self.n_regimes = terms, n_regimes
        self.names: list[str] = []
        self.slots = np.full((n_regimes, len(terms) + 1), -1)
        common = [t for t, term in enumerate(terms) if term.common]
        leading = [t for t in common if terms[t].column == INTERCEPT]
        for t in leading:
            self._add(slice(None), t, terms[t].name)
        for regime in range(n_regimes):
            for t, term in enumerate(terms):
                if n_regimes == 1 and not term.common:
                    self._add(regime, t, term.name)
                elif not term.common and regime not in term.omitted:
                    self._add(regime, t, f"{term.name}[{regime}]")
        for t in sorted({*common} - {*leading}):
            self._add(slice(None), t, terms[t].name)
        self.size = len(self.names)
        self.slots[:, -1] = self.size
        self.n_common = len(common)
        self.active = [np.flatnonzero(slots >= 0) for slots in self.slots]
        self.n_regime_params = [len(active) - 1 - len(common) for active in self.active]
        intercepts = self.slots[:, :-1][:, [t.column == INTERCEPT for t in terms]]
        # Intercepts are eliminated first, so that a constant column gives way to them.
        self.pivot_order = np.argsort(
            ~np.isin(np.arange(self.size), intercepts), kind="stable"
        )
        self._cells = [
            (np.ix_(slots[active], slots[active]), np.ix_(active, active))
            for slots, active in zip(self.slots, self.active, strict=True)
        ]

    def _add(self, regimes: int | slice, term: int, name: str) -> None:
        self.slots[regimes, term] = len(self.names)
        equation = self.terms[term].equation
        self.names.append(f"{equation}:{name}" if equation else name)

    def assemble(self, grams: Iterable[Floats]) -> Floats:
        """Add up each regime's cross-products, or stacks of them, by coefficient."""
        grams = list(grams)
        size = max(len(gram) for gram in grams)
        total = np.zeros((size, self.size + 1, self.size + 1))
        for gram, (target, source) in zip(grams, self._cells, strict=True):
            total[:, target[0], target[1]] += gram[:, source[0], source[1]]
        return total

    def to_raw(self, transforms: Iterable[Floats]) -> Floats:
        """Combine each regime's change of columns into one change of coefficients."""
        total = np.zeros((self.size + 1, self.size + 1))
        for transform, (target, source) in zip(transforms, self._cells, strict=True):
            total[target] = transform[source]
        return total

    def combinations(self, values: Floats) -> Floats:
        """Return the vectors that turn a row of each regime into its residual."""
        padded = np.zeros((*values.shape[:-1], self.size + 2))
        padded[..., :-2], padded[..., -2] = -values, 1.0
        return padded[..., self.slots]

    def residuals(self, rows: Floats, edges: list[int], values: Floats) -> Floats:
        """Return the residuals of sorted rows, each under its own regime."""
        residuals = np.empty(len(rows))
        for r, vector in enumerate(self.combinations(values)):
            own = slice(edges[r], edges[r + 1])
            multiply: Any = combine if len(vector) <= _FEW else np.matmul
            multiply(rows[own], vector, residuals[own])
        return residuals

    @functools.cached_property
    def selectors(self) -> Floats:
        """For each regime, the matrix that puts a row into its coefficients' columns."""
        return (self.slots[:, :, None] == np.arange(self.size + 1)).astype(np.float64)

    def by_coefficient(self, values: Floats) -> Floats:
        """Repeat a value of each term, and of the response, for its coefficients."""
        return (values @ self.selectors).max(axis=0)

    def spread(self, rows: Floats, regime: int, out: Floats) -> None:
        """Write one regime's rows into the columns of their coefficients."""
        active = self.active[regime]
        if out.shape[1] == self.size:
            active = active[:-1]
        scatter(rows, active, self.slots[regime, active], out)

    def expand(self, rows: Floats, edges: list[int], order: Any = "F") -> Floats:
        """Return sorted rows with one column for each coefficient, and the response."""
        columns = np.zeros((len(rows), self.size + 1), order=order)
        for regime, (start, stop) in enumerate(zip(edges, edges[1:], strict=False)):
            self.spread(rows[start:stop], regime, columns[start:stop])
        return columns


def feature_slots(slots: Ints, columns: list[int], n_features: int) -> Ints:
    """Arrange the terms' slots by column of X, with the intercept in an extra last."""
    arranged = np.full((len(slots), n_features + 1), -1)
    for t, column in enumerate(columns):
        if column != AUXILIARY:
            arranged[:, column] = slots[:, t]
    return arranged


@functools.lru_cache(maxsize=256)
def layout_of(terms: Terms, n_regimes: int) -> Layout:
    """Return the layout, which resamples and searches ask for again and again."""
    return Layout(terms, n_regimes)
