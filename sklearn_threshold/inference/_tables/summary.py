"""What the summary of a confidence set says."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...estimators._base import BaseThresholdEstimator
from .._sets.analysis import Analysis
from .._sets.draws import lacks_tails
from .._sets.evidence import Known
from .._sets.spread import Drawn
from .lines import Line, Part, as_records, coefficient_lines, threshold_lines
from .render import Section, Summary


def number(value: float) -> str:
    """Print four decimals, or four digits where those would hide or pad the value."""
    if math.isnan(value):
        return ""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.3e}"


def probability(value: float) -> str:
    """Print a p-value."""
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def threshold_texts(analysis: Analysis) -> list[tuple[str, str, str]]:
    """Print each estimate in enough digits to repeat its split, and its bounds."""
    axis, texts = analysis.axis, []
    for value, end, (low, high), evidence in zip(
        analysis.thresholds,
        analysis.gap_ends,
        analysis.bounds,
        analysis.evidence,
        strict=True,
    ):
        if evidence.trace.starts is None and not isinstance(evidence, Known):
            # The fit is continuous in this threshold, so its last digits decide nothing.
            span = np.ptp(evidence.trace.span)
            value, low, high = (
                axis.without_noise(
                    end if np.nextafter(each, end) == end else each, span
                )
                for each in (value, low, high)
            )
            end = end if value < axis.without_noise(end, span) else math.inf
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


def _variable_notes(analysis: Analysis) -> Iterator[str]:
    others = analysis.variables[1:]
    kept = [
        f"{each.name} ({each.axis.format(each.pieces[0, 0])} to "
        f"{each.axis.format(each.pieces[-1, 1])})"
        for each in others
        if len(each.pieces)
    ]
    if kept:
        yield f"The threshold may instead be in {', '.join(kept)}."
    ruled_out = [each.name for each in others if not len(each.pieces)]
    if ruled_out:
        yield f"The data rule out a threshold in {', '.join(ruled_out)} in its place."


def notes(analysis: Analysis, lines: list[Line]) -> Iterator[str]:
    """Yield what a reader must know of this particular result."""
    labels = analysis.labels
    for j, (pieces, ends) in enumerate(
        zip(analysis.pieces, analysis.truncated, strict=True)
    ):
        if len(pieces) > 1:
            yield f"The set for threshold {j} has {len(pieces)} pieces within its bounds."
        if ends.any():
            is_extended = (analysis.bounds[j] != pieces[[0, -1], [0, 1]]).any()
            side = (
                "both ends"
                if ends.all()
                else f"the {'lower' if ends[0] else 'upper'} end"
            )
            yield (
                f"The set for threshold {j} runs into the trimming at {side} of the "
                "search range, so the threshold may lie beyond it."
                + (" Its bounds allow for that." if is_extended else "")
            )
        estimate = analysis.thresholds[j]
        if not ((pieces[:, 0] <= estimate) & (estimate <= pieces[:, 1])).any():
            yield (
                f"The estimate of threshold {j} lies outside its set, which holds the "
                "bulk of the posterior. ProfileDisplay shows its shape."
            )
    spread = analysis.spread
    if (
        isinstance(spread, Drawn)
        and spread.shape != "symmetric"
        and lacks_tails(spread.n_points, analysis.level)
    ):
        yield (
            f"{spread.n_points} draws are too few for both tails at this level, so the "
            "drawn intervals are too narrow and their p-values too small."
        )
    if any(math.isnan(line.estimate) for line in lines):
        yield (
            "A coefficient that is not identified is held at zero: its column is "
            "constant, or collinear with others, in that regime."
        )
    if "effect" in analysis.kinds:
        yield "The model has time effects, which are not shown."
    yield from _variable_notes(analysis)
    yield from analysis.cautions
    if labels["chosen"]:
        yield f"Inference holds {labels['chosen']} as chosen from these data."
    if labels["units"]:
        yield "Figures are in the units of the pipeline's last step."
    if labels.get("target"):
        yield "Coefficients and errors are those of the transformed response."


def _method_notes(analysis: Analysis) -> Iterator[str]:
    if any(not isinstance(each, Known) for each in analysis.evidence):
        yield "The set presumes a threshold; threshold_test asks whether there is one."
    if "union" in analysis.labels:
        yield (
            "Coefficient intervals and the adjusted p-value allow for any threshold in its "
            f"{analysis.labels['union']} set; that p-value is 1 if the sign changes within "
            "the set. The plain p-value is that of the estimate and its standard error."
        )
    if getattr(analysis.spread, "allowance", None) is not None:
        yield (
            "Intervals use jackknife errors and t quantiles, so they are wider than the "
            "standard errors imply."
        )


def summarize(analysis: Analysis, estimator: BaseThresholdEstimator) -> Summary:
    """Return the summary of one confidence set."""
    labels, name = analysis.labels, split_name(analysis)
    texts, cuts = threshold_texts(analysis), threshold_lines(analysis)
    figures = estimator._fit_figures()
    facts = [
        ("Response", labels["response"]),
        ("Rows", f"{estimator.regime_sizes_.sum():,}"),
        *[("Rows dropped as incomplete", f"{estimator.n_dropped_:,}")]
        * bool(estimator.n_dropped_),
        *figures.overall,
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
    lines, is_adjusted = coefficient_lines(analysis), "union" in labels
    for group in dict.fromkeys(line.group for line in lines):
        title, r = group.heading if cuts else "No threshold", group.regime
        if group.part is Part.REGIME:
            size = f"{estimator.regime_sizes_[r]:,} rows"
            title += f": {rules[r]} ({', '.join([size, *figures.by_regime[r]])})"
        rows = [_cells(line, is_adjusted) for line in lines if line.group == group]
        sections.append(Section(title, rows))
    level = f"{100 * analysis.level:g}%"
    tests = ["plain p", "adjusted p"] if is_adjusted else ["p-value"]
    return Summary(
        labels["title"],
        facts
        + [
            (label, " ".join(texts))
            for label, texts in diagnostic_facts(analysis.diagnostics)
        ],
        ["", "estimate", "std. err.", f"{level} lower", f"{level} upper", *tests],
        sections,
        [*_method_notes(analysis), *notes(analysis, lines)],
        as_records(cuts + lines, [analysis.axis] * len(cuts + lines)),
    )


def _cells(line: Line, is_adjusted: bool) -> list[str]:
    if math.isnan(line.estimate):
        return [line.label, "not identified"]
    figures = map(number, (line.estimate, line.se, line.lower, line.upper))
    pvalues = [line.plain_pvalue, line.pvalue] if is_adjusted else [line.pvalue]
    return [
        line.label,
        *figures,
        *map(probability, [] if line.is_positive else pvalues),
    ]
