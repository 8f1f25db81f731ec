"""One factor of a formula, evaluated on a table's columns.

formulaic parses a formula and lends its transforms. Evaluating is done here, so that
missing rows, new levels and each library's types are treated as everywhere else.
"""

import ast
import builtins
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._types import Ints
from .gaps import DROP_THEM, IncompleteRows

_QUOTED = re.compile(r"""`([^`]*)`|\bQ\((["'])(.*?)\2\)|("[^"]*"|'[^']*')""")
_ALIAS = "_column_{}"


class Categories(NamedTuple):
    """What `C(...)` returns: values to be coded as categories."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def parse(parameter: str, formula: str) -> list[list[tuple[str, bool]]]:
    """Return each term's factors, and whether each is just a column's name."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.formula import SimpleFormula

    try:
        terms = Formula(formula, _ordering="none")
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"{parameter}={formula!r} is no formula: {reason}") from None
    if not isinstance(terms, SimpleFormula):
        raise ValueError(f"{parameter}={formula!r} must have one part, with no '|'.")
    return [
        [(each.expr, each.eval_method.value == "lookup") for each in term.factors]
        for term in terms
        if term != "1"
    ]


def _transforms() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS | {"C": Categories}


def _tree(expression: str) -> tuple[ast.Expression, dict[str, str]]:
    """Parse with an alias for each quoted name, which so never becomes code."""
    aliases: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        if match[4]:
            return match[4]
        aliases[_ALIAS.format(len(aliases))] = match[1] or match[3]
        return _ALIAS.format(len(aliases) - 1)

    return ast.parse(_QUOTED.sub(alias, expression).strip(), mode="eval"), aliases


def _variables(tree: ast.Expression) -> list[ast.Name]:
    """Return the names that are not called as functions."""
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    return [node for node in names if id(node) not in called and node.id not in bound]


def column_names(expression: str, available: list[str]) -> list[str]:
    """Return the columns that an expression reads, whether `available` or not."""
    tree, aliases = _tree(expression)
    others = {"np", "contr", "float", "int", "str", "bool"} | {
        name for name, each in _transforms().items() if isinstance(each, type)
    }
    names = [aliases.get(node.id, node.id) for node in _variables(tree)]
    return list(dict.fromkeys(n for n in names if n in available or n not in others))


def learning_calls(formula: str) -> list[str]:
    """Return the transforms in a formula that learn from all rows, such as a spline."""
    scope, called = _transforms(), re.findall(r"(\w+)\s*\(", _QUOTED.sub("", formula))
    return [
        name for name in called if hasattr(scope.get(name), "__is_stateful_transform__")
    ]


def _remembering(
    transform: Callable[..., Any], state: dict[str, Any], term: str, rows: Ints | None
) -> Callable[..., Any]:
    """Bind a transform to what it has learnt, and keep missing values from it."""

    def call(values: Any, *arguments: Any, **options: Any) -> Any:
        values = np.asarray(values, dtype=np.float64)
        if not np.isfinite(values).all():
            raise not_finite(~np.isfinite(values), term, rows)
        if transform is _transforms()["bs"]:  # a fold's rows may lie beyond the others'
            options.setdefault("extrapolation", "extend")
        return transform(values, *arguments, _state=state, **options)

    return call


def not_finite(is_missing: Any, term: str, rows: Ints | None) -> IncompleteRows:
    """Return the error for a term that makes NaN or infinity of values that are there."""
    message = (
        f"The term {term!r} gives NaN or infinity in {is_missing.sum()} row(s), as the "
        f"logarithm of 0 does. {DROP_THEM}"
    )
    return IncompleteRows.at(is_missing, message, rows)


def evaluate(
    expression: str,
    columns: Mapping[str, Any],
    states: dict[int, dict[str, Any]],
    rows: Ints | None,
) -> Any:
    """Evaluate on these columns. Each stateful call learns once, into its entry of `states`."""
    (tree, aliases), scope = _tree(expression), _transforms()
    for place, node in enumerate(_variables(tree)):
        if (name := aliases.get(node.id, node.id)) in columns:
            node.id = f"_variable_{place}"  # a column may share a function's name
            scope[node.id] = columns[name]
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for place, call in enumerate(calls):
        if not isinstance(call.func, ast.Name):
            continue
        if call.func.id == "lag":
            raise NameError("lag() would cross entities and gaps; use add_lags")
        if not (call.func.id in scope or hasattr(builtins, call.func.id)):
            raise NameError(
                f"{call.func.id}() is unknown; a formula sees np and formulaic's transforms"
            )
        transform: Any = scope.get(call.func.id)
        if hasattr(transform, "__is_stateful_transform__"):
            call.func.id = f"_transform_{place}"
            state = states.setdefault(place, {})
            scope[call.func.id] = _remembering(transform, state, expression, rows)
    with np.errstate(all="ignore"):
        return eval(compile(tree, "<formula>", "eval"), scope)


def as_plain_data(state: Any) -> Any:
    """Return what a transform has learnt in built-in types, which any version can open."""
    if isinstance(state, dict):
        return {key: as_plain_data(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [as_plain_data(each) for each in state]
    return state.item() if isinstance(state, np.generic) else state
