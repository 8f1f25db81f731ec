"""The parameters `flat` and `through`: checked, and joined with `shape`."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._checks import is_integer, is_number
from ..._core.kinks.constrained import Form
from ..._core.search.candidates import check_count
from .setup import Setup


def _regimes(flat: Any) -> set[int]:
    if flat is None:
        return set()
    is_list = np.iterable(flat) and isinstance(flat, Collection)
    is_list = is_list and not isinstance(flat, str | bytes | dict)
    if is_list and all(is_integer(r) and r >= 0 for r in flat):
        return set(map(int, flat))
    raise ValueError(
        "flat must be a list of regimes, numbered from 0 upward, such as [1] for the "
        f"middle one of three; got {flat!r}."
    )


def _check_identified(flat: set[int], count: int, given: str) -> None:
    if count and len(flat) > count:
        raise ValueError(
            f"{given} makes every regime flat, so the line has no kink and its thresholds "
            "are not identified. Leave a regime out of flat, or raise n_thresholds."
        )
    for regime in sorted(flat):
        if regime + 1 in flat:
            raise ValueError(
                f"{given} makes the neighbouring regimes {regime} and {regime + 1} both "
                "flat, so the threshold between them is not identified. Merge them, with "
                "one threshold fewer."
            )


def check_flat(estimator: Any) -> Form:
    """Return the form that `shape` and `flat` give. A lone flat end is just a shape."""
    shape, flat = estimator.shape, _regimes(estimator.flat)
    if not flat:
        return Form(shape)
    count, by_bic = check_count(estimator.n_thresholds, estimator.max_thresholds)
    given = f"flat={estimator.flat!r}"
    if by_bic and (flat != {0} or shape == "flat_above"):
        raise ValueError(
            f"{given} numbers the regimes, but n_thresholds='bic' leaves their number open. "
            "Give n_thresholds, or use shape='flat_below' or 'flat_above' alone."
        )
    if count and max(flat) > count:
        raise ValueError(
            f"{given} names regime {max(flat)}, but n_thresholds={count} gives regimes 0 "
            f"to {count}. Raise n_thresholds, or change flat."
        )
    if count and shape != "segmented":
        flat.add(0 if shape == "flat_below" else count)
        given += f" with shape={shape!r}"
    _check_identified(flat, count, given)
    if not count or flat == {0}:
        return Form("flat_below")
    if flat == {count}:
        return Form("flat_above")
    return Form("segmented", frozenset(flat), count)


def check_form(estimator: Any) -> None:
    """Refuse what is wrong with `flat` and `through` whatever the data."""
    through = estimator.through
    if estimator.shape == "jump":
        for name in ("flat", "through"):
            if (value := getattr(estimator, name)) is not None:
                raise ValueError(
                    f"{name}={value!r} describes a kink, but shape='jump'. Use "
                    "shape='segmented', or omit to hold a jump's slope at zero."
                )
        return
    form = check_flat(estimator)
    if through is None:
        if form.flat and not estimator.fit_intercept:
            raise ValueError(
                f"flat={estimator.flat!r} needs fit_intercept=True. To fix the line's "
                "height, give a point, such as through=(0, 0)."
            )
        return
    is_pair = isinstance(through, tuple | list) or np.ndim(through) == 1
    height = list(through)[1] if is_pair and len(through) == 2 else None
    if not (height is not None and is_number(height) and math.isfinite(height)):
        raise ValueError(
            f"through must be a point (q, y) with a finite y, such as (0, 0); got {through!r}."
        )
    if not estimator.fit_intercept:
        raise ValueError(
            f"through={through!r} and fit_intercept=False each fix the line's height. "
            "Leave fit_intercept at True."
        )
    if estimator.absorb is not None:
        raise ValueError(
            f"through={through!r} fixes the line's height, which the effects of absorb="
            f"{estimator.absorb!r} leave free. Drop either, or list those columns among the "
            "regressors as categories, so that the point holds at their base levels."
        )


def read_form(estimator: Any, setup: Setup) -> Form:
    """Return the form, with its point in the threshold variable's units."""
    form = check_flat(estimator)
    if estimator.through is None:
        return form
    place, height = estimator.through
    at = setup.single_axis("through").encode("through's q", place)
    if len(at) != 1 or np.isinf(at[0]):
        raise ValueError(
            f"through must be a point (q, y) with one finite q; got {estimator.through!r}."
        )
    return form._replace(through=(float(at[0]), float(height)))
