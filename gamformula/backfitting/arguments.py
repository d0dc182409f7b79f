"""What `backfit` asks of the arguments that it shares with `gam`, beyond what `gam` does."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from gamformula._core.keywords import FITTING
from gamformula.errors import DataError, GAMError
from gamformula.families import Family, resolve_family
from gamformula.fit.arguments import resolve_control
from gamformula.fit.control import Control
from gamformula.sources import is_dask

_CONTROLS = ("max_iterations", "max_pirls_iterations", "pirls_tolerance")
KEYWORD_HINTS = FITTING | dict.fromkeys(
    ("method", "select", "knots", "constraints", "nthreads", "cluster", "paraPen", "random"),
    "Leave it out, or fit with gam().",
)


def require_in_memory(data: Any) -> None:
    """Refuse a Dask frame."""
    if is_dask(data):
        raise DataError(
            "backfit needs every row in memory, so it does not take a Dask frame. "
            "Call .compute() on it, or fit with gam()."
        )


def fixed_family(
    spelling: Family | type[Family] | str, context: Mapping[str, Any] | None
) -> Family:
    """Return the family, which must have no parameter left to estimate."""
    family = resolve_family(spelling, context)
    if len(family.parameters):
        raise GAMError(
            f"backfit does not estimate the own parameters of the family {family.name}. "
            "Give their values, as in NegativeBinomial(theta=2), or fit with gam()."
        )
    return family


def backfit_control(given: Control | Mapping[str, Any] | None) -> Control:
    """Return the limits, refusing those that backfitting has no use for."""
    control = resolve_control(given)
    for field in fields(control):
        if field.name not in _CONTROLS and getattr(control, field.name) != field.default:
            raise GAMError(
                f"control: backfit does not implement {field.name}=. "
                f"It uses {', '.join(_CONTROLS)}."
            )
    return control
