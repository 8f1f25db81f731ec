"""The cointegrating vector: Johansen's, and two series' slope searched with the thresholds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._calibration import SLOPE_GRID
from ..._kernels.system import add_products, sweep_pairs
from ..._types import Floats, Ints
from ..capabilities import Slice
from ..runtime.progress import tracked
from .bands import Bands

# The criterion is jagged, so the search looks closer at a few of the best slopes, and then again.
_RIVALS, _ZOOM = 3, 5
# A set also tries slopes beyond the grid, out to 30 times its reach.
_BEYOND = np.geomspace(1, 30, 36)[1:]


def johansen(rows: Floats, levels: Floats) -> Floats:
    """Return the linear model's vector. `rows` is a basis of the regressors, then the changes."""
    common, changes = np.split(rows, [-levels.shape[1]], axis=1)
    centred = levels - levels.mean(axis=0)
    basis, factor = np.linalg.qr(centred - common @ (common.T @ centred))
    vector = np.linalg.solve(factor, np.linalg.svd(changes.T @ basis)[2][0])
    return vector / vector[0]


@dataclass(frozen=True, eq=False)
class SlopeSearch:
    """The error is the first of the `levels` less a slope times the second.

    `rows` is as for `johansen`, whose slope is the `centre`. `prices` are a problem's.
    """

    rows: Floats
    levels: Floats
    centre: float
    prices: Floats
    n_thresholds: int
    is_band: bool

    @cached_property
    def _unit(self) -> float:
        """The error's spread."""
        return float(np.std(self.levels @ [1, -self.centre]))

    @cached_property
    def reach(self) -> float:
        """How far the grid goes to either side."""
        return (
            SLOPE_GRID[1] * self._unit / self.levels[:, 1].std() / len(self.rows) ** 0.5
        )

    @cached_property
    def _with_room(self) -> Floats:
        """The rows, with a place for the error before the changes."""
        return np.insert(self.rows, -2, 0.0, axis=1)

    @cached_property
    def _outer_prices(self) -> Floats:
        """What the two regimes pay that each stop makes."""
        return self.prices * self.prices[::-1]

    @cached_property
    def _first(self) -> int:
        """The least stop."""
        return int((self.prices < np.inf).argmax()) or len(self.rows)

    def at(self, slope: float) -> tuple[Floats, Ints, Floats]:
        """Return the sorted errors, their stops, and each threshold's least criterion at those."""
        errors, n_rows = self.levels[:, 0] - slope * self.levels[:, 1], len(self.rows)
        q = errors.take(order := errors.argsort())
        inner = q[self._first - 1 : n_rows - self._first + 1]
        stops = (inner[1:] > inner[:-1]).nonzero()[0] + self._first
        if self.is_band:
            bands = Bands(self.rows, self.rows.shape[1] - 2, errors, order)
            return q, stops, np.array(bands.sweep(stops, stops, prices=self.prices)[:2])
        rows, sums = self._with_room.take(order, 0), np.zeros((2, len(stops), 2, 2))
        rows[:, -3] = (q - q[n_rows // 2]) / self._unit
        add_products(rows, stops, below := sums[0])
        add_products(rows[::-1], n_rows - stops[::-1], sums[1])
        if self.n_thresholds == 2:
            least = np.full((2, len(stops)), np.inf)
            sweep_pairs(
                rows,
                stops,
                below,
                sums[1, ::-1],
                self.prices,
                False,
                0,
                0 * stops,
                least,
            )
            return q, stops, least
        # The products fill the lower triangle. Its determinant is quicker by hand.
        first, _, shared, second = (below + sums[1, ::-1]).reshape(-1, 4).T
        return (
            q,
            stops,
            ((first * second - shared**2) * self._outer_prices.take(stops))[None],
        )

    @property
    def _grid(self) -> Floats:
        return self.centre + self.reach * np.linspace(-1, 1, SLOPE_GRID[0])

    def best(self) -> float:
        """Return the best slope that a grid and two closer looks find."""
        slopes, step = self._grid, 2 * self.reach / (SLOPE_GRID[0] - 1)
        tried: dict[float, float] = {self.centre: np.inf}
        for _ in range(3):
            for slope in tracked(slopes, "slope"):
                tried[slope] = self.at(slope)[2].min(initial=np.inf)
            leaders, step = sorted(tried, key=tried.__getitem__)[:_RIVALS], step / _ZOOM
            slopes = np.add.outer(leaders, step * np.r_[1 - _ZOOM : 0, 1:_ZOOM]).ravel()
        return leaders[0]

    def slices(self, estimate: float) -> list[Slice]:
        """Return the likelihood ratios against the `estimate`, by ascending slope."""
        beyond = self.centre + self.reach * np.append(-_BEYOND, _BEYOND)
        slopes = np.union1d(self._grid, [*beyond, estimate])
        least = max(self.at(estimate)[2].min(), 1e-200)
        level = abs(self.levels[:, 1].mean())
        drift, found = -np.array([self.levels[:, 1].max(), self.levels[:, 1].min()]), []
        for slope, step in zip(
            tracked(slopes, "slope"), np.gradient(slopes), strict=True
        ):
            q, stops, criterion = self.at(slope)
            ratios = len(q) * np.log(criterion.clip(1e-200) / least)
            found.append(
                Slice(slope, q[stops - 1], ratios, step / 2 * level, q[[0, -1]], drift)
            )
        return found
