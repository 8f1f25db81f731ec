"""The multiplier method of Hansen (1996), over one or several processes at once."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import check_choice, check_flag
from ..._core.covariance import CovarianceRule
from ..._core.multipliers import KINDS, block_size
from ..._core.parallel import Resampler, check_resamples
from ..._core.progress import tracking
from ..._types import Floats
from .._preconditions import NothingToTest
from .process import Process, reduce_statistics
from .results import Hypothesis, HypothesisResult

TEST_COV_TYPES = ("robust", "hc1", "hc3", "homoskedastic", "cluster")
_CHUNK_CELLS = 1 << 22
_FUNCTIONALS = ("sup", "ave", "exp")


def _draw(
    processes: list[Process], factors: list[Any], rng: np.random.Generator, size: int
) -> Floats:
    """Return each process's reduced statistics, from one set of multipliers."""
    blocks, width = [], block_size(len(processes[0].null.residuals))
    for start in range(0, size, width):
        multipliers = processes[0].multipliers.draw_units(rng, min(width, size - start))
        blocks.append(
            [p.draw(multipliers, f) for p, f in zip(processes, factors, strict=True)]
        )
    return np.concatenate(blocks, axis=2)


def _chunk_size(n_rows: int) -> int:
    """Return whole blocks of draws, enough that handing them to a worker costs little."""
    width = block_size(n_rows)
    return width * max(_CHUNK_CELLS // (n_rows * width), 1)


def _functionals(reduced: Floats, count: int) -> dict[str, Floats]:
    """Pool processes, on the first axis, that have `count` statistics in all."""
    peaks, sums, scaled = reduced.swapaxes(0, 1)
    peak = peaks.max(axis=0)
    total = (scaled * np.exp((peaks - peak) / 2)).sum(axis=0)
    return {
        "sup": peak,
        "ave": sums.sum(axis=0) / count,
        "exp": peak / 2 + np.log(total / count),
    }


@dataclass(frozen=True)
class MultiplierTest:
    """The checked options of a test."""

    kind: str
    functional: str
    multiplier: str
    restudentize: bool
    n_resamples: int
    resampler: Resampler

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("lm", "wald"))
        check_choice("functional", self.functional, _FUNCTIONALS)
        check_choice("multiplier", self.multiplier, KINDS)
        check_flag("restudentize", self.restudentize)
        check_resamples(self.n_resamples)

    def run(
        self,
        processes: dict[str | int, Process],
        rule: CovarianceRule,
        hypothesis: Hypothesis,
    ) -> HypothesisResult:
        """Test all processes jointly, and each alone."""
        every = list(processes.values())
        n_tested = max(process.alternative.n_tested for process in every)
        if 0 < rule.n_clusters <= n_tested:
            raise ValueError(
                f"There are {rule.n_clusters} clusters for {n_tested} tested "
                "coefficients, and the clusters must outnumber them. Use finer groups, "
                "or make some regressors common."
            )
        with tracking(self.resampler.verbose):
            statistics, factors = zip(*(p.standardize() for p in every), strict=True)
        if not any(each.any() for each in factors):
            raise NothingToTest(
                "The alternative adds nothing to the null's regressors at any candidate. "
                "Use a threshold variable or term that they do not already determine."
            )
        kept = [None] * len(every) if self.restudentize else list(factors)
        chunks = self.resampler.run(
            partial(_draw, every, kept),
            self.n_resamples,
            8 if self.restudentize else _chunk_size(len(every[0].null.residuals)),
            releases_gil=not self.restudentize,
        )
        observed = np.array([reduce_statistics(each[:, None]) for each in statistics])
        reduced = np.concatenate([observed, *chunks], axis=2)
        counts = [len(each) for each in statistics]

        def results(part: slice) -> HypothesisResult:
            kind = "LM" if self.kind == "lm" else "Wald"
            by_functional = {
                name: hypothesis.simulated(
                    values[0], values[1:], f"{name}-{kind}, {rule.describe()}"
                )
                for name, values in _functionals(
                    reduced[part], sum(counts[part])
                ).items()
            }
            return replace(by_functional[self.functional], by_functional=by_functional)

        joint = results(slice(None))
        by_variable = {
            name: joint if len(every) == 1 else results(slice(i, i + 1))
            for i, name in enumerate(processes)
        }
        return replace(joint, by_variable=by_variable)
