"""A fitted null hypothesis."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.scores import (
    subtract_product,
)
from .._types import Floats, Ints
from .covariance import group_sums, is_nested
from .design import Design
from .layout import layout_of
from .regression import orthonormalizer
from .search.sample import Sample

# Beyond this variance inflation, one pass leaves a basis short of orthonormal.
_ILL_CONDITIONED = 1e3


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
        gram = columns.T @ columns
        whiten = orthonormalizer(gram, floor)
        basis = columns @ whiten
        if (gram.diagonal() @ whiten**2).max(initial=0.0) > _ILL_CONDITIONED:
            basis = basis @ orthonormalizer(basis.T @ basis)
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

    def reversed(self) -> "NullModel":
        """Return the same null with its rows in the opposite order."""
        stages = [Stage(*(each[::-1] for each in stage)) for stage in self.stages]
        if self.entities is None:
            return NullModel(stages)
        return NullModel(stages, self.effects[::-1], self.entities[::-1])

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

    def variance(self, added: Floats, partial: Floats, clusters: Ints | None) -> Floats:
        """Return the variance of the added columns' score, given their `partial`."""
        scores = partial * self.residuals[:, None]
        for loadings, lever, residuals in self.stages[1:]:
            scores -= (lever @ (loadings.T @ added)) * residuals[:, None]
        if clusters is not None:
            scores = group_sums(scores, clusters)
        return scores.T @ scores

    def has_equal_noise(self, clusters: Ints | None) -> bool:
        """Tell whether the scores' variance is a multiple of the net cross-products."""
        own, residuals = self.stages[0], self.residuals
        is_plain = clusters is None and len(self.stages) == 1
        return is_plain and own.loadings is own.lever and not np.ptp(residuals)

    def can_sweep(self, clusters: Ints | None) -> bool:
        """Tell whether running sums give the variance: effects must cancel in it."""
        if self.entities is None or self.has_equal_noise(clusters):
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
