"""Reach the threshold estimator inside scikit-learn's fitted wrappers."""

from typing import Any, NamedTuple

import numpy as np
from narwhals.dependencies import is_pandas_series
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..._types import Floats
from ...estimators._shared.fitted import FittedModel
from ...estimators._shared.protocol import is_threshold_model

_BAND_POINTS = 9
_LONGEST_VALUE = 120


class Unwrapped(NamedTuple):
    """A fitted threshold estimator, and what leads to it: `steps` for X, `targets` for y.

    `searches` chose it.
    """

    estimator: Any
    steps: list[Any]
    targets: list[Any]
    is_frozen: bool = False
    searches: tuple[Any, ...] = ()

    def fitted(self) -> FittedModel:
        """Describe the threshold estimator's fit."""
        return self.estimator._fitted()

    def transform(self, X: Any) -> Any:
        """Turn raw X into what the threshold estimator sees."""
        for step in self.steps:
            X = step.transform(X)
        return X

    def response(self, y: Any) -> Any:
        """Turn raw y into what the threshold estimator sees."""
        for transformer in self.targets:
            y = transform_response(transformer, y)
        return y

    def response_name(self, name: str) -> str:
        """Return what tables and plots call the response."""
        return f"transformed {name}" if self.targets else name

    def tuned(self) -> str:
        """Return the parameters that the searches chose, with their values."""
        return ", ".join(
            f"{name}={_brief(value)}"
            for search in self.searches
            for name, value in getattr(search, "best_params_", {}).items()
        )

    def raw(self, values: Floats) -> Floats:
        """Turn the threshold estimator's predictions into the wrapper's."""
        for transformer in self.targets[::-1]:
            column = transformer.inverse_transform(values.reshape(-1, 1))
            values = np.asarray(column).reshape(values.shape)
        return values

    def raw_band(self, band: Floats) -> Floats:
        """Turn bounds on the threshold estimator's predictions into the wrapper's."""
        if not self.targets:
            return band
        if (is_open := np.isinf(band).any(axis=1)).any():
            # Transformers refuse infinity, and no bound is as true in their units.
            raw = np.tile([-np.inf, np.inf], (len(band), 1))
            if not is_open.all():
                raw[~is_open] = self.raw_band(band[~is_open])
            return raw
        points = self.raw(np.linspace(band[:, 0], band[:, 1], _BAND_POINTS).T)
        rises = np.diff(points)
        is_monotone = (rises >= 0).all(axis=1) | (rises <= 0).all(axis=1)
        for row in np.flatnonzero(~is_monotone & np.isfinite(band).all(axis=1))[:1]:
            raise ValueError(
                f"The band of row {row} runs from {band[row, 0]:g} to {band[row, 1]:g} in "
                "the transformed response, where the inverse transform is undefined or "
                "turns back. Leave the row out, or transform y yourself and fit on that."
            )
        return np.sort(points[:, [0, -1]])


def _brief(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    text = " ".join(repr(value).split())
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."


def transform_response(transformer: Any, y: Any) -> Any:
    """Apply a TransformedTargetRegressor's transformer. A pandas series keeps its labels."""
    values = np.array(y)
    values = values.astype(np.float64) if values.dtype == object else values
    values = np.asarray(transformer.transform(values.reshape(len(values), -1)))
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if is_pandas_series(y) and values.ndim == 1:
        return type(y)(values, index=y.index, name=y.name)
    return values


def is_search(estimator: Any) -> bool:
    """Tell whether this is GridSearchCV or one of its kind."""
    return {"estimator", "cv", "refit"} <= getattr(estimator, "__dict__", {}).keys()


def not_ours(estimator: Any, is_chosen: bool = False) -> TypeError:
    """Return the error for a last step that is no threshold estimator."""
    if hasattr(estimator, "lagged"):
        return TypeError(
            "estimator is a forecaster. Sets and tests take it unwrapped, with its data and no y. "
            "Otherwise pass its estimator_, with X, y = model.lagged(data)."
        )
    if hasattr(estimator, "max_depth") and hasattr(estimator, "test_params"):
        return TypeError(
            "A tree has no sets, tests or regime plots of its own, since each split rests on those "
            "above it. Use TreeDisplay, or fit ThresholdRegressor to the rows of one node."
        )
    return TypeError(
        "estimator must be a threshold estimator, or a Pipeline, search, "
        "TransformedTargetRegressor or FrozenEstimator that ends in one; "
        f"{'the search chose' if is_chosen else 'got'} {estimator!r}."
    )


def best_of(search: Any) -> Any:
    """Return the estimator that a fitted search chose."""
    check_is_fitted(search)
    if not search.refit:
        raise ValueError("The search has refit=False, so it keeps no estimator.")
    return search.best_estimator_


def last_step(estimator: Any) -> Unwrapped:
    """Take a fitted estimator apart, whatever it ends in."""
    steps: list[Any] = []
    targets: list[Any] = []
    searches: tuple[Any, ...] = ()
    is_frozen = False
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator, is_frozen = estimator.estimator, True
        elif isinstance(estimator, Pipeline):
            *leading, estimator = (step for _, step in estimator.steps)
            steps += [step for step in leading if step not in (None, "passthrough")]
        elif isinstance(estimator, TransformedTargetRegressor):
            check_is_fitted(estimator)
            targets.append(estimator.transformer_)
            estimator = estimator.regressor_
        elif is_search(estimator):
            estimator, searches = best_of(estimator), (*searches, estimator)
        else:
            return Unwrapped(estimator, steps, targets, is_frozen, searches)


def unwrap(estimator: Any) -> Unwrapped:
    """Take apart a fitted estimator that ends in a threshold estimator."""
    parts = last_step(estimator)
    if not is_threshold_model(parts.estimator):
        raise not_ours(parts.estimator, bool(parts.searches))
    return parts
