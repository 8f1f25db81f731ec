"""Reach the threshold estimator inside a Pipeline, a search or a FrozenEstimator."""

from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..estimators._base import BaseThresholdRegressor
from ..estimators._setup import Fit


class Unwrapped(NamedTuple):
    """A fitted threshold estimator, and the fitted steps that lead to it."""

    estimator: BaseThresholdRegressor
    steps: list[Any]
    is_frozen: bool = False
    is_tuned: bool = False

    def transform(self, X: Any) -> Any:
        """Turn raw X into what the threshold estimator sees."""
        for step in self.steps:
            X = step.transform(X)
        return X


def _is_search(estimator: Any) -> bool:
    return {"estimator", "cv", "refit"} <= getattr(estimator, "__dict__", {}).keys()


def _not_ours(estimator: Any) -> TypeError:
    if hasattr(estimator, "lagged"):
        return TypeError(
            "estimator is a forecaster. Pass its estimator_, with X, y = model.lagged(series)."
        )
    return TypeError(
        "estimator must be a threshold estimator (not a tree), or a Pipeline, "
        f"search or FrozenEstimator that ends in one; got {estimator!r}."
    )


def unwrap(estimator: Any) -> Unwrapped:
    """Take a fitted estimator apart."""
    steps: list[Any] = []
    is_frozen = is_tuned = False
    while not isinstance(estimator, BaseThresholdRegressor):
        if isinstance(estimator, FrozenEstimator):
            estimator, is_frozen = estimator.estimator, True
        elif isinstance(estimator, Pipeline):
            *leading, estimator = (step for _, step in estimator.steps)
            steps += [step for step in leading if step not in (None, "passthrough")]
        elif _is_search(estimator):
            check_is_fitted(estimator)
            if not estimator.refit:
                raise ValueError(
                    "The search has refit=False, so it keeps no estimator."
                )
            estimator, is_tuned = estimator.best_estimator_, True
        else:
            raise _not_ours(estimator)
    return Unwrapped(estimator, steps, is_frozen, is_tuned)


def _fit_parameters(estimator: Any, sample_weight: Any, groups: Any) -> dict[str, Any]:
    """Address the weights to the last step, and the groups to any search."""
    parameters: dict[str, Any] = {}
    prefix = ""
    while not isinstance(estimator, BaseThresholdRegressor):
        if isinstance(estimator, FrozenEstimator):
            return parameters
        if isinstance(estimator, Pipeline):
            name, estimator = estimator.steps[-1]
            prefix += f"{name}__"
        elif _is_search(estimator):
            if groups is not None and hasattr(estimator.cv, "split"):
                parameters[f"{prefix}groups"] = groups
            estimator = estimator.estimator
        else:
            raise _not_ours(estimator)
    if sample_weight is not None:
        parameters[f"{prefix}sample_weight"] = sample_weight
    return parameters


def prepare(estimator: Any, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
    """Return a clone with whatever wraps the threshold estimator fitted."""
    parameters = _fit_parameters(estimator, sample_weight, groups)
    outer = clone(estimator)
    if not isinstance(outer, BaseThresholdRegressor):
        with config_context(enable_metadata_routing=False):
            outer.fit(X, y, **parameters)
    return outer


def refit(parts: Unwrapped, X: Any, y: Any, sample_weight: Any) -> Fit:
    """Fit the threshold estimator on raw X, and return the problem behind the fit."""
    estimator = parts.estimator
    if not parts.is_frozen:
        return estimator._fit(parts.transform(X), y, sample_weight)
    twin = clone(estimator)
    fit = twin._fit(parts.transform(X), y, sample_weight)
    is_same = twin.coef_.shape == estimator.coef_.shape and all(
        np.allclose(getattr(twin, name), getattr(estimator, name), rtol=1e-6, atol=0)
        for name in ("_cuts", "coef_", "intercept_")
    )
    if not is_same:
        raise ValueError(
            "The frozen estimator's fit does not follow from this X, y and "
            "sample_weight. Pass the data that it was fitted on. To hold a threshold "
            "on new data, use an estimator with candidates=[threshold]."
        )
    return fit
