"""The null hypothesis of a model with random effects."""

from dataclasses import dataclass, replace

from ..._types import Floats
from ..linalg.random_effects import RandomEffects
from .alternative import SplitAlternative
from .null_model import NullModel, Stage
from .score_null import ScoreNull


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedNull(ScoreNull):
    """Its residuals are net of the predicted effects, and so give the scores as they are.

    `penalized` is the same fit by least squares. With `follows_model`, draws take the model's
    covariance in place of the residuals.
    """

    penalized: NullModel
    random: RandomEffects
    follows_model: bool = False

    @classmethod
    def from_penalized(cls, penalized: NullModel, random: RandomEffects) -> "MixedNull":
        """Keep the rows of the data."""
        (basis, _, residuals), n_rows = penalized.stages[0], len(random.entities)
        loadings = basis[:n_rows]
        return cls(
            [Stage(loadings, random.whiten(loadings, -2), residuals[:n_rows])],
            roots=random.members.roots[:, 0],
            dispersion=float(residuals @ residuals) / n_rows,
            simulate=None,
            penalized=penalized,
            random=random,
        )

    def model_variances(self, alternative: SplitAlternative) -> tuple[Floats, Floats]:
        return alternative.equal_variances(self.penalized, self.dispersion**0.5)

    def homoskedastic(self) -> "MixedNull":
        return replace(self, follows_model=True)

    def perturb(self, multipliers: Floats) -> Floats:
        if not self.follows_model:
            return super().perturb(multipliers)
        return self.residualize(self.random.whiten(self.dispersion**0.5 * multipliers))
