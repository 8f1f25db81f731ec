"""Compile each kernel once, on first use, for the types that it is annotated with."""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

P = ParamSpec("P")
R = TypeVar("R")


def _input(dtype: Any, ndim: int, layout: Any) -> Any:
    return types.Array(dtype, ndim, layout, readonly=True)


Vector = Annotated[NDArray[np.float64], _input(types.float64, 1, "C")]
Matrix = Annotated[NDArray[np.float64], _input(types.float64, 2, "C")]
Stack = Annotated[NDArray[np.float64], _input(types.float64, 3, "C")]
Indices = Annotated[NDArray[np.int64], _input(types.int64, 1, "C")]
IndexMatrix = Annotated[NDArray[np.int64], _input(types.int64, 2, "C")]
StridedIndices = Annotated[NDArray[np.int64], _input(types.int64, 1, "A")]
StridedVector = Annotated[NDArray[np.float64], _input(types.float64, 1, "A")]
StridedMatrix = Annotated[NDArray[np.float64], _input(types.float64, 2, "A")]
OutIndices = Annotated[NDArray[np.int64], types.int64[::1]]
OutVector = Annotated[NDArray[np.float64], types.float64[::1]]
OutMatrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
OutStridedMatrix = Annotated[NDArray[np.float64], types.float64[:, :]]
OutStack = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Generator = Annotated[np.random.Generator, numba.typeof(np.random.default_rng(0))]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}

# Serial and without the GIL: numba's own threading layers are not safe under
# fork or threads. Full fastmath would make NaN tests false.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call.

    Keep it in its callers' file: the cache does not see changes to other files.
    """
    return numba.njit(**_OPTIONS)(function)


def _converter(kind: Any) -> Callable[[Any], Any] | None:
    """Return what gives an argument the layout and the integers of its annotation."""
    if not isinstance(kind, types.Array) or kind.mutable:
        return None
    if kind.dtype != types.int64:
        return np.ascontiguousarray if kind.layout == "C" else None
    # The default integer has 32 bits on Windows before NumPy 2.
    order = "C" if kind.layout == "C" else "K"
    return lambda array: array.astype(np.int64, order, "safe", copy=False)


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Compile through the cache. Empty one that is damaged, and do without one that fails."""
    cached = functools.partial(numba.njit, cache=True, **_OPTIONS)
    # A damaged pickle may raise anything. The kernel's own errors come again at the end.
    with suppress(Exception):
        return cached(signature)(function)
    with suppress(Exception):
        cached()(function).recompile()  # with no signature, this only empties the cache
        return cached(signature)(function)
    return numba.njit(signature, **_OPTIONS)(function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` for one signature, which any array layout converts to."""
    signature = tuple(
        _SCALARS.get(parameter.annotation) or parameter.annotation.__metadata__[0]
        for parameter in inspect.signature(function).parameters.values()
    )
    converters = [_converter(kind) for kind in signature]
    compiled = functools.cache(lambda: _compile(function, signature))

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        arguments = [
            convert(argument) if convert else argument
            for argument, convert in zip(args, converters, strict=True)
        ]
        return compiled()(*arguments, **kwargs)

    return call
