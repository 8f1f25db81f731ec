"""What the tests and intervals show, in plain sentences."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.columns.layout import INTERCEPT
from .._findings import Finding
from ..estimators._shared.fitted import FittedModel
from ..inference._confidence_set import ConfidenceSet
from ..inference._hypotheses.results import HypothesisResult
from ..inference._sets.contrast import estimate_jump
from ..inference._sets.results import InferenceResults
from ..inference._sets.threshold_sets import FixedThreshold
from ..inference._sets.trend import is_log_linear
from ..inference._tables.lines import Line, Part, coefficient_lines
from ..inference._tables.notes import units_notes
from ..inference._tables.selection import TableOptions
from ..inference._tables.summary import piece_texts, split_name, threshold_texts
from ..inference._tables.words import threshold_name
from ..inference._wrappers.unwrap import unwrap

_WEAK = 0.2  # up to this p-value, evidence is called weak and not absent
_MOST_SLOPES = 3
CLEAR_LEAD = 2  # in BIC: Kass and Raftery's (1995) positive evidence


def listed(items: list[str], word: str = "and") -> str:
    """Join items as a sentence does."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _p(test: HypothesisResult) -> str:
    return "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.2g}"


def _figure(value: float) -> str:
    if math.isinf(value):
        return "infinity" if value > 0 else "minus infinity"
    return (
        f"{value:,.0f}"
        if 1e3 <= abs(value) < 1e9
        else f"{value + 0.0:#.3g}".rstrip(".")
    )


class Evidence(NamedTuple):
    """The tests that applied. With several thresholds, `test` is that of the last.

    `line` is made where the model has no slope in q, which would pass for a threshold.
    """

    test: HypothesisResult | None
    linearity: HypothesisResult | None
    abruptness: HypothesisResult | None
    line: HypothesisResult | None
    significance: float

    def rejects(self, test: HypothesisResult | None) -> bool:
        """Tell whether a test was made, and rejects."""
        return test is not None and test.pvalue <= round(self.significance, 12)

    @property
    def verdict(self) -> str:
        """The simplest kind of model that the tests leave standing."""
        if not self.rejects(self.linearity):
            return "linear"
        if self.rejects(self.abruptness):
            return "abrupt"
        return "nonlinear" if self.line is None or self.rejects(self.line) else "linear"

    @property
    def further(self) -> HypothesisResult | None:
        """The test against one threshold fewer, unless that is the test of linearity."""
        return None if self.test is self.linearity else self.test

    @property
    def made(self) -> list[HypothesisResult]:
        """Each test once, from the simplest null."""
        return list(
            filter(None, (self.linearity, self.line, self.further, self.abruptness))
        )

    @property
    def findings(self) -> list[Finding]:
        """Those of all the tests."""
        return [each for test in self.made for each in test.findings]


@dataclass(frozen=True)
class Wording:
    """A set's results in the user's names and units."""

    results: InferenceResults
    model: FittedModel
    options: TableOptions
    percents: Any = None  # the frame of a log-linear trend's changes
    # The variable of a test, which a model with no threshold never read.
    tested: str = ""

    @classmethod
    def of(cls, result: ConfidenceSet, labels: Mapping[str, str] | None) -> "Wording":
        """Check the labels."""
        model = result._results, result._model()
        is_trend = not isinstance(result._results.trend, str) and is_log_linear(
            model[1], unwrap(result.estimator_)
        )
        percents = result.percent_change() if is_trend else None
        if percents is not None and percents.estimate.isna().any():
            percents = None
        return cls(*model, TableOptions.check([model], labels=labels), percents)

    def after(self, tests: list[HypothesisResult]) -> "Wording":
        """Take the variable's name from the first test, if it tried one and names it."""
        keys = list(tests[0].by_variable) if tests else []
        return (
            replace(self, tested=keys[0])
            if len(keys) == 1 and isinstance(keys[0], str)
            else self
        )

    @property
    def response(self) -> str:
        """The name of y."""
        return self.options.label(self.results.labels.response)

    @property
    def variables(self) -> list[str]:
        """The name of each threshold's variable."""
        results = self.results
        names = [name for name, _ in results.places] or [split_name(results)] * len(
            results.pieces
        )
        return list(map(self.options.label, names))

    @property
    def variable(self) -> str:
        """The name of the last threshold's, or of the one that was tried."""
        tried = self.tested or self.results.labels.variable
        return (self.variables or [self.options.label(tried)])[-1]

    @property
    def has_several(self) -> bool:
        """Whether one variable has several thresholds."""
        return len(self.results.pieces) > 1 and not self.results.places

    @property
    def _level(self) -> str:
        return f"{100 * self.results.level:g}% interval"

    def _verdict(self, evidence: Evidence) -> str:
        test, abruptness, q = evidence.linearity, evidence.abruptness, self.variable
        if test is None:
            return "No threshold was tested, so none is established."
        is_additive, p = bool(self.results.places), _p(test)
        null = "the model without that term" if is_additive else "the linear model"
        if evidence.verdict == "linear" and evidence.line is not None:
            return (
                f"A line may explain how {self.response} varies with {q}. The model with no "
                f"threshold is rejected ({p}), but not once {q} is a regressor "
                f"({_p(evidence.line)})."
            )
        if evidence.verdict == "linear" and test.pvalue > _WEAK:
            return (
                f"There is no evidence of a threshold in {q}, or against {null} ({p})."
            )
        if evidence.verdict == "linear":
            return f"The evidence for a threshold in {q} is weak: {null} is not rejected ({p})."
        opening = (
            f"A model of {self.response} with no {'further ' * is_additive}threshold in {q} "
            f"is rejected ({p})."
        )
        if abruptness is None:
            return f"{opening} A smooth curve may explain it, and was not tested."
        if evidence.verdict == "abrupt":
            smooth = f"a smooth curve does not explain it ({_p(abruptness)})"
            return f"{opening} The change is abrupt: {smooth}."
        is_kink = any(isinstance(each, str) for each in self.results.jumps[-1:])
        caveat = " A kink can rarely be told from a curve." * is_kink
        return (
            f"{opening} A smooth curve may explain it ({_p(abruptness)}), so these data do not "
            f"establish a threshold.{caveat}"
        )

    def _place(self, j: int, verdict: str) -> str:
        results, name = self.results, self.variables[j]
        value = threshold_texts(results)[j][0]
        at = value if results.axes[j].dates else f"{name} = {value}"
        if isinstance(results.threshold_sets[j], FixedThreshold):
            return f"The threshold was given, as {at}."
        pieces = listed(
            [" to ".join(dict.fromkeys(ends)) for ends in piece_texts(results)[j]], "or"
        )
        kind = "break" if results.axes[j].dates else "threshold"
        subject = f"The {'fitted ' * (verdict != 'abrupt')}{kind}"
        if self.has_several:
            subject = f"The {threshold_name(j, len(results.pieces))}".replace(
                "threshold", kind
            )
        elif len(results.pieces) > 1:
            subject = f"{'Another' if j else 'One'} {kind}"
        if results.transition:
            subject = "The middle of the transition"
        if verdict == "linear" and len(results.pieces) == 1 and not results.places:
            subject = f"If there is a {kind}, it"
        return f"{subject} is at {at} ({self._level} {pieces})."

    def _interval(self, low: float, high: float) -> str:
        return f"({self._level} {_figure(low)} to {_figure(high)})"

    def _jump(self, j: int) -> Iterator[str]:
        results, info = self.results, self.model.info
        if isinstance(jump := results.jumps[j], str):
            return
        found = estimate_jump(results, j, jump)
        if math.isnan(found.estimate):
            return
        has_others = any(p not in (INTERCEPT, jump.variable) for p in jump.columns)
        held = ", with the other regressors at their means" * has_others
        if info.ratio:
            with np.errstate(over="ignore"):
                ratio, *bounds = np.exp([found.estimate, *found.bounds])
            size = f"{_figure(ratio)} {self._interval(*bounds)}"
            yield f"Across it the {info.ratio} is {size}{held}."
            return
        if found.bounds[0] <= 0 <= found.bounds[1]:
            size = f"{_figure(found.estimate)} {self._interval(*found.bounds)}"
            yield f"There {self.response} shows no clear step: it changes by {size}{held}."
            return
        sign = math.copysign(1.0, found.estimate)
        size = f"{_figure(abs(found.estimate))} {self._interval(*sorted(sign * found.bounds))}"
        yield f"There {self.response} {'rises' if sign > 0 else 'falls'} by {size}{held}."

    def _slopes(self, lines: list[Line], j: int, significance: float) -> Iterator[str]:
        """Yield a kink's change of slope, or the clearest changes at a jump."""
        info, label = self.model.info, self.options.label
        if info.statistic("plateau") is not None:
            yield f"Beyond it {self.response} no longer changes with {self.variables[j]}."
            return
        slopes = {
            t
            for t, p in zip(self.results.terms, self.results.columns, strict=True)
            if p >= 0
        }
        shown = {(x.group, x.term): x.as_ratio() if info.ratio else x for x in lines}
        changes = [
            x for x in lines if x.group[:2] == (Part.DIFFERENCE, j) and x.term in slopes
        ]
        clear = sorted(
            (x for x in changes if x.pvalue <= significance), key=lambda x: x.pvalue
        )
        is_bend = isinstance(self.results.jumps[j], str) and len(changes) == 1
        for change in changes if is_bend else clear[:_MOST_SLOPES]:
            equation = change.group.equation
            below, above = (
                _figure(shown[key].estimate if key in shown else bool(info.ratio))
                for key in (
                    ((Part.REGIME, r, equation), change.term) for r in (j, j + 1)
                )
            )
            own, axis = shown[change.group, change.term], self.results.axes[j]
            if math.isnan(own.estimate):
                yield f"The change in the effect of {label(change.term)} has no estimate."
                continue
            is_dated = axis.dates and label(change.term) == self.variables[j]
            unit = f", in {'periods' if axis.frequency else 'days'}," * is_dated
            what = f"The {info.ratio} for a unit of" if info.ratio else "The slope in"
            what = f"For {label(equation)}, the slope in" if equation else what
            if equation and change.term in self.results.labels.response.split(", "):
                what = f"At {equation}, the shock's effect on"
            how = "a factor" if info.ratio else "a change"
            yield (
                f"{what} {label(change.term)}{unit} goes from {below} to {above}, {how} of "
                f"{_figure(own.estimate)} {self._interval(own.lower, own.upper)}."
            )
        if changes and not (clear or is_bend):
            yield "No single slope clearly changes."
        for bend in lines:
            if bend.term == f"kink[{j}]":  # of an additive model
                size = (
                    f"{_figure(bend.estimate)} {self._interval(bend.lower, bend.upper)}"
                )
                yield f"It changes the slope by {size}."

    @property
    def step(self) -> str:
        """What a percent change refers to."""
        is_named = (
            self.variable.casefold() == "year" and not self.results.labels.has_steps
        )
        is_year = self.results.axis.dates or is_named
        return "a year" if is_year else f"for a unit of {self.variable}"

    def _trend(self, is_doubtful: bool) -> Iterator[str]:
        """Yield the percent change of each segment that the data support, and the average."""
        if self.percents is None:
            return
        *segments, average = (
            f"{_figure(x.estimate)}% {self._interval(x.lower, x.upper)}"
            for x in self.percents.itertuples()
        )
        if len(segments) > 1 and not is_doubtful:
            yield f"The change {self.step} is {', then '.join(segments)}."
        yield f"The average change {self.step} is {average}."

    def _rival(self, bics: Mapping[str, float], own: str) -> Iterator[str]:
        """Yield the form that BIC clearly prefers to the verdict's `own`, if there is one."""
        if own not in bics or self.results.index_columns:  # no alternative has an index
            return
        best = min(bics, key=bics.__getitem__)
        if (lead := bics[own] - bics[best]) >= CLEAR_LEAD:
            if best == "one more threshold":
                best = f"{max(len(self.results.pieces), 1) + 1} thresholds"
            elif self.has_several and best in ("kink", "jump"):
                best += "s"
            elif best != "no threshold":
                best = f"a {best}"
            yield f"BIC, which takes the rows as independent, prefers {best} by {lead:.1f}."

    def conclusion(
        self, evidence: Evidence, bics: Mapping[str, float], form: str
    ) -> str:
        """Say whether there is a threshold, where it is, and what changes there.

        `bics` are those of the alternatives, among which `form` names the model's own.
        """
        sentences, count = [self._verdict(evidence)], len(self.results.pieces)
        # A search inflates the change at a threshold that may not exist.
        is_doubtful = evidence.verdict == "linear" and not self.results.places
        if not count and evidence.verdict != "linear":
            sentences.append("The fitted model has no threshold all the same.")
        if self.has_several and (test := evidence.further):
            how = "support" if evidence.rejects(test) else "do not establish"
            sentences.append(
                f"The data {how} {count} thresholds over {count - 1} ({_p(test)})."
            )
        lines = [] if is_doubtful else coefficient_lines(self.results)
        for j in range(count):
            sentences.append(self._place(j, evidence.verdict))
            if not is_doubtful and self.percents is None:
                sentences += [
                    *self._jump(j),
                    *self._slopes(lines, j, evidence.significance),
                ]
        sentences += self._trend(is_doubtful)
        if evidence.verdict != "linear":
            sentences += self._rival(bics, form)
        elif evidence.linearity and not evidence.line:  # that line is no alternative
            sentences += self._rival(bics, "no threshold")
        return " ".join([*sentences, *units_notes(self.results.labels)])
