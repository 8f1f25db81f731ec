"""
A threshold on an index (Seo and Linton 2007)
=============================================

Section 6.2 of the paper. It finds a threshold of 1781, and the line
``gdp60 = 46 literacy60 - 294``.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_threshold import ConfidenceSet, SmoothedThresholdRegressor, compare
from sklearn_threshold.datasets import load_growth

X, y = load_growth(return_X_y=True, as_frame=True)
roles = {"threshold_variable": "gdp60", "regressors": [0, 1, 2, 3]}
models = {
    "GDP": SmoothedThresholdRegressor(**roles),
    "GDP and literacy": SmoothedThresholdRegressor(
        index_variables=["literacy60"], **roles
    ),
}
results = {
    name: ConfidenceSet(m, method="wald").fit(X, y) for name, m in models.items()
}
compare(results)

# %%
# The two splits.

single, index = (result.estimator_ for result in results.values())
literacy = np.array([10, 100])
_, ax = plt.subplots(layout="constrained")
ax.scatter(X["literacy60"], X["gdp60"], c=[f"C{r}" for r in index.predict_regime(X)])
ax.plot(
    literacy, index.threshold_ - index.index_coef_[-1] * literacy, "k", label="index"
)
ax.axhline(single.threshold_, color="k", ls=":", label="GDP alone")
ax.set(xlabel="literacy60", ylabel="gdp60")
_ = ax.legend()
