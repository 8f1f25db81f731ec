"""A GLM's deviance as its rows grow, by Newton steps from an anchor that moves when it must.

`rows` has a line each for y, the weights, the saturated terms and the offsets, and then one
for each column. A `power` of zero stands for the logit link.
"""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    OutVector,
    Vector,
    helper,
    helper_with,
    kernel,
)

_FEW, _CHUNK = 4, 256  # rows that are added one by one, and side by side
_MOST_STEPS, _LARGEST_EXPONENT = 200, 200.0
_NEGLIGIBLE = 1e-12  # a pivot beside its column, or a separated row beside a usual one
_STALLED = 1e-8  # the share of a step
_ROUGHEST = 0.03  # an error beside its deviance
_SEPARATED = 1e-4  # a deviance so small is its own bound
_CALL_WORK = 500_000_000


def _add_at_once(
    rows: Matrix,
    first: int,
    last: int,
    power: float,
    size: float,
    anchor: Vector,
    work: OutMatrix,
    sums: OutMatrix,
) -> float:
    y, weights, saturated, offset = rows[:4, first:last]
    columns = rows[4:, first:last]
    linear = offset + anchor @ columns
    if power == 0:
        chance = 1 / (1 + np.exp(-linear))
        loss, score = np.logaddexp(0.0, linear) - y * linear, y - chance
        information = chance / (1 + np.exp(linear))
    else:
        pull = y * np.exp(np.minimum((1 - power) * linear, _LARGEST_EXPONENT))
        push = np.exp(np.minimum((2 - power) * linear, _LARGEST_EXPONENT))
        loss = -y * linear if power == 1 else pull / (power - 1)
        loss += linear if power == 2 else push / (2 - power)
        score, information = pull - push, (2 - power) * push + (power - 1) * pull
    is_done = information + abs(score) < _NEGLIGIBLE * size
    reach = columns * np.where(is_done, 4 / np.maximum(abs(linear), 4.0), 1.0)
    sums[:-3] += columns * (weights * information) @ columns.T
    sums[-3] += columns @ (weights * score * ~is_done)
    sums[-2] = np.minimum(sums[-2], reach.min(axis=1, initial=np.inf))
    sums[-1] = np.maximum(sums[-1], reach.max(axis=1, initial=-np.inf))
    return 2 * weights @ (loss + saturated)


@helper_with(_add_at_once)
def _add(
    rows: Matrix,
    first: int,
    last: int,
    power: float,
    size: float,
    anchor: Vector,
    work: OutMatrix,
    sums: OutMatrix,
) -> float:
    """Return some rows' deviance, and add them to the `sums`.

    Those are the information's lower triangle, the score, and the columns' least and greatest.
    """
    width, deviance = len(anchor), 0.0
    for chunk in range(first, last, _CHUNK):
        # An index that cannot be negative lets the loops be vectorised.
        start, count = max(chunk, 0), min(_CHUNK, last - chunk)
        for t in range(count):
            work[0, t] = rows[3, start + t]
        for a in range(width):
            for t in range(count):
                work[0, t] += anchor[a] * rows[4 + a, start + t]
        for t in range(count):
            value, y = work[0, t], rows[0, start + t]
            if power == 0:
                odds = np.exp(-abs(value))
                small = odds / (1.0 + odds)
                loss = np.log(1.0 + odds) + max(value, 0.0) - y * value
                score = y - small if value < 0 else y - 1.0 + small
                information = small * (1.0 - small)
            elif power == 1:
                information = np.exp(min(value, _LARGEST_EXPONENT))
                loss, score = information - y * value, y - information
            else:
                pull = y * np.exp(min((1 - power) * value, _LARGEST_EXPONENT))
                push = np.exp(min((2 - power) * value, _LARGEST_EXPONENT))
                loss = pull / (power - 1)
                loss += value if power == 2 else push / (2 - power)
                score = pull - push
                information = (2 - power) * push + (power - 1) * pull
            weight, work[0, t] = rows[1, start + t], 1.0
            # A row that is predicted perfectly pulls no more, and may move far without harm.
            if information + abs(score) < _NEGLIGIBLE * size:
                score, work[0, t] = 0.0, 4 / max(abs(value), 4.0)
            deviance += 2 * weight * (loss + rows[2, start + t])
            work[1, t], work[2, t] = weight * score, weight * information
        for t in range(count if count < _FEW else 0):
            for a in range(width):
                value = rows[4 + a, start + t]
                sums[width, a] += work[1, t] * value
                sums[width + 1, a] = min(sums[width + 1, a], work[0, t] * value)
                sums[width + 2, a] = max(sums[width + 2, a], work[0, t] * value)
                for b in range(a + 1):
                    sums[a, b] += work[2, t] * value * rows[4 + b, start + t]
        for a in range(0 if count < _FEW else width):
            total, least, most = 0.0, sums[width + 1, a], sums[width + 2, a]
            for t in range(count):
                total += work[1, t] * rows[4 + a, start + t]
                work[3, t] = work[2, t] * rows[4 + a, start + t]
            outside = 0
            for t in range(count):
                value = work[0, t] * rows[4 + a, start + t]
                outside += (value < least) | (value > most)
            for t in range(count if outside else 0):
                value = work[0, t] * rows[4 + a, start + t]
                least, most = min(least, value), max(most, value)
            sums[width, a] += total
            sums[width + 1, a], sums[width + 2, a] = least, most
            for b in range(a + 1):
                total = 0.0
                for t in range(count):
                    total += work[3, t] * rows[4 + b, start + t]
                sums[a, b] += total
    return deviance


@helper
def _step(
    sums: Matrix, most_gain: float, factor: OutMatrix, step: OutVector
) -> tuple[float, float]:
    """Fill the Newton `step`. Return its gain, and a bound on how far it moves any row."""
    width, gain, middle, spread = len(step), 0.0, 0.0, 0.0
    # The lower triangle is L, the upper D L', and the diagonal the inverse of D.
    for a in range(width + 1):
        for b in range(min(a + 1, width)):
            total = sums[a, b]
            for c in range(b):
                total -= factor[a, c] * factor[c, b]
            if b < a:
                factor[b, a], factor[a, b] = total, total * factor[b, b]
            else:
                factor[a, a] = 1.0 / total if total > _NEGLIGIBLE * sums[a, a] else 0.0
    for a in range(width - 1, -1, -1):
        pull, total = factor[a, width], factor[width, a]
        if factor[a, a] == 0 and pull * pull > _NEGLIGIBLE * sums[a, a] * most_gain:
            spread = np.inf  # the score pulls where no information is left
        gain += pull * total
        for b in range(a + 1, width):
            total -= factor[b, a] * step[b]
        step[a] = total
        if total != 0:
            middle += total * (sums[width + 2, a] + sums[width + 1, a])
            spread += abs(total) * (sums[width + 2, a] - sums[width + 1, a])
    return gain, (abs(middle) + spread) / 2


@kernel
def grow(
    rows: Matrix,
    power: float,
    size: float,
    flat: Vector,
    stops: Indices,
    allowed: Vector,
    anchor: OutVector,
    out: OutMatrix,
) -> int:
    """Fill `out` with the deviance up to each stop, a bound on its error, and the coefficients.

    The bound is that of `error_bound`, and below what is `allowed`. Return how many stops are
    done: long work goes in pieces, and a stall ends one with an infinite error.
    """
    width, done, deviance, spent = len(anchor), 0, 0.0, 0
    work, sums = np.empty((4, _CHUNK)), np.empty((width + 3, width))
    factor, step = np.empty((width + 1, width + 1)), np.empty(width)
    for s in range(len(stops)):
        before, share, gain, error, restarts = np.inf, 1.0, np.nan, np.inf, 0
        for attempt in range(_MOST_STEPS):
            if attempt or not s:
                done, deviance = 0, 0.0
                for a in range(width):
                    for b in range(width + 1):
                        sums[b, a] = 0.0
                    sums[width + 1, a], sums[width + 2, a] = np.inf, -np.inf
            deviance += _add(rows, done, stops[s], power, size, anchor, work, sums)
            spent, done = spent + (stops[s] - done) * (width + 4) ** 2, stops[s]
            if deviance <= before:
                gain, move = _step(sums, 10 * (deviance + size), factor, step)
                bound = gain * move / (3 - 2 * move) if move < 1 else np.inf
                if deviance < min(bound, _SEPARATED * size):
                    gain, bound = deviance, max(deviance, 0.0)
                if bound < min(allowed[s], _ROUGHEST * (deviance + size)):
                    error = bound
                    break
                before = deviance + _NEGLIGIBLE * (abs(deviance) + size)
                # No step gains more than the deviance.
                share = min(1.0, (deviance + size) / gain) if move < np.inf else 0.0
                change = share
            else:
                share, change = share / 2, -share / 2
            for a in range(width):
                anchor[a] += change * step[a]
            if not share > _STALLED:
                # Far out, as after separation, Newton's method can stall.
                before, restarts = np.inf, restarts + 1
                for a in range(width):
                    anchor[a] = flat[a]
                if restarts > 1:
                    break
        out[s, 0], out[s, 1] = deviance - gain, error
        for a in range(width):
            out[s, 2 + a] = anchor[a] + step[a] if error < np.inf else flat[a]
        if spent > _CALL_WORK or error == np.inf:
            return s + 1
    return len(stops)
