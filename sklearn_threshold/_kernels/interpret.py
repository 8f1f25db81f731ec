"""Run a kernel as plain Python, until that has cost as much as compiling it would.

Work is counted in turns of a loop and not in seconds, so that a program takes the same
path on each run. The two paths agree up to rounding.
"""

import types
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

# About half a second, which is what a kernel takes to compile.
_KERNEL_TURNS = 1_500_000
# What a call costs, and how many cells NumPy handles in the time of a turn.
_CALL_TURNS, _CELLS_PER_TURN = 50, 20


class CompileNow(Exception):
    """The call has been undone, and the compiled kernel should make it."""


class Interpreter:
    """One kernel, or its `twin` in NumPy. It writes to the arguments at `outputs`."""

    # For all kernels. A process that uses these up is past its first look at the data.
    shared_turns: ClassVar[int] = 10 * _KERNEL_TURNS

    def __init__(
        self,
        function: Callable[..., Any],
        twin: Callable[..., Any] | None,
        outputs: list[int],
    ) -> None:
        self._turns, self._outputs = _KERNEL_TURNS, outputs
        self._cells_per_turn = _CELLS_PER_TURN if twin else 1
        self._function = twin or self._uncompiled(function)

    def _uncompiled(self, function: Any) -> Callable[..., Any]:
        """Return the function among uncompiled helpers, with its loops counted."""
        names = function.__globals__ | {"range": self._range, "prefetch": int}
        for name, value in names.items():
            if hasattr(value, "py_func"):
                names[name] = types.FunctionType(value.py_func.__code__, names)
        return types.FunctionType(function.__code__, names)

    def _range(self, *bounds: int) -> range:
        turns = range(*bounds)
        self._turns -= len(turns) + 1
        if self._turns < 0:
            raise CompileNow
        return turns

    def __call__(self, arguments: Sequence[Any]) -> Any:
        cells = sum(each.size for each in arguments if isinstance(each, np.ndarray))
        before = self._turns
        self._turns -= _CALL_TURNS + cells // self._cells_per_turn
        # A twin keeps temporary arrays, so it must not take large ones.
        if min(self._turns, Interpreter.shared_turns, _KERNEL_TURNS - cells) < 0:
            raise CompileNow
        saved = [arguments[place].copy() for place in self._outputs]
        try:
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        # Python's own floats raise where compiled ones give inf or NaN.
        except (CompileNow, ArithmeticError, ValueError):
            for place, values in zip(self._outputs, saved, strict=True):
                arguments[place][...] = values
            raise CompileNow from None
        finally:
            Interpreter.shared_turns -= before - max(self._turns, 0)
