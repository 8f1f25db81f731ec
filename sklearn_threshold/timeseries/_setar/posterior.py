"""Draws of an autoregression's parameters, from their approximate posterior."""

from collections.abc import Iterable

import numpy as np

from ..._calibration import FORECAST_SPLITS, POOLED_VARIANCE_ROWS
from ..._core.problem import PATH_REFIT_ROWS
from ..._core.results import Solution
from ..._core.search.count import bic
from ..._core.search.penalty import Penalty
from ..._types import Floats, Ints
from ...estimators._shared.setup import Fit, coefficient_table
from .dynamics import ParameterDraws

_N_DRAWS = 1000


def bic_of(fit: Fit) -> float:
    """Return a fit's BIC, with what its small regimes pay."""
    return bic(fit.problem, fit.solution.optimum) + fit.solution.penalty


def _quantiles(log_weights: Floats, count: int) -> Ints:
    """Return the places of evenly spaced quantiles, which are steadier than random ones."""
    totals = np.exp(log_weights - log_weights.max()).cumsum()
    return totals.searchsorted((np.arange(count) + 0.5) / count * totals[-1])


def _splits(fit: Fit, count: int, rng: np.random.Generator) -> Floats:
    """Return thresholds in shape (count, thresholds), each by its likelihood given the others."""
    _, problem, solution = fit
    drawn, q = np.tile(solution.thresholds, (count, 1)), problem.sample.q
    for j in range(0 if problem.rules.is_known else drawn.shape[1]):
        splits, ratios = problem.profile(solution, j)
        if len(ratios) > 1:
            penalties = Penalty(problem).along(solution.without(j), j, splits, ratios)
            # The prior is flat in the ranks, however the candidates are spaced.
            masses = np.gradient(np.interp(splits.values, q, np.arange(len(q))))
            logs = np.log(masses.clip(1e-9)) - (ratios + penalties) / 2
            drawn[:, j] = rng.permutation(splits.values[_quantiles(logs, count)])
    if drawn.shape[1] > 1:
        drawn[[not problem.admits(each) for each in drawn]] = solution.thresholds
    return drawn


def _given_split(
    solution: Solution, n_columns: int, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return draws of each regime's coefficients, with the intercept last, and of its s.d."""
    regression, sizes = solution.regression, np.diff(solution.edges)
    n_fitted = np.count_nonzero(regression.bread.diagonal()) + len(solution.thresholds)
    squares = np.add.reduceat(solution.residuals**2, solution.edges[:-1])
    if solution.extras.get("width"):  # regimes that blend share their noise
        squares, sizes = squares.sum(keepdims=True), sizes.sum(keepdims=True)
    spare = np.maximum(sizes - n_fitted / len(sizes), 1)
    freedom = spare + POOLED_VARIANCE_ROWS
    # Shrinking the logarithm leaves a quiet regime quiet beside a loud one.
    own = spare / freedom
    variances = (squares / spare) ** own * (squares.sum() / spare.sum()) ** (1 - own)
    sigmas = np.sqrt(variances * freedom / rng.chisquare(freedom, (count, len(sizes))))
    sigmas = np.broadcast_to(sigmas, (count, solution.layout.n_regimes))
    values, vectors = np.linalg.eigh(regression.bread)
    root = (
        regression.basis
        * regression.identified[:, None]
        @ (vectors * values.clip(0) ** 0.5)
    )
    errors = rng.standard_normal((count, len(values))) @ root.T
    table = coefficient_table(solution, n_columns)
    return table + sigmas[..., None] * coefficient_table(
        solution, n_columns, errors
    ), sigmas


def draw_parameters(
    fit: Fit, rivals: Iterable[Fit], columns: list[int]
) -> ParameterDraws:
    """Draw the delay and the thresholds, then the variances, then the coefficients.

    `rivals` are the fits with other delays, and `columns` has the lag of each column.
    """
    rng = np.random.default_rng(0)  # fit is repeatable
    affordable = PATH_REFIT_ROWS // fit.problem.refit_cost(fit.solution)
    n_splits = int(np.clip(affordable, 1, FORECAST_SPLITS))
    best, fits, gaps = fit.solution, [fit], [0.0]
    least = bic_of(fit)
    for rival in rivals:
        gap = bic_of(rival) - least
        is_near = gap < 2 * np.log(2 * n_splits)
        if is_near and len(rival.solution.thresholds) == len(best.thresholds):
            fits.append(rival)
            gaps.append(gap)
    parts = []
    for place, share in enumerate(
        np.bincount(_quantiles(-np.array(gaps) / 2, n_splits))
    ):
        problem = fits[place].problem
        splits = np.unique(_splits(fits[place], share, rng), axis=0, return_counts=True)
        for thresholds, repeats in zip(*splits, strict=True):
            solution, count = problem.solve(thresholds), repeats * _N_DRAWS // n_splits
            parts.append(
                (
                    np.full(count, columns[problem.variable.position]),
                    np.tile(thresholds, (count, 1)),
                    np.full(count, solution.extras.get("width", 0.0)),
                    *_given_split(solution, len(columns), count, rng),
                )
            )
    delays, thresholds, widths, table, sigmas = map(
        np.concatenate, zip(*parts, strict=True)
    )
    linear = coefficient_table(fit.problem.solve(np.empty(0)), len(columns))[0, :-1]
    span = float(fit.setup.data.y.min()), float(fit.setup.data.y.max())
    return ParameterDraws(delays, thresholds, widths, table, sigmas, span, linear)
