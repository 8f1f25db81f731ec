"""The multiplier method of Hansen (1996), over one or several processes at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import check_choice, check_flag
from ..._core.runtime.multipliers import KINDS, block_size
from ..._core.runtime.parallel import Resampler, check_resamples
from ..._core.runtime.progress import progress_bar, tracking
from ..._core.score.score_null import ScoreNull
from ..._types import Floats
from .._preconditions import NothingToTest
from .block_draws import BlockDraws
from .bootstraps import WildBootstrap
from .pooling import Simulated, functionals, with_companions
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


def _chunk_size(n_rows: int) -> int:
    """Return whole blocks of draws, enough that handing them to a worker costs little."""
    width = block_size(n_rows)
    return width * max(_CHUNK_CELLS // (n_rows * width), 1)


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
    def needs_rows(self) -> str:
        """The option that sums by bin cannot serve, if there is one."""
        allowed = {
            "kind": ("auto", "lm"),
            "cov_type": ("auto", "robust"),
            "restudentize": (False,),
        }
        given = {name: getattr(self, name) for name in allowed}
        others = (name for name in allowed if given[name] not in allowed[name])
        return " and ".join(f"{name}={given[name]!r}" for name in others)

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
            null = (process.sup_f or process).null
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

    def _result(
        self, every: list[Simulated], hypothesis: Hypothesis
    ) -> HypothesisResult:
        method = f"{_KIND_NAMES[self.kind]}, {every[0].method}"
        count, by_functional = sum(each.size for each in every), {}
        pooled = functionals(np.array([each.reduced for each in every]), count)
        for name in ("sup",) if self.kind in _SUP_ONLY else _FUNCTIONALS:
            words = f"{name}-{method}" if count > 1 else method
            by_functional[name] = hypothesis.simulated(
                pooled[name][0], pooled[name][1:], words
            )
        result = replace(by_functional[self.functional], by_functional=by_functional)
        return with_companions(result, every, hypothesis)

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
        joint = self._result(every, hypothesis)
        by_variable = {
            name: joint if len(every) == 1 else self._result([each], hypothesis)
            for name, each in processes.items()
        }
        return replace(joint, by_variable=by_variable)
