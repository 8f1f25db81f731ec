"""The gain from one squared ramp, at given knots and at the best knot between each two."""

import numpy as np

from .compile import (
    Indices,
    OutMatrix,
    OutStridedMatrix,
    OutVector,
    StridedIndices,
    StridedMatrix,
    StridedVector,
    Vector,
    helper,
    kernel,
)

_HALVINGS = 55


@helper
def _value(polynomial: Vector, order: int, t: float) -> float:
    """Return a derivative of a polynomial whose powers ascend."""
    total = 0.0
    for power in range(len(polynomial) - 1, order - 1, -1):
        term = polynomial[power]
        for k in range(order):
            term *= power - k
        total = total * t + term
    return total


@helper
def _roots(quartic: Vector, end: float, cuts: OutVector) -> None:
    """Put among the four `cuts` every place up to `end` where a quartic changes sign.

    Each derivative is monotone between the roots of the next, so halving finds its own.
    """
    cuts[:] = end
    for order in range(3, -1, -1):
        start = 0.0
        for j in range(4 - order):
            low, high, start = start, cuts[j], cuts[j]
            is_positive = _value(quartic, order, low) > 0
            if is_positive != (_value(quartic, order, high) > 0):
                for _ in range(_HALVINGS):
                    middle = (low + high) / 2
                    if is_positive == (_value(quartic, order, middle) > 0):
                        low = middle
                    else:
                        high = middle
            cuts[j] = high


@helper
def _moved(a: float, b: float, c: float, move: float) -> tuple[float, float, float]:
    """Return sums of 1, 2 d and d squared, once every distance d has grown by `move`."""
    return a, b + 2 * move * a, c + move * (b + move * a)


@helper
def _add_square(quartic: OutVector, a: float, b: float, c: float, sign: float) -> None:
    """Add the square of a t^2 + b t + c, or take it away."""
    quartic[0] += sign * c * c
    quartic[1] += sign * 2 * b * c
    quartic[2] += sign * (b * b + 2 * a * c)
    quartic[3] += sign * 2 * a * b
    quartic[4] += sign * a * a


@kernel
def sweep_parabola(
    q: StridedVector,
    sign: float,
    roots: StridedVector,
    basis: StridedMatrix,
    residuals: StridedVector,
    entities: StridedIndices,
    shares: StridedMatrix,
    knots: Vector,
    stops: Indices,
    tolerance: float,
    totals: OutMatrix,
    loadings: OutMatrix,
    by_entity: OutMatrix,
    results: OutStridedMatrix,
) -> None:
    """Do what `sweep_ramp` does, for the square of its column and one effect.

    With the knot moved on by t, a row at the distance d has t^2 + 2 d t + d^2. So the score
    is a quadratic in t, and the column's squares are a quartic. `totals` holds their
    coefficients in ascending powers: of the squares, of the entities' part, and of the score.
    """
    squares, between, score = totals[0], totals[1], totals[2, :3]
    own, slope, cuts = np.empty(5), np.empty(5), np.empty(4)
    done = 0
    for s in range(len(knots)):
        move = sign * (knots[s] - knots[max(s - 1, 0)])
        for first in range(4):  # Taylor's shift
            for k in range(3, first - 1, -1):
                squares[k] += move * squares[k + 1]
                between[k] += move * between[k + 1]
        score[2], score[1], score[0] = _moved(score[2], score[1], score[0], move)
        for j in range(basis.shape[1]):
            _, loadings[1, j], loadings[2, j] = _moved(
                loadings[0, j], loadings[1, j], loadings[2, j], move
            )
        for i in range(done, stops[s]):
            a, b, c = _moved(roots[i], 0.0, 0.0, sign * (knots[s] - q[i]))
            _add_square(squares, a, b, c, 1.0)
            score[2] += a * residuals[i]
            score[1] += b * residuals[i]
            score[0] += c * residuals[i]
            for j in range(basis.shape[1]):
                loadings[0, j] += a * basis[i, j]
                loadings[1, j] += b * basis[i, j]
                loadings[2, j] += c * basis[i, j]
            if len(entities):
                e, share = entities[i], shares[i, 0]
                since = sign * (knots[s] - by_entity[e, 3])
                u, v, w = _moved(
                    by_entity[e, 0], by_entity[e, 1], by_entity[e, 2], since
                )
                _add_square(between, u, v, w, -1.0)
                u, v, w = u + a * share, v + b * share, w + c * share
                _add_square(between, u, v, w, 1.0)
                by_entity[e, 0], by_entity[e, 1], by_entity[e, 2] = u, v, w
                by_entity[e, 3] = knots[s]
        done = stops[s]
        for k in range(5):
            own[k] = squares[k] - between[k]
        for j in range(basis.shape[1]):
            _add_square(own, loadings[0, j], loadings[1, j], loadings[2, j], -1.0)
        is_usable = own[0] > tolerance * squares[0]
        results[0, s] = score[0] ** 2 / own[0] if is_usable else 0.0
        results[1, s] = results[2, s] = 0.0
        # The fall is score^2 / own, which is level where 2 score' own - score own' is zero.
        c, b, a = score[0], score[1], score[2]
        slope[0] = 2 * b * own[0] - c * own[1]
        slope[1] = 4 * a * own[0] + b * own[1] - 2 * c * own[2]
        slope[2] = 3 * (a * own[1] - c * own[3])
        slope[3] = 2 * a * own[2] - b * own[3] - 4 * c * own[4]
        slope[4] = a * own[3] - 2 * b * own[4]
        gap, reach = sign * (knots[min(s + 1, len(knots) - 1)] - knots[s]), 0.0
        for k in range(4, 0, -1):
            reach = gap * (reach + abs(slope[k]))
        if abs(slope[0]) >= reach:  # as in most gaps, it cannot get to zero
            continue
        _roots(slope, gap, cuts)
        for t in cuts:
            left = _value(own, 0, t)
            if t < gap and left > tolerance * _value(squares, 0, t):
                fall = _value(score, 0, t) ** 2 / left
                if fall > results[1, s]:
                    results[1, s], results[2, s] = fall, t
