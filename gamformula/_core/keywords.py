"""Name the cause of a bad call: an unknown keyword, perhaps one of mgcv's, or a huge integer."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from gamformula._core.habits import keyword_advice
from gamformula._core.positions import ArgumentsError, in_our_order, require_bound
from gamformula._core.tracebacks import shorten
from gamformula.errors import GAMError, GAMWarning, suggest

P = ParamSpec("P")
T = TypeVar("T")

# Each table has what a reader of mgcv's help pages may try, with dots written as underscores.
FITTING = {
    "subset": "Select the rows first, as in data[data['x'] > 0].",
    "na_action": "Use na_action='omit', 'exclude' or 'fail'.",
    "drop_unused_levels": "Leave it out, or fit with gam(), which takes it.",
    "drop_intercept": "Write - 1 in the formula.",
    "optimizer": "The optimizer is fixed; control= sets its limits.",
    "nthreads": "Use control=Control(threads=...).",
    "cluster": "Pass a Dask frame as the data.",
    "chunk_size": "Rows are split into blocks as needed; control= sets the memory for them.",
    "discrete": "Covariates are never rounded, and large data need no option. bam() takes it.",
    **dict.fromkeys(
        ("samfrac", "use_chol", "gc_level"), "Leave it out: it only tunes mgcv's speed."
    ),
    "paraPen": "Use para_pen={'X': [S]} in gam().",
    "random": "Use gamm(), or write random effects in the formula, as (1 | g).",
    "correlation": "Use gamm(), or rho= for AR(1) errors along the rows.",
    "AR_start": "Use ar_start=, in gam() or bam().",
    "rho": "Only gam() and bam() take it.",
    "min_sp": "Fit with gam(), which takes it as min_sp=.",
    **dict.fromkeys(("H", "G", "fit"), "It is not implemented."),
}
PREDICTING = {
    "se": "Use se_fit=True.",
    "data": "Use newdata=.",
    "re_form": "Use exclude='random' to leave the random effects out.",
    "allow_new_levels": "New levels are allowed. new_level_variance=True widens their intervals.",
    "na_action": "A row with a missing value always gets NaN.",
    "block_size": "Rows are split into blocks as needed.",
    "iterms_type": "It is not implemented.",
}
SIMULATING = {"nsim": "Use n=.", "data": "Use newdata=."}
_ON_THE_AXES = "Set it on the result, as in figure.axes[0].set(xlabel=..., ylim=..., title=...)."
PLOTTING = {
    "select": "Use terms=, with labels such as 's(x)'.",
    "all_terms": "Use parametric=True.",
    "scale": "Use share_y=False for scale=0.",
    "pages": "All panels go in one figure; ncols= arranges them.",
    "shade": "Bands are always shaded; se=False leaves them out.",
    "scheme": "Bands are shaded and contours filled; plot_prediction() can draw a surface.",
    "n2": "Use n=.",
    "view": "Use plot_prediction(x, y).",
    "cond": "Use at=.",
    "plot_type": "Use plot_prediction(x, y, kind='surface') or kind='contour'.",
    "seWithMean": "Use plot(se_with_mean=True).",
    "pers": "Use plot_prediction(x, y, kind='surface').",
    **dict.fromkeys(("shift", "trans", "se_with_mean"), "Only the terms of plot() take it."),
    **dict.fromkeys(("theta", "phi"), "Use plot_prediction(x, y, kind='surface', theta=, phi=)."),
    **dict.fromkeys(("xlab", "ylab", "main", "xlim", "ylim"), _ON_THE_AXES),
}
COVARIANCE = {
    "freq": "Use kind='frequentist'.",
    "unconditional": "Use kind='unconditional'.",
}


_FIT_WITH = "Write model = gam('y ~ s(x)', data), in lower case, which returns the fitted model."
CONSTRUCTING = {
    "Control": {
        "maxit": "Use max_pirls_iterations=, or max_iterations= for the smoothing parameters.",
        "epsilon": "Use pirls_tolerance=.",
        "mgcv_tol": "Use tolerance=.",
        "nthreads": "Use threads=.",
        "trace": "Pass progress=True to the fit.",
    },
}


class UnknownKeywordError(GAMError, TypeError):
    """A call has a keyword that the function lacks."""


class HugeIntegerError(GAMError, OverflowError):
    """An argument holds an integer that is too large to compute with."""


def refusing_unknown(
    advice: Mapping[str, str] | None = None, name: str | None = None
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function raise a `GAMError` for a keyword that it lacks, with any `advice`.

    This is the door of every public function. It also takes mgcv's order of the family and the
    data, names an integer such as 10**400 wherever that makes Python or NumPy fail, and keeps the
    package's frames out of the traceback of a `GAMError`. Any other error is left whole.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature, called = inspect.signature(function), name or function.__name__
        parameters = signature.parameters.values()
        known = [p.name for p in parameters if p.name != "self" and p.kind != p.VAR_POSITIONAL]
        takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters)

        def by_name(args: Any, keywords: Any) -> dict[str, Any]:
            return dict(zip(signature.parameters, args, strict=False)) | keywords

        def call(args: Any, keywords: Any) -> T:
            args, keywords = in_our_order(called, known, args, keywords)
            for key in keywords:
                if key not in known and not takes_any:
                    remedy = _remedy(key, known, advice or {}, by_name(args, keywords))
                    raise UnknownKeywordError(f"{called}() has no argument {key}=. {remedy}")
            try:
                return function(*args, **keywords)
            except GAMError:
                raise
            except (OverflowError, TypeError, ValueError, IndexError, MemoryError) as error:
                if error.__traceback__ and not error.__traceback__.tb_next:  # it was not entered
                    _refuse_building(called, known)
                    require_bound(called, signature, args, keywords)
                _refuse_huge_integers(called, by_name(args, keywords))
                raise

        @functools.wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> T:
            try:
                return call(args, keywords)
            except (GAMError, GAMWarning) as error:
                shorten(error)
                raise

        return checked

    return decorate


def guard_classes(objects: Iterable[Any], *, except_methods_of: tuple[type, ...] = ()) -> None:
    """Apply `refusing_unknown` to the constructors and public methods of any classes here."""
    for cls in filter(inspect.isclass, objects):
        for key in ["__init__"] if issubclass(cls, except_methods_of) else dir(cls):
            method = inspect.getattr_static(cls, key, None)
            if not (inspect.isfunction(method) and method.__module__.startswith("gamformula.")):
                continue
            if key == "__init__":
                decorate = refusing_unknown(CONSTRUCTING.get(cls.__name__), cls.__name__)
                setattr(cls, key, decorate(inspect.unwrap(method)))
            elif not key.startswith("_") and not hasattr(method, "__wrapped__"):
                setattr(cls, key, refusing_unknown()(method))


def _refuse_huge_integers(function: str, arguments: Mapping[str, Any]) -> None:
    # The data are read with checks of their own, and any integer makes a seed.
    for key in (key for key in arguments if key not in ("self", "data", "newdata", "seed")):
        if (size := _largest_integer(arguments[key])) > 2**53:
            raise HugeIntegerError(
                f"In {function}(), {key} holds an integer of about 1e+{math.log10(size):.0f}, "
                "which is too large to compute with. Give a smaller number."
            ) from None


def _largest_integer(value: Any, depth: int = 0) -> int:
    if isinstance(value, int):
        return abs(value)
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        cells = np.asarray(value)
        value = list(cells.flat) if cells.dtype == object else ()
    elif isinstance(value, Mapping):
        value = list(value.values())
    elif dataclasses.is_dataclass(value):
        value = [item for key, item in getattr(value, "__dict__", {}).items() if key != "seed"]
    items = value if isinstance(value, list | tuple) and depth < 4 else ()
    return max((_largest_integer(item, depth + 1) for item in items), default=0)


def _is_a_model(known: list[str]) -> bool:
    return known[:1] == ["_formula"]


def _refuse_building(name: str, known: list[str]) -> None:
    if _is_a_model(known):
        raise ArgumentsError(f"{name}() is not called directly. {_FIT_WITH}") from None


def _remedy(
    name: str, known: list[str], advice: Mapping[str, str], given: Mapping[str, Any]
) -> str:
    spelled = name.replace(".", "_")
    if _is_a_model(known):
        return _FIT_WITH
    if spelled in advice:
        return advice[spelled]
    if spelled in known:
        return f"Use {spelled}=."
    listing = f"It takes {', '.join(known) or 'none'}.{suggest(name, known)}"
    return listing if f"{name}s" in known else keyword_advice(name, known, given) or listing
