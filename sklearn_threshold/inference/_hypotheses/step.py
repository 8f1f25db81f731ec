"""One test's result, and what its fits show against trusting it."""

from dataclasses import dataclass

import numpy as np

from ..._calibration import (
    DRIFT_Z,
    MARGINAL_PVALUES,
    PLAIN_CORRELATION,
    PLAIN_Z,
    UNEQUAL_VARIANCE_SHARE,
    UNEQUAL_VARIANCE_Z,
    WEAK_CONCENTRATION,
)
from ..._core.linalg.covariance import CovarianceRule
from ..._core.problem import Problem
from ..._core.score.null_model import NullModel
from ..._core.score.score_null import ScoreNull
from ..._findings import warn
from ..._types import Floats
from ...estimators._shared.lagged_response import find_lagged_response
from ...estimators._shared.setup import Setup
from .process import Process
from .results import HypothesisResult
from .sieve import SieveBootstrap


@dataclass(frozen=True, eq=False)
class Step:
    """A test of the `fixed` thresholds against one more, with each variable's process."""

    result: HypothesisResult
    tested: list[tuple[Problem, Process]]
    fixed: Floats
    rule: CovarianceRule
    setup: Setup

    def warn_of_doubts(self) -> None:
        """Warn of what the test does not allow for, after the last of several steps."""
        for problem, process in self.tested:
            if process.kind == "f" and not process.ratio:
                self._warn_if_unequal(problem, process)
        if self.tested:
            self._warn_if_weak()
            self._warn_if_powerless(self.tested[0][1])

    def warn_if_marginal(self) -> None:
        """Warn of a narrow rejection that skewed, unequal noise may have caused."""
        low, high = MARGINAL_PVALUES
        if self.rule.is_serial or not low < self.result.pvalue <= high:
            return
        for problem, process in self.tested:
            if _spread_drifts(process):
                warn(
                    "drifting_noise",
                    "The residuals are skewed, and their spread changes along "
                    f"{problem.variable.name!r}. The test then rejects about twice as "
                    f"often as it should, so p = {self.result.pvalue:.3g} is weak "
                    "evidence. Transform y, as by a logarithm, or give sample_weight.",
                )

    def _lagged_response(self) -> str:
        """Say which regressor of a series holds the last period's y, if one does."""
        periods = self.rule.periods
        assert periods is not None
        series, regressors = np.zeros_like(periods), self.setup.roles.regressors
        return find_lagged_response(
            self.setup, regressors, series, (periods, periods), (1,)
        )

    def _warn_if_powerless(self, process: Process) -> None:
        """Warn if a lagged response may be why the test for correlated errors accepts.

        The draws hold that column fixed, though it moves with the errors, so they vary
        more than the statistic does.
        """
        noise = process.noise
        if self.result.pvalue <= 0.05 or not isinstance(noise, SieveBootstrap):
            return
        # The draws take their correlation from the null's residuals, whatever its cause.
        residuals = process.null.residuals
        correlation = noise.timeline.correlations(residuals, 1)[1]
        limit = max(PLAIN_CORRELATION, PLAIN_Z / np.sqrt(len(residuals)))
        if correlation > limit and (lag := self._lagged_response()):
            warn(
                "serial_errors",
                f"{lag}, and the residuals are correlated over time. With cov_type='hac' "
                f"the test then seldom rejects, so p = {self.result.pvalue:.3g} says "
                "little against a threshold. Add lags of y until the residuals are "
                "uncorrelated, and keep the default cov_type.",
            )

    def _warn_if_unequal(self, problem: Problem, process: Process) -> None:
        """Warn if noise is plainly larger where the middle split's columns are."""
        squares = problem.sample.weigh(self._residuals_after(problem)) ** 2
        if squares.sum() <= problem.resolution:
            return
        added = process.alternative.columns(len(process.alternative) // 2)
        weights = process.null.partial(added) ** 2
        excess = (squares / squares.mean() - 1) @ weights
        error = weights.std(axis=0) * squares.std() / squares.mean()
        is_plain = excess > UNEQUAL_VARIANCE_Z * error * np.sqrt(len(squares))
        if (is_plain & (excess > UNEQUAL_VARIANCE_SHARE * weights.sum(axis=0))).any():
            warn(
                "unequal_variance",
                "The residuals' variance depends on the switching regressors, so kind='f' "
                "rejects too often. The default kind allows for that.",
            )

    def _warn_if_weak(self) -> None:
        concentration = _concentration(self.tested[0][1].null)
        if concentration < WEAK_CONCENTRATION and self.result.pvalue > 0.05:
            warn(
                "weak_instruments",
                "The instruments are weak: the first-stage F times their number is about "
                f"{concentration:.3g}. Below {WEAK_CONCENTRATION:g} the test seldom "
                "rejects, so this p-value says little against a threshold. Find stronger "
                "instruments, or test the regression of y on the instruments.",
            )

    def _residuals_after(self, problem: Problem) -> Floats:
        """Return the residuals with the best further threshold."""
        curves = (problem.sweep(self.fixed, j) for j in range(len(self.fixed) + 1))
        splits, criterion = min(curves, key=lambda c: c.criterion.min(initial=np.inf))
        best = splits.values[criterion.argmin()]
        return problem.solve(np.sort(np.append(self.fixed, best))).residuals


def _spread_drifts(process: Process) -> bool:
    """Tell whether skewed noise has a plain trend in the ranks of its size."""
    null = process.null
    sizes = np.abs(np.diff(null.residuals)) if process.blends else None
    sizes = null.spreads if isinstance(null, ScoreNull) else sizes
    if sizes is None:
        return False
    ranks = sizes.argsort().argsort()
    correlation = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    return bool(abs(correlation) * np.sqrt(len(ranks)) > DRIFT_Z)


def _concentration(null: NullModel) -> float:
    """Return the instruments' signal over noise, in the direction where it is least."""
    loadings, lever, _ = null.stages[0]
    if loadings is lever or not lever.size or isinstance(null, ScoreNull):
        return np.inf
    noise = loadings - lever
    return len(noise) / max(float(np.linalg.eigvalsh(noise.T @ noise)[-1]), 1e-100)
