"""The errors and warnings that gamformula raises."""

from __future__ import annotations

import difflib
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType

import numpy as np

_LARGEST_WHOLE = 10**4000  # Python could not write a much longer one into a summary or a file


class GAMError(ValueError):
    """Base class of every error that gamformula raises for its input."""


class FormulaError(GAMError):
    """The formula, or an option of one of its terms, cannot be used."""


class DataError(GAMError):
    """The data cannot be used for this model."""


class FitError(GAMError):
    """The model cannot be estimated."""


class GAMWarning(UserWarning):
    """Base class of every warning that gamformula gives."""


class ConvergenceWarning(GAMWarning):
    """A fit stopped before it met its convergence test."""


class DataWarning(GAMWarning):
    """A column was used as it is, but probably does not hold what was meant."""


Caution = tuple[str, type[GAMWarning]]
_held: ContextVar[list[Caution] | None] = ContextVar("held_warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[list[Caution]]:
    """Collect this thread's warnings instead of giving them. Other threads are not affected."""
    held: list[Caution] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[GAMWarning] = GAMWarning) -> None:
    """Give a warning that points at the caller's line, however deep in the package we are."""
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    ours = "gamformula", "contextlib"  # the latter runs our context managers
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, candidates: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the candidate nearest to `name`, or "" if none is near."""
    by_folded = {str(candidate).casefold(): str(candidate) for candidate in candidates}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def shown(value: object) -> str:
    """Write a value for a message. Python refuses to write out a very long integer."""
    if isinstance(value, int) and abs(value) > 10**40:
        return f"{'-' * (value < 0)}1e+{math.log10(abs(value)):.0f}"
    return f"{value!r:.60}"


def require_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise GAMError(f"{argument}={value!r} is not one of {listed}.{suggest(value, allowed)}")


def require_whole(argument: str, value: object, least: int, most: int | None = None) -> int:
    """Return a whole number from `least` to `most`, refusing anything else."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and number <= (_LARGEST_WHOLE if most is None else most):
            return number
        if number >= least and most is None:
            raise GAMError(f"{argument}={shown(value)} is too large. Give a smaller number.")
    allowed = f"at least {least}" if most is None else f"from {least} to {most:,}"
    raise GAMError(f"{argument}={shown(value)} must be a whole number, {allowed}.")


def require_flags(**flags: object) -> None:
    """Refuse an option that is neither True nor False."""
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise GAMError(f"{name}={value!r} must be True or False.")


def require_number(argument: str, value: object, low: float, high: float = math.inf) -> float:
    """Return an argument as a float, refusing anything but a number between two limits."""
    if isinstance(value, bool) or not (isinstance(value, Real) and low < float(value) < high):
        limits = f"between {low:g} and {high:g}" if high < math.inf else f"above {low:g}"
        limits = "that is finite" if low == -math.inf else limits
        raise GAMError(f"{argument} must be a number {limits}, not {value!r}.")
    return float(value)


def require_count(argument: str, value: object, least: int) -> int:
    """Return an argument as an integer, refusing anything but a whole number from `least` on."""
    if isinstance(value, float) and value.is_integer():  # as R's spelling gives it
        value = int(value)
    return require_whole(argument, value, least, 1000)
