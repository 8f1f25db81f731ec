"""The seam above the estimators: all that inference, tables and plots ask of one.

A model is a scikit-learn estimator, with its `n_features_in_`, that has the two methods of
`ThresholdModel`. It need not inherit anything of this package.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar, Protocol

from ..._core.limits import excluded_optima
from ..._core.problem import Problem
from ..._core.runtime.blas import one_blas_thread
from ..._core.search.candidates import SearchRules
from ..._core.search.count import bic
from ..._core.search.penalty import is_better
from ..._findings import fitting
from ..._types import Floats
from .fitted import FittedModel
from .no_split import lacks_split, report_limits
from .setup import Fit, KinkAndJump, Setup


@dataclass(frozen=True, eq=False)
class Specification:
    """A model on some rows, before any search.

    `problem` builds the problem of the threshold variable at a position of X. It takes the
    setup, since a test changes its rules. `store` writes a fit's attributes on the estimator.

    The rest is optional. `null_problems` yields the problems that `threshold_test` works on,
    if they are others, and `test_caveat` says how their loss differs. `takes_several`
    thresholds admits `sequential_test`, and `kink_and_jump` `continuity_test`.
    `prediction_errors` returns y less its prediction, in the problem's order and in shape
    (rows,), if y is the fit plus noise: that gives the band for a new y. `shaped` builds the
    same regression as a "jump" or "segmented", if the family has that with a BIC to compare.
    """

    setup: Setup
    problem: Callable[[Setup, int], Problem]
    store: Callable[[Fit], None]
    null_problems: Callable[[Setup], Iterator[Problem]] | None = None
    test_caveat: str = ""
    takes_several: bool = False
    kink_and_jump: Callable[[Fit], KinkAndJump | None] = lambda fit: None
    prediction_errors: Callable[[Fit], Floats | None] = lambda fit: None
    shaped: Callable[[Setup, int, str], Problem | None] = lambda *_: None
    test_searches: bool = True  # over the candidates, so that a trim changes it
    tests_linearity: bool = False  # since it has no form with one threshold fewer
    tests_squares: bool = False  # its test is that of the least-squares jump

    # Whether one variable's thresholds put each row in a regime.
    has_regimes: ClassVar[bool] = True

    def with_rules(self, rules: SearchRules, **changes: Any) -> "Specification":
        """Return the same model with another search, and any other `changes` of its setup."""
        return replace(self, setup=replace(self.setup, rules=rules, **changes))

    def _fit_on(self, position: int) -> Fit:
        problem = self.problem(self.setup, position)
        return Fit(self.setup, problem, problem.fit())

    def best(self) -> Fit:
        """Search every threshold variable, and return the best fit."""
        fits = map(self._fit_on, self.setup.roles.threshold_columns)
        return reduce(lambda best, fit: fit if _beats(fit, best) else best, fits)

    def fit(self) -> Fit:
        """Return the best fit, after warning of the limits that decided it and storing it."""
        fit = self.best()
        if excluded := excluded_optima(fit.problem, fit.solution):
            fit = fit._replace(solution=replace(fit.solution, excluded=excluded))
        report_limits(fit)
        self.store(fit)
        return fit

    def other_variables(self, best: Fit) -> Iterator[Fit]:
        """Yield the fit on each threshold variable that lost, one at a time."""
        for position in self.setup.roles.threshold_columns:
            if position != best.problem.variable.position:
                yield self._fit_on(position)

    def as_tested(self) -> "Specification":
        """Return the model whose fits tell a test whether the errors persist."""
        if not self.tests_squares:
            return self
        return replace(self, problem=Setup.jump_problem, takes_several=True)

    def problems_to_test(self) -> Iterator[Problem]:
        """Yield the problem to test in each threshold variable."""
        setup = self.setup
        if self.null_problems:
            return iter(self.null_problems(setup))
        return (self.problem(setup, each) for each in setup.roles.threshold_columns)


class ThresholdModel(Protocol):
    """An estimator that gets sets, tests, tables and plots."""

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        """Check the parameters and the data, which are as `fit` takes them."""

    def _fitted(self) -> FittedModel:
        """Describe the stored fit, or raise NotFittedError."""


def is_threshold_model(estimator: Any) -> bool:
    """Ask the class, since a FrozenEstimator lends the methods of what it holds."""
    return all(hasattr(type(estimator), name) for name in ("_specify", "_fitted"))


def fit_model(
    model: ThresholdModel,
    X: Any,
    y: Any,
    sample_weight: Any,
    search: Callable[[Specification], Fit] = lambda specification: specification.fit(),
) -> tuple[Specification, Fit]:
    """Fit an estimator and set its `findings_`. A failure leaves it as it was."""
    with fitting(model), one_blas_thread():
        specification = model._specify(X, y, sample_weight)
        return specification, search(specification)


def _beats(fit: Fit, best: Fit) -> bool:
    """Tell whether a threshold variable fits better than the best so far.

    The first wins a tie, as between a column and its logarithm.
    """
    if lacks_split(fit) or lacks_split(best):
        return not lacks_split(fit)
    trial, found = fit.solution.optimum, best.solution.optimum
    if fit.setup.rules.by_bic:
        own = bic(fit.problem, trial) + trial.penalty
        least = bic(best.problem, found) + found.penalty
    elif trial.penalty != found.penalty:
        return is_better(fit.problem, trial, found)
    else:
        own, least = trial.criterion, found.criterion
    return own + 1e-12 * abs(own) < least
