"""How many threads a fit may use."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from gamformula._core.memory import keep_freed_memory

# From about this many coefficients, BLAS's own threads pay for themselves.
_WIDE = 600


class _BlasLimits:
    """BLAS has one setting for the whole process, so fits that overlap have to share it.

    The lowest limit of any running fit holds, and the last to finish restores the user's own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._limits: list[int | None] = []
        self._original: list[int] = []

    @contextmanager
    def at_most(self, limit: int | None) -> Iterator[int]:
        """Yield the number of threads that the user allows BLAS."""
        with self._lock:
            if not self._limits:
                self._original = [library.num_threads for library in _blas().lib_controllers]
            self._limits.append(limit)
        try:
            self._apply()
            yield min(self._original or [os.cpu_count() or 1])
        finally:
            self._apply(finished=[limit])

    def _apply(self, finished: Sequence[int | None] = ()) -> None:
        with self._lock:
            for limit in finished:
                self._limits.remove(limit)
            lowest = min(filter(None, self._limits), default=None)
            for library, original in zip(_blas().lib_controllers, self._original, strict=True):
                if library.num_threads != (lowest or original):
                    library.set_num_threads(lowest or original)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_blas_limits = _BlasLimits()


@contextmanager
def block_threads(width: int, threads: int | None = None) -> Iterator[int]:
    """Yield the threads for blocks of rows. They take over from BLAS unless the model is wide."""
    keep_freed_memory()
    is_wide = width >= _WIDE
    with _blas_limits.at_most(threads if is_wide else 1) as allowed:
        yield 1 if is_wide else threads or min(allowed, 8)
