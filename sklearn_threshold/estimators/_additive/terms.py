"""The terms that a caller lists, and the thresholds that they stand for."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.columns.block import Block
from ..._core.columns.layout import AUXILIARY, INTERCEPT, Term
from ..._core.columns.roles import find_threshold_columns
from ..._core.columns.table import Table
from ..._core.kinks.knots import check_shape
from ..._core.search.candidates import Trim, check_trim
from ..._stored import stored
from ..._types import Columns, Floats
from .._shared.addends import Addend


@stored("JumpTerm")
@dataclass(frozen=True)
class Jump:
    """A term of `AdditiveThresholdRegressor`: the intercept and some slopes jump.

    Parameters
    ----------
    variable : str or int
        The threshold variable.
    regressors : str, int or list, default=()
        The columns whose slopes jump too. Each also has a slope below the threshold.
    trim : "auto", float or int, default="auto"
        The smaller side, as in `ThresholdRegressor`.

    Examples
    --------
    >>> from sklearn_threshold import Jump
    >>> Jump("year", ["inflation"]).trim
    'auto'
    """

    variable: str | int
    regressors: Columns = ()
    trim: float | str = "auto"


@stored("KinkTerm")
@dataclass(frozen=True)
class Kink:
    """A term of `AdditiveThresholdRegressor`: a variable's slope changes, with no jump.

    Parameters
    ----------
    variable : str or int
        The threshold variable.
    shape : {"segmented", "flat_below", "flat_above"}, default="segmented"
        Whether both sides have a slope, or one has none.
    by : str or int, default=None
        A column whose levels each get an intercept, slopes and a threshold, in sorted order.
    trim : "auto", float or int, default="auto"
        The smaller side within each level, as in `ThresholdRegressor`.

    Examples
    --------
    >>> from sklearn_threshold import Kink
    >>> Kink("dose", by="sex").shape
    'segmented'
    """

    variable: str | int
    shape: str = "segmented"
    by: str | int | None = None
    trim: float | str = "auto"


@stored("AdditiveChange")
@dataclass(frozen=True)
class Change:
    """One threshold, by positions of columns. `member` is its level's dummy, if it has one.

    It is threshold `number`, and belongs to the caller's term at `place`.
    """

    number: int
    place: int
    name: str
    position: int
    shape: str
    trim: Trim
    regressors: tuple[tuple[str, int], ...] = ()  # as plain names and positions
    member: int | None = None

    @property
    def switching(self) -> tuple[Term, ...]:
        """The terms whose slopes jump."""
        return tuple(Term(*each) for each in self.regressors)

    @property
    def is_jump(self) -> bool:
        """Whether it is no kink."""
        return self.shape == "jump"

    def _own(self, block: Block, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.member is None else values * block.column(self.member)

    def slope(self, block: Block) -> dict[Term, Floats]:
        """Return the column of a level's own slope, if it has one on both sides."""
        if self.member is None or self.shape != "segmented":
            return {}
        return {_built(self.name): self._own(block, block.column(self.position))}

    def side(self, block: Block, value: float) -> NDArray[Any]:
        """Mark the rows that the change reaches. Flags are quicker to sort than numbers."""
        is_above = block.column(self.position) > value
        return self._own(block, is_above != (self.shape == "flat_above"))

    def columns(self, block: Block, value: float) -> dict[Term, Floats]:
        """Return what it adds with its threshold at `value`."""
        if not self.is_jump:
            ramp = block.column(self.position) - value
            clip = np.minimum if self.shape == "flat_above" else np.maximum
            clip(ramp, 0, out=ramp)
            return {_built(f"kink[{self.number}]"): self._own(block, ramp)}
        name, side = f"jump[{self.number}]", self.side(block, value)
        slopes = {
            _built(f"{name}:{t.name}"): side * block.column(t.column)
            for t in self.switching
        }
        return {_built(name): side} | slopes

    def addends(self, coef: dict[str, float], cut: float | None) -> list[Addend]:
        """Describe its fitted coefficients: a level's slope, and those of any threshold."""
        own, member, found = self.position, self.member, []
        if member is not None and self.shape == "segmented":
            found.append(Addend(self.name, coef[self.name], own, member))
        if cut is None:
            return found
        name = f"{'jump' if self.is_jump else 'kink'}[{self.number}]"
        columns = {name: INTERCEPT if self.is_jump else own}
        columns |= {f"{name}:{label}": p for label, p in self.regressors}
        side = own, self.number, cut, self.shape == "flat_above", not self.is_jump
        return found + [
            Addend(n, coef[n], p, member, *side) for n, p in columns.items()
        ]


def _built(name: str) -> Term:
    return Term(name, AUXILIARY, common=True)


def nested(terms: Any) -> dict[str, Any]:
    """Return each term and its fields, named as scikit-learn's nested parameters."""
    found: dict[str, Any] = {}
    for place, term in enumerate(terms if isinstance(terms, list | tuple) else ()):
        found[f"terms__{place}"] = term
        for field in fields(term) if isinstance(term, Jump | Kink) else ():
            found[f"terms__{place}__{field.name}"] = getattr(term, field.name)
    return found


def with_nested(terms: Any, parameters: dict[str, Any]) -> list[Jump | Kink]:
    """Return a new list of terms with these nested parameters."""
    terms = [Jump(0)] if terms is None else terms
    for name in sorted(parameters):  # a term comes before its fields
        if name not in nested(terms):
            raise ValueError(
                f"Invalid parameter {name!r} for terms={terms!r}. Valid ones are "
                f"{list(nested(terms))}."
            )
        _, place, *field = name.split("__")
        terms, value = list(terms), parameters[name]
        terms[int(place)] = (
            replace(terms[int(place)], **{field[0]: value}) if field else value
        )
    return terms


def check_terms(terms: Any) -> list[Jump | Kink]:
    """Return the terms, whose options are valid."""
    listed = [Jump(0)] if terms is None else terms
    if not (
        isinstance(listed, list | tuple)
        and listed
        and all(isinstance(t, Jump | Kink) for t in listed)
    ):
        raise ValueError(
            f"terms must be a list such as [Jump('year'), Kink('dose')]; got {terms!r}."
        )
    for term in listed:
        check_trim(term.trim)
        if isinstance(term, Kink):
            check_shape(term.shape)
    return list(listed)


def find_changes(table: Table, terms: list[Jump | Kink]) -> list[Change]:
    """Find the terms' columns, and give each level of a `by` its own change."""
    changes: list[Change] = []
    for place, term in enumerate(terms):
        table.find_one("A term's variable", term.variable)
        [position] = find_threshold_columns(table, term.variable, {})
        name, trim = table.name(position), check_trim(term.trim)
        if isinstance(term, Jump):
            columns = table.find_numbers("A Jump's regressors", term.regressors)
            switching = tuple((table.name(p), p) for p in columns)
            changes.append(
                Change(len(changes), place, name, position, "jump", trim, switching)
            )
            continue
        table.sloped.add(position)
        members = [None] if term.by is None else table.find_levels("by", term.by)
        for member in members:
            own = name if member is None else f"{name}:{table.name(member)}"
            changes.append(
                Change(len(changes), place, own, position, term.shape, trim, (), member)
            )
    return changes


def all_columns(
    changes: list[Change], block: Block, thresholds: Floats
) -> dict[Term, Floats]:
    """Return the levels' slopes, and the columns of each change whose threshold is not NaN."""
    columns: dict[Term, Floats] = {}
    for change in changes:
        columns |= change.slope(block)
    for change, value in zip(changes, thresholds, strict=False):
        columns |= {} if np.isnan(value) else change.columns(block, value)
    return columns
