"""What every estimator does: read the data, solve a problem, store and predict."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import all_or_nothing, warn
from .._core.candidates import SearchRules, check_rules
from .._core.data import Data, read_data
from .._core.design import Design
from .._core.layout import feature_slots
from .._core.least_squares import LeastSquaresProblem
from .._core.problem import Problem, Variable
from .._core.results import Solution
from .._core.roles import Roles, find_splitters, find_terms
from .._core.sample import Sample
from .._core.search import Found, bic, most_thresholds
from .._core.table import Block, Table
from .._types import Floats, Ints
from ..exceptions import DataWarning, NoSplitWarning, SearchWarning

Self = TypeVar("Self", bound="BaseThresholdRegressor")


@dataclass(frozen=True, eq=False)
class Setup:
    """The checked data and parameters, from which problems are built."""

    data: Data
    block: Block
    roles: Roles
    rules: SearchRules

    def variable(self, position: int) -> Variable:
        """Describe the threshold variable at `position` of X."""
        name = self.data.table.name(position)
        return Variable(position, name, self.block.axes[position])

    def arrays(self, position: int) -> tuple[Sample, Design, SearchRules, Variable]:
        """Return the leading fields of a problem that takes its columns as they are."""
        block, terms = self.block, self.roles.terms
        sample = Sample.sort(block.column(position), self.data.weights)
        design = Design.build(terms, block, self.data.y, sample)
        return sample, design, self.rules, self.variable(position)

    def take(self, rows: Ints) -> "Setup":
        """Return the same model on some of the rows."""
        weights = None if self.data.weights is None else self.data.weights[rows]
        data = replace(self.data, y=self.data.y[rows], weights=weights)
        return replace(
            self, data=data, block=replace(self.block, values=self.block.values[rows])
        )

    def sharp_problems(self, positions: list[int]) -> Iterator[Problem]:
        """Yield the least-squares problem for each of these threshold variables."""
        return (LeastSquaresProblem(*self.arrays(position)) for position in positions)


class Fit(NamedTuple):
    """What `fit` works with and then drops."""

    setup: Setup
    problem: Problem
    solution: Solution


class Rows(NamedTuple):
    """New rows, read for prediction.

    `q` is what the thresholds cut: the column at `position`, or an index around it.
    `offset` is added to the regression function.
    """

    block: Block
    position: int
    q: Floats
    offset: Floats | float = 0.0


class BaseThresholdRegressor(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """A subclass stores its parameters and builds its problem."""

    threshold_variable: Any
    regressors: Any
    common: Any
    omit: Any
    fit_intercept: bool
    common_intercept: bool
    trim: float
    candidates: Any
    max_candidates: int | None
    search_range: Any

    @abstractmethod
    def _problem(self, setup: Setup, position: int) -> Problem:
        """Build the problem for the threshold variable at `position`."""

    def _check_parameters(self) -> tuple[int, bool]:
        """Check the subclass's own parameters.

        Return the number of thresholds, and whether it is only BIC's upper limit.
        """
        return 1, False

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        """Return, by parameter, the columns whose role makes them no regressors."""
        return {}

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        special = self._exclusive(table)
        exclusive = {p: name for name, columns in special.items() for p in columns}
        splitters = find_splitters(table, self.threshold_variable, exclusive)
        terms = find_terms(
            table,
            exclusive,
            regressors=self.regressors,
            common=self.common,
            omit=self.omit,
            fit_intercept=self.fit_intercept,
            common_intercept=self.common_intercept,
            n_regimes=n_regimes,
        )
        return Roles(splitters, terms, special)

    def _numeric_columns(self, roles: Roles) -> list[int]:
        """Return the columns that `fit` reads as numbers."""
        return roles.regressors

    def _setup(self, X: Any, y: Any, sample_weight: Any) -> Setup:
        n_thresholds, by_bic = self._check_parameters()
        table = Table(X)
        validate_data(self, X, skip_check_array=True)
        roles = self._roles(table, max(n_thresholds, 1) + 1)
        data = read_data(table, y, sample_weight)
        block = table.read(self._numeric_columns(roles), roles.splitters)
        _warn_of_response_in_X(data, block)
        rules = check_rules(
            [block.axes[position] for position in roles.splitters],
            n_thresholds=n_thresholds,
            by_bic=by_bic,
            trim=self.trim,
            candidates=self.candidates,
            max_candidates=self.max_candidates,
            search_range=self.search_range,
        )
        return Setup(data, block, roles, rules)

    def _problems(self, setup: Setup) -> Iterator[Problem]:
        """Yield a problem for each threshold variable."""
        for position in setup.roles.splitters:
            yield self._problem(setup, position)

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        """Yield the problems on which `threshold_test` works."""
        return self._problems(setup)

    def _best(self, setup: Setup) -> Fit:
        fits = (Fit(setup, problem, problem.fit()) for problem in self._problems(setup))
        best = next(fits)
        for fit in fits:
            # The first variable wins a tie, as between a column and its logarithm.
            if _rank(fit) + 1e-12 * abs(_rank(fit)) < _rank(best):
                best = fit
        return best

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Fit:
        with all_or_nothing(self):
            fit = self._best(self._setup(X, y, sample_weight))
            _report_limits(fit)
            self._store(fit)
        return fit

    def _store(self, fit: Fit) -> None:
        setup, problem, solution = fit
        variable, table = problem.variable, setup.data.table
        self._axis = variable.axis
        self._position = variable.position
        self._regressors = [
            term.column for term in solution.layout.terms if term.column >= 0
        ]
        self._cuts = solution.thresholds
        self.thresholds_ = variable.axis.decode(solution.thresholds.copy())
        self.n_thresholds_ = len(solution.thresholds)
        self.threshold_variable_ = variable.name if table.names else variable.position
        coefficients = coefficient_table(solution, table.n_columns)
        self.coef_ = coefficients[:, :-1].copy()
        self.intercept_ = coefficients[:, -1].copy()
        self.regime_sizes_ = np.diff(solution.edges)
        regimes = solution.regimes
        errors = problem.prediction_errors(solution)
        ssr = [problem.weighted_ssr(errors, rows) for rows in regimes]
        weights = [problem.sample.total_weight(r.start, r.stop) for r in regimes]
        self.sigma_ = np.sqrt(np.divide(ssr, weights))
        self.ssr_ = sum(ssr)
        curve = solution.curve
        values = curve.splits.values.copy() if curve else np.empty(0)
        self.candidates_ = variable.axis.decode(values)
        self.criterion_ = curve.criterion if curve else np.empty(0)

    def fit(self: Self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the thresholds and the coefficients.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Every variable of the model. Columns with no role are not read.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            Precision weights. Rows of weight zero are dropped.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, sample_weight)
        return self

    @property
    def threshold_(self) -> Any:
        """The only threshold; an AttributeError if there is not exactly one."""
        check_is_fitted(self)
        if self.n_thresholds_ != 1:
            raise AttributeError(
                f"threshold_ needs exactly one threshold, and this fit has "
                f"{self.n_thresholds_}. Use thresholds_."
            )
        return self.thresholds_[0]

    def _read(self, X: Any, *, regressors: bool = True) -> Rows:
        check_is_fitted(self)
        table = Table(X)
        validate_data(self, X, skip_check_array=True, reset=False)
        return self._read_table(table, regressors)

    def _read_table(
        self, table: Table, regressors: bool, further: Iterable[int] = ()
    ) -> Rows:
        numbers = [*further, *(self._regressors if regressors else ())]
        block = table.read(numbers, [self._position])
        self._axis.check_matches(
            block.axes[self._position], table.label(self._position)
        )
        return Rows(block, self._position, block.column(self._position))

    def _predict(self, rows: Rows) -> Floats:
        regimes = self._cuts.searchsorted(rows.q)
        columns = rows.block.columns(self._regressors)
        slopes = self.coef_[:, self._regressors]
        fits = np.einsum("ij,ij->i", columns, slopes[regimes])
        return fits + self.intercept_[regimes] + rows.offset

    def predict(self, X: Any) -> Floats:
        """Predict with the regression of each row's regime.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The columns seen in `fit`. Those with no role may hold anything.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._predict(self._read(X))

    def predict_regime(self, X: Any) -> Ints:
        """Return each row's regime, numbered from 0 upward.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The columns seen in `fit`. Only the threshold variable is read.

        Returns
        -------
        ndarray of shape (n_samples,)
            The regimes. A row equal to a threshold lies in the regime below it.
        """
        q = self._read(X, regressors=False).q
        return self._cuts.searchsorted(q)


def _warn_of_response_in_X(data: Data, block: Block) -> None:
    for position in block.places:
        column = block.column(position)
        if column[0] == data.y[0] and np.array_equal(column, data.y) and np.ptp(column):
            warn(
                f"X's {data.table.label(position)} is the response itself, so any threshold "
                "that it yields is spurious. Drop it from X, or name both the regressors and "
                "the threshold_variable.",
                DataWarning,
            )


def coefficient_table(solution: Solution, n_features: int) -> Floats:
    """Return the coefficients by regime and column of X, with the intercepts last."""
    columns = [term.column for term in solution.layout.terms]
    slots = feature_slots(solution.layout.slots, columns, n_features)
    return np.append(solution.regression.raw, 0.0)[slots]


def lacks_split(fit: Fit) -> bool:
    """Tell whether thresholds were asked for and the data left no room for them."""
    rules = fit.setup.rules
    if len(fit.solution.thresholds) or not rules.n_thresholds:
        return False
    return not (rules.by_bic and most_thresholds(fit.problem, 1))


def _rank(fit: Fit) -> float:
    """Return the figure by which threshold variables compete; lower is better."""
    if lacks_split(fit):
        return np.inf
    found = Found(fit.solution.thresholds, fit.solution.criterion)
    return bic(fit.problem, found) if fit.setup.rules.by_bic else found.criterion


def _report_limits(fit: Fit) -> None:
    problem, rules = fit.problem, fit.setup.rules
    if rules.by_bic and len(fit.solution.thresholds) == rules.n_thresholds:
        warn(
            f"BIC chose max_thresholds={rules.n_thresholds}, so there may be more. Raise "
            "it, or ask whether the relation is smooth and not a threshold at all.",
            SearchWarning,
        )
    if not lacks_split(fit):
        return
    most = most_thresholds(problem, rules.n_thresholds - 1)
    if most and (rules.n_thresholds + 1) * problem.candidates.least_rows > len(
        problem.sample
    ):
        raise ValueError(
            f"n_thresholds={rules.n_thresholds} does not fit with trim={rules.trim} in "
            f"{len(problem.sample)} rows: at most {most} threshold(s) do. Ask for fewer, "
            "or lower trim."
        )
    room = f" There is room for {most} threshold(s)." if most else ""
    warn(
        f"{explain_no_split(problem)}{room} The fit is the linear model.",
        NoSplitWarning,
    )


def explain_no_split(problem: Problem) -> str:
    """Say why no split is admissible, in numbers, and what to change."""
    rules, q = problem.rules, problem.sample.q
    count = 1 if rules.by_bic else rules.n_thresholds
    _, repeats = np.unique(q, return_counts=True)
    narrowed = rules.values is not None or rules.limits is not None
    return (
        f"There is no admissible split of {problem.variable.name!r} into {count + 1} "
        f"regimes: its {len(q)} sample(s) take {len(repeats)} distinct value(s) from "
        f"{problem.variable.axis.format(q[0])} to {problem.variable.axis.format(q[-1])}"
        f", the commonest in {repeats.max()} row(s). Each regime needs "
        f"trim={rules.trim} and more than {max(problem.n_own(count))} row(s), and the "
        f"model more than {problem.n_parameters(count)}. Lower trim, use fewer "
        "regressors or thresholds, "
        + ("widen candidates or search_range, " if narrowed else "")
        + "or choose another threshold_variable."
    )
