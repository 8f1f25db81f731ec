"""Results of hypothesis tests."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..._core.linalg.covariance import CovarianceRule
from ..._core.runtime.blas import one_blas_thread
from ..._findings import Finding, collecting
from ..._stored import stored
from ..._types import Floats
from .._sets.draws import simulated_pvalue, simulated_quantile
from .._tables.notes import warnings_of
from .._tables.render import Section, Summary
from .._tables.rounding import number

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SIGNIFICANCE_LEVELS = (0.1, 0.05, 0.01)


@stored("HypothesisResult")
@dataclass(frozen=True, eq=False)
class HypothesisResult:
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
        The test statistic.
    pvalue : float
        Its p-value. A simulated one is never below ``1 / (1 + n_resamples)``.
    critical_values : dict
        The critical value at the significance levels 0.1, 0.05 and 0.01.
    null_hypothesis : str
        What was tested.
    method : str
        The statistic, its covariance and the source of its p-value.
    null_distribution : ndarray of shape (n_resamples,)
        The simulated statistics; empty if the p-value is from a formula.
    by_functional : dict
        The results for "sup", "ave" and "exp", from the same draws, where they apply.
    by_variable : dict
        The separate result for each threshold variable, where that applies.
    by_statistic : dict
        The separate result of each statistic, where `pvalue` combines several. `statistic`,
        `critical_values` and `null_distribution` are then the sup-LM's.
    findings : tuple of Finding
        A `code` and a `message` for each of the package's warnings in the test. The
        summary prints them.
    """

    statistic: float
    pvalue: float
    critical_values: dict[float, float]
    null_hypothesis: str
    method: str
    null_distribution: Floats = field(repr=False)
    by_functional: dict[str, "HypothesisResult"] = field(
        default_factory=dict, repr=False
    )
    by_variable: dict[str | int, "HypothesisResult"] = field(
        default_factory=dict, repr=False
    )
    _subject: str = field(default="", repr=False)
    _caution: str = field(default="", repr=False)
    by_statistic: dict[str, "HypothesisResult"] = field(
        default_factory=dict, repr=False, kw_only=True
    )
    _note: str = field(default="", repr=False, kw_only=True)
    findings: tuple[Finding, ...] = field(default=(), repr=False, kw_only=True)

    def _with_findings(self, findings: tuple[Finding, ...]) -> "HypothesisResult":
        """Return the result with these findings, in its parts too."""
        parts: dict[str, Any] = {
            name: {
                k: v._with_findings(findings) for k, v in getattr(self, name).items()
            }
            for name in ("by_functional", "by_variable", "by_statistic")
        }
        return replace(self, findings=findings, **parts)

    def summary(self) -> Summary:
        """Return the result as a table, with its reading in plain words.

        Returns
        -------
        Summary
            Prints as text, and converts to other formats.
        """
        groups = {
            "": {"test": self},
            "Each statistic alone": self.by_statistic,
            "By functional": self.by_functional,
        }
        if len({each.method for each in self.by_functional.values()}) == 1:
            # The threshold is known, or the test has one functional.
            del groups["By functional"]
        if len(self.by_variable) > 1:
            groups["Each variable alone"] = {
                str(k): v for k, v in self.by_variable.items()
            }
        is_rejected = self.pvalue <= 0.05
        verdict = (
            f"{self._subject.capitalize()} {'' if is_rejected else 'not '}rejected at the "
            f"5% level (p = {self.pvalue:.3g}). "
        )
        verdict += self._caution if is_rejected else "That does not show that it holds."
        facts = [("Null hypothesis", self.null_hypothesis), ("Method", self.method)]
        notes = [*warnings_of(self.findings), verdict.strip()]
        notes += [self._note] if self._note else []
        return results_table(f"Test of {self._subject}", facts, groups, notes)


def keeps_findings(test: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a public test hand its warnings to its result."""

    @wraps(test)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with collecting() as findings, one_blas_thread():
            result: Any = test(*args, **kwargs)
        return result._with_findings(tuple(findings))

    return run


def results_table(
    title: str,
    facts: list[tuple[str, str]],
    groups: dict[str, dict[str, HypothesisResult]],
    notes: list[str],
) -> Summary:
    """Tabulate groups of named results."""
    sections = [
        Section(heading, [_cells(name, result) for name, result in group.items()])
        for heading, group in groups.items()
        if group
    ]
    named = [pair for group in groups.values() for pair in group.items()]
    records: dict[str, list[object]] = {
        "test": [name for name, _ in named],
        "statistic": [result.statistic for _, result in named],
        "pvalue": [result.pvalue for _, result in named],
    }
    levels = [f"{100 * level:g}% critical" for level in SIGNIFICANCE_LEVELS]
    header = ["", "statistic", "p-value", *levels]
    return Summary(title, facts, header, sections, notes, records)


def _cells(name: str, result: HypothesisResult) -> list[str]:
    figures = result.statistic, *result.critical_values.values()
    # Of several statistics, no single one gives the p-value.
    statistic, *critical = ("" if result.by_statistic else number(x) for x in figures)
    return [name, statistic, f"{result.pvalue:.3g}", *critical]


@dataclass(frozen=True)
class Hypothesis:
    """The words of a test: its subject, its null, and how to read a rejection."""

    subject: str
    null: str
    caution: str = ""
    basis: tuple[str, ...] = ()
    note: str = ""

    def on(
        self, weights: Floats | None, rule: CovarianceRule, caveat: str = ""
    ) -> "Hypothesis":
        """Add what the method's name leaves unsaid of the fit that is tested."""
        basis = ("" if weights is None else "weighted", caveat)
        note = f"The test allows for {rule.why_serial}." if rule.is_serial else ""
        return replace(self, basis=tuple(filter(None, basis)), note=note)

    def simulated(
        self, statistic: float, draws: Floats, method: str
    ) -> HypothesisResult:
        """Return the result of comparing a statistic with its draws."""
        ascending = np.sort(draws)
        critical = {
            a: float(simulated_quantile(ascending, 1 - a)) for a in SIGNIFICANCE_LEVELS
        }
        pvalue = simulated_pvalue(draws, statistic)
        result = self.result(
            statistic, pvalue, critical, f"{method}, {len(draws):,} draws"
        )
        return replace(result, null_distribution=draws)

    def result(
        self, statistic: float, pvalue: float, critical: dict[float, float], method: str
    ) -> HypothesisResult:
        """Return a result with no draws."""
        return HypothesisResult(
            float(statistic),
            pvalue,
            critical,
            self.null,
            "; ".join([method, *self.basis]),
            np.empty(0),
            _subject=self.subject,
            _caution=self.caution,
            _note=self.note,
        )
