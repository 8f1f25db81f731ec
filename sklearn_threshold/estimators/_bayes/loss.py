"""The threshold of least posterior risk, under a user's loss function."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core.histogram import Histogram
from ..._types import Floats

Loss = Callable[[Floats], Any]

# Pieces of a posterior, first trials and later zooms: for a fit, and for a draw of the limit.
FINE, COARSE = (4096, 256, 12), (128, 24, 4)
_ZOOM = np.linspace(0, 1, 9)
_TIE = 1e-13

_WANTED = (
    "estimate, as a loss, must map an array of errors in the threshold to their losses, "
    "as lambda e: np.abs(e)**3 does"
)


def _losses(loss: Loss, errors: Floats) -> Floats:
    """Return the checked losses of errors of any shape. The function sees a flat array."""
    try:
        with np.errstate(over="ignore"):
            values = np.asarray(loss(errors.flatten()), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{_WANTED}; {loss!r} raised {error!r}. Wrap a function of one number in "
            "np.vectorize."
        ) from error
    if values.shape != (errors.size,):
        raise ValueError(
            f"{_WANTED}; {loss!r} gave the shape {values.shape} for {errors.size} errors."
        )
    if np.isnan(values).any():
        raise ValueError(
            f"{_WANTED}; {loss!r} gave NaN at {errors.flat[np.isnan(values).argmax()]:g}. "
            "Errors have either sign."
        )
    return values.reshape(errors.shape)


def _check_least_at_zero(loss: Loss, span: float) -> None:
    errors = span * np.linspace(-1, 1, 65)
    values = _losses(loss, errors)
    if values.min() < values[32] - 1e-12 * max(abs(values[32]), 1.0):
        raise ValueError(
            f"estimate, as a loss, must be least at an error of 0; {loss!r} gives "
            f"{values[32]:g} there, and {values.min():g} at {errors[values.argmin()]:g}. "
            "For a utility, pass its negative."
        )


def _pieces(posterior: Histogram, count: int) -> tuple[Floats, Floats, Floats]:
    """Return the knots, centres and masses of pieces, as distances from the lower end.

    Knots at quantiles resolve the bulk, and evenly spaced ones the tails. Each piece
    stands at its own mean, so the posterior's mean is kept.
    """
    ends = np.column_stack([posterior.lows, posterior.highs]).ravel()
    ends = ends - ends[0]
    shares = np.append(0.0, np.cumsum(posterior.masses)).repeat(2)[1:-1]
    quantiles = np.interp(np.arange(1, count) / count, shares, ends)
    knots = np.sort(np.append(quantiles, np.linspace(0, ends[-1], count // 4 + 1)))
    cuts = np.sort(np.append(ends, knots))
    parts, middles = np.diff(np.interp(cuts, ends, shares)), (cuts[1:] + cuts[:-1]) / 2
    owners = knots[1:-1].searchsorted(middles)
    masses = np.bincount(owners, parts, len(knots) - 1).astype(np.float64)
    moments = np.bincount(owners, parts * middles, len(knots) - 1)
    centres = np.divide(moments, masses, out=knots[1:].copy(), where=masses > 0)
    return knots, centres, masses


def least_risk(
    loss: Loss, posteriors: Sequence[Histogram], effort: tuple[int, int, int]
) -> Floats:
    """Return, for each posterior, the value that minimises the mean of loss(value - truth).

    A loss need not be convex, so trials cover the posterior before they close in.
    """
    count, n_trials, n_zooms = effort
    knots, centres, masses = map(
        np.array, zip(*(_pieces(each, count) for each in posteriors), strict=True)
    )
    _check_least_at_zero(loss, knots[:, -1].max())
    rows = np.arange(len(knots))
    medians = centres[rows, (masses.cumsum(axis=1) >= 0.5).argmax(axis=1), None]
    trials = knots[:, np.linspace(0, knots.shape[1] - 1, n_trials + 1).astype(int)]
    for _ in range(n_zooms + 1):
        losses = _losses(loss, trials[:, :, None] - centres[:, None])
        risks = np.einsum("pti,pi->pt", np.where(masses[:, None], losses, 0.0), masses)
        least = risks.min(axis=1, keepdims=True)
        if not np.isfinite(least).all():
            raise ValueError(
                f"estimate={loss!r} has no finite expected loss at any threshold, with errors "
                f"up to {knots[:, -1].max():g}. Scale it to the threshold variable's units."
            )
        # Among values that are equally good, the one nearest the median is safest.
        is_tied = risks <= least + _TIE * np.abs(least)
        place = np.where(is_tied, np.abs(trials - medians), np.inf).argmin(axis=1)
        best = trials[rows, place, None]
        low = np.where(trials < best, trials, trials[:, :1]).max(axis=1, keepdims=True)
        high = np.where(trials > best, trials, trials[:, -1:]).min(
            axis=1, keepdims=True
        )
        trials = np.hstack(
            [low + (best - low) * _ZOOM[:-1:2], best + (high - best) * _ZOOM[::2]]
        )
    return np.array([each.lows[0] for each in posteriors]) + best[:, 0]
