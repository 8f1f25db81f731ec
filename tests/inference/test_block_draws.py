"""The test's draws by block, against plain sums and against draws by row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold._core.score import block_scores
from sklearn_threshold._core.score.alternative import SplitAlternative
from sklearn_threshold._core.score.null_model import NullModel
from sklearn_threshold._core.search.candidates import Splits
from sklearn_threshold.inference._hypotheses import block_draws

ROLES = {"threshold_variable": 0, "regressors": [1]}


def data(n, outlier=0.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    y = X[:, 1] + (1 + abs(X[:, 0])) * rng.standard_t(5, n)
    y[0] += outlier
    return X, y


@pytest.mark.parametrize("from_top", [False, True])
def test_the_scores_have_the_rows_joint_covariance(monkeypatch, from_top):
    for name, value in {
        "BLOCK_SHARE": 1.0,
        "SIGNED_ROWS": 10,
        "_CHUNK_ROWS": 50,
    }.items():
        monkeypatch.setattr(block_scores, name, value)
    X, y = data(400)
    columns = np.c_[np.ones(400), X]
    nulls = [NullModel.least_squares(columns, each) for each in (y, y.clip(-2, 2))]
    stops = np.arange(5, 396)
    alternative = SplitAlternative(
        columns[:, :2], Splits(stops * 1.0, stops), from_top=from_top
    )
    factors = alternative.factors(*alternative.variances(nulls[0], None))
    shares = block_scores.row_shares(nulls[0], alternative, factors)
    blocks = block_scores.BlockScores.of(nulls, alternative, shares, np.array([77]))
    assert 77 in blocks.places
    drawn = blocks.draw(np.random.default_rng(0), 20_000)
    ours = np.vstack([scores.reshape(-1, 20_000) for scores, _ in drawn])
    added = np.hstack([alternative.columns(place) for place in blocks.places])
    net = added - columns @ np.linalg.lstsq(columns, added)[0]
    rows = np.hstack([net * null.residuals[:, None] for null in nulls])
    units = np.linalg.norm(rows, axis=0)
    # Five standard errors of a variance from so many draws.
    assert_allclose(
        np.cov(ours / units[:, None]), (rows / units).T @ (rows / units), atol=0.05
    )


@pytest.mark.parametrize(
    ("kind", "outlier"),
    [
        (st.ThresholdRegressor, 0),
        (st.ThresholdRegressor, 500),
        (st.KinkThresholdRegressor, 0),
    ],
)
def test_the_statistics_and_their_law_are_those_by_row(monkeypatch, kind, outlier):
    def run():
        options = {"max_thresholds": 2, "n_resamples": 2000, "random_state": 0}
        first = st.sequential_test(
            kind(**ROLES), *data(3000, outlier), **options
        ).results[0]
        return first.by_statistic | first.by_functional

    by_row = run()
    monkeypatch.setattr(block_draws, "BLOCKED_ROWS", 3000)
    for name, ours in run().items():
        theirs = by_row[name].null_distribution
        assert not np.array_equal(ours.null_distribution, theirs)
        if name != "two-threshold sup-LM":  # which the draws standardise
            assert ours.statistic == pytest.approx(by_row[name].statistic, rel=1e-9)
        # Four standard errors of the difference of two such shares.
        share = np.mean(theirs > np.quantile(ours.null_distribution, 0.8))
        assert share == pytest.approx(0.2, abs=0.051)


@pytest.mark.parametrize("outlier", [0, 1e6])
def test_blocks_are_fine_beside_the_nulls_own_threshold(monkeypatch, outlier):
    X, y = data(2000, outlier)
    X[:, 1] = X[:, 0] > 0.3
    model = st.ThresholdRegressor(threshold_variable=0, regressors=[], common=[1])
    by_row = st.threshold_test(model, X, y, random_state=0).by_statistic
    monkeypatch.setattr(block_draws, "BLOCKED_ROWS", 2000)
    for name, ours in st.threshold_test(
        model, X, y, random_state=0
    ).by_statistic.items():
        share = np.mean(
            by_row[name].null_distribution > np.median(ours.null_distribution)
        )
        assert share == pytest.approx(0.5, abs=0.09)


def test_blocks_give_the_same_draws_on_any_workers():
    model, (X, y) = st.ThresholdRegressor(**ROLES), data(10_000)
    one, two = (
        st.threshold_test(model, X, y, n_resamples=199, random_state=0, n_jobs=n_jobs)
        for n_jobs in (1, 2)
    )
    assert_array_equal(one.null_distribution, two.null_distribution)


@pytest.mark.parametrize(
    ("variables", "options"),
    [([0, 1], {}), (0, {"cov_type": "robust"}), (0, {"groups": np.arange(300) // 3})],
)
def test_recipes_clusters_and_joint_tests_keep_their_rows(
    monkeypatch, variables, options
):
    def draws():
        model = st.ThresholdRegressor(threshold_variable=variables)
        test = st.threshold_test(
            model, *data(300), n_resamples=19, random_state=0, **options
        )
        return test.null_distribution

    before = draws()
    monkeypatch.setattr(block_draws, "BLOCKED_ROWS", 0)
    assert_array_equal(draws(), before)
