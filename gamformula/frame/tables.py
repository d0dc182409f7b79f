"""Accept pandas, Polars and Arrow tables and dicts of arrays, and find their columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamformula.errors import DataError, FormulaError, suggest
from gamformula.formula.habits import in_the_index, no_column
from gamformula.formula.parser import parse
from gamformula.formula.references import column_name, follow, subscripts_of
from gamformula.formula.subscripts import select, unwind
from gamformula.formula.syntax import Call, Expression, Name
from gamformula.formula.values import sort_text

_REMEDIES = {
    "LazyFrame": " Call .collect() first.",
    "Series": " For one row use data.iloc[[i]], and for one column data[['x']].",
    "ndarray": " Name its columns with pandas.DataFrame(array, columns=[...]).",
    "list": " Pass it to pandas.DataFrame() first.",
    "str": " Read a file first, as with pandas.read_csv().",
}
# With a missing value these would become floats, which cannot hold them all.
_LONG_INTEGERS = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}


@dataclass(frozen=True, eq=False)
class Table:
    """Any kind of table. A column is converted to pandas only when it is asked for."""

    columns: Sequence[Any]
    index: pd.Index
    values_at: Callable[[int], Any]
    gives_series: bool = False  # that already have the index and their names

    def column(self, position: int) -> pd.Series:
        """Return a column, which may share the user's memory and must not be modified."""
        name, values = self.columns[position], self.values_at(position)
        if self.gives_series:
            return values
        series = as_series(name, values).copy(deep=False)
        series.index, series.name = self.index, name
        return series

    def __getitem__(self, name: object) -> pd.Series:
        return find_columns(self, [str(name)])[str(name)]


def as_table(data: Any) -> Table:
    """View a pandas or Polars frame, an Arrow table, a dict of arrays or a structured array."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        keys = data.columns.tolist()
        unique = data.columns.is_unique and data.columns.nlevels == 1  # then by name is faster
        return Table(keys, data.index, lambda j: data[keys[j]] if unique else data.iloc[:, j], True)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    library, kind = _library(data), type(data).__name__
    if library == "polars" and kind == "DataFrame":
        return Table(data.columns, pd.RangeIndex(len(data)), data.to_series)
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return _from_arrow(data)
    hint = _REMEDIES.get(kind, "")
    if library.startswith("dask"):
        kind, hint = f"a Dask {kind}", " Call .compute() first."
    raise DataError(
        "The data must be a pandas or Polars frame, an Arrow table or a dict of arrays, not "
        f"{kind}.{hint}"
    )


def as_pandas(data: Any) -> pd.DataFrame:
    """Convert every column of a table. The result may share its memory."""
    if isinstance(data, pd.DataFrame):
        return data
    table = as_table(data)
    columns = {j: table.column(j) for j in range(len(table.columns))}
    return pd.DataFrame(columns, index=table.index, copy=False).set_axis(table.columns, axis=1)


def find_columns(
    data: Any, names: Iterable[str], context: Mapping[str, Any] | None = None
) -> dict[str, pd.Series]:
    """Fetch columns by the text of their names, so that a column named 0 is found as "0".

    A name such as ``X[, 1]`` or ``dat$x`` may also be a part of a column, or of the `context`.
    """
    table = as_table(data)
    positions: dict[str, list[int]] = {}
    for position, key in enumerate(table.columns):
        positions.setdefault(str(key), []).append(position)
    found, names = {}, list(names)
    for name in names:
        if name not in positions:
            found[name] = _part(name, table, positions, context or {}, names)
        elif (count := len(positions[name])) > 1:
            raise DataError(f"The data have {count} columns named {name!r}; keep one.")
        else:
            found[name] = table.column(positions[name][0])
    return found


def _part(
    name: str,
    table: Table,
    positions: Mapping[str, list[int]],
    context: Mapping[str, Any],
    wanted: list[str],
) -> pd.Series:
    root, steps = _as_reference(name)
    if steps and isinstance(root, Name):
        if root.name in positions:
            return row_values(
                name, _within_rows(table.values_at(positions[root.name][0]), steps), table.index
            )
        if root.name in context:
            return row_values(name, follow(context[root.name], steps, {}), table.index)
        # In new data, x stands for dat$x, unless the model has another x too.
        last = _last_name(name)
        if last in positions and [*map(_last_name, wanted)].count(last) == 1:
            return table[last]
    raise DataError(no_column(name) + _remedy(name, table))


def _as_reference(name: str) -> tuple[Expression, list[Call]]:
    try:
        return unwind(parse(f"{name} ~ 1")[0])
    except FormulaError:
        return Name(name), []


def _last_name(name: str) -> str | None:
    steps = _as_reference(name)[1]
    return column_name(steps[-1]) if steps else name


def _within_rows(values: Any, steps: list[Call]) -> Any:
    """Take a part of a matrix or a table, or else of the list or dict in each row."""
    if isinstance(values, pd.DataFrame) or (
        isinstance(values, np.ndarray) and values.dtype != object
    ):
        part = follow(values, steps, {})
        return part.array if isinstance(part, pd.Series) else part
    cells = as_series(steps[0].arguments[0].label, values).tolist()
    for step in steps:
        last = subscripts_of(step, {})[-1:]
        cells = [None if pd.isna(cell) is True else select(cell, step, last) for cell in cells]
    return cells


def _remedy(name: str, table: Table) -> str:
    if remedy := in_the_index(name, table.index.names):
        return remedy
    if any(sign in name for sign in "(*/"):
        return " Only the formula takes expressions: add the values with data.assign() first."
    return suggest(name, table.columns)


def row_values(argument: str, values: Any, index: pd.Index) -> pd.Series:
    """Line up an argument that has one value per row. A pandas Series goes by its index."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
        comparable = values.index.is_unique and values.index.nlevels == index.nlevels
        if not (comparable and index.isin(values.index).all()):
            raise DataError(
                f"The index of {argument} does not match the data's. To match by position, pass "
                f"{argument}.to_numpy()."
            )
        return values.reindex(index)
    series = as_series(argument, values) if pd.api.types.is_list_like(values) else None
    if series is None or len(series) != len(index):
        given = f"{values!r:.60}" if series is None else f"{len(series):,} values"
        raise DataError(
            f"{argument} must be a column name or one value for each of the {len(index):,} rows, "
            f"not {given}."
        )
    return series


def as_series(name: object, values: Any) -> pd.Series:
    """View any one-dimensional container as a pandas Series."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, np.ndarray | pd.DataFrame) and values.ndim > 1:
        values = np.asarray(values)
        values = values[:, 0] if values.shape[1:] == (1,) else list(values)
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    try:
        if _library(values) == "polars" and type(values).__name__ == "Series":
            return _from_polars(values)
        if _library(values) == "pyarrow" and hasattr(values, "null_count"):
            long = _LONG_INTEGERS.get(str(values.type)) if values.null_count else None
            return values.to_pandas(date_as_object=False, types_mapper=long and (lambda _: long))
        return _from_list(values) if isinstance(values, list | tuple) else _view(values)
    except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
        raise DataError(f"{name!r} is not a column of values: {error}") from error


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _view(values: Any) -> pd.Series:
    return pd.Series(values, copy=False)


def _from_list(values: Sequence[Any]) -> pd.Series:
    """Keep Python's integers where floats would round them."""
    with suppress(OverflowError):
        series = pd.Series(values)
        if series.dtype != float or not (series.abs() >= 2**53).any():
            return series
    return pd.Series(values, dtype=object)


def _from_polars(series: Any) -> pd.Series:
    """Convert through NumPy, so that pyarrow is not needed."""
    kind = type(series.dtype).__name__
    if kind in ("Enum", "Categorical"):
        labels = series.cast(str).to_numpy()
        # A Polars Categorical declares no order, whereas an Enum does.
        levels = series.dtype.categories if kind == "Enum" else sort_text(set(labels) - {None})
        return pd.Series(pd.Categorical(labels, categories=list(levels)))
    if series.dtype.is_nested() or kind.endswith("Int128"):
        return pd.Series(series.to_list(), dtype=object)
    if kind.lower() in _LONG_INTEGERS and series.null_count():
        parts = series.fill_null(0), series.is_null()
        return _view(pd.arrays.IntegerArray(*(part.to_numpy() for part in parts)))
    result = _view(series.to_numpy())
    timezone = getattr(series.dtype, "time_zone", None)
    return result.dt.tz_localize("UTC").dt.tz_convert(timezone) if timezone else result


def _from_arrow(data: Any) -> Table:
    """A table that was made from a pandas frame keeps that frame's index."""
    described = (data.schema.pandas_metadata or {}).get("index_columns", [])
    try:
        names = data.schema.names
    except UnicodeDecodeError:
        raise DataError(
            "The column names are not UTF-8. Read the file with its own encoding."
        ) from None
    levels = [name for name in names if name in described]
    index = data.select(levels).to_pandas().index if described else pd.RangeIndex(len(data))
    kept = [j for j, name in enumerate(names) if name not in levels]
    return Table([names[j] for j in kept], index, lambda j: data.column(kept[j]))


def _from_mapping(data: Mapping[Any, Any]) -> Table:
    """Join the arrays by position, and repeat a single value for every row."""
    vectors = {
        name: values if isinstance(values, Sized) else list(values)
        for name, values in data.items()
        if pd.api.types.is_list_like(values) or hasattr(values, "to_pandas")
    }
    lengths = {name: len(values) for name, values in vectors.items()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns of the data differ in length: {lengths}.")
    indexed = {name: values.index for name, values in data.items() if isinstance(values, pd.Series)}
    index = next(iter(indexed.values()), pd.RangeIndex(max(lengths.values(), default=1)))
    for name, other in indexed.items():
        if not other.equals(index):
            raise DataError(
                f"The Series {name!r} and {next(iter(indexed))!r} have different indexes. Join "
                "them into a DataFrame first."
            )
    keys = list(data)
    return Table(
        keys,
        index,
        lambda j: vectors[keys[j]] if keys[j] in vectors else [data[keys[j]]] * len(index),
    )
