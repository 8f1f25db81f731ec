"""A formula's text: its terms and factors, and the syntax tree of a factor that is code."""

import ast
import re
from typing import NamedTuple

_QUOTED = re.compile(r"""`([^`]*)`|\bQ\((["'])(.*?)\2\)|("[^"]*"|'[^']*')""")
_ALIAS = re.compile(r"_quoted_(\d+)_")


class Factor(NamedTuple):
    """A column's name, or else code."""

    text: str
    is_name: bool

    @property
    def key(self) -> str:
        """What all spellings of the factor share: x, I(x) and C(x), or I(x**2) and {x**2}."""
        node = ast.Name(self.text) if self.is_name else syntax_tree(self.text)
        while (
            isinstance(node, ast.Call)
            and ast.unparse(node.func) in ("I", "C")
            and (len(node.args), len(node.keywords)) == (1, 0)
        ):
            node = node.args[0]
        return node.id if isinstance(node, ast.Name) else ast.dump(node)


class Formula(NamedTuple):
    """Each term's factors. `intercept` is None unless the text has a 1, or a 0 or -1."""

    terms: list[list[Factor]]
    intercept: bool | None


def _with_aliases(text: str, aliases_calls: bool) -> tuple[str, list[str]]:
    """Replace each quoted name, which so never becomes code. Return those names too."""
    names: list[str] = []

    def alias(match: re.Match[str]) -> str:
        if match[4] or (match[2] and not aliases_calls):
            return match[0]
        name = match[1] or match[3] or ""
        names.extend([name] * (name not in names))
        return f"_quoted_{names.index(name)}_"

    return _QUOTED.sub(alias, text), names


def parse(parameter: str, text: str) -> Formula:
    """Read a one-sided formula."""
    from formulaic import Formula as Terms
    from formulaic.errors import FormulaicError
    from formulaic.formula import SimpleFormula
    from formulaic.parser import DefaultFormulaParser

    # formulaic's own handling of backticks rewrites every match of the name.
    aliased, names = _with_aliases(text, aliases_calls=False)
    try:
        implied, written = (
            Terms(
                aliased,
                _parser=DefaultFormulaParser(include_intercept=each),
                _ordering="none",
            )
            for each in (True, False)
        )
    except (FormulaicError, SyntaxError) as error:
        reason = _ALIAS.sub(lambda m: names[int(m[1])], str(error).splitlines()[0])
        raise ValueError(f"{parameter}={text!r} is no formula: {reason}") from None
    if not (isinstance(implied, SimpleFormula) and isinstance(written, SimpleFormula)):
        raise ValueError(
            f"{parameter}={text!r} must have one part, with no '|'. Name fixed effects under "
            "absorb, or in a logistic model, which has none, as categories under common."
        )

    def factor(expression: str, is_name: bool) -> Factor:
        quote = "" if is_name else "`"
        restored = _ALIAS.sub(lambda m: quote + names[int(m[1])] + quote, expression)
        return Factor(restored, is_name)

    terms = [
        [factor(each.expr, each.eval_method.value == "lookup") for each in term.factors]
        for term in implied
        if term != "1"
    ]
    has_one = [any(term == "1" for term in each) for each in (implied, written)]
    return Formula(terms, has_one[0] if has_one[0] == has_one[1] else None)


def syntax_tree(expression: str) -> ast.expr:
    """Parse a factor. A quoted name is a variable like any other."""
    aliased, names = _with_aliases(expression, aliases_calls=True)
    tree = ast.parse(aliased.strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and (alias := _ALIAS.fullmatch(node.id)):
            node.id = names[int(alias[1])]
    return tree


def called_names(text: str) -> list[str]:
    """Return the functions that a formula or a factor calls."""
    return re.findall(r"(\w+)\s*\(", _QUOTED.sub("", text))
