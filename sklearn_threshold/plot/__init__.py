"""Plots of fits, confidence sets, tests, trees and forecasts. They need matplotlib."""

from ._coefficients import CoefficientDisplay
from ._forecast import ForecastDisplay
from ._null_distribution import NullDistributionDisplay
from ._profile import ProfileDisplay
from ._regimes import RegimeDisplay
from ._transition import TransitionDisplay
from ._tree import TreeDisplay

__all__ = [
    "CoefficientDisplay",
    "ForecastDisplay",
    "NullDistributionDisplay",
    "ProfileDisplay",
    "RegimeDisplay",
    "TransitionDisplay",
    "TreeDisplay",
]
