"""One small result from all the rows of a source, wherever they live."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gamformula.errors import held_warnings
from gamformula.frame import Frame
from gamformula.sources.source import Source, WarnOnce

T = TypeVar("T")


def total(source: Source, function: Callable[[Frame], T], combine: Callable[[T, T], T]) -> T:
    """Apply `function` to the rows, or to each partition of them, and combine the results."""
    if source.in_memory:
        with held_warnings() as held, np.errstate(all="ignore"):
            result = function(source.frame)
        WarnOnce()(held)
        return result
    from gamformula.sources.partitioned import LazySource
    from gamformula.sources.partitioned.tasks import Partitions

    assert isinstance(source, LazySource)
    partitions = Partitions.of(source.table)
    partitions.warn.given.update(source.warn_once.given)
    return partitions.map(source.prepare).reduce(function, combine)
