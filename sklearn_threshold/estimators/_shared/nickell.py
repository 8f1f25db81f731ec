"""Refusing a lagged response where fixed effects bias its slope (Nickell 1981)."""

import numpy as np

from ..._calibration import NICKELL_BIAS
from ..._core.linalg.absorber import Absorber
from ..._findings import muted
from ..._types import Bools, Floats, Ints
from .lagged_response import Lag, find_lags
from .protocol import Specification
from .setup import Setup


def refuse_lagged_response(specification: Specification) -> None:
    """Refuse an earlier y of an effect's own level, if intervals would then mislead."""
    setup = specification.setup
    for factor in setup.factors:
        codes = factor.codes
        lags = find_lags(setup, _exogenous(setup), codes, setup.clocks(factor))
        if not lags or _are_seasons(setup, codes):
            continue
        sizes = np.bincount(codes)
        if _bias(setup, lags, sizes, np.zeros_like(codes)) <= NICKELL_BIAS:
            continue
        # Without its regimes, a model may mistake a large jump for lasting noise.
        if (size := _bias(setup, lags, sizes, _regimes(specification))) > NICKELL_BIAS:
            raise ValueError(
                f"Within {factor.name!r}, {lags[0].describe(setup)}. Beside its effects, with "
                f"{sizes.mean():.0f} rows a level, that biases the estimates by about "
                f"{size:.1f} standard errors (Nickell 1981). For a panel use "
                "DynamicPanelThresholdRegressor; for one series absorb fewer levels. To "
                "replicate a study or only to predict, pass lagged_response='allow'."
            )


def _exogenous(setup: Setup) -> list[int]:
    """Return the columns in use, but for those that have instruments."""
    instrumented = setup.roles.special.get("endogenous", [])
    return [p for p in setup.block.places if p not in instrumented]


def _are_seasons(setup: Setup, codes: Ints) -> bool:
    """Tell whether the levels take turns in one series, whose lag runs across them."""
    take_turns = np.mean(codes[1:] != codes[:-1]) > 0.5
    return bool(take_turns and find_lags(setup, _exogenous(setup), 0 * codes, [], (1,)))


def _regimes(specification: Specification) -> Ints:
    """Return each row's regime in the best fit."""
    with muted():
        setup, problem, solution = specification.best()
    return solution.thresholds.searchsorted(
        setup.block.column(problem.variable.position)
    )


def _bias(setup: Setup, lags: list[Lag], sizes: Ints, regimes: Ints) -> float:
    """Return the largest bias of any contrast of the coefficients, in standard errors.

    An error lives on in the lag, and so in its level's mean: 1 / (1 - b) times over for
    slopes that add up to b, or until the level's rows end. For N levels of T rows and no
    other regressor, the result's square is (N / T) (1 + b) / (1 - b).
    """
    positions = _exogenous(setup)
    members = regimes[:, None] == np.arange(regimes.max() + 1)
    slopes, covariance = _within_fit(setup, positions, members)
    # Beside a lagged level, an error's traces in the lagged changes add up to nothing.
    levels = [lag for lag in lags if lag.is_level]
    own = np.zeros(len(positions) + 1)
    for lag in levels or lags:
        own[positions.index(lag.position)] = lag.multiple
    multiples = np.kron(members.mean(axis=0), own)
    persistence = float(slopes @ multiples) + bool(levels)
    traces = np.minimum(1 / max(1 - persistence, 1e-12), (sizes - 1) / 2).sum()
    return traces * max(float(multiples @ covariance @ multiples), 0.0) ** 0.5


def _within_fit(
    setup: Setup, positions: list[int], members: Bools
) -> tuple[Floats, Floats]:
    """Regress y on the effects, and in each regime on these columns and then a constant.

    Return the coefficients and their covariance.
    """
    columns = np.column_stack([setup.block.column(p) for p in positions])
    columns = np.column_stack([columns - columns.mean(axis=0), np.ones(len(columns))])
    weights = setup.data.weights
    absorber = Absorber(setup.effect_codes(), weights)
    by_regime = (columns * each[:, None] for each in members.T)
    rows = absorber.within(np.column_stack([*by_regime, setup.data.y]))
    if weights is not None:
        rows *= np.sqrt(weights)[:, None]
    gram = rows.T @ rows
    products, norms = gram[:-1, -1], np.sqrt(gram.diagonal()[:-1])
    scales = np.outer(*[np.where(norms > 0, norms, 1.0)] * 2)
    inverse = np.linalg.pinv(gram[:-1, :-1] / scales, 1e-12, hermitian=True) / scales
    slopes = inverse @ products
    degrees = max(len(rows) - absorber.rank - len(slopes), 1)
    return slopes, inverse * (gram[-1, -1] - slopes @ products) / degrees
