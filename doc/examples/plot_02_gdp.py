"""
A threshold autoregression of US growth (Hansen 1996)
=====================================================

The paper's analysis, on the real GDP of 1959 to 2009 in statsmodels' ``macrodata``.
The paper used GNP from 1947 to 1990, so the figures differ.
"""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from sklearn_threshold import SETAR, ConfidenceSet, threshold_test
from sklearn_threshold.plot import ForecastDisplay, NullDistributionDisplay

gdp = macrodata.load_pandas().data["realgdp"]
gdp.index = pd.period_range("1959Q1", periods=len(gdp), freq="Q")
growth = (400 * np.log(gdp).diff()).dropna().rename("growth, % a year")
model = SETAR(lags=[1, 2, 5]).fit(growth)
ConfidenceSet(model, cov_type="hc3").fit(growth).summary()

# %%
# The tests search all three delays at once. Neither rejects, and allowing for
# heteroskedasticity raises the p-values.

for cov_type in ("homoskedastic", "robust"):
    test = threshold_test(
        model, growth, cov_type=cov_type, multiplier="normal", random_state=0
    )
    print(cov_type, {name: each.pvalue for name, each in test.by_functional.items()})
display = NullDistributionDisplay.from_result(test)

# %%
# Three years ahead.

display = ForecastDisplay.from_forecast(model.forecast(12), growth)
