"""What a fitted confidence set keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import check_integer
from ..._core.columns.axis import Axis
from ..._core.layout import AUXILIARY
from ..._core.results import ParameterKind
from ..._stored import stored
from ..._types import Bools, Floats, Ints
from .evidence import Evidence, Known
from .spread import Spread


@stored("Analysis", was="inference._analysis")
@dataclass(frozen=True, eq=False)
class Analysis:
    """All that a confidence set keeps.

    `slots` gives each regime's parameter for each of `terms`, or -1; `columns` gives
    each term's position in X. `free` marks the parameters that no others determine.
    """

    level: float
    axis: Axis
    names: list[str]
    free: Bools
    terms: list[str]
    columns: list[int]
    slots: Ints
    index_columns: tuple[int, ...]
    evidence: list[Evidence]
    pieces: list[Floats]
    observed: Floats
    gap_ends: Floats
    spread: Spread
    diagnostics: dict[str, Any]
    labels: dict[str, str]
    kinds: list[ParameterKind]
    cautions: list[str]

    def _upgrade(self, version: int) -> None:
        """Format 1 told a parameter's kind by its name, and a caution by a figure."""
        first, last = self.slots.max() + 1, len(self.names) - len(self.evidence)
        kinds = ["coefficient"] * first
        for t, (term, column) in enumerate(zip(self.terms, self.columns, strict=True)):
            if column == AUXILIARY and term.startswith("time["):
                kinds[self.slots[0, t]] = "effect"
        kinds += ["other" if self.index_columns else "positive"] * (last - first)
        cautions = [self.labels.pop("caution")] if "caution" in self.labels else []
        if self.diagnostics.get("smoothing_bias", 0.0) > 0.7:
            cautions.insert(
                0,
                "Smoothing biases the coefficients, so their intervals cover too little.",
            )
        self.labels["chosen"] = self.labels.pop("held")
        vars(self).update(
            kinds=kinds + ["threshold"] * len(self.evidence), cautions=cautions
        )

    @property
    def thresholds(self) -> Floats:
        """The estimates, as floats."""
        return self.spread.centre.values[0, len(self.names) - len(self.evidence) :]

    @property
    def bounds(self) -> Floats:
        """The smallest interval around each set."""
        return enclose(self.pieces)

    @property
    def truncated(self) -> Bools:
        """Whether each set reaches either end of its search range."""
        flags = [
            (False, False)
            if isinstance(each, Known)
            else each.trace.is_truncated(*ends)
            for each, ends in zip(self.evidence, self.bounds, strict=True)
        ]
        return np.array(flags, dtype=bool).reshape(-1, 2)

    def check_threshold(self, threshold: Any) -> int:
        """Return `threshold` if it is the number of one of the thresholds."""
        if not self.evidence:
            raise ValueError("The fitted model has no threshold.")
        return check_integer("threshold", threshold, 0, len(self.evidence) - 1)


def enclose(sets: list[Floats]) -> Floats:
    """Return the first and last bound of each set."""
    return np.array([(each[0, 0], each[-1, 1]) for each in sets]).reshape(-1, 2)
