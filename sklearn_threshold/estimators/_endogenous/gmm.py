"""Two-stage least squares and efficient GMM, with the split given."""

from dataclasses import dataclass

import numpy as np

from ..._core.covariance import CovarianceRule, Influence, Scores
from ..._core.design import Design
from ..._core.layout import Layout
from ..._core.regression import COLLINEAR, Regression, cross_products, invert, regress
from ..._core.results import Solution
from ..._core.search.sample import Sample
from ..._types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """The regressors, the instruments, and which terms are endogenous."""

    sample: Sample
    regressors: Design
    instruments: Design
    is_endogenous: Bools
    is_efficient: bool

    def _parts(self, thresholds: Floats) -> tuple[Layout, Layout, list[int]]:
        count = len(thresholds)
        return (
            self.regressors.layout(count),
            self.instruments.layout(count),
            self.sample.edges(thresholds),
        )

    def _squares(self, thresholds: Floats, roots: Floats) -> Floats:
        _, layout, edges = self._parts(thresholds)
        return layout.assemble(
            cross_products(self.instruments.rows[start:stop], roots[start:stop])
            for start, stop in zip(edges, edges[1:], strict=False)
        )[0, :-1, :-1]

    def _cross(self, thresholds: Floats) -> Floats:
        """Return the instruments' products with the regressors and the response."""
        own, theirs, edges = self._parts(thresholds)
        cross = np.zeros((theirs.size + 1, own.size + 1))
        for r, rows in enumerate(map(slice, edges, edges[1:])):
            left = self.sample.weigh(self.instruments.rows[rows], rows)
            right = self.sample.weigh(self.regressors.rows[rows], rows)
            cross += theirs.selectors[r].T @ (left.T @ right) @ own.selectors[r]
        return cross[:-1]

    def _step(
        self, thresholds: Floats, cross: Floats, weight: Floats
    ) -> tuple[Regression, Floats]:
        layout, _, edges = self._parts(thresholds)
        to_raw = layout.to_raw([self.regressors.transform] * layout.n_regimes)
        # Endogenous columns come last, so that one without an instrument is what drops out.
        is_late = layout.by_coefficient(np.append(self.is_endogenous, False))
        order = layout.pivot_order[
            np.argsort(is_late[layout.pivot_order], kind="stable")
        ]
        floor = 1e-20 * layout.by_coefficient(self.regressors.squares)
        regression = regress((cross.T @ weight @ cross)[None], to_raw, order, floor).at(
            0
        )
        return regression, layout.residuals(
            self.regressors.rows, edges, regression.working
        )

    def estimate(self, thresholds: Floats) -> tuple[Regression, Floats, Floats]:
        """Return the fit, its residuals, and the instruments' weights in its equations."""
        cross = self._cross(thresholds)
        squares = self._squares(thresholds, self.sample.roots)
        weight, pivots = invert(squares)
        regression, residuals = self._step(thresholds, cross, weight)
        total = float(self.sample.weights @ residuals**2)
        is_overidentified = np.count_nonzero(pivots) > regression.identified.sum()
        if (
            self.is_efficient
            and is_overidentified
            and total > 1e-20 * self.regressors.squares[-1]
        ):
            roots = self.sample.weights * residuals / np.sqrt(total / len(residuals))
            variance = self._squares(thresholds, roots)
            weight, noisy = invert(variance, floor=COLLINEAR * squares.diagonal())
            if np.count_nonzero(noisy) < np.count_nonzero(pivots):
                # A moment without noise, as of a dummy for one row, must bind and not drop out.
                weight = invert(variance + 1e-6 * squares)[0]
            regression, residuals = self._step(thresholds, cross, weight)
        return regression, residuals, weight @ cross[:, :-1]

    def _expanded(self, thresholds: Floats) -> Floats:
        _, layout, edges = self._parts(thresholds)
        return layout.expand(self.sample.weigh(self.instruments.rows), edges)[:, :-1]

    def scores(self, solution: Solution) -> Scores:
        """Return the estimating equations."""
        gradients = (
            self._expanded(solution.thresholds) @ self.estimate(solution.thresholds)[2]
        )
        return Scores(gradients, self.sample.weigh(solution.residuals))

    def overidentification(
        self, thresholds: Floats, rule: CovarianceRule
    ) -> tuple[float, int]:
        """Return Hansen's J of two-step GMM under `rule`, and its degrees of freedom."""
        cross, columns = self._cross(thresholds), self._expanded(thresholds)
        residuals = self._step(thresholds, cross, invert(columns.T @ columns)[0])[1]
        scores = [Scores(columns, self.sample.weigh(residuals))]
        weight, pivots = invert(moment_variance(scores, rule, self.sample))
        regression = self._step(thresholds, cross, weight)[0]
        gaps = cross @ np.append(-regression.working, 1.0)
        return float(gaps @ weight @ gaps), int(
            np.count_nonzero(pivots) - regression.identified.sum()
        )


def moment_variance(
    scores: list[Scores], rule: CovarianceRule, sample: Sample
) -> Floats:
    """Return the variance of the scores' sum."""
    columns = scores[0].gradients
    gram = columns.T @ columns
    bread, pivots = invert(gram)
    return (
        gram
        @ rule.apply(Influence(scores, bread, bread, pivots != 0), sample.order)
        @ gram
    )
