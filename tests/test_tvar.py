import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from statsmodels.tsa.api import VAR

import sklearn_threshold as st
from sklearn_threshold import plot
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from sklearn_threshold.timeseries._systems.bootstrap import _band

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SearchWarning"
)


def series(n=90, seed=0, noise=1.0):
    """Two responses that switch on the first one's lag, and two outside columns."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 4))
    for t in range(1, n):
        is_above = values[t - 1, 0] > 0
        values[t, :2] *= noise if is_above else 1.0
        values[t, :2] += [0.4, -0.3] * values[t - 1, :2] + is_above * np.array(
            [-1.0, 1.5]
        )
    index = pd.period_range("1990Q1", periods=n, freq="Q")
    return pd.DataFrame(values, index, ["a", "b", "oil", "slack"])


def split(X, q, thresholds):
    regimes = np.searchsorted(thresholds, q)
    return np.hstack([X * (regimes == r)[:, None] for r in range(len(thresholds) + 1)])


def plain_fit(Y, X, q, thresholds):
    coefficients = np.linalg.lstsq(split(X, q, thresholds), Y, rcond=None)[0]
    errors = Y - split(X, q, thresholds) @ coefficients
    return np.linalg.slogdet(errors.T @ errors / len(Y))[1], coefficients, errors


def rows(data, q, lags=(1,), exog=()):
    parts = [data[["a", "b"]].shift(lag) for lag in lags]
    table = (
        pd.concat([data[["a", "b"]], q, *parts, data[list(exog)]], axis=1)
        .dropna()
        .to_numpy()
    )
    return (
        table[:, :2],
        np.column_stack([np.ones(len(table)), table[:, 3:]]),
        table[:, 2],
    )


CASES = {
    "plain": ({}, lambda d: d.a.shift(1)),
    "mean": ({"window": 3, "delay": 2}, lambda d: d.a.rolling(3).mean().shift(2)),
    "momentum": ({"momentum": True, "window": 2}, lambda d: d.a.diff(2).shift(1) / 2),
    "outside": (
        {"threshold_variable": "slack", "delay": 0, "exog": "oil"},
        lambda d: d.slack,
    ),
    "two": ({"n_thresholds": 2, "trim": 0.25}, lambda d: d.a.shift(1)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("has_gap", [False, True])
def test_the_search_equals_a_regression_at_every_split(case, has_gap):
    data, (options, state) = series(), CASES[case]
    data["oil"] = 1.0 * (data.slack > 0.8)  # constant in many a lower regime
    given = data.drop(data.index[40]) if has_gap else data
    options = {
        "trim": 0.15,
        "lags": [1, 3],
        "response": ["a", "b"],
        "missing": "drop",
    } | options
    model = st.TVAR(**options).fit(given)
    whole = given.reindex(data.index)
    Y, X, q = rows(whole, state(whole), (1, 3), ["oil"] * ("exog" in options))
    ranks = itertools.combinations(range(1, len(q)), model.n_thresholds)
    allowed = (
        r for r in ranks if np.diff([0, *r, len(q)]).min() >= model.trim * len(q)
    )
    best = min(
        (np.sort(q)[np.array(r) - 1] for r in allowed),
        key=lambda g: plain_fit(Y, X, q, g)[0],
    )
    logdet, coefficients, errors = plain_fit(Y, X, q, best)
    assert_allclose(model.thresholds_, best)
    assert_allclose(model.logdet_, logdet)
    assert_allclose(model.residuals_.dropna(), errors, atol=1e-9)
    if "exog" not in options:
        table = np.concatenate([model.intercept_[..., None], model.coef_], axis=2)
        assert_allclose(table.swapaxes(1, 2).reshape(-1, 2), coefficients, atol=1e-9)


def test_units_and_offsets_do_not_move_the_determinants_split():
    data = series()[["a", "b"]]
    first, second = (
        st.TVAR().fit(each) for each in (data, data * [1e-6, 1e7] + [0.0, 1e13])
    )
    assert_array_equal(first.regime_sizes_, second.regime_sizes_)


def test_changes_that_differ_by_rounding_are_one_candidate():
    data = (series(200)[["a", "b"]].cumsum() + 50).round(0) / 10
    result = st.ConfidenceSet(st.TVAR(momentum=True)).fit(data)
    assert np.diff(result.profiles_[0].candidates).min() > 0.09


def test_yields_as_in_tsdyn(published):
    yields, options = (
        published("zeroyld"),
        {"lags": 2, "criterion": "trace", "trim": 0.1},
    )
    one, two = (st.TVAR(n_thresholds=k, **options).fit(yields) for k in (1, 2))
    assert_allclose([*one.thresholds_, one.ssr_], [10.653, 167.5290857])
    assert_allclose([*two.thresholds_, two.ssr_], [8.124, 10.653, 164.1455866])
    spread = yields.assign(spread=yields.iloc[:, 0] - yields.iloc[:, 1])
    model = st.TVAR(response=[0, 1], threshold_variable="spread", **options).fit(spread)
    assert_allclose([model.threshold_, model.ssr_], [-0.614, 160.616906])


def test_with_no_threshold_it_is_the_linear_model():
    data = series()
    values, oil = data[["a", "b"]].to_numpy(), data[["oil"]].to_numpy()
    peer = VAR(values, exog=oil).fit(2)
    model = st.TVAR(lags=2, response=["a", "b"], exog="oil", n_thresholds=0)
    result, order = (
        st.ConfidenceSet(model, cov_type="homoskedastic").fit(data),
        [2, 3, 4, 5, 1],
    )
    assert_allclose(result.estimator_.coef_[0], peer.params[order].T)
    assert_allclose(result.coef_se_[0], peer.stderr[order].T)
    forecast = result.estimator_.forecast(3, future=oil[:3])
    assert_allclose(forecast.mean, peer.forecast(values[-2:], 3, exog_future=oil[:3]))
    expected = peer.ma_rep(5) @ np.linalg.cholesky(peer.sigma_u_mle)[:, 1]
    found = st.impulse_response(model, data, impulse="b", steps=5, n_resamples=0)
    assert_allclose(found.mean[0], expected, atol=1e-12)
    assert found.bounds is None and found.difference.shape == (0, 6, 2)


@pytest.mark.parametrize(("cov_type", "power"), [("robust", 0), ("hc3", 1)])
def test_errors_allow_for_the_equations_correlation(cov_type, power):
    data = series()[["a", "b"]]
    result = st.ConfidenceSet(st.TVAR(candidates=[0.0]), cov_type=cov_type).fit(data)
    Y, X, q = rows(data, data.a.shift(1))
    columns, errors = split(X, q, [0.0]), plain_fit(Y, X, q, [0.0])[2]
    levers = np.linalg.pinv(columns)
    errors /= (1 - np.diag(columns @ levers))[:, None] ** power
    expected = np.linalg.norm(levers[4] * errors[:, 0] - levers[2] * errors[:, 1])
    assert_allclose(result.contrast({"a:a_lag1[1]": 1, "b:b_lag1[0]": -1}).se, expected)


@pytest.mark.parametrize("held", [0, 1])
def test_the_statistic_is_the_robust_score_of_all_equations(held):
    data = series(120)[["a", "b"]]
    model = st.TVAR(trim=0.2, n_thresholds=held + 1)
    fixed = st.TVAR(trim=0.2, n_thresholds=held).fit(data).thresholds_
    Y, X, q = rows(data, data.a.shift(1))
    null, errors, statistics = split(X, q, fixed), plain_fit(Y, X, q, fixed)[2], []
    for g in q:
        if (
            np.bincount(np.sort([*fixed, g]).searchsorted(q), minlength=held + 2).min()
            >= 24
        ):
            added = X * (q <= g)[:, None]
            added -= null @ np.linalg.lstsq(null, added, rcond=None)[0]
            scores = (errors[:, :, None] * added[:, None]).reshape(len(q), -1)
            statistics.append(
                scores.sum(0) @ np.linalg.solve(scores.T @ scores, scores.sum(0))
            )
    test = st.threshold_test(model, data, n_resamples=99, random_state=0)
    assert_allclose(test.statistic, max(statistics))
    assert (test.pvalue <= 0.05) == (not held)


def test_a_set_holds_the_split_at_which_the_noise_changes():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "q"])
    data[["a", "b"]] *= np.where(data[["q"]] > 0, 4.0, 1.0)
    model = st.TVAR(response=["a", "b"], threshold_variable="q", delay=0)
    result = st.ConfidenceSet(model).fit(data)
    profile = result.profiles_[0]
    assert profile.statistic[np.abs(profile.candidates) < 0.1].min() == 0


def test_an_outside_state_gives_exact_responses():
    data, steps = series(), 4
    model = st.TVAR(response=["a", "b"], threshold_variable="slack").fit(data)
    regimes, gaps = model.thresholds_.searchsorted(data.slack[:-1]), ([], [])
    for t in range(len(regimes) - steps):
        gap = [-2 * np.linalg.cholesky(model.noise_covariance_[regimes[t]])[:, 0]]
        for regime in regimes[t + 1 : t + steps + 1]:
            gap.append(model.coef_[regime] @ gap[-1])
        gaps[regimes[t]].append(gap)
    found = st.impulse_response(model, data, steps=steps, size=-2, n_resamples=0)
    assert_allclose(found.mean, [np.mean(each, axis=0) for each in gaps], atol=1e-10)


def test_a_shock_may_move_the_next_regime():
    data = series(150)[["a", "b"]]
    model = st.TVAR(momentum=True).fit(data)
    values, factors = data.to_numpy(), np.linalg.cholesky(model.noise_covariance_)
    regimes = model.thresholds_.searchsorted(np.diff(values[:-1, 0]))
    shocks = np.linalg.solve(factors[regimes], model.residuals_.to_numpy()[..., None])[
        ..., 0
    ]

    def second_step(hit):
        """Its mean after each history and each of the shocks."""
        means = model.intercept_[regimes] + np.einsum(
            "tec,tc->te", model.coef_[regimes], values[1:-1]
        )
        first = means[:, None] + (shocks + hit) @ factors[regimes].swapaxes(1, 2)
        own = model.thresholds_.searchsorted(first[..., 0] - values[1:-1, :1])
        return model.intercept_[own] + np.einsum(
            "tsec,tsc->tse", model.coef_[own], first
        )

    gaps = second_step(np.array([1.0, 0.0])) - second_step(np.zeros(2))
    found = st.impulse_response(
        model, data, steps=1, n_paths=40_000, n_resamples=0, random_state=0
    )
    expected = [gaps[regimes == r].mean(axis=(0, 1)) for r in (0, 1)]
    assert_allclose(
        found.mean[:, 1], expected, atol=0.03
    )  # about five simulation errors


def test_bands_do_not_depend_on_the_workers_and_survive_a_gap():
    data = series(150)[["a", "b"]].drop("2000Q1")
    options = {"steps": 3, "n_paths": 50, "n_resamples": 39, "random_state": 0}
    with parallel_config("threading"):
        one, two = (
            st.impulse_response(st.TVAR(missing="drop"), data, n_jobs=k, **options)
            for k in (1, 2)
        )
    assert_array_equal(one.bounds, two.bounds)
    lower, upper = np.moveaxis(one.difference_bounds, -1, 0)
    assert ((lower <= one.difference) & (one.difference <= upper)).all()
    # At impact it is a standard deviation, from about 75 rows.
    assert 0.5 < np.ptp(one.bounds[0, 0, 0]) / (4 * one.mean[0, 0, 0] / 150**0.5) < 2
    frame = (
        pickle.loads(pickle.dumps(one))
        .to_frame()
        .set_index(["response", "regime", "step"])
    )
    assert_allclose(
        frame.loc["b", "1 - 0", 2],
        [one.difference[0, 2, 1], *one.difference_bounds[0, 2, 1]],
    )
    display = plot.ImpulseResponseDisplay.from_result(one)
    assert_allclose(display.lines_[1][0].get_ydata(), one.mean[0, :, 1])


def test_a_band_holds_three_intervals():
    draws, estimate = (
        np.random.default_rng(0).gamma(2, size=(199, 3)),
        np.array([0.8, 1.7, 3.0]),
    )
    for own, centre, found in zip(
        draws.T, estimate, _band(estimate, draws, 0.025), strict=True
    ):
        plain = np.quantile(own, [0.025, 0.975], method="weibull")
        bias = norm.ppf(((own < centre).sum() + 0.5) / 200)
        levels = norm.cdf(2 * bias + norm.ppf([0.025, 0.975])).clip(0.01, 0.99)
        ends = [
            *plain,
            *(2 * centre - plain),
            *np.quantile(own, levels, method="weibull"),
        ]
        assert_allclose(found, [min(ends), max(ends)])


def test_a_forecast_reads_the_future_that_it_needs():
    data = series()
    model = st.TVAR(response=["a", "b"], exog="oil", threshold_variable="slack").fit(
        data
    )
    future = pd.DataFrame({"slack": [3.0, np.nan], "oil": [1.0, 2.0]})
    last, expected = data.iloc[-1], []
    values = last[["a", "b"]].to_numpy()
    for q, oil in [(last.slack, 1.0), (3.0, 2.0)]:
        regime = model.thresholds_.searchsorted(q)
        expected.append(
            values := model.intercept_[regime] + model.coef_[regime] @ [*values, oil]
        )
    forecast = model.forecast(2, future=future)
    assert_allclose(forecast.mean, expected)
    assert str(forecast.mean.index[0]) == "2012Q3" and forecast.paths.shape == (
        1000,
        2,
        2,
    )
    assert_allclose(
        model.forecast(2, data=data[-3:], future=future).bounds, forecast.bounds
    )
    line = plot.ForecastDisplay.from_forecast(forecast, data, response="b").line_
    assert_allclose(line.get_ydata(), [last.b, *forecast.mean.b])
    for given, match in [
        (None, r"coming values of \['oil', 'slack'\]"),
        (future[["slack"]], r"lacks the column\(s\) \['oil'\]"),
        (future[:1], "the next 1 value.* of 'oil'"),
    ]:
        with pytest.raises(ValueError, match=match):
            model.forecast(2, future=given)


def test_explosive_paths_warn_and_then_fail():
    data = series(60)[["a", "b"]] + np.outer(1.2 ** np.arange(60), [1, 0])
    model = st.TVAR(n_thresholds=0).fit(data)
    with pytest.warns(UnreliableInferenceWarning, match="explosive"):
        model.forecast(40, n_paths=10)
    with pytest.raises(ValueError, match="explodes within 5000 steps"):
        model.forecast(5000, n_paths=2)


def test_tables_and_reports_have_a_block_for_each_equation():
    data = series(150)[["a", "b"]]
    report = st.analyze(st.TVAR(), data, labels={"b": "prices"}, random_state=0)
    result = report.confidence_set
    assert report.verdict == "nonlinear" and report.responses.mean.shape == (2, 21, 2)
    assert "Equation prices. a_lag1 >" in str(report)
    frame = result.summary().to_frame().set_index(["equation", "regime", "term"])
    own = frame.loc["b", "1", "a_lag1"]
    assert_allclose(own[["lower", "upper"]].astype(float), result.coef_bounds_[1, 1, 0])
    assert_allclose(own.estimate, report.estimator.coef_[1, 1, 0])
    table = str(st.compare({"one": result, "two": result}, keep="a_lag1"))
    assert table.rindex("Equation a") < table.index("Equation b")
    with pytest.raises(ValueError, match="no prediction, band or effect"):
        result.predict_band(data)


@pytest.mark.parametrize(
    ("change", "options", "match"),
    [
        (lambda d: d.assign(oil=1.0), {}, "'oil_lag1' is constant"),
        (
            lambda d: d.assign(oil=d.a - d.b),
            {},
            "'oil_lag1' is constant, or an exact linear",
        ),
        (
            lambda d: d.assign(oil=d.a.shift(1, fill_value=0.0)),
            {},
            "'oil' is constant, or an exact",
        ),
        (lambda d: d[:12], {"lags": 3}, "of which 9 have all their lags"),
        (lambda d: d.drop(d.index[5]), {}, "data has gaps, or is not in time order"),
        (lambda d: d.mask(d == d.iloc[7, 1]), {}, "column 'b' has gaps.* position 7"),
        (lambda d: d.to_timestamp().reset_index(), {}, "'index' holds dates"),
        (lambda d: d, {"delay": 0}, "since the threshold variable is a response"),
        (lambda d: d, {"response": ["a"], "exog": "a"}, "none of exog"),
        (lambda d: d, {"exog": "~ np.log(oil)"}, "is a formula"),
        (lambda d: d.assign(a_lag1=d.oil), {"exog": "a_lag1"}, "name of a lag"),
        (lambda d: d, {"n_thresholds": 3}, "from 0 to 2"),
    ],
)
def test_bad_series_are_refused(change, options, match):
    with pytest.raises(ValueError, match=match):
        st.TVAR(**options).fit(change(series()))


def test_no_path_starts_where_a_later_step_would_read_a_gap():
    data = series().assign(slack=lambda d: d.slack.mask(np.arange(len(d)) % 9 == 0))
    options = {"response": ["a", "b"], "threshold_variable": "slack", "missing": "drop"}
    model = st.TVAR(delay=2, **options).fit(data)
    regimes, gaps = model.thresholds_.searchsorted(data.slack), ([], [])
    for t in np.flatnonzero((data.slack + data.slack.shift(-1))[:-2].notna()):
        impact = np.linalg.cholesky(model.noise_covariance_[regimes[t]])[:, 0]
        gaps[regimes[t]].append([impact, model.coef_[regimes[t + 1]] @ impact])
    found = st.impulse_response(model, data, steps=1, n_resamples=0)
    assert_allclose(found.mean, [np.mean(each, axis=0) for each in gaps], atol=1e-10)


def test_a_gap_at_a_skipped_lag_is_no_explosion():
    data, model = (
        series()[["a", "b"]].drop("2000Q1"),
        st.TVAR(lags=[1, 3], missing="drop"),
    )
    found = st.impulse_response(model, data, steps=2, n_resamples=0, random_state=0)
    assert np.isfinite(found.mean).all()


def test_an_infinite_value_is_dropped_as_a_gap():
    infinite, lacking = (
        series().replace(series().a.iloc[40], x) for x in (-np.inf, np.nan)
    )
    for model in (
        st.TVAR(missing="drop"),
        st.SETAR(response="a", exog="b", missing="drop"),
    ):
        found, expected = (model.fit(x).residuals_ for x in (infinite, lacking))
        assert_array_equal(found, expected)
    assert np.isinf(infinite.a.iloc[40])


def test_a_linear_models_report_names_the_state_that_it_tests():
    model = st.TVAR(response=["a", "b"], threshold_variable="slack", n_thresholds=0)
    report = st.analyze(model, series(), cov_type="robust", random_state=0)
    assert "threshold in slack_lag1" in report.conclusion
    assert report.responses.mean.shape == (1, 21, 2)


def test_power_is_refused():
    with pytest.raises(ValueError, match="threshold_power needs noise.*TVAR"):
        st.threshold_power(st.TVAR(), series(150)[["a", "b"]], None, 1.0)


@pytest.mark.parametrize("kind", [st.SETAR, st.TVAR])
@pytest.mark.parametrize("usual", [0.0, 1.0])
def test_a_forecast_needs_no_slope_that_its_regime_lacks(kind, usual):
    data = series()[["a", "oil", "slack"]]
    is_struck = (data.slack > 0.5) & (data.oil > 0)
    data = data.assign(a=data.a + 20 * (data.slack > 0), strike=abs(usual - is_struck))
    options = {"response": "a", "exog": ["oil", "strike"], "delay": 0}
    model = kind(threshold_variable="slack", **options).fit(data)
    future = pd.DataFrame(
        {"oil": 0.3, "slack": [-1.0, 1.0], "strike": [usual, 1 - usual]}
    )
    assert np.isfinite(model.forecast(2, future=future).paths).all()
    future["slack"] = -1.0
    with pytest.raises(ValueError, match="'strike' has no slope where slack ≤.*step 2"):
        pickle.loads(pickle.dumps(model)).forecast(2, future=future)


@pytest.mark.parametrize("kind", [st.SETAR, st.TVAR])
def test_some_paths_need_a_slope_that_their_regime_lacks(kind):
    data = series(200)[["b", "oil"]].assign(strike=0.0)
    for t in range(1, len(data)):
        last = data.iloc[t - 1, 0]
        data.iloc[t] = [
            data.oil.iloc[t] + (-1 if last > 0 else 1),
            0,
            (last > 1) * (t % 2),
        ]
    model = kind(exog="strike").fit(data[["b", "strike"]])
    data.iloc[-1, 0] = 1.0
    given = {"y" if kind is st.SETAR else "data": data}
    assert np.isfinite(model.forecast(1, future=[1.0], **given).paths).all()
    with pytest.raises(ValueError, match=r"step 3 .* and \d\d(\.\d)?% of the paths"):
        model.forecast(3, future=[0.0, 0.0, 1.0], **given)


def test_a_regime_without_histories_is_named_by_its_range():
    data = series()[["a"]].assign(year=np.arange(90.0))
    model = st.TVAR(response="a", threshold_variable="year", candidates=[75])
    with pytest.raises(ValueError, match="No time in the regime 'year_lag1 > 75'"):
        st.impulse_response(model, data, steps=20)
