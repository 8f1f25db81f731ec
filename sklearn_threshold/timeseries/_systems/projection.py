"""Local projections whose state has an estimated threshold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import check_flag, check_integer
from ..._core.columns.table import Table
from ..._core.problem import Problem
from ..._core.regimes.membership import Regimes
from ..._core.systems.horizons import Horizons
from ..._core.systems.problem import SystemProblem
from ..._core.systems.projection import ProjectionProblem
from ..._findings import keep
from ..._stored import stored
from ..._types import Floats
from ...estimators._shared.docs import with_shared_docs
from ...estimators._shared.fitted import Statistic
from ...estimators._shared.protocol import Specification
from ...estimators._shared.setup import Fit, Setup
from ...inference._confidence_set import ConfidenceSet
from ...inference._sets.combinations import LinearCombinations
from ...inference._tables.summary import cut_texts
from .._data.series import Series, check_size, find_series, read_series
from .._data.state import State, check_lags, shifted
from .._impulse import MAX_STEPS, ImpulseResponse, Request
from .base import BaseSystem, Lagged, SystemSetup, refuse_dependence


@stored("ThresholdLocalProjection")
@with_shared_docs
class ThresholdLocalProjection(BaseSystem):
    """A shock's effect at each horizon, below and above a threshold in the state.

    Each lead of each response is regressed on the shock, a constant and lagged controls, all by
    regime and on that lead's own complete rows. The threshold is where the shock's effects on
    all leads together change most. `impulse_response`, `ConfidenceSet`, `threshold_test` and
    `analyze` take it with its data alone. Where the shock moves the state, the effects are those
    of small shocks only.

    Parameters
    ----------
    shock : str or int
        The column whose effect is traced.
    threshold_variable : str or int
        The column that gives the state.
    response : str, int or list, default=None
        The series that respond. None takes every column but the shock and its instruments.
    instruments : str, int or list, default=None
        Columns that instrument the shock, by two-stage least squares in each regime.
    controls : str, int or list, default=None
        The series whose lags are controls. None takes the responses, the shock and the
        instruments, and an empty list none.
    lags : int or list of int, default=4
        The controls' lags; an int p stands for 1 to p.
    steps : int, default=20
        The last horizon.
    cumulative : bool, default=False
        Whether to sum the responses from impact to each horizon. A shock with instruments is
        summed too, which gives a multiplier.
    %(state)s
    n_thresholds : int, default=1
        The number of thresholds, 0 or 1.
    %(split)s

    Attributes
    ----------
    coef_ : ndarray of shape (n_regimes, steps + 1, n_responses)
        The effects of one unit of the shock.
    coef_names_ : ndarray of shape (n_responses,)
        The responses' names.
    %(system)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import ThresholdLocalProjection
    >>> data = np.random.default_rng(0).normal(size=(400, 3))
    >>> data[1:, 2] += 3 * data[1:, 0] * (data[:-1, 1] > 0.5)
    >>> model = ThresholdLocalProjection(shock=0, threshold_variable=1, response=2, steps=4)
    >>> float(model.fit(data).threshold_.round(1)), model.coef_.shape
    (0.5, (2, 5, 1))
    """

    _most_thresholds = 1

    def __init__(
        self,
        *,
        shock: str | int,
        threshold_variable: str | int,
        response: Any = None,
        instruments: Any = None,
        controls: Any = None,
        lags: int | Sequence[int] = 4,
        steps: int = 20,
        cumulative: bool = False,
        delay: int = 1,
        window: int = 1,
        momentum: bool = False,
        n_thresholds: int = 1,
        trim: float | str = "auto",
        candidates: Any = None,
        missing: str = "raise",
    ) -> None:
        self.shock = shock
        self.threshold_variable = threshold_variable
        self.response = response
        self.instruments = instruments
        self.controls = controls
        self.lags = lags
        self.steps = steps
        self.cumulative = cumulative
        self.delay = delay
        self.window = window
        self.momentum = momentum
        self.n_thresholds = n_thresholds
        self.trim = trim
        self.candidates = candidates
        self.missing = missing

    def _read(self, table: Table) -> Series:
        names = "response", "shock", "instruments", "controls", "threshold_variable"
        roles = {name: find_series(table, name, getattr(self, name)) for name in names}
        for name in ("shock", "threshold_variable"):
            table.find_one(name, getattr(self, name))
        causes = roles["shock"] + roles["instruments"]
        if self.response is None:
            roles["response"] = [p for p in range(table.n_raw) if p not in causes]
        if not roles["response"]:
            raise ValueError(
                f"response={self.response!r} leaves no column. Name at least one."
            )
        if self.controls is None:
            roles["controls"] = list(dict.fromkeys(roles["response"] + causes))
        return read_series(table, roles, self.missing)

    def _leads(self, series: Series, role: str, is_summed: bool) -> Floats:
        """Return a role's series by step, series and time."""
        steps = check_integer("steps", self.steps, 0, MAX_STEPS)
        values = series.values[:, series.roles[role]]
        check_size((steps + 1) * values.shape[1], series)
        leads = np.array([shifted(values, -step).T for step in range(steps + 1)])
        return leads.cumsum(axis=0) if is_summed else leads

    def _sides(self, series: Series) -> tuple[Floats, Floats]:
        """Return the responses and the shock, as each step's regressions have them."""
        is_summed = check_flag("cumulative", self.cumulative)
        y, x = (self._leads(series, role, is_summed) for role in ("response", "shock"))
        is_multiplier = is_summed and series.roles["instruments"]
        return y, np.broadcast_to(x if is_multiplier else x[:1], y.shape)

    def _arrange(self, series: Series) -> Lagged:
        """The search's rows have every lead, so each response stands for the sum of its own."""
        values, names, roles = series.values.T, series.names, series.roles
        [s], lags = roles["threshold_variable"], check_lags(self.lags)
        explained = roles["response"] + roles["shock"] * bool(roles["instruments"])
        state = State.check(self.delay, self.window, self.momentum, s not in explained)
        q, depth, (y, x) = state.of(values[s]), state.depth, self._sides(series)
        if self.n_thresholds == 0:  # the state then costs no row
            q, depth = np.nan_to_num(q), 0
        if len(y) > len(series.values):
            raise ValueError(
                f"steps={self.steps} reaches beyond the {len(series.values):,} time(s) of data. "
                "Use fewer steps."
            )
        check_size(len(lags) * len(roles["controls"]), series)
        columns = [(lag, c) for lag in lags for c in roles["controls"]]
        columns += [(0, c) for c in roles["instruments"] or roles["shock"]]
        return Lagged(
            dict(zip(names, (y + 0 * x).sum(axis=0), strict=False)),
            [
                (State(lag).name(names[c]), shifted(values[c], lag))
                for lag, c in columns
            ],
            (state.name(names[s]), q),
            max(depth, *(lag for lag, _ in columns)),
        )

    def _problem(self, setup: Setup, position: int) -> Problem:
        assert isinstance(setup, SystemSetup)
        refuse_dependence(linear := setup.system(SystemProblem))
        series, rules = setup.series, setup.rules
        _, named, (_, q), _ = self._arrange(series)
        instruments = tuple(series.names[s] for s in series.roles["instruments"])
        y, x = (each.reshape(-1, len(q)) for each in self._sides(series))
        needed = len(y) + len(named) + len(instruments) + 3
        if rules.n_thresholds and not rules.is_known and linear.n_rows < needed:
            raise ValueError(
                f"The search for a threshold in {len(y)} leads needs {needed} times that have all "
                f"leads and lags, and data has {linear.n_rows}. Use fewer steps, responses or "
                "lags, or give a known threshold in candidates."
            )
        columns = np.column_stack([each for _, each in named])
        controls, z = np.hsplit(columns, [-max(len(instruments), 1)])
        return ProjectionProblem(
            linear.sample,
            rules,
            linear.variable,
            Horizons.of(y, x, z, controls, q),
            setup.times[linear.sample.order],
            setup.equations,
            instruments,
        )

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        caveat = "of the shock's effects alone"
        return replace(super()._specify(X, y, sample_weight), test_caveat=caveat)

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, problem, solution = fit
        assert isinstance(setup, SystemSetup) and isinstance(problem, ProjectionProblem)
        problem.check_slopes(solution)
        self.coef_names_ = np.array(setup.equations, dtype=object)
        shape = len(solution.regimes), -1, len(setup.equations)
        self.coef_ = solution.regression.raw.reshape(shape)
        horizons, series = problem.horizons, setup.series
        q = horizons.q[horizons.known[: shape[2]].all(axis=0)]
        self.regime_sizes_ = np.bincount(self.thresholds_.searchsorted(q))
        self.n_dropped_ = len(horizons.q) - self._arrange(series).depth - len(q)
        self._shock = series.names[series.roles["shock"][0]]
        self._instruments, self._n_common = problem.instruments, problem.n_rows
        self._columns = [*setup.equations, problem.variable.name], shape[2]

    def _statistics(self) -> list[Statistic]:
        names = ", ".join(self._instruments)
        return [
            Statistic("n_common", "Rows with every horizon", self._n_common),
            Statistic("shock", "Shock", self._shock),
            *[Statistic("instruments", "Instruments", names)] * bool(names),
            *[Statistic("cumulative", "Cumulative", "yes")] * bool(self.cumulative),
        ]

    def _respond(self, data: Any, request: Request) -> ImpulseResponse:
        if request.impulse not in (0, self.shock):
            raise ValueError(
                f"A projection traces its own shock={self.shock!r}; got "
                f"impulse={request.impulse!r}. Leave impulse out."
            )
        own = check_integer("steps", self.steps, 0, MAX_STEPS)
        last = own if request.steps is None else request.steps
        check_integer("steps", last, 0, own, also=", the projection's own")
        found = ConfidenceSet(self, level=request.level, cov_type=request.cov_type)
        keep(found.set_params(verbose=request.resampler.verbose).fit(data).findings_)
        model, results = found.estimator_, found._results
        labels, width = results.labels, len(results.names)
        # Weights on the parameters for each regime's slopes, and then for their differences.
        weights = np.eye(model.coef_.size, width).reshape(*model.coef_.shape, width)
        weights = np.vstack([weights, np.diff(weights, axis=0)])[:, : last + 1]
        each = LinearCombinations(request.size * weights.reshape(-1, width))
        bounds = results.distribution.bounds(each, request.level)
        bounds = bounds.reshape(*weights.shape[:-1], 2)
        mean, cuts = request.size * model.coef_[:, : last + 1], model.thresholds_
        summed = ", cumulative" if self.cumulative else ""
        union = (
            labels.union_level
            and f", over the threshold's {labels.union_level:.0%} set"
        )
        return ImpulseResponse(
            mean=mean,
            bounds=bounds[: len(mean)],
            difference=np.diff(mean, axis=0),
            difference_bounds=bounds[len(mean) :],
            level=request.level,
            impulse=f"{request.size:g} unit(s) of {model._shock}{summed}",
            responses=list(model.coef_names_),
            regimes=Regimes(cuts).describe(labels.variable, cut_texts(results)),
            method=f"{labels.errors}{union or ''}",
        )
