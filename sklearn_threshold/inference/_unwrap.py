"""Reach the threshold estimator inside a Pipeline, a search or a FrozenEstimator."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core.covariance import takes_groups
from ..estimators._base import BaseThresholdEstimator
from ..estimators._setup import Fit


class Unwrapped(NamedTuple):
    """A fitted threshold estimator, and the fitted steps that lead to it."""

    estimator: Any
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


def _best_of(search: Any) -> Any:
    check_is_fitted(search)
    if not search.refit:
        raise ValueError("The search has refit=False, so it keeps no estimator.")
    return search.best_estimator_


def last_step(estimator: Any) -> Unwrapped:
    """Take a fitted estimator apart, whatever it ends in."""
    steps: list[Any] = []
    is_frozen = is_tuned = False
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator, is_frozen = estimator.estimator, True
        elif isinstance(estimator, Pipeline):
            *leading, estimator = (step for _, step in estimator.steps)
            steps += [step for step in leading if step not in (None, "passthrough")]
        elif _is_search(estimator):
            estimator, is_tuned = _best_of(estimator), True
        else:
            return Unwrapped(estimator, steps, is_frozen, is_tuned)


def unwrap(estimator: Any) -> Unwrapped:
    """Take apart a fitted estimator that ends in a threshold estimator."""
    parts = last_step(estimator)
    if not isinstance(parts.estimator, BaseThresholdEstimator):
        raise _not_ours(parts.estimator)
    return parts


def _weights_key(estimator: Any) -> str | None:
    """Return the name under which weights reach a search's last step, unless it is frozen."""
    prefix = ""
    # A placeholder step stands for the estimators in the search's grid.
    while not isinstance(estimator, BaseThresholdEstimator | str | None):
        if isinstance(estimator, FrozenEstimator):
            return None
        if isinstance(estimator, Pipeline):
            name, estimator = estimator.steps[-1]
            prefix += f"{name}__"
        elif _is_search(estimator):
            estimator = estimator.estimator
        else:
            raise _not_ours(estimator)
    return f"{prefix}sample_weight"


def _group_keys(estimator: Any, prefix: str = "") -> list[str]:
    """Return the names under which groups reach each search's splitter."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return _group_keys(last, f"{prefix}{name}__")
    if not _is_search(estimator):
        return []
    own = [f"{prefix}groups"] if hasattr(estimator.cv, "split") else []
    return own + _group_keys(estimator.estimator, prefix)


def _fit_wrappers(estimator: Any, X: Any, y: Any, weights: Any, groups: Any) -> Any:
    """Fit all that leads to the threshold estimator, and return the X that reaches it.

    That is the steps' `fit_transform`, which for a cross-fitted encoder is not their
    `transform`. They get copies, since a step may work in place.
    """
    while not isinstance(estimator, BaseThresholdEstimator):
        if isinstance(estimator, FrozenEstimator):
            parts = unwrap(estimator)
            return parts.transform(deepcopy(X)) if parts.steps else X
        if isinstance(estimator, Pipeline):
            if len(estimator) > 1:
                leading = estimator[:-1]
                X = leading.fit_transform(deepcopy(X), y)
                estimator.steps = [*leading.steps, estimator.steps[-1]]
            estimator = estimator[-1]
        elif _is_search(estimator):
            given = {_weights_key(estimator): weights}
            given |= dict.fromkeys(_group_keys(estimator), groups)
            parameters = {k: v for k, v in given.items() if k and v is not None}
            estimator = _best_of(estimator.fit(deepcopy(X), y, **parameters))
        else:
            raise _not_ours(estimator)
    return X


class Prepared(NamedTuple):
    """A clone with its wrappers fitted, the X of its last step, and the clusters' labels."""

    outer: Any
    parts: Unwrapped
    X: Any
    groups: Any


def prepare(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    groups: Any,
    cov_type: Any = "auto",
) -> Prepared:
    """Clone `estimator`, and fit whatever wraps the threshold estimator."""
    if not hasattr(estimator, "get_params") or isinstance(estimator, type):
        raise _not_ours(estimator)
    outer = clone(estimator)
    with config_context(enable_metadata_routing=False):
        X = _fit_wrappers(outer, X, y, sample_weight, groups)
    if _group_keys(outer) and not takes_groups(cov_type):
        groups = None  # they were for the splitter alone
    return Prepared(outer, unwrap(outer), X, groups)


def refit(prepared: Prepared, y: Any, sample_weight: Any) -> Fit:
    """Fit the threshold estimator, and return the problem behind the fit."""
    estimator = prepared.parts.estimator
    if not prepared.parts.is_frozen:
        return estimator._fit(prepared.X, y, sample_weight)
    check_is_fitted(estimator)
    twin = clone(estimator)
    fit = twin._fit(prepared.X, y, sample_weight)
    is_same = twin.coef_.shape == estimator.coef_.shape and all(
        np.allclose(getattr(twin, name), getattr(estimator, name), rtol=1e-6, atol=0)
        for name in ("_cuts", "coef_", "intercept_")
    )
    if not is_same:
        raise ValueError(
            "The frozen estimator's fit does not follow from this X, y and "
            "sample_weight. Pass the data that it was fitted on. If its random_state is no "
            "integer, or a step cross-fits as TargetEncoder does, pass it unfrozen. To hold "
            "a threshold on new data, use an estimator with candidates=[threshold]."
        )
    return fit
