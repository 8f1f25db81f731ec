"""Terms of a likelihood, and one Newton step at every split from coefficients that are held."""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    OutStack,
    OutVector,
    Stack,
    StridedMatrix,
    Vector,
    helper,
    kernel,
    kernel_with,
)

_LANES, _STOPS = 64, 32  # the rows, and the stops, that are worked on side by side
_LARGEST_EXPONENT = 200.0


def _logit_terms(
    linear: Vector, y: Vector, weights: Vector, saturated: Vector, out: OutMatrix
) -> None:
    chance, rest = 1 / (1 + np.exp(-linear)), 1 / (1 + np.exp(linear))
    out[0] = 2 * weights * (np.logaddexp(0.0, linear) - y * linear + saturated)
    out[1], out[2] = weights * (y - chance), weights * chance * rest


@kernel_with(_logit_terms)
def logit_terms(
    linear: Vector, y: Vector, weights: Vector, saturated: Vector, out: OutMatrix
) -> None:
    """Fill the rows of `out` with each observation's deviance, score and information."""
    for i in range(len(y)):
        out[2, i] = np.exp(-abs(linear[i]))
    for i in range(len(y)):
        out[0, i] = np.log(1.0 + out[2, i])
    for i in range(len(y)):
        small, value = out[2, i] / (1.0 + out[2, i]), linear[i]
        loss = out[0, i] + max(value, 0.0) - y[i] * value + saturated[i]
        out[0, i] = 2 * weights[i] * loss
        out[1, i] = weights[i] * (y[i] - (small if value < 0 else 1.0 - small))
        out[2, i] = weights[i] * small * (1.0 - small)


@kernel
def tweedie_terms(
    linear: Vector,
    y: Vector,
    weights: Vector,
    saturated: Vector,
    offset: Vector,
    power: float,
    out: OutMatrix,
) -> None:
    """Do as `logit_terms`, for a log link. The information is the observed one."""
    for i in range(len(y)):
        out[0, i] = linear[i] + offset[i]
    for i in range(len(y) if power < 2 else 0):
        out[2, i] = np.exp(min((2 - power) * out[0, i], _LARGEST_EXPONENT))
    for i in range(len(y) if power > 1 else 0):
        out[1, i] = np.exp(min((1 - power) * out[0, i], _LARGEST_EXPONENT))
    for i in range(len(y)):
        value = out[0, i]
        pull = y[i] if power == 1 else y[i] * out[1, i]
        push = 1.0 if power == 2 else out[2, i]
        loss = -y[i] * value if power == 1 else pull / (power - 1)
        loss += (value if power == 2 else push / (2 - power)) + saturated[i]
        out[0, i], out[1, i] = 2 * weights[i] * loss, weights[i] * (pull - push)
        out[2, i] = weights[i] * ((2 - power) * push + (power - 1) * pull)


def _add_slopes(
    columns: Matrix,
    scores: Vector,
    weights: Vector,
    score: OutVector,
    information: OutMatrix,
) -> None:
    score += scores @ columns
    information += columns.T * weights @ columns


@kernel_with(_add_slopes)
def add_slopes(
    columns: Matrix,
    scores: Vector,
    weights: Vector,
    score: OutVector,
    information: OutMatrix,
) -> None:
    """Add the rows' scores and weighted cross-products. Blocks of zeros cost little."""
    width = columns.shape[1]
    lanes, weighted = np.zeros((width, _LANES)), np.zeros(_LANES)
    is_used = np.empty(width, np.bool_)
    for start in range(0, len(columns), _LANES):
        block = columns[start : start + _LANES]
        count = min(_LANES, len(columns) - start)
        own_scores, own_weights = scores[start:], weights[start:]
        for a in range(width):
            for t in range(count):
                lanes[a, t] = block[t, a]
            size = total = 0.0
            for t in range(count):
                size += abs(lanes[a, t])
                total += lanes[a, t] * own_scores[t]
                weighted[t] = lanes[a, t] * own_weights[t]
            score[a], is_used[a] = score[a] + total, size != 0
            for b in range(a + 1 if is_used[a] else 0):
                if is_used[b]:
                    total = 0.0
                    for t in range(_LANES):
                        total += weighted[t] * lanes[b, t]
                    information[a, b] += total
        weighted[:] = 0.0
    for a in range(width):
        for b in range(a):
            information[b, a] = information[a, b]


@helper
def _solve(block: OutStack, size: int, floor: float, gains: OutVector) -> None:
    """Solve a system in each lane, whose right side is row `size` of its lower triangle.

    That row receives the solution, and `gains` the quadratic form, or NaN if the matrix
    is clearly indefinite, or has no information where the right side pulls.
    """
    multiples = np.empty(_STOPS)
    gains[:] = 0.0
    for a in range(size):
        for t in range(_STOPS):
            pivot = block[a, a, t]
            block[a, a, t] = 1.0 / pivot if pivot > floor else 0.0
            gains[t] += block[size, a, t] ** 2 * block[a, a, t]
            is_pulled = pivot <= floor and abs(block[size, a, t]) > 1e3 * floor
            gains[t] += np.nan if pivot < -1e4 * floor or is_pulled else 0.0
        for b in range(a + 1, size + 1):
            for t in range(_STOPS):
                multiples[t] = block[b, a, t] * block[a, a, t]
            for c in range(a + 1, min(b + 1, size)):
                for t in range(_STOPS):
                    block[b, c, t] -= multiples[t] * block[c, a, t]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            for t in range(_STOPS):
                block[size, a, t] -= block[b, a, t] * block[size, b, t]
        for t in range(_STOPS):
            block[size, a, t] *= block[a, a, t]


@helper
def _newton(
    block: OutStack,
    misses: Vector,
    knots: Vector,
    floor: float,
    steps: OutMatrix,
    results: OutMatrix,
) -> None:
    """Take a step in each lane, from its information with its score below.

    `results` receives the change of the deviance, and the step's square in the information.
    A kink's last two columns are a line that must vanish at its knot, and `misses` it.
    """
    width, gains = steps.shape[1], np.empty(_STOPS)
    if not len(knots):
        _solve(block, width, floor, gains)
        for t in range(len(steps)):
            results[t, 0], results[t, 1] = -gains[t], gains[t]
            for a in range(width):
                steps[t, a] = block[width, a, t]
        return
    # Close the gap by the line's level, and then move along its ramp.
    level, slope = width - 2, width - 1
    pulls = np.empty((slope, _STOPS))
    for t in range(len(steps)):
        miss, knot, own = misses[t], knots[t], block[level, level, t]
        cross = block[slope, level, t] - knot * own
        results[t, 0] = miss * (2 * block[width, level, t] + miss * own)
        results[t, 1] = miss * miss * own
        for b in range(level):
            pulls[b, t] = miss * block[level, b, t]
            block[level, b, t] = block[slope, b, t] - knot * block[level, b, t]
            block[slope, b, t] = block[width, b, t] + pulls[b, t]
        pulls[level, t] = miss * cross
        block[level, level, t] = block[slope, slope, t] - knot * (
            block[slope, level, t] + cross
        )
        ramp = block[width, slope, t] - knot * block[width, level, t]
        block[slope, level, t] = ramp + pulls[level, t]
    _solve(block, slope, floor, gains)
    for t in range(len(steps)):
        length = results[t, 1] + gains[t]
        for b in range(slope):
            steps[t, b] = block[slope, b, t]
            length -= 2 * pulls[b, t] * steps[t, b]
        steps[t, slope] = steps[t, level]
        steps[t, level] = -misses[t] - knots[t] * steps[t, slope]
        results[t, 0], results[t, 1] = results[t, 0] - gains[t], abs(length)


@helper
def _load(score: Vector, information: Matrix, lane: int, block: OutStack) -> None:
    for a in range(len(score)):
        block[len(score), a, lane] = score[a]
        for b in range(a + 1):
            block[a, b, lane] = information[a, b]


@kernel
def solve_steps(
    scores: Matrix,
    informations: Stack,
    misses: Vector,
    knots: Vector,
    floor: float,
    steps: OutMatrix,
    results: OutMatrix,
) -> None:
    """Take a Newton step at each stop. The `results` are those of `_newton`."""
    width = scores.shape[1]
    block = np.zeros((width + 1, width, _STOPS))
    for start in range(0, len(scores), _STOPS):
        end = min(start + _STOPS, len(scores))
        for s in range(start, end):
            _load(scores[s], informations[s], s - start, block)
        _newton(
            block,
            misses[start:],
            knots[start:],
            floor,
            steps[start:end],
            results[start:end],
        )


@kernel
def sweep_steps(
    low: Matrix,
    high: Matrix,
    lows: StridedMatrix,
    highs: StridedMatrix,
    stops: Indices,
    misses: Vector,
    knots: Vector,
    floor: float,
    score: OutVector,
    information: OutMatrix,
    steps: OutMatrix,
    results: OutMatrix,
) -> None:
    """Move independent rows from `high` to `low`, and do as `solve_steps` at each stop.

    `lows` and `highs` hold the rows' terms on either side, as `logit_terms` gives them.
    """
    width, done = low.shape[1], 0
    block = np.zeros((width + 1, width, _STOPS))
    for start in range(0, len(stops), _STOPS):
        end = min(start + _STOPS, len(stops))
        for s in range(start, end):
            for i in range(np.uint64(done), np.uint64(stops[s])):
                for a in range(width):
                    below, above = low[i, a], high[i, a]
                    score[a] += lows[1, i] * below - highs[1, i] * above
                    below, above = lows[2, i] * below, highs[2, i] * above
                    for b in range(a + 1):
                        information[a, b] += below * low[i, b] - above * high[i, b]
            done = stops[s]
            _load(score, information, s - start, block)
        _newton(
            block,
            misses[start:],
            knots[start:],
            floor,
            steps[start:end],
            results[start:end],
        )


@helper
def _add_row(row: Vector, mean: float, sums: OutMatrix) -> None:
    width = len(row)
    sums[width, width] += mean
    for a in range(width):
        sums[width, a] += mean * row[a]
        for b in range(a + 1):
            sums[a, b] += mean * row[a] * row[b]


@kernel
def add_to_levels(rows: Matrix, means: Vector, levels: Indices, sums: OutStack) -> None:
    """Add the cross-products of (row, 1), times its mean, to its level's lower triangle."""
    for i in range(len(rows)):
        _add_row(rows[i], means[i], sums[levels[i]])


@helper
def _count_level(
    sums: Matrix, events: float, peak: float, sign: float, totals: OutMatrix
) -> float:
    """Add or take off a level's events times its covariance, its mean and its log ratio.

    Return the sign instead if subtraction has left too little of its `peak` to trust.
    """
    width = len(sums) - 1
    if not sums[width, width] > 1e-4 * peak:
        return sign
    weight, inverse = sign * events, 1.0 / sums[width, width]
    totals[width, width] -= weight * np.log(events * inverse)
    for a in range(width):
        mean = sums[width, a] * inverse
        totals[width, a] += weight * mean
        for b in range(a + 1):
            totals[a, b] += weight * inverse * (sums[a, b] - mean * sums[width, b])
    return 0.0


@kernel
def sweep_levels(
    low: Matrix,
    high: Matrix,
    lows: Vector,
    highs: Vector,
    levels: Indices,
    events: Vector,
    stops: Indices,
    sums: OutStack,
    peaks: OutVector,
    logs: OutVector,
    scores: OutMatrix,
    informations: OutStack,
) -> None:
    """Move Poisson rows from `high` to `low`, while each level's effect stays at its best.

    `lows` and `highs` are the rows' means, and `sums` as in `add_to_levels`. At each stop,
    `logs` receives the sum of the `events` times log(means / events) over the levels, or NaN,
    and `scores` lose the expected columns.
    """
    width, done, n_lost = low.shape[1], 0, 0.0
    totals = np.zeros((width + 1, width + 1))
    for g in range(len(events)):
        n_lost += _count_level(sums[g], events[g], peaks[g], 1.0, totals)
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            g = levels[i]
            own = sums[g]
            n_lost += _count_level(own, events[g], peaks[g], -1.0, totals)
            _add_row(high[i], -highs[i], own)
            _add_row(low[i], lows[i], own)
            peaks[g] = max(peaks[g], own[width, width])
            n_lost += _count_level(own, events[g], peaks[g], 1.0, totals)
        done, logs[s] = stops[s], np.nan if n_lost else totals[width, width]
        for a in range(width):
            scores[s, a] -= totals[width, a]
            for b in range(a + 1):
                informations[s, a, b] = totals[a, b]
