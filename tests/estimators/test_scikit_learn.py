from dataclasses import dataclass

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import sklearn_threshold as st

from .. import plain


@dataclass
class IfWide:
    """Select a column, unless there are too few for q, a regressor and its instrument."""

    column: int

    def __call__(self, X):
        return [self.column] if np.asarray(X).shape[1] > 2 else []


# The choice among variables is shared, so the slower models search only one of the ten.
ESTIMATORS = [
    st.ThresholdRegressor(),
    st.KinkThresholdRegressor(),
    st.PanelThresholdRegressor(entity=-1),
    st.MixedThresholdRegressor(entity=-1, threshold_variable=0),
    st.ThresholdRegressor(n_thresholds="bic", threshold_variable=0),
    st.ThresholdTreeRegressor(test_params={"n_resamples": 19}),
    st.BayesThresholdRegressor(),
    st.BayesThresholdRegressor(
        threshold_variable=0, errors="t", n_draws=40, max_candidates=5
    ),
    st.IVThresholdRegressor(endogenous=IfWide(-2), instruments=IfWide(-1)),
    st.IVThresholdRegressor(threshold_variable=0),
    st.StructuralThresholdRegressor(instruments=[-1]),
    st.StructuralThresholdRegressor(instruments=[-1], correction="mills"),
    st.SmoothedThresholdRegressor(),
    st.SmoothTransitionRegressor(threshold_variable=0),
    st.AdditiveThresholdRegressor(),
    st.AdditiveThresholdRegressor(terms=[st.Jump(0), st.Kink(-1)]),
    st.SplitRegressor(LinearRegression(), threshold_variable=0, max_candidates=3),
    st.ThresholdClassifier(threshold_variable=0, max_candidates=8),
    st.GLMThresholdRegressor(threshold_variable=0, shape="segmented", max_candidates=8),
    st.QuantileThresholdRegressor(threshold_variable=0, max_candidates=8),
]

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)


@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    if (
        sklearn.__version__.startswith("1.6")
        and sklearn.base.is_classifier(estimator)
        and "sample_weight_equivalence" in repr(check)
    ):
        pytest.skip("this scikit-learn gives its two fits different binary outcomes")
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_pipeline_search_and_cross_validation(growth):
    X, y = growth
    X = X.assign(group=np.where(np.arange(96) % 2, "a", "b"))
    columns = ColumnTransformer(
        [
            ("scale", StandardScaler(), plain.GROWTH),
            ("encode", OneHotEncoder(drop="first", sparse_output=False), ["group"]),
        ],
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    model = st.ThresholdRegressor(
        threshold_variable="gdp60",
        regressors=make_column_selector("log_"),
        common="group_b",
    )
    pipeline = make_pipeline(columns, model)
    folds = KFold(3, shuffle=True, random_state=0)
    grid = {"thresholdregressor__trim": [0.15, 0.3]}
    search = GridSearchCV(pipeline, grid, cv=folds, error_score="raise").fit(X, y)
    scores = cross_val_score(pipeline, X, y, cv=folds)
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(scores.mean())
    unscaled = X.assign(group_b=X["group"] == "b")
    assert_allclose(
        pipeline.fit(X, y).predict(X), model.fit(unscaled, y).predict(unscaled)
    )
