"""A fitted null hypothesis."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._kernels.scores import subtract_product
from ..._types import Floats, Ints
from ..linalg.absorber import ABSORBED, Absorber
from ..linalg.covariance import group_sums
from ..linalg.design import Design
from ..linalg.regression import cross_products, orthonormalizer, times, whitened
from ..search.sample import Sample

# Beyond this variance inflation, one pass leaves a basis short of orthonormal.
_ILL_CONDITIONED = 1e3
_FEW_COLUMNS = 16


def _gram(columns: Floats) -> Floats:
    if columns.shape[1] <= _FEW_COLUMNS:
        return columns.T @ columns
    return cross_products(columns)[0]


def orthonormal_basis(
    columns: Floats, floor: Floats | None = None, gram: Floats | None = None
) -> Floats:
    """Return a basis of the columns, whose `gram` may be at hand. Collinear ones add nothing."""
    gram = _gram(columns) if gram is None else gram
    whiten = orthonormalizer(gram, floor)
    basis = whitened(columns, whiten)
    if (gram.diagonal() @ whiten**2).max(initial=0.0) > _ILL_CONDITIONED:
        basis = whitened(basis, orthonormalizer(_gram(basis)))
    return basis


class Stage(NamedTuple):
    """One estimated part of the null. All arrays are weighted.

    Noise v in its `residuals` moves the null's by `-loadings @ (lever.T @ v)`.
    """

    loadings: Floats
    lever: Floats
    residuals: Floats


@dataclass(frozen=True, eq=False)
class NullModel:
    """The null's own stage, and then any earlier ones; and the effects that it absorbs."""

    stages: list[Stage]
    effects: Absorber | None = None

    @classmethod
    def least_squares(
        cls,
        columns: Floats,
        response: Floats,
        floor: Floats | None = None,
        gram: Floats | None = None,
    ) -> "NullModel":
        """Regress a weighted response on weighted columns, whose `gram` may be at hand."""
        basis = orthonormal_basis(columns, floor, gram)
        residuals = np.array(response)
        for _ in range(2):
            loadings = basis.T @ residuals
            residuals -= times(basis, loadings)
            # Only a response that all but vanishes shows the first pass's rounding.
            if loadings @ loadings < 100 * (residuals @ residuals):
                break
        return cls([Stage(basis, basis, residuals)])

    @classmethod
    def of(
        cls,
        rows: Floats,
        sample: Sample,
        effects: Absorber | None,
        squares: Floats | None = None,
    ) -> "NullModel":
        """Regress the last of these unweighted columns on the others, and on any effects.

        Their weighted `squares` may be at hand.
        """
        floor = None
        if effects is not None:
            if squares is None:
                squares = np.einsum("ij,ij,i->j", rows, rows, sample.weights)
            floor = ABSORBED * squares[:-1]
        rows = sample.weigh(rows) if effects is None else effects.net(rows)
        null = cls.least_squares(rows[:, :-1], rows[:, -1], floor)
        return replace(null, effects=effects)

    @property
    def entities(self) -> Ints | None:
        """Each row's level of the largest absorbed effect."""
        return None if self.effects is None else self.effects.entities

    @property
    def residuals(self) -> Floats:
        """The residuals under the null."""
        return self.stages[0].residuals

    @property
    def spare(self) -> int:
        """The residual degrees of freedom."""
        n_rows, n_columns = self.stages[0].lever.shape
        n_effects = 0 if self.effects is None else self.effects.rank
        return max(n_rows - n_columns - n_effects, 1)

    @property
    def is_least_squares(self) -> bool:
        """Whether the null is one projection, with no instruments or earlier stages."""
        return len(self.stages) == 1 and self.stages[0].loadings is self.stages[0].lever

    @property
    def basis_width(self) -> int:
        """The number of columns of `basis`."""
        n_minor = 0 if self.effects is None else self.effects.n_minor
        return self.stages[0].lever.shape[1] + n_minor

    def basis(self, rows: slice | Ints) -> Floats:
        """Return some rows of an orthonormal basis of all that is fitted but the entities."""
        own = self.stages[0].lever[rows]
        if self.effects is None or not self.effects.n_minor:
            return own
        return np.hstack([own, self.effects.minor_basis(rows)])

    def entity_arrays(self) -> tuple[Ints, Floats, int]:
        """Return the rows' entities, their basis and their number; or none, for a kernel."""
        if (effects := self.effects) is None:
            return np.empty(0, np.int64), np.empty((0, 1)), 0
        return effects.entities, effects.entity_basis, len(effects.totals)

    def leverage(self) -> Floats:
        """Return each row's pull on its own fit under the null."""
        loadings, lever, _ = self.stages[0]
        own = np.einsum("ij,ij->i", loadings, lever)
        return own if self.effects is None else own + self.effects.leverage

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
        return columns if self.effects is None else self.effects.residualize(columns)

    def residualize(self, columns: Floats) -> Floats:
        """Return what the null leaves of each column. This uses up `columns`."""
        loadings, lever, _ = self.stages[0]
        columns = np.ascontiguousarray(columns)
        if loadings.shape[1] > _FEW_COLUMNS:
            columns -= loadings @ (lever.T @ columns)
        else:
            subtract_product(loadings, lever.T @ columns, columns)
        return self._within(columns)

    def perturb(self, multipliers: Floats) -> Floats:
        """Return the null's residuals for each column of multipliers."""
        return self.respond([s.residuals[:, None] * multipliers for s in self.stages])

    def respond(self, errors: list[Floats]) -> Floats:
        """Return the null's residuals, given each stage's errors. This uses them up."""
        draws = self.residualize(errors[0])
        for stage, own in zip(self.stages[1:], errors[1:], strict=True):
            draws -= stage.loadings @ (stage.lever.T @ own)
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
        return clusters is None and self.is_least_squares and not np.ptp(self.residuals)


def regime_columns(
    design: Design, sample: Sample, fixed: Floats
) -> tuple[Floats, Floats]:
    """Return the weighted columns of the model with `fixed` and nothing omitted.

    The response is the last of them. Also return the columns that can switch.
    """
    layout, edges = design.full_layout(len(fixed)), sample.edges(fixed)
    rows = sample.weigh(design.rows)
    switching = np.ascontiguousarray(rows[:, : layout.n_regime_params[0]])
    return layout.expand(rows, edges), switching


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedNull(NullModel):
    """Its rows stand for bins. The residuals give the scores, and `noise` their variance.

    `equal_noise` gives the variance that they would have if all rows had the same. The null
    `persists` if neighbouring residuals are plainly correlated.
    """

    noise: Floats
    equal_noise: Floats
    skewness: float
    persists: bool
