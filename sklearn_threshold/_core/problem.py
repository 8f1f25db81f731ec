"""The seam below the estimators.

An estimator turns its data into a problem: sorted arrays, and what can be done with
them. Inference sees only the problem, so a new estimator needs no change there.
"""

import inspect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, TypeVar, cast

import numpy as np

from .._calibration import FEW_SWITCHING
from .._types import Bools, Floats, Ints
from .columns.axis import Axis
from .columns.clock import Clock
from .columns.layout import Layout
from .linalg.covariance import CovarianceRule, ErrorOptions, Influence, Scores
from .linalg.dependence import Series
from .linalg.serial import Serial, find_serial
from .results import Diagnosis, Estimates, ParameterKind, Solution
from .runtime.progress import tracked
from .search.candidates import Candidates, CriterionCurve, SearchRules, Splits
from .search.penalty import Optimum
from .search.sample import Sample
from .search.thresholds import search

Asymptotics = Literal["jump", "normal", "compound_poisson"]
Ability = TypeVar("Ability")

_MIN_PATH_POINTS = 16
_PATH_CELLS = 5_000_000
PATH_REFIT_ROWS = 2_000_000


class Variable(NamedTuple):
    """The threshold variable."""

    position: int
    name: str
    axis: Axis


class Trait(Enum):
    """What is valid for a problem, beyond the methods that it has."""

    PROFILE = auto()  # its likelihood ratio is a test of the threshold
    INFLUENCE = auto()  # its sandwich is a standard error for any resample
    HESSIAN = auto()  # its criterion has second derivatives
    REDRAWS_Q = auto()  # its simulations draw the threshold variable anew
    CURVES = auto()  # it is plain least squares, to which curves in q may be added


# A protocol of `capabilities`, or a trait.
Offers = frozenset[type | Trait]


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """One model on one data set and one threshold variable.

    Whatever depends on the loss is abstract. Inference methods choose by `asymptotics`,
    the kind of limit that the threshold has, and by `offers`. A subclass does not inherit
    `offers`, since a method that it inherits may be wrong for it.

    Arrays over rows are sorted by the threshold variable: row i is the input's row
    `sample.order[i]`. `thresholds` and `fixed` are ascending floats of shape (count,), and
    regime j lies below threshold j. A criterion is a float, and lower is better.
    """

    sample: Sample
    rules: SearchRules
    variable: Variable

    title: ClassVar[str]
    # For a fit with no threshold, if the title does not suit it.
    linear_title: ClassVar[str] = ""
    offers: ClassVar[Offers] = frozenset()
    asymptotics: ClassVar[Asymptotics] = "jump"
    default_method: ClassVar[str] = "lr"
    is_continuous: ClassVar[bool] = False
    extras_kind: ClassVar[ParameterKind] = "other"
    # Of the chi-square law that bounds the ratio where the limit is normal.
    ratio_degrees: ClassVar[int] = 1
    # Switching coefficients that need no allowance for selection.
    few_switching: ClassVar[int] = FEW_SWITCHING
    # Whether a jump's default intervals are the mixture, and not the union.
    has_mixture: ClassVar[bool] = True
    path_points: ClassVar[int] = 300
    # Rows that an exhaustive search for several thresholds may sweep in all.
    search_budget: ClassVar[int] = 10_000_000

    def __init_subclass__(cls) -> None:
        cls.offers = frozenset(vars(cls).get("offers", ()))
        for ability in cls.offers:
            if not isinstance(ability, Trait):
                _check_implements(cls, ability)

    def using(self, ability: type[Ability]) -> Ability:
        """Return this problem as one that has an ability, which it must offer."""
        if ability not in self.offers:
            raise TypeError(f"{type(self).__name__} does not offer {ability.__name__}.")
        return cast(Ability, self)

    @abstractmethod
    def layout(self, n_thresholds: int) -> Layout:
        """Return which coefficient belongs to which column and regime."""

    @abstractmethod
    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        """Return the criterion with each split inserted at `j` among the `fixed`.

        The result has shape (splits,). A split puts the rows before its stop below it. This
        is the search's inner loop, and must agree with `solve`.
        """

    @abstractmethod
    def solve(self, thresholds: Floats) -> Solution:
        """Fit the model with its thresholds given."""

    @abstractmethod
    def influence(self, solution: Solution) -> Influence:
        """Return what each row contributes to the error of the estimates.

        `coefficient_influence` builds it from gradients of shape (rows, coefficients) and
        residuals of shape (rows,), where the thresholds have no standard error.
        """

    @abstractmethod
    def likelihood_ratio(self, criterion: Floats, least: float) -> Floats:
        """Scale the criterion's excess over `least` to a likelihood ratio."""

    @abstractmethod
    def deviance(self, criterion: float) -> float:
        """Return -2 times the log likelihood, up to a constant. BIC adds its penalty."""

    @abstractmethod
    def is_exact(self) -> bool:
        """Tell whether the model without a threshold leaves nothing of the response."""

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The criterion of an exact fit: any less is rounding error."""

    def tolerance(self, least: float) -> float:
        """Return how far above the `least` criterion another one still ties with it."""
        return self.resolution

    @property
    def transition(self) -> str:
        """The function by which the regimes blend, if they do."""
        return ""

    @property
    def index_columns(self) -> tuple[int, ...]:
        """Further columns of a threshold index. The first extras are their weights."""
        return ()

    def derived(self, solution: Solution) -> list[int]:
        """Return the coefficients that the other parameters determine."""
        return []

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return self.sample.count()

    @property
    def n_equations(self) -> int:
        """The number of responses. `n_parameters` counts those of one."""
        return 1

    def criterion(self, thresholds: Floats) -> float:
        """Return the criterion with the thresholds given."""
        return self.solve(thresholds).criterion

    @cached_property
    def _kept(self) -> dict[bytes, Solution]:
        return {}

    def solved(self, thresholds: Floats) -> Solution:
        """Return `solve`, and keep it: BIC reads each count's fit several times."""
        key = thresholds.tobytes()
        if key not in self._kept:
            self._kept[key] = self.solve(thresholds)
        return self._kept[key]

    def gain(self, fewer: Optimum, more: Optimum, noise: float) -> float:
        """Return the fall in deviance that BIC credits to one more threshold.

        A loss with a scale measures it by the larger fit's, or by `noise` if that is more.
        """
        return self.deviance(fewer.criterion) - self.deviance(more.criterion)

    def noise_of_change(self, fewer: Floats, more: Floats) -> float:
        """Return the scale of the rows whose fit differs between two sets of thresholds."""
        return 0.0

    def serial_noise(self, fits: list[Floats]) -> list[float]:
        """Return the noise along each step through these thresholds, if the errors are serial.

        They are judged by the last fit, since a threshold that is left out correlates them too.
        """
        clock, found, last = self.rules.clock, None, self.solved(fits[-1])
        if clock is not None and self.default_clusters is None:
            found = self.serial(clock, self.sample.weigh(last.residuals), len(fits[-1]))
        if found is None:
            return [0.0] * (len(fits) - 1)
        periods = found.order.periods[self.sample.order]
        errors = Series(self.working_residuals(last), periods, len(fits[-1]))
        changes = (
            self.change_of_fit(*map(self.solved, step))
            for step in itertools.pairwise(fits)
        )
        return [errors.variance(each) / (float(each @ each) or 1.0) for each in changes]

    @property
    def searched(self) -> "Problem":
        """The regression whose criterion the search follows, where the slopes are another's."""
        return self

    def working_residuals(self, solution: Solution) -> Floats:
        """Return the residuals of the weighted regression that the criterion is, or is near."""
        return self.sample.weigh(solution.residuals)

    def change_of_fit(self, solution: Solution, other: Solution) -> Floats:
        """Return how far a solution's fit lies above another's, in those residuals' units."""
        return self.sample.weigh(other.residuals - solution.residuals)

    def least_noise(self, solution: Solution) -> float | None:
        """Return the model's own scale of the profile, if it has one. No set takes less."""
        return None

    def lead(self, best: Solution, other: Solution) -> float:
        """Return the likelihood ratio of the `best` fit over one on another variable."""
        return float(
            self.likelihood_ratio(np.array([other.criterion]), best.criterion)[0]
        )

    def regime_noise(self, thresholds: Floats) -> Floats:
        """Return the variance of each regime's residuals, relative to that of all."""
        solution, sample = self.solve(thresholds), self.sample
        errors = sample.weigh(solution.residuals)
        sums = np.array([errors[rows] @ errors[rows] for rows in solution.regimes])
        sizes = np.array([sample.count(r.start, r.stop) for r in solution.regimes])
        spare = np.maximum(sizes - self.n_regime_params(len(thresholds)), 1)
        return sums / spare * spare.sum() / (sums.sum() or 1.0)

    def is_free(self, solution: Solution) -> Bools:
        """Tell which coefficients the data determine, and no other coefficient."""
        return solution.regression.identified

    def kinds(self, solution: Solution) -> list[ParameterKind]:
        """Return what each of a solution's parameters is."""
        layout = solution.layout
        is_effect = layout.by_coefficient(
            np.array([*(t.is_effect for t in layout.terms), 0.0])
        )
        kinds: list[ParameterKind] = [
            "effect" if each else "coefficient" for each in is_effect[:-1]
        ]
        kinds += [self.extras_kind] * len(solution.extras)
        return kinds + ["threshold"] * len(solution.thresholds)

    def fit(self) -> Solution:
        """Search for the thresholds. There are none if the data leave no room."""
        thresholds, curve, path, penalty = search(self)
        solution = self._kept.get(thresholds.tobytes()) or self.solve(thresholds)
        self._kept.clear()
        return replace(solution, curve=curve, bic_path=path, penalty=penalty)

    def global_optima(self, most: int) -> list[Optimum]:
        """Return the best thresholds for each number, if there is a short cut to them."""
        return []

    def starts(self, count: int) -> list[Floats]:
        """Return admissible thresholds from which a local search should also start."""
        return []

    def joint_moves(self, thresholds: Floats) -> Iterator[Floats]:
        """Yield nearby thresholds that moving one at a time would be slow to reach."""
        return iter(())

    def admits(self, thresholds: Floats) -> bool:
        """Tell whether every regime is large enough."""
        edges = self.sample.edges(thresholds)
        return all(
            self.candidates.first_stop(edges[r], n_regime_params) <= edges[r + 1]
            for r, n_regime_params in enumerate(self.n_regime_params(len(thresholds)))
        )

    def n_regime_params(self, n_thresholds: int) -> list[int]:
        """Return how many coefficients of its own each regime has."""
        return self.layout(n_thresholds).n_regime_params

    def n_parameters(self, n_thresholds: int) -> int:
        """Count the free parameters, which the rows must outnumber."""
        return self.layout(n_thresholds).size + n_thresholds

    @cached_property
    def candidates(self) -> Candidates:
        """The splits that the rules allow."""
        n_regime_params = self.n_regime_params(max(self.rules.n_thresholds, 1))
        return Candidates(
            self.sample,
            self.rules,
            n_regime_params,
            barred=self.barred_stops,
            n_needed=self.n_instruments,
            n_equations=self.n_equations,
        )

    @property
    def n_instruments(self) -> int:
        """The number of instruments that each regime has to itself, if it has any."""
        return 0

    @property
    def barred_stops(self) -> Ints:
        """The splits that no `trim` admits, although their regimes have enough rows."""
        return np.empty(0, dtype=np.int64)

    def splits(self, fixed: Floats, j: int) -> Splits:
        """Return the admissible splits of regime `j` of the `fixed` thresholds."""
        start, stop = self.sample.edges(fixed)[j : j + 2]
        n_regime_params = self.n_regime_params(len(fixed) + 1)
        window = self.candidates.window(
            start, stop, n_regime_params[j], n_regime_params[j + 1]
        )
        return self.candidates.splits.take(window)

    def sweep(self, fixed: Floats, j: int) -> CriterionCurve:
        """Return the criterion at each admissible split of regime `j`."""
        splits = self.splits(fixed, j)
        if not len(splits.stops):
            return CriterionCurve(splits, np.empty(0))
        return self.curve(fixed, j, splits)

    def curve(self, fixed: Floats, j: int, splits: Splits) -> CriterionCurve:
        """Return the criterion at some splits. A kink adds an optimum that lies between them."""
        return CriterionCurve(splits, self.criterion_at(fixed, j, splits))

    def signed_ratio(self, criterion: Floats, own: float) -> Floats:
        """Return the likelihood ratio against an estimate, negative at a split that fits better."""
        ratios = self.likelihood_ratio(criterion, own)
        if len(better := np.flatnonzero(criterion < own)):
            ratios[better] -= self.likelihood_ratio(2 * own - criterion[better], own)
        return ratios

    def profile(self, solution: Solution, j: int) -> CriterionCurve:
        """Return the likelihood ratio of threshold `j`, with the others held."""
        splits, criterion = solution.curve or self.sweep(solution.without(j), j)
        own = criterion.min()
        if self.candidates.full_rows:  # a penalty may have overruled that
            place = splits.values.searchsorted(solution.thresholds[j], "right") - 1
            own = criterion[max(place, 0)]
        return CriterionCurve(splits, self.signed_ratio(criterion, own))

    def for_inference(self, solution: Solution) -> "Problem":
        """Return the problem with whatever inference on a solution needs beyond the search."""
        return self

    def serial(self, clock: Clock, residuals: Floats, n_splits: int) -> Serial | None:
        """Return the order in which these weighted residuals persist, if there is one."""
        if residuals @ residuals <= self.resolution:
            return None
        sample = self.sample
        orders = clock.orders(sample.q, sample.order, self.variable.name)
        return find_serial(orders, sample.unsorted(residuals), n_splits)

    def estimates(self, solution: Solution, rule: CovarianceRule) -> Estimates:
        """Return the parameters and their covariance."""
        influence = self.influence(solution)
        return Estimates.at(
            solution, influence, rule.apply(influence, self.sample.order)
        )

    def path_size(self, solution: Solution, affordable: float) -> int:
        """Return how many points a path may have. Each holds a covariance matrix."""
        storable = _PATH_CELLS // len(solution.names) ** 2
        return int(
            min(max(min(affordable, storable), _MIN_PATH_POINTS), self.path_points)
        )

    def refit_cost(self, solution: Solution) -> float:
        """Return the cost of one refit, in rows of a narrow model."""
        return self.n_rows * max(len(solution.names) / 24, 1) ** 2

    def coef_path(
        self,
        solution: Solution,
        j: int,
        values: Floats,
        rule: CovarianceRule,
        centre: Estimates | None = None,
    ) -> Estimates:
        """Return the estimates with threshold `j` at `values`, or at some of them.

        Those of the solution itself may be at hand, as `centre`.
        """
        affordable = PATH_REFIT_ROWS // self.refit_cost(solution)
        values = thin(values, self.path_size(solution, affordable))
        rules = replace(
            self.rules.exactly(len(solution.thresholds)), values=solution.thresholds
        )
        known = replace(self, rules=rules)
        fits = (
            self.solve(solution.moved(j, value)) for value in tracked(values, "refit")
        )
        return Estimates.join([known.estimates(fit, rule) for fit in fits])

    def at(self, values: Floats) -> Splits:
        """Return the splits at any ascending values."""
        return Splits(values, self.sample.q.searchsorted(values, "right"))

    def smaller_sides(self, fixed: Floats, stops: Ints) -> Ints:
        """Return the rows of the smaller regime that a further split makes at each stop."""
        edges, size = np.array(self.sample.edges(fixed)), self.candidates.size
        after = edges.searchsorted(stops).clip(1, len(edges) - 1)
        return np.minimum(size(edges[after - 1], stops), size(stops, edges[after]))

    def further_splits(self, fixed: Floats) -> Splits:
        """Return the admissible places for one more threshold, in any regime."""
        parts = [self.splits(fixed, j) for j in range(len(fixed) + 1)]
        if self.n_rows <= self.n_parameters(len(fixed) + 1):
            return parts[0].take(slice(0))
        return Splits(*map(np.concatenate, zip(*parts, strict=True)))

    def null_thresholds(self, estimates: Floats) -> Floats:
        """Return where a test for one more threshold should hold those that it has."""
        return estimates

    @property
    def has_counts(self) -> bool:
        """Whether y holds whole counts, whose sampling noise the model knows."""
        return False

    def information(self, solution: Solution) -> Floats:
        """Return each row's information on its linear predictor, if the model `has_counts`."""
        raise NotImplementedError

    def own_errors(self, errors: ErrorOptions) -> CovarianceRule | None:
        """Return the rule for these options, if the model has kinds of errors of its own."""
        return None

    def check_errors(self, rule: CovarianceRule) -> None:
        """Refuse a kind of errors that the model does not have."""
        return

    def diagnose(self, solution: Solution, rule: CovarianceRule) -> Diagnosis:
        """Return further figures and notes for the summary."""
        return Diagnosis({})

    @property
    def noise_degrees(self) -> int | None:
        """The degrees of freedom of the profile's scale, if entities and not rows give them."""
        return None

    @property
    def default_clusters(self) -> Ints | None:
        """The clusters that the model itself implies, in the order of the input."""
        return None


def _check_implements(cls: type, ability: type) -> None:
    for name, wanted in vars(ability).items():
        if name.startswith("_"):
            continue
        arguments = list(inspect.signature(wanted).parameters)
        method = getattr(cls, name, None)
        given = list(inspect.signature(method).parameters) if callable(method) else None
        if given != arguments:
            raise TypeError(
                f"{cls.__name__} offers {ability.__name__}, but has no method "
                f"{name}({', '.join(arguments)})."
            )


def coefficient_influence(solution: Solution, scores: list[Scores]) -> Influence:
    """Return the influence on the coefficients alone, with the thresholds as known."""
    regression = solution.regression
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
