"""The panel estimator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ..._checks import check_flag, warn
from ..._core.columns.table import Table
from ..._core.covariance import group_sums
from ..._core.design import Design
from ..._core.layout import AUXILIARY, Term
from ..._core.problem import Problem
from ..._core.search.candidates import check_count
from ..._core.search.sample import Sample
from ..._stored import stored
from ..._types import Columns, Floats, Ints
from ...exceptions import AbsorbedWarning, UnreliableInferenceWarning
from .._docs import with_shared_docs
from .._regressor import BaseThresholdRegressor
from .._setup import Fit, Rows, Setup
from .labels import look_up, read_labels, refuse_repeats
from .lags import warn_of_lagged_response
from .problem import PanelProblem

MAX_PERIODS = 500
_MAX_DUMMY_CELLS = 300_000_000


@dataclass(frozen=True, eq=False)
class _PanelSetup(Setup):
    """The labels and codes of entities and periods. `means` left y, entity by entity."""

    entities: tuple[NDArray[Any], Ints]
    times: tuple[NDArray[Any], Ints] | None
    has_time_effects: bool
    means: Floats

    @property
    def effect_periods(self) -> tuple[NDArray[Any], Ints] | None:
        """The periods, if they have effects."""
        return self.times if self.has_time_effects else None

    def periods(self) -> Ints:
        if self.times is not None:
            return self.times[1]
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

    Attributes
    ----------
    %(attributes)s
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

    def _setup(self, X: Any, y: Any, sample_weight: Any) -> Setup:
        setup = super()._setup(X, y, sample_weight)
        data, special = setup.data, setup.roles.special
        entities, periods = read_labels(data.table, special["entity"][0]), None
        if special["time"]:
            periods = read_labels(data.table, special["time"][0])
            refuse_repeats(entities, periods)
        warn_of_lagged_response(setup, entities[1], periods)
        # Large effects would swamp the digits of everything else, so they leave y at once.
        weights = np.ones(len(data.y)) if data.weights is None else data.weights
        means = group_sums(data.y * weights, entities[1]) / group_sums(
            weights, entities[1]
        )
        if self.fit_intercept:
            means -= np.average(data.y, weights=weights)
        data = replace(data, y=data.y - means[entities[1]])
        return _PanelSetup(
            data,
            setup.block,
            setup.roles,
            setup.rules,
            entities,
            periods,
            self.time_effects,
            means,
        )

    def _problem(self, setup: Setup, position: int) -> Problem:
        assert isinstance(setup, _PanelSetup)
        sample, rules, variable, design = setup.arrays(position)
        if setup.effect_periods is not None:
            design = _with_periods(design, sample, *setup.effect_periods)
        return PanelProblem(
            sample, rules, variable, design, setup.entities[1][sample.order]
        )

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, problem, solution = fit
        assert isinstance(setup, _PanelSetup) and isinstance(problem, PanelProblem)
        self._labels = setup.roles.special["entity"] + setup.roles.special["time"]
        self.entities_ = setup.entities[0]
        self.entity_effects_ = setup.means + problem.effects(solution)
        self._mean_effect = float(
            np.average(self.entity_effects_, weights=problem.totals)
        )
        self.periods_, self.time_effects_ = np.empty(0), np.empty(0)
        if setup.effect_periods is not None:
            self.periods_, codes = setup.effect_periods
            first = solution.layout.size - len(self.periods_) + 1
            effects = np.append(0.0, solution.regression.raw[first:])
            self.time_effects_ = effects - np.average(
                effects[codes], weights=setup.data.weights
            )
        _name_the_absorbed(fit)

    def _read_table(
        self, table: Table, regressors: bool, further: Iterable[int] = ()
    ) -> Rows:
        rows = super()._read_table(table, regressors)
        if not regressors:
            return rows
        offset = look_up(
            table,
            self._labels[0],
            self.entities_,
            self.entity_effects_,
            self._mean_effect,
        )
        if len(self.periods_):
            offset += look_up(table, self._labels[1], self.periods_, self.time_effects_)
        return rows._replace(offset=offset)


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


def _name_the_absorbed(fit: Fit) -> None:
    layout, bread = fit.solution.layout, fit.solution.regression.bread
    names = {
        layout.names[slot]: None
        for term, slots in zip(layout.terms, layout.slots.T, strict=False)
        for slot in slots
        if term.column != AUXILIARY and slot >= 0 and bread[slot, slot] == 0
    }
    if names and len(fit.problem.sample) > fit.problem.n_parameters(0):
        warn(
            f"The effects or other regressors absorb {list(names)}, which are held at zero (an "
            "intercept: at the first regime's). For a column that is constant within entities, "
            "only differences between regimes mean anything. Leave it out, or use omit or "
            "common_intercept.",
            AbsorbedWarning,
        )
