"""
The posterior mean beats maximum likelihood (Yu 2012)
=====================================================

Table 1 of the paper at n = 100, from fewer samples: 100 times the threshold's RMSE.
For the posterior mean the paper has 4.03, 2.31, 1.07 and 0.86.
"""

import warnings

import numpy as np
import pandas as pd

from sklearn_threshold import BayesThresholdRegressor, ConfidenceSet
from sklearn_threshold.datasets import make_variance_threshold
from sklearn_threshold.exceptions import SearchWarning
from sklearn_threshold.plot import ProfileDisplay

# Among hundreds of samples, a few have their best split at the limit of the search.
warnings.simplefilter("ignore", SearchWarning)

models = {
    "left MLE": BayesThresholdRegressor(regressors=[], estimate="mle"),
    "middle MLE": BayesThresholdRegressor(
        regressors=[], estimate="mle", location="middle"
    ),
    "posterior mean": BayesThresholdRegressor(regressors=[]),
}
risks = {}
for effect in (0.2, 0.4, 0.7, 1.0):
    samples = [
        make_variance_threshold(effect=effect, random_state=s) for s in range(200)
    ]
    errors = np.array(
        [[m.fit(*data).threshold_ - 0.5 for m in models.values()] for data in samples]
    )
    risks[effect] = 100 * np.sqrt(np.mean(errors**2, axis=0))
pd.DataFrame(risks, index=list(models)).round(2)

# %%
# The exact posterior of one sample is constant between neighbouring observations.

X, y = make_variance_threshold(effect=0.2, as_frame=True, random_state=0)
display = ProfileDisplay.from_confidence_set(
    ConfidenceSet(models["posterior mean"]).fit(X, y)
)
