import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_threshold import (
    BayesThresholdRegressor,
    ConfidenceSet,
    ThresholdRegressor,
    sequential_test,
    threshold_test,
)
from sklearn_threshold._core.problem import Problem
from sklearn_threshold._core.squares import partition
from sklearn_threshold.exceptions import NoSplitWarning, SearchWarning
from sklearn_threshold.inference import (
    Bootstrap,
    GridBootstrap,
    LikelihoodRatio,
    Subsampling,
)

from .. import plain


def model(**options):
    return ThresholdRegressor(threshold_variable=0, **options)


def steps(n, thresholds, size=2.0):
    X, y, weights = plain.simulate(n, effect=0)
    return (
        X,
        y + size * (np.searchsorted(thresholds, X[:, 0]) % 2) * (1 + X[:, 1]),
        weights,
    )


@pytest.fixture
def sequential_only(monkeypatch):
    monkeypatch.setattr(partition, "MAX_WORK", 0)
    monkeypatch.setattr(Problem, "search_budget", 0)


@pytest.mark.parametrize(("count", "trim"), [(2, 0.24), (3, 0.21)])
@pytest.mark.parametrize("options", **plain.each(plain.OPTIONS))
@plain.at_limits
def test_equals_an_exhaustive_search(options, count, trim):
    X, y, weights = plain.simulate(36, effect=0.3, ties=True)
    fitted = model(n_thresholds=count, trim=trim, prediction="plain", **options).fit(
        X, y, weights
    )

    def is_wide(cuts):
        return (
            np.bincount(np.searchsorted(cuts, X[:, 0]), weights, count + 1).min()
            >= trim * weights.sum()
        )

    every = filter(is_wide, itertools.combinations(np.unique(X[:, 0]), count))
    allowed = [
        cuts for cuts in every if plain.admissible(X, cuts, weights, trim, **options)
    ]
    ssr = [plain.ssr(X, y, cuts, weights, **options) for cuts in allowed]
    assert tuple(fitted.thresholds_) == allowed[np.argmin(ssr)]
    assert weights @ (y - fitted.predict(X)) ** 2 == pytest.approx(min(ssr))
    assert fitted.candidates_.shape == (0,)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@plain.at_limits
def test_equals_strucchange(peers, count):
    data, results = peers
    expected = results.loc["strucchange", count]
    fitted = model(regressors=["x"], n_thresholds=count, trim=12).fit(
        data, data["steps"]
    )
    assert_array_equal(fitted.thresholds_, np.array(expected.thresholds.split(), float))
    assert fitted.ssr_ == pytest.approx(expected.ssr, rel=1e-12)


@pytest.mark.parametrize("options", [{}, {"common": [2], "omit": {2: [0]}}])
def test_sequential_search_finds_clear_thresholds(request, options):
    data = steps(70, [-0.7, 0.0, 0.7], 3)
    best = model(n_thresholds=3, **options).fit(*data).thresholds_
    request.getfixturevalue("sequential_only")
    assert_array_equal(model(n_thresholds=3, **options).fit(*data).thresholds_, best)


@pytest.mark.usefixtures("sequential_only")
@pytest.mark.parametrize(("share", "count", "trim"), [(0.16, 2, 0.15), (0.4, 3, 0.24)])
@plain.at_limits
def test_no_room_beside_the_first_threshold(share, count, trim):
    X, y, _ = plain.simulate(200, effect=0)
    y = y + 20 * (X[:, 0] > np.quantile(X[:, 0], share))
    fitted = model(n_thresholds=count, trim=trim).fit(X, y)
    assert (
        np.diff(fitted.thresholds_) > 0
    ).all() and fitted.regime_sizes_.min() >= trim * 200
    assert fitted.ssr_ == pytest.approx(plain.ssr(X, y, fitted.thresholds_))


@pytest.mark.parametrize("thresholds", [[], [0.2], [-0.5, 0.5]])
@pytest.mark.parametrize("options", [{}, {"common": [2]}, {"threshold_variable": None}])
def test_bic_and_sequential_tests_find_the_number(thresholds, options):
    X, y, _ = steps(300, thresholds)
    fitted = model(n_thresholds="bic").set_params(**options).fit(X, y)
    assert_allclose(fitted.thresholds_, thresholds, atol=0.1)
    assert len(fitted.criterion_) == (
        len(fitted.candidates_) if len(thresholds) == 1 else 0
    )
    assert bool(len(fitted.candidates_)) == (len(thresholds) == 1)
    result = sequential_test(
        fitted, X, y, significance=0.01, n_resamples=499, random_state=0
    )
    assert result.n_thresholds == len(result.results) - 1 == len(thresholds)
    assert f"{len(thresholds)} threshold(s)" in str(result.summary())
    assert (threshold_test(fitted, X, y, random_state=0).pvalue < 0.01) == bool(
        thresholds
    )
    assert "number of thresholds" in str(ConfidenceSet(fitted).fit(X, y).summary())


def test_one_more_threshold_is_sought_in_every_regime():
    X, y, _ = steps(150, [0.0])
    first = model().fit(X, y)
    pairs = (np.sort([first.threshold_, g]) for g in X[:, 0])
    least = min(plain.ssr(X, y, cuts) for cuts in pairs if plain.admissible(X, cuts))
    result = threshold_test(model(n_thresholds=2), X, y, cov_type="homoskedastic")
    assert result.statistic == pytest.approx(
        (first.ssr_ - least) / first.ssr_ * (150 - 8)
    )
    assert "1 threshold in x0" in result.null_hypothesis


def test_inference_with_three_regimes():
    X, y, weights = steps(200, [-0.5, 0.5], 0.7)
    options = {"common": [2], "omit": {1: [0]}}
    method = LikelihoodRatio("local")
    result = ConfidenceSet(model(n_thresholds=2, **options), method=method).fit(
        X, y, weights
    )
    cuts, names = result.estimator_.thresholds_, list(result.parameter_names_[:-2])
    inner = ConfidenceSet(result.estimator, method=method, level=0.8).fit(X, y, weights)
    intervals = []
    for j, profile in enumerate(inner.profiles_):
        moved = [np.sort([cuts[1 - j], g]) for g in profile.candidates]
        ssr = np.array([plain.ssr(X, y, each, weights, **options) for each in moved])
        assert_allclose(profile.statistic, 200 * (ssr / ssr.min() - 1), atol=1e-7)
        for each in itertools.compress(
            moved, profile.statistic <= profile.critical_value
        ):
            columns = plain.design(X, plain.memberships(X[:, 0], each), **options)
            intervals.append(
                sm.WLS(y, columns, weights).fit(cov_type="HC0").conf_int().loc[names]
            )
    expected = np.column_stack([np.min(intervals, 0)[:, 0], np.max(intervals, 0)[:, 1]])
    assert_allclose(result.parameter_bounds_[:-2], expected, rtol=1e-7)
    possible = result.transform(X)
    assert possible[np.arange(200), result.estimator_.predict_regime(X)].all()
    assert set(possible.sum(axis=1)) == {1, 2}
    assert "< x0 <=" in str(result.summary()) and "Difference: (x0 > " in str(
        result.summary()
    )


@pytest.mark.parametrize(
    "method",
    [
        "limit_law",
        GridBootstrap(99),
        Bootstrap("wild", "lr", 39),
        Subsampling(size=100, n_resamples=39),
    ],
    ids=repr,
)
def test_every_method_takes_two_thresholds(method):
    X, y, _ = steps(200, [-0.5, 0.5], 5)
    result = ConfidenceSet(model(n_thresholds=2), method=method, random_state=0).fit(
        X, y
    )
    assert_allclose(result.threshold_bounds_, [[-0.5, -0.5], [0.5, 0.5]], atol=0.12)
    assert result.threshold_pvalue(0.0, threshold=1) < 0.06


def test_limits():
    X, y, _ = steps(200, [-0.5, 0.5])
    with pytest.raises(ValueError, match="trim=0.25: at most 3 threshold"):
        model(n_thresholds=4, trim=0.25).fit(X, y)
    with pytest.raises(ValueError, match="trim=60 in 200 rows: at most 2 threshold"):
        model(n_thresholds=3, trim=60).fit(X, y)
    with pytest.warns(NoSplitWarning, match="room for 1 threshold"):
        model(n_thresholds=2).fit(X > 0, y)
    with pytest.warns(SearchWarning, match="max_thresholds=2"):
        model(n_thresholds="bic", max_thresholds=2).fit(X, y)
    with pytest.warns(SearchWarning, match="max_thresholds=1"):
        assert "may be more" in str(
            sequential_test(model(), X, y, max_thresholds=1).summary()
        )
    with pytest.warns(SearchWarning, match="trim=0.35 leaves no room"):
        assert sequential_test(model(), X, y, trim=0.35).n_thresholds == 1
    with pytest.raises(ValueError, match="one threshold only"):
        sequential_test(BayesThresholdRegressor(), X, y)
    with pytest.raises(ValueError, match="no p-value is below"):
        sequential_test(model(), X, y, n_resamples=9)
    with pytest.raises(ValueError, match="no admissible split"):
        sequential_test(model(), X, y, trim=150)


def test_bic_stops_at_an_exact_fit():
    X, _, _ = plain.simulate()
    y = 1.0 * (X[:, 0] > 0)
    assert model(n_thresholds="bic").fit(X, y).n_thresholds_ == 1
    assert sequential_test(model(), X, y).n_thresholds == 1
