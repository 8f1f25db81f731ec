"""Hansen's F test, and the options of a sequence of tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_threshold as st
from sklearn_threshold._core.score.null_model import NullModel, Stage
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from sklearn_threshold.inference._hypotheses.bootstraps import ResidualBootstrap

from .. import plain

PANEL = st.PanelThresholdRegressor(
    threshold_variable=0, regressors=[1], entity=2, time=3
)
MEAN = st.ThresholdRegressor(threshold_variable=0, regressors=[])


def unbalanced(n_entities=25):
    rng = np.random.default_rng(0)
    entity, time = np.indices((n_entities, 5)).reshape(2, -1)
    X = np.c_[rng.normal(size=(len(time), 2)).round(1), entity, time]
    X = rng.permutation(X)[: 4 * n_entities]
    return X, X[:, 2] + rng.normal(size=len(X))


def test_the_f_statistic_and_its_draws_equal_refits(monkeypatch):
    X, y = unbalanced()
    seen, residuals = [], ResidualBootstrap.residuals
    monkeypatch.setattr(
        ResidualBootstrap,
        "residuals",
        lambda *a: seen.append(residuals(*a)) or seen[-1],
    )
    result = st.threshold_test(PANEL, X, y, kind="f", n_resamples=3, random_state=0)
    effects = 1.0 * (X[:, 2:3] == np.unique(X[:, 2]))
    null, switching = np.c_[effects, X[:, 1]], np.c_[np.ones(len(y)), X[:, 1]]
    candidates = PANEL.fit(X, y).candidates_
    responses = np.c_[y, seen[0][X[:, 0].argsort(kind="stable").argsort()]]

    def ssr(columns):
        return np.linalg.lstsq(columns, responses, rcond=None)[1]

    least = np.min(
        [ssr(np.c_[null, switching * (X[:, :1] <= g)]) for g in candidates], 0
    )
    expected = (len(y) - effects.shape[1]) * (ssr(null) / least - 1)
    assert_allclose([result.statistic, *result.null_distribution], expected)
    assert list(result.by_functional) == ["sup"] and "by entity" in result.method


def test_each_entity_gets_a_stretch_of_one_donor():
    rng = np.random.default_rng(0)
    labels = rng.permutation([0, 1, 2, 10, 11, 20, 21, 22, 30])
    entities, times = np.divmod(labels, 10)
    nothing = np.zeros((9, 1))
    null = NullModel([Stage(nothing, nothing, 1.0 * labels)])
    noise = ResidualBootstrap.of(entities, times)
    draws = noise.residuals(null, noise.draw_units(rng, 400))[labels.argsort()]
    stretches = [set(map(tuple, part.T)) for part in np.split(draws, [3, 5, 8])]
    assert stretches[0] == stretches[2] == {(0, 1, 2), (20, 21, 22)}
    assert stretches[1] == {(0, 1), (1, 2), (10, 11), (20, 21), (21, 22)}
    assert stretches[3] == {(each,) for each in labels}


def test_without_a_panel_f_is_the_homoskedastic_wald_statistic():
    X, y, weights = plain.simulate(effect=0.3)
    model = st.ThresholdRegressor(threshold_variable=[0, 2])
    f, wald = (
        st.threshold_test(model, X, y, sample_weight=weights, n_resamples=9, **options)
        for options in ({"kind": "f"}, {"kind": "wald", "cov_type": "homoskedastic"})
    )
    assert f.statistic == pytest.approx(wald.statistic)


def test_investment(published):
    data = published("invest_hansen1999")
    last = data.groupby("firm")[["tobin_q", "cash_flow", "debt"]].shift().dropna()
    q = last["tobin_q"]
    X = last.assign(q2=q**2, q3=q**3, q_debt=q * last["debt"], firm=data["firm"])
    model = st.PanelThresholdRegressor(
        threshold_variable="debt",
        entity="firm",
        common=["tobin_q", "q2", "q3", "debt", "q_debt"],
        common_intercept=True,
    )
    result = st.sequential_test(
        model,
        X,
        data["invest"][X.index],
        kind="f",
        trim=[0.01, 0.01, 0.05],
        n_resamples=299,
        random_state=0,
    )
    assert result.n_thresholds == 2
    second = 565 * 13 * (17.781651 / 17.723695 - 1)
    statistics = [each.statistic for each in result.results[:2]]
    assert_allclose(statistics, [32.817, second], atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"functional": "ave"},
        {"cov_type": "hac"},
        {"restudentize": True},
        {"groups": np.arange(100) % 25},
    ],
)
def test_what_f_does_not_take(options):
    with pytest.raises(ValueError, match=f"kind='f'.*{next(iter(options))}"):
        st.threshold_test(PANEL, *unbalanced(), kind="f", **options)


def test_f_needs_least_squares_and_enough_donors():
    X, y, _ = plain.simulate()
    model = st.IVThresholdRegressor(
        threshold_variable=0, regressors=[1], endogenous=[1], instruments=[2]
    )
    with pytest.raises(ValueError, match="not valid with instruments"):
        st.threshold_test(model, X, y, kind="f")
    X = np.c_[X[:, :2], np.maximum(np.arange(90) // 2, 20), np.arange(90)]
    with pytest.warns(UnreliableInferenceWarning, match="keep their own"):
        st.threshold_test(PANEL, X, y, kind="f", n_resamples=9)


def test_f_warns_of_unequal_noise_and_not_of_a_threshold():
    X, _ = unbalanced(100)
    noise = np.random.default_rng(1).normal(size=len(X))
    with pytest.warns(UnreliableInferenceWarning, match="variance depends"):
        st.threshold_test(PANEL, X, X[:, 1] * noise, kind="f", n_resamples=9)
    y = 5 * X[:, 1] * (X[:, 0] > 0) + noise
    assert st.threshold_test(PANEL, X, y, kind="f", n_resamples=99).pvalue == 0.01


def test_two_thresholds_that_hide_each_other():
    q = np.random.default_rng(0).permutation(300)
    y = (np.abs(q - 150) < 15) + 0.9 * np.resize([1, -1], 300)[q]
    options = {"trim": 0.05, "random_state": 0}
    result = st.sequential_test(MEAN, q[:, None], y, **options)
    assert result.n_thresholds == 2 and "0 against 1 or 2" in str(result.summary())
    stopped = st.sequential_test(MEAN, q[:, None], y, kind="lm", **options)
    assert stopped.n_thresholds == 0 and "stop=False" in str(stopped.summary())
    assert stopped.results[0].pvalue == result.results[0].by_statistic["sup-LM"].pvalue
    result = st.sequential_test(MEAN, q[:, None], y, kind="lm", stop=False, **options)
    assert result.n_thresholds == 2 and len(result.results) == 3


def test_a_step_keeps_the_thresholds_of_the_trim_before():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(300, 1))
    y = 5 * (X[:, 0] < 0.05) + rng.normal(size=300)
    options = {"max_thresholds": 2, "random_state": 0}
    assert st.sequential_test(MEAN, X, y, trim=[0.02, 0.2], **options).n_thresholds == 1
    with pytest.raises(ValueError, match="has 3 values, but max_thresholds=2"):
        st.sequential_test(MEAN, X, y, trim=[0.1] * 3, **options)
    with pytest.raises(ValueError, match="trim must be"):
        st.sequential_test(MEAN, X, y, trim=[0.1, 0.7], **options)
