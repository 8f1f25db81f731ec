"""The static panel estimator."""

from dataclasses import dataclass
from typing import Any

from ..._core.problem import Problem
from ..._core.search.candidates import check_count
from ..._core.squares.absorbed import AbsorbedProblem
from ..._stored import stored
from ..._types import Columns, Ints
from .._shared.docs import with_shared_docs
from .._shared.setup import Setup
from .base import BasePanelRegressor


@dataclass(frozen=True, eq=False)
class PanelProblem(AbsorbedProblem):
    """Absorbed effects, of which the first clusters the errors. Time effects are common terms."""

    title = "Panel threshold regression with fixed effects"
    offers = AbsorbedProblem.offers

    @property
    def default_clusters(self) -> Ints:
        return self._absorber.codes[0][self.sample.ranks]


@stored("PanelThresholdRegressor")
@with_shared_docs
class PanelThresholdRegressor(BasePanelRegressor):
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
    %(lagged_response)s

    Attributes
    ----------
    %(attributes)s
    %(bic)s
    %(panel)s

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
        trim: float | str = "auto",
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
        lagged_response: str = "raise",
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
        self.lagged_response = lagged_response

    def _check_parameters(self) -> tuple[int, bool]:
        super()._check_parameters()
        return check_count(self.n_thresholds, self.max_thresholds)

    def _problem(self, setup: Setup, position: int) -> Problem:
        arrays = setup.arrays(position)
        return PanelProblem(*arrays, effects=setup.absorber(arrays[0]))
