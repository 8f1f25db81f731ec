"""Ramps that rise away from a point, and so leave a line's height there as it is."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Ints
from ..score.alternative import SplitAlternative
from ..score.null_model import NullModel


@dataclass(frozen=True, eq=False, kw_only=True)
class OutwardRamps(SplitAlternative):
    """The `lower` splits add columns for the rows below them, the `upper` for those above."""

    lower: SplitAlternative
    upper: SplitAlternative

    def columns(self, index: int, actual: bool = False) -> Floats:
        if index < len(self.lower):
            return self.lower.columns(index)
        return self.upper.columns(index - len(self.lower))

    def scores(self, residuals: Floats) -> Floats:
        return np.vstack([self.lower.scores(residuals), self.upper.scores(residuals)])

    def variances(
        self, null: NullModel, clusters: Ints | None
    ) -> tuple[Floats, Floats]:
        parts = (each.variances(null, clusters) for each in (self.lower, self.upper))
        variances, sizes = map(np.concatenate, zip(*parts, strict=True))
        return variances, sizes

    def reduce(
        self,
        draws: Floats,
        factors: Floats,
        n_results: int = 3,
        others: Floats | None = None,
    ) -> Floats:
        middle, count = len(self.lower), max(n_results, 3)
        lower, upper = (
            half.reduce(
                draws, factors[part], count, None if others is None else others[part]
            )
            for half, part in (
                (self.lower, slice(middle)),
                (self.upper, slice(middle, None)),
            )
        )
        results = np.maximum(lower, upper)
        results[1] = lower[1] + upper[1]
        results[2] = sum(
            each[2] * np.exp((each[0] - results[0]) / 2) for each in (lower, upper)
        )
        return results[:n_results]


def outward_ramps(ramps: SplitAlternative, origin: float) -> SplitAlternative:
    """Turn each of the `ramps` away from `origin`."""
    assert ramps.mixing is not None
    middle = int(ramps.splits.values.searchsorted(origin))
    lower, upper = (
        SplitAlternative(
            ramps.added, ramps.splits.take(part), ramps.mixing[part], from_top=from_top
        )
        for part, from_top in ((slice(middle), False), (slice(middle, None), True))
    )
    if not (len(lower) and len(upper)):
        return lower if len(lower) else upper
    return OutwardRamps(
        ramps.added, ramps.splits, ramps.mixing, lower=lower, upper=upper
    )
