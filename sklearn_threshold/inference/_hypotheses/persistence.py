"""Whether a null's residuals persist by their own nature, or because it leaves thresholds out."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..._calibration import DECISIVE_BIC, FURTHER_THRESHOLDS
from ..._core.capabilities import Testable
from ..._core.linalg.serial import Serial
from ..._core.problem import Problem
from ..._core.score.gross_errors import PulledIn, gross_parts
from ..._core.score.null_model import NullModel
from ..._core.search.count import bic_path
from ..._core.squares.base import SquaresProblem
from ..._findings import muted
from ..._types import Floats
from ...estimators._shared.protocol import Specification
from ...estimators._shared.setup import Fit
from .._defaults.covariance import serial_of


@dataclass(frozen=True, eq=False)
class Persistence:
    """Judges the errors of a model with the `fixed` thresholds, which is tested against `count`.

    One gross error would hide all persistence, so such errors are pulled in first.
    """

    model: Specification
    problem: Problem
    fixed: Floats
    count: int

    @cached_property
    def _residuals(self) -> Floats:
        return self.problem.sample.weigh(self.problem.solve(self.fixed).residuals)

    @cached_property
    def _pulled(self) -> PulledIn | None:
        problem, fixed = self.problem, self.fixed
        if not (isinstance(problem, SquaresProblem) and problem.sample.has_rows):
            return None
        splits = problem.further_splits(fixed)
        if not (len(splits.stops) and gross_parts(self._residuals).any()):
            return None
        with muted():
            null = problem.using(Testable).null_model(fixed, splits)[0]
        is_squares = type(null) is NullModel and null.is_least_squares
        return PulledIn.of(null, problem.resolution) if is_squares else None

    @cached_property
    def _judged(self) -> Specification:
        if self._pulled is None:
            return self.model
        setup, sample = self.model.setup, self.problem.sample
        y = setup.data.y - sample.unsorted(self._pulled.excess / sample.roots)
        return self.model.with_rules(setup.rules, data=replace(setup.data, y=y))

    @cached_property
    def _tested(self) -> Fit:
        rules = self.model.setup.rules.exactly(self.count)
        with muted():
            return self._judged.with_rules(rules).best()

    @cached_property
    def _supported(self) -> Fit | None:
        """The fit that BIC chooses, if it has more thresholds than the null."""
        setup = self.model.setup
        if not self.model.takes_several or setup.rules.is_known:
            return None
        most = len(self.fixed) + 1 + FURTHER_THRESHOLDS
        rules = replace(setup.rules, n_thresholds=most, by_bic=True, clock=setup.clock)
        with muted():
            fit = self._judged.with_rules(rules).best()
        return fit if len(fit.solution.thresholds) > len(self.fixed) else None

    def find(self) -> Serial | None:
        """Return the order in which the residuals persist, with the thresholds fitted."""
        model, problem, count = self.model, self.problem, self.count
        if not problem.sample.has_rows:
            return None
        # The null's residuals spare most data the searches.
        residuals = self._pulled.null.residuals if self._pulled else self._residuals
        if not problem.serial(model.setup.clock, residuals, count):
            return None
        found = serial_of(self._tested)
        return serial_of(self._supported) if found and self._supported else found

    def in_partitions(self) -> Serial | None:
        """Return the same for a Dask frame, at the cost of a search."""
        fit = self._tested
        return serial_of(fit._replace(problem=fit.problem.for_inference(fit.solution)))

    def noise(self) -> Floats | None:
        """Return the input's residuals that show the persistence, if the null's do not."""
        decisive = self._decisive_residuals()
        if decisive is not None or self._pulled is None:
            return decisive
        return self.problem.sample.unsorted(self._pulled.null.residuals)

    def _decisive_residuals(self) -> Floats | None:
        """Return the input's residuals of a fit that BIC finds decisively better than the null."""
        fit = self._supported if self.model.takes_several else self._tested
        if fit is None or not self.model.has_regimes:
            return None
        if len(fit.solution.thresholds) <= len(self.fixed):
            return None
        setup, problem, solution = fit
        path = solution.bic_path
        if not path:
            problem = problem.searched
            problem = replace(problem, rules=replace(problem.rules, clock=setup.clock))
            solution = problem.solved(solution.thresholds)
            path = bic_path(
                problem, [problem.solved(self.fixed).optimum, solution.optimum]
            )
        if path[len(self.fixed)] - min(path) < DECISIVE_BIC:
            return None
        return problem.sample.unsorted(problem.working_residuals(solution))
