"""Resampling in chunks, with the same numbers on any backend and worker count."""

import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from .._checks import check_generator, check_integer, is_integer

Result = TypeVar("Result")

MAX_RESAMPLES = 1_000_000


def check_resamples(n_resamples: Any) -> int:
    """Return `n_resamples` if it is within the limit."""
    return check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES)


class _OneBlasThread:
    """Holds BLAS at one thread while any chunk of this process runs.

    Its sums then come in one order everywhere, and workers do not crowd each other.
    """

    def __init__(self) -> None:
        self._controller = ThreadpoolController()
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limits = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.restore_original_limits()


@cache
def _blas(process: int) -> _OneBlasThread:
    """Return the limiter of a process; a forked child must not share a lock."""
    return _OneBlasThread()


def _run_chunk(
    task: bytes, seed: np.random.SeedSequence, size: int, *arrays: Any
) -> Any:
    with _blas(os.getpid()).held():
        return pickle.loads(task, buffers=arrays)(np.random.default_rng(seed), size)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


class Resampler:
    """Runs tasks of the form `task(rng, size)`, each run on seeds of its own."""

    def __init__(self, n_jobs: Any, random_state: Any, verbose: Any) -> None:
        if not (n_jobs is None or (is_integer(n_jobs) and n_jobs != 0)):
            raise ValueError(
                f"n_jobs must be None or an integer other than 0; got {n_jobs!r}."
            )
        if not (isinstance(verbose, int | np.bool_) or verbose == "auto"):
            raise ValueError(f"verbose must be True, False or 'auto'; got {verbose!r}.")
        self._n_jobs, self._verbose = n_jobs, verbose
        self._rng = check_generator(random_state)

    def run(
        self,
        task: Callable[[np.random.Generator, int], Result],
        n_resamples: int,
        chunk_size: int,
        *,
        releases_gil: bool = False,
    ) -> list[Result]:
        """Return the result of each chunk. `chunk_size` must not depend on workers."""
        root = np.random.SeedSequence(self._rng.integers(2**63, size=2).tolist())
        starts = range(0, n_resamples, chunk_size)
        sizes = [min(chunk_size, n_resamples - start) for start in starts]
        # Arrays travel as direct arguments, which Dask sends once and loky maps.
        buffers: list[pickle.PickleBuffer] = []
        header = pickle.dumps(task, protocol=5, buffer_callback=buffers.append)
        arrays = [np.frombuffer(buffer.raw(), dtype=np.uint8) for buffer in buffers]
        calls = (
            delayed(_run_chunk)(header, root.spawn(1)[0], size, *arrays)
            for size in sizes
        )
        options = {
            # Resolved here, since a preference for threads would override the context's.
            "n_jobs": self._n_jobs or effective_n_jobs(None),
            "prefer": "threads" if releases_gil else None,
        }
        try:
            parallel = Parallel(return_as="generator", **options)
        except ValueError:  # the multiprocessing backend cannot stream
            parallel = Parallel(**options)
        results = []
        with _blas(os.getpid()).held(), self._progress(n_resamples) as advance:
            for result, size in zip(parallel(calls), sizes, strict=True):
                results.append(result)
                advance(size)
        return results

    @contextmanager
    def _progress(self, total: int) -> Iterator[Callable[[int], Any]]:
        is_auto = self._verbose == "auto"
        if not (_is_watched() if is_auto else self._verbose):
            yield int
            return
        from tqdm import tqdm

        with tqdm(
            total=total, unit="draw", delay=2 * is_auto, leave=not is_auto
        ) as bar:
            yield bar.update
