"""Working columns: the model's columns, changed so that cross-products keep digits."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._kernels.rows import gather
from ..._types import Floats, Ints
from ..columns.block import Block
from ..columns.layout import INTERCEPT, Layout, Term, Terms, layout_of
from ..search.sample import Sample
from .regression import cross_products, invert, pivots_of

# Only a column with less than this share of its own is orthogonalised. Mixing the
# others would cost time, and could hide a column that is small in one regime.
_NEARLY_COLLINEAR = 1e-3
_ROUNDING = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Design:
    """Sorted rows of the terms and then the response: `rows = raw @ transform`.

    The transform never changes which fits a threshold model can reach. `squares`
    holds each working column's weighted sum of squares.
    """

    terms: Terms
    rows: Floats
    transform: Floats
    squares: Floats
    # The cross-products as built. `replace` drops them, since it may change the rows.
    gram: Floats | None = field(default=None, init=False)

    @classmethod
    def build(
        cls,
        terms: Terms,
        block: Block,
        y: Floats,
        sample: Sample,
        built: dict[Term, Floats] | None = None,
    ) -> "Design":
        """Gather the terms from `block`. Those in `built` are given, already sorted."""
        columns = np.array([block.places.get(term.column, -1) for term in terms])
        centre = _centre(terms, block.values, columns, y)
        rows = np.empty((len(y), len(terms) + 1))
        gather(block.values, columns, y, sample.order, centre, rows)
        for term, values in (built or {}).items():
            rows[:, terms.index(term)] = values

        gram = cross_products(rows, sample.roots)[0]
        sizes = np.sqrt(gram.diagonal()) + np.abs(centre) * sample.total_weight() ** 0.5
        return cls.of(terms, rows, centring(terms, centre), sample, sizes, gram)

    @classmethod
    def of(
        cls,
        terms: Terms,
        rows: Floats,
        transform: Floats,
        sample: Sample,
        sizes: Floats,
        gram: Floats | None = None,
    ) -> "Design":
        """Orthogonalise weak columns in place. `sizes` are the raw columns' lengths."""
        gram = cross_products(rows, sample.roots)[0] if gram is None else gram
        squares = gram.diagonal()
        is_weak = pivots_of(gram) <= _NEARLY_COLLINEAR * squares
        is_weak |= squares <= (_ROUNDING * sizes) ** 2
        for column in (is_weak & (squares > 0)).nonzero()[0].tolist():
            _orthogonalize(terms, rows, sample, column, gram, transform, sizes)
        design = cls(terms, rows, transform, gram.diagonal().copy())
        object.__setattr__(design, "gram", gram)
        return design

    def layout(self, n_thresholds: int) -> Layout:
        """Return the layout of the model with this many thresholds."""
        return layout_of(self.terms, n_thresholds + 1)

    def full_layout(self, n_thresholds: int) -> Layout:
        """Return the layout of that model with no term omitted, as a test's null has it."""
        terms = tuple(term._replace(omitted=frozenset()) for term in self.terms)
        return layout_of(terms, n_thresholds + 1)

    @cached_property
    def has_own_intercept(self) -> bool:
        """Whether each regime has its own intercept, which is then the first term."""
        return self.terms[0].column == INTERCEPT and not self.terms[0].common

    def shift(self, start: int, stop: int) -> Floats:
        """Return an origin within a range of rows, if an intercept can absorb it.

        A regime of a skewed column may lie far from the centre of all rows.
        """
        if not self.has_own_intercept:
            return np.zeros(self.rows.shape[1])
        origin = self.rows[max(start + stop - 1, 0) // 2].copy()
        origin[0] = 0.0
        return origin

    def shifted_transform(self, shift: Floats) -> Floats:
        """Return the transform from raw columns to `rows - shift`."""
        transform = self.transform.copy()
        transform[0] -= shift
        return transform

    def take(self, rows: Ints) -> "Design":
        """Return some of the rows, in the same working columns."""
        return replace(self, rows=self.rows[rows])

    def with_response(self, response: Floats) -> "Design":
        """Return the same terms with another working response."""
        rows = self.rows.copy()
        rows[:, -1] = response
        return replace(self, rows=rows)


def centring(terms: Terms, centre: Floats) -> Floats:
    """Return the transform that takes `centre` off each column, by way of the intercept."""
    transform = np.eye(len(terms) + 1)
    transform[[t for t, term in enumerate(terms) if term.column == INTERCEPT]] -= centre
    return transform


def _centre(terms: Terms, values: Floats, columns: Ints, y: Floats) -> Floats:
    """Return a typical observed value of each column that the intercept absorbs."""
    centre = np.zeros(len(terms) + 1)
    for intercept in terms:
        if intercept.column == INTERCEPT:
            step = len(y) // 15 + 1
            some = np.zeros((len(y[::step]), len(centre)))
            some[:, -1] = y[::step]
            for t, term in enumerate(terms):
                if term.column >= 0 and intercept.absorbs(term):
                    some[:, t] = values[::step, columns[t]]
            some.sort(axis=0)
            centre = some[len(some) // 2]
    return centre


def _orthogonalize(
    terms: Terms,
    rows: Floats,
    sample: Sample,
    column: int,
    gram: Floats,
    transform: Floats,
    sizes: Floats,
) -> None:
    """Replace a column by its residual on the earlier ones that absorb it, in place."""
    if column == len(terms):
        earlier = [t for t, term in enumerate(terms) if not term.omitted]
    else:
        earlier = [t for t in range(column) if terms[t].absorbs(terms[column])]
    inverse = invert(gram[np.ix_(earlier, earlier)])[0]
    for _ in range(2):  # the second pass removes the rounding error of the first
        step = np.zeros(len(gram))
        step[earlier] = inverse @ gram[earlier, column]
        rows[:, column] -= rows @ step
        transform[:, column] -= transform @ step
        gram[column] = gram[:, column] = (sample.weights * rows[:, column]) @ rows
    if gram[column, column] <= (_ROUNDING * sizes @ np.abs(transform[:, column])) ** 2:
        rows[:, column] = gram[column] = gram[:, column] = 0.0
