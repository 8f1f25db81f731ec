"""The default test's draws on many independent rows, from sums over blocks."""

from dataclasses import dataclass, replace

import numpy as np

from ..._calibration import BLOCKED_ROWS
from ..._core.score.alternative import SplitAlternative
from ..._core.score.block_scores import BlockScores, BlockStatistic, row_shares
from ..._types import Floats, Ints
from .bootstraps import WildBootstrap
from .process import Process
from .sup_f import SupF
from .variants import f_ratio


@dataclass(frozen=True, eq=False)
class BlockDraws:
    """A task that gives the rows of `Process.draw`, or of `SupF.draw`, and holds no data.

    Each edge stands for `counts` splits. `companions` are the places of theirs among the
    edges, and `mixing` is their alternative's. `squares` are the sum that a sup-F's draws share.
    """

    scores: BlockScores
    counts: Floats
    leading: BlockStatistic
    companions: Ints
    mixing: Floats | None
    n_rows: int
    squares: float = 0.0
    explained: BlockStatistic | None = None

    @staticmethod
    def suit(process: Process) -> bool:
        """Tell whether each of many rows has a sign of its own, and moves no other's fit."""
        return (
            type(process) is Process
            and isinstance(process.noise, WildBootstrap)
            and isinstance(process.alternative, SplitAlternative)
            and process.clusters is None
            and process.null.effects is None
            and len(process.null.residuals) >= BLOCKED_ROWS
        )

    @classmethod
    def of(cls, process: Process, factors: Floats) -> "BlockDraws":
        """Return the task of a process that they `suit`, as yet without its sup-F."""
        alternative, nulls = process.alternative, [process.null]
        assert isinstance(alternative, SplitAlternative)
        shares = row_shares(process.null, alternative, factors)
        if process.sup_f and (pulled := process.sup_f.null) is not process.null:
            nulls.append(pulled)
            own = replace(process, null=pulled).factors()
            shares = np.maximum(shares, row_shares(pulled, alternative, own))
        companions = process.companions
        wanted = companions.places if companions else np.empty(0, np.int64)
        scores = BlockScores.of(nulls, alternative, shares, wanted)
        places = scores.places
        gaps = np.diff(np.r_[-1, places, len(alternative)])
        counts = np.convolve(gaps, [0.5, 0.5], "valid")
        return cls(
            scores,
            counts,
            scores.statistic(factors[places], 0),
            places.searchsorted(wanted),
            alternative.take(wanted).mixing,
            len(process.null.residuals),
        )

    def beside(self, sup_f: SupF) -> "BlockDraws":
        """Add a sup-F, whose factors are those at the edges."""
        residuals = sup_f.process.null.residuals
        return replace(
            self,
            squares=float(residuals @ residuals),
            explained=self.scores.statistic(sup_f.factors, -1),
        )

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        drawn = self.scores.draw(rng, size)
        statistics, peak = self.leading(drawn[0][0])
        scaled = np.exp((statistics - peak) / 2)
        scores, errors = drawn[-1]
        further = scores[self.companions]
        if self.mixing is not None:
            further = self.mixing[:, None] @ further
        rows = [peak, self.counts @ statistics, self.counts @ scaled]
        rows += list(further.reshape(-1, size))
        if self.explained is not None:
            explained = self.explained(scores)[1]
            total = self.squares - np.einsum("ij,ij->j", errors, errors)
            rows.append(f_ratio(explained, total, self.n_rows))
        return np.array(rows)
