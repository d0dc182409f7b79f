"""The model frame: clean columns, one for each variable of the formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.formula import Expression


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical column: integer codes into `levels`, -1 where missing or unseen."""

    codes: np.ndarray
    levels: tuple[str, ...]
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | np.ndarray) -> Factor:
        return Factor(self.codes[rows], self.levels, self.ordered)


Column: TypeAlias = Array | Factor


@dataclass(frozen=True, eq=False)
class Variable:
    """What the training data showed about one variable of the formula."""

    label: str
    kind: str  # "numeric", "logical" (held as 0 and 1), "factor" or "matrix"
    expression: Expression
    inputs: tuple[str, ...]  # the data columns that it reads
    levels: tuple[str, ...] = ()
    ordered: bool = False
    contrast: str | None = None  # chosen with C(g, contr.sum)
    column_names: tuple[str, ...] = ()
    filler: float = 0.0  # a training value, which stands in for a missing one in new data


@dataclass(frozen=True, eq=False)
class Frame:
    """Rows ready for a model matrix.

    `columns` holds the right-hand side's variables by label, and `inputs` the data columns they
    were computed from. In new data, a row that is not `complete` holds harmless filler.
    """

    columns: dict[str, Column]
    response: Column | None
    weights: Array | None
    offset: Array | None
    index: pd.Index
    nrows: int
    n_dropped: int
    inputs: dict[str, Column]
    complete: Mask | None = None
    kept: Mask | None = None  # which of the data's rows these are, if training dropped any
    whole_index: pd.Index | None = None  # that of the data, if per-row results are padded to it

    def rows(self, start: int, stop: int) -> Frame:
        """View a block of rows, without copying."""
        return self.take(slice(start, stop))

    def take(self, block: slice | Indices) -> Frame:
        """Return the rows at some positions."""

        def view(column: Any) -> Any:
            return None if column is None else column[block]

        index = self.index[block]
        return Frame(
            columns={label: column[block] for label, column in self.columns.items()},
            response=view(self.response),
            weights=view(self.weights),
            offset=view(self.offset),
            index=index,
            nrows=len(index),
            n_dropped=0,
            inputs={name: column[block] for name, column in self.inputs.items()},
            complete=view(self.complete),
        )
