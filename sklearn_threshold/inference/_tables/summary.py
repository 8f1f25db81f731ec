"""What the summary of a confidence set says."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..._findings import Finding
from ...estimators._shared.fitted import FittedModel
from .._sets.results import InferenceResults
from .facts import (
    Tested,
    diagnostic_facts,
    fact_of_test,
    fit_facts,
    ratio_name,
    regime_facts,
)
from .lines import Group, Line, Part, as_records, axis_of, threshold_lines
from .notes import jump_notes, method_notes, notes, ratio_note, warnings_of
from .render import Section, Summary
from .rounding import gap_ends, number, probability, shortened, span
from .selection import Selected, TableOptions


def _length(results: InferenceResults, j: int) -> float:
    """Return the length that decides a set's digits: that of the estimate's piece."""
    # An open side counts as far as the search went.
    first, last = results.pieces[j][[0, -1], [0, 1]]
    lows, highs = np.nan_to_num(results.shown_pieces(j), neginf=first, posinf=last).T
    own = max(lows.searchsorted(results.thresholds[j], "right") - 1, 0)
    return highs[own] - lows[own] or highs[-1] - lows[0]


def threshold_texts(
    results: InferenceResults, digits: int | None = None
) -> list[tuple[str, str, str]]:
    """Print each estimate in enough digits to repeat its split, and its bounds."""
    texts = []
    for j, threshold_set in enumerate(results.threshold_sets):
        axis, value, end = results.axes[j], results.thresholds[j], results.gap_ends[j]
        low, high = results.bounds[j]
        if threshold_set.profile.starts is None and not results.is_given(j):
            # The fit is continuous in this threshold, so its last digits decide nothing.
            span = np.ptp(threshold_set.profile.span)
            snapped = (
                end if np.nextafter(x, end) == end else x for x in (value, low, high)
            )
            value, low, high = (axis.without_noise(each, span) for each in snapped)
            end = end if value < axis.without_noise(end, span) else math.inf
        length = min(high - low, _length(results, j))
        slack = length / 1000 or math.inf
        limit = min(end, value + slack)
        full = (
            axis.format(value, limit),
            axis.format(low, min(low + slack, limit if low <= value else math.inf)),
            axis.format(high, high + slack),
        )
        texts.append(shortened(full, end, length, axis, digits))
    return texts


def cut_texts(results: InferenceResults, digits: int | None = None) -> list[str]:
    """Print the estimates alone."""
    return [estimate for estimate, _, _ in threshold_texts(results, digits)]


def piece_texts(
    results: InferenceResults, digits: int | None = None
) -> list[list[tuple[str, str]]]:
    """Print the ends of the pieces that are shown of each set."""
    texts = []
    for j, (_, low, high) in enumerate(threshold_texts(results, digits)):
        inner = results.shown_pieces(j).ravel()[1:-1].reshape(-1, 2).tolist()
        length, ends = _length(results, j), [low]
        axis, profile = results.axes[j], results.threshold_sets[j].profile
        for start, stop in inner:
            if axis.dates and profile.starts is None:
                size = np.ptp(profile.span)
                start, stop = (axis.without_noise(x, size) for x in (start, stop))
            ends += gap_ends(start, stop, length, axis, digits)
        texts.append(list(zip(ends[::2], [*ends[1::2], high], strict=True)))
    return texts


def bracketed(pieces: list[tuple[str, str]]) -> list[str]:
    """Return a phrase for each piece, to be read one after another."""
    return ["or " * (i > 0) + f"[{a}, {b}]" for i, (a, b) in enumerate(pieces)]


def split_name(results: InferenceResults) -> str:
    """Return the name of what the thresholds cut."""
    if results.places:
        return ", ".join(name for name, _ in results.places)
    return "index" if results.index_columns else results.labels.variable


def _facts(
    results: InferenceResults, model: FittedModel, options: TableOptions, rows: Selected
) -> Iterator[tuple[str, str]]:
    labels, label = results.labels, options.label
    yield "Response", label(labels.response)
    facts = fit_facts(model.info, options.digits, bool(model.info.is_weighted))
    yield from ((name, cell[0]) for name, cell in facts)
    if model.info.is_weighted:
        yield "Weights", "yes"
    if model.info.absorbed:
        absorbed = model.info.absorbed
        sizes = (f"{label(each.name)} ({len(each.keys):,})" for each in absorbed)
        yield "Absorbed effects (levels)", ", ".join(sizes)
    yield from ((f"{label(name)} effects", rows.families[name]) for name in rows.folded)
    yield "Standard errors", str(labels.errors)
    if results.threshold_sets:
        yield "Threshold set", labels.method
    if results.index_columns:
        yield "Index", f"{label(labels.variable)}, plus columns times index[...]"
    if (
        not (results.axis.dates or results.places)
        and (results.observed != results.bounds).any()
        and (results.observed[:, 0] >= results.bounds[:, 0]).all()
    ):
        spans = (span(a, b, results.axis, options.digits) for a, b in results.observed)
        yield "Observed values in the set", "; ".join(spans)
    yield from ((a, " ".join(b)) for a, b in diagnostic_facts(results.diagnostics))


def _sections(
    results: InferenceResults,
    model: FittedModel,
    options: TableOptions,
    lines: list[Line],
) -> Iterator[Section]:
    name, digits = options.label(split_name(results)), options.digits
    texts, pieces = threshold_texts(results, digits), piece_texts(results, digits)
    blocks = []
    for j, line in enumerate(threshold_lines(results)):
        value, *bounds = texts[j]
        row = [options.threshold(j), value]
        if not results.is_given(j):
            is_lost = digits is not None and line.se < 10.0 ** (1 - digits)
            error = number(line.se, None if is_lost else digits)
            error = "" if results.axes[j].dates else error
            row += [error, *bounds]
        parts = [[f"piece {i}", "", "", *ends] for i, ends in enumerate(pieces[j], 1)]
        blocks.append([row, *parts] if len(parts) > 1 else [row])
    for (variable, _), rows in zip(results.places, blocks, strict=False):
        yield Section(f"Threshold variable: {options.label(variable)}", rows)
    if blocks and not results.places:
        yield Section(f"Threshold variable: {name}", list(chain(*blocks)))
    rules = model.regimes.describe(name, [text[0] for text in texts])
    is_adjusted = results.labels.union_level is not None
    for group in dict.fromkeys(line.group for line in lines):
        is_named = texts or group.part is Part.OTHER
        title = options.heading(group, rules) if is_named else "No threshold"
        if group.equation and not texts:
            title = f"Equation {options.label(group.equation)}"
        if results.places and group.part is not Part.JUMP:
            title = "Coefficients"
        if group.part is Part.REGIME:
            title += f" ({', '.join(regime_facts(model.info, group.regime))})"
        own = (line for line in lines if line.group == group)
        yield Section(title, [_cells(line, is_adjusted, options) for line in own])


def summarize(
    results: InferenceResults,
    model: FittedModel,
    options: TableOptions,
    findings: tuple[Finding, ...],
    test: Tested | None,
) -> Summary:
    """Return the summary of one confidence set."""
    rows = options.select(results, model)
    facts = list(_facts(results, model, options, rows))
    methods = [*method_notes(results, test is not None), *jump_notes(rows.shown)]
    remarks = list(notes(results, rows, options.label))
    if "effect" in results.kinds and model.info.time_name in rows.folded:
        remarks.append("The model has time effects, which are not shown.")
    if options.exponentiate:
        methods.insert(0, ratio_note(results))
    lines = threshold_lines(results) + rows.listed
    if test is not None:
        label, cell = fact_of_test(test, options.digits)
        facts.append((label, " ".join(cell)))
        methods.insert(0, f"Test: {test.method}.")
        figures = test.statistic, np.nan, np.nan, np.nan, test.pvalue
        lines.append(Line(Group(Part.TEST), test._subject, label, False, *figures))
    if methods and options.notes:
        remarks.append(" ".join(methods))
    level = f"{100 * results.level:g}%"
    estimate = ratio_name(model) if options.exponentiate else "estimate"
    is_adjusted = results.labels.union_level is not None
    tests = ["plain p", "adjusted p"] if is_adjusted else ["p-value"]
    return Summary(
        results.labels.title,
        facts,
        ["", estimate, "std. err.", f"{level} lower", f"{level} upper", *tests],
        list(_sections(results, model, options, rows.shown)),
        warnings_of(findings, test.findings if test else ()) + remarks,
        as_records(lines, [axis_of(results, line) for line in lines]),
    )


def _cells(line: Line, is_adjusted: bool, options: TableOptions) -> list[str]:
    if math.isnan(line.estimate):
        return [line.label, "not identified"]
    pvalues = [line.plain_pvalue, line.pvalue] if is_adjusted else [line.pvalue]
    tests = [] if line.is_positive else map(probability, pvalues)
    return [line.label, *options.figures(line), *tests]
