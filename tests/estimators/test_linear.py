"""With n_thresholds=0 and no threshold_variable, only the regressors count."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_threshold as st

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(80, 3)), columns=["other", "x", "z"])
X = X.assign(x=X.x + X.z, firm=np.arange(80) // 8, sex=["f", "m"] * 40)
Y = (X.x + 2 * (X.z > 0) + rng.normal(size=80)).rename("y")
UNUSED = {
    "text": ["a", None] * 40,
    "gaps": [1.0, np.nan] * 40,
    "dates": pd.date_range("2000", periods=80),
    "response": Y,
}
LINEAR = {"regressors": ["x", "sex"], "n_thresholds": 0, "missing": "drop"}
MODELS = [
    (st.ThresholdRegressor(), Y),
    (st.SmoothedThresholdRegressor(), Y),
    (st.SmoothTransitionRegressor(), Y),
    (st.IVThresholdRegressor(endogenous=["x"], instruments=["z"]), Y),
    (st.PanelThresholdRegressor(entity="firm"), Y),
    (st.QuantileThresholdRegressor(), Y),
    (st.GLMThresholdRegressor(family="gamma"), np.exp(Y / 4)),
    (st.ThresholdClassifier(), Y > 1),
    (st.CoxThresholdRegressor(), pd.DataFrame({"event": Y < 3, "time": np.exp(Y)})),
]


@pytest.mark.parametrize(
    ("model", "y"), MODELS, ids=[type(m).__name__ for m, _ in MODELS]
)
def test_unused_columns_cost_no_rows(model, y):
    model = clone(model).set_params(**LINEAR)
    named = clone(model).set_params(threshold_variable="x").fit(X, y)
    for column in UNUSED.values():
        messy = X.assign(other=column)
        model.fit(messy, y)
        assert model.n_dropped_ == 0
        assert_allclose(model.coef_, named.coef_, atol=1e-7)
        for new in (messy, X.assign(other=np.nan), X.drop(columns="other")):
            assert_allclose(model.predict(new), named.predict(X), atol=1e-7)


@pytest.mark.parametrize("columns", [["other"], ["sex"], ["other", "sex"]])
def test_no_column_need_hold_numbers(columns):
    text, regressors = X.assign(other=UNUSED["text"])[columns], [*{"sex"} & {*columns}]
    model = st.ThresholdRegressor(regressors=regressors, n_thresholds=0)
    means = Y.groupby(X.sex).transform("mean") if regressors else Y.mean()
    result = st.ConfidenceSet(model).fit(text, Y)
    assert_allclose(result.predict(text), means)
    assert_allclose(result.predict_band(text).mean(axis=1), means)


def test_a_named_variable_still_drops_rows():
    model = st.ThresholdRegressor(threshold_variable="other", **LINEAR)
    assert model.fit(X.assign(other=X.other.shift(3)), Y).n_dropped_ == 3


def test_the_sequential_test_still_searches_every_column():
    linear, split = (
        st.sequential_test(
            st.ThresholdRegressor(regressors=["x"], n_thresholds=count),
            X[["other", "x", "z"]],
            Y,
            n_resamples=39,
            random_state=0,
        )
        for count in (0, 1)
    )
    assert linear.results[0].statistic == split.results[0].statistic


def test_partitions_with_unused_columns():
    messy = X.assign(other=UNUSED["gaps"], y=Y)
    lazy, model = dd.from_pandas(messy, npartitions=2), st.ThresholdRegressor(**LINEAR)
    streamed = clone(model).fit(lazy, lazy.y)
    assert streamed.n_dropped_ == 0
    assert_allclose(
        streamed.predict(lazy).compute(), model.fit(messy, Y).predict(messy)
    )
