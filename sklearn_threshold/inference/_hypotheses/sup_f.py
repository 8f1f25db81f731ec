"""The sup-F that the default test takes beside the sup-LM.

A threshold inflates the null's residuals, and with them the robust variance, so in few rows
the sup-LM is blind. The sup-F is not, and wild draws keep its level under unequal noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.score.alternative import SplitAlternative
from ..._types import Floats, Ints
from .process import Process
from .variants import FProcess

SUP_F = "sup-F"


class SupF(NamedTuple):
    """The observed statistic, and the factors that its draws hold."""

    process: FProcess
    statistic: float
    factors: Floats

    @classmethod
    def beside(cls, leading: Process, places: Ints | None = None) -> "SupF | None":
        """Return that of a sup-LM's process, if it has one. Draws may visit some `places` only."""
        own, alternative = leading.sup_f, leading.alternative
        if not isinstance(own, FProcess):
            return None
        assert isinstance(alternative, SplitAlternative)
        if places is None or alternative.mixing is not None:
            statistics, factors = own.standardize()
            factors = factors if places is None else factors[places]
            return cls(own, statistics.max(), factors)
        explained = alternative.explained(own.null).max()
        largest = own.f_statistic(explained, own.null.residuals)
        factors = replace(own, alternative=alternative.take(places)).factors()
        return cls(own, float(largest), factors)

    def draw(self, leading: Process, units: Floats, factors: Floats) -> Floats:
        """Return the `leading` process's draws, and in a last row the sup-F's.

        The companions too take the draws that have no gross errors.
        """
        own, alternative = self.process, self.process.alternative
        assert isinstance(alternative, SplitAlternative)
        draws = own.noise.residuals(own.null, units)
        if own.null is leading.null:
            both = alternative.reduce(draws, factors, 4, self.factors)
            reduced, explained = both[:-1], both[-1]
        else:
            reduced = replace(leading, companions=None).draw(units, factors)
            explained = alternative.reduce(draws, self.factors, 1)[0]
        scores = leading.companion_scores(draws)
        return np.vstack([reduced, scores, own.f_statistic(explained, draws)])
