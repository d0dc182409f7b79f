"""The rows that an answer averages over, with their weights and groups."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices
from gamformula.answers.question import Question
from gamformula.design.terms import Term
from gamformula.effects.ranges import numbers_of
from gamformula.errors import DataError, GAMError, suggest, warn
from gamformula.frame import Column, Factor, Frame, FrameSpec, as_table
from gamformula.frame.tables import find_columns, row_values
from gamformula.inference.new_rows import inputs_of, new_frame, variables_of
from gamformula.sources import Source, is_dask, new_source
from gamformula.sources.totals import total


@dataclass(frozen=True, eq=False)
class Grouping:
    """Says how much each row counts, and in which of the groups that `keys` lists."""

    spec: FrameSpec
    by: Sequence[str]
    weights: str | Array | None
    keys: pd.DataFrame

    def shares(self, frame: Frame) -> Array:
        """Return the rows' weights: zero for one that was not fitted, NaN for an incomplete one."""
        given = frame.inputs[self.weights] if isinstance(self.weights, str) else self.weights
        if isinstance(given, Factor):
            raise DataError(f"The weights column {self.weights!r} must hold numbers.")
        values = np.ones(frame.nrows) if given is None else given
        if (unusable := (values < 0) | np.isinf(values)).any():
            raise DataError(f"weights holds {values[unusable][0]:g}. Give finite weights from 0.")
        usable = np.ones(frame.nrows, bool) if frame.complete is None else frame.complete
        for column in map(frame.inputs.__getitem__, self.by):
            usable = usable & (
                column.codes >= 0 if isinstance(column, Factor) else column == column
            )
        values = np.where(usable, values, np.nan)
        return values if frame.weights is None else values * (frame.weights > 0)

    def groups(self, frame: Frame) -> Indices:
        """Return each row's position in `keys`."""
        if not self.by:
            return np.zeros(frame.nrows, dtype=np.intp)
        own = pd.MultiIndex.from_frame(self._values(frame))
        return pd.MultiIndex.from_frame(self.keys).get_indexer(own)

    def survey(self, frame: Frame) -> tuple[list[pd.DataFrame], int]:
        """Return the groups among some rows, and the number of rows that are incomplete."""
        shares = self.shares(frame)
        counted = np.flatnonzero(shares > 0)
        if self.by:
            keys = self._values(frame).iloc[counted].drop_duplicates()
        else:
            keys = pd.DataFrame(index=counted[:1])
        return [keys] * bool(len(counted)), int(np.isnan(shares).sum())

    def _values(self, frame: Frame) -> pd.DataFrame:
        return self.spec.to_pandas({name: frame.inputs[name] for name in self.by})


def population(question: Question, settings: Mapping[str, Column]) -> tuple[Source, Grouping]:
    """Open the rows. New ones need none of the columns in `settings`."""
    spec, weights = question.model.spec, question.weights
    named = [*question.by, *([weights] if isinstance(weights, str) else [])]
    is_new = question.newdata is not None
    source = _new_rows(question, settings, named) if is_new else _fitted_rows(question, named)
    for name in named:
        if numbers_of(source.frame.inputs[name]).ndim > 1:
            raise GAMError(f"{name} is a matrix, so it cannot group or weigh the rows.")
    if not (weights is None or isinstance(weights, str)):
        if not source.in_memory:
            raise GAMError("For a Dask frame, give weights= as the name of a column.")
        weights = spec.to_number("weights", row_values("weights", weights, source.frame.index))
    grouping = Grouping(spec, question.by, weights, pd.DataFrame())
    found, n_missing = total(source, grouping.survey, lambda a, b: (a[0] + b[0], a[1] + b[1]))
    if not found:
        raise DataError("There is no complete row of positive weight to average over.")
    if n_missing:
        warn(f"The average leaves out {n_missing:,} of the rows, for a missing value.")
    return source, replace(grouping, keys=_in_order(question, found))


def _fitted_rows(question: Question, named: Collection[str]) -> Source:
    if (source := question.model.rows) is None:
        raise GAMError(
            "The model was saved without its rows, so it has none to average over. Give newdata."
        )
    for name in named:
        if name not in source.frame.inputs:
            raise GAMError(
                f"The model keeps no column {name!r}.{suggest(name, source.frame.inputs)} To group "
                "or weigh by another column of the data, pass the data as newdata."
            )
    return source


def _new_rows(question: Question, settings: Mapping[str, Column], named: Sequence[str]) -> Source:
    spec, terms, data = question.model.spec, question.target.predictor.terms, question.newdata
    first = {name: column[:1] for name, column in settings.items() if name in spec.inputs}
    needed = set(inputs_of(spec, [*variables_of(terms), *spec.roles.offsets]))
    if (offset := spec.arguments.get("offset")) and offset in map(str, _columns(data)):
        needed.add(offset)
    prepare = partial(_prepared, spec, terms, sorted(needed - first.keys()), first, named)
    return new_source(data, prepare, {*needed, *named} if needed or named else None)


def _columns(data: Any) -> Any:
    return data.columns if is_dask(data) else as_table(data).columns


def _prepared(
    spec: FrameSpec,
    terms: Sequence[Term],
    needed: Sequence[str],
    first: Mapping[str, Column],
    named: Sequence[str],
    data: Any,
) -> Frame:
    table = as_table(data)
    everywhere = np.zeros(len(table.index), dtype=np.intp)
    filled = spec.to_pandas({name: column[everywhere] for name, column in first.items()})
    columns = {name: x.array for name, x in (*find_columns(table, needed).items(), *filled.items())}
    frame = new_frame(spec, terms, True, pd.DataFrame(columns, index=table.index))
    inputs = dict(frame.inputs)
    for name, series in find_columns(table, named).items():
        if name in inputs and name not in first:
            continue
        if series.dtype.kind in "fiu":
            inputs[name] = series.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = pd.Categorical(series)
            inputs[name] = Factor(values.codes, tuple(values.categories))
    if (offset := spec.arguments.get("offset")) and offset in columns and offset not in inputs:
        inputs[offset] = spec.to_number(offset, columns[offset])
    if frame.offset is not None:
        is_known = np.isfinite(frame.offset).all(axis=tuple(range(1, frame.offset.ndim)))
        frame = replace(frame, complete=is_known & np.asarray(frame.complete))
    return replace(frame, inputs=inputs)


def _in_order(question: Question, found: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """List the groups once each, with levels in the model's order and the first column fastest."""
    if not question.by:
        return pd.DataFrame(index=range(1))
    keys = pd.concat(found, ignore_index=True).drop_duplicates()
    for name in question.by:
        if isinstance(known := question.covariates.ranges.typical.get(name), Factor):
            levels = list(dict.fromkeys([*known.levels, *keys[name]]))
            keys[name] = pd.Categorical(keys[name].astype(object), levels, known.ordered)
    return keys.sort_values(question.by[::-1], ignore_index=True)
