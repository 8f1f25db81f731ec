"""The ways in which the threshold variable's distribution may depend on the instruments."""

import math
from dataclasses import replace

import numpy as np

from ..._calibration import RANK_COLUMNS, RANK_SHAPE_DEGREE
from ..._core.linalg.regression import invert
from ..._types import Floats, Ints
from .first_stage import FirstStage
from .probit import OrderedProbit

_TAME = 4.0  # standard deviations, beyond which no power is extrapolated


def _standardized(first: FirstStage, shares: Floats) -> tuple[Floats, Floats]:
    """Return a row for each exogenous column, zero if it is constant, and their correlations."""
    linear = np.array(first.design.rows[:, 1:-1].T, order="C")
    linear -= (linear @ shares)[:, None]
    gram = linear * shares @ linear.T
    rounding = 1e-20 * first.design.squares[1:-1] / first.sample.total_weight()
    units = np.sqrt(np.where(gram.diagonal() > rounding, gram.diagonal(), np.inf))
    linear /= units[:, None]
    return linear, gram / np.outer(units, units)


def _suspects(linear: Floats, fit: Floats, errors: Floats, shares: Floats) -> Ints:
    """Return the few columns along which least squares misses most, to bound the cost."""
    if len(linear) <= RANK_COLUMNS:
        return np.arange(len(linear))
    excess, misses = errors**2 - shares @ errors**2, []
    for column in linear:
        moments = column * np.array([excess, errors * column, errors * fit])
        misses.append(np.sum((moments @ shares) ** 2 / (moments**2 @ shares + 1e-20)))
    return np.sort(np.argsort(misses)[-RANK_COLUMNS:])


def _candidates(linear: Floats, fit: Floats, suspects: Ints) -> tuple[Floats, Ints]:
    """Return the probit's columns, and each further term's power, column and group.

    The error is about the cut less the `fit`, so a change in its spread or shape takes
    several terms at once.
    """
    count, groups = len(linear), []
    suspects = suspects[: len(suspects) * (count > 1)]
    first = 1 + count + RANK_SHAPE_DEGREE
    columns = np.empty((first + 2 * len(suspects), len(fit)))
    columns[0], columns[1 : 1 + count] = 1.0, linear
    fit = fit.clip(-_TAME, _TAME, out=columns[1 + count])
    for degree in range(2, RANK_SHAPE_DEGREE + 1):
        np.multiply(columns[count + degree - 1], fit, out=columns[count + degree])
        groups.append([(power, count + degree - power) for power in range(degree)])
    for square, j in zip(range(first, len(columns), 2), suspects, strict=True):
        own, product = 1 + j, square + 1
        tame = linear[j].clip(-_TAME, _TAME, out=columns[square])
        np.multiply(tame, fit, out=columns[product])
        tame *= tame
        groups += [[(0, square)], [(1, own), (0, product)]]
        groups.append([(2, own), (1, product), (1, square)])
    terms = [(*term, number) for number, group in enumerate(groups) for term in group]
    return columns, np.array(terms)


def _effective_rows(weights: Floats | None, shares: Floats) -> float:
    """Weights that are counts act as repeated rows. Others cost rows, by Kish's formula."""
    if weights is None:
        return len(shares)
    counts = weights / weights.min()
    is_whole = np.allclose(counts, counts.round(), rtol=0) and counts.max() < 1e6
    return float(counts.sum() if is_whole else 1 / (shares @ shares))


def fit_probit(
    first: FirstStage, scores: Floats, edges: Ints, cuts: Floats
) -> OrderedProbit:
    """Start from least squares on q's normal `scores`, which is right if all is normal."""
    shares = first.sample.weights / first.sample.total_weight()
    linear, gram = _standardized(first, shares)
    slopes = invert(gram)[0] @ (linear @ (shares * scores))
    fit = slopes @ linear
    explained, errors = float(shares @ fit**2), scores - fit
    fit /= math.sqrt(explained) if explained > 1e-20 else np.inf
    columns, candidates = _candidates(
        linear, fit, _suspects(linear, fit, errors, shares)
    )
    start = OrderedProbit(
        columns,
        shares,
        edges,
        cuts,
        np.array([(0, 1 + j) for j in range(len(linear))]),
        np.append(cuts, -slopes) / math.sqrt(max(1 - explained, 0.1)),
    )
    n_rows = _effective_rows(first.sample.given_weights, shares)
    fitted = start.fitted(candidates, n_rows)
    # The columns of the terms that were not chosen would fill the memory.
    return replace(
        fitted, columns=columns[: fitted.terms[:, 1].max(initial=0) + 1].copy()
    )
