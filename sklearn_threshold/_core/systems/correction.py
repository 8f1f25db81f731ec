"""Error correction with thresholds in the last equilibrium error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats, Ints
from ..capabilities import HasJump, HasVector, Slice, Testable
from ..problem import Problem, Trait
from ..search.candidates import Splits
from .bands import Bands
from .problem import SystemProblem
from .slopes import SlopeSearch

_MOST_BAND_ENDS = 30_000


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectionProblem(SystemProblem):
    """Every coefficient switches. A `search` may have found the `vector`; `rebuild` sets it."""

    vector: Floats
    search: SlopeSearch | None
    rebuild: Callable[[Floats], Problem]

    title = "Threshold vector error correction"
    linear_title = "Vector error correction"
    offers = frozenset({Trait.PROFILE, HasJump, HasVector, Testable})
    path_points = 16  # at each of several slopes

    def slices(self) -> list[Slice]:
        return self.search.slices(-self.vector[1]) if self.search else []

    def at_slope(self, slope: float) -> Problem:
        return self.rebuild(np.array([1.0, -slope]))


@dataclass(frozen=True, eq=False, kw_only=True)
class BandProblem(CorrectionProblem):
    """The second regime has no error correction, and the terms after that first are common."""

    title = "Vector error correction outside a band"
    offers = frozenset({Trait.PROFILE, HasJump, HasVector})

    @cached_property
    def _bands(self) -> tuple[Bands, float]:
        """Also return the criterion of the model that corrects nowhere."""
        common, m = self.design.rows[:, 1:-1], self.n_equations
        basis, factor = np.linalg.qr(
            np.hstack([common, self._centred[0] @ self._to_shares])
        )
        bands = Bands(basis, common.shape[1], self.sample.q, np.arange(self.n_rows))
        return bands, float(factor.diagonal()[-m:].prod() ** 2)

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        (bands, unit), held = self._bands, np.array(self.sample.edges(fixed)[1:2])
        if j:
            return unit * bands.sweep(held, splits.stops).by_high
        return unit * bands.sweep(splits.stops, held).by_low

    @cached_property
    def pairs(self) -> tuple[Floats, Ints] | None:
        (bands, unit), stops = self._bands, self.candidates.splits.stops
        if not 0 < len(stops) <= _MOST_BAND_ENDS:
            return None
        best = bands.sweep(stops, stops, prices=self.prices)
        return unit * np.array(best[:2]), best.partners
