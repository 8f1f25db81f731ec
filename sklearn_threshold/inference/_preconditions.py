"""What a set or a test needs of the data, and the refusal where they lack it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._core.covariance import COV_TYPES, CovarianceRule, check_covariance
from .._core.problem import Problem
from ..estimators._setup import Setup

EXACT_FIT = (
    "y is constant, or an exact linear function of the regressors, so there is "
    "no threshold to infer. Check that y is not among the columns of X."
)


def covariance_rule(
    setup: Setup,
    problem: Problem,
    cov_type: Any,
    groups: Any,
    max_lags: Any = None,
    allowed: tuple[str, ...] = COV_TYPES,
) -> CovarianceRule:
    """Check `cov_type` and the groups against a problem."""
    clusters = None if groups is None else setup.data.clusters(groups)
    n_rows, default = len(problem.sample), problem.default_clusters
    return check_covariance(cov_type, n_rows, clusters, default, max_lags, allowed)


class NothingToTest(ValueError):
    """The data leave no room, or no residuals, for one more threshold."""


class TrimmedOut(NothingToTest):
    """There would be room for one more threshold, were it not for `trim`."""


@contextmanager
def as_plain_errors() -> Iterator[None]:
    """Keep `NothingToTest`, which only steers searches, from reaching the caller."""
    try:
        yield
    except NothingToTest as error:
        raise ValueError(str(error)) from None


def refuse_exact_fit(is_exact: bool) -> None:
    """Refuse a response that the model without a threshold leaves nothing of."""
    if is_exact:
        raise ValueError(EXACT_FIT)
