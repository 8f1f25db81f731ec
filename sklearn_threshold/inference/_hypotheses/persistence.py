"""Whether a null's residuals persist by their own nature, or because it leaves thresholds out."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..._calibration import DECISIVE_BIC, FURTHER_THRESHOLDS
from ..._core.linalg.serial import Serial
from ..._core.problem import Problem
from ..._findings import muted
from ..._types import Floats
from ...estimators._shared.protocol import Specification
from ...estimators._shared.setup import Fit
from .._defaults.covariance import serial_of


@dataclass(frozen=True, eq=False)
class Persistence:
    """Judges the errors of a model with the `fixed` thresholds, which is tested against `count`."""

    model: Specification
    problem: Problem
    fixed: Floats
    count: int

    @cached_property
    def _supported(self) -> Fit | None:
        """The fit that BIC chooses, if it has more thresholds than the null."""
        setup = self.model.setup
        if not self.model.takes_several or setup.rules.is_known:
            return None
        most = len(self.fixed) + 1 + FURTHER_THRESHOLDS
        rules = replace(setup.rules, n_thresholds=most, by_bic=True, clock=setup.clock)
        with muted():
            fit = self.model.with_rules(rules).best()
        return fit if len(fit.solution.thresholds) > len(self.fixed) else None

    def find(self) -> Serial | None:
        """Return the order in which the residuals persist, with the thresholds fitted."""
        model, problem, count = self.model, self.problem, self.count
        if not problem.sample.has_rows:
            return None
        # The null's residuals spare most data the searches.
        residuals = problem.sample.weigh(problem.solve(self.fixed).residuals)
        if not problem.serial(model.setup.clock, residuals, count):
            return None
        with muted():
            found = serial_of(model.with_rules(model.setup.rules.exactly(count)).best())
        return serial_of(self._supported) if found and self._supported else found

    def in_partitions(self) -> Serial | None:
        """Return the same for a Dask frame, at the cost of a search."""
        with muted():
            fit = self.model.with_rules(
                self.model.setup.rules.exactly(self.count)
            ).best()
        return serial_of(fit._replace(problem=fit.problem.for_inference(fit.solution)))

    def noise(self) -> Floats | None:
        """Return the input's residuals of BIC's fit, if that is decisively better than the null."""
        if self._supported is None:
            return None
        _, problem, solution = self._supported
        if solution.bic_path[len(self.fixed)] - min(solution.bic_path) < DECISIVE_BIC:
            return None
        return problem.sample.unsorted(problem.working_residuals(solution))
