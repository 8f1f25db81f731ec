"""Absorbed effects, from their columns to what a fit keeps and says of them."""

from dataclasses import replace

import numpy as np

from ..._core.columns.data import Data
from ..._core.columns.factors import Factor, FittedEffect
from ..._core.columns.layout import AUXILIARY, INTERCEPT
from ..._core.linalg.absorber import MAX_MINOR_LEVELS
from ..._core.linalg.covariance import group_sums
from ..._core.linear import LinearProblem
from ..._findings import warn
from .setup import Fit, Setup


def read_factors(
    data: Data, columns: list[tuple[int, ...]], most_minor: int = MAX_MINOR_LEVELS
) -> list[Factor]:
    """Read the effects, of which all but the largest may have `most_minor` levels together."""
    factors = [Factor.read(data.table, positions) for positions in columns]
    *minor, _ = sorted(factors, key=lambda factor: len(factor.keys))
    if (n_levels := sum(len(factor.keys) for factor in minor)) > most_minor:
        raise ValueError(
            f"absorb allows {most_minor:,} levels in all beside its largest effect, "
            f"but {[factor.name for factor in minor]} have {n_levels:,}. Use coarser "
            "levels, or fewer effects."
        )
    for factor in factors:
        if len(factor.positions) > 1 and len(factor.keys) == len(data.y) > 1:
            raise ValueError(
                f"absorb's crossing {factor.name} gives each row an effect of its own. A "
                "tuple crosses its columns; for separate effects, use a list."
            )
    return factors


def with_effects(setup: Setup, columns: list[tuple[int, ...]]) -> Setup:
    """Read the effects. The first one's means leave y at once.

    Large effects would otherwise swamp the digits of everything else.
    """
    data, factors = setup.data, read_factors(setup.data, columns)
    codes, weights = factors[0].codes, data.weights
    weighted = data.y if weights is None else data.y * weights
    means = group_sums(weighted, codes) / np.bincount(codes, weights)
    if any(term.column == INTERCEPT for term in setup.roles.terms):
        means -= np.average(data.y, weights=weights)
    data = replace(data, y=data.y - means[codes])
    return replace(setup, data=data, factors=tuple(factors), removed_means=means)


def fitted_effects(fit: Fit) -> list[FittedEffect]:
    """Return the effects' values, and name the coefficients that they leave nothing of."""
    setup, problem, solution = fit
    assert isinstance(problem, LinearProblem)
    first, *others = problem.effect_levels(solution)
    _name_the_absorbed(fit)
    pairs = zip(setup.factors, [first + setup.removed_means, *others], strict=True)
    return [factor.fitted(values, setup.data.weights) for factor, values in pairs]


def count_singletons(setup: Setup) -> int:
    """Count the rows that are alone in a level, and so tell nothing of the coefficients."""
    alone = (np.bincount(each.codes)[each.codes] == 1 for each in setup.factors)
    return int(np.any(list(alone), axis=0).sum())


def _name_the_absorbed(fit: Fit) -> None:
    layout, is_free = fit.solution.layout, fit.problem.is_free(fit.solution)
    names = {
        layout.names[slot]: None
        for term, slots in zip(layout.terms, layout.slots.T, strict=False)
        for slot in slots
        if term.column != AUXILIARY and slot >= 0 and not is_free[slot]
    }
    if names and len(fit.problem.sample) > fit.problem.n_parameters(0):
        warn(
            "absorbed_regressor",
            f"The effects or other regressors absorb {list(names)}, which are held at zero (an "
            "intercept: at the first regime's). For a column that is constant within an "
            "effect's levels, only differences between regimes mean anything. Leave it out, or "
            "use omit or common_intercept.",
        )
