"""What a set or a test needs of the data, and the refusal where they lack it."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._core.capabilities import Testable
from .._core.linalg.covariance import CovarianceRule
from .._core.problem import Problem

EXACT_FIT = (
    "y is constant, or an exact linear function of the regressors, so there is "
    "no threshold to infer. Check that y is not among the columns of X."
)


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


def refuse_untestable(problem: Problem) -> None:
    """Refuse a problem that has no null for the test for a threshold."""
    if Testable not in problem.offers:
        raise ValueError(
            f"The test for a threshold is not valid for this estimator ({problem.title})."
        )


def refuse_two_ways(rule: CovarianceRule, test: str, also: str = "") -> None:
    """Refuse two ways of clusters, for a test whose draws follow one."""
    if rule.crossed is not None:
        raise ValueError(
            f"groups has two columns, but {test} clusters one way only. Give the one "
            f"within which errors are most alike{also}."
        )
