"""Two-stage least squares and efficient GMM, with the split given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.covariance import CovarianceRule, Influence, Scores
from ..._core.design import Design
from ..._core.problem import coefficient_influence
from ..._core.regression import COLLINEAR, Regression, invert, regress
from ..._core.results import Solution
from ..._core.search.sample import Sample
from ..._types import Bools, Floats, Ints

_FAR = 10.0  # in ranges of a regime's column
_EXACT = 1e-20  # the share of a sum of squares that is rounding in its terms


class _MomentInfluence(Influence):
    """Efficient weights scale each regime's gradients, which must not reach the leverage."""

    def leverage(self) -> Floats:
        gradients = self.scores[0].gradients
        inverse = invert(gradients.T @ gradients)[0]
        return np.einsum("ij,ij->i", gradients @ inverse, gradients)


class _Regimes:
    """A design's weighted rows in each regime, about an origin of the regime's own."""

    def __init__(self, design: Design, sample: Sample, edges: list[int]) -> None:
        self.layout = design.layout(len(edges) - 2)
        self.slices = list(map(slice, edges, edges[1:]))
        shifts, self.rows = [], []
        for part in self.slices:
            rows, shift = design.rows[part], design.shift(part.start, part.stop)
            # Shifting copies the rows, so it is kept for a regime that lies far out.
            if (
                np.abs(shift) > _FAR * np.ptp(rows[:: len(rows) // 16 + 1], axis=0)
            ).any():
                rows = rows - shift
            else:
                shift = 0 * shift
            shifts.append(shift)
            self.rows.append(sample.weigh(rows, part))
        self.to_raw = self.layout.to_raw(map(design.shifted_transform, shifts))

    def grams(self, factors: Floats | None = None) -> list[Floats]:
        """Return each regime's cross-products, of its rows times `factors`."""
        parts = self.rows
        if factors is not None:
            parts = [
                rows * factors[part, None]
                for rows, part in zip(parts, self.slices, strict=True)
            ]
        return [(rows.T @ rows)[None] for rows in parts]

    def assemble(self, grams: list[Floats]) -> Floats:
        """Add up cross-products by coefficient, without the response."""
        return self.layout.assemble(grams)[0, :-1, :-1]

    def expanded(self) -> Floats:
        """Return the rows with one column for each coefficient."""
        columns = np.zeros((self.slices[-1].stop, self.layout.size), order="F")
        for regime, part in enumerate(self.slices):
            self.layout.spread(self.rows[regime], regime, columns[part])
        return columns


@dataclass(frozen=True, eq=False)
class _Equations:
    """The moment conditions at one split. Residuals are weighted."""

    regressors: _Regimes
    instruments: _Regimes
    order: Ints

    @cached_property
    def cross(self) -> Floats:
        """The instruments' products with the regressors and the response."""
        own, theirs = self.regressors.layout, self.instruments.layout
        cross = np.zeros((theirs.size + 1, own.size + 1))
        for r, left in enumerate(self.instruments.rows):
            products = left.T @ self.regressors.rows[r]
            cross += theirs.selectors[r].T @ products @ own.selectors[r]
        return cross[:-1]

    @cached_property
    def _grams(self) -> list[Floats]:
        return self.instruments.grams()

    @cached_property
    def _sizes(self) -> Floats:
        """The sums of squares of the regressors and the response, by regime."""
        return np.array(
            [np.einsum("ij,ij->j", rows, rows) for rows in self.regressors.rows]
        )

    @cached_property
    def plain_weight(self) -> Floats:
        """The weights of two-stage least squares."""
        return invert(self.instruments.assemble(self._grams))[0]

    @cached_property
    def two_stage(self) -> tuple[Regression, Floats]:
        """The fit by two-stage least squares, and its residuals."""
        sizes = np.einsum("ra,rac->c", self._sizes, self.regressors.layout.selectors)
        return self._solve(self.plain_weight, _EXACT * sizes)

    def _solve(self, weight: Floats, floor: Floats) -> tuple[Regression, Floats]:
        own, gram = self.regressors, self.cross.T @ weight @ self.cross
        regression = regress(gram[None], own.to_raw, self.order, floor).at(0)
        vectors = own.layout.combinations(regression.working)
        return regression, np.concatenate(list(map(np.matmul, own.rows, vectors)))

    def step(self, weight: Floats) -> tuple[Regression, Floats]:
        """Refit, with other weights, the coefficients that the instruments identify."""
        return self._solve(weight, np.where(self.two_stage[0].identified, 0.0, np.inf))

    def efficient_weight(self) -> Floats | None:
        """Return the moments' inverse variance, unless it could change nothing."""
        (regression, residuals), instruments = self.two_stage, self.instruments
        n_moments = np.count_nonzero(self.plain_weight.diagonal())
        parts = [residuals[rows] for rows in instruments.slices]
        ssr = np.array([part @ part for part in parts])
        is_noisy = ssr > _EXACT * self._sizes[:, -1]
        if n_moments <= regression.identified.sum() or not is_noisy.any():
            return None
        # Each moment is judged by the noise of its own regime, or if that is exact, the least.
        noise = ssr / [len(part) for part in parts]
        noise[~is_noisy] = noise[is_noisy].min()
        usual = instruments.assemble(list(map(np.multiply, self._grams, noise)))
        variance = instruments.assemble(instruments.grams(residuals))
        weight, pivots = invert(variance, floor=COLLINEAR * usual.diagonal())
        if np.count_nonzero(pivots) < n_moments:
            # A moment without noise, as of a dummy for one row, must bind and not drop out.
            weight = invert(variance + 1e-6 * usual)[0]
        return weight * (ssr.sum() / len(residuals))


@dataclass(frozen=True, eq=False)
class Moments:
    """The regressors, the instruments, and which terms are endogenous."""

    sample: Sample
    regressors: Design
    instruments: Design
    is_endogenous: Bools
    is_efficient: bool

    def _at(self, thresholds: Floats) -> _Equations:
        edges = self.sample.edges(thresholds)
        layout = self.regressors.layout(len(thresholds))
        # Endogenous columns come last, so that one without an instrument is what drops out.
        is_late = layout.by_coefficient(np.append(self.is_endogenous, False))
        order = layout.pivot_order
        return _Equations(
            _Regimes(self.regressors, self.sample, edges),
            _Regimes(self.instruments, self.sample, edges),
            order[np.argsort(is_late[order], kind="stable")],
        )

    def _weight(self, equations: _Equations) -> Floats | None:
        return equations.efficient_weight() if self.is_efficient else None

    def estimate(self, thresholds: Floats) -> tuple[Regression, Floats]:
        """Return the fit and its residuals."""
        equations = self._at(thresholds)
        weight = self._weight(equations)
        regression, residuals = (
            equations.two_stage if weight is None else equations.step(weight)
        )
        return regression, residuals / self.sample.roots

    def influence(self, solution: Solution) -> Influence:
        """Return each row's part in the estimate."""
        equations = self._at(solution.thresholds)
        weight = self._weight(equations)
        mixing = (
            equations.plain_weight if weight is None else weight
        ) @ equations.cross[:, :-1]
        scores = Scores(
            equations.instruments.expanded() @ mixing,
            self.sample.weigh(solution.residuals),
        )
        return _MomentInfluence(**vars(coefficient_influence(solution, [scores])))

    def overidentification(
        self, thresholds: Floats, rule: CovarianceRule
    ) -> tuple[float, int]:
        """Return Hansen's J of two-step GMM under `rule`, and its degrees of freedom."""
        equations = self._at(thresholds)
        scores = [Scores(equations.instruments.expanded(), equations.two_stage[1])]
        weight, pivots = invert(moment_variance(scores, rule, self.sample))
        regression = equations.step(weight)[0]
        gaps = equations.cross @ np.append(-regression.working, 1.0)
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
