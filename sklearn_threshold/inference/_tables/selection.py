"""Which rows a table shows, and what it calls them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._checks import check_flag, check_integer, is_integer
from ..._core.columns.dummies import MANY_DUMMIES
from ..._core.columns.names import suggest
from ...estimators._shared.fitted import FittedModel
from .._sets.results import InferenceResults
from .lines import (
    Group,
    Line,
    Part,
    coefficient_lines,
    equation_places,
    jump_lines,
    jump_names,
)
from .rounding import numbers, ratios
from .words import change_name, check_regimes, places_of_regimes, threshold_name


class Origin(NamedTuple):
    """The other `names` that stand for a term, and the `family` of dummies it is in."""

    names: frozenset[str] = frozenset()
    family: str = ""


def category_name(term: str) -> str:
    """Return the column that a formula's ``C(...)`` wraps. Any other term stays."""
    return re.sub(r"^C\(`?([\w. ]+)`?(,.*)?\)$", r"\1", term)


def _family(names: list[str]) -> tuple[str, list[str]]:
    """Name a run of dummies by their stem. An end that lacks it is a variable of its own."""
    first, last = min(names[1:-1]), max(names[1:-1])
    start = next(first[:n] for n in range(len(first), -1, -1) if last[:n] == first[:n])
    match = re.match(r"(.+)(\[T\.|\[|[_=. ])|(\D+)\d*$", start)
    stem = re.sub(r"(\[T|[\W_]*(?<!\)))$", "", match[1] or match[3]) if match else ""
    if len(stem) < 2:
        return f"{names[0]} to {names[-1]}", names
    members = [name for name in names if name.startswith(stem)]
    return category_name(stem.rpartition("__")[2]), members


def origins(results: InferenceResults, model: FittedModel) -> dict[str, Origin]:
    """Return the origin of each term that is derived, or is one of a set of dummies."""
    columns = list(model.columns.names)
    found: dict[str, Origin] = {}
    for run in model.columns.dummy_sets:
        family, members = _family([columns[position] for position in run])
        found |= dict.fromkeys(members, Origin(frozenset([family]), family))
    for each in model.columns.derived:
        parts = (category_name(ingredient.text) for ingredient in each.ingredients)
        family = " x ".join(parts) if each.has_levels else ""
        names = {each.term, family or each.term, *(columns[p] for p in each.sources)}
        found[each.name] = Origin(frozenset(names), family)
    time = model.info.time_name
    for term, slot in zip(results.terms, results.slots[0], strict=True):
        if slot >= 0 and results.kinds[slot] == "effect":
            found[term] = Origin(frozenset([time]), time)
    return {term: found[term] for term in results.terms if term in found}


class Selected(NamedTuple):
    """One model's rows.

    `listed` are for a data frame, and `shown` are those not folded. `families` says of
    each set of dummies whether it switches, and `folded` names those with none shown.
    `omitted` are the other terms that are not shown.
    """

    listed: list[Line]
    shown: list[Line]
    families: dict[str, str]
    folded: list[str]
    omitted: list[str]


def _as_list(parameter: str, value: Any) -> list[Any]:
    is_many = isinstance(value, Iterable) and not isinstance(value, str)
    items = list(value) if is_many else [value]
    if not all(isinstance(item, str) or is_integer(item) for item in items):
        raise TypeError(
            f"{parameter} must list names or positions of columns; got {value!r}."
        )
    return items


@dataclass(frozen=True)
class TableOptions:
    """What the caller asks of a table."""

    keep: list[Any] | None
    drop: list[Any]
    labels: Mapping[str, str]
    digits: int | None
    exponentiate: bool
    notes: bool
    regimes: list[str]  # the caller's names, if any
    places: list[str]  # the regimes' names by their order
    n_thresholds: int  # the most in any model, so that all name their rows alike

    @classmethod
    def check(
        cls,
        models: list[tuple[InferenceResults, FittedModel]],
        keep: Any = None,
        drop: Any = None,
        labels: Any = None,
        digits: Any = None,
        exponentiate: Any = False,
        notes: Any = True,
        regimes: Any = None,
    ) -> "TableOptions":
        """Check the arguments. A name to keep or drop must be in one of the models."""
        labels = {} if labels is None else labels
        if not (
            isinstance(labels, Mapping)
            and all(isinstance(each, str) for pair in labels.items() for each in pair)
        ):
            raise TypeError(f"labels must map names to text; got {labels!r}.")
        fitted = [model for _, model in models]
        options = cls(
            None if keep is None else _as_list("keep", keep),
            [] if drop is None else _as_list("drop", drop),
            labels,
            None if digits is None else check_integer("digits", digits, 0, 15),
            check_flag("exponentiate", exponentiate),
            check_flag("notes", notes),
            check_regimes(regimes, fitted),
            places_of_regimes(fitted),
            max(len(results.threshold_sets) for results, _ in models),
        )
        rows = [name for pair in models for name in _row_names(*pair)]
        others = [name for pair in models for name in _other_names(*pair)]
        # One dictionary of labels may serve all the tables of a paper.
        is_any_known = not set(labels).isdisjoint(rows + others)
        n_columns = max(len(model.columns.names) for _, model in models)
        for parameter, asked, known in (
            ("keep", options.keep or [], rows),
            ("drop", options.drop, rows + others),
            ("labels", [] if is_any_known else list(labels), rows + others),
        ):
            for item in asked:
                names = [item]
                if is_integer(item):
                    check_integer(f"A position in {parameter}", item, 0, n_columns - 1)
                    names = [n for _, each in models for n in _by_name([item], each)]
                if not set(names) & set(known):
                    raise ValueError(
                        f"{parameter} names {names[0]!r}, which is no term of the table. "
                        + suggest(names[0], list(dict.fromkeys(known)))
                    )
        return options

    def label(self, name: str) -> str:
        """Return what to print for a column, or a crossing of columns."""
        parts = (self.labels.get(part, part) for part in name.split(" x "))
        return self.labels.get(name, " x ".join(parts))

    def threshold(self, j: int) -> str:
        """Return what to print for a threshold."""
        return self.labels.get(f"threshold[{j}]", threshold_name(j, self.n_thresholds))

    def heading(self, group: Group, rules: list[str]) -> str:
        """Head a section. `rules` are the regimes' ranges, if all models share them."""
        r, is_ratio = group.regime, self.exponentiate
        if group.equation:
            own = self.heading(group._replace(equation=""), rules)
            return f"Equation {self.label(group.equation)}. {own}"
        if group.part is Part.REGIME:
            known = [names[r] for names in (self.regimes, rules) if names]
            return ": ".join(known) or self.places[r].capitalize()
        if group.part is Part.DIFFERENCE:
            names = self.regimes or [f"({rule})" for rule in rules] or self.places
            what, versus = ("Ratio", "over") if is_ratio else ("Difference", "minus")
            return f"{what}: {names[r + 1]} {versus} {names[r]}"
        return {
            Part.COMMON: "Common to all regimes",
            Part.OTHER: "Other parameters",
            Part.JUMP: f"{'Ratio' if is_ratio else 'Jump'} at the threshold",
        }[group.part]

    def _in_words(self, line: Line, results: InferenceResults) -> Line:
        """Replace a name that holds the number of a threshold or a regime."""
        label, part = line.label, line.group.part
        if line.term in self.labels:
            return line
        if results.places or part is Part.JUMP:
            label = change_name(label, self.n_thresholds, self.labels)
        elif part is Part.OTHER and (own := re.fullmatch(r"sigma\[(\d+)\]", label)):
            names = self.regimes or self.places
            label = "sigma" + f", {names[int(own[1])]}" * (len(names) > 1)
        return line._replace(label=label)

    def figures(self, line: Line) -> list[str]:
        """Print an estimate, its error and its bounds."""
        values = line.estimate, line.se, line.lower, line.upper
        rounding = ratios if self._is_ratio(line) else numbers
        return rounding(values, line.se, self.digits)

    def _is_ratio(self, line: Line) -> bool:
        return self.exponentiate and line.group.part is not Part.OTHER

    def _as_asked(self, line: Line, origin: Origin) -> Line:
        """Give a line the caller's label and scale."""
        label = self.labels.get(line.label, line.label)
        level = re.fullmatch(r"[^\[]*\[(?:T\.)?([^\]]*)\]", line.term)
        if level and line.label not in self.labels and origin.family in self.labels:
            label = f"{self.labels[origin.family]}: {level[1]}"
        return (line.as_ratio() if self._is_ratio(line) else line)._replace(label=label)

    def select(
        self, results: InferenceResults, model: FittedModel, differences: bool = True
    ) -> Selected:
        """Return the rows of one model, in the order of `keep`."""
        known = origins(results, model)
        keep = None if self.keep is None else _by_name(self.keep, model)
        drop, terms = _by_name(self.drop, model), set(results.terms)

        def origin(line: Line) -> Origin:
            return known.get(line.term, Origin())

        def place(line: Line, names: list[str]) -> int | None:
            # A name that is a term itself stands for no other.
            own = {line.term, line.label} | (origin(line).names - terms)
            return next((i for i, name in enumerate(names) if name in own), None)

        lines = coefficient_lines(results, effects=keep is not None)
        lines = [x for x in lines if differences or x.group.part is not Part.DIFFERENCE]
        jumps = jump_lines(results) if differences else []
        listed = [line for line in lines + jumps if place(line, drop) is None]
        sizes = Counter(each.family for each in known.values() if each.family)
        if keep is None:
            shown = [x for x in listed if sizes[origin(x).family] < MANY_DUMMIES]
        else:
            kept = [line for line in listed if place(line, keep) is not None]
            blocks = equation_places([results])
            kept.sort(key=lambda x: (blocks[x.group.equation], x.group, place(x, keep)))
            shown = listed = kept
        switching = {origin(x).family for x in lines if x.group.part is Part.REGIME}
        visible = {origin(line).family for line in shown}
        hidden = {line.term for line in lines} - {line.term for line in shown}
        omitted = [x for x in lines if x.term in hidden and not origin(x).family]
        listed = [self._as_asked(x, origin(x)) for x in listed]
        shown = [self._in_words(self._as_asked(x, origin(x)), results) for x in shown]
        omitted = [self._in_words(x, results) for x in omitted]
        for (_, label), count in Counter((x.group, x.label) for x in shown).items():
            if count > 1 and label in self.labels.values():
                raise ValueError(
                    f"labels gives two terms of one model the name {label!r}. Change one."
                )
        return Selected(
            listed,
            shown,
            {name: "by regime" if name in switching else "yes" for name in sizes},
            [name for name in sizes if name not in visible],
            [self.label(name) for name in dict.fromkeys(x.label for x in omitted)],
        )


def _by_name(items: list[Any], model: FittedModel) -> list[str]:
    columns = model.columns.names
    present = (item for item in items if isinstance(item, str) or item < len(columns))
    return [item if isinstance(item, str) else columns[item] for item in present]


def _row_names(results: InferenceResults, model: FittedModel) -> list[str]:
    """Return the names that stand for rows."""
    known = origins(results, model)
    pairs = zip(results.names, results.kinds, strict=True)
    term_kinds = ("coefficient", "effect", "reference")
    return [
        *(term for term in results.terms if term not in known),
        *(name for each in known.values() for name in sorted(each.names)),
        *known,
        *(name for name, kind in pairs if kind not in term_kinds),
        *(effect.name for effect in model.info.absorbed),
        *jump_names(results).values(),
        *([results.labels.variable] if results.threshold_sets else []),
    ]


def _other_names(results: InferenceResults, model: FittedModel) -> list[str]:
    return [*model.columns.names, *results.equations, results.labels.response, "index"]
