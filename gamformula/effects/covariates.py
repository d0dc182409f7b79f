"""A model's covariates as axes along which to evaluate it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices
from gamformula.effects.ranges import Ranges, numbers_of
from gamformula.errors import DataError, GAMError, suggest
from gamformula.formula.syntax import Name
from gamformula.formula.values import spell
from gamformula.frame import Column, Factor, Frame, FrameSpec
from gamformula.frame.reading import Input
from gamformula.frame.rows import as_column
from gamformula.frame.tables import as_series


@dataclass(frozen=True, eq=False)
class Axis:
    """A data column, or a computed variable such as ``log(x)``, and the values that it takes.

    A "continuous" axis sweeps its range; until it is `spaced`, its values are its quartiles. An
    axis of "levels" runs through groups, and a "held" one is a number kept at a few values.
    """

    name: str
    role: str
    values: Column
    levels: tuple[str, ...] = ()

    def spaced(self, count: int) -> Axis:
        """Return a continuous axis at evenly spaced values."""
        assert not isinstance(self.values, Factor)
        return replace(self, values=np.linspace(self.values[0], self.values[-1], count))

    def take(self, positions: Indices) -> Axis:
        """Return the axis at some of its levels."""
        levels = tuple(self.levels[position] for position in positions)
        return replace(self, values=self.values[positions], levels=levels)

    def find(self, level: object) -> int:
        """Return the position of a level."""
        if spell(level) not in self.levels:
            shown = ", ".join(map(repr, self.levels[:10])) + ", ..." * (len(self.levels) > 10)
            raise DataError(
                f"{self.name} has no level {level!r} here.{suggest(level, self.levels[:1000])} "
                f"Its levels are {shown}."
            )
        return self.levels.index(spell(level))


@dataclass(frozen=True, eq=False)
class Covariates:
    """Makes axes, and turns values on them into model frames and into the user's types."""

    spec: FrameSpec
    ranges: Ranges

    @property
    def shared_columns(self) -> list[str]:
        """The data columns that more than one variable reads."""
        labels = (*self.spec.roles.columns, *self.spec.roles.offsets)
        uses = Counter(name for label in labels for name in self.spec.variables[label].inputs)
        return [name for name, count in uses.items() if count > 1]

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse to set ``log(x)`` in a prediction that also needs x, as the two would disagree."""
        for label in (name for name in names if name not in self.spec.inputs):
            for name in set(self.spec.variables[label].inputs) & set(self.shared_columns):
                raise GAMError(
                    f"A prediction cannot set {label} alone, because other parts of the model use "
                    f"{name} too. Give values of {name} instead."
                )

    def axes_of(self, label: str, raw: bool, given: Collection[str] = ()) -> list[Axis]:
        """Return the axes that set a variable.

        ``log(x)`` runs along x if `raw`, or if x is among the `given` names.
        """
        variable = self.spec.variables[label]
        inputs, bare = variable.inputs, isinstance(variable.expression, Name)
        if label in self.ranges.level_values and (bare or label not in given):
            values = self.ranges.level_values[label]
            return [Axis(inputs[0], "levels", values, variable.levels)]
        columns = [self.named(name) for name in inputs]
        if variable.kind in ("numeric", "matrix"):  # s(dose) sweeps dose, even beside factor(dose)
            columns = [self._swept(axis) for axis in columns]
        if bare or variable.kind == "matrix":
            return columns
        along_one = variable.kind == "numeric" and [c.role for c in columns] == ["continuous"]
        if label not in given and (any(name in given for name in inputs) or (raw and along_one)):
            return columns
        return [self._computed(label)]

    def named(self, name: str) -> Axis:
        """Return the axis of a data column or computed variable."""
        ranges, variables = self.ranges, self.spec.variables
        if name not in ranges.typical:
            labels = [v for v in self.spec.roles.columns if variables[v].kind != "matrix"]
            if name in labels:
                return self.axes_of(name, False, [name])[0]
            known = ", ".join(ranges.typical)
            raise GAMError(
                f"The model has no covariate {name!r}.{suggest(name, ranges.typical)} "
                f"Its covariates are {known}."
            )
        for label, values in ranges.level_values.items():
            if variables[label].inputs == (name,):
                return Axis(name, "levels", values, variables[label].levels)
        column = ranges.typical[name]
        if isinstance(column, Factor):
            return _factor_axis(name, column.levels, column.ordered)
        if self.spec.inputs[name].kind == "logical":
            return _logical_axis(name)
        return Axis(name, "continuous", ranges.quartiles[name])

    def held(self, axis: Axis, given: Any) -> Axis:
        """Return an axis at a value that the user gave, or at each of several."""
        items = list(given) if pd.api.types.is_list_like(given) else [given]
        if not items:
            raise GAMError(f"at= gives no value for {axis.name}.")
        if axis.role == "levels":
            return axis.take(np.array([axis.find(item) for item in items]))
        values = self.spec.to_number(axis.name, items)
        if not np.isfinite(values).all():
            raise DataError(f"at= gives {axis.name} a missing or infinite value.")
        return self.held_at(axis.name, values)

    def typical(self, axis: Axis) -> Axis:
        """Return a continuous axis held at its median, and any other as it is."""
        if axis.role != "continuous":
            return axis
        return self.held_at(axis.name, self.ranges.quartiles[axis.name][2:3])

    def held_at(self, name: str, values: Array) -> Axis:
        """Return an axis held at some numbers."""
        shown = self.table({name: values})[name]
        if shown.dtype.kind != "f":
            return Axis(name, "held", values, tuple(spell(v).partition(".")[0] for v in shown))
        # Enough digits to tell apart values a hundredth of the range from each other.
        low, *_, high = self.ranges.quartiles[name]
        digits = 2 - int(np.floor(np.log10(high - low))) if high > low else 6
        return Axis(name, "held", values, tuple(spell(round(v, digits)) for v in shown))

    def read(self, name: str, values: Any) -> Column:
        """Read a column of the user's own grid."""
        series = as_series(name, values)
        if name in self.spec.inputs:
            return as_column(self.spec.inputs[name].read(series))
        variable = self.spec.variables[name]
        value = Input(name, variable.kind, variable.ordered).read(series)
        if variable.kind == "factor":
            axis = self._computed(name)
            for level in value.used_levels():
                axis.find(level)
            value = value.with_levels(variable.levels)
        return as_column(value)

    def frame(
        self, columns: Mapping[str, Column], labels: Iterable[str], with_offset: bool = False
    ) -> Frame:
        """Evaluate variables on a grid. A data column that is not on it takes its typical value."""
        nrows, labels = len(next(iter(columns.values()))), list(labels)
        first = np.zeros(nrows, dtype=np.intp)
        typical = self.ranges.typical
        inputs = {name: columns.get(name, column[first]) for name, column in typical.items()}
        if with_offset:  # in a prediction, one value for a matrix fills its whole row
            inputs = {name: self._whole_rows(name, column) for name, column in inputs.items()}
        given = {k: columns[k] for k in labels if k in columns and k not in typical}
        rest = [label for label in labels if label not in given]
        frame = self.spec.new_frame(self.spec.to_pandas(inputs), rest, with_offset=with_offset)
        offset = frame.offset
        complete = np.ones(nrows, dtype=bool) if frame.complete is None else frame.complete
        if with_offset and (name := self.spec.arguments.get("offset")):
            offset = numbers_of(inputs[name]) + (0.0 if offset is None else offset)
        for label, column in given.items():
            if isinstance(column, Factor):
                complete = complete & (column.codes >= 0)
                given[label] = replace(column, codes=np.maximum(column.codes, 0))
            else:
                complete = complete & np.isfinite(column)
                median = self.ranges.quartiles[label][2]
                given[label] = np.where(np.isfinite(column), column, median)
        return replace(frame, columns=frame.columns | given, offset=offset, complete=complete)

    def table(self, columns: Mapping[str, Column]) -> pd.DataFrame:
        """Return columns of a grid as the user's dates, categories, bools and numbers."""
        table = self.spec.to_pandas(columns)
        for name in columns.keys() - self.spec.inputs.keys():
            if self.spec.variables[name].kind == "logical":
                table[name] = Input(name, "logical").write(table[name].to_numpy())
        return table

    def _whole_rows(self, name: str, column: Column) -> Column:
        width = self.spec.inputs[name].width
        if not width or numbers_of(column).ndim == 2:
            return column
        return column[np.arange(len(column))[:, None].repeat(width, axis=1)]

    def _swept(self, axis: Axis) -> Axis:
        if self.spec.inputs[axis.name].kind in ("text", "factor", "logical"):
            return axis
        return Axis(axis.name, "continuous", self.ranges.quartiles[axis.name])

    def _computed(self, label: str) -> Axis:
        variable = self.spec.variables[label]
        if variable.kind == "factor":
            return _factor_axis(label, variable.levels, variable.ordered)
        if variable.kind == "logical":
            return _logical_axis(label)
        return Axis(label, "continuous", self.ranges.quartiles[label])


def _factor_axis(name: str, levels: tuple[str, ...], ordered: bool) -> Axis:
    return Axis(name, "levels", Factor(np.arange(len(levels)), levels, ordered), levels)


def _logical_axis(name: str) -> Axis:
    return Axis(name, "levels", np.array([0.0, 1.0]), ("FALSE", "TRUE"))
