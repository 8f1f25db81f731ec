"""The `prediction` parameter: by the fitted regimes, or by an average over splits."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._checks import check_choice
from ..._core.averaging.splits import Steps
from ..._core.averaging.support import is_well_supported
from ..._core.columns.axis import Axis
from ..._core.columns.factors import FittedEffect
from ..._core.columns.table import Table
from ..._core.linear import LinearProblem
from ..._core.problem import Problem
from ..._core.regimes.membership import Regimes
from ..._stored import stored
from ..._types import Floats
from .base import BaseThresholdEstimator
from .columns import read_aligned
from .fitted import FittedModel, Rows
from .no_split import lacks_split
from .protocol import Specification
from .setup import Fit, Setup
from .streaming import StreamedSetup

PREDICTIONS = ("auto", "plain", "average")


@stored("Average")
@dataclass(frozen=True, eq=False)
class Average:
    """A line with its effects, and what each threshold variable adds between its cuts.

    A line has a slope for each of the `regressors`, and then a level. The lists have an entry
    for each variable.
    """

    regressors: list[int]
    line: Floats
    effects: Sequence[FittedEffect]
    positions: list[int]
    axes: list[Axis]
    cuts: list[Floats]
    lines: list[Floats]

    @classmethod
    def of(
        cls,
        regressors: list[int],
        line: Floats,
        steps: list[Steps],
        effects: Sequence[FittedEffect] = (),
    ) -> "Average":
        """Keep the variables that add anything."""
        steps = [each for each in steps if len(each.cuts)]
        return cls(
            regressors,
            line,
            effects,
            [each.variable.position for each in steps],
            [each.variable.axis for each in steps],
            [each.cuts for each in steps],
            [each.lines for each in steps],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class AveragedModel(FittedModel):
    """A fit whose linear predictor is the `average`. It serves predictions alone."""

    average: Average

    def read_table(self, table: Table, regressors: bool = True) -> Rows:
        average, chosen = self.average, self.columns.variable
        axes = dict(zip(average.positions, average.axes, strict=True))
        axes[chosen] = self.columns.axis
        cuts = dict(zip(average.positions, average.cuts, strict=True))
        block = read_aligned(table, average.regressors, axes, cuts)
        offset = sum(each.at(table) for each in average.effects)
        return Rows(block, chosen, block.column(chosen), offset)

    def linear_predictor(self, rows: Rows) -> Floats:
        average = self.average
        columns = rows.block.columns(average.regressors)
        total = columns @ average.line[:-1] + average.line[-1] + rows.offset
        parts = zip(average.positions, average.cuts, average.lines, strict=True)
        for position, cuts, lines in parts:
            q = rows.block.column(position)
            total += Regimes(cuts).fits(columns, q, lines[:, :-1], lines[:, -1])
        return total


class AveragingEstimator(BaseThresholdEstimator):
    """An estimator whose `fit` may average. A fit for inference never does."""

    prediction: str
    _average: Average | None = None

    @abstractmethod
    def _averaged(self, fit: Fit, rivals: Iterator[Any]) -> Average:
        """Average over the splits of the fit's problem, and of the other variables'."""

    def _problem_to_fit(self, setup: Setup, position: int) -> Problem:
        """Build a problem that has the same fit as `_problem`, and need not serve inference."""
        return self._problem(setup, position)

    def _obstacle(self, is_streamed: bool) -> str:
        """Say why there can be no average, if there cannot."""
        for name in ("omit", "flat", "through"):
            if (value := getattr(self, name, None)) is not None:
                return f"{name}={value!r}, which an average over splits would not keep"
        return "Dask's data, since it needs the rows in memory" if is_streamed else ""

    def _needs_average(self, fit: Fit) -> bool:
        setup, problem, solution = fit
        assert isinstance(problem, LinearProblem)
        switching = problem.design.squares[: problem.n_regime_params(1)[0]]
        if not (problem.is_continuous or switching.any()):
            return False
        if self.prediction == "average":
            return bool(setup.rules.n_thresholds) and not lacks_split(fit)
        if setup.rules.is_known or not len(solution.thresholds):
            return False
        sources = setup.data.table.sources
        own = set(sources(problem.variable.position))
        return not is_well_supported(problem, solution, lambda p: {*sources(p)} <= own)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        self.prediction_, self._average = "plain", None

    def _search(self, specification: Specification) -> Fit:
        check_choice("prediction", self.prediction, PREDICTIONS)
        setup = specification.setup
        obstacle = self._obstacle(isinstance(setup, StreamedSetup))
        if obstacle and self.prediction == "average":
            raise ValueError(
                f"prediction='average' cannot be used with {obstacle}. Use "
                "prediction='plain'."
            )
        fit = replace(specification, problem=self._problem_to_fit).fit()
        if self.prediction != "plain" and not obstacle and self._needs_average(fit):
            if not fit.problem.sample.has_rows:
                fit = specification.best()
            others = set(setup.roles.threshold_columns) - {self._position}
            rivals = (self._problem(setup, each) for each in sorted(others))
            self.prediction_, self._average = "average", self._averaged(fit, rivals)
        return fit

    def _predictor(self) -> FittedModel:
        model = self._fitted()
        if self._average is None:
            return model
        return AveragedModel(**vars(model), average=self._average)
