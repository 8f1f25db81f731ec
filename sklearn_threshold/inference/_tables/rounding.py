"""Numbers in as many digits as a reader can use."""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from ..._core.columns.axis import Axis

_MOST_DECIMALS, _LARGEST = 6, 1e9


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _is_sized(value: float) -> bool:
    return math.isfinite(value) and value != 0


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}"  # no minus zero


def numbers(values: Iterable[float], error: float, digits: int | None) -> list[str]:
    """Print an estimate and its companions to one decimal place, which suits `error`.

    That is three decimals, or what leaves the error three or four digits.
    """
    size = _magnitude(error) if _is_sized(error) else 0
    decimals = max(min(3, 3 - size), 2 - size, 0) if digits is None else digits

    def one(value: float) -> str:
        if math.isnan(value):
            return ""
        if math.isinf(value):
            return f"{value:+}"
        is_tiny = digits is None and decimals > _MOST_DECIMALS
        if _is_sized(value) and (is_tiny or abs(value) >= _LARGEST):
            places = min(max(_magnitude(value) - size + 1, 2), 5)
            is_ordinary = 1e-3 <= abs(value) < _LARGEST
            return f"{value:.{places + 1}g}" if is_ordinary else f"{value:.{places}e}"
        return _fixed(value, 0 if is_tiny else decimals)

    return [one(float(value)) for value in values]


def ratios(values: Iterable[float], error: float, digits: int | None) -> list[str]:
    """Print exponentials. A bound may be far smaller than the error, and is not zero."""
    return [numbers([value], min(value, error), digits)[0] for value in values]


def number(value: float, digits: int | None = None) -> str:
    """Print a figure that has no error."""
    return numbers([value], value, digits)[0]


def probability(value: float) -> str:
    """Print a p-value."""
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _shortest(full: str, rounded: str) -> str:
    if 0 < abs(float(rounded)) < 1e-5:
        rounded = repr(float(rounded))  # with a power of ten
    return min(full, rounded, key=len)


def _decimals(length: float, digits: int | None) -> int:
    """Give a length three digits. Under `digits` it keeps two, so that its ends differ."""
    size = _magnitude(length)
    return max(2 - size, 0) if digits is None else max(1 - size, digits)


def span(low: float, high: float, axis: Axis, digits: int | None) -> str:
    """Print a stretch of the threshold variable, with three digits for its length."""
    texts = [axis.format(low), axis.format(high)]
    if _is_sized(high - low):
        decimals = _decimals(high - low, digits)
        texts = [_shortest(text, _fixed(float(text), decimals)) for text in texts]
    return " to ".join(dict.fromkeys(texts))


def gap_ends(
    start: float, stop: float, length: float, axis: Axis, digits: int | None
) -> tuple[str, str]:
    """Print a gap in a set, with three digits for `length`. Rounding only narrows it."""
    if axis.dates:
        return axis.format(start), axis.format(stop)
    decimals = max(_decimals(length, digits), -_magnitude((stop - start) / 2))
    step = Decimal(1).scaleb(-decimals)

    def rounded(value: float, rounding: str) -> str:
        steps = (Decimal(axis.format(value, value)) / step).to_integral_value(rounding)
        text = _fixed(float(steps * step), decimals)
        return _shortest(text, text)

    return rounded(start, ROUND_CEILING), rounded(stop, ROUND_FLOOR)


def shortened(
    texts: tuple[str, str, str],
    end: float,
    length: float,
    axis: Axis,
    digits: int | None,
) -> tuple[str, str, str]:
    """Round a threshold and its bounds, which `texts` give in full.

    The set's `length` gets three digits. The estimate rounds up, and takes further
    decimals until it lies below `end`, so that it gives the same split.
    """
    if axis.dates:
        return texts
    value, low, high = map(float, texts)
    if not _is_sized(high - low):
        return texts
    first = _decimals(length, digits)
    for decimals in range(first, 13 - _magnitude(max(abs(low), abs(high)))):
        step = Decimal(1).scaleb(-decimals)
        above = float(Decimal(texts[0]).quantize(step, ROUND_CEILING))
        if above == value or axis.round(above) < end:
            # The bounds take those decimals only to keep the estimate between them.
            is_inside = round(low, first) <= above < round(high, first)
            places = first if is_inside else decimals
            bounds = (_fixed(bound, places) for bound in (low, max(high, above)))
            printed = _fixed(above, decimals), *bounds
            estimate, lower, upper = map(_shortest, texts, printed)
            return estimate, lower, upper
    return texts
