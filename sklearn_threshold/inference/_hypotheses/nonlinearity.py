"""A test for any added term with a parameter that the null does not have."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import check_choice
from ..._core.columns.clock import Clock
from ..._core.columns.data import read_data
from ..._core.columns.roles import find_terms
from ..._core.columns.table import Table
from ..._core.linalg.covariance import ErrorOptions
from ..._core.linalg.design import Design
from ..._core.linalg.regression import COLLINEAR
from ..._core.linalg.serial import Serial, find_serial
from ..._core.runtime.parallel import Resampler
from ..._core.score.null_model import NullModel
from ..._core.search.sample import Sample
from ..._kernels.scores import invert_roots
from ..._types import Columns, Floats, Ints, Seed
from .._defaults.covariance import choose_rule
from .._preconditions import as_plain_errors, refuse_exact_fit
from .build import ProcessBuilder
from .multiplier import MultiplierTest
from .process import MAX_STORED_CELLS, direct_variances, reduce_statistics
from .results import Hypothesis, HypothesisResult, keeps_findings


@dataclass(frozen=True, eq=False)
class _TermAlternative:
    """An orthonormal basis, by grid point, of what the term adds to the null."""

    bases: Floats

    def __len__(self) -> int:
        return len(self.bases)

    @property
    def n_tested(self) -> int:
        return self.bases.shape[1]

    def columns(self, index: int, actual: bool = False) -> Floats:
        return self.bases[index].T.copy()

    def scores(self, residuals: Floats) -> Floats:
        return self.bases @ residuals

    def leaves(self, residuals: Floats) -> Floats:
        """Return what the best grid point leaves of the null's residuals."""
        scores = self.scores(residuals)
        best = np.square(scores).sum(axis=1).argmax()
        return residuals - scores[best] @ self.bases[best]

    def variances(
        self, null: NullModel, clusters: Ints | None
    ) -> tuple[Floats, Floats]:
        return direct_variances(self, null, clusters)

    def factors(self, variances: Floats, sizes: Floats) -> Floats:
        invert_roots(variances, COLLINEAR * sizes)
        return variances

    def reduce(self, draws: Floats, factors: Floats) -> Floats:
        scores = self.bases.reshape(-1, len(draws)) @ draws
        standard = factors @ scores.reshape(len(self), self.n_tested, -1)
        return reduce_statistics(np.square(standard).sum(axis=1))


def _evaluate(term: Callable[[Any, Any], Any], table: Table, point: Any) -> Floats:
    added = np.asarray(term(table.native, point), dtype=np.float64)
    if added.ndim not in (1, 2) or len(added) != table.n_rows or not added.size:
        raise ValueError(
            f"term must return one or more columns of {table.n_rows} rows; at grid point "
            f"{point} its shape is {added.shape}."
        )
    added = added.reshape(len(added), -1)
    added = added if table.rows is None else added[table.rows]
    if not np.isfinite(added).all():
        raise ValueError(
            f"term returns NaN or inf at grid point {point}. Leave that point out of "
            "grid, or return the term's limit there."
        )
    return added


def _alternative(
    term: Callable[[Any, Any], Any],
    grid: Floats,
    table: Table,
    sample: Sample,
    null: NullModel,
) -> _TermAlternative:
    shape = _evaluate(term, table, grid[0]).shape
    if len(grid) * shape[0] * shape[1] > MAX_STORED_CELLS:
        raise ValueError(
            f"{len(grid):,} grid points times {shape[0]:,} rows times {shape[1]} columns "
            f"exceed the limit of {MAX_STORED_CELLS:,}. Use a coarser grid."
        )
    bases = np.empty((len(grid), *shape[::-1]))
    for basis, point in zip(bases, grid, strict=True):
        added = sample.weigh(_evaluate(term, table, point))
        if added.shape != shape:
            raise ValueError(
                f"term returns another number of columns at grid point {point}."
            )
        sizes = np.linalg.norm(added, axis=0)
        partial = null.partial(null.partial(added / np.where(sizes > 0, sizes, 1.0)))
        left, singular, _ = np.linalg.svd(partial, full_matrices=False)
        basis[:] = (left * (singular > 1e-11)).T
    return _TermAlternative(bases)


@keeps_findings
def nonlinearity_test(
    X: Any,
    y: Any,
    term: Callable[[Any, Any], Any],
    grid: Any,
    *,
    regressors: Columns | None = None,
    fit_intercept: bool = True,
    kind: str = "lm",
    functional: str = "sup",
    cov_type: str = "auto",
    multiplier: str = "rademacher",
    restudentize: bool = False,
    n_resamples: int = 999,
    sample_weight: Any = None,
    groups: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> HypothesisResult:
    """Test a linear regression against one with an added term of unknown shape.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples, n_features)
        The data.
    y : array-like of shape (n_samples,)
        The response.
    term : callable
        ``term(X, g)`` returns the added column or columns for the parameter g.
    grid : array-like of shape (n_points,) or (n_points, n_parameters)
        The values of g to search.
    regressors : list or callable, default=None
        The columns of the linear model. None stands for all.
    fit_intercept : bool, default=True
        Whether the linear model has an intercept.
    kind : {"lm", "wald", "f"}, default="lm"
        As in `threshold_test`.
    sample_weight : array-like of shape (n_samples,), default=None
        Precision weights.
    functional, cov_type, multiplier, restudentize, n_resamples, groups
        As in `threshold_test`.
    n_jobs, random_state, verbose
        As in `threshold_test`.

    Returns
    -------
    HypothesisResult
        With `statistic`, `pvalue`, `null_distribution` and `summary()`.

    References
    ----------
    Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under
    the null hypothesis. Econometrica 64, 413-430.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import nonlinearity_test
    >>> from sklearn_threshold.datasets import make_threshold
    >>> X, y = make_threshold(500, random_state=0)
    >>> def transition(X, centre):
    ...     return X[:, 1] / (1 + np.exp(-4 * (X[:, 0] - centre)))
    >>> nonlinearity_test(X, y, transition, np.linspace(1, 3, 21), random_state=0).pvalue
    0.001
    """
    check_choice("kind", kind, ("auto", "lm", "wald", "f"))
    resampler = Resampler(n_jobs, random_state, verbose)
    test = MultiplierTest(
        kind, functional, multiplier, restudentize, n_resamples, resampler, cov_type
    )
    test.check_groups(groups)
    if not callable(term):
        raise TypeError(f"term must be a function term(X, g); got {term!r}.")
    points = np.asarray(grid)
    if points.ndim not in (1, 2) or not points.size:
        raise ValueError(
            f"grid must be a 1-D or 2-D array with some points; got {grid!r}."
        )
    data = read_data(Table(X), y, sample_weight)
    table = data.table
    terms = find_terms(table, {}, regressors=regressors, fit_intercept=fit_intercept)
    block = table.read([each.column for each in terms if each.column >= 0])
    sample = Sample.sort(np.zeros(len(data.y)), data.weights)
    design = Design.build(terms, block, data.y, sample)
    refuse_exact_fit(design.squares[-1] == 0)
    rows = sample.weigh(design.rows)
    null = NullModel.least_squares(rows[:, :-1], rows[:, -1])
    alternative = _alternative(term, points, table, sample, null)
    clock = Clock(data, block)

    def serial() -> Serial | None:
        orders = [*clock.dated(), *clock.unsorted_rows()]
        return find_serial(orders, alternative.leaves(null.residuals), 1)

    errors = ErrorOptions(cov_type, groups)
    rule = choose_rule(errors, clock, serial, can_be_serial=kind != "f")
    build = ProcessBuilder(test, rule, sample.ranks, data.periods())
    process = build(null, alternative, sample.order)
    hypothesis = Hypothesis(
        "linearity",
        "linear, without the added term",
        "Other departures reject too, so this alone does not show the term's form.",
    ).on(data.weights, rule)
    with as_plain_errors():
        simulated = test.simulate([("term", process)], 1)
        return replace(test.conclude(simulated, hypothesis), by_variable={})
