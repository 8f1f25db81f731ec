"""Weights reach what the user meant them for, and results say that they did."""

import re

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import clone, config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_threshold as st
from sklearn_threshold.exceptions import DataWarning
from sklearn_threshold.inference._wrappers.unwrap import unwrap

from .. import plain, zoo

X, Y, _ = plain.simulate(200)
WEIGHTS = 0.1 + np.random.default_rng(0).random(200) ** 4
DRAWS = {"n_resamples": 39, "random_state": 0}
CALLS = {
    "set": lambda model, **w: st.ConfidenceSet(model).fit(X, Y, **w),
    "threshold": lambda model, **w: st.threshold_test(model, X, Y, **DRAWS, **w),
    "sequential": lambda model, **w: st.sequential_test(model, X, Y, **DRAWS, **w),
    "continuity": lambda model, **w: st.continuity_test(model, X, Y, **DRAWS, **w),
}


def bare():
    return st.ThresholdRegressor(threshold_variable=0)


@pytest.mark.parametrize("call", **plain.each(CALLS))
def test_a_weighted_fit_asks_for_its_weights(call):
    fitted = bare().fit(X, Y, WEIGHTS)
    with pytest.raises(ValueError, match="fitted with sample_weight.*clone"):
        call(fitted)
    assert "weighted" in str(call(fitted, sample_weight=WEIGHTS).summary())
    for quiet in (clone(fitted), bare().fit(X, Y, 2.0), fitted.fit(X, Y)):
        assert not re.search(r"\bweighted", str(call(quiet).summary()))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: bare().fit(X, Y, np.arange(200) % 5 > 0),
        lambda: FrozenEstimator(bare().fit(X, Y, WEIGHTS)),
        lambda: make_pipeline(bare()).fit(
            X, Y, thresholdregressor__sample_weight=WEIGHTS
        ),
        lambda: GridSearchCV(bare(), {}, cv=2).fit(X, Y, sample_weight=WEIGHTS),
        lambda: TransformedTargetRegressor(bare()).fit(X, Y, sample_weight=WEIGHTS),
    ],
    ids=["zeros", "frozen", "pipeline", "search", "target"],
)
def test_the_error_sees_through_wrappers(fit):
    with pytest.raises(ValueError, match="fitted with sample_weight"):
        CALLS["threshold"](fit())


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
@pytest.mark.parametrize("name", zoo.MODELS)
def test_every_estimators_tables_say_weighted(name):
    result = zoo.infer(name, *zoo.data(), weights=WEIGHTS[:160])
    assert "weighted" in str(result.summary()).splitlines()[0]
    assert "weighted" in str(st.compare({"one": result}))
    assert result.estimator_._has_unequal_weights


def test_the_nonlinearity_test_says_weighted():
    test = st.nonlinearity_test(
        X, Y, lambda X, g: np.exp(g * X[:, 0]), [1.0], sample_weight=WEIGHTS, **DRAWS
    )
    assert test.method.endswith("; weighted")


def routed(scaler, last, score=True):
    model = (
        bare()
        .set_fit_request(sample_weight=last)
        .set_score_request(sample_weight=score)
    )
    return make_pipeline(StandardScaler().set_fit_request(sample_weight=scaler), model)


def search(estimator, **options):
    grid = {"thresholdregressor__trim": [0.1, 0.2]}
    return GridSearchCV(estimator, grid, **{"cv": 2} | options)


ROUTED = {
    "both": lambda: routed(True, True),
    "leading step alone": lambda: routed(True, False),
    "search": lambda: search(routed(True, True)),
    "scorer alone": lambda: search(routed(False, False)),
    "unweighted scorer": lambda: search(
        routed(False, True),
        scoring=make_scorer(r2_score).set_score_request(sample_weight=False),
    ),
    "splitter": lambda: search(routed(True, True), cv=GroupKFold(2)),
    "target": lambda: TransformedTargetRegressor(
        routed(True, True), transformer=StandardScaler()
    ),
}


@pytest.mark.parametrize("name", ROUTED)
def test_routed_wrappers_fit_as_the_users_own_call(name):
    if sklearn.__version__ == "1.6.0" and name in (
        "search",
        "scorer alone",
        "splitter",
    ):
        pytest.skip("this scikit-learn cannot route weights to a pipeline's score")
    given = {"sample_weight": WEIGHTS}
    if name == "splitter":
        given["groups"] = np.arange(200) // 4
    with config_context(enable_metadata_routing=True):
        own = ROUTED[name]().fit(X, Y, **given)
        ours = st.ConfidenceSet(ROUTED[name]()).fit(X, Y, **given).estimator_
    assert getattr(ours, "best_score_", None) == getattr(own, "best_score_", None)
    assert unwrap(ours).estimator.threshold_ == unwrap(own).estimator.threshold_
    assert_allclose(ours.predict(X), own.predict(X))


# From scikit-learn 1.10, a scorer asks for weights by itself.
NO_AUTO_REQUESTS = dict.fromkeys(
    {"enable_metadata_auto_requests"} & set(sklearn.get_config()), False
)


def test_without_full_requests_the_last_step_gets_the_weights():
    expected = bare().fit(X, Y, WEIGHTS).predict(X)
    with config_context(enable_metadata_routing=True):
        unasked = search(make_pipeline(StandardScaler(), bare()))
        with config_context(**NO_AUTO_REQUESTS):
            results = [st.ConfidenceSet(unasked).fit(X, Y, WEIGHTS)]
        for partly in (routed(None, True), routed(True, True, None)):
            with pytest.warns(DataWarning, match="routing is not followed"):
                results.append(st.ConfidenceSet(search(partly)).fit(X, Y, WEIGHTS))
    for result in results:
        assert_allclose(result.estimator_.predict(X), expected)
