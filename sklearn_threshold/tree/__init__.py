"""Sample splitting over several variables, driven by tests."""

from ._estimator import ThresholdTreeRegressor

__all__ = ["ThresholdTreeRegressor"]
