"""A finished study, which reads from the top like a results section."""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.columns.layout import INTERCEPT
from .._findings import Finding
from .._stored import stored
from ..inference._confidence_set import ConfidenceSet
from ..inference._hypotheses.results import HypothesisResult
from ..inference._tables.escape import one_line
from ..inference._tables.notes import warnings_of
from ..inference._tables.render import Summary
from ..inference._tables.rounding import numbers, probability
from ..inference._tables.summary import threshold_texts
from ..plot._curves import Panel
from ..timeseries import ImpulseResponse
from . import figures, pages
from .conclusion import CLEAR_LEAD, Wording, listed
from .figures import Residuals
from .pages import Block, Heading, Picture
from .refits import Refit, as_frame, as_table

_PARTS = {
    "figure": "The figure of the fit",
    "responses": "The figure of the impulse responses",
    "test": "The test for a threshold",
    "linearity": "The test of linearity",
    "line": "The test against a line",
    "abruptness": "The test against a smooth curve",
    "alternatives": "The table of alternatives",
    "sensitivity": "The table of sensitivity",
    "residuals": "The figure of the residuals",
}


@stored("Report")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report:
    """The study that `analyze` made. It prints its conclusion, its table and its findings.

    Attributes
    ----------
    estimator : estimator
        The fitted clone.
    confidence_set : ConfidenceSet
        Its intervals, which answer further questions.
    test : HypothesisResult or None
        The result of `threshold_test`.
    abruptness : HypothesisResult or None
        The result of `abruptness_test`, where it applies.
    verdict : {"linear", "nonlinear", "abrupt"}
        "linear" if the model with no threshold is not rejected, or not once it has a slope in
        the threshold variable, and "abrupt" if a smooth curve is rejected too.
    conclusion : str
        That in a few sentences, with the threshold, its interval and what changes there.
    findings : tuple of Finding
        The warnings of the fit, the set and the tests, once each.
    methods : str
        A paragraph for a paper's methods section.
    left_out : dict
        The reason for each part that does not apply, by the part's name.
    responses : ImpulseResponse or None
        For a system, the result of `impulse_response`.
    """

    estimator: Any
    confidence_set: ConfidenceSet
    test: HypothesisResult | None
    abruptness: HypothesisResult | None
    verdict: str
    conclusion: str
    findings: tuple[Finding, ...]
    methods: str
    left_out: dict[str, str]
    responses: ImpulseResponse | None = None
    _tests: list[HypothesisResult] = field(default_factory=list)
    _labels: dict[str, str] = field(default_factory=dict)
    _alternatives: list[Refit] | None = None
    _sensitivity: list[Refit] | None = None
    _panels: list[Panel] | None = None
    _residuals: Residuals | None = None

    @property
    def alternatives(self) -> Any:
        """A frame of the family's other forms, with `bic` and `threshold`. It may be empty."""
        return as_frame(
            self._alternatives or [], "model", bic="bic", threshold="threshold"
        )

    @property
    def sensitivity(self) -> Any:
        """A frame of the `threshold` after each change, and whether it is `in_interval`."""
        refits = self._sensitivity or []
        return as_frame(
            refits, "change", threshold="threshold", in_interval="is_inside"
        )

    def _table(self, notes: bool) -> Summary:
        """Return the estimates, without the findings, which have a place of their own."""
        result, results = self.confidence_set, self.confidence_set._results
        is_ratio = result._model().info.ratio is not None
        switches = np.ptp(results.slots, axis=0)[
            np.greater_equal(results.columns, 0)
        ].any()
        # Where slopes switch, the odds at zero are far from any row, and the jump says more.
        hides_level = is_ratio and switches and INTERCEPT in results.columns
        table = result.summary(
            drop="intercept" if hides_level else None,
            labels=self._labels,
            exponentiate=is_ratio,
            test=self.test,
            notes=notes,
        )
        repeated = warnings_of(self.findings)
        return replace(
            table, _notes=[each for each in table._notes if each not in repeated]
        )

    def __str__(self) -> str:
        table = str(self._table(notes=False))
        fill = partial(
            textwrap.fill, width=len(table.splitlines()[1]), break_on_hyphens=False
        )
        findings = (fill(one_line(each)) for each in warnings_of(self.findings))
        trend = map(str, _percent_table(Wording.of(self.confidence_set, self._labels)))
        return "\n\n".join([fill(one_line(self.conclusion)), table, *trend, *findings])

    __repr__ = __str__

    def _why_not(self, *parts: str) -> Iterator[str]:
        for part in (part for part in parts if part in self.left_out):
            yield f"{_PARTS[part]} is left out. {self.left_out[part]}"

    def _results(self, words: Wording) -> Iterator[Block]:
        yield Heading("Conclusion")
        yield self.conclusion
        yield from self._why_not("figure", "responses")
        if (shock := self.responses) is not None:
            caption = (
                f"Responses to {shock.impulse}, by the regime in which it strikes. The pointwise "
                f"{100 * shock.level:g}% bands: {shock.method}."
            )
            yield _picture(
                "responses",
                caption,
                partial(figures.draw_responses, shock, words.options.label),
            )
        if self._panels is not None:
            level, response = (
                f"{100 * words.results.level:g}%",
                words.results.labels.response,
            )
            caption = f"The fit, with its pointwise {level} band."
            caption += (
                " Points are the shares in bins of rows." * self._panels[0][1].is_binary
            )
            caption += " The strip is the threshold's interval." * bool(
                len(self._panels[0][1].pieces)
            )
            draw = partial(
                figures.draw_fit, self._panels, response, words.options.label
            )
            yield _picture("fit", caption, draw)
        yield self._table(notes=True)
        yield from _percent_table(words)

    def _evidence(self, words: Wording) -> Iterator[Block]:
        yield Heading("Evidence")
        if tests := self._tests:
            rows = [
                [
                    each._subject.capitalize(),
                    f"{each.statistic:.4g}",
                    probability(each.pvalue),
                ]
                for each in tests
            ]
            methods = [
                f"{each._subject.capitalize()}: {each.method}." for each in tests
            ]
            note = " ".join([*methods, tests[0]._note]).strip()
            yield as_table(
                "Tests, by their null hypothesis", ["statistic", "p-value"], rows, note
            )
        yield from self._why_not("test", "linearity", "line", "abruptness")
        if words.variables and len(self.confidence_set.profiles_[0].candidates) > 1:
            draw = partial(figures.draw_profiles, self.confidence_set, words.variables)
            yield _picture(
                "profile", "How well each value of the threshold fits.", draw
            )
        yield from self._why_not("alternatives")
        if refits := self._alternatives:
            least, usual = (
                min(each.bic for each in refits),
                [words.results.labels.variable],
            )
            rows = [
                [
                    x.name.capitalize(),
                    f"{x.bic:.1f}",
                    f"{x.bic - least:.1f}",
                    x.printed(usual, words),
                ]
                for x in refits
            ]
            note = (
                f"A lower BIC is better, and a lead of under {CLEAR_LEAD} says little. It takes "
                "the rows as independent, and so favours larger models if they are not."
            )
            yield as_table(
                "Alternatives", ["BIC", "above the best", "threshold"], rows, note
            )

    def _doubts(self, words: Wording) -> Iterator[Block]:
        yield Heading("What could undo it")
        yield from warnings_of(self.findings) or [
            "The checks of the data and the fit gave no warning."
        ]
        yield from self._why_not("sensitivity")
        if refits := self._sensitivity:
            yield _stability(refits, words)
            usual = refits[0].variables
            rows = [
                [
                    x.name,
                    x.printed(usual, words) or "none",
                    "yes" if x.is_inside else "no",
                ]
                for x in refits
            ]
            note = "A trim is the least share of the rows in a regime." + (
                " Those left out have the largest Cook's distance, in that order."
                * (not words.results.equations)
            )
            yield as_table("Sensitivity", ["threshold", "in its interval"], rows, note)
        yield from self._why_not("residuals")
        if self._residuals is not None:
            draw = partial(figures.draw_residuals, self._residuals, words.options.label)
            caption = (
                "The residuals. A trend in their means is a shape that the model lacks."
            )
            yield _picture("residuals", caption, draw)

    def _content(self) -> tuple[str, list[Block]]:
        words = Wording.of(self.confidence_set, self._labels).after(self._tests)
        blocks = [*self._results(words), *self._evidence(words), *self._doubts(words)]
        names = listed(list(dict.fromkeys(words.variables or [words.variable])))
        title = f"Threshold analysis of {words.response} along {names}"
        return title, [*blocks, Heading("Methods"), self.methods]

    def _repr_html_(self) -> str:
        return pages.as_fragment(*self._content())

    def save(self, path: Any) -> None:
        """Write the whole report. If that fails, an existing file stays as it was.

        Parameters
        ----------
        path : str or path
            Its suffix names the format. ".html" is one file that needs no network or script.
            ".tex" and ".md" write their figures beside them.
        """
        pages.save(path, self._content)


def _stability(refits: list[Refit], words: Wording) -> str:
    """Say how far the threshold moves. Within a long interval, that may be far."""
    own, *others = refits
    if moved := [each.name for each in others if not each.is_inside]:
        return (
            f"The threshold leaves its interval under these changes: {listed(moved)}."
        )
    stays = "The threshold stays within its interval under each change below"
    if len(own.thresholds) > 1:
        return f"{stays}."
    ordered = sorted(refits, key=lambda each: each.thresholds[0])
    first, last = (ordered[i].printed(own.variables, words) for i in (0, -1))
    return f"{stays}{f', and ranges from {first} to {last}' * (first != last)}."


def _percent_table(words: Wording) -> Iterator[Summary]:
    """Yield a log-linear trend's changes, if the model is one."""
    if words.percents is None:
        return
    results = words.results
    assert not isinstance(results.trend, str)
    first, last = map(results.axis.format, results.trend)
    edges = [first, *(texts[0] for texts in threshold_texts(results)), last]
    names = [f"{start} to {end}" for start, end in pairwise(edges)]
    rows = [
        [
            name,
            *numbers(x[3:6], (x.upper - x.lower) / 4, None),
            probability(x.pvalue),
        ]
        for name, x in zip(
            [*names, "Average"], words.percents.itertuples(), strict=True
        )
    ]
    level = f"{100 * results.level:g}%"
    header = ["percent", f"{level} lower", f"{level} upper", "p-value"]
    note = "The average weighs each segment by its length."
    yield as_table(f"Percent change {words.step}", header, rows, note)


def _picture(name: str, caption: str, draw: Callable[[], Any]) -> Block:
    try:
        return Picture(name, caption, draw())
    except ImportError as error:
        return f"A figure is left out. {error}"
