"""
Is the change abrupt or gradual?
================================

Lynx trappings in Canada, 1821 to 1934, as a logistic smooth transition autoregression.
"""

import matplotlib.pyplot as plt
import numpy as np

import sklearn_threshold as st
from sklearn_threshold.plot import ForecastDisplay, TransitionDisplay

lynx = np.log10(st.datasets.load_lynx(as_frame=True).target).rename("log10 lynx")
lstar = st.SETAR(lags=2, delay=2, estimator=st.SmoothTransitionRegressor()).fit(lynx)
result = st.ConfidenceSet(lstar).fit(lynx)
result.summary(test=st.threshold_test(lstar, lynx, random_state=0))

# %%
# The series is plainly not linear, but a century of it cannot tell a gradual change from a jump.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
TransitionDisplay.from_confidence_set(result, ax=left)
display = ForecastDisplay.from_forecast(lstar.forecast(15), lynx[-30:], ax=right)
