"""Confidence sets for thresholds and coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calibration import USUAL_UNION
from .._checks import check_between, check_choice
from .._core.capabilities import HasParts, HasPosterior
from .._core.columns.axis import decode_each
from .._core.linalg.covariance import ErrorOptions
from .._core.runtime.blas import one_blas_thread
from .._core.runtime.parallel import Resampler
from .._core.runtime.progress import tracking
from .._findings import fitting
from .._stored import stored
from .._types import Bools, Floats, Seed
from ..estimators._shared.fitted import FittedModel, Rows
from ..estimators._shared.no_split import explain_no_split, lacks_split
from ..estimators._shared.protocol import Specification
from ..estimators._shared.setup import Fit
from ._analyse import analyse
from ._context import Context, Corrections
from ._defaults.catalog import check_method, choose_method, needs_default, survey_method
from ._defaults.covariance import covariance_rule, fitted_rule, serial_of
from ._hypotheses.results import HypothesisResult
from ._methods.base import Method
from ._preconditions import refuse_exact_fit
from ._sets.band import regression_band
from ._sets.combinations import LinearCombinations
from ._sets.contrast import Contrast, estimate_contrast, estimate_jump
from ._sets.effects import marginal_effects
from ._sets.joint import WaldTest, joint_test
from ._sets.prediction import check_predictable, prediction_band
from ._sets.quantities import Weights
from ._sets.residual_quantiles import ResidualQuantiles
from ._sets.results import InferenceResults
from ._sets.switching import switching_of
from ._sets.trend import percent_change
from ._tables.maketables import MaketablesMixin
from ._tables.render import Summary
from ._tables.selection import TableOptions
from ._tables.summary import summarize
from ._unwrap import unwrap
from ._wrappers import Prepared, prepare, refit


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
class ConfidenceSet(MaketablesMixin, TransformerMixin, BaseEstimator):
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
        level, parts = float(self.level), prepared.parts
        setup, problem, solution = fit
        if lacks_split(fit) or problem.n_rows <= problem.n_parameters(0):
            raise ValueError(explain_no_split(problem))
        refuse_exact_fit(problem.is_exact())
        ready = problem.for_inference(solution)
        rule = covariance_rule(
            setup,
            problem,
            prepared.errors,
            partial(serial_of, fit._replace(problem=ready)),
            # Only the default corrects a posterior.
            can_be_serial=method is None
            or (method._allows_serial and HasPosterior not in problem.offers),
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
            Corrections.of(
                is_recipe=bool(method and method._is_recipe),
                bonferroni=self.bonferroni,
            ),
            n_variables=len(setup.roles.threshold_columns),
            max_lags=self.max_lags,
            names_errors=self.cov_type != "auto" and not has_groups,
        )
        if HasParts not in problem.offers and (method or needs_default(context)):
            method = choose_method(method, problem)
        rivals = model.other_variables(fit)
        results, self.draws_ = analyse(context, method, setup, rivals, parts)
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
        self._store(results, table.n_columns)
        self.variable_sets_ = {
            table.key(each.position): each.axis.decode(each.pieces.copy())
            for each in sorted(results.variables, key=lambda each: each.position)
        }

    def _needs_rows(self, method: Method | None) -> str:
        """Name the option that sums by bin cannot serve, if there is one."""
        if self.cov_type not in ("auto", "robust", "hc1", "homoskedastic"):
            return f"cov_type={self.cov_type!r}"
        return "" if method is None or method._streams else f"method={self.method!r}"

    def _store(self, results: InferenceResults, n_features: int) -> None:
        self._results = results
        axes = results.axes
        decode = partial(decode_each, axes or [results.axis])
        centre = results.distribution.centre
        free = results.free
        threshold_bounds = results.bounds
        self.threshold_bounds_ = decode(threshold_bounds)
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
        bounds[size - len(threshold_bounds) : size] = threshold_bounds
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

    def _model(self) -> FittedModel:
        check_is_fitted(self)
        return unwrap(self.estimator_).fitted()

    def _inputs(self, X: Any) -> Any:
        """Return X as it reaches the threshold estimator."""
        return unwrap(self.estimator_).transform(X)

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

    def predict(self, X: Any) -> Floats:
        """Return the fitted mean of y; for a classifier, the second class's probability.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The data as `estimator` takes them.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions, in the units of `predict_band`.
        """
        predictions = self._model().predict(self._inputs(X))
        return unwrap(self.estimator_).raw(predictions)

    def predict_band(
        self, X: Any, *, kind: str = "mean", reference: Any = None
    ) -> Floats:
        """Return a pointwise band for the regression function, or for a new response.

        The band is in the units of `predict`. A difference stays on the scale of the
        coefficients, under a link or a TransformedTargetRegressor.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The data as `estimator` takes them.
        kind : {"mean", "prediction"}, default="mean"
            "mean" bounds the regression function, with absorbed effects taken as known.
            "prediction" bounds a new y, whose noise may be skewed and vary in size. It
            allows for the effects' error, and in a panel for errors that persist over time.
        reference : array-like or data frame of shape (1, n_features), default=None
            If given, the band is for the difference from the function at this row.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and upper bounds.
        """
        check_choice("kind", kind, ("mean", "prediction"))
        model, parts = self._model(), unwrap(self.estimator_)
        X = parts.transform(X)
        if kind == "prediction":
            quantiles = check_predictable(self, model, reference)
            of_new_y = partial(prediction_band, self._results, quantiles, model)
            return parts.raw_band(model.map_tables(X, of_new_y, (2,)))
        anchor = None if reference is None else self._reference(reference)

        def band(rows: Rows) -> Floats:
            bounds = regression_band(self._results, rows, anchor)
            if anchor is not None:
                return bounds
            return np.reshape(model.trials(rows), (-1, 1)) * np.sort(model.mean(bounds))

        bounds = model.map_rows(X, band, (2,))
        return parts.raw_band(bounds) if anchor is None else bounds

    def _reference(self, reference: Any) -> Rows:
        row = self._model().read(self._inputs(_as_one_row(reference)))
        if len(row.q) != 1:
            raise ValueError(f"reference must be one row; got {len(row.q)}.")
        return row

    def contrast(self, weights: Weights, value: float = 0) -> Contrast:
        """Estimate and test a linear combination of the parameters, or a function of them.

        Parameters
        ----------
        weights : dict or callable
            Weights by entry of `parameter_names_`, as in ``{"x[1]": 1, "x[0]": -1}``, or
            a smooth function of the parameters by name, as in
            ``lambda p: p["x[0]"] / (1 - p["y_lag1[0]"])``.
        value : float, default=0
            The value to test.

        Returns
        -------
        Contrast
            With `estimate`, `se`, `bounds` and `pvalue`.
        """
        check_is_fitted(self)
        return estimate_contrast(self._results, weights, value)

    def jump(self, *, threshold: int = 0, reference: Any = None) -> Contrast:
        """Estimate the step in the fit at a threshold: the upper regime's less the lower's.

        The threshold variable, and any term that derives from it, is at the threshold. Other
        regressors are at their means. The step is on the scale of the coefficients.

        Parameters
        ----------
        threshold : int, default=0
            Which threshold, counted from the lowest.
        reference : array-like or data frame of shape (1, n_features), default=None
            A row whose regressors stand in for the means.

        Returns
        -------
        Contrast
            With `estimate`, `se` and `bounds`. Only a known threshold has a `pvalue`, since a
            search finds a step in a straight line too: `threshold_test` allows for that.
        """
        check_is_fitted(self)
        jump = self._results.jump(threshold)
        if reference is not None:
            block = self._reference(reference).block
            table = self._model().as_table(self._inputs(_as_one_row(reference)))
            if np.isnan(block.values[0, list(block.places.values())]).any():
                raise ValueError(
                    "reference lacks a value that the model reads. Fill it in."
                )
            jump = jump.at(table, block)
        return estimate_jump(self._results, threshold, jump)

    def percent_change(self, *, start: Any = None, end: Any = None) -> Any:
        """Return a log-linear trend's percent change in each segment, and on average.

        These are the APC and AAPC of a joinpoint regression: ``100 (exp(slope) - 1)`` for a unit
        of the threshold variable, or for a year if it holds dates. The model is a broken line
        with a log link, or else y must be a natural logarithm.

        Parameters
        ----------
        start : float or date, default=None
            Where the average begins. None takes the threshold variable's least value.
        end : float or date, default=None
            Where it ends. None takes the largest.

        Returns
        -------
        pandas.DataFrame
            Indexed by segment from 0, and then ``"average"``, with ``start``, ``end``,
            ``estimate``, ``lower``, ``upper`` and ``pvalue``. The intervals allow for the
            uncertain thresholds.
        """
        model = self._model()
        return percent_change(self._results, model, unwrap(self.estimator_), start, end)

    def wald_test(self, weights: Sequence[Weights | str], values: Any = 0) -> WaldTest:
        """Test several restrictions at once, allowing for the uncertain threshold.

        Parameters
        ----------
        weights : list of dict, callable or str
            One entry for each restriction: what `contrast` takes, or a parameter's name.
        values : float or array-like of shape (n_restrictions,), default=0
            What each equals under the hypothesis.

        Returns
        -------
        WaldTest
            With `statistic`, `df` and `pvalue`.
        """
        check_is_fitted(self)
        return joint_test(self._results, weights, values)

    def marginal_effects(self, X: Any, columns: Any = None) -> Any:
        """Return each column's average effect on the mean of y, in each regime.

        The effect is the derivative, through every term and the link, averaged over the
        rows of X in the regime. For a category or a truth value it is the change from the
        base level. Rows stay in their regimes, so a jump is no part of it, though a smooth
        transition is. Columns and units are those of a Pipeline's last step.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows to average over, unweighted. One row gives the effects at that row.
        columns : str, int or list, default=None
            Columns of X. None takes all that have a slope or levels in the model.

        Returns
        -------
        pandas.DataFrame
            Indexed by column and regime, with ``estimate``, ``se``, ``lower``, ``upper``,
            ``pvalue``, ``plain_pvalue`` and ``n_rows``. A regime with no rows is left
            out, and an effect that is not identified is NaN. In an additive model each
            column has the regimes that alter its effect, named as in
            ``"dose > threshold[1]"``, or the one regime ``"all"``.
        """
        model = self._model()
        return marginal_effects(self._results, model, self._inputs(X), columns)

    def threshold_pvalue(self, value: Any, *, threshold: int = 0) -> float:
        """Test that a threshold has a stated value.

        Parameters
        ----------
        value : float or date
            The value, within the range that was searched.
        threshold : int, default=0
            Which threshold, counted from the lowest.

        Returns
        -------
        float
            The p-value.
        """
        check_is_fitted(self)
        results = self._results
        threshold_set = results.threshold_sets[results.check_threshold(threshold)]
        axis = results.axes[threshold]
        numbers = axis.encode("value", value)
        low, high = axis.round(threshold_set.profile.span)
        bounds = axis.round(results.bounds[threshold])
        if len(numbers) != 1 or not (
            min(low, bounds[0]) <= numbers[0] <= max(high, bounds[1])
        ):
            raise ValueError(
                f"value must be one number in the range that was searched, from "
                f"{axis.format(low)} to {axis.format(high)}; got "
                f"{value!r}. Lower trim, or widen candidates or search_range."
            )
        return float(results.threshold_pvalue(threshold, float(numbers[0])))

    def summary(
        self,
        *,
        keep: Any = None,
        drop: Any = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        exponentiate: bool = False,
        test: HypothesisResult | None = None,
        regimes: Sequence[str] | None = None,
        notes: bool = True,
    ) -> Summary:
        """Return the results as a table.

        Parameters
        ----------
        keep : str, int or list of them, default=None
            The terms to show, in this order. A column that is no term itself, such as a
            category, stands for the terms made of it. None shows all, but folds five or
            more dummies of one category into a row.
        drop : str, int or list of them, default=None
            The terms to leave out, named as in `keep`.
        labels : dict, default=None
            The text to print for terms, columns, effects and the response, by name.
        digits : int, default=None
            The number of decimals. None suits them to each standard error. A threshold
            takes more if it needs them to give the same split, and to show its interval.
        exponentiate : bool, default=False
            Whether to show the exponentials of the coefficients, such as odds ratios.
        test : HypothesisResult, default=None
            The result of a test, such as `threshold_test`, to report in the table.
        regimes : list of str, default=None
            Names for the regimes, from the lowest up. None heads them by their ranges.
        notes : bool, default=True
            Whether to print the notes on method. Warnings and other findings stay.

        Returns
        -------
        Summary
            Prints as text, shows as HTML in a notebook, and has `to_frame`,
            `to_latex`, `to_html` and `to_markdown`.
        """
        check_is_fitted(self)
        if not (test is None or isinstance(test, HypothesisResult)):
            raise TypeError(
                "test must be the result of one test, as from threshold_test or among "
                f"the results of sequential_test; got {test!r}."
            )
        model = self._results, self._model()
        choices = TableOptions.check(
            [model], keep, drop, labels, digits, exponentiate, notes, regimes
        )
        return summarize(*model, choices, self.findings_, test)


def _as_one_row(reference: Any) -> Any:
    """Accept a row as `X[0]` or `X.iloc[0]` gives it."""
    if np.ndim(reference) != 1:
        return reference
    if hasattr(reference, "infer_objects"):
        return reference.to_frame().T.infer_objects()
    return np.asarray(reference, dtype=getattr(reference, "dtype", object))[None]
