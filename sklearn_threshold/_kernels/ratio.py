"""The integral over the ratio of two regimes' variances, where they share coefficients.

At a split, let u be the log of the upper regime's weight, and take coordinates in which
the lower regime's cross-products are diag(shares) and the upper's diag(1 - shares). With
w = exp(u) and d = shares + w (1 - shares), the posterior of u has the log density

    rise * u - sum(log d) / 2 - freedom / 2 * log(least[0] + w least[1] + w sum(clashes / d)).

A row of `terms` holds the shares, the clashes, both least SSRs, the rise and the step.
"""

import math

import numpy as np

from .compile import Matrix, OutMatrix, OutStack, OutVector, Vector, helper, kernel

# The largest u: beyond it, one regime's noise is below the other's rounding.
REACH = 60.0
_CUT_OFF = 30.0  # a node whose log density is this far below the peak has no mass


@helper
def _height(terms: Vector, freedom: float, u: float) -> tuple[float, float]:
    """Return the log density and its slope."""
    size, weight = (len(terms) - 4) // 2, math.exp(u)
    ssr, growth = terms[-4] + weight * terms[-3], weight * terms[-3]
    logs, product, trace = 0.0, 1.0, 0.0
    for a in range(size):
        total = terms[a] + weight * (1 - terms[a])
        inverse = 1 / total
        clash, lower = weight * terms[size + a] * inverse, terms[a] * inverse
        ssr, growth, trace = ssr + clash, growth + clash * lower, trace + 1 - lower
        product *= total
        if not 1e-200 < product < 1e200:
            logs, product = logs + math.log(product), 1.0
    logs += math.log(product) + freedom * math.log(ssr)
    return terms[-2] * u - logs / 2, terms[-2] - (trace + freedom * growth / ssr) / 2


@helper
def _walk(
    terms: Vector, freedom: float, step: float, cut_off: float, out: OutMatrix
) -> int:
    """Fill rows of `out` with each multiple of `step` that has mass, and its log density.

    There may be several modes. The second derivative is at most freedom / 8, which tells
    how far from a low node the density must stay low.
    """
    last, top, count = int(REACH / step), 0, 0
    peak, slope = _height(terms, freedom, 0.0)
    stride = int(1 / step)
    while stride:
        trial = min(max(top + (stride if slope > 0 else -stride), -last), last)
        height, tilt = _height(terms, freedom, trial * step)
        if height > peak:
            top, peak, slope = trial, height, tilt
        else:
            stride //= 2
    bend = freedom / 8
    for way in (1, -1):
        node = top if way > 0 else top - 1
        while abs(node) <= last:
            height, slope = _height(terms, freedom, node * step)
            peak, room = max(peak, height), 0.0
            depth = peak - cut_off - height
            if depth > 0:
                room = (math.sqrt(slope**2 + 2 * bend * depth) - way * slope) / bend
            else:
                out[count, 0], out[count, 1] = node * step, height
                count += 1
            node += way * (1 + int(min(room, 2 * REACH) / step))
    return count


@kernel
def nodes(
    terms: Vector, freedom: float, step: float, cut_off: float, out: OutMatrix
) -> int:
    """Fill in one split's nodes and their log densities, and return their number."""
    return _walk(terms, freedom, step, cut_off, out)


@kernel
def integrate(
    terms: Matrix, freedom: float, scratch: OutMatrix, out: OutVector
) -> None:
    """Fill `out` with the log integral at each split, by the trapezoidal rule."""
    for s in range(len(terms)):
        count = _walk(terms[s], freedom, terms[s, -1], _CUT_OFF, scratch)
        peak, total = -np.inf, 0.0
        for node in range(count):
            peak = max(peak, scratch[node, 1])
        for node in range(count):
            total += math.exp(scratch[node, 1] - peak)
        out[s] = peak + math.log(total * terms[s, -1])


@kernel
def eliminate_signed(systems: OutStack) -> None:
    """Turn the upper triangles of symmetric, indefinite matrices into their factors.

    Their rows are even in number. The diagonal then holds the pivots, and each further column
    what is left of it at each.
    """
    for system in systems:
        # Pivots come in pairs, which halves the passes over the rest.
        for a in range(0, len(system), 2):
            one, two = system[a], system[a + 1]
            factor = one[a + 1] / one[a]
            for c in range(a + 1, len(two)):
                two[c] -= factor * one[c]
            for b in range(a + 2, len(system)):
                first, second = one[b] / one[a], two[b] / two[a + 1]
                upper, lower, target = one[b:], two[b:], system[b, b:]
                for c in range(len(target)):
                    target[c] -= first * upper[c] + second * lower[c]
