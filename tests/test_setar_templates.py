import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_threshold as st

from . import plain

LYNX = np.log10(st.datasets.load_lynx().target)


@pytest.mark.parametrize("kind", ["logistic", "exponential"])
@plain.at_limits
def test_a_smooth_forecast_equals_the_sum_over_all_residuals(kind):
    template = st.SmoothTransitionRegressor(transition=kind)
    model = st.SETAR(lags=2, delay=1, estimator=template).fit(LYNX)
    past, errors, means = LYNX[None, :-3:-1], model.residuals_, []
    for _ in range(3):
        fits = model.estimator_.predict(past)
        means.append(fits.mean())
        values = np.add.outer(fits, errors).ravel()
        past = np.column_stack([values, past[:, 0].repeat(len(errors))])
    forecast = model.forecast(3, n_paths=100_000)
    assert forecast.mean[0] == pytest.approx(means[0])
    assert_allclose(forecast.mean, means, atol=4e-3)
    fitted = model._dynamics.run(LYNX, 3, 100_000, np.random.default_rng(0))[0]
    bounds = np.quantile(values, [0.025, 0.975])
    assert_allclose(np.quantile(fitted[:, 2], [0.025, 0.975]), bounds, atol=0.02)
    assert 1 < np.ptp(forecast.bounds[2]) / np.ptp(bounds) < 1.2
    assert not hasattr(template, "coef_")


@pytest.mark.parametrize(
    "template",
    [
        st.ThresholdRegressor(candidates=[3.0], fit_intercept=False),
        st.KinkThresholdRegressor(),
        st.SmoothedThresholdRegressor(),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_a_template_forecasts_as_it_predicts(template):
    model = st.SETAR(lags=2, delay=2, estimator=template).fit(LYNX)
    X, y = model.lagged(LYNX)
    assert_allclose(model.residuals_, y - model.estimator_.predict(X), atol=1e-9)
    forecast = model.forecast(1, n_paths=100_000)
    assert_allclose(forecast.mean, model.estimator_.predict(LYNX[None, :-3:-1]))
    fitted = model._dynamics.run(LYNX, 1, 100_000, np.random.default_rng(0))[0]
    assert_allclose(fitted.mean(), forecast.mean, atol=3e-3)
    assert abs(forecast.paths.mean() - forecast.mean[0]) < 0.1 * fitted.std()


@plain.at_limits
def test_bic_compares_the_orders_on_the_same_times():
    model = st.SETAR(lags="bic", max_lags=5).fit(LYNX)
    criteria = [st.SETAR(lags=p).fit(LYNX[5 - p :]).bic_ for p in range(1, 6)]
    assert model.lags_ == list(range(1, np.argmin(criteria) + 2))
    assert model.ssr_ == st.SETAR(lags=model.lags_).fit(LYNX).ssr_
    assert model.lagged(LYNX)[0].shape[1] == len(model.lags_)
    with pytest.warns(st.exceptions.SearchWarning, match="max_lags=1"):
        model.set_params(max_lags=1).fit(LYNX)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": st.ThresholdClassifier()}, "estimator must be"),
        ({"estimator": st.StructuralThresholdRegressor()}, "estimator must be"),
        ({"estimator": st.BayesThresholdRegressor()}, "averages over thresholds"),
        (
            {"estimator": st.ThresholdRegressor(regressors=[0])},
            "regressors=.0.*Leave it out",
        ),
        ({"estimator": st.ThresholdRegressor(candidates=[3])}, "Set delay"),
        (
            {"estimator": st.ThresholdRegressor(trim=0.2), "trim": 0.1},
            "estimator alone",
        ),
        (
            {"estimator": st.ThresholdRegressor(common="~ I(x0**2)")},
            "linear in the lags",
        ),
    ],
)
@plain.at_limits
def test_templates_that_cannot_forecast(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        st.SETAR(lags=2, **options).fit(LYNX)


@plain.at_limits
def test_bic_says_what_it_cannot_compare():
    model, gaps = st.SETAR(lags="bic", missing="drop"), LYNX.copy()
    with pytest.warns(st.exceptions.SearchWarning, match="32 times.*Lower max_lags"):
        model.fit(LYNX[:40])
    gaps[::7] = np.nan
    with pytest.raises(ValueError, match="leave 0 time.*Lower max_lags"):
        model.fit(gaps)
    with pytest.raises(ValueError, match="common=.1.*columns change"):
        model.set_params(estimator=st.ThresholdRegressor(common=[1])).fit(LYNX)
