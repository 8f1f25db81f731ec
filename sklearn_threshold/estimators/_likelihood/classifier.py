"""Logistic regression with a threshold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from ..._core.averaging.logit import average_logit
from ..._core.columns.data import Data, check_aligned, read_column, read_data
from ..._core.columns.labels import to_labels
from ..._core.columns.table import Table
from ..._core.likelihood.family import Family
from ..._core.likelihood.glm import Binomial
from ..._core.likelihood.problem import LikelihoodProblem
from ..._stored import stored
from ..._types import Columns, Floats, Ints
from .._shared.columns import scorable
from .._shared.docs import with_shared_docs
from .._shared.fitted import LOGIT, FittedModel, ModelInfo, Statistic
from .._shared.prediction import Average, AveragingEstimator
from .._shared.setup import Fit, Setup
from .base import BaseLikelihoodEstimator


def _read_labels(y: Any, table: Table) -> tuple[Floats, NDArray[Any]]:
    classes, codes = to_labels(read_column("y", y, table), "y", table.rows)
    return codes.astype(np.float64), classes


@stored("ThresholdClassifier")
@with_shared_docs
class ThresholdClassifier(ClassifierMixin, AveragingEstimator, BaseLikelihoodEstimator):
    """Logistic regression whose log odds jump or bend where a variable crosses a value.

    The search finds the least deviance over every candidate, with no starting value.

    Parameters
    ----------
    %(variables)s
    %(coefficients)s
    %(search)s
    %(shape)s
    %(flat)s
    %(through)s
    %(number)s
    %(missing)s
    %(prediction)s

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels, sorted. The coefficients are for the log odds of the second.
    deviance_ : float
        The weighted deviance.
    %(fit)s
    %(bic)s
    %(predicted)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import ThresholdClassifier
    >>> rng = np.random.default_rng(0)
    >>> dose = rng.uniform(0, 10, (2000, 1))
    >>> is_ill = rng.random(2000) < np.where(dose[:, 0] > 6, 0.7, 0.1)
    >>> round(ThresholdClassifier(regressors=[]).fit(dose, is_ill).threshold_)
    6
    """

    _model_name = "Logistic regression"

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        common: Columns | None = None,
        omit: dict[int, Columns] | None = None,
        fit_intercept: bool = True,
        common_intercept: bool = False,
        trim: float | str = "auto",
        candidates: Any = None,
        max_candidates: int | None = None,
        search_range: tuple[Any, Any] | None = None,
        shape: str = "jump",
        flat: Sequence[int] | None = None,
        through: tuple[Any, float] | None = None,
        n_thresholds: int | str = 1,
        max_thresholds: int = 5,
        missing: str = "raise",
        prediction: str = "auto",
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.common = common
        self.omit = omit
        self.fit_intercept = fit_intercept
        self.common_intercept = common_intercept
        self.trim = trim
        self.candidates = candidates
        self.max_candidates = max_candidates
        self.search_range = search_range
        self.shape = shape
        self.flat = flat
        self.through = through
        self.n_thresholds = n_thresholds
        self.max_thresholds = max_thresholds
        self.missing = missing
        self.prediction = prediction

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _read_response(self, table: Table, y: Any, sample_weight: Any) -> Data:
        data = read_data(table, y, sample_weight, _read_labels)
        classes = data.details
        if classes.dtype.kind == "f" and (classes % 1).any():
            raise ValueError(
                f"Unknown label type: continuous. y holds {classes[classes % 1 != 0][0]:g}. For "
                "shares or counts, use GLMThresholdRegressor with family='binomial'."
            )
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes: "
                f"{classes[:5].tolist()}. Merge them into two, or use OneVsRestClassifier."
            )
        if len(classes) < 2:
            raise ValueError(
                f"y has only one class, {classes.tolist()[0]!r}, in its {len(data.y)} sample(s). "
                "A logistic model needs rows with the event and rows without it."
            )
        return data

    def _family(self, setup: Setup, order: Ints, weights: Floats) -> Family:
        return Binomial(setup.data.y[order], weights, is_binary=True)

    def _store(self, fit: Fit) -> None:
        self.classes_ = fit.setup.data.details
        super()._store(fit)

    def _averaged(self, fit: Fit, rivals: Iterator[Any]) -> Average:
        problem = fit.problem
        assert isinstance(problem, LikelihoodProblem)
        used = [term.column for term in problem.design.terms if term.column >= 0]
        return Average.of(used, *average_logit(problem, fit.solution, rivals))

    def _statistics(self) -> list[Statistic]:
        if self.classes_.tolist() == [0, 1]:
            return super()._statistics()
        # Sorting picks the event among labels, and may not pick the one that is meant.
        event = f"{self.classes_[1]} against {self.classes_[0]}"
        return [Statistic("event", "Odds of", event), *super()._statistics()]

    def _model_info(self) -> ModelInfo:
        event = str(self.classes_[1])
        return replace(super()._model_info(), ratio="odds ratio", event=event)

    def _fitted(self) -> FittedModel:
        return replace(super()._fitted(), link=LOGIT)

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds of the second class.

        %(takes_X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The log odds.
        """
        model = self._predictor()
        return model.map_rows(X, model.linear_predictor)

    def predict_proba(self, X: Any) -> Floats:
        """Return each class's probability.

        %(takes_X)s

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The probabilities, in the order of `classes_`.
        """
        return special.expit(self.decision_function(X)[:, None] * [-1, 1])

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likelier class. A row with a missing value is an error.

        %(takes_X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        odds = self.decision_function(X)
        if np.isnan(odds).any():
            raise ValueError(
                f"{np.isnan(odds).sum()} row(s) have a missing value (NaN), and so no class. "
                "Drop them, or use predict_proba, which gives NaN for them."
            )
        return self.classes_[(odds > 0).astype(np.int64)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of rows whose class is predicted rightly.

        %(takes_outcomes)s

        Returns
        -------
        float
            The accuracy.
        """
        if not self._drops_rows:
            check_aligned(X, y=y, sample_weight=sample_weight)
            return super().score(X, y, sample_weight)
        odds = self.decision_function(X)
        data, kept = scorable(
            self, X, odds, lambda rows: read_data(rows, y, sample_weight, _read_labels)
        )
        predicted = self.classes_[(odds[kept] > 0).astype(np.int64)]
        is_right = predicted == data.details[data.y.astype(np.int64)]
        return float(np.average(is_right, weights=data.weights))
