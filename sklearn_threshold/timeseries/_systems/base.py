"""What the estimators of several series share: from series to rows, a problem and a fit."""

from abc import ABCMeta, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..._checks import check_integer
from ..._core.columns.axis import Axis
from ..._core.columns.block import Block
from ..._core.columns.data import Data
from ..._core.columns.layout import INTERCEPT, Term, Terms
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.regimes.membership import Regimes
from ..._core.runtime.progress import tracking
from ..._core.search.candidates import check_rules
from ..._core.systems.problem import SystemProblem
from ..._findings import Finding
from ..._types import Floats, Ints
from ...estimators._shared.fitted import ColumnInfo, FittedModel, ModelInfo, Statistic
from ...estimators._shared.protocol import Specification, fit_model
from ...estimators._shared.setup import Fit, Setup
from .._data.series import Series, as_table, note_features

Self = TypeVar("Self", bound="BaseSystem")
AnyProblem = TypeVar("AnyProblem", bound=SystemProblem)


class Lagged(NamedTuple):
    """A system's columns at every time, by name, with NaN where they are unknown.

    The first `depth` times could have no row in any case.
    """

    responses: dict[str, Floats]
    regressors: list[tuple[str, Floats]]
    state: tuple[str, Floats]
    depth: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemSetup(Setup):
    """The complete rows of a system, which are those at the `times` of its `series`."""

    series: Series
    responses: Floats
    equations: tuple[str, ...]
    times: Ints

    def system(self, kind: type[AnyProblem], **fields: Any) -> AnyProblem:
        """Return a problem on these rows."""
        arrays = self.arrays(self.roles.threshold_columns[0])
        responses = self.responses[arrays[0].order]
        return kind(
            *arrays,
            responses=responses,
            equations=self.equations,
            times=self.times,
            **fields,
        )


def refuse_dependence(problem: SystemProblem) -> None:
    """Refuse a system whose coefficients, or whose determinant, mean nothing."""
    if name := problem.dependent_column():
        raise ValueError(
            f"{name!r} is constant, or an exact linear function of the other series and their "
            f"lags, in the {problem.n_rows:,} rows that have all of those. Leave that series out."
        )


class BaseSystem(BaseEstimator, metaclass=ABCMeta):
    """A `ThresholdModel` whose responses are among the columns of its data."""

    findings_: tuple[Finding, ...]
    n_thresholds: int
    trim: float | str
    candidates: Any
    missing: str

    _most_thresholds: ClassVar[int] = 2

    @abstractmethod
    def _read(self, table: Table) -> Series:
        """Check the parameters that name series, and read those."""

    @abstractmethod
    def _arrange(self, series: Series) -> Lagged:
        """Check the parameters of the lags, and build the columns."""

    @abstractmethod
    def _problem(self, setup: Setup, position: int) -> Problem:
        """Build the problem of a `SystemSetup`."""

    @abstractmethod
    def _statistics(self) -> list[Statistic]:
        """Return the figures by which tables judge the fit."""

    def _terms(self, names: list[str]) -> Terms:
        """Return the terms of one equation, given the regressors' names."""
        return (Term("intercept", INTERCEPT), *map(Term, names, range(len(names))))

    def _setup(self, series: Series) -> SystemSetup:
        responses, named, (state, q), depth = self._arrange(series)
        if len(regressors := dict(named)) < len(named):
            names = [name for name, _ in named]
            raise ValueError(
                f"data has a column {max(names, key=names.count)!r}, which is also the name of a "
                "lag that the model adds. Rename it, or leave it out if it is that lag."
            )
        if not np.array_equal(regressors.get(state, q), q, equal_nan=True):
            state += " (state)"
        names = list(columns := regressors | {state: q})
        values, targets = (
            np.array(list(each.values())).T for each in (columns, responses)
        )
        is_gap = np.isnan(values.sum(axis=1) + targets.sum(axis=1))
        times = np.flatnonzero(~is_gap)
        needed = len(regressors) + len(responses) + 2
        if len(times) < needed:
            raise ValueError(
                f"data has {len(q):,} time(s), of which {len(times):,} have all their lags, but "
                f"{len(responses)} equation(s) on {len(regressors)} column(s) need at least "
                f"{needed}. Use fewer lags or series, or a shorter delay or window."
            )
        position = names.index(state)
        rows: Any = times if len(times) < len(q) - depth else slice(depth, None)
        table = Table(values).laid_out_as(names).keeping(times)
        dropped = depth + np.flatnonzero(is_gap[depth:])
        data = Data(table, np.zeros(len(times)), None, ", ".join(responses), dropped)
        places = {place: place for place in range(len(names))}
        count = check_integer(
            "n_thresholds", self.n_thresholds, 0, self._most_thresholds
        )
        rules = check_rules(
            [Axis()],
            n_thresholds=count,
            by_bic=False,
            trim=self.trim,
            candidates=self.candidates,
            max_candidates=None,
            search_range=None,
        )
        return SystemSetup(
            data,
            Block(values[rows], places, dict.fromkeys(places, Axis())),
            Roles([position], self._terms(list(regressors))),
            rules,
            series=series,
            responses=targets[rows],
            equations=tuple(responses),
            times=times,
        )

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        if y is not None or sample_weight is not None:
            raise ValueError(
                f"{type(self).__name__} takes all its series from the columns of one frame, and "
                "no y or sample_weight. Leave both out, and name the series in response."
            )
        table = as_table(X, self.missing)
        setup = self._setup(self._read(table))
        note_features(self, table.n_raw, table.names)
        return Specification(
            setup,
            self._problem,
            self._store,
            takes_several=self._most_thresholds > 1,
            shaped=lambda own, p, shape: (
                self._problem(own, p) if shape == "jump" else None
            ),
        )

    def fit(self: Self, data: Any, y: Any = None) -> Self:
        """Estimate the thresholds and the coefficients.

        Parameters
        ----------
        data : array-like or data frame of shape (n_times, n_series)
            Consecutive values of every series. A pandas index must be evenly spaced, but for
            gaps under ``missing="drop"``.
        y : None
            Present for scikit-learn's sake.

        Returns
        -------
        self : object
            The fitted model.
        """
        with tracking("auto"):
            fit_model(self, data, y, None)
        return self

    def _store(self, fit: Fit) -> None:
        setup, problem, solution = fit
        names, regressors = setup.data.table.names or [], setup.roles.regressors
        self.thresholds_ = solution.thresholds.copy()
        self.coef_names_ = np.array(
            [names[p] for p in sorted(regressors)], dtype=object
        )
        self.regime_sizes_ = np.diff(solution.edges)
        self.n_dropped_ = setup.data.n_dropped
        self._columns = names, problem.variable.position

    @property
    def threshold_(self) -> float:
        """The only threshold; an AttributeError if there is not exactly one."""
        check_is_fitted(self)
        if len(self.thresholds_) != 1:
            raise AttributeError(
                f"threshold_ needs exactly one threshold, and this fit has "
                f"{len(self.thresholds_)}. Use thresholds_."
            )
        return self.thresholds_[0]

    def _refuse_rows(self, X: Any) -> Table:
        raise ValueError(
            f"{type(self).__name__} is a system, and has no prediction, band or effect for "
            "separate rows. Use impulse_response, or for an autoregression its forecast."
        )

    def _fitted(self) -> FittedModel:
        check_is_fitted(self)
        (names, position), count = self._columns, len(self.regime_sizes_)
        return FittedModel(
            columns=ColumnInfo(
                names=names, variable=position, axis=Axis(), regressors=[]
            ),
            info=ModelInfo(
                name=type(self).__name__,
                regime_sizes=self.regime_sizes_,
                statistics=self._statistics(),
                n_dropped=self.n_dropped_,
            ),
            regimes=Regimes(self.thresholds_),
            coef=np.empty((count, 0)),
            intercept=np.zeros(count),
            as_table=self._refuse_rows,
        )
