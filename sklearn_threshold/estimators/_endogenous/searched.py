"""What the problems share whose slopes are IV, and whose search is least squares."""

from abc import abstractmethod
from functools import cached_property

from ..._core.results import LocalJump, Solution
from ..._core.search.candidates import Splits
from ..._core.search.penalty import Optimum
from ..._core.squares.absorbed import AbsorbedProblem
from ..._core.squares.base import SquaresProblem
from ..._core.squares.jump import LeastSquaresProblem
from ..._types import Floats


class SearchedByLeastSquares(SquaresProblem):
    """The thresholds, their number and their sets come from another regression."""

    @abstractmethod
    def _regression(self) -> AbsorbedProblem | LeastSquaresProblem:
        """Build that regression."""

    @cached_property
    def searched(self) -> AbsorbedProblem | LeastSquaresProblem:
        regression = self._regression()
        # Its short cuts may try only the splits that leave the slopes enough rows.
        vars(regression)["candidates"] = self.candidates
        return regression

    def criterion(self, thresholds: Floats) -> float:
        return self.searched.criterion(thresholds)

    def criterion_at(self, fixed: Floats, j: int, splits: Splits) -> Floats:
        return self.searched.criterion_at(fixed, j, splits)

    def global_optima(self, most: int) -> list[Optimum]:
        return self.searched.global_optima(most)

    def starts(self, count: int) -> list[Floats]:
        return self.searched.starts(count)

    def regime_noise(self, thresholds: Floats) -> Floats:
        return self.searched.regime_noise(thresholds)

    def noise_of_change(self, fewer: Floats, more: Floats) -> float:
        return self.searched.noise_of_change(fewer, more)

    def serial_noise(self, fits: list[Floats]) -> list[float]:
        return self.searched.serial_noise(fits)

    def jump(self, solution: Solution, j: int, rows: slice) -> LocalJump:
        return self.searched.jump(self.searched.solve(solution.thresholds), j, rows)
