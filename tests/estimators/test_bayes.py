import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from sklearn_threshold import (
    BayesThresholdRegressor,
    ConfidenceSet,
    ThresholdRegressor,
    threshold_test,
)
from sklearn_threshold.datasets import make_variance_threshold
from sklearn_threshold.estimators._bayes.convergence import rhat_and_ess
from sklearn_threshold.exceptions import NoSplitWarning, SamplingWarning
from sklearn_threshold.inference import LimitLaw, Posterior, Subsampling
from sklearn_threshold.inference._methods import subsampling

from .. import plain, zoo


def model(**options):
    return BayesThresholdRegressor(threshold_variable=0, **options)


def gaps(X, candidates):
    q = np.unique(X[:, 0])
    return np.diff(q)[q.searchsorted(candidates)]


def distance(first, second):
    return np.abs(np.cumsum(first - second)).max()


@pytest.mark.parametrize(
    ("errors", "law", "tolerance"),
    [
        ("normal", stats.norm, 1e-6),
        ("t", stats.t(4), 0.02),
        ("laplace", stats.laplace, 0.02),
    ],
)
def test_posterior_equals_numerical_integration(errors, law, tolerance):
    X, y = make_variance_threshold(20, effect=0.3, random_state=0)
    prior = stats.beta(3, 2)
    fitted = model(
        regressors=[], trim=7, errors=errors, threshold_prior=prior, n_draws=40_000
    )
    fitted.fit(X, y)
    means, scales = np.meshgrid(np.linspace(-4, 4, 801), np.geomspace(0.02, 20, 150))
    each_row = law.logpdf((y[:, None, None] - means) / scales) - np.log(scales)
    logs = [
        sum(
            special.logsumexp(each_row[side].sum(axis=0))
            for side in (X[:, 0] <= g, X[:, 0] > g)
        )
        for g in fitted.candidates_
    ]
    edges = np.append(
        fitted.candidates_, fitted.candidates_[-1] + gaps(X, fitted.candidates_)[-1]
    )
    expected = special.softmax(logs + np.log(np.diff(prior.cdf(edges))))
    # The grid is coarse, and a sampled posterior has Monte Carlo error.
    assert distance(fitted.posterior_, expected) < tolerance
    means = [
        prior.expect(lb=a, ub=b, conditional=True)
        for a, b in zip(edges, edges[1:], strict=False)
    ]
    assert fitted.threshold_ == pytest.approx(fitted.posterior_ @ means, abs=1e-7)


def plain_posterior(X, y, weights, candidates, common_variance, options):
    """Return each split's mass, and each row's predictive mean and variance given it."""
    logs, means, variances = [], [], []
    weights = weights / weights.mean()
    for g in candidates:
        members = plain.memberships(X[:, 0], [g])
        columns = plain.design(X, members, **options).to_numpy()
        log, mean, variance = 0, np.empty(len(y)), np.empty(len(y))
        for rows in (
            [np.full(len(y), True)] if common_variance else [m > 0 for m in members]
        ):
            own = columns[rows][:, columns[rows].any(axis=0)]
            _, residuals, ssr = plain.fit(own, y[rows], weights[rows])
            gram, freedom = own.T * weights[rows] @ own, rows.sum() - own.shape[1]
            log += (
                special.gammaln(freedom / 2)
                - freedom / 2 * np.log(ssr)
                - np.linalg.slogdet(gram)[1] / 2
            )
            mean[rows] = y[rows] - residuals
            variance[rows] = (
                ssr
                / (freedom - 2)
                * (1 + (own @ np.linalg.inv(gram) * own).sum(axis=1))
            )
        logs.append(log), means.append(mean), variances.append(variance)
    return (
        special.softmax(logs + np.log(gaps(X, candidates))),
        np.array(means),
        np.array(variances),
    )


EXACT = {name: (options, True) for name, options in plain.OPTIONS.items()}
EXACT |= {
    f"two variances, {name}": (plain.OPTIONS[name], False)
    for name in ("default", "omit", "no intercept")
}


@pytest.mark.parametrize(("options", "common_variance"), **plain.each(EXACT))
def test_exact_posterior_and_predictions_equal_their_formulas(options, common_variance):
    X, y, weights = plain.simulate(effect=0.4, ties=True)
    fitted = model(trim=0.15, common_variance=common_variance, **options).fit(
        X, y, weights
    )
    masses, means, variances = plain_posterior(
        X, y, weights, fitted.candidates_, common_variance, options
    )
    assert_allclose(fitted.posterior_, masses, atol=1e-10)
    assert fitted.threshold_ == pytest.approx(
        masses @ (fitted.candidates_ + gaps(X, fitted.candidates_) / 2)
    )
    mean, std = fitted.predict(X, return_std=True)
    assert_allclose(mean, masses @ means, atol=1e-9)
    assert_allclose(std**2, masses @ (variances + means**2) - mean**2, rtol=1e-8)
    assert fitted.diagnostics_ == {}


@pytest.mark.parametrize(
    "options", [{}, {"omit": {0: [1]}}, {"common": [2], "common_variance": True}]
)
@plain.at_limits
def test_gibbs_with_many_degrees_of_freedom_is_the_exact_posterior(options):
    X, y, weights = plain.simulate(400, effect=0.3)
    exact = ConfidenceSet(model(**options)).fit(X, y, weights)
    sampled = ConfidenceSet(model(errors="t", dof=1e4, n_draws=8000, **options)).fit(
        X, y, weights
    )
    assert distance(sampled.estimator_.posterior_, exact.estimator_.posterior_) < 0.05
    assert (
        np.abs((sampled.parameters_ - exact.parameters_) / exact.parameter_se_).max()
        < 0.15
    )
    assert_allclose(sampled.parameter_se_, exact.parameter_se_, rtol=0.15)
    assert_allclose(
        sampled.estimator_.predict(X, True),
        exact.estimator_.predict(X, True),
        atol=0.04,
    )
    assert sampled.diagnostics_["r_hat"] < 1.05 and "R-hat" in str(sampled.summary())


def test_pooled_components_predict_as_all_do():
    X, y, weights = plain.simulate(700, effect=0.0)
    fitted = model(trim=0.15, regressors=[1]).fit(X, y, weights)
    masses, means, _ = plain_posterior(
        X, y, weights, fitted.candidates_, False, {"regressors": [1]}
    )
    assert_allclose(fitted.predict(X), masses @ means, atol=2e-3)
    assert (
        len(pickle.dumps(model(trim=0.15).fit(*plain.simulate(20_000)[:2])))
        < 20_000 * 3 * 8
    )


@pytest.mark.parametrize(
    ("options", "law"),
    [({}, stats.norm), ({"common": [1]}, stats.norm), ({"errors": "t"}, stats.t(4))],
)
def test_maximum_likelihood_equals_a_general_optimiser(options, law):
    X, y, _ = plain.simulate(40)
    fitted = model(regressors=[1], estimate="mle", trim=0.3, **options).fit(X, y)
    for g, actual in list(zip(fitted.candidates_, fitted.criterion_, strict=True))[::5]:
        members = plain.memberships(X[:, 0], [g])
        columns = plain.design(X, members, [1], options.get("common", ())).to_numpy()

        def loss(point, columns=columns, members=members):
            logs = point[-2:] @ members
            return -2 * np.sum(
                law.logpdf((y - columns @ point[:-2]) / np.exp(logs)) - logs
            )

        best = optimize.minimize(loss, np.append(plain.fit(columns, y)[0], [0, 0]))
        assert actual == pytest.approx(best.fun, abs=1e-4)
    assert fitted.threshold_ == fitted.candidates_[fitted.criterion_.argmin()]
    middle = fitted.threshold_ + gaps(X, fitted.threshold_) / 2
    assert fitted.set_params(location="middle").fit(X, y).threshold_ == pytest.approx(
        middle
    )


def test_quantiles_and_credible_sets():
    X, y = make_variance_threshold(effect=0.2, random_state=0)
    fitted = model(regressors=[]).fit(X, y)
    edges = np.append(
        fitted.candidates_, fitted.candidates_[-1] + gaps(X, fitted.candidates_)[-1]
    )

    def below(values):
        return np.interp(values, edges, np.append(0, np.cumsum(fitted.posterior_)))

    for estimate, share in [("median", 0.5), (0.9, 0.9)]:
        assert below(
            model(regressors=[], estimate=estimate).fit(X, y).threshold_
        ) == pytest.approx(share)
    tails = ConfidenceSet(fitted, method="posterior").fit(X, y)
    assert_allclose(below(tails.threshold_bounds_[0]), [0.025, 0.975])
    assert tails.threshold_pvalue(tails.threshold_bounds_[0, 1]) == pytest.approx(0.05)
    assert (
        np.abs(np.sort(below(tails.draws_[:, -1])) - np.linspace(0, 1, 4000)).max()
        < 0.03
    )
    densest = ConfidenceSet(fitted, method=Posterior("hpd")).fit(X, y)
    pieces = densest.threshold_set_[0]
    assert np.diff(below(pieces)).sum() == pytest.approx(0.95)
    assert np.diff(pieces).sum() < np.ptp(tails.threshold_bounds_)
    assert (
        densest.threshold_pvalue(pieces[0].mean())
        > 0.05
        > densest.threshold_pvalue(edges[0])
    )
    assert np.diff(densest.parameter_bounds_[2]) < np.diff(tails.parameter_bounds_[2])


def test_with_a_known_threshold_the_intervals_are_students():
    X, y = make_variance_threshold(30, random_state=0)
    result = ConfidenceSet(
        model(regressors=[], candidates=[0.5], n_draws=200_000), method="posterior"
    ).fit(X, y)
    lower = y[X[:, 0] <= 0.5]
    expected = stats.t(len(lower) - 1, lower.mean(), stats.sem(lower)).interval(0.95)
    assert_allclose(result.intercept_bounds_[0], expected, atol=0.03 * stats.sem(lower))
    scales = (
        lower.var() * len(lower) / stats.chi2(len(lower) - 1).ppf([0.975, 0.025])
    ) ** 0.5
    assert_allclose(result.parameter_bounds_[2], scales, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"errors": "t", "n_draws": 1000}])
def test_a_threshold_in_the_variance_alone_and_its_variable_are_found(options):
    X, y = make_variance_threshold(1000, effect=0, random_state=0)
    X = np.column_stack([1e4 * np.random.default_rng(1).normal(size=1000), X])
    fitted = BayesThresholdRegressor(regressors=[], **options).fit(X, y)
    assert fitted.threshold_variable_ == 1 and abs(fitted.threshold_ - 0.5) < 0.02


@pytest.mark.parametrize("options", [{}, {"dof": None}, {"estimate": "mle"}])
def test_outliers_do_not_move_the_threshold_of_t_errors(options):
    X, y, _ = plain.simulate(800)
    y[np.argsort(X[:, 0])[[130, 135, 140]]] += 1000
    fitted = model(errors="t", n_draws=2000, **options).fit(X, y)
    assert abs(fitted.threshold_ - 0.2) < 0.05 < abs(model().fit(X, y).threshold_ - 0.2)


def test_degrees_of_freedom_are_estimated():
    X, _, _ = plain.simulate(1500)
    y = 3 * (X[:, 0] > 0) + np.random.default_rng(0).standard_t(3, 1500)
    result = ConfidenceSet(
        model(regressors=[], errors="t", dof=None, n_draws=2000)
    ).fit(X, y)
    assert result.parameter_names_[-2] == "dof"
    assert abs(result.parameters_[-2] - 3) < 3 * result.parameter_se_[-2] < 1


@pytest.mark.parametrize(
    "options", [{}, {"common": [2], "common_variance": True}, {"common": [2]}]
)
@pytest.mark.parametrize("flip", [False, True])
def test_units_and_offsets_do_not_matter_with_a_one_sided_dummy(options, flip):
    X, y, _ = plain.simulate(150)
    X = np.column_stack([X, ((X[:, 0] > 0.4) & (X[:, 1] > 1)) ^ flip])
    y = y + 50 * X[:, 3]
    first = ConfidenceSet(model(**options)).fit(X, y)
    moved = X * [1e-3, 1e6, 1e-6, 7] + [5, 1e9, 0, -100]
    second = model(**options).fit(moved, 100 * y + 1e6)
    assert_allclose(second.posterior_, first.estimator_.posterior_, atol=1e-6)
    assert_allclose(
        second.predict(moved), 100 * first.estimator_.predict(X) + 1e6, atol=1e-2
    )
    assert abs(first.estimator_.threshold_ - 0.2) < 0.15
    assert first.estimator_.coef_[0, 3] == 0 and np.isnan(first.coef_se_[0, 3])
    assert first.estimator_.sigma_.max() < 1.2


@plain.at_limits
def test_coarse_candidates_and_a_range():
    X, y, _ = plain.simulate(400, effect=3)
    for options in (
        {"candidates": [-0.5, 0, 0.25, 0.2501, 0.6]},
        {"max_candidates": 15},
    ):
        result = ConfidenceSet(model(**options)).fit(X, y)
        (low, high), grid = result.threshold_bounds_[0], result.estimator_.candidates_
        # Half a step is the best candidate's own, and the set adds a whole one.
        above = grid.searchsorted(0.2)
        assert low < grid[above - 1] and grid[above] < high
        assert high - low < 3.1 * np.diff(grid)[above - 1 : above + 3].max()
    assert model(search_range=(-0.5, 0.1), estimate=0.999).fit(X, y).threshold_ <= 0.1


def test_without_a_split_it_is_the_linear_model():
    X, y, _ = plain.simulate(9)
    with pytest.warns(NoSplitWarning):
        mean, std = model().fit(X, y).predict(X, return_std=True)
    _, residuals, ssr = plain.fit(plain.design(X, [np.ones(9)]), y)
    assert_allclose(mean, y - residuals)
    assert np.mean(std**2) == pytest.approx(ssr / 5 * (1 + 4 / 9))


def test_mixing_of_known_chains():
    noise = np.random.default_rng(0).normal(size=(4, 20_000))
    assert rhat_and_ess(noise) == pytest.approx((1, 80_000), rel=0.05)
    smooth = noise[:, 1:] + noise[:, :-1]
    assert rhat_and_ess(smooth)[1] == pytest.approx(40_000, rel=0.05)
    assert rhat_and_ess(noise + np.arange(4)[:, None])[0] > 1.3
    with pytest.warns(SamplingWarning, match="Raise n_draws=40"):
        model(errors="t", n_draws=40).fit(*plain.simulate()[:2])


@pytest.mark.parametrize(
    ("options", "risk"),
    [
        ({"estimate": "mle"}, 2.599),
        ({"estimate": "mle", "location": "middle"}, 2.561),
        ({}, 2.082),
        ({"estimate": "median"}, 2.182),
    ],
)
def test_limit_law_has_the_published_risk(options, risk):
    X, y = make_variance_threshold(100_000, effect=0.4, random_state=0)
    _, problem, solution = zoo.refit(model(regressors=[], **options), X, y, None)
    errors = problem.limit(solution)(np.random.default_rng(0), 20_000)
    assert 100_000 * np.sqrt(np.mean(errors**2)) == pytest.approx(risk, rel=0.06)


@pytest.mark.parametrize(
    "method",
    [
        LimitLaw(n_resamples=999),
        LimitLaw("symmetric", n_resamples=999),
        Subsampling("parametric", n_resamples=99),
    ],
    ids=repr,
)
def test_other_intervals_have_about_the_published_length(method):
    """The benchmark bayes.intervals has the rest of the table."""
    rng = np.random.default_rng(0)
    estimator = model(regressors=[], estimate="mle", location="middle", n_draws=40)
    result = ConfidenceSet(estimator, method=method, random_state=rng)
    samples = (
        make_variance_threshold(400, effect=0.4, random_state=rng) for _ in range(20)
    )
    lengths = [np.ptp(result.fit(*data).threshold_bounds_) for data in samples]
    # Yu's Table 2 has from 0.0254 to 0.0281. Ours end with a whole gap, 0.0025 on average.
    assert np.mean(lengths) == pytest.approx(0.0293, rel=0.25)


@pytest.mark.parametrize("scheme", ["pairs", "parametric"])
def test_calibration_counts_the_intervals_that_hold_the_fit(monkeypatch, scheme):
    pivots, counted = [], []
    pivot, count = subsampling._pivot, subsampling._Calibration.__call__

    def record_pivot(*arguments):
        pivots.append(arguments)
        return pivot(*arguments)

    def record_count(*arguments):
        counted.append(count(*arguments))
        return counted[-1]

    monkeypatch.setattr(subsampling, "_pivot", record_pivot)
    monkeypatch.setattr(subsampling._Calibration, "__call__", record_count)
    method = Subsampling(scheme, "calibrate", n_resamples=39, n_calibration=3)
    result = ConfidenceSet(
        ThresholdRegressor(regressors=[]), level=0.6, method=method, random_state=0
    )
    result.fit(*make_variance_threshold(160, random_state=0))
    hits, truth = [], result.estimator_.threshold_
    for estimate, draws, share, _ in pivots[:-1]:
        # Of 99 draws, the 20th and the 80th enclose 60%.
        high, low = estimate - share * (np.sort(draws)[[19, 79]] - estimate)
        hits.append(low <= truth <= high)
    assert [160 * each[2] for each in pivots[:-1]] == [20, 30, 40, 50, 60] * 3
    assert_array_equal(np.ravel(counted), hits)
    assert 0 < np.mean(hits) < 1


@pytest.mark.parametrize(("level", "size"), [(0.95, 30), (0.9, 50), (0.7, 60)])
def test_calibration_takes_the_size_nearest_its_level(monkeypatch, level, size):
    coverage = np.array([1.0, 0.96, 0.85, 0.91, 0.8])[None, :, None]
    monkeypatch.setattr(subsampling._Calibration, "__call__", lambda *_: coverage)
    method = Subsampling(size="calibrate", n_resamples=39, n_calibration=2)
    result = ConfidenceSet(
        ThresholdRegressor(regressors=[]), level=level, method=method
    )
    result.fit(*make_variance_threshold(160, random_state=0))
    assert result.diagnostics_["subsample_size"] == size


@pytest.mark.parametrize("cov_type", ["cluster", "hac"])
def test_subsamples_of_dependent_rows(cov_type):
    X, y = make_variance_threshold(200, random_state=0)
    groups = np.arange(200) // 4 if cov_type == "cluster" else None
    result = ConfidenceSet(
        ThresholdRegressor(), method=Subsampling(n_resamples=39), cov_type=cov_type
    )
    assert_array_equal(result.fit(X, y, groups=groups).draws_.shape, (39, 5))
    with pytest.raises(ValueError, match="independent rows"):
        result.set_params(method__scheme="parametric").fit(X, y, groups=groups)
    with pytest.raises(ValueError, match="rows as independent"):
        ConfidenceSet(model(), method="posterior", cov_type=cov_type).fit(
            X, y, groups=groups
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold_prior": stats.uniform(50, 1)}, "no mass in the search range"),
        ({"threshold_prior": stats.norm}, "frozen continuous"),
        ({"threshold_prior": stats.poisson(1)}, "frozen continuous"),
        ({"dof": 0}, "dof must be"),
        ({"dof": 0.5}, "dof must be from 1"),
        ({"estimate": 1.0}, "estimate must be"),
        ({"n_draws": 10**12}, "from 40 to 1,000,000"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options).fit(*plain.simulate())


def test_refusals():
    X, y, _ = plain.simulate(200, effect=3)
    with pytest.raises(ValueError, match="dof is above 2"):
        model(errors="t", dof=2).fit(X, y).predict(X, return_std=True)
    with pytest.raises(
        ValueError, match="These are: 'posterior', 'subsampling', 'limit_law'"
    ):
        ConfidenceSet(model(), method="lr").fit(X, y)
    with pytest.raises(ValueError, match="no admissible split"):
        ConfidenceSet(model(), method=Subsampling(size=8, n_resamples=39)).fit(X, y)


@pytest.mark.parametrize("options", [{}, {"estimate": "mle"}, {"errors": "t"}])
def test_only_the_variance_may_change(options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    y = 1 + 2 * X[:, 1] + np.where(X[:, 0] > 0.3, 3, 0.5) * rng.normal(size=400)
    shared = model(regressors=[], common=[1], common_intercept=True, **options)
    result = ConfidenceSet(shared).fit(X, y)
    assert_allclose(result.parameters_[[0, 1, -1]], [1, 2, 0.3], atol=0.15)
    assert "sigma, upper regime" in str(result.summary())
    with pytest.raises(ValueError, match="No coefficient can change"):
        threshold_test(shared, X, y)
    with pytest.raises(ValueError, match="No coefficient can change"):
        shared.set_params(common_variance=True).fit(X, y)


def test_a_diffuse_posterior_predicts_well_from_pooled_splits():
    X, y, weights = plain.simulate(600, effect=0.0)
    fitted = model(
        trim=0.15,
    ).fit(X, y, weights)
    assert np.count_nonzero(fitted.posterior_ > 1e-8) > 200
    masses, means, variances = plain_posterior(
        X, y, weights, fitted.candidates_, False, {}
    )
    mean = masses @ means
    std = np.sqrt(masses @ (variances + (means - mean) ** 2))
    predicted, spread = fitted.predict(X, return_std=True)
    assert_allclose(predicted, mean, atol=0.01 * std.min())
    assert_allclose(spread, std, rtol=0.01)


def test_the_profile_is_the_posterior_density_with_its_prior():
    X, y, _ = plain.simulate(effect=0.3)
    result = ConfidenceSet(model(threshold_prior=stats.norm(0, 0.4))).fit(X, y)
    fitted = result.estimator_
    density = fitted.posterior_ / gaps(X, fitted.candidates_)
    expected = -2 * np.log(density / density.max())
    assert_allclose(result.profiles_[0].statistic, expected, atol=1e-6)


def test_a_prior_with_no_quantile_function_equals_its_twin():
    class Normal(stats.rv_continuous):
        def _cdf(self, x):
            return special.ndtr(x)

    X, y, _ = plain.simulate(80, effect=0.2)
    own, twin = (
        ConfidenceSet(model(threshold_prior=prior, n_draws=40), random_state=0).fit(
            X, y
        )
        for prior in (Normal()(), stats.norm())
    )
    assert_allclose(own.parameter_bounds_, twin.parameter_bounds_, rtol=1e-9)
    assert own.estimator_.threshold_ == pytest.approx(twin.estimator_.threshold_)


ENGINES = {"exact": {}, "sampled": {"errors": "t", "dof": 1e4}}


@pytest.mark.parametrize("options", **plain.each(ENGINES))
@pytest.mark.parametrize("sign", [1, -1])
def test_the_prior_is_weak_in_a_regime_of_small_values(options, sign):
    rng = np.random.default_rng(0)
    q = rng.normal(size=300)
    x, dummy = np.exp(3 * q + 0.3 * rng.normal(size=300)), rng.random(300) < 0.3
    X = np.column_stack([sign * q, x, x * dummy * (q > -0.8)])
    y = 5 * (q > 0) + 0.1 * x + 0.3 * rng.normal(size=300)
    result = ConfidenceSet(model(regressors=[1, 2], **options)).fit(X, y)
    columns = np.column_stack([np.ones(300), X[:, 1:]])[q <= 0]
    coef, _, ssr = plain.fit(columns, y[q <= 0])
    errors = np.sqrt(
        np.linalg.inv(columns.T @ columns).diagonal() * ssr / (len(columns) - 5)
    )
    small = int(sign < 0)
    assert_allclose(result.coef_se_[small, 1:], errors[1:], rtol=0.06)
    assert (
        np.abs(result.estimator_.coef_[small, 1:] - coef[1:]) < 0.1 * errors[1:]
    ).all()


@pytest.mark.parametrize("options", **plain.each(ENGINES))
@pytest.mark.parametrize("with_dummy", [False, True])
def test_a_regime_keeps_its_scale_beside_a_huge_one(options, with_dummy):
    X, y, _ = plain.simulate(200)
    lower = X[:, 0] <= -0.3
    if with_dummy:
        X[:, 2] = (X[:, 0] > -0.9) & (X[:, 2] > -2)
    y[~lower] *= 1e9
    result = ConfidenceSet(model(**options)).fit(X, y)
    coef, _, ssr = plain.fit(np.column_stack([np.ones(200), X])[lower], y[lower])
    assert result.estimator_.regime_sizes_[0] == lower.sum()
    assert_allclose(result.parameters_[:4], coef, atol=0.02)
    scale = result.parameters_[list(result.parameter_names_).index("sigma[0]")]
    assert scale == pytest.approx(np.sqrt(ssr / (lower.sum() - 5.5)), rel=0.01)


@pytest.mark.parametrize("place", [15, 100])
def test_the_size_of_an_outlier_does_not_matter_to_t_errors(place):
    X, y, _ = plain.simulate(200, effect=3)
    is_outlier = X[:, 0] == np.sort(X[:, 0])[place]
    first, second = (
        model(errors="t", estimate="mle", n_draws=400).fit(X, y + size * is_outlier)
        for size in (1e4, 1e9)
    )
    assert second.threshold_ == first.threshold_
    assert_allclose(second.coef_, first.coef_, atol=2e-3)


@plain.at_limits
@pytest.mark.parametrize("kind", ["huge x", "huge y", "lognormal"])
def test_a_long_tail_leaves_the_posterior_equal_to_its_formula(kind):
    X, y, weights = plain.simulate(effect=0.4)
    if kind == "lognormal":
        X[:, 1] = np.exp(4 * X[:, 0] + X[:, 1])
    else:
        (y if kind == "huge y" else X[:, 1])[X[:, 0].argmax()] = 1e8
    fitted = model().fit(X, y, weights)
    masses = plain_posterior(X, y, weights, fitted.candidates_, False, {})[0]
    assert_allclose(fitted.posterior_, masses, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"estimate": "mle"}, {"errors": "t"}])
def test_a_regime_with_a_constant_response_is_found_whole(options):
    X, y, _ = plain.simulate(150)
    fitted = model(**options).fit(X, np.where(X[:, 0] > 0.2, y, 0.1))
    assert fitted.regime_sizes_[0] == (X[:, 0] <= 0.2).sum()


@pytest.mark.parametrize("options", [{}, {"common": [1], "common_variance": True}])
@pytest.mark.parametrize("with_dummy", [False, True])
def test_mirroring_q_mirrors_the_posterior(options, with_dummy):
    X, y, weights = plain.simulate(effect=0.4, ties=True)
    if with_dummy:
        X[:, 2] = (X[:, 0] > 0) & (X[:, 2] > -2)
    first, second = (model(**options).fit(X * [s, 1, 1], y, weights) for s in (1, -1))
    assert_allclose(second.posterior_[::-1], first.posterior_, atol=1e-9)
    assert second.threshold_ == pytest.approx(-first.threshold_)


def test_a_sampled_criterion_is_least_at_a_certain_split():
    X, y, _ = plain.simulate(effect=0.0)
    fitted = model(errors="t", n_draws=1000).fit(X, y + 1e6 * (X[:, 0] > 0.2))
    assert fitted.posterior_.max() == 1
    assert fitted.criterion_.argmin() == fitted.posterior_.argmax() > 0


def test_the_default_trim_lowers_the_prior_of_small_regimes():
    X, y, _ = plain.simulate(200, effect=0.1)
    own, flat = (model(regressors=[1], trim=trim).fit(X, y) for trim in ("auto", 8))
    below = np.arange(8, 193)
    prior = np.minimum(np.minimum(below, 200 - below) / 30, 1) ** 3
    assert_allclose(own.posterior_, flat.posterior_ * prior / (flat.posterior_ @ prior))


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_noise_that_drifts_does_not_draw_the_set_from_a_weak_jump(errors):
    """The plain posterior follows the variance, and almost never covers here."""
    rng, covered = np.random.default_rng(0), []
    model = BayesThresholdRegressor(errors=errors, dof=8, random_state=0)
    for _ in range(40 if errors == "normal" else 4):
        q = rng.uniform(size=(400, 1))
        y = 0.4 * (q[:, 0] > 0.25) + np.exp(2 * q[:, 0] - 1) * rng.normal(size=400)
        result = ConfidenceSet(model.set_params(regressors=[])).fit(q, y)
        covered.append(result.threshold_pvalue(0.25) > 0.05)
    assert np.mean(covered) >= 0.75


@pytest.mark.parametrize(
    "options",
    [
        {"trim": 0.1},
        {"trim": 30},
        {"max_candidates": 40},
        {"estimate": "mle", "trim": 0.2},
    ],
    ids=str,
)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_noise_that_drifts_leaves_the_candidates_alone(options, is_weighted):
    rng = np.random.default_rng(0)
    q, weights = rng.uniform(size=(400, 1)), rng.uniform(1, 2, 400)
    y = 3 * (q[:, 0] > 0.25) + np.exp(2 * q[:, 0] - 1) * rng.normal(size=400)
    model = BayesThresholdRegressor(regressors=[], random_state=0, **options)
    result = ConfidenceSet(model).fit(q, y, weights if is_weighted else None)
    low, high = result.threshold_bounds_[0]
    assert low < 0.25 < high
    assert_allclose(result.profiles_[0].candidates, result.estimator_.candidates_)
