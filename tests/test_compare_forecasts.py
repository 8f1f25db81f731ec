import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sklearn_threshold as st
from sklearn_threshold.datasets import load_lynx
from sklearn_threshold.timeseries._comparison import accuracy_test

from .test_setar_columns import DATA, ROLES

LYNX = np.log10(load_lynx().target)
MODEL = st.SETAR(lags=2, delay=2, trim=0.15)


def test_diebold_and_mariano_is_rs():
    errors = np.c_[np.diff(LYNX)[2:], LYNX[3:] - LYNX.mean()]
    assert_allclose(accuracy_test(errors, 2, False), [3.6275536, 0.0002177], atol=5e-8)


def test_errors_and_clark_west_match_plain_least_squares():
    X, y, q = np.c_[np.ones(112), LYNX[1:-1], LYNX[:-2]], LYNX[2:], LYNX[:-2]

    def fit(t, rows):
        return np.linalg.lstsq(X[:t][rows], y[:t][rows])

    expected = []
    for t in range(100, 112):
        splits = [g for g in q[:t] if 0.15 <= np.mean(q[:t] <= g) <= 0.85]
        g = min(splits, key=lambda g: fit(t, q[:t] <= g)[1] + fit(t, q[:t] > g)[1])
        own = (q[:t] <= g) == (q[t] <= g)
        expected.append([y[t] - X[t] @ fit(t, rows)[0] for rows in (own, slice(None))])
    result = st.compare_forecasts(MODEL, LYNX, start=102)
    assert_allclose(result.errors, expected)
    model, linear = result.errors.T
    test = stats.ttest_1samp(linear * (linear - model), 0, alternative="greater")
    assert_allclose([result.statistic, result.pvalue], test)
    assert_allclose(
        result.summary().to_frame()["rmse"], np.hypot.reduce(expected) / 12**0.5
    )
    assert "Clark-West" in repr(pickle.loads(pickle.dumps(result)))


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.SearchWarning")
def test_each_forecast_is_that_of_a_fit_to_its_window():
    common = st.ThresholdRegressor(common="x")
    models = [
        st.SETAR(lags="bic", max_lags=2, **ROLES),
        st.SETAR(delay=0, estimator=common, **ROLES),
    ]
    result = st.compare_forecasts(
        models[0], DATA, benchmark=models[1], start=155, steps=3, max_train_size=70
    )
    assert result.method == "Diebold-Mariano"
    assert result.errors.index.equals(DATA.index[155:])
    for model, errors in zip(models, result.errors.T.to_numpy(), strict=True):
        for t in (155, 159):
            forecast = model.fit(DATA[t - 72 : t - 2]).forecast(3, future=DATA[t - 2 :])
            assert errors[t - 155] == pytest.approx(
                DATA.y.iloc[t] - forecast.mean.iloc[-1]
            )


def test_simulated_means_do_not_depend_on_workers():
    alone = st.compare_forecasts(MODEL, LYNX, start=108, steps=4)
    with parallel_config("threading"):
        shared = st.compare_forecasts(MODEL, LYNX, start=108, steps=4, n_jobs=2)
    assert_array_equal(alone.errors, shared.errors)
    mean = (
        st.SETAR(**MODEL.get_params()).fit(LYNX[:-4]).forecast(4, n_paths=20_000).mean
    )
    assert alone.errors[-1, 0] == pytest.approx(LYNX[-1] - mean[-1], abs=0.04)


def test_times_that_read_a_gap_are_left_out():
    y = pd.Series(LYNX).drop(105)
    model = st.SETAR(lags=2, delay=2, missing="drop")
    result = st.compare_forecasts(model, y, start=103)
    assert list(result.errors.index) == [103, 104, *range(108, 114)]
    assert 0 < result.pvalue < 1


def test_equal_forecasts_are_no_evidence():
    result = st.compare_forecasts(st.SETAR(n_thresholds=0), LYNX, start=110)
    assert (result.statistic, result.pvalue) == (0, 1)


def test_origins_with_no_room_to_split_are_reported():
    with pytest.warns(st.exceptions.NoSplitWarning, match="At 2 of 4 origins"):
        result = st.compare_forecasts(st.SETAR(trim=10), LYNX[:23], start=19)
    assert [each.code for each in result.findings] == ["no_split"]


def test_a_negative_variance_gives_way_to_bartletts():
    errors = np.c_[np.zeros(20), np.tile([1.0, 2.0], 10)]
    assert 0 < accuracy_test(errors, 2, False)[0] < np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 3}, "before position 3, which start.*too short"),
        ({"max_train_size": 3}, "fit to the 3 time"),
        ({"start": 158}, "2 time.s. can be forecast"),
        ({"start": 1.5}, "start must be"),
        ({"start": 160}, "start must be"),
        ({"steps": 0}, "steps must be"),
        ({"benchmark": st.TVAR()}, "benchmark must be a SETAR"),
        ({"benchmark": st.SETAR(response="x")}, "explains 'y' and benchmark 'x'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        st.compare_forecasts(st.SETAR(**ROLES), DATA, **options)
