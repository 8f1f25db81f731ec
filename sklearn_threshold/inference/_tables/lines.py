"""The estimates that a table lists, each with its section."""

from collections.abc import Iterable, Iterator
from enum import IntEnum, auto
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._core.columns.axis import Axis
from ..._types import Floats
from .._sets.combinations import LinearCombinations
from .._sets.contrast import estimate_jump
from .._sets.results import InferenceResults
from .._sets.switching import switching_of


class Part(IntEnum):
    """The parts of a table, in their order."""

    THRESHOLD = auto()
    REGIME = auto()
    COMMON = auto()
    OTHER = auto()
    DIFFERENCE = auto()
    JUMP = auto()
    TEST = auto()


class Group(NamedTuple):
    """A section of a table, or of an `equation`'s block. A difference is from `regime` upward."""

    part: Part
    regime: int = 0
    equation: str = ""

    @property
    def label(self) -> str:
        """Its name in a data frame."""
        r = self.regime
        labels = {Part.REGIME: str(r), Part.DIFFERENCE: f"{r + 1} - {r}"}
        return labels.get(self.part, self.part.name.lower())


class Line(NamedTuple):
    """One estimate. No test of zero suits one that `is_positive` by nature.

    `label` is the term as printed, which no other in its group shares.
    """

    group: Group
    term: str
    label: str
    is_positive: bool
    estimate: float
    se: float
    lower: float
    upper: float
    pvalue: float = np.nan
    plain_pvalue: float = np.nan

    def as_ratio(self) -> "Line":
        """Return its exponential, with the error of the delta method."""
        with np.errstate(over="ignore"):
            ratio, low, high = np.exp([self.estimate, self.lower, self.upper]).tolist()
        return self._replace(estimate=ratio, se=ratio * self.se, lower=low, upper=high)


def _terms(results: InferenceResults) -> list[tuple[str, str]]:
    """Return each term with its label. A column may be named like the model's own terms."""
    pairs = list(zip(results.terms, results.columns, strict=True))
    own = {term for term, column in pairs if column < 0}
    return [(t, f"{t} (column)" if p >= 0 and t in own else t) for t, p in pairs]


def _combinations(
    results: InferenceResults, effects: bool
) -> Iterator[tuple[Group, str, str, bool, Floats]]:
    slots, terms, kinds = results.slots, _terms(results), results.kinds
    unit = np.eye(len(results.names) + 1)[:, :-1]  # the last row serves omitted slots
    is_common = (slots == slots[0]).all(axis=0)
    equations = results.equations or ("",) * len(terms)
    # A level that a baseline hazard absorbs says nothing.
    is_reference = np.array([*kinds, "omitted"])[slots] == "reference"
    for regime, row in enumerate(slots):
        is_listed = ~is_common & (row >= 0) & ~is_reference[regime]
        for t in np.flatnonzero(is_listed).tolist():
            group = Group(Part.REGIME, regime, equations[t])
            yield group, *terms[t], False, unit[row[t]]
    for t in np.flatnonzero(is_common & (slots[0] >= 0) & ~is_reference[0]).tolist():
        if effects or kinds[slots[0, t]] != "effect":
            group = Group(Part.COMMON, 0, equations[t])
            yield group, *terms[t], False, unit[slots[0, t]]
    for slot, (name, kind) in enumerate(zip(results.names, kinds, strict=True)):
        if kind in ("positive", "other"):
            yield Group(Part.OTHER), name, name, kind == "positive", unit[slot]
    for regime, (lower, upper) in enumerate(pairwise(slots)):
        # A level is already its difference from the reference. Earlier releases' sets list both.
        is_repeat = is_reference[regime] & ((upper < 0) | bool(results.jumps))
        is_absorbed = is_repeat | is_reference[regime + 1]
        for t in np.flatnonzero((lower != upper) & ~is_absorbed).tolist():
            change = unit[upper[t]] - unit[lower[t]]
            yield Group(Part.DIFFERENCE, regime, equations[t]), *terms[t], False, change


def equation_places(every: Iterable[InferenceResults]) -> dict[str, int]:
    """Return the order of the blocks of these results' equations, and last that of no equation."""
    names = [*dict.fromkeys(name for each in every for name in each.equations), ""]
    return {name: place for place, name in enumerate(names)}


def coefficient_lines(
    results: InferenceResults, *, effects: bool = False
) -> list[Line]:
    """Return the levels, the other parameters, and the differences between regimes."""
    listed, place = list(_combinations(results, effects)), equation_places([results])
    listed.sort(key=lambda each: place[each[0].equation])
    weights = np.array([each[-1] for each in listed])
    figures = results.figures(LinearCombinations(weights))
    lacks_error = weights[:, switching_of(results).lacks_error].any(axis=1)
    figures[np.isnan(figures[:, 0]) | lacks_error, 1] = np.nan
    figures[lacks_error, 5] = np.nan
    pairs = zip(listed, figures.tolist(), strict=True)
    return [Line(*each[:-1], *row) for each, row in pairs]


def jump_names(results: InferenceResults) -> dict[int, str]:
    """Name the jumps where slopes switch. Elsewhere the change of intercept is the jump."""
    # An additive model has a parameter of the plain name: the jump where the regressors are zero.
    return {
        j: f"jump[{j}]" + " at the means" * bool(results.places)
        for j, jump in enumerate(results.jumps)
        if not isinstance(jump, str) and max(jump.columns) >= 0
    }


def jump_lines(results: InferenceResults) -> list[Line]:
    """Return those jumps, at the regressors' means."""
    lines = []
    for j, name in jump_names(results).items():
        found = estimate_jump(results, j, results.jump(j))
        pvalues = found.pvalue, found.plain_pvalue
        figures = found.estimate, found.se, *found.bounds, *pvalues
        lines.append(Line(Group(Part.JUMP), name, name, False, *figures))
    return lines


def threshold_lines(results: InferenceResults) -> list[Line]:
    """Return the thresholds, as floats."""
    centre = results.distribution.centre
    errors = centre.errors(np.eye(len(results.names)))[0]
    errors[~centre.defined[0]] = np.nan
    group, names, values = Group(Part.THRESHOLD), results.names, centre.values[0]
    bounds = enumerate(results.bounds.tolist(), results.first_threshold)
    return [
        Line(group, names[i], names[i], False, values[i], errors[i], low, high)
        for i, (low, high) in bounds
    ]


def axis_of(results: InferenceResults, line: Line) -> Axis:
    """Return the axis of a threshold's line."""
    names = results.names[results.first_threshold :]
    return dict(zip(names, results.axes, strict=True)).get(line.term, results.axis)


def as_records(lines: list[Line], axes: list[Axis]) -> dict[str, list[Any]]:
    """Turn lines, each with its threshold variable's axis, into columns of a data frame."""
    columns = ("term", "estimate", "se", "lower", "upper", "pvalue", "plain_pvalue")
    records: dict[str, list[Any]] = {"regime": [line.group.label for line in lines]}
    if any(line.group.equation for line in lines):
        records = {"equation": [line.group.equation for line in lines]} | records
    records |= {name: [getattr(line, name) for line in lines] for name in columns}
    is_date = [
        axis.dates and line.group.part is Part.THRESHOLD
        for line, axis in zip(lines, axes, strict=True)
    ]
    for name in ("estimate", "lower", "upper") if any(is_date) else ():
        records[f"{name}_date"] = [
            axis.decode(np.array([value]))[0] if is_one else None
            for value, axis, is_one in zip(records[name], axes, is_date, strict=True)
        ]
    return records
