"""The regressor that fits an autoregression: a checked copy of the user's template."""

from typing import Any

from sklearn.base import clone

from ...estimators._bayes.estimator import BayesThresholdRegressor
from ...estimators._least_squares import ThresholdRegressor
from ...estimators._shared.regressor import BaseThresholdRegressor

_DEFAULTS = {"n_thresholds": 1, "trim": "auto", "missing": "raise"}
_SET_BY_LAGS = ("threshold_variable", "regressors")
_NEED_OTHER_COLUMNS = ("absorb", "index_variables")


def from_template(template: Any, shared: dict[str, Any]) -> BaseThresholdRegressor:
    """Return a copy of the template, with those of SETAR's `shared` parameters that are set."""
    if template is None:
        return ThresholdRegressor(**shared, prediction="plain")
    own = template.get_params() if isinstance(template, BaseThresholdRegressor) else {}
    if isinstance(template, BayesThresholdRegressor):
        raise TypeError(
            f"estimator is {template!r}, which averages over thresholds, but SETAR's paths follow "
            "one. Use ThresholdRegressor, or fit it on the columns of SETAR.lagged."
        )
    if "threshold_variable" not in own or {"entity", "instruments"} & set(own):
        raise TypeError(
            "estimator must be one of this package's regressors for the mean of a single series, "
            "such as ThresholdRegressor, KinkThresholdRegressor or SmoothTransitionRegressor; "
            f"got {template!r}."
        )
    for name in _SET_BY_LAGS + _NEED_OTHER_COLUMNS:
        if own.get(name) is not None:
            raise ValueError(
                f"estimator has {name}={own[name]!r}, but its only columns are those that "
                "SETAR's lags and delay choose. Leave it out."
            )
    if own.get("prediction") == "average":
        raise ValueError(
            "estimator has prediction='average', but SETAR's paths follow the fitted regimes. "
            "Leave it out, or fit the estimator on the columns of SETAR.lagged."
        )
    changed = {
        name: value for name, value in shared.items() if value != _DEFAULTS[name]
    }
    for name, value in changed.items():
        if name not in own or own[name] not in (value, _DEFAULTS[name]):
            raise ValueError(
                f"SETAR has {name}={value!r}, but its estimator has {own.get(name, 1)!r}. "
                "Set it on the estimator alone."
            )
    if own.get("prediction") == "auto":
        changed["prediction"] = "plain"
    return clone(template).set_params(**changed)
