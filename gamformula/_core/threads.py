"""How many threads a fit may use."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from gamformula._core.memory import keep_freed_memory

# From about this many coefficients, BLAS's own threads pay for themselves.
_WIDE = 600


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any fit in the process wants that."""

    def __init__(self) -> None:
        self._lock, self._users, self._allowed = threading.Lock(), 0, 1
        self._limiter: Any = None

    def __enter__(self) -> int:
        """Return the number of threads that BLAS was allowed."""
        with self._lock:
            if not self._users:
                counts = [library.num_threads for library in _blas().lib_controllers]
                self._allowed = min(counts) if counts else os.cpu_count() or 1
                self._limiter = _blas().limit(limits=1) if max(counts, default=1) > 1 else None
            self._users += 1
            return self._allowed

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._limiter:
                self._limiter.restore_original_limits()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_single_threaded_blas = _SingleThreadedBlas()


@contextmanager
def block_threads(width: int, threads: int | None = None) -> Iterator[int]:
    """Yield the threads for blocks of rows. They take over from BLAS unless the model is wide."""
    keep_freed_memory()
    if width >= _WIDE:
        with _blas().limit(limits=threads):
            yield 1
    else:
        with _single_threaded_blas as allowed:
            yield threads or min(allowed, 8)
