"""Clones of a user's regressor, fitted on some of the rows."""

import inspect
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline

from .._core.columns.source import as_source
from .._types import Floats, Ints


def check_regressor(estimator: Any) -> None:
    """Refuse what cannot be cloned and fitted to predict a number."""
    is_estimator = not isinstance(estimator, type) and all(
        hasattr(estimator, name) for name in ("get_params", "fit", "predict")
    )
    if not is_estimator or (
        hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator)
    ):
        raise TypeError(
            "estimator must be an instance of a scikit-learn regressor, such as Ridge(); "
            f"got {estimator!r}."
        )


def take_rows(X: Any, rows: Ints | None) -> Any:
    """Return some or all rows of X: a frame of its own library, or else an array."""
    source = as_source(X)
    source = source if rows is None else source[rows]
    return source if isinstance(source, np.ndarray) else nw.to_native(source)


def predictions(model: Any, X: Any) -> Floats:
    """Return a fitted regressor's predictions, as one finite number a row."""
    values = np.asarray(model.predict(X), dtype=np.float64).ravel()
    if len(values) != X.shape[0] or not np.isfinite(values).all():
        raise ValueError(
            f"estimator={model!r} predicted {np.isfinite(values).sum()} finite value(s) for "
            f"{X.shape[0]} row(s). It must give one for each: check its settings, or scale X."
        )
    return values


def _weight_key(estimator: Any) -> str:
    """Return the argument of `fit` that takes the weights."""
    if isinstance(estimator, Pipeline) and not get_config()["enable_metadata_routing"]:
        name, last = estimator.steps[-1]
        return f"{name}__{_weight_key(last)}"
    parameters = inspect.signature(estimator.fit).parameters.values()
    if any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters):
        return "sample_weight"
    raise ValueError(
        f"sample_weight was given, but the fit of estimator={estimator!r} takes none. "
        "Leave the weights out, or choose a regressor that takes them."
    )


@dataclass(frozen=True, eq=False)
class SideFitter:
    """The data and the regressor. It carries scikit-learn's settings to the workers."""

    estimator: Any
    X: Any
    y: Floats
    weights: Floats | None
    q: Floats
    weight_key: str
    config: dict[str, Any]

    @classmethod
    def of(
        cls, estimator: Any, X: Any, y: Floats, weights: Floats | None, q: Floats
    ) -> "SideFitter":
        """Check that the regressor takes weights, if there are any."""
        key = "" if weights is None else _weight_key(estimator)
        return cls(clone(estimator), X, y, weights, q, key, get_config())

    def fit(self, rows: Ints) -> tuple[Any, float]:
        """Return a clone fitted on these rows, and its weighted sum of squared residuals."""
        model = clone(self.estimator)
        given = {} if self.weights is None else {self.weight_key: self.weights[rows]}
        # Each call gets its own copy, since a regressor may work in place.
        model.fit(take_rows(self.X, rows), self.y[rows], **given)
        squares = (self.y[rows] - predictions(model, take_rows(self.X, rows))) ** 2
        weights = 1.0 if self.weights is None else self.weights[rows]
        return model, float((weights * squares).sum())

    def _ssr(self, threshold: float) -> float:
        is_lower = self.q <= threshold
        return sum(self.fit(np.flatnonzero(side))[1] for side in (is_lower, ~is_lower))

    def __call__(self, thresholds: Floats) -> Floats:
        """Return the sum of squared residuals at each of these thresholds in `q`."""
        with config_context(**self.config):
            return np.array([self._ssr(threshold) for threshold in thresholds])
