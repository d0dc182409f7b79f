"""Where a model's rows live. A source feeds the fitter, and lays per-row results on an index."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.design.layout import Layout
from gamformula.design.smooth_columns import SmoothColumns, learn_smooths
from gamformula.errors import Caution, held_warnings, warn
from gamformula.families.base import BaseFamily
from gamformula.formula import SmoothCall
from gamformula.frame import Factor, Frame
from gamformula.sources.rows import Rows

T = TypeVar("T")
# Maps some rows to one value for each, or to one row of values for each.
RowFunction: TypeAlias = Callable[[Frame], Array]
RandomRowFunction: TypeAlias = Callable[[Frame, np.random.Generator], Array]
# One name for a Series, or those of the columns of a frame.
Names: TypeAlias = str | Sequence[Any]
# Hears how many parts of a pass are done, and how many there are.
Tick: TypeAlias = Callable[[int, int], None]


@dataclass(eq=False)
class WarnOnce:
    """Gives each warning once, however many blocks and passes come upon it."""

    given: set[Caution] = field(default_factory=set)

    def __call__(self, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            if caution not in self.given:
                warn(*caution)
                self.given.add(caution)


@dataclass(frozen=True, eq=False)
class BlockMaker:
    """Turns training rows into a block for the fitter."""

    layout: Layout
    family: BaseFamily
    response: str

    @property
    def row_bytes(self) -> int:
        """The memory that each row of a block takes."""
        return 8 * (self.layout.row_width + 4)

    def check(self, frame: Frame) -> None:
        """Raise or warn of whatever the family finds in the response."""
        observations(frame, self.family, self.response)

    def __call__(self, frame: Frame, start: int) -> Block:
        with held_warnings():  # blocks are made on every pass, so warning is left to `check`
            y, weights, trials = observations(frame, self.family, self.response)
        if (offset := self.layout.offset(frame)) is None:
            offset = np.zeros(frame.nrows)
        matrix = partial(self.layout.matrix, frame.columns, frame.nrows)
        dot = partial(self.layout.dot, frame.columns, frame.nrows)
        return Block(y, weights, offset, trials, start, frame.columns, matrix, dot)


def observations(frame: Frame, family: BaseFamily, label: str) -> tuple[Array, Array, Array | None]:
    """Return the response as the family models it, its weights, and any numbers of trials."""
    response = frame.response
    assert response is not None
    if isinstance(response, Factor):
        response = family.codes(response, label)
    weights = np.ones(frame.nrows) if frame.weights is None else frame.weights
    return family.prepare(response, weights, label)


class Source(ABC):
    """The rows of a fit or of a prediction.

    Attributes
    ----------
    frame : Frame
        The rows if they are in memory; else a sample that holds every level and extreme.
    """

    frame: Frame

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for a missing value."""
        return self.frame.n_dropped

    @property
    def in_memory(self) -> bool:
        """Whether `frame` is the data, and per-row results are pandas objects."""
        return True

    def learn_smooths(
        self, calls: Sequence[SmoothCall], knots: Mapping[str, Array]
    ) -> list[SmoothColumns]:
        """Learn the bases of the smooths from all the rows."""
        return learn_smooths(calls, self.frame.columns, knots)

    def changed(self, change: Callable[[Frame], Frame]) -> Source:
        """Return the same rows with other responses, weights or offsets; `change` is row by row."""
        return replace(self, frame=change(self.frame))  # type: ignore[type-var]

    @cached_property
    def warn_once(self) -> WarnOnce:
        """What has been said about these rows."""
        return WarnOnce()

    @abstractmethod
    def rows(self, maker: BlockMaker, cache_bytes: int, threads: int | None, tick: Tick) -> Rows:
        """Return the blocks for the fitter; `tick` hears how far each pass has come."""

    def reduce_frames(
        self, function: Callable[[int, Frame], T], combine: Callable[[T, T], T], layout: Layout
    ) -> T:
        """Combine ``function(start, rows)`` of every block of training rows, in their order."""
        raise NotImplementedError

    @abstractmethod
    def per_row(self, function: RowFunction, names: Names, layout: Layout) -> Any:
        """Apply `function` block by block, and lay the results on the rows' index."""

    @abstractmethod
    def random_per_row(
        self, function: RandomRowFunction, names: Names, layout: Layout, seed: int
    ) -> Any:
        """Do as `per_row` does, giving each block an independent and repeatable generator."""


def seeded(
    function: RandomRowFunction, seed: int, partition: int, start: int, frame: Frame
) -> Array:
    """Apply `function` to the rows at `start` in a partition, with a generator of their own."""
    return function(frame, np.random.default_rng([seed, partition, start]))
