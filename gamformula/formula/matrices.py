"""Arithmetic on matrices: element by element, and along their rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gamformula.formula import arithmetic
from gamformula.formula.calls import Caller, builtin
from gamformula.formula.syntax import Expression
from gamformula.formula.values import Value

Arguments = Mapping[Expression, Value]


@builtin("rowSums", "rowMeans")
def along_rows(call: Caller, x: Value) -> Value:
    if x.kind != "matrix":
        raise call.bad_data("a matrix of numbers is needed here.")
    return Value(x.data.sum(axis=1) if call.function == "rowSums" else x.data.mean(axis=1))


def with_matrices(
    call: Caller, function: object, apply: Callable[[Arguments], Value], arguments: Arguments
) -> Value:
    """Apply an element-wise function to matrices too. A vector has one value for each whole row."""
    matrices = [value for value in arguments.values() if value.kind == "matrix"]
    if not matrices or getattr(function, "__module__", "") != arithmetic.__name__:
        return apply(arguments)
    if function is arithmetic.offset:
        return apply(arguments)
    widths = sorted({matrix.data.shape[1] for matrix in matrices})
    if len(widths) > 1:
        raise call.bad_data(f"matrices of {widths[0]} and {widths[1]} columns cannot be combined.")
    result = apply({node: _elements(value, widths[0]) for node, value in arguments.items()})
    if result.is_coded or result.kind == "date":
        raise call.misuse("a call on a matrix must give numbers.")
    shape, names = matrices[0].data.shape, matrices[0].column_names
    return Value(result.data.reshape(shape), "matrix", column_names=names)


def _elements(value: Value, width: int) -> Value:
    if value.kind == "matrix":
        return Value(value.data.ravel())
    if value.data.ndim == 1 and value.per_row:
        return replace(value, data=np.repeat(value.data, width))
    return value
