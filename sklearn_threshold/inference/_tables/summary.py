"""What the summary of a confidence set says."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.layout import AUXILIARY
from ..._types import Floats
from ...estimators._base import BaseThresholdRegressor
from .._sets.analysis import Analysis
from .._sets.combinations import LinearCombinations
from .._sets.evidence import Known
from .render import Section, Summary


class Line(NamedTuple):
    """One estimate. `regime` is its section: a number, "common" or "1 - 0"."""

    regime: str
    term: str
    estimate: float
    se: float
    lower: float
    upper: float
    pvalue: float


def number(value: float) -> str:
    """Print four decimals, or four digits where those would hide or pad the value."""
    if math.isnan(value):
        return ""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.3e}"


def probability(value: float) -> str:
    """Print a p-value."""
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _is_time_effect(analysis: Analysis, t: int) -> bool:
    return analysis.columns[t] == AUXILIARY and analysis.terms[t].startswith("time[")


def _combinations(analysis: Analysis) -> Iterator[tuple[str, str, Floats]]:
    slots, terms = analysis.slots, analysis.terms
    unit = np.eye(len(analysis.names) + 1)[:, :-1]  # the last row serves omitted slots
    is_common = (slots == slots[0]).all(axis=0)
    own = np.flatnonzero(~is_common)
    for regime, row in enumerate(slots):
        yield from ((str(regime), terms[t], unit[row[t]]) for t in own if row[t] >= 0)
    for t in np.flatnonzero(is_common & (slots[0] >= 0)).tolist():
        if not _is_time_effect(analysis, t):
            yield "common", terms[t], unit[slots[0, t]]
    for slot in range(slots.max() + 1, len(analysis.names) - len(analysis.evidence)):
        yield "other", analysis.names[slot], unit[slot]
    for regime, (lower, upper) in enumerate(zip(slots, slots[1:], strict=False)):
        for t in np.flatnonzero(lower != upper).tolist():
            yield f"{regime + 1} - {regime}", terms[t], unit[upper[t]] - unit[lower[t]]


def coefficient_lines(analysis: Analysis) -> list[Line]:
    """Return the levels, the other parameters, and the differences between regimes."""
    regimes, terms, weights = zip(*_combinations(analysis), strict=True)
    contrasts, spread = LinearCombinations(np.array(weights)), analysis.spread
    estimates = contrasts.values(spread.centre)[0]
    errors = np.where(np.isnan(estimates), np.nan, contrasts.errors(spread.centre)[0])
    bounds = spread.bounds(contrasts, analysis.level).T
    figures = np.column_stack([estimates, errors, *bounds, spread.pvalues(contrasts)])
    return [
        Line(regime, term, *row)
        for regime, term, row in zip(regimes, terms, figures.tolist(), strict=True)
    ]


def threshold_lines(analysis: Analysis) -> list[Line]:
    """Return the thresholds, as floats."""
    centre, first = analysis.spread.centre, len(analysis.names) - len(analysis.evidence)
    errors = centre.errors(np.eye(len(analysis.names)))[0]
    errors[~centre.defined[0]] = np.nan
    return [
        Line(
            "threshold", analysis.names[i], centre.values[0, i], errors[i], a, b, np.nan
        )
        for i, (a, b) in enumerate(analysis.bounds.tolist(), first)
    ]


def threshold_texts(analysis: Analysis) -> list[tuple[str, str, str]]:
    """Print each estimate in enough digits to repeat its split, and its bounds."""
    axis, texts = analysis.axis, []
    for value, end, (low, high) in zip(
        analysis.thresholds, analysis.gap_ends, analysis.bounds, strict=True
    ):
        slack = (high - low) / 1000 or math.inf
        limit = min(end, value + slack)
        bounds = (axis.format(bound, bound + slack) for bound in (low, high))
        texts.append((axis.format(value, limit), next(bounds), next(bounds)))
    return texts


def split_name(analysis: Analysis) -> str:
    """Return the name of what the thresholds cut."""
    return "index" if analysis.index_columns else analysis.labels["variable"]


def inequalities(name: str, cuts: list[str]) -> list[str]:
    """Describe each regime between the printed thresholds."""
    if not cuts:
        return ["all rows"]
    inner = [f"{a} < {name} ≤ {b}" for a, b in zip(cuts, cuts[1:], strict=False)]
    return [f"{name} ≤ {cuts[0]}", *inner, f"{name} > {cuts[-1]}"]


def heading(regime: str) -> str:
    """Return the heading of a section of `Line`s."""
    if regime.isdigit():
        return f"Regime {regime}"
    if " - " in regime:
        return "Regime {} minus regime {}".format(*regime.split(" - "))
    return {"common": "Common to all regimes", "other": "Other parameters"}[regime]


def diagnostic_facts(diagnostics: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Yield each diagnostic's label and figure, and for a test its p-value."""
    for key, value in diagnostics.items():
        label = _DIAGNOSTICS.get(key, key.replace("_", " ").capitalize())
        if isinstance(value, dict):
            yield from (
                (f"{label}: {name}", [_figures(each)]) for name, each in value.items()
            )
        elif f"{key}_pvalue" in diagnostics:
            yield (
                label,
                [
                    _figures(value),
                    f"(p-value {probability(diagnostics[f'{key}_pvalue'])})",
                ],
            )
        elif not key.endswith("_pvalue"):
            yield label, [_figures(value)]


_DIAGNOSTICS = {
    "first_stage_f": "First-stage F",
    "threshold_variable_f": "Threshold variable's F",
    "weak_instruments_for": "WEAK instruments for",
    "j_statistic": "Hansen's J",
    "exogeneity": "Wald test of kappa = 0",
    "smoothing_bias": "Largest smoothing bias / s.e.",
    "r_hat": "Largest R-hat",
    "ess": "Least effective draws",
}


def _figures(values: Any) -> str:
    return ", ".join(v if isinstance(v, str) else f"{v:.5g}" for v in np.ravel(values))


def notes(analysis: Analysis, lines: list[Line]) -> Iterator[str]:
    """Yield what a reader must know of this particular result."""
    labels = analysis.labels
    for j, (pieces, ends) in enumerate(
        zip(analysis.pieces, analysis.truncated, strict=True)
    ):
        if len(pieces) > 1:
            yield f"The set for threshold {j} has {len(pieces)} pieces within its bounds."
        if ends.any():
            side = (
                "both ends"
                if ends.all()
                else f"the {'lower' if ends[0] else 'upper'} end"
            )
            yield (
                f"The set for threshold {j} runs into the trimming at {side} of the "
                "search range, so the threshold may lie beyond it."
            )
    if any(math.isnan(line.estimate) for line in lines):
        yield (
            "A coefficient that is not identified is held at zero: its column is "
            "constant, or collinear with others, in that regime."
        )
    if any(_is_time_effect(analysis, t) for t in range(len(analysis.terms))):
        yield "The model has time effects, which are not shown."
    if analysis.diagnostics.get("smoothing_bias", 0.0) > 0.7:
        yield "Smoothing biases the coefficients, so their intervals cover too little."
    if "caution" in labels:
        yield labels["caution"]
    if labels["held"]:
        yield f"Inference holds {labels['held']} as chosen from these data."
    if labels["units"]:
        yield "Figures are in the units of the pipeline's last step."


def _method_notes(analysis: Analysis) -> Iterator[str]:
    if any(not isinstance(each, Known) for each in analysis.evidence):
        yield "The set presumes a threshold; threshold_test asks whether there is one."
    if "union" in analysis.labels:
        yield (
            "Coefficient intervals and p-values allow for any threshold in its "
            f"{analysis.labels['union']} set."
        )


def summarize(analysis: Analysis, estimator: BaseThresholdRegressor) -> Summary:
    """Return the summary of one confidence set."""
    labels, name = analysis.labels, split_name(analysis)
    texts, cuts = threshold_texts(analysis), threshold_lines(analysis)
    facts = [
        ("Response", labels["response"]),
        ("Rows", f"{estimator.regime_sizes_.sum():,}"),
        ("Sum of squared residuals", f"{estimator.ssr_:.6g}"),
        ("Standard errors", labels["errors"]),
    ]
    sections = []
    if cuts:
        facts.append(("Threshold set", labels["method"]))
        rows = [
            [
                line.term,
                text[0],
                "" if analysis.axis.dates else number(line.se),
                *text[1:],
            ]
            for line, text in zip(cuts, texts, strict=True)
        ]
        sections.append(Section(f"Threshold variable: {name}", rows))
    if analysis.index_columns:
        facts.append(("Index", f"{labels['variable']}, plus columns times index[...]"))
    if (
        cuts
        and not analysis.axis.dates
        and (analysis.observed != analysis.bounds).any()
        and (analysis.observed[:, 0] >= analysis.bounds[:, 0]).all()
    ):
        spans = (
            " to ".join(map(analysis.axis.format, ends)) for ends in analysis.observed
        )
        facts.append(("Observed values in the set", "; ".join(spans)))
    rules = inequalities(name, [text[0] for text in texts])
    lines = coefficient_lines(analysis)
    for regime in dict.fromkeys(line.regime for line in lines):
        title = heading(regime) if cuts else "No threshold"
        if regime.isdigit():
            r = int(regime)
            title += (
                f": {rules[r]} ({estimator.regime_sizes_[r]:,} rows, "
                f"residual s.d. {estimator.sigma_[r]:.4g})"
            )
        rows = [_cells(line) for line in lines if line.regime == regime]
        sections.append(Section(title, rows))
    level = f"{100 * analysis.level:g}%"
    return Summary(
        labels["title"],
        facts
        + [
            (label, " ".join(texts))
            for label, texts in diagnostic_facts(analysis.diagnostics)
        ],
        ["", "estimate", "std. err.", f"{level} lower", f"{level} upper", "p-value"],
        sections,
        [*_method_notes(analysis), *notes(analysis, lines)],
        as_records(cuts + lines),
    )


def as_records(lines: list[Line]) -> dict[str, list[Any]]:
    """Turn lines into the columns of a data frame."""
    return {name: [getattr(line, name) for line in lines] for name in Line._fields}


def _cells(line: Line) -> list[str]:
    if math.isnan(line.estimate):
        return [line.term, "not identified"]
    is_positive = line.regime == "other" and line.term.startswith(("sigma", "dof"))
    return [
        line.term,
        *map(number, line[2:-1]),
        "" if is_positive else probability(line.pvalue),
    ]
