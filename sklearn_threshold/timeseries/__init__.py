"""Threshold models of time series."""

from ._forecast import Forecast
from ._impulse import ImpulseResponse, impulse_response
from ._projection import ThresholdLocalProjection
from ._setar import SETAR
from ._tvar import TVAR

__all__ = [
    "SETAR",
    "TVAR",
    "Forecast",
    "ImpulseResponse",
    "ThresholdLocalProjection",
    "impulse_response",
]
