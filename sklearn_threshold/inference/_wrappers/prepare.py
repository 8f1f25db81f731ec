"""Fit what wraps a threshold estimator, as the user's own call to `fit` would."""

from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object

from ..._core.columns.data import check_aligned, group_columns
from ..._core.columns.lazy import refuse_partitions
from ..._core.columns.table import Table
from ..._core.linalg.covariance import ErrorOptions, takes_groups
from ..._findings import keep, muted, warn
from ..._types import Floats
from ...estimators._shared.fitted import FittedModel
from ...estimators._shared.protocol import Specification, fit_model, is_threshold_model
from ...estimators._shared.setup import Fit
from .unwrap import Unwrapped, best_of, is_search, not_ours, transform_response, unwrap

# The sample_weight and the groups, by name, where they are given.
Metadata = dict[str, Any]


def _keys(estimator: Any, prefix: str = "") -> dict[str, str]:
    """Map each name under which `fit` takes metadata, without routing, to what it takes.

    Groups reach each search's splitter, and weights the last step. That may be any
    placeholder for the estimators in a search's grid.
    """
    if isinstance(estimator, FrozenEstimator):
        return {}
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return _keys(last, f"{prefix}{name}__")
    if isinstance(estimator, TransformedTargetRegressor):
        return _keys(estimator.regressor, prefix)
    if not is_search(estimator):
        return {f"{prefix}sample_weight": "sample_weight"}
    own = {f"{prefix}groups": "groups"} if hasattr(estimator.cv, "split") else {}
    return own | _keys(estimator.estimator, prefix)


def _requested(estimator: Any, method: str, given: Metadata) -> Metadata:
    """Return what scikit-learn's metadata routing would hand on from `method`."""
    if not (given and get_config()["enable_metadata_routing"]):
        return {}
    names = get_routing_for_object(estimator).consumes(method, list(given))
    return {name: given[name] for name in names}


def _is_unset(routing: Any, method: str, name: str) -> bool:
    """Tell whether some part takes `name`, but has neither requested nor declined it."""
    if not isinstance(routing, MetadataRouter):
        return getattr(routing, method).requests.get(name, False) is None
    return any(
        _is_unset(route.router, callee, name)
        for _, route in routing
        for caller, callee in route.mapping
        if caller == method
    )


def _fit_search(search: Any, X: Any, y: Any, given: Metadata) -> Any:
    parameters = _requested(search, "fit", given)
    if not get_config()["enable_metadata_routing"]:
        parameters = {k: given[v] for k, v in _keys(search).items() if v in given}
    # A search tries poor settings on purpose, and its best is fitted again.
    with muted():
        return best_of(search.fit(deepcopy(X), y, **parameters))


def _fit_target(wrapper: TransformedTargetRegressor, X: Any, y: Any) -> None:
    """Fit the response's transformer, and leave the regressor unfitted."""
    regressor = wrapper.regressor
    wrapper.set_params(regressor=DummyRegressor()).fit(X, y)
    wrapper.regressor, wrapper.regressor_ = regressor, clone(regressor)


def _fit_wrappers(estimator: Any, X: Any, y: Any, given: Metadata) -> tuple[Any, Any]:
    """Fit all that leads to the threshold estimator, and return the X and y that reach it.

    That is the steps' `fit_transform`, which for a cross-fitted encoder is not their
    `transform`. They get copies, since a step may work in place.
    """
    is_chosen = False
    while not is_threshold_model(estimator):
        if isinstance(estimator, FrozenEstimator):
            parts = unwrap(estimator)
            X = parts.transform(deepcopy(X)) if parts.steps else X
            return X, parts.response(y)
        if isinstance(estimator, Pipeline):
            if len(estimator) > 1:
                leading = estimator[:-1]
                parameters = _requested(leading, "fit_transform", given)
                X = leading.fit_transform(deepcopy(X), y, **parameters)
                estimator.steps = [*leading.steps, estimator.steps[-1]]
            estimator = estimator[-1]
        elif (
            isinstance(estimator, TransformedTargetRegressor)
            and estimator.regressor is not None
        ):
            _fit_target(estimator, X, deepcopy(y))
            y = transform_response(estimator.transformer_, y)
            estimator = estimator.regressor_
        elif is_search(estimator):
            estimator, is_chosen = _fit_search(estimator, X, deepcopy(y), given), True
        else:
            raise not_ours(estimator, is_chosen)
    return X, y


class Prepared(NamedTuple):
    """A clone with its wrappers fitted, and the data and options of its last step."""

    outer: Any
    parts: Unwrapped
    X: Any
    y: Any
    sample_weight: Any
    errors: ErrorOptions


def _fit_clone(estimator: Any, X: Any, y: Any, given: Metadata) -> Prepared:
    outer = clone(estimator)
    X, y = _fit_wrappers(outer, X, y, given)
    weights = given.get("sample_weight")
    return Prepared(outer, unwrap(outer), X, y, weights, ErrorOptions())


def _fit_routed(estimator: Any, X: Any, y: Any, given: Metadata) -> Prepared | None:
    """Follow the user's requests for metadata. Return None if there are none to follow."""
    if is_threshold_model(estimator):
        return None
    requested = _requested(estimator, "fit", given)
    if not requested or ("sample_weight" in given and "sample_weight" not in requested):
        return None
    for name in requested:
        if _is_unset(get_routing_for_object(estimator), "fit", name):
            warn(
                "routing_ignored",
                "Metadata routing is not followed, since some parts of the estimator "
                f"request {name} and others leave it unset. Call set_fit_request or "
                "set_score_request on each step and scorer that takes it.",
            )
            return None
    prepared = _fit_clone(estimator, X, y, given)
    requests = get_routing_for_object(prepared.parts.estimator).fit.requests
    if requests.get("sample_weight") is False:
        return prepared._replace(sample_weight=None)
    return prepared


def _refuse_lost_weights(estimator: Any) -> None:
    was_weighted = False
    with suppress(ValueError, TypeError):  # it holds no fit, or none of ours
        was_weighted = unwrap(estimator).fitted().info.has_unequal_weights
    if was_weighted:
        raise ValueError(
            "The estimator was fitted with sample_weight, but none is given here, and a fit "
            "does not keep its weights. Pass the same sample_weight, or "
            "sklearn.clone(estimator) if you mean an unweighted fit."
        )


def _design_columns(estimator: Any, X: Any, design: dict[str, Any]) -> list[Any]:
    """Return the weights and the strata, either of which may name a column of X."""
    named = {key: value for key, value in design.items() if isinstance(value, str)}
    for parameter, name in named.items():
        refuse_partitions(f"{parameter}={name!r}", X)
        for role in ("regressors", "threshold_variable"):
            if is_threshold_model(estimator) and vars(estimator).get(role, "") is None:
                raise ValueError(
                    f"{parameter}={name!r} is a column of X, and {role}=None takes every "
                    f"column. Set {role}, or pass X[{name!r}] and drop it from X."
                )
    table = Table(X)
    columns = {key: table.column(table.find_one(key, v)) for key, v in named.items()}
    return list((design | columns).values())


def prepare(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    errors: ErrorOptions,
    needs_rows: str = "This function",
) -> Prepared:
    """Clone `estimator`, and fit whatever wraps the threshold estimator.

    `needs_rows` names what keeps the caller from working on partitions, if anything does.
    A forecaster has `_as_regression`, which turns its data alone into an estimator, X and y.
    """
    cov_type, groups, _, strata = errors
    if not hasattr(estimator, "get_params") or isinstance(estimator, type):
        raise not_ours(estimator)
    if y is None and hasattr(type(estimator), "_as_regression"):
        estimator, X, y = estimator._as_regression(X)
    if not is_threshold_model(estimator):
        needs_rows = type(estimator).__name__
    labels = {"groups": groups, "strata": strata}
    labelled = " and ".join(key for key, value in labels.items() if value is not None)
    if reason := needs_rows or labelled:
        refuse_partitions(reason, X, y, sample_weight, groups, strata)
    design = {"sample_weight": sample_weight, "strata": strata}
    if any(isinstance(each, str) for each in design.values()):
        sample_weight, strata = _design_columns(estimator, X, design)
    if sample_weight is None:
        _refuse_lost_weights(estimator)
    # A step may drop the index, so this cannot wait for the estimator.
    check_aligned(X, y=y, sample_weight=sample_weight, groups=groups, strata=strata)
    # Names are those of the caller's X, and a splitter takes the first of two ways.
    ways = group_columns(groups, X)
    named = {"sample_weight": sample_weight, "groups": ways[0] if ways else None}
    given = {name: value for name, value in named.items() if value is not None}
    prepared = _fit_routed(estimator, X, y, given)
    if prepared is None:
        with config_context(enable_metadata_routing=False):
            prepared = _fit_clone(estimator, X, y, given)
    if "groups" in _keys(estimator).values() and not takes_groups(cov_type):
        ways = []  # they were for the splitter alone
    return prepared._replace(errors=errors._replace(groups=ways or None, strata=strata))


def _figures(model: FittedModel) -> Floats:
    return np.concatenate([model.regimes.cuts, model.coef.ravel(), model.intercept])


def refit(prepared: Prepared) -> tuple[Specification, Fit]:
    """Fit the threshold estimator, or check that a frozen one has this fit."""
    estimator = prepared.parts.estimator
    frozen = _figures(estimator._fitted()) if prepared.parts.is_frozen else None
    twin = estimator if frozen is None else clone(estimator)
    fit = fit_model(twin, prepared.X, prepared.y, prepared.sample_weight)
    keep(twin.findings_)
    if frozen is None:
        return fit
    again = _figures(twin._fitted())
    if again.shape != frozen.shape or not np.allclose(again, frozen, rtol=1e-6, atol=0):
        raise ValueError(
            "The frozen estimator's fit does not follow from this X, y and "
            "sample_weight. Pass the data that it was fitted on. If its random_state is no "
            "integer, or a step cross-fits as TargetEncoder does, pass it unfrozen. To hold "
            "a threshold on new data, use an estimator with candidates=[threshold]."
        )
    return fit
