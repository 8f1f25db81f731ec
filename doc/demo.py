"""The growth regression of Hansen (2000), with that paper's recipe."""

from sklearn_threshold import ConfidenceSet, ThresholdRegressor
from sklearn_threshold.datasets import load_growth
from sklearn_threshold.inference import LikelihoodRatio

X, y = load_growth(return_X_y=True, as_frame=True)
model = ThresholdRegressor(
    threshold_variable="gdp60",
    regressors=["log_gdp60", "log_invest", "log_popgrowth", "log_school"],
    trim=7,
)
result = ConfidenceSet(model, method=LikelihoodRatio(scale="global")).fit(X, y)
print(result.summary())
