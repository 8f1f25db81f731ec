"""Methods for `ConfidenceSet`, and the results that inference returns."""

from ._confidence_set import Contrast, Profile
from ._likelihood_ratio import LikelihoodRatio
from ._limit_law import LimitLaw
from ._report import Summary

__all__ = ["Contrast", "LikelihoodRatio", "LimitLaw", "Profile", "Summary"]
