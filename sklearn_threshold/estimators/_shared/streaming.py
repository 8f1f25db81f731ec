"""The setup of a least-squares model on a Dask frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..._checks import is_number
from ..._core.columns.formula import called_names
from ..._core.columns.lazy import is_partitioned
from ..._core.columns.roles import Roles
from ..._core.columns.table import Table
from ..._core.columns.vocabulary import LEARNING
from ..._core.kinks.knots import QUADRATIC_PLATEAU
from ..._core.problem import Problem
from ..._core.squares.base import SquaresProblem
from ..._core.streamed.atlas import Atlas, n_bins
from ..._core.streamed.passes import Columns
from ..._core.streamed.problem import StreamedJump, StreamedKink, StreamedProblem
from ..._core.streamed.refine import refined
from .partitions import Frames, Partitions, Reader
from .pilot import draw_pilot, used_columns
from .setup import Setup


def _formulas(parameters: dict[str, Any]) -> list[str]:
    keys: list[Any] = []
    for role in map(parameters.get, ("threshold_variable", "regressors", "common")):
        keys += role if isinstance(role, list | tuple) else [role]
    return [k for k in keys if isinstance(k, str) and k.lstrip().startswith("~")]


def are_frames(X: Any, y: Any, weights: Any) -> bool:
    """Tell whether the data are a Dask frame and its series, with any weights."""
    has_weights = weights is None or is_number(weights) or is_partitioned(weights, 1)
    return is_partitioned(X, 2) and is_partitioned(y, 1) and has_weights


def obstacle(parameters: dict[str, Any], X: Any, y: Any, weights: Any) -> str:
    """Name what keeps a model that can stream from doing so, if anything does."""
    if not are_frames(X, y, weights):
        return "A mixture of Dask's and other containers, or a Dask array,"
    for name in ("absorb", "through", "flat"):
        if parameters.get(name) is not None:
            return name
    if parameters.get("shape") == QUADRATIC_PLATEAU:
        return f"shape={QUADRATIC_PLATEAU!r}"
    calls = [n for f in _formulas(parameters) for n in called_names(f) if n in LEARNING]
    return f"A formula with {calls[0]}(), which learns from all rows," if calls else ""


@dataclass(frozen=True, eq=False)
class StreamedSetup(Setup):
    """Its data are a pilot sample of the `source`."""

    source: Partitions

    @classmethod
    def of(
        cls,
        frames: Frames,
        parameters: dict[str, Any],
        find_roles: Callable[[Table], Roles],
        set_up: Callable[[Any, Any, Any], Setup],
        numeric_columns: Callable[[Roles], list[int]],
    ) -> "StreamedSetup":
        """Learn the columns from a pilot, by the functions that do so in memory."""
        whole = frames.X
        frames = replace(frames, X=frames.X[used_columns(frames.X, find_roles)])
        codes_numbers = any(
            "C(" in each or "cut(" in each for each in _formulas(parameters)
        )
        pilot = set_up(*draw_pilot(frames, whole, codes_numbers))
        table, roles = pilot.data.table, pilot.roles
        reader = Reader(
            table.names,
            table.derived,
            table.sloped,
            numeric_columns(roles),
            roles.threshold_columns,
            replace(pilot.block, values=pilot.block.values[:0].copy()),
            parameters["missing"] == "drop",
        )
        return cls(
            pilot.data, pilot.block, roles, pilot.rules, Partitions(frames, reader)
        )

    def _streamed(
        self, kind: type[StreamedProblem], pilot: SquaresProblem, **options: Any
    ) -> Any:
        columns = Columns.like(pilot.design, pilot.variable.position)
        size = min(n_bins(columns.width), pilot.n_rows // (2 * columns.width) + 1)
        atlas = Atlas.survey(self.source, columns, pilot.sample, self.rules, size)
        sample, design = atlas.arrays(kind.is_continuous)
        problem = kind(
            sample, self.rules, pilot.variable, design, atlas=atlas, **options
        )
        return refined(problem) if self.searches else problem

    def jump_problem(self, position: int, middle: bool = False) -> StreamedJump:
        return self._streamed(
            StreamedJump, super().jump_problem(position), middle=middle
        )

    def kink_problem(self, position: int, shape: str) -> StreamedKink:
        return self._streamed(
            StreamedKink, super().kink_problem(position, shape), shape=shape
        )

    def n_dropped(self, problem: Problem) -> int:
        assert isinstance(problem, StreamedProblem)
        return problem.atlas.n_dropped
