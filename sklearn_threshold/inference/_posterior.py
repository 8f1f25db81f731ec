"""Credible sets from the posterior."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._checks import check_choice
from .._core.histogram import Histogram
from .._core.problem import Law
from .._stored import stored
from .._types import Floats
from ._evidence import Trace, merged
from ._method import Context, Method, Outcome
from ._spread import Drawn


@stored("CredibleSet", was="inference._posterior")
@dataclass(frozen=True, eq=False)
class CredibleSet:
    """Exact quantiles of the threshold's posterior, or its densest part."""

    trace: Trace
    posterior: Histogram
    interval: str

    def critical_value(self, level: float) -> None:
        return None

    def pieces(self, level: float) -> Floats:
        posterior = self.posterior
        if self.interval == "equal_tailed":
            return posterior.quantile(np.array([[1 - level, 1 + level]]) / 2)
        order = np.argsort(-posterior.densities(), kind="stable")
        cumulative = np.cumsum(posterior.masses[order])
        count = min(int(cumulative.searchsorted(level)), len(order) - 1)
        last, kept = order[count], np.sort(order[: count + 1])
        lows, highs = posterior.lows.copy(), posterior.highs.copy()
        # The last cell is needed only in part: the part that touches the others.
        spare = (
            max(cumulative[count] - level, 0.0)
            / posterior.masses[last]
            * (highs[last] - lows[last])
        )
        from_low = 0.0 if last - 1 in kept else 1.0 if last + 1 in kept else 0.5
        lows[last] += from_low * spare
        highs[last] -= (1 - from_low) * spare
        return merged(lows[kept], highs[kept])

    def pvalue(self, value: float) -> float:
        posterior = self.posterior
        if self.interval == "equal_tailed":
            below = posterior.below(value)
            return max(2 * min(below, 1 - below), 0.0)
        densities = posterior.densities()
        here = densities[(posterior.lows <= value) & (value < posterior.highs)].sum()
        return min(float(posterior.masses[densities <= here].sum()), 1.0)


def posterior_spread(context: Context, interval: str = "equal_tailed") -> Drawn:
    """Return the posterior of the coefficients and scales."""
    if context.rule.kind in ("cluster", "hac"):
        raise ValueError(
            f"The likelihood takes rows as independent, so cov_type={context.rule.kind!r} "
            "and groups do not apply. Use ThresholdRegressor for dependent rows."
        )
    solution = context.solution
    return Drawn.of(
        solution.parameters, solution.defined, context.posterior.draws, interval
    )


@stored("Posterior", was="inference._posterior")
class Posterior(Method):
    """Take credible sets from the posterior of a `BayesThresholdRegressor`.

    The threshold's set is exact where the posterior is. Those of the coefficients and
    scales come from the estimator's `n_draws` draws, which its `random_state` seeds.

    Parameters
    ----------
    interval : {"equal_tailed", "hpd"}, default="equal_tailed"
        Leave equal mass in both tails, or take the values of highest density.

    References
    ----------
    Yu, P. (2012). Likelihood estimation and inference in threshold regression.
    Journal of Econometrics 167, 274-294.

    Examples
    --------
    >>> from sklearn_threshold import BayesThresholdRegressor, ConfidenceSet
    >>> from sklearn_threshold.datasets import make_variance_threshold
    >>> from sklearn_threshold.inference import Posterior
    >>> result = ConfidenceSet(BayesThresholdRegressor(regressors=[]), method=Posterior("hpd"))
    >>> list(result.fit(*make_variance_threshold(random_state=0)).parameter_names_)
    ['intercept[0]', 'intercept[1]', 'sigma[0]', 'sigma[1]', 'threshold[0]']
    """

    _needs: ClassVar[dict[Law, set[str]]] = {"poisson": {"posterior"}}

    def __init__(self, interval: str = "equal_tailed") -> None:
        self.interval = interval

    def _check_parameters(self) -> None:
        check_choice("interval", self.interval, ("equal_tailed", "hpd"))

    def _infer(self, context: Context) -> Outcome:
        outcome = self._infer_coefficients(context)
        trace = Trace.of(context.problem, context.solution, 0)
        evidence = CredibleSet(trace, context.posterior.threshold, self.interval)
        return replace(outcome, evidence=[evidence])

    def _infer_coefficients(self, context: Context) -> Outcome:
        spread, posterior = posterior_spread(context, self.interval), context.posterior
        return Outcome(
            f"posterior, {'highest density' if self.interval == 'hpd' else 'equal-tailed'}",
            [],
            spread,
            posterior.draws.values,
            posterior.diagnostics,
        )
