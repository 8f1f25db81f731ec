"""Variation of counts beyond their sampling noise, in the form of Williams (1982)."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .regression import orthonormalizer

# A row with less information has a fit that is separated, and no residual to speak of.
_SEPARATED = 1e-6


class Overdispersion(NamedTuple):
    """Each row's variance over the model's, which is at least one, and how well it is known.

    `unfloored` is Pearson's dispersion where that is below one, and otherwise one.
    """

    variances: Floats
    unfloored: float
    degrees: float

    @classmethod
    def of(
        cls,
        gradients: Floats,
        residuals: Floats,
        information: Floats,
        n_jumps: int,
        absorbed: Floats | float = 0.0,
    ) -> "Overdispersion":
        """Estimate it from weighted gradients and Pearson residuals.

        A shock to the linear predictor adds a variance in proportion to the information,
        so it counts for most in the largest counts. A jump has no gradient, but uses up a row.
        `absorbed` is the rows' leverage on any fixed effects.
        """
        is_live = information > _SEPARATED
        gradients = gradients * is_live[:, None]
        basis = gradients @ orthonormalizer(gradients.T @ gradients)
        room = (1 - absorbed - np.einsum("ij,ij->i", basis, basis)) * is_live
        pearson, spare = float(residuals @ residuals), round(room.sum()) - n_jumps
        if spare < 1:
            return cls(np.ones(len(room)), 0.0, 1.0)
        variances = 1 + information * max(pearson - spare, 0) / (information @ room)
        # Satterthwaite's degrees of freedom of Pearson's sum.
        squares = variances**2 @ (2 * room - is_live * (1 - absorbed))
        squares += np.square((basis.T * variances) @ basis).sum()
        degrees = float((variances @ room) ** 2 / squares) - n_jumps
        return cls(variances, min(pearson / spare, 1.0), max(degrees, 1.0))
