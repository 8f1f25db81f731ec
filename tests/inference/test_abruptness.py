"""The test of a smooth curve against a threshold."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from scipy.signal import lfilter
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_threshold as st
from sklearn_threshold._calibration import CURVE_ROUGHENING, CURVE_ROUGHNESS
from sklearn_threshold._core.runtime.multipliers import Multipliers
from sklearn_threshold.inference._hypotheses.smooth_null import waves

from .. import plain, zoo

ROLES = {"threshold_variable": "q", "regressors": ["x"]}
JUMP = st.ThresholdRegressor(**ROLES)


def run(model, X, y, **options):
    options = {"n_resamples": 39, "random_state": 0} | options
    return st.abruptness_test(model, X, y, **options)


def sample(n=300, seed=0):
    """Return X and a y that has no threshold."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"q": rng.uniform(-2, 2, n)})
    X = X.assign(x=rng.normal(size=n), w=rng.normal(size=n), id=np.arange(n) % 6)
    return X, X.x + rng.normal(size=n)


class Plain:
    """Generalised least squares with the curves' whole covariance, on rows sorted by q."""

    def __init__(self, X, weights, common, is_kink):
        q, roots = X.q.to_numpy(), np.sqrt(weights)[:, None]
        own = roots * np.column_stack([q**0] if is_kink else [q**0, X.x])
        ranks = stats.rankdata(q)[:, None] / len(q)
        bends = np.hstack([np.vander(q, 4), ranks ** [1, 2, 3]])[:, : 7 * is_kink]
        fixed = [own, own * q[:, None], roots * common, roots * bends]
        self.rest = linalg.null_space(np.hstack(fixed).T, 1e-10)
        self.kernel = own @ np.linalg.pinv(own) * (waves(q) @ waves(q).T)
        self.kernel = self.rest.T @ self.kernel @ self.rest
        cuts = [c for c in np.unique(q) if min(sum(q <= c), sum(q > c)) >= 20]
        shape = (lambda c: np.maximum(q - c, 0)) if is_kink else (lambda c: q > c)
        self.added = [self.rest.T @ (own * shape(c)[:, None]) for c in cuts]
        self.roughness = np.append(0, np.geomspace(*CURVE_ROUGHNESS))[:11]

    def covariance(self, roughness):
        return np.eye(len(self.kernel)) + roughness * self.kernel

    def deviances(self, y):
        """Return them by roughness: without a threshold, and then with each."""
        rows = []
        for each in self.roughness:
            root = np.linalg.cholesky(self.covariance(each))
            whiten = np.linalg.inv(root)
            z = whiten @ self.rest.T @ y
            ssr = [np.linalg.lstsq(whiten @ a, z, None)[1][0] for a in self.added]
            volume = 2 * np.log(root.diagonal()).sum()
            rows.append(len(z) * np.log([z @ z, *ssr]) + volume)
        return np.array(rows)

    def statistic(self, y):
        deviances = self.deviances(y)
        return deviances[:, 0].min() - deviances[:, 1:].min()

    def draw(self, y, signs):
        best = self.roughness[self.deviances(y)[:, 0].argmin()]
        inverse = np.linalg.inv(self.covariance(CURVE_ROUGHENING * best))
        leaves = self.rest @ inverse @ self.rest.T
        noise = leaves @ y / np.linalg.norm(leaves, axis=1)
        return self.statistic(y - leaves @ y + signs * noise)


CASES = {
    "jump": st.ThresholdRegressor(common=["w"], trim=20, **ROLES),
    "absorbed": st.ThresholdRegressor(common=["w"], absorb="id", trim=20, **ROLES),
    "kink": st.KinkThresholdRegressor(
        threshold_variable="q", regressors=["w"], trim=20, max_candidates=500
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("is_awkward", [False, True])
def test_the_statistic_and_its_draws_are_the_plain_ones(name, is_awkward, monkeypatch):
    X, y = sample(70)
    X, rng = X.sort_values("q"), np.random.default_rng(1)
    weights, signs = np.ones(70), rng.choice([-1, 1], (70, 1))
    if is_awkward:
        X["q"], weights = X.q.round(1), rng.uniform(0.2, 3, 70)
    y = (y[X.index] + 2 * np.sin(2 * X.q) + (X.q > 0)).to_numpy()
    monkeypatch.setattr(Multipliers, "draw", lambda *_: signs)
    options = {"sample_weight": weights, "cov_type": "robust", "n_resamples": 1}
    result = run(CASES[name], X, y, **options)
    common = X[["w"]].join(pd.get_dummies(X.id)) if name == "absorbed" else X[["w"]]
    expected = Plain(X, weights, common.to_numpy(float), name == "kink")
    y = y * np.sqrt(weights)
    assert_allclose(result.statistic, expected.statistic(y), rtol=1e-6)
    assert_allclose(result.null_distribution, expected.draw(y, signs[:, 0]), rtol=1e-6)


def test_waves_follow_a_smooth_function_across_gaps_and_tails_but_no_jump():
    q = np.sort(np.random.default_rng(0).lognormal(size=2000))
    q = q[(q < 1) | (q > 1.5)]
    basis = linalg.orth(np.column_stack([q**0, waves(q)]))

    def missed(y):
        return np.abs(y - basis @ (y @ basis)).max()

    assert missed(q**2) < 1e-6 and missed(np.log(q)) < 0.02 and missed(q > 0.5) > 0.4


def test_curves_are_kept_and_jumps_are_found():
    rejects = []
    for seed in range(25):
        X, y = sample(seed=seed)
        means = 2 * np.sin(2 * X.q), 2 * (X.q > 0.3)
        rejects.append([run(JUMP, X, y + mean).pvalue <= 0.05 for mean in means])
    curves, jumps = np.sum(rejects, axis=0)
    assert curves <= 3 and jumps >= 20


def test_the_summary_reads_plainly():
    X, y = sample()
    result = run(JUMP, X, y + 4 * (X.q > 0))
    assert result.null_hypothesis == "a smooth curve in q, with no jump"
    assert "Smoothness rejected" in str(result.summary())
    assert "The change is abrupt" in str(result.summary())
    kink = run(st.KinkThresholdRegressor(**ROLES), X, y + X.q**2)
    assert "Smoothness not rejected" in str(kink.summary())
    assert "A kink can rarely be told" in str(kink.summary())
    linearity = st.threshold_test(JUMP, X, y + X.q**2, n_resamples=39)
    assert "abruptness_test" in str(linearity.summary())


def test_wrappers_units_formulas_and_workers_change_nothing():
    X, y = sample()
    y = y + X.q**2
    scaler = StandardScaler().set_output(transform="pandas")
    dates = pd.Timestamp("2020") + pd.to_timedelta(X.q * 1000, unit="D")
    expected = run(JUMP, X, y)
    for result in [
        run(make_pipeline(scaler, JUMP), X, y),
        run(TransformedTargetRegressor(JUMP, transformer=StandardScaler()), X, y),
        run(JUMP, X.assign(q=1e6 + X.q, x=1e-6 * X.x + 1), 1e8 * y),
        run(JUMP, X.assign(q=dates), y),
        run(st.ThresholdRegressor(threshold_variable="q", regressors="~ x"), X, y),
        run(st.ThresholdRegressor(n_thresholds="bic", **ROLES), X, y),
        run(JUMP, X[::-1], y[::-1], n_jobs=2),
    ]:
        assert_allclose(result.statistic, expected.statistic, rtol=1e-5)
        assert_allclose(result.null_distribution, expected.null_distribution, rtol=1e-5)


def test_several_variables_share_their_draws():
    X, y = sample()
    model = st.ThresholdRegressor(threshold_variable=["w", "q", "id"], regressors=["x"])
    y = y + 4 * (X.q > 0)
    result = run(model, X, y)
    own, other = result.by_variable["q"], result.by_variable["w"]
    assert result.null_hypothesis == "a smooth curve in w or q, with no jump"
    assert result.pvalue <= 0.05 < other.pvalue
    assert_array_equal(own.null_distribution, run(JUMP, X, y).null_distribution)
    largest = np.maximum(own.null_distribution, other.null_distribution)
    assert_array_equal(result.null_distribution, largest)


def test_only_the_errors_make_the_draws_serial():
    # The gate itself passes up to a tenth of white noise.
    q, is_serial = np.linspace(-2, 2, 2000), []
    for seed in range(6):
        X, y = sample(2000, seed)
        X["q"], noise = q, y - X.x
        means = 5 * np.sin(3 * q), 30 * (X.index > 900 + seed)
        tests = (run(JUMP, X, y + mean, n_resamples=1) for mean in means)
        is_serial.append(["autoregressive" in each.method for each in tests])
    assert np.sum(is_serial, axis=0).max() <= 2
    y = X.q**2 + lfilter([1], [1, -0.7], noise)
    serial = run(JUMP, X, y)
    assert "autoregressive" in serial.method and "allows for" in str(serial.summary())
    with pytest.warns(UserWarning, match="seem dependent"):
        robust = run(JUMP, X, y, cov_type="robust")
    assert serial.critical_values[0.1] > robust.critical_values[0.1]


def test_clusters_share_their_signs():
    X, y = sample(100)
    X, y = pd.concat([X] * 6, ignore_index=True), np.tile(y, 6)
    result = run(JUMP, X, y, groups=np.arange(600) % 100)
    assert "cluster" in result.method
    assert np.median(result.null_distribution) > 2 * np.median(
        run(JUMP, X, y).null_distribution
    )
    assert "cluster" in run(zoo.MODELS["panel"], *zoo.data()).method


def test_memory_is_in_step_with_the_rows():
    X, y = sample(20_000)
    tracemalloc.start()
    run(JUMP, X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 250


X, Y = sample(100)
WIDE = np.random.default_rng(0).normal(size=(300, 42))
REFUSALS = {
    "GLMThresholdRegressor": (st.GLMThresholdRegressor(**ROLES), X, np.exp(Y)),
    "IVThresholdRegressor": (zoo.MODELS["iv"], *zoo.data()),
    "SmoothTransitionRegressor": (zoo.MODELS["transition"], *zoo.data()),
    "index_variables": (
        st.SmoothedThresholdRegressor(index_variables=["w"], **ROLES),
        X,
        Y,
    ),
    "q has 5 distinct values": (JUMP, X.assign(q=X.q.round()), Y),
    "exact linear": (JUMP, X, 1 + 2 * X.x),
    "exact smooth": (JUMP, X, X.q**2),
    "42 coefficients": (
        st.ThresholdRegressor(threshold_variable=0),
        WIDE[:, :-1],
        WIDE[:, -1],
    ),
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_refusals_give_the_reason(reason):
    with pytest.raises(ValueError, match=reason):
        run(*REFUSALS[reason])


OPTIONS = {
    "one way only": {"groups": [np.arange(100) % 25, np.arange(100) // 4]},
    "cov_type": {"cov_type": "hc3"},
    "n_resamples": {"n_resamples": 0},
}


@pytest.mark.parametrize("reason", OPTIONS)
def test_bad_options_are_named(reason):
    with pytest.raises(ValueError, match=reason):
        run(JUMP, X, Y, **OPTIONS[reason])


@pytest.mark.parametrize("options", **plain.each(plain.OPTIONS))
def test_every_layout_finds_a_plain_jump(options):
    X, y, _ = plain.simulate(150, effect=0.0)
    model = st.ThresholdRegressor(threshold_variable=0, **options)
    assert run(model, X, y + 10 * (X[:, 0] > 0) * (3 + X[:, 1])).pvalue <= 0.05
