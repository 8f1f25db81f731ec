"""Run a kernel as plain Python, until that has cost as much as compiling it would.

Work is counted in turns of a loop and not in seconds, so that a program takes the same
path on each run. The two paths agree up to rounding.
"""

import types
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

# The compiler takes about as long for a line as Python for so many turns.
_LINE_TURNS = 80_000
# What a call costs, and how many cells NumPy handles in the time of a turn.
_CALL_TURNS, _CELLS_PER_TURN = 50, 20
_MOST_CELLS = 1_500_000  # in a call, whose outputs are copied
# Unsigned indices serve the compiler. Before NumPy 2, one beside an int gives a float.
_NUMPY = types.SimpleNamespace(**vars(np) | {"uint64": int})


class CompileNow(Exception):
    """The call has been undone, and the compiled kernel should make it."""


def _lines(function: Any) -> set[int]:
    """Return the numbers of a function's lines, and of its helpers'."""
    code, names = function.__code__, function.__globals__
    called = (getattr(names.get(name), "py_func", None) for name in code.co_names)
    own = {line for _, _, line in code.co_lines()}
    return own.union(*map(_lines, filter(None, called)))


class Interpreter:
    """One kernel, or its `twin` in NumPy. It writes to the arguments at `outputs`."""

    # For all kernels. A process that uses these up is past its first look at the data.
    shared_turns: ClassVar[int] = 15_000_000

    def __init__(
        self,
        function: Callable[..., Any],
        twin: Callable[..., Any] | None,
        outputs: list[int],
    ) -> None:
        self._turns, self._outputs = _LINE_TURNS * len(_lines(function)), outputs
        self._cells_per_turn = _CELLS_PER_TURN if twin else 1
        self._function = twin or self._uncompiled(function)

    def _uncompiled(self, function: Any) -> Callable[..., Any]:
        """Return the function among uncompiled helpers, with its loops counted."""
        names = function.__globals__ | {
            "range": self._range,
            "prefetch": int,
            "np": _NUMPY,
        }
        for name, value in names.items():
            if hasattr(value, "py_func"):
                plain = getattr(value, "twin", value.py_func)
                names[name] = types.FunctionType(plain.__code__, names)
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
        if min(self._turns, Interpreter.shared_turns, _MOST_CELLS - cells) < 0:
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
