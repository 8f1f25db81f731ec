"""Threshold error correction, against plain regressions and statsmodels."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.vecm import VECM

import sklearn_threshold as st
from sklearn_threshold.exceptions import DataWarning, SearchWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SearchWarning"
)
BAND = {"band": True, "n_thresholds": 2}


def prices(n=60):
    values = np.random.default_rng(2).normal(size=(n, 2))
    for t in range(1, n):
        gap = values[t - 1] @ [1, -1]
        values[t] += values[t - 1] - [0.5 + (0.9 if gap < -2 else 0.1) * gap, 0]
    return pd.DataFrame(
        values, pd.period_range("2001-01", periods=n, freq="M"), ["shop", "farm"]
    )


def plain_fits(data, vector, count=1, band=False):
    """Yield the log determinant, the thresholds and the speeds of every admissible fit."""
    d, w = np.diff(data, axis=0), (np.asarray(data) @ vector)[1:-1]
    columns = np.column_stack([w, np.ones(len(w)), d[:-1]])
    for cuts in itertools.combinations(np.sort(w), count):
        members = np.searchsorted(cuts, w)[:, None] == np.arange(count + 1)
        if members.mean(axis=0).min() < 0.1:
            continue
        design = np.hstack([members * x[:, None] for x in columns.T])
        if band:
            design = np.hstack([members * w[:, None] * [1, 0, 1], columns[:, 1:]])
        coef = np.linalg.lstsq(design, d[1:], rcond=None)[0]
        e = d[1:] - design @ coef
        yield np.linalg.slogdet(e.T @ e / len(e))[1], cuts, coef[: count + 1]


@pytest.mark.parametrize("vector", [None, [2, -2]])
@pytest.mark.parametrize("options", [{}, {"n_thresholds": 2}, BAND])
def test_the_fit_is_the_best_at_its_vector(vector, options):
    data = prices()
    model = st.TVECM(cointegration=vector, **options).fit(data)
    shape = model.n_thresholds, model.band
    logdet, cuts, speeds = min(
        plain_fits(data, model.cointegration_, *shape), key=lambda fit: fit[0]
    )
    assert_allclose([model.logdet_, *model.thresholds_], [logdet, *cuts])
    assert_allclose(model.speeds_, speeds, atol=1e-9)
    for slope in (0.95, 1.0, 1.05) if vector is None else ():
        assert (
            logdet
            <= st.TVECM(cointegration=[1, -slope], **options).fit(data).logdet_ + 1e-9
        )


@pytest.mark.parametrize("lags", [0, 2])
def test_no_threshold_is_statsmodels_vecm(lags):
    data = (
        prices()
        .assign(third=np.random.default_rng(0).normal(size=60).cumsum())
        .to_numpy()
    )
    model = st.TVECM(lags=lags, n_thresholds=0).fit(data)
    peer = VECM(data, k_ar_diff=lags, deterministic="co").fit()
    assert_allclose(model.cointegration_, peer.beta[:, 0])
    assert_allclose(model.coef_[0], np.hstack([peer.alpha, peer.gamma]))
    assert_allclose(model.residuals_, peer.resid)
    assert_allclose(model.forecast(4, n_paths=2).mean, peer.predict(4))
    responses = st.impulse_response(model, data, steps=4, n_resamples=0)
    assert_allclose(responses.mean[0], peer.orth_ma_rep(4)[..., 0])


def test_reference_values(published):
    yields = published("zeroyld")
    model = st.TVECM(cointegration=[1, -0.984], trim=0.05).fit(yields)
    assert_allclose([model.threshold_, model.logdet_], [-0.638336, -4.737148], 1e-6)
    model = st.TVECM(trim=0.05).fit(yields)
    assert_allclose(
        [model.cointegration_[1], model.logdet_], [-0.9786, -4.7392], atol=1e-4
    )
    test = st.threshold_test(model, yields, n_resamples=9)
    assert test.statistic == pytest.approx(20.5994, abs=1e-4)
    model = st.TVECM(cointegration=[1, -1], **BAND)
    assert_allclose(
        [*model.fit(yields).thresholds_, model.logdet_],
        [-0.255, 1.713, -4.586287],
        1e-6,
    )
    model.set_params(candidates=[0.1801, 1.3741]).fit(yields)
    assert_allclose(
        model.speeds_,
        [[0.0065186, 0.2881927], [0, 0], [0.0043276, 0.0520457]],
        atol=1e-7,
    )


def test_the_sets_hold_the_joint_set_and_its_speeds():
    data = prices(120) + 20
    result = st.ConfidenceSet(st.TVECM()).fit(data)
    model, critical = result.estimator_, result.profiles_[0].critical_value
    (low, high), [[first, last]] = (
        result.cointegration_bounds_[1],
        result.threshold_bounds_,
    )
    inside = [
        (entry, *cuts)
        for entry in np.linspace(2 * low - high, 2 * high - low, 16)
        for logdet, cuts, _ in plain_fits(data, [1, entry])
        if 118 * (logdet - model.logdet_) <= critical
    ]
    (least, lowest), (most, highest) = np.min(inside, axis=0), np.max(inside, axis=0)
    assert low <= least < most <= high and first <= lowest < highest <= last
    assert most - least > 0.4 * (high - low) and highest - lowest > 0.4 * (last - first)
    held = st.ConfidenceSet(st.TVECM(cointegration=model.cointegration_)).fit(data)
    assert (np.diff(held.intercept_bounds_) < np.diff(result.intercept_bounds_)).all()
    assert not hasattr(held, "cointegration_bounds_")
    with pytest.raises(ValueError, match="not valid for this estimator"):
        st.ConfidenceSet(st.TVECM(), method="limit_law").fit(data)
    stored = pickle.loads(pickle.dumps(result))
    assert "Cointegrating vector" in str(st.compare({"searched": stored, "held": held}))


@pytest.mark.parametrize("options", [{}, BAND])
def test_linearity_is_tested_at_johansens_vector(options):
    data = prices()
    held = st.TVECM(cointegration=st.TVECM(n_thresholds=0).fit(data).cointegration_)
    own, expected = (
        st.threshold_test(m, data, n_resamples=9) for m in (st.TVECM(**options), held)
    )
    assert own.statistic == pytest.approx(expected.statistic)
    steps = st.sequential_test(
        st.TVECM(**options), data, max_thresholds=2, stop=False, n_resamples=39
    )
    assert (
        steps.results[0].statistic == pytest.approx(own.statistic)
        and len(steps.results) == 2
    )


def test_a_step_ahead_is_in_levels_and_skips_gaps():
    data = prices(90).drop(pd.Period("2003-05"))
    model = st.TVECM(lags=[2], missing="drop").fit(data)
    values = data.to_numpy()
    gap = values[-1] @ model.cointegration_
    r = int(gap > model.threshold_)
    change = model.intercept_[r] + model.coef_[r] @ [gap, *(values[-2] - values[-3])]
    assert_allclose(
        model.forecast(1, n_paths=2).mean.loc["2008-07"], values[-1] + change
    )
    assert model.n_dropped_ == 4


def test_a_report_on_a_band():
    report = st.analyze(
        st.TVECM(cointegration=[1, -1], **BAND), prices(), random_state=0
    )
    assert "No threshold was tested" not in report.conclusion
    assert "2 thresholds over 1" not in report.conclusion
    assert "one threshold fewer" not in report.methods
    assert list(report.alternatives.index) == ["no threshold", "jump"]
    assert np.isfinite(report.responses.bounds).all()


def test_unrelated_series_bound_no_vector():
    for values in np.random.default_rng(0).normal(size=(20, 60, 2)).cumsum(axis=1):
        if "slope_at_limit" in [each.code for each in st.TVECM().fit(values).findings_]:
            break
    with pytest.warns(SearchWarning) as caught:
        result = st.ConfidenceSet(st.TVECM()).fit(values)
    assert any("may not be cointegrated" in str(each.message) for each in caught)
    assert np.isinf(result.cointegration_bounds_).any()
    assert "do not bound the cointegrating vector" in str(result.summary())
    # Far from zero, the second series takes all errors one way: that of its entry.
    for level in (100, -100):
        with pytest.warns(SearchWarning):
            result = st.ConfidenceSet(st.TVECM()).fit(values + level)
        is_open = np.isinf(np.sort(level * result.cointegration_bounds_[1]))
        assert np.isinf(result.threshold_bounds_[0]).tolist() == is_open.tolist()
        assert result.threshold_pvalue([-1e9, 1e9][is_open.argmax()]) > 0.05


@pytest.mark.parametrize(
    ("options", "change", "words"),
    [
        ({"band": True}, {}, "needs n_thresholds=2"),
        ({"candidates": [0.0]}, {}, "Give cointegration too"),
        ({"cointegration": [1]}, {}, "a finite weight for each"),
        ({"response": "shop"}, {}, "at least two series"),
        ({"lags": 25}, {}, "Use fewer lags"),
        ({}, {"third": np.sin(np.arange(60) ** 2)}, "such as Johansen's"),
        ({}, {"farm": 2.0}, "is constant"),
        ({}, {"farm": lambda data: 2 * data.shop + 1}, "exact linear function"),
    ],
)
def test_bad_input(options, change, words):
    with pytest.raises(ValueError, match=words):
        st.TVECM(**options).fit(prices().assign(**change))


def test_a_band_needs_an_error_that_reaches_zero():
    with pytest.warns(DataWarning, match="Subtract the series' means"):
        st.TVECM(cointegration=[1, -1], **BAND).fit(prices() + np.array([50, 0]))
