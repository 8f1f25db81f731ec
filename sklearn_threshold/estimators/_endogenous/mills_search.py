"""The criterion at every candidate, when one regressor changes with the threshold.

The inverse Mills ratio is smooth in the threshold. So it is computed at a few
Chebyshev nodes of each stretch of candidates, and its running sums are interpolated.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ..._core.design import Design
from ..._core.layout import Layout
from ..._core.regression import COLLINEAR, eliminate
from ..._core.search.sample import Sample
from ..._core.squares.split_sweep import Side, both_sides
from ..._kernels.series import running_interpolation
from ..._types import Floats, Ints

# 24 nodes over three standard deviations of the first stage are exact to 1e-12.
_NODES, _STRETCH = 24, 3.0
_VANISHES = 9.0  # the ratio is below 1e-18 this far on its small side
_ROWS = 4096


def hazard(t: Floats) -> Floats:
    """Return phi(t) / (1 - Phi(t)), which keeps its digits in both tails."""
    return math.sqrt(2 / math.pi) / special.erfcx(t / math.sqrt(2))


def _stretches(values: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield runs of candidates, their nodes, and each candidate's weights on those."""
    start, unit = 0, chebyshev.chebpts1(_NODES)
    fit = np.linalg.inv(chebyshev.chebvander(unit, _NODES - 1))
    while start < len(values):
        stop = int(values.searchsorted(values[start] + _STRETCH, "right"))
        part = values[start:stop]
        if len(part) <= _NODES:
            yield slice(start, stop), part, np.eye(len(part))
        else:
            middle, half = (part[-1] + part[0]) / 2, (part[-1] - part[0]) / 2
            weights = chebyshev.chebvander((part - middle) / half, _NODES - 1) @ fit
            yield slice(start, stop), middle + half * unit, weights
        start = stop


def _ratio_sums(
    rows: Floats, roots: Floats, fitted: Floats, values: Floats, sizes: Ints
) -> Floats:
    """Sum, over the rows up to each size, h = hazard(fitted - value) times each row.

    The last row of the result sums h squared. `fitted` and `values` are standardised.
    """
    sums = np.empty((len(values), rows.shape[1] + 1))
    ceiling = np.maximum.accumulate(fitted)
    for part, nodes, weights in _stretches(values):
        state, ends = np.zeros((sums.shape[1], len(nodes))), sizes[part]
        first = min(int(ceiling.searchsorted(nodes.min() - _VANISHES)), ends[0] - 1)
        for start in range(first, ends[-1], _ROWS):
            block = slice(start, min(start + _ROWS, ends[-1]))
            low, high = ends.searchsorted([block.start, block.stop], "right")
            running_interpolation(
                rows[block] * roots[block, None],
                hazard(fitted[block, None] - nodes) * roots[block, None],
                ends[low:high] - start,
                weights[low:high],
                state,
                sums[part][low:high],
            )
    return sums.T


def mills_ssr(
    design: Design,
    sample: Sample,
    layout: Layout,
    kappa: int,
    fitted: Floats,
    values: Floats,
    stops: Ints,
) -> Floats:
    """Return the SSR at each split. The design's column `kappa` is left as zeros."""
    n_rows, width = design.rows.shape
    columns, shift, back = np.arange(width), np.zeros(width), slice(None, None, -1)
    lower = Side(
        design.rows - design.shift(0, stops[0]), sample.roots, columns, 0, shift
    )
    upper = Side(
        design.rows[back] - design.shift(stops[-1], n_rows),
        sample.roots[back],
        columns,
        0,
        shift,
    )
    below = _ratio_sums(lower.rows, lower.roots, fitted, values, stops)
    below[:-1] *= -1
    above = _ratio_sums(
        upper.rows, upper.roots, -fitted[back], -values[back], n_rows - stops[back]
    )
    is_ratio = layout.by_coefficient(1.0 * (columns == kappa)) > 0
    floor, pieces, done = np.full(layout.size + 1, COLLINEAR), [], 0
    for sides in both_sides(
        (lower, upper), (lower.empty(), upper.empty()), n_rows, stops
    ):
        part = slice(done, done + sides[0].remainders.shape[2])
        total = np.zeros((layout.size + 1, layout.size + 1, part.stop - done))
        for regime, sums in enumerate((below[:, part], above[:, back][:, part])):
            gram, slots = sides[regime].remainders, layout.slots[regime]
            gram[kappa, :kappa], gram[kappa:, kappa] = sums[:kappa], sums[kappa:-1]
            gram[kappa, kappa] = sums[-1]
            for a in layout.active[regime]:
                for b in layout.active[regime][layout.active[regime] <= a]:
                    total[max(slots[a], slots[b]), min(slots[a], slots[b])] += gram[
                        a, b
                    ]
        # A column is judged by its size in its own regime; the ratio, by its natural unit.
        sizes = total.diagonal().T.copy()
        sizes[is_ratio] = sample.total_weight()
        sizes[-1] = 1.0
        scales = np.where(sizes > 0, sizes, 1.0) ** -0.5
        for row, scale in enumerate(scales):
            total[row, : row + 1] *= scale * scales[: row + 1]
        pieces.append(eliminate(total, floor)[-1])
        done = part.stop
    return np.maximum(np.concatenate(pieces), 0.0)
