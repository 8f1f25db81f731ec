"""Tests of a unit root and of no cointegration, against plain regressions."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold._core.systems.walks import NullWalk
from sklearn_threshold.plot import NullDistributionDisplay

unit_root, cointegration = st.threshold_unit_root_test, st.threshold_cointegration_test


def walks(n=60, m=2):
    return np.random.default_rng(1).normal(size=(n, m)).cumsum(axis=0) + 3


def fit(columns, target):
    columns = np.column_stack(columns)
    coef = np.linalg.lstsq(columns, target, rcond=None)[0]
    return coef, target - columns @ coef


def cuts(q, trim=0.15):
    return [g for g in np.unique(q) if min(sum(q <= g), sum(q > g)) >= trim * len(q)]


@pytest.mark.parametrize(
    ("kind", "m", "trend"), [("tar", 1, True), ("mtar", 1, False), ("mtar", 3, False)]
)
def test_the_f_statistic(kind, m, trend):
    values = walks(m=m)
    slopes, w = fit(
        [np.ones(60), *[np.arange(60)] * trend, values[:, 1:]], values[:, 0]
    )
    d, level = np.diff(w), w[2:-1]
    target, past, q = d[2:], [d[1:-1], d[:-2]], d[1:-1] if kind == "mtar" else level
    fits = {g: fit([level * (q <= g), level * (q > g), *past], target) for g in cuts(q)}
    g = min(fits, key=lambda g: fits[g][1] @ fits[g][1])
    (coef, e), none = fits[g], fit(past, target)[1]
    options = {"kind": kind, "lags": 2, "n_resamples": 9}
    result = (
        cointegration(values, **options)
        if m > 1
        else unit_root(values, trend=trend, **options)
    )
    assert result.statistic == pytest.approx(
        (none @ none / (e @ e) - 1) * (len(e) - 4) / 2
    )
    assert_allclose([*result.thresholds, *result.speeds], [g, *coef[:2]])
    if m > 1:
        assert_allclose(result.cointegration, [1, *-slopes[1:]])
    added = (fit([level, *past], level * (q <= g))[1] for g in cuts(q))
    equal = fit([level, *past], target)[1]
    scores = [(z @ equal) ** 2 / (z**2 @ equal**2) for z in added]
    assert result.symmetry.statistic == pytest.approx(max(scores))


@pytest.mark.parametrize("lags", [0, 1])
def test_the_band_statistic(lags):
    values = walks(45, 3)
    d, w = np.diff(values, axis=0), (values @ [1, -0.5, -0.5])[lags:-1]
    common, target = [np.ones(len(w)), *[d[:-1]] * lags], d[lags:]
    none, found = fit(common, target)[1], {}
    for low, high in itertools.combinations(cuts(w), 2):
        if np.mean((low < w) & (w <= high)) >= 0.15:
            coef, e = fit([w * (w <= low), w * (w > high), *common], target)
            wald = len(w) * (np.linalg.solve(e.T @ e, none.T @ none).trace() - 3)
            found[wald] = low, high, *coef[:2].ravel()
    options = {
        "kind": "band",
        "lags": lags,
        "cointegration": [2, -1, -1],
        "n_resamples": 9,
    }
    result = cointegration(values, **options)
    assert result.statistic == pytest.approx(max(found))
    assert_allclose([*result.thresholds, *result.speeds.ravel()], found[max(found)])
    known = cointegration(values, threshold=result.thresholds, **options)
    assert known.statistic == pytest.approx(result.statistic)


def test_caner_and_hansens_statistic_keeps_the_ties_of_rounded_data():
    tenths = (10 * walks(90, 1)[:, 0]).round()
    d, found = np.diff(tenths), {}
    columns = np.column_stack(
        [tenths[2:-1], np.ones(87), np.arange(87), d[1:-1], d[:-2]]
    )
    for window in (1, 2):
        q = tenths[2:-1] - tenths[2 - window : -1 - window]
        for g in cuts(q):
            both = np.hstack([columns * (q <= g)[:, None], columns * (q > g)[:, None]])
            coef, e = fit([both], d[2:])
            variances = e @ e / 77 * np.linalg.inv(both.T @ both).diagonal()
            statistic = (coef.clip(max=0) ** 2 / variances)[[0, 5]].sum()
            found[e @ e] = statistic, window, g / 10, *coef[[0, 5]]
    result = unit_root(tenths / 10 + 1000, lags=2, trend=True, n_resamples=9)
    figures = [result.statistic, result.window, *result.thresholds, *result.speeds]
    assert_allclose(figures, found[min(found)], atol=1e-9)


def test_a_walk_with_the_observed_signs_has_the_observed_residuals():
    values = walks()
    null = NullWalk.of(values, 2, drifts=True)
    signs = np.random.default_rng(0).choice([-1, 1], (1, 57))
    d = np.diff(values, axis=0)
    coef, e = fit([np.ones(57), d[1:-1], d[:-2]], d[2:])
    drawn = np.diff(walk := null.walks(signs)[0], axis=0) - d.mean(axis=0)
    assert_allclose(walk[:3], values[:3])
    assert_allclose(
        drawn[2:] - np.hstack([drawn[1:-1], drawn[:-2]]) @ coef[1:], e * signs.T
    )


def test_a_drift_is_no_adjustment():
    result = unit_root(
        walks(200, 1)[:, 0] + np.arange(200), kind="tar", n_resamples=99, random_state=0
    )
    assert result.statistic > 20 and result.critical_values[0.05] > 20


def test_reference_values(published):
    options = {"kind": "band", "cointegration": [1, -1], "trim": 0.1, "n_resamples": 9}
    assert cointegration(
        published("zeroyld")[:120], **options
    ).statistic == pytest.approx(14.0291966)
    prices, options = (
        published("davich")[["vietnam", "china"]],
        {"lags": 3, "n_resamples": 9},
    )
    assert cointegration(prices, **options).thresholds.round(3) == -8.041
    assert (
        cointegration(prices, kind="mtar", threshold=-0.451, **options)
        .speeds[1]
        .round(3)
        == -0.106
    )
    result = unit_root(
        published("us_unemployment").unemployment, lags=12, window=9, n_resamples=9
    )
    assert_allclose(
        [result.statistic, *result.speeds], [13.846344, -0.0250223, -0.0142877], 1e-5
    )


def test_a_result_prints_plots_and_is_stored():
    data = pd.DataFrame(
        walks(100)[:, :1] + np.diff(walks(101), axis=0), columns=["farm", "shop"]
    )
    result, again = (
        cointegration(data, kind="mtar", n_resamples=99, n_jobs=jobs, random_state=0)
        for jobs in (1, None)
    )
    assert result.pvalue == 0.01
    assert_array_equal(result.null_distribution, again.null_distribution)
    text = str(pickle.loads(pickle.dumps(result)).summary())
    assert "no cointegration of farm, shop" in text and "Test of equal speeds" in text
    display = NullDistributionDisplay.from_result(result)
    assert display.statistic_line_.get_xdata()[0] == result.statistic
    pytest.importorskip("matplotlib.pyplot").close(display.figure_)


@pytest.mark.parametrize(
    ("test", "data", "options", "words"),
    [
        (unit_root, walks(), {}, "must be one series"),
        (unit_root, np.arange(50) / 10, {}, "is constant"),
        (unit_root, np.append(walks(m=1), np.nan), {}, "without gaps"),
        (unit_root, walks(12, 1), {"lags": 3}, "needs at least 18"),
        (unit_root, walks(m=1)[:, 0] + 1.2 ** np.arange(60), {}, "would explode"),
        (unit_root, walks(m=1), {"kind": "tar", "window": 2}, "Leave out window"),
        (unit_root, walks(m=1), {"threshold": 99}, "0 above"),
        (unit_root, np.arange(90) // 30, {"kind": "mtar"}, "No split"),
        (cointegration, walks(m=1), {}, "at least two series"),
        (cointegration, walks(m=1) * [1, 3], {}, "exact linear function"),
        (cointegration, walks(), {"cointegration": [0, 1]}, "the first not 0"),
        (cointegration, walks(), {"kind": "caner_hansen"}, "kind must be"),
        (cointegration, walks(), {"kind": "band", "threshold": 1}, r"\(low, high\)"),
        (cointegration, walks(), {"kind": "band", "trim": 0.4}, "trim must be"),
    ],
)
def test_bad_input(test, data, options, words):
    with pytest.raises(ValueError, match=words):
        test(data, n_resamples=9, **options)
