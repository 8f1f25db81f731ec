"""The fit and the marginal effects of a model with thresholds in several variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.columns.block import Block
from ..._core.columns.layout import AUXILIARY
from ..._core.columns.table import Table
from ..._core.results import Estimates
from ..._types import Bools, Floats, Ints
from ...estimators._shared.fitted import Addend, Rows
from .average_effect import Effect
from .changes import Change
from .combinations import Combinations, LinearCombinations
from .results import InferenceResults

# Some thresholds, each as an addend that acts on one side of it.
Regime = list[Addend]


@dataclass(frozen=True, eq=False)
class AdditiveFunction(Combinations):
    """The sum of `addends` at some rows, less any `reference`.

    `slots` gives each one's parameter, and the thresholds' start at `first`.
    """

    block: Block
    addends: Sequence[Addend]
    slots: list[int]
    first: int
    n_parameters: int
    reference: "AdditiveFunction | None" = None
    places_rows = True

    def __len__(self) -> int:
        return len(self.block.values)

    def take(self, rows: slice) -> "AdditiveFunction":
        """Return the function at some of its rows."""
        return replace(self, block=self.block.take(rows))

    def _each(self, points: Estimates) -> Iterator[tuple[Addend, int, Floats]]:
        for addend, slot in zip(self.addends, self.slots, strict=True):
            yield addend, slot, points.values[:, [self.first + addend.number]]

    def values(self, points: Estimates) -> Floats:
        values = np.zeros((len(points.values), len(self)))
        for addend, slot, cuts in self._each(points):
            values += points.values[:, [slot]] * addend.weights(self.block, cuts)
        return values - self.reference.values(points) if self.reference else values

    def gradients(self, points: Estimates) -> Floats:
        block = self.block
        own = np.zeros((len(points.values), self.n_parameters, len(self)))
        for addend, slot, cuts in self._each(points):
            own[:, slot] = addend.weights(block, cuts)
            if addend.bends:
                reach = addend.reach(block, cuts)
                own[:, self.first + addend.number] = -points.values[:, [slot]] * reach
        own = own.swapaxes(1, 2)
        return own - self.reference.gradients(points) if self.reference else own


def additive_function(
    results: InferenceResults, rows: Rows, part: slice | Bools | Ints
) -> AdditiveFunction:
    """Return the fit at some of the rows."""
    terms = zip(results.terms, results.columns, results.slots[0].tolist(), strict=True)
    slots = {name if p == AUXILIARY else p: slot for name, p, slot in terms}
    own = [slots[each.name or each.position] for each in rows.addends]
    block, size = rows.block.take(part), len(results.names)
    return AdditiveFunction(block, rows.addends, own, results.first_threshold, size)


def _is_jump(addend: Addend) -> bool:
    return addend.variable is not None and not addend.bends


def possible_sides(
    results: InferenceResults, rows: Rows
) -> Iterator[tuple[Bools, Rows]]:
    """Yield all rows on their own sides of the jumps, and those that each jump may pass.

    The rows come with their jumps fixed, so that no band of theirs spans one.
    """
    block = rows.block
    jumps = {each.number: each for each in rows.addends if _is_jump(each)}
    for passed in (None, *jumps):
        inside = np.ones(len(rows.q), dtype=bool)
        if passed is not None:
            low, high = results.bounds[passed]
            jump, last = jumps[passed], np.nextafter(high, -np.inf)
            inside = jump.acts(block, low) & ~jump.acts(block, last)
        sides = [a.acts(block, a.cut) != (j == passed) for j, a in jumps.items()]
        dummies = np.reshape(sides, (len(jumps), len(inside))).T
        wider, start = _with_columns(block, dummies)
        members = {j: start + i for i, j in enumerate(jumps)}
        addends = [
            a._replace(variable=None, member=members[a.number]) if _is_jump(a) else a
            for a in rows.addends
        ]
        yield inside, rows._replace(block=wider, addends=addends)


def _inside(regime: Regime, block: Block, cuts: Floats) -> Bools:
    inside = np.ones(len(block.values), dtype=bool)
    for side in regime:
        inside &= side.acts(block, cuts[side.number]) & (side.scale(block) != 0)
    return inside


@dataclass(frozen=True, eq=False)
class AdditiveEffect(Effect):
    """The mean of each row's `rise`, over the rows of `block` that a point puts in each regime."""

    rise: AdditiveFunction
    block: Block
    regimes: list[Regime]

    def _groups(self, point: Estimates) -> list[Bools]:
        cuts = point.values[0, self.rise.first :]
        return [_inside(regime, self.block, cuts) for regime in self.regimes]

    def _at(self, points: Estimates) -> Iterator[tuple[Floats, Floats]]:
        is_coefficient = np.arange(self.rise.n_parameters) < self.rise.first
        for values, defined in zip(points.values, points.defined, strict=True):
            point = Estimates.without_errors(values[None], defined[None])
            groups = np.array(self._groups(point))
            counts = groups.sum(axis=1, keepdims=True)
            gradients = groups @ self.rise.gradients(point)[0] / np.maximum(counts, 1)
            weights = gradients * is_coefficient
            is_lost = weights[:, ~defined].any(axis=1) | (counts[:, 0] == 0)
            yield np.where(is_lost, np.nan, weights @ values), gradients

    def sizes(self, centre: Estimates) -> Ints:
        """Count the rows in each regime."""
        return np.sum(self._groups(centre), axis=1)

    def simplest(self, centre: Estimates) -> Combinations:
        """Return the same effect, as plain weights if a regime's rows all have the same."""
        if any(addend.bends for addend in self.rise.addends):
            return self
        gradients = self.rise.gradients(centre)[0]
        parts = [gradients[inside] for inside in self._groups(centre)]
        if any(self.regimes) and any(np.ptp(part, axis=0).any() for part in parts):
            return self
        return LinearCombinations(np.array([part.mean(axis=0) for part in parts]))


def _with_columns(block: Block, values: Floats) -> tuple[Block, int]:
    """Return the block with further columns, and the position of the first."""
    start = max(block.places) + 1
    return block.with_columns(values, start), start


def _rise(
    function: AdditiveFunction, change: Change, positions: list[int]
) -> AdditiveFunction:
    """Return each row's derivative, or its change of level. No row crosses a jump."""
    moved = [positions[t] for t in change.terms]
    cleared = [positions[t] for t in change.cleared]
    is_slope = change.before is None

    def at(values: Floats) -> AdditiveFunction:
        block, start = _with_columns(function.block, np.pad(values, ((0, 0), (0, 1))))
        new: dict[Any, int] = dict.fromkeys(cleared, start + len(moved))
        new |= {position: start + i for i, position in enumerate(moved)}
        addends, slots = [], []
        for each, slot in zip(function.addends, function.slots, strict=True):
            if each.position in new or each.member in new:
                position = new.get(each.position, each.position)
                member = new.get(each.member, each.member)
                bends = each.bends and not is_slope
                variable = position if bends else each.variable
                placed = each._replace(position=position, member=member)
                addends.append(placed._replace(variable=variable, bends=bends))
                slots.append(slot)
        return replace(function, block=block, addends=addends, slots=slots)

    before = None if change.before is None else at(change.before)
    return replace(at(change.after), reference=before)


def additive_effect(
    function: AdditiveFunction, change: Change, positions: list[int]
) -> AdditiveEffect:
    """Return a change's effect on each side of the thresholds that alter it."""
    rise, block = _rise(function, change, positions), function.block
    altering = {each.number for each in rise.addends if _is_jump(each)}
    thresholds = {
        each.number: each._replace(is_below=False)
        for each in function.addends
        if each.variable is not None and each.number in altering
    }.values()
    if not thresholds:
        return AdditiveEffect(rise, block, [[]])
    # Below is 0, above is 1, and another level's threshold is 2.
    sides = [np.where(t.scale(block), t.acts(block, t.cut), 2) for t in thresholds]
    found = pd.DataFrame(np.transpose(sides)).drop_duplicates().to_numpy().tolist()
    regimes = [
        [
            each._replace(is_below=not side)
            for each, side in zip(thresholds, own, strict=True)
            if side < 2
        ]
        for own in sorted(found)
    ]
    return AdditiveEffect(rise, block, regimes)


def regime_name(regime: Regime, table: Table) -> str:
    """Say which rows a regime has, in words that no estimate changes."""
    texts = []
    for side in regime:
        assert side.variable is not None
        level = "" if side.member is None else f":{table.name(side.member)}"
        sign = "<=" if side.is_below else ">"
        texts.append(
            f"{table.name(side.variable)}{level} {sign} threshold[{side.number}]"
        )
    return ", ".join(texts) or "all"
