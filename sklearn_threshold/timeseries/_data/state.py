"""Lags of a series, and the state q that they give."""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import check_flag, check_integer
from ..._types import Floats

MAX_LAG = 10_000
# Of a series' largest value. Sums and differences that are this close differ by rounding alone.
ROUNDING = 1e-14


def check_lags(lags: Any) -> list[int]:
    """Return the lags, ascending. An integer p stands for 1 to p."""
    also = ", or a list of such lags"
    if np.iterable(lags) and not isinstance(lags, str) and len(lags := list(lags)):
        return sorted(
            {check_integer("lags", lag, 1, MAX_LAG, also=also) for lag in lags}
        )
    return list(range(1, check_integer("lags", lags, 1, MAX_LAG, also=also) + 1))


def shifted(values: Floats, lag: int) -> Floats:
    """Return the values `lag` periods earlier, or for a negative one later, and NaN beyond them."""
    out, count = np.full(values.shape, np.nan), max(len(values) - abs(lag), 0)
    out[max(lag, 0) :][:count] = values[max(-lag, 0) :][:count]
    return out


def tied(q: Floats, rounding: float) -> Floats:
    """Make a tie of the values that differ by rounding alone, in place."""
    known = np.flatnonzero(~np.isnan(q))
    order = known[q[known].argsort()]
    is_last = np.diff(q[order], append=np.inf) > rounding
    q[order] = q[order][is_last][np.cumsum(is_last) - is_last]
    return q


class State(NamedTuple):
    """q is the mean of a series, or of its change, over a `window` that ends `delay` back."""

    delay: int = 1
    window: int = 1
    momentum: bool = False

    @classmethod
    def check(cls, delay: Any, window: Any, momentum: Any, is_outside: bool) -> "State":
        """Only a series that the model does not explain may count in its own period."""
        also = "" if is_outside else ", since the threshold variable is a response"
        return cls(
            check_integer("delay", delay, 1 - is_outside, MAX_LAG, also=also),
            check_integer("window", window, 1, MAX_LAG),
            check_flag("momentum", momentum),
        )

    @property
    def depth(self) -> int:
        """The furthest lag that it reads."""
        return self.delay + self.window - (not self.momentum)

    @property
    def taps(self) -> Floats:
        """Its weights on the lags from zero to `depth`."""
        taps = np.zeros(self.depth + 1)
        taps[self.delay :] = not self.momentum
        if self.momentum:
            taps[[self.delay, -1]] = 1.0, -1.0
        return taps / self.window

    def of(self, values: Floats) -> Floats:
        """Return q at each time. Values that differ by rounding alone become a tie."""
        if self.momentum:
            q = shifted(values, self.delay) - shifted(values, self.depth)
        elif self.window == 1:
            return shifted(values, self.delay)
        else:
            q = np.sum(
                [shifted(values, lag) for lag in range(self.delay, self.depth + 1)],
                axis=0,
            )
        return tied(q / self.window, ROUNDING * np.nanmax(np.abs(values)))

    def name(self, series: str) -> str:
        """Return what tables call it."""
        if self.momentum:
            series += "_change"
        if self.window > 1:
            series += f"_mean{self.window}"
        return f"{series}_lag{self.delay}" if self.delay else series
