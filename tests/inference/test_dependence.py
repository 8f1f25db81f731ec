"""Sets and intervals with leverage, clusters, serial errors and a chosen variable."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import PanelOLS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

import sklearn_threshold as st
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from sklearn_threshold.inference import LikelihoodRatio

from .. import plain, zoo

PLAIN = LikelihoodRatio("local")
MEANS = st.ThresholdRegressor(regressors=[])
TIME = np.arange(200.0)[:, None]


def known(**options):
    return st.ThresholdRegressor(threshold_variable=0, candidates=[0.2], **options)


def columns(X, **options):
    return plain.design(X, plain.memberships(X[:, 0], [0.2]), **options)


def factor(series):
    n = len(series)
    r1, r2 = (series[k:] @ series[:-k] / (series @ series) for k in (1, 2))
    p1 = min(r1 + (3 + 6 * r1) / n, 0.95)
    p2 = np.clip((r2 - r1**2) / (1 - r1**2) + 3 / n, 0, 0.95)
    return (1 + p1) * (1 + p2) / ((1 - p1) * (1 - p2))


def shift(seed, rho=0.6, jump=1.5):
    noise = np.random.default_rng(seed).normal(size=200) * np.sqrt(1 - rho**2)
    return jump * (TIME[:, 0] > 99.5) + lfilter([1], [1, -rho], noise)


@pytest.mark.parametrize("is_clustered", [False, True])
def test_intervals_equal_a_jackknife_by_refits(is_clustered):
    X, y, weights = plain.simulate()
    X[:, 1] = np.exp(X[:, 1])
    groups = (np.linspace(0, 0.999, 90) ** 2 * 22).astype(int)
    units = groups if is_clustered else np.arange(90)
    design = columns(X, common=[2])
    coef = plain.fit(design, y, weights)[0]
    changes = [
        plain.fit(design[units != unit], y[units != unit], weights[units != unit])[0]
        - coef
        for unit in np.unique(units)
    ]
    levers = np.linalg.pinv(design.to_numpy() * np.sqrt(weights)[:, None]) ** 2
    shares = np.array([np.bincount(units, each) for each in levers])
    degrees = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)
    widths = stats.t.ppf(0.975, degrees) * np.sqrt(np.square(changes).sum(axis=0))
    result = st.ConfidenceSet(known(common=[2])).fit(
        X, y, weights, groups if is_clustered else None
    )
    for name in ("x1[0]", "x1[1]", "x2"):
        place, contrast = list(design).index(name), result.contrast({name: 1})
        assert np.ptp(contrast.bounds) / 2 == pytest.approx(widths[place], rel=5e-3)


def test_a_dummy_for_one_cluster_keeps_its_interval():
    X, y, _ = plain.simulate()
    groups = np.arange(90) // 3
    X[:, 2] = groups == 0
    result = st.ConfidenceSet(known(common=[2])).fit(X, y, groups=groups)
    assert (np.diff(result.coef_bounds_)[..., 0] > 3.9 * result.coef_se_).all()
    assert np.isfinite(result.coef_bounds_).all()


def test_two_way_errors_equal_statsmodels():
    X, y, _ = plain.simulate(600)
    ways = np.column_stack([np.arange(600) % 23, np.arange(600) // 20])
    fit = sm.OLS(y, columns(X)).fit(cov_type="cluster", cov_kwds={"groups": ways})
    frame = pd.DataFrame(np.c_[X, ways], columns=["x0", "x1", "x2", "firm", "year"])
    model = known(regressors=[0, 1, 2])
    steps = make_column_transformer(("passthrough", ["x0", "x1", "x2"]))
    forms = (
        ["firm", "year"],
        ways,
        tuple(ways.T),
        frame[["year", "firm"]],
        (3, ways[:, 1]),
    )
    for estimator in (model, make_pipeline(steps, model)):
        for groups in forms:
            result = st.ConfidenceSet(estimator).fit(frame, y, groups=groups)
            assert_allclose(result.parameter_se_[:-1], fit.bse, rtol=1e-9)
    assert "two ways (23 and 30 clusters)" in str(result.summary())


def test_groups_by_name_nested_ways_and_bad_groups():
    X, y = zoo.data()
    result = st.ConfidenceSet(zoo.model("least squares"))
    expected = result.fit(X, y, groups=X["id"]).coef_bounds_
    for groups in ("id", ["id"], ("id", np.arange(160) // 2)):
        assert_allclose(result.fit(X, y, groups=groups).coef_bounds_, expected)
    with pytest.raises(ValueError, match="two for two-way clustering; got 3"):
        result.fit(X, y, groups=["id", "z", "v"])
    with pytest.raises(ValueError, match="groups.*'ids'.*Did you mean 'id'"):
        result.fit(X, y, groups="ids")


def test_a_negative_two_way_variance_is_not_printed_as_zero():
    rows, periods = np.indices((20, 20)).reshape(2, -1)
    y = (-1.0) ** (rows + periods) + 0.01 * np.random.default_rng(0).normal(size=400)
    X = np.column_stack([rows - 9.3, y**0])
    result = st.ConfidenceSet(known(regressors=[])).fit(X, y, groups=(rows, periods))
    assert (result.intercept_se_ > 0).all()


def test_no_jump_or_contrast_has_an_error_of_zero_with_few_two_way_clusters():
    for rng in map(np.random.default_rng, range(30)):
        X, groups = rng.normal(size=(120, 2)), tuple(rng.integers(6, size=(2, 120)))
        y = X[:, 1] + 3 * (X[:, 0] > 0) + rng.normal(size=120)
        with pytest.warns(st.exceptions.ThresholdWarning, match="only 6 clusters"):
            result = st.ConfidenceSet(known()).fit(X, y, groups=groups)
        assert not (result.summary().to_frame()["se"] == 0).any()
        assert result.contrast({"x0[0]": 1, "x1[1]": -1}).se > 0


def test_driscoll_kraay_equals_linearmodels_in_any_order():
    X, y, _ = plain.simulate(300)
    entity, time = np.indices((10, 30)).reshape(2, -1)
    rows = np.random.default_rng(0).permutation(300)[:280]
    design = columns(X, common_intercept=True).set_index([entity, time])
    fit = PanelOLS(
        pd.Series(y, design.index).iloc[rows], design.iloc[rows], entity_effects=True
    ).fit(cov_type="kernel", debiased=False)
    model = st.PanelThresholdRegressor(
        threshold_variable=0, candidates=[0.2], entity=3, time=4, common_intercept=True
    )
    result = st.ConfidenceSet(model, cov_type="hac")
    result.fit(np.c_[X, entity, time][rows], y[rows])
    assert_allclose(result.parameter_se_[1:-1], fit.std_errors[1:], rtol=1e-9)
    assert "Driscoll-Kraay (3 lags)" in str(result.summary())


def test_hac_on_a_panel_says_what_it_lacks():
    X, y = zoo.data()
    with pytest.warns(UnreliableInferenceWarning, match="Set time"):
        st.ConfidenceSet(zoo.model("panel"), cov_type="hac").fit(X, y)
    with pytest.warns(UnreliableInferenceWarning, match="only 4 periods"):
        st.ConfidenceSet(zoo.model("panel", time="t"), cov_type="hac").fit(
            X.assign(t=np.arange(160) % 4), y
        )


def test_a_mean_follows_the_long_run_formula():
    y, held = shift(0), st.ThresholdRegressor(regressors=[], candidates=[99])
    lower = y[:100] - y[:100].mean()
    error = np.sqrt(factor(lower) * lower @ lower) / 99
    degrees = 100 / factor(np.r_[lower, np.zeros(100)])
    bounds = st.ConfidenceSet(held).fit(TIME, y).intercept_bounds_
    assert np.ptp(bounds[0]) / 2 == pytest.approx(stats.t.ppf(0.975, degrees) * error)


@plain.at_limits
def test_a_break_date_is_covered():
    result = st.ConfidenceSet(MEANS)
    bounds = np.array(
        [result.fit(TIME, shift(s)).threshold_bounds_[0] for s in range(150)]
    )
    assert np.mean((bounds[:, 0] <= 99.5) & (bounds[:, 1] > 99.5)) >= 0.92


@pytest.mark.parametrize("method", ["grid_bootstrap", "lr"])
def test_serial_errors_widen_a_kinks_set(method):
    y = shift(1, jump=0) + 0.1 * np.maximum(TIME[:, 0] - 100, 0)
    result = st.ConfidenceSet(
        st.KinkThresholdRegressor(), method=method, random_state=0
    )
    wide = np.ptp(result.fit(TIME, y).threshold_bounds_)
    with pytest.warns(UnreliableInferenceWarning, match="The defaults allow"):
        narrow = np.ptp(
            result.set_params(cov_type="robust").fit(TIME, y).threshold_bounds_
        )
    assert 1.5 < wide / narrow < 3  # the long-run error is twice the plain one


def test_bic_takes_no_drift_for_a_break():
    by_bic = st.ThresholdRegressor(regressors=[], n_thresholds="bic")
    for jump in (0, 5):
        counts = [
            by_bic.fit(TIME, shift(s, 0.8, jump)).n_thresholds_ for s in range(20)
        ]
        assert np.mean(np.equal(counts, jump > 0)) >= 0.9


def test_each_variables_set_equals_brute_force():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 10))).add_prefix("v")
    X["v1"] = X["v0"] + 0.1 * X["v1"]
    y = 1.2 * (X["v0"] > 0) + rng.normal(size=150)
    options = {"regressors": list(range(3, 10))}
    model = st.ThresholdRegressor(threshold_variable=["v0", "v1", "v2"], **options)
    result = st.ConfidenceSet(model, cov_type="homoskedastic").fit(X, y)
    least = result.estimator_.ssr_
    gain = 150 * (plain.ssr(X.to_numpy(), y, [], **options) / least - 1)
    critical = -2 * np.log(1 - 0.95**0.5) * (1 + 4 * (3 + np.log(3)) / gain)
    assert result.profiles_[0].critical_value == pytest.approx(critical)
    for name, pieces in result.variable_sets_.items():
        values, ssr = plain.profile(X.assign(v0=X[name]).to_numpy(), y, **options)
        inside = ((pieces[:, :1] <= values) & (values < pieces[:, 1:])).any(axis=0)
        assert_array_equal(inside, 150 * (ssr / least - 1) <= critical)
    assert [bool(len(each)) for each in result.variable_sets_.values()] == [1, 1, 0]
    text = " ".join(str(result.summary()).split())
    assert "may instead be in v" in text and "rule out a threshold in v2" in text


@plain.at_limits
@pytest.mark.parametrize(
    "name", ["smoothed", "iv", "bayes", "kink", "panel", "two thresholds"]
)
def test_every_estimator_rules_out_an_irrelevant_variable(name):
    X, y = zoo.data(400)
    X["other"] = np.random.default_rng(1).normal(size=400)
    regressors = ["x", "w", "q", "other"]
    result = zoo.infer(
        name,
        X,
        y + 2 * X["q"].abs(),
        threshold_variable=["other", "q"],
        regressors=regressors,
    )
    assert result.variable_sets_["other"].shape == (0, 2)
    assert result.variable_sets_["q"][0, 0] == result.threshold_set_[0][0, 0]


def test_skewed_errors_are_pointed_out_and_heavy_tails_are_not():
    rng, result = np.random.default_rng(0), st.ConfidenceSet(known(regressors=[]))
    with pytest.warns(UnreliableInferenceWarning, match="skewness"):
        result.fit(TIME[rng.permutation(200)] - 99, rng.lognormal(0, 1.3, 200))
    for _ in range(20):
        result.fit(rng.normal(size=(200, 1)), rng.standard_t(4, 200))
