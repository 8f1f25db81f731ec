from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from scipy.stats import norm
from sklearn.model_selection import GridSearchCV

from sklearn_threshold import (
    ConfidenceSet,
    SmoothedThresholdRegressor,
    ThresholdRegressor,
    threshold_test,
)
from sklearn_threshold._core.squares import smooth_controls
from sklearn_threshold.estimators._smoothed import absolute
from sklearn_threshold.exceptions import (
    BandwidthWarning,
    SearchWarning,
    UnreliableInferenceWarning,
)
from sklearn_threshold.inference import Bootstrap, LikelihoodRatio, Wald

from .. import plain

skips_allowed = pytest.mark.filterwarnings("ignore:With smoothing='linear'")


def model(**options):
    return SmoothedThresholdRegressor(threshold_variable=0, **options)


def growth_model(**options):
    return SmoothedThresholdRegressor(
        threshold_variable="gdp60", regressors=plain.GROWTH, **options
    )


def shares(q, thresholds, bandwidth):
    distances = [(q - g) / bandwidth for g in np.atleast_1d(thresholds)]
    steps = [np.ones(len(q)), *(norm.cdf(u) + u * norm.pdf(u) for u in distances), 0]
    return [a - b for a, b in zip(steps, steps[1:], strict=False)]


def sides(X, count, **options):
    return [
        plain.design(X, list(np.outer(unit, np.ones(len(X)))), **options)
        for unit in np.eye(count)
    ]


def criterion(X, y, weights, members, smoothing="plugin", **options):
    if smoothing == "plugin":
        return plain.fit(plain.design(X, members, **options), y, weights)[2]
    rows = [np.column_stack([side, y]) for side in sides(X, len(members), **options)]
    gram = sum(
        (z.T * weights * member) @ z for z, member in zip(rows, members, strict=True)
    )
    if np.linalg.eigvalsh(gram[:-1, :-1])[0] < 0:
        return np.inf
    return gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])


@skips_allowed
@pytest.mark.parametrize("options", **plain.each(plain.OPTIONS))
@pytest.mark.parametrize("smoothing", ["plugin", "linear"])
def test_profile_equals_brute_force(options, smoothing):
    X, y, weights = plain.simulate(70)
    fitted = model(smoothing=smoothing, trim=0.05, **options).fit(X, y, weights)
    values = plain.profile(X, y, weights, 0.05, **options)[0]
    members = (shares(X[:, 0], g, fitted.bandwidth_) for g in values)
    expected = np.array(
        [criterion(X, y, weights, m, smoothing, **options) for m in members]
    )
    assert_array_equal(fitted.candidates_, values[expected < np.inf])
    assert_allclose(fitted.criterion_, expected[expected < np.inf], rtol=1e-7)
    assert fitted.threshold_ == values[expected.argmin()]
    assert fitted.ssr_ == pytest.approx(weights @ (y - fitted.predict(X)) ** 2)


def with_controls(X):
    return np.hstack([X, 1e3 + np.random.default_rng(3).normal(size=(len(X), 9))])


@skips_allowed
@pytest.mark.parametrize("options", **plain.each(plain.OPTIONS))
@pytest.mark.parametrize("smoothing", ["plugin", "linear"])
@plain.at_limits
def test_many_controls_equal_brute_force(options, smoothing):
    X, y, weights = plain.simulate(90)
    X = with_controls(X) - np.repeat([0, 1e3], [3, 9])
    common = [*options.get("common", []), *range(3, 12)]
    options = {"regressors": [0, 1, 2]} | options | {"common": common}
    fitted = model(smoothing=smoothing, **options).fit(X, y, weights)
    members = (shares(X[:, 0], g, fitted.bandwidth_) for g in fitted.candidates_[::6])
    expected = [criterion(X, y, weights, m, smoothing, **options) for m in members]
    assert_allclose(fitted.criterion_[::6], expected, rtol=1e-7)


@skips_allowed
@pytest.mark.filterwarnings("ignore:Smoothing blurs")
@pytest.mark.parametrize("huge", [None, 1, 4], ids=["plain", "switching", "common"])
@pytest.mark.parametrize(
    "options",
    [{}, {"smoothing": "linear"}, {"n_thresholds": 2, "max_candidates": 12}],
    ids=str,
)
@plain.at_limits
def test_many_controls_keep_the_digits_of_few(monkeypatch, huge, options):
    X, y, weights = plain.simulate(300)
    X = with_controls(X)
    X[:, -1] = X[:, -2]
    if huge:
        # A switching value of 1e7 inside the step leaves neither way seven digits.
        X[5, huge] = 1e4 if huge == 1 else 1e7
    result = ConfidenceSet(model(common=range(3, 12), **options), method="wald")
    quick, errors = result.fit(X, y, weights).estimator_, result.coef_se_
    monkeypatch.setattr(smooth_controls, "_MANY_COMMON", 99)
    slow = result.fit(X, y, weights).estimator_
    assert_array_equal(quick.thresholds_, slow.thresholds_)
    assert_allclose(quick.criterion_, slow.criterion_, rtol=1e-7)
    assert_allclose(quick.predict(X), slow.predict(X), atol=1e-6)
    assert_allclose(errors, result.coef_se_, rtol=1e-6)


def test_a_search_too_large_for_memory_is_refused():
    X = np.random.default_rng(0).normal(size=(1500, 250))
    with pytest.raises(ValueError, match="limit is 2 GB.*under common"):
        model(bandwidth=1e-3).fit(X, X.sum(axis=1) + (X[:, 0] > 0))


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.BandwidthWarning")
@pytest.mark.parametrize("bandwidth", [0.003, 0.05, 2.0])
def test_any_bandwidth_equals_brute_force(bandwidth):
    X, y, weights = plain.simulate(1500)
    fitted = model(bandwidth=bandwidth).fit(X, y, weights)
    members = (shares(X[:, 0], g, bandwidth) for g in fitted.candidates_[::40])
    expected = [criterion(X, y, weights, each) for each in members]
    assert_allclose(fitted.criterion_[::40], expected, rtol=1e-9)


@skips_allowed
@pytest.mark.parametrize("smoothing", ["plugin", "linear"])
@plain.at_limits
def test_two_thresholds_equal_an_exhaustive_search(smoothing):
    X, y, weights = plain.simulate(45)
    options = {"regressors": [1], "common": [2]}
    fitted = model(n_thresholds=2, trim=0.22, smoothing=smoothing, **options).fit(
        X, y, weights
    )
    q = np.sort(X[:, 0])
    pairs = [
        (a, b)
        for a in q
        for b in q[q > a]
        if plain.admissible(X, [a, b], weights, 0.22, **options)
    ]
    members = (shares(X[:, 0], pair, fitted.bandwidth_) for pair in pairs)
    best = np.argmin(
        [criterion(X, y, weights, m, smoothing, **options) for m in members]
    )
    assert tuple(fitted.thresholds_) == pairs[best]


@pytest.mark.parametrize("smoothing", ["plugin", "linear"])
def test_a_vanishing_bandwidth_gives_least_squares(smoothing):
    X, y, _ = plain.simulate(200)
    sharp = ThresholdRegressor(threshold_variable=0).fit(X, y)
    # At an observed value the step is one half, so compare between the values.
    between = sharp.candidates_ + 1e-9
    with pytest.warns(BandwidthWarning, match="nothing is smoothed"):
        fitted = model(bandwidth=1e-12, smoothing=smoothing, candidates=between).fit(
            X, y
        )
    assert_allclose(fitted.criterion_, sharp.criterion_, rtol=1e-10)
    assert_allclose(fitted.coef_, sharp.coef_, rtol=1e-9)


def test_growth(growth):
    X, y = growth
    result = ConfidenceSet(growth_model(), method="wald").fit(X, y)
    fitted = result.estimator_
    assert (fitted.threshold_, fitted.regime_sizes_[0]) == (1781, 47)
    assert fitted.bandwidth_ == pytest.approx(583.2453, abs=5e-5)
    assert fitted.criterion_.min() == pytest.approx(8.44701, abs=5e-6)
    below, above = result.parameters_[:-1].reshape(2, 5)
    assert_allclose(below, [5.095, -0.540, 0.381, -0.263, 0.250], atol=5e-4)
    assert_allclose(above - below, [-1.260, 0.124, 0.266, -0.289, -0.160], atol=5e-4)
    assert result.parameter_se_[-1] == pytest.approx(308.6, abs=0.05)
    poor = X["gdp60"] <= 1781
    second = growth_model().fit(X[poor], y[poor])
    assert (second.threshold_, round(second.bandwidth_, 4)) == (777, 89.1856)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1e5, 1e9)])
def test_growth_index_beats_the_published_line(growth, scale, offset):
    X, y = growth
    plain_units = growth_model(index_variables=["literacy60"]).fit(X, y)
    X = X.assign(literacy60=X["literacy60"] * scale + offset)
    fitted = growth_model(index_variables=["literacy60"]).fit(X, y)
    index = X.to_numpy() @ fitted.index_coef_
    members = shares(index, fitted.threshold_, fitted.bandwidth_)
    assert criterion(X.to_numpy(), y, None, members, regressors=range(4)) < 7.7033
    assert fitted.index_coef_[5] * scale == pytest.approx(plain_units.index_coef_[5])
    assert round(plain_units.index_coef_[5]) == -46
    assert_array_equal(np.bincount(fitted.predict_regime(X)), fitted.regime_sizes_)


@skips_allowed
@pytest.mark.parametrize(
    "options", [{}, {"smoothing": "linear"}, {"loss": "absolute_error"}]
)
def test_a_wider_index_is_found(options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3)) * [1, 1e3, 1e-2]
    y = 2.0 * (X @ [1, -2e-3, 100] > 0.5) + 0.3 * rng.normal(size=300)
    fitted = model(
        regressors=[], index_variables=[1, 2], max_candidates=20, **options
    ).fit(X, y)
    assert_allclose(fitted.index_coef_, [1, -2e-3, 100], rtol=0.15)


@skips_allowed
@pytest.mark.parametrize("smoothing", ["plugin", "linear"])
@pytest.mark.parametrize("index", [None, [2]])
def test_hessian_errors_equal_numerical_derivatives(smoothing, index):
    X, y, weights = plain.simulate(200, effect=2)
    options = {"regressors": [1], "common": [2]}
    estimator = model(smoothing=smoothing, index_variables=index, **options)
    result = ConfidenceSet(estimator, method=Wald("hessian")).fit(X, y, weights)
    columns = [
        side[result.parameter_names_[:5]].to_numpy() for side in sides(X, 2, **options)
    ]

    def losses(point):
        q = X[:, 0] + (point[5] * X[:, 2] if index else 0)
        members = np.array(shares(q, point[-1], result.estimator_.bandwidth_))
        errors = y - np.array(columns) @ point[:5]
        if smoothing == "linear":
            return weights * (members * errors**2).sum(axis=0)
        return weights * (members * errors).sum(axis=0) ** 2

    def derivative(function, point):
        steps = 1e-4 * np.eye(len(point))
        return np.array(
            [(function(point + s) - function(point - s)) / 2e-4 for s in steps]
        )

    scores = derivative(losses, result.parameters_)
    bread = np.linalg.inv(
        derivative(lambda p: derivative(losses, p).sum(axis=1), result.parameters_)
    )
    expected = np.sqrt((bread @ scores @ scores.T @ bread).diagonal())
    assert_allclose(result.parameter_se_, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"smoothing": "linear"}, {"loss": "absolute_error", "max_candidates": 400}],
)
def test_in_a_large_sample_the_methods_agree(options):
    X, y, _ = plain.simulate(3000, effect=0.6)
    estimator = model(
        regressors=[1],
        common=[0, 2],
        bandwidth=0.2,
        search_range=(0.05, 0.35),
        **options,
    )
    methods = [Wald(joint=False), Bootstrap(n_resamples=199)]
    if "loss" in options:
        estimator.set_params(max_candidates=12)
    else:
        methods += [Wald("hessian"), LikelihoodRatio(), Bootstrap("wild", "lr", 199)]
    results = [
        ConfidenceSet(estimator, method=m, random_state=0).fit(X, y)
        for m in ["wald", *methods]
    ]
    widths = [np.ptp(result.threshold_bounds_) for result in results]
    assert_allclose(widths[1:], widths[0], rtol=0.3)


@pytest.mark.parametrize("scheme", ["pairs", "block", "wild"])
@pytest.mark.parametrize("interval", ["percentile", "symmetric", "studentized", "lr"])
def test_bootstrap_intervals_follow_from_their_draws(scheme, interval):
    X, y, _ = plain.simulate(200, effect=2)
    method = Bootstrap(scheme, interval, 59, overlap=interval != "lr")
    result = ConfidenceSet(model(), method=method, random_state=0).fit(X, y)
    low, high = result.threshold_bounds_[0]
    estimate, draws = result.parameters_[-1], result.draws_[:, -1]
    assert low <= estimate < high < low + 0.6
    # With the value under test there are 60 draws, of which 5% are three.
    if interval == "percentile":
        assert_allclose(
            result.parameter_bounds_[:-1].T,
            np.sort(result.draws_[:, :-1], axis=0)[[0, -1]],
        )
    if interval == "symmetric":
        assert estimate - low == pytest.approx(np.sort(abs(draws - estimate))[-3])


@pytest.mark.parametrize("settings", [{"cov_type": "cluster"}, {"cov_type": "hac"}])
def test_pairs_keep_dependent_rows_together(settings):
    X, y, _ = plain.simulate(150, effect=2)
    tripled = X.repeat(3, axis=0), y.repeat(3)
    groups = np.arange(450) // 3 if settings["cov_type"] == "cluster" else None
    result = ConfidenceSet(model(), method=Bootstrap(n_resamples=199), random_state=0)
    with pytest.warns(UnreliableInferenceWarning, match="seem dependent"):
        independent = result.set_params(cov_type="robust").fit(*tripled).coef_se_
    dependent = result.set_params(**settings).fit(*tripled, groups=groups).coef_se_
    assert np.median(dependent / independent) == pytest.approx(3**0.5, rel=0.2)


def test_without_a_threshold_the_index_has_no_say(growth):
    bands = [
        ConfidenceSet(growth_model(n_thresholds=0, index_variables=index))
        .fit(*growth)
        .predict_band(growth[0])
        for index in (None, ["literacy60"])
    ]
    assert_allclose(*bands)


def test_an_index_has_errors_bounds_and_a_band():
    X, y, _ = plain.simulate(150, effect=3)
    estimator = model(index_variables=[2])
    for method in (
        "wald",
        Bootstrap(n_resamples=25),
        Bootstrap("wild", "studentized", 25),
    ):
        result = ConfidenceSet(estimator, method=method, random_state=0).fit(X, y)
        assert list(result.parameter_names_[-2:]) == ["index[x2]", "threshold[0]"]
        assert abs(result.parameters_[-2]) < 3 * result.parameter_se_[-2] < 0.5
        low, high = result.predict_band(X).T
        assert (
            np.mean(
                (low < result.estimator_.predict(X))
                & (result.estimator_.predict(X) < high)
            )
            > 0.9
        )
    with pytest.raises(ValueError, match="not valid"):
        ConfidenceSet(estimator, method="lr").fit(X, y)
    assert list(threshold_test(estimator, X, y, n_resamples=9).by_variable) == [0, 2]


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("converges", [True, False])
def test_absolute_loss_equals_a_linear_program(monkeypatch, repeats, converges):
    if not converges:
        monkeypatch.setattr(absolute, "descend", lambda *_: False)
    X, y, weights = (part.repeat(repeats, axis=0) for part in plain.simulate(40))
    y = y.round()
    fitted = model(loss="absolute_error").fit(X, y, weights)
    for value, least in zip(fitted.candidates_, fitted.criterion_, strict=True):
        columns = plain.design(X, shares(X[:, 0], value, fitted.bandwidth_)).T
        dual = linprog(
            -y, A_eq=columns, b_eq=np.zeros(8), bounds=np.outer(weights, [-1, 1])
        )
        assert least == pytest.approx(-dual.fun, rel=1e-7)


def test_absolute_loss_resists_outliers():
    X, y, _ = plain.simulate(600)
    y[np.argsort(X[:, 0])[[100, 105, 110]]] += 500
    fitted = model(loss="absolute_error").fit(X, y)
    assert abs(fitted.threshold_ - 0.2) < 0.15 < abs(model().fit(X, y).threshold_ - 0.2)
    every = np.sort(X[:, 0])[89:510]
    chunks = [
        model(loss="absolute_error", candidates=c).fit(X, y)
        for c in np.array_split(every, 3)
    ]
    assert fitted.criterion_.min() == pytest.approx(
        min(c.criterion_.min() for c in chunks)
    )


@pytest.mark.parametrize(
    "grid", [{"bandwidth_scale": [0.5, 2]}, {"bandwidth": [0.05, 0.3]}]
)
def test_grid_search(grid):
    search = GridSearchCV(model(), grid, cv=3, error_score="raise").fit(
        *plain.simulate(200)[:2]
    )
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "bandwidth must be a finite number above 0"),
        ({"bandwidth_scale": np.nan}, "bandwidth_scale"),
        ({"bandwidth": 1.0, "threshold_variable": None}, "one column"),
        ({"index_variables": range(1, 51)}, "from 0 to 10"),
        ({"index_variables": [0]}, "holds the threshold variable"),
        ({"index_variables": [1, 4]}, "collinear"),
        ({"index_variables": [1], "candidates": [0]}, "no fixed units"),
        ({"loss": "absolute_error", "smoothing": "linear"}, "needs smoothing='plugin'"),
    ],
)
def test_bad_parameters(options, message):
    X, y, _ = plain.simulate()
    with pytest.raises(ValueError, match=message):
        model().set_params(**options).fit(np.tile(X, 17), y)


@plain.at_limits
def test_warnings():
    X, y, _ = plain.simulate()
    with pytest.warns(BandwidthWarning, match="almost a line"):
        model(bandwidth=5.0).fit(X, y)
    with pytest.warns(SearchWarning, match="no minimum"):
        model(smoothing="linear", trim=0).fit(X, y)
    index = model(index_variables=[2], regressors=[])
    with pytest.raises(ValueError, match="the index is not smoothed"):
        index.fit(X, 1.0 * (X[:, 2] > -2))
    with pytest.warns(SearchWarning, match="hardly depends"):
        index.set_params(bandwidth_scale=2.3).fit(X, 1.0 * (X[:, 2] > -2))


@pytest.mark.parametrize("week", [pd.Timedelta(days=7), np.timedelta64(1, "W")])
def test_the_bandwidth_of_dates_is_a_duration(week):
    days = np.arange(200.0)
    y = (days > 80) + np.sin(days)
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=200)})
    expected = model(regressors=[], bandwidth=7).fit(days[:, None], y)
    fitted = model(regressors=[], bandwidth=week).fit(X, y)
    assert_allclose(fitted.criterion_, expected.criterion_)
    with pytest.warns(BandwidthWarning, match="8.102e-11 day.*1 day"):
        model(regressors=[], bandwidth=7).fit(X, y)
    with pytest.raises(ValueError, match="bandwidth.*for dates a timedelta"):
        fitted.fit(days[:, None], y)


def test_a_long_tail_warns_of_the_automatic_bandwidth():
    X, y, _ = plain.simulate(1000)
    X[:, 0] = np.exp(2 * X[:, 0])
    with pytest.warns(BandwidthWarning, match="long tail.*logarithm"):
        model(regressors=[]).fit(X, y)
    model(regressors=[], bandwidth_scale=0.1).fit(X, y)


def test_the_smoothing_bias_is_measured_and_reported():
    rng = np.random.default_rng(0)
    q, noise = rng.uniform(-1, 1, (2000, 1)), rng.normal(size=2000)
    result = ConfidenceSet(model(regressors=[], candidates=[0.0]))
    assert "biases" not in str(result.fit(q, (q[:, 0] > 0) + noise).summary())
    with pytest.warns(UnreliableInferenceWarning, match="biases a coefficient"):
        result.fit(q, 100 * (q[:, 0] > 0) + noise)
    actual = np.abs(result.estimator_.intercept_ - [0, 100]) / result.intercept_se_
    assert result.diagnostics_["smoothing_bias"] == pytest.approx(actual.max(), rel=0.2)
    assert "biases" in str(result.summary())


@plain.at_limits
def test_many_controls_read_no_unset_memory(monkeypatch):
    X, y, _ = plain.simulate(90)
    X, estimator = with_controls(X), model(regressors=[0, 1, 2], common=[*range(3, 12)])
    expected = estimator.fit(X, y).criterion_
    signalling_nan = np.array(0x7FF0000000000001, np.uint64).view(np.float64)
    dirty = vars(np) | {"empty": lambda shape: np.full(shape, signalling_nan)}
    monkeypatch.setattr(
        "sklearn_threshold._core.squares.smoothed_sums.np", SimpleNamespace(**dirty)
    )
    with np.errstate(invalid="raise"):
        np.testing.assert_array_equal(estimator.fit(X, y).criterion_, expected)
