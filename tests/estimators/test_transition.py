import datetime as dt

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import sklearn_threshold as st
from sklearn_threshold.datasets import load_lynx
from sklearn_threshold.exceptions import SearchWarning
from sklearn_threshold.plot import RegimeDisplay, TransitionDisplay

from .. import zoo

at_limits = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SearchWarning"
)
both_kinds = pytest.mark.parametrize("kind", ["logistic", "exponential"])


def share(q, location, width, kind="logistic"):
    u = (np.asarray(q) - location) / max(width, 1e-100)
    return (
        special.expit(u - 1e3 * (u == 0) * (width == 0))
        if kind == "logistic"
        else 1 - np.exp(-(u**2) / 2)
    )


def simulate(n=200, width=0.3, kind="logistic", seed=0, effect=2):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["q", "x", "w"])
    X["id"], X["t"] = np.arange(n) // 5, rng.integers(4, size=n)
    change = effect * (1 + X["x"]) * share(X["q"], 0.2, width, kind)
    return X, X["x"] + X["w"] + change + 0.5 * rng.normal(size=n)


def model(**options):
    roles = {"threshold_variable": "q", "regressors": ["x"], "common": ["w"]}
    return st.SmoothTransitionRegressor(**roles | options)


def columns(X, location, width, kind="logistic", absorb=(), omit=None):
    G = share(X["q"], location, width, kind)
    own = [X["x"] * each for r, each in enumerate((1 - G, G)) if r not in (omit or ())]
    dummies = [pd.get_dummies(X[name], dtype=float) for name in absorb]
    return np.column_stack([1 - G, G, *own, X["w"], *dummies])


def residuals(X, y, *point, weights=1.0, **options):
    roots = np.sqrt(weights * np.ones(len(y)))
    design, y = columns(X, *point, **options) * roots[:, None], np.asarray(y) * roots
    return y - design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]


AWKWARD = {
    "plain": lambda q: q,
    "ties": lambda q: q.round(1),
    "few values": np.round,
    "long tail": np.exp,
    "mirrored": np.negative,
    "one huge": lambda q: q.where(q.index != 0, 300),
}


@at_limits
@both_kinds
@pytest.mark.parametrize("change", AWKWARD)
def test_no_point_of_a_dense_grid_is_better(kind, change):
    X, y = simulate(100, kind=kind, effect=1)
    X["q"] = AWKWARD[change](X["q"])
    fitted = model(transition=kind).fit(X, y)
    own = residuals(X, y, fitted.threshold_, fitted.width_, kind)
    assert_allclose(y - fitted.predict(X), own, atol=1e-6)
    locations = np.linspace(*fitted.candidates_[[0, -1]], 40)
    widths = X["q"].std(ddof=0) * np.geomspace(0.02, 4, 12)
    least = min(
        np.sum(residuals(X, y, c, w, kind) ** 2) for c in locations for w in widths
    )
    assert fitted.ssr_ <= least * (1 + 1e-6)


@at_limits
@both_kinds
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"absorb": ["id", "t"]},
        {"omit": {0: "x"}},
        {"omit": {1: "x"}, "absorb": ["id"]},
    ],
)
def test_the_binned_surface_equals_refits(kind, options):
    (X, y), weights = simulate(1000, kind=kind), 1.0 + np.arange(1000) % 3
    X["id"] %= 20
    fitted = model(transition=kind, **options)
    _, problem, _ = zoo.refit(fitted, X, y, weights)
    plain = {"kind": kind, "weights": weights, **options}
    for point in [(-0.5, 0.02), (0.2, 0.3), (0.9, 3.5)]:
        expected = np.sum(residuals(X, y, *point, **plain) ** 2)
        assert problem._surface(*point) == pytest.approx(expected, rel=1e-4)
    if 1 in options.get("omit", ()):
        return  # that model is wrong, and its best point is at a limit
    best = optimize.least_squares(
        lambda v: residuals(X, y, *v, **plain), [0.2, 0.3], ftol=1e-13
    )
    assert_allclose([fitted.threshold_, fitted.width_], best.x, rtol=1e-3)
    assert weights @ (y - fitted.predict(X)) ** 2 == pytest.approx(2 * best.cost)


@both_kinds
def test_errors_bands_and_effects_are_those_of_nonlinear_least_squares(kind):
    X, y = simulate(kind=kind)
    result = st.ConfidenceSet(model(transition=kind), bonferroni=None).fit(X, y)

    def mean(p, X=X):
        return columns(X, p[6], p[5], kind) @ p[[0, 2, 1, 3, 4]]

    def errors(function):
        gradients = optimize.approx_fprime(result.parameters_, function, 1e-7)
        return np.sqrt(
            np.einsum("ij,jk,ik->i", gradients, result.covariance_, gradients)
        )

    lever = np.linalg.pinv(optimize.approx_fprime(result.parameters_, mean, 1e-7))
    sandwich = np.linalg.norm(lever * (y - result.predict(X)).to_numpy(), axis=1)
    assert_allclose(result.parameter_se_, sandwich, rtol=1e-4)
    assert_allclose(
        np.diff(result.predict_band(X))[:, 0], 2 * 1.959964 * errors(mean), rtol=1e-4
    )
    regimes = result.estimator_.predict_regime(X)
    assert_array_equal(regimes, result.estimator_.predict_transition(X) > 0.5)
    assert result.transform(X)[np.arange(len(X)), regimes].all()
    for name in ("q", "x"):

        def effect(p, name=name):
            above, below = (
                mean(p, X.assign(**{name: X[name] + d})) for d in (1e-3, -1e-3)
            )
            return pd.Series((above - below) / 2e-3).groupby(regimes).mean().to_numpy()

        table = result.marginal_effects(X, name)
        assert_allclose(table["estimate"], effect(result.parameters_), rtol=1e-4)
        assert_allclose(table["se"], errors(effect), rtol=1e-3)


def test_the_sets_are_the_shadows_of_the_likelihood_ratio_region():
    X, y = simulate()
    result = st.ConfidenceSet(model(), cov_type="homoskedastic").fit(X, y)

    def least_ratio(point, bounds):
        def ratio(value):
            return 200 * (
                np.sum(residuals(X, y, *point(value)) ** 2) / result.estimator_.ssr_ - 1
            )

        return optimize.minimize_scalar(ratio, bounds=bounds).fun

    for width in result.parameter_bounds_[-2]:
        assert least_ratio(lambda c, w=width: (c, w), (-1, 1)) == pytest.approx(
            7.35, abs=0.3
        )
        assert result.contrast({"width": 2}, 2 * width).pvalue == pytest.approx(0.05)
    for location in result.threshold_bounds_[0]:
        assert least_ratio(lambda w, c=location: (c, w), (0.05, 1)) == pytest.approx(
            7.35, abs=0.3
        )
    assert "The data rule out an abrupt jump" in str(result.summary())
    display = TransitionDisplay.from_confidence_set(result)
    q, shares = display.line_.get_data()
    assert_allclose(
        shares, result.estimator_.predict_transition(pd.DataFrame({"q": q}))
    )
    plt.close(display.figure_)


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.SearchWarning")
@pytest.mark.parametrize(("width", "union"), [(0.3, "80%"), (2, "90%")])
def test_the_union_widens_when_the_width_has_no_upper_bound(width, union):
    result = st.ConfidenceSet(model()).fit(*simulate(width=width))
    text = " ".join(str(result.summary()).split())
    assert union in text
    assert ("runs into the upper limit" in text) == (union == "90%")


def test_a_jump_is_the_limit():
    X, y = simulate(600, width=0, effect=6)
    result = st.ConfidenceSet(model()).fit(X, y)
    fitted = result.estimator_
    sharp = st.ThresholdRegressor(
        threshold_variable="q", regressors="x", common="w"
    ).fit(X, y)
    assert (fitted.width_, fitted.threshold_) == (0, sharp.threshold_)
    assert_allclose(fitted.predict(X), sharp.predict(X))
    assert result.threshold_bounds_[0, 0] <= 0.2 <= result.threshold_bounds_[0, 1]
    assert (
        result.parameter_bounds_[-2, 0] == 0
        and np.isnan(result.parameter_se_[-2:]).all()
    )
    text = str(result.summary())
    assert "do not rule out an abrupt jump" in text and "nan" not in text
    assert "far below" in str(st.compare({"smooth": result}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width_range": (0.01, 0.1)}, "upper limit of width_range"),
        ({"width_range": (0.6, 4)}, "lower limit of width_range"),
        ({"trim": 0.48}, "limit of the search.*trim=0.48"),
        ({"search_range": (0.5, 1)}, "limit of the search.*search_range"),
    ],
)
def test_a_limit_is_named(options, message):
    with pytest.warns(SearchWarning, match=message):
        model(**options).fit(*simulate(400))


def test_dates_and_given_values():
    X, y = simulate()
    days = (20 * X["q"]).round()
    dated = X.assign(q=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    counted = model().fit(X.assign(q=days), y)
    assert model().fit(dated, y).width_ == pytest.approx(counted.width_, rel=1e-5)
    given = model(width=dt.timedelta(days=6), candidates=["2020-01-05"]).fit(dated, y)
    assert given.ssr_ == pytest.approx(
        np.sum(residuals(X.assign(q=days), y, 4, 6) ** 2)
    )
    known = st.ConfidenceSet(model(candidates=[0.2])).fit(X, y)
    assert known.parameter_bounds_[-2, 0] < 0.3 < known.parameter_bounds_[-2, 1]


@pytest.mark.parametrize("absorb", [None, "id"])
def test_the_test_is_the_robust_lm_on_powers_of_q(absorb):
    X, y = simulate(effect=0.3)
    null = np.column_stack(
        [np.ones(200), X[["x", "w"]], *[pd.get_dummies(X["id"])] * bool(absorb)]
    ).astype(float)
    powers = np.column_stack([s * X["q"] ** j for s in (1, X["x"]) for j in (1, 2, 3)])
    net = np.column_stack([powers, y])
    net -= null @ np.linalg.lstsq(null, net, rcond=None)[0]
    scores = net[:, :-1] * net[:, -1:]
    expected = scores.sum(axis=0) @ np.linalg.solve(
        scores.T @ scores, scores.sum(axis=0)
    )
    result = st.threshold_test(model(absorb=absorb), X, y, n_resamples=19)
    assert result.statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"width": 0},
        {"width_range": (2, 1)},
        {"width_range": 3},
        {"transition": "probit"},
        {"test_order": 9},
    ],
)
def test_impossible_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        model(**options).fit(*simulate())


@pytest.mark.parametrize("unit", [1, 100, 0.01])
def test_tsdyns_lynx_in_any_units(unit):
    lstar = st.SETAR(lags=2, delay=2, estimator=st.SmoothTransitionRegressor())
    fitted = lstar.fit(unit * np.log10(load_lynx().target)).estimator_
    assert fitted.ssr_ / unit**2 == pytest.approx(4.3376409, rel=1e-7)
    assert fitted.threshold_ / unit == pytest.approx(3.3396, abs=1e-4)
    assert unit / fitted.width_ == pytest.approx(11.08, abs=5e-3)


@at_limits
def test_pstr(published):
    data, switching = published("pstr_hansen99"), ["vala", "debta", "cfa", "sales"]
    pstr = st.SmoothTransitionRegressor(
        threshold_variable="vala",
        regressors=switching,
        common_intercept=True,
        absorb=["cusip", "year"],
        test_order=1,
        trim=0.15,
    )
    plain, clustered = (
        st.threshold_test(pstr, data, data["inva"], n_resamples=1, **options).statistic
        for options in ({"cov_type": "homoskedastic"}, {"groups": "cusip"})
    )
    assert plain * 7840 / (7840 - 560 - 13 - 4) == pytest.approx(125.2509, abs=1e-4)
    assert clustered == pytest.approx(30.033, abs=1e-3)
    assert pstr.fit(data, data["inva"]).ssr_ == pytest.approx(14.50444, abs=1e-5)
    held = pstr.set_params(candidates=[-0.0002008], width=1 / 0.6299).fit(
        data, data["inva"]
    )
    assert_allclose(held.coef_[0, 3:], [0.115, -0.03392, 0.1098, 0.002978], rtol=2e-3)


@both_kinds
@pytest.mark.parametrize("noise", [1e-6, 0])
def test_precise_data_are_fitted_beyond_the_bins(kind, noise):
    X, y = simulate(kind=kind, effect=0)
    y = noise * y + (1 + X["x"]) * share(X["q"], 0.2, 0.3, kind)
    result = st.ConfidenceSet(model(transition=kind), cov_type="homoskedastic")
    fit = result.fit(X, y).estimator_
    best = optimize.least_squares(
        lambda point: residuals(X, y, *point, kind=kind), [0.2, 0.3], gtol=None
    )
    assert_allclose([fit.threshold_, fit.width_], best.x, atol=1e-3 * noise + 1e-12)
    variances = np.linalg.inv(best.jac.T @ best.jac).diagonal() * 2 * best.cost / len(y)
    assert_allclose(
        [result.threshold_bounds_[0], result.contrast({"width": 1}).bounds],
        best.x[:, None] + np.outer(np.sqrt(7.35 * variances), [-1, 1]),
        atol=1e-2 * noise + 1e-10,
    )


@both_kinds
@pytest.mark.parametrize("absorb", [None, "id"])
def test_both_ends_of_a_coarse_variable_are_searched(kind, absorb):
    X, y = simulate(effect=0)
    X["q"] = X["t"] * 1.0
    y = y + 20 * (1 + X["x"]) * share(X["q"], 2.5, 0.7, kind)
    for sign in (1, -1):
        fit = model(transition=kind, absorb=absorb).fit(X.assign(q=sign * X["q"]), y)
        assert fit.threshold_ == pytest.approx(sign * 2.5, abs=0.1)


def test_no_limit_is_blamed_where_none_binds():
    X, y = simulate()
    model().fit(X, X["x"] + X["w"])
    binary = model().fit(X.assign(q=1.0 * (X["q"] > 0)), y)
    assert (binary.width_, binary.findings_) == (0, ())


def test_the_plot_of_an_exponential_fit_shows_its_regimes():
    X, y = simulate(kind="exponential")
    fit = model(transition="exponential").fit(X, y)
    display = RegimeDisplay.from_estimator(fit, X, y)
    below, near, above = (len(each.get_offsets()) for each in display.scatters_)
    assert_array_equal([near, below + above], fit.regime_sizes_)
    assert "far from" in display.lines_[0].get_label()
    plt.close(display.figure_)


@at_limits
@pytest.mark.parametrize("seed", range(4))
def test_a_width_that_few_values_cannot_identify_leaves_the_other_errors(seed):
    X, y = simulate(width=0.05, kind="exponential", seed=seed)
    X["q"] = (X["q"] - 0.2).round()
    result = st.ConfidenceSet(model(transition="exponential", absorb="id")).fit(X, y)
    assert (result.coef_se_[:, 1:3] > 0.01).all()


@pytest.mark.parametrize("extreme", [500, -1e5])
def test_an_extreme_value_does_not_hide_the_transition(extreme):
    X, y = simulate(400)
    place = X["q"].idxmax() if extreme > 0 else X["q"].idxmin()
    usual = st.ConfidenceSet(model()).fit(X, y)
    X.loc[place, "q"] = extreme
    found = st.ConfidenceSet(model()).fit(X, y)
    assert_allclose(found.parameters_, usual.parameters_, atol=2e-3)
    assert_allclose(found.threshold_bounds_, usual.threshold_bounds_, atol=0.05)
