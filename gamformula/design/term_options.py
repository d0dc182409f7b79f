"""The options of a smooth that are not its basis's business: id, sp, df and pc."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from gamformula.errors import FormulaError
from gamformula.formula import SmoothCall

NAMES = ("id", "sp", "df", "pc")


@dataclass(frozen=True)
class TermOptions:
    """The checked options. In `sp`, None means that the parameter is estimated."""

    id: str | None = None
    sp: tuple[float | None, ...] | None = None
    df: float | None = None
    pc: tuple[float, ...] | None = None


def term_options(call: SmoothCall) -> TermOptions:
    """Read and check a smooth's id=, sp=, df= and pc=."""
    identity, sp, df, pc = (call.options.get(name) for name in NAMES)
    if identity is not None and not isinstance(identity, str | float | int):
        raise FormulaError(f"{call.label}: id={identity!r} must be one number or string.")
    if df is not None and (sp is not None or identity is not None):
        raise FormulaError(f"{call.label}: df= sets the smoothness, so leave out sp= and id=.")
    if isinstance(pc, Mapping):
        if set(pc) != set(call.covariates):
            raise FormulaError(f"{call.label}: pc= must name {', '.join(call.covariates)}.")
        pc = tuple(pc[name] for name in call.covariates)
    if isinstance(sp, tuple):
        sp = tuple(-1.0 if value is None else value for value in sp)
    return TermOptions(
        id=f"{identity:.17g}" if isinstance(identity, float | int) else identity,
        sp=None
        if sp is None
        else tuple(v if v >= 0 else None for v in finite_numbers(call, "sp", sp)),
        df=None if df is None else finite_numbers(call, "df", df, 1)[0],
        pc=None if pc is None else finite_numbers(call, "pc", pc, len(call.covariates)),
    )


def finite_numbers(call: SmoothCall, name: str, value: object, count: int = 0) -> tuple[float, ...]:
    """Return an option's numbers, of which there must be `count` unless that is zero."""
    values = value if isinstance(value, tuple) else (value,)
    finite = all(type(each) in (int, float) and math.isfinite(each) for each in values)
    if not finite or (count and len(values) != count):
        wanted = {0: "finite numbers", 1: "one finite number"}.get(count, f"{count} finite numbers")
        raise FormulaError(f"{call.label}: {name}={value!r} must be {wanted}.")
    return tuple(map(float, values))
