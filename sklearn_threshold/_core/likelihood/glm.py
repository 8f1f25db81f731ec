"""Generalised linear outcomes: shares with a logit link, and Tweedie's with a log link."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from scipy import special

from ..._kernels.likelihood import add_slopes, logit_terms, sweep_steps, tweedie_terms
from ..._types import Floats, Ints
from ..linalg.covariance import Scores
from ..linalg.regression import cross_products
from .anchors import MANY_ROWS, THINNING, NewtonSteps, Reach, SmoothFamily, error_bound
from .apart import Side, profile_sides
from .family import Demand, Fitted, Lines, Profile, Sandwich, Working, standardized
from .newton import Slopes, descend
from .wide import wide_steps

Self = TypeVar("Self", bound="GLM")
Counts = TypeVar("Counts", bound="Tweedie")

_CALL_WORK = 500_000_000
_NARROW = 32  # with more columns, BLAS is faster
_WIDE = 64  # and with more than these, so is updating an inverse


@dataclass(frozen=True, eq=False)
class GLM(SmoothFamily):
    """Rows are independent, so a split's sums follow from moving one row at a time."""

    y: Floats
    weights: Floats
    has_whole_counts: bool = field(default=False, kw_only=True)

    @abstractmethod
    def terms(self, linear: Floats, rows: slice = slice(None)) -> Floats:
        """Return a stack of the rows' deviances, scores and observed information."""

    @property
    @abstractmethod
    def level(self) -> float:
        """The constant linear predictor that fits the mean."""

    @property
    def has_optimum(self) -> bool:
        with np.errstate(divide="ignore"):
            return bool(np.isfinite(self.level))

    @cached_property
    def _flat_level(self) -> float:
        with np.errstate(divide="ignore"):
            level = self.level
        return level if np.isfinite(level) else 0.0

    @property
    @abstractmethod
    def _link(self) -> tuple[float, Floats | float]:
        """The power as `grow` takes it, and the offset."""

    @property
    def least_dispersion(self) -> float:
        return float(self.has_whole_counts or self.has_unit_scale)

    @property
    def has_free_scale(self) -> bool:
        """Whether the model itself leaves the dispersion open."""
        return False

    @cached_property
    def _size(self) -> float:
        """The scale of a row's deviance, where small units of y put that below one."""
        return 1.0

    @cached_property
    def rounding(self) -> float:
        return 1e-13 * float(self.weights @ (self._size + np.abs(self._saturated)))

    @property
    @abstractmethod
    def _saturated(self) -> Floats:
        """Each row's log likelihood at its own value."""

    def take(self: Self, rows: slice) -> Self:
        parts: dict[str, Any] = {
            each.name: value[rows].copy()
            for each in fields(self)
            if isinstance(value := getattr(self, each.name), np.ndarray)
        }
        return replace(self, **parts)

    def fit(self, columns: Floats, start: Floats | None = None) -> Fitted:
        def evaluate(linear: Floats) -> tuple[float, Slopes]:
            deviance, scores, weights = self.terms(linear)
            return float(deviance.sum()), lambda: _slopes(columns, scores, weights)

        def flat() -> Floats:
            sums, gram = _slopes(columns, self.weights, self.weights)
            return np.linalg.pinv(gram, 1e-10) @ sums * self._flat_level

        if start is None and (guess := self.guess(columns[::THINNING])):
            start = guess[0].coefficients
        fit = descend(columns, evaluate, start, flat, self._size)
        return fit._replace(criterion=max(fit.criterion, 0.0))

    def _side(self, columns: Floats, stops: Ints, way: int) -> Side:
        """Return the side whose rows are counted forwards, or backwards."""
        power, offset = self._link
        offsets = np.broadcast_to(offset, len(self.y))
        lines = self.y, self.weights, self._saturated, offsets

        def refit(own: Floats) -> float:
            rows = slice(len(own)) if way > 0 else slice(None, -len(own) - 1, -1)
            return self.take(rows).fit(standardized(own)).criterion

        law = float(power), self._size, self._flat_level
        return Side([each[::way] for each in lines], columns[::way], stops, law, refit)

    def is_quick_apart(self, width: int) -> bool:
        return width <= _NARROW

    def profile_apart(
        self, low: Floats, high: Floats, stops: Ints, demand: Demand
    ) -> Profile:
        width = low.shape[1]
        if not self.is_quick_apart(max(width, high.shape[1])):
            return super().profile_apart(low, high, stops, demand)

        def dispersion(stop: int, values: Floats) -> float:
            if self.has_unit_scale:
                return 1.0
            step = THINNING if len(low) >= MANY_ROWS else 1
            below, above = low[:stop:step], high[stop + -stop % step :: step]
            linear = np.append(below @ values[:width], above @ values[width:])
            few = self.take(slice(None, None, step))
            found = few._dispersion(Fitted(values, linear, 0.0))
            return max(found, self.least_dispersion)

        below = self._side(low, stops, 1)
        above = self._side(high, len(high) - stops[::-1], -1)
        return profile_sides(below, above, stops, demand, self.rounding, dispersion)

    def _pearson(self, scores: Floats, information: Floats, n_parameters: int) -> float:
        total = np.sum(scores**2 / np.maximum(information, 1e-100))
        return max(float(total) / max(len(scores) - n_parameters, 1), 1e-100)

    def sandwich(self, columns: Floats, linear: Floats, working: Working) -> Sandwich:
        roots = working._replace(information=self.terms(linear)[2]).roots
        gradients = columns * roots[:, None]
        information = expected = gradients.T @ gradients
        if self.has_free_scale:
            expected = (columns.T * working.information) @ columns / working.dispersion
        scores = Scores(gradients, working.scores / roots)
        return Sandwich([scores], information, expected)

    @cached_property
    def _most_information(self) -> float:
        """More than any row has near a fit, though a steep line may give it further out."""
        return 1e3 * float(self.terms(np.full(len(self.y), self.level))[2].sum())

    def step(
        self, lines: Lines, reach: Reach, anchor: Floats, place: int, chosen: Ints
    ) -> NewtonSteps:
        stops, width = lines.stops[chosen], len(anchor)
        first, last = int(stops[0]), int(stops[-1])
        low, high = lines.low[:last], lines.high[first:]
        below = self.terms(low @ anchor, slice(last))
        above = self.terms(high @ anchor, slice(first, None))
        if above[2, : last - first].max(initial=0.0) > self._most_information:
            # Taking such a row from a running sum would leave only its rounding.
            wild = np.flatnonzero(above[2, : last - first] > self._most_information)
            count = int(stops.searchsorted(first + wild[-1], "right"))
            rest = self.step(lines, reach, anchor, place, chosen[count:])
            return rest.after_unknown(count)
        score, information = _slopes(high, *above[1:])
        settled = _slopes(low[:first], below[1][:first], below[2][:first])
        sums = score + settled[0], information + settled[1]
        misses, knots = lines.misses(anchor, chosen)
        steps, results = np.empty((len(stops), width)), np.empty((len(stops), 2))
        floor = 1e-13 * sums[1].diagonal().max()
        is_wide, done = width > _WIDE and lines.knots is None, first
        length = len(stops) if is_wide else max(_CALL_WORK // width**3, 1)
        for start in range(0, len(stops), length):
            part = slice(start, start + length)
            end = stops[part][-1]
            sides = lines.low[done:end], lines.high[done:end]
            terms = below[:, done:end], above[:, done - first : end - first]
            own, out = stops[part] - done, (steps[part], results[part])
            if is_wide:
                wide_steps(sides, terms, own, floor, sums, *out)
            else:
                kink = misses[part], knots[part]
                sweep_steps(*sides, *terms, own, *kink, floor, *sums, *out)
            done = end
        # Each side's sum grows from its own end, so that nothing is subtracted.
        fixed = below[0][:first].sum() + above[0][last - first :].sum()
        lower = np.append(0.0, np.cumsum(below[0, first:]))
        upper = np.append(np.cumsum(above[0, : last - first][::-1])[::-1], 0.0)
        deviance = fixed + (lower + upper)[stops - first] + results[:, 0]
        moves = reach.largest_move(steps, stops)
        steps += anchor
        return NewtonSteps(
            deviance, results[:, 1], error_bound(results[:, 1], moves), moves, steps
        )


def _slopes(columns: Floats, scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    width = columns.shape[1]
    if width > _NARROW:
        return scores @ columns, cross_products(columns, np.sqrt(weights))[0]
    score, information = np.zeros(width), np.zeros((width, width))
    add_slopes(columns, scores, weights, score, information)
    return score, information


@dataclass(frozen=True, eq=False)
class Binomial(GLM):
    """`y` is the share of successes among `trials`, which `weights` include."""

    is_binary: bool
    offset: float = 0.0

    def shifted(self, level: float) -> "Binomial":
        return replace(self, offset=self.offset + level)

    @property
    def _link(self) -> tuple[float, float]:
        return 0.0, self.offset

    def _logits(self, linear: Floats) -> Floats:
        return linear + self.offset if self.offset else linear

    @property
    def has_unit_scale(self) -> bool:
        return self.is_binary

    @cached_property
    def _saturated(self) -> Floats:
        if self.is_binary:
            return np.zeros(len(self.y))
        return special.xlogy(self.y, self.y) + special.xlogy(1 - self.y, 1 - self.y)

    @property
    def level(self) -> float:
        return (
            float(special.logit(np.average(self.y, weights=self.weights))) - self.offset
        )

    def terms(self, linear: Floats, rows: slice = slice(None)) -> Floats:
        terms = np.empty((3, len(linear)))
        arrays = self.y[rows], self.weights[rows], self._saturated[rows]
        logit_terms(self._logits(linear), *arrays, terms)
        return terms

    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        _, scores, information = self.terms(linear)
        dispersion = (
            1.0 if self.is_binary else self._pearson(scores, information, n_parameters)
        )
        return Working(scores, information, dispersion)

    def simulator(self, linear: Floats) -> Callable[[Floats], Floats] | None:
        if not self.is_binary:
            return None
        chances = special.expit(self._logits(linear))
        return partial(_coin_scores, chances[:, None], self.weights[:, None])


def _coin_scores(chances: Floats, weights: Floats, uniforms: Floats) -> Floats:
    return weights * ((uniforms < chances) - chances)


@dataclass(frozen=True, eq=False)
class Tweedie(GLM):
    """The variance is a `power` of the mean: 1 for counts, 2 for Gamma's, or between."""

    power: float
    offset: Floats

    def shifted(self: Counts, level: float) -> Counts:
        return replace(self, offset=self.offset + level)

    @property
    def _link(self) -> tuple[float, Floats]:
        return self.power, self.offset

    @cached_property
    def _saturated(self) -> Floats:
        y, power = self.y, self.power
        if power == 1:
            return y * (np.log(np.maximum(y, 1e-300)) - 1)
        if power == 2:
            return -np.log(y) - 1
        return y ** (2 - power) / ((1 - power) * (2 - power))

    @property
    def level(self) -> float:
        return float(
            np.log(self.weights @ self.y / (self.weights @ np.exp(self.offset)))
        )

    @cached_property
    def _size(self) -> float:
        return min(float(self.y.max()) ** (2 - self.power), 1.0) or 1.0

    @property
    def has_free_scale(self) -> bool:
        return self.power > 1

    def terms(self, linear: Floats, rows: slice = slice(None)) -> Floats:
        terms = np.empty((3, len(linear)))
        arrays = self.y, self.weights, self._saturated, self.offset
        y, weights, saturated, offset = (each[rows] for each in arrays)
        tweedie_terms(linear, y, weights, saturated, offset, self.power, terms)
        return terms

    def working(self, linear: Floats, edges: list[int], n_parameters: int) -> Working:
        information = self.weights * np.exp((2 - self.power) * (linear + self.offset))
        scores = (
            self.weights * self.y - information
            if self.power == 1
            else self.terms(linear)[1]
        )
        return Working(
            scores, information, self._pearson(scores, information, n_parameters)
        )

    def spreads(self, linear: Floats) -> Floats | None:
        return self.terms(linear)[0] if self.power == 2 else None
