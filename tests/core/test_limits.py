"""A limit of the search never decides a result in silence."""

import re
import warnings
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

import sklearn_threshold as st
from sklearn_threshold.exceptions import SearchWarning

from .. import plain, zoo

Jump, Kink = st.ThresholdRegressor, st.KinkThresholdRegressor
Q = np.arange(100.0)
SINGLE = [name for name in zoo.MODELS if name != "two thresholds"]


def noise(n=100, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def in_a_tail(sign, n=400):
    """The zoo's columns, with a jump and a kink at q's 90th or 10th percentile."""
    X, _ = zoo.data(n)
    X["q"] *= sign
    truth = np.quantile(X["q"], 0.5 + 0.4 * sign)
    beyond = np.maximum(sign * (X["q"] - truth), 0)
    return X, X["w"] + 0.3 * noise(n, 1), beyond, truth


@pytest.mark.parametrize(("name", "sign"), list(zip(SINGLE, cycle([1, -1]))))
def test_a_threshold_in_a_tail_warns_and_is_covered(name, sign):
    X, y, beyond, truth = in_a_tail(sign)
    y = y + (4 * beyond if name == "kink" else 3.0 * (beyond > 0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = zoo.infer(name, X, y, trim=0.15)
    assert [each.category for each in caught].count(SearchWarning) == 1
    low, high = result.threshold_bounds_[0]
    assert low <= truth <= high
    assert (high if sign > 0 else low) == sign * (sign * X["q"]).max()
    assert result.threshold_pvalue(truth) > 0.05
    assert result.truncated_[0, int(sign > 0)]
    assert "Its bounds allow for that" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("weights", [None, (Q + 1) ** -2])
def test_the_trim_in_the_warning_reaches_the_split(weights):
    truth = 92 if weights is None else 50
    y = 2 * np.maximum(Q - truth, 0) + 0.003 * Q * noise()
    with pytest.warns(SearchWarning, match=f"at {truth} fits") as caught:
        Kink(trim=0.15).fit(Q[:, None], y, weights)
    advice = re.findall(r"trim=([0-9.]*[0-9])", str(caught[0].message))[-1]
    found = Kink(trim=int(advice)).fit(Q[:, None], y, weights).threshold_
    assert found == pytest.approx(truth, abs=0.3)


@pytest.mark.filterwarnings("ignore:.*skewness")
def test_a_split_beyond_a_limit_that_the_set_reaches_is_pointed_out():
    y = 0.4 * (Q > 50) + 9.0 * (Q < 3) + noise()
    with pytest.warns(SearchWarning, match="at 2 fits"):
        result = st.ConfidenceSet(Jump(regressors=[], trim=0.3)).fit(Q[:, None], y)
    assert result.threshold_pvalue(2) == 1


def test_the_default_warns_only_at_its_least_rows():
    with pytest.warns(SearchWarning, match="at 3 fits better, but trim='auto'"):
        Jump(regressors=[]).fit(Q[:, None], 3.0 * (Q < 4) + 0.1 * noise())


def test_two_thresholds_that_trim_keeps_apart():
    y = 5.0 * (Q > 50) + 5.0 * (Q > 56) + 0.1 * noise()
    with pytest.warns(SearchWarning, match="at (50|56) fits"):
        Jump(regressors=[], n_thresholds=2, trim=0.15).fit(Q[:, None], y)


@plain.wavy
def test_a_range_warns_only_if_it_holds_the_estimate():
    y = 1.0 * (Q > 30) + 5.0 * (Q > 70) + 0.1 * noise()
    with pytest.warns(SearchWarning, match="at 70 fits .* Widen search_range"):
        result = st.ConfidenceSet(Jump(regressors=[], search_range=(20, 60)))
        result.fit(Q[:, None], y)
    assert result.threshold_bounds_[0, 1] == 61
    pulse = 1.0 * (Q > 30) + 12.0 * (Q > 97)
    assert (
        Jump(regressors=[], search_range=(20, 40)).fit(Q[:, None], pulse).threshold_
        == 30
    )


def test_clear_thresholds_inside_are_quiet():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(200, 3))
        Jump(threshold_variable=0).fit(X, 2.0 * (X[:, 0] > 0) + rng.normal(size=200))
    doses = np.repeat([0.0, 1, 2], 10)
    assert Jump(regressors=[]).fit(doses[:, None], doses > 0).threshold_ == 0


def test_a_count_that_trim_stops_warns():
    Q = np.random.default_rng(1).uniform(0, 100, 100)
    y = Q + noise()
    with pytest.warns(SearchWarning) as caught:
        Jump(regressors=[], n_thresholds="bic", max_thresholds=9, trim=0.15).fit(
            Q[:, None], y
        )
    assert "5 threshold(s), the most that trim=0.15 allows" in str(caught[0].message)
    with pytest.warns(SearchWarning, match="trim=0.4 leaves no room"):
        st.sequential_test(Jump(regressors=[], trim=0.4), Q[:, None], y, n_resamples=39)


@pytest.mark.parametrize("name", SINGLE)
def test_a_known_threshold_is_exempt_from_trim(name):
    X, y, _, truth = in_a_tail(1)
    assert zoo.model(name, candidates=[truth]).fit(X, y).regime_sizes_[1] == 40


def test_a_search_over_trim_finds_the_one_that_reaches():
    X = pd.DataFrame({"q": np.random.default_rng(0).permutation(Q)})
    y = 5.0 * (X["q"] > 89) + 0.1 * noise()
    search = GridSearchCV(Jump(regressors=[]), {"trim": [0.25, 0.02]}, cv=2)
    assert st.ConfidenceSet(search).fit(X, y).threshold_bounds_[0, 0] == 89
