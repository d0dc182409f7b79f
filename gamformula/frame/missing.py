"""The one mask of rows with a missing value, and the refusal of values that are not finite."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gamformula._core.arrays import Mask
from gamformula.errors import DataError
from gamformula.formula import Expression
from gamformula.formula.syntax import Call, Keyword, is_call, names_in, walk
from gamformula.formula.values import Value, any_in_row


class MissingRows:
    """Looks at the variables one by one, then says which rows are complete.

    A value is missing when the data or the formula says so. One that the arithmetic made
    undefined, like the logarithm of a negative number, is an error: R would drop that row.
    """

    def __init__(self, inputs: Mapping[str, Value], index: pd.Index) -> None:
        self._inputs = inputs
        self._index = index
        self._missing: dict[str, Mask] = {}  # by the subject of a message
        self._invalid: list[tuple[str, Value, Mask, list[str]]] = []

    def add_variable(self, expression: Expression, value: Value, is_response: bool) -> None:
        if _all_present(value):
            return
        names = [name for name in names_in(expression) if name in self._inputs]
        if not isinstance(expression, Call):
            self.add_column(f"Column {names[0]!r}", value)
            return
        gaps = value.missing()
        explained = np.zeros(len(gaps), dtype=bool)
        for name in names:
            absent = gaps & self._inputs[name].missing()
            self._add_missing(f"Column {name!r}", absent)
            explained |= absent
        if _may_leave_gaps(expression):
            self._add_missing(expression.label, gaps & ~explained)
            explained = gaps
        # The limit of a censored response may be infinite, so the family judges such columns.
        infinite = _infinite(value) & (not (is_response and is_call(expression, "cbind")))
        self._invalid.append((expression.label, value, infinite | gaps & ~explained, names))

    def add_column(self, subject: str, value: Value) -> None:
        if not _all_present(value):
            self._add_missing(subject, value.missing())
            self._invalid.append((subject, value, _infinite(value), []))

    def complete_rows(self, na_action: str = "omit") -> Mask | None:
        """Mark the rows without a missing value, or return None if that is all of them."""
        complete = None
        for subject, missing in self._missing.items():
            if na_action == "fail":
                raise DataError(
                    f"{subject} is missing in {self.where(missing)}. Fill in the values, or use "
                    "na_action='omit' to drop such rows."
                )
            complete = ~missing if complete is None else complete & ~missing
        for subject, value, invalid, names in self._invalid:
            rows = invalid if complete is None else invalid & complete
            if rows.any():
                raise self._not_finite(subject, value, rows, names)
        return complete

    def describe_missing(self) -> str:
        counts = {subject: int(missing.sum()) for subject, missing in self._missing.items()}
        worst = sorted(counts, key=counts.__getitem__, reverse=True)[:5]
        return " ".join(f"{subject} is missing in {counts[subject]:,}." for subject in worst)

    def where(self, rows: Mask) -> str:
        first, count = int(rows.argmax()), int(rows.sum())
        place = f"index {self._index[first : first + 1].tolist()[0]!r}"
        return f"the row at {place}" if count == 1 else f"{count:,} rows, the first at {place}"

    def _add_missing(self, subject: str, missing: Mask) -> None:
        if missing.any():
            self._missing[subject] = missing | self._missing.get(subject, False)

    def _not_finite(self, subject: str, value: Value, rows: Mask, names: list[str]) -> DataError:
        for name in names:
            if _infinite(source := self._inputs[name]).any():
                return self._not_finite(f"Column {name!r}", source, _infinite(source), [])
        first = int(rows.argmax())
        problem = "infinite" if _infinite(value)[first] else "undefined (NaN)"
        causes = " and ".join(f"{name} is {self._show(name, first)}" for name in names)
        return DataError(
            f"{subject} is {problem} in {self.where(rows)}{causes and ', where '}{causes}. Remove "
            f"such rows, or {'change the expression' if names else 'make the values missing'}."
        )

    def _show(self, name: str, row: int) -> str:
        value = self._inputs[name]
        if value.data.ndim == 2:
            return "a row of a matrix" if value.is_coded else _span(value.data[row])
        return repr(value.levels[value.data[row]]) if value.is_coded else f"{value.data[row]:g}"


def _span(row: np.ndarray) -> str:
    return f"from {row.min():g} to {row.max():g}"


def _all_present(value: Value) -> bool:
    return bool(value.data.min(initial=0) >= 0 if value.is_coded else np.isfinite(value.data).all())


def _infinite(value: Value) -> Mask:
    return any_in_row(np.isinf(value.data))


def _may_leave_gaps(expression: Expression) -> bool:
    """Whether the formula itself asks for missing values: NA, cut(), or factor(x, levels)."""
    return any(
        node == Keyword("NA")
        or is_call(node, "cut")
        or (is_call(node, "factor", "ordered") and len(node.arguments) > 1)
        for node, _ in walk(expression)
    )
