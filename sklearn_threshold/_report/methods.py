"""The paragraph for a paper's methods section."""

import sys

from ..inference._sets.threshold_sets import FixedThreshold
from ..inference._tables.notes import chosen_notes, units_notes
from .conclusion import Evidence, Wording, listed

_JASA, _JOE = (
    "Journal of the American Statistical Association",
    "Journal of Econometrics",
)
_HANSEN = "Hansen 2000, Econometrica 68, 575-603"
_KINK = "Hansen 2017, Journal of Business and Economic Statistics 35, 228-240"
_LIKELIHOOD = f"Lee, Seo and Shin 2011, {_JASA} 106, 220-231"
_SMOOTHED = f"Seo and Linton 2007, {_JOE} 141, 704-735"
_STRUCTURAL = "Kourtellos, Stengos and Tan 2016, Econometric Theory 32, 827-860"
_TEST = "Hansen 1996, Econometrica 64, 413-430"
_SOURCES = {
    "AdditiveThresholdRegressor": _SMOOTHED,
    "BayesThresholdRegressor": f"Yu 2012, {_JOE} 167, 274-294",
    "CoxThresholdRegressor": "Pons 2003, Annals of Statistics 31, 442-463",
    "DynamicPanelThresholdRegressor": f"Seo and Shin 2016, {_JOE} 195, 169-186",
    "GLMThresholdRegressor": _LIKELIHOOD,
    "IVThresholdRegressor": "Caner and Hansen 2004, Econometric Theory 20, 813-843",
    "KinkThresholdRegressor": _KINK,
    "MixedThresholdRegressor": "Laird and Ware 1982, Biometrics 38, 963-974",
    "PanelThresholdRegressor": f"Hansen 1999, {_JOE} 93, 345-368",
    "QuantileThresholdRegressor": _LIKELIHOOD,
    "SmoothTransitionRegressor": f"Teräsvirta 1994, {_JASA} 89, 208-218",
    "SmoothedThresholdRegressor": _SMOOTHED,
    "StructuralThresholdRegressor": _STRUCTURAL,
    "TVAR": f"Tsay 1998, {_JASA} 93, 1188-1202",
    "TVECM": f"Hansen and Seo 2002, {_JOE} 110, 293-318",
    "ThresholdLocalProjection": "Ramey and Zubairy 2018, Journal of Political Economy 126, 850-901",
    "ThresholdClassifier": _LIKELIHOOD,
}


def describe_methods(words: Wording, evidence: Evidence, seed: int) -> str:
    """Say what was fitted and tested, with the sources, the version and the seed."""
    results, info = words.results, words.model.info
    labels, source = results.labels, _SOURCES.get(info.name, _HANSEN)
    dropped = f", after dropping {info.n_dropped:,} incomplete ones" * bool(
        info.n_dropped
    )
    sentences = [
        f"{labels.title} ({source}) was fitted to {words.response} on "
        f"{info.regime_sizes.sum():,} observations{dropped}."
    ]
    effects = [each.name for each in info.absorbed]
    effects += [info.time_name] * ("effect" in results.kinds)
    if names := list(map(words.options.label, effects)):
        sentences.append(f"It has fixed effects for {listed(names)}.")
    if n_idle := info.statistic("n_idle"):
        sentences.append(f"Levels with no events were left out ({n_idle:,} rows).")
    if entry := info.statistic("entry"):
        sentences.append(f"Each was at risk from {words.options.label(str(entry))} on.")
    is_given = [isinstance(each, FixedThreshold) for each in results.threshold_sets]
    if not all(is_given):
        names = list(dict.fromkeys(words.variables))
        sentences.append(
            f"The threshold in {' and in '.join(names)} was estimated, and its "
            f"{100 * results.level:g}% interval found by this method: {labels.method}. The "
            "coefficients' intervals allow for its uncertainty."
        )
    sentences.append(f"Standard errors: {labels.errors.full}.")
    sentences += chosen_notes(labels)
    if test := evidence.linearity:
        search = f", and allows for the search ({_TEST})" * (not any(is_given))
        simulated = f" Its p-value is simulated{search}."
        sentences.append(
            f"The model was tested against one with no threshold ({test.method})."
            + simulated * bool(len(test.null_distribution))
        )
    if evidence.line:
        sentences.append(
            f"That test was repeated with {words.variable} as a regressor."
        )
    if words.has_several and (test := evidence.further):
        sentences.append(f"It was tested against one threshold fewer ({test.method}).")
    if test := evidence.abruptness:
        sentences.append(
            f"A threshold was tested against a smooth curve ({test.method})."
        )
    sentences += units_notes(labels)
    version = sys.modules[__name__.partition(".")[0]].__version__
    sentences.append(
        f"All was computed with sklearn_threshold {version} and the seed {seed}."
    )
    return " ".join(sentences)
