"""A likelihood's fitted null hypothesis, for a score test."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._types import Floats
from .alternative import SplitAlternative
from .null_model import NullModel


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreNull(NullModel):
    """The null as a regression whose rows are weighted by `roots`.

    Its residuals are the scores over those roots, and by the model have the variance
    `dispersion`. `simulate` maps uniform draws to new scores, if their law is known.
    `spreads` grow with each row's dispersion, where the model leaves that open.
    With `has_counts`, sampling alone gives the residuals a variance of one.
    """

    roots: Floats
    dispersion: float
    simulate: Callable[[Floats], Floats] | None
    spreads: Floats | None = None
    has_counts: bool = False

    def model_variances(self, alternative: SplitAlternative) -> tuple[Floats, Floats]:
        """Return `alternative.variances` as the model has them."""
        return alternative.equal_variances(self, self.dispersion**0.5)
