"""The limits that a user may put on a fit."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, fields

from gamformula.errors import GAMError


@dataclass(frozen=True)
class Control:
    """Limits on a fit's iterations, memory and threads.

    Parameters
    ----------
    max_iterations : int
        Most steps of the search for the smoothing parameters.
    tolerance : float
        The search stops when no slope of the criterion in a log smoothing parameter exceeds
        this, measured so that one degree of freedom costs about one.
    max_pirls_iterations : int
        Most steps of one P-IRLS run.
    pirls_tolerance : float
        P-IRLS stops when a step would lower the penalized deviance by less than this many
        times the scale.
    cache_bytes : int
        Most memory that holds rows of the model matrix between passes. Further rows are rebuilt
        on each pass, which changes the time and not the result.
    max_bytes : int, optional
        A model whose p by p matrices need more than this is refused. By default, the memory of
        the machine or container.
    threads : int, optional
        Threads for large fits. By default, as many as BLAS is allowed.
    """

    max_iterations: int = 200
    tolerance: float = 1e-5
    max_pirls_iterations: int = 200
    pirls_tolerance: float = 1e-12
    cache_bytes: int = 512 * 2**20
    max_bytes: int | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            whole = field.name in ("max_iterations", "max_pirls_iterations", "threads")
            valid = isinstance(value, numbers.Integral if whole else numbers.Real) and (
                0 < float(value) < math.inf or (value == 0 and field.name == "cache_bytes")
            )
            if not valid:
                kind = "whole number" if whole else "number"
                raise GAMError(f"control: {field.name}={value!r} must be a positive {kind}.")
