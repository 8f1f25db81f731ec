"""Intervals that allow for weak instruments, against plain NumPy and in every output."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.preprocessing import StandardScaler

import sklearn_threshold as st
from sklearn_threshold.exceptions import WeakInstrumentWarning
from sklearn_threshold.inference import LikelihoodRatio
from sklearn_threshold.inference._sets.combinations import LinearCombinations
from sklearn_threshold.inference._sets.conditional import conditional_pvalues
from sklearn_threshold.inference._sets.sampling import BonferroniUnion
from sklearn_threshold.plot import CoefficientDisplay, RegimeDisplay

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.WeakInstrumentWarning"
)
INSTRUMENTS = ["z0", "z1", "z2"]


def sample(below=0.3, above=0.3, n=300):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=["q", "w", *INSTRUMENTS])
    v, u, e = rng.normal(size=(3, n))
    X["x"] = np.where(X.q <= 0, below, above) * X[INSTRUMENTS].sum(axis=1) + v
    X["s"] = X.x - v + 0.3 * (X.z0 - X.z1) + u
    X["g"] = np.arange(n) % 60
    return X, 1 + X.x + X.w + (X.q > 0) * (4 + X.x) + v + e / 2


def iv(**options):
    roles = {"regressors": ["x", "w"], "endogenous": ["x"], "instruments": INSTRUMENTS}
    return st.IVThresholdRegressor(threshold_variable="q", **(roles | options))


def net(columns, targets):
    columns = np.column_stack([np.ones(len(columns)), columns])
    return np.asarray(targets - columns @ np.linalg.lstsq(columns, targets)[0])


def plain_pvalue(ratio, strength, surplus):
    def accepted(x):
        return stats.chi2.cdf(strength * (1 - x**2 / ratio), surplus) * stats.norm.pdf(
            x
        )

    return 1 - 2 * integrate.quad(accepted, 0, ratio**0.5)[0]


@pytest.mark.parametrize(
    ("strength", "surplus"), [(6, 1), (12, 4), (300, 4), (150, 90)]
)
def test_the_conditional_law(strength, surplus):
    ours = conditional_pvalues(np.array([5.0]), np.array(strength), np.array(surplus))
    assert_allclose(ours, plain_pvalue(5.0, strength, surplus), rtol=1e-4)


@pytest.mark.parametrize("endogenous", [["x"], ["x", "s"]])
def test_bounds_are_where_the_conditional_test_rejects(endogenous):
    X, y = sample()
    model = iv(
        regressors=[*endogenous, "w"],
        endogenous=endogenous,
        candidates=[0],
        slopes="2sls",
    )
    far = X.assign(x=X.x + 1e6, z1=1e-4 * X.z1)
    result = st.ConfidenceSet(model, cov_type="homoskedastic").fit(far, y)
    rows, y = X[X.q <= 0], y[X.q <= 0]

    def roots(Y):
        left, errors = net(rows[["w"]], Y), net(rows[["w", *INSTRUMENTS]], Y)
        return (len(Y) - 7) * (linalg.eigvalsh(left.T @ left, errors.T @ errors) - 1)

    first, second = roots(np.column_stack([y, rows[endogenous]]))[:2]
    for bound in result.coef_bounds_[0, list(X).index("x")]:
        held = roots(np.column_stack([y - bound * rows.x, rows[endogenous[1:]]]))[0]
        pvalue = plain_pvalue(held - first, second, 3 - len(endogenous))
        assert_allclose(pvalue, 0.05, rtol=1e-2)


def test_one_instrument_gives_the_clustered_anderson_rubin_set():
    X, y = sample(0.5, 0.5)
    model = iv(instruments=["z0"], n_thresholds=0)
    result = st.ConfidenceSet(model).fit(X, y, groups="g")
    own, slope = result._results.distribution, LinearCombinations(np.eye(3)[[1]])
    usual = BonferroniUnion(own.centre, [], own.small_sample).bounds(slope, 0.95)
    quantile = np.ptp(usual) / 2 / result.parameter_se_[1]
    z = net(X[["w"]], X.z0)
    for bound in result.parameter_bounds_[1]:
        residuals = y - bound * X.x
        sums = np.bincount(X.g, z * net(X[["w", "z0"]], residuals))
        variance = sums @ sums * 60 / 59 * 300 / 295
        assert_allclose(abs(z @ residuals) / variance**0.5, quantile, rtol=1e-6)


BOTH = {"regressors": ["x", "s", "w"], "endogenous": ["x", "s"]}
CASES = [
    ({}, {}),
    (BOTH, {"groups": "g"}),
    (BOTH | {"regressors": ["x"], "common": ["s", "w"]}, {}),
    ({"absorb": ["g"]}, {"sample_weight": 1 + np.arange(300) % 3}),
    ({"omit": {0: ["x"]}, "common_intercept": True, "candidates": [0]}, {}),
]


@pytest.mark.parametrize(("options", "fit"), CASES)
def test_tests_agree_with_bounds(options, fit):
    X, y = sample(0.8, 0.5)
    result = st.ConfidenceSet(iv(**options)).fit(X, y, **fit)
    weights = {"x[1]": 1, "intercept" + "[0]" * ("omit" not in options): -0.5}
    for bound in result.contrast(weights).bounds:
        assert_allclose(result.contrast(weights, bound).pvalue, 0.05, rtol=1e-6)
    slope = result.coef_bounds_[1, list(X).index("x")]
    effects = result.marginal_effects(X, "x").loc[("x", 1)]
    assert_allclose(effects[["lower", "upper"]], slope)
    row = X[:1].assign(q=2.0)
    assert_allclose(
        result.predict_band(row.assign(x=row.x + 1), reference=row), [slope]
    )


def test_strong_instruments_give_the_t_intervals():
    X, y = sample(30, 30, n=2000)
    result = st.ConfidenceSet(iv(slopes="2sls", candidates=[0])).fit(X, y)
    own, rows = result._results.distribution, LinearCombinations(np.eye(7)[:6])
    usual = BonferroniUnion(own.centre, own.paths, own.small_sample).bounds(rows, 0.95)
    gaps = (result.parameter_bounds_[:6] - usual) / np.diff(usual)
    assert np.abs(gaps).max() < 0.01
    joint = result.wald_test(["x[0]", "w[1]"], [1, 1])
    assert_allclose(joint.pvalue, joint.plain_pvalue, atol=0.02)


@pytest.fixture(scope="module")
def half_weak():
    X, y = sample(0.0, 1.0)
    with pytest.warns(WeakInstrumentWarning, match="default intervals allow"):
        return st.ConfidenceSet(iv()).fit(X, y), X, y


def test_a_weak_regime_is_unbounded_and_spares_the_other(half_weak):
    result, X, _ = half_weak
    assert np.isinf(result.parameter_bounds_[:3]).all()
    assert np.isfinite(result.parameter_bounds_[3:]).all()
    assert result.contrast({"x[0]": 1}, 1e3).pvalue > 0.05
    assert result.wald_test(["x[0]", "w[0]"], [1e3, 0]).pvalue > 0.05
    assert result.wald_test(["x[0]", "x[1]"]).pvalue < 1e-6
    rows = X[:2].assign(q=[-2, 2])
    for kind in ("mean", "prediction"):
        band = pickle.loads(pickle.dumps(result)).predict_band(rows, kind=kind)
        assert np.isinf(band).tolist() == [[True, True], [False, False]]


def test_a_transformed_target_has_unbounded_bands(half_weak):
    _, X, y = half_weak
    model = TransformedTargetRegressor(iv(), transformer=StandardScaler())
    rows = X[:2].assign(q=[-2, 2])
    band = st.ConfidenceSet(model).fit(X, y).predict_band(rows)
    assert_allclose(band, half_weak[0].predict_band(rows))


def test_plain_intervals_and_recipes_stay_symmetric(half_weak):
    _, X, y = half_weak
    for options in ({"bonferroni": None}, {"method": LikelihoodRatio("quadratic")}):
        result = st.ConfidenceSet(iv(candidates=[0]), **options).fit(X, y)
        lengths = np.diff(result.parameter_bounds_[:6])[:, 0]
        assert_allclose(lengths, 2 * stats.norm.isf(0.025) * result.parameter_se_[:6])


def test_tables_show_unbounded_intervals(half_weak):
    result = half_weak[0]
    summary = result.summary(labels={"w": "inf"})
    for text in (str(summary), summary.to_html(), summary.to_markdown()):
        assert "-inf" in text and "+inf" in text and "too weak" in text
    assert r"$-\infty$ & $+\infty$" in summary.to_latex()
    assert "inf &" in summary.to_latex()
    table = st.compare({"IV": result}, show="interval")
    assert r"$-\infty$, $+\infty$" in table.to_latex()
    assert "too weak" in str(st.compare({"IV": result}))
    assert result.__maketables_coef_table__.loc["x (regime 0)", "ci95u"] == np.inf


def test_plots_run_unbounded_intervals_to_the_edge(half_weak):
    from matplotlib.figure import Figure

    result, X, y = half_weak
    left, right = Figure().subplots(1, 2)
    display = RegimeDisplay.from_confidence_set(result, X, y, feature="x", ax=left)
    heights = display.bands_[0].get_paths()[0].vertices[:, 1]
    low, high = left.get_ylim()
    assert heights.min() < low < high < heights.max() and high - low < 2 * np.ptp(y)
    bars = CoefficientDisplay.from_confidence_set(result, ax=right).intervals_[0]
    assert_allclose(bars.get_segments()[0][:, 0], right.get_xlim())


def test_a_regime_that_the_instruments_fit_exactly_is_unbounded():
    X, y = sample(2, 2)
    cut = np.sort(X.q)[4]
    result = st.ConfidenceSet(iv(candidates=[cut], trim=4)).fit(X, y)
    assert np.isinf(result.parameter_bounds_[1]).all()


def test_the_joint_f_is_cragg_and_donalds_for_equal_noise():
    X, y = sample(1, 1)
    X["s"] -= 0.3 * (X.z0 - X.z1)
    model = iv(**BOTH, n_thresholds=0)
    with pytest.warns(WeakInstrumentWarning, match="joint first-stage F"):
        result = st.ConfidenceSet(model, cov_type="homoskedastic").fit(X, y)
    left, errors = (net(X[z], X[["x", "s"]]) for z in (["w"], ["w", *INSTRUMENTS]))
    least = linalg.eigvalsh(left.T @ left, errors.T @ errors)[0]
    assert_allclose(result.diagnostics_["joint_first_stage_f"], 295 * (least - 1) / 2)
    # Copies of each row add nothing, if they are clustered.
    once = st.ConfidenceSet(model).fit(X, y, groups="g")
    twice = st.ConfidenceSet(model).fit(
        pd.concat([X, X]), pd.concat([y, y]), groups="g"
    )
    figures = (each.diagnostics_["joint_first_stage_f"] for each in (once, twice))
    assert_allclose(*figures, rtol=0.01)


def structural(by_q=1.0, by_x=1.0, n=400, **options):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=INSTRUMENTS)
    v, w, e = rng.normal(size=(3, n))
    X["q"], X["x"] = by_q * X.z0 + v, by_x * (X.z1 + X.z2) + w
    roles = {"regressors": ["x"], "endogenous": ["x"], "instruments": INSTRUMENTS}
    model = st.StructuralThresholdRegressor(threshold_variable="q", **roles, **options)
    return model, X, (2 + X.x) * (1 + (X.q > 0)) + v + w + e / 2


def panel(outside, n=150, **options):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(5 * n, 2)), columns=["q", "z"])
    v, e = rng.normal(size=(2, 5 * n))
    X["x"], (X["i"], X["t"]) = outside * X.z + v, np.divmod(np.arange(5 * n), 5)
    roles = {
        "regressors": [],
        "common": ["x"],
        "endogenous": ["x"],
        "instruments": ["z"],
    }
    model = st.DynamicPanelThresholdRegressor(
        threshold_variable="q", entity="i", time="t", **roles, **options
    )
    return model, X, X.x + options.get("n_thresholds", 1) * (X.q > 0) + v + e / 2


def slope_bounds(model, X, y):
    result = st.ConfidenceSet(model, random_state=0).fit(X, y)
    return result.coef_bounds_[0, list(result.estimator_.coef_names_).index("x")]


def test_weak_instruments_leave_a_structural_slope_unbounded():
    with pytest.warns(WeakInstrumentWarning, match="default intervals allow"):
        assert np.isinf(slope_bounds(*structural(by_x=0.0))).all()


@pytest.mark.parametrize("options", [{}, {"common": ["q"]}, {"common_kappa": False}])
def test_strong_structural_intervals_are_nearly_t_intervals(options):
    model, X, y = structural(n=4000, candidates=[0.0], **options)
    results = st.ConfidenceSet(model).fit(X, y)._results
    own, rows = results.distribution, LinearCombinations(np.eye(len(results.names))[:5])
    plain = BonferroniUnion(own.centre, [], own.small_sample).bounds(rows, 0.95)
    assert (abs(own.bounds(rows, 0.95) - plain) < 0.1 * np.diff(plain)).all()


def test_weak_instruments_of_the_threshold_variable_are_refused_or_raise_the_degree():
    model, X, y = structural(by_q=0.0)
    for call in (
        st.ConfidenceSet(model).fit,
        lambda *data: st.threshold_test(model, *data),
    ):
        with pytest.raises(ValueError, match="too weak for the threshold variable 'q'"):
            call(X, y)
    model, X, y = structural(by_q=0.2, n=3000)
    assert "kappa9" in st.ConfidenceSet(model).fit(X, y).parameter_names_


@pytest.mark.parametrize("options", [{}, {"n_thresholds": 0, "n_steps": 2}])
def test_idle_lags_leave_a_dynamic_slope_unbounded(options):
    with pytest.warns(WeakInstrumentWarning, match="identify every slope"):
        assert np.isinf(slope_bounds(*panel(0.0, **options))).all()


def test_one_instrument_gives_a_dynamic_panel_anderson_and_rubins_interval():
    model, X, y = panel(0.3, n_thresholds=0, instrument_lags=0)
    z, x, response = (np.diff(a.to_numpy().reshape(-1, 5)) for a in (X.z, X.x, y))
    for slope in slope_bounds(model, X, y):
        sums = (z * (response - slope * x)).sum(axis=1)
        assert_allclose(stats.ttest_1samp(sums, 0).statistic ** 2, 3.841459, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*clusters")
def test_two_way_clusters_leave_no_band_without_width():
    """Their covariance is often indefinite, if the clusters are few."""
    model = st.IVThresholdRegressor(
        regressors=["x", "w"], endogenous=["x"], instruments=["z"], n_thresholds=0
    )
    for rng in map(np.random.default_rng, range(12)):
        z, w, v, e = rng.normal(size=(4, 150))
        firm, town = rng.integers(8, size=(2, 150))
        X = pd.DataFrame({"x": 2 * z + v, "w": w, "z": z, "firm": firm, "town": town})
        two, one = (
            st.ConfidenceSet(model).fit(X, e + v, groups=groups).predict_band(X)
            for groups in (["firm", "town"], "firm")
        )
        assert (np.diff(two) > 0.3 * np.diff(one)).all()
