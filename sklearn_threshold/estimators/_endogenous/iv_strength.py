"""How well the moments at one split identify each block of endogenous coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._core.linalg.covariance import CovarianceRule, Influence, Scores, weighted_sums
from ..._core.linalg.identification import Identification
from ..._core.linalg.regression import COLLINEAR, invert, orthonormalizer
from ..._core.results import Solution
from ..._types import Bools, Floats, Ints
from .gmm import Equations, Moments

Earlier = Callable[[Solution, Floats], list[Scores]]


class _Block(NamedTuple):
    """Endogenous coefficients, the moments of their excluded instruments, and their regimes."""

    own: Ints
    excluded: Ints
    regimes: slice


@dataclass(frozen=True, eq=False)
class Strength:
    """The moments at a 2SLS solution. `is_excluded` marks the instruments' terms.

    Where some columns are estimated, `earlier` holds what that adds to the scores of some
    weighted instruments: at a solution, and for a change of its coefficients.
    """

    moments: Moments
    solution: Solution
    rule: CovarianceRule
    is_excluded: Bools
    earlier: tuple[Earlier, Earlier] | None = None

    @cached_property
    def _equations(self) -> Equations:
        return self.moments.at(self.solution.thresholds)

    @cached_property
    def _blocks(self) -> list[_Block]:
        """One for each regime, so that a weak one spares the other, unless they share a slope."""
        layout = self.solution.layout
        own = layout.slots[:, :-1][:, self.moments.is_endogenous]
        theirs = self._equations.instruments.layout.slots[:, :-1][:, self.is_excluded]
        parts = [slice(r, r + 1) for r in range(len(own))]
        if ((own == own[0]) & (own >= 0)).all(axis=0).any():
            parts = [slice(None)]
        return [_Block(_used(own[p]), _used(theirs[p]), p) for p in parts]

    @cached_property
    def _free(self) -> tuple[Bools, Bools]:
        """Marks the identified coefficients: the exogenous ones, and the endogenous."""
        is_free = self._equations.is_free
        is_endogenous = np.zeros(len(is_free), dtype=bool)
        is_endogenous[np.concatenate([block.own for block in self._blocks])] = True
        return is_free & ~is_endogenous, is_free & is_endogenous

    @cached_property
    def _steps(self) -> Floats:
        """Changes of the working coefficients, which move one raw endogenous one or none."""
        basis, (early, late) = self.solution.regression.basis, self._free
        steps = np.diag(early.astype(np.float64))
        raw = np.eye(len(basis))[late] - basis[late] * early
        steps[late] = np.linalg.solve(basis[late][:, late], raw)
        return steps

    def _refitted(self, others: Bools, weight: Floats) -> Floats:
        """Return the map from moments to the change of the `others` that fits them."""
        steps = self._steps[:, others]
        jacobian = self._equations.cross[:, :-1] @ steps
        levers = jacobian.T @ weight
        return steps @ invert(levers @ jacobian)[0] @ levers

    def identification(self, offset: Floats, covariance: Floats) -> Identification:
        """Describe the blocks, given how far 2SLS lies from the estimate, and its covariance."""
        equations, basis = self._equations, self.solution.regression.basis
        width = max(len(block.own) for block in self._blocks)
        result = Identification.empty(offset, covariance, len(self._blocks), width)
        refit = self._refitted(self._free[0], equations.plain_weight)
        followed = self._steps - refit @ equations.cross[:, :-1] @ self._steps
        for b, block in enumerate(self._blocks):
            own = block.own[equations.is_free[block.own]]
            if not len(own):
                continue
            variances, turn = np.linalg.eigh(basis[own] @ covariance @ basis[own].T)
            root = turn * np.sqrt(np.maximum(variances, 0.0))
            result.parts[0, b, :, : len(own)] = followed[:, own] @ root
            levers, residuals, errors, added = self._columns(block._replace(own=own))
            variance = self._variance(levers, errors, added, block.regimes)
            if variance is None:
                result.signals[0, b] = 0.0
            else:
                noise = np.einsum("ikjk->ij", variance) / levers.shape[1]
                spread = partial(_spread, variance)
                result.describe(
                    b, levers.T @ residuals, noise, spread, followed[:, own]
                )
        return result

    def _columns(self, block: _Block) -> tuple[Floats, Floats, Floats, Floats | None]:
        """Return a block's instruments, its residuals, and what all instruments leave of those.

        No other coefficient moves the moments of these instruments. The residuals are the
        estimate's, and their slope in each of the block's coefficients. Last come the
        `earlier` scores of their moments.
        """
        equations = self._equations
        weight, jacobian = equations.plain_weight, equations.cross[:, :-1]
        others = equations.is_free.copy()
        others[block.own] = False
        refit = self._refitted(others, weight)
        columns = equations.gram[:, block.excluded]
        columns = columns - jacobian @ (refit @ columns)
        floor = COLLINEAR * equations.gram.diagonal()[block.excluded]
        mixes = weight @ columns
        mixes = mixes @ orthonormalizer(columns.T @ mixes, floor)
        steps = self._steps[:, block.own]
        vectors = np.zeros((len(steps) + 1, len(block.own) + 1))
        vectors[:, 0] = np.append(-self.solution.regression.working, 1.0)
        vectors[:-1, 1:] = refit @ (jacobian @ steps) - steps
        residuals = equations.regressors.times(vectors)
        errors = residuals - equations.instruments.times(
            weight @ equations.cross @ vectors
        )
        levers = equations.instruments.times(mixes)
        if self.moments.is_efficient and levers.shape[1] > len(block.own):
            levers = levers @ _whitening(levers * errors[:, :1])
        return levers, residuals, errors, self._added(levers, vectors)

    def _added(self, levers: Floats, vectors: Floats) -> Floats | None:
        """Return the `earlier` scores of the residuals that these `vectors` mix."""
        if self.earlier is None:
            return None
        (at_solution, for_change), regression = self.earlier, self.solution.regression
        linear = regression.to_raw.copy()
        linear[:, -1] = 0.0
        parts = [at_solution(self.solution, levers)]
        for vector in vectors[:-1, 1:].T:
            change = regression._replace(working=-vector, to_raw=linear)
            parts.append(for_change(replace(self.solution, regression=change), levers))
        return np.hstack([sum(g * r[:, None] for g, r in each) for each in parts])

    def _spare(self, regimes: slice) -> tuple[int, float]:
        """Count the rows of these regimes, and those that the instruments leave."""
        equations, sizes = self._equations, np.diff(self.solution.edges)
        slots = equations.instruments.layout.slots[:, :-1]
        is_used = np.append(equations.plain_weight.diagonal() != 0, False)[slots]
        is_common = (slots == slots[0]).all(axis=0)
        shares = np.where(is_common, sizes[:, None] / sizes.sum(), 1.0)
        count = int(sizes[regimes].sum())
        return count, count - float((shares * is_used)[regimes].sum())

    def _variance(
        self, levers: Floats, errors: Floats, added: Floats | None, regimes: slice
    ) -> Floats | None:
        """Return the moments' covariance, by (residual, moment, residual, moment).

        There is none if the instruments leave too few rows or clusters to measure it.
        """
        rule = self.rule
        order = self.moments.sample.order
        effects = self.moments.absorbed
        count, spare = self._spare(regimes)
        surplus = levers.shape[1] - errors.shape[1] + 1
        # The statistic divides by the variance, so it is the inverse that should have no bias.
        room = (spare - 2) / count
        if room <= 0 or surplus < 0:
            return None
        if rule.clusters is not None:
            # The jackknife allows for the instruments that are needed, but not for the others.
            hidden = surplus * (_leverage(levers, rule.clusters[order]) - 1 / count)
            room *= (1 - hidden) * (1 - 1 / rule.n_clusters)
        if rule.is_homoskedastic:
            # A regime's endogenous column has noise in that regime alone.
            parts = ((errors[rows], levers[rows]) for rows in self.solution.regimes)
            variance = np.sum(
                [np.kron(e.T @ e / len(e), z.T @ z) for e, z in parts], axis=0
            )
            room *= 1 - (effects.n_absorbed if effects else 0) / len(errors)
            variance += 0.0 if added is None else added.T @ added
        else:
            scores = (errors[:, :, None] * levers[:, None]).reshape(len(errors), -1)
            scores += 0.0 if added is None else added
            sums, unit = [Scores(scores, np.ones(len(scores)))], np.eye(scores.shape[1])
            influence = Influence(
                sums, unit, unit, unit.diagonal() > 0, effects, is_asymptotic=True
            )
            plain = rule if rule.has_dependent_rows else CovarianceRule()
            variance = plain.apply(influence, order)
        shape = 2 * (errors.shape[1], levers.shape[1])
        return variance.reshape(shape) / room if room > 0 else None


def _spread(variance: Floats, mix: Floats, along: Floats) -> Floats:
    return along.T @ np.einsum("i,ikjl,j->kl", mix, variance, mix) @ along


def _used(slots: Ints) -> Ints:
    return np.unique(slots[slots >= 0])


def _whitening(scores: Floats) -> Floats:
    """Return efficient weights' root, shrunk to equal ones as in Ledoit and Wolf (2004).

    The noise in GMM's own weights would bias the statistic where instruments are many.
    """
    variance, unit = scores.T @ scores, np.eye(scores.shape[1])
    level, sizes = variance.trace() / len(unit), np.einsum("ij,ij->i", scores, scores)
    if not level > 0:
        return unit
    excess, noise = variance / level - unit, np.square(sizes / level).sum()
    kept = 1 - noise / max(np.square(excess).sum(), noise)
    return orthonormalizer(unit + kept * excess)


def _leverage(levers: Floats, clusters: Ints) -> float:
    """Return the share of the clusters' noise that fitting one of these instruments hides.

    It is one over the clusters for an instrument that is constant in them, and one over the
    rows for one that is independent.
    """
    basis = levers @ orthonormalizer(levers.T @ levers)
    sums = (weighted_sums(basis, clusters, np.array(column)) for column in basis.T)
    return sum(np.square(each).sum() for each in sums) / basis.shape[1] ** 2
