"""A quantile regression that follows its threshold from split to split."""

import numpy as np

from ..._kernels.simplex import EXACT, JITTERED, NORM, WEIGHT, walk
from ..._types import Floats
from ..linalg.regression import cross_products
from ..runtime.progress import tracked_total
from .family import Lines

_CALL_WORK = 200_000_000
_BLOCK = 1 << 15
# Tied responses would let the simplex circle. The loss itself is that without the jitter.
_JITTER = 1e-10


class Simplex:
    """Starts at the first stop of `lines`. The response has a spread of about one."""

    def __init__(self, lines: Lines, y: Floats, weights: Floats, tau: float) -> None:
        self._lines, self._tau = lines, tau
        columns, is_kink = lines.free(0), lines.knots is not None
        n, width = columns.shape
        self._rows = rows = np.zeros((n + is_kink, width + 4))
        rows[:n, :width], rows[:n, EXACT], rows[:n, WEIGHT] = columns, y, weights
        jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, n)
        rows[:n, JITTERED] = y + jitter * (1 + np.abs(y))
        self._coefficients = start = _near_optimum(columns, y, tau)
        if lines.knots is not None:
            # No row's loss can gain as much from a gap between the lines.
            rows[n, width - 2 : width] = 1.0, lines.knots[0]
            rows[n, WEIGHT] = 2 * weights.sum() / min(tau, 1 - tau)
        own = rows[:, :width]
        rows[:, NORM] = np.sqrt(np.einsum("ij,ij->i", own, own) + 1e-300)
        self.duals = rows[:, WEIGHT] * (tau - (rows[:, JITTERED] < own @ start))
        self._basis, self._inverse = np.eye(width, width + 4), np.eye(width)
        self._basis[:, JITTERED] = self._basis[:, EXACT] = start
        self._owners = np.full(width, -1)

    def losses(self) -> Floats:
        """Walk to the last stop, and return the least loss at each."""
        low, _, stops, knots = self._lines
        losses, progress = np.empty(len(stops)), np.array([0, stops[0]])
        budget = _CALL_WORK // max(low.shape[1], 1)
        with tracked_total(len(stops), "candidate", 1000) as reach:
            while progress[0] < len(stops):
                walk(
                    self._rows,
                    self.duals,
                    self._basis,
                    self._owners,
                    self._inverse,
                    self._coefficients,
                    self._tau,
                    low,
                    stops[: progress[0] + _BLOCK],
                    np.empty(0) if knots is None else knots,
                    progress,
                    budget,
                    losses,
                )
                reach(int(progress[0]))
        return losses

    def solution(self) -> tuple[Floats, Floats]:
        """Return the coefficients where the walk ended, and each row's dual."""
        width, duals = len(self._owners), self.duals.copy()
        inner = -self._inverse @ (duals @ self._rows[:, :width])
        duals[self._owners[self._owners >= 0]] = inner[self._owners >= 0]
        exact = np.linalg.solve(self._basis[:, :width], self._basis[:, EXACT])
        return np.asarray(exact, dtype=np.float64), duals


def _near_optimum(columns: Floats, y: Floats, tau: float) -> Floats:
    """Return a least-squares fit that outliers cannot sway, raised to the quantile."""
    inverse = np.linalg.pinv(cross_products(columns)[0], 1e-10)
    start = inverse @ (y.clip(-5, 5) @ columns)
    rise = np.quantile((y - columns @ start)[:: len(y) // 5000 + 1], tau)
    return start + inverse @ columns.sum(axis=0) * rise
