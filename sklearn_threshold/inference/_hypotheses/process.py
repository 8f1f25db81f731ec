"""A test statistic over all values of a parameter that the null does not have."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ..._core.linalg.covariance import CovarianceRule, loo_residuals
from ..._core.linalg.regression import COLLINEAR, EXPLAINED, invert
from ..._core.runtime.progress import tracked
from ..._core.score.alternative import SplitAlternative
from ..._core.score.null_model import NullModel
from ..._core.score.sandwich_sweep import can_sweep
from ..._types import Floats, Ints
from .bootstraps import NullBootstrap
from .companions import Companions

MAX_DIRECT_CELLS = 2_000_000_000
MAX_STORED_CELLS = 500_000_000


class Alternative(Protocol):
    """The columns that each value of the parameter adds. See `SplitAlternative`."""

    def __len__(self) -> int: ...

    @property
    def n_tested(self) -> int: ...

    def columns(self, index: int, actual: bool = False) -> Floats: ...

    def scores(self, residuals: Floats) -> Floats: ...

    def variances(
        self, null: NullModel, clusters: Ints | None
    ) -> tuple[Floats, Floats]: ...

    def factors(self, variances: Floats, sizes: Floats) -> Floats: ...

    def reduce(self, draws: Floats, factors: Floats) -> Floats: ...


def reduce_statistics(statistics: Floats) -> Floats:
    """Return the maximum, sum and scaled exponential sum over the first axis."""
    peak = statistics.max(axis=0)
    scaled = np.exp((statistics - peak) / 2).sum(axis=0)
    return np.array([peak, statistics.sum(axis=0), scaled])


def direct_variances(
    alternative: Alternative,
    null: NullModel,
    clusters: Ints | None,
    refit: bool = False,
    jackknife: bool = False,
) -> tuple[Floats, Floats]:
    """Compute each variance from the rows; with `refit`, from that fit's residuals."""
    n_rows, k = len(null.residuals), alternative.n_tested
    if len(alternative) * n_rows > MAX_DIRECT_CELLS:
        raise ValueError(
            f"This kind and cov_type need a pass over the {n_rows:,} rows for each of "
            f"{len(alternative):,} candidates, and the limit is {MAX_DIRECT_CELLS:,} in "
            "all. Set max_candidates, or use the default kind and cov_type."
        )
    variances = np.empty((len(alternative), k, k))
    sizes = np.empty((len(alternative), k))
    noise = null.residuals @ null.residuals / n_rows
    leverage = null.leverage() if jackknife else 0.0
    for index in tracked(range(len(alternative)), "candidate"):
        added, fitted = alternative.columns(index), null
        squares = np.einsum("ij,ij->j", added, added)
        partial = null.partial(added)
        net = np.einsum("ij,ij->j", partial, partial) + EXPLAINED / COLLINEAR * squares
        if refit:
            inverse = invert(partial.T @ partial, floor=EXPLAINED * squares)[0]
            actual = null.residualize(alternative.columns(index, actual=True))
            # With instruments the added columns differ from the actual ones.
            units = np.sqrt(np.where(net > 0, net, 1.0))
            equations = (inverse @ partial.T) * units[:, None]
            step = np.linalg.lstsq(
                equations @ actual / units, equations @ null.residuals, rcond=1e-9
            )[0]
            residuals = null.residuals - actual @ (step / units)
            if jackknife:
                own = np.einsum("ij,ij->i", partial @ inverse, partial)
                residuals = loo_residuals(residuals, leverage + own)
            # An exact fit must give a large statistic, not an undefined one.
            if residuals @ residuals < 1e-6 * n_rows * noise:
                residuals = 1e-3 * null.residuals
            fitted = null.with_residuals(residuals)
        variances[index] = fitted.variance(added, partial, clusters)
        sizes[index] = net * (fitted.residuals @ fitted.residuals) / n_rows
    return variances, sizes


@dataclass(frozen=True, eq=False)
class Process:
    """One threshold variable, or one family of terms, against a null.

    Skewed errors make a score large just where its robust variance is small. `blends`
    averages that variance with the homoskedastic one. `sup_f` is the process of a sup-F
    that shares the draws. `ratio` turns the statistics and the draws into likelihood ratios.
    """

    null: NullModel
    alternative: Alternative
    noise: NullBootstrap
    rule: CovarianceRule = field(default_factory=CovarianceRule)
    kind: str = "lm"
    clusters: Ints | None = None
    blends: bool = False
    companions: Companions | None = None
    sup_f: "Process | None" = None
    ratio: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None

    @property
    def pools_variances(self) -> bool:
        """Whether the statistic takes all rows to have one variance."""
        # On a panel, only the homoskedastic variance is quick and blind to periods' signs.
        is_serial_panel = self.rule.is_serial and self.null.entities is not None
        return self.rule.is_homoskedastic or is_serial_panel

    def _variances(self, null: NullModel) -> tuple[Floats, Floats]:
        is_jackknife = self.rule.leaves_out
        if self.pools_variances:
            null = null.homoskedastic()
        elif self.kind == "wald":
            return direct_variances(
                self.alternative, null, self.clusters, True, is_jackknife
            )
        elif is_jackknife:
            null = null.with_residuals(loo_residuals(null.residuals, null.leverage()))
        elif self.blends:
            squares = null.residuals**2
            blend = np.sqrt((squares + squares.mean()) / 2)
            null = null.with_residuals(np.copysign(blend, null.residuals))
        if not can_sweep(null, self.clusters):
            return direct_variances(self.alternative, null, self.clusters)
        variances, sizes = self.alternative.variances(null, self.clusters)
        if len(blurred := self._blurred(null, variances, sizes)):
            assert isinstance(self.alternative, SplitAlternative)
            some = self.alternative.take(blurred)
            direct = direct_variances(some, null, self.clusters)
            variances[blurred], sizes[blurred] = direct
        return variances, sizes

    def _blurred(self, null: NullModel, variances: Floats, sizes: Floats) -> Ints:
        """Return the splits at which a huge value, spread over its entity's rows, may cancel."""
        if null.effects is None or null.has_equal_noise(self.clusters):
            return np.empty(0, dtype=np.int64)
        is_small = np.einsum("saa->sa", variances) < 1e-8 * sizes
        blurred = np.flatnonzero(is_small.any(axis=1))
        is_affordable = len(blurred) * len(null.residuals) <= MAX_DIRECT_CELLS
        return blurred if is_affordable else blurred[:0]

    def _check_size(self) -> None:
        if len(self.alternative) * self.alternative.n_tested**2 > MAX_STORED_CELLS:
            raise ValueError(
                f"{len(self.alternative):,} candidates times the square of "
                f"{self.alternative.n_tested} tested coefficients exceed the limit of "
                f"{MAX_STORED_CELLS:,}. Set max_candidates."
            )

    def _statistics(self, factors: Floats) -> Floats:
        scores = self.alternative.scores(self.null.residuals)
        standard = np.einsum("sab,sb->sa", factors, scores)
        return np.einsum("sa,sa->s", standard, standard)

    def factors(self) -> Floats:
        """Return the matrices that standardise the score at each value."""
        self._check_size()
        return self.alternative.factors(*self._variances(self.null))

    def standardize(self) -> tuple[Floats, Floats]:
        """Return the statistic at each value, and the factors that the draws hold."""
        null, n_rows, factors = self.null, len(self.null.residuals), self.factors()
        if self.rule.counts_freedom:
            added = self.alternative.n_tested * (self.kind == "wald")
            factors *= np.sqrt(max(null.spare - added, 1) / n_rows)
        statistics = self._statistics(factors)
        if self.rule.is_homoskedastic and self.kind == "wald":
            explained = statistics / null.spare
            statistics = n_rows * explained / np.maximum(1.0 - explained, 1e-13)
        return statistics, factors

    def companion_scores(self, residuals: Floats) -> Floats:
        """Return the companions' scores as rows, for each column of residuals."""
        if self.companions is None:
            return residuals[:0]
        scores = self.companions.alternative.each_score(residuals)
        return scores.reshape(-1, residuals.shape[1])

    def drawn_residuals(self, units: Floats) -> Floats:
        """Return what the null leaves of each draw, in columns."""
        null = self.null.homoskedastic() if self.rule.is_homoskedastic else self.null
        return self.noise.residuals(null, units)

    def draw(self, units: Floats, factors: Floats | None) -> Floats:
        """Return each draw's reduced statistics, and below them its `companion_scores`.

        `factors` None rebuilds them.
        """
        draws = self.drawn_residuals(units)
        if factors is not None:
            reduced = self.alternative.reduce(draws, factors)
            return np.vstack([reduced, self.companion_scores(draws)])
        refits = (
            replace(self, null=self.null.with_residuals(each)) for each in draws.T
        )
        return np.column_stack([reduce_statistics(r.standardize()[0]) for r in refits])
