"""Sandwich covariances, from what each row contributes to an estimate."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Bools, Floats, Ints
from ..columns.clock import TimeOrder
from .overdispersion import Overdispersion
from .survey import Survey


class Scores(NamedTuple):
    """Estimating equations: each row's gradient times its residual, both weighted."""

    gradients: Floats
    residuals: Floats


class Effects(NamedTuple):
    """Effects that a fit absorbed: each one's codes by row, their number, and their leverage."""

    codes: Sequence[Ints]
    n_absorbed: int
    leverage: Floats

    def n_outside(self, clusters: Ints) -> int:
        """Count the effects that cost clustered errors a degree of freedom: those not nested."""
        outside = [each for each in self.codes if not is_nested(each, clusters)]
        if len(outside) == len(self.codes):
            return self.n_absorbed
        return min(sum(int(each.max()) for each in outside), self.n_absorbed)


@dataclass(frozen=True, eq=False)
class Influence:
    """The estimate's error is `basis @ bread @` the sum of all `scores`.

    The first scores are the regression's own, one for each equation; others come from earlier
    stages. `basis` has a row for each parameter, and `defined` says which have an error.
    """

    scores: list[Scores]  # each (rows, working) and (rows,)
    bread: Floats  # (working, working)
    basis: Floats  # (parameters, working)
    defined: Bools  # (parameters,)
    effects: Effects | None = None
    # A likelihood's own covariance, which takes the place of the homoskedastic one.
    model_covariance: Floats | None = None
    # Where the rows stand for others: their number, and the residuals that leave one out.
    stands_for: tuple[int, Floats] | None = None
    # GMM's gradients are no regressors, so no leverage or count of them corrects its errors.
    is_asymptotic: bool = False
    n_equations: int = 1  # they have the same regressors, and so the same leverage

    @property
    def gradients(self) -> Floats:
        """Those of the regression's own scores, one equation below another."""
        own = [each.gradients for each in self.scores[: self.n_equations]]
        return own[0] if len(own) == 1 else np.vstack(own)

    def row_scores(self, leaves_out: bool = False) -> Floats:
        """Return each row's score; with `leaves_out`, from the fit without that row."""
        errors, count = [each.residuals for each in self.scores], self.n_equations
        if leaves_out and self.stands_for:
            errors[0] = self.stands_for[1]
        elif leaves_out:
            leverage = self.leverage()
            errors[:count] = (loo_residuals(each, leverage) for each in errors[:count])
        scores = self.scores[0].gradients * errors[0][:, None]
        for each, residuals in zip(self.scores[1:], errors[1:], strict=True):
            scores += each.gradients * residuals[:, None]
        return scores

    @property
    def inverse_gram(self) -> Floats:
        """The inverse of the gradients' cross-products, by which rows pull on their own fit."""
        return self.bread

    def leverage(self) -> Floats:
        """Return each row's pull on its own fitted value."""
        gradients = self.scores[0].gradients
        own = np.einsum("ij,ij->i", gradients @ self.inverse_gram, gradients)
        return own if self.effects is None else own + self.effects.leverage


def loo_residuals(residuals: Floats, leverage: Floats) -> Floats:
    """Return leave-one-out residuals, and zero for a row that fits itself."""
    room = 1.0 - leverage
    return np.divide(residuals, room, out=np.zeros(len(room)), where=room > 1e-8)


def group_sums(values: Floats, groups: Ints) -> Floats:
    """Add up the rows of each group."""
    if values.ndim == 1:
        return np.asarray(np.bincount(groups, values), dtype=np.float64)
    return weighted_sums(values, groups, np.ones(len(groups)))


def weighted_sums(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Add up the rows of each group, each times its weight."""
    members = sparse.csc_array((weights, groups, np.arange(len(groups) + 1)))
    return members @ values


def crossing(first: Ints, second: Ints) -> Ints:
    """Return a code for each pair of codes that occurs."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Tell whether each group of `inner` lies within one group of `outer`."""
    homes = np.empty(inner.max() + 1, dtype=np.int64)
    homes[inner] = outer
    return bool((homes[inner] == outer).all())


@dataclass(frozen=True, eq=False)
class CovarianceRule:
    """A checked `cov_type`. Its codes are in the order of the input.

    `crossed` are the more numerous clusters of two ways. `time` is the order in which errors
    are serial, and `reason` says why "auto" took them so. A panel's `entities`, and any known
    `times`, order the rows within clusters. "quasi" gets its `overdispersion` from a fit. In a
    `survey`, the clusters are the sampling units.
    """

    kind: str = "robust"
    clusters: Ints | None = None
    max_lags: int = 0
    crossed: Ints | None = None
    time: TimeOrder | None = None
    overdispersion: Overdispersion | None = None
    reason: str = ""
    entities: Ints | None = None
    times: Ints | None = None
    survey: Survey | None = None

    @property
    def periods(self) -> Ints | None:
        """The rows' places in time, if errors are serial."""
        return None if self.time is None else self.time.periods

    @property
    def n_clusters(self) -> int:
        """The number of clusters, or zero."""
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def is_homoskedastic(self) -> bool:
        """Whether all rows have one variance."""
        return self.kind == "homoskedastic"

    @property
    def is_quasi(self) -> bool:
        """Whether counts have their sampling noise, and perhaps more."""
        return self.kind == "quasi"

    @property
    def counts_freedom(self) -> bool:
        """Whether the sandwich is scaled by rows over residual degrees of freedom."""
        return self.kind == "hc1"

    @property
    def leaves_out(self) -> bool:
        """Whether each residual is that of the fit without its row."""
        return self.kind == "hc3"

    @property
    def is_serial(self) -> bool:
        """Whether errors may be correlated over time."""
        return self.time is not None

    @property
    def has_dependent_rows(self) -> bool:
        """Whether the errors of different rows may be correlated."""
        return self.is_serial or self.clusters is not None

    @cached_property
    def shares_periods(self) -> bool:
        """Whether a period has several rows, as in a panel."""
        return self.periods is not None and bool(np.bincount(self.periods).max() > 1)

    @cached_property
    def ways(self) -> list[tuple[float, Ints]]:
        """The clusterings whose variances, with these signs, add up to this rule's."""
        if self.clusters is None:
            return []
        if self.crossed is None:
            return [(1.0, self.clusters)]
        both = crossing(self.clusters, self.crossed)
        return [(1.0, self.clusters), (1.0, self.crossed), (-1.0, both)]

    @property
    def together(self) -> list[tuple[float, Ints]]:
        """The `ways`, or else the periods if several rows share them."""
        if self.time and self.shares_periods:
            return [(1.0, self.time.periods)]
        return self.ways

    @property
    def name(self) -> tuple[str, str]:
        """What tables call it, and the detail that goes in parentheses."""
        if self.survey is not None:
            strata = f"{len(self.survey.sizes)} strata"
            return "survey design", f"{self.n_clusters:,} units in {strata}"
        if self.crossed is not None:
            counts = f"{self.n_clusters} and {self.crossed.max() + 1}"
            return "clustered two ways", f"{counts} clusters"
        if self.shares_periods and not self.is_quasi:
            return "Driscoll-Kraay", f"{self.max_lags} lags"
        return {
            "robust": ("robust", "HC0"),
            "hc1": ("robust", "HC1"),
            "hc2": ("robust", "HC2"),
            "hc3": ("jackknife", "HC3"),
            "homoskedastic": ("homoskedastic", ""),
            "quasi": ("quasi-likelihood", ""),
            "cluster": ("clustered", f"{self.n_clusters} clusters"),
            "hac": ("Newey-West", f"{self.max_lags} lags"),
        }[self.kind]

    @property
    def why_serial(self) -> str:
        """The order in which errors are serial, and any reason for it."""
        assert self.time is not None
        if self.reason:
            plain = "quasi" if self.is_quasi else "robust"
            remedy = f"If that is no order of time, give cov_type={plain!r}"
            return f"serial correlation: {self.reason}. {remedy}"
        return f"serial correlation in the order of {self.time.source}"

    def describe(self) -> str:
        """Return the name with its detail."""
        kind, detail = self.name
        return f"{kind} ({detail})" if detail else kind

    def apply(self, influence: Influence, order: Ints) -> Floats:
        """Return the covariance of the working parameters; rows are in `order`."""
        bread, effects = influence.bread, influence.effects
        n_rows = influence.stands_for[0] if influence.stands_for else len(order)
        n_free = int(np.count_nonzero(bread.diagonal())) // influence.n_equations
        n_absorbed = 0 if effects is None else effects.n_absorbed
        spare = max(n_rows - n_free - n_absorbed, 1)
        if self.is_quasi:
            assert self.overdispersion is not None
            levers = bread @ influence.scores[0].gradients.T
            return levers * self.overdispersion.variances[order] @ levers.T
        if self.is_homoskedastic and influence.model_covariance is not None:
            return influence.model_covariance
        if self.is_homoskedastic:
            pairs = itertools.product(influence.scores, repeat=2)
            meat: Any = sum(
                a.residuals @ b.residuals / spare * (a.gradients.T @ b.gradients)
                for a, b in pairs
            )
            return bread @ meat @ bread.T
        scores = influence.row_scores(self.leaves_out)
        if self.survey is not None and self.clusters is not None:
            meat = self.survey.meat(group_sums(scores, self.clusters[order]))
            return bread @ meat @ bread.T
        if self.clusters is not None:
            parts = []
            for _, codes in self.ways:
                clusters = codes[order]
                n_outside = 0 if effects is None else effects.n_outside(clusters)
                own_spare = max(n_rows - n_free - n_outside, 1)
                count = int(np.count_nonzero(np.bincount(clusters)))
                factor = count / max(count - 1, 1) * (n_rows - 1) / own_spare
                factor = 1.0 if influence.is_asymptotic else factor
                sums = group_sums(scores, clusters)
                meat = sums.T @ sums
                parts.append(factor * bread @ meat @ bread.T)
            return _two_way(parts, influence.basis) if len(parts) > 1 else parts[0]
        if self.counts_freedom:
            factor = n_rows / spare
        else:
            factor = 1.0 if self.leaves_out else n_rows / max(n_rows - n_absorbed, 1)
        meat = self._long_run(scores, order) if self.is_serial else scores.T @ scores
        return factor * bread @ meat @ bread.T

    def _long_run(self, scores: Floats, order: Ints) -> Floats:
        """Return the Bartlett estimate, as the squares of moving sums."""
        assert self.periods is not None
        width, periods = self.max_lags + 1, self.periods[order]
        moving = np.empty((scores.shape[1], periods.max() + width))
        for row, column in zip(moving, scores.T, strict=True):
            sums = np.bincount(periods, column, len(row)).cumsum()
            row[:width] = sums[:width]
            np.subtract(sums[width:], sums[:-width], out=row[width:])
        return moving @ moving.T / width


def _two_way(parts: list[Floats], basis: Floats) -> Floats:
    """Add up the ways. A variance that comes out negative becomes the larger one-way one."""
    total = parts[0] + parts[1] - parts[2]
    own, first, second = (
        np.einsum("ij,ij->i", basis @ each, basis) for each in (total, *parts[:2])
    )
    if (own >= 0).all():
        return total
    units = np.maximum(np.abs(basis).max(axis=1), 1e-300)
    alone = np.linalg.pinv(basis / units[:, None]) / units
    lifts = np.where(own < 0, np.maximum(first, second) - own, 0.0)
    return total + (alone * lifts) @ alone.T


class ErrorOptions(NamedTuple):
    """What the caller asks of the errors, as yet unchecked."""

    cov_type: Any = "auto"
    groups: Any = None
    max_lags: Any = None
    strata: Any = None


def takes_groups(cov_type: Any) -> bool:
    """Tell whether groups are clusters under this `cov_type`."""
    return cov_type in ("auto", "cluster")
