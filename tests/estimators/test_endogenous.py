import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.stats import norm
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_threshold import (
    ConfidenceSet,
    IVThresholdRegressor,
    StructuralThresholdRegressor,
    ThresholdRegressor,
    threshold_test,
)
from sklearn_threshold.datasets import make_endogenous
from sklearn_threshold.exceptions import (
    DataWarning,
    NoSplitWarning,
    UnreliableInferenceWarning,
    WeakInstrumentWarning,
)
from sklearn_threshold.inference import Bootstrap

from .. import plain, zoo

OPTIONS = {
    name: {"regressors": [0, 1, 2]} | options
    for name, options in plain.OPTIONS.items()
    if name != "intercepts only"
}


# These data break the model that is fitted to them, and J rightly says so.
REJECTED = pytest.mark.filterwarnings("ignore:Hansen's J is")


def simulate(n=150, seed=0):
    """Columns q, an endogenous x, an exogenous one, and three instruments."""
    X, y, weights = plain.simulate(n, seed)
    rng = np.random.default_rng(seed + 1)
    Z, shock = rng.normal(size=(n, 3)), rng.normal(size=n)
    X[:, 0] += 2 * Z[:, 0]
    X[:, 1] += 2 * Z[:, 1] + Z[:, 2] + shock
    return np.hstack([X, Z]), y + shock + (X[:, 0] > 0) * (2 + X[:, 1]), weights


def iv(**options):
    roles = {"threshold_variable": 0, "endogenous": [1], "instruments": [3, 4, 5]}
    return IVThresholdRegressor(**roles | options)


def structural(**options):
    roles = {"threshold_variable": 0, "endogenous": [1], "instruments": [3, 4, 5]}
    return StructuralThresholdRegressor(**roles | options)


def first_stage(X, weights, targets, options, intercept=True):
    listed = {*options["regressors"], *options.get("common", ())}
    Z = X[:, sorted(listed - set(targets) | {3, 4, 5})]
    Z = sm.add_constant(Z) if intercept else Z
    return np.column_stack(
        [plain.fit(Z, X[:, target], weights)[1] for target in targets]
    )


@pytest.mark.parametrize("options", **plain.each(OPTIONS))
def test_iv_search_equals_brute_force(options):
    X, y, weights = simulate(80)
    fitted = iv(trim=0.15, first_stage_q=False, **options).fit(X, y, weights)
    X[:, 1:2] -= first_stage(
        X, weights, [1], options, options.get("fit_intercept", True)
    )
    values, ssr = plain.profile(X, y, weights, **options)
    assert_array_equal(fitted.candidates_, values)
    assert_allclose(fitted.criterion_, ssr, rtol=1e-9)
    first = X @ fitted.first_stage_coef_[0] + fitted.first_stage_intercept_[0]
    assert_allclose(first, X[:, 1], atol=1e-9)


@pytest.mark.parametrize(("slopes", "peer"), [("2sls", IV2SLS), ("gmm", IVGMM)])
@pytest.mark.parametrize("weighted", [False, True])
@REJECTED
def test_slopes_and_errors_equal_linearmodels(slopes, peer, weighted):
    X, y, weights = simulate()
    weights = weights if weighted else np.ones(len(y))
    result = ConfidenceSet(iv(slopes=slopes)).fit(X, y, weights)
    total = 0
    for r in (0, 1):
        rows = result.estimator_.predict_regime(X) == r
        data = (y[rows], sm.add_constant(X[rows][:, [0, 2]]), X[rows, 1], X[rows, 3:])
        fit = peer(*data, weights=weights[rows]).fit(cov_type="robust")
        places = 4 * r + np.array([0, 1, 3, 2])
        assert_allclose(result.parameters_[places], fit.params, rtol=1e-8)
        assert_allclose(result.parameter_se_[places], fit.std_errors, rtol=1e-8)
        total += IVGMM(*data, weights=weights[rows]).fit().j_stat.stat
        first = sm.WLS(data[2], np.hstack([data[1], data[3]]), weights[rows]).fit(
            cov_type="HC0"
        )
        strength = first.f_test(np.eye(6)[3:]).fvalue
        assert result.diagnostics_["first_stage_f"]["x1"][r] == pytest.approx(strength)
    assert result.diagnostics_["j_statistic"] == pytest.approx(total)
    assert "Hansen's J" in str(result.summary())


@pytest.mark.parametrize("is_q", [False, True])
def test_an_instrument_that_acts_on_y_is_a_finding(is_q):
    z1, z2, other, v, e = np.random.default_rng(0).normal(size=(5, 400))
    q, x = (z1 + z2 + v, other) if is_q else (other, z1 + z2 + v)
    X, y = np.c_[q, x, z1, z2], (1 + x) * (q > 0) + v / 2 + e
    model = (
        StructuralThresholdRegressor() if is_q else IVThresholdRegressor(endogenous=[1])
    )
    model.set_params(threshold_variable=0, regressors=[1], instruments=[2, 3])
    assert not ConfidenceSet(model).fit(X, y).findings_
    with pytest.warns(UnreliableInferenceWarning, match="the instruments disagree"):
        result = ConfidenceSet(model).fit(X, y + z1)
    assert [each.code for each in result.findings_] == ["overidentification"]


@pytest.mark.parametrize("options", **plain.each(OPTIONS))
def test_gmm_with_shared_coefficients_equals_linearmodels(options):
    X, y, _ = simulate(300)
    fitted = iv(**options).fit(X, y)
    members = plain.memberships(X[:, 0], fitted.thresholds_)
    columns = plain.design(X, members, **options)
    endogenous = columns.filter(like="x1")
    needed = [
        m for r, m in enumerate(members) if 1 not in options.get("omit", {}).get(r, ())
    ]
    instruments = np.hstack([X[:, 3:] * member[:, None] for member in needed])
    fit = IVGMM(
        y, columns.drop(columns=endogenous.columns), endogenous, instruments
    ).fit()
    assert_allclose(fitted.predict(X), fit.fitted_values.to_numpy()[:, 0], atol=1e-8)


def test_threshold_first_stage_equals_brute_force():
    X, y, weights = simulate()
    X[:, 2] += 3 * X[:, 3] * (X[:, 0] > 1)
    fitted = iv(
        trim=0.15, first_stage="threshold", first_stage_q=False, endogenous=[1, 2]
    ).fit(X, y, weights)

    def residuals(g):
        Z = plain.design(X, plain.memberships(X[:, 0], [g]), regressors=[0, 3, 4, 5])
        return np.column_stack([plain.fit(Z, X[:, c], weights)[1] for c in (1, 2)])

    best = min(
        fitted.candidates_,
        key=lambda g: np.linalg.det(residuals(g).T * weights @ residuals(g)),
    )
    assert fitted.first_stage_thresholds_ == [best]
    assert fitted.first_stage_coef_.shape == (2, 2, 6)
    X[:, 1:3] -= residuals(best)
    assert_allclose(
        fitted.criterion_, plain.profile(X[:, :3], y, weights)[1], rtol=1e-9
    )
    with pytest.warns(NoSplitWarning, match="first stage"):
        iv(first_stage="threshold", regressors=[1]).fit(X[:9], y[:9])


def test_with_nothing_endogenous_it_is_least_squares():
    X, y, _ = simulate()
    expected = ThresholdRegressor(threshold_variable=0, regressors=[0, 1, 2]).fit(X, y)
    with pytest.warns(DataWarning, match="not used"):
        assert_array_equal(iv(endogenous=None).fit(X, y).coef_, expected.coef_)


@pytest.mark.parametrize("options", **plain.each(OPTIONS))
@pytest.mark.parametrize("correction", ["control_function", "mills"])
@pytest.mark.parametrize("common_kappa", [True, False])
def test_structural_search_equals_brute_force(options, correction, common_kappa):
    X, y, weights = simulate(100)
    fitted = structural(
        correction=correction, common_kappa=common_kappa, **options
    ).fit(X, y, weights)
    errors = first_stage(X, weights, [0, 1], options)
    deviation = np.sqrt(np.average(errors[:, 0] ** 2, weights=weights))
    regressors = X[:, :3].copy()
    if correction == "mills":
        regressors[:, :2] -= errors
    for g, actual in list(zip(fitted.candidates_, fitted.criterion_, strict=True))[::3]:
        members, added = plain.memberships(X[:, 0], [g]), errors
        if correction == "mills":
            t = (g - regressors[:, :1]) / deviation
            added = norm.pdf(t) * np.where(
                X[:, :1] <= g, -1 / norm.cdf(t), 1 / norm.sf(t)
            )
        if not common_kappa:
            added = np.hstack([added * member[:, None] for member in members])
        columns = np.hstack([plain.design(regressors, members, **options), added])
        assert actual == pytest.approx(plain.fit(columns, y, weights)[2], rel=1e-9)
    assert fitted.ssr_ == pytest.approx(weights @ (y - fitted.predict(X)) ** 2)
    assert np.ndim(fitted.kappa_) == (not common_kappa)


@pytest.mark.parametrize(("unit", "strength"), [(1e-6, 1), (1e6, 1), (1, 30)])
def test_mills_search_in_any_units_and_with_a_tight_first_stage(unit, strength):
    X, y = make_endogenous(9000, random_state=0)
    X[:, 0] = unit * (X[:, 0] + (strength - 1) * X[:, 2])
    roles = {"regressors": [1], "endogenous": None, "instruments": [2]}
    fitted = structural(correction="mills", **roles).fit(X, y)
    errors = plain.fit(sm.add_constant(X[:, 1:3]), X[:, 0])[1]
    for g, actual in zip(
        fitted.candidates_[::500], fitted.criterion_[::500], strict=True
    ):
        t, sign = (g - X[:, 0] + errors) / errors.std(), np.where(X[:, 0] <= g, -1, 1)
        ratio = sign * np.exp(norm.logpdf(t) - norm.logsf(sign * t))
        columns = plain.design(X, plain.memberships(X[:, 0], [g]), [1]).assign(
            ratio=ratio
        )
        assert actual == pytest.approx(plain.fit(columns, y)[2], rel=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"common_kappa": False},
        {"correction": "mills"},
        {"correction": "mills", "endogenous": [1]},
    ],
    ids=str,
)
def test_errors_allow_for_the_first_stage(options):
    rng = np.random.default_rng(0)
    roles = {
        "regressors": [1],
        "endogenous": None,
        "instruments": [2, 3],
        "candidates": [2.0],
        "correction": "control_function",
    }
    model = structural(**roles | options)
    kind = "both" if "endogenous" in options else "threshold"
    samples = [
        make_endogenous(1000, endogenous=kind, random_state=rng) for _ in range(300)
    ]
    estimates = [
        zoo.refit(model, *data, None).solution.parameters[:-1] for data in samples
    ]
    for cov_type in ("robust", "homoskedastic"):
        errors = [
            ConfidenceSet(model, cov_type=cov_type).fit(*d).parameter_se_[:-1]
            for d in samples[:10]
        ]
        # 300 samples give a standard deviation to 4%.
        assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.16)


@pytest.mark.parametrize("kind", ["lm", "wald"])
def test_iv_statistic_equals_its_formula(kind):
    X, y, _ = simulate()
    model = iv().fit(X, y)
    actual = sm.add_constant(X[:, :3])
    fitted = actual.copy()
    fitted[:, 2:3] -= first_stage(X, None, [1], {"regressors": [0, 1, 2]})
    errors = y - actual @ plain.fit(fitted, y)[0]
    statistics = []
    for g in model.candidates_:
        lower, own = X[:, :1] <= g, errors
        z = fitted * lower - fitted @ np.linalg.solve(
            fitted.T @ fitted, actual.T @ (fitted * lower)
        )
        if kind == "wald":
            left = np.hstack([fitted, fitted * lower])
            right = np.hstack([actual, actual * lower])
            own = y - right @ np.linalg.solve(left.T @ right, left.T @ y)
        statistics.append(errors @ z @ np.linalg.solve(z.T * own**2 @ z, errors @ z))
    assert threshold_test(model, X, y, kind=kind).statistic == pytest.approx(
        max(statistics)
    )


def test_structural_test_keeps_its_size():
    """The benchmark structural.size has the default covariance."""
    rng = np.random.default_rng(0)
    model = structural(
        regressors=[1],
        endogenous=None,
        instruments=[2],
        max_candidates=20,
        correction="control_function",
    )
    samples = (make_endogenous(300, effect=0, random_state=rng) for _ in range(400))
    settings = {"n_resamples": 59, "random_state": rng, "cov_type": "homoskedastic"}
    pvalues = np.array(
        [threshold_test(model, *data, **settings).pvalue for data in samples]
    )
    assert 0.02 <= np.mean(pvalues <= 0.05) <= 0.085


@REJECTED
def test_structural_diagnostics_are_calibrated():
    rng = np.random.default_rng(0)
    model = structural(
        regressors=[1],
        endogenous=None,
        instruments=[2, 3],
        candidates=[2.0],
        correction="control_function",
    )

    def diagnostics(kappa, leak=0.0):
        X, y = make_endogenous(kappa=kappa, random_state=rng)
        return (
            ConfidenceSet(model, bonferroni=None)
            .fit(X, y + leak * X[:, 3])
            .diagnostics_
        )

    assert np.mean([diagnostics(0)["exogeneity"] for _ in range(200)]) == pytest.approx(
        1, abs=0.3
    )
    assert np.mean(
        [diagnostics(1)["j_statistic"] for _ in range(200)]
    ) == pytest.approx(2, abs=0.45)
    invalid = diagnostics(1, leak=0.5)
    assert max(invalid["exogeneity_pvalue"], invalid["j_statistic_pvalue"]) < 1e-4


@pytest.mark.parametrize(
    "model",
    [
        iv(),
        iv(first_stage="threshold"),
        structural(),
        structural(correction="mills", slopes="2sls"),
    ],
    ids=repr,
)
@REJECTED
def test_the_residual_bootstrap_redraws_the_first_stage(model):
    X, y, _ = simulate(400)
    normal = ConfidenceSet(model).fit(X, y)
    result = ConfidenceSet(
        model, method=Bootstrap("residual", "lr", 79), random_state=0
    ).fit(X, y)
    assert np.median(
        result.parameter_se_[:-1] / normal.parameter_se_[:-1]
    ) == pytest.approx(1, abs=0.3)
    assert result.threshold_pvalue(result.estimator_.threshold_) == 1
    with pytest.raises(ValueError, match="not valid"):
        ConfidenceSet(model, method="grid_bootstrap").fit(X, y)


@pytest.mark.parametrize("make", [iv, structural])
def test_pipeline_and_search(make):
    X, y, _ = simulate()
    pipeline = make_pipeline(StandardScaler(), make())
    grid = {f"{pipeline.steps[-1][0]}__trim": [0.15, 0.25]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(X, y)
    without = np.hstack([X[:, :3], np.full((150, 3), np.nan)])
    assert_array_equal(search.predict(without), search.predict(X))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            iv(regressors=[1, 3]),
            "column 3 is both a regressor and listed under instruments",
        ),
        (
            iv(endogenous=[1, 2], instruments=[3]),
            r"\['x1', 'x2'\] need at least.*\['x3'\]",
        ),
        (iv(endogenous=[0]), "column 0.*StructuralThresholdRegressor"),
        (iv(first_stage_q="yes"), "first_stage_q must be 'auto', True or False"),
        (iv(endogenous=[3]), "both endogenous and instruments"),
        (
            iv(regressors=[2]),
            "column 1 is listed under endogenous, but is no regressor",
        ),
        (structural(instruments=None), "need at least as many instruments"),
        (structural(threshold_variable=3), "its own instrument"),
        (structural(slopes="gmm"), "needs correction='mills'"),
    ],
)
def test_roles_that_clash(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*simulate())


def test_weak_and_idle_instruments_warn():
    X, y, _ = simulate()
    with pytest.warns(WeakInstrumentWarning, match=r"\['x3'\] are weak for \['x1'\]"):
        result = ConfidenceSet(iv(instruments=[3], regressors=[0, 1, 2])).fit(X, y)
    assert "WEAK instruments" in str(result.summary())
    X[:, 4] = (X[:, 4] > 0) & (X[:, 0] > 0)
    with pytest.warns(
        WeakInstrumentWarning, match=r"Where x0 ≤ 0 the instruments \['x4'\]"
    ):
        fitted = iv(instruments=[4], regressors=[1, 2], candidates=[0]).fit(X, y)
    assert fitted.coef_[0, 1] == 0 != fitted.coef_[0, 2]


def test_mills_warns_when_endogeneity_dominates():
    model = structural(
        regressors=[1], endogenous=None, instruments=[2], correction="mills"
    )
    with pytest.warns(UnreliableInferenceWarning, match="wrong threshold"):
        ConfidenceSet(model).fit(*make_endogenous(effect=0.3, random_state=0))


def test_gmm_keeps_a_dummy_for_a_single_row():
    X, y, _ = simulate()
    X[:, 2] = np.arange(150) == 7
    assert iv().fit(X, y).predict(X)[7] == pytest.approx(y[7], abs=1e-3)


def test_the_wild_bootstrap_of_an_endogenous_threshold_has_the_right_spread():
    data = make_endogenous(as_frame=True, random_state=0)
    model = StructuralThresholdRegressor(
        threshold_variable="q", regressors=["x"], instruments=["z"]
    )
    errors = [
        ConfidenceSet(model, method=method, random_state=0)
        .fit(*data)
        .contrast({"x[1]": 1, "x[0]": -1})
        .se
        for method in ("lr", Bootstrap("wild", n_resamples=199))
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.2)


def depending_on_q(shape, n=20_000):
    q, z, v, e = np.random.default_rng(0).normal(size=(4, n))
    x = z + shape(q) + v
    return np.column_stack([q, x, z]), x * (1 + 0.3 * (q > 0.8)) + 0.5 * v + e


ONE = {"regressors": [1], "instruments": [2]}
SHAPES = {
    "linear": lambda q: 0.5 * q,
    "quadratic": lambda q: 0.5 * q**2,
    "step": lambda q: 1.0 * (q > -0.5),
}
AWKWARD_Q = {
    "plain": lambda q: q,
    "ties": lambda q: q.round(),
    "three values": lambda q: 1.0 * np.digitize(q, [-1, 1]),
    "lognormal": lambda q: np.exp(q),
    "huge": lambda q: np.where(q == q.max(), 1e3, q),
}


@pytest.mark.parametrize("shape", **plain.each(SHAPES))
@pytest.mark.parametrize("is_skewed", [False, True])
def test_the_threshold_is_found_when_q_predicts_the_regressor(shape, is_skewed):
    X, y = depending_on_q(shape)
    if is_skewed:
        X[:, 0] = np.exp(2 * X[:, 0])
    fitted = iv(**ONE).fit(X, y)
    found = np.log(fitted.threshold_) / 2 if is_skewed else fitted.threshold_
    assert fitted.first_stage_q_ and found == pytest.approx(0.8, abs=0.05)
    assert_allclose(fitted.coef_[:, 1], [1, 1.3], atol=0.05)


@pytest.mark.parametrize("change", **plain.each(AWKWARD_Q))
def test_the_search_with_the_spline_equals_brute_force(change):
    X, y, weights = simulate(80)
    X[:, 0] = q = change(X[:, 0])
    fitted = iv(trim=0.15, first_stage_q=True, regressors=[1, 2]).fit(X, y, weights)
    ranks = (1 + np.sign(q[:, None] - q)) @ weights / (2 * weights.sum())
    splines = BSpline(np.pad(np.linspace(0, 1, 6), 3, "edge"), np.eye(8), 3)(ranks)
    columns = np.column_stack([X[:, 2:], splines, q, q**2])
    X[:, 1] -= plain.fit(columns, X[:, 1], weights)[1]
    expected = plain.profile(X, y, weights, regressors=[1, 2])[1]
    assert_allclose(fitted.criterion_, expected, rtol=1e-7)


def test_the_spline_changes_the_search_alone_and_only_where_it_helps():
    X, y = depending_on_q(lambda q: 0 * q, 500)
    never, always = iv(first_stage_q=False, **ONE), iv(first_stage_q=True, **ONE)
    assert_array_equal(iv(**ONE).fit(X, y).criterion_, never.fit(X, y).criterion_)
    X, y = depending_on_q(SHAPES["quadratic"], 500)
    assert (
        threshold_test(never, X, y).statistic == threshold_test(always, X, y).statistic
    )
    with pytest.warns(UnreliableInferenceWarning, match=r"predict \['x1'\].*'auto'"):
        ConfidenceSet(never).fit(X, y)
    assert_array_equal(
        *(m.set_params(candidates=[0.8]).fit(X, y).coef_ for m in (never, always))
    )


def test_the_first_stages_split_does_not_chase_the_curve():
    X, y = depending_on_q(lambda q: 2 * q**2, 5000)
    change = X[:, 2] * (X[:, 0] > 0.1)
    X[:, 1] += change
    y += change * (1 + 0.3 * (X[:, 0] > 0.8))
    fitted = iv(first_stage="threshold", **ONE).fit(X, y)
    assert fitted.first_stage_thresholds_[0] == pytest.approx(0.1, abs=0.05)


def test_the_bootstrap_keeps_the_regressors_curve():
    X, y = depending_on_q(SHAPES["quadratic"], 2000)
    _, problem, solution = zoo.refit(iv(**ONE), X, y, None)
    drawn = problem.simulate(solution, lambda noise: -noise).system.block.column(1)
    assert np.polyfit(X[:, 0], drawn, 2)[0] == pytest.approx(0.5, abs=0.1)


def test_a_fit_stored_without_the_spline_is_repeated_without_it():
    X, y = depending_on_q(SHAPES["quadratic"], 500)
    state = vars(iv(first_stage_q=False, **ONE).fit(X, y))
    old = object.__new__(IVThresholdRegressor)
    old.__setstate__({k: v for k, v in state.items() if "first_stage_q" not in k})
    with pytest.warns(UnreliableInferenceWarning, match="first_stage_q=False"):
        result = ConfidenceSet(FrozenEstimator(old)).fit(X, y)
    assert result.parameters_[-1] == state["thresholds_"][0]


@pytest.mark.parametrize("correction", ["control_function", "mills"])
def test_structural_warns_of_a_regressor_that_is_curved_in_q(correction):
    z, z2, v, w, e = np.random.default_rng(0).normal(size=(5, 1000))
    q = z + v

    def fit(x, correction=correction, leak=0.5):
        y = x + 3 * (q > 0.8) + 0.3 * v + leak * w + e
        model = structural(regressors=[1], instruments=[2, 3], correction=correction)
        return ConfidenceSet(model, bonferroni=None).fit(np.c_[q, x, z, z2], y)

    fit(z2 + 0.5 * q + w)
    fit(z2 + 0.5 * q**2 + w, "control_function", leak=0)
    with pytest.warns(UnreliableInferenceWarning, match="not linear in the threshold"):
        fit(z2 + 0.5 * q**2 + w)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("columns", [[6], [1, 3, 4, 5], [1, 6]], ids=["y", "xz", "xy"])
def test_gmm_in_one_regime_ignores_the_scale_of_the_other(scale, columns):
    X, y, weights = simulate(200)
    model = iv(regressors=[1, 2], candidates=[0.0])
    changed = np.column_stack([X, y])
    changed[np.ix_(X[:, 0] > 0, columns)] *= scale
    first, second = (
        ConfidenceSet(model, cov_type="hc3").fit(data[:, :6], data[:, 6], weights)
        for data in (np.column_stack([X, y]), changed)
    )
    assert_allclose(second.parameters_[:3], first.parameters_[:3], rtol=1e-5)
    assert_allclose(second.parameter_se_[:3], first.parameter_se_[:3], rtol=1e-5)
    assert second.diagnostics_["j_statistic"] == pytest.approx(
        first.diagnostics_["j_statistic"], rel=1e-5
    )


@REJECTED
def test_hansens_j_does_not_depend_on_the_units_of_y():
    X, y, _ = simulate()
    first, second = (
        ConfidenceSet(iv()).fit(X, y * unit).diagnostics_ for unit in (1, 1e14)
    )
    assert second["j_statistic"] == pytest.approx(first["j_statistic"])


@pytest.mark.parametrize("kind", ["huge", "lognormal"])
@pytest.mark.parametrize("correction", [None, "control_function", "mills"])
def test_a_long_tail_leaves_the_search_equal_to_brute_force(kind, correction):
    X, y, _ = simulate(100)
    if kind == "huge":
        X[X[:, 0].argmax(), 2] = 1e7
    else:
        X[:, 2] = np.exp(3 * X[:, 0] + X[:, 2])
    options = {"regressors": [1, 2]}
    model = (
        structural(correction=correction, **options)
        if correction
        else iv(first_stage_q=False, **options)
    )
    fitted = model.fit(X, y)
    errors = first_stage(X, None, [0, 1], options)
    regressors = X.copy()
    regressors[:, 1] -= errors[:, 1] * (correction != "control_function")
    for g, actual in list(zip(fitted.candidates_, fitted.criterion_, strict=True))[::5]:
        columns = plain.design(regressors, plain.memberships(X[:, 0], [g]), **options)
        if correction == "mills":
            t = (g - X[:, 0] + errors[:, 0]) / errors[:, 0].std()
            sign = np.where(X[:, 0] <= g, -1, 1)
            columns["ratio"] = sign * np.exp(norm.logpdf(t) - norm.logsf(sign * t))
        elif correction:
            columns[["v", "w"]] = errors
        expected = plain.fit(columns / np.abs(columns).max(), y)[2]
        assert actual == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        iv(),
        iv(first_stage_q=True),
        iv(first_stage_q=True, first_stage="threshold"),
        structural(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("digits", [0, 9])
def test_mirroring_q_mirrors_the_partition(model, digits):
    X, y, weights = simulate()
    X[:, 0] = X[:, 0].round(digits)
    mirrored = X * [-1, 1, 1, 1, 1, 1]
    first, second = (clone(model).fit(each, y, weights) for each in (X, mirrored))
    assert_array_equal(second.predict_regime(mirrored), 1 - first.predict_regime(X))
    assert_allclose(second.criterion_[::-1], first.criterion_, rtol=1e-8)
    assert_allclose(second.predict(mirrored), first.predict(X), atol=1e-8)


def test_mirroring_q_mirrors_the_mills_criterion():
    X, y, _ = simulate()
    # The ratio depends on the threshold's value, which is a gap's left end by default.
    grid, model = np.linspace(-1, 1, 9), structural(correction="mills")
    first = clone(model).set_params(candidates=grid).fit(X, y)
    second = model.set_params(candidates=-grid[::-1]).fit(X * [-1, 1, 1, 1, 1, 1], y)
    assert_allclose(second.criterion_[::-1], first.criterion_, rtol=1e-9)


def test_many_instruments_need_a_larger_f():
    rng = np.random.default_rng(0)
    Z, (q, v, e) = rng.normal(size=(2000, 10)), rng.normal(size=(3, 2000))
    x = 0.125 * Z.sum(axis=1) + v
    X, y = np.column_stack([q, x, Z]), x + (q > 0) * (2 + x) + v + e
    model = iv(regressors=[1], instruments=range(2, 12))
    with pytest.warns(WeakInstrumentWarning, match="at least 20.*are biased"):
        assert (
            ConfidenceSet(model).fit(X, y).diagnostics_["first_stage_f"]["x1"].min()
            > 10
        )


@REJECTED
def test_mills_warns_when_the_control_function_disagrees():
    X, y = make_endogenous(2000, endogenous="both", random_state=0)
    model = structural(regressors=[1], instruments=[2, 3], correction="mills")
    with pytest.warns(
        UnreliableInferenceWarning, match="reject each other's threshold"
    ):
        low, high = ConfidenceSet(model).fit(X, y).threshold_bounds_[0]
    assert not low <= 2 <= high


def test_clustered_gmm_intervals_do_not_depend_on_the_other_regimes_noise():
    q, z, w, v, e = np.random.default_rng(0).normal(size=(5, 300))
    X, groups = np.column_stack([q, z + w + v, z, w]), np.arange(300) % 25
    model = IVThresholdRegressor(
        threshold_variable=0,
        regressors=[1],
        endogenous=[1],
        instruments=[2, 3],
        candidates=[0.0],
        first_stage_q=False,
    )
    quiet, loud = (
        ConfidenceSet(model).fit(
            X, X[:, 1] + (e + v) * np.where(q > 0, scale, 1), groups=groups
        )
        for scale in (1, 100)
    )
    assert_allclose(loud.coef_bounds_[0], quiet.coef_bounds_[0], rtol=1e-3)
