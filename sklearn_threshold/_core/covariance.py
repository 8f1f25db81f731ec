"""Sandwich covariances, from what each row contributes to an estimate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_choice, check_integer, warn
from .._types import Bools, Floats, Ints
from ..exceptions import UnreliableInferenceWarning

COV_TYPES = ("robust", "hc1", "hc3", "homoskedastic", "cluster", "hac")
_FEW_CLUSTERS = 20


class Scores(NamedTuple):
    """Estimating equations: each row's gradient times its residual, both weighted."""

    gradients: Floats
    residuals: Floats


class Effects(NamedTuple):
    """Effects that a fit absorbed: each row's entity, their number, and their leverage."""

    entities: Ints
    n_absorbed: int
    leverage: Floats


@dataclass(frozen=True, eq=False)
class Influence:
    """The estimate's error is `basis @ bread @` the sum of all `scores`.

    The first scores are the regression's own; others come from earlier stages.
    `basis` has a row for each parameter, and `defined` says which have an error.
    """

    scores: list[Scores]  # each (rows, working) and (rows,)
    bread: Floats  # (working, working)
    basis: Floats  # (parameters, working)
    defined: Bools  # (parameters,)
    effects: Effects | None = None

    def leverage(self) -> Floats:
        """Return each row's pull on its own fitted value."""
        gradients = self.scores[0].gradients
        own = np.einsum("ij,ij->i", gradients @ self.bread, gradients)
        return own if self.effects is None else own + self.effects.leverage


def left_out(residuals: Floats, leverage: Floats) -> Floats:
    """Return leave-one-out residuals, and zero for a row that fits itself."""
    room = 1.0 - leverage
    return np.divide(residuals, room, out=np.zeros(len(room)), where=room > 1e-8)


def group_sums(values: Floats, groups: Ints) -> Floats:
    """Add up the rows of each group."""
    if values.ndim == 1:
        return np.asarray(np.bincount(groups, values), dtype=np.float64)
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    for column in range(values.shape[1]):
        sums[:, column] = np.bincount(groups, values[:, column])
    return sums


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Tell whether each group of `inner` lies within one group of `outer`."""
    homes = np.empty(inner.max() + 1, dtype=np.int64)
    homes[inner] = outer
    return bool((homes[inner] == outer).all())


@dataclass(frozen=True, eq=False)
class CovarianceRule:
    """A checked `cov_type`. `clusters` are in the order of the input."""

    kind: str = "robust"
    clusters: Ints | None = None
    max_lags: int = 0

    @property
    def n_clusters(self) -> int:
        """The number of clusters, or zero."""
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def is_homoskedastic(self) -> bool:
        """Whether all rows have one variance."""
        return self.kind == "homoskedastic"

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
        return self.kind == "hac"

    @property
    def has_dependent_rows(self) -> bool:
        """Whether the errors of different rows may be correlated."""
        return self.is_serial or self.clusters is not None

    def describe(self) -> str:
        """Return the words that a summary uses."""
        return {
            "robust": "robust (HC0)",
            "hc1": "robust (HC1)",
            "hc3": "jackknife (HC3)",
            "homoskedastic": "homoskedastic",
            "cluster": f"clustered ({self.n_clusters} clusters)",
            "hac": f"Newey-West ({self.max_lags} lags)",
        }[self.kind]

    def apply(self, influence: Influence, order: Ints) -> Floats:
        """Return the covariance of the working parameters; rows are in `order`."""
        n_rows = len(order)
        n_free = int(np.count_nonzero(influence.bread.diagonal()))
        effects = influence.effects
        n_absorbed = 0 if effects is None else effects.n_absorbed
        spare = max(n_rows - n_free - n_absorbed, 1)
        if self.is_homoskedastic:
            meat: Any = sum(
                (left.residuals @ right.residuals)
                / spare
                * (left.gradients.T @ right.gradients)
                for left in influence.scores
                for right in influence.scores
            )
            return influence.bread @ meat @ influence.bread.T
        gradients, residuals = influence.scores[0]
        if self.leaves_out:
            residuals = left_out(residuals, influence.leverage())
        scores = gradients * residuals[:, None]
        for gradients, residuals in influence.scores[1:]:
            scores += gradients * residuals[:, None]
        if self.clusters is not None:
            clusters = self.clusters[order]
            scores = group_sums(scores, clusters)
            if effects is not None and is_nested(effects.entities, clusters):
                spare = max(n_rows - n_free, 1)
            count = int(np.count_nonzero(np.bincount(clusters)))
            factor = count / max(count - 1, 1) * (n_rows - 1) / spare
        elif self.counts_freedom:
            factor = n_rows / spare
        else:
            factor = 1.0 if self.leaves_out else n_rows / (n_rows - n_absorbed)
        meat = self._long_run(scores, order) if self.is_serial else scores.T @ scores
        return factor * influence.bread @ meat @ influence.bread.T

    def _long_run(self, scores: Floats, order: Ints) -> Floats:
        """Return the Bartlett estimate, as the squares of moving sums."""
        width = self.max_lags + 1
        sums = np.zeros((order.max() + 2 * width, scores.shape[1]))
        sums[order + width] = scores
        np.cumsum(sums, axis=0, out=sums)
        moving = sums[width:] - sums[:-width]
        return moving.T @ moving / width


def takes_groups(cov_type: Any) -> bool:
    """Tell whether groups are clusters under this `cov_type`."""
    return cov_type in ("auto", "cluster")


def check_covariance(
    cov_type: Any,
    n_rows: int,
    clusters: Ints | None,
    default_clusters: Ints | None,
    max_lags: Any = None,
    allowed: tuple[str, ...] = COV_TYPES,
) -> CovarianceRule:
    """Return the rule that `cov_type` and the groups ask for."""
    kind = check_choice("cov_type", cov_type, ("auto", *allowed))
    if clusters is not None and not takes_groups(kind):
        raise ValueError(
            f"groups were given, but cov_type={kind!r} does not use them. "
            "Use cov_type='cluster', or leave the groups out."
        )
    clusters = default_clusters if clusters is None else clusters
    if kind == "auto":
        kind = "robust" if clusters is None else "cluster"
    if kind == "hac":
        if max_lags is None:
            max_lags = int(4 * (n_rows / 100) ** (2 / 9))
        lags = check_integer("max_lags", max_lags, 0, n_rows - 1, also=", or None")
        return CovarianceRule(kind, max_lags=lags)
    if max_lags is not None:
        raise ValueError(
            f"max_lags={max_lags!r} applies to cov_type='hac' only, not to {kind!r}."
        )
    if kind != "cluster":
        return CovarianceRule(kind)
    if clusters is None:
        raise ValueError("cov_type='cluster' needs groups, with a label for each row.")
    rule = CovarianceRule(kind, clusters)
    if rule.n_clusters < 2:
        raise ValueError(
            "All rows lie in a single cluster. Give groups with several clusters, "
            "or use cov_type='robust'."
        )
    if rule.n_clusters < _FEW_CLUSTERS:
        warn(
            f"There are only {rule.n_clusters} clusters; clustered inference is "
            f"unreliable with fewer than {_FEW_CLUSTERS}.",
            UnreliableInferenceWarning,
        )
    return rule
