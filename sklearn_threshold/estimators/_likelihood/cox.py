"""Proportional hazards with a threshold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import RegressorTags, Tags

from ..._checks import check_choice
from ..._core.columns.data import Data
from ..._core.columns.table import Table
from ..._core.likelihood.cox import Cox
from ..._core.likelihood.family import Family
from ..._core.likelihood.problem import LikelihoodProblem
from ..._core.likelihood.risk_sets import RiskSets
from ..._findings import warn
from ..._stored import stored
from ..._types import Columns, Floats, Ints
from .._shared.columns import on_complete_rows, scorable
from .._shared.docs import with_shared_docs
from .._shared.fitted import ModelInfo, Rows, Statistic
from .._shared.setup import Fit, Setup
from .base import BaseLikelihoodEstimator
from .survival import SurvivalCurve, follows, read_follow_up


@stored("CoxThresholdRegressor")
@with_shared_docs
class CoxThresholdRegressor(BaseLikelihoodEstimator):
    """A proportional-hazards model that jumps or bends where a variable crosses a value.

    y is a structured array as in scikit-survival, or two columns: the event, then the time.
    The search finds the greatest partial likelihood over every candidate.

    Parameters
    ----------
    %(variables)s
    %(common)s
    common_intercept : bool, default=False
        Whether only slopes change, with no jump of the hazard where the regressors are zero.
    %(search)s
    %(shape)s
    %(flat)s
    through : None
        Refused, since the baseline hazard takes up the line's height.
    %(number)s
    %(missing)s
    ties : {"efron", "breslow"}, default="efron"
        The partial likelihood of events at the same time.
    strata : str, int or list, default=None
        Columns whose combinations of levels each have a baseline hazard of their own.
    entry : str or int, default=None
        The column of times after which the rows are at risk, on the scale of y's time: late
        entry, or the start of an interval. If a subject has several rows, give inference
        `groups`.

    Attributes
    ----------
    deviance_ : float
        Minus twice the log partial likelihood.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times of follow-up.
    %(fit)s
    %(bic)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import CoxThresholdRegressor
    >>> rng = np.random.default_rng(0)
    >>> marker = rng.uniform(0, 10, (1000, 1))
    >>> time = rng.exponential(np.where(marker[:, 0] > 6, 1, 4))
    >>> y = np.column_stack([time < 5, time.clip(max=5)])
    >>> round(CoxThresholdRegressor(regressors=[]).fit(marker, y).threshold_)
    6
    """

    _model_name = "Cox regression"
    # A jump needs the regimes' intercepts, of which the baseline hazard absorbs the first.
    fit_intercept = True
    _entry_name: str | None = None

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        common_intercept: bool = False,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        shape: str = "jump",
        flat: Sequence[int] | None = None,
        through: None = None,
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        missing: str = "raise",
        ties: str = "efron",
        strata: Columns | None = None,
        entry: str | int | None = None,
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.common_intercept = common_intercept
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.shape = shape
        self.flat = flat
        self.through = through
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.missing = missing
        self.ties = ties
        self.strata = strata
        self.entry = entry

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    def _check_parameters(self) -> tuple[int, bool]:
        check_choice("ties", self.ties, ("efron", "breslow"))
        if self.through is not None:
            raise ValueError(
                f"through={self.through!r} has no meaning in a Cox model, whose baseline "
                "hazard takes up the line's height. Leave it at None."
            )
        return super()._check_parameters()

    def _exclusive(self, table: Table) -> dict[str, list[int]]:
        entry = [] if self.entry is None else [table.find_one("entry", self.entry)]
        return {"strata": table.find("strata", self.strata), "entry": entry}

    def _read_response(self, table: Table, y: Any, sample_weight: Any) -> Data:
        data = read_follow_up(table, y, sample_weight, self.strata, self.entry)
        if not data.details.event.any():
            raise ValueError(
                f"y has no events in its {len(data.y)} sample(s): all are censored, so there "
                "is nothing to estimate. The event's column must be 1 or True for an event."
            )
        return data

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        setup = super()._read_setup(table, y, sample_weight)
        if self._needs_no_variable:
            return setup
        for position in setup.roles.threshold_columns:
            if follows(setup.block.column(position), setup.data.y):
                raise ValueError(
                    f"The threshold variable, X's {setup.data.table.label(position)}, is a "
                    "monotone function of y's time of follow-up, so its regimes would be those "
                    "of the outcome. A hazard ratio that changes in time is another model, with "
                    "covariates that vary over time. Set threshold_variable to a column that is "
                    "known at the start."
                )
        return setup

    def _family(self, setup: Setup, order: Ints, weights: Floats) -> Family:
        time, follow_up = setup.data.y[order], setup.data.details
        event, codes = follow_up.event[order], follow_up.codes[order]
        if follow_up.strata and np.bincount(codes)[codes[event]].max() == 1:
            raise ValueError(
                f"strata={self.strata!r} leaves every event alone in its stratum, with no row "
                "to compare it with. Use coarser strata; to cluster errors, give groups instead."
            )
        entry = None if follow_up.entry is None else follow_up.entry[order]
        return Cox(RiskSets(time, event, codes, self.ties == "efron", entry), weights)

    def _warn_if_strata_absorb(self, fit: Fit) -> None:
        """A function of a variable that is constant within strata cancels in every risk set."""
        follow_up, sample = fit.setup.data.details, fit.problem.sample
        if not (follow_up.strata and self.n_thresholds_):
            return
        terms = fit.solution.layout.terms
        if self.shape == "jump" and any(t.column >= 0 and not t.common for t in terms):
            return
        codes = follow_up.codes[sample.order]
        values = np.empty(codes.max() + 1)
        values[codes] = sample.q
        if (values[codes] == sample.q).all():
            warn(
                "threshold_within_strata",
                f"The threshold is arbitrary: {self.threshold_variable_!r} is constant within "
                f"each of strata={self.strata!r}, whose baseline hazards absorb its effect. "
                "Use other strata, or shape='jump' with regressors whose slopes change.",
            )

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        self._warn_if_strata_absorb(fit)
        (setup, problem, solution), follow_up = fit, fit.setup.data.details
        assert isinstance(problem, LikelihoodProblem)
        assert isinstance(problem.family, Cox)
        order, sets = problem.sample.order, problem.family.sets
        counts = np.append(0, np.cumsum(sets.event))
        self._n_events = np.diff(counts[solution.edges])
        entry = map(setup.data.table.name, setup.roles.special["entry"])
        self._entry_name, strata = next(entry, None), follow_up.strata
        self._strata = strata and replace(
            strata.fitted(np.arange(len(strata.keys), dtype=np.float64), None),
            mean=-1.0,
        )
        rows = Rows(setup.block, self._position, setup.block.column(self._position))
        base = problem.family.baseline(self._fitted().linear_predictor(rows)[order])
        self.unique_times_ = np.unique(setup.data.y)
        self._death_times = setup.data.y[order[sets.dying]]
        self._death_strata = sets.strata[sets.dying]
        self._hazards, self._shift = problem.family.counts / base.totals, base.shift

    def _statistics(self) -> list[Statistic]:
        statistics = [
            Statistic("n_events", "Events", int(self._n_events.sum())),
            Statistic("deviance", "-2 log partial likelihood", self.deviance_),
        ]
        if strata := self._strata:
            text = f"{strata.name} ({len(strata.keys):,})"
            statistics.append(Statistic("strata", "Strata", text))
        if self._entry_name is not None:
            statistics.append(Statistic("entry", "Entry", self._entry_name))
        counts = enumerate(self._n_events.tolist())
        return statistics + [Statistic("n_events", "events", n, r) for r, n in counts]

    def _model_info(self) -> ModelInfo:
        return replace(super()._model_info(), ratio="hazard ratio", is_relative=True)

    def predict(self, X: Any) -> Floats:
        """Predict the log relative hazard: higher means an earlier event.

        %(takes_X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The log hazard, less that of the baseline. Only differences have a meaning.
        """
        return self._fitted().predict(X)

    def _log_baseline(self, stratum: int) -> Floats:
        own = slice(*self._death_strata.searchsorted([stratum, stratum + 1]))
        totals = np.append(0.0, np.cumsum(self._hazards[own]))
        places = self._death_times[own].searchsorted(self.unique_times_, "right")
        with np.errstate(divide="ignore"):
            return np.log(totals[places]) - self._shift

    def _stratum_codes(self, table: Table) -> Ints:
        codes = np.zeros(table.n_rows, dtype=np.int64)
        if self._strata is None:
            return codes
        known, dropped = on_complete_rows(table, self._strata.at, self._drops_rows)
        if (known < 0).any():
            raise ValueError(
                f"{(known < 0).sum()} row(s) lie in a stratum of {self._strata.name!r} that fit "
                "did not see, and so have no baseline hazard. Drop them."
            )
        codes[:] = -1
        codes[np.delete(np.arange(len(codes)), dropped)] = known
        return codes

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Any:
        """Predict each row's chance of surviving beyond a time.

        %(takes_X)s
        return_array : bool, default=False
            Whether to return the chances at `unique_times_`, and not functions.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            Step functions, which take times and have their steps in ``x`` and ``y``. They
            start at the fit's first `entry`: divide by the value at a row's own.
        """
        risks, codes = self.predict(X), self._stratum_codes(self._table(X))
        risks[codes < 0] = np.nan
        baselines = {code: self._log_baseline(code) for code in np.unique(codes)}
        curves = [
            SurvivalCurve(self.unique_times_, baselines[code], risk)
            for code, risk in zip(codes, risks.tolist(), strict=True)
        ]
        return np.array([curve.y for curve in curves] if return_array else curves)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance: the share of pairs, within strata, that are ranked rightly.

        An event is paired with the rows that are at risk at its time.

        %(takes_X)s
        y : array-like of shape (n_samples, 2), or structured array
            The events and times. Under ``missing="drop"``, incomplete rows are skipped.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights. A pair weighs their product.

        Returns
        -------
        float
            The concordance, which is 0.5 for a guess.
        """
        risks = self.predict(X)
        rest = y, sample_weight, self.strata, self.entry
        data, kept = scorable(self, X, risks, lambda rows: read_follow_up(rows, *rest))
        own = data.details
        sets = RiskSets(data.y, own.event, own.codes, efron=False, entry=own.entry)
        weights = np.ones(len(kept)) if data.weights is None else data.weights
        concordance = sets.concordance(risks[kept], weights)
        if np.isnan(concordance):
            raise ValueError(
                "No event precedes another row's time, so there is no pair to rank. Score "
                "more rows, as with fewer folds."
            )
        return concordance
