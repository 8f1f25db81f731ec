"""Bands for a panel's later periods, and forecasts that allow for the parameters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

import sklearn_threshold as st
from sklearn_threshold.inference._sets.variogram import Variogram

from . import plain

ROLES = {"threshold_variable": "q", "regressors": "x"}
LYNX = np.log10(st.datasets.load_lynx().target)


def panel(n_entities, n_periods, rho, spread=0.0):
    rng = np.random.default_rng(0)
    shocks = rng.exponential(size=(n_entities, n_periods + 100)) - 1
    scales = np.exp(spread * rng.normal(size=(n_entities, 1)))
    errors = scales * lfilter([1], [1, -rho], shocks)[:, 100:]
    i, t = np.indices(errors.shape).reshape(2, -1)
    q, x = rng.normal(size=(2, len(i)))
    X = pd.DataFrame({"i": i, "t": t, "q": q, "x": x, "scale": scales[i, 0]})
    return X, x + 5 * x * (q > 0) + errors.ravel() + rng.normal(size=n_entities)[i]


def infer(X, y, weights=None, time="t"):
    model = st.PanelThresholdRegressor(**ROLES, entity="i", time=time, candidates=[0])
    return st.ConfidenceSet(model).fit(X, y, weights)


def band(result, X):
    return result.predict_band(X, kind="prediction")


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_a_panels_band_covers_later_periods_and_noisy_entities(rho):
    X, y = panel(2000, 18, rho, spread=0.5)
    old = (X.t < 12) & (np.random.default_rng(1).random(len(X)) < 0.85)
    result = infer(X[old], y[old])
    low, high = band(result, X).T
    inside, is_noisy = (low <= y) & (y <= high), X.scale > X.scale.quantile(0.8)
    for rows in (X.t == 12, X.t == 17, ~old & (X.t < 12)):
        assert 0.93 < inside[rows].mean() < 0.975
    assert inside[is_noisy & (X.t >= 12)].mean() > 0.87
    fit = result.predict(X)
    assert np.median((high - fit) / (fit - low)) > 1.15  # the errors are skewed


@pytest.mark.parametrize(("n_periods", "tolerance"), [(14, 1e-9), (200, 0.03)])
def test_the_variance_is_that_of_a_new_error_less_the_weighted_mean(
    n_periods, tolerance
):
    X, y = panel(25, n_periods + 6, 0.7)
    rng = np.random.default_rng(1)
    old = ((X.t < n_periods) & (rng.random(len(X)) < 0.7)).to_numpy()
    weights = rng.uniform(1, 3, old.sum())
    result = infer(X[old], y[old], weights)
    noise, model = result._residual_quantiles.entities, result._model()
    new, expected = X[X.t >= n_periods], []
    for i, t in zip(new.i, new.t, strict=True):
        own = (X.i[old] == i).to_numpy()
        times = np.append(X.t[old][own], t)
        contrast = np.append(-weights[own] / weights[own].sum(), 1)
        lags = np.abs(times - times[:, None])
        halves = noise.variogram.at(lags.ravel()).reshape(lags.shape) * (lags > 0)
        expected.append(noise.scales[i] * np.sqrt(-contrast @ halves @ contrast))
    assert_allclose(noise.at(model, model.as_table(new)), expected, tolerance)


@pytest.mark.parametrize(
    "law", [np.ones_like, lambda h: 1 - 0.8**h, lambda h: h, lambda h: h**2]
)
def test_a_variogram_goes_on_by_its_own_law(law):
    lags = np.arange(1.0, 30)
    assert_allclose(Variogram(lags[:4], law(lags[:4])).at(lags), law(lags))


def test_a_variogram_pools_the_pairs_of_each_lag():
    table = np.random.default_rng(0).normal(size=(30, 9)).cumsum(axis=1)
    codes, times = np.indices(table.shape).reshape(2, -1)
    expected = [np.mean((table[:, h:] - table[:, :-h]) ** 2) / 2 for h in range(1, 7)]
    assert_allclose(Variogram.of(table.ravel(), codes, times * 1.0).values, expected)


def test_a_panels_band_does_not_depend_on_how_time_is_written():
    X, y = panel(30, 12, 0.8)
    old = (X.t < 9).to_numpy()
    expected = band(infer(X[old], y[old]), X)
    weeks, shuffled = (
        pd.to_timedelta(7 * X.t, "D"),
        np.random.default_rng(0).permutation(270),
    )
    dates = pd.Timestamp("2020-01-06") + weeks
    for times in (1950 + 5 * X.t, weeks, dates, dates.dt.to_period("W")):
        timed = X.assign(t=times)
        result = infer(timed[old].iloc[shuffled], y[old][shuffled])
        assert_allclose(band(pickle.loads(pickle.dumps(result)), timed), expected)
    with pytest.raises(ValueError, match="'t' holds numbers, but held dates"):
        band(result, X)
    with pytest.raises(ValueError, match="'t' holds labels, but held times"):
        band(result, X.assign(t="later"))
    text = X.assign(t="week " + X.t.astype(str))
    for result in (infer(text[old], y[old]), infer(text[old], y[old], time=None)):
        assert_allclose(band(result, text[X.t == 9]), expected[X.t == 9])


def test_an_absorbed_level_of_one_row_has_twice_the_variance():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(4100, 2)), columns=["q", "x"])
    X["g"] = np.append(np.arange(4000) // 100, 40 + np.arange(100))
    y = X.x + 5 * X.x * (X.q > 0) + X.g + rng.normal(size=len(X))
    model = st.ThresholdRegressor(**ROLES, absorb="g", candidates=[0])
    lengths = np.ptp(band(st.ConfidenceSet(model).fit(X, y), X), axis=1)
    found = [lengths[:4000].mean(), lengths[4000:].mean()]
    assert_allclose(found, 2 * 1.96 * np.sqrt([1.01, 2]), 0.05)


def test_an_absorbed_band_ignores_the_order_of_tied_rows():
    X, y = panel(20, 8, 0.0, spread=1.0)
    X["q"] = X.q.round()
    result = st.ConfidenceSet(st.ThresholdRegressor(**ROLES, absorb="i"))
    expected = band(result.fit(X, y), X)
    assert_allclose(band(result.fit(X[::-1], y[::-1]), X), expected)


def test_one_step_of_a_linear_model_has_the_regressions_predictive_variance():
    y = np.append(LYNX[:24], 5.0)
    model = st.SETAR(lags=2, n_thresholds=0).fit(y[:-1])
    Z = np.column_stack([np.ones(22), model.lagged(y[:-1])[0]])
    row = np.array([1, y[-1], y[-2]])
    freedom = 19 + st._calibration.POOLED_VARIANCE_ROWS
    variance = model.ssr_ / 19 * (1 + row @ np.linalg.solve(Z.T @ Z, row))
    forecast = model.forecast(1, y=y, n_paths=20_000)
    expected = stats.t(freedom, forecast.mean[0], variance**0.5)
    assert forecast.paths.std() == pytest.approx(expected.std(), rel=0.06)
    assert abs(forecast.paths.mean() - expected.mean()) < 0.1 * expected.std()


@plain.at_limits
def test_forecasts_of_short_series_cover():
    rng, shares = np.random.default_rng(0), []
    for _ in range(100):
        y = lfilter([1], [1, -0.5], rng.normal(size=40))
        bounds = st.SETAR().fit(y).forecast(1).bounds[0]
        shares.append(np.diff(stats.norm.cdf(bounds - 0.5 * y[-1])))
    assert 0.925 < np.mean(shares) < 0.97


@plain.at_limits
def test_paths_differ_in_delay_and_thresholds_unless_those_are_given():
    y = np.random.default_rng(0).normal(size=150)
    draws = st.SETAR(lags=3, n_thresholds=2).fit(y)._dynamics.draws
    assert len(set(draws.delays)) > 1 and (np.ptp(draws.thresholds, axis=0) > 0).all()
    assert (np.diff(draws.thresholds) > 0).all()
    known = st.ThresholdRegressor(candidates=[0.1])
    draws = st.SETAR(lags=3, delay=2, estimator=known).fit(y)._dynamics.draws
    assert (draws.delays == 2).all() and (draws.thresholds == 0.1).all()


@plain.at_limits
def test_the_mean_of_a_trending_series_stays_within_its_bounds():
    y = np.exp(0.25 * np.arange(15) + 0.1 * np.random.default_rng(0).normal(size=15))
    forecast = st.SETAR().fit(y).forecast(12, random_state=0)
    assert (
        (forecast.bounds[:, 0] < forecast.mean)
        & (forecast.mean < forecast.bounds[:, 1])
    ).all()


@plain.at_limits
def test_a_small_regime_does_not_make_the_bounds_explode():
    y, fitted, drawn = np.sqrt(st.datasets.load_sunspots().target), [], []
    for start in range(0, 230, 4):
        model = st.SETAR(lags=3).fit(y[start : start + 50])
        paths = model._dynamics.run(model._history, 20, 200, np.random.default_rng(0))[
            0
        ]
        fitted.append(np.ptp(np.quantile(paths[:, -1], [0.025, 0.975])))
        drawn.append(np.ptp(model.forecast(20, n_paths=200).bounds[-1]))
    assert max(drawn) < 3 * np.ptp(y) < max(fitted)


def test_a_model_stored_without_draws_keeps_its_paths():
    model = st.SETAR(lags=2).fit(LYNX)
    mean = model.forecast(5).mean
    del vars(model._dynamics)["draws"]
    old = pickle.loads(pickle.dumps(model)).forecast(5)
    rng = st._checks.check_generator(0)
    assert_array_equal(old.paths, model._dynamics.run(LYNX, 5, 1000, rng)[0])
    assert_array_equal(old.mean, mean)
