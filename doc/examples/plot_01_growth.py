"""
Growth regimes (Hansen 2000)
============================

Section 5 of the paper, with its recipe: a split on initial GDP, then one on literacy.
"""

import matplotlib.pyplot as plt

from sklearn_threshold import (
    ConfidenceSet,
    ThresholdRegressor,
    ThresholdTreeRegressor,
    compare,
    threshold_test,
)
from sklearn_threshold.datasets import load_growth
from sklearn_threshold.inference import LikelihoodRatio
from sklearn_threshold.plot import CoefficientDisplay, ProfileDisplay, TreeDisplay

X, y = load_growth(return_X_y=True, as_frame=True)
regressors = ["log_gdp60", "log_invest", "log_popgrowth", "log_school"]
recipe = {"trim": 0.15, "multiplier": "normal", "restudentize": True}
results, tests = {}, {}
for variable, rows in [("gdp60", X["gdp60"] > 0), ("literacy60", X["gdp60"] > 863)]:
    model = ThresholdRegressor(
        threshold_variable=variable, regressors=regressors, trim=7
    )
    tests[variable] = threshold_test(model, X[rows], y[rows], random_state=0, **recipe)
    results[variable] = ConfidenceSet(model, method=LikelihoodRatio("global")).fit(
        X[rows], y[rows]
    )
    print(variable, results[variable].threshold_observed_bounds_)
compare(results, tests)

# %%
# The paper reports [594, 1794] and [19, 57], with p-values of 0.088 and 0.078.
# These are its Figures 2 and 3.

_, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for result, ax in zip(results.values(), axes, strict=True):
    ProfileDisplay.from_confidence_set(result, ax=ax)

# %%
# The slopes at the first split.

display = CoefficientDisplay.from_confidence_set(results["gdp60"], keep=regressors)

# %%
# A tree takes both steps by itself.

tree = ThresholdTreeRegressor(
    threshold_variable=list(results),
    regressors=regressors,
    trim=7,
    significance=0.12,
    joint=False,
    test_params=recipe,
)
display = TreeDisplay.from_estimator(tree.fit(X, y))
