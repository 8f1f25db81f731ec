"""Error correction at one speed below a band, at another above it, and none within."""

from typing import NamedTuple

import numpy as np

from ..._kernels.bands import sweep_bands
from ..._types import Floats, Ints


class BestBands(NamedTuple):
    """The least criterion at each lower stop and each upper one, and each lower one's partner."""

    by_low: Floats
    by_high: Floats
    partners: Ints


class Bands(NamedTuple):
    """Orthonormal `rows` of the common columns and then the responses, and the `levels`.

    The threshold variable ascends in `order`.
    """

    rows: Floats
    n_common: int
    levels: Floats
    order: Ints

    def sweep(
        self,
        lows: Ints,
        highs: Ints,
        widths: tuple[int, int] | None = None,
        prices: Floats | None = None,
        is_wald: bool = False,
    ) -> BestBands:
        """Try every band whose rows number within `widths`, by `sweep_bands`' criterion."""
        n_rows = len(self.rows)
        best = BestBands(
            np.full(len(lows), np.inf),
            np.full(len(highs), np.inf),
            np.zeros(len(lows), np.int64),
        )
        prices = np.ones(n_rows + 1) if prices is None else prices
        least, most = widths or (0, n_rows)
        sweep_bands(*self, lows, highs, least, most, prices, is_wald, *best)
        return best
