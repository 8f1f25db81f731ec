"""The gain from one ramp, at given knots and at the best knot between each two."""

from .compile import (
    Indices,
    OutMatrix,
    OutStridedMatrix,
    OutVector,
    StridedIndices,
    StridedMatrix,
    StridedVector,
    Vector,
    kernel,
)


@kernel
def sweep_ramp(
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
    totals: OutVector,
    loadings: OutMatrix,
    by_entity: OutMatrix,
    results: OutStridedMatrix,
) -> None:
    """Add max(sign (knot - q), 0) to a fit with an orthonormal `basis` and `residuals`.

    `sign * q` and `sign * knots` ascend. The rows of `results` receive the fall in the
    SSR at each knot; the largest fall before the next knot, if no row lies between;
    and that optimum's distance. Sums are kept about the current knot, so none cancel.

    If there are `entities`, the fit has their effects, whose basis is `shares`, a column for
    each. An entity's sums stay about the knot at which it last had a row. `totals`, `loadings`
    and `by_entity` carry all sums to a next call, which starts at this one's last knot.
    """
    width = basis.shape[1]
    steps, ramps = loadings[0], loadings[1]
    step_squares, cross, ramp_squares, step_score, ramp_score = totals[:5]
    between_steps, between_cross, between_ramps = totals[5:]
    done = 0
    for s in range(len(knots)):
        move = sign * (knots[s] - knots[max(s - 1, 0)])
        ramp_squares += move * (2 * cross + move * step_squares)
        cross += move * step_squares
        between_ramps += move * (2 * between_cross + move * between_steps)
        between_cross += move * between_steps
        ramp_score += move * step_score
        for a in range(width):
            ramps[a] += move * steps[a]
        for i in range(done, stops[s]):
            step = roots[i]
            ramp = step * sign * (knots[s] - q[i])
            step_squares += step * step
            cross += step * ramp
            ramp_squares += ramp * ramp
            step_score += step * residuals[i]
            ramp_score += ramp * residuals[i]
            for a in range(width):
                steps[a] += step * basis[i, a]
                ramps[a] += ramp * basis[i, a]
            if len(entities):
                e = entities[i]
                since = sign * (knots[s] - by_entity[e, 0])
                by_entity[e, 0] = knots[s]
                for c in range(shares.shape[1]):
                    old_step = by_entity[e, 2 * c + 1]
                    old_ramp = by_entity[e, 2 * c + 2] + since * old_step
                    new_step, new_ramp = step * shares[i, c], ramp * shares[i, c]
                    between_steps += new_step * (2 * old_step + new_step)
                    between_cross += new_step * (old_ramp + new_ramp)
                    between_cross += new_ramp * old_step
                    between_ramps += new_ramp * (2 * old_ramp + new_ramp)
                    by_entity[e, 2 * c + 1] = old_step + new_step
                    by_entity[e, 2 * c + 2] = old_ramp + new_ramp
        done = stops[s]
        own_step, own_cross = step_squares - between_steps, cross - between_cross
        own_ramp = ramp_squares - between_ramps
        for a in range(width):
            own_step -= steps[a] * steps[a]
            own_cross -= steps[a] * ramps[a]
            own_ramp -= ramps[a] * ramps[a]
        is_usable = own_ramp > tolerance * ramp_squares
        results[0, s] = ramp_score**2 / own_ramp if is_usable else 0.0
        # The fall is a squared line over a quadratic, with one interior maximum.
        t = (ramp_score * own_cross - step_score * own_ramp) / (
            step_score * own_cross - ramp_score * own_step
        )
        results[1, s] = results[2, s] = 0.0
        if 0 < t < sign * (knots[min(s + 1, len(knots) - 1)] - knots[s]):
            own = own_ramp + t * (2 * own_cross + t * own_step)
            if own > tolerance * (ramp_squares + t * (2 * cross + t * step_squares)):
                results[1, s] = (ramp_score + t * step_score) ** 2 / own
                results[2, s] = t
    totals[0], totals[1], totals[2] = step_squares, cross, ramp_squares
    totals[3], totals[4] = step_score, ramp_score
    totals[5], totals[6], totals[7] = between_steps, between_cross, between_ramps
