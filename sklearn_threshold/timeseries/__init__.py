"""Threshold models of time series."""

from ._adjustment import UnitRootResult
from ._comparison import ForecastComparison, compare_forecasts
from ._forecasting.forecast import Forecast
from ._impulse import ImpulseResponse, impulse_response
from ._setar.estimator import SETAR
from ._systems.projection import ThresholdLocalProjection
from ._systems.tvar import TVAR
from ._systems.tvecm import TVECM
from ._unit_root import threshold_cointegration_test, threshold_unit_root_test

__all__ = [
    "SETAR",
    "TVAR",
    "TVECM",
    "Forecast",
    "ForecastComparison",
    "ImpulseResponse",
    "ThresholdLocalProjection",
    "UnitRootResult",
    "compare_forecasts",
    "impulse_response",
    "threshold_cointegration_test",
    "threshold_unit_root_test",
]
