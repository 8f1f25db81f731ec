"""Processes whose draws are not standardised as the data are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.linalg.covariance import crossing, is_nested
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import NullModel
from ..._core.score.score_null import ScoreNull
from ..._core.score.system_null import ProjectionNull
from ..._types import Floats, Ints
from .bootstraps import GuardedBootstrap, TwoWayBootstrap, WildBootstrap
from .process import Process, reduce_statistics


def f_ratio(explained: Floats, total: Floats, n_rows: int) -> Floats:
    """Return the F statistic, given what a split explains of a total of squares."""
    share = explained / np.where(total, total, 1.0)
    return n_rows * share / np.maximum(1 - share, 1e-13)


@dataclass(frozen=True, eq=False)
class FProcess(Process):
    """The F statistic of Hansen (1999). Of a draw, only the largest is found."""

    kind: str = "f"

    def _variances(self, null: NullModel) -> tuple[Floats, Floats]:
        unit = null.with_residuals(np.ones(len(null.residuals)))
        return self.alternative.variances(unit, None)

    @property
    def spare(self) -> int:
        """The rows, less any absorbed effects."""
        effects = self.null.effects
        return len(self.null.residuals) - (0 if effects is None else effects.rank)

    def f_statistic(self, explained: Floats, residuals: Floats) -> Floats:
        """Return it, given what a split explains of the residuals' squares."""
        total = np.einsum("i...,i...->...", residuals, residuals)
        return f_ratio(explained, total, self.spare)

    def standardize(self) -> tuple[Floats, Floats]:
        explained, factors = super().standardize()
        return self.f_statistic(explained, self.null.residuals), factors

    def draw(self, units: Floats, factors: Floats | None) -> Floats:
        assert factors is not None
        draws = self.drawn_residuals(units)
        explained = self.alternative.reduce(draws, factors)[:1]
        return reduce_statistics(self.f_statistic(explained, draws))


@dataclass(frozen=True, eq=False)
class ScoreProcess(Process):
    """A likelihood's score statistic, with the model's information as its variance.

    Squared residuals are too unsteady where events are rare. The draws allow for a wrong model.
    """

    def _variances(self, null: NullModel) -> tuple[Floats, Floats]:
        assert isinstance(null, ScoreNull)
        assert isinstance(self.alternative, SplitAlternative)
        return null.model_variances(self.alternative)

    @cached_property
    def _unshrunk(self) -> Process:
        """The process whose residuals are as they were before absorbed effects shrank them.

        The model's variance does not shrink with them, so the draws would be too small.
        """
        null, noise = self.null, self.noise
        if null.effects is None or self.rule.is_homoskedastic:
            return replace(self)
        leverage = null.leverage()
        first = noise.first if isinstance(noise, TwoWayBootstrap) else None
        first = noise.multipliers if isinstance(noise, WildBootstrap) else first
        signs = None if first is None else first.units
        # An effect within a cluster takes nothing from that cluster's score.
        if signs is not None and is_nested(null.effects.entities, signs):
            leverage = leverage - null.effects.shares**2
        residuals = null.residuals / np.maximum(1 - leverage, 1e-8) ** 0.5
        return replace(self, null=null.with_residuals(residuals))

    def draw(self, units: Floats, factors: Floats | None) -> Floats:
        return Process.draw(self._unshrunk, units, factors)


@dataclass(frozen=True, eq=False)
class SkewedScoreProcess(ScoreProcess):
    """Clustered scores that are skewed, so that signs vary least just when the statistic is large.

    The model's own law gives a second stack of draws, and the larger p-value holds.
    """

    def draw(self, units: Floats, factors: Floats | None) -> Floats:
        noise = self.noise
        assert isinstance(noise, GuardedBootstrap)
        signs, uniforms = np.split(units, [noise.multipliers.n_units])
        own = Process.draw(replace(self, noise=noise.model), uniforms, factors)
        return np.vstack([super().draw(signs, factors), own])


@dataclass(frozen=True, eq=False, kw_only=True)
class CountProcess(ScoreProcess):
    """Counts, whose draws have their sampling noise alone.

    `variances` by row give a second stack of draws, and the larger p-value holds. Those are
    scaled to the data's Pearson sum, so they test the share of it that a split explains.
    """

    variances: Floats | None

    def draw(self, units: Floats, factors: Floats | None) -> Floats:
        assert factors is not None
        null, reduce = self.null, self.alternative.reduce
        unit = null.with_residuals(np.ones(len(null.residuals)))
        plain = reduce(self.noise.residuals(unit, units), factors)
        if self.variances is None:
            return plain
        spread = self.noise.residuals(null.with_residuals(self.variances**0.5), units)
        spread *= np.linalg.norm(null.residuals) / np.linalg.norm(spread, axis=0)
        return np.vstack([plain, reduce(spread, factors)])


@dataclass(frozen=True, eq=False)
class SystemProcess(Process):
    """The score statistic of Hansen and Seo (2002), whose clusters are a system's periods."""


@dataclass(frozen=True, eq=False)
class ProjectionProcess(Process):
    """The mean squared t ratio of local projections. One sign serves all equations of a time."""

    null: ProjectionNull

    def standardize(self) -> tuple[Floats, Floats]:
        ratios = self.null.ratios
        counts = np.count_nonzero(ratios, axis=1)
        shares = (counts > 0) / np.maximum(counts, 1)
        return shares * np.square(ratios).sum(axis=1), shares

    def draw(self, units: Floats, factors: Floats | None) -> Floats:
        assert factors is not None
        signs = units.astype(np.float64)
        sums = [np.square(each @ signs).sum(axis=0) for each in self.null.parts]
        return reduce_statistics(factors[:, None] * sums)


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedProcess(Process):
    """The null's residuals give the variances and the draws, and `observed` the scores.

    With `blends`, the variances are those of the residuals `blended`.
    """

    observed: Floats
    blended: Floats

    def _variances(self, null: NullModel) -> tuple[Floats, Floats]:
        own = null.with_residuals(self.blended) if self.blends else null
        return Process._variances(replace(self, blends=False), own)

    def _statistics(self, factors: Floats) -> Floats:
        plain = replace(self, null=self.null.with_residuals(self.observed))
        return Process._statistics(plain, factors)


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoWayProcess(Process):
    """Errors that are correlated within `clusters`, and within `crossed` ones.

    The variance is that of Cameron, Gelbach and Miller (2011). As a difference it may
    come out too small, so a statistic never exceeds either one-way statistic. No factors
    have that variance, so the draws are standardised by their own.
    """

    crossed: Ints

    def standardize(self) -> tuple[Floats, Floats]:
        assert self.clusters is not None
        self._check_size()
        cells = crossing(self.clusters, self.crossed)
        first, second, both = (
            replace(self, clusters=each)._variances(self.null)
            for each in (self.clusters, self.crossed, cells)
        )
        drawn, sizes = first[0] + second[0], first[1] + second[1]
        variances = (_positive(drawn - both[0], drawn), sizes), first, second
        counts = np.array([self.clusters.max(), self.crossed.max(), cells.max()]) + 1
        # A variance over G clusters holds 1 / G of the score's own square, which damps
        # the statistic. Leave in each the share that the draws' variance holds.
        shares = np.array([[1, 1, -1], [1, 0, 0], [0, 1, 0]]) @ (1 / counts)
        shares -= 1 / counts[:2].sum()
        statistics = np.array(
            [self._statistics(self.alternative.factors(*each)) for each in variances]
        )
        if self.kind == "lm":
            statistics /= np.maximum(1 - shares[:, None] * statistics, 1e-9)
        return statistics.min(axis=0), self.alternative.factors(drawn, sizes)


def _positive(variances: Floats, reference: Floats) -> Floats:
    """Raise eigenvalues to a little above zero, in the units of `reference`."""
    units = np.sqrt(np.einsum("saa->sa", reference).clip(0))
    outer = units[:, :, None] * units[:, None, :]
    values, vectors = np.linalg.eigh(variances / np.where(outer, outer, 1.0))
    return (vectors * values.clip(1e-6)[:, None, :]) @ vectors.swapaxes(1, 2) * outer
