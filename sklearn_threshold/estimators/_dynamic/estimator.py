"""The dynamic panel estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._calibration import FEWEST_KNOTS, FULL_SHARE
from ..._checks import check_choice, check_flag, check_integer
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.kinks.constrained import Form
from ..._core.kinks.knots import check_shape, kink_terms
from ..._core.problem import Problem
from ..._core.search.candidates import SearchRules
from ..._findings import Finding
from ..._stored import stored
from ..._types import Columns
from .._panel.base import BasePanelRegressor
from .._shared.docs import with_shared_docs
from .._shared.fitted import Statistic
from .._shared.kink_level import refuse_slopes_on_flats
from .._shared.kink_roles import kink_roles
from .._shared.setup import Fit, Setup
from .diagnostics import (
    check_instruments,
    diagnose,
    n_needed,
    serial_advice,
    warn_if_serial,
)
from .first_stage import FirstStageProblem, check_switching
from .history import History
from .instruments import DynamicSetup, Recipe, instrument_basis
from .problem import MomentProblem
from .roles import first_lags, refuse_static, unlisted_lags
from .shapes import MomentJump, MomentKink

_KNOTS, _ENOUGH_KNOTS = 5, 9
# For each parameter that xthenreg's conventions decide: our default, theirs, and
# any default of a stored estimator.
_XTHENREG: dict[str, tuple[Any, ...]] = {
    "instrument_lags": (3, None),
    "collapse": (True, False),
    "n_knots": ("auto", 0, _KNOTS),
    "n_steps": (1, 2),
    "search": ("gmm", "gmm"),
    "transformation": ("difference", "difference"),
}


@stored("DynamicPanelThresholdRegressor")
@with_shared_docs
class DynamicPanelThresholdRegressor(BasePanelRegressor):
    """Threshold regression for panels with a lagged response or endogenous columns, by GMM.

    Differences remove the entities' effects, and earlier values are the instruments. Add
    the lagged response with `add_lags`. It counts as `predetermined`, listed or not, and
    other unlisted columns as strictly exogenous. The panel may be unbalanced and have gaps.
    With no threshold this is the estimator of Arellano and Bond (1991).

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    entity : str or int, default=None
        The column that names the entity, of any type. It is required.
    time : str or int, default=None
        The column of whole numbers, dates or periods. It is required.
    predetermined : list, str or callable, default=None
        Columns that may respond to earlier errors, as the lagged response does. Their
        lags from 1 are instruments. A formula's term is classed with its columns. A lag of
        y or of an endogenous column is added if need be, and the summary names it.
    endogenous : list, str or callable, default=None
        Columns that may respond to the present error too. Their lags from 2 are instruments.
    instruments : list, str or callable, default=None
        Outside instruments. They are transformed like exogenous regressors, unless one of
        the two lists above holds them too.
    instrument_lags : int or None, default=3
        How many lags of each listed column are instruments; None takes all. A column that
        is another's lag counts as part of that one.
    collapse : bool, default=True
        Whether a lag is one instrument for all periods, and not one for each.
    n_knots : int or "auto", default="auto"
        Further instruments are steps at this many quantiles of the lagged threshold
        variable, times a constant, that lag and each switching regressor. 0 adds none, nor
        does a model with no threshold. "auto" is 5, or down to 2 if that leaves fewer
        instruments than entities.
    n_steps : {1, 2}, default=1
        The steps of GMM. After two, errors have the correction of Windmeijer (2005).
    %(shape)s
    time_effects : bool, default=False
        Whether each period has an effect too.
    conventions : {None, "xthenreg"}, default=None
        "xthenreg" takes Stata's instruments, two steps and errors. `max_candidates` is then
        its ``grid_num``, and `trim` half of its ``trim_rate``.
    n_thresholds : {0, 1}, default=1
        The number of thresholds.
    search : {"gmm", "first_stage"}, default="gmm"
        "first_stage" is the least-squares search of Kremer, Bick and Nautz (2013), with no
        steps among the instruments. It is for replication, and warns.
    transformation : {"difference", "orthogonal"}, default="difference"
        What removes the effects. Forward orthogonal deviations lose fewer rows to gaps.
    missing : {"drop", "raise"}, default="drop"
        Whether to leave out or to refuse rows that lack y, a weight or a used column. Such
        a row still supplies instruments, is predicted as NaN, and is skipped by `score`.

    Attributes
    ----------
    %(attributes)s
    %(panel)s
    n_instruments_ : int
        The number of instruments, less those that are collinear.

    References
    ----------
    Seo, M. H. and Shin, Y. (2016). Dynamic panels with threshold effect and endogeneity.
    Journal of Econometrics 195, 169-186.

    Examples
    --------
    >>> from sklearn_threshold import DynamicPanelThresholdRegressor
    >>> from sklearn_threshold.datasets import make_dynamic_panel
    >>> X, y = make_dynamic_panel(400, as_frame=True, random_state=0)
    >>> model = DynamicPanelThresholdRegressor(
    ...     threshold_variable="q", entity="entity", time="time", predetermined=["y_lag1", "q"]
    ... )
    >>> model.fit(X, y).coef_[:, 1].round(1)
    array([0.6, 0.6])
    """

    _takes_several = False
    _found_lags: Sequence[int] = ()  # stored fits took none

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        fit_intercept: bool = True,
        common_intercept: bool = False,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        entity: str | int | None = None,
        time: str | int | None = None,
        predetermined: Columns | None = None,
        endogenous: Columns | None = None,
        instruments: Columns | None = None,
        instrument_lags: int | None = 3,
        collapse: bool = True,
        n_knots: int | str = "auto",
        n_steps: int = 1,
        shape: str = "jump",
        time_effects: bool = False,
        conventions: str | None = None,
        n_thresholds: int = 1,
        search: str = "gmm",
        transformation: str = "difference",
        missing: str = "drop",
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
        self.predetermined = predetermined
        self.endogenous = endogenous
        self.instruments = instruments
        self.instrument_lags = instrument_lags
        self.collapse = collapse
        self.n_knots = n_knots
        self.n_steps = n_steps
        self.shape = shape
        self.time_effects = time_effects
        self.conventions = conventions
        self.n_thresholds = n_thresholds
        self.search = search
        self.transformation = transformation
        self.missing = missing

    def _check_parameters(self) -> tuple[int, bool]:
        super()._check_parameters()
        if self.time is None:
            raise ValueError(
                "time must name the column of X that holds the period; got None."
            )
        if self.instrument_lags is not None:
            check_integer("instrument_lags", self.instrument_lags, 0, also=", or None")
        check_flag("collapse", self.collapse)
        if not (isinstance(self.n_knots, str) and self.n_knots == "auto"):
            check_integer("n_knots", self.n_knots, 0, 100, also=", or 'auto'")
        check_integer("n_steps", self.n_steps, 1, 2)
        check_shape(self.shape, "jump")
        check_choice("search", self.search, ("gmm", "first_stage"))
        check_choice(
            "transformation", self.transformation, ("difference", "orthogonal")
        )
        if self.shape != "jump" and (self.omit or self.search != "gmm"):
            raise ValueError(
                f"shape={self.shape!r} takes neither omit nor search='first_stage'; got "
                f"omit={self.omit!r} and search={self.search!r}. Use shape='jump' for those."
            )
        if self.conventions is not None:
            check_choice("conventions", self.conventions, ("xthenreg",))
            for name, allowed in _XTHENREG.items():
                if getattr(self, name) not in allowed:
                    raise ValueError(
                        f"conventions='xthenreg' sets {name}={allowed[1]!r}; got "
                        f"{getattr(self, name)!r}. Leave one of the two out."
                    )
        also = ", since a dynamic panel has one threshold at most"
        return check_integer("n_thresholds", self.n_thresholds, 0, 1, also=also), False

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        named = table.find_numbers("regressors", self.regressors)
        named += table.find_numbers("common", self.common)
        outside = table.find_numbers("instruments", self.instruments)
        return super()._exclusive(table) | {
            "instruments": [p for p in outside if p not in named]
        }

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        listed = {
            name: table.find_numbers(name, getattr(self, name))
            for name in ("predetermined", "endogenous", "instruments")
        }
        is_jump = self.shape == "jump"
        roles = super()._roles(table, n_regimes) if is_jump else kink_roles(self, table)
        if len(roles.threshold_columns) > 1:
            raise ValueError(
                "threshold_variable must be one column, since the instruments depend on it; "
                f"got {list(map(table.name, roles.threshold_columns))}. Name one, and compare fits."
            )
        return replace(roles, special=roles.special | listed)

    def _numeric_columns(self, roles: Roles) -> list[int]:
        own = roles.regressors + roles.special["instruments"]
        return own if self.shape == "jump" else own + roles.threshold_columns

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> DynamicSetup:
        setup = super()._read_setup(table, y, sample_weight)
        rows, transformation = setup.data.table, self.transformation
        if self.shape != "jump":
            variable = setup.variable(setup.roles.threshold_columns[0])
            is_flat = Form(self.shape).is_flat(self.n_thresholds)
            refuse_slopes_on_flats(
                setup, variable.position, setup.roles.regressors, is_flat
            )
            terms = kink_terms(setup.roles.terms, variable, self.shape)
            setup = replace(setup, roles=replace(setup.roles, terms=terms))
        lags = first_lags(rows, setup.roles)
        history = History.read(setup, lags, sample_weight)
        is_isolated = history.is_isolated(transformation)
        if is_isolated.all():
            raise ValueError(
                "No entity has complete rows in two periods"
                + " in a row" * (transformation == "difference")
                + f", among {len(is_isolated):,} sample(s). With one lag of y, at least three "
                "periods are needed. Check time, or use fewer lags."
            )
        if is_isolated.any():
            kept = rows.keeping(np.flatnonzero(~is_isolated))
            linked = self._read_setup(kept, y, sample_weight)
            return replace(linked, n_isolated=int(is_isolated.sum()))
        if not self.conventions:  # xthenreg has a static model too
            refuse_static(setup, lags)
        found = unlisted_lags(setup, history, lags, transformation)
        lags = first_lags(rows, setup.roles, found)
        if self.conventions and self.max_candidates and self.candidates is None:
            setup = replace(
                setup, rules=_even_grid(setup, history, self.max_candidates)
            )
        return DynamicSetup(
            **vars(setup), history=history, first_lags=lags, found_lags=found
        )

    def _recipe(self, has_steps: bool) -> Recipe:
        if self.conventions:
            return Recipe(
                self.transformation,
                is_xthenreg=True,
                has_variable=not self._needs_no_variable,
            )
        n_knots = _KNOTS if isinstance(self.n_knots, str) else self.n_knots
        return Recipe(
            self.transformation,
            self.instrument_lags,
            self.collapse,
            n_knots * has_steps,
        )

    def _one_step(self, setup: DynamicSetup, recipe: Recipe) -> MomentProblem:
        position = setup.roles.threshold_columns[0]
        arrays = setup.arrays(position)
        notes: tuple[Finding, ...] = ()
        if setup.first_lags[position] == 2 and 0 < recipe.n_knots < _ENOUGH_KNOTS:
            advice = f"The threshold variable is endogenous, so try n_knots={_ENOUGH_KNOTS} too."
            notes = (Finding("few_knots", advice),) * setup.rules.n_thresholds
        kind = (
            MomentJump
            if self.shape == "jump"
            else partial(MomentKink, shape=self.shape)
        )
        return kind(
            *arrays,
            effects=setup.absorber(arrays[0]),
            instruments=instrument_basis(setup, recipe, arrays[0]),
            history=setup.history,
            follows_seo_shin=recipe.is_xthenreg,
            diagnosis=partial(
                diagnose,
                notes=notes,
                if_serial=serial_advice(setup, recipe.is_xthenreg),
            ),
        )

    def _affordable(self, setup: DynamicSetup, recipe: Recipe) -> MomentProblem:
        """Return `_one_step`, with fewer knots if the entities then outnumber the instruments."""
        full, n_entities = self._one_step(setup, recipe), len(setup.factors[0].keys)
        if self.n_knots != "auto" or full.instruments.shape[1] < n_entities:
            return full
        for n_knots in range(recipe.n_knots - 1, FEWEST_KNOTS - 1, -1):
            problem = self._one_step(setup, recipe._replace(n_knots=n_knots))
            count = problem.instruments.shape[1]
            if n_needed(problem, recipe, 1) <= count < n_entities:
                return problem
        return full

    def _shaped(self, setup: Setup, position: int, shape: str) -> None:
        """There is none, since GMM has no likelihood."""

    def _problem(self, setup: Setup, position: int) -> Problem:
        assert isinstance(setup, DynamicSetup)
        recipe = self._recipe(self.n_thresholds > 0 and self.search == "gmm")
        problem = self._affordable(setup, recipe)
        if self.search == "first_stage":
            assert isinstance(problem, MomentJump)
            static = FirstStageProblem.of(setup, problem, self.n_steps)
            check_instruments(static.actual, recipe, 0, self.n_steps)
            if self.n_thresholds:
                check_switching(setup)
            return static
        n_steps = 2 if self.conventions else self.n_steps
        check_instruments(problem, recipe, self.n_thresholds, n_steps)
        return problem.reweighted(problem.fit()) if n_steps == 2 else problem

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        assert isinstance(setup, DynamicSetup)
        recipe = self._recipe(True)
        if self.search == "first_stage":
            recipe = recipe._replace(n_knots=recipe.n_knots or _KNOTS)
        problem = self._affordable(setup, recipe)
        check_instruments(problem, recipe, 1)
        yield problem

    def _test_caveat(self) -> str:
        return "by GMM"

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        setup, problem, solution = fit
        assert isinstance(setup, DynamicSetup)
        if isinstance(problem, FirstStageProblem):
            problem = problem.slopes(solution.thresholds)
        assert isinstance(problem, MomentProblem)
        self.n_instruments_ = problem.instruments.shape[1]
        self._n_isolated, self._found_lags = setup.n_isolated, setup.found_lags
        warn_if_serial(problem, solution, setup, bool(self.conventions))

    def _statistics(self) -> list[Statistic]:
        steps = "two steps" if self.n_steps == 2 or self.conventions else "one step"
        is_orthogonal = self.transformation == "orthogonal"
        removal = "orthogonal deviations" if is_orthogonal else "differences"
        statistics = [Statistic("gmm", "GMM", f"{steps}, {removal}")]
        if self._found_lags:
            names = ", ".join(str(self.coef_names_[p]) for p in self._found_lags)
            statistics.append(Statistic("lags", "Lags taken as predetermined", names))
        if self._n_isolated:
            label = "Rows left out for want of a neighbour"
            statistics.append(Statistic("n_isolated", label, self._n_isolated))
        return statistics + [s for s in super()._statistics() if s.regime is not None]


def _even_grid(setup: Setup, history: History, size: int) -> SearchRules:
    """Return xthenreg's grid, between quantiles of all periods."""
    rules, q = setup.rules, history.values[setup.roles.threshold_columns[0]]
    share = FULL_SHARE if rules.trim == "auto" else rules.trim
    if isinstance(share, int):
        share /= len(setup.data.y)
    ends = np.nanquantile(q, [share, 1 - share], method="averaged_inverted_cdf")
    values = np.unique(np.linspace(ends[0], ends[1], size))
    return replace(rules, values=values, max_candidates=None, trim=0)
