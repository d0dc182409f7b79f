"""The first pass: how many rows each partition has, and what each column holds in all of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from gamformula.errors import DataError, warn
from gamformula.formula.values import Value
from gamformula.frame.reading import Input, read_column
from gamformula.frame.tables import find_columns
from gamformula.sources.partitioned.tasks import Partitions

Levels = tuple[str, ...]

_EXAMPLE_ROWS = 64


@dataclass(frozen=True, eq=False)
class Schema:
    """How to read a partition, whose own dtypes and categories may be those of its rows alone."""

    inputs: dict[str, Input]
    categories: dict[str, Levels]

    def values(self, table: pd.DataFrame) -> dict[str, Value]:
        """Read the columns."""
        found = find_columns(table, self.inputs)
        values = {name: self.inputs[name].read(series) for name, series in found.items()}
        return values | {name: values[name].with_levels(v) for name, v in self.categories.items()}

    def joined(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """Stack rows of several partitions, giving each categorical all its categories."""
        conformed = [table.copy() for table in tables if len(table)] or [tables[0].copy()]
        for table in conformed:
            for name, series in find_columns(table, self.categories).items():
                held, levels = self.inputs[name], self.categories[name]
                codes = held.read(series).codes_in(levels)
                table[series.name] = pd.Categorical.from_codes(codes, list(levels), held.ordered)
        return pd.concat(conformed)


@dataclass(frozen=True, eq=False)
class Contents:
    """What some partitions hold. Kinds and categories are listed once, in order of appearance."""

    lengths: list[int]
    checksums: list[int]
    n_missing: Counter[str]
    kinds: dict[Input, None]
    categories: dict[tuple[str, Levels], pd.Index]  # from their labels to their values
    examples: list[pd.DataFrame]  # a few rows, on which expressions are tried

    @classmethod
    def of(cls, partitions: Partitions, names: Collection[str]) -> Contents:
        """Look at every partition."""
        return partitions.reduce(partial(cls._of_partition, names), cls._merged)

    def schema(self, names: Collection[str]) -> Schema:
        """Settle each column's kind and categories."""
        inputs = {name: _common([k for k in self.kinds if k.name == name], name) for name in names}
        categories = {
            name: _union({k: v for (owner, k), v in self.categories.items() if owner == name}, held)
            for name, held in inputs.items()
            if held.kind == "factor"
        }
        return Schema(inputs, categories)

    @classmethod
    def _of_partition(cls, names: Collection[str], table: pd.DataFrame) -> Contents:
        contents = cls([len(table)], [], Counter(), {}, {}, [])
        if not len(table):
            return replace(contents, checksums=[0])
        contents.examples.append(table.iloc[:: len(table) // _EXAMPLE_ROWS + 1].copy())
        for name, series in find_columns(table, names).items():
            held, value = read_column(name, series)
            if held.width:
                raise DataError(
                    f"Column {name!r} is a matrix, and matrix covariates are not supported in a "
                    "Dask frame. Call .compute() first."
                )
            contents.n_missing[name] = int(value.missing().sum())
            if held.kind == "factor":
                known = isinstance(series.dtype, pd.CategoricalDtype)
                values = series.cat.categories if known else pd.Index(value.levels)
                contents.categories[name, value.levels] = values
            if contents.n_missing[name] < len(table):  # missing values can be of any type
                contents.kinds[held] = None
        return replace(contents, checksums=[checksum(table)])

    def _merged(self, other: Contents) -> Contents:
        examples = self.examples + other.examples
        return Contents(
            self.lengths + other.lengths,
            self.checksums + other.checksums,
            self.n_missing + other.n_missing,
            self.kinds | other.kinds,
            self.categories | other.categories,
            examples if len(examples) <= 8 else examples[::2],
        )


def checksum(table: pd.DataFrame) -> int:
    """Return a number that changes with any value, but not with the order of the rows."""
    mixed = np.zeros(len(table), dtype=np.uint64)
    for _, series in table.items():
        if series.dtype in (np.float64, np.int64):  # every pass pays for this, so skip the hashing
            mixed += series.to_numpy().view(np.uint64)
        else:
            mixed += pd.util.hash_pandas_object(series, index=False).to_numpy()
        mixed ^= mixed >> np.uint64(29)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
    return int((mixed ^ mixed >> np.uint64(32)).sum())


def unchanged(expected: int, table: pd.DataFrame) -> pd.DataFrame:
    """Return a partition, if it still has the `checksum` that it had in the first pass."""
    if checksum(table) != expected:
        raise DataError(
            "A partition changed between two passes over the data. The Dask frame must give the "
            "same rows each time it is computed; .persist() or store it first."
        )
    return table


def _common(found: Sequence[Input], name: str) -> Input:
    """Return the kind that a column would have if its partitions were joined."""
    kinds = {held.kind for held in found}
    if len(found) == 1:
        return found[0]
    if kinds <= {"numeric", "logical", "text"}:
        return Input(name, "text" if "text" in kinds else "numeric")
    first, second = ("ordered " * held.ordered + held.description for held in found[:2])
    raise DataError(
        f"Column {name!r} holds {first} in one partition and {second} in another. Give it one "
        "dtype with .astype()."
    )


def _union(declared: dict[Levels, pd.Index], held: Input) -> Levels:
    """Order the categories: as all the partitions do, or else as pandas would sort their values."""
    declared = {levels: values for levels, values in declared.items() if levels}
    longest = max(declared, key=len, default=())
    if len(declared) <= 1:
        return longest
    if held.ordered:
        if all(levels == tuple(filter(set(levels).__contains__, longest)) for levels in declared):
            return longest
        raise DataError(
            f"The partitions of the ordered column {held.name!r} do not agree on its categories. "
            "Declare them with .astype(pandas.CategoricalDtype([...], ordered=True))."
        )
    if not all(values.is_monotonic_increasing for values in declared.values()):
        warn(
            f"The partitions of {held.name!r} do not agree on its categories, so they were sorted. "
            "To choose the reference level, use .astype(pandas.CategoricalDtype([...]))."
        )
    first, *others = declared.values()
    return read_column(held.name, pd.Series(first.append(others)).astype("category"))[1].levels
