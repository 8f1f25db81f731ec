"""Threshold models of time series."""

from ._comparison import ForecastComparison, compare_forecasts
from ._forecast import Forecast
from ._impulse import ImpulseResponse, impulse_response
from ._projection import ThresholdLocalProjection
from ._setar import SETAR
from ._tvar import TVAR

__all__ = [
    "SETAR",
    "TVAR",
    "Forecast",
    "ForecastComparison",
    "ImpulseResponse",
    "ThresholdLocalProjection",
    "compare_forecasts",
    "impulse_response",
]
