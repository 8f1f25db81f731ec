"""What a problem may be able to do, beyond being searched and solved.

A problem lists these in `offers`, and an inference method in its needs.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Floats, Ints
from .histogram import Histogram, PosteriorSample
from .linalg.covariance import CovarianceRule, Influence
from .problem import Problem
from .regimes.transition import Region
from .results import Estimates, LocalJump, Solution
from .runtime.multipliers import Multipliers
from .score.alternative import SplitAlternative
from .score.null_model import NullModel
from .search.candidates import Splits

# Maps weighted residuals, a column for each equation, to new ones. Columns of one call
# share their random signs; those of two calls do not.
Redraw = Callable[[Floats], Floats]


class TakesRows(Protocol):
    """Rows can be resampled."""

    def take(self, rows: Ints) -> Problem:
        """Return the problem whose input is these sorted rows."""


class RedrawsNoise(Protocol):
    """The noise is added to the fit, so residuals can be resampled."""

    def simulate(self, solution: Solution, redraw: Redraw) -> Problem:
        """Return the problem with the fit plus new noise as its response."""


class Generates(Protocol):
    """The model gives the response a distribution."""

    def generate(self, solution: Solution, rng: np.random.Generator) -> Problem:
        """Return the problem with a response drawn from the fitted model."""


class HasJump(Protocol):
    """The noise around a jump can be measured."""

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        """Describe some rows of the two regimes around threshold `j`."""


class BinsRatios(Protocol):
    """The ratios of `SimulatesRatios` can be drawn without a pass over the rows."""

    def binned_ratios(
        self, solution: Solution, j: int, values: Floats, multipliers: Multipliers
    ) -> Callable[[np.random.Generator, int], Floats]:
        """Return the task that draws them, with a column for each value."""


class SimulatesRatios(Protocol):
    """The likelihood ratio can be simulated under any threshold."""

    def restricted_ratios(
        self, solution: Solution, j: int, values: Floats
    ) -> Callable[[Floats], Floats]:
        """Return a map from multipliers to the ratio with threshold `j` held at `values`."""


class Differentiable(Protocol):
    """The criterion has a slope in the thresholds."""

    def wald_influence(
        self, solution: Solution, *, observed: bool, joint: bool
    ) -> Influence:
        """Return the influence; not `joint`, coefficients and thresholds stay apart."""

    def dispersion(self, solution: Solution) -> float:
        """Return how far the criterion rises for one unit of the likelihood ratio."""


class HasSharpSplit(Protocol):
    """The same rows can be split by a plain sharp step."""

    def sharp(self, solution: Solution) -> Problem:
        """Return that problem, with the parameters of `solution` and any index held."""


class SmoothsStep(Protocol):
    """The criterion has a smooth step in place of the indicator of a regime."""

    def donut_fit(self, solution: Solution) -> tuple[Problem, Solution]:
        """Fit a sharp split to the rows outside the step, with the thresholds as known."""


class HasTemperedPosterior(Protocol):
    """The posterior can be corrected for errors that do not follow the model's law."""

    def tempered(self, solution: Solution) -> Histogram:
        """Return the threshold's posterior, flattened as far as the residuals call for."""

    def tempered_draws(self, solution: Solution, draws: Estimates) -> Estimates:
        """Return the posterior's draws, with the scales' spread as the residuals call for."""

    def working(self, solution: Solution) -> Problem:
        """Return the least-squares problem whose sandwich is that of the likelihood."""


class HasPosterior(Protocol):
    """The parameters have a posterior."""

    def posterior(self, solution: Solution) -> PosteriorSample:
        """Return the posterior."""


class HasLimit(Protocol):
    """The estimate's limit can be simulated."""

    def limit(self, solution: Solution) -> Callable[[np.random.Generator, int], Floats]:
        """Return a task that draws the threshold's error from its limit."""


class HasInstruments(Protocol):
    """Its coefficients rest on instruments, which may be weak."""

    def may_be_weak(self, solution: Solution, rule: CovarianceRule) -> bool:
        """Tell whether the intervals must allow for that."""

    def identified(self, solution: Solution, rule: CovarianceRule) -> Estimates:
        """Return `estimates`, with their `identification`."""


class Testable(Protocol):
    """One more threshold has a score test."""

    def null_model(
        self, fixed: Floats, splits: Splits
    ) -> tuple[NullModel, SplitAlternative]:
        """Fit the model with `fixed`, and say what a threshold at `splits` would add."""


class SumsNoise(Protocol):
    """It has no rows, but the sums that the noise beside a jump needs."""

    def local_noise(self, solution: Solution, j: int) -> tuple[float, float]:
        """Return the noise ratio on each side of threshold `j`."""


class HasParts(Protocol):
    """Its thresholds lie in different variables."""

    def parts(self, solution: Solution) -> list[tuple[Problem, Solution]]:
        """Return, for each threshold, the problem of it alone given the others."""


class HasWidth(Protocol):
    """Its regimes blend over a width, which is the one parameter before the threshold."""

    def region(self, solution: Solution) -> Region:
        """Return the likelihood ratio of locations and widths together."""

    def restricted_estimates(
        self, solution: Solution, points: Floats, rule: CovarianceRule
    ) -> Estimates:
        """Return the estimates with the location and the width held at some of these rows."""

    def at_wide_transition(self, solution: Solution) -> tuple[Solution, float]:
        """Return the fit at a width that many rows lie within, and their noise over the rest's."""


class Slice(NamedTuple):
    """Each threshold's likelihood ratio at some values, under one cointegrating slope.

    The slopes that this one stands for shift those values by up to `blur`.
    """

    slope: float
    values: Floats
    ratios: Floats  # (thresholds, values)
    blur: float
    span: Floats  # the least and the greatest error
    # The least and the greatest change of an error, as the slope rises by 1.
    drift: Floats


class HasVector(Protocol):
    """Its threshold variable is the error of a cointegrating vector."""

    def slices(self) -> list[Slice]:
        """Return the joint profile by ascending slope, or nothing if that was not searched."""

    def at_slope(self, slope: float) -> Problem:
        """Return the problem with another slope, as known."""
