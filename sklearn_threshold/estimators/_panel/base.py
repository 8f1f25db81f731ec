"""What the panel estimators share: entities, periods and their effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ..._checks import check_flag
from ..._core.columns.clock import Clock, TimeOrder
from ..._core.columns.factors import Factor, FittedEffect
from ..._core.columns.layout import AUXILIARY, Term
from ..._core.columns.look_up import read_labels
from ..._core.columns.table import Table
from ..._core.linalg.design import Design
from ..._core.problem import Variable
from ..._core.search.candidates import SearchRules
from ..._core.search.sample import Sample
from ..._types import Ints
from .._shared.fitted import FittedModel, ModelInfo
from .._shared.regressor import BaseThresholdRegressor
from .._shared.setup import Fit, Setup
from .labels import refuse_repeats

MAX_PERIODS = 500
_MAX_DUMMY_CELLS = 300_000_000


@dataclass(frozen=True, eq=False)
class PanelSetup(Setup):
    """The first of the factors is the entity. `times` are the periods' labels and codes."""

    times: tuple[NDArray[Any], Ints] | None
    has_time_effects: bool

    @property
    def effect_periods(self) -> tuple[NDArray[Any], Ints] | None:
        """The periods, if they have effects."""
        return self.times if self.has_time_effects else None

    def effect_codes(self) -> list[Ints]:
        periods = self.effect_periods
        return super().effect_codes() + ([periods[1]] if periods else [])

    def clocks(self, factor: Factor) -> list[Ints]:
        return [self.times[1]] if self.times else super().clocks(factor)

    def arrays(self, position: int) -> tuple[Sample, SearchRules, Variable, Design]:
        sample, rules, variable, design = super().arrays(position)
        if self.effect_periods is not None:
            design = _with_periods(design, sample, *self.effect_periods)
        return sample, rules, variable, design

    @property
    def clock(self) -> Clock:
        if self.times is None:
            return super().clock
        name = self.data.table.name(self.roles.special["time"][0])
        return Clock(
            self.data, self.block, TimeOrder(self.times[1], repr(name), is_likely=True)
        )


class BasePanelRegressor(BaseThresholdRegressor):
    """A threshold estimator with an effect for each entity, and perhaps for each period."""

    entity: Any
    time: Any
    time_effects: bool

    def _check_parameters(self) -> tuple[int, bool]:
        if self.entity is None:
            raise ValueError(
                "entity must name the column of X that identifies the entities; got None."
            )
        if check_flag("time_effects", self.time_effects) and self.time is None:
            raise ValueError(
                "time_effects=True needs time, the column of X that holds the period."
            )
        return super()._check_parameters()

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        entity = [table.find_one("entity", self.entity)]
        time = [] if self.time is None else [table.find_one("time", self.time)]
        if entity == time:
            raise ValueError(
                f"entity and time must differ, but both are {table.label(time[0])}."
            )
        return {"entity": entity, "time": time}

    def _factors(self, table: Table) -> list[tuple[int, ...]]:
        entity = (table.find_one("entity", self.entity),)
        return list(dict.fromkeys([entity, *super()._factors(table)]))

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> PanelSetup:
        setup, periods = super()._read_setup(table, y, sample_weight), None
        entity, time = setup.factors[0], setup.roles.special["time"]
        if time:
            periods = read_labels(setup.data.table, time[0])
            refuse_repeats((entity.labels[0], entity.codes), periods)
        return PanelSetup(
            **vars(setup), times=periods, has_time_effects=self.time_effects
        )

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, _, solution = fit
        assert isinstance(setup, PanelSetup)
        self._labels = setup.roles.special["entity"] + setup.roles.special["time"]
        self.entities_ = self._effects[0].labels[0]
        self.entity_effects_ = self._effects[0].values
        self.periods_, self.time_effects_ = np.empty(0), np.empty(0)
        if setup.effect_periods is not None:
            self.periods_, codes = setup.effect_periods
            first = solution.layout.size - len(self.periods_) + 1
            effects = np.append(0.0, solution.regression.raw[first:])
            self.time_effects_ = effects - np.average(
                effects[codes], weights=setup.data.weights
            )

    def _model_info(self) -> ModelInfo:
        name, count = str(self.coef_names_[self._labels[-1]]), len(self.entities_)
        return replace(super()._model_info(), time_name=name, n_entities=count)

    def _fitted(self) -> FittedModel:
        model = super()._fitted()
        if not len(self.periods_):
            return model
        levels = (self._labels[1],), [self.periods_], np.arange(len(self.periods_))
        time = FittedEffect(model.info.time_name, *levels, self.time_effects_, 0.0)
        return replace(model, effects=[*model.effects, time])


def _with_periods(
    design: Design, sample: Sample, labels: NDArray[Any], codes: Ints
) -> Design:
    """Add a centred dummy for each period but the first."""
    most = min(MAX_PERIODS, _MAX_DUMMY_CELLS // len(sample))
    if len(labels) > most:
        raise ValueError(
            f"time_effects=True allows up to {most} periods with {len(sample):,} rows; time "
            f"has {len(labels):,}. Use coarser periods."
        )
    dummies = np.eye(len(labels))[:, 1:][codes[sample.order]]
    dummies -= np.average(dummies, axis=0, weights=sample.given_weights)
    terms = tuple(
        Term(f"time[{label}]", AUXILIARY, common=True, is_effect=True)
        for label in labels[1:]
    )
    # The response stays last, after the term that a flat kink leaves out.
    size = len(design.terms)
    place = size - any(term.common and term.omitted for term in design.terms[-1:])
    order = [
        *range(place),
        *range(size + 1, size + len(labels)),
        *range(place, size + 1),
    ]
    return Design(
        design.terms[:place] + terms + design.terms[place:],
        np.hstack([design.rows[:, :place], dummies, design.rows[:, place:]]),
        block_diag(design.transform, np.eye(len(terms)))[np.ix_(order, order)],
        np.append(design.squares, sample.weights @ dummies**2)[order],
    )
