"""The seam between estimators and inference.

An estimator turns its data into a problem: sorted arrays, and what can be done with
them. Inference sees only the problem, so a new estimator needs no change there.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from .._types import Floats, Ints
from .columns.axis import Axis
from .covariance import CovarianceRule, Influence, Scores
from .design import Design
from .histogram import PosteriorSample
from .null_model import NullModel, SplitAlternative, regime_columns
from .regression import Regression
from .results import Crossing, Estimates, Solution
from .search.candidates import Candidates, CriterionCurve, SearchRules, Splits
from .search.sample import Sample
from .search.thresholds import Found, search
from .squares.held_ratios import RefittedRatios

Law = Literal["jump", "normal", "poisson"]
Redraw = Callable[[Floats], Floats]

_MIN_PATH_POINTS = 16
_PATH_CELLS = 5_000_000
PATH_REFIT_ROWS = 2_000_000


class Variable(NamedTuple):
    """The threshold variable."""

    position: int
    name: str
    axis: Axis


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """One model on one data set and one threshold variable.

    A subclass gives `criterion_at`, `solve` and `influence`. It lists under
    `operations` the optional methods that are valid for it, and inference methods
    choose by that list and by `law`, the kind of limit that the threshold has.
    """

    sample: Sample
    design: Design
    rules: SearchRules
    variable: Variable

    title: ClassVar[str]
    law: ClassVar[Law] = "jump"
    default_method: ClassVar[str] = "lr"
    is_continuous: ClassVar[bool] = False
    path_points: ClassVar[int] = 300
    # Rows that an exhaustive search for several thresholds may sweep in all.
    search_budget: ClassVar[int] = 10_000_000

    @property
    def operations(self) -> frozenset[str]:
        """The optional methods that inference may call."""
        return frozenset()

    @property
    def index_columns(self) -> tuple[int, ...]:
        """Further columns of a threshold index. The first extras are their weights."""
        return ()

    def derived(self, solution: Solution) -> list[int]:
        """Return the coefficients that the other parameters determine."""
        return []

    @abstractmethod
    def criterion_at(self, held: Floats, j: int, splits: Splits) -> Floats:
        """Return the criterion with each split inserted at `j` among the `held`."""

    @abstractmethod
    def solve(self, thresholds: Floats) -> Solution:
        """Fit the model with its thresholds given."""

    @abstractmethod
    def influence(self, solution: Solution) -> Influence:
        """Return what each row contributes to the error of the estimates."""

    def jump(self, solution: Solution, j: int, rows: slice) -> Crossing:
        """Describe some rows of the two regimes around threshold `j` (optional)."""
        raise NotImplementedError

    def model_errors(self, solution: Solution, rng: np.random.Generator) -> Floats:
        """Draw weighted errors from the fitted distribution (optional)."""
        raise NotImplementedError

    def posterior(self, solution: Solution) -> PosteriorSample:
        """Return the posterior (optional)."""
        raise NotImplementedError

    def limit(self, solution: Solution) -> Callable[[np.random.Generator, int], Floats]:
        """Return a task that draws the threshold's error from its limit (optional)."""
        raise NotImplementedError

    def fit(self) -> Solution:
        """Search for the thresholds. There are none if the data leave no room."""
        thresholds, curve = search(self)
        return replace(self.solve(thresholds), curve=curve)

    def global_optima(self, most: int) -> list[Found]:
        """Return the best thresholds for each number, if there is a short cut to them."""
        return []

    def admits(self, thresholds: Floats) -> bool:
        """Tell whether every regime is large enough."""
        edges = self.sample.edges(thresholds)
        return all(
            self.candidates.first_stop(edges[r], n_own) <= edges[r + 1]
            for r, n_own in enumerate(self.n_own(len(thresholds)))
        )

    def n_own(self, n_thresholds: int) -> list[int]:
        """Return how many coefficients of its own each regime has."""
        return self.design.layout(n_thresholds).n_own

    def n_parameters(self, n_thresholds: int) -> int:
        """Count the free parameters, which the rows must outnumber."""
        return self.design.layout(n_thresholds).size + n_thresholds

    @cached_property
    def candidates(self) -> Candidates:
        """The splits that the rules allow."""
        n_own = self.n_own(max(self.rules.n_thresholds, 1))
        return Candidates(self.sample, self.rules, n_own)

    def splits(self, held: Floats, j: int) -> Splits:
        """Return the admissible splits of regime `j` of the `held` thresholds."""
        start, stop = self.sample.edges(held)[j : j + 2]
        n_own = self.n_own(len(held) + 1)
        window = self.candidates.window(start, stop, n_own[j], n_own[j + 1])
        return self.candidates.splits.take(window)

    def sweep(self, held: Floats, j: int) -> CriterionCurve:
        """Return the criterion at each admissible split of regime `j`."""
        splits = self.splits(held, j)
        if not len(splits.stops):
            return CriterionCurve(splits, np.empty(0))
        return CriterionCurve(splits, self.criterion_at(held, j, splits))

    @property
    def resolution(self) -> float:
        """The smallest difference in the criterion that is not rounding error."""
        return 1e-13 * float(self.design.squares[-1])

    def is_exact(self) -> bool:
        """Tell whether the model without a threshold leaves nothing of the response."""
        return bool(self.design.squares[-1] == 0)

    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        """Scale the criterion's excess over `least` to a likelihood ratio."""
        excess = criterion - (least + self.resolution)
        excess *= len(self.sample) / max(abs(least), self.resolution, 1e-300)
        return np.maximum(excess, 0.0, out=excess)

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        """Return the likelihood ratio of threshold `j`, with the others held."""
        splits, criterion = solution.curve or self.sweep(solution.without(j), j)
        return CriterionCurve(splits, self.likelihood_ratio(criterion, criterion.min()))

    def estimates(self, solution: Solution, rule: CovarianceRule) -> Estimates:
        """Return the parameters and their covariance."""
        influence = self.influence(solution)
        return Estimates.at(
            solution, influence, rule.apply(influence, self.sample.order)
        )

    def path_size(self, solution: Solution, affordable: float = np.inf) -> int:
        """Return how many points a path may have. Each holds a covariance matrix."""
        storable = _PATH_CELLS // len(solution.names) ** 2
        return int(
            min(max(min(affordable, storable), _MIN_PATH_POINTS), self.path_points)
        )

    def coef_path(
        self, solution: Solution, j: int, values: Floats, rule: CovarianceRule
    ) -> Estimates:
        """Return the estimates with threshold `j` at `values`, or at some of them."""
        values = thin(
            values, self.path_size(solution, PATH_REFIT_ROWS // len(self.sample))
        )
        rules = replace(
            self.rules.exactly(len(solution.thresholds)), values=solution.thresholds
        )
        known = replace(self, rules=rules)
        fits = (self.solve(solution.moved(j, value)) for value in values)
        return Estimates.join([known.estimates(fit, rule) for fit in fits])

    def take(self, rows: Ints) -> "Problem":
        """Return the problem whose input is these sorted rows (optional)."""
        sample, rows = self.sample.take(rows)
        return replace(self, sample=sample, design=self.design.take(rows))

    def prediction_errors(self, solution: Solution) -> Floats:
        """Return the response less what `predict` gives, in sorted order."""
        return solution.residuals

    def noise(self, solution: Solution) -> Floats:
        """Return the residuals that `simulate` redraws."""
        return solution.residuals

    def simulate(self, solution: Solution, redraw: Redraw) -> "Problem":
        """Return the problem with the fit plus new noise as its response (optional).

        `redraw` maps weighted residuals, a column for each equation, to new ones. Columns
        of one call share their random signs; those of two calls do not.
        """
        noise = self.noise(solution)
        drawn = redraw(self.sample.weigh(noise)[:, None])[:, 0] / self.sample.roots
        response = self.design.rows[:, -1] - noise + drawn
        return replace(self, design=self.design.with_response(response))

    def held_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        """Return a map from multipliers to the likelihood ratio at `values` (optional).

        At each value the response is simulated with threshold `j` held there.
        """
        return RefittedRatios(self, solution, j, values)

    def at(self, values: Floats) -> Splits:
        """Return the splits at any ascending values."""
        return Splits(values, self.sample.q.searchsorted(values, "right"))

    def further_splits(self, held: Floats) -> Splits:
        """Return the admissible places for one more threshold, in any regime."""
        parts = [self.splits(held, j) for j in range(len(held) + 1)]
        if len(self.sample) <= self.n_parameters(len(held) + 1):
            return parts[0].take(slice(0))
        return Splits(*map(np.concatenate, zip(*parts, strict=True)))

    def null_model(
        self, held: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        """Fit the model with `held`, and say what a threshold at `splits` would add."""
        columns, switching = regime_columns(self.design, self.sample, held)
        null = NullModel.least_squares(columns[:, :-1], columns[:, -1])
        return null, SplitAlternative(switching, splits)

    def diagnostics(self, solution: Solution, rule: CovarianceRule) -> dict[str, Any]:
        """Return further figures for the summary, by name."""
        return {}

    @property
    def default_clusters(self) -> Ints | None:
        """The clusters that the model itself implies, in the order of the input."""
        return None

    def weighted_ssr(self, residuals: Floats, rows: slice = slice(None)) -> float:
        """Return the weighted sum of squares of some rows' residuals."""
        weighted = self.sample.weigh(residuals[rows], rows)
        return float(weighted @ weighted)


def coefficient_influence(
    solution: Solution, scores: list[Scores], regression: Regression | None = None
) -> Influence:
    """Return the influence on the coefficients alone, with the thresholds as known."""
    regression = regression or solution.regression
    size, total = solution.layout.size, len(solution.names)
    basis, defined = np.zeros((total, size)), np.zeros(total, dtype=bool)
    basis[:size] = regression.basis * regression.identified[:, None]
    defined[:size] = regression.identified
    return Influence(scores, regression.bread, basis, defined)


def thin(values: Floats, size: int) -> Floats:
    """Return at most `size` evenly spaced entries, the first and last among them."""
    if len(values) <= size:
        return values
    return values[np.linspace(0, len(values) - 1, size).round().astype(np.int64)]
