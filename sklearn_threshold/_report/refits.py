"""Further fits of a study, of which a report keeps the thresholds."""

import math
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
from ..inference._tables.summary import threshold_texts
from .conclusion import Wording


def _printed(problem: Problem, value: float) -> str:
    """Print a threshold to a few thousandths of the middle half of its variable."""
    q, axis = problem.sample.q, problem.variable.axis
    spread = q[3 * len(q) // 4] - q[len(q) // 4] or q[-1] - q[0]
    if axis.dates and problem.is_continuous:
        value = axis.without_noise(value, q[-1] - q[0])
    elif axis.dates:
        return axis.format(value, value + spread / 1000)
    elif spread:
        value = round(value, max(2 - math.floor(math.log10(spread)), 0))
    return axis.format(value)


@stored("Refit")
@dataclass(frozen=True, eq=False)
class Refit:
    """The `thresholds` of one fit, each with its variable's name and axis."""

    name: str
    thresholds: Floats
    variables: list[str]
    axes: list[Axis]
    texts: list[str]
    bic: float = np.nan
    is_inside: bool = True  # of the intervals that the report gives

    @classmethod
    def of(
        cls, name: str, problem: Problem, solution: Solution, bic: float = np.nan
    ) -> "Refit":
        """Keep none of the rows."""
        problems = [problem] * len(solution.thresholds)
        if HasParts in problem.offers:
            problems = [own for own, _ in problem.using(HasParts).parts(solution)]
        names, axes = (
            [getattr(p.variable, part) for p in problems] for part in ("name", "axis")
        )
        texts = list(map(_printed, problems, solution.thresholds))
        return cls(name, solution.thresholds, names, axes, texts, bic)

    @property
    def threshold(self) -> Any:
        """The threshold in its variable's type, a tuple of several, or NaN."""
        pairs = zip(self.axes, self.thresholds, strict=True)
        values = tuple(axis.decode(np.array([value]))[0] for axis, value in pairs)
        return values if len(values) > 1 else values[0] if values else np.nan

    def printed(self, usual: list[str], words: Wording) -> str:
        """Print the thresholds, with their variables unless those are the `usual` ones."""
        results = words.results
        # The study's own threshold reads as in its conclusion.
        own = dict(
            zip(
                results.thresholds,
                (t[0] for t in threshold_texts(results)),
                strict=False,
            )
        )
        texts = list(map(own.get, self.thresholds, self.texts))
        if set(self.variables) <= set(usual[:1]):
            return "; ".join(texts)
        pairs = zip(self.variables, texts, strict=True)
        return "; ".join(
            f"{words.options.label(name)} = {text}" for name, text in pairs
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
