"""What the quadratic plateau refuses, and what it says of a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.kinks.knots import QUADRATIC_PLATEAU
from ..._findings import warn
from .._shared.fitted import Statistic
from .._shared.setup import Fit, Setup

SHAPE = f"shape={QUADRATIC_PLATEAU!r}"
# This many ranges from zero, a + b q + c q^2 keeps six digits.
_FARTHEST = 1e5


def check_plateau(estimator: Any) -> None:
    """Refuse the parameters that do not apply."""
    if estimator.n_thresholds not in (0, 1):
        raise ValueError(
            f"{SHAPE} has one threshold, the parabola's vertex; got n_thresholds="
            f"{estimator.n_thresholds!r}. Leave it at 1, or use shape='flat_above'."
        )
    for name, reason in (
        ("flat", "is level above its threshold and nowhere else"),
        ("through", "cannot be held to a point, as straight lines can"),
    ):
        if (value := getattr(estimator, name)) is not None:
            raise ValueError(
                f"{SHAPE} {reason}; got {name}={value!r}. Leave that out, or use "
                "shape='flat_above'."
            )
    if not estimator.fit_intercept:
        raise ValueError(
            f"{SHAPE} has its plateau as the intercept, which fit_intercept=False would "
            "hold at zero. Leave it at True."
        )


def check_origin(setup: Setup) -> None:
    """Refuse a threshold variable so far from zero that the parabola's terms would cancel."""
    for position in setup.roles.threshold_columns:
        q = setup.block.column(position)
        low, high = q.min(), q.max()
        if 0 < _FARTHEST * (high - low) < abs(low):
            raise ValueError(
                f"{SHAPE} gives its parabola as a + b q + c q^2, which rounding would spoil: "
                f"{setup.data.table.label(position)} spans only {high - low:.3g} at "
                f"{low:.3g}. Subtract its least value."
            )


def warn_if_still_curving(fit: Fit) -> None:
    """Warn if the end of the data, and not a plateau, placed the vertex."""
    _, problem, solution = fit
    last, name = problem.sample.q[-1], problem.variable.name
    is_at_end = (np.nextafter(solution.thresholds, np.inf) >= last).any()
    is_noisy = solution.criterion > problem.resolution
    if is_at_end and is_noisy and not problem.rules.is_known:
        warn(
            "excluded_optimum",
            f"The threshold is the largest value of {name!r}, where the search ends: the data "
            "show no plateau, and the parabola's vertex may lie beyond them. Read the "
            "threshold as a lower bound, or fit a plain quadratic.",
        )


def plateau_statistics(estimator: Any) -> Iterator[Statistic]:
    """Yield the parabola and the plateau, as agronomists print them."""
    terms, names = estimator._regressors[:2], estimator.coef_names_
    (a, plateau), (b, c) = estimator.intercept_, estimator.coef_[0, terms]
    q = names[terms[0]]
    text = f"{a:.6g} + {b:.6g} {q} + {c:.6g} {q}^2".replace("+ -", "- ")
    yield Statistic("parabola", "Parabola", text)
    yield Statistic("plateau", "Plateau", float(plateau))
