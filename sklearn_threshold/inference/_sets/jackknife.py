"""Variances that hold with high leverage, few clusters or persistent errors."""

import numpy as np

from ..._calibration import LEAST_SERIAL_DEGREES
from ..._core.columns.layout import INTERCEPT
from ..._core.linalg.covariance import (
    CovarianceRule,
    Influence,
    group_sums,
    weighted_sums,
)
from ..._core.linalg.regression import invert
from ..._core.linalg.serial import ar2_long_run_ratio
from ..._core.results import Solution
from ..._types import Floats, Ints
from .small_sample import SmallSampleCorrection

_MOST_STEPS = 40
_SETTLED = 1e-3


def _without_each_cluster(
    influence: Influence, scores: Floats, clusters: Ints
) -> Floats:
    """Return the change of the estimate as each cluster is left out.

    It solves d = bread (score + cluster's own information times d) by iteration, which
    needs no matrix for each cluster, and holds still what only that cluster identifies.
    """
    gradients = np.ascontiguousarray(influence.scores[0].gradients)
    inverse, bread = influence.inverse_gram.T, influence.bread.T
    sums = group_sums(scores, clusters)
    changes = sums @ bread
    for _ in range(_MOST_STEPS):
        fits = np.einsum("ij,ij->i", gradients, (sums @ inverse)[clusters])
        sums = weighted_sums(gradients, clusters, fits)
        changes = changes + (step := sums @ bread)
        sizes = np.square(changes).sum(axis=0)
        if (np.abs(changes * step).sum(axis=0) <= _SETTLED * sizes).all():
            break
    return changes


def _to_means(influence: Influence, solution: Solution) -> Floats:
    """Return the map to parameters whose intercepts are the fit at their rows' means.

    The working intercepts are the fit at a centre that depends on the rows' order.
    """
    layout, gradients = solution.layout, influence.gradients
    is_intercept = [term.column == INTERCEPT for term in layout.terms]
    slots = layout.slots[:, :-1][:, is_intercept]
    others = np.delete(influence.basis, slots[slots >= 0], axis=0)
    matrix = np.eye(gradients.shape[1])
    is_level = ~others.any(axis=0) & influence.basis.any(axis=0)
    products = gradients[:, is_level].T @ gradients
    means = invert(products[:, is_level])[0] @ products[:, ~is_level]
    matrix[np.ix_(is_level, ~is_level)] = means
    return matrix


def _parts(
    influence: Influence,
    solution: Solution,
    covariance: Floats,
    groupings: list[Ints],
    lags: tuple[Floats, float] | None,
) -> Floats:
    """Return `SmallSampleCorrection.parts`. `lags` are a series' products, and its length."""
    forth = _to_means(influence, solution)
    back = 2 * np.eye(len(forth)) - forth
    own = np.einsum("ij,ij->i", forth @ covariance, forth)
    levers = forth @ influence.bread @ influence.gradients.T
    freedom = _freedom(levers, groupings)
    if lags is not None:  # a spell of alike scores is worth one of them
        products, length = lags
        squares, *lagged = np.einsum("ij,kjl,il->ki", forth, products, forth)
        first, second = (lagged / np.maximum(2 * squares, 1e-300) - 1).clip(-1, 1)
        ratio = ar2_long_run_ratio(first, second, length)
        least = np.minimum(freedom, LEAST_SERIAL_DEGREES)
        own, freedom = own * ratio, np.maximum(freedom / np.maximum(ratio, 1.0), least)
    return np.array([back * each @ back.T for each in (own, own / freedom)])


def _freedom(levers: Floats, groupings: list[Ints]) -> Floats:
    """Return the effective number of rows, or of groups, behind each parameter."""
    levers *= levers
    freedom = np.inf
    for shares in [group_sums(levers.T, each).T for each in groupings] or [levers]:
        spread = np.maximum(np.einsum("ij,ij->i", shares, shares), 1e-300)
        freedom = np.minimum(freedom, shares.sum(axis=1) ** 2 / spread)
    return np.maximum(freedom, 1.0)


def _lagged_products(series: Floats) -> Floats:
    """Return the squares of a series, and of its sums with its first and its second lag."""
    own, lagged = series.T @ series, (series[k:].T @ series[:-k] for k in (1, 2))
    return np.array([own, *(2 * own + each + each.T for each in lagged)])


def jackknife(
    influence: Influence, solution: Solution, rule: CovarianceRule, order: Ints
) -> SmallSampleCorrection:
    """Return what the intervals need beyond the sandwich of `rule`; rows are in `order`."""
    bread, series = influence.bread, []
    groupings = [codes[order] for _, codes in rule.ways]
    scores = influence.row_scores(leaves_out=not groupings)
    if groupings:
        moves = (_without_each_cluster(influence, scores, each) for each in groupings)
        jackknives = [each.T @ each for each in moves]
        if len(jackknives) > 1:
            jackknives[2] = jackknives[0] + jackknives[1] - jackknives[2]
    else:
        jackknives = [bread @ (scores.T @ scores) @ bread.T]
    if rule.periods is not None:
        periods, changes = rule.periods[order], scores @ bread.T
        series = [group_sums(changes, periods)]
        for rows in solution.regimes if len(solution.thresholds) else []:
            places = (np.bincount(periods[rows]) > 0).cumsum()[periods[rows]] - 1
            series.append(group_sums(changes[rows], places))
        groupings = [periods] if rule.shares_periods else []
    products = np.reshape(
        [_lagged_products(each) for each in series], (-1, 3, *bread.shape)
    )
    lengths = np.array([len(each) for each in series], dtype=np.float64)
    lags = (products[0], lengths[0]) if series else None
    parts = _parts(influence, solution, jackknives[0], groupings[:2], lags)
    return SmallSampleCorrection(
        np.array(jackknives), parts, products, lengths, zero_factor=1.0
    )
