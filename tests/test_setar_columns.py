"""SETAR with outside columns, and with an averaged or momentum threshold variable."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold.datasets import load_lynx
from sklearn_threshold.plot import ForecastDisplay

LYNX = np.log10(load_lynx().target)
ROLES = {"exog": "x", "threshold_variable": "z", "window": 2, "trim": 0.15}


def simulate(n=160):
    """The regime is the sign of the mean of z's last two values."""
    x, z, y = np.random.default_rng(0).normal(size=(3, n))
    for t in range(2, n):
        is_low = z[t - 1] + z[t - 2] <= 0
        y[t] += 1 + 0.6 * y[t - 1] + x[t] if is_low else -1 - 0.3 * y[t - 1] + 2 * x[t]
    dates = pd.period_range("1980Q1", periods=n, freq="Q")
    return pd.DataFrame({"z": z, "y": y, "x": x}, dates)


DATA = simulate()
PAST, COMING = DATA[:150], DATA[150:].drop(columns="y")


@pytest.fixture(scope="module")
def model():
    return st.SETAR(delay=1, **ROLES).fit(PAST)


def test_momentum_in_lynx_is_tsdyns():
    model = st.SETAR(lags=2, delay=1, momentum=True, trim=0.15).fit(LYNX)
    assert_allclose([model.threshold_, model.ssr_], [-0.1319022, 4.9208588], atol=5e-8)


def test_columns_and_fit_match_plain_least_squares(model):
    X, y = model.lagged(PAST)
    q = PAST.z.rolling(2).mean().shift()
    expected = {"lag1": PAST.y.shift(), "x": PAST.x, "z_mean2_lag1": q}
    pd.testing.assert_frame_equal(X, pd.DataFrame(expected)[2:])
    design, q = np.c_[np.ones(len(y)), X.lag1, X.x], q[2:].to_numpy()

    def ssr(g):
        return sum(np.linalg.lstsq(design[r], y[r])[1][0] for r in (q <= g, q > g))

    best = min(np.sort(q)[22:-23], key=ssr)
    assert_allclose([model.threshold_, model.ssr_], [best, ssr(best)])
    assert model.score(PAST[["x", "y", "z"]]) == pytest.approx(
        1 - ssr(best) / y.var(ddof=0) / len(y)
    )


def test_arrays_and_polars_give_the_same(model):
    mean = model.forecast(3, future=COMING).mean
    plain = st.SETAR(delay=1, **ROLES | {"exog": 2, "threshold_variable": 0})
    plain.fit(PAST.to_numpy())
    for future in (COMING[["x", "z"]].to_numpy(), DATA[150:].to_numpy()):
        assert_allclose(plain.forecast(3, future=future).mean, mean)
        assert_allclose(plain.forecast(1, future=future).mean, mean[:1])
    other = st.SETAR(delay=1, **ROLES).fit(pl.DataFrame(PAST.to_dict("list")))
    future = pl.DataFrame(COMING.to_dict("list"))
    assert_allclose(other.forecast(3, future=future).mean, mean)


@pytest.mark.parametrize(
    "template", [None, st.KinkThresholdRegressor(), st.SmoothTransitionRegressor()]
)
@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.SearchWarning")
def test_an_outside_state_makes_the_mean_exact(template):
    model = st.SETAR(delay=1, estimator=template, **ROLES).fit(PAST)
    forecast, filled = model.forecast(4, future=COMING), DATA[:154].copy()
    filled.iloc[150:, 1] = forecast.mean
    assert_allclose(
        model.estimator_.predict(model.lagged(filled)[0][-4:]), forecast.mean
    )
    assert forecast.mean.index.equals(COMING.index[:4])
    assert_allclose(forecast.paths.mean(axis=0), forecast.mean, atol=0.5)


def test_momentum_paths_follow_the_regression():
    model = st.SETAR(lags=2, momentum=True, window=2).fit(LYNX)
    X, y = model.lagged(np.append(LYNX, model.simulate(50, random_state=0)))
    noise = (y - model.estimator_.predict(X))[-50:]
    assert X.shape[1] == 4  # q at either delay
    assert np.abs(noise[:, None] - model.residuals_).min(axis=1).max() < 1e-12


def test_rounding_does_not_lift_a_change_above_its_threshold():
    y = np.round(LYNX, 1)
    model = st.SETAR(lags=2, delay=1, momentum=True).fit(y)
    fit, step = model.estimator_, round(model.threshold_, 1)
    for level in np.arange(10, 40) / 10:
        history = [level, round(level + step, 1)]
        below = fit.intercept_[0] + fit.coef_[0, :2] @ history[::-1]
        assert model.forecast(1, y=history, n_paths=2).mean[0] == pytest.approx(below)


def test_a_forecast_asks_only_for_what_it_reads(model):
    with pytest.raises(ValueError, match=r"coming values of \['x', 'z'\]"):
        model.simulate(2)
    with pytest.raises(ValueError, match=r"future lacks the column\(s\) \['z'\]"):
        model.forecast(2, future=COMING.x)
    with pytest.raises(ValueError, match="next 10 value.s. of 'x'"):
        model.forecast(11, future=COMING)
    with pytest.raises(
        ValueError, match="starts at 1980Q1, but the first step is 2017Q3"
    ):
        model.forecast(2, future=DATA)
    assert model.forecast(1, future=COMING.x).mean.notna().all()
    later = model.forecast(1, y=DATA[:155], future=DATA[155:]).mean
    assert_allclose(later, model.estimator_.predict(model.lagged(DATA[:156])[0][-1:]))
    linear = st.SETAR(response="y", threshold_variable="z", n_thresholds=0)
    assert linear.fit(PAST).forecast(5).mean.notna().all()


def test_gaps_in_any_series_cost_the_times_that_read_them():
    data = PAST.drop(PAST.index[50])
    data.iloc[[90, -2], 0] = np.nan
    with pytest.raises(ValueError, match="column 'z' has gaps"):
        st.SETAR(delay=1, **ROLES).fit(data)
    model = st.SETAR(delay=1, missing="drop", **ROLES).fit(data)
    assert model.n_dropped_ == model.residuals_.isna().sum() == 3 + 2 + 1
    with pytest.raises(
        ValueError, match="outside series lacks its value 2 from the end"
    ):
        model.forecast(1, future=COMING)


@pytest.mark.parametrize("options", [{"delay": 1}, {"lags": "bic", "max_lags": 2}])
def test_inference_takes_the_data_alone(options):
    setar = st.SETAR(**options, **ROLES)
    alone, fitted = (setar, PAST), st.SETAR(**options, **ROLES).fit(PAST)
    lagged = fitted.estimator_, *fitted.lagged(PAST)
    sets = [str(st.ConfidenceSet(a[0]).fit(*a[1:]).summary()) for a in (alone, lagged)]
    assert sets[0] == sets[1]
    for test in (st.threshold_test, st.sequential_test):
        results = [test(*a, n_resamples=39, random_state=0) for a in (alone, lagged)]
        assert str(results[0].summary()) == str(results[1].summary())
    assert not hasattr(setar, "estimator_")


def test_a_report_takes_the_data_alone(model):
    alone = st.analyze(model, PAST, random_state=0)
    assert str(alone) == str(
        st.analyze(model.estimator_, *model.lagged(PAST), random_state=0)
    )


def test_responses_are_a_tvars_on_the_same_rows():
    options = {"steps": 4, "n_resamples": 39, "n_paths": 50, "random_state": 0}
    setar = st.SETAR(lags=2, **ROLES)  # it chooses delay 1, on the rows of delay 2
    found = st.impulse_response(setar, PAST, **options)
    tvar = st.TVAR(lags=2, response="y", **ROLES)
    expected = st.impulse_response(tvar, PAST[1:], **options)
    assert_allclose(found.bounds, expected.bounds)
    assert found.regimes == expected.regimes


def test_responses_start_from_the_fits_own_regimes():
    known = st.ThresholdRegressor(candidates=[0.0])
    model = st.SETAR(lags=2, delay=2, momentum=True, estimator=known).fit(LYNX)
    mean = st.impulse_response(model, LYNX, steps=1, n_resamples=0).mean[..., 0]
    regimes = model.estimator_.predict_regime(model.lagged(LYNX)[0])
    assert_allclose(mean[:, 0], [model.residuals_[regimes == r].std() for r in (0, 1)])


@pytest.mark.parametrize(
    "template", [st.KinkThresholdRegressor(), st.ThresholdRegressor(common=[0])]
)
def test_responses_refuse_other_regressions(template):
    with pytest.raises(ValueError, match="needs a sharp split by least squares"):
        st.impulse_response(st.SETAR(estimator=template), LYNX)


def test_the_display_finds_the_response_in_a_frame(model):
    display = ForecastDisplay.from_forecast(model.forecast(2, future=COMING), PAST)
    assert_array_equal(display.history_line_.get_ydata(), PAST.y[-50:])
    plt.close(display.figure_)


def test_a_stored_model_forecasts_alike(model):
    paths = [
        m.forecast(3, future=COMING).paths
        for m in (model, pickle.loads(pickle.dumps(model)))
    ]
    assert_array_equal(*paths)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"takes \['z', 'y', 'lag1'\]. Name one column"),
        ({"response": "y", "exog": "y"}, "not in exog"),
        ({"response": "y", "exog": "lag1"}, "also the name of a lag"),
        ({"response": "y", "exog": "~ z"}, "is a formula"),
        ({"response": "y", "threshold_variable": ["y", "z"]}, "must be one column"),
        ({"response": "y", "momentum": True, "delay": 0}, "variable is a response"),
        ({"response": "y", "window": 0}, "window must be"),
        ({"response": "y", "window": 149}, "too short"),
    ],
)
def test_bad_roles(options, message):
    with pytest.raises(ValueError, match=message):
        st.SETAR(**options).fit(PAST.rename(columns={"x": "lag1"}))


@pytest.mark.parametrize("column", [0.1, 3 * PAST.x + 1, PAST.y.shift(fill_value=0)])
def test_a_dependent_regressor_is_named(column):
    model = st.SETAR(**ROLES | {"exog": ["x", "w"]})
    with pytest.raises(ValueError, match="'w' is constant, or an exact linear"):
        model.fit(PAST.assign(w=column))
