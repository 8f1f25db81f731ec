"""Which regime a row lies in: between thresholds, or along a smooth transition."""

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Ints
from .transition import Transition


@dataclass(frozen=True, eq=False)
class Regimes:
    """Sharp regimes between ascending `cuts`. A row at a cut lies in the regime below it.

    The methods that describe them take the cuts as printed, and return a text for each regime.
    """

    cuts: Floats

    def of(self, q: Floats) -> Ints:
        """Return each row's regime."""
        return self.cuts.searchsorted(q)

    def fits(
        self, columns: Floats, q: Floats, slopes: Floats, levels: Floats
    ) -> Floats:
        """Return each row's fit, given `slopes` of shape (regimes, columns) and intercepts."""
        regimes = self.of(q)
        return np.einsum("ij,ij->i", columns, slopes[regimes]) + levels[regimes]

    @property
    def borders(self) -> tuple[Floats, Ints]:
        """The values at which `of` changes, and the regimes before, between and after."""
        return self.cuts, np.arange(len(self.cuts) + 1)

    def describe_rows(self, name: str, cuts: list[str]) -> list[str]:
        """Say which rows `of` puts in each regime."""
        if not cuts:
            return ["all rows"]
        inner = [f"{a} < {name} ≤ {b}" for a, b in zip(cuts, cuts[1:], strict=False)]
        return [f"{name} ≤ {cuts[0]}", *inner, f"{name} > {cuts[-1]}"]

    def describe(self, name: str, cuts: list[str]) -> list[str]:
        """Say where each regime's coefficients hold."""
        return self.describe_rows(name, cuts)

    def ranges(self, cuts: list[str]) -> list[str]:
        """Say so without the variable's name."""
        inner = [f"({a}, {b}]" for a, b in zip(cuts, cuts[1:], strict=False)]
        return [f"≤ {cuts[0]}", *inner, f"> {cuts[-1]}"]


@dataclass(frozen=True, eq=False)
class SmoothRegimes(Regimes):
    """Two regimes that blend. A row counts to the one that has the larger share of its fit."""

    transition: Transition

    def of(self, q: Floats) -> Ints:
        return self.transition.regimes(q)

    def fits(
        self, columns: Floats, q: Floats, slopes: Floats, levels: Floats
    ) -> Floats:
        fits = slopes @ columns.T + levels[:, None]
        return (fits * self.transition.shares(q)[: len(fits)]).sum(axis=0)

    @property
    def _is_monotone(self) -> bool:
        return self.transition.kind == "logistic"

    @property
    def borders(self) -> tuple[Floats, Ints]:
        if self._is_monotone:
            return super().borders
        half = self.transition.width * math.sqrt(2 * math.log(2))
        return self.cuts[0] + np.array([-half, half]), np.array([1, 0, 1])

    def describe_rows(self, name: str, cuts: list[str]) -> list[str]:
        if self._is_monotone:
            return super().describe_rows(name, cuts)
        return self.describe(name, cuts)

    def describe(self, name: str, cuts: list[str]) -> list[str]:
        if not cuts:
            return super().describe_rows(name, cuts)
        return [f"{name} {each}" for each in self.ranges(cuts)]

    def ranges(self, cuts: list[str]) -> list[str]:
        places = ("far below", "far above") if self._is_monotone else ("at", "far from")
        return [f"{place} {cuts[0]}" for place in places]
