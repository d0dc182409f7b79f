"""Passes over partitions as Dask graphs, with errors and warnings carried back as values."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, TypeVar

import dask
import numpy as np
from dask.base import get_scheduler
from dask.sizeof import sizeof

from gamformula._core.threads import block_threads
from gamformula.errors import Caution, GAMError, held_warnings
from gamformula.sources.source import Tick, WarnOnce

T = TypeVar("T")
Step = Callable[[Any], Any]

# Results that one task combines: a wide tree has few tasks, and a narrow one holds less at once.
_FAN_IN = 8


@dataclass(frozen=True, eq=False)
class Partitions:
    """Lazy values in row order. The `steps` of each are run inside whichever task needs it."""

    values: Sequence[Any]
    steps: Sequence[tuple[Step, ...]]
    warn: WarnOnce = field(default_factory=WarnOnce)
    threads: int | None = None  # of the local scheduler

    @classmethod
    def of(cls, table: Any) -> Partitions:
        """Return the partitions of a Dask frame, whose query is optimized once for all passes."""
        values = table.to_delayed()
        return cls(values, [()] * len(values))

    def __len__(self) -> int:
        return len(self.values)

    def map(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> Partitions:
        """Return ``function(*own, value)`` of each value; `arguments` hold one item for each."""
        rows = zip(self.steps, *arguments, strict=True)
        return replace(self, steps=[(*steps, partial(function, *own)) for steps, *own in rows])

    def select(self, positions: Iterable[int]) -> Partitions:
        """Return some of the partitions."""
        chosen = list(positions)
        values, steps = [self.values[i] for i in chosen], [self.steps[i] for i in chosen]
        return replace(self, values=values, steps=steps)

    def followed_by(self, other: Partitions) -> Partitions:
        """Return these partitions and then those of `other`."""
        values, steps = [*self.values, *other.values], [*self.steps, *other.steps]
        return replace(self, values=values, steps=steps)

    def persisted(self) -> Partitions:
        """Hold the values on the workers while the result lives. A lost one is computed again."""
        if not self.values:
            return self
        options = {} if _client() else {"num_workers": self.threads}
        held = dask.persist(*self._tasks(), optimize_graph=False, **options)
        return replace(self, values=held, steps=[()] * len(held))

    def regrouped(self, cuts: Sequence[Step], join: Callable[..., Any]) -> Partitions:
        """Shuffle: the result's partition j joins what ``cuts[j]`` takes from each of these."""
        joined = [_task(join, *self.map(cut)._tasks()) for cut in cuts]
        return replace(self, values=joined, steps=[()] * len(joined))

    def reduce(
        self, function: Callable[[Any], T], combine: Callable[[T, T], T], tick: Tick | None = None
    ) -> T:
        """Apply `function` to every value and combine the results on the workers, in row order.

        The tree is fixed, so that rounding does not depend on which worker finishes first.
        """
        level = leaves = self.map(function)._tasks()
        while len(level) > 1 or level is leaves:  # the root outlives the leaves, so it is not one
            groups = (level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN))
            level = [_task(partial(_fold, combine), *group) for group in groups]
        client, tick = _client(), tick or (lambda done, total: None)
        if client:
            outcome = _on_cluster(client, level[0], leaves, tick)
        else:
            outcome = _locally(level[0], leaves, tick, self.threads)
        self.warn(outcome.cautions)
        if outcome.error:
            if len(self) > 1:
                outcome.error.add_note("Any count of rows refers to one partition of the data.")
            # The original would form a cycle with this frame, and keep the blocks on the workers.
            raise copy(outcome.error)
        return outcome.value

    def gather(self, function: Callable[[Any], T]) -> list[T]:
        """Return a small result for each partition."""
        return self.map(function).reduce(_listed, list.__add__)

    def _tasks(self) -> list[Any]:
        pairs = zip(self.steps, self.values, strict=True)
        return [_task(partial(_chain, steps), value) for steps, value in pairs]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What a task returns. As a value, an error is the first in row order and logs no failure."""

    value: Any
    error: GAMError | None = None
    cautions: tuple[Caution, ...] = ()

    def __sizeof__(self) -> int:  # by which a worker decides what to spill to disk
        return sizeof(self.value)


def _task(function: Callable[..., Any], *inputs: Any) -> Any:
    key = f"gamformula-{uuid.uuid4().hex}"
    return dask.delayed(partial(_attempt, function), name=key)(*inputs, dask_key_name=key)


def _attempt(function: Callable[..., Any], *inputs: Any) -> _Outcome:
    outcomes = [each if isinstance(each, _Outcome) else _Outcome(each) for each in inputs]
    value, error = None, next((each.error for each in outcomes if each.error), None)
    # Dask runs a task on every core already, so BLAS gets one thread.
    with held_warnings() as held, block_threads(0), np.errstate(all="ignore"):
        try:
            value = None if error else function(*(each.value for each in outcomes))
        except GAMError as raised:
            error = raised.with_traceback(None)
    cautions = [caution for each in outcomes for caution in each.cautions]
    return _Outcome(value, error, tuple(dict.fromkeys([*cautions, *held])))


def _chain(steps: Sequence[Step], value: Any) -> Any:
    for step in steps:
        value = step(value)
    return value


def _fold(combine: Callable[[T, T], T], *values: T) -> T:
    return reduce(combine, values)


def _listed(value: T) -> list[T]:
    return [value]


def _client() -> Any:
    """Return the `distributed.Client` that Dask would compute with, if any."""
    return getattr(get_scheduler(), "__self__", None)


def _on_cluster(client: Any, root: Any, leaves: Sequence[Any], tick: Tick) -> _Outcome:
    from distributed import as_completed

    result, *pending = client.compute([root, *leaves], optimize_graph=False)
    try:
        for done, future in enumerate(as_completed(pending), start=1):
            future.release()  # or every partition's sums would be held until the pass ends
            tick(done, len(leaves))
        return result.result()
    finally:
        for future in (result, *pending):
            future.release()


def _locally(root: Any, leaves: Sequence[Any], tick: Tick, threads: int | None) -> _Outcome:
    pending = {leaf.key for leaf in leaves}

    def after_task(key: Any, *_: Any) -> None:
        pending.discard(key)
        tick(len(leaves) - len(pending), len(leaves))

    callbacks = [(None, None, None, after_task, None)]
    return root.compute(optimize_graph=False, num_workers=threads, callbacks=callbacks)
