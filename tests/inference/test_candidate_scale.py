"""The order of time, and each candidate's scale under dependent errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from sklearn.base import clone

import sklearn_threshold as st
from sklearn_threshold._core.columns.clock import TimeOrder
from sklearn_threshold._core.linalg import dependence
from sklearn_threshold._core.linalg.dependence import Series, Variogram
from sklearn_threshold._core.linalg.serial import find_serial, spectrum

MODEL = st.ThresholdRegressor(threshold_variable="q", regressors=["x"])
DATES = pd.date_range("2000-01-01", periods=200, freq="MS")


def ar(rng, shape, rho):
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=shape))


def series(q=None, rho=0.7):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"q": ar(rng, 200, 0.9) if q is None else q, "x": rng.normal(size=200)}
    )
    return X, X.x + 2 * (X.q > X.q.median()) + ar(rng, 200, rho)


def text(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    ("q", "index", "source"),
    [
        (None, DATES, "X's index"),
        (None, DATES.to_period("M"), "X's index"),
        (None, pd.Index(DATES.date), "X's index"),
        (None, DATES[:-1].append(pd.DatetimeIndex([None])), "X's index"),
        (DATES, None, "'q'"),
        (1950 + np.arange(200) / 12, None, "'q'"),
    ],
)
@pytest.mark.parametrize("cov_type", ["auto", "hac"])
def test_time_is_found_in_shuffled_rows(q, index, source, cov_type):
    X, y = series(q)
    expected = st.ConfidenceSet(MODEL, cov_type="hac").fit(X, y)
    if index is not None:
        X.index = y.index = index
    rows = np.random.default_rng(1).permutation(200)
    result = st.ConfidenceSet(MODEL, cov_type=cov_type).fit(X.iloc[rows], y.iloc[rows])
    assert_allclose(result.coef_bounds_, expected.coef_bounds_)
    assert_allclose(
        result.profiles_[0].critical_value, expected.profiles_[0].critical_value
    )
    assert f"in the order of {source}" in text(result) and "Newey-West" in text(result)
    test = st.threshold_test(
        MODEL, X.iloc[rows], y.iloc[rows], cov_type=cov_type, n_resamples=19
    )
    assert f"in the order of {source}" in text(test)


def test_rows_that_were_sorted_by_y_are_no_series():
    X, y = series(np.random.default_rng(2).normal(size=200), rho=0)
    expected, rows = st.ConfidenceSet(MODEL).fit(X, y), y.argsort()
    result = st.ConfidenceSet(MODEL).fit(X.iloc[rows], y.iloc[rows])
    assert_allclose(result.parameter_bounds_, expected.parameter_bounds_)
    assert "serial" not in text(result)


@pytest.mark.parametrize("by", ["y", ["arm", "y"], ["q", "y"]])
def test_outcomes_that_were_sorted_in_blocks_are_no_series(by):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"q": rng.integers(12, size=400), "x": rng.normal(size=400)})
    X = X.assign(
        arm=rng.integers(2, size=400), y=rng.random(400) < 0.3 + 0.4 * (X.q > 5)
    )
    X = X.sort_values(by)
    model = st.ThresholdClassifier(threshold_variable="q", regressors=["x"])
    assert "serial" not in text(st.ConfidenceSet(model).fit(X, X.y))


def test_survival_times_are_no_series():
    X, y = series()
    model = st.CoxThresholdRegressor(threshold_variable="q", regressors=["x"])
    outcome = pd.DataFrame({"event": True, "time": np.exp(y)})
    assert "serial" not in text(st.threshold_test(model, X, outcome, n_resamples=19))


def test_a_persistent_binary_outcome_has_no_statistic_that_its_spells_inflate():
    X, _ = series()
    y = ar(np.random.default_rng(1), 200, 0.8) > 0
    model = st.ThresholdClassifier(threshold_variable="q", regressors=["x"])
    result = st.threshold_test(model, X, y, n_resamples=19)
    assert "HAC" in result.method and not result.by_statistic


def test_regular_gaps_are_closed_up():
    X, y = series()
    X.index = y.index = DATES
    daily = X.assign(y=y).asfreq("D")
    model = clone(MODEL).set_params(missing="drop")
    result = st.ConfidenceSet(model).fit(daily[["q", "x"]], daily.y)
    assert_allclose(result.coef_bounds_, st.ConfidenceSet(MODEL).fit(X, y).coef_bounds_)


def test_a_pooled_panel_is_serial_by_date_as_by_entity():
    X, y = slow_panel(0, 0.8, periods=25)
    X.index = DATES[X.t]
    rows = X.t.argsort(kind="stable").to_numpy()
    by_date, by_entity = (
        st.ConfidenceSet(MODEL).fit(X.iloc[r], y[r]) for r in (rows, slice(None))
    )
    assert_allclose(by_date.coef_bounds_, by_entity.coef_bounds_)
    assert "Newey-West" in text(by_date)


def test_a_smooth_transitions_test_finds_a_plain_step_in_a_series():
    t, rng = np.arange(100.0)[:, None], np.random.default_rng(0)
    y = 20 * (t[:, 0] >= 50) + ar(rng, 100, 0.5)
    model = st.SmoothTransitionRegressor(regressors=[])
    assert st.threshold_test(model, t, y, n_resamples=99, random_state=0).pvalue == 0.01


def test_shocks_that_a_date_shares_are_found():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"q": DATES[:40].repeat(15), "x": rng.normal(size=600)})
    y = (
        2 * (X.q > DATES[20])
        + rng.normal(size=600)
        + 0.5 * rng.normal(size=40).repeat(15)
    )
    assert "Driscoll-Kraay" in text(st.ConfidenceSet(MODEL).fit(X, y))


def test_few_serial_counts_keep_quasi_errors_and_get_wider_intervals():
    rng, X = np.random.default_rng(0), pd.DataFrame({"q": np.arange(80)})
    y = rng.poisson(np.exp(5 + (X.q > 40) + 0.2 * ar(rng, 80, 0.8)))
    model = st.GLMThresholdRegressor(family="poisson", regressors=[])
    result = st.ConfidenceSet(model).fit(X, y)
    with pytest.warns(st.exceptions.UnreliableInferenceWarning):
        quasi = st.ConfidenceSet(model, cov_type="quasi").fit(X, y)
    assert_allclose(result.intercept_se_, quasi.intercept_se_)
    assert (
        np.diff(result.intercept_bounds_) > 1.5 * np.diff(quasi.intercept_bounds_)
    ).all()


def test_the_gate_equals_a_sum_over_pairs():
    rng = np.random.default_rng(0)
    periods = rng.integers(30, size=90)
    e = ar(rng, 30, 0.8)[periods] + rng.normal(size=90)
    found = find_serial([TimeOrder(periods, "t", is_likely=True)], e, 1)
    e = (e - e.mean()) / e.std()
    products = np.outer(e, e)[np.triu(np.abs(periods - periods[:, None]) <= 1, 1)]
    assert found.correlation == pytest.approx(products.mean())
    assert found.z == pytest.approx(
        (products + 4 / 90).sum() / np.linalg.norm(products)
    )


def test_a_long_series_has_its_true_covariances():
    e = lfilter(
        [1], [1, -0.5, 0, 0, -0.3], np.random.default_rng(0).normal(size=100_000)
    )
    true = 1 / np.abs(np.fft.rfft([1, -0.5, 0, 0, -0.3], 64)) ** 2
    assert_allclose(spectrum(e, np.ones(len(e), dtype=bool), 1, 64), true, rtol=0.1)


def test_a_series_variance_equals_its_quadratic_form():
    rng = np.random.default_rng(0)
    periods, full = rng.permutation(80)[:70], ar(rng, 80, 0.6)
    is_seen = np.bincount(periods) > 0
    covariances = np.fft.irfft(
        spectrum(full[: len(is_seen)] * is_seen, is_seen, 1, 4096)
    )
    weights, matrix = (
        rng.normal(size=70),
        toeplitz(covariances[:80])[periods][:, periods],
    )
    found = Series(full[periods], periods, 1).variance(weights)
    assert found == pytest.approx(weights @ matrix @ weights)


@pytest.mark.parametrize("short", [4, 256])
def test_a_variogram_equals_its_quadratic_form(short, monkeypatch):
    monkeypatch.setattr(dependence, "_SHORT", short)
    rng = np.random.default_rng(0)
    clusters = rng.permutation(np.repeat(np.arange(7), [1, 2, 3, 3, 9, 12, 40]))
    (e, weights), sequence = rng.normal(size=(2, 70)), rng.permutation(70)
    places = pd.Series(sequence.argsort()).groupby(clusters).rank().to_numpy()
    lags = np.where(clusters == clusters[:, None], np.abs(places - places[:, None]), -1)
    matrix = np.zeros((70, 70))
    for lag in range(40):
        matrix[lags == lag] = (
            np.mean(e**2) - np.mean((e - e[:, None])[lags == lag] ** 2) / 2
        )
    found = Variogram(e, clusters, sequence).variance(weights)
    assert found == pytest.approx(weights @ matrix @ weights)


def slow_panel(seed, rho, periods=15):
    rng = np.random.default_rng(seed)
    entity, time = np.indices((40, periods)).reshape(2, -1)
    q = rng.normal(size=(40, 1)) + 0.02 * np.arange(periods)
    x = ar(rng, (40, periods), 0.95)
    y = 0.7 * x * (q > 0) + ar(rng, (40, periods + 50), rho)[:, 50:]
    return pd.DataFrame(
        {"q": q.ravel(), "x": x.ravel(), "id": entity, "t": time}
    ), y.ravel()


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_a_panel_with_a_slow_q_is_covered():
    model = st.PanelThresholdRegressor(
        entity="id", time="t", threshold_variable="q", regressors=["x"]
    )
    result = st.ConfidenceSet(model, bonferroni=None)
    bounds = np.array(
        [result.fit(*slow_panel(s, 0.8)).threshold_bounds_[0] for s in range(60)]
    )
    assert np.mean((bounds[:, 0] <= 0) & (bounds[:, 1] > 0)) >= 0.9
    profile = result.profiles_[0]
    pvalues = np.array(
        [result.threshold_pvalue(each) for each in profile.candidates[::9]]
    )
    assert (
        (pvalues >= 0.05) == (profile.statistic <= profile.critical_value)[::9]
    ).all()


def test_ties_that_no_threshold_moves_leave_the_scale_alone():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"q": rng.normal(size=400).clip(-0.3), "x": rng.normal(size=400)})
    y = 2 * X.x * (X.q > 0) + rng.normal(size=400) * np.where(X.q == -0.3, 3, 1)
    # The rows that move have a quarter of the mean variance.
    assert st.ConfidenceSet(MODEL).fit(X, y).profiles_[0].critical_value < 7.35 / 2
