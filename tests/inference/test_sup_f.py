"""The sup-F of the default test, and the gross errors that it pulls in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold._core.runtime.multipliers import Multipliers
from sklearn_threshold._core.score.gross_errors import PulledIn, gross_parts
from sklearn_threshold._core.score.null_model import NullModel

ROLES = {"threshold_variable": 0, "regressors": [1]}
JUMP = st.ThresholdRegressor(**ROLES)


def run(model, X, y, **options):
    return st.threshold_test(model, X, y, n_resamples=199, random_state=0, **options)


def left(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


@pytest.mark.parametrize("outlier", [0, 200])
@pytest.mark.parametrize("form", ["jump", "kink", "pinned kink", "clusters", "panel"])
def test_statistic_and_draws_match_refits(form, outlier, monkeypatch):
    rng = np.random.default_rng(0)
    q, (x, y), groups = (
        np.sort(rng.normal(size=60)),
        rng.normal(size=(2, 60)),
        np.arange(60) % 20,
    )
    y[7] += outlier
    cuts, options = q[10:50:3], {"groups": groups} if form == "clusters" else {}
    roles, switching = ROLES | {"candidates": cuts}, np.c_[np.ones(60), x]
    model, null = st.ThresholdRegressor(**roles), switching
    added = [switching * (q <= cut)[:, None] for cut in cuts]
    if form == "kink":
        model, null = st.KinkThresholdRegressor(**roles), np.c_[null, q]
        added = [np.maximum(q - cut, 0) for cut in cuts]
    if form == "pinned kink":
        model, null = st.KinkThresholdRegressor(through=(0, 0), **roles), np.c_[x, q]
        added = [np.maximum(np.sign(cut) * (q - cut), 0) for cut in cuts]
    if form == "panel":
        model, null = (
            st.ThresholdRegressor(absorb=[2], **roles),
            np.c_[x, np.eye(20)[groups]],
        )
        options = {"groups": groups}
    signs = rng.choice([-1.0, 1.0], (20 if options else 60, 199))
    options = options or {"cov_type": "robust"}
    monkeypatch.setattr(Multipliers, "draw_units", lambda *_: signs)
    result = run(model, np.c_[q, x, groups], y, **options).by_statistic["sup-F"]

    pulled = PulledIn.of(NullModel.least_squares(null, y), 0.0)
    assert (pulled is not None) == bool(outlier)
    errors = left(null, y - pulled.excess if pulled else y)[:, None]
    draws = left(null, errors * np.c_[np.ones(60), signs[np.arange(60) % len(signs)]])
    least = np.min(
        [np.sum(left(np.c_[null, a], draws) ** 2, axis=0) for a in added], axis=0
    )
    expected = (40 if form == "panel" else 60) * (np.sum(draws**2, axis=0) / least - 1)
    assert_allclose(np.append(result.statistic, result.null_distribution), expected)


@pytest.mark.parametrize("outlier", [0, 100])
def test_the_sup_lm_is_as_it_is_alone(outlier):
    X, y = st.datasets.make_threshold(200, effect=0.3, random_state=0)
    y[0] += outlier
    both, alone = run(JUMP, X, y), run(JUMP, X, y, kind="lm")
    assert list(both.by_statistic) == ["sup-LM", "sup-F"] and not alone.by_statistic
    assert (both.statistic, both.by_statistic["sup-LM"].pvalue) == (
        alone.statistic,
        alone.pvalue,
    )
    assert_array_equal(both.null_distribution, alone.null_distribution)


@pytest.mark.parametrize(("n", "high"), [(12, 6), (1200, 12)])
def test_a_large_step_in_few_rows_is_found(n, high):
    q = np.arange(n, dtype=float)
    y = 20 * (q >= n - high) + np.random.default_rng(0).normal(size=n)
    assert run(st.ThresholdRegressor(), q[:, None], y).pvalue < 0.05


def test_the_size_of_a_gross_error_does_not_matter():
    q, x, e = np.random.default_rng(0).normal(size=(3, 200))
    results = [
        run(JUMP, np.c_[q, x], (q > 0) + e + size * np.eye(200)[0])
        for size in (1e2, 1e8)
    ]
    assert max(each.pvalue for each in results) <= 0.02
    assert_allclose(
        *(each.by_statistic["sup-F"].statistic for each in results), rtol=1e-2
    )


def test_a_gross_error_does_not_hide_serial_errors():
    x, e = np.random.default_rng(0).normal(size=(2, 200))
    y = np.convolve(e, 0.7 ** np.arange(30))[:200] + 500 * np.eye(200)[50]
    result = run(JUMP, np.c_[np.arange(200), x], y)
    assert all("autoregression" in each.method for each in result.by_statistic.values())
    assert "order 0" not in result.method


def test_the_tail_of_much_skewed_noise_is_left_alone():
    assert not gross_parts(np.random.default_rng(0).exponential(size=20_000) - 1).any()


def test_errors_that_are_all_the_noise_are_left_alone():
    null = NullModel.least_squares(np.ones((200, 1)), np.eye(200)[3])
    assert PulledIn.of(null, 1e-22) is None


def test_power_is_that_of_both_statistics():
    """The sup-LM alone finds this step in a tenth of samples, and the default in nearly all."""
    q = np.arange(12.0)[:, None]
    y = np.random.default_rng(0).normal(size=12)
    power = st.threshold_power(
        st.ThresholdRegressor(), q, y, {"intercept": 20}, random_state=0
    )
    assert power > 0.9
