"""One factor of a formula, evaluated on a table's columns.

A factor looks like Python, but is never run as Python: it is walked node by node, and may use
only the `vocabulary`. So it runs no other code, and gives a row the same value in any batch.
"""

import ast
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._types import Floats, Ints
from . import vocabulary
from .formula import syntax_tree
from .gaps import DROP_THEM, IncompleteRows

_DAY = np.timedelta64(1, "D")
_REMEDY = (
    "A formula takes only what works row by row, since a value that depends on the other rows "
    "would change in predict. Use center() or scale(), which remember, or add_lags, or compute "
    "the column beforehand"
)


def _variables(tree: ast.expr, available: Collection[str]) -> list[str]:
    """Return the names that stand for columns. One of X's may share a function's name."""
    nodes = list(ast.walk(tree))
    known = vocabulary.names()
    others = {id(node.func) for node in nodes if isinstance(node, ast.Call)} | {
        id(node.value)
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node) in known
    }
    found = (n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in others)
    reserved = {"np", "contr", *known} - set(vocabulary.LEARNING)
    return list(dict.fromkeys(n for n in found if n in available or n not in reserved))


def column_names(expression: str, available: Collection[str]) -> list[str]:
    """Return the columns that an expression reads, whether `available` or not."""
    tree = syntax_tree(expression)
    for node in ast.walk(tree):
        # Their names are no columns.
        if isinstance(node, ast.Lambda | ast.comprehension):
            raise ValueError(
                f"The term {expression!r} has a function or a loop. {_REMEDY}."
            )
    return _variables(tree, available)


def not_finite(is_missing: Any, term: str, rows: Ints | None) -> IncompleteRows:
    """Return the error for a term that makes NaN or infinity of values that are there."""
    message = (
        f"The term {term!r} gives NaN or infinity in {is_missing.sum()} row(s), as the "
        f"logarithm of 0 does. {DROP_THEM}"
    )
    return IncompleteRows.at(is_missing, message, rows)


def _is_whole(values: Any) -> bool:
    return bool(np.ndim(values)) and np.asarray(values).dtype.kind in "iu"


def _shortest_decimals(short: NDArray[Any]) -> Floats:
    """Round to the fewest digits that give the same short floats. Text is ten times slower."""
    exact = decimals = short.astype(np.float64)
    with np.errstate(all="ignore"):  # 0 has no exponent, and stays
        exponent = np.floor(np.log10(np.abs(exact)))
        fewest = np.finfo(short.dtype).precision
        for digits in range(fewest + 3, fewest - 1, -1):
            places = digits - 1 - exponent
            power = 10.0 ** np.abs(places)  # exact, unlike its inverse
            rounded = np.where(
                places >= 0,
                np.rint(exact * power) / power,
                np.rint(exact / power) * power,
            )
            decimals = np.where(rounded.astype(short.dtype) == short, rounded, decimals)
    return decimals


def widened(values: Any) -> Any:
    """Return short numbers in 64 bits, floats as the decimals that they print as.

    So a float32 0.3 equals a typed 0.3, and the powers of a year lose no digits.
    """
    dtype = getattr(values, "dtype", None)
    kind = getattr(dtype, "kind", "O")
    if kind == "b" and isinstance(dtype, pd.ArrowDtype):  # which allows no arithmetic
        return values.astype("boolean")
    if kind not in "iuf" or getattr(dtype, "itemsize", 8) >= 8:
        return values
    if kind != "f":
        return values.astype(np.int64)
    decimals = _shortest_decimals(np.asarray(values))
    return pd.Series(decimals) if isinstance(values, pd.Series) else decimals[()]


def _without_overflow(function: Callable[..., Any], *operands: Any) -> Any:
    """Keep whole numbers exact, and take floats where they would overflow or are refused."""
    if not any(map(_is_whole, operands)):
        return function(*operands)
    floats = [each * 1.0 if _is_whole(each) else each for each in operands]
    if function is np.reciprocal:  # which would round a whole number's to 0
        return function(*floats)
    try:
        exact = function(*operands)
    except (ValueError, OverflowError):  # as for a negative power
        return function(*floats)
    if _is_whole(exact):
        with suppress(TypeError):  # floats have no bits to combine
            rough = function(*floats)
            # An overflow is off by a multiple of 2**64, and a rounding error far less.
            if not (np.abs(rough - exact) < 2.0**62).all():
                return rough
    return exact


@dataclass(frozen=True, eq=False)
class _Evaluation:
    """Each call of a transform learns once, into the entry of `states` at its place."""

    text: str
    columns: Mapping[str, Any]
    states: dict[int, dict[str, Any]]
    rows: Ints | None

    @cached_property
    def tree(self) -> ast.expr:
        return syntax_tree(self.text)

    def _reads_columns(self, node: ast.expr) -> bool:
        return bool(_variables(node, self.columns))

    def value(self, node: ast.expr) -> Any:
        known, operators = vocabulary.names(), vocabulary.OPERATORS
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self.columns:
                return self.columns[name]
            case ast.Name() | ast.Attribute() if ast.unparse(node) in known:
                return known[ast.unparse(node)]
            case ast.Attribute(owner, name) if name in vocabulary.ATTRIBUTES:
                if self._reads_columns(owner):
                    return widened(getattr(self.value(owner), name))
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.List(items) | ast.Set(items):
                return list(map(self.value, items))
            case ast.Dict(keys, items) if all(keys):
                pairs = zip(filter(None, keys), items, strict=True)
                return {self.value(key): self.value(item) for key, item in pairs}
            case ast.Subscript(ast.Attribute(_, "str") as texts, place):
                return self.value(texts)[self.value(place)]
            case ast.Slice(start, stop, step):
                return slice(
                    *(each and self.value(each) for each in (start, stop, step))
                )
            case ast.UnaryOp(sign, operand) if type(sign) in operators:
                return _without_overflow(operators[type(sign)], self.value(operand))
            case ast.BinOp(left, how, right) | ast.Compare(left, [how], [right]) if (
                type(how) in operators
            ):
                operands = self.value(left), self.value(right)
                return widened(_without_overflow(operators[type(how)], *operands))
            case ast.Call():
                return widened(self._call(node))
        raise ValueError(f"{ast.unparse(node)} is not allowed. {_REMEDY}")

    def _takes_arguments(self, node: ast.Call, path: str) -> bool:
        """Tell whether a call's arguments keep it to one row, and write to nothing."""
        known, name = vocabulary.names().get(path), path.rpartition(".")[2]
        given = [*node.args, *(each.value for each in node.keywords)]
        keywords = {each.arg for each in node.keywords}
        if keywords & {"inplace", "limit", "method", "out"}:
            return False
        if isinstance(known, np.ufunc):  # a further argument would be written to
            return len(node.args) == len(given) == known.nin
        if name in vocabulary.TAKE_COLUMNS:
            return path != "np.where" or len(given) == 3
        has_value = len(node.args) > 1 or keywords & {"value", "repl"}
        has_table = given and isinstance(given[0], ast.Dict)
        if name == "replace" and not (has_value or has_table):
            return False  # pandas 2 would take the value of the row before
        takes_one = bool(known and node.args) and path not in vocabulary.SEQUENCES
        return not any(map(self._reads_columns, given[takes_one:]))

    def _call(self, node: ast.Call) -> Any:
        path = ast.unparse(node.func)
        known, name = vocabulary.names().get(path), path.rpartition(".")[2]
        if not (known or isinstance(node.func, ast.Attribute)):
            raise ValueError(f"{path}() is unknown. {_REMEDY}")
        function = known or self.value(node.func)
        if not self._takes_arguments(node, path):
            raise ValueError(f"{path}() does not take these arguments. {_REMEDY}")
        arguments = list(map(self.value, node.args))
        options = {str(each.arg): self.value(each.value) for each in node.keywords}
        if path in vocabulary.LEARNING:
            return self._learning(node, function, arguments, options)
        if isinstance(function, np.ufunc) or function is pow:
            return _without_overflow(function, *arguments)
        if name in ("add", "sub", "mul", "pow"):  # a method, which may overflow too
            method = partial(getattr(pd.Series, name), **options)
            return _without_overflow(method, function.__self__, *arguments)
        return function(*arguments, **options)

    def _learning(
        self,
        node: ast.Call,
        transform: Any,
        arguments: list[Any],
        options: dict[str, Any],
    ) -> Any:
        """Apply a transform with what it has learnt, and keep missing values from it."""
        calls = [each for each in ast.walk(self.tree) if isinstance(each, ast.Call)]
        state = self.states.setdefault(calls.index(node), {})
        values = arguments[0]
        kind = getattr(getattr(values, "dtype", None), "kind", "O")
        # What a transform learnt before format 3 is in the column's own ticks.
        if kind in "mM" and state.setdefault("in_days", not state):
            values = np.asarray(values, f"{kind}8[us]").view("m8[us]") / _DAY
        values = np.asarray(values, dtype=np.float64)
        if not np.isfinite(values).all():
            raise not_finite(~np.isfinite(values), self.text, self.rows)
        if ast.unparse(node.func) == "bs":  # a fold's rows may lie beyond the others'
            options.setdefault("extrapolation", "extend")
        return transform(values, *arguments[1:], _state=state, **options)


def evaluate(
    expression: str,
    columns: Mapping[str, Any],
    states: dict[int, dict[str, Any]],
    rows: Ints | None,
) -> Any:
    """Evaluate on these pandas series. `rows` are their places in X, for errors."""
    evaluation = _Evaluation(expression, columns, states, rows)
    with np.errstate(all="ignore"):
        return evaluation.value(evaluation.tree)


def as_plain_data(state: Any) -> Any:
    """Return what a transform has learnt in built-in types, which any version can open."""
    if isinstance(state, dict):
        return {key: as_plain_data(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [as_plain_data(each) for each in state]
    return state.item() if isinstance(state, np.generic) else state
