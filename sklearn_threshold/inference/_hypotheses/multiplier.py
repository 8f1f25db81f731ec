"""The multiplier method of Hansen (1996), over one or several processes at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._checks import check_choice, check_flag
from ..._core.runtime.multipliers import KINDS, block_size
from ..._core.runtime.parallel import Resampler, check_resamples
from ..._core.runtime.progress import progress_bar, tracking
from ..._core.score.score_null import ScoreNull
from ..._types import Floats
from .._context import Corrections
from .._preconditions import NothingToTest
from .block_draws import BlockDraws
from .bootstraps import WildBootstrap
from .companions import joint_pvalue
from .process import Process, reduce_statistics
from .results import Hypothesis, HypothesisResult
from .sieve import SieveBootstrap
from .sup_f import SUP_F, SupF

_CHUNK_CELLS = 1 << 22
_BLOCKED_CHUNK = 32
_FUNCTIONALS = ("sup", "ave", "exp")
_KIND_NAMES = {
    "auto": "LM",
    "lm": "LM",
    "wald": "Wald",
    "f": "F",
    "lr": "LR on the score's draws",
}
# The kinds that have only a largest statistic, and the options that each takes.
_SUP_ONLY: dict[str, dict[str, tuple[Any, ...]]] = {
    "f": {"cov_type": ("auto", "homoskedastic"), "multiplier": ("rademacher",)},
    "lr": {"cov_type": ("auto", "robust", "homoskedastic", "cluster", "hac", "quasi")},
}


def _draw(
    process: Process,
    sup_f: SupF | None,
    factors: Any,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    """Return the reduced statistics of `size` draws."""
    blocks, width = [], block_size(len(process.null.residuals))
    draw = partial(sup_f.draw, process) if sup_f else process.draw
    for start in range(0, size, width):
        units = process.noise.draw_units(rng, min(width, size - start))
        blocks.append(draw(units, factors))
    return np.concatenate(blocks, axis=1)


class Simulated(NamedTuple):
    """One process's reduced statistics, the observed first, and their number in each.

    Where there are two laws to draw from, their statistics are stacked. `companions` are
    the further statistics, by name.
    """

    reduced: Floats
    size: int
    adds_something: bool
    method: str
    companions: dict[str, Floats]


def _chunk_size(n_rows: int) -> int:
    """Return whole blocks of draws, enough that handing them to a worker costs little."""
    width = block_size(n_rows)
    return width * max(_CHUNK_CELLS // (n_rows * width), 1)


def _functionals(reduced: Floats, count: int) -> dict[str, Floats]:
    """Pool processes, on the first axis, that have `count` statistics in all."""
    if reduced.shape[1] > 3:
        # The larger of two laws' ordered draws give the larger p-value.
        first, second = (
            _functionals(each, count) for each in np.split(reduced, 2, axis=1)
        )
        for name, values in first.items():
            values[1:] = np.maximum(np.sort(values[1:]), np.sort(second[name][1:]))
        return first
    peaks, sums, scaled = reduced.swapaxes(0, 1)
    peak = peaks.max(axis=0)
    total = (scaled * np.exp((peaks - peak) / 2)).sum(axis=0)
    return {
        "sup": peak,
        "ave": sums.sum(axis=0) / count,
        "exp": peak / 2 + np.log(total / count),
    }


def _with_companions(
    result: HypothesisResult, processes: list[Simulated], hypothesis: Hypothesis
) -> HypothesisResult:
    """Give a sup-LM's result the p-value of all the statistics together."""
    statistics: dict[str, Floats] = {}
    for process in processes:
        for name, values in process.companions.items():
            statistics[name] = np.maximum(statistics.get(name, values), values)
    if not statistics:
        return result
    by_statistic = {"sup-LM": replace(result, by_functional={})} | {
        name: hypothesis.simulated(
            values[0], values[1:], f"{name}, {processes[0].method}"
        )
        for name, values in statistics.items()
    }
    leading = np.append(result.statistic, result.null_distribution)
    pvalue = joint_pvalue([leading, *statistics.values()])
    method = (
        f"{result.method}; p-value together with the {' and the '.join(statistics)}"
    )
    return replace(result, pvalue=pvalue, method=method, by_statistic=by_statistic)


@dataclass(frozen=True)
class MultiplierTest:
    """The checked options of a test."""

    kind: str
    functional: str
    multiplier: str
    restudentize: bool
    n_resamples: int
    resampler: Resampler
    cov_type: str

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, tuple(_KIND_NAMES))
        check_choice("functional", self.functional, _FUNCTIONALS)
        check_choice("multiplier", self.multiplier, KINDS)
        check_flag("restudentize", self.restudentize)
        check_resamples(self.n_resamples)
        if self.kind not in _SUP_ONLY:
            return
        shared = {"functional": ("sup",), "restudentize": (False,)}
        for name, allowed in (shared | _SUP_ONLY[self.kind]).items():
            if getattr(self, name) not in allowed:
                raise ValueError(
                    f"kind={self.kind!r} has its own statistic and draws, and does not take "
                    f"{name}={getattr(self, name)!r}. Leave that out, or use kind='lm'."
                )

    def check_groups(self, groups: Any) -> None:
        """Refuse groups that the test would not use."""
        if self.kind == "f" and groups is not None:
            raise ValueError(
                "kind='f' resamples a panel's entities, or else rows, and takes no "
                "groups or strata. Leave them out, or use kind='lm'."
            )

    @property
    def statistic(self) -> str:
        """The kind of the statistic that leads the draws."""
        return "lm" if self.kind in ("auto", "lr") else self.kind

    @property
    def has_companions(self) -> bool:
        """Whether other statistics may join the sup-LM."""
        return (
            self.kind == "auto" and self.functional == "sup" and not self.restudentize
        )

    @property
    def is_recipe(self) -> bool:
        """Whether any option asks for a paper's own statistic or draws."""
        options = (self.statistic, self.cov_type, self.multiplier, self.restudentize)
        return options != ("lm", "auto", "rademacher", False)

    @property
    def corrections(self) -> Corrections:
        """Only the default test has any."""
        return Corrections.of(is_recipe=self.is_recipe)

    @property
    def needs_rows(self) -> str:
        """The option that sums by bin cannot serve, if there is one."""
        allowed = {
            "kind": ("auto", "lm"),
            "cov_type": ("auto", "robust"),
            "restudentize": (False,),
        }
        others = [
            name
            for name, values in allowed.items()
            if getattr(self, name) not in values
        ]
        return " and ".join(f"{name}={getattr(self, name)!r}" for name in others)

    def _describe(self, first: Process) -> str:
        """Return the words for the variance and the draws."""
        is_panel = first.null.entities is not None
        if self.kind == "f":
            return f"residuals resampled by {'entity' if is_panel else 'row'}"
        if isinstance(first.noise, SieveBootstrap):
            name = "Driscoll-Kraay" if first.rule.shares_periods else "HAC"
            return f"{name} (autoregression of order {first.noise.order})"
        if first.blends:
            return "robust, adjusted for skewed residuals"
        if first.rule.is_quasi:
            return first.rule.describe()
        if isinstance(first.null, ScoreNull) and not first.rule.has_dependent_rows:
            is_wild = first.null.simulate and isinstance(first.noise, WildBootstrap)
            return "with the model's information" + " and robust draws" * bool(is_wild)
        return first.rule.describe()

    def _task(
        self, process: Process, factors: Floats, is_alone: bool
    ) -> tuple[Callable[[np.random.Generator, int], Floats], int, SupF | None]:
        """Return what draws, how many at a time, and any sup-F.

        Processes that are tested jointly need the same sign for each row, which blocks lose.
        """
        if is_alone and not self.is_recipe and BlockDraws.suit(process):
            blocks = BlockDraws.of(process, factors)
            sup_f = SupF.beside(process, blocks.scores.places)
            return blocks.beside(sup_f) if sup_f else blocks, _BLOCKED_CHUNK, sup_f
        sup_f = SupF.beside(process)
        if self.restudentize:
            return partial(_draw, process, sup_f, None), 8, sup_f
        size = _chunk_size(len(process.null.residuals))
        return partial(_draw, process, sup_f, factors), size, sup_f

    def _simulate(
        self, process: Process, is_alone: bool, entropy: list[int], bar: Any
    ) -> Simulated:
        rule, n_tested = process.rule, process.alternative.n_tested
        if 0 < rule.n_clusters <= n_tested:
            raise ValueError(
                f"There are {rule.n_clusters} clusters for {n_tested} tested "
                "coefficients, and the clusters must outnumber them. Use finer groups, "
                "or make some regressors common."
            )
        with tracking(self.resampler.verbose):
            statistics, factors = process.standardize()
            task, size, sup_f = self._task(process, factors, is_alone)
        chunks = self.resampler.run(
            task,
            self.n_resamples,
            size,
            releases_gil=not self.restudentize,
            entropy=entropy,
            bar=bar,
        )
        drawn, companions = np.hstack(chunks), {}
        if sup_f:
            drawn, companions[SUP_F] = drawn[:-1], np.append(sup_f.statistic, drawn[-1])
        if process.companions:
            null = (process.plain or process).null
            own = process.companion_scores(null.residuals[:, None])
            drawn, scores = np.split(drawn, [-len(own)])
            shape = len(process.companions.alternative), n_tested, -1
            companions |= process.companions.statistics(
                np.hstack([own, scores]).reshape(shape)
            )
        if process.ratio:
            statistics, drawn = process.ratio(statistics, drawn)
        observed = reduce_statistics(statistics[:, None])
        reduced = np.hstack([np.resize(observed, (len(drawn), 1)), drawn])
        method = self._describe(process)
        return Simulated(
            reduced, len(statistics), bool(factors.any()), method, companions
        )

    def simulate(
        self, processes: Iterable[tuple[str | int, Process]], count: int
    ) -> dict[str | int, Simulated]:
        """Run up to `count` processes on the same random numbers, holding one at a time."""
        entropy, total = self.resampler.entropy(), count * self.n_resamples
        with progress_bar(self.resampler.verbose, total, "draw") as bar:
            return {
                key: self._simulate(each, count == 1, entropy, bar)
                for key, each in processes
            }

    def conclude(
        self, processes: dict[str | int, Simulated], hypothesis: Hypothesis
    ) -> HypothesisResult:
        """Test all processes jointly, and each alone."""
        every = list(processes.values())
        if not any(each.adds_something for each in every):
            raise NothingToTest(
                "The alternative adds nothing to the null's regressors at any candidate. "
                "Use a threshold variable or term that they do not already determine."
            )
        reduced = np.array([each.reduced for each in every])
        counts = [each.size for each in every]

        def results(part: slice) -> HypothesisResult:
            method = f"{_KIND_NAMES[self.kind]}, {every[part][0].method}"
            is_search = sum(counts[part]) > 1
            by_functional = {
                name: hypothesis.simulated(
                    values[0], values[1:], f"{name}-" * is_search + method
                )
                for name, values in _functionals(
                    reduced[part], sum(counts[part])
                ).items()
                if name == "sup" or self.kind not in _SUP_ONLY
            }
            result = replace(
                by_functional[self.functional], by_functional=by_functional
            )
            return _with_companions(result, every[part], hypothesis)

        joint = results(slice(None))
        by_variable = {
            name: joint if len(every) == 1 else results(slice(i, i + 1))
            for i, name in enumerate(processes)
        }
        return replace(joint, by_variable=by_variable)
