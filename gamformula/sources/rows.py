"""Sources of rows. The fitter sees the data only as sums over their blocks."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial, reduce
from typing import Any, TypeVar

import numpy as np

from gamformula.design.blocks import Block

T = TypeVar("T")
U = TypeVar("U")


def add(left: Any, right: Any) -> Any:
    """Add numbers and arrays, or plain tuples of them item by item."""
    if isinstance(left, tuple):
        return tuple(add(a, b) for a, b in zip(left, right, strict=True))
    return None if left is None else left + right


class Rows(ABC):
    """Blocks of rows, wherever they are held."""

    @property
    def is_one_block(self) -> bool:
        """Whether a block's sums are known to be the totals."""
        return False

    @abstractmethod
    def reduce(self, function: Callable[[Block], T], combine: Callable[[T, T], T] = add) -> T:
        """Apply `function` to every block and combine the results, in row order."""

    @abstractmethod
    def transformed(self, change: Callable[[Block], Block]) -> Rows:
        """Return the source whose blocks are ``change(block)``."""


@dataclass(eq=False)
class MemoryRows(Rows):
    """Blocks built on demand from columns in memory; the first `n_kept` are kept between passes."""

    builders: Sequence[Callable[[], Block]]
    n_kept: int
    threads: int = 1
    on_block: Callable[[int, int], None] | None = None
    _kept: dict[int, Block] = field(default_factory=dict)

    @property
    def is_one_block(self) -> bool:
        return len(self.builders) == 1

    def reduce(self, function: Callable[[Block], T], combine: Callable[[T, T], T] = add) -> T:
        if self.is_one_block:
            return self._apply(function, 0)
        return reduce(combine, self._results(function))

    def transformed(self, change: Callable[[Block], Block]) -> Rows:
        builders = [partial(self._apply, change, i) for i in range(len(self.builders))]
        n_kept = self.n_kept if self.is_one_block else 0  # more would double the cache
        return MemoryRows(builders, n_kept, self.threads, self.on_block)

    def _results(self, function: Callable[[Block], T]) -> Iterator[T]:
        positions = range(len(self.builders))
        results = map_in_order(partial(self._apply, function), positions, self.threads)
        for done, result in enumerate(results, start=1):
            if self.on_block:
                self.on_block(done, len(positions))
            yield result

    def _apply(self, function: Callable[[Block], T], position: int) -> T:
        block = self._kept.get(position) or self.builders[position]()
        if position < self.n_kept:
            self._kept[position] = block
        # A trial step may overflow; the fitter tests the sums that come back.
        with np.errstate(all="ignore"):
            return function(block)


def map_in_order(function: Callable[[U], T], items: Sequence[U], threads: int) -> Iterator[T]:
    """Yield ``function(item)`` in order, computed on threads.

    Few items are in flight at once, which bounds memory and lets Ctrl-C take effect promptly.
    """
    if threads == 1 or len(items) == 1:
        yield from map(function, items)
        return
    pool = _pool(threads, os.getpid())
    running: deque[Future[T]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="gamformula")
