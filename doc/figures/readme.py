"""Draws the picture of the README."""

from pathlib import Path

import matplotlib.pyplot as plt

from sklearn_threshold import ConfidenceSet, ThresholdRegressor
from sklearn_threshold.datasets import make_threshold
from sklearn_threshold.plot import ProfileDisplay, RegimeDisplay

X, y = make_threshold(300, regressor="threshold", as_frame=True, random_state=0)
result = ConfidenceSet(ThresholdRegressor(threshold_variable="q", regressors="q")).fit(
    X, y
)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
RegimeDisplay.from_confidence_set(result, X, y, ax=left)
ProfileDisplay.from_confidence_set(result, ax=right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
