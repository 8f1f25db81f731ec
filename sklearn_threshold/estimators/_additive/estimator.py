"""The additive threshold estimator."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.columns.axis import decode_each
from ..._core.columns.layout import INTERCEPT, Term
from ..._core.columns.roles import Roles, find_regressors, unassigned
from ..._core.columns.table import Table
from ..._core.kinks.constrained import Form
from ..._core.linalg.design import Design
from ..._core.problem import Problem
from ..._core.search.candidates import SearchRules, describe_trim
from ..._core.search.sample import Sample
from ..._stored import stored
from ..._types import Columns, Ints
from .._shared.docs import with_shared_docs
from .._shared.fitted import FittedModel
from .._shared.kink_level import refuse_slopes_on_flats
from .._shared.protocol import Specification
from .._shared.regressor import BaseThresholdRegressor
from .._shared.setup import Fit, Setup
from .model import AdditiveModel, AdditiveSpecification
from .problem import AdditiveProblem
from .search import search
from .terms import Change, Jump, Kink, check_terms, find_changes, nested, with_nested


@dataclass(frozen=True, kw_only=True)
class _Roles(Roles):
    changes: list[Change]


@stored("AdditiveThresholdRegressor")
@with_shared_docs
class AdditiveThresholdRegressor(BaseThresholdRegressor):
    """Least squares with jumps and kinks in different variables, added together.

    Thresholds are added one at a time, and each is re-estimated until none moves. The
    search starts from many values, but is not sure to find the global optimum.

    `ConfidenceSet` gives its sets, bands and marginal effects, `threshold_test` tests the last
    term, and `RegimeDisplay` has a panel for each threshold variable.

    Parameters
    ----------
    terms : list of Jump and Kink, default=None
        The changes. None is a jump of the intercept in the first column. Their fields
        are nested parameters, such as ``terms__0__trim``, and so is each term: ``terms__0``.
    regressors : str, int, list or callable, default=None
        The columns with one slope throughout. None takes all that the terms do not use.
    %(missing)s

    Attributes
    ----------
    thresholds_ : ndarray of shape (n_thresholds,)
        In the order of `terms`, and of the levels of a `by`. Dates beside numbers are objects.
    threshold_variables_ : list
        The column of each threshold.
    n_thresholds_ : int
        Their number.
    coef_ : ndarray of shape (1, n_columns)
        The slopes before any change.
    intercept_ : ndarray of shape (1,)
        The intercept before any change.
    changes_ : dict
        The other coefficients by name: "jump[0]", "jump[0]:x", "kink[1]", and levels' slopes.
    regime_sizes_ : ndarray of shape (1,)
        The number of rows of positive weight, which count as one regime.
    %(squares)s
    %(columns)s

    References
    ----------
    Seo, M. H. and Linton, O. (2007). A smoothed least squares estimator for threshold
    regression models. Journal of Econometrics 141, 704-735, section 5.2.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import AdditiveThresholdRegressor, Jump, Kink
    >>> X = np.random.default_rng(0).integers(0, 10, (300, 2))
    >>> y = (X[:, 0] > 3) + np.maximum(X[:, 1] - 5.5, 0)
    >>> AdditiveThresholdRegressor(terms=[Jump(0), Kink(1)]).fit(X, y).thresholds_.round(6)
    array([3. , 5.5])
    """

    _takes_several = False
    threshold_variable = candidates = max_candidates = search_range = None
    trim, fit_intercept = 0.0, True

    def __init__(
        self,
        *,
        terms: list[Jump | Kink] | None = None,
        regressors: Columns | None = None,
        missing: str = "raise",
    ) -> None:
        self.terms = terms
        self.regressors = regressors
        self.missing = missing

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add each term and its fields, as ``terms__0__trim``.

        Returns
        -------
        dict
            The values by name.
        """
        return super().get_params(deep) | (nested(self.terms) if deep else {})

    def set_params(self, **params: Any) -> "AdditiveThresholdRegressor":
        """Set parameters. A change in a term makes a new list of terms.

        Parameters
        ----------
        **params : dict
            Values by name, as in `get_params`.

        Returns
        -------
        self : object
            The estimator.
        """
        own = {k: params.pop(k) for k in list(params) if k.startswith("terms__")}
        if own:
            params["terms"] = with_nested(params.get("terms", self.terms), own)
        return super().set_params(**params)

    def _check_parameters(self) -> tuple[int, bool]:
        check_terms(self.terms)
        return 1, False

    def _roles(self, table: Table, n_regimes: int) -> Roles:
        changes = find_changes(table, check_terms(self.terms))
        threshold_columns = list(dict.fromkeys(change.position for change in changes))
        members = list(dict.fromkeys(c.member for c in changes if c.member is not None))
        columns = find_regressors(table, self.regressors, None, True)[0]
        if self.regressors is None:
            columns = unassigned(table, threshold_columns + members)
        groups = [table.sources(member) for member in members]
        bent = {change.position for change in changes if not change.is_jump}
        # A kink brings its own slopes, and a level its own intercept.
        columns = [
            p for p in columns if p not in bent and table.sources(p) not in groups
        ]
        columns += [
            m
            for m, own, last in zip(members[1:], groups[1:], groups, strict=False)
            if own == last
        ]
        asked = []
        for change in changes:
            asked += [term.column for term in change.switching]
            asked += [change.position] * (change.shape == "segmented")
        # The levels' slopes and intercepts span these, so one more would not be identified.
        spanned = {
            c.position
            for c in changes
            if c.shape == "segmented" and c.member is not None
        }
        columns += [
            p for p in asked if p not in spanned and table.sources(p) not in groups
        ]
        terms = (Term(table.name(p), p, common=True) for p in dict.fromkeys(columns))
        special = {"numbers": list(dict.fromkeys([*members, *bent, *asked]))}
        return _Roles(
            threshold_columns,
            (Term("intercept", INTERCEPT, True), *terms),
            special,
            changes=changes,
        )

    def _numeric_columns(self, roles: Roles) -> list[int]:
        return roles.regressors + roles.special["numbers"]

    def _read_setup(self, table: Table, y: Any, sample_weight: Any) -> Setup:
        setup = super()._read_setup(table, y, sample_weight)
        assert isinstance(setup.roles, _Roles)
        regressors, changes = self._numeric_columns(setup.roles), setup.roles.changes
        switching = {term.column for change in changes for term in change.switching}
        flats = {c.position: c.shape for c in changes if c.shape.startswith("flat")}
        for position, shape in flats.items():
            if position in switching:
                raise ValueError(
                    f"A Jump's regressors give {setup.variable(position).name!r} a slope, so "
                    f"its Kink with shape={shape!r} would have no level side. Leave it out of "
                    "them, or use shape='segmented'."
                )
            refuse_slopes_on_flats(setup, position, regressors, Form(shape).is_flat(1))
        return setup

    def _shaped(self, setup: Setup, position: int, shape: str) -> None:
        """There is none, since each term has a shape of its own."""

    def _problem(self, setup: Setup, position: int) -> AdditiveProblem:
        assert isinstance(setup.roles, _Roles)
        y, changes = setup.data.y, setup.roles.changes
        sample = Sample(np.zeros(len(y)), np.arange(len(y)), setup.data.weights)
        design = Design.build(setup.roles.terms, setup.block, y, sample)
        design = design.take(np.arange(0))
        fields = sample, SearchRules(len(changes), 0), setup.variable(position), design
        problem = AdditiveProblem(*fields, block=setup.block, y=y, changes=changes)
        cramped = problem.cramped_change()
        if cramped and cramped.member is not None:
            raise ValueError(
                f"The kink in {cramped.name!r} is not identified: that level's "
                f"{setup.block.column(cramped.member).sum():.0f} sample(s) leave no split with "
                f"{describe_trim(cramped.trim)} and two rows on each side. Merge the level with "
                "another, drop it, or lower trim."
            )
        return problem

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        """Yield the problems of the last term, with the others fitted without it."""
        problem = self._problem(setup, setup.roles.threshold_columns[0])
        if reason := problem.no_room():
            raise ValueError(reason)
        changes = problem.changes
        kept = [change for change in changes if change.place < changes[-1].place]
        thresholds = np.full(len(changes), np.nan)
        if kept:
            slopes = replace(problem, changes=kept, others=changes[len(kept) :])
            thresholds[: len(kept)] = search(slopes)
        return (
            problem.given(thresholds, j, bends=True)
            for j in range(len(kept), len(changes))
        )

    def _test_caveat(self) -> str:
        return "given the other terms" if len(check_terms(self.terms)) > 1 else ""

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        return AdditiveSpecification(**vars(super()._specify(X, y, sample_weight)))

    def _store(self, fit: Fit) -> None:
        setup, problem, solution = fit
        assert isinstance(problem, AdditiveProblem)
        super()._store(fit._replace(solution=replace(solution, thresholds=np.empty(0))))
        del self.candidates_, self.criterion_, self.threshold_variable_
        self._changes, self._cuts = problem.changes, solution.thresholds
        self._axes = {
            position: setup.block.axes[position]
            for position in setup.roles.threshold_columns
        }
        self._numbers = self._numeric_columns(setup.roles)
        changes = problem.changes[: len(self._cuts)]
        self.n_thresholds_ = len(changes)
        self.thresholds_ = decode_each(
            [self._axes[c.position] for c in changes], self._cuts
        )
        self.threshold_variables_ = [setup.data.table.key(c.position) for c in changes]
        size, values = len(setup.roles.terms), solution.regression.raw.tolist()
        names = solution.layout.names
        self.changes_ = dict(zip(names[size:], values[size:], strict=True))

    def _fitted(self) -> FittedModel:
        return AdditiveModel(
            **vars(super()._fitted()),
            changes=self._changes,
            change_coef=self.changes_,
            axes=self._axes,
            numbers=self._numbers,
        )

    def predict_regime(self, X: Any) -> Ints:
        """Return each row's side of each threshold.

        %(takes_q)s

        Returns
        -------
        ndarray of shape (n_samples, n_thresholds)
            0 at or below it, 1 above it, and -1 if it is that of another level.
        """
        block = self._fitted().read(X, regressors=False).block
        sides = np.empty((len(block.values), self.n_thresholds_), dtype=np.int64)
        for side, change, value in zip(
            sides.T, self._changes, self._cuts, strict=False
        ):
            side[:] = block.column(change.position) > value
            if change.member is not None:
                side[block.column(change.member) == 0] = -1
        return sides
