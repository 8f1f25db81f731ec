"""How far the residuals stray from the likelihood's law, and what makes up for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from ..._calibration import (
    CURVATURE_WINDOW,
    POSTERIOR_SIGN_Z,
    POSTERIOR_SKEWNESS,
    SCALE_DRIFT_Z,
    TEMPERING_POWER,
)
from ..._core.results import Solution
from ..._core.score.null_model import orthonormal_basis
from ..._core.search.candidates import Splits
from ..._core.squares.sharp import SharpProblem
from ..._findings import warn
from ..._types import Floats
from .model import Model

_LEAST_BEND = 1e-3  # of a row's log density, so that it can serve as a weight
_LEAST_ROOM = 1e-3  # one less a row's leverage
_SCORING_STEPS = 5


def _temperature(effects: Floats, squared_slopes: Floats, bends: Floats) -> float:
    """Return the variance of the score for a jump over the information, or at least 1."""
    variance = float(effects**2 @ squared_slopes)
    information = float(effects**2 @ bends)
    return max(variance / information, 1.0) if information > 0 else 1.0


def _tails(squares: Floats) -> float:
    """Return the variance of squared residuals over that of normal ones, or at least 1."""
    return max(float(np.var(squares / squares.mean())) / 2, 1.0)


def stretched_scales(draws: Floats, residuals: Floats) -> Floats:
    """Spread the draws of a normal law's scale, in logarithms, by the residuals' kurtosis.

    Most samples from heavy tails lack their share of large errors, and so understate both
    the scale and the kurtosis. The upper half therefore counts the largest residual twice.
    """
    if not residuals.any():
        return draws
    squares, middle = np.square(residuals / np.abs(residuals).max()), np.median(draws)
    more, ratios = np.append(squares, 1.0), draws / middle
    upper = (more.mean() / squares.mean()) ** 0.5 * ratios ** _tails(more) ** 0.5
    return middle * np.where(ratios > 1, upper, ratios ** _tails(squares) ** 0.5)


def _warn_if_skewed(errors: Floats) -> None:
    """Warn of long one-sided tails. The count of signs keeps symmetric ones from counting."""
    skewness, lean = np.mean(errors**3), np.sign(errors).sum() / len(errors) ** 0.5
    if (
        abs(skewness) > POSTERIOR_SKEWNESS
        and -lean * np.sign(skewness) > POSTERIOR_SIGN_Z
    ):
        warn(
            "skewed_residuals",
            f"The residuals have a skewness of {skewness:.1f}, and errors='normal' has none. "
            "Unless the jump is clear, the threshold's set then covers too little. Transform "
            "y, as by its logarithm, or use ThresholdRegressor.",
        )


@dataclass(frozen=True, eq=False)
class Misspecification:
    """A fit's residuals beside its model. `scales` are those of the two regimes."""

    sharp: SharpProblem
    solution: Solution
    model: Model
    scales: Floats
    dof: float

    @cached_property
    def _row_scales(self) -> Floats:
        return self.scales.repeat(np.diff(self.solution.edges))

    @cached_property
    def _errors(self) -> Floats:
        return self.sharp.sample.weigh(self.solution.residuals) / self._row_scales

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats]:
        """The slope and the bend of minus the log density, at each standard residual."""
        errors = self._errors
        if self.model.errors == "normal":
            return errors, np.ones(len(errors))
        if self.model.errors == "t":
            room = self.dof + errors**2
            factor = (self.dof + 1) / room
            return factor * errors, factor * (2 * self.dof / room - 1)
        # A density may bend at one point, as Laplace's does, so the bend is spread over a window.
        width = CURVATURE_WINDOW * len(errors) ** -0.2
        if density := self.model.density:
            return -density.at(errors)[1], density.bends(errors, width)
        return np.sign(errors), (np.abs(errors) < width) / width

    @property
    def tails(self) -> float:
        """By what factor heavy tails overstate the evidence from the variances."""
        return _tails(np.square(self._errors)) if self.model.errors == "normal" else 1.0

    def drift(self) -> Floats:
        """Return each row's log scale, if the noise drifts and does not step.

        It follows q's rank and the switching columns, as far as the data show that.
        """
        sample, design = self.sharp.sample, self.sharp.design
        sizes, logs = (
            np.abs(sample.weigh(self.solution.residuals)),
            np.zeros(len(sample)),
        )
        if self.model.common_variance or not np.ptp(sizes):
            return logs
        switching = design.rows[:, :-1][:, [not term.common for term in design.terms]]
        # Clipped, lest an outlying row get a scale of its own.
        switching = switching.clip(*np.quantile(switching, [0.02, 0.98], axis=0))
        columns = np.column_stack([rankdata(sample.q), switching])
        basis = orthonormal_basis(np.insert(columns, 0, 1.0, axis=1))[:, 1:]
        basis = basis[:, np.abs(sizes @ basis) > SCALE_DRIFT_Z * sizes.std()]
        for _ in range(_SCORING_STEPS):
            left = sizes * np.exp(-logs)
            logs += basis @ (left @ basis) / left.mean()
        return logs

    def working(self) -> SharpProblem:
        """Return the weighted regression that takes one Newton step on the likelihood."""
        if self.model.errors == "normal" and not self.solution.layout.n_common:
            return self.sharp
        density = self.model.density
        # Under a skewed law the intercepts share the scales' error, which that step leaves
        # out, and are biased if the law is wrong. Least squares has neither fault.
        if density and density.is_skewed:
            return self.sharp
        sample, design, scales = self.sharp.sample, self.sharp.design, self._row_scales
        slopes, bends = self._derivatives
        bends = np.maximum(bends, _LEAST_BEND / (density.spread**2 if density else 1))
        response = design.rows[:, -1] - self.solution.residuals
        response += slopes / bends * scales / sample.roots
        weights = sample.weights * bends * (scales.min() / scales) ** 2
        return replace(
            self.sharp,
            sample=replace(sample, given_weights=weights),
            design=design.with_response(response),
        )

    def tempered(self, logs: Floats, splits: Splits, mode: int) -> Floats:
        """Flatten the log likelihood of each split as far as the residuals call for."""
        sharp, n_rows = self.sharp, len(self.sharp.sample)
        fit = sharp.solve(splits.values[mode : mode + 1])
        effects, residuals, leverage, _ = sharp.jump(fit, 0, slice(0, n_rows))
        room = np.maximum(1 - leverage, _LEAST_ROOM)
        if self.model.errors != "normal":
            slopes, bends = self._derivatives
            return logs / _temperature(effects, slopes**2 / room, bends)
        variances = [np.mean(residuals[rows] ** 2) for rows in fit.regimes]
        scales = np.sqrt(np.maximum(variances, 1e-300))
        errors = residuals / scales.repeat(np.diff(fit.edges))
        _warn_if_skewed(errors)
        squares = errors**2
        # Heavy tails mislead the evidence from the variances by this factor, and that from
        # the means far less.
        tails = max((np.mean(squares**2) - 1) / 2, 1.0)
        for_means = max(
            _temperature(effects, squares / room, np.ones(n_rows)),
            tails**TEMPERING_POWER,
        )
        ssr = sharp.criterion_at(np.empty(0), 0, splits)
        of_means = -n_rows / 2 * np.log(np.maximum(ssr, sharp.resolution))
        return of_means / for_means + (logs - of_means) / max(for_means, tails)
