"""What opens the objects of earlier releases: former paths, and upgrades by format.

No other file knows an old format. The package imports this one last.
"""

import re
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ._core.columns.factors import FittedEffect
from ._core.columns.layout import AUXILIARY
from ._findings import Finding
from ._stored import CLASSES, link, upgrade
from .estimators._endogenous.iv import IVThresholdRegressor
from .estimators._endogenous.structural import StructuralThresholdRegressor
from .estimators._least_squares import ThresholdRegressor
from .estimators._likelihood.classifier import ThresholdClassifier
from .estimators._likelihood.glm import GLMThresholdRegressor
from .estimators._panel.estimator import PanelThresholdRegressor
from .estimators._shared.base import BaseThresholdEstimator
from .estimators._shared.columns import ColumnReader
from .inference._confidence_set import ConfidenceSet
from .inference._sets.labels import Labels, StandardErrors
from .inference._sets.results import InferenceResults
from .inference._wrappers.unwrap import last_step
from .timeseries import SETAR
from .timeseries._setar.columns import Columns
from .tree import ThresholdTreeRegressor

# The modules in which a release had these classes, each then named as its tag.
_FORMER_PATHS = {
    "_core.axis": ["Axis"],
    "inference._analysis": ["Analysis"],
    "inference._bootstrap": ["Bootstrap"],
    "inference._coarse_grid": ["Widened"],
    "inference._contrast": ["Contrast"],
    "inference._evidence": ["InvertedTest", "Known", "PivotInterval", "Trace"],
    "inference._grid_bootstrap": ["GridBootstrap"],
    "inference._laws": ["ChiSquareLaw", "JumpLaw", "SimulatedLaw"],
    "inference._likelihood_ratio": ["LikelihoodRatio"],
    "inference._limit_law": ["LimitLaw"],
    "inference._pivots": ["ArgmaxPivot", "DrawnPivot", "NormalPivot"],
    "inference._posterior": ["CredibleSet", "Posterior"],
    "inference._report": ["Section", "Summary"],
    "inference._results": ["HypothesisResult"],
    "inference._sequential_test": ["SequentialResult"],
    "inference._sets.allowance": ["Allowance"],
    "inference._sets.analysis": ["Analysis", "VariableSet"],
    "inference._sets.blended": ["Projected"],
    "inference._sets.coarse_grid": ["Widened"],
    "inference._sets.evidence": [
        "CredibleSet",
        "InvertedTest",
        "Known",
        "PivotInterval",
        "Trace",
    ],
    "inference._sets.hull": ["Joined"],
    "inference._sets.laws": ["ChiSquareLaw", "JumpLaw", "SimulatedLaw"],
    "inference._sets.pivots": ["DrawnPivot"],
    "inference._sets.scatter": ["ScaleTrend", "Scatter"],
    "inference._sets.spread": ["Drawn", "NormalUnion"],
    "inference._spread": ["Drawn", "NormalUnion"],
    "inference._subsampling": ["Subsampling"],
    "inference._wald": ["Wald"],
    "timeseries._calendar": ["Calendar"],
    "timeseries._forecast": ["Dynamics", "Forecast"],
    "timeseries._setar": ["SETAR"],
}
for module, tags in _FORMER_PATHS.items():
    for tag in tags:
        link(module, tag, CLASSES[tag])


@upgrade(ColumnReader, to=2)
def _name_coefficients(model: Any) -> None:
    """Format 1 had neither derived columns nor dropped rows."""
    if hasattr(model, "coef_"):
        numbered = [f"x{position}" for position in range(model.n_features_in_)]
        names = getattr(model, "feature_names_in_", numbered)
        model.coef_names_, model.n_dropped_ = np.array(names, object), 0


@upgrade(IVThresholdRegressor, to=2)
def _leave_out_spline(model: Any) -> None:
    """Format 1 had no spline, and inference on a stored fit must repeat that fit."""
    if hasattr(model, "coef_"):
        model.first_stage_q = model.first_stage_q_ = False


@upgrade(StructuralThresholdRegressor, to=2)
def _keep_first_stage_linear(model: Any) -> None:
    """Format 1 had no threshold in the first stage."""
    if hasattr(model, "coef_"):
        model.first_stage_thresholds_ = model._axis.decode(np.empty(0))


@upgrade(PanelThresholdRegressor, to=2)
def _gather_entity_effects(model: Any) -> None:
    """Format 1 kept the entities' effects in the public attributes alone."""
    if "_mean_effect" in vars(model):
        name = model.entity if isinstance(model.entity, str) else "entity"
        levels = (model._labels[0],), [model.entities_], np.arange(len(model.entities_))
        mean = vars(model).pop("_mean_effect")
        model._effects = [FittedEffect(name, *levels, model.entity_effects_, mean)]


@upgrade(SETAR, to=2)
def _list_lags(model: Any) -> None:
    """Format 1 did not keep the lags that were fitted."""
    if hasattr(model, "estimator_"):
        lags = model._dynamics.columns.lags
        model.lags_ = [lags[place] for place in model.estimator_.regressors]


@upgrade(ConfidenceSet, to=2)
def _list_variable_sets(result: Any) -> None:
    """Format 1 had a set for the chosen variable alone."""
    if hasattr(result, "threshold_set_"):
        key = last_step(result.estimator_).estimator.threshold_variable_
        sets = result.threshold_set_
        result.variable_sets_ = {key: np.concatenate(sets)} if sets else {}


@upgrade(InferenceResults, to=2)
def _list_kinds_and_cautions(old: Any) -> None:
    """Format 1 told a parameter's kind by its name, and a caution by a figure."""
    n_thresholds = len(old.evidence)
    first, last = old.slots.max() + 1, len(old.names) - n_thresholds
    kinds = ["coefficient"] * first
    for t, (term, column) in enumerate(zip(old.terms, old.columns, strict=True)):
        if column == AUXILIARY and term.startswith("time["):
            kinds[old.slots[0, t]] = "effect"
    kinds += ["other" if old.index_columns else "positive"] * (last - first)
    cautions = [old.labels.pop("caution")] if "caution" in old.labels else []
    if old.diagnostics.get("smoothing_bias", 0.0) > 0.7:
        cautions.insert(
            0, "Smoothing biases the coefficients, so their intervals cover too little."
        )
    old.labels["chosen"] = old.labels.pop("held")
    vars(old).update(kinds=kinds + ["threshold"] * n_thresholds, cautions=cautions)


def _rename(old: Any, names: dict[str, str]) -> None:
    state = vars(old)
    state.update({new: state.pop(name) for name, new in names.items() if name in state})


# By tag, the fields that format 2 had under other names.
_RENAMED = {
    "Analysis": {"evidence": "threshold_sets", "spread": "distribution"},
    "ConfidenceSet": {"_analysis": "_results", "_scatter": "_residual_quantiles"},
    "CredibleSet": {"trace": "profile"},
    "InvertedTest": {"trace": "profile"},
    "Known": {"trace": "profile"},
    "NormalUnion": {"allowance": "small_sample"},
    "PivotInterval": {"trace": "profile"},
}
for tag, names in _RENAMED.items():
    upgrade(CLASSES[tag], to=3)(partial(_rename, names=names))


@upgrade(InferenceResults, to=3)
def _type_labels_and_notes(old: Any) -> None:
    """Format 2 kept sentences alone. They are read here, and nowhere else."""
    words, cautions = old.labels, vars(old).pop("cautions")
    full = words["errors"].removeprefix("Wald, ")
    kind = re.split(r" \(|[,;]", full)[0]
    labels = Labels(
        **{key: words[key] for key in ("title", "response", "variable", "method")},
        errors=StandardErrors(kind, full, "Wald" * (full != words["errors"])),
        union_level=float(words["union"][:-1]) / 100 if "union" in words else None,
        chosen=tuple(filter(None, words["chosen"].split(" and "))),
        has_steps=bool(words["units"]),
        has_transformed_target=bool(words.get("target")),
    )
    notes = [
        Finding("separation" if "outcome is separated" in each else "", each)
        for each in cautions
    ]
    vars(old).update(labels=labels, notes=notes)


@upgrade(BaseEstimator, to=3)
def _add_findings(model: Any) -> None:
    """Format 2 did not keep the warnings of a fit."""
    if any(name.endswith("_") for name in vars(model)):
        model.findings_ = ()


@upgrade(ThresholdRegressor, to=3)
@upgrade(ThresholdClassifier, to=3)
@upgrade(ThresholdTreeRegressor, to=3)
def _predict_plainly(model: Any) -> None:
    """Format 2 had no average."""
    model.prediction = "plain"
    if hasattr(model, "coef_"):
        model.prediction_ = "plain"


@upgrade(ThresholdTreeRegressor, to=3)
def _split_by_the_sup_lm(tree: Any) -> None:
    """Format 2 had no other statistic by default."""
    tree.test_params = {"kind": "lm", **(tree.test_params or {})}


@upgrade(BaseThresholdEstimator, to=3)
def _allow_lagged_response(model: Any) -> None:
    """Format 2 refused no lag."""
    if "lagged_response" in vars(model):
        model.lagged_response = "allow"


@upgrade(CLASSES["Ingredient"], to=3)
def _keep_float64(factor: Any) -> None:
    """Format 2 computed formulas in float64, and its coefficients are those of such columns."""
    vars(factor)["widens"] = True


@upgrade(CLASSES["SETAR"], to=3)
def _share_trim(model: Any) -> None:
    """In format 2 a trim of 0.15 gave way to another, on a SETAR or on its template."""
    template = vars(model).get("estimator")
    if hasattr(template, "trim"):
        model.trim = template.trim = template.trim if model.trim == 0.15 else model.trim


@upgrade(CLASSES["Dynamics"], to=3)
def _have_lags_alone(dynamics: Any) -> None:
    """Format 2 had no other columns."""
    lags = tuple(vars(dynamics).pop("lags").tolist())
    vars(dynamics)["columns"] = Columns(lags, lags)


@upgrade(SETAR, to=3)
def _have_one_series(model: Any) -> None:
    """Format 2 had no outside ones."""
    if hasattr(model, "estimator_"):
        model._history, model._names = model._history[:, None], ["y"]
        model.n_features_in_ = 1


@upgrade(GLMThresholdRegressor, to=3)
def _have_no_theta(model: Any) -> None:
    """Format 2 had no negative binomial family."""
    if hasattr(model, "coef_"):
        model.theta_ = None
