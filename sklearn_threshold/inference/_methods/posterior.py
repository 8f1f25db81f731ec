"""Credible sets from the posterior."""

from dataclasses import replace
from typing import ClassVar

from ..._checks import check_choice
from ..._core.capabilities import HasPosterior
from ..._stored import stored
from .._context import Context
from .._sets.labels import StandardErrors
from .._sets.sampling import EmpiricalDistribution
from .._sets.threshold_sets import CredibleSet, ProfileCurve
from .base import Method, MethodResult, Needs


def posterior_distribution(
    context: Context, interval: str = "equal_tailed"
) -> EmpiricalDistribution:
    """Return the posterior of the coefficients and scales."""
    if context.rule.has_dependent_rows:
        raise ValueError(
            f"The likelihood takes rows as independent, so cov_type={context.rule.kind!r} "
            "and groups do not apply. Use method='auto', which allows for dependent rows."
        )
    solution, rule = context.solution, context.rule
    if rule.is_homoskedastic and "sigma" not in solution.extras:
        raise ValueError(
            "cov_type='homoskedastic' asks for one variance, but the posterior gives each "
            "regime its own. Set the estimator's common_variance=True, or use cov_type='auto'."
        )
    if not rule.is_homoskedastic and (context.names_errors or rule.kind != "robust"):
        raise ValueError(
            f"cov_type={rule.kind!r} does not apply, since this method takes the coefficients' "
            "intervals from the posterior. Use method='auto', which adds a sandwich, or "
            "cov_type='auto'."
        )
    draws = context.posterior.draws
    return EmpiricalDistribution.of(solution, draws, interval, "quantiles")


@stored("Posterior")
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

    _needs: ClassVar[Needs] = {"compound_poisson": {HasPosterior}}

    def __init__(self, interval: str = "equal_tailed") -> None:
        self.interval = interval

    def _check_parameters(self) -> None:
        check_choice("interval", self.interval, ("equal_tailed", "hpd"))

    def _infer(self, context: Context) -> MethodResult:
        result = self._infer_coefficients(context)
        profile = ProfileCurve.of(context.problem, context.solution, 0)
        histogram = context.posterior.threshold
        credible = CredibleSet(profile, histogram, self.interval, splits_cells=True)
        return replace(result, threshold_sets=[credible])

    def _infer_coefficients(self, context: Context) -> MethodResult:
        distribution = posterior_distribution(context, self.interval)
        posterior = context.posterior
        shape = "highest density" if self.interval == "hpd" else "equal-tailed"
        errors = StandardErrors.drawn("posterior", shape)
        return MethodResult(
            errors.full,
            [],
            distribution,
            errors,
            draws=posterior.draws.values,
            diagnostics=posterior.diagnostics,
        )
