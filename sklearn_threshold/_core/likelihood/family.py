"""What a kind of outcome must say of itself, for a search and for inference."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..linalg.absorber import Absorber
from ..linalg.covariance import Effects, Scores
from ..linalg.regression import orthonormalizer
from ..score.null_model import NullModel
from ..score.score_null import ScoreNull


class Fitted(NamedTuple):
    """A fit on given columns. Where it has no optimum, `drift` is the way it still moves."""

    coefficients: Floats
    linear: Floats
    criterion: float
    drift: Floats | None = None


class Demand(NamedTuple):
    """Within `margin` of the least, a profile must err by less than `tolerance`.

    The least is that with each stop's `penalty`. All three are likelihood ratios.
    `scale` gives their unit from the least criterion, where the rows are part of a larger model.
    """

    margin: float
    tolerance: float
    penalty: Floats | float = 0.0
    scale: Callable[[float], float] | None = None


class Profile(NamedTuple):
    """The criterion at each stop, and coefficients of `Lines.free` near those at a good `place`.

    `scale` is the unit in which the demand was met, where that is known.
    """

    criterion: Floats
    start: Floats | None = None
    place: int = 0
    scale: float = 1.0


class Working(NamedTuple):
    """Each row's score and expected information in its linear predictor, and their scale."""

    scores: Floats
    information: Floats
    dispersion: float

    @property
    def roots(self) -> Floats:
        """The weights that make the fit a regression, locally."""
        return np.sqrt(np.maximum(self.information, 1e-100))


class Sandwich(NamedTuple):
    """The rows' scores, the sandwich's information, and that of a model that is right."""

    scores: list[Scores]
    information: Floats
    model_information: Floats
    effects: Effects | None = None


class Lines(NamedTuple):
    """Each row's columns while it is below a split, and while it is above.

    The columns are scaled to about one. For a kink the last two are a step and its product
    with q, and `knots` holds where on that scale the two lines must meet, at each stop.
    """

    low: Floats
    high: Floats
    stops: Ints
    knots: Floats | None = None

    def free(self, index: int) -> Floats:
        """Return the columns at one stop, with lines that need not meet."""
        stop = self.stops[index]
        return np.concatenate([self.low[:stop], self.high[stop:]])

    def linear(self, coefficients: Floats, index: int) -> Floats:
        """Return the linear predictor of coefficients of `free`."""
        stop = self.stops[index]
        return np.append(
            self.low[:stop] @ coefficients, self.high[stop:] @ coefficients
        )

    def at(self, index: int) -> Floats:
        """Return the model's columns at one stop. A kink's last two become its ramp."""
        if self.knots is None:
            return self.free(index)
        stop, width = self.stops[index], self.low.shape[1]
        mixing = np.eye(width, width - 1)
        mixing[-2:, -1] = -self.knots[index], 1.0
        columns = np.empty((len(self.low), width - 1))
        np.matmul(self.low[:stop], mixing, out=columns[:stop])
        np.matmul(self.high[stop:], mixing, out=columns[stop:])
        return columns

    def thinned(self, step: int) -> "Lines":
        """Return the first of every `step` rows."""
        low, high = self.low[::step], self.high[::step]
        return Lines(low, high, -(-self.stops // step), self.knots)

    def widen(self, coefficients: Floats, index: int) -> Floats:
        """Turn coefficients of `at` into those of `free`."""
        if self.knots is None:
            return coefficients
        return np.insert(coefficients, -1, -self.knots[index] * coefficients[-1])

    def narrow(self, coefficients: Floats) -> Floats:
        """Turn coefficients of `free`, whose lines meet, into those of `at`."""
        return coefficients if self.knots is None else np.delete(coefficients, -2)

    def misses(self, coefficients: Floats, chosen: Ints) -> tuple[Floats, Floats]:
        """Return how far apart the lines are at some knots, and those. A jump has none."""
        if self.knots is None:
            return np.empty(0), np.empty(0)
        knots = self.knots[chosen]
        return coefficients[-2] + knots * coefficients[-1], knots


def standardized(columns: Floats) -> Floats:
    """Return independent columns of unit size, with the same span."""
    return columns @ (orthonormalizer(columns.T @ columns) * len(columns) ** 0.5)


class Family(ABC):
    """The sorted outcomes with their weights, whose mean is one.

    The criterion times `unit` is a deviance: -2 times a log likelihood, less a constant.
    """

    unit: ClassVar[float] = 1.0
    # Whether a constant added to the linear predictor changes nothing.
    absorbs_level: ClassVar[bool] = False
    # Whether the rows share parameters that no column has: a baseline, effects or a dispersion.
    has_nuisance: ClassVar[bool] = False
    # Those of the last kind, which the criterion is minimised over.
    n_dispersions: ClassVar[int] = 0
    # Whether each row is followed over a time of its own, so that the rows are no series.
    has_follow_up: ClassVar[bool] = False

    @abstractmethod
    def fit(self, columns: Floats, start: Floats | None = None) -> Fitted:
        """Minimise the criterion. The columns are well scaled, but may be collinear."""

    @abstractmethod
    def profile(self, lines: Lines, demand: Demand) -> Profile:
        """Return the criterion at each stop. The least is exact."""

    def is_quick_apart(self, width: int) -> bool:
        """Tell whether `profile_apart` costs far less than `profile`, and gives its scale."""
        return False

    def profile_apart(
        self, low: Floats, high: Floats, stops: Ints, demand: Demand
    ) -> Profile:
        """Do as `profile` for sides with columns of their own, which need not be scaled."""
        low, high = standardized(low), standardized(high)
        padded = (
            np.pad(low, ((0, 0), (0, high.shape[1]))),
            np.pad(high, ((0, 0), (low.shape[1], 0))),
        )
        return Profile(self.profile(Lines(*padded, stops), demand).criterion)

    @abstractmethod
    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        """Describe the rows at a fit whose regimes have these edges."""

    @abstractmethod
    def sandwich(self, columns: Floats, linear: Floats, working: Working) -> Sandwich:
        """Return what the errors of the columns' coefficients come from."""

    @property
    @abstractmethod
    def rounding(self) -> float:
        """The criterion that rounding alone can make."""

    @property
    def has_unit_scale(self) -> bool:
        """Whether the dispersion is one, whatever the data."""
        return False

    @property
    def least_dispersion(self) -> float:
        """The dispersion that sampling alone gives: one for whole counts, or else zero."""
        return float(self.has_unit_scale)

    @property
    def has_counts(self) -> bool:
        """Whether the outcomes are whole counts, which may be overdispersed."""
        return bool(self.least_dispersion) and not self.has_unit_scale

    def deviance(self, criterion: float, n_rows: int) -> float:
        """Return -2 times the log likelihood at the best dispersion, less a constant of y."""
        if self.has_unit_scale or criterion <= self.least_dispersion * n_rows:
            return criterion
        # The extended quasi-likelihood, or for a quantile the asymmetric Laplace law's.
        return self.unit * n_rows * (1 + math.log(criterion / n_rows))

    @property
    def has_optimum(self) -> bool:
        """Whether a constant alone has a finite best value."""
        return True

    @property
    def effects(self) -> Absorber | None:
        """The fixed effects that each fit absorbs, and has in its linear predictor."""
        return None

    def take(self, rows: slice) -> "Family | None":
        """Return some of the outcomes, if rows are independent."""
        return None

    def shifted(self, level: float) -> "Family":
        """Return the outcomes whose linear predictor is measured from `level`."""
        raise NotImplementedError

    def with_given_weights(self, criterion: Floats, mean_weight: float) -> Floats:
        """Return the criterion under the caller's weights."""
        return criterion * mean_weight

    def identifying(self, columns: Floats, like: Floats | None = None) -> Floats:
        """Take from the columns what no coefficient can be estimated from, as from `like`."""
        return columns

    def simulator(self, linear: Floats) -> Callable[[Floats], Floats] | None:
        """Return a map from uniform draws, by row, to scores, if the fit fixes their law."""
        return None

    def _regression(self, columns: Floats, working: Working) -> NullModel:
        """Return the weighted regression that a fit is, locally."""
        roots = working.roots
        return NullModel.least_squares(columns * roots[:, None], working.scores / roots)

    def score_null(self, columns: Floats, edges: list[int]) -> ScoreNull:
        """Fit the columns, as the null of a score test."""
        linear = self.fit(columns).linear
        working = self.working(linear, edges, columns.shape[1])
        null = self._regression(columns, working)
        return ScoreNull(
            null.stages,
            null.effects,
            roots=working.roots,
            dispersion=working.dispersion,
            simulate=self.simulator(linear),
            spreads=self.spreads(linear),
            has_counts=self.has_counts,
        )

    def spreads(self, linear: Floats) -> Floats | None:
        """Return a figure for each row whose law depends on its dispersion alone, if any does."""
        return None

    def residuals(self, working: Working) -> Floats:
        """Return residuals of about equal variance, in which to look for correlation."""
        return working.scores / working.roots

    def check_fit(self, linear: Floats, n_parameters: int) -> None:
        """Warn if inference from this fit is unreliable."""
        return
