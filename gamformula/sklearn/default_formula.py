"""The terms that the scikit-learn estimators fit when they are given no formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gamformula.errors import GAMError, require_whole, suggest
from gamformula.formula.limits import MAX_TERMS
from gamformula.formula.syntax import Name
from gamformula.frame import Table
from gamformula.frame.misread import warn_unless_labels
from gamformula.frame.reading import read_column

_DEFAULT_K = 10
_SMALLEST_K = 3
# The default formula spends at most one coefficient on so many rows, and so many in all.
_ROWS_PER_COEFFICIENT = 2
_MOST_COEFFICIENTS = 500
# With fewer rows of the rarest class than this, smooths share one smoothing parameter.
_EVENTS_PER_COEFFICIENT = 5


def monotonic_signs(given: Any, columns: Sequence[str], has_names: bool) -> dict[str, int]:
    """Return the signs in `monotonic_cst` that are not zero, by column name."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        values = np.asarray(given, dtype=object)
        if values.shape != (len(columns),):
            raise GAMError(
                f"monotonic_cst has shape {values.shape}, but X has {len(columns)} features. Give "
                "one value for each, or a dict by column name."
            )
        given = dict(zip(columns, values, strict=True))
    elif not has_names:
        raise GAMError("monotonic_cst is a dict, but X has no feature names. Give it as a list.")
    for name, sign in given.items():
        if name not in columns:
            hint = suggest(str(name), columns)
            raise GAMError(f"monotonic_cst names {name!r}, which is not a column of X.{hint}")
        if np.ndim(sign) or sign not in (-1, 0, 1):
            raise GAMError(f"monotonic_cst has {sign!r} for {name!r}. It must be -1, 0 or 1.")
    return {name: int(sign) for name, sign in given.items() if sign}


def default_terms(
    table: Table, k: int | None, n_rarest: int | None, signs: Mapping[str, int]
) -> list[str]:
    """Give each column that varies the most flexible term that the rows can support.

    `n_rarest` counts the rows of a classifier's smallest class. Its smooths shrink to zero, since
    any function left unpenalized could separate the classes and drive probabilities to 0 and 1.
    A column in `signs` gets a monotonic smooth.
    """
    k, counts, groups = _checked_k(k), {}, []
    if len(table.columns) > MAX_TERMS:
        raise GAMError(
            f"X has {len(table.columns):,} columns, and a model has at most {MAX_TERMS:,} terms. "
            "Select features first, or give a formula."
        )
    for position, name in enumerate(table.columns):
        value = read_column(name, table.column(position))[1]
        n_distinct = len(pd.unique(value.data))
        if value.kind == "text":  # nobody has said that these are groups
            warn_unless_labels(name, value, len(table.index))
        if name in signs and value.is_coded:
            raise GAMError(f"monotonic_cst cannot constrain {name!r}, which is categorical.")
        if n_distinct > 1 and value.is_coded:
            groups.append(f"s({Name(name).label}, bs='re')")
        elif n_distinct > 1:
            counts[Name(name).label] = n_distinct
    budget = max(len(table.index) // _ROWS_PER_COEFFICIENT, 1)
    sizes = _basis_sizes(counts, k, min(budget, _MOST_COEFFICIENTS))
    n_coefficients = sum(sizes.values()) - len(sizes)
    is_scarce = n_rarest is not None and n_rarest < _EVENTS_PER_COEFFICIENT * n_coefficients
    terms, monotonic = [], {Name(name).label: sign for name, sign in signs.items()}
    for x, size in sizes.items():
        if x in monotonic:
            terms.append(_monotonic_term(x, max(size, 2), monotonic[x]))
        elif is_scarce and size >= _SMALLEST_K:
            terms.append(f"s(scale({x}), bs='cs', k={max(sizes.values())}, id=1)")
        elif is_scarce or n_coefficients > budget:
            terms.append(f"s(scale({x}), bs='re', id=2)")  # together, a ridge regression
        elif size >= _SMALLEST_K:
            terms.append(f"s({x}, k={size})" if n_rarest is None else f"s({x}, bs='cs', k={size})")
        else:
            terms.append(x)
    return terms + groups


def _monotonic_term(x: str, k: int, sign: int) -> str:
    """With too few functions for a cubic spline, the pieces are straight."""
    shape = "increasing" if sign > 0 else "decreasing"
    return f"s({x}, k={k}{', m=0' * (k < 4)}, shape='{shape}')"


def _basis_sizes(counts: dict[str, int], k: int, budget: int) -> dict[str, int]:
    """Lower k until the coefficients, one fewer for each term, are within the budget or linear."""
    k = min(k, max(counts.values(), default=0))
    while k >= _SMALLEST_K and sum(min(k, count) - 1 for count in counts.values()) > budget:
        k -= 1
    return {label: min(k, count) for label, count in counts.items()}


def _checked_k(k: Any) -> int:
    return _DEFAULT_K if k is None else require_whole("k", k, _SMALLEST_K)
