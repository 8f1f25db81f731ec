"""Statistics against a unit root, each for a stack of series."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.system import add_products
from ..._types import Floats, Ints
from ..runtime.multipliers import Multipliers
from .bands import Bands
from .walks import NullWalk, lagged_changes

# All pairs of more would take long. The draws are thinned alike, so the size holds.
_MOST_BAND_ENDS = 1000


def _deterministic(n_times: int, has_trend: bool) -> Floats:
    return np.vander(np.linspace(-1, 1, n_times), 1 + has_trend, increasing=True)


class Rows(NamedTuple):
    """A test's regression, with the draws first. `states` has a q for each window."""

    targets: Floats  # (draws, rows, equations)
    others: Floats  # (draws, rows, columns)
    levels: Floats  # (draws, rows)
    states: Floats  # (draws, windows, rows)


class Found(NamedTuple):
    """Each draw's statistic (NaN if it has no split), two thresholds, and window's place."""

    statistics: Floats
    thresholds: Floats
    places: Ints


@dataclass(frozen=True, eq=False)
class UnitRootRegression:
    """Changes on the last level, whose coefficient switches. Values within `rounding` are ties.

    Without `windows` the level is its own threshold variable. `trim` is in rows.
    """

    kind: str
    lags: int
    windows: list[int]
    trend: bool
    vector: Floats | None
    thresholds: Floats | None
    trim: int
    rounding: float

    def long_run(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each draw's equilibrium error, and the vector that gives it but for a constant."""
        if self.vector is not None:
            values = (values @ self.vector)[..., None]
        if self.kind == "caner_hansen" or (
            self.kind == "band" and self.vector is not None
        ):
            return values[..., 0], np.ones((len(values), 1))
        fixed = _deterministic(values.shape[1], self.trend)
        net = values - fixed @ (np.linalg.pinv(fixed) @ values)
        products = net.swapaxes(1, 2) @ net
        slopes = np.linalg.solve(products[:, 1:, 1:], products[:, 1:, :1])
        vectors = np.insert(-slopes, 0, 1.0, axis=1)
        return (net @ vectors)[..., 0], vectors[..., 0]

    def rows(self, values: Floats) -> Rows:
        """Arrange series of shape (draws, times, series)."""
        errors, start = self.long_run(values)[0], max([self.lags, *self.windows])
        changes = np.diff(values if self.kind == "band" else errors[..., None], axis=1)
        others, levels = lagged_changes(changes, self.lags, start), errors[:, start:-1]
        if self.kind in ("caner_hansen", "band"):
            fixed = _deterministic(levels.shape[1], self.trend and self.kind != "band")
            others = np.concatenate(
                [np.tile(fixed, (len(values), 1, 1)), others], axis=2
            )
        states = [levels - errors[:, start - m : -1 - m] for m in self.windows] or [
            levels
        ]
        return Rows(changes[:, start:], others, levels, np.stack(states, axis=1))

    def _stops(self, q: Floats) -> Ints:
        """Return the rows of an ascending q that lie below each admissible threshold."""
        if self.thresholds is not None:
            return q.searchsorted(self.thresholds + self.rounding, "right")
        inner = q[self.trim - 1 : len(q) - self.trim + 1]
        return (inner[1:] - inner[:-1] > self.rounding).nonzero()[0] + self.trim

    def _outer_speeds(self, rows: Rows) -> Found:
        """Return Seo's Wald statistic for a band, and otherwise the F of Enders and Siklos."""
        n_draws, n_rows, k = rows.others.shape
        bases = np.linalg.qr(np.concatenate([rows.others, rows.targets], axis=2))[0]
        shares, thresholds = np.full(n_draws, np.nan), np.zeros((n_draws, 2))
        is_band, is_known = self.kind == "band", self.thresholds is not None
        widths = (self.trim * (not is_known), n_rows) if is_band else (0, 0)
        for d, order in enumerate(rows.states[:, 0].argsort()):
            lows = highs = self._stops(q := rows.states[d, 0, order])
            if is_band and is_known:
                lows, highs = lows[:1], highs[1:]
            elif is_band:
                lows = highs = lows[:: len(lows) // _MOST_BAND_ENDS + 1]
            bands = Bands(bases[d], k, rows.levels[d], order)
            best = bands.sweep(lows, highs, widths, is_wald=True)
            if len(lows) and best.by_low[low := best.by_low.argmin()] < math.inf:
                shares[d] = best.by_low[low]
                thresholds[d] = q[lows[low] - 1], q[highs[best.partners[low]] - 1]
        factor = n_rows if is_band else (n_rows - k - 2) / 2
        return Found(factor * (1 / shares - 1), thresholds, np.zeros(n_draws, np.int64))

    def _caner_hansen(self, rows: Rows) -> Found:
        """Return the sum of the squared t ratios of those speeds that are negative."""
        columns = np.concatenate([rows.others, rows.levels[..., None]], axis=2)
        bases, factors = np.linalg.qr(columns)
        # The level is last, so its t ratio is that of the basis' last column, but for the sign.
        bases[..., -1] *= np.sign(factors[:, -1, -1:])
        bases = np.concatenate([bases, rows.targets], axis=2)
        n_draws, n_rows, k = columns.shape
        least = np.full(n_draws, np.inf)
        cuts = np.zeros(n_draws)
        places = np.zeros(n_draws, np.int64)
        orders = rows.states.argsort()
        for d, place in np.ndindex(orders.shape[:2]):
            order = orders[d, place]
            stops = self._stops(q := rows.states[d, place, order])
            own = bases[d].take(order, 0)
            lower, upper = np.zeros((2, len(stops), 1, 1))
            add_products(own, stops, lower)
            add_products(own[::-1], n_rows - stops[::-1], upper)
            squares = (lower + upper[::-1]).ravel()
            if len(stops) and squares[best := squares.argmin()] < least[d]:
                least[d], places[d] = squares[best], place
                cuts[d] = q[stops[best] - 1] if stops[best] else -np.inf
        is_below = rows.states[np.arange(n_draws), places] <= cuts[:, None]
        below = (bases * is_below[..., None]).swapaxes(1, 2) @ bases
        products = np.stack([below, bases.swapaxes(1, 2) @ bases - below], axis=1)
        last = np.linalg.pinv(products[..., :k, :k], 1e-12, hermitian=True)[..., -1, :]
        speeds = (last * products[..., :k, k]).sum(axis=2).clip(max=0.0)
        ratios = (speeds**2 / last[..., -1].clip(1e-300)).sum(axis=1)
        noise = np.where(least < np.inf, least.clip(1e-200), np.nan) / (n_rows - 2 * k)
        return Found(ratios / noise, np.column_stack([cuts, cuts]), places)

    def search(self, rows: Rows) -> Found:
        """Find each draw's best split."""
        return (
            self._caner_hansen(rows)
            if self.kind == "caner_hansen"
            else self._outer_speeds(rows)
        )

    def speeds(self, rows: Rows, found: Found) -> Floats:
        """Return the first draw's coefficients on the level, of shape (2, equations)."""
        q, (low, high) = rows.states[0, found.places[0]], found.thresholds[0]
        sides, others = np.column_stack([q <= low, q > high]), rows.others[0]
        if self.kind == "caner_hansen":
            others = np.hstack([others * sides[:, :1], others * sides[:, 1:]])
        columns = np.hstack([rows.levels[0, :, None] * sides, others])
        units = np.linalg.norm(columns, axis=0).clip(1e-150)
        return (
            np.linalg.lstsq(columns / units, rows.targets[0], rcond=None)[0]
            / units[:, None]
        )[:2]


@dataclass(frozen=True, eq=False)
class NullDraws:
    """Each draw repeats the long-run regression and every search."""

    regression: UnitRootRegression
    null: NullWalk

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        signs = Multipliers(len(self.null.noise) - self.regression.lags).draw(rng, size)
        return self.regression.search(
            self.regression.rows(self.null.walks(signs.T))
        ).statistics
