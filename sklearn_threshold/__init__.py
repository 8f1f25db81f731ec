"""Threshold regression: scikit-learn estimators, with inference that holds its level."""

from . import datasets as datasets
from . import plot as plot
from ._report.analyze import analyze
from ._report.report import Report
from .estimators._additive.estimator import AdditiveThresholdRegressor
from .estimators._additive.terms import Jump, Kink
from .estimators._bayes.estimator import BayesThresholdRegressor
from .estimators._dynamic.estimator import DynamicPanelThresholdRegressor
from .estimators._endogenous.iv import IVThresholdRegressor
from .estimators._endogenous.structural import StructuralThresholdRegressor
from .estimators._kink.estimator import KinkThresholdRegressor
from .estimators._least_squares import ThresholdRegressor
from .estimators._likelihood.classifier import ThresholdClassifier
from .estimators._likelihood.cox import CoxThresholdRegressor
from .estimators._likelihood.glm import GLMThresholdRegressor
from .estimators._likelihood.quantile import QuantileThresholdRegressor
from .estimators._mixed import MixedThresholdRegressor
from .estimators._panel.estimator import PanelThresholdRegressor
from .estimators._smoothed.estimator import SmoothedThresholdRegressor
from .estimators._split import SplitRegressor
from .estimators._transition.estimator import SmoothTransitionRegressor
from .inference._compare import compare
from .inference._confidence_set import ConfidenceSet
from .inference._hypotheses.abruptness import abruptness_test
from .inference._hypotheses.continuity import continuity_test
from .inference._hypotheses.moments import moment_score
from .inference._hypotheses.nonlinearity import nonlinearity_test
from .inference._hypotheses.power import threshold_power
from .inference._hypotheses.sequential import sequential_test
from .inference._hypotheses.threshold import threshold_test
from .timeseries import (
    SETAR,
    TVAR,
    TVECM,
    ThresholdLocalProjection,
    compare_forecasts,
    impulse_response,
    threshold_cointegration_test,
    threshold_unit_root_test,
)
from .timeseries._data.add_lags import add_lags
from .tree import ThresholdTreeRegressor

# isort: split
from . import _migrations as _migrations  # last, since it names every stored class

__version__ = "0.3.0"

__all__ = [
    "SETAR",
    "TVAR",
    "TVECM",
    "AdditiveThresholdRegressor",
    "BayesThresholdRegressor",
    "ConfidenceSet",
    "CoxThresholdRegressor",
    "DynamicPanelThresholdRegressor",
    "GLMThresholdRegressor",
    "IVThresholdRegressor",
    "Jump",
    "Kink",
    "KinkThresholdRegressor",
    "MixedThresholdRegressor",
    "PanelThresholdRegressor",
    "QuantileThresholdRegressor",
    "Report",
    "SmoothTransitionRegressor",
    "SmoothedThresholdRegressor",
    "SplitRegressor",
    "StructuralThresholdRegressor",
    "ThresholdClassifier",
    "ThresholdLocalProjection",
    "ThresholdRegressor",
    "ThresholdTreeRegressor",
    "abruptness_test",
    "add_lags",
    "analyze",
    "compare",
    "compare_forecasts",
    "continuity_test",
    "impulse_response",
    "moment_score",
    "nonlinearity_test",
    "sequential_test",
    "threshold_cointegration_test",
    "threshold_power",
    "threshold_test",
    "threshold_unit_root_test",
]
