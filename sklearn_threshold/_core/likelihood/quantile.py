"""A conditional quantile, by the check loss."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from ..._calibration import DENSITY_SHRINKAGE, MOST_TIED
from ..._findings import warn
from ..._types import Bools, Floats, Ints
from ..linalg.covariance import Scores
from ..linalg.regression import orthonormalizer
from ..score.null_model import Stage
from ..score.score_null import ScoreNull
from .family import (
    Demand,
    Family,
    Fitted,
    Lines,
    Profile,
    Sandwich,
    Working,
    standardized,
)
from .simplex import Simplex


def _spread(values: Floats) -> float:
    """Return the standard deviation, or the quartiles' estimate of it if that is less."""
    low, high = np.quantile(values, [0.25, 0.75])
    return float(min(values.std(), (high - low) / 1.34) or values.std())


@dataclass(frozen=True, eq=False)
class Quantile(Family):
    """The criterion is the sum of check losses of `y`, from which a typical value is gone."""

    y: Floats
    weights: Floats
    tau: float

    unit = 2.0

    @cached_property
    def _scale(self) -> float:
        return _spread(self.y) or 1.0

    @cached_property
    def rounding(self) -> float:
        return 1e-13 * float(self.weights @ np.abs(self.y))

    def take(self, rows: slice) -> "Quantile":
        return Quantile(self.y[rows].copy(), self.weights[rows].copy(), self.tau)

    def shifted(self, level: float) -> "Quantile":
        return Quantile(self.y - level, self.weights, self.tau)

    def _simplex(self, lines: Lines) -> Simplex:
        return Simplex(lines, self.y / self._scale, self.weights, self.tau)

    def _solve(self, columns: Floats) -> tuple[Fitted, Floats]:
        simplex = self._simplex(Lines(columns, columns, np.zeros(1, dtype=np.int64)))
        simplex.losses()
        coefficients, duals = simplex.solution()
        linear = columns @ coefficients * self._scale
        loss = self._loss(self.y - linear)
        return Fitted(coefficients * self._scale, linear, loss), duals

    def fit(self, columns: Floats, start: Floats | None = None) -> Fitted:
        return self._solve(columns)[0]

    def profile(self, lines: Lines, demand: Demand) -> Profile:
        return Profile(self._simplex(lines).losses().clip(0.0) * self._scale)

    def profile_apart(
        self, low: Floats, high: Floats, stops: Ints, demand: Demand
    ) -> Profile:
        low, high = standardized(low), standardized(high)
        if not (low.size and high.size):
            return super().profile_apart(low, high, stops, demand)
        # Each walk leaves the other rows at zero.
        sides = (low, np.zeros_like(low)), (np.zeros_like(high), high)
        losses = sum(self._simplex(Lines(*each, stops)).losses() for each in sides)
        return Profile(np.maximum(losses * self._scale - self._loss(self.y), 0.0))

    def _loss(self, residuals: Floats) -> float:
        return float(self.weights @ (residuals * (self.tau - (residuals < 0))))

    def _is_fitted(self, linear: Floats) -> Bools:
        return np.abs(self.y - linear) <= 1e-11 * (self._scale + np.abs(self.y))

    def _bandwidth(self, residuals: Floats) -> float:
        """Return that of Hall and Sheather (1988), in the units of y."""
        z, tau = special.ndtri(self.tau), self.tau
        curve = 1.5 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1)
        half = (special.ndtri(0.975) ** 2 * curve / len(residuals)) ** (1 / 3)
        while half >= min(tau, 1 - tau):
            half /= 2
        width = special.ndtri(tau + half) - special.ndtri(tau - half)
        return max(float(width) * _spread(residuals), 1e-11 * self._scale)

    def _kernel(self, residuals: Floats) -> Floats:
        """Return each row's part in Epanechnikov's estimate of the density at zero."""
        width = self._bandwidth(residuals)
        return 0.75 / width * (1 - np.minimum(np.abs(residuals) / width, 1.0) ** 2)

    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        residuals, is_fitted = self.y - linear, self._is_fitted(linear)
        density = np.empty(len(linear))
        ends = np.unique(edges)  # a kink at the last row leaves a regime empty
        for rows in map(slice, ends[:-1], ends[1:]):
            own, is_free = self._kernel(residuals[rows]), ~is_fitted[rows]
            # The fit passes through some rows, which so say nothing of the density.
            mean = own[is_free].mean() if own[is_free].any() else own.mean()
            shrunk = (1 - DENSITY_SHRINKAGE) * own + DENSITY_SHRINKAGE * mean
            density[rows] = np.where(is_free, shrunk, mean)
        density = self.weights * np.maximum(density, 1e-9 * density.max())
        is_below = np.where(is_fitted, self.tau < 0.5, residuals < 0)
        scores = self.weights * (self.tau - is_below)
        return Working(scores, density, self.tau * (1 - self.tau) / density.mean())

    def residuals(self, working: Working) -> Floats:
        return working.scores

    def sandwich(self, columns: Floats, linear: Floats, working: Working) -> Sandwich:
        gradients, weighted = columns * working.roots[:, None], columns.T * self.weights
        density = self._kernel(self.y - linear).mean()
        model = weighted @ columns * density**2 / (self.tau * (1 - self.tau))
        scores = Scores(gradients, working.scores / working.roots)
        return Sandwich([scores], gradients.T @ gradients, model)

    def simulator(self, linear: Floats) -> Callable[[Floats], Floats] | None:
        return partial(_signs, self.tau, self.weights[:, None])

    def score_null(self, columns: Floats, edges: list[int]) -> ScoreNull:
        fit, duals = self._solve(columns)
        density = self.working(fit.linear, edges, columns.shape[1]).information
        basis = columns @ orthonormalizer((columns.T * density) @ columns)
        roots = np.sqrt(self.weights)
        stage = Stage(
            basis * (density / roots)[:, None], basis * roots[:, None], duals / roots
        )
        return ScoreNull(
            [stage],
            roots=roots,
            dispersion=self.tau * (1 - self.tau),
            simulate=self.simulator(fit.linear),
        )

    def check_fit(self, linear: Floats, n_parameters: int) -> None:
        n_tied = int(self._is_fitted(linear).sum())
        if n_tied - n_parameters > max(MOST_TIED * len(linear), 2):
            warn(
                "discrete_response",
                f"{n_tied:,} of {len(linear):,} rows lie exactly on the fitted quantile, so y "
                "is discrete there, while errors, sets and tests need it to have a density. "
                "Spread each value of y evenly over its rounding interval, or model its mean.",
            )


def _signs(tau: float, weights: Floats, uniforms: Floats) -> Floats:
    return weights * (tau - (uniforms < tau))
