"""Sums over risk sets.

Rows come in groups that ascend in time within each stratum: the deaths at one time, or
the rows censored before the next. `firsts` holds the first group of each group's stratum.
A death's risk set holds the later groups, and its own group's rows by its `shares`.
A row that enters late is there twice: at its time, and negated, as if censored, at its entry.
"""

import numpy as np

from .compile import (
    Indices,
    Matrix,
    OutMatrix,
    OutStack,
    OutVector,
    Vector,
    kernel,
)


@kernel
def over_risk_sets(
    values: Matrix,
    scales: Vector,
    groups: Indices,
    entries: Indices,
    firsts: Indices,
    deaths: Indices,
    shares: Vector,
    out: OutMatrix,
) -> None:
    """Add up the rows, each times its scale, over the risk set of each death's group."""
    width, death = values.shape[1], len(deaths) - 1
    sums, later = np.zeros((len(firsts), width)), np.zeros(width)
    for i in range(len(groups)):
        for a in range(width):
            sums[groups[i], a] += scales[i] * values[i, a]
    for i in range(len(entries)):
        for a in range(width):
            sums[entries[i], a] -= scales[i] * values[i, a]
    for group in range(len(firsts) - 1, -1, -1):
        while death >= 0 and deaths[death] == group:
            for a in range(width):
                out[death, a] = later[a] + shares[death] * sums[group, a]
            death -= 1
        for a in range(width):
            later[a] = later[a] + sums[group, a] if firsts[group] < group else 0.0


@kernel
def over_deaths(
    values: Matrix, firsts: Indices, deaths: Indices, shares: Vector, out: OutMatrix
) -> None:
    """For each group, add up the values of the deaths in whose risk sets it lies."""
    width, death = values.shape[1], 0
    earlier = np.zeros(width)
    for group in range(len(firsts)):
        for a in range(width):
            earlier[a] = earlier[a] if firsts[group] < group else 0.0
            out[group, a] = earlier[a]
        while death < len(deaths) and deaths[death] == group:
            for a in range(width):
                out[group, a] += shares[death] * values[death, a]
                earlier[a] += values[death, a]
            death += 1


@kernel
def sweep_risk_sets(
    low: Matrix,
    high: Matrix,
    terms: Matrix,
    overlaps: Matrix,
    places: Indices,
    spans: Matrix,
    stops: Indices,
    n_deaths: float,
    trees: OutMatrix,
    moved: OutMatrix,
    singles: OutMatrix,
    pairs: OutMatrix,
    results: OutMatrix,
    scores: OutMatrix,
    informations: OutStack,
) -> None:
    """Move rows from `high` to `low`, with the baseline hazard held but for a Newton step.

    Let a be a row's risk times (its columns, 1). `singles` sums a a' / risk times the row's
    cumulative hazard, and `pairs` sums a a' over pairs of rows, times a weight that grows
    until the earlier one's time. A row's `terms` are its risk when low and when high, its
    hazard, and that weight against a later row and against a tied one, at its time and at any
    entry. `overlaps` is its weighted sum of all a as they began. What has changed since is in
    `moved`, and in Fenwick `trees` over the `places`, of which a row has one for each of those
    ends; its `spans` are its stratum's first place and size.

    `results` receives the factor on the baseline, and the square of its further step.
    `scores` lack the deaths' own columns.
    """
    width, done = low.shape[1], 0
    size, n_ends = width + 1, (terms.shape[1] - 3) // 2
    below, above = np.ones(size), np.ones(size)
    change, overlap, sums = np.empty(size), np.empty(size), np.empty(2 * size)
    for s in range(len(stops)):
        for i in range(done, stops[s]):
            risk_low, risk_high, hazard = terms[i, 0], terms[i, 1], terms[i, 2]
            first, count = int(spans[i, 0]), int(spans[i, 1])
            for a in range(width):
                below[a], above[a] = low[i, a], high[i, a]
            for a in range(size):
                change[a] = risk_low * below[a] - risk_high * above[a]
                overlap[a] = overlaps[i, a]
            for end in range(n_ends):
                later, tied = terms[i, 3 + 2 * end], terms[i, 4 + 2 * end]
                place, sign = places[i * n_ends + end], 1.0 - 2.0 * end
                sums[:] = 0.0
                node = place - first
                while node > 0:
                    for a in range(2 * size):
                        sums[a] += trees[first + node - 1, a]
                    node &= node - 1
                for a in range(size):
                    own, signed = moved[place, a], sign * change[a]
                    after = moved[first, size + a] - sums[a] - own
                    met = sums[size + a] + later * after + tied * (own + signed / 2)
                    overlap[a] += sign * met
                    sums[a], sums[size + a] = signed, later * signed
                    moved[place, a] += signed
                    moved[first, size + a] += signed
                node = place - first + 1
                while node <= count:
                    for a in range(2 * size):
                        trees[first + node - 1, a] += sums[a]
                    node += node & -node
            for a in range(size):
                gained = hazard * risk_low * below[a]
                lost = hazard * risk_high * above[a]
                for b in range(a + 1):
                    singles[a, b] += gained * below[b] - lost * above[b]
                    pairs[a, b] += change[a] * overlap[b] + overlap[a] * change[b]
        done = stops[s]
        factor = n_deaths / singles[width, width]
        square = factor * factor
        excess = square * pairs[width, width] - n_deaths
        results[s, 0], results[s, 1] = factor, excess
        # About their means, so that a constant changes nothing, as in the exact likelihood.
        means, level = change, overlap
        for a in range(width):
            means[a] = singles[width, a] / singles[width, width]
            level[a] = n_deaths * means[a] - square * pairs[width, a]
            scores[s, a] = -level[a] - (n_deaths + excess) * means[a]
            for b in range(a + 1):
                value = factor * singles[a, b] - square * pairs[a, b]
                value -= means[a] * (level[b] + excess * means[b]) + level[a] * means[b]
                informations[s, a, b] = informations[s, b, a] = value


@kernel
def count_concordant(
    ranks: Indices,
    lowest: Indices,
    weights: Vector,
    is_death: Indices,
    starts: Indices,
    totals: OutVector,
) -> None:
    """Weigh each death against its stratum's later groups: of less risk, of no more, and all.

    Rows are in the order of their groups, which begin at `starts`. Their `ranks` order them
    by stratum and risk, and `lowest` is their stratum's first.
    """
    tree, seen = np.zeros(len(ranks) + 1), np.zeros(len(ranks))
    for group in range(len(starts) - 2, -1, -1):
        for i in range(starts[group], starts[group + 1]):
            if is_death[i]:
                totals[2] += weights[i] * seen[lowest[i]]
                for side in range(2):
                    node = ranks[i] + side  # earlier strata are yet to come
                    while node > 0:
                        totals[side] += weights[i] * tree[node]
                        node &= node - 1
        for i in range(starts[group], starts[group + 1]):
            seen[lowest[i]] += weights[i]
            node = ranks[i] + 1
            while node < len(tree):
                tree[node] += weights[i]
                node += node & -node
