"""Counts whose variance is mean + mean^2 / theta."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._types import Floats, Ints
from .anchors import THINNING, NewtonSteps, Reach, SmoothFamily
from .family import Fitted, Lines, Sandwich, Working
from .glm import GLM, Tweedie

_POISSON = 1e16  # a theta that adds less than rounding to any variance
_DIFFERENCES = 1e-3 * np.arange(3)
_MOST_STEPS = 50


def _stirling_rest(x: Floats) -> Floats:
    """Return log gamma less Stirling's formula, whose digits a large x would swamp."""
    small, r = np.minimum(x, 30.0), 1 / x
    direct = special.gammaln(small) - (small - 0.5) * np.log(small) + small
    series = r * (1 / 12 - r**2 * (1 / 360 - r**2 * (1 / 1260 - r**2 / 1680)))
    return np.where(x < 30, direct - np.log(2 * np.pi) / 2, series)


def _losses(y: Floats, means: Floats, theta: float) -> Floats:
    """Return the part of -log likelihood that depends on the means."""
    return y * np.log1p(theta / means) + theta * np.log1p(means / theta)


def _saturated_losses(y: Floats, theta: float) -> Floats:
    """Return -2 log likelihood where the mean is y, less that of a Poisson count."""
    rest = _stirling_rest(theta + np.append(0.0, y))
    return np.log1p(y / theta) + 2 * (rest[0] - rest[1:])


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Tweedie):
    """Theta is given. The `power` is one, so that starting values are a Poisson model's."""

    theta: float

    @property
    def has_unit_scale(self) -> bool:
        return True

    @property
    def has_free_scale(self) -> bool:
        """The link is not canonical, so the model's errors take the expected information."""
        return True

    def is_quick_apart(self, width: int) -> bool:
        return False

    @cached_property
    def rounding(self) -> float:
        """`_losses` grow with the lesser of y and theta, which is seldom large."""
        return 1e-13 * float(self.weights @ (1 + 10 * np.minimum(self.y, 1e3)))

    @cached_property
    def _own(self) -> Floats:
        return _losses(self.y, self.y + 1e-200, self.theta)

    def means(self, linear: Floats, rows: slice = slice(None)) -> Floats:
        """Return the rows' expected counts."""
        return np.exp((linear + self.offset[rows]).clip(-500.0, 200.0))

    def terms(self, linear: Floats, rows: slice = slice(None)) -> Floats:
        y, means, theta = self.y[rows], self.means(linear, rows), self.theta
        rest, terms = theta / (theta + means), np.empty((3, len(y)))
        terms[0] = 2 * (_losses(y, means, theta) - self._own[rows])
        terms[1], terms[2] = (y - means) * rest, (1 + y / theta) * means * rest * rest
        terms *= self.weights[rows]
        return terms

    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        means = self.means(linear)
        shrunk = self.weights / (1 + means / self.theta)
        return Working(shrunk * (self.y - means), shrunk * means, 1.0)

    def theta_at(self, linear: Floats) -> float:
        """Return theta at a fit."""
        return self.theta

    def with_given_weights(self, criterion: Floats, mean_weight: float) -> Floats:
        """Return -2 log likelihood."""
        poisson = 2 * (special.gammaln(self.y + 1) - self._saturated)
        constant = self.weights @ (poisson + _saturated_losses(self.y, self.theta))
        return mean_weight * (criterion + constant)


def _newton_move(losses: Callable[[float], Any], spread: float) -> tuple[Any, Any]:
    """Return a step in the spread, of at most one and to no less than zero, and its gain."""
    first, second, third = map(losses, spread + _DIFFERENCES)
    slope = (4 * second - 3 * first - third) / _DIFFERENCES[2]
    curve = (first - 2 * second + third) / _DIFFERENCES[1] ** 2
    move = np.maximum(-slope / np.maximum(curve, np.abs(slope) + 1e-300), -spread)
    return move, -move * (slope + move * curve / 2)


@dataclass(frozen=True, eq=False)
class FreeNegativeBinomial(SmoothFamily):
    """Each fit and each split has its own best theta.

    Deviances at different thetas do not compare, so the criterion is -2 log likelihood, less
    that of the saturated Poisson model. Theta is sought as a spread, log(1 + count / theta)
    at a typical count, in which the criterion is near a parabola down to Poisson's zero.
    """

    counts: NegativeBinomial

    has_nuisance = True
    n_dispersions = 1

    @classmethod
    def of(cls, y: Floats, weights: Floats, offset: Floats) -> "FreeNegativeBinomial":
        """Return the family of these counts."""
        return cls(NegativeBinomial(y, weights, 1.0, offset, _POISSON))

    @property
    def has_unit_scale(self) -> bool:
        return True

    @property
    def rounding(self) -> float:
        return self.counts.rounding

    @property
    def has_optimum(self) -> bool:
        return self.counts.has_optimum

    def take(self, rows: slice) -> "FreeNegativeBinomial":
        return replace(self, counts=self.counts.take(rows))

    def shifted(self, level: float) -> "FreeNegativeBinomial":
        return replace(self, counts=self.counts.shifted(level))

    def with_given_weights(self, criterion: Floats, mean_weight: float) -> Floats:
        return self.counts.with_given_weights(criterion, mean_weight)

    @cached_property
    def _tally(self) -> tuple[Floats, Floats]:
        values, places = np.unique(self.counts.y, return_inverse=True)
        return values, np.bincount(places, self.counts.weights).astype(np.float64)

    @cached_property
    def _typical(self) -> float:
        values, weights = self._tally
        return float(weights @ values**2 / (weights @ values))

    def _theta(self, spread: float) -> float:
        return 1 / max(np.expm1(spread) / self._typical, 1 / _POISSON)

    def _at(self, spread: float) -> GLM:
        return replace(self.counts, theta=self._theta(spread))

    def _constant(self, spread: float) -> float:
        """Return what the criterion has beyond the deviance."""
        values, weights = self._tally
        return float(weights @ _saturated_losses(values, self._theta(spread)))

    def _best(self, linear: Floats, spread: float | None = None) -> tuple[float, float]:
        """Return the best spread at a linear predictor, and its gain over the one given."""
        y, weights = self.counts.y, self.counts.weights
        means = self.counts.means(linear)
        values, tally = self._tally

        def loss(spread: float) -> float:
            theta = self._theta(spread)
            own = tally @ _losses(values, values + 1e-200, theta)
            fitted = weights @ _losses(y, means, theta)
            return 2 * float(fitted - own) + self._constant(spread)

        if spread is None:
            excess = weights @ ((y - means) ** 2 - y) / (weights @ means**2 + 1e-300)
            spread = min(np.log1p(max(float(excess), 0.0) * self._typical), 30.0)
        total = 0.0
        for _ in range(_MOST_STEPS):
            move, gain = _newton_move(loss, spread)
            spread, total = spread + move, total + gain
            if abs(move) < 1e-4:
                break
        return float(spread), float(total)

    def theta_at(self, linear: Floats) -> float:
        """Return theta at a fit."""
        return self._theta(self._best(linear)[0])

    def fit(self, columns: Floats, start: Floats | None = None) -> Fitted:
        if start is None and (guess := self.guess(columns[::THINNING])):
            start = guess[0].coefficients
        flat = np.full(len(columns), self.counts.level)
        spread = self._best(flat if start is None else columns @ start)[0]
        for _ in range(_MOST_STEPS):
            fit, constant = self._at(spread).fit(columns, start), self._constant(spread)
            (spread, gain), start = self._best(fit.linear, spread), fit.coefficients
            if gain <= self.rounding:
                break
        return fit._replace(criterion=max(fit.criterion + constant - gain, 0.0))

    def step(
        self, lines: Lines, reach: Reach, anchor: Floats, place: int, chosen: Ints
    ) -> NewtonSteps:
        spread, found = self._best(lines.linear(anchor, place))[0], []

        def losses(spread: float) -> Floats:
            found.append(self._at(spread).step(lines, reach, anchor, place, chosen))
            return found[-1].deviance + self._constant(spread)

        with np.errstate(invalid="ignore"):
            move, gain = _newton_move(losses, spread)
            own, size = found[0], np.abs(move)
            # The step's error changes with the spread by about its own size.
            error = own.error * (1 + 2 * size) + gain * size
            deviance = own.deviance + self._constant(spread) - gain
        return own._replace(deviance=deviance, gain=own.gain + gain, error=error)

    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        return self._at(self._best(linear)[0]).working(linear, edges, n_parameters)

    def sandwich(self, columns: Floats, linear: Floats, working: Working) -> Sandwich:
        """Take theta as known: its estimate is uncorrelated with the coefficients'."""
        return self._at(self._best(linear)[0]).sandwich(columns, linear, working)
