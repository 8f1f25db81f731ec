"""The paragraph for a paper's methods section."""

import sys

from ..inference._sets.threshold_sets import FixedThreshold
from .conclusion import Evidence, Wording

_HANSEN = "Hansen 2000, Econometrica 68, 575-603"
_LIKELIHOOD = "Lee, Seo and Shin 2011, Journal of the American Statistical Association 106, 220-231"
_SMOOTHED = "Seo and Linton 2007, Journal of Econometrics 141, 704-735"
_SOURCES = {
    "AdditiveThresholdRegressor": _SMOOTHED,
    "BayesThresholdRegressor": "Yu 2012, Journal of Econometrics 167, 274-294",
    "CoxThresholdRegressor": "Pons 2003, Annals of Statistics 31, 442-463",
    "DynamicPanelThresholdRegressor": "Seo and Shin 2016, Journal of Econometrics 195, 169-186",
    "GLMThresholdRegressor": _LIKELIHOOD,
    "IVThresholdRegressor": "Caner and Hansen 2004, Econometric Theory 20, 813-843",
    "KinkThresholdRegressor": "Hansen 2017, Journal of Business and Economic Statistics 35, 228-240",
    "PanelThresholdRegressor": "Hansen 1999, Journal of Econometrics 93, 345-368",
    "QuantileThresholdRegressor": _LIKELIHOOD,
    "SmoothTransitionRegressor": "Teräsvirta 1994, Journal of the American Statistical Association 89, 208-218",
    "SmoothedThresholdRegressor": _SMOOTHED,
    "StructuralThresholdRegressor": "Kourtellos, Stengos and Tan 2016, Econometric Theory 32, 827-860",
    "ThresholdClassifier": _LIKELIHOOD,
    "ThresholdRegressor": _HANSEN,
}


def describe_methods(words: Wording, evidence: Evidence, seed: int) -> str:
    """Say what was fitted and tested, with the sources, the version and the seed."""
    results, info = words.results, words.model.info
    labels, source = results.labels, _SOURCES.get(info.name, _HANSEN)
    dropped = f", after dropping {info.n_dropped:,} incomplete ones" * bool(info.n_dropped)
    sentences = [
        f"{labels.title} ({source}) was fitted to {words.response} on "
        f"{info.regime_sizes.sum():,} observations{dropped}."
    ]
    if names := [words.options.label(each.name) for each in info.absorbed]:
        sentences.append(f"It has fixed effects for {' and '.join(names)}.")
    if any(not isinstance(each, FixedThreshold) for each in results.threshold_sets):
        sentences.append(
            f"The threshold in {' and in '.join(dict.fromkeys(words.variables))} was estimated, and its "
            f"{100 * results.level:g}% interval found by this method: {labels.method}. The "
            "coefficients' intervals allow for its uncertainty."
        )
    sentences.append(f"Standard errors: {labels.errors.full}.")
    if labels.chosen:
        sentences.append(f"Inference holds {' and '.join(labels.chosen)} as chosen from these data.")
    if test := evidence.linearity:
        simulated = " Its p-value was simulated, and allows for the search (Hansen 1996, Econometrica 64, 413-430)."
        sentences.append(
            f"The model was tested against one with no threshold ({test.method})."
            + simulated * bool(len(test.null_distribution))
        )
    if test := evidence.abruptness:
        sentences.append(f"A second test set it against a smooth curve ({test.method}).")
    version = sys.modules[__name__.partition(".")[0]].__version__
    sentences.append(f"All was computed with sklearn_threshold {version} and the seed {seed}.")
    return " ".join(sentences)
