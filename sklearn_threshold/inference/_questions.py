"""What a fitted confidence set can be asked, without the data that it was fitted on."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice
from .._findings import Finding
from .._types import Floats
from ..estimators._shared.fitted import FittedModel, Rows
from ._hypotheses.results import HypothesisResult
from ._sets.band import regression_band
from ._sets.contrast import Contrast, estimate_contrast, estimate_jump
from ._sets.effects import marginal_effects
from ._sets.joint import WaldTest, joint_test
from ._sets.prediction import check_predictable, prediction_band
from ._sets.quantities import Weights
from ._sets.results import InferenceResults
from ._sets.trend import percent_change
from ._tables.render import Summary
from ._tables.selection import TableOptions
from ._tables.summary import summarize
from ._wrappers.unwrap import unwrap


class QuestionsMixin:
    """Predictions, bands, contrasts, tests and the summary of a `ConfidenceSet`."""

    estimator_: Any
    findings_: tuple[Finding, ...]
    _results: InferenceResults

    def _model(self) -> FittedModel:
        check_is_fitted(self)
        return unwrap(self.estimator_).fitted()

    def _inputs(self, X: Any) -> Any:
        """Return X as it reaches the threshold estimator."""
        return unwrap(self.estimator_).transform(X)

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
            with np.errstate(over="ignore"):  # a far row's bound may be infinite
                means = np.sort(model.mean(bounds))
                return np.reshape(model.trials(rows), (-1, 1)) * means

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
