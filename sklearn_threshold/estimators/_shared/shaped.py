"""An estimator whose `shape` is a jump or a kink."""

from typing import Any

from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.kinks.knots import check_shape
from ..._core.search.candidates import check_count
from .base import BaseThresholdEstimator
from .kink_form import check_form
from .kink_level import check_level
from .kink_roles import kink_roles
from .setup import Setup


class ShapedEstimator(BaseThresholdEstimator):
    """It checks the shape and the number of thresholds, and gives the columns their roles."""

    shape: str
    n_thresholds: int | str
    max_thresholds: int

    def _check_parameters(self) -> tuple[int, bool]:
        check_shape(self.shape, "jump")
        if self.shape != "jump" and self.omit is not None:
            raise ValueError(
                f"omit={self.omit!r} needs shape='jump': with shape={self.shape!r} only the "
                "threshold variable's slope changes. Use a flat shape to hold that at zero."
            )
        check_form(self)
        return check_count(self.n_thresholds, self.max_thresholds)

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        return (
            super()._roles(table, n_regimes)
            if self.shape == "jump"
            else kink_roles(self, table)
        )

    def _numeric_columns(self, roles: Roles) -> list[int]:
        return roles.regressors + (
            [] if self.shape == "jump" else roles.threshold_columns
        )

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        setup = super()._read_setup(table, y, sample_weight)
        check_level(self, setup)
        return setup
