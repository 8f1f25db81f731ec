"""trim="auto" reaches into the tails, where a small regime pays a penalty."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

import sklearn_threshold as st
from sklearn_threshold.datasets import load_growth
from sklearn_threshold.exceptions import UnreliableInferenceWarning

from .. import zoo

Jump, Kink = st.ThresholdRegressor, st.KinkThresholdRegressor
ROLES = {"threshold_variable": 0, "regressors": [1]}


def regime_fits(X, y, cuts):
    """Return each regime's SSR and rows."""
    regimes = np.searchsorted(cuts, X[:, 0])
    fits = []
    for rows in (regimes == r for r in range(len(cuts) + 1)):
        design = np.column_stack([np.ones(rows.sum()), X[rows, 1]])
        residuals = y[rows] - design @ np.linalg.lstsq(design, y[rows])[0]
        fits.append((residuals @ residuals, rows.sum()))
    return np.transpose(fits)


def penalties(sizes, n):
    return 6 * np.log(np.maximum(0.15 * n / sizes, 1))


def plain_split(X, y):
    n, values = len(y), np.sort(X[:, 0])[7:-8]
    ssr, sizes = np.stack([regime_fits(X, y, [value]) for value in values], axis=1)
    total = ssr.sum(axis=1)
    costs = penalties(sizes, n) * total.min() / (n - 4)
    for side in (0, 1):
        best = np.where(costs[:, side] > 0, total + costs.sum(axis=1), np.inf).argmin()
        own = ssr[best, side] / (sizes[best, side] - 2)
        costs[:, side] *= max(own / total[best] * (n - 4), 1)
    return values[(total + costs.sum(axis=1)).argmin()]


@pytest.mark.parametrize("noise", ["normal", "growing", "outlier"])
def test_equals_a_plain_penalised_search(noise):
    rng, overruled, in_tails = np.random.default_rng(0), 0, 0
    for at in np.linspace(0.08, 0.92, 12):
        X = rng.uniform(size=(120, 2))
        errors = rng.normal(size=120) * (
            np.exp(3 * X[:, 0] - 2) if noise == "growing" else 1
        )
        errors[X[:, 0].argsort()[4]] += 12 * (noise == "outlier")
        y = (X[:, 0] > at) + errors
        fit = Jump(**ROLES, candidates=np.sort(X[:, 0])[7:-8]).fit(X, y)
        assert fit.threshold_ == plain_split(X, y)
        overruled += fit.ssr_ > fit.criterion_.min() * (1 + 1e-9)
        in_tails += fit.regime_sizes_.min() < 18
    assert overruled + in_tails


@pytest.mark.parametrize("common", [None, [2]])
def test_two_thresholds_enclose_a_small_regime(common):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(100.0), rng.normal(size=(100, 2))])
    y = 5.0 * (X[:, 0] > 40) * (X[:, 0] <= 49) + rng.normal(size=100)
    y[70] += 6
    fit = Jump(n_thresholds=2, common=common, **ROLES).fit(X, y)
    assert_array_equal(fit.thresholds_, [40, 49])


def test_the_partition_is_the_best_with_its_penalty():
    rng = np.random.default_rng(1)
    X = np.column_stack([np.arange(70.0), rng.normal(size=70)])
    y = 0.8 * (X[:, 0] > 20) + rng.normal(size=70)
    pairs = [p for p in itertools.combinations(range(7, 62), 2) if p[1] - p[0] >= 8]
    ssr, sizes = np.stack([regime_fits(X, y, pair) for pair in pairs], axis=1)
    noise = np.maximum(ssr / (sizes - 2), ssr.sum(axis=1).min() / 64)
    best = (ssr + noise * penalties(sizes, 70)).sum(axis=1).argmin()
    fit = Jump(n_thresholds=2, **ROLES).fit(X, y)
    assert tuple(fit.thresholds_) == pairs[best]
    assert fit.ssr_ == pytest.approx(ssr[best].sum())


EVERY = [*zoo.MODELS, *zoo.OUTCOMES, "absorbed", "additive", "split"]


@pytest.mark.parametrize("name", [n for n in EVERY if n != "two thresholds"])
@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_every_model_finds_a_threshold_in_a_tail(name):
    X, _ = zoo.labelled_data(400)
    rng, truth = np.random.default_rng(1), np.quantile(X["q"], 0.92)
    beyond = np.maximum(X["q"] - truth, 0).to_numpy()
    change = 6 * beyond if "kink" in name else 4.0 * (beyond > 0)
    y = {
        "logistic": rng.random(400) < np.where(beyond > 0, 0.85, 0.1),
        "poisson": rng.poisson(np.exp(change / 2)),
        "gamma": rng.gamma(20, np.exp(change / 2)),
        "cox": np.column_stack(
            [np.ones(400), rng.weibull(3, 400) / np.exp(change / 3)]
        ),
    }.get(name.split()[0], change + 0.3 * rng.normal(size=400))
    model = zoo.model(name)
    if name == "split":
        model.set_params(estimator=LinearRegression(), max_candidates=15)
    model.fit(X, y)
    assert np.mean(X["q"] <= model.thresholds_[0]) == pytest.approx(0.92, abs=0.035)
    assert "excluded_optimum" not in [each.code for each in model.findings_]


def test_intervals_in_a_tail_are_those_of_its_own_rows():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(400, 2))
    y = 5.0 * (X[:, 0] < 0.06) + rng.normal(size=400)
    own = st.ConfidenceSet(Jump(**ROLES)).fit(X, y)
    free = st.ConfidenceSet(Jump(trim=8, **ROLES)).fit(X, y)
    assert_allclose(own.parameter_bounds_, free.parameter_bounds_)


@pytest.mark.filterwarnings("ignore:.*skewness")
def test_an_outlier_widens_the_set_but_not_the_coefficients():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(400.0), rng.normal(size=400)])
    y = 1.0 * (X[:, 0] >= 200) + 0.3 * rng.normal(size=400)
    y[2] += 50
    result = st.ConfidenceSet(Jump(**ROLES)).fit(X, y)
    assert abs(result.estimator_.threshold_ - 200) < 10
    assert result.threshold_pvalue(8) == 1
    assert result.profiles_[0].statistic.min() == 0
    assert result.intercept_bounds_[0, 1] < 3


def test_the_growth_data_split_at_863():
    model = Jump(threshold_variable=4, regressors=[0, 1, 2, 3])
    assert model.fit(*load_growth(return_X_y=True)).threshold_ == 863


@pytest.mark.parametrize("count", [9, "bic"])
def test_ten_levels_of_a_staircase(count):
    q = np.arange(200.0)
    y = q // 20 + 0.1 * np.random.default_rng(0).normal(size=200)
    fit = Jump(regressors=[], n_thresholds=count, max_thresholds=12).fit(q[:, None], y)
    assert_array_equal(fit.thresholds_, np.arange(19, 199, 20))


def test_joinpoints_three_years_apart():
    year = np.arange(1990.0, 2020)
    trend = np.interp(year, [1990, 2006, 2009, 2019], [0, 1, 0, 1])
    y = trend + 0.01 * np.random.default_rng(0).normal(size=30)
    fit = Kink(n_thresholds=2).fit(year[:, None], y)
    assert_allclose(fit.thresholds_, [2006, 2009], atol=0.1)


def test_weights_do_not_move_the_range():
    q = np.arange(1.0, 101)
    y = np.maximum(q - 50, 0) + 0.01 * q * np.random.default_rng(0).normal(size=100)
    assert Kink().fit(q[:, None], y, q**-2).threshold_ == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize("at", [5.0, 50.0])
def test_a_kink_is_a_minimum_of_the_criterion_itself(at):
    """In a tail, and in the middle where an outlier has the least SSR."""
    q = np.arange(100.0)
    y = 0.02 * np.abs(q - at) * (50 / at) + 0.1 * np.random.default_rng(0).normal(
        size=100
    )
    y[-1] += 4.5 * (at == 50)
    fit = Kink().fit(q[:, None], y)
    near = Kink(trim=2, search_range=(at - 3, at + 30)).fit(q[:, None], y)
    assert fit.threshold_ == pytest.approx(near.threshold_, abs=1e-8)
    assert (fit.criterion_.min() < 0.99 * fit.ssr_) == (at == 50)


def test_each_level_of_a_by_counts_its_own_rows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"q": rng.uniform(size=300), "g": np.arange(300) % 3})
    y = rng.normal(size=300)
    terms = [st.Kink("q", by="g")]
    fit = st.AdditiveThresholdRegressor(terms=terms, regressors=[]).fit(X, y)
    alone = [
        Kink().fit(X.loc[X["g"] == g, ["q"]], y[g::3]).threshold_ for g in range(3)
    ]
    assert_allclose(fit.thresholds_, alone)


@pytest.mark.parametrize("trim", ["Auto", "none", None])
def test_other_words_are_refused(trim):
    with pytest.raises(ValueError, match="trim must be 'auto', a share"):
        Jump(trim=trim).fit(*zoo.data())


def test_a_regime_within_one_cluster_has_no_standard_errors():
    rng, groups = np.random.default_rng(0), np.arange(20).repeat(20)
    X = np.column_stack([groups, rng.normal(size=400)])
    y = 3.0 * (groups == 0) + rng.normal(size=400)
    with pytest.warns(UnreliableInferenceWarning, match="x0 ≤ 0 lies within one"):
        result = st.ConfidenceSet(Jump(**ROLES)).fit(X, y, groups=groups)
    assert_array_equal(np.isnan(result.intercept_se_), [True, False])
    assert "e-1" not in str(result.summary())


def test_a_handful_of_rows_stays_out_of_the_union():
    """Without noise along q the set holds every split, so the union is that of 20 rows."""
    X, y = np.arange(200.0)[:, None], np.resize([1.0, -1.0], 200)
    y[100:] += 0.15
    own, free = (
        st.ConfidenceSet(Jump(regressors=[], trim=trim), bonferroni=0.8).fit(X, y)
        for trim in ("auto", 20)
    )
    assert own.threshold_set_[0][0, 0] < 5
    assert_allclose(own.intercept_bounds_, free.intercept_bounds_)


@pytest.mark.parametrize(
    ("options", "is_skewed", "trim"),
    [
        ({}, True, 8),
        ({"cov_type": "homoskedastic"}, False, 8),
        ({"cov_type": "homoskedastic"}, True, 30),
        ({"kind": "wald"}, False, 30),
    ],
)
def test_fragile_statistics_ask_for_more_rows(options, is_skewed, trim):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 2)), rng.normal(size=200)
    y = np.exp(y) if is_skewed else y
    own, fixed = (
        st.threshold_test(
            Jump(trim=t, **ROLES), X, y, n_resamples=49, random_state=0, **options
        )
        for t in ("auto", trim)
    )
    assert_allclose(own.null_distribution, fixed.null_distribution)
