"""Which statistic and draws a test's options, and the residuals, call for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._calibration import MOST_UNRESAMPLED, OUTLIER_SHARE, POOLING_SKEWNESS
from ..._core.linalg.covariance import CovarianceRule
from ..._core.linalg.overdispersion import Overdispersion
from ..._core.problem import Problem
from ..._core.runtime.multipliers import Multipliers
from ..._core.score.gross_errors import PulledIn
from ..._core.score.moments import MomentNull
from ..._core.score.null_model import BinnedNull, NullModel
from ..._core.score.score_null import ScoreNull
from ..._core.score.system_null import ProjectionNull, SystemNull
from ..._core.search.candidates import Splits
from ..._findings import warn
from ..._types import Floats, Ints
from .bootstraps import (
    GuardedBootstrap,
    ParametricBootstrap,
    ResidualBootstrap,
    TwoWayBootstrap,
    WildBootstrap,
)
from .distance import DistanceProcess
from .multiplier import MultiplierTest
from .process import Alternative, Process
from .ratio import near_the_score
from .sieve import SieveBootstrap
from .variants import (
    BinnedProcess,
    CountProcess,
    FProcess,
    ProjectionProcess,
    ScoreProcess,
    SkewedScoreProcess,
    SystemProcess,
    TwoWayProcess,
)


def _is_skewed(residuals: Floats) -> bool:
    """One gross outlier is no skew: in every row's variance, it would take all power."""
    centred = residuals - residuals.mean()
    standard = centred / (centred.std() or 1.0)
    largest = np.abs(standard).argmax()
    if standard[largest] ** 2 > OUTLIER_SHARE * len(standard):
        rest = np.delete(standard, largest)
        standard = (rest - rest.mean()) / (rest.std() or 1.0)
    return bool(abs(standard**2 @ standard) > POOLING_SKEWNESS * len(standard))


@dataclass(frozen=True, eq=False)
class ProcessBuilder:
    """Makes the processes of one test.

    `units` numbers the input's rows, so that each has the same factor under every
    threshold variable. `periods` are their places in time, for the F test. `noise` has the
    input's residuals without any gross errors, or thresholds that BIC finds beyond the null's.
    """

    test: MultiplierTest
    rule: CovarianceRule
    units: Ints
    periods: Ints
    noise: Floats | None = None

    def __call__(
        self, null: NullModel, alternative: Alternative, order: Ints
    ) -> Process:
        """Return the process of a null whose rows are in `order`."""
        if isinstance(null, BinnedNull):
            sums = WildBootstrap(Multipliers(len(null.noise), None, "normal"))
            own = null.with_residuals(null.noise)
            blends = not self.test.is_recipe and abs(null.skewness) > POOLING_SKEWNESS
            blended = np.hypot(null.noise, null.equal_noise) / np.sqrt(2)
            fields = own, alternative, sums, self.rule, "lm", None, blends
            return BinnedProcess(*fields, observed=null.residuals, blended=blended)
        if isinstance(null, MomentNull):
            return DistanceProcess.of(self.test, self.rule, null, alternative, order)
        if isinstance(null, SystemNull):
            return self._of_system(null, alternative, order)
        if isinstance(null, ProjectionNull):
            return self._of_projections(null, alternative)
        if isinstance(null, ScoreNull):
            return self._of_likelihood(null, alternative, order)
        return self._of_squares(null, alternative, order)

    def _of_likelihood(
        self, null: ScoreNull, alternative: Alternative, order: Ints
    ) -> Process:
        test, rule = self.test, self.rule
        if test.statistic != "lm" or test.restudentize:
            raise ValueError(
                f"This estimator has the score test only; got kind={test.kind!r} and "
                f"restudentize={test.restudentize}. Leave both out."
            )
        if rule.leaves_out:
            raise ValueError(
                "The score test has the model's information as its variance, which "
                "cov_type='hc3' cannot correct for leverage. Use cov_type='robust', or "
                "leave it out."
            )
        is_quasi = rule.is_quasi and not rule.is_serial
        if is_quasi and test.cov_type == "auto" and test.multiplier == "normal":
            # That is the papers' recipe, which multiplies the residuals themselves.
            rule, is_quasi = CovarianceRule(), False
        if is_quasi or (rule.is_homoskedastic and null.has_counts):
            return self._of_counts(null, alternative, order)
        noise = self._of_squares(null, alternative, order).noise
        trusts_model = test.cov_type in ("auto", "homoskedastic")
        if null.simulate is not None and trusts_model and not rule.has_dependent_rows:
            if test.multiplier == "rademacher":
                noise, rule = ParametricBootstrap(self.units[order]), CovarianceRule()
            elif rule.is_homoskedastic:
                raise ValueError(
                    "cov_type='homoskedastic' simulates this model's own outcomes, and takes "
                    f"no multiplier={test.multiplier!r}. Leave either out."
                )
        is_guarded = null.simulate is not None and not test.is_recipe
        if (
            is_guarded
            and isinstance(noise, WildBootstrap)
            and _is_skewed(null.residuals)
        ):
            model = ParametricBootstrap(self.units[order])
            both = GuardedBootstrap(noise.multipliers, model)
            return SkewedScoreProcess(null, alternative, both, rule)
        return ScoreProcess(null, alternative, noise, rule)

    def with_sup_f(self, process: Process, problem: Problem) -> Process:
        """Add the sup-F to a least-squares sup-LM, if the test has it and it would differ."""
        null, alternative, noise = process.null, process.alternative, process.noise
        is_squares = type(process) is Process and null.is_least_squares
        if not (self.test.has_companions and is_squares):
            return process
        if pulled := PulledIn.of(null, problem.resolution):
            null = pulled.null
            noise = self._of_squares(null, alternative, problem.sample.order).noise
        elif process.pools_variances:
            return process
        return replace(process, sup_f=FProcess(null, alternative, noise))

    def trusted(
        self, problem: Problem, fixed: Floats, splits: Splits, null: NullModel
    ) -> Ints:
        """Return the places of the splits whose regimes are large enough for this statistic.

        The robust LM statistic is bounded by its regime's rows, and the F's draws keep the
        residuals' law. Any other would run wild in a few rows of rare events or heavy tails,
        and set the critical value there. Wald's does so with any errors.
        """
        candidates, rows = problem.candidates, 0.0
        if self.test.kind == "lr":
            return near_the_score(problem, fixed, splits, null)
        if self.test.kind == "wald":
            rows = candidates.full_rows
        elif (
            self.test.statistic == "lm"
            and problem.sample.has_rows
            and (isinstance(null, ScoreNull) or self.rule.is_homoskedastic)
        ):
            squares = null.residuals**2 / np.mean(null.residuals**2)
            multiple = math.floor(np.mean(squares**2)) - 2
            usual = candidates.usual_rows
            rows = min(multiple * usual, candidates.full_rows) if multiple > 1 else 0
        # A kink's rows may count on either side of it.
        rows = rows if rows > candidates.least_rows else 0
        return np.flatnonzero(problem.smaller_sides(fixed, splits.stops) >= rows)

    def _of_counts(
        self, null: ScoreNull, alternative: Alternative, order: Ints
    ) -> Process:
        # So few rows have too few patterns of signs.
        noise = WildBootstrap(replace(self._by_row(order), kind="normal"))
        variances = None
        if self.rule.is_quasi:
            rows = null.stages[0].lever, null.residuals, null.roots**2
            absorbed = null.effects.leverage if null.effects else 0.0
            variances = Overdispersion.of(*rows, 0, absorbed).variances
        null = replace(null, dispersion=1.0)
        return CountProcess(null, alternative, noise, self.rule, variances=variances)

    def _of_system(
        self, null: SystemNull, alternative: Alternative, order: Ints
    ) -> Process:
        test, rule = self.test, self.rule
        if test.kind not in ("auto", "lm") or rule.leaves_out or rule.is_homoskedastic:
            raise ValueError(
                f"A system has the robust score test only; got kind={test.kind!r} and "
                f"cov_type={test.cov_type!r}. Leave both out."
            )
        units = self.units[order][null.periods]
        noise = WildBootstrap(Multipliers(len(order), units, test.multiplier))
        sup_f = FProcess(null, alternative, noise) if test.has_companions else None
        return SystemProcess(
            null, alternative, noise, rule, "lm", null.periods, sup_f=sup_f
        )

    def _of_projections(
        self, null: ProjectionNull, alternative: Alternative
    ) -> Process:
        test = self.test
        is_score = test.kind in ("auto", "lm") and not test.restudentize
        if not is_score or test.cov_type == "hac":
            raise ValueError(
                f"Local projections have the robust score test only; got kind={test.kind!r}, "
                f"cov_type={test.cov_type!r} and restudentize={test.restudentize}. Leave those "
                "out, and add lags if the shock can be foreseen."
            )
        noise = WildBootstrap(Multipliers(len(null.residuals), None, test.multiplier))
        return ProjectionProcess(null, alternative, noise, CovarianceRule("hc2"))

    def _of_squares(
        self, null: NullModel, alternative: Alternative, order: Ints
    ) -> Process:
        test, rule = self.test, self.rule
        if test.kind == "f":
            return FProcess(null, alternative, self._resampled(null, order))
        kind = test.statistic
        if rule.periods is not None:
            serial = SieveBootstrap.of(
                [stage.residuals for stage in null.stages],
                rule.periods[order],
                null.entities if rule.shares_periods else None,
                rule.max_lags,
                test.multiplier,
                None if self.noise is None else self.noise[order],
                keeps_lags=isinstance(null, ScoreNull),
            )
            return Process(null, alternative, serial, rule, kind, blends=True)
        if rule.clusters is None:
            wild = WildBootstrap(self._by_row(order))
            blends = not test.is_recipe and _is_skewed(null.residuals)
            return Process(null, alternative, wild, rule, kind, blends=blends)
        first = Multipliers.of(order, rule.clusters, test.multiplier)
        if rule.crossed is None:
            wild = WildBootstrap(first)
            return Process(null, alternative, wild, rule, kind, first.units)
        second = Multipliers.of(order, rule.crossed, test.multiplier)
        fields = null, alternative, TwoWayBootstrap(first, second), rule, kind
        return TwoWayProcess(*fields, first.units, crossed=rule.crossed[order])

    def _by_row(self, order: Ints) -> Multipliers:
        units = self.units[order]
        is_own = (np.diff(units) == 1).all()
        return Multipliers(len(order), None if is_own else units, self.test.multiplier)

    def _resampled(self, null: NullModel, order: Ints) -> ResidualBootstrap:
        if not null.is_least_squares:
            raise ValueError(
                "kind='f' compares sums of squares, which is not valid with instruments. "
                "Use kind='lm'."
            )
        entities = self.units[order] if null.entities is None else null.entities
        noise = ResidualBootstrap.of(entities, self.periods[order])
        if noise.own_share > MOST_UNRESAMPLED:
            warn(
                "few_donors",
                "kind='f' gives each entity the residuals of one with at least as many "
                f"rows, but there are so few of those that {noise.own_share:.0%} of the "
                "rows keep their own. The p-value is unreliable. Use kind='lm'.",
            )
        return noise
