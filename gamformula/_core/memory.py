"""How much memory a fit may use."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from gamformula.errors import FitError

_BLOCK_ROWS = 32_768
_BLOCK_BYTES = 16 * 2**20


def block_rows(gram_size: int, row_width: int) -> int:
    """Return the rows in a block: few enough for the cache, enough to outweigh a sum of X'WX."""
    row_width = max(row_width, 1)
    return max(min(_BLOCK_ROWS, _BLOCK_BYTES // (8 * row_width)), gram_size // row_width)


def require_memory(
    width: int,
    gram_size: int,
    n_penalties: int,
    linear: bool,
    limit: int | None,
    *,
    at_least: bool = False,
) -> None:
    """Refuse a model whose matrices of the size of X'WX would not fit, before any is allocated."""
    needed = 8 * gram_size * (24 + (0 if linear else 6 * n_penalties))
    allowed = _machine_bytes() if limit is None else limit
    if needed > allowed:
        raise FitError(
            f"The model has {'at least ' * at_least}{width:,} coefficients and {n_penalties} "
            "penalties, and needs about "
            f"{needed / 1e9:,.3g} GB of memory, but {allowed / 1e9:,.3g} GB are allowed. Use a "
            "smaller k, fewer factor levels or fewer terms, or raise Control(max_bytes=)."
        )


def require_square(width: int, count: int) -> None:
    """Refuse a result that takes `count` full matrices of `width` rows and columns."""
    needed, allowed = 8 * count * width**2, _machine_bytes()
    if needed > allowed:
        raise FitError(
            f"This needs full matrices of {width:,} by {width:,} coefficients, about "
            f"{needed / 1e9:,.3g} GB, but there are {allowed / 1e9:,.3g} GB of memory. Standard "
            "errors, predictions and simulate() need none."
        )


def _machine_bytes() -> float:
    """Return the least that the machine, a container or ulimit allows this process."""
    return min([float("inf"), *_fixed_limits(), *_ulimits()])


@cache
def _fixed_limits() -> tuple[int, ...]:
    return (*_physical_memory(), *_cgroup_limits(Path("/")))


def _physical_memory() -> Iterator[int]:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is 64 bytes. It opens with its own size, and then the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            yield status[1]
    else:
        with suppress(AttributeError, ValueError, OSError):
            yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Read the limits of this process's control group and of those above it, v1 and v2."""
    groups = [Path()]  # inside a container, its own group is mounted as the top one
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group = Path(name.lstrip("/"))
                groups += [group, *group.parents]
    for group in set(groups):
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                yield int((root / "sys/fs/cgroup" / file).read_text())


def _ulimits() -> Iterator[int]:
    """Yield what is left under ``ulimit -v`` and ``ulimit -d``, which count libraries too."""
    if sys.platform == "win32":
        return
    import resource

    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit, pages = resource.getrlimit(kind)[0], 0
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[field])
            yield max(limit - pages * resource.getpagesize(), 0)


@cache
def keep_freed_memory() -> None:
    """Free one large array, untouched, so that temporaries stop costing page faults.

    glibc hands freed memory back to the system until it has seen so large an allocation freed
    (the dynamic threshold of mallopt(3)). Those faults are a quarter of a fit of 10,000 rows.
    """
    np.empty(_BLOCK_BYTES, dtype=np.uint8)
