"""The regressions of the endogenous columns on everything exogenous."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.columns.layout import INTERCEPT, Term, feature_slots
from ..._core.linalg.absorber import Absorber
from ..._core.linalg.covariance import CovarianceRule, Effects, Influence, Scores
from ..._core.linalg.design import Design
from ..._core.linalg.regression import (
    cross_products,
    eliminate,
    invert,
    orthonormalizer,
    pivots_of,
    quadratic_form,
    regress,
)
from ..._core.search.candidates import Candidates, SearchRules, Trim
from ..._core.search.sample import Sample
from ..._core.squares.split_sweep import Side, both_sides
from ..._types import Bools, Floats, Ints
from .system import System

_ROUNDING = 1e-13  # the share of a sum of squares that a sweep cannot resolve


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Sorted working instruments, the excluded ones last, and the centred targets.

    `linear_gram` holds the instruments' weighted cross-products, with no threshold. With
    `effects`, these and the targets are what the effects leave.
    """

    sample: Sample
    design: Design
    targets: Floats
    centres: Floats
    n_excluded: int
    thresholds: Floats
    linear_gram: Floats
    effects: Absorber | None = None

    @classmethod
    def of(
        cls,
        system: System,
        sample: Sample,
        with_intercept: bool,
        effects: Absorber | None = None,
        built: dict[Term, Floats] | None = None,
    ) -> "FirstStage":
        """Return the linear first stage. `built` are further columns, sorted."""
        terms = [Term("intercept", INTERCEPT)] if with_intercept else []
        exogenous = (term for term in system.exogenous if term.column != INTERCEPT)
        terms += [Term(term.name, term.column) for term in exogenous]
        terms += [*(built or ()), *system.instruments]
        design = Design.build(tuple(terms), system.block, system.y, sample, built)
        assert design.gram is not None
        targets = system.block.columns(t.column for t in system.endogenous)
        targets = targets.take(sample.order, axis=0)
        centres = targets[len(targets) // 2] * with_intercept
        count, gram = len(system.instruments), design.gram[:-1, :-1]
        first = cls(
            sample, design, targets - centres, centres, count, np.empty(0), gram
        )
        return first if effects is None else first._absorbing(effects)

    def _absorbing(self, effects: Absorber) -> "FirstStage":
        """Take the effects out. An intercept stays, as their mean."""
        design, centres, weights = self.design, self.centres, self.sample.weights
        rows, transform = effects.within(design.rows), design.transform
        if design.has_own_intercept:
            rows[:, 0] = 1.0
            means = np.average(design.rows, axis=0, weights=weights)
            transform = design.shifted_transform(np.append(0.0, means[1:]))
            centres = centres + np.average(self.targets, axis=0, weights=weights)
        gram = cross_products(rows, self.sample.roots)[0]
        return replace(
            self,
            design=Design(design.terms, rows, transform, gram.diagonal()),
            targets=effects.within(self.targets),
            centres=centres,
            linear_gram=gram[:-1, :-1],
            effects=effects,
        )

    @property
    def n_absorbed(self) -> int:
        """The number of free effects, less the mean that an intercept stands for."""
        if self.effects is None:
            return 0
        return self.effects.rank - self.design.has_own_intercept

    def with_threshold(self, trim: Trim) -> "FirstStage":
        """Split where the determinant of the residuals' cross-products is least."""
        sample, n_rows = self.sample, len(self.targets)
        n_regime_params = len(self.design.terms)
        candidates = Candidates(sample, SearchRules(trim=trim), [n_regime_params])
        window = candidates.window(0, n_rows, n_regime_params, n_regime_params)
        splits = candidates.splits.take(window)
        if not len(splits.stops):
            return self
        # Residuals of the linear fit leave the same remainders, with more digits.
        rows = np.column_stack([self.design.rows[:, :-1], self.residuals])
        columns, shifts = np.arange(rows.shape[1]), np.zeros((2, rows.shape[1]))
        shifts[0, :n_regime_params] = self.design.shift(0, splits.stops[0])[:-1]
        shifts[1, :n_regime_params] = self.design.shift(splits.stops[-1], n_rows)[:-1]
        lower = Side(rows, sample.roots, columns, n_regime_params, shifts[0])
        upper = Side(
            rows[::-1], sample.roots[::-1], columns, n_regime_params, shifts[1]
        )
        floor = _ROUNDING * np.square(sample.weigh(self.residuals)).sum(axis=0) + 1e-300
        logs, empty = [], (lower.empty(), upper.empty())
        for below, above in both_sides((lower, upper), empty, n_rows, splits.stops):
            pivots = eliminate(below.remainders + above.remainders, floor)
            logs.append(np.log(np.maximum(pivots, floor[:, None])).sum(axis=0))
        penalized = (
            np.concatenate(logs) + candidates.split_penalty(splits.stops) / n_rows
        )
        return replace(self, thresholds=splits.values[[penalized.argmin()]])

    @cached_property
    def columns(self) -> Floats:
        """The weighted instruments, by regime if there is a threshold."""
        if not len(self.thresholds):
            return self.sample.weigh(self.design.rows)[:, :-1]
        layout, edges = self.design.layout(1), self.sample.edges(self.thresholds)
        return layout.expand(self.sample.weigh(self.design.rows), edges)[:, :-1]

    @cached_property
    def gram(self) -> Floats:
        """Their cross-products."""
        if not len(self.thresholds):
            return self.linear_gram
        return cross_products(self.columns, np.broadcast_to(1.0, len(self.sample)))[0]

    @cached_property
    def _cross(self) -> Floats:
        return self.columns.T @ self.sample.weigh(self.targets)

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of the weighted instruments."""
        return self.columns @ orthonormalizer(self.gram)

    @cached_property
    def residuals(self) -> Floats:
        """A column for each target; zeros for one that the instruments determine."""
        targets = self.sample.weigh(self.targets)
        residuals = self.columns @ (invert(self.gram)[0] @ self._cross)
        np.subtract(targets, residuals, out=residuals)
        left = np.einsum("ij,ij->j", residuals, residuals)
        whole = np.einsum("ij,ij->j", targets, targets)
        residuals[:, left <= 1e-20 * whole] = 0.0
        if self.sample.is_weighted:
            residuals /= self.sample.roots[:, None]
        return residuals

    def pulled(self, slopes: Floats, gradients: Floats) -> Floats:
        """Return how each row's error moves some equations, by way of the fits' `slopes`."""
        return self.basis @ ((self.basis.T * slopes) @ gradients)

    def coefficients(self, n_features: int) -> tuple[Floats, Floats]:
        """Return the slopes by regime, target and column of X, and the intercepts."""
        layout = self.design.layout(len(self.thresholds))
        transform = self.design.transform.copy()
        transform[:-1, -1] = 0.0
        grams = np.zeros((len(self.centres), layout.size + 1, layout.size + 1))
        grams[:, :-1, :-1], grams[:, :-1, -1] = self.gram, self._cross.T
        to_raw = layout.to_raw([transform] * layout.n_regimes)
        raw = regress(grams, to_raw, layout.pivot_order).raw
        columns = [term.column for term in layout.terms]
        slots = feature_slots(layout.slots, columns, n_features)
        table = np.column_stack([raw, np.zeros(len(raw))])[:, slots].swapaxes(0, 1)
        return table[..., :-1], table[..., -1] + self.centres

    def _without_pivot(self, gram: Floats) -> list[str]:
        pairs = list(zip(self.design.terms, pivots_of(gram), strict=True))
        return [term.name for term, pivot in pairs[-self.n_excluded :] if pivot == 0]

    def redundant_instruments(self) -> list[str]:
        """Name the excluded instruments that add nothing over all rows."""
        return self._without_pivot(self.linear_gram)

    def idle_instruments(self, rows: slice) -> list[str]:
        """Name the excluded instruments that add nothing within these rows."""
        shift = self.design.shift(rows.start, rows.stop)
        # What adds something to a few of the rows does so to all.
        sparse = (rows.stop - rows.start) // (2 * len(shift) + 64)
        for step in [sparse, 1] if sparse > 1 else [1]:
            some = slice(rows.start, rows.stop, step)
            gram = cross_products(
                self.design.rows[some], self.sample.roots[some], shift
            )
            if not (idle := self._without_pivot(gram[0, :-1, :-1])):
                break
        return idle

    def _regime(self, rows: slice) -> tuple[Floats, Floats, Effects | None]:
        """Return the weighted instruments and targets of a regression on `rows` alone."""
        shift = self.design.shift(rows.start, rows.stop)
        columns, targets = self.design.rows[rows, :-1] - shift[:-1], self.targets[rows]
        effects = None
        if self.effects is not None:
            own = self.effects.part(rows)
            columns, targets = own.within(columns), own.within(targets)
            effects = own.effects(has_intercept=False)
        weigh = self.sample.weigh
        return weigh(columns, rows), weigh(targets, rows), effects

    def _inverted(self, columns: Floats) -> tuple[Floats, Bools, Ints]:
        """Return the bread, which columns add anything, and the excluded ones among those."""
        bread, pivots = invert(columns.T @ columns)
        used = np.flatnonzero(pivots)
        return bread, pivots != 0, used[used >= len(pivots) - self.n_excluded]

    def strength(self, rows: slice, rule: CovarianceRule) -> Floats:
        """Return each target's F statistic of the excluded instruments within `rows`."""
        columns, targets, effects = self._regime(rows)
        bread, is_used, tested = self._inverted(columns)
        statistics, unit = np.full(len(self.centres), np.inf), np.eye(len(bread))
        for t, target in enumerate(targets.T):
            coefficients = bread @ (target @ columns)
            scores = Scores(columns, target - columns @ coefficients)
            influence = Influence([scores], bread, unit, is_used, effects)
            covariance = rule.apply(influence, self.sample.order[rows])
            own = covariance[np.ix_(tested, tested)]
            wald, rank = quadratic_form(coefficients[tested], own)
            if self.residuals[:, t].any():
                statistics[t] = wald / max(rank, 1)
        return statistics

    def joint_strength(self, rows: slice, rule: CovarianceRule) -> float:
        """Return the F of the targets' worst-predicted mix, beyond what the others need.

        This is Kleibergen and Paap's (2006) statistic, and for equal noise Cragg and Donald's.
        """
        columns, targets, effects = self._regime(rows)
        targets = targets[:, self.residuals.any(axis=0)]
        bread, is_used, tested = self._inverted(columns)
        coefficients = bread @ (columns.T @ targets)
        errors, slopes = targets - columns @ coefficients, coefficients[tested]
        signal = slopes.T @ invert(bread[np.ix_(tested, tested)])[0] @ slopes
        whiten = orthonormalizer(signal + errors.T @ errors)
        count = whiten.shape[1]
        if not count:
            return np.inf
        if len(tested) < count:
            return 0.0
        mixes = whiten @ np.linalg.eigh(whiten.T @ signal @ whiten)[1]
        scores = [Scores(columns, errors @ mixes[:, 0])]
        influence = Influence(scores, bread, np.eye(len(bread)), is_used, effects)
        covariance = rule.apply(influence, self.sample.order[rows])
        covariance = covariance[np.ix_(tested, tested)]
        # In units of their errors, the slopes' part that the other mixes do not span.
        units = np.sqrt(bread.diagonal()[tested])[:, None]
        turn = np.linalg.qr(slopes @ mixes[:, 1:] / units, mode="complete")[0]
        turn = turn[:, count - 1 :] / units
        wald, rank = quadratic_form(
            slopes @ mixes[:, 0] @ turn, turn.T @ covariance @ turn
        )
        return wald / max(rank, 1)
