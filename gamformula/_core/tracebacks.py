"""A mistake in a call needs its message and the caller's line, and not the path inside."""

from __future__ import annotations

import os
import sys
from types import TracebackType

_INTERNAL = sys.stdlib_module_names | {
    *("gamformula", "numpy", "scipy", "pandas", "formulaic", "matplotlib", "threadpoolctl"),
    *("sklearn", "dask", "distributed", "toolz", "tlz", "tornado", "pyarrow", "polars"),
}


def shorten(error: BaseException) -> None:
    """Take the package's frames out of an error that a bare ``raise`` is about to pass on.

    The frames of a function of the user's own, and any error that it raised, are kept.
    """
    if os.environ.get("GAMFORMULA_TRACEBACK") == "full":
        return
    error.__traceback__ = _from_user_code(error.__traceback__)
    earlier = error.__cause__ if error.__suppress_context__ else error.__context__
    while earlier is not None and _from_user_code(earlier.__traceback__) is None:
        earlier = earlier.__cause__ if earlier.__suppress_context__ else earlier.__context__
    if earlier is None or error.__cause__ is not None:
        error.__cause__ = earlier  # which also hides the context


def _from_user_code(trace: TracebackType | None) -> TracebackType | None:
    while trace and _is_internal(trace.tb_frame.f_globals.get("__name__", "")):
        trace = trace.tb_next
    return trace


def _is_internal(module: str) -> bool:
    return module.partition(".")[0] in _INTERNAL
