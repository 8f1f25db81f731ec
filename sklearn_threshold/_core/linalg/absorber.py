"""Fixed effects that are taken out of the columns, and never become columns themselves."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._kernels.panel import add_by_entity, subtract_by_entity
from ..._types import Floats, Ints
from .covariance import Effects, group_sums
from .regression import COLLINEAR, orthonormalizer

# What rounding leaves of a column's squares when the effects absorb it.
ABSORBED = 1e-22
MAX_MINOR_LEVELS = 5_000
_CHUNK_CELLS = 1 << 17
_STORED_CELLS = 30_000_000


class Absorber:
    """The exact projection on the levels of several effects, given by each row's codes.

    The effect with most levels, the `entities`, goes by its means. The minor ones are
    sparse dummies, whose cross-products net of the entities are factorised once.
    """

    def __init__(self, codes: Sequence[Ints], weights: Floats | None) -> None:
        self.codes, self._sizes = codes, [int(each.max()) + 1 for each in codes]
        self._major = int(np.argmax(self._sizes))
        self.entities = codes[self._major]
        n_rows = len(self.entities)
        self._weights = np.broadcast_to(1.0, n_rows) if weights is None else weights
        self._roots = None if weights is None else np.sqrt(weights)[:, None]
        self.totals = np.bincount(self.entities, weights).astype(np.float64)
        self._minor = [e for e in range(len(codes)) if e != self._major]
        self._starts = np.cumsum([0, *(self._sizes[e] for e in self._minor)])
        self._whiten = np.empty((0, 0))
        if self._minor:
            self._factorise()

    def _factorise(self) -> None:
        n_rows, count = len(self.entities), len(self._minor)
        codes = np.column_stack([self.codes[e] for e in self._minor])
        places = codes + self._starts[:-1]
        structure = places.ravel(), np.arange(0, n_rows * count + 1, count)
        self._dummies = sparse.csr_array((np.ones(n_rows * count), *structure))
        entries = np.repeat(self._weights, count)
        self._summing = sparse.csr_array((entries, *structure)).T
        owners = np.repeat(self.entities, count)
        sums = sparse.csr_array((entries, (owners, places.ravel())))
        self._means = sparse.csr_array(sums.multiply(1 / self.totals[:, None]))
        gross = (self._summing @ self._dummies).toarray()
        net = gross - (sums.T @ self._means).toarray()
        self._whiten = orthonormalizer(net, COLLINEAR * gross.diagonal())

    @property
    def n_minor(self) -> int:
        """The rank that the minor effects add."""
        return self._whiten.shape[1]

    @property
    def takes_means(self) -> bool:
        """Whether all that it takes from a row is its entity's mean."""
        return not self.n_minor

    @property
    def rank(self) -> int:
        """The number of free effects."""
        return len(self.totals) + self.n_minor

    @cached_property
    def shares(self) -> Floats:
        """Each row's entry in the entities' orthonormal basis."""
        return np.sqrt(self._weights / self.totals[self.entities])

    @property
    def entity_basis(self) -> Floats:
        """The same, with a column for each effect that an entity has."""
        return self.shares[:, None]

    def sums(self, values: Floats, rows: slice) -> Floats:
        """Return each entity's weighted sums of `values`, which belong to `rows`."""
        sums = np.zeros((len(self.totals), values.shape[1]))
        add_by_entity(values, self.entities[rows], self._weights[rows], sums)
        return sums

    def _demean(self, rows: Floats, keeps_mean: bool = False) -> Floats:
        means = self.sums(rows, slice(None))
        means /= self.totals[:, None]
        if keeps_mean:
            means -= self.totals @ means / self.totals.sum()
        subtract_by_entity(rows, self.entities, means)
        return means

    def _remove_minor(self, rows: Floats) -> Floats:
        """Take the minor effects out of demeaned rows, and return them."""
        total = np.zeros((self._starts[-1], rows.shape[1]))
        for _ in range(2):
            scores = self._whiten.T @ (self._summing @ rows)
            effects = self._whiten @ scores
            total += effects
            rows -= self._dummies @ effects
            self._demean(rows)
            # Only a column that all but vanishes shows the first pass's rounding.
            left = np.einsum("ij,ij,i->j", rows, rows, self._weights)
            if (left >= 1e-8 * np.square(scores).sum(axis=0)).all():
                break
        return total

    def remove(self, rows: Floats, keeps_mean: bool = False) -> None:
        """Take the effects out of unweighted, C-ordered rows in place; or all but their mean."""
        if not self.n_minor:
            self._demean(rows, keeps_mean)
            return
        means = self._demean(rows)
        self._remove_minor(rows)
        if keeps_mean:
            rows += self.totals @ means / self.totals.sum()

    def net(self, rows: Floats) -> Floats:
        """Return the weighted columns that a null regresses, given the unweighted ones."""
        rows = np.array(rows, order="C")
        self.remove(rows)
        if self._roots is not None:
            rows *= self._roots
        return rows

    def within(self, rows: Floats) -> Floats:
        """Return what the effects leave of unweighted columns: zeros, if only rounding."""
        left = np.array(rows, order="C")
        self.remove(left)
        gross = np.einsum("ij,ij,i->j", rows, rows, self._weights)
        net = np.einsum("ij,ij,i->j", left, left, self._weights)
        left[:, net <= ABSORBED * gross] = 0.0
        return left

    def part(self, rows: slice) -> "Absorber":
        """Return the effects of a model that has only these rows."""
        codes = [np.unique(each[rows], return_inverse=True)[1] for each in self.codes]
        return Absorber(codes, None if self._roots is None else self._weights[rows])

    def residualize(self, columns: Floats) -> Floats:
        """Return what the effects leave of weighted columns. This uses up `columns`."""
        columns = np.ascontiguousarray(columns)
        if self._roots is not None:
            columns /= self._roots
        self.remove(columns)
        if self._roots is not None:
            columns *= self._roots
        return columns

    def levels(self, values: Floats) -> list[Floats]:
        """Return each effect's fit to unweighted values. All but the first have mean zero."""
        effects = [np.zeros(size) for size in self._sizes]
        if self.n_minor:
            rows = values[:, None].copy()
            self._demean(rows)
            minor = self._remove_minor(rows)[:, 0]
            values = values - self._dummies @ minor
            for e, start in zip(self._minor, self._starts, strict=False):
                effects[e] = minor[start : start + self._sizes[e]]
        sums = group_sums(values * self._weights, self.entities)
        effects[self._major] = sums / self.totals
        for codes, each in zip(self.codes[1:], effects[1:], strict=True):
            mean = np.average(each[codes], weights=self._weights)
            each -= mean
            effects[0] += mean
        return effects

    @cached_property
    def _minor_means(self) -> Any:
        is_small = len(self.totals) * self.n_minor <= _STORED_CELLS
        return self._means @ self._whiten if is_small else None

    def minor_basis(self, rows: slice | Ints) -> Floats:
        """Return some rows of an orthonormal basis of the minor effects, net of the entities."""
        entities = self.entities[rows]
        if not self.n_minor:
            return np.empty((len(entities), 0))
        if self._minor_means is None:
            basis = -(self._means[entities] @ self._whiten)
        else:
            basis = self._minor_means.take(entities, axis=0)
            np.negative(basis, out=basis)
        for e, start in zip(self._minor, self._starts, strict=False):
            basis += self._whiten.take(start + self.codes[e][rows], axis=0)
        return basis if self._roots is None else basis * self._roots[rows]

    @cached_property
    def leverage(self) -> Floats:
        """Each row's pull on its own effects."""
        leverage, length = self.shares**2, max(_CHUNK_CELLS // max(self.n_minor, 1), 64)
        for start in range(0, len(leverage) if self.n_minor else 0, length):
            basis = self.minor_basis(slice(start, start + length))
            leverage[start : start + length] += np.einsum("ij,ij->i", basis, basis)
        return leverage

    def effects(self, has_intercept: bool) -> Effects:
        """Describe the effects to a covariance. An intercept among the columns takes their mean."""
        overall = has_intercept * self._weights / self.totals.sum()
        return Effects(self.codes, self.rank - has_intercept, self.leverage - overall)
