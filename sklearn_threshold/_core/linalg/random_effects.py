"""Random intercepts and slopes: their covariance by maximum likelihood, and rows net of them."""

import math
from functools import cached_property

import numpy as np
from scipy import optimize

from ..._types import Floats, Ints
from .absorber import ABSORBED, Absorber
from .covariance import Effects, weighted_sums
from .regression import COLLINEAR, invert, orthonormalizer

# An effect's s.d. over the noise's: the most that sums resolve, and what counts as none.
_MOST_RATIO, _LEAST_RATIO = 1e5, 1e-6


class Entities:
    """Each entity's weighted columns of random effects, standardised, as `basis @ spans[entity]`.

    `basis` is orthonormal within each entity, with a zero column for each effect that its rows
    cannot tell from the others. `to_raw` turns their effects into those of the given columns.
    """

    def __init__(self, codes: Ints, slopes: Floats, weights: Floats) -> None:
        self.codes, self.weights, self.roots = codes, weights, np.sqrt(weights)[:, None]
        centre = np.append(0.0, np.average(slopes, axis=0, weights=weights))
        columns = (np.insert(slopes, 0, 1.0, axis=1) - centre) * self.roots
        whiten = orthonormalizer(columns.T @ columns / len(codes))
        self.to_raw = whiten.copy()
        self.to_raw[0] -= centre @ whiten
        columns = columns @ whiten
        squares, axes = np.linalg.eigh(self.products(columns, columns))
        is_seen = squares > COLLINEAR * squares[:, -1:]
        self.is_saturated = is_seen.sum() == len(codes)  # the effects can fit any y
        lengths = np.sqrt(squares * is_seen)
        self.spans = lengths[..., None] * axes.swapaxes(1, 2)
        axes = axes / np.where(is_seen, lengths, np.inf)[:, None]
        self.basis = self.spread(columns, axes)

    def products(self, left: Floats, right: Floats) -> Floats:
        """Return each entity's `left.T @ right`."""
        return np.stack([weighted_sums(right, self.codes, c) for c in left.T], axis=1)

    def spread(self, left: Floats, right: Floats) -> Floats:
        """Return each row of `left` times its entity's matrix in `right`."""
        total = np.zeros((len(left), right.shape[2]))
        for c, column in enumerate(left.T):
            total += column[:, None] * right[self.codes, c]
        return total

    def best_factor(self, rows: Floats) -> Floats:
        """Return the likeliest `RandomEffects.factor` for these regressors, and last y.

        What lies outside the entities' bases is summed once, so that a step costs no rows.
        """
        rows, size = rows * self.roots, self.basis.shape[1]
        if self.is_saturated:
            return np.zeros((size, size))
        between = self.products(self.basis, rows)
        floor = ABSORBED * np.einsum("ij,ij->j", rows, rows) + 1e-300
        rows -= self.spread(self.basis, between)
        within, lower = rows.T @ rows, np.tril_indices(size)

        def factor_of(values: Floats) -> Floats:
            factor = np.zeros((size, size))
            factor[lower] = np.sinh(values)  # logarithmic, yet it reaches zero
            return factor

        def deviance(values: Floats) -> tuple[float, Floats]:
            loadings = self.spans @ (factor := factor_of(values))
            variances = np.eye(size) + loadings @ loadings.swapaxes(1, 2)
            precisions = np.linalg.inv(variances)
            pulls = precisions @ between
            gram = within + np.tensordot(between, pulls, ((0, 1), (0, 1)))
            bread = invert(gram[:-1, :-1], floor=floor)[0]
            fit = np.append(-bread @ gram[:-1, -1], 1.0)
            ssr = max(fit @ gram @ fit, 1e-14 * gram[-1, -1], floor[-1])
            scores = np.einsum("ea,eab->eb", pulls @ fit, self.spans)
            slope = np.tensordot(self.spans, precisions @ self.spans, ((0, 1), (0, 1)))
            slope -= len(rows) / ssr * (scores.T @ scores)
            value = len(rows) * math.log(ssr) + np.linalg.slogdet(variances)[1].sum()
            slope = 2 * (slope @ factor)[lower] * np.cosh(values)
            return value / len(between), slope / len(between)

        values = optimize.minimize(
            deviance,
            np.eye(size)[lower],
            jac=True,
            method="L-BFGS-B",
            bounds=[np.arcsinh([-_MOST_RATIO, _MOST_RATIO])] * len(lower[0]),
            options={"ftol": 1e-15, "gtol": 1e-8},
        ).x
        return factor_of(values * (np.abs(values) > _LEAST_RATIO))


class RandomEffects(Absorber):
    """Effects whose covariance is the noise's variance times `factor @ factor.T`.

    They shrink an entity's own line, which fixed effects would remove. That is least squares
    with one more row for each effect, which holds it near zero: a null has those rows last.
    Rows come out times `scale`, so that n log(SSR) is the deviance under any `factor`.
    """

    def __init__(self, members: Entities, factor: Floats) -> None:
        super().__init__([members.codes], members.weights)
        self.members, self.factor = members, factor
        axes, sizes, turns = np.linalg.svd(members.spans @ factor)
        # Of an entity's errors along its axes, over the noise's.
        variances = 1 + sizes**2
        self.scale = math.exp(np.log(variances).sum() / (2 * len(members.codes)))
        self._basis = members.spread(members.basis, axes)
        self._kept = variances[..., None] ** -0.5
        self._shrink = turns * (sizes / variances)[..., None]

    takes_means = False

    @property
    def rank(self) -> int:
        return 1  # the intercept, which every such model has

    def effects(self, has_intercept: bool) -> Effects:
        return Effects(self.codes, 0, np.zeros(len(self.entities)))

    def whiten(self, columns: Floats, times: int = 1) -> Floats:
        """Multiply weighted columns by the errors' covariance to the power of `-times / 2`."""
        along = self.members.products(self._basis, columns)
        return columns - self.members.spread(
            self._basis, (1 - self._kept**times) * along
        )

    def remove(self, rows: Floats, keeps_mean: bool = False) -> None:
        roots = self.members.roots
        rows[:] = self.whiten(rows * roots) * (self.scale / roots)

    @cached_property
    def entity_basis(self) -> Floats:
        return self._basis * np.sqrt(1 - self._kept**2)[self.entities, :, 0]

    def net(self, rows: Floats) -> Floats:
        rows = rows * (self.scale * self.members.roots)
        held = np.zeros((self._kept.size, rows.shape[1]))
        return self.residualize(np.vstack([rows, held]))

    def residualize(self, columns: Floats) -> Floats:
        own, held = np.split(columns, [len(self.entities)])
        along = self.members.products(self.entity_basis, own)
        along += self._kept * held.reshape(along.shape)
        own -= self.members.spread(self.entity_basis, along)
        held -= (self._kept * along).reshape(held.shape)
        return columns

    @property
    def covariance(self) -> Floats:
        """That of the given columns' effects, over the noise's variance."""
        factor = self.members.to_raw @ self.factor
        return factor @ factor.T

    def levels(self, values: Floats) -> list[Floats]:
        """Return the means of the intercepts, and of each slope, given these residuals."""
        members = self.members
        along = members.products(self._basis, values[:, None] * members.roots)
        return list(members.to_raw @ self.factor @ (self._shrink * along).sum(axis=1).T)
