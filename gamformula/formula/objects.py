"""The matrices, tables and shapes that ``xt=`` takes from `context`, copied as plain data."""

from __future__ import annotations

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gamformula.errors import FormulaError
from gamformula.formula.context import context_constant
from gamformula.formula.limits import MAX_DEPTH


def context_object(name: str, value: Any, depth: int = 0) -> object:
    """Copy an object of the user's context into what a model can keep and save.

    A 2-D array of numbers stays an array, and a sparse matrix becomes a CSR array. A data frame
    becomes a dict of columns, a shape its GeoJSON, a mapping a dict and any other list a tuple.
    """
    if depth > MAX_DEPTH:
        raise FormulaError(f"context[{name!r}] is nested more than {MAX_DEPTH} deep.")
    value = _unwrapped(value)
    if sparse.issparse(value):
        return sparse.csr_array(value, dtype=float, copy=True)
    if isinstance(value, np.ndarray):
        if value.ndim == 2 and value.dtype.kind in "biuf":
            return np.array(value, dtype=float)
        value = list(value) if value.ndim > 2 else value.tolist()
    if isinstance(value, Mapping):
        return {str(key): context_object(name, item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        if all(type(item) is float for item in value):
            return tuple(value)
        return tuple(context_object(name, item, depth + 1) for item in value)
    items = context_constant(name, value)
    return items[0] if len(items) == 1 else items


def same_objects(a: Any, b: Any) -> bool:
    """Tell whether two values of an option are equal, matrices included."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same_objects(a[key], b[key]) for key in a)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(same_objects, a, b))
    if sparse.issparse(a) or sparse.issparse(b):
        return type(a) is type(b) and a.shape == b.shape and not (a != b).nnz
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return type(a) is type(b) and np.array_equal(a, b, equal_nan=True)
    return bool(a == b or (a != a and b != b))


def _unwrapped(value: Any) -> Any:
    """Restate shapes, tables and sets as mappings and lists."""
    value = getattr(value, "__geo_interface__", value)
    if isinstance(value, Mapping) and value.get("type") == "Feature":
        return {key: value[key] for key in ("type", "id", "geometry") if key in value}
    if isinstance(value, pd.DataFrame):
        # A matrix with names has its rows in the order of its columns.
        rows, columns = value.index.map(str), value.columns.map(str)
        if rows.is_unique and sorted(rows) == sorted(columns):
            value = value.iloc[rows.get_indexer(columns)]
        return {key: column.tolist() for key, column in value.items()}
    if isinstance(value, pd.Series) and not all(map(pd.api.types.is_scalar, value)):
        return dict(value.items())
    return sorted(value, key=str) if isinstance(value, Set) else value
