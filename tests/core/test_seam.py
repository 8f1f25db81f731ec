"""A model that is not least squares inherits nothing of least squares."""

import inspect

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from sklearn.base import is_regressor

import sklearn_threshold as st
from sklearn_threshold import inference
from sklearn_threshold._core.capabilities import HasJump, TakesRows
from sklearn_threshold._core.problem import Problem
from sklearn_threshold._core.search.count import bic
from sklearn_threshold._core.squares.jump import LeastSquaresProblem
from sklearn_threshold.estimators._shared.base import BaseThresholdEstimator

from .. import plain, zoo
from .logistic import Logistic, LogisticProblem


def outcomes(effect=2.0, n=600):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(12, size=n), rng.normal(size=n)])
    chances = special.expit(-2.5 + 0.5 * X[:, 1] + effect * (X[:, 0] > 5))
    return X, 1.0 * (rng.random(n) < chances)


def logit(X, y, *thresholds):
    columns = plain.design(X, plain.memberships(X[:, 0], thresholds), regressors=[1])
    return sm.Logit(y, columns).fit(disp=False, cov_type="HC0")


def test_the_likelihood_ratio_and_the_errors_are_logistic():
    X, y = outcomes()
    method = inference.LikelihoodRatio("none")
    result = st.ConfidenceSet(Logistic(), method=method).fit(X, y)
    profile, best = result.profiles_[0], logit(X, y, 5)
    ratios = [2 * (best.llf - logit(X, y, g).llf) for g in profile.candidates]
    assert_allclose(profile.statistic, ratios, atol=1e-7)
    assert_allclose(result.parameters_[:4], best.params, rtol=1e-7)
    assert_allclose(result.parameter_se_[:4], best.bse, rtol=1e-6)
    for table in (str(result.summary()), str(st.compare({"logit": result}))):
        assert f"{-2 * best.llf:.6g}" in table
        assert "residual" not in table
    assert_allclose(result.estimator_.predict(X), best.predict(), rtol=1e-6)
    assert not is_regressor(result.estimator_)


@pytest.mark.parametrize(("effect", "count"), [(0.0, 0), (2.0, 1)])
def test_bic_is_logistic(effect, count):
    X, y = outcomes(effect)
    _, problem, solution = zoo.refit(Logistic("bic"), X, y, None)
    assert len(solution.thresholds) == count
    found = solution.optimum
    expected = logit(X, y, *solution.thresholds).bic + 3 * count * np.log(len(y))
    assert bic(problem, found) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["auto", *zoo.METHODS])
def test_each_method_that_is_not_offered_refuses(method):
    result = st.ConfidenceSet(Logistic(), method=zoo.METHODS.get(method, method))
    with pytest.raises(
        ValueError, match=r"not valid .* LikelihoodRatio\(scale='none'\)"
    ):
        result.fit(*outcomes())


@pytest.mark.parametrize(
    "test", [st.threshold_test, st.sequential_test, st.continuity_test]
)
def test_each_test_refuses(test):
    with pytest.raises(ValueError, match=r"not valid for this estimator \(Logistic"):
        test(Logistic(), *outcomes())


def test_nothing_of_the_loss_has_a_default():
    assert Problem.__abstractmethods__ == {
        *("layout", "criterion_at", "solve", "influence"),
        *("likelihood_ratio", "deviance", "is_exact", "resolution"),
    }


def test_an_offer_needs_its_method():
    with pytest.raises(TypeError, match=r"offers HasJump, but has no method jump\("):
        type("Empty", (LogisticProblem,), {"offers": {HasJump}})
    with pytest.raises(TypeError, match=r"take\(self, rows\)"):
        type("Odd", (LogisticProblem,), {"offers": {TakesRows}, "take": lambda self: 0})


def test_offers_are_not_inherited():
    assert not type("Child", (LeastSquaresProblem,), {}).offers
    problem = zoo.refit(zoo.model("control"), *zoo.data(), None).problem
    with pytest.raises(TypeError, match="RankProblem does not offer TakesRows"):
        problem.using(TakesRows)


def test_shared_parameters_are_alike_in_every_constructor():
    classes = [getattr(st, name) for name in st.__all__]
    shared = inspect.signature(st.ThresholdRegressor).parameters
    for cls in classes:
        if inspect.isclass(cls) and issubclass(cls, BaseThresholdEstimator):
            own = inspect.signature(cls).parameters
            names = [
                name
                for name in shared
                if name in BaseThresholdEstimator.__annotations__ and name != "absorb"
            ]
            if cls is st.KinkThresholdRegressor:
                names = [
                    n for n in names if n not in ("common", "omit", "common_intercept")
                ]
            if cls is st.AdditiveThresholdRegressor:
                names = ["regressors"]
            if cls in (st.CoxThresholdRegressor, st.MixedThresholdRegressor):
                names.remove("fit_intercept")
            assert [own[name] for name in names] == [shared[name] for name in names], (
                cls
            )
            for name in own.keys() & shared.keys():
                # Every dynamic panel has rows that lack a lag.
                if (cls, name) != (st.DynamicPanelThresholdRegressor, "missing"):
                    assert own[name].default == shared[name].default, (cls, name)
