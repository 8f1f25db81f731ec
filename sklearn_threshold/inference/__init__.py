"""Methods for `ConfidenceSet`, and the results that inference returns."""

from ._bootstrap import Bootstrap
from ._confidence_set import Profile
from ._contrast import Contrast
from ._grid_bootstrap import GridBootstrap
from ._likelihood_ratio import LikelihoodRatio
from ._limit_law import LimitLaw
from ._posterior import Posterior
from ._report import Summary
from ._results import HypothesisResult
from ._sequential_test import SequentialResult
from ._subsampling import Subsampling
from ._wald import Wald

__all__ = [
    "Bootstrap",
    "Contrast",
    "GridBootstrap",
    "HypothesisResult",
    "LikelihoodRatio",
    "LimitLaw",
    "Posterior",
    "Profile",
    "SequentialResult",
    "Subsampling",
    "Summary",
    "Wald",
]
