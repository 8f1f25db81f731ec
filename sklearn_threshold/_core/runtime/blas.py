"""One BLAS thread while we work: sums come in one order, and no idle thread spins."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

# Libraries, each with the number of threads that it had.
_Lowered = list[tuple[Any, int]]


def _is_per_thread(library: Any) -> bool:
    layer = getattr(library, "threading_layer", None)
    return library.internal_api == "mkl" or layer == "openmp"


class _Limiter:
    """Each thread lowers its own limits. The last to leave restores the process's."""

    def __init__(self, controller: Any) -> None:
        self._controller = controller
        libraries = controller.lib_controllers
        self._own = [each for each in libraries if _is_per_thread(each)]
        self._shared = [each for each in libraries if not _is_per_thread(each)]
        self._lock, self._users = threading.Lock(), 0
        self._lowered: _Lowered = []

    def _set(self, counts: _Lowered) -> None:
        for library, count in counts:
            library.set_num_threads(count)
        if counts:
            # Since threadpoolctl 3.8 the thread that sets a shared limit owns it, and the
            # others are ignored, until it leaves its outermost block of limits.
            with self._controller.limit(limits=None):
                pass

    def _lower(self, libraries: list[Any]) -> _Lowered:
        counts = [(each, each.get_num_threads() or 1) for each in libraries]
        lowered = [(each, count) for each, count in counts if count > 1]
        self._set([(each, 1) for each, _ in lowered])
        return lowered

    def _restore(self, lowered: _Lowered) -> None:
        """Leave alone a limit that someone else has changed in the meantime."""
        self._set([pair for pair in lowered if pair[0].get_num_threads() == 1])

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            own = self._lower(self._own)
            if not self._users:
                self._lowered = self._lower(self._shared)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                self._restore(own if self._users else own + self._lowered)


# By process, since a forked child must not share a lock.
_limiters: dict[int, _Limiter] = {}


def one_blas_thread() -> AbstractContextManager[None]:
    """Hold BLAS at one thread within a block. Blocks may nest and overlap."""
    process = os.getpid()
    if process not in _limiters:
        controller = ThreadpoolController().select(user_api="blas")
        _limiters.setdefault(process, _Limiter(controller))
    return _limiters[process].held()
