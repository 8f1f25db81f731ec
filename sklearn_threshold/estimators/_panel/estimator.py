"""The panel estimator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ..._checks import check_flag, warn
from ..._core.columns.factors import FittedEffect
from ..._core.columns.look_up import look_up, read_labels
from ..._core.columns.table import Table
from ..._core.design import Design
from ..._core.layout import AUXILIARY, Term
from ..._core.problem import Problem
from ..._core.search.candidates import check_count
from ..._core.search.sample import Sample
from ..._stored import stored
from ..._types import Columns, Ints
from ...exceptions import UnreliableInferenceWarning
from .._docs import with_shared_docs
from .._regressor import BaseThresholdRegressor
from .._setup import Fit, Rows, Setup
from .labels import refuse_repeats
from .lags import warn_of_lagged_response
from .problem import PanelProblem

MAX_PERIODS = 500
_MAX_DUMMY_CELLS = 300_000_000


@dataclass(frozen=True, eq=False)
class _PanelSetup(Setup):
    """The first of the factors is the entity. `times` are the periods' labels and codes."""

    times: tuple[NDArray[Any], Ints] | None
    has_time_effects: bool

    @property
    def effect_periods(self) -> tuple[NDArray[Any], Ints] | None:
        """The periods, if they have effects."""
        return self.times if self.has_time_effects else None

    def known_periods(self) -> Ints:
        return super().known_periods() if self.times is None else self.times[1]

    def periods(self) -> Ints:
        if self.times is not None:
            return self.known_periods()
        warn(
            "cov_type='hac' on a panel without time takes the rows as one series, so the "
            "errors depend on their order. Set time for Driscoll-Kraay errors, or use the "
            "default cov_type, which clusters by entity.",
            UnreliableInferenceWarning,
        )
        return super().periods()


@stored("PanelThresholdRegressor")
@with_shared_docs
class PanelThresholdRegressor(BaseThresholdRegressor):
    """Threshold regression with a fixed effect for each entity.

    The panel may be unbalanced, and its rows in any order. The first regime's intercept
    is the mean effect; the others add their shift. Inference clusters by entity unless
    told otherwise. `predict` adds the effects, and takes the mean one for an entity or a
    period that it has not seen.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    entity : str or int, default=None
        The column that names the entity, of any type. It is required.
    time : str or int, default=None
        The column that names the period. No entity may have one twice.
    time_effects : bool, default=False
        Whether each period has an effect too, for up to 500 periods.
    %(number)s
    %(absorb)s
    %(missing)s

    Attributes
    ----------
    %(attributes)s
    %(bic)s
    entities_ : ndarray of shape (n_entities,)
        The entities, sorted.
    entity_effects_ : ndarray of shape (n_entities,)
        What each adds to `intercept_`.
    periods_ : ndarray of shape (n_periods,)
        The periods, sorted; empty without `time_effects`.
    time_effects_ : ndarray of shape (n_periods,)
        What each adds to `intercept_`.

    References
    ----------
    Hansen, B. E. (1999). Threshold effects in non-dynamic panels: estimation, testing,
    and inference. Journal of Econometrics 93, 345-368.

    Examples
    --------
    >>> from sklearn_threshold import PanelThresholdRegressor
    >>> from sklearn_threshold.datasets import make_panel
    >>> X, y = make_panel(200, as_frame=True, random_state=0)
    >>> model = PanelThresholdRegressor(threshold_variable="q", regressors="x", entity="entity")
    >>> float(model.fit(X, y).threshold_.round(1))
    2.0
    """

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        fit_intercept: bool = True,
        common_intercept: bool = False,
        trim: float = 0.15,
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        entity: str | int | None = None,
        time: str | int | None = None,
        time_effects: bool = False,
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        absorb: Any = None,
        missing: str = "raise",
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.fit_intercept = fit_intercept
        self.common_intercept = common_intercept
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.entity = entity
        self.time = time
        self.time_effects = time_effects
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.absorb = absorb
        self.missing = missing

    def _check_parameters(self) -> tuple[int, bool]:
        if self.entity is None:
            raise ValueError(
                "entity must name the column of X that identifies the entities; got None."
            )
        if check_flag("time_effects", self.time_effects) and self.time is None:
            raise ValueError(
                "time_effects=True needs time, the column of X that holds the period."
            )
        return check_count(self.n_thresholds, self.max_thresholds)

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

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        setup, periods = super()._read_setup(table, y, sample_weight), None
        data, entity, time = setup.data, setup.factors[0], setup.roles.special["time"]
        if time:
            periods = read_labels(data.table, time[0])
            refuse_repeats((entity.labels[0], entity.codes), periods)
        whole = replace(data, y=data.y + np.asarray(setup.removed_means)[entity.codes])
        warn_of_lagged_response(replace(setup, data=whole), entity.codes, periods)
        return _PanelSetup(
            **vars(setup), times=periods, has_time_effects=self.time_effects
        )

    def _problem(self, setup: Setup, position: int) -> Problem:
        assert isinstance(setup, _PanelSetup)
        sample, rules, variable, design = setup.arrays(position)
        if setup.effect_periods is not None:
            design = _with_periods(design, sample, *setup.effect_periods)
        return PanelProblem(
            sample, rules, variable, design, effects=setup.absorber(sample)
        )

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, _, solution = fit
        assert isinstance(setup, _PanelSetup)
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

    @property
    def _time_name(self) -> str:
        return str(self.coef_names_[self._labels[-1]])

    def _upgrade(self, version: int) -> None:
        """Format 1 kept the entities' effects in the public attributes alone."""
        super()._upgrade(version)
        if "_mean_effect" in vars(self):
            name = self.entity if isinstance(self.entity, str) else "entity"
            levels = (
                (self._labels[0],),
                [self.entities_],
                np.arange(len(self.entities_)),
            )
            mean = self.__dict__.pop("_mean_effect")
            self._effects = [FittedEffect(name, *levels, self.entity_effects_, mean)]

    def _read_table(
        self, table: Table, regressors: bool, further: Iterable[int] = ()
    ) -> Rows:
        rows = super()._read_table(table, regressors)
        if not (regressors and len(self.periods_)):
            return rows
        effects = look_up(table, self._labels[1], self.periods_, self.time_effects_)
        return rows._replace(offset=rows.offset + effects)

    def _unseen_levels(self, table: Table) -> dict[str, int]:
        counts = super()._unseen_levels(table)
        if len(self.periods_):
            time, zeros = self._labels[1], np.zeros(len(self.periods_))
            is_unseen = look_up(table, time, self.periods_, zeros, 1.0)
            counts[table.name(time)] = int(is_unseen.sum())
        return counts


def _with_periods(
    design: Design, sample: Sample, labels: NDArray[Any], codes: Ints
) -> Design:
    """Append a centred dummy for each period but the first."""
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
    size = len(design.terms)
    order = [
        *range(size),
        *range(size + 1, size + len(labels)),
        size,
    ]  # the response stays last
    return Design(
        design.terms + terms,
        np.hstack([design.rows[:, :-1], dummies, design.rows[:, -1:]]),
        block_diag(design.transform, np.eye(len(terms)))[np.ix_(order, order)],
        np.append(design.squares, sample.weights @ dummies**2)[order],
    )
