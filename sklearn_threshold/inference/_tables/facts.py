"""What a table says of a fit as a whole."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..._checks import is_integer
from ..._findings import Finding
from ...estimators._shared.fitted import FittedModel, ModelInfo
from .rounding import number, probability

_CRITERIA = ("ssr", "deviance", "loss")

# A label, and a cell that may take a second line.
Fact = tuple[str, list[str]]


class Tested(Protocol):
    """What a table needs of a test's result."""

    @property
    def statistic(self) -> float: ...
    @property
    def pvalue(self) -> float: ...
    @property
    def method(self) -> str: ...
    @property
    def findings(self) -> tuple[Finding, ...]: ...
    @property
    def _subject(self) -> str: ...


def _pvalue(value: float) -> str:
    return f"(p = {probability(value)})".replace("= <", "< ")


def fact_of_test(test: Tested, digits: int | None) -> Fact:
    """Return a test's statistic and p-value."""
    cell = [number(test.statistic, digits), _pvalue(test.pvalue)]
    return f"Test of {test._subject}", cell


def ratio_name(model: FittedModel) -> str:
    """Return what the model calls an exponentiated coefficient."""
    return model.info.ratio or "exp(coef.)"


def fit_facts(
    info: ModelInfo, digits: int | None, marks_weights: bool
) -> Iterator[Fact]:
    """Yield the counts of rows, and the measures of the whole fit."""
    yield "Observations", [f"{info.regime_sizes.sum():,}"]
    if info.n_dropped:
        yield "Rows dropped as incomplete", [f"{info.n_dropped:,}"]
    if info.n_singletons:
        yield "Singletons (rows alone in a level)", [f"{info.n_singletons:,}"]
    for key, label, value, regime in info.statistics:
        if regime is not None:
            continue
        if key in ("r2", "r2_within"):
            value = number(float(value), 3 if digits is None else digits)
        elif not isinstance(value, str):
            is_whole = is_integer(value) or 1e6 <= abs(value) < 1e12
            value = f"{value:,.0f}" if is_whole else f"{value:.6g}"
        yield label + ", weighted" * (marks_weights and key in _CRITERIA), [value]


def regime_facts(info: ModelInfo, regime: int) -> list[str]:
    """Return a phrase for a regime's size, and for each of its own measures."""
    return [f"{info.regime_sizes[regime]:,} rows"] + [
        f"{value:,} {label}" if is_integer(value) else f"{label} {value:.4g}"
        for _, label, value, own in info.statistics
        if own == regime
    ]


def diagnostic_facts(diagnostics: dict[str, Any]) -> Iterator[Fact]:
    """Yield each diagnostic's label and figure, and for a test its p-value."""
    for key, value in diagnostics.items():
        label = _DIAGNOSTICS.get(key, key.replace("_", " ").capitalize())
        if isinstance(value, dict):
            for name, each in value.items():
                yield f"{label}: {name}", [_figures(each)]
        elif f"{key}_pvalue" in diagnostics:
            yield label, [_figures(value), _pvalue(diagnostics[f"{key}_pvalue"])]
        elif not key.endswith("_pvalue"):
            yield label, [_figures(value)]


_DIAGNOSTICS = {
    "first_stage_f": "First-stage F",
    "joint_first_stage_f": "Joint first-stage F",
    "threshold_variable_f": "Threshold variable's F",
    "weak_instruments_for": "WEAK instruments for",
    "j_statistic": "Hansen's J",
    "ar1": "Arellano-Bond AR(1)",
    "ar2": "Arellano-Bond AR(2)",
    "n_instruments": "Instruments",
    "n_entities": "Entities",
    "exogeneity": "Wald test of kappa = 0",
    "smoothing_bias": "Largest smoothing bias / s.e.",
    "cointegration_bounds": "Bounds of the vector's second entry",
    "r_hat": "Largest R-hat",
    "design_df": "Design degrees of freedom",
    "ess": "Least effective draws",
}


def _figures(values: Any) -> str:
    return ", ".join(v if isinstance(v, str) else _figure(v) for v in np.ravel(values))


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
