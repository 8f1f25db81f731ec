"""
A dose and a binary response
============================

At what dose does the risk begin to rise? The cohort is simulated, with the untidiness of a
real one: a category, labels for the outcome, and missing cells.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_threshold import ConfidenceSet, ThresholdClassifier, threshold_test
from sklearn_threshold.datasets import make_dose_response
from sklearn_threshold.plot import RegimeDisplay

X, y = make_dose_response(
    3000, shape="flat_below", baseline=-2, as_frame=True, random_state=0
)
cohort = X.assign(
    dose=10 * X["q"],
    age=(50 + 10 * X["x"]).mask(X.index % 40 == 0),
    clinic=np.resize(["north", "south", "west"], 3000),
    outcome=np.where(y, "sick", "healthy"),
)

# %%
# The odds are flat up to the threshold, and then rise with the dose.

model = ThresholdClassifier(
    threshold_variable="dose",
    regressors=["age", "clinic"],
    shape="flat_below",
    missing="drop",
)
test = threshold_test(model, cohort, cohort["outcome"], random_state=0)
result = ConfidenceSet(model).fit(cohort, cohort["outcome"])
result.summary(test=test, exponentiate=True, drop="intercept")

# %%
# The risk at each dose, and the odds against those at a dose of 5.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
data = cohort, cohort["outcome"]
RegimeDisplay.from_confidence_set(result, *data, points=20, ax=left)
RegimeDisplay.from_confidence_set(result, *data, reference=5, ax=right)
