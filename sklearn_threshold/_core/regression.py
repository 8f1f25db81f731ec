"""Least squares from cross-products, with collinear columns left out."""

from typing import NamedTuple

import numpy as np

from .._kernels import inverse, sweep
from .._types import Bools, Floats, Ints

# A column is collinear when the earlier ones explain all but this share of it.
COLLINEAR = 1e-10
# What rounding leaves of a column's squares when a fit is subtracted from it row by row.
EXPLAINED = 1e-20


class Regression(NamedTuple):
    """A fit in working columns, or a stack of them.

    `to_raw` is the change of columns, response last: working = raw @ to_raw.
    """

    working: Floats
    bread: Floats
    identified: Bools
    to_raw: Floats

    @property
    def basis(self) -> Floats:
        """The derivative of the raw coefficients in the working ones."""
        return self.to_raw[:-1, :-1]

    @property
    def raw(self) -> Floats:
        """The coefficients of the caller's columns."""
        values = self.working @ self.basis.T - self.to_raw[:-1, -1]
        return np.where(self.identified, values, 0.0)

    def at(self, index: int) -> "Regression":
        """Return one fit of a stack."""
        return Regression(
            self.working[index], self.bread[index], self.identified[index], self.to_raw
        )


def cross_products(
    rows: Floats, roots: Floats, shift: Floats | None = None, stops: Ints | None = None
) -> Floats:
    """Return a stack of weighted cross-products: of all rows, or up to each stop."""
    width = rows.shape[1]
    stops = np.array([len(rows)]) if stops is None else stops
    grams = np.empty((len(stops), width, width))
    shift = np.zeros(width) if shift is None else shift
    sweep.running_grams(rows, roots, shift, stops, grams)
    return grams


def invert(
    grams: Floats, order: Ints | None = None, floor: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return generalised inverses and their pivots, both zero at collinear columns.

    `floor` is, for each column, a pivot that is too small whatever the column's size.
    """
    inverses = np.array(grams, order="C", ndmin=3)
    width = inverses.shape[-1]
    pivots = np.empty(inverses.shape[:2])
    inverse.invert(
        inverses,
        np.arange(width) if order is None else order,
        COLLINEAR,
        np.zeros(width) if floor is None else floor,
        pivots,
    )
    return inverses.reshape(grams.shape), pivots.reshape(grams.shape[:-1])


def remaining(total: float, gains: Floats) -> Floats:
    """Return what each gain leaves of an SSR, and zero where that is rounding error."""
    left = total - gains
    left[left <= 1e-13 * total] = 0.0
    return left


def quadratic_form(values: Floats, variance: Floats) -> tuple[float, int]:
    """Return the Wald statistic of `values`, and the rank of their variance."""
    precision, pivots = invert(variance)
    return float(values @ precision @ values), int(np.count_nonzero(pivots))


def eliminate(grams: Floats, floor: Floats) -> Floats:
    """Return the pivots of matrices stacked on the last axis. The last is the SSR."""
    pivots = np.empty(grams.shape[1:])
    sweep.eliminate(grams, COLLINEAR, floor, pivots)
    return pivots


def regress(
    grams: Floats, to_raw: Floats, order: Ints, floor: Floats | None = None
) -> Regression:
    """Solve a stack of normal equations, whose last column is the response."""
    bread, pivots = invert(grams[:, :-1, :-1], order, floor)
    working = (bread @ grams[:, :-1, -1:])[..., 0]
    identified = pivots != 0
    if not identified.all():
        # Move along the null space until the raw coefficients of the columns that
        # were left out are zero. In working columns they already are.
        basis, identity = to_raw[:-1, :-1], np.eye(len(to_raw) - 1)
        left_out = ~identified[:, None, :]
        null = (identity - bread @ grams[:, :-1, :-1]) * left_out
        system = np.where(left_out & left_out.swapaxes(1, 2), basis @ null, identity)
        step = null @ np.linalg.inv(system)
        raw = working @ basis.T - to_raw[:-1, -1]
        working = working - (step @ raw[..., None])[..., 0]
        bread = bread - step @ basis @ bread
    return Regression(working, bread, identified, to_raw)


def orthonormalizer(gram: Floats, floor: Floats | None = None) -> Floats:
    """Return the matrix that turns columns with this `gram` into an orthonormal basis."""
    kept = np.flatnonzero(invert(gram, floor=floor)[1] > 0)
    matrix = np.zeros((len(gram), len(kept)))
    scale = np.sqrt(gram.diagonal()[kept])
    factor = np.linalg.cholesky(gram[np.ix_(kept, kept)] / np.outer(scale, scale))
    matrix[kept] = np.linalg.inv(factor).T / scale[:, None]
    return matrix
