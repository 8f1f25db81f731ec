"""The Bayes and maximum-likelihood estimator."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._calibration import LEAST_EFFECTIVE_DRAWS, WORST_R_HAT
from ..._checks import (
    check_between,
    check_choice,
    check_flag,
    check_generator,
    check_integer,
)
from ..._core.columns.roles import check_can_change
from ..._core.problem import Problem
from ..._findings import warn
from ..._stored import stored
from ..._types import Columns, Floats, Seed
from .._shared.docs import with_shared_docs
from .._shared.fitted import FittedModel, Rows
from .._shared.protocol import Specification
from .._shared.regressor import BaseThresholdRegressor
from .._shared.setup import Fit, Setup
from .density import Density, check_law, describe
from .mixture import Mixture
from .model import Model
from .problem import BayesProblem

MAX_DRAWS = 1_000_000
_BUILT_IN = ("normal", "t", "laplace")
_ESTIMATES = ("mean", "median", "mle")


@dataclass(frozen=True, eq=False, kw_only=True)
class _PosteriorMean(FittedModel):
    """Predicts by averaging over the thresholds, and not with `coef`."""

    mixture: Mixture

    def moments(self, rows: Rows, with_std: bool) -> Any:
        """Return the mean at each row, and if asked the standard deviation."""
        columns = rows.block.terms(self.mixture.columns)
        return self.mixture.predict(columns, rows.q, with_std)

    def linear_predictor(self, rows: Rows) -> Floats:
        return self.moments(rows, False)[0]


@stored("BayesThresholdRegressor")
@with_shared_docs
class BayesThresholdRegressor(BaseThresholdRegressor):
    """Threshold regression by its posterior or its likelihood.

    Each regime has its own error scale, so a threshold in the variance alone is found.
    Priors are flat on the coefficients and on the log scales. With normal errors the
    posterior is exact; otherwise four Markov chains sample it.
    `coef_` and `intercept_` are posterior means, or with
    "mle" maximum-likelihood estimates. `criterion_` is -2 times the log marginal
    likelihood, or log likelihood, and the least of it chooses among threshold variables.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    n_thresholds : {0, 1}, default=1
        0 gives the linear model, with the same `errors` and one scale.
    %(search)s
    estimate : {"mean", "median", "mle"}, float or callable, default="mean"
        Which summary of the threshold to report; a float is a posterior quantile. A
        callable is a loss, whose posterior mean the estimate minimises. It maps an array
        of errors, the estimate less the true threshold, to their losses, and is least at 0.
        Errors are in the threshold variable's units (for dates, microseconds).
    location : {"left", "middle"}, default="left"
        Where in its gap the maximum-likelihood estimate lies.
    errors : {"normal", "t", "laplace"} or frozen SciPy distribution, default="normal"
        The errors' distribution; "t" and "laplace" resist outliers. One of SciPy's needs a
        density on the whole line, and may be skewed. It is moved to a mean of zero (or
        without a mean, a median of zero), and each regime multiplies it by its scale.
    dof : float or None, default=4
        The degrees of freedom of ``errors="t"``, at least 1. None estimates them.
    common_variance : bool, default=False
        Whether the regimes share one scale.
    threshold_prior : frozen SciPy distribution, default=None
        A continuous prior, in the threshold variable's units (for dates, microseconds from
        1970). None is uniform over the gaps that begin at the candidates.
    n_draws : int, default=4000
        Draws from the posterior, from 40 to 1,000,000.
    random_state : int, Generator or RandomState, default=0
        Seeds those draws.
    %(missing)s

    Attributes
    ----------
    %(attributes)s
    posterior_ : ndarray of shape (n_candidates,)
        The posterior mass of the gap that starts at each candidate.
    diagnostics_ : dict
        For a sampled posterior, the worst "r_hat" and "ess" (effective sample size) of
        any parameter. Empty for an exact one.

    References
    ----------
    Yu, P. (2012). Likelihood estimation and inference in threshold regression.
    Journal of Econometrics 167, 274-294.

    Examples
    --------
    >>> from sklearn_threshold import BayesThresholdRegressor
    >>> from sklearn_threshold.datasets import make_variance_threshold
    >>> X, y = make_variance_threshold(2000, effect=0, random_state=0)
    >>> round(float(BayesThresholdRegressor(regressors=[]).fit(X, y).threshold_), 1)
    0.5
    """

    _takes_several = False

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        fit_intercept: bool = True,
        common_intercept: bool = False,
        n_thresholds: int = 1,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        estimate: str | float | Callable[[Floats], Any] = "mean",
        location: str = "left",
        errors: Any = "normal",
        dof: float | None = 4,
        common_variance: bool = False,
        threshold_prior: Any = None,
        n_draws: int = 4000,
        random_state: Seed = 0,
        missing: str = "raise",
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.fit_intercept = fit_intercept
        self.common_intercept = common_intercept
        self.n_thresholds = n_thresholds
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.estimate = estimate
        self.location = location
        self.errors = errors
        self.dof = dof
        self.common_variance = common_variance
        self.threshold_prior = threshold_prior
        self.n_draws = n_draws
        self.random_state = random_state
        self.missing = missing

    def _check_parameters(self) -> tuple[int, bool]:
        is_named = isinstance(self.estimate, str) and self.estimate in _ESTIMATES
        if not (is_named or callable(self.estimate)):
            also = ", a loss function, or 'mean', 'median' or 'mle'"
            check_between("estimate", self.estimate, 0, 1, also=also)
        check_choice("location", self.location, ("left", "middle"))
        if not (isinstance(self.errors, str) and self.errors in _BUILT_IN):
            check_law(self.errors)
        if (
            self.dof is not None
            and not 1 <= check_between("dof", self.dof, 0, also=", or None") <= 1e8
        ):
            raise ValueError(
                f"dof must be from 1 to 1e8, or None to estimate it; got {self.dof!r}."
            )
        check_flag("common_variance", self.common_variance)
        check_integer("n_draws", self.n_draws, 40, MAX_DRAWS)
        prior = self.threshold_prior
        if prior is not None and not (
            hasattr(prior, "dist") and hasattr(prior.dist, "pdf")
        ):
            raise ValueError(
                "threshold_prior must be a frozen continuous SciPy distribution, such as "
                f"scipy.stats.norm(2, 0.5), or None; got {prior!r}."
            )
        also = ", since the posterior is that of one threshold at most"
        return check_integer("n_thresholds", self.n_thresholds, 0, 1, also=also), False

    @property
    def _errors_name(self) -> str:
        return self.errors if isinstance(self.errors, str) else describe(self.errors)

    def _problem(self, setup: Setup, position: int) -> Problem:
        if self.threshold_prior is not None:
            setup.single_axis("threshold_prior")
        model = Model(
            0.5 if self.estimate == "median" else self.estimate,
            self._errors_name,
            None if self.dof is None else float(self.dof),
            bool(self.common_variance),
            self.threshold_prior,
            self.n_draws,
            int(check_generator(self.random_state).integers(2**63)),
            None if isinstance(self.errors, str) else Density.of(self.errors),
        )
        return BayesProblem(
            *setup.arrays(position), middle=self.location == "middle", model=model
        )

    def _has_regime_scales(self) -> bool:
        return not self.common_variance

    def _problems_to_test(self, setup: Setup) -> Iterator[Problem]:
        check_can_change(setup.roles.terms)  # the test sees coefficients only
        return map(setup.jump_problem, setup.roles.threshold_columns)

    def _specify(self, X: Any, y: Any, sample_weight: Any) -> Specification:
        return replace(super()._specify(X, y, sample_weight), tests_squares=True)

    def _test_caveat(self) -> str:
        if self.errors == "normal":
            return "least squares, which sees no change in the variance alone"
        return f"least squares, not the estimator's {self._errors_name} errors"

    def _store(self, fit: Fit) -> None:
        super()._store(fit)
        problem = fit.problem
        assert isinstance(problem, BayesProblem)
        self._mixture, self._has_variance = problem.mixture(fit.solution)
        self.posterior_ = problem.engine.masses if self.n_thresholds_ else np.empty(0)
        self.diagnostics_ = figures = (
            problem.engine.diagnostics if fit.solution.extras else {}
        )
        if figures and (
            figures["r_hat"] > WORST_R_HAT or figures["ess"] < LEAST_EFFECTIVE_DRAWS
        ):
            warn(
                "chains_not_mixed",
                f"The chains have not mixed: R-hat is {figures['r_hat']:.3f} (at most "
                f"{WORST_R_HAT} is wanted) and the effective sample size {figures['ess']:.0f} "
                f"(at least {LEAST_EFFECTIVE_DRAWS}). Raise n_draws={self.n_draws}"
                f"{', or narrow search_range' * self.n_thresholds_}.",
            )

    def _fitted(self) -> _PosteriorMean:
        return _PosteriorMean(**vars(super()._fitted()), mixture=self._mixture)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict by averaging over the posterior, the threshold's included.

        %(takes_X)s
        return_std : bool, default=False
            Whether to return the predictive standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The predictions.
        std : ndarray of shape (n_samples,)
            With `return_std`: that of a new response of average weight, noise included.
        """
        model = self._fitted()
        if not return_std:
            return model.predict(X)
        if not self._has_variance:
            raise ValueError(
                f"return_std needs errors with a variance, and errors={self._errors_name} has "
                f"none{' unless dof is above 2' * (self.errors == 't')}. Use "
                "ConfidenceSet.predict_band."
            )
        both = model.map_rows(
            X, lambda rows: np.transpose(model.moments(rows, True)), (2,)
        )
        return both[:, 0].copy(), both[:, 1].copy()
