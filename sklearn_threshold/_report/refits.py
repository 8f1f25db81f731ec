"""Further fits of a study, of which a report keeps the thresholds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.capabilities import HasParts
from .._core.columns.axis import Axis
from .._core.problem import Problem
from .._core.results import Solution
from .._stored import stored
from .._types import Floats
from ..inference._tables.render import Section, Summary


@stored("Refit")
@dataclass(frozen=True, eq=False)
class Refit:
    """The `thresholds` of one fit, each with its variable's name and axis."""

    name: str
    thresholds: Floats
    variables: list[str]
    axes: list[Axis]
    bic: float = np.nan
    is_inside: bool = True  # of the intervals that the report gives

    @classmethod
    def of(
        cls, name: str, problem: Problem, solution: Solution, bic: float = np.nan
    ) -> "Refit":
        """Keep none of the rows."""
        variables = [problem.variable] * len(solution.thresholds)
        if HasParts in problem.offers:
            variables = [
                own.variable for own, _ in problem.using(HasParts).parts(solution)
            ]
        names, axes = [v.name for v in variables], [v.axis for v in variables]
        return cls(name, solution.thresholds, names, axes, bic)

    @property
    def threshold(self) -> Any:
        """The threshold in its variable's type, a tuple of several, or NaN."""
        pairs = zip(self.axes, self.thresholds, strict=True)
        values = tuple(axis.decode(np.array([value]))[0] for axis, value in pairs)
        return values if len(values) > 1 else values[0] if values else np.nan

    def printed(self, usual: list[str], label: Callable[[str], str]) -> str:
        """Print the thresholds, with their variables unless those are the `usual` ones."""
        texts = (
            a.format(value) for a, value in zip(self.axes, self.thresholds, strict=True)
        )
        if set(self.variables) <= set(usual[:1]):
            return "; ".join(texts)
        return "; ".join(
            f"{label(n)} = {t}" for n, t in zip(self.variables, texts, strict=True)
        )


def as_frame(refits: list[Refit], index: str, **columns: str) -> Any:
    """Return a row for each refit. `columns` name the attributes to show."""
    values = {
        name: [getattr(each, field) for each in refits]
        for name, field in columns.items()
    }
    return pd.DataFrame(
        values, index=pd.Index([each.name for each in refits], name=index)
    )


def as_table(
    title: str, header: list[str], rows: list[list[str]], note: str
) -> Summary:
    """Return a table that prints in every format."""
    return Summary(title, [], ["", *header], [Section("", rows)], [note])
