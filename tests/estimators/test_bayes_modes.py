"""Common columns with two variances, distant modes, and the linear model."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.model_selection import GridSearchCV, GroupKFold

import sklearn_threshold as st
from sklearn_threshold.estimators._bayes import ratio

from .. import plain, zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SearchWarning"
)


def model(**options):
    return st.BayesThresholdRegressor(threshold_variable=0, **options)


def by_ratio(X, y, weights, value, options, logs):
    """Return the log density, fit, covariance and lower variance at each log ratio."""
    members = plain.memberships(X[:, 0], [value])
    columns = plain.design(X, members, **options).to_numpy()
    precisions = weights * np.exp(np.outer(logs, members[1]))
    weighted = columns.T * precisions[:, None]
    inverse = np.linalg.inv(weighted @ columns)
    fits = (inverse @ (weighted @ y)[..., None])[..., 0]
    ssr = (precisions * (y - fits @ columns.T) ** 2).sum(axis=1)
    half = (len(y) - columns.shape[1]) / 2
    density = (members[1].sum() * logs + np.linalg.slogdet(inverse)[1]) / 2
    density += special.gammaln(half) - half * np.log(np.pi * ssr)
    return density, fits, inverse, ssr / (2 * half - 2), columns, members[1]


SHARED = {
    "common": {"regressors": [1], "common": [2]},
    "omit": {"regressors": [0, 1], "common": [2], "omit": {0: [1]}},
    "common intercept": {"regressors": [1], "common_intercept": True},
    "variance alone": {"regressors": [], "common": [1, 2], "common_intercept": True},
    "no intercept": {"regressors": [1], "common": [2], "fit_intercept": False},
}


@pytest.mark.parametrize("options", **plain.each(SHARED))
@pytest.mark.parametrize("clash", [0, 12])  # which gives the ratio two modes
def test_two_variances_equal_weighted_regressions_summed_over_their_ratio(
    options, clash
):
    X, y, weights = plain.simulate(60, effect=0.4, ties=True)
    y = y + clash * X[:, 2] * (X[:, 0] > 0)
    weights, prior = weights / weights.mean(), stats.norm(0, 0.5)
    fitted = model(trim=0.3, threshold_prior=prior, **options).fit(X, y, weights)
    logs, evidence, first, second = np.arange(-14, 14, 0.2), [], [], []
    for value in fitted.candidates_:
        density, fits, inverse, variance, columns, is_upper = by_ratio(
            X, y, weights, value, options, logs
        )
        evidence.append(special.logsumexp(density) + np.log(0.2))
        spread = (columns @ inverse * columns).sum(axis=2)
        spread = variance[:, None] * (spread + np.exp(-np.outer(logs, is_upper)))
        first.append(special.softmax(density) @ fits @ columns.T)
        second.append(special.softmax(density) @ (spread + (fits @ columns.T) ** 2))
    assert_allclose(fitted.criterion_, -2 * np.array(evidence), atol=1e-7)
    edges = np.append(fitted.candidates_, X[X[:, 0] > fitted.candidates_[-1], 0].min())
    masses = special.softmax(evidence + np.log(np.diff(prior.cdf(edges))))
    assert_allclose(fitted.posterior_, masses, atol=1e-8)
    mean, std = fitted.predict(X, return_std=True)
    assert_allclose(mean, masses @ first, atol=1e-6)
    assert_allclose(std**2, masses @ second - mean**2, rtol=1e-6)
    assert fitted.diagnostics_ == {}


def test_draws_with_two_variances_are_independent_and_exact():
    X, y, weights = plain.simulate(40)
    y = y + 6 * X[:, 2] * (X[:, 0] > 0)
    options, logs = SHARED["common"], np.arange(-12, 12, 0.01)
    estimator = model(candidates=[0.0], n_draws=20_000, **options)
    result = st.ConfidenceSet(estimator, method="posterior").fit(X, y, weights)
    draws = result.draws_
    density, fits, inverse, variance, *_ = by_ratio(X, y, weights, 0.0, options, logs)
    masses, drawn = special.softmax(density), 2 * np.log(draws[:, 5] / draws[:, 6])
    shares = np.interp(drawn, logs + 0.005, np.cumsum(masses))
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(shares[1:], shares[:-1])[0, 1]) < 0.03
    mean = masses @ fits
    names = plain.design(X, plain.memberships(X[:, 0], [0.0]), **options).columns
    drawn = draws[:, [list(result.parameter_names_).index(name) for name in names]]
    squares = fits**2 + variance[:, None] * np.einsum("naa->na", inverse)
    errors = np.sqrt(masses @ squares - mean**2)
    assert_allclose((drawn.mean(axis=0) - mean) / errors, 0, atol=0.03)
    assert_allclose(drawn.std(axis=0), errors, rtol=0.03)


def test_a_regime_that_common_columns_fit_exactly_keeps_a_scale():
    X = np.random.default_rng(0).normal(size=(30, 7))
    X[:, 0] = np.arange(30)
    estimator = model(regressors=[], common=range(1, 6), candidates=[4])
    draws = st.ConfidenceSet(estimator, method="posterior").fit(X, X[:, 6]).draws_
    assert np.quantile(draws[:, -3] / draws[:, -2], 0.01) > 0.01


def test_a_collinear_common_column_changes_nothing():
    X, y, _ = plain.simulate(80, effect=0.4)
    wider = np.column_stack([X, X[:, 1] - 3 * X[:, 2]])
    first = model(regressors=[1], common=[2]).fit(X, y)
    second = model(regressors=[1], common=[2, 3]).fit(wider, y)
    assert_allclose(second.criterion_, first.criterion_)
    assert_allclose(second.predict(wider, True), first.predict(X, True))


@pytest.mark.parametrize(
    "kind",
    ["plain", "ties", "dummies", "step", "clash", "outlier", "quiet", "one-sided"],
)
def test_many_common_columns_equal_solving_each_split(kind, monkeypatch):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(240, 24)), rng.uniform(0.5, 2, 240)
    q, noise = X[:, 0], rng.normal(size=240)
    if kind == "ties":
        X[:, 0] = q.round(1)
    elif kind == "dummies":
        X[:, 2:] = rng.integers(23, size=(240, 1)) == np.arange(22)
    elif kind == "step":  # which one split cannot tell from its intercepts
        X[:, 2] = q > 0.1
    elif kind == "one-sided":
        X[:, 1] = (q > 0) & (X[:, 1] > 0)
    elif kind == "clash":
        noise += 30 * X[:, 2] * (q > 0)
    elif kind == "outlier":
        noise[q.argsort()[100]] = 1e5
    elif kind == "quiet":
        noise[q < 0] *= 1e-3
    y = X.sum(axis=1) + noise
    estimator = model(regressors=[1], common=range(2, 24))
    quick = estimator.fit(X, y, weights).criterion_
    monkeypatch.setattr(ratio, "_MANY", 99)
    assert_allclose(quick, estimator.fit(X, y, weights).criterion_, atol=1e-5, rtol=0)


def test_updates_give_the_whole_posterior_from_few_solved_splits(monkeypatch):
    # Small regimes have no spare rows here, and the posterior is spread over many splits.
    rng, solved = np.random.default_rng(1), []
    X, weights = rng.lognormal(sigma=0.5, size=(600, 32)), rng.uniform(0.5, 2, 600)
    y = X.sum(axis=1) + 0.8 * (X[:, 0] > 1) + rng.normal(size=600)
    solve = ratio.RatioEngine._pencil

    def counted(engine, places):
        solved.extend(places)
        return solve(engine, places)

    def posterior():
        fitted = model(regressors=[1], common=range(2, 32)).fit(X, y, weights)
        predictions = fitted.predict(X, return_std=True)
        return np.concatenate([fitted.criterion_, *fitted.coef_, *predictions])

    monkeypatch.setattr(ratio.RatioEngine, "_pencil", counted)
    quick = posterior()
    assert len(solved) < 100
    monkeypatch.setattr(ratio, "_MANY", 99)
    assert_allclose(quick, posterior(), atol=1e-7, rtol=0)


def test_updates_regain_a_column_that_only_the_ends_of_a_block_lose(monkeypatch):
    # Hours, with a dummy for each day. A split at midnight loses the intercept's change.
    rng, hours = np.random.default_rng(0), np.arange(360)
    days = hours[:, None] // 24 == np.arange(1, 15)
    X = np.column_stack([hours, rng.normal(size=360), days])
    y = X[:, 1] + 2 * (hours > 180) + rng.normal(size=360)
    estimator = model(regressors=[1], common=range(2, 16))
    quick = estimator.fit(X, y).criterion_
    monkeypatch.setattr(ratio, "_MANY", 99)
    assert_allclose(quick, estimator.fit(X, y).criterion_, atol=1e-5, rtol=0)


def test_a_quiet_regime_beside_a_huge_one_gives_the_common_slope():
    X, y, _ = plain.simulate(200)
    lower = X[:, 0] <= -0.3
    y[~lower] *= 1e9
    fitted = model(regressors=[], common=[1, 2]).fit(X, y)
    coef = plain.fit(np.column_stack([np.ones(200), X[:, 1:]])[lower], y[lower])[0]
    assert fitted.regime_sizes_[0] == lower.sum()
    assert_allclose(fitted.coef_[0, 1:], coef[1:], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "dofs"),
    [
        ({"errors": "t"}, [4.0]),
        ({"errors": "t", "common_variance": True}, [4.0]),
        ({"errors": "t", "dof": None}, np.geomspace(1.5, 150, 10)),
        ({"errors": stats.t(4)}, [4.0]),
    ],
)
def test_chains_weigh_distant_modes_as_quadrature_does(options, dofs):
    # Nearly a mirror image of itself, so that both steps have mass.
    rng = np.random.default_rng(0)
    q, half = np.arange(120) / 120, rng.standard_t(4, 60)
    y = 4 * np.searchsorted([0.33, 0.66], q) + np.append(half, -half[::-1])
    y[:8] *= 1.5
    fitted = model(regressors=[], n_draws=2000, **options).fit(q[:, None], y)
    stops, logs = q.searchsorted(fitted.candidates_, "right"), []
    levels, scales = np.arange(-1.5, 9.5, 0.15)[:, None], np.geomspace(0.5, 4, 24)
    for dof in dofs:
        errors = (y[:, None, None] - levels) / scales
        rows = stats.t.logpdf(0, dof) - (dof + 1) / 2 * np.log1p(errors**2 / dof)
        below = np.cumsum(rows - np.log(scales), axis=0)
        sides = special.logsumexp([below[stops - 1], below[-1] - below[stops - 1]], 2)
        if options.get("common_variance"):
            log = special.logsumexp(sides.sum(axis=0), axis=1)
        else:
            log = special.logsumexp(sides, axis=2).sum(axis=0)
        logs.append(log + 2 * np.log(dof) - 0.1 * dof)
    expected = special.softmax(special.logsumexp(logs, axis=0))
    assert 0.02 < expected[fitted.candidates_ < 0.5].sum() < 0.98
    assert np.abs(np.cumsum(fitted.posterior_ - expected)).max() < 0.04


@pytest.mark.parametrize("options", **plain.each(SHARED))
def test_the_linear_model_has_students_posterior(options):
    X, y, weights = plain.simulate(30)
    weights /= weights.mean()
    linear = {"threshold_variable": 0, "n_thresholds": 0, **options}
    squares = st.ConfidenceSet(
        st.ThresholdRegressor(**linear), cov_type="homoskedastic"
    )
    ours = st.ConfidenceSet(
        st.BayesThresholdRegressor(n_draws=40_000, **linear), method="posterior"
    )
    ours.fit(X, y, weights), squares.fit(X, y, weights)
    assert list(ours.parameter_names_) == [*squares.parameter_names_, "sigma"]
    assert_allclose(ours.predict(X), squares.predict(X))
    width = stats.t.ppf(0.975, 30 - len(squares.parameters_)) * squares.parameter_se_
    expected = squares.parameters_[:, None] + width[:, None] * [-1, 1]
    assert_allclose(
        (ours.parameter_bounds_[:-1] - expected) / width[:, None], 0, atol=0.03
    )
    assert str(ours.summary()).count("No threshold") == 1
    assert "sigma" in str(st.compare({"Bayes": ours, "squares": squares}))


@pytest.mark.parametrize("errors", ["t", stats.t(4)], ids=["built in", "SciPy"])
def test_the_linear_model_keeps_its_errors(errors):
    X, y, _ = plain.simulate(40)
    y[0] = 1e4
    levels, scales = np.meshgrid(np.arange(-4, 6, 0.02), np.geomspace(0.3, 8, 60))
    logs = stats.t.logpdf(y[:, None, None], 4, levels, scales).sum(axis=0)
    estimator = model(n_thresholds=0, regressors=[], errors=errors)
    result = st.ConfidenceSet(estimator, method="posterior").fit(X, y)
    expected = [(special.softmax(logs) * each).sum() for each in (levels, scales)]
    assert_allclose(
        (result.parameters_ - expected) / result.parameter_se_, 0, atol=0.15
    )
    assert_allclose(result.predict(X), result.parameters_[0])
    estimator.set_params(estimate="mle").fit(X, y)
    assert estimator.intercept_[0] == pytest.approx(
        levels.flat[logs.argmax()], abs=0.02
    )


def test_the_linear_model_has_nothing_to_test():
    X, y, _ = plain.simulate()
    with pytest.raises(ValueError, match="n_thresholds=0 leaves nothing to test"):
        st.threshold_test(model(n_thresholds=0), X, y)
    with pytest.raises(ValueError, match="n_thresholds must be an integer from 0 to 1"):
        model(n_thresholds=2).fit(X, y)


@pytest.mark.parametrize("cov_type", ["hc1", "hc3", "hac"])
@pytest.mark.parametrize("options", [{"n_thresholds": 0}, {"candidates": [0.0]}])
def test_the_default_has_the_standard_errors_that_cov_type_names(cov_type, options):
    X, y, _ = plain.simulate()
    ours, squares = (
        st.ConfidenceSet(kind(threshold_variable=0, **options), cov_type=cov_type).fit(
            X, y
        )
        for kind in (st.BayesThresholdRegressor, st.ThresholdRegressor)
    )
    assert_allclose(ours.coef_se_, squares.coef_se_)


@pytest.mark.parametrize("method", ["auto", "posterior", "limit_law", "subsampling"])
def test_a_cov_type_that_cannot_act_is_refused(method):
    X, y = zoo.data()
    for cov_type in ["homoskedastic"] + ["robust", "hc1", "hc3"] * (method != "auto"):
        estimator = zoo.model("bayes", candidates=[0.0])
        with pytest.raises(ValueError, match=f"cov_type='{cov_type}'"):
            st.ConfidenceSet(estimator, method=method, cov_type=cov_type).fit(X, y)


def test_a_cov_type_that_the_posterior_honours_is_accepted():
    X, y, _ = plain.simulate()
    one = model(common_variance=True, n_draws=40)
    st.ConfidenceSet(one, method="posterior", cov_type="homoskedastic").fit(X, y)
    search = GridSearchCV(one, {"trim": [0.2]}, cv=GroupKFold(2))
    result = st.ConfidenceSet(search, method="posterior", cov_type="robust")
    result.fit(X, y, groups=np.arange(len(y)) % 4)  # for the splitter alone


def test_tabulating_a_density_leaves_the_warning_filters_alone():
    law, before, seen = stats.logistic(), list(warnings.filters), []
    law.var = lambda: seen.append(list(warnings.filters)) or np.pi**2 / 3
    model(errors=law, n_thresholds=0).fit(*plain.simulate(30)[:2])
    assert seen == [before]


def test_heavy_tails_stretch_the_interval_of_a_scale():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 1)), rng.standard_t(4, 400)
    model = st.BayesThresholdRegressor(regressors=[], n_thresholds=0, random_state=0)
    result = st.ConfidenceSet(model).fit(X, y)
    low, middle, high = np.quantile(result.draws_[:, 1], [0.025, 0.5, 0.975])
    squares = (y - y.mean()) ** 2
    more = np.append(squares, squares.max())
    below, above = (np.std(each) / each.mean() / 2**0.5 for each in (squares, more))
    factors = (low / middle) ** below, (high / middle) ** above
    expected = middle * np.array(factors) * [1, (more.mean() / squares.mean()) ** 0.5]
    np.testing.assert_allclose(result.parameter_bounds_[1], expected, rtol=1e-3)
