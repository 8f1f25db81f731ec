"""
A kink, and a panel
===================

Simulated data, since those of Hansen (2017) and Hansen (1999) do not ship with the package.
"""

import matplotlib.pyplot as plt

from sklearn_threshold import (
    ConfidenceSet,
    KinkThresholdRegressor,
    PanelThresholdRegressor,
    continuity_test,
)
from sklearn_threshold.datasets import make_kink, make_panel
from sklearn_threshold.plot import ProfileDisplay, RegimeDisplay

X, y = make_kink(300, effect=2, as_frame=True, random_state=0)
kink = KinkThresholdRegressor(threshold_variable="q")
result = ConfidenceSet(kink, random_state=0).fit(X, y)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
RegimeDisplay.from_confidence_set(result, X, y, ax=left)
ProfileDisplay.from_confidence_set(result, ax=right)
continuity_test(kink, X, y, random_state=0).summary()

# %%
# A panel that has lost a fifth of its rows. The slope of x changes with q.

X, y = make_panel(as_frame=True, random_state=0)
X = X.sample(frac=0.8, random_state=0)
panel = PanelThresholdRegressor(threshold_variable="q", regressors="x", entity="entity")
result = ConfidenceSet(panel).fit(X, y[X.index])
RegimeDisplay.from_confidence_set(result, X, y[X.index], feature="x")
result.summary()
