"""Threshold regression: scikit-learn estimators, with inference that holds its level."""

from .estimators._least_squares import ThresholdRegressor
from .inference._confidence_set import ConfidenceSet

__version__ = "0.1.0"

__all__ = ["ConfidenceSet", "ThresholdRegressor"]
