"""The IV and structural estimators without a threshold."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose

from sklearn_threshold import (
    ConfidenceSet,
    IVThresholdRegressor,
    compare,
    threshold_test,
)
from sklearn_threshold.inference import Bootstrap

from .test_endogenous import REJECTED, iv, simulate, structural

CASES = {
    "2sls": (iv(slopes="2sls"), [1], IV2SLS),
    "gmm": (iv(), [1], IVGMM),
    "no search": (iv(first_stage="threshold", first_stage_q=True), [1], IVGMM),
    "control": (structural(), [0, 1], IV2SLS),
    "mills": (structural(correction="mills"), [0, 1], IVGMM),
    "mills 2sls": (structural(correction="mills", slopes="2sls"), [0, 1], IV2SLS),
}


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("name", CASES)
@REJECTED
def test_equals_linearmodels(name, is_weighted):
    model, endogenous, peer = CASES[name]
    X, y, weights = simulate(300)
    weights = weights if is_weighted else None
    exogenous = sorted({0, 1, 2} - set(endogenous))
    theirs = peer(
        y, sm.add_constant(X[:, exogenous]), X[:, endogenous], X[:, 3:], weights=weights
    ).fit(cov_type="robust")
    model.set_params(n_thresholds=0, regressors=[0, 1, 2])
    result = ConfidenceSet(model, cov_type="robust", bonferroni=None).fit(X, y, weights)
    fitted, order = result.estimator_, exogenous + endogenous
    assert fitted.thresholds_.shape == (0,)
    assert_allclose([*fitted.intercept_, *fitted.coef_[0, order]], theirs.params)
    widths = np.diff([*result.intercept_bounds_, *result.coef_bounds_[0, order]])
    assert_allclose(widths[:, 0], np.diff(theirs.conf_int())[:, 0], rtol=1e-6)
    assert_allclose(fitted.predict(X), y - theirs.resids, atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        iv(),
        structural(),
        structural(correction="mills"),
        structural(correction="mills", endogenous=None, regressors=[2]),
    ],
)
@REJECTED
def test_is_a_first_column(model):
    X, y, _ = simulate(300)
    results = {
        str(count): ConfidenceSet(model.set_params(n_thresholds=count)).fit(X, y)
        for count in (0, 1)
    }
    assert "nan" not in f"{compare(results)}{results['0'].summary()}".lower()
    model.set_params(n_thresholds=0)
    drawn = ConfidenceSet(
        model, method=Bootstrap("wild", n_resamples=49), random_state=0
    )
    assert np.isfinite(drawn.fit(X, y).coef_bounds_).all()


def test_needs_no_exogenous_column():
    X, y, _ = simulate()
    model = IVThresholdRegressor(n_thresholds=0, endogenous=[0], instruments=[1])
    slope = np.cov(y, X[:, 4])[0, 1] / np.cov(X[:, 1], X[:, 4])[0, 1]
    assert_allclose(model.fit(X[:, [1, 4]], y).coef_, [[slope, 0]])


@pytest.mark.parametrize("make", [iv, structural])
def test_refusals(make):
    X, y, _ = simulate()
    for count in (-1, "aic", True):
        with pytest.raises(ValueError, match="n_thresholds must be .* from 0 to 50"):
            make(n_thresholds=count).fit(X, y)
    with pytest.raises(ValueError, match="nothing to test"):
        threshold_test(make(n_thresholds=0), X, y)


@pytest.mark.parametrize("make", [iv, structural])
def test_an_older_pickle_has_one_threshold(make):
    model = make()
    del model.n_thresholds
    assert pickle.loads(pickle.dumps(model)).n_thresholds == 1
