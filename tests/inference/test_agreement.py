"""Every interval holds its estimate, and just the values that its p-value accepts."""

import numpy as np
import pytest

import sklearn_threshold as st
from sklearn_threshold import inference
from sklearn_threshold.inference._sets.draws import draw_bounds, draw_pvalue

from .. import zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)
CASES = [(name, zoo.METHODS[method]) for name, method in zoo.PAIRS] + [
    ("bayes", inference.Posterior("hpd")),
    ("bayes", inference.LimitLaw("symmetric", n_resamples=99)),
    (
        "least squares",
        inference.Subsampling(size=60, interval="symmetric", n_resamples=30),
    ),
    ("least squares", inference.Bootstrap("residual", "lr", 30)),
    ("kink", inference.Bootstrap(interval="symmetric", n_resamples=30)),
    ("kink", inference.Bootstrap(n_resamples=50)),
]


def check_thresholds(result, level):
    for j, pieces in enumerate(result.threshold_set_):
        tried = result.profiles_[j].candidates
        edges = pieces.ravel()
        values = np.r_[
            edges - 1e-7, edges + 1e-7, np.linspace(tried[0], tried[-1], 14) + 1e-7
        ]
        for value in values[(tried[0] < values) & (values < tried[-1])]:
            inside = ((pieces[:, 0] <= value) & (value <= pieces[:, 1])).any()
            pvalue = result.threshold_pvalue(value, threshold=j)
            assert inside == (pvalue > 1 - level + 1e-12), (value, pvalue)
        estimate = result.estimator_.thresholds_[j]
        inside = ((pieces[:, 0] <= estimate) & (estimate <= pieces[:, 1])).any()
        # Nothing keeps a posterior mean within given quantiles.
        assert inside or (
            isinstance(result.method, inference.Posterior)
            and "lies outside its set" in str(result.summary())
        )


def check_contrasts(result, level):
    """Turn a contrast of two coefficients until zero crosses its interval."""
    first, second = result.parameter_names_[1:3]
    for angle in np.linspace(0, np.pi, 12, endpoint=False) + np.arctan2(
        -result.parameters_[1], result.parameters_[2]
    ):
        contrast = result.contrast({first: np.cos(angle), second: np.sin(angle)})
        low, high = contrast.bounds
        assert low <= contrast.estimate <= high
        assert (low <= 0 <= high) == (contrast.pvalue > 1 - level + 1e-12)


@pytest.mark.parametrize(("name", "method"), CASES, ids=str)
def test_intervals_agree_with_pvalues(name, method):
    for seed, level, options in (
        (1, 0.95, {}),
        (2, 0.8, {}),
        (3, 0.9, {"max_candidates": 9}),
    ):
        X, y = zoo.data(120, seed)
        if seed == 2:
            X["q"] = X["q"].round(1)
        model = zoo.model(name, **options)
        result = st.ConfidenceSet(
            model, method=method, level=level, random_state=0
        ).fit(X, y)
        check_thresholds(result, level)
        check_contrasts(result, level)


@pytest.mark.parametrize("rule", ["ranks", "quantiles"])
@pytest.mark.parametrize("shape", ["equal_tailed", "symmetric", "hpd"])
def test_draws_with_ties_and_gaps(rule, shape):
    rng = np.random.default_rng(0)
    for count, level in ((22, 0.95), (43, 0.95), (102, 0.9), (250, 0.99), (60, 0.5)):
        draws = rng.lognormal(size=count).round(rng.choice([1, 9]))
        draws[:3] = np.nan
        low, high = draw_bounds(draws[:, None], np.ones(1), level, shape, rule)[0]
        for value in (low - 1e-9, low + 1e-9, high - 1e-9, high + 1e-9, -99, 99):
            pvalue = draw_pvalue(draws, 1.0, value, level, shape, rule)
            assert (low <= value <= high) == (pvalue > 1 - level + 1e-12)


@pytest.mark.parametrize(
    ("shape", "count"), [("percentile", 39), ("percentile", 199), ("symmetric", 99)]
)
def test_ranks_cover_exactly_at_their_level(shape, count):
    """Leave out each of some exchangeable values in turn."""
    values = np.random.default_rng(0).normal(size=count + 1)
    draws = np.column_stack([np.delete(values, i) for i in range(count + 1)])
    low, high = draw_bounds(draws, np.zeros(count + 1), 0.95, shape, "ranks").T
    assert np.mean((low <= values) & (values <= high)) == 0.95


def test_the_summary_owns_up_to_few_draws_and_to_an_estimate_outside():
    X, y = zoo.data()
    assert "19 draws are too few" in str(zoo.infer("kink", X, y, "pairs").summary())
    X["q"] = X["q"].round()
    result = zoo.infer(
        "bayes", X, y + 5 * (X["q"] > 0), estimate="mle", location="left"
    )
    assert "lies outside its set" in str(result.summary())
