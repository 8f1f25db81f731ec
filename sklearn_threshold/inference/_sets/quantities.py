"""What a caller asks about: weights on the parameters, or a function of them by name."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import is_number
from ..._core.columns.names import suggest
from ..._core.results import Estimates
from ..._types import Floats
from .combinations import Combinations, LinearCombinations
from .results import InferenceResults

Function = Callable[[Mapping[str, float]], float]
Weights = Mapping[str, float] | Function

# The step of a numerical derivative, in standard errors.
_STEP = 1e-4


class UnknownParameter(ValueError):
    """A name that no single parameter has."""


def _place(names: list[str], name: Any) -> int:
    if name not in names:
        raise UnknownParameter(
            f"There is no parameter {name!r}. {suggest(str(name), names)}"
        )
    if names.count(name) > 1:
        raise UnknownParameter(f"Two parameters are named {name!r}. Rename the column.")
    return names.index(name)


def _check_defined(results: InferenceResults, place: int) -> None:
    if not results.distribution.centre.defined[0, place]:
        raise ValueError(
            f"{results.names[place]!r} has no standard error: it is not identified, or it "
            "is the threshold of a jump, for which there is threshold_pvalue."
        )


class _Parameters(Mapping[str, float]):
    """One point's values by name, which notes the places that are `read`."""

    def __init__(self, names: list[str], point: Floats) -> None:
        self._names, self._point = names, point
        self.read: set[int] = set()

    def __getitem__(self, name: str) -> float:
        place = _place(self._names, name)
        self.read.add(place)
        return self._point[place]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True, eq=False)
class ParameterFunction(Combinations):
    """One quantity, with errors by the delta method. It is NaN outside its domain."""

    function: Function
    names: list[str]
    n_thresholds: int
    steps: Floats

    def _at(self, point: Floats) -> tuple[float, list[int]]:
        parameters = _Parameters(self.names, point)
        try:
            with np.errstate(all="ignore"):
                value = float(self.function(parameters))
        except UnknownParameter:
            raise
        except (ArithmeticError, ValueError):  # as math.log raises for a negative draw
            value = math.nan
        return value if math.isfinite(value) else math.nan, list(parameters.read)

    def values(self, points: Estimates) -> Floats:
        # Along a path the threshold is held at each value, and so has no error there.
        is_usable = points.defined.copy()
        is_usable[:, len(self.names) - self.n_thresholds :] = True
        values = np.empty((len(is_usable), 1))
        for i, point in enumerate(points.values):
            value, read = self._at(point)
            values[i] = value if is_usable[i, read].all() else math.nan
        return values

    def gradients(self, points: Estimates) -> Floats:
        gradients = np.zeros(points.values.shape)
        for point, gradient in zip(points.values, gradients, strict=True):
            for place in self._at(point)[1]:
                above, below = point.copy(), point.copy()
                above[place] += self.steps[place]
                below[place] -= self.steps[place]
                rise = self._at(above)[0] - self._at(below)[0]
                gradient[place] = rise / (above[place] - below[place])
        return gradients[:, None]


@dataclass(frozen=True, eq=False)
class Restrictions(Combinations):
    """Some quantities less their `targets`, so that a hypothesis makes all of them zero."""

    parts: list[Combinations]
    targets: Floats

    def values(self, points: Estimates) -> Floats:
        return np.hstack([part.values(points) for part in self.parts]) - self.targets

    def gradients(self, points: Estimates) -> Floats:
        return np.hstack([part.gradients(points) for part in self.parts])

    def errors(self, points: Estimates) -> Floats:
        return np.hstack([part.errors(points) for part in self.parts])


def _linear(
    results: InferenceResults, weights: Mapping[str, float]
) -> LinearCombinations:
    vector = np.zeros((1, len(results.names)))
    for name, weight in weights.items():
        place = _place(results.names, name)
        if not (is_number(weight) and np.isfinite(weight)):
            raise ValueError(f"The weight of {name!r} is no number: {weight!r}.")
        if weight:
            _check_defined(results, place)
        vector[0, place] = weight
    return LinearCombinations(vector)


def _function(results: InferenceResults, function: Function) -> ParameterFunction:
    centre, names = results.distribution.centre, results.names
    parameters = _Parameters(names, centre.values[0])
    with np.errstate(all="ignore"):
        value: Any = function(parameters)
    for place in sorted(parameters.read):
        _check_defined(results, place)
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if not (is_number(value) and math.isfinite(value)):
        raise ValueError(
            f"The function must return one finite number, but at the estimates it gives "
            f"{value!r}. For several quantities, pass wald_test a list of functions."
        )
    errors = centre.errors(np.eye(len(names)))[0]
    steps = np.fmax(_STEP * errors, 1e-10 * np.abs(centre.values[0]))
    steps = np.where(steps > 0, steps, _STEP)
    quantity = ParameterFunction(function, names, len(results.threshold_sets), steps)
    gradient = quantity.gradients(centre)
    if not (np.isfinite(gradient).all() and gradient.any()):
        raise ValueError(
            "The function has no slope in the parameters at their estimates, so it has no "
            "standard error. It must be smooth, and read them by name, as in "
            f"lambda p: p[{names[0]!r}] ** 2."
        )
    return quantity


def read_quantity(results: InferenceResults, weights: Any) -> Combinations:
    """Check the caller's weights or function."""
    if callable(weights):
        return _function(results, weights)
    if not (isinstance(weights, Mapping) and any(weights.values())):
        raise ValueError(
            "weights must map parameter names to numbers, not all zero, or be a function "
            f"of the parameters by name; got {weights!r}."
        )
    return _linear(results, weights)
