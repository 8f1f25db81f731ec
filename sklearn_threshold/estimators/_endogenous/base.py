"""What the estimators with instruments share: roles, and the stored first stage."""

from dataclasses import replace
from typing import Any

from ..._core.columns.response import FEW_ROWS, is_monotone, peek
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.regime_names import regime_names
from ..._core.search.candidates import check_count
from ..._findings import warn
from .._shared.fitted import ModelInfo
from .._shared.regressor import BaseThresholdRegressor
from .._shared.setup import Fit, Setup
from .first_stage import FirstStage


class BaseInstrumentedRegressor(BaseThresholdRegressor):
    """A threshold estimator with endogenous columns and excluded instruments."""

    endogenous: Any
    instruments: Any
    first_stage: str
    n_thresholds: int | str
    max_thresholds: int

    def _check_parameters(self) -> tuple[int, bool]:
        return check_count(self.n_thresholds, self.max_thresholds)

    @property
    def _splits_first_stage(self) -> bool:
        return self.first_stage == "threshold" and self.n_thresholds != 0

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        return {"instruments": table.find_numbers("instruments", self.instruments)}

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        listed = table.find_numbers("endogenous", self.endogenous)
        instruments = self._exclusive(table)["instruments"]
        for position in reading(table, instruments, listed):
            how = "is listed under both endogenous and"
            if position not in listed:
                how = "reads an endogenous column, but is listed under"
            raise ValueError(
                f"X's {table.label(position)} {how} instruments. An instrument must be "
                "exogenous."
            )
        _refuse_transforms(table, instruments, listed)
        roles = super()._roles(table, n_regimes)
        used = [*roles.regressors, *roles.threshold_columns]
        for position in listed:
            if not reading(table, used, [position]):
                raise ValueError(
                    f"X's {table.label(position)} is listed under endogenous, but is no "
                    "regressor. List it under regressors too."
                )
        endogenous = [p for p in listed if p in used]
        endogenous += [
            p for p in reading(table, roles.regressors, listed) if p not in listed
        ]
        special = {"endogenous": endogenous, "listed": listed}
        return replace(roles, special=roles.special | special)

    def _n_regime_instruments(self, roles: Roles) -> int:
        """Count the instruments that each regime has to itself, its regressors among them."""
        return sum(not term.common for term in roles.terms)

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        setup = super()._read_setup(table, y, sample_weight)
        count, n_rows = setup.rules.n_thresholds, len(setup.data.y)
        each = self._n_regime_instruments(setup.roles) + 1
        if count > 1 and not setup.rules.by_bic and n_rows < (count + 1) * each:
            raise ValueError(
                f"n_thresholds={count} needs at least {(count + 1) * each} rows; got "
                f"{n_rows}. Each of the {count + 1} regimes needs more rows than its "
                f"{each - 1} instruments, which include its own exogenous regressors. Ask "
                "for fewer thresholds, use fewer instruments, or list regressors under common."
            )
        return setup

    def _numeric_columns(self, roles: Roles) -> list[int]:
        return roles.regressors + roles.special["instruments"]

    def _shaped(self, setup: Setup, position: int, shape: str) -> Problem | None:
        return self._problem(setup, position) if shape == "jump" else None

    def _model_info(self) -> ModelInfo:
        return replace(super()._model_info(), instruments=self.instruments)

    def _store_first_stage(self, first: FirstStage, fit: Fit) -> None:
        coef, intercept = first.coefficients(len(self.coef_names_))
        regimes = slice(None) if len(first.thresholds) else 0
        self.first_stage_coef_ = coef[regimes]
        self.first_stage_intercept_ = intercept[regimes]
        absorbed = first.redundant_instruments() if first.effects else []
        if absorbed:
            warn(
                "absorbed_instrument",
                f"The effects or other exogenous columns absorb the instruments {absorbed}, "
                "so the first stage cannot use them. Choose instruments that vary within "
                "the levels of absorb.",
            )
        if not self.n_thresholds_:
            return
        for regime, rows in enumerate(fit.solution.regimes):
            if idle := [n for n in first.idle_instruments(rows) if n not in absorbed]:
                where = regime_names(fit.problem, fit.solution)[regime]
                warn(
                    "idle_instrument",
                    f"Where {where} the instruments {idle} are constant, or collinear "
                    "with other exogenous columns, so they identify nothing there. Raise "
                    "trim or add instruments.",
                )


def reading(table: Table, positions: list[int], endogenous: list[int]) -> list[int]:
    """Return the columns at `positions` that read all that one of the `endogenous` does."""
    sources = [set(table.sources(position)) for position in endogenous]
    return [
        p for p in positions if any(each <= {*table.sources(p)} for each in sources)
    ]


def _refuse_transforms(
    table: Table, instruments: list[int], endogenous: list[int]
) -> None:
    """Refuse an instrument that is an endogenous column on another scale, such as its log.

    A coarser function may be sound: an offer is 1 just where the dose is positive.
    """
    for position in endogenous:
        x = peek(table, position)
        for instrument in instruments if len(x) >= FEW_ROWS else []:
            z = peek(table, instrument)
            if is_monotone(x, z) and is_monotone(z, x):
                raise ValueError(
                    f"The instrument, X's {table.label(instrument)}, is a monotone transform of "
                    f"the endogenous {table.label(position)}, so either both are exogenous or "
                    "neither is. Choose another instrument, or use ThresholdRegressor."
                )


def warn_of_linear_first_stage() -> None:
    """Warn that the first stage did not get the threshold that was asked for."""
    warn(
        "no_first_stage_split",
        "The first stage has no admissible split, so it is linear. Use fewer "
        "instruments, or first_stage='linear'.",
    )


def check_order(table: Table, endogenous: list[int], instruments: list[int]) -> None:
    """Refuse fewer instruments than endogenous columns."""
    if len(instruments) < len(endogenous):
        raise ValueError(
            f"The {len(endogenous)} endogenous column(s) {list(map(table.name, endogenous))} "
            f"need at least as many instruments; got {list(map(table.name, instruments))}, "
            f"which is {len(endogenous) - len(instruments)} too few for each regime. "
            "A term that reads an endogenous column is endogenous too. List further excluded "
            "columns of X under instruments, such as the same terms of an instrument."
        )
