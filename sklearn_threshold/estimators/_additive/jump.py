"""One jump of an additive model, of which the search needs only the best place."""

from itertools import pairwise

import numpy as np

from ..._core.linalg.regression import cross_products, eliminate
from ..._core.search.candidates import Splits
from ..._core.squares.jump import LeastSquaresProblem
from ..._types import Floats

_BLOCKS = 256
_SOUND = 1e-6  # the least share of its squares that a pivot keeps, for a bound to count


class JumpProblem(LeastSquaresProblem):
    """The other changes' columns are common."""

    offers = LeastSquaresProblem.offers
    many_common = 3

    def _ssr(self, below: Floats, above: Floats) -> Floats:
        """Return the SSR from each regime's cross-products, or NaN if it lost its digits."""
        grams = self.layout(1).assemble([below, above])
        pivots = eliminate(grams.transpose(1, 2, 0), np.zeros(grams.shape[1]))
        is_sound = _SOUND * grams.diagonal(axis1=1, axis2=2) <= pivots.T
        return np.where(is_sound.all(axis=1), pivots[-1], np.nan)

    def contenders(self, splits: Splits) -> Splits:
        """Return the splits that may have the least SSR.

        No split within a block of rows fits better than the model without that block.
        """
        rows, roots, count = self.design.rows, self.sample.roots, len(splits.stops)
        places = np.linspace(0, count - 1, _BLOCKS + 1).astype(np.int64)
        edges = pairwise([0, *splits.stops[places], len(rows)])
        blocks = np.vstack([cross_products(rows[a:b], roots[a:b]) for a, b in edges])
        below, above = blocks.cumsum(axis=0)[:-1], blocks[::-1].cumsum(axis=0)[-2::-1]
        ceiling = np.fmin.reduce(self._ssr(below, above)) * (1 + _SOUND)
        is_out = self._ssr(below[:-1], above[1:]) > ceiling
        places[-1] = count
        return splits.take(np.flatnonzero((~is_out).repeat(np.diff(places))))
