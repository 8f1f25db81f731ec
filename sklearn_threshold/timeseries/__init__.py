"""Threshold autoregression."""

from ._forecast import Forecast
from ._setar import SETAR

__all__ = ["SETAR", "Forecast"]
