"""What was learned about the data, and its replay on further rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Mask
from gamformula.errors import DataError, suggest, warn
from gamformula.formula.evaluate import Scope
from gamformula.formula.values import Value, as_coded
from gamformula.frame.frame import Column, Factor, Frame, Variable
from gamformula.frame.missing import MissingRows
from gamformula.frame.reading import Input, read_column
from gamformula.frame.rows import Roles, as_column, evaluate_variables, total_offset, training_rows
from gamformula.frame.tables import as_series, as_table, find_columns

NEW_LEVEL = "The random effect of such a level is taken to be zero."


@dataclass(frozen=True, eq=False)
class FrameSpec:
    """Everything needed to turn other rows into the same variables.

    `states` maps the label of each stateful call, such as `poly(x, 3)` or `mean(x)`, to what it
    learned, inner calls first. All is plain data, except the user's own `functions`.
    """

    variables: dict[str, Variable]
    roles: Roles
    inputs: dict[str, Input]
    states: dict[str, Any]
    constants: dict[str, tuple[float | bool | str | None, ...]]
    functions: dict[str, Callable[..., Any]]
    arguments: dict[str, str | None]  # "weights", "offset": the column, or None if given as values
    na_action: str

    def scope(self, data: Any, names: Iterable[str]) -> Scope:
        """Read some columns, ready for evaluating expressions with the learned states."""
        found = find_columns(data, names)
        columns = {name: self.inputs[name].read(series) for name, series in found.items()}
        return Scope(columns, {**self.constants, **self.functions}, self.states, learning=False)

    def training_frame(self, data: Any) -> Frame:
        """Prepare a chunk of the training rows, which may be empty, dropping incomplete ones."""
        for argument, column in self.arguments.items():
            if column is None:
                raise DataError(f"For data in chunks, give {argument} as the name of a column.")
        table = as_table(data)
        expressions = {label: variable.expression for label, variable in self.variables.items()}
        scope = self.scope(table, self.inputs)
        rows = training_rows(expressions, scope, table.index, self.arguments, self.na_action)
        matched = {label: self._matched(label, value) for label, value in rows.variables.items()}
        return replace(rows, variables=matched).frame(self.roles)

    def new_frame(
        self, data: Any, labels: Iterable[str], *, with_offset: bool, lenient: Collection[str] = ()
    ) -> Frame:
        """Prepare rows for prediction. Every row comes back; `complete` marks the usable ones.

        Parameters
        ----------
        data
            It needs only the columns that `labels`, and the offsets if asked for, read.
        labels
            The variables to evaluate.
        with_offset
            Whether to add up the formula's offsets. The `offset` argument of a fit is not replayed.
        lenient
            Factors whose unseen levels get the code -1 and a warning, instead of an error.
        """
        table, labels = as_table(data), list(labels)
        offsets = self.roles.offsets if with_offset else ()
        wanted = [self.variables[label] for label in (*labels, *offsets)]
        scope = self.scope(table, dict.fromkeys(name for v in wanted for name in v.inputs))
        missing_rows = MissingRows(scope.columns, table.index)
        values = evaluate_variables({v.label: v.expression for v in wanted}, scope, missing_rows)
        complete = missing_rows.complete_rows()
        for label, value in values.items():
            value = self._matched(label, value, label in lenient)
            values[label] = value if complete is None else self._filled(label, value, complete)
        return Frame(
            columns={label: as_column(values[label]) for label in labels},
            response=None,
            weights=None,
            offset=total_offset([values[label].data for label in offsets]),
            index=table.index,
            nrows=len(table.index),
            n_dropped=0,
            inputs={name: as_column(value) for name, value in scope.columns.items()},
            complete=np.ones(len(table.index), dtype=bool) if complete is None else complete,
        )

    def to_pandas(self, inputs: Mapping[str, Column]) -> pd.DataFrame:
        """Turn `Frame.inputs`, or columns like them, back into dates, categories and bools."""
        columns = {}
        for name, column in inputs.items():
            if isinstance(column, Factor) and column.codes.ndim == 2:
                columns[name] = list(np.array([*column.levels, None], dtype=object)[column.codes])
            elif isinstance(column, Factor):
                levels = pd.Index(column.levels, dtype=object)
                columns[name] = pd.Categorical.from_codes(column.codes, levels, column.ordered)
            elif column.ndim == 2:
                cells = np.asarray(self.from_number(name, column.ravel()))
                columns[name] = list(cells.reshape(column.shape))
            else:
                columns[name] = self.from_number(name, column)
        return pd.DataFrame(columns)

    def to_number(self, name: str, values: Any) -> Array:
        """Convert values of a data column, such as dates, to the floats used inside."""
        series = as_series(name, values if pd.api.types.is_list_like(values) else [values])
        held = self.inputs.get(name, Input(name, "numeric"))
        found, value = read_column(name, series, held.discrete)
        if found.kind != "numeric":
            value = held.read(series)
        if value.is_coded:
            raise DataError(f"Column {name!r} is a factor, so its values are not numbers.")
        return np.array(value.data)

    def from_number(self, name: str, values: Any) -> Any:
        """Convert the floats used inside to a data column's own kind of values."""
        numbers = np.array(values, dtype=float, ndmin=1)
        return self.inputs[name].write(numbers) if name in self.inputs else numbers

    def _matched(self, label: str, value: Value, lenient: bool = False) -> Value:
        """Give a factor the training levels, and check that any other variable kept its shape."""
        variable = self.variables[label]
        if variable.kind != "factor":
            # A smooth of a matrix can also be evaluated at single values.
            is_point = value.data.ndim == 1 and any(self.inputs[x].width for x in variable.inputs)
            if value.is_coded or not (is_point or value.column_names == variable.column_names):
                raise DataError(f"{label} gives another kind of value than it did in the fit.")
            return value
        value = as_coded(value)
        if (unseen := value.first_unseen(variable.levels)) is not None:
            columns = ", ".join(map(repr, variable.inputs))
            subject = (
                f"Column {columns}" if (label,) == variable.inputs else f"{label}, from {columns},"
            )
            problem = f"{subject} has the level {unseen!r}, which the model was not fitted to."
            if not lenient:
                shown = ", ".join(map(repr, variable.levels[:10]))
                raise DataError(
                    f"{problem}{suggest(unseen, variable.levels[:1000])} Use the known levels: "
                    f"{shown}{', ...' if len(variable.levels) > 10 else '.'}"
                )
            warn(f"{problem} {NEW_LEVEL}")
        return replace(value.with_levels(variable.levels), ordered=variable.ordered)

    def _filled(self, label: str, value: Value, complete: Mask) -> Value:
        data = value.data.copy()
        data[~complete] = self.variables[label].filler
        return replace(value, data=data)
