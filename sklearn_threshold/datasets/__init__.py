"""Real data sets, and simulators of the papers' designs."""

from ._real import load_growth
from ._simulated import make_endogenous, make_threshold

__all__ = ["load_growth", "make_endogenous", "make_threshold"]
