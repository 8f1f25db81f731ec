"""What `forecast` returns."""

from dataclasses import dataclass, field
from typing import Any

from ..._stored import stored
from ..._types import Floats


@stored("Forecast")
@dataclass(frozen=True, eq=False)
class Forecast:
    """Forecasts for the steps ahead. A system's arrays have an axis of responses after the steps.

    Attributes
    ----------
    mean : ndarray or Series of shape (steps,)
        The fitted model's expected values; a series, with the dates carried on, if the
        history was one.
    bounds : ndarray or DataFrame of shape (steps, 2)
        Equal-tailed intervals, likewise. They allow for the parameters' error.
    paths : ndarray of shape (n_paths, steps)
        The simulated futures, each with parameters of its own.
    level : float
        The level of the intervals.
    """

    mean: Any
    bounds: Any
    paths: Floats = field(repr=False)
    level: float
    # What selects each response among the columns of the fitted data, if those were several.
    _columns: tuple[str | int, ...] = field(default=(), repr=False)
