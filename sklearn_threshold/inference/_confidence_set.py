"""Confidence sets for thresholds and coefficients."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calibration import USUAL_UNION
from .._checks import check_between
from .._core.capabilities import HasParts, HasPosterior
from .._core.columns.axis import decode_each
from .._core.linalg.covariance import ErrorOptions
from .._core.runtime.blas import one_blas_thread
from .._core.runtime.parallel import Resampler
from .._core.runtime.progress import tracking
from .._findings import fitting
from .._stored import stored
from .._types import Bools, Floats, Seed
from ..estimators._shared.no_split import explain_no_split, lacks_split
from ..estimators._shared.protocol import Specification
from ..estimators._shared.setup import Fit
from ._context import Context, Corrections
from ._defaults.catalog import check_method, choose_method, needs_default, survey_method
from ._defaults.covariance import covariance_rule, fitted_rule, serial_of
from ._infer import infer
from ._methods.base import Method
from ._preconditions import refuse_exact_fit
from ._questions import QuestionsMixin
from ._sets.combinations import LinearCombinations
from ._sets.residual_quantiles import ResidualQuantiles
from ._sets.results import InferenceResults
from ._sets.switching import switching_of
from ._tables.maketables import MaketablesMixin
from ._wrappers.prepare import Prepared, prepare, refit


@stored("Profile")
@dataclass(frozen=True, eq=False)
class Profile:
    """The curve behind one threshold's set.

    Attributes
    ----------
    candidates : ndarray of shape (n_candidates,)
        The values of the threshold.
    statistic : ndarray of shape (n_candidates,)
        The likelihood ratio at each; for a posterior, -2 log of the density over its
        largest value.
    critical_value : float, ndarray of shape (n_candidates,) or None
        The set is where the statistic is at most this. None if the method finds its
        set in another way.
    """

    candidates: NDArray[Any]
    statistic: Floats
    critical_value: float | Floats | None


@stored("ConfidenceSet")
class ConfidenceSet(QuestionsMixin, MaketablesMixin, TransformerMixin, BaseEstimator):
    """Fit a threshold estimator, and say how well its parameters are known.

    The set presumes that there is a threshold; `threshold_test` asks whether there is.

    Parameters
    ----------
    estimator : estimator
        A threshold estimator, or a Pipeline, search, TransformedTargetRegressor or
        FrozenEstimator that ends in one. Results are in the units of that last step.
    level : float, default=0.95
        The confidence level.
    method : str or method instance, default="auto"
        "lr", "grid_bootstrap", "bootstrap", "wald", "posterior", "subsampling",
        "limit_law", "sharp", or an instance from `sklearn_threshold.inference`. "auto" is
        what covers best for the estimator. With no threshold to estimate, only "sharp",
        a bootstrap or the posterior changes the coefficients' intervals.
    cov_type : str, default="auto"
        "robust" (HC0), "hc1", "hc3", "homoskedastic", "cluster", "hac" (Newey-West; on a
        panel, Driscoll-Kraay in the order of `time`) or "quasi" (Poisson or
        binomial counts, with their sampling noise and any overdispersion). "auto" clusters by
        `groups`, else by a panel's entities. It is "quasi" for unweighted counts in under
        100 rows, and otherwise "robust". It allows for serial errors if the residuals persist
        in the order of X's dates, of an evenly spaced threshold variable or of the rows. "hac"
        takes the same order.
    max_lags : int, default=None
        Lags of the "hac" covariance. None takes ``4 (periods / 100) ** (2 / 9)``. If it is
        given, a bootstrap's blocks have one row more.
    bonferroni : "auto", float or None, default="auto"
        How coefficients' intervals and bands allow for the uncertain threshold. For a jump,
        "auto" mixes the jackknife t laws at each threshold by its fit, and guards those that
        the data allow. Otherwise, and with a paper's recipe, it is 0.8. A number takes the
        union of the intervals over the threshold's set at that level, as Hansen (2000) does.
        None takes the plain normal interval at the estimate.
        It never changes a threshold's set. Methods with intervals of their own, as from draws,
        refuse another level. A smooth transition whose width has no upper bound takes the
        level halfway from this to 1. The intervals of the IV estimator, the structural
        default and the dynamic panel also allow for weak instruments, unless this is None,
        and may be unbounded.
    n_jobs : int, default=None
        Workers for resampling, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, default=None
        Seeds the resampling.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one in a terminal or notebook
        after two seconds.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    threshold_bounds_ : ndarray of shape (n_thresholds, 2)
        The interval to report: the smallest around each set. Where `trim` cuts a set
        short, it runs on to the extreme of the threshold variable, or the next threshold.
        It is infinite on a side that an unbounded cointegrating vector leaves open.
    threshold_set_ : list of ndarray of shape (n_pieces, 2)
        Each set, in pieces ``[low, high)``.
    threshold_observed_bounds_ : ndarray of shape (n_thresholds, 2)
        The first and last observed value in each set, as papers print them. If it holds
        none: the value below it.
    truncated_ : ndarray of shape (n_thresholds, 2)
        Whether each set runs into the lower and the upper end of the search range, or a
        clearly better split lies beyond that end.
    variable_sets_ : dict
        For each threshold variable tried, named as in `threshold_variable_`, the pieces
        of its set, of shape (n_pieces, 2). There are none if the data rule it out.
    coef_se_ : ndarray of shape (n_regimes, n_features)
        Standard errors: zero where a coefficient is held at zero, and NaN where it is
        not identified. A system's arrays have an axis of equations after the regimes.
    intercept_se_ : ndarray of shape (n_regimes,)
        The same for the intercepts.
    coef_bounds_ : ndarray of shape (n_regimes, n_features, 2)
        Intervals that allow for the uncertain threshold.
    intercept_bounds_ : ndarray of shape (n_regimes, 2)
        The same for the intercepts.
    parameter_names_ : ndarray of shape (n_parameters,)
        Names such as ``x[0]``, ``x`` when common, and ``threshold[0]``.
    parameters_ : ndarray of shape (n_parameters,)
        The estimates. A date counts microseconds from 1970 here.
    parameter_se_ : ndarray of shape (n_parameters,)
        Their standard errors; NaN where none exists, as for a jump's threshold.
    parameter_bounds_ : ndarray of shape (n_parameters, 2)
        Their intervals.
    covariance_ : ndarray of shape (n_parameters, n_parameters)
        Their covariance.
    profiles_ : list of Profile
        The curve behind each set.
    draws_ : ndarray of shape (n_draws, n_parameters) or None
        The simulated parameters, if the method simulates them.
    cointegration_bounds_ : ndarray of shape (2, 2)
        The interval of each entry of the vector, where a `TVECM` searched it with its thresholds.
    diagnostics_ : dict
        First-stage F, Hansen's J, R-hat, a survey's ``"design_df"`` and the like, as they apply.
    findings_ : tuple of Finding
        A `code` and a `message` for each of the package's warnings in `fit`, the
        estimator's too. The summary prints them.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor
    >>> from sklearn_threshold.datasets import load_growth
    >>> model = ThresholdRegressor(threshold_variable=4, regressors=[0, 1, 2, 3], trim=7)
    >>> result = ConfidenceSet(model).fit(*load_growth(return_X_y=True))
    >>> result.threshold_observed_bounds_
    array([[ 539., 4802.]])
    """

    def __init__(
        self,
        estimator: Any,
        *,
        level: float = 0.95,
        method: str | BaseEstimator = "auto",
        cov_type: str = "auto",
        max_lags: int | None = None,
        bonferroni: float | str | None = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.level = level
        self.method = method
        self.cov_type = cov_type
        self.max_lags = max_lags
        self.bonferroni = bonferroni
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        strata: Any = None,
    ) -> "ConfidenceSet":
        """Fit a clone of the estimator, and compute the sets and intervals.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The data as `estimator` takes them.
        y : array-like of shape (n_samples,), default=None
            The response. A model of time series takes its own from X.
        sample_weight : array-like of shape (n_samples,) or str, default=None
            Precision or sampling weights, or their column of X. They go to the last step, or
            with metadata routing to whatever requests them. The sample size still counts rows.
        groups : array-like of shape (n_samples,), str, or a pair of them, default=None
            Cluster labels, or their column of X; two give two-way clusters. A search's
            splitter gets the first too, and alone if `cov_type` names
            another covariance.
        strata : array-like of shape (n_samples,) or str, default=None
            A survey's strata, or their column of X. `groups` are then the sampling units,
            whose labels may repeat across strata; without them, the rows are. For a
            subpopulation, keep all rows and give the others a weight of zero.

        Returns
        -------
        self : object
            The fitted confidence set.
        """
        self._fit(X, y, sample_weight, groups, strata)
        return self

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, strata: Any
    ) -> tuple[Prepared, Specification, Fit]:
        """Fit, and return the rows and the model behind the set, which it does not keep."""
        check_between("level", self.level, 0, 1, also=", such as 0.95")
        if self.bonferroni not in (None, "auto"):
            check_between("bonferroni", self.bonferroni, 0, 1, also=", 'auto' or None")
        method = check_method(self.method)
        resampler = Resampler(self.n_jobs, self.random_state, self.verbose)
        errors = ErrorOptions(self.cov_type, groups, self.max_lags, strata)
        with fitting(self), one_blas_thread():
            data = X, y, sample_weight, errors, self._needs_rows(method)
            prepared = prepare(self.estimator, *data)
            with tracking(resampler.verbose):
                model, fit = refit(prepared)
            self._infer(prepared, model, fit, method, resampler, groups is not None)
        return prepared, model, fit

    def _infer(
        self,
        prepared: Prepared,
        model: Specification,
        fit: Fit,
        method: Method | None,
        resampler: Resampler,
        has_groups: bool,
    ) -> None:
        level, (setup, problem, solution) = float(self.level), fit
        if lacks_split(fit) or problem.n_rows <= problem.n_parameters(0):
            raise ValueError(explain_no_split(problem))
        refuse_exact_fit(problem.is_exact())
        ready = problem.for_inference(solution)
        serial = partial(serial_of, fit._replace(problem=ready))
        # Only the default corrects a posterior.
        can_be_serial = method is None or (
            method._allows_serial and HasPosterior not in problem.offers
        )
        rule = covariance_rule(
            setup, problem, prepared.errors, serial, can_be_serial=can_be_serial
        )
        if rule.survey:
            method = survey_method(method, fit)
        context = Context(
            ready,
            solution,
            fitted_rule(rule, problem, solution),
            level,
            resampler,
            USUAL_UNION if isinstance(self.bonferroni, str) else self.bonferroni,
            Corrections.of(bool(method and method._is_recipe), self.bonferroni),
            n_variables=len(setup.roles.threshold_columns),
            max_lags=self.max_lags,
            names_errors=self.cov_type != "auto" and not has_groups,
        )
        if HasParts not in problem.offers and (method or needs_default(context)):
            method = choose_method(method, problem)
        rivals = model.other_variables(fit)
        results, self.draws_ = infer(context, method, setup, rivals, prepared.parts)
        is_unused = results.labels.union_level is None and context.union_level
        if is_unused and self.bonferroni not in ("auto", USUAL_UNION):
            raise ValueError(
                f"bonferroni={self.bonferroni!r} does not apply: with method={self.method!r}, "
                "this estimator's coefficients have intervals that are no union over the "
                "threshold's set. Leave it out."
            )
        errors, table = model.prediction_errors(fit), setup.data.table
        self._residual_quantiles = (
            None if errors is None else ResidualQuantiles.of(fit, errors, level)
        )
        self.estimator_ = prepared.outer
        self._results = results
        self._store_sets(results)
        self._store_parameters(results, table.n_columns)
        self.variable_sets_ = {
            table.key(each.position): each.axis.decode(each.pieces.copy())
            for each in sorted(results.variables, key=lambda each: each.position)
        }

    def _needs_rows(self, method: Method | None) -> str:
        """Name the option that sums by bin cannot serve, if there is one."""
        if self.cov_type not in ("auto", "robust", "hc1", "homoskedastic"):
            return f"cov_type={self.cov_type!r}"
        return "" if method is None or method._streams else f"method={self.method!r}"

    def _store_sets(self, results: InferenceResults) -> None:
        axes = results.axes
        decode = partial(decode_each, axes or [results.axis])
        self.threshold_bounds_ = decode(results.bounds)
        self.threshold_set_ = [
            a.decode(p.copy()) for a, p in zip(axes, results.pieces, strict=True)
        ]
        self.threshold_observed_bounds_ = decode(results.observed.copy())
        self.truncated_ = results.truncated
        self.profiles_ = [
            Profile(
                axis.decode(each.profile.candidates),
                each.profile.statistic.clip(0.0),
                each.critical_value(results.level),
            )
            for axis, each in zip(axes, results.threshold_sets, strict=True)
        ]
        self.diagnostics_ = results.diagnostics

    def _store_parameters(self, results: InferenceResults, n_features: int) -> None:
        centre, free = results.distribution.centre, results.free
        size, defined = len(results.names), centre.defined[0]
        covariance = centre.basis[0] @ centre.covariance[0] @ centre.basis[0].T
        covariance[~defined] = covariance[:, ~defined] = np.nan
        # A last row of zeros serves the coefficients that are held at zero.
        errors, bounds = np.zeros(size + 1), np.zeros((size + 1, 2))
        errors[:-1] = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        errors[:-1][switching_of(results).lacks_error] = np.nan
        bounds[:-1] = results.distribution.bounds(
            LinearCombinations(np.eye(size)), results.level
        )
        bounds[results.first_threshold : size] = results.bounds
        self.parameter_names_ = np.array(results.names, dtype=object)[free]
        self.parameters_ = centre.values[0, free]
        self.parameter_se_ = errors[:-1][free]
        self.parameter_bounds_ = bounds[:-1][free]
        self.covariance_ = covariance[free][:, free]
        slots = results.slots_by_column(n_features)
        slopes, levels = slots[..., :-1], slots[..., -1]
        self.coef_se_, self.intercept_se_ = errors[slopes], errors[levels]
        self.coef_bounds_, self.intercept_bounds_ = bounds[slopes], bounds[levels]

    @property
    def cointegration_bounds_(self) -> Floats:
        """The interval of each entry of a cointegrating vector that was searched."""
        if "cointegration_bounds" not in self.diagnostics_:
            raise AttributeError(
                "cointegration_bounds_ needs a TVECM with thresholds and cointegration=None."
            )
        return np.array([[1.0, 1.0], self.diagnostics_["cointegration_bounds"]])

    @property
    def n_features_in_(self) -> int:
        """The number of columns seen in `fit`."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The names of the columns seen in `fit`, if they have names."""
        return self.estimator_.feature_names_in_

    def transform(self, X: Any) -> Bools:
        """Tell which regimes each row may lie in, given `threshold_bounds_`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The data as `estimator` takes them.

        Returns
        -------
        ndarray of bool of shape (n_samples, n_regimes)
            True where the row may lie in that regime.
        """
        model = self._model()
        model.require_regimes("transform")
        rows = model.read(self._inputs(X), regressors=False)
        return switching_of(self._results).possible(rows)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, default=None
            If given, they must be the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_regimes,)
            "regime_0", "regime_1" and so on.
        """
        check_is_fitted(self)
        if hasattr(self, "n_features_in_"):  # called for its check of the names
            OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        regimes = range(len(self._results.slots))
        return np.array([f"regime_{regime}" for regime in regimes], dtype=object)
