"""An estimator whose `shape` is a jump or a kink."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.kinks.constrained import Form
from ..._core.kinks.knots import check_shape
from ..._core.problem import Problem
from ..._core.search.candidates import check_count
from .base import BaseThresholdEstimator
from .kink_form import check_flat, check_form, read_form
from .kink_level import check_level
from .kink_roles import kink_roles
from .setup import Setup


class ShapedEstimator(BaseThresholdEstimator):
    """It checks the shape and the number of thresholds, and gives the columns their roles."""

    shape: str
    n_thresholds: int | str
    max_thresholds: int

    @abstractmethod
    def _formed_problem(self, setup: Setup, position: int, form: Form) -> Problem:
        """Build the problem of this `form`, for the threshold variable at `position`."""

    def _check_shape(self) -> None:
        check_shape(self.shape, "jump")
        if self.shape != "jump" and self.omit is not None:
            raise ValueError(
                f"omit={self.omit!r} needs shape='jump': with shape={self.shape!r} only the "
                "threshold variable's slope changes. Use a flat shape to hold that at zero."
            )

    def _check_parameters(self) -> tuple[int, bool]:
        self._check_shape()
        check_form(self)
        return check_count(self.n_thresholds, self.max_thresholds)

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        if self.shape == "jump":
            return super()._roles(table, n_regimes)
        return kink_roles(self, table)

    def _numeric_columns(self, roles: Roles) -> list[int]:
        sloped = [] if self.shape == "jump" else roles.threshold_columns
        return roles.regressors + sloped

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        setup = super()._read_setup(table, y, sample_weight)
        check_level(self, setup)
        return setup

    def _problem(self, setup: Setup, position: int) -> Problem:
        return self._formed_problem(setup, position, read_form(self, setup))

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        # The null has other regimes than those that `flat` numbers.
        form = read_form(self, setup)._replace(flat=frozenset())
        positions = setup.roles.threshold_columns
        return (self._formed_problem(setup, each, form) for each in positions)

    def _test_caveat(self) -> str:
        return "with a free slope in every regime" if check_flat(self).flat else ""
