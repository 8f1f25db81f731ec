"""A fitted null hypothesis, and the columns that the alternative adds to it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.scores import (
    invert_roots,
    running_variances,
    subtract_product,
    sweep_draws,
)
from .._types import Floats, Ints
from .covariance import group_sums, is_nested
from .design import Design
from .layout import layout_of
from .regression import COLLINEAR, orthonormalizer
from .search.candidates import Splits
from .search.sample import Sample


class Stage(NamedTuple):
    """One estimated part of the null. All arrays are weighted.

    Noise v in its `residuals` moves the null's by `-loadings @ (lever.T @ v)`.
    """

    loadings: Floats
    lever: Floats
    residuals: Floats


@dataclass(frozen=True, eq=False)
class NullModel:
    """The null's own stage, and then any earlier ones.

    `effects` is a sparse orthonormal basis of absorbed `entities`.
    """

    stages: list[Stage]
    effects: Any = None
    entities: Ints | None = None

    @classmethod
    def least_squares(
        cls, columns: Floats, response: Floats, floor: Floats | None = None
    ) -> "NullModel":
        """Regress a weighted response on weighted columns."""
        basis = columns @ orthonormalizer(columns.T @ columns, floor)
        residuals = response - basis @ (basis.T @ response)
        residuals -= basis @ (basis.T @ residuals)
        return cls([Stage(basis, basis, residuals)])

    @property
    def residuals(self) -> Floats:
        """The residuals under the null."""
        return self.stages[0].residuals

    @property
    def spare(self) -> int:
        """The residual degrees of freedom."""
        n_rows, n_columns = self.stages[0].lever.shape
        n_effects = 0 if self.effects is None else self.effects.shape[1]
        return max(n_rows - n_columns - n_effects, 1)

    def leverage(self) -> Floats:
        """Return each row's pull on its own fit under the null."""
        loadings, lever, _ = self.stages[0]
        own = np.einsum("ij,ij->i", loadings, lever)
        return own if self.effects is None else own + self.effects.data**2

    def with_residuals(self, residuals: Floats) -> "NullModel":
        """Return the same null with other residuals in its own stage."""
        own = self.stages[0]._replace(residuals=residuals)
        return replace(self, stages=[own, *self.stages[1:]])

    def homoskedastic(self) -> "NullModel":
        """Replace the residuals by constants that give the scores the same variance."""
        stages, variance, scale = [], 0.0, 0.0
        for stage in self.stages:
            variance += float(stage.residuals @ stage.residuals) / self.spare
            step, scale = np.sqrt(variance) - scale, np.sqrt(variance)
            stages.append(stage._replace(residuals=np.full(len(stage.lever), step)))
        return replace(self, stages=stages)

    def _within(self, columns: Floats) -> Floats:
        if self.effects is not None:
            columns -= self.effects @ (self.effects.T @ columns)
        return columns

    def residualize(self, columns: Floats) -> Floats:
        """Return what the null leaves of each column. This uses up `columns`."""
        loadings, lever, _ = self.stages[0]
        columns = np.ascontiguousarray(columns)
        subtract_product(loadings, lever.T @ columns, columns)
        return self._within(columns)

    def perturb(self, multipliers: Floats) -> Floats:
        """Return the null's residuals for each column of multipliers."""
        draws = self.residualize(self.residuals[:, None] * multipliers)
        for loadings, lever, residuals in self.stages[1:]:
            draws -= loadings @ (lever.T @ (residuals[:, None] * multipliers))
        return draws

    def partial(self, added: Floats) -> Floats:
        """Return the columns whose products with the residuals are the scores."""
        loadings, lever, _ = self.stages[0]
        return self._within(added - lever @ (loadings.T @ added))

    def variance(self, added: Floats, clusters: Ints | None) -> Floats:
        """Return the variance of the added columns' score, row by row."""
        scores = self.partial(added) * self.residuals[:, None]
        for loadings, lever, residuals in self.stages[1:]:
            scores -= (lever @ (loadings.T @ added)) * residuals[:, None]
        if clusters is not None:
            scores = group_sums(scores, clusters)
        return scores.T @ scores

    def can_sweep(self, clusters: Ints | None) -> bool:
        """Tell whether running sums give the variance: effects must cancel in it."""
        if self.entities is None:
            return True
        return clusters is not None and is_nested(self.entities, clusters)


def regime_columns(
    design: Design, sample: Sample, held: Floats
) -> tuple[Floats, Floats]:
    """Return the weighted columns of the model with `held` and nothing omitted.

    The response is the last of them. Also return the columns that can switch.
    """
    terms = tuple(term._replace(omitted=frozenset()) for term in design.terms)
    layout, edges = layout_of(terms, len(held) + 1), sample.edges(held)
    rows = sample.weigh(design.rows)
    switching = np.ascontiguousarray(rows[:, : layout.n_own[0]])
    return layout.expand(rows, edges), switching


@dataclass(frozen=True, eq=False)
class SplitAlternative:
    """Columns that are added for the rows at or below a split, or `from_top` above it.

    With `mixing`, a split adds just one combination of them. `actual` are the columns
    that `added` are instruments for.
    """

    added: Floats
    splits: Splits
    mixing: Floats | None = None
    actual: Floats | None = None
    from_top: bool = False

    def __len__(self) -> int:
        return len(self.splits.stops)

    @property
    def n_tested(self) -> int:
        """The number of added coefficients."""
        return self.added.shape[1] if self.mixing is None else 1

    def columns(self, index: int, actual: bool = False) -> Floats:
        """Return the added columns of one split."""
        source = self.actual if actual and self.actual is not None else self.added
        columns = source.copy()
        stop = self.splits.stops[index]
        columns[slice(stop) if self.from_top else slice(stop, None)] = 0.0
        return columns if self.mixing is None else columns @ self.mixing[index, :, None]

    @property
    def _way(self) -> slice:
        """The direction in which rows and splits are swept."""
        return slice(None, None, -1 if self.from_top else 1)

    @property
    def _sizes(self) -> Ints:
        """How many rows each split adds columns for, in that direction."""
        stops = self.splits.stops
        return len(self.added) - stops[::-1] if self.from_top else stops

    def scores(self, residuals: Floats) -> Floats:
        """Return the running score at each split."""
        running = np.cumsum((self.added * residuals[:, None])[self._way], axis=0)
        return running[self._sizes - 1][self._way]

    def variances(
        self, null: NullModel, clusters: Ints | None
    ) -> tuple[Floats, Floats]:
        """Return the score's variance at each split, and the sizes of its terms."""
        loadings = np.hstack([stage.loadings for stage in null.stages])
        corrections = np.hstack([s.lever * s.residuals[:, None] for s in null.stages])
        if clusters is not None:
            corrections = group_sums(corrections, clusters)
        k = self.added.shape[1]
        variances, sizes = np.empty((len(self), k, k)), np.empty((len(self), k))
        way = self._way
        running_variances(
            self.added[way],
            null.residuals[way],
            loadings[way],
            corrections,
            corrections.T @ corrections,
            (np.arange(len(loadings)) if clusters is None else clusters)[way],
            self._sizes,
            variances,
            sizes,
        )
        variances, sizes = variances[way], sizes[way]
        if self.mixing is None:
            return variances, sizes
        mixed = np.einsum("sa,sab,sb->s", self.mixing, variances, self.mixing)
        return mixed[:, None, None], (sizes * self.mixing**2).sum(axis=1, keepdims=True)

    def factors(self, variances: Floats, sizes: Floats) -> Floats:
        """Return the matrices that standardise each score. This uses up `variances`."""
        invert_roots(variances, COLLINEAR * sizes)
        if self.mixing is None:
            return variances
        factors = np.zeros((*self.mixing.shape, self.mixing.shape[1]))
        factors[:, -1] = variances[:, 0] * self.mixing
        return factors

    def reduce(self, draws: Floats, factors: Floats, n_results: int = 3) -> Floats:
        """Return the maximum, sum and scaled exponential sum of each draw's statistics."""
        results = np.empty((n_results, draws.shape[1]))
        way = self._way
        sweep_draws(self.added[way], draws[way], self._sizes, factors[way], results)
        return results
