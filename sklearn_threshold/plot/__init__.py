"""Plots of fits, confidence sets, tests, trees, forecasts and responses. They need matplotlib."""

from ._coefficients import CoefficientDisplay
from ._forecast import ForecastDisplay
from ._impulse_response import ImpulseResponseDisplay
from ._null_distribution import NullDistributionDisplay
from ._profile import ProfileDisplay
from ._regimes import RegimeDisplay
from ._transition import TransitionDisplay
from ._tree import TreeDisplay

__all__ = [
    "CoefficientDisplay",
    "ForecastDisplay",
    "ImpulseResponseDisplay",
    "NullDistributionDisplay",
    "ProfileDisplay",
    "RegimeDisplay",
    "TransitionDisplay",
    "TreeDisplay",
]
