"""How much memory a fit may use."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from gamformula.errors import FitError

_BLOCK_ROWS = 32_768
_BLOCK_BYTES = 16 * 2**20


def block_rows(width: int, n_dense: int) -> int:
    """Return the rows in a block: few enough for the cache, enough to outweigh a p by p sum."""
    n_dense = max(n_dense, 1)
    return max(min(_BLOCK_ROWS, _BLOCK_BYTES // (8 * n_dense)), width**2 // n_dense)


def require_memory(width: int, n_penalties: int, linear: bool, limit: int | None) -> None:
    """Refuse a model whose p by p matrices would not fit, before any of them is allocated."""
    needed = 8 * width**2 * (24 + (0 if linear else 6 * n_penalties))
    allowed = _machine_bytes() if limit is None else limit
    if needed > allowed:
        raise FitError(
            f"The model has {width:,} coefficients and {n_penalties} penalties, and needs about "
            f"{needed / 1e9:,.3g} GB of memory, but {allowed / 1e9:,.3g} GB are allowed. Use a "
            "smaller k, fewer factor levels or fewer terms, or raise Control(max_bytes=)."
        )


@cache
def _machine_bytes() -> float:
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):  # a container may be allowed less
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


@cache
def keep_freed_memory() -> None:
    """Free one large array, untouched, so that temporaries stop costing page faults.

    glibc hands freed memory back to the system until it has seen so large an allocation freed
    (the dynamic threshold of mallopt(3)). Those faults are a quarter of a fit of 10,000 rows.
    """
    np.empty(_BLOCK_BYTES, dtype=np.uint8)
