"""Resampling in chunks, with the same numbers on any backend and worker count."""

import pickle
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from ..._checks import check_generator, check_integer, is_integer
from ..._findings import muted
from ..._types import Floats, Ints
from .blas import one_blas_thread
from .progress import progress_bar

Result = TypeVar("Result")

MAX_RESAMPLES = 1_000_000
_MOST_CHUNKS = 128


def check_resamples(n_resamples: Any) -> int:
    """Return `n_resamples` if it is within the limit."""
    return check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES)


def check_jobs(n_jobs: Any) -> None:
    """Refuse what joblib cannot take as a number of workers."""
    if not (n_jobs is None or (is_integer(n_jobs) and n_jobs != 0)):
        raise ValueError(
            f"n_jobs must be None or an integer other than 0; got {n_jobs!r}."
        )


def _pack(task: Any) -> list[Any]:
    """Return a task as a pickle and then its arrays, which Dask sends once and loky maps.

    One core reads the same pickle, so that its arrays are laid out, and summed, alike.
    """
    buffers: list[pickle.PickleBuffer] = []
    try:
        header = pickle.dumps(task, protocol=5, buffer_callback=buffers.append)
    except (pickle.PicklingError, AttributeError, TypeError):
        return [task]  # threads need no pickle, and loky and Dask take local classes
    if b"__main__" in header:
        return [task]  # a worker cannot import what the user's script defines
    return [header, *(np.frombuffer(each.raw(), dtype=np.uint8) for each in buffers)]


def _run_chunk(seed: np.random.SeedSequence, size: int, task: Any, *arrays: Any) -> Any:
    if isinstance(task, bytes):
        # Dask delivers unaligned buffers, which NumPy sums in another order.
        aligned = [each.copy() if each.ctypes.data % 8 else each for each in arrays]
        task = pickle.loads(task, buffers=aligned)
    with one_blas_thread(), muted():
        return task(np.random.default_rng(seed), size)


def _workers(n_jobs: int | None, releases_gil: bool) -> Parallel:
    """Return workers as the caller's `parallel_config` asks, else as suits the task."""
    with parallel_config() as config:
        prefer, configured = config["prefer"], config["n_jobs"]
    if prefer not in ("threads", "processes"):
        prefer = "threads" if releases_gil else None
    # Resolved here, since under a preference for threads joblib forgets the context's.
    if n_jobs is None:
        n_jobs = configured if is_integer(configured) else effective_n_jobs(None)
    try:
        return Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # the multiprocessing backend cannot stream
        return Parallel(n_jobs, prefer=prefer)


def _run_muted(task: Callable[[Floats], Floats], values: Floats) -> Floats:
    with muted():
        return task(values)


def map_chunks(
    task: Callable[[Floats], Floats],
    values: Floats | Ints,
    n_jobs: int | None,
    unit: str,
    verbose: Any = "auto",
) -> Floats:
    """Return `task(values)`, from chunks that are few, as each takes the task's data along."""
    if not len(values):
        return np.empty(0)
    chunks, results = np.array_split(values, min(len(values), _MOST_CHUNKS)), []
    with progress_bar(verbose, len(values), unit) as advance:
        calls = (delayed(_run_muted)(task, chunk) for chunk in chunks)
        for result in _workers(n_jobs, False)(calls):
            results.append(result)
            advance(len(result))
    return np.concatenate(results)


class Resampler:
    """Runs tasks of the form `task(rng, size)`, each run on seeds of its own."""

    def __init__(self, n_jobs: Any, random_state: Any, verbose: Any) -> None:
        check_jobs(n_jobs)
        if not (isinstance(verbose, int | np.bool_) or verbose == "auto"):
            raise ValueError(f"verbose must be True, False or 'auto'; got {verbose!r}.")
        self._n_jobs, self.verbose = n_jobs, verbose
        self._rng = check_generator(random_state)

    def entropy(self) -> list[int]:
        """Return new seeds. Runs that share them draw the same numbers."""
        return self._rng.integers(2**63, size=2).tolist()

    def run(
        self,
        task: Callable[[np.random.Generator, int], Result],
        n_resamples: int,
        chunk_size: int,
        *,
        releases_gil: bool = False,
        entropy: list[int] | None = None,
        bar: Callable[[int], Any] | None = None,
    ) -> list[Result]:
        """Return the result of each chunk. `chunk_size` must not depend on workers."""
        root = np.random.SeedSequence(entropy or self.entropy())
        starts = range(0, n_resamples, chunk_size)
        sizes = [min(chunk_size, n_resamples - start) for start in starts]
        packed = _pack(task)
        calls = (delayed(_run_chunk)(root.spawn(1)[0], size, *packed) for size in sizes)
        parallel, results = _workers(self._n_jobs, releases_gil), []
        own_bar = progress_bar(self.verbose, n_resamples, "draw")
        with one_blas_thread(), nullcontext(bar) if bar else own_bar as advance:
            for result, size in zip(parallel(calls), sizes, strict=True):
                results.append(result)
                advance(size)
        return results
