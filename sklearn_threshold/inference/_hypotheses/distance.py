"""The test of a model that is fitted by GMM: how far a threshold lowers its criterion."""

from dataclasses import dataclass

import numpy as np

from ..._core.linalg.covariance import CovarianceRule
from ..._core.runtime.multipliers import Multipliers
from ..._core.score.moments import MomentNull
from ..._findings import warn
from ..._types import Floats, Ints
from .bootstraps import WildBootstrap
from .multiplier import MultiplierTest
from .process import Alternative, Process, reduce_statistics


@dataclass(frozen=True, eq=False, kw_only=True)
class DistanceProcess(Process):
    """Its draws keep the weight. `parts` are each cluster's moments, in columns."""

    gmm: MomentNull
    parts: Floats

    @classmethod
    def of(
        cls,
        test: MultiplierTest,
        rule: CovarianceRule,
        null: MomentNull,
        alternative: Alternative,
        order: Ints,
    ) -> "DistanceProcess":
        """Return the process that the test's options ask for; rows are in `order`."""
        if test.kind == "f" or test.restudentize:
            raise ValueError(
                f"A GMM estimator's test takes kind='lm' or 'wald', and holds its weight; got "
                f"kind={test.kind!r} and restudentize={test.restudentize}. Leave both out."
            )
        if test.kind == "wald":
            null = null.two_step()
            warn(
                "replication_only",
                "kind='wald' holds a two-step weight that was estimated from these data, so "
                "its p-value can be far too small or too large. It is for replication: "
                "report the default kind.",
            )
        signs = Multipliers.of(order, rule.clusters, test.multiplier)
        assert signs.units is not None
        parts = null.by_cluster(signs.units).T
        fields = alternative, WildBootstrap(signs), rule, test.statistic, signs.units
        return cls(null, *fields, gmm=null, parts=parts)

    def standardize(self) -> tuple[Floats, Floats]:
        falls = self.gmm.added.each_fall(self.gmm.moments)
        factor = np.array(falls.any() / self.gmm.noise)
        return falls * factor, np.sqrt(factor)

    def draw(self, units: Floats, factors: Floats | None) -> Floats:
        assert factors is not None
        falls = self.gmm.added.falls(factors * (self.parts @ units))
        peaks, sums, scaled = np.stack(list(map(reduce_statistics, falls)), axis=1)
        peak = peaks.max(axis=0)
        total = (scaled * np.exp((peaks - peak) / 2)).sum(axis=0)
        return np.array([peak, sums.sum(axis=0), total])
