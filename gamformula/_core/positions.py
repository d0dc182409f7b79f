"""Arguments given by position: mgcv's order is taken, and any other wrong one is named."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gamformula.errors import GAMError


class ArgumentsError(GAMError, TypeError):
    """A call has too few arguments, too many, or has them in the wrong order."""


def in_our_order(
    function: str, names: list[str], args: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Turn ``gam(formula, family, data)`` into ``gam(formula, data, family)``."""
    if names[:2] != ["formula", "data"] or len(args) < 2:
        return args, keywords
    first, second, *rest = args
    if _is_data(first):
        raise ArgumentsError(_formula_first(function, second))
    if not _is_data(second) and len(names) > 2 and names[2] not in keywords:
        if rest and _is_data(rest[0]):
            return (first, rest[0], second, *rest[1:]), keywords
        if not rest and "data" in keywords:
            return (first,), {**keywords, names[2]: second}
    return args, keywords


def require_bound(
    function: str, signature: inspect.Signature, args: tuple[Any, ...], keywords: dict[str, Any]
) -> None:
    """Refuse arguments that do not fit a signature, and show the call that would."""
    try:
        signature.bind(*args, **keywords)
    except TypeError as error:
        parameters = [p for p in signature.parameters.values() if p.name != "self"]
        shown = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY and p.kind != p.VAR_KEYWORD]
        shown += [f"{p.name}=..." for p in parameters if p.kind == p.KEYWORD_ONLY][:2]
        raise ArgumentsError(
            f"{function}(): {error}. The call is {function}({', '.join(shown)})."
        ) from None


def _is_data(value: Any) -> bool:
    is_table = any(hasattr(type(value), name) for name in ("columns", "schema"))
    is_array = isinstance(value, np.ndarray) and value.dtype.kind != "U" and value.ndim > 0
    return is_table or is_array or isinstance(value, Mapping | pd.Series)


def _formula_first(function: str, second: Any) -> str:
    if isinstance(second, str):
        return f"{function}() takes the formula first. Write {function}({second!r:.200}, data)."
    return (
        f"{function}() takes a formula and one table that holds its columns, as in "
        f"{function}('y ~ s(age) + s(dose)', X.assign(y=y)). For X and y as they are, use "
        "gamformula.sklearn.GAMRegressor().fit(X, y)."
    )
