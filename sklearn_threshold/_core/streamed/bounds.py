"""The least SSR that a threshold could give within a cell, from moments alone."""

import numpy as np

from ..._types import Floats, Ints
from ..linalg.regression import cross_products, eliminate
from ..results import Solution
from ..squares.jump import LeastSquaresProblem
from ..squares.kink import KinkProblem

_CHUNK_CELLS = 1 << 20
_TRADES = 4.0 ** np.arange(11)


def _regime_rows(
    problem: LeastSquaresProblem, solution: Solution, regime: int, rows: slice
) -> Floats:
    """Return rows in a regime's working columns, with their residuals under it last."""
    design, edges = problem.design, solution.edges
    shifted = design.rows[rows] - design.shift(edges[regime], edges[regime + 1])
    shifted[:, -1] = shifted @ solution.combinations[regime]
    return shifted


def jump_bounds(
    problem: LeastSquaresProblem, solution: Solution, j: int, starts: Ints, ends: Ints
) -> Floats:
    """Bound the SSR with threshold `j` among the rows from each start to its end.

    A row with the residuals a and b on the two sides costs at least the smaller square,
    which for any t is at least ((1 - t) (a - b)^2 + (1 - 1 / t) (a + b)^2) / 4. That is
    quadratic in the coefficients. With t = 1 the rows are just left out.
    """
    layout, roots = solution.layout, problem.sample.roots
    first, last = solution.edges[j], solution.edges[j + 2]
    spread, others = layout.selectors, np.zeros((layout.size + 1, layout.size + 1))
    for regime, rows in enumerate(solution.regimes):
        if regime not in (j, j + 1):
            own = _regime_rows(problem, solution, regime, rows)
            [gram] = cross_products(own, roots[rows])
            others += spread[regime].T @ gram @ spread[regime]
    low = _regime_rows(problem, solution, j, slice(first, last))
    high = _regime_rows(problem, solution, j + 1, slice(first, last))
    roots, starts, ends = roots[first:last], starts - first, ends - first
    below = cross_products(low, roots, stops=starts)
    above = cross_products(high[::-1], roots[::-1], stops=len(high) - ends[::-1])[::-1]
    bounds, length = np.zeros(len(starts)), max(_CHUNK_CELLS // others.size, 1)
    for part in (slice(s, s + length) for s in range(0, len(starts), length)):
        outer = others + spread[j].T @ below[part] @ spread[j]
        outer += spread[j + 1].T @ above[part] @ spread[j + 1]
        inner = starts[part, None] + np.arange(ends[0] - starts[0])
        a = roots[inner, None] * low[inner] @ spread[j]
        b = roots[inner, None] * high[inner] @ spread[j + 1]
        outer, apart, together = (
            np.ascontiguousarray(each.transpose(1, 2, 0))
            for each in (outer, *(e.swapaxes(1, 2) @ e / 4 for e in (a - b, a + b)))
        )
        for t in _TRADES:
            grams = outer + (1 - t) * apart + (1 - 1 / t) * together
            pivots = eliminate(grams, np.zeros(layout.size + 1))
            is_convex = (pivots[:-1] >= 0).all(axis=0)
            np.maximum(bounds[part], pivots[-1], out=bounds[part], where=is_convex)
            if not is_convex.any():
                break
    return bounds


def kink_bounds(
    problem: KinkProblem,
    fixed: Floats,
    j: int,
    lows: Floats,
    highs: Floats,
    starts: Ints,
    ends: Ints,
) -> Floats:
    """Bound the SSR with knot `j` between each low and high, whose rows these are.

    Its ramp is a mixture of the two ends' ramps, but for at most a quarter of the cell's
    width on the cell's own rows. The ends' ramps lie at a small angle to each other.
    """
    null, sample = problem.ramps_null(fixed), problem.sample
    splits = problem.at(np.column_stack([lows, highs]).ravel())
    alternative, total = problem.ramps(splits), null.residuals @ null.residuals
    variances = alternative.equal_variances(null)[0]
    lengths = np.sqrt(variances.reshape(-1, 2).min(axis=1).clip(1e-300))
    gains = total - problem.criterion_at(fixed, j, splits).reshape(-1, 2).min(axis=1)
    inner, widths = starts[:, None] + np.arange(ends[0] - starts[0]), highs - lows
    sines = np.minimum(widths * sample.total_weight() ** 0.5 / 2 / lengths, 0.999)
    cosines = np.sqrt(1 - sines**2)
    masses = sample.weights[inner].sum(axis=1)
    strays = widths / 4 * np.sqrt(masses) / (lengths * cosines)
    noise = np.linalg.norm(null.residuals[inner], axis=1)
    is_bounded = (strays < 1) & (sines < 0.999)
    strays[~is_bounded] = 0.0
    roots = (np.sqrt(gains.clip(0.0)) / cosines + strays * noise) / (1 - strays)
    return np.where(is_bounded, np.maximum(total - roots**2, 0.0), 0.0)
