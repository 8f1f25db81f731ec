"""What a table of several results says."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._checks import is_number
from ..._findings import Finding
from ...estimators._shared.fitted import FittedModel
from .._sets.results import InferenceResults
from .facts import Fact, Tested, diagnostic_facts, fact_of_test, fit_facts, ratio_name
from .lines import (
    Group,
    Line,
    Part,
    as_records,
    axis_of,
    equation_places,
    threshold_lines,
)
from .notes import (
    interval_notes,
    is_conditional,
    joined_sets,
    jump_notes,
    notes,
    ratio_note,
    warnings_of,
)
from .render import Section, Summary
from .selection import Selected, TableOptions
from .summary import bracketed, cut_texts, piece_texts, split_name


class Column(NamedTuple):
    """One result, with the rows chosen of it."""

    name: str
    results: InferenceResults
    model: FittedModel
    rows: Selected
    findings: tuple[Finding, ...]
    test: Tested | None

    @property
    def warnings(self) -> list[str]:
        """Its findings and its test's, as notes."""
        return warnings_of(self.findings, self.test.findings if self.test else ())

    @property
    def absorbed(self) -> list[str]:
        """The names of its absorbed effects."""
        return [effect.name for effect in self.model.info.absorbed]


def check_stars(stars: Any) -> list[float]:
    """Return the levels of one star, of two, and so on."""
    if stars is None or isinstance(stars, bool | np.bool_):
        return [0.1, 0.05, 0.01] if stars else []
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    if not all(is_number(level) and 0 < level < 1 for level in levels):
        raise ValueError(
            "stars must be True, False or levels between 0 and 1, such as "
            f"[0.05, 0.01]; got {stars!r}."
        )
    return sorted(set(levels), reverse=True)


def _merged(lists: Iterable[list[str]]) -> list[str]:
    """Join lists, so that a new item comes before those that follow it in its own."""
    merged: list[str] = []
    for items in lists:
        place = len(merged)
        for item in reversed(items):
            if item in merged:
                place = merged.index(item)
            else:
                merged.insert(place, item)
    return merged


@dataclass(frozen=True)
class Comparison:
    """Results side by side."""

    columns: list[Column]
    options: TableOptions
    stars: list[float]
    show: str

    def _section(
        self, title: str, *parts: Callable[[Column], Iterable[Fact]]
    ) -> Section:
        """Return each part's rows in turn, so that their order is the same in any table."""
        rows = []
        for facts in parts:
            cells = [dict(facts(column)) for column in self.columns]
            for label in _merged(map(list, cells)):
                own = [each.get(label, []) for each in cells]
                for line in range(max(map(len, own))):
                    texts = ("".join(cell[line : line + 1]) for cell in own)
                    rows.append(["" if line else label, *texts])
        return Section(title, rows)

    @property
    def _responses(self) -> set[str]:
        return {self.options.label(c.results.labels.response) for c in self.columns}

    def _response(self, column: Column) -> Iterator[Fact]:
        if len(self._responses) > 1:
            yield "Response", [self.options.label(column.results.labels.response)]
        if self.options.exponentiate:
            yield "Shown as", [ratio_name(column.model)]

    def _thresholds(self, column: Column) -> Iterator[Fact]:
        results, label = column.results, self.options.label
        cuts = cut_texts(results, self.options.digits)
        yield "variable", [label(split_name(results)) if cuts else "none"]
        for j, pieces in enumerate(piece_texts(results, self.options.digits)):
            below = ["given"] if results.is_given(j) else bracketed(pieces)
            yield self.options.threshold(j), [cuts[j], *below]

    def _cell(self, line: Line) -> list[str]:
        if math.isnan(line.estimate):
            return ["not identified"]
        estimate, se, low, high = self.options.figures(line)
        if not line.is_positive:
            estimate += "*" * sum(line.pvalue < level for level in self.stars)
        return [estimate, f"({se})" if self.show == "se" else f"[{low}, {high}]"]

    def _group(self, group: Group) -> Section:
        """Return a group's rows. A regime's range heads them, or else each column."""
        rules, ranges, r = set(), {}, group.regime
        for column in self.columns:
            cuts = cut_texts(column.results, self.options.digits)
            if cuts and column.model.has_regimes:
                name = self.options.label(split_name(column.results))
                rules.add(tuple(column.model.regimes.describe(name, cuts)))
                ranges[column.name] = column.model.regimes.ranges(cuts)
        shared = list(min(rules)) if len(rules) == 1 else []
        section = self._section(
            self.options.heading(group, shared),
            lambda column: (
                (x.label, self._cell(x)) for x in column.rows.shown if x.group == group
            ),
        )
        if len(rules) > 1 and group.part is Part.REGIME:
            cells = ("".join(ranges.get(c.name, [])[r : r + 1]) for c in self.columns)
            section.rows.insert(0, ["range", *cells])
        return section

    def _effects(self, column: Column) -> Iterator[Fact]:
        own = column.rows.families | dict.fromkeys(column.absorbed, "yes")
        for each in self.columns:
            for name in (*each.absorbed, *each.rows.folded):
                yield f"{self.options.label(name)} effects", [own.get(name, "no")]

    def _fit(self, column: Column) -> Iterator[Fact]:
        info = column.model.info
        # Weights have a row of their own, so that each criterion has one row.
        count, *others = fit_facts(info, self.options.digits, marks_weights=False)
        yield count
        if info.n_entities is not None:
            n_entities = column.results.diagnostics.get("n_entities", info.n_entities)
            yield "Entities", [f"{n_entities:,}"]
        if len(info.regime_sizes) > 1:
            yield "Rows by regime", [" / ".join(f"{n:,}" for n in info.regime_sizes)]
        yield from others

    def _diagnostics(self, column: Column) -> Iterator[Fact]:
        figures = column.results.diagnostics
        return diagnostic_facts({k: v for k, v in figures.items() if k != "n_entities"})

    def _inference(self, column: Column) -> Iterator[Fact]:
        model = column.model
        if column.test is not None:
            yield fact_of_test(column.test, self.options.digits)
        is_any_weighted = any(each.model.info.is_weighted for each in self.columns)
        if is_any_weighted and model.info.is_weighted is not None:
            yield "Weights", ["yes" if model.info.is_weighted else "no"]
        yield "Standard errors", [column.results.labels.errors.kind]

    def _methods(self, column: Column) -> Iterator[str]:
        results, labels = column.results, column.results.labels
        # The table itself shows that a model has no threshold.
        yield f"{labels.title.removesuffix(', with no threshold')}."
        yield f"Errors: {labels.errors.full}."
        if results.is_searched:
            yield f"{100 * results.level:g}% interval: {labels.method}."
        elif self.show == "interval":
            yield f"Intervals are at {100 * results.level:g}%."
        if joined_sets(results):
            yield "Small gaps in the set are not shown."
        if self.stars or self.show == "interval":
            subject = "Stars" if self.show == "se" else "Coefficient intervals"
            subject += " and stars" * bool(self.stars and self.show == "interval")
            yield from interval_notes(results, subject, subject)
            if is_conditional(results):
                yield f"{subject} allow for weak instruments."
        if column.test is not None:
            yield f"Test: {column.test.method}."
        if self.options.exponentiate:
            yield ratio_note(results)
        yield from jump_notes(column.rows.shown)

    def _remarks(self, column: Column) -> Iterator[str]:
        if self.options.notes:
            yield from self._methods(column)
        yield from notes(column.results, column.rows, self.options.label)

    def _owners(
        self, remarks: Callable[[Column], Iterable[str]]
    ) -> dict[str, list[str]]:
        """Return each remark with the names of the columns that it holds for."""
        owners: dict[str, list[str]] = {}
        for column in self.columns:
            for remark in remarks(column):
                owners.setdefault(remark, []).append(column.name)
        return owners

    def _who(self, names: Sequence[str]) -> str:
        if len(names) == len(self.columns) > 1:
            return "All columns"
        return ("; " if any("," in name for name in names) else ", ").join(names)

    def _notes(self) -> Iterator[str]:
        """Yield each warning and remark once, after the names of its columns."""
        for warning, names in self._owners(lambda column: column.warnings).items():
            yield f"{self._who(names)}: {warning}"
        yield (
            "Standard errors in parentheses, confidence intervals in brackets."
            if self.show == "se"
            else "Confidence intervals in brackets."
        )
        if self.stars:
            levels = enumerate(self.stars, 1)
            yield ", ".join(f"{'*' * n} p < {level:g}" for n, level in levels) + "."
        shared: dict[tuple[str, ...], list[str]] = {}
        for remark, names in self._owners(self._remarks).items():
            shared.setdefault(tuple(names), []).append(remark)
        for key in sorted(shared, key=len, reverse=True):
            yield f"{self._who(key)}: {' '.join(shared[key])}"

    def table(self) -> Summary:
        """Return the table."""
        groups = {line.group for column in self.columns for line in column.rows.shown}
        blocks = equation_places(column.results for column in self.columns)
        sections = [
            self._section("", self._response),
            self._section("Threshold", self._thresholds),
            *map(self._group, sorted(groups, key=lambda g: (blocks[g.equation], g))),
            self._section("Effects", self._effects),
            self._section("Fit", self._fit, self._diagnostics, self._inference),
        ]
        listed = [
            (column, line)
            for column in self.columns
            for line in threshold_lines(column.results) + column.rows.listed
        ]
        axes = [axis_of(column.results, line) for column, line in listed]
        records = as_records([line for _, line in listed], axes)
        responses = self._responses
        return Summary(
            "Threshold regressions",
            [("Response", min(responses))] if len(responses) == 1 else [],
            ["", *(column.name for column in self.columns)],
            [section for section in sections if section.rows],
            list(self._notes()),
            {"model": [column.name for column, _ in listed]} | records,
            _is_centred=True,
        )
