"""Local projections at a given threshold: a regression for each horizon, response and regime."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..linalg.covariance import CovarianceRule, Influence
from ..linalg.regression import COLLINEAR, EXPLAINED, invert
from ..score.null_model import orthonormal_basis

_CHUNK_CELLS = 1 << 20
_NO_ROOM = 1e-8  # one less the leverage of a row that fits itself


def _ratio(top: Floats, bottom: Floats, least: Floats | float = 0.0) -> Floats:
    """Divide, and give zero where the bottom is no more than `least`."""
    return top / np.where(bottom > least, bottom, np.inf)


def _unit(rows: Floats) -> Floats:
    return _ratio(rows, np.linalg.norm(rows, axis=-1, keepdims=True))


class Slopes(NamedTuple):
    """By regime and equation; `scores` and `room`, one less the leverage, by time first."""

    values: Floats
    identified: Bools
    first_stage_f: Floats
    scores: Floats
    room: Floats


@dataclass(frozen=True, eq=False)
class Horizons:
    """The responses `y` and the shock `x` by equation and time, and zero unless `known`.

    `instruments`, `controls` and the state `q` have a row for each time. A shock without
    instruments is its own.
    """

    y: Floats
    x: Floats
    known: Bools
    instruments: Floats
    controls: Floats
    q: Floats

    @classmethod
    def of(
        cls, y: Floats, x: Floats, instruments: Floats, controls: Floats, q: Floats
    ) -> "Horizons":
        """Take arrays with NaN, and centre them so that sums keep their digits.

        The search switches no intercept, so the instruments' origin matters there. It is zero,
        unless they never reach that.
        """
        known = ~np.isnan(y + x + instruments.sum(axis=1) + controls.sum(axis=1) + q)
        y, x = (np.where(known, v - np.nanmean(v, 1)[:, None], 0.0) for v in (y, x))
        z = instruments[known.any(axis=0)]
        origin = np.median(z, axis=0) * (z.min(axis=0) * z.max(axis=0) > 0)
        return cls(y, x, known, instruments - origin, controls, q)

    def _net(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Return each regime's times as a row of ones, and what its own controls leave there.

        That is a stack of y, x, the instruments' fit of x, and the leverage of the controls
        and of the instruments.
        """
        regimes = np.where(self.known.any(axis=0), thresholds.searchsorted(self.q), -1)
        members = regimes == np.arange(len(thresholds) + 1)[:, None]
        out = np.zeros((5, *self.y.shape))
        for times in map(np.flatnonzero, members):
            controls, z = self.controls[times], self.instruments[times]
            basis = orthonormal_basis(
                np.column_stack([np.ones(len(times)), controls - controls.mean(axis=0)])
            ).T.copy()
            floors = np.full(len(basis), COLLINEAR), COLLINEAR * np.square(z).sum(0)
            length = max(_CHUNK_CELLS // basis.size, 1)
            for start in range(0, len(self.y), length):
                part = slice(start, start + length)
                known = self.known[part, None, times]
                own = known * basis
                levers = invert(own @ basis.T, floor=floors[0])[0] @ own
                net = np.hstack(
                    [self.y[part, None, times], self.x[part, None, times], known * z.T]
                )
                net -= net @ basis.T @ levers
                y, x, left = net[:, 0], net[:, 1], net[:, 2:]
                pulls = invert(left @ left.swapaxes(1, 2), floor=floors[1])[0] @ left
                fitted = (x[:, None] @ left.swapaxes(1, 2) @ pulls)[:, 0]
                leverage = np.einsum("ekt,kt->et", levers, basis)
                out[:, part, times] = y, x, fitted, leverage, (pulls * left).sum(axis=1)
        return members.astype(np.float64), out

    def _residuals(self, residuals: Floats) -> Floats:
        """Clear the rounding of an exact fit, as of the shock on itself."""
        is_left = np.square(residuals).sum(1) > EXPLAINED * np.square(self.y).sum(1)
        return residuals * is_left[:, None]

    def slopes(self, thresholds: Floats) -> Slopes:
        """Return two-stage least squares. The F is the effective one, robust to unequal noise."""
        members, (y, x, fitted, leverage, pull) = self._net(thresholds)
        signal, least = (np.square(v) @ members.T for v in (fitted, self.x))
        weights = _ratio(fitted, signal @ members, COLLINEAR * least @ members)
        values = (weights * y) @ members.T
        residuals = self._residuals(y - values @ members * x)
        values = np.where(residuals.any(1, keepdims=True), values, values.round(10))
        room = 1 - leverage - weights * fitted
        # A slope that rests on a row which fits itself has an error that nothing shows.
        seen = (weights * fitted * (room > _NO_ROOM)) @ members.T
        noise = _ratio(pull * (x - fitted) ** 2, 1 - leverage - pull, _NO_ROOM)
        strength = _ratio(signal, np.maximum(noise @ members.T, COLLINEAR * signal))
        scores = members.T[:, :, None] * (weights * residuals).T[:, None]
        return Slopes(values.T, seen.T > 1 - 1e-6, strength.T, scores, room.T[:, None])

    def gap_scores(self, threshold: float) -> tuple[Floats, Floats]:
        """Return each equation's t ratio for equal slopes, and each time's part of its noise.

        It is the score at one slope for both regimes, which is LIML's. So it divides by no first
        stage, which may be weak. Without instruments that slope is least squares'.
        """
        members, (y, x, fitted, leverage, _) = self._net(np.array([threshold]))
        x = _unit(x)
        y = _unit(self._residuals(y - (x * y).sum(axis=1, keepdims=True) * x))
        series, moments = np.stack([x, y], 1), _unit(fitted[:, None] * members)
        # LIML's residual is the mix of x and y whose two moments are least.
        left, _, right = np.linalg.svd(moments @ series.swapaxes(1, 2))
        scores = (left[:, None, :, 1] @ moments * (right[:, 1:] @ series))[:, 0]
        parts = _ratio(scores, np.sqrt(np.abs(1 - leverage)), _NO_ROOM**0.5)
        return _ratio(scores.sum(1), np.linalg.norm(parts, axis=1)), _unit(parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonInfluence(Influence):
    """Its rows are all times, in their order. `steps` has each coefficient's horizon."""

    slopes: Slopes
    steps: Ints
    is_asymptotic: bool = True  # its leverage is already in `row_scores`

    def row_scores(self, leaves_out: bool = False) -> Floats:
        scores, room = self.slopes.scores, self.slopes.room
        own = _ratio(scores, room, _NO_ROOM) if leaves_out else scores
        return own.reshape(len(own), -1)


@dataclass(frozen=True, eq=False)
class HorizonErrors(CovarianceRule):
    """Here "hac" concerns the slopes alone, and with `by_step` has a lag more than the horizon."""

    by_step: bool = False

    @property
    def name(self) -> tuple[str, str]:
        return ("Newey-West", "h + 1 lags") if self.by_step else super().name

    def apply(self, influence: Influence, order: Ints) -> Floats:
        assert isinstance(influence, HorizonInfluence)
        scores, steps = influence.row_scores(self.leaves_out), influence.steps
        lags = np.maximum.outer(steps, steps) + 1 if self.by_step else self.max_lags
        covariance = scores.T @ scores
        for lag in range(1, np.max(lags) + 1):
            products = scores[lag:].T @ scores[:-lag]
            covariance += np.maximum(1 - lag / (lags + 1), 0) * (products + products.T)
        return covariance
