"""The bias of many weak instruments, which fit a part of each entity's own errors."""

import numpy as np

from ..._calibration import JIVE_LEAST_SHARE
from ..._core.linalg.covariance import CovarianceRule, Influence, Scores, weighted_sums
from ..._core.linalg.regression import COLLINEAR, orthonormalizer
from ..._core.results import Estimates, Solution
from ..._core.score.null_model import orthonormal_basis
from ..._types import Floats, Ints


def complement(spanned: Floats) -> Floats:
    """Return an orthonormal basis of what these orthonormal columns do not span."""
    return np.linalg.qr(spanned, "complete")[0][:, spanned.shape[1] :]


def own_fits(
    instruments: Floats, influence: Influence, entities: Ints, columns: Floats
) -> Floats:
    """Return what each entity's own rows add to its fits on the surplus instruments.

    The others are as many as the coefficients, and bias nothing.
    """
    fitted = influence.scores[0].gradients[:, influence.bread.diagonal() != 0]
    sizes = np.einsum("ij,ij->j", fitted, fitted)
    surplus = complement(orthonormal_basis(instruments.T @ fitted, COLLINEAR * sizes))
    projection = surplus @ surplus.T
    sums = (
        weighted_sums(instruments, entities, each) @ projection for each in columns.T
    )
    return np.array(
        [
            np.einsum("ij,ij->i", instruments, each.take(entities, axis=0))
            for each in sums
        ]
    ).T


def jive(
    solution: Solution,
    influence: Influence,
    columns: Floats,
    own: Floats,
    rule: CovarianceRule,
    order: Ints,
) -> Estimates:
    """Return the jackknife IV estimate, whose first stage leaves out each row's entity."""
    (fitted, residuals), is_free = influence.scores[0], influence.bread.diagonal() != 0
    root = orthonormalizer(fitted.T @ fitted * (np.outer(is_free, is_free)))
    fitted = fitted - own
    shares, directions = np.linalg.eigh(root.T @ (fitted.T @ columns) @ root)
    directions = root @ directions
    bread = directions / np.maximum(shares, JIVE_LEAST_SHARE) @ directions.T
    step = bread @ (residuals @ fitted)
    scores = [Scores(fitted, residuals - columns @ step)]
    moved = Influence(
        scores, bread, influence.basis, influence.defined, is_asymptotic=True
    )
    values = solution.parameters + influence.basis @ step
    covariance = rule.apply(moved, order)
    return Estimates(
        values[None], moved.defined[None], moved.basis[None], covariance[None]
    )
