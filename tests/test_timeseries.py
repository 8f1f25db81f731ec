import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_threshold import (
    SETAR,
    ConfidenceSet,
    KinkThresholdRegressor,
    ThresholdRegressor,
    threshold_test,
)
from sklearn_threshold.datasets import load_lynx, load_sunspots

from . import plain

LYNX = load_lynx().target


def simulate(n, rng):
    y = np.zeros(n + 20)
    for t, noise in enumerate(rng.normal(size=len(y) - 1)):
        y[t + 1] = 1 + 0.6 * y[t] + 0.5 * noise if y[t] <= 1 else -0.4 * y[t] + noise
    return y[20:]


def test_inference_points_to_the_lagged_columns():
    with pytest.raises(TypeError, match="model.lagged"):
        threshold_test(SETAR(), LYNX, LYNX)


def test_lynx():
    model = SETAR(lags=2, delay=1).fit(LYNX)
    assert (model.threshold_, round(model.ssr_, 2)) == (1388, 67408457.87)
    below = [model.estimator_.intercept_[0], *model.estimator_.coef_[0]]
    assert_allclose(below, [-2.444021, 2.333090, -0.420608], atol=5e-7)
    assert model.set_params(n_thresholds=2, trim=0.05).fit(LYNX).ssr_ <= 53987715.13
    logs = SETAR(lags=2).fit(np.log10(LYNX))
    assert_allclose(
        [logs.delay_, logs.threshold_, logs.ssr_], [2, 3.310056, 4.348191], atol=5e-7
    )


def test_gnp(published):
    y = 400 * np.log(published("us_gnp_hansen1996")["gnp"]).diff().dropna()
    model = SETAR(lags=[1, 2, 5]).fit(y)
    assert_allclose(
        [model.delay_, model.threshold_, model.ssr_],
        [2, 0.012572093, 2342.286087],
        atol=5e-7,
    )
    assert threshold_test(
        model.estimator_, *model.lagged(y)
    ).statistic == pytest.approx(14.068478)
    assert_array_equal(
        model.lagged(y)[0], plain.gnp_lags(published("us_gnp_hansen1996"))[0]
    )


def test_one_step_forecasts_are_the_fitted_equation():
    model = SETAR(lags=[1, 3], delay=2).fit(LYNX)
    X, y = model.lagged(LYNX)
    forecasts = [
        model.forecast(1, y=LYNX[:t], n_paths=2).mean[0] for t in range(3, 114)
    ]
    assert_allclose(forecasts, model.estimator_.predict(X))
    assert_allclose(model.residuals_, y - forecasts, atol=1e-9)
    assert not model.estimator_.coef_[:, 1].any()


def test_longer_forecasts_match_a_plain_simulation():
    rng = np.random.default_rng(0)
    y = simulate(500, rng)
    model = SETAR(lags=2, delay=2).fit(y)
    fit, paths = model.estimator_, []
    regimes = fit.predict_regime(model.lagged(y)[0])
    pools = [model.residuals_[regimes == r] for r in (0, 1)]
    for _ in range(10_000):
        path = list(y[-2:])
        for _ in range(5):
            r = int(path[-2] > model.threshold_)
            noise = pools[r][rng.integers(len(pools[r]))]
            path.append(fit.intercept_[r] + fit.coef_[r] @ path[:-3:-1] + noise)
        paths.append(path[2:])
    forecast = model.forecast(5, level=0.8, n_paths=50_000)
    assert_allclose(forecast.mean, np.mean(paths, axis=0), atol=4 * y.std() / 100)
    assert_allclose(forecast.bounds.T, np.quantile(paths, [0.1, 0.9], axis=0), atol=0.1)


def test_intervals_cover():
    rng = np.random.default_rng(0)
    hits = []
    for _ in range(400):
        y = simulate(405, rng)
        low, high = (
            SETAR()
            .fit(y[:400])
            .forecast(5, level=0.9, n_paths=300, random_state=rng)
            .bounds.T
        )
        hits.append((low <= y[400:]) & (y[400:] <= high))
    assert_allclose(np.mean(hits, axis=0), 0.9, atol=0.05)


def test_a_simulated_series_gives_back_its_model():
    model = SETAR().fit(simulate(500, np.random.default_rng(0)))
    again = SETAR().fit(model.simulate(20_000, random_state=0))
    assert again.threshold_ == pytest.approx(model.threshold_, abs=0.01)
    assert_allclose(again.estimator_.coef_, model.estimator_.coef_, atol=0.07)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1990Q1", periods=116, freq="Q", name="quarter"),
        pd.DatetimeIndex(
            pd.date_range("1990-01-01", periods=116, freq="MS").to_numpy()
        ),
        pd.date_range("2020-01-01", periods=116, freq="D", tz="Europe/Paris"),
        pd.date_range("1990-01-15", periods=116, freq=pd.DateOffset(months=1)),
        pd.DatetimeIndex(
            pd.date_range("1990", periods=116, freq="QS") + pd.Timedelta(days=14)
        ),
        pd.DatetimeIndex(pd.bdate_range("2020-01-06", periods=116).to_numpy()),
        pd.bdate_range("2020-01-06", periods=116, freq="C", holidays=["2020-01-20"]),
        pd.timedelta_range(0, periods=116, freq="10min"),
        pd.Index(np.arange(116) / 4 + 1950),
        pd.Index(np.arange(116) * 5 + 1400),
    ],
)
def test_dates_carry_on(index):
    y = pd.Series(LYNX, index[:114])
    model = SETAR(lags=2).fit(y)
    assert model.forecast(2).mean.index.equals(index[114:])
    assert model.forecast(2, y=y.iloc[48:50]).bounds.index.equals(index[50:52])
    assert model.residuals_.index.equals(index[2:114])
    assert model.lagged(y)[0].index.equals(index[2:114])
    for broken in (y.drop(index[60]), y.iloc[::-1]):
        with pytest.raises(ValueError, match="gaps, or is not in time order"):
            model.fit(broken)


MONTHS = pd.date_range("1990", periods=114, freq="MS")


@pytest.mark.parametrize(
    "index",
    [MONTHS.date, MONTHS.strftime("%Y-%m"), (1990 + np.arange(114) / 12).round(3)],
)
def test_times_in_other_forms_are_checked_too(index):
    y = pd.Series(LYNX, index)
    assert SETAR().fit(y).forecast(1).mean.index[0] in (
        pd.Timestamp("1999-07-01"),
        pytest.approx(1999.5, abs=1e-3),
    )
    for broken in (y.drop(y.index[60]), y.iloc[::-1]):
        with pytest.raises(ValueError, match="gaps, or is not in time order"):
            SETAR().fit(broken)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: y,
        lambda y: y.set_axis(y.index.astype(str)),
        lambda y: pl.Series(y.to_numpy()),
    ],
)
@plain.at_limits
def test_lagged_columns_reach_inference_and_cross_validation(wrap):
    y = wrap(load_sunspots(as_frame=True).target)
    model = SETAR(lags=3).fit(y)
    result = ConfidenceSet(model.estimator_).fit(*model.lagged(y))
    assert result.estimator_.threshold_variable_ == f"lag{model.delay_}"
    scores = cross_val_score(
        KinkThresholdRegressor(), *model.lagged(y), cv=TimeSeriesSplit(3)
    )
    assert scores.min() > 0.7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SETAR(lags=5).fit(LYNX[:8]), "too short for its lags: it has 8"),
        (lambda: SETAR().fit(np.append(LYNX, np.nan)), "gaps: 1 missing"),
        (lambda: SETAR().fit(np.c_[LYNX, LYNX]), "one series"),
        (lambda: SETAR().fit(pd.date_range("2020", periods=9)), "holds dates"),
        (lambda: SETAR(lags=[]).fit(LYNX), "lags must be"),
        (lambda: SETAR(delay=0).fit(LYNX), "delay must be"),
        (lambda: SETAR().fit(LYNX).forecast(10, n_paths=10**12), "n_paths"),
        (lambda: SETAR(lags=3).fit(LYNX).forecast(1, y=LYNX[:2]), "too short"),
        (
            lambda: SETAR(n_thresholds=0).fit(1.5 ** np.arange(20)).simulate(10**4),
            "explodes",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_text_times_are_checked_across_a_change_of_offset():
    hours = pd.date_range("2020-03-27", periods=114, freq="h", tz="Europe/Paris")
    y = pd.Series(LYNX, hours.astype(str))
    assert SETAR().fit(y).forecast(1).mean.index[0] == hours[-1] + pd.Timedelta(hours=1)
    with pytest.raises(ValueError, match="not in time order"):
        SETAR().fit(y.iloc[::-1])


@pytest.mark.parametrize(
    ("zone", "day", "hour"),
    [
        ("America/Sao_Paulo", "2018-11-04", 0),  # skipped
        ("America/Havana", "2018-11-04", 0),  # twice
        ("Europe/Paris", "2021-03-28", 2),
        ("Europe/Paris", "2021-10-31", 2),
    ],
)
@pytest.mark.parametrize("place", [0, 1, 50, 113, 115])
def test_days_go_on_across_a_change_of_the_clocks(zone, day, hour, place):
    start = pd.Timestamp(day) + pd.Timedelta(days=-place, hours=hour)
    days = pd.date_range(start, periods=117).tz_localize(
        zone, ambiguous=np.ones(117, dtype=bool), nonexistent="shift_forward"
    )
    model = SETAR().fit(pd.Series(LYNX, days[:114]))
    assert list(model.forecast(3).mean.index) == list(days[114:])
    assert list(model.residuals_.index) == list(days[1:114])
    with pytest.raises(ValueError, match="gaps"):
        SETAR().fit(pd.Series(LYNX, days[:115].delete(70)))


def test_lags_given_as_text_are_quoted_whole():
    with pytest.raises(ValueError, match="'bic'; got 'aic'"):
        SETAR(lags="aic").fit(LYNX)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(0, 570, 5),
        pd.Index(np.round(1900 + np.arange(114) / 12, 3)),
        pd.period_range("1900Q1", periods=114, freq="Q"),
        *(
            # Before pandas 3, summer time ends for good in 2037.
            pd.date_range("2001-03-01", periods=114, freq=freq, tz=zone)
            for freq in ("D", "B", "W", "MS", "QE", "12h")
            for zone in (None, "Europe/Paris")
        ),
    ],
)
def test_gaps_stay_gaps(index):
    y = pd.Series(np.log(load_lynx().target), index)
    y.iloc[[20, 50, 51]] = np.nan
    rows = pd.DataFrame({"lag1": y.shift(1), "lag2": y.shift(2), "y": y}).iloc[2:]
    whole = rows.dropna()
    expected = ThresholdRegressor().fit(whole[["lag1", "lag2"]], whole["y"])
    model = SETAR(lags=2, missing="drop")
    for series in (y.to_numpy(), y, y.dropna()):
        model.fit(series)
        assert model.n_dropped_ == 7 and model.threshold_ == expected.threshold_
        assert_allclose(model.estimator_.coef_, expected.coef_)
        assert_allclose(model.lagged(series)[0], rows[["lag1", "lag2"]])
        residuals = whole["y"] - expected.predict(whole[["lag1", "lag2"]])
        assert_allclose(model.residuals_, residuals.reindex(rows.index))
    ahead = model.forecast(3, y=y.iloc[:-3].dropna()).mean
    if index.dtype.kind == "f":
        assert_allclose(ahead.index, index[-3:], atol=0.01)
    else:
        assert list(ahead.index) == list(index[-3:])


def test_a_forecast_needs_the_values_that_it_reads():
    y = np.log(load_lynx().target)
    y[-3] = np.nan
    model = SETAR(lags=[1, 4], missing="drop").fit(y)
    assert np.isfinite(model.forecast(1).paths).all()
    with pytest.raises(ValueError, match="lacks its value 3 from the end"):
        model.forecast(2)
    with pytest.raises(ValueError, match="missing='drop'"):
        SETAR().fit(y)
    with pytest.raises(ValueError, match="not in time order"):
        model.fit(pd.Series(y)[::-1])


def test_score_is_that_of_one_step_forecasts():
    y = np.log(load_lynx(as_frame=True).target)
    model = SETAR(lags=2, delay=2).fit(y[:80])
    ahead = [np.asarray(model.forecast(1, y=y[:t]).mean)[0] for t in range(82, len(y))]
    expected = r2_score(y[82:], ahead)
    assert model.score(y[80:]) == pytest.approx(expected)
    assert model.score(y[80:].to_numpy()) == pytest.approx(expected)
    search = GridSearchCV(SETAR(delay=1), {"lags": [1, 2]}, cv=TimeSeriesSplit(2))
    assert search.fit(y).best_params_ == {"lags": 2}
    with pytest.raises(ValueError, match="too short"):
        model.score(y[:3])


def test_a_search_and_a_pipeline_score_a_series():
    lynx, folds = load_lynx(as_frame=True).target, TimeSeriesSplit(2)
    model, logs = SETAR(lags=2, n_thresholds=0), np.log10(lynx)
    search = GridSearchCV(model, {"lags": [1, 2]}, cv=folds).fit(logs)
    assert search.score(logs) == model.fit(logs).score(logs)
    pipeline = make_pipeline(FunctionTransformer(np.log10), model)
    assert cross_val_score(pipeline, lynx, cv=folds).mean() == search.best_score_
    with pytest.raises(TypeError, match="no separate target"):
        model.fit(logs, logs)
