"""Compile each kernel once that pays, for the types that it is annotated with."""

import functools
import inspect
import operator
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Generic, ParamSpec, TypeVar

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from .interpret import CompileNow, Interpreter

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
_GENERATOR = numba.typeof(np.random.default_rng(0))
Generator = Annotated[np.random.Generator, _GENERATOR]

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


def helper_with(twin: Callable[..., Any]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a helper for which its `twin` in NumPy stands in, until its kernel is compiled."""

    def mark(function: Callable[P, R]) -> Callable[P, R]:
        marked: Any = helper(function)
        marked.twin = twin
        return marked

    return mark


def _converter(kind: Any) -> Callable[[Any], Any] | None:
    """Return what gives an argument the layout and the integers of its annotation."""
    if not isinstance(kind, types.Array) or kind.mutable:
        return None
    if kind.dtype != types.int64:
        return np.ascontiguousarray if kind.layout == "C" else None
    # The default integer has 32 bits on Windows before NumPy 2.
    order = "C" if kind.layout == "C" else "K"
    return operator.methodcaller("astype", np.int64, order, "safe", copy=False)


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


def _is_cached(function: Callable[..., Any]) -> bool:
    """Tell whether the cache has the function, from its source as it is now."""
    source = Path(inspect.getfile(function))
    # Numba raises where it has nowhere to write. With its JIT off there are no `stats`.
    with suppress(RuntimeError, OSError, AttributeError):
        folder = Path(str(numba.njit(cache=True)(function).stats.cache_path))
        indexes = folder.glob(f"{source.stem}.{function.__name__}-*.nbi")
        return any(each.stat().st_mtime >= source.stat().st_mtime for each in indexes)
    return False


class Kernel(Generic[P, R]):
    """A function with one signature, which any array layout converts to."""

    def __init__(
        self, function: Callable[P, R], twin: Callable[P, R] | None = None
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._twin = function, twin
        self._signature = tuple(
            _SCALARS.get(parameter.annotation) or parameter.annotation.__metadata__[0]
            for parameter in inspect.signature(function).parameters.values()
        )
        converters = enumerate(map(_converter, self._signature))
        self._converters = [(place, each) for place, each in converters if each]

    @functools.cached_property
    def _compiled(self) -> Callable[..., R]:
        return _compile(self._function, self._signature)

    @functools.cached_property
    def _interpreter(self) -> Interpreter | None:
        if os.environ.get("SKLEARN_THRESHOLD_COMPILE") == "always":
            return None
        # A sampler's chain would carry a difference in rounding into every later draw.
        if _GENERATOR in self._signature or _is_cached(self._function):
            return None
        outputs = [
            place
            for place, kind in enumerate(self._signature)
            if isinstance(kind, types.Array) and kind.mutable
        ]
        return Interpreter(self._function, self._twin, outputs)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        arguments = list(args)
        for place, convert in self._converters:
            arguments[place] = convert(arguments[place])
        if interpreter := self._interpreter:
            try:
                return interpreter(arguments)
            except CompileNow:
                self._interpreter = None
        return self._compiled(*arguments)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function to compile. It runs as Python until that would take longer."""
    return Kernel(function)


def kernel_with(twin: Callable[..., Any]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a kernel that is too slow as Python even on few rows. Its `twin` uses NumPy."""
    return functools.partial(Kernel, twin=twin)
