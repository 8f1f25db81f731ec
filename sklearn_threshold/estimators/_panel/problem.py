"""Absorbed effects, of which the first also clusters the errors."""

from dataclasses import dataclass

from ..._core.squares.absorbed import AbsorbedProblem
from ..._types import Ints


@dataclass(frozen=True, eq=False)
class PanelProblem(AbsorbedProblem):
    """Time effects are common terms."""

    title = "Panel threshold regression with fixed effects"
    offers = AbsorbedProblem.offers

    @property
    def default_clusters(self) -> Ints:
        return self._absorber.codes[0][self.sample.ranks]
