"""Least squares from cross-products, with collinear columns left out."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..._kernels import inverse, sweep
from ..._kernels.rows import combine
from ..._types import Bools, Floats, Ints
from ..search.sample import unit_weights

# A column is collinear when the earlier ones explain all but this share of it.
COLLINEAR = 1e-10
# What rounding leaves of a column's squares when a fit is subtracted from it row by row.
EXPLAINED = 1e-20
# Wider matrices go to BLAS and LAPACK, in pieces short enough to be interrupted.
_NARROW, _BLOCK = 16, 32
_CHUNK_CELLS = 1 << 18


class Regression(NamedTuple):
    """A fit in working columns, or a stack of them.

    `to_raw` is the change of columns, response last: working = raw @ to_raw.
    """

    working: Floats  # (coefficients,)
    bread: Floats  # (coefficients, coefficients): the inverse of the cross-products
    identified: Bools  # (coefficients,)
    to_raw: Floats  # (coefficients + 1, coefficients + 1)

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
    rows: Floats,
    roots: Floats | None = None,
    shift: Floats | None = None,
    stops: Ints | None = None,
) -> Floats:
    """Return a stack of the cross-products of rows times `roots`: of all, or up to each stop."""
    width = rows.shape[1]
    roots = unit_weights(len(rows)) if roots is None else roots
    stops = np.array([len(rows)]) if stops is None else stops
    grams = np.empty((len(stops), width, width))
    shift = np.zeros(width) if shift is None else shift
    fill = sweep.running_grams if width <= _NARROW else sweep.running_grams_by_blas
    fill(rows, roots, shift, stops, grams)
    return grams


def times(rows: Floats, vector: Floats) -> Floats:
    """Return `rows @ vector`, which BLAS is slow at for short rows."""
    if len(vector) > _NARROW:
        return rows @ vector
    products = np.empty(len(rows))
    combine(rows, vector, products)
    return products


def _invert_narrow(
    grams: Floats, order: Ints, share: float, floor: Floats
) -> tuple[Floats, Floats]:
    inverses = np.array(grams, order="C", ndmin=3)
    pivots = np.empty(inverses.shape[:2])
    inverse.invert(inverses, order, share, floor, pivots)
    return inverses.reshape(grams.shape), pivots.reshape(grams.shape[:-1])


def _cholesky(gram: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """Return the pivots in order, and the factor of the columns whose pivot is not zero.

    It goes by blocks, since LAPACK cannot leave out a column. It ends at a negative pivot.
    """
    width = len(gram)
    floor = np.maximum(floor, COLLINEAR * np.abs(gram.diagonal()))
    factor, pivots = np.zeros((width, width)), np.zeros(width)
    for start in range(0, width, _BLOCK):
        part = slice(start, start + _BLOCK)
        block = gram[part, start:] - factor[part, :start] @ factor[start:, :start].T
        own = block[:, : len(block)]
        pivots[part] = _invert_narrow(own, np.arange(len(own)), 0.0, floor[part])[1]
        if (pivots < 0).any():
            break
        if len(kept := np.flatnonzero(pivots[part])):
            root = np.linalg.cholesky(own[np.ix_(kept, kept)])
            factor[start:, start + kept] = blas.dtrsm(1.0, root, block[kept], lower=1).T
    kept = np.flatnonzero(pivots)
    return pivots, np.tril(factor if len(kept) == width else factor[np.ix_(kept, kept)])


def _invert_wide(gram: Floats, order: Ints, floor: Floats) -> tuple[Floats, Floats]:
    ordered, factor = _cholesky(gram[order][:, order], floor[order])
    if (ordered < 0).any() or not len(factor):
        return _invert_narrow(gram, order, COLLINEAR, floor)
    lower, kept = lapack.dpotri(factor, lower=1)[0], order[ordered > 0]
    inverted, pivots = np.zeros(gram.shape), np.zeros(len(gram))
    inverted[np.ix_(kept, kept)], pivots[order] = lower + np.tril(lower, -1).T, ordered
    return inverted, pivots


def pivots_of(gram: Floats) -> Floats:
    """Return what the earlier columns leave of each one's squares; zero if collinear."""
    if len(gram) > _BLOCK:
        return _cholesky(gram, np.zeros(len(gram)))[0]
    return invert(gram)[1]


def invert(
    grams: Floats, order: Ints | None = None, floor: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return generalised inverses and their pivots, both zero at collinear columns.

    `floor` is, for each column, a pivot that is too small whatever the column's size.
    """
    width = grams.shape[-1]
    order = np.arange(width) if order is None else order
    floor = np.zeros(width) if floor is None else floor[:width]
    if width <= 2 * _BLOCK:
        return _invert_narrow(grams, order, COLLINEAR, floor)
    stack = grams.reshape(-1, width, width)
    inverses, pivots = zip(*(_invert_wide(g, order, floor) for g in stack), strict=True)
    return np.reshape(inverses, grams.shape), np.reshape(pivots, grams.shape[:-1])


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


def _pivoted_root(gram: Floats, squares: Floats) -> tuple[Ints, Floats]:
    """Return the columns that add more than rounding of their `squares`, and their root."""
    scale = np.sqrt(squares.clip(0))
    scale[scale == 0] = 1.0
    root, order, rank, _ = lapack.dpstrf(gram / np.outer(scale, scale), tol=COLLINEAR)
    back = order[:rank].argsort()
    kept = (order[back] - 1).astype(np.int64)
    return kept, np.triu(root[:rank, :rank])[:, back] * scale[kept]


def independent_columns(gram: Floats) -> Ints:
    """Return columns that span the others, chosen by pivoting and not by their order."""
    return _pivoted_root(gram, gram.diagonal())[0]


def orthonormalizer(gram: Floats, floor: Floats | None = None) -> Floats:
    """Return the matrix that turns columns with this `gram` into an orthonormal basis."""
    try:
        return _orthonormalizer(gram, floor)
    except np.linalg.LinAlgError:
        # Where most columns are collinear, rounding can pass for a pivot.
        least = 0.0 if floor is None else floor / COLLINEAR
        kept, root = _pivoted_root(gram, np.maximum(gram.diagonal(), least))
        matrix = np.zeros((len(gram), len(kept)))
        factor = np.asarray(np.linalg.qr(root, mode="r"))
        matrix[kept] = lapack.dtrtri(factor)[0] * np.sign(factor.diagonal())
        return matrix


def _orthonormalizer(gram: Floats, floor: Floats | None) -> Floats:
    if len(gram) > _BLOCK:
        floor = np.zeros(len(gram)) if floor is None else floor
        pivots, factor = _cholesky(gram, floor)
        if len(factor) and (pivots >= 0).all():
            matrix = np.zeros((len(gram), len(factor)))
            matrix[pivots > 0] = lapack.dtrtri(factor, lower=1)[0].T
            return matrix
    kept = np.flatnonzero(invert(gram, floor=floor)[1] > 0)
    matrix = np.zeros((len(gram), len(kept)))
    scale = np.sqrt(gram.diagonal()[kept])
    factor = np.linalg.cholesky(gram[np.ix_(kept, kept)] / np.outer(scale, scale))
    matrix[kept] = np.linalg.inv(factor).T / scale[:, None]
    return matrix


def whitened(columns: Floats, whiten: Floats) -> Floats:
    """Return `columns @ whiten` for an `orthonormalizer`, whose triangle halves the work."""
    if len(whiten) <= _BLOCK or not whiten.size:
        return columns @ whiten
    kept = np.flatnonzero(whiten.any(axis=1))
    basis = np.empty((len(columns), len(kept)))
    triangle = np.asfortranarray(whiten[kept].T)
    length = max(_CHUNK_CELLS // len(kept), 1024)
    for start in range(0, len(columns), length):
        part, out = columns[start : start + length], basis[start : start + length]
        out[:] = part if len(kept) == len(whiten) else part[:, kept]
        blas.dtrmm(1.0, triangle, out.T, lower=1, overwrite_b=1)
    return basis
