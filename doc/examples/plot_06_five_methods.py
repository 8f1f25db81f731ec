"""
Five methods in a Pipeline
==========================

Each is tuned by ``GridSearchCV`` and scored by ``cross_val_score``, on data in which both
x and q are endogenous. The true slopes are 2 and 1, and so are the intercepts.
"""

import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_threshold as st
from sklearn_threshold.datasets import make_endogenous

X, y = make_endogenous(1000, endogenous="both", as_frame=True, random_state=0)
columns = make_column_transformer(
    (StandardScaler(), ["z", "z2"]),
    remainder="passthrough",
    verbose_feature_names_out=False,
).set_output(transform="pandas")
roles = {"threshold_variable": "q", "regressors": ["x"]}
models = {
    "Least squares": st.ThresholdRegressor(**roles),
    "Smoothed": st.SmoothedThresholdRegressor(**roles),
    "Bayes": st.BayesThresholdRegressor(**roles),
    "IV": st.IVThresholdRegressor(endogenous=["x"], instruments=["z2"], **roles),
    "Structural": st.StructuralThresholdRegressor(
        endogenous=["x"], instruments=["z", "z2"], **roles
    ),
}
scores, results = {}, {}
for name, model in models.items():
    pipeline = Pipeline([("columns", columns), ("model", model)])
    search = GridSearchCV(pipeline, {"model__trim": [0.1, 0.25]}, cv=3)
    scores[name] = cross_val_score(search, X, y, cv=3).mean()
    results[name] = st.ConfidenceSet(search, random_state=0).fit(X, y)
ax = pd.Series(scores).plot.barh(xlabel="cross-validated R squared")
ax.figure.set_layout_engine("constrained")

# %%
# Least squares predicts best, because it exploits the endogeneity. Only the structural
# estimator gets all four coefficients right. So compare causal models by ``moment_score``,
# and not by R squared.

st.compare(results)
