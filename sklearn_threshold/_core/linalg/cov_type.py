"""From the caller's `cov_type`, groups and lags to a checked `CovarianceRule`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._calibration import FEW_CLUSTERS
from ..._checks import check_choice, check_integer
from ..._findings import warn
from ..._types import Ints
from ..columns.clock import TimeOrder
from .covariance import CovarianceRule, is_nested, takes_groups

COV_TYPES = ("robust", "hc1", "hc3", "homoskedastic", "cluster", "hac")


def serial_rule(time: TimeOrder, max_lags: Any = None) -> CovarianceRule:
    """Return the rule for errors that are correlated in this order."""
    periods = time.periods
    n_periods = int(np.count_nonzero(np.bincount(periods)))
    if max_lags is None:
        max_lags = int(4 * (n_periods / 100) ** (2 / 9))
    lags = check_integer("max_lags", max_lags, 0, len(periods) - 1, also=", or None")
    if n_periods < min(FEW_CLUSTERS, len(periods)):
        warn(
            "few_periods",
            f"There are only {n_periods} periods; Driscoll-Kraay errors are unreliable with "
            f"fewer than {FEW_CLUSTERS}. Use the default cov_type, which clusters by "
            "entity, with time_effects=True for common shocks.",
        )
    return CovarianceRule("hac", max_lags=lags, time=time)


def _remedy(clusters: Ints, entities: Ints | None) -> str:
    """Advise on few clusters. A model's entities have effects already, and stay whole."""
    finer = "Cluster at a finer level if its errors are independent"
    if entities is None:
        return f"{finer}, or give these groups fixed effects."
    if is_nested(clusters, entities):
        return (
            "They are the model's entities: add some, or take the intervals as rough."
        )
    return f"{finer}."


def _clustered_rule(groups: Sequence[Ints], entities: Ints | None) -> CovarianceRule:
    if not groups:
        raise ValueError("cov_type='cluster' needs groups, with a label for each row.")
    fewer, *more = sorted(groups, key=np.max)
    is_crossed = bool(more) and not is_nested(more[0], fewer)
    rule = CovarianceRule("cluster", fewer, crossed=more[0] if is_crossed else None)
    if rule.n_clusters < 2:
        raise ValueError(
            "All rows lie in a single cluster. Give groups with several clusters, "
            "or use cov_type='robust'."
        )
    if rule.n_clusters < FEW_CLUSTERS:
        warn(
            "few_clusters",
            f"There are only {rule.n_clusters} clusters; clustered inference is "
            f"unreliable with fewer than {FEW_CLUSTERS}. {_remedy(fewer, entities)}",
        )
    return rule


def check_covariance(
    cov_type: Any,
    time: Callable[[], TimeOrder],
    groups: Sequence[Ints],
    default_clusters: Ints | None,
    max_lags: Any,
    allowed: tuple[str, ...],
    default: str,
) -> CovarianceRule:
    """Return the rule that `cov_type` and the groups ask for. "hac" calls `time`."""
    kind = check_choice("cov_type", cov_type, ("auto", *allowed))
    if groups and not takes_groups(kind):
        raise ValueError(
            f"groups were given, but cov_type={kind!r} does not use them. "
            "Use cov_type='cluster', or leave the groups out."
        )
    if not groups and default_clusters is not None:
        groups = [default_clusters]
    if kind == "auto":
        kind = "cluster" if groups else default
    if kind == "hac":
        return serial_rule(time(), max_lags)
    if max_lags is not None:
        raise ValueError(
            f"max_lags={max_lags!r} applies to cov_type='hac' only, not to {kind!r}."
        )
    if kind == "cluster":
        return _clustered_rule(groups, default_clusters)
    return CovarianceRule(kind)
