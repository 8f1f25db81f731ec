"""Several results side by side."""

import math
from collections.abc import Mapping
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._core.columns.axis import Axis
from ._confidence_set import ConfidenceSet
from ._hypotheses.results import HypothesisResult
from ._tables.lines import Line, Part, as_records, coefficient_lines, threshold_lines
from ._tables.render import Section, Summary
from ._tables.summary import (
    diagnostic_facts,
    notes,
    number,
    split_name,
    threshold_texts,
)
from ._unwrap import unwrap

# Cells by section, by row, and by model. A row may take a second line.
_Cells = dict[Any, dict[str, dict[str, list[str]]]]


def _section(
    title: str, rows: dict[str, dict[str, list[str]]], names: list[str]
) -> Section:
    lines = []
    for label, cells in rows.items():
        for line in range(max(map(len, cells.values()))):
            texts = ["".join(cells.get(name, [])[line : line + 1]) for name in names]
            lines.append(["" if line else label, *texts])
    return Section(title, lines)


def _check(results: Any, tests: Any) -> None:
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, ConfidenceSet) for r in results.values())
    ):
        raise TypeError(
            f"results must map names to fitted ConfidenceSets; got {results!r}."
        )
    if not (
        isinstance(tests, Mapping)
        and all(isinstance(t, HypothesisResult) for t in tests.values())
    ):
        raise TypeError(f"tests must map names to the results of tests; got {tests!r}.")
    for name in set(tests) - set(results):
        raise ValueError(
            f"tests names {name!r}, which is not among the results {list(results)}."
        )
    if len(set(map(str, results))) < len(results):
        raise ValueError(
            f"Two names in results print alike: {list(results)}. Rename one."
        )
    for result in results.values():
        check_is_fitted(result)


def compare(
    results: Mapping[str, ConfidenceSet],
    tests: Mapping[str, HypothesisResult] | None = None,
    *,
    differences: bool = False,
) -> Summary:
    """Set several fitted confidence sets side by side, one in each column.

    Parameters
    ----------
    results : dict
        Fitted `ConfidenceSet` objects by column heading.
    tests : dict, default=None
        The result of a test for any of those headings.
    differences : bool, default=False
        Whether to show the differences between regimes too.

    Returns
    -------
    Summary
        Prints as text, shows as HTML in a notebook, and has `to_frame`, `to_latex`,
        `to_html` and `to_markdown`.

    Examples
    --------
    >>> from sklearn_threshold import ConfidenceSet, ThresholdRegressor, compare
    >>> from sklearn_threshold.datasets import make_threshold
    >>> X, y = make_threshold(random_state=0)
    >>> models = {"all": ThresholdRegressor(), "one": ThresholdRegressor(regressors=[1])}
    >>> table = compare({name: ConfidenceSet(m).fit(X, y) for name, m in models.items()})
    >>> print(table.to_markdown())
    **Threshold regressions**
    ...
    """
    tests = {} if tests is None else tests
    _check(results, tests)
    top: _Cells = {"Threshold": {}}
    body: _Cells = {}
    foot: _Cells = {"Fit": {}}
    remarks = [
        "Standard errors are in parentheses, and confidence intervals in brackets."
    ]
    lines: list[Line] = []
    owners: list[str] = []
    axes: list[Axis] = []
    for key, result in results.items():
        name, analysis = str(key), result._analysis
        estimator, labels = unwrap(result.estimator_).estimator, analysis.labels
        cuts, coefficients = threshold_lines(analysis), coefficient_lines(analysis)
        top["Threshold"].setdefault("variable", {})[name] = [
            split_name(analysis) if cuts else "none"
        ]
        for line, (value, low, high) in zip(
            cuts, threshold_texts(analysis), strict=True
        ):
            top["Threshold"].setdefault(line.term, {})[name] = [
                value,
                f"[{low}, {high}]",
            ]
        coefficients = [
            line
            for line in coefficients
            if differences or line.group.part is not Part.DIFFERENCE
        ]
        for line in coefficients:
            cell = (
                ["not identified"]
                if math.isnan(line.estimate)
                else [number(line.estimate), f"({number(line.se)})"]
            )
            body.setdefault(line.group, {}).setdefault(line.label, {})[name] = cell
        facts = [
            ("Rows by regime", [", ".join(map(str, estimator.regime_sizes_))]),
            *((label, [text]) for label, text in estimator._fit_figures().overall),
            *diagnostic_facts(analysis.diagnostics),
        ]
        remark = f"{name}: {labels['title']}; errors: {labels['errors']}."
        if cuts:
            remark += f" {100 * analysis.level:g}% interval: {labels['method']}."
        if key in tests:
            test = tests[key]
            facts.append(
                (
                    f"Test of {test._subject}",
                    [f"{test.statistic:.4g}", f"(p-value {test.pvalue:.3g})"],
                )
            )
            remark += f" Test: {test.method}."
        for label, cell in facts:
            foot["Fit"].setdefault(label, {})[name] = cell
        remarks.append(" ".join([remark, *notes(analysis, coefficients)]))
        lines += cuts + coefficients
        owners += [name] * len(cuts + coefficients)
        axes += [analysis.axis] * len(cuts + coefficients)
    names = list(map(str, results))
    ordered = top | {group.heading: body[group] for group in sorted(body)} | foot
    sections = [_section(title, rows, names) for title, rows in ordered.items()]
    return Summary(
        "Threshold regressions",
        [],
        ["", *names],
        sections,
        remarks,
        {"model": owners} | as_records(lines, axes),
    )
